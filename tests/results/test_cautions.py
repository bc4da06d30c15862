"""Bounds that a penalizer or a small group would spoil, on lives with a known truth."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import FewFailuresWarning, IdentifiabilityWarning

FITTERS = [cr.CopulaCoxFitter, lambda **options: cr.CopulaCompetingRiskFitter(effects="hazard", **options)]
EFFECT = (1, "hazard", "x")


def lives(x, seed=0):
    """Return first failures of three causes. The first has the log hazard ratio 1, and the others 0."""
    latent = np.random.default_rng(seed).exponential(size=(x.size, 3)) * np.exp(-np.outer(x, [1, 0, 0]))
    first = latent.min(axis=1)
    return np.minimum(first, 1.0), np.where(first < 1, latent.argmin(axis=1) + 1, 0), {"x": x}


DATA = lives(np.random.default_rng(1).normal(size=600))


@pytest.mark.parametrize("fitter", FITTERS)
def test_a_penalizer_that_makes_the_interval_miss_is_warned_of(fitter):
    model = fitter(penalizer=0.2).fit(*DATA)
    model.predict_survival_function({"x": [1.0]}, [0.2])  # has no bounds, and so no warning
    with pytest.warns(IdentifiabilityWarning, match="penalizer: it moves"):
        assert model.ratios_.loc[EFFECT, "upper"] < np.e
    with pytest.warns(IdentifiabilityWarning, match="penalizer: it moves"):
        model.contrast("survival", {"x": [1.0]}, {"x": [0.0]}, at=0.2)
    with pytest.warns(IdentifiabilityWarning, match="penalizer: it moves"):
        model.bootstrap(39, random_state=0).confidence_intervals("percentile")


@pytest.mark.parametrize("fitter", FITTERS)
def test_a_slight_penalizer_covers_the_truth_without_a_warning(fitter):
    lower, upper = fitter(penalizer=0.001).fit(*DATA).ratios_.loc[EFFECT, ["lower", "upper"]]
    assert lower < np.e < upper


def test_a_contrast_with_a_small_group_is_warned_of():
    groups = np.repeat([0, 1, 2], [100, 40, 12])
    model = cr.CopulaGraphicFitter(tau=0, by="x").fit(*lives(0 * groups)[:2], {"x": groups})
    model.contrast("time_lost", {"x": [1]}, {"x": [0]}, at=0.2, cause=1)
    with pytest.warns(FewFailuresWarning, match="only 12"):
        model.contrast("time_lost", {"x": [2]}, {"x": [0]}, at=0.2, cause=1)


@pytest.mark.parametrize("quantity", ["incidence", "time_lost"])
def test_a_pooled_cause_without_failures_yet_is_bounded_above_zero(quantity):
    times, causes = np.arange(1.0, 41), np.append(np.tile([1, 2], 10), np.tile([3, 1, 2, 0], 5))
    model = cr.NonparametricCopulaReliability(copula="frank", tau=0).fit(times, causes)
    found = model.estimate(quantity, at=10.5, cause=3).iloc[0]
    assert found["estimate"] == 0
    assert found["upper"] >= 1 - 0.025 ** (1 / 40)


@pytest.mark.parametrize("seed", range(4))
def test_the_bca_p_value_agrees_with_an_interval_that_no_resample_takes_past_zero(seed):
    resamples = cr.CopulaCompetingRiskFitter().fit(*DATA).bootstrap(40, random_state=seed)
    gap = resamples.contrast("incidence", {"x": [1]}, {"x": [0]}, 0.3, 1, method="bca", details=True).iloc[0]
    assert gap["lower"] > 0
    assert gap["p_value"] < 0.05
