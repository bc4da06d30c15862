"""Demonstration tests, against published sizes, the binomial distribution and simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning
from cr_estimators.planning import demonstration


@pytest.mark.parametrize(
    ("level", "failures", "n"), [(0.9, 0, 22), (0.9, 1, 38), (0.95, 0, 59), (0.95, 1, 93)]
)
def test_the_published_sample_sizes(level, failures, n):
    test = demonstration(level, 500, level, failures=failures)
    assert (test.n, test.time, test.failures, test.plan) == (n, 500, failures, cr.TypeI(n, 500))


def test_the_published_time_and_a_confidence_that_is_met_exactly():
    assert demonstration(0.9, 100, 0.95, shape=1.5, n=20).time == pytest.approx(126.434, abs=1e-3)
    assert demonstration(0.5, 1, 0.75).n == 2


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.floats(0.6, 0.9999), st.floats(0.5, 0.99), st.floats(0.5, 3), st.integers(0, 5), st.floats(0.1, 1.5)
)
def test_the_size_is_the_least_that_is_enough_and_the_time_inverts_it(
    reliability, level, shape, allowed, ratio
):
    given = {"shape": shape, "failures": allowed, "acceleration_factor": 8.0}
    test = demonstration(reliability, 80, level, time=10 * ratio, **given)
    passing = stats.binom.cdf(allowed, [test.n, test.n - 1], 1 - reliability ** (ratio**shape))
    assert passing[0] <= 1 - level + 1e-9 and passing[1] > 1 - level - 1e-9
    assert test.chance_of_passing(reliability) == pytest.approx(passing[0])
    shortest = demonstration(reliability, 80, level, n=test.n, **given)
    assert shortest.time <= test.time * (1 + 1e-9)
    np.testing.assert_allclose(shortest.chance_of_passing([0, reliability, 1]), [0, 1 - level, 1])


def test_a_product_that_just_meets_the_requirement_passes_as_rarely_as_stated():
    test = demonstration(0.95, 8760, 0.9, shape=2.5, failures=2, time=600, acceleration_factor=20)
    scale = 8760 / (-np.log(0.95)) ** (1 / 2.5) / 20
    lives = scale * np.random.default_rng(0).weibull(2.5, (40_000, test.n))
    passed = ((lives < test.time).sum(axis=1) <= 2).mean()
    assert passed <= 0.1 and passed == pytest.approx(test.chance_of_passing(0.95), abs=0.005)
    truth = cr.CopulaCompetingRiskFitter().from_parameters({(1, "scale"): scale, (1, "shape"): 2.5})
    assert truth.simulate(test.plan, random_state=0)["weights"].sum() == test.n
    assert "shape of 2.5 and an acceleration factor of 20" in str(test)


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"n": 3, "failures": 3}, "failures: .*fewer failures"),
        ({"n": 3, "time": 5}, "n and time"),
        ({"reliability": 95}, "reliability: .*fraction"),
        ({"confidence": 1}, "confidence: "),
        ({"at": np.nan}, "at: "),
        ({"shape": 0}, "shape: "),
        ({"failures": 0.5}, "failures: "),
        ({"acceleration_factor": -1}, "acceleration_factor: "),
        ({"time": 1e-9, "shape": 5}, "time: .*longer"),
    ],
)
def test_an_impossible_request_is_refused_by_name(arguments, match):
    with pytest.raises(ValueError, match=match):
        demonstration(**{"reliability": 0.9, "at": 100} | arguments)


def test_an_accelerated_test_without_a_time_is_warned_of_and_the_remedy_needs_no_shape():
    with pytest.warns(DataWarning, match=r"give time=1123\.0769"):
        demonstration(0.99, 87600, acceleration_factor=78)
    test = demonstration(0.99, 87600, time=1123.0769, acceleration_factor=78)
    assert test.n == np.ceil(np.log(0.1) / np.log(0.99))
    assert "shape" not in repr(test)


def test_a_risk_given_as_the_confidence_is_warned_of():
    with pytest.warns(DataWarning, match=r"give confidence=0\.9\."):
        demonstration(0.9, 1000, 0.1)


def test_a_shape_is_taken_as_it_is_picked_from_a_fit():
    model = cr.CopulaCompetingRiskFitter().from_parameters({(1, "scale"): 9.0, (1, "shape"): 2.0})
    assert demonstration(0.9, 100, n=5, shape=model.params_.loc[[(1, "shape", "")]]).shape == pytest.approx(2)
