"""Efron's ties, strata, and the size of the test of proportional hazards."""

from functools import partial

import numpy as np

import cr_estimators as cr

from .. import judges
from ..registry import RIGHT, cell, trial

for copula in ("independence", "Clayton"):
    efron = trial("a coarse grid", "Cox", copula, ties="efron").with_study(excuses=())
    cell(f"estimates / {efron.name} / Efron's ties", share=0.5)(partial(judges.estimates, efron))


def p_values(trial, table):
    model = cr.CopulaCoxFitter(ties="efron").fit(table["time"], table["cause"], table[["x"]])
    tests = model.proportional_hazards_test()["p_value"]
    return {f"proportional hazards of {cause}": tests[cause, "global"] for cause in model.causes_}


for name in ("random dropout", "a coarse grid"):
    each = trial(name, "Cox", "independence").with_study(excuses=())
    cell(f"size / {each.name} / proportional hazards", share=0.1)(partial(judges.size, each, p_values))


@cell("estimates / centres with baselines of their own / Cox / Clayton", share=0.5)
def strata_remove_confounding_by_centre():
    rng, n, effects = np.random.default_rng(0), 6000, np.array([0.7, -0.4])
    centre = rng.integers(0, 10, n)
    x = 1.0 * (rng.random(n) < 0.1 + 0.08 * centre)
    hazards = np.log1p(rng.exponential(size=(n, 2)) / rng.gamma(0.5, size=(n, 1))) / 2  # Kendall's tau is 0.5
    lives = (hazards / np.exp(np.outer(x, effects) + np.outer(centre, [0.2, -0.1]))) ** (
        0.5 + centre[:, None] / 9
    )
    ends = np.column_stack([rng.uniform(0, 3, n), lives])
    model = cr.CopulaCoxFitter("clayton", tau=0.5, strata="centre")
    model.fit(ends.min(axis=1), ends.argmin(axis=1), {"x": x, "centre": centre})
    assert (np.abs(model.params_ - effects) < 4 * model.standard_errors_).all()
    found = model.estimate("survival", {"x": [1.0], "centre": [3]}, 0.2, 1, alpha=1e-4).iloc[0]
    assert found["lower"] < np.exp(-(0.2 ** (1 / (0.5 + 3 / 9))) * np.exp(0.7 + 0.6)) < found["upper"]
    return RIGHT
