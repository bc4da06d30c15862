"""Checks of a fit: residuals, tests of fit and of proportional hazards, scores and calibration."""
