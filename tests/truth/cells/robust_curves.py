"""Robust bounds of the copula-graphic curves are as wide as the spread of their estimates."""

from functools import partial

from .. import judges
from ..registry import cell, trial

each = trial("propensity weights", "copula-graphic", "Clayton", robust=True)
cell(f"widths / {each.name} / robust", share=0.3)(partial(judges.widths, each))
