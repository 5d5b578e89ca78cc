"""Samplers and their schedules. They know nothing about particular models."""
