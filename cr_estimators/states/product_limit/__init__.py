"""What the nonparametric fitters learnt, and its sampling variation."""
