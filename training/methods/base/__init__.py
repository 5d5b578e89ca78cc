"""The base classes that families of methods share."""
