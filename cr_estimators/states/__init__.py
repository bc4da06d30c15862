"""What a fit learnt: immutable, saved, and read through one interface."""
