"""Fits of the flexible families: boundaries, refusals, lives that never end, and saving."""

import pickle
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed, weibull_test
from lifelines import ExponentialFitter
from scipy import integrate, optimize, stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import BoundaryWarning, ConvergenceError, IdentifiabilityWarning
from cr_estimators.families import Cure, PiecewiseExponential, Spline, Threshold, as_family
from cr_estimators.model.solver.global_search import climb


def regular(law, n=60):
    """Return a sample without noise."""
    return law.ppf((np.arange(n) + 0.5) / n)


def test_no_cure_is_a_boundary_with_a_one_sided_interval():
    times = regular(stats.weibull_min(1.5, scale=10))
    with pytest.warns(BoundaryWarning, match=r"'cured'\) = 0"):
        model = Fitter(Cure("weibull")).fit(times)
    np.testing.assert_allclose(model.params_, [*Fitter().fit(times).params_, 0], rtol=1e-6)
    # Every unit failed, so the profile is 60 log(1 - cured).
    bounds = model.confidence_intervals_.iloc[-1].to_numpy()
    np.testing.assert_allclose(bounds, [0, -np.expm1(-stats.chi2.ppf(0.95, 1) / 120)], rtol=1e-3)
    assert model.predict_expectation().item() == pytest.approx(
        Fitter().fit(times).predict_expectation().item()
    )


