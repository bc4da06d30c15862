"""The derivatives of the log-likelihood: by row, through the copula, and in the coefficients."""
