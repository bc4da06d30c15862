"""Calibrated bounds when failures are found at read-outs, and tests that are simulated by counts."""

import itertools

import numpy as np
import pytest
from scipy import stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.inference.simulated_tests.grouped_tests import MostlySurvivors, ReadOutTest
from cr_estimators.results.simulated_tests import reruns


def read_out(n, failures, times=(168.0, 500.0, 1000.0)):
    rows = [(a, b, 1, count) for a, b, count in zip((0, *times), times, failures) if count]
    start, end, event, weights = np.array([*rows, (times[-1], np.nan, 0, n - sum(failures))]).T
    return Fitter(fixed={"shape": 2.0}).fit(start, event.astype(int), upper=end, weights=weights)


def lower_bound(model, **options):
    options = {"method": "calibrated", "side": "lower", "alpha": 0.1, "random_state": 0} | options
    return model.estimate("survival", at=1000, **options)["lower"][0]


@pytest.mark.parametrize(("n", "failures"), [(22, 1), (10, 9), (300, 12)])
def test_one_read_out_gives_clopper_and_pearsons_interval(n, failures):
    found = read_out(n, [failures], (1000.0,)).estimate("survival", at=1000, method="calibrated", alpha=0.2)
    exact = stats.binomtest(n - failures, n).proportion_ci(0.8)
    np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], exact, atol=2e-6)


def test_one_failure_fails_a_95_95_demonstration_of_59_units_with_or_without_the_plan():
    model = read_out(59, [1], (1000.0,))
    for plan in (None, cr.TypeI(59, 1000)):
        assert lower_bound(model, alpha=0.05, plan=plan) == pytest.approx(stats.beta.ppf(0.05, 58, 2), 1e-5)


def test_one_more_failure_or_an_earlier_one_lowers_the_bound():
    worse_and_worse = [(0, 0, 1), (0, 1, 0), (1, 0, 0), (0, 0, 2), (1, 0, 1), (2, 0, 0), (0, 0, 3)]
    bounds = [0.1 ** (1 / 22)] + [lower_bound(read_out(22, each)) for each in worse_and_worse]
    assert all(first > second for first, second in itertools.pairwise(bounds))
    # One failure in the last interval is matched or beaten only by itself, and by no failure.
    survival = bounds[1]
    assert survival**22 + 22 * survival**21 * (survival**0.25 - survival) == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize("inspected", [True, False])
def test_counts_are_drawn_with_the_models_own_chances(inspected):
    """Two causes, some masked, in two cohorts of which one enters late."""
    rng = np.random.default_rng(0)
    entry, limit = np.repeat([0.0, 1.0], 1000), np.repeat([2.0, 4.0], 1000)
    lives = (entry**2 + rng.exponential(size=(2, 2000)) * [[150.0], [250.0]]) ** 0.5
    first, failed = lives.min(axis=0), lives.min(axis=0) < limit
    events = np.where(
        failed, np.where(rng.random(2000) < 0.2, "*", np.where(lives.argmin(0), "b", "a")), "censored"
    )
    seen = {"upper": np.where(failed, np.ceil(first), np.nan)} if inspected else {}
    times = np.where(failed, np.floor(first) if inspected else first, limit)
    model = Fitter(fixed={"shape": 2.0}).fit(times, events, entry=entry, **seen)
    tests = reruns(model.state_, None, 400, 0)
    assert isinstance(tests.test, ReadOutTest if inspected else MostlySurvivors)
    data = tests.draw(tests.fit.x[None], 400, np.random.SeedSequence(0)).data
    assert (data.counts.sum(axis=1) == 2000).all()
    rates = model.params_.xs("scale", level=1).to_numpy() ** -2.0
    masked, total = (
        (events == "*").sum() / failed.sum(),
        -np.expm1(-rates.sum() * (limit**2 - entry**2)).sum(),
    )
    expected = total * np.append(rates / rates.sum() * (1 - masked), masked)
    drawn = [(data.counts * (data.codes == code)).sum() / 400 for code in (1, 2, 3)]
    np.testing.assert_allclose(drawn, expected, rtol=0.06)
    refitted = tests.refits(400, np.random.SeedSequence(1)).good().x
    errors = np.sqrt(np.diag(tests.fit.covariance))
    np.testing.assert_allclose(refitted.mean(axis=0), tests.fit.x, atol=0.25 * errors.min())
    np.testing.assert_allclose(refitted.std(axis=0), errors, rtol=0.15)


def test_monte_carlo_honours_the_limit_on_simulated_units():
    truth = Fitter("exponential").from_parameters({(1, "scale"): 1.0})
    with pytest.raises(ValueError, match="n_runs: 10,000,000,000 simulated units"):
        cr.monte_carlo(truth, cr.TypeI(10**6, 1.0), n_runs=10**4)
    with pytest.raises(ValueError, match="Lower n_runs or n_resamples"):
        cr.monte_carlo(truth, cr.TypeI(10**4, 1.0), intervals=["percentile"])
