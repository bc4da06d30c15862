"""Where the cured fraction is estimated as 0, profile bounds far in the tail still allow for a cure."""

import numpy as np
import pytest
from helpers import our_warnings_allowed
from scipy import optimize, stats

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.families import Cure


def test_the_bounds_far_in_the_tail_are_those_of_the_cured_fraction():
    lives = 100 * np.random.default_rng(0).weibull(3, 60)
    failed = lives < 90

    def best(cured):
        def loss(x):
            law = {"c": np.exp(x[0]), "scale": np.exp(x[1])}
            density = np.log1p(-cured) + stats.weibull_min.logpdf(lives[failed], **law)
            waiting = cured + (1 - cured) * stats.weibull_min.sf(90, **law)
            return -density.sum() - (~failed).sum() * np.log(waiting)

        return -optimize.minimize(loss, [1.0, 4.5]).fun

    level = best(0.0) - stats.chi2.ppf(0.95, 1) / 2
    most_cured = optimize.brentq(lambda cured: best(cured) - level, 0.1, 0.7, xtol=1e-4)
    with our_warnings_allowed():
        model = Fitter(Cure("weibull")).fit(np.minimum(lives, 90), failed * 1)
    assert model.params_[1, "cured", ""] == 0
    asked = {"at": [1e4, np.inf], "method": "profile"}
    assert model.estimate("survival", **asked)["upper"].tolist() == pytest.approx([most_cured] * 2, abs=1e-3)
    lowest = model.estimate("incidence", cause=1, **asked)["lower"]
    assert lowest.tolist() == pytest.approx([1 - most_cured] * 2, abs=1e-3)
