"""Patterns of the cells that are known to fail."""

PENDING = [
    "* / a coarse grid / *",
    "* / times found by subtraction / *",
    "* / one event ends the follow-up of another / *",
    "* / everyone enters late / [Ccr]*",
    "* / unequal follow-up / [cr]*",
    "* / a hazard of 0 early in life, under a stress profile / *",
    "* read-out* / copula-graphic / *",
    "* / reliability / *",
    "* / clusters / copula-graphic / *",
    "* weights / copula-graphic / *",
    "* / covariates recorded while the unit lives / step stress / *",
    "* / copula-graphic / *",
]
