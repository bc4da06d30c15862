"""Simulated tests mask all failures alike, and say so when the data do not."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter, TypeI
from cr_estimators.exceptions import DataWarning


def fitted(chance, label="*"):
    rng = np.random.default_rng(0)
    lives, x = rng.weibull([1, 1, 4], (600, 3)), np.repeat([0.0, 1.0], 300)
    time, cause = lives.min(axis=1), np.array(list("abc"), object)[lives.argmin(axis=1)]
    cause[rng.random(600) < chance(time, x, cause)] = label
    cause[time > 1] = "censored"
    return CopulaCompetingRiskFitter().fit(np.minimum(time, 1), cause, {"x": x})


@pytest.mark.parametrize(
    "name, chance", [("stress level", lambda t, x, c: 0.6 * x), ("age", lambda t, x, c: 0.7 * (t < 0.3))]
)
def test_uneven_masking_warns(name, chance):
    model = fitted(chance)
    with pytest.warns(DataWarning, match=f"varies with {name}"):
        model.bootstrap(20, plan=TypeI(600, 1), random_state=0)
    with pytest.warns(DataWarning, match=f"varies with {name}"):
        model.goodness_of_fit(19, random_state=0)
    assert model.bootstrap(20, random_state=0).n_failed == 0


def test_a_changing_mix_of_causes_is_not_uneven_masking():
    model = fitted(lambda t, x, c: 0.7 * (c != "c"), "a|b")
    assert model.bootstrap(20, plan=TypeI(600, 1), random_state=0).n_failed == 0
