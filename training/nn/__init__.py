"""Layers, networks and losses that several methods share."""