def test_a_threshold_of_zero_is_a_boundary():
    times = regular(stats.weibull_min(3, scale=10))
    with pytest.warns(BoundaryWarning, match=r"'threshold'\) = 0"):
        model = Fitter(Threshold("lognormal")).fit(times)
    np.testing.assert_allclose(model.params_, [*Fitter("lognormal").fit(times).params_, 0], rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize("n", [60, 5000])
def test_a_threshold_is_scipys_local_maximum(unit, n):
    times = regular(stats.weibull_min(2.5, loc=20, scale=10), n)
    shape, start, scale = stats.weibull_min.fit(times, 2.5, loc=20, scale=10)
    found = Fitter(Threshold("weibull")).fit(times * unit).params_ / [unit, 1, unit]
    np.testing.assert_allclose(found, [scale, shape, start], rtol=1e-4)


def test_a_threshold_without_a_local_maximum_is_refused_and_the_remedy_works():
    times = regular(stats.weibull_min(0.7, loc=5, scale=10))
    with pytest.raises(ConvergenceError, match=r"no local maximum in \(1, 'threshold'\)"):
        Fitter(Threshold("weibull")).fit(times)
    for start in (0, 4.5):
        fixed = Fitter(Threshold("weibull"), fixed={(1, "threshold"): start}).fit(times)
        assert fixed.log_likelihood_ == pytest.approx(Fitter().fit(times - start).log_likelihood_)
    with pytest.raises(ConvergenceError, match="at or before its fixed threshold"):
        Fitter(Threshold("weibull"), fixed={(1, "threshold"): 6}).fit(times)


def test_a_start_past_the_first_failure_is_no_maximum():
    model = Fitter(Threshold("weibull")).fit(regular(stats.weibull_min(2.5, loc=20, scale=10)))
    likelihood = model.state_.likelihood
    starts = likelihood.layout.point(np.array([[10, 2.5, 20.0], [10, 2.5, 24.0]]))
    assert climb(likelihood, starts).converged.tolist() == [True, False]


def test_a_threshold_and_a_cure_are_found_under_a_step():
    ages = regular(stats.weibull_min(3, loc=1, scale=2), 300)
    times = np.append(np.where(ages > 2.5, 2.5 + (ages - 2.5) / 3, ages), np.full(100, 9.0))
    model = cr.StepStressFitter(marginals=Cure(Threshold("weibull")), change_times=2.5).fit(times, times < 9)
    np.testing.assert_allclose(model.params_, [2, 3, 1, 0.25, 3], rtol=0.1)


def test_stress_rescales_the_threshold_with_the_life():
    times, x = regular(stats.weibull_min(2.5, loc=20, scale=10)), np.repeat([50.0, 51.0], 60)
    model = Fitter(Threshold("weibull")).fit(np.append(times, times / 3), X=pd.DataFrame({"x": x}))
    assert model.params_[1, "scale", "x"] == pytest.approx(-np.log(3))
    scale, shape, start = Fitter(Threshold("weibull")).fit(times).params_
    median = start + scale * np.log(2) ** (1 / shape)
    np.testing.assert_allclose(model.predict_median(pd.DataFrame({"x": [50.0, 51.0]})), [median, median / 3])


def test_the_cured_fraction_has_a_logit_regression():
    lives = regular(stats.weibull_min(2), 40)
    times = np.concatenate([lives, np.full(10, 99.0), lives, np.full(60, 99.0)])
    X = pd.DataFrame({"x": np.repeat([0.0, 1.0], [50, 100])})
    model = Fitter(Cure("weibull"), formula="1", ancillary={(1, "cured"): "x"}).fit(times, times < 99, X)
    np.testing.assert_allclose(model.params_[1, "cured"], [np.log(10 / 40), np.log(6)], atol=1e-6)
    assert model.standard_errors_[1, "cured", "x"] == pytest.approx(np.sqrt(1 / 10 + 2 / 40 + 1 / 60))


def test_pieces_are_failures_over_exposure_and_an_empty_one_is_reported():
    times = np.array([0.5, 1.0, 1.0, 2.5, 3.0, 4.0])
    with pytest.warns(BoundaryWarning, match="rate_2"):
        model = Fitter(PiecewiseExponential([1, 2])).fit(times)
    np.testing.assert_allclose(model.params_, [3 / 5.5, 0, 3 / 3.5], atol=1e-7)
    with pytest.raises(ValueError, match="no unit is followed past the breakpoint 4"):
        Fitter(PiecewiseExponential([1, 4])).fit(times)
    with pytest.raises(ValueError, match="effects: the piecewise-exponential margin"):
        Fitter(PiecewiseExponential([1]), effects="time").fit(times, X=times[:, None] % 1)


def test_knots_are_at_each_causes_quantiles_for_rows_and_weights_alike():
    data = weibull_test().assign(count=np.resize([1, 3, 2, 1], 120))
    rows = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    for table in (data, rows):
        placed = fit(table, "spline").from_parameters({}).marginals
        for cause in "ab":
            expected = np.quantile(np.log(rows["time"][rows["cause"] == cause]), [0, 1 / 3, 2 / 3, 1])
            np.testing.assert_allclose(np.log(placed[cause].knots), expected)
    with pytest.warns(IdentifiabilityWarning, match="with 1 knot fewer"):
        assert len(Fitter("spline").fit([1.0, 2.0, 2.0, 3.0, 9.0], [1, 1, 1, 1, 0]).params_) == 3
    with pytest.raises(ValueError, match="count from the threshold"):
        fit(data, Threshold("spline"))


def test_a_spline_rises_across_a_gap_in_the_data():
    times = np.append(regular(stats.uniform(1, 0.5)), regular(stats.uniform(50, 20)))
    with pytest.warns(BoundaryWarning, match="slope_"):
        model = Fitter(Spline(4)).fit(times)
    survival = model.predict_survival_function(times=np.geomspace(0.5, 80, 500)).to_numpy().ravel()
    assert (np.diff(survival) <= 0).all()
    assert survival[250] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    "family",
    ["spline", Cure(Spline(1)), Cure(ExponentialFitter()), Threshold(Cure("lognormal")), "gompertz"],
    ids=str,
)
def test_saving_parameters_and_the_time_unit_leave_the_answers_alone(family, tmp_path):
    data, X, times = weibull_test(200), pd.DataFrame({"x": [0.2]}), np.array([20.0, 60.0])
    with our_warnings_allowed():
        model = fit(data, family, "clayton", tau=0.3)
        rescaled = fit(data.assign(time=data["time"] * 1e-7), family, "clayton", tau=0.3)
        model.save(tmp_path / "model.json")
        twins = (
            cr.load(tmp_path / "model.json"),
            pickle.loads(pickle.dumps(model)),
            model.from_parameters(model.params_),
        )
    expected = model.predict_cumulative_incidence(X, times)
    np.testing.assert_allclose(rescaled.predict_cumulative_incidence(X, times * 1e-7), expected, atol=1e-6)
    for twin in twins:
        np.testing.assert_allclose(twin.predict_cumulative_incidence(X, times), expected, atol=1e-9)


