"""The concordance's horizon, and risks that round to 1 by then."""

import numpy as np
import pandas as pd
import pytest
from lifelines.utils import concordance_index

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning


def cohort(effect, ends, n=600):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n), "site": np.arange(n) % 2})
    lives = rng.exponential(size=n) / np.exp(effect * X["x"].to_numpy())
    ends = np.resize(ends, n)
    return X, cr.make_target(np.minimum(lives, ends), lives < ends), lives


@pytest.mark.parametrize("fitter", [cr.CopulaCoxFitter, cr.CopulaCompetingRiskFitter])
@pytest.mark.parametrize("options", [{"cause": 1}, {"horizon": 20}])
def test_units_that_are_sure_to_fail_are_still_ranked(fitter, options):
    X, y, lives = cohort(2, 20)
    model = fitter(formula="x").fit(X, y)
    right = concordance_index(y["duration"], -X["x"], lives < 20)
    assert cr.metrics.concordance_scorer(weighted=False, **options)(model, X, y) == pytest.approx(right)


def test_several_horizons_are_refused():
    X, y, _ = cohort(1, 2)
    with pytest.raises(ValueError, match="give one time"):
        cr.metrics.concordance_scorer(horizon=[1, 2])(cr.CopulaCoxFitter().fit(X, y), X, y)


@pytest.mark.parametrize(
    ("ends", "message"), [([1, 1], "at 1 of the 3"), ([1, 3], "19% of all units' times")]
)
def test_a_brier_score_is_that_of_complete_lives_or_warns(ends, message):
    X, y, lives = cohort(1, ends)
    model = cr.CopulaCompetingRiskFitter().fit(X, y)
    with pytest.warns(DataWarning, match=message):
        cr.metrics.integrated_brier_scorer(times=[0.6, 0.8, 1.4])(model, X, y)
    errors = (lives > 0.8) - model.predict_survival_function(X, [0.8]).to_numpy()[0]
    assert -cr.metrics.integrated_brier_scorer(times=0.8)(model, X, y) == pytest.approx(np.mean(errors**2))
