"""Forecasts of a fleet's failures."""

import numpy as np
import pytest
from helpers import fit, weibull_test
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.numerics.poisson_binomial import count_quantiles
from cr_estimators.results.forecast import Fleet, refits

LEVELS = np.array([0.025, 0.5, 0.975])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1, 7, 400]), st.sampled_from([0.01, 1.0]))
def test_count_quantiles_are_those_of_the_convolution(seed, size, largest):
    rng = np.random.default_rng(seed)
    chances, counts = largest * rng.random((3, 5)), rng.integers(1, size + 1, 5)
    masses = 0
    for scenario in chances:
        own = np.ones(1)
        for chance, count in zip(scenario, counts):
            own = np.convolve(own, stats.binom.pmf(np.arange(count + 1), count, chance))
        masses = masses + own / 3
    np.testing.assert_array_equal(
        count_quantiles(chances, counts, LEVELS), np.searchsorted(np.cumsum(masses), LEVELS - 1e-10)
    )


def test_count_quantiles_of_a_huge_or_varied_fleet():
    found = count_quantiles(np.array([[0.3]]), np.array([1e7]), LEVELS)
    np.testing.assert_array_equal(found, stats.binom.ppf(LEVELS, 10**7, 0.3))
    chances, masses = np.random.default_rng(0).random(1500) ** 3, np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
    found = count_quantiles(chances[None], np.ones(1500), LEVELS)
    np.testing.assert_array_equal(found, np.searchsorted(np.cumsum(masses), LEVELS))


def test_the_bearing_cages_next_300_hours(shared):
    model = fit(shared("data/bearing_cage"))
    plug_in = model.forecast(300, method="plug-in").iloc[0]
    assert plug_in.tolist() == [300, pytest.approx(5.0582, abs=1e-4), 1, 10]
    np.testing.assert_allclose(
        model.forecast(300, random_state=0)[["lower", "upper"]].iloc[0], [0, 14], atol=1
    )


def test_a_cause_under_a_duty_cycle_has_its_closed_form():
    """Exponential causes age 8 and 2 times as fast for the last third of each period."""
    values = {("a", "scale", "Intercept"): np.log(900), ("a", "scale", "volts"): -3.0}
    values |= {("b", "scale", "Intercept"): np.log(500), ("b", "scale", "volts"): -1.0}
    model = Fitter("exponential", acceleration="power").from_parameters(values)
    X = {"volts": [cr.Steps([16], [1.0, 2.0], period=24)]}
    low, high = np.array([1 / 900, 1 / 500]), np.array([8 / 900, 2 / 500])
    early = low[0] / low.sum() * -np.expm1(-6 * low.sum())
    chance = early + np.exp(-6 * low.sum()) * high[0] / high.sum() * -np.expm1(-4 * high.sum())
    found = model.forecast(10, ages=34, X=X, counts=1000, cause="a", method="plug-in").iloc[0]
    assert found["expected"] == pytest.approx(1000 * chance, rel=1e-6)
    assert found[["lower", "upper"]].tolist() == stats.binom.ppf([0.025, 0.975], 1000, chance).tolist()


def test_the_default_fleet_is_the_survivors_and_the_parameters_error_widens_the_bounds():
    data = weibull_test(limit=50.0)
    model, alive = fit(data, copula="clayton", tau=0.5), data[data["cause"] == "censored"]
    own = model.forecast([10, 30], method="plug-in")
    assert own.equals(model.forecast([10, 30], alive["time"], alive[["x"]], method="plug-in"))
    causes = [model.forecast([10, 30], cause=cause, method="plug-in")["expected"] for cause in "ab"]
    np.testing.assert_allclose(sum(causes), own["expected"])
    wide = model.forecast([10, 30], n_resamples=400, random_state=0)
    assert wide["lower"][1] < own["lower"][1] and wide["upper"][1] > own["upper"][1]
    assert model.forecast(30, method="plug-in", side="lower")["upper"][0] == len(alive)


@pytest.mark.parametrize(
    ("fleet", "match"),
    [
        ({"counts": 5}, "ages"),
        ({"ages": [1, 2], "counts": [1, 2, 3]}, "one for each"),
        ({"ages": 1, "counts": 1.5}, "whole"),
        ({"ages": -np.inf}, "infinite"),
        ({"warranty": 0}, "warranty: "),
        ({"ages": [1, 2], "warranty": [3, 4, 5]}, "warranty: it has 3"),
    ],
)
def test_a_fleet_that_makes_no_sense_is_refused(fleet, match):
    with pytest.raises(ValueError, match=match):
        fit(weibull_test().drop(columns="x")).forecast(10, **fleet)


def test_later_shipments_and_the_end_of_the_warranty_have_their_closed_form():
    values = {("a", "scale"): 60.0, ("a", "shape"): 1.5, ("b", "scale"): 90.0, ("b", "shape"): 1.5}
    model, rates = Fitter().from_parameters(values), np.array([60.0, 90.0]) ** -1.5
    fleet = {"ages": [30, 20, 5, 0, -4, -15], "counts": [100, 200, 300, 400, 500, 600], "method": "plug-in"}
    spans = np.array([[0, 0], [20, 24], [5, 17], [0, 12], [0, 8], [0, 0]])
    expected = fleet["counts"] @ -np.expm1(-rates.sum() * np.diff(spans**1.5)[:, 0])
    assert model.forecast(12, warranty=24, **fleet)["expected"][0] == pytest.approx(expected)
    alone = model.forecast(12, cause="a", warranty=[24] * 6, **fleet)["expected"][0]
    assert alone == pytest.approx(expected * rates[0] / rates.sum())
    ends = model.forecast([0, 39, np.inf], warranty=24, **fleet)
    assert ends.iloc[0].tolist() == [0, 0, 0, 0] and ends.iloc[1, 1:].equals(ends.iloc[2, 1:])


def test_a_causes_chance_in_a_span_is_the_growth_of_its_incidence():
    model, ages = fit(weibull_test(), copula="clayton", tau=0.5), np.array([0.01, 5.0, 40.0])
    early, late = np.split(model.predict_cumulative_incidence([0.5], [*ages, *ages + 20])[0], 2, axis=1)
    found = [model.forecast(20, age, [0.5], cause="a", method="plug-in")["expected"][0] for age in ages]
    np.testing.assert_allclose(found, (late[1] - early[1]) / early[0], rtol=1e-6)


@pytest.mark.parametrize(("cause", "share"), [(None, 0.02), ("a", 0.04)])
def test_pooling_a_varied_fleet_keeps_each_resamples_expected_count(cause, share):
    rng, state = np.random.default_rng(0), fit(weibull_test(60, limit=40.0)).state_
    ages, X = rng.uniform(-10, 40, 1000), rng.uniform(-0.5, 1.5, (1000, 1))
    exposure = Fleet.read(state, 15, ages, X, None, cause, False, 45).exposure(15)
    resamples = refits(state, None, 200, 0, None).good().x
    chances, counts = exposure.pooled_chances(state.fit.x, resamples)
    exact = exposure.chances(resamples) @ exposure.counts
    assert counts.size < 200 and counts.sum() == exposure.counts.sum()
    assert np.nanmean(np.abs(chances @ counts - exact)) < share * np.nanstd(exact)
