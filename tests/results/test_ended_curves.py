"""A step curve that has reached 0 still allows for survivors."""

import numpy as np
import pytest
from scipy import stats

import cr_estimators as cr


def curves(times, events):
    return cr.CopulaGraphicFitter(tau=0, censored_label=0).fit(times, events)


@pytest.mark.parametrize("n", [1, 5, 40])
def test_a_complete_sample_has_the_clopper_pearson_bound(n):
    model, exact = curves(np.arange(1, n + 1), np.ones(n)), stats.beta.ppf(0.975, 1, n)
    assert model.estimate("survival", at=n)["upper"][0] == pytest.approx(exact)
    assert model.estimate("incidence", at=n + 1, cause=1)["lower"][0] == pytest.approx(1 - exact)
    assert model.estimate("cumulative_hazard", at=n)["lower"][0] == pytest.approx(-np.log(exact))


def test_used_units_count_from_their_age():
    found = curves([1, 2, 3, 4, 5], [1] * 5).estimate("survival", at=5, conditional_after=2.5)
    assert found["upper"][0] == pytest.approx(stats.beta.ppf(0.975, 1, 3))


def test_the_last_failure_does_not_bound_a_late_life():
    found = curves(np.arange(1, 21), np.ones(20)).estimate("life", at=[0.5, 0.99])
    assert np.isfinite(found["upper"]).tolist() == [True, False]


def test_the_bound_covers_when_censoring_leaves_one_unit_that_fails():
    rng, uppers = np.random.default_rng(0), []
    for _ in range(150):
        lives, stops = rng.exponential(size=12), rng.exponential(size=12)
        times = np.minimum(lives, stops)
        if times.max() < 2 and (lives < stops)[times.argmax()]:
            uppers.append(curves(times, lives < stops).estimate("survival", at=2)["upper"][0])
    assert len(uppers) > 30
    assert min(uppers) > np.exp(-2)