def test_the_profile_of_a_negative_gompertz_shape():
    times = np.minimum(as_family("gompertz").quantile((np.arange(80) + 0.5) / 80, 0.002, -0.001), 3000)
    failed = times < 3000
    model = Fitter("gompertz").fit(times, failed)

    def drop(shape):
        rate = failed.sum() / np.sum(np.expm1(shape * times) / shape)
        value = failed @ (np.log(rate) + shape * times - 1)
        return model.log_likelihood_ - value - stats.chi2.ppf(0.95, 1) / 2

    best = model.params_.iloc[1]
    expected = [optimize.brentq(drop, best, end, xtol=1e-12) for end in (-0.01, -1e-6)]
    np.testing.assert_allclose(model.confidence_intervals("profile").iloc[1], expected, rtol=1e-3)


MARGINS = {
    "cure": (Cure("weibull"), {"scale": 2.0, "shape": 3.0, "cured": 0.7}),
    "falling": ("gompertz", {"rate": 0.5, "shape": -1.0}),
    "late": (Threshold("gamma"), {"scale": 0.01, "shape": 2.0, "threshold": 1.5}),
    "pieces": (PiecewiseExponential([1, 1.01]), {"rate_1": 0.1, "rate_2": 30.0, "rate_3": 0.2}),
}


def known(names, *args, **options):
    values = {(name, key): value for name in names for key, value in MARGINS[name][1].items()}
    return Fitter({name: MARGINS[name][0] for name in names}, *args, **options).from_parameters(values)


@pytest.mark.parametrize("names", [("cure", "falling"), ("falling", "late"), ("cure", "pieces")])
def test_incidences_and_means_match_quadrature(names):
    margins = [(as_family(MARGINS[name][0]), MARGINS[name][1]) for name in names]

    def survival(t):
        return np.prod([family.survival(t, **values) for family, values in margins], axis=0)

    edges = np.concatenate([np.arange(200) / 100, np.geomspace(2, 300, 100)])

    def total(function):
        return sum(integrate.fixed_quad(function, *ends, n=12)[0] for ends in pairwise(edges))

    model = known(names)
    expected = [total(lambda t, f=f, v=v: f.hazard(t, **v) * survival(t)) for f, v in margins]
    for end in (300.0, 1e200):
        np.testing.assert_allclose(
            model.predict_cumulative_incidence(times=[end])[0, 1:, 0], expected, rtol=1e-7
        )
    with our_warnings_allowed():
        mean = model.predict_expectation().item()
    assert mean == pytest.approx(np.inf if survival(300.0) > 0.1 else total(survival), rel=1e-7)


def test_lives_that_never_end_under_a_copula():
    model = known(("cure", "falling"), "clayton", theta=2.0)
    never = (0.7**-2 + np.exp(0.5) ** 2 - 1) ** -0.5
    final = model.predict_cumulative_incidence(times=[1e9])[0, :, 0]
    assert (final[0], final.sum()) == pytest.approx((never, 1))
    with our_warnings_allowed():
        assert model.predict_median().item() == np.inf
    # Neither cause alone brings survival down to 0.55.
    life = model.predict_percentile(p=0.55).item()
    assert model.predict_survival_function(times=[life]).to_numpy().item() == pytest.approx(0.55)
    data = model.simulate(cr.TypeI(20_000, 1e9), random_state=0)
    shares = [data["weights"] @ (data["event"] == name) / 20_000 for name in model.causes_]
    np.testing.assert_allclose(shares, final[1:], atol=0.012)
    with pytest.raises(ValueError, match="never"):
        model.simulate(cr.TypeII(50, 45), random_state=0)
    times, survival = model.plot_survival_function().lines[0].get_data()
    plt.close("all")
    assert times[-1] < 50
    assert survival[-1] == pytest.approx(never, abs=0.01)


@pytest.mark.parametrize("link", ["hazard", "odds"])
def test_many_quantiles_of_one_spline_invert_its_survival(link):
    spline, failed = Spline(knots=[1, 3, 6, 10], link=link), np.linspace(1e-9, 1 - 1e-9, 3000)
    values = {"level": -3.0, "slope_1": 0.1, "slope_2": 0.0, "slope_3": 4.0}
    np.testing.assert_allclose(
        1 - spline.survival(spline.quantile(failed, **values), **values), failed, atol=1e-10
    )
