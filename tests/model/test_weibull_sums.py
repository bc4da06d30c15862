"""The written-out Weibull derivatives equal those of the general route."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.model.derivatives.weibull_sums import WeibullSums

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.uniform(300, 400, 90), "b": RNG.uniform(1, 2, 90)})
LIVES = RNG.weibull([1.0, 2.0, 3.0], (90, 3))
TIMES, CAUSES = LIVES.min(axis=1), (1 + LIVES.argmin(axis=1)) * (np.arange(90) % 5 > 0)
#: The fitter's arguments, those of fit, and whether the shortcut applies.
CASES = {
    "no covariates": ({}, {}, True),
    "covariates and a penalty": ({"penalizer": 0.1}, {"X": X}, True),
    "a law with an offset": ({"acceleration": {"a": "eyring"}}, {"X": X}, True),
    "a shared shape": ({"shared": ["shape"]}, {"X": X}, True),
    "a fixed shape": ({"fixed": {(2, "shape"): 2.0}}, {"X": X}, True),
    "weights and late entry": ({}, {"X": X, "entry": TIMES / 3, "weights": 1 + np.arange(90) % 3}, True),
    "removals": ({}, {"removals": np.arange(90) % 2 * (CAUSES > 0)}, True),
    "different formulas": ({"formula": {1: "a", 2: "b", 3: "a"}}, {"X": X}, False),
    "a regression on the shape": ({"ancillary": "b"}, {"X": X}, False),
    "effects on the hazard": ({"effects": "hazard"}, {"X": X}, False),
    "a copula": ({"copula": "clayton", "tau": 0.3}, {}, False),
}


@pytest.mark.parametrize("case", CASES)
def test_the_shortcut_equals_the_general_route(case, monkeypatch):
    arguments, data, applies = CASES[case]
    state = Fitter(**arguments).fit(TIMES, CAUSES, **data).state_
    single = state.likelihood
    several = replace(single, data=replace(single.data, durations=single.data.durations * [[1], [1.1], [2]]))
    points = state.fit.x + np.random.default_rng(1).normal(0, 0.2, (4, state.fit.x.size))
    asked = [(single, None), (several, np.array([2, 0, 1, 2]))]
    found = [likelihood.derivatives(points, samples) for likelihood, samples in asked]
    assert all((block.shortcut is not None) == applies for block in single._kept)
    monkeypatch.setattr(WeibullSums, "of", lambda *_: None)
    for (likelihood, samples), short in zip(asked, found):
        for ours, general in zip(short, replace(likelihood).derivatives(points, samples)):
            np.testing.assert_allclose(ours, general, rtol=1e-10, atol=1e-10)


def test_the_information_of_the_fit_is_that_of_autograd():
    state = Fitter().fit(TIMES, CAUSES, X).state_
    np.testing.assert_allclose(
        state.fit.information, state.fit.autograd_information(state.likelihood), rtol=1e-10, atol=1e-10
    )
