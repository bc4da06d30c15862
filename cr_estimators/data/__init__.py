"""The door: every accepted form of input becomes one validated, immutable sample."""
