"""Metrics, and the networks and reference passes that models are measured with."""
