"""Forecasts of one cause, over spans with and without a change of stress."""

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr


@pytest.mark.parametrize(
    "history",
    [cr.Steps([0.5], [0, 1]), cr.Ramp([0, 0.5], [0, 1]), cr.Steps([0.25], [0, 1], period=0.5)],
    ids=["step", "ramp", "cycle"],
)
def test_the_expected_count_is_the_sum_of_conditional_incidences(history):
    rng, stress = np.random.default_rng(0), np.arange(200) % 2
    lives = rng.weibull([1.5, 2.5], (200, 2)) * np.exp(-np.outer(stress, [0.8, 0.1]))
    model = cr.CopulaCompetingRiskFitter().fit(lives.min(1), 1 + lives.argmin(1), pd.DataFrame({"s": stress}))
    ages = np.array([0.0, 0.1, 0.3, 0.45, 0.5, 0.8])
    X = pd.DataFrame({"s": [history] * ages.size})
    expected = model.forecast(0.1, ages, X, cause=1, method="plug-in")["expected"].item()
    each = model.estimate("incidence", X, 0.1, 1, conditional_after=ages)["estimate"]
    assert expected == pytest.approx(each.sum(), rel=1e-6)
