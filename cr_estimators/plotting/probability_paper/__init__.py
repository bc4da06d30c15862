"""Probability plots, and what goes on them."""
