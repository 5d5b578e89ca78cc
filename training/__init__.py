"""Training, export and evaluation of the Smalti models."""
