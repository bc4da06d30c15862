"""Labelled answers from a state."""
