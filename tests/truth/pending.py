"""Patterns of the cells that are known to fail."""

PENDING = [
    "estimates / a coarse grid / *",
    "estimates / times found by subtraction / [psm]*",
    "* / one event ends the follow-up of another / *",
    "estimates / everyone enters late / [Cc]*",
    "estimates / unequal follow-up / copula-graphic / *",
    "* / a hazard of 0 early in life, under a stress profile / *",
    "widths / * / copula-graphic / *",
    "level / *",
    "scores / *",
    "* / covariates recorded while the unit lives / step stress / *",
]
