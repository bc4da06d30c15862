"""Options of the fitters whose model still holds the population, so that the answers must stay right."""

from functools import partial

from .. import judges
from ..registry import cell, trial

OPTIONS = {
    "spline margins": trial("random dropout", "parametric", "Clayton", marginals="spline", effects="hazard"),
    "effects on the hazard": trial("censoring that depends on X", "parametric", "Clayton", effects="hazard"),
}
for name, each in OPTIONS.items():
    cell(f"estimates / {each.name} / {name}", share=0.5)(partial(judges.estimates, each))
