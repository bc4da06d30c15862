"""Input validation: every accepted form of input becomes one immutable sample."""
