"""Cox margins under a copula (Chen 2010): their likelihood, its maximum, and the curves that follow."""
