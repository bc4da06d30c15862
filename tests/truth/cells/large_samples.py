"""Every study with every fitter: estimates against the truth, and intervals against the spread."""

from functools import partial

from .. import judges
from ..registry import cell, trials

for each in trials():
    cell(f"estimates / {each.name}", share=0.2)(partial(judges.estimates, each))
