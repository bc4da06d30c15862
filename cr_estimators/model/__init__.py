"""The one model behind every parametric fitter: numbers in, numbers out, always with a batch axis."""
