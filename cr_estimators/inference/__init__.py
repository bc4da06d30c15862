"""Uncertainty, given a model and data."""
