"""Every study with every fitter: estimates against the truth, and intervals against the spread."""

from functools import partial

from .. import judges
from ..registry import cell, trials

for each in trials():
    cell(f"estimates / {each.name}", share=0.2)(partial(judges.estimates, each))

#: Sixty fits each, so these are the trials whose variances take a route of their own.
SPREADS = [
    *trials(["random dropout"], ["parametric", "Cox", "copula-graphic"]),
    *trials(["random dropout"], ["step stress"], ["Clayton"]),
    *trials(["clusters", "case-cohort weights"], ["parametric", "Cox", "copula-graphic"], ["Clayton"]),
    *trials(["propensity weights"], ["parametric", "Cox", "copula-graphic"], ["independence"]),
    *trials(["three read-outs", "everyone enters late"], ["parametric"], ["independence"]),
]
for each in SPREADS:
    cell(f"widths / {each.name}", share=0.15)(partial(judges.widths, each))
