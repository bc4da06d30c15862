"""Finding the maximum of the likelihood: starting points, Newton's method and the global search."""
