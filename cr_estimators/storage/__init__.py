"""One versioned state behind both ``save`` and pickle."""
