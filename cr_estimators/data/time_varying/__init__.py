"""Stresses and covariates that change over time."""
