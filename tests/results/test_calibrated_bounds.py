"""Bounds with few failures or none, against exact ones."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import fit, renamed, weibull_test
from scipy import stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import BoundaryWarning, FewFailuresWarning
from cr_estimators.inference.simulated_tests import calibrated_bounds

PLAN = cr.TypeII(20, 5)


@pytest.fixture(scope="module")
def exponential():
    data = Fitter("exponential").from_parameters({(1, "scale"): 100.0}).simulate(PLAN, random_state=1)
    return fit(renamed(data), "exponential"), data["duration"] @ (1 + data["removals"])


def test_calibrated_bounds_are_the_exact_ones_for_type_ii_exponential_data(exponential):
    model, exposure = exponential
    exact = 2 * exposure / stats.chi2.ppf([0.975, 0.025], 10)
    options = {"plan": PLAN, "n_resamples": 20_000, "random_state": 0}
    np.testing.assert_allclose(model.confidence_intervals("calibrated", **options).iloc[0], exact, rtol=0.02)
    b10 = model.estimate("life", at=0.1, method="calibrated", side="lower", alpha=0.025, **options)
    assert b10["lower"][0] == pytest.approx(-np.log(0.9) * exact[0], rel=0.02)
    assert b10["upper"][0] == np.inf and b10.attrs["n_failed"] == 0
    # The profile's own upper bound is out by more, so the test can tell the two apart.
    assert model.confidence_intervals("profile")["upper"].iloc[0] < 0.93 * exact[1]


def test_calibrated_bounds_on_a_lognormal_median_are_students():
    logs = np.random.default_rng(0).normal(3.0, 0.5, 5)
    exact = np.exp(stats.t.interval(0.95, 4, logs.mean(), stats.sem(logs)))
    model = Fitter("lognormal").fit(np.exp(logs))
    found = model.estimate("life", at=0.5, method="calibrated", n_resamples=10_000, random_state=0)
    np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], exact, rtol=0.02)


def test_one_seed_gives_the_same_calibrated_bounds_and_other_methods_take_no_plan(exponential):
    model, ask = exponential[0], {"quantity": "survival", "at": 10.0}
    first, again = (model.estimate(**ask, method="calibrated", n_resamples=200, random_state=3) for _ in "ab")
    assert first.equals(again)
    with pytest.raises(ValueError, match="calibrated"):
        model.estimate(**ask, method="profile", plan=PLAN)


def test_wald_bounds_warn_of_few_failures_of_a_cause_that_they_depend_on():
    data = weibull_test(60, theta=0.0).drop(columns="x")
    data.loc[data.index[data["cause"] == "a"][6:], "cause"] = "censored"
    independent, dependent = fit(data), fit(data, copula="clayton", tau=0.3)
    for model, cause in ((independent, "a"), (independent, None), (dependent, "b")):
        with pytest.warns(FewFailuresWarning, match="'a' has only 6.*calibrated"):
            model.estimate("life", at=0.1, cause=cause)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        independent.estimate("life", at=0.1, cause="b")
        independent.estimate("life", at=0.1, method="profile")


def no_failures(*args, X=None, **options):
    with pytest.warns(BoundaryWarning, match="no failures"):
        return Fitter(*args, **options).fit([500.0] * 8, [0] * 8, X)


def test_without_failures_the_scale_has_its_exact_lower_bound(tmp_path):
    model = no_failures(fixed={"shape": 2.0})
    model.save(tmp_path / "model.json")
    for each in (model, cr.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        for method in ("log-wald", "profile", "calibrated"):
            bounds = each.confidence_intervals(method, side="lower").iloc[0]
            assert bounds.tolist() == [pytest.approx(817.078, abs=1e-3), np.inf]
        assert each.params_.iloc[0] == each.predict_median()[0] == np.inf
    # The success-run formula needs no family.
    survival = model.estimate("survival", at=500.0, side="lower", alpha=0.1).iloc[0]
    assert survival[["estimate", "lower", "upper"]].tolist() == [1, pytest.approx(0.1 ** (1 / 8)), 1]
    assert model.confidence_intervals()["lower"].iloc[0] == pytest.approx(500 * (8 / np.log(40)) ** 0.5)


@pytest.mark.parametrize(
    ("family", "fixed"), [("lognormal", {"sigma": 0.5}), ("exponential", None), ("gamma", {"shape": 3.0})]
)
def test_without_failures_any_margin_gives_the_success_run_bound(family, fixed):
    found = no_failures(family, fixed=fixed).estimate("survival", at=500.0, side="lower")
    assert found["lower"][0] == pytest.approx(0.05 ** (1 / 8))


def test_without_failures_a_known_law_carries_the_bound_to_the_use_stress():
    fixed = {("wear", "shape"): 2.0, ("wear", "scale", "volts"): -3.0}
    model = no_failures(acceleration="power", fixed=fixed, X={"volts": [10.0] * 4 + [20.0] * 4})
    ages = 500 * np.repeat([8.0, 64.0], 4)
    found = model.estimate("life", {"volts": [5.0]}, 1 - np.exp(-1), "wear", side="lower")
    assert found["lower"][0] == pytest.approx(np.sqrt((ages**2).sum() / -np.log(0.05)))


def test_without_failures_everything_else_is_refused():
    with pytest.raises(ValueError, match=r"no failures.*fixed=.*shape"):
        Fitter().fit([500.0] * 8, [0] * 8)
    model = no_failures("exponential")
    for method in (model.bootstrap, model.sample_posterior, model.goodness_of_fit, lambda: model.forecast(1)):
        with pytest.raises(ValueError, match="no failures"):
            method()


def test_one_failure_in_a_timed_test_gets_the_exact_bound():
    """A test gives an estimate as high if it has no failure, or one that comes no sooner."""

    def chance(mean):
        return np.exp(-20_000 / mean) + 20 * np.exp(-19_000 / mean) * (
            np.exp(-300 / mean) - np.exp(-1000 / mean)
        )

    model = Fitter("exponential").fit([300] + [1000] * 19, [1] + [0] * 19)
    options = {"plan": cr.TypeI(20, 1000), "n_resamples": 4000, "random_state": 0}
    bound = model.estimate("mean", method="calibrated", side="lower", **options)
    assert chance(bound["lower"][0]) == pytest.approx(0.05, abs=0.01)
    assert bound.attrs["n_failed"] == 0


def test_no_failures_bound_a_scale_beyond_a_fixed_threshold_and_forecast_nothing():
    with pytest.warns(BoundaryWarning, match="no failures"):
        model = Fitter(cr.families.Threshold("weibull"), fixed={"shape": 2, "threshold": 100})
        model.fit([500] * 8, [0] * 8)
    scale = 400 * np.sqrt(8 / -np.log(0.05))
    assert model.confidence_intervals(side="lower")["lower"].iloc[0] == pytest.approx(scale)
    with pytest.raises(ValueError, match="there is no forecast"):
        model.forecast(500, ages=0, counts=1000, method="plug-in")
    chance = model.estimate("incidence", at=500, conditional_after=0, side="upper")["upper"][0]
    assert chance == pytest.approx(1 - 0.05 ** (1 / 8))


@pytest.mark.parametrize("fitter", [Fitter(), cr.CopulaCoxFitter(), cr.CopulaGraphicFitter(tau=0, by="x")])
def test_sensitivity_takes_a_level_and_a_side(fitter):
    data = weibull_test()
    model = fitter.fit(data.time, data.cause, data[["x"]])
    table = model.sensitivity("survival", [0.5], 30, taus=[0], alpha=0.1, side="lower")
    assert table["lower"][0] == pytest.approx(
        model.estimate("survival", [0.5], 30, alpha=0.2)["lower"][0], 1e-4
    )
    assert table["upper"][0] == 1


def test_screening_by_the_score_keeps_the_tests_that_are_beyond_the_observed_root(monkeypatch):
    model, real, seen = fit(weibull_test(50).drop(columns="x")), calibrated_bounds.simulated_roots, []

    def both(tests, x, roots_of, slope, observed):
        rest = replace(tests, count=tests.count - 150)
        full = np.concatenate(rest.in_chunks(lambda n, seed: roots_of(tests.draw(x[None], n, seed))))
        roots = real(tests, x, roots_of, slope, observed)
        seen.append((np.mean(roots == 0), np.array_equal(roots[150:] >= observed, full >= observed)))
        return roots

    monkeypatch.setattr(calibrated_bounds, "simulated_roots", both)
    model.estimate("life", at=0.1, method="calibrated", n_resamples=800, random_state=0)
    assert len(seen) >= 2 and all(skipped > 0.7 and same for skipped, same in seen)
