"""The table of quantities, weighted averages and details, in every kind of fitter."""

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning, NotAvailableError
from cr_estimators.inference import averages
from cr_estimators.inference.quantities import LOG_LOG, QUANTITIES, Quantity, Scale

BOUNDED = ["estimate", "lower", "upper"]
X0, X1, BOTH = {"x": [0.0]}, {"x": [1.0]}, pd.DataFrame({"x": [0.0, 1.0]})
FITTERS = {
    "parametric": cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.3),
    "Cox": cr.CopulaCoxFitter("clayton", tau=0.3),
    "copula-graphic": cr.CopulaGraphicFitter("clayton", tau=0.3, by="x"),
    "reliability": cr.NonparametricCopulaReliability("clayton", tau=0.0, acceleration="linear"),
}
#: A new row of the table: the fraction failed, 1 - S, whose working value is log H.
FAILED = Quantity(
    lambda lives, times, causes: lives.log_cumulative_hazard(times, causes),
    Scale(lambda f: np.log(-np.log1p(-f)), lambda w: -np.expm1(-np.exp(w)), lambda w: np.exp(w - np.exp(w))),
    "time",
    "survival",
    rises=True,
    of_reading=lambda survival: 1 - survival,
    by_reading=lambda failed: -np.ones_like(failed),
)


def cohort(n=240, seed=0):
    rng = np.random.default_rng(seed)
    x = np.arange(n) % 2 * 1.0
    lives = rng.weibull(1.6, (2, n)) * np.exp(-0.4 * x) * [[1.0], [1.3]]
    time = np.minimum(lives.min(axis=0), rng.uniform(0.4, 3.0, n))
    return time, (1 + lives.argmin(axis=0)) * (time == lives.min(axis=0)), pd.DataFrame({"x": x})


@pytest.fixture(scope="module", params=FITTERS)
def model(request):
    return FITTERS[request.param].fit(*cohort())


@pytest.fixture(scope="module")
def weibull():
    return cr.CopulaCompetingRiskFitter().fit(*cohort())


def test_a_new_quantity_is_right_in_every_fitter(model, monkeypatch):
    monkeypatch.setitem(QUANTITIES, "failed", FAILED)
    for options in ({}, {"cause": 1}, {"average": True}, {"conditional_after": 0.2}):
        with our_warnings_allowed():
            failed, alive = (
                model.estimate(q, BOTH, [0, 1e-4, 0.5, 9], **options) for q in ("failed", "survival")
            )
        assert np.isfinite(failed[BOUNDED]).all(axis=None)
        assert_allclose(failed[BOUNDED], 1 - alive[["estimate", "upper", "lower"]], atol=1e-7)
    with our_warnings_allowed():
        failed, alive = (model.contrast(q, X1, X0, 0.5) for q in ("failed", "survival"))
    assert_allclose(failed[BOUNDED], -alive[["estimate", "upper", "lower"]], atol=1e-7)


def test_a_new_quantity_is_right_in_profiles_draws_and_plans(weibull, draws, monkeypatch):
    monkeypatch.setitem(QUANTITIES, "failed", FAILED)
    resamples = draws[0]
    for source, method in ((weibull, "profile"), (resamples, "t"), (resamples, "bca")):
        failed, alive = (source.estimate(q, X1, 0.5, method=method) for q in ("failed", "survival"))
        assert_allclose(failed[BOUNDED], 1 - alive[["estimate", "upper", "lower"]], atol=1e-5)
    plans = {0.0: cr.TypeI(50, 1.0), 1.0: cr.TypeI(50, 1.0)}
    failed, alive = (
        cr.planning.evaluate(weibull, plans, quantity=q, X=X1, at=0.1) for q in ("failed", "survival")
    )
    assert failed.standard_error == pytest.approx(alive.standard_error)
    assert failed.precision_factor == pytest.approx(alive.precision_factor)


@pytest.mark.parametrize(
    "change",
    [
        {"curve": "density"},
        {"curve": "hazard", "area": True},
        {"argument": None},
        {"curve": "incidence", "fraction": abs},
    ],
)
def test_a_quantity_that_no_state_supports_is_refused(change):
    usual = {
        "working": FAILED.working,
        "scale": LOG_LOG,
        "argument": "time",
        "curve": "survival",
        "rises": True,
    }
    with pytest.raises(NotAvailableError):
        Quantity(**usual | change)


@given(st.sampled_from(list(QUANTITIES)), st.floats(-3, 3), st.floats(0.1, 50))
def test_each_scale_has_its_own_inverse_and_derivative(name, working, at):
    quantity, working, at = QUANTITIES[name], np.array([working]), np.array([at])
    assert_allclose(quantity.to_working(quantity.natural(working, at), at), working, atol=1e-9)
    rise = quantity.natural(working + 1e-6, at) - quantity.natural(working - 1e-6, at)
    assert_allclose(quantity.slope(working, at), rise / 2e-6, rtol=1e-6)


def test_reliability_is_survival(weibull):
    pd.testing.assert_frame_equal(
        weibull.estimate("reliability", X1, 0.5), weibull.estimate("survival", X1, 0.5)
    )


@pytest.mark.parametrize("age", [None, 0.25])
def test_time_lost_is_the_area_under_the_incidence(model, age):
    grid = np.linspace(0, 0.6, 1201)
    areas = integrate.trapezoid(
        model.predict_cumulative_incidence(X1, grid, conditional_after=age)[0, 1:], grid
    )
    with our_warnings_allowed():
        lost = [model.estimate("time_lost", X1, 0.6, k, conditional_after=age).iloc[0] for k in (1, 2, None)]
        mean = model.estimate("restricted_mean", X1, 0.6, conditional_after=age).iloc[0]
    assert_allclose([each["estimate"] for each in lost], [*areas, areas.sum()], rtol=2e-3)
    assert_allclose(lost[2][BOUNDED], 0.6 - mean[["estimate", "upper", "lower"]], rtol=1e-4)


def test_time_lost_to_exponential_causes():
    known = cr.CopulaCompetingRiskFitter("exponential").from_parameters(
        {(1, "scale"): 2.0, (2, "scale"): 5.0}
    )
    at = np.array([1e-3, 1.0, 300.0])
    expected = 0.2 / 0.7 * (at + np.expm1(-0.7 * at) / 0.7)
    assert_allclose(known.estimate("time_lost", at=at, cause=2)["estimate"], expected, rtol=1e-7)


@pytest.mark.parametrize(("quantity", "at"), [("incidence", 0.5), ("hazard", 0.5), ("life", 0.3)])
def test_whole_weights_repeat_rows(model, quantity, at):
    with our_warnings_allowed():
        weighted = model.estimate(quantity, BOTH.iloc[[0, 1, 1]], at, average=True, weights=[3, 1, 0])
        repeated = model.estimate(quantity, BOTH.iloc[[0, 0, 0, 1]], at, average=True)
    assert_allclose(weighted[BOUNDED], repeated[BOUNDED])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1]}, "weights: 1 value is negative"),
        ({"weights": [1, np.nan]}, "weights: "),
        ({"weights": [0, 0]}, "weights: all are 0"),
        ({"weights": [1, 1, 1]}, "weights: give one for each of the 2 rows"),
        ({"weights": [1, 2], "average": False}, "give average=True"),
        ({"weights": [1, 2], "reference": BOTH.iloc[[0, 1, 1]]}, "reference: the weights apply to it too"),
    ],
)
def test_bad_weights_are_refused(weibull, options, message):
    with pytest.raises(ValueError, match=message):
        weibull.contrast("survival", BOTH, at=0.5, **{"reference": X0, "average": True} | options)


def test_an_average_after_a_weighted_fit_needs_the_weights():
    time, cause, X = cohort(3000)
    # Every unit with x = 1 is kept, and one in five of the others.
    kept = (X["x"] == 1) | (np.arange(3000) % 10 == 0)
    X, weights = X[kept], np.where(X["x"][kept] == 1, 1.0, 5.0)
    model = cr.CopulaCompetingRiskFitter(robust=True).fit(time[kept], cause[kept], X, weights=weights)
    truth = np.exp(-((0.5 * np.exp([0, 0.4])) ** 1.6) * (1 + 1.3**-1.6)).mean()
    right = model.estimate("survival", X, 0.5, average=True, weights=weights).iloc[0]
    with pytest.warns(DataWarning, match="the fit was weighted"):
        plain = model.estimate("survival", X, 0.5, average=True).iloc[0]
    assert plain["upper"] < right["lower"] < truth < right["upper"]


@pytest.mark.parametrize("name", ["parametric", "Cox"])
def test_an_average_in_blocks_is_the_same(name, monkeypatch):
    model, X = FITTERS[name].fit(*cohort()), pd.DataFrame({"x": np.linspace(0, 1, 5)})
    options = {"average": True, "weights": np.arange(1, 6), "conditional_after": np.arange(5) / 20}
    asked = [(q, X, [0.2, 0.4], 1) for q in ("cumulative_hazard", "hazard", "time_lost", "life")]
    whole = [model.estimate(*each, **options) for each in asked]
    monkeypatch.setattr(averages, "_BLOCK", 6)
    for each, expected in zip(asked, whole):
        assert_allclose(model.estimate(*each, **options), expected, rtol=1e-6)


def test_details_are_those_behind_the_wald_bounds(model):
    z = stats.norm.isf(0.025)
    with our_warnings_allowed():
        plain, row = (model.estimate("cumulative_hazard", X1, 0.5, details=d).iloc[0] for d in (False, True))
    assert list(row.index) == [*plain.index, "standard_error"]
    assert np.log(row["upper"] / row["estimate"]) == pytest.approx(
        z * row["standard_error"] / row["estimate"]
    )


@pytest.fixture(scope="module")
def draws(weibull):
    with our_warnings_allowed():
        return weibull.bootstrap(199, random_state=0), weibull.sample_posterior(None, 200, random_state=0)


@pytest.mark.parametrize(("kind", "null"), [("difference", 0), ("ratio", 1)])
@pytest.mark.filterwarnings("ignore:alpha.*confidence, give")
def test_an_interval_at_the_p_value_ends_on_no_effect(weibull, draws, kind, null):
    (resamples, posterior), cox = draws, FITTERS["Cox"].fit(*cohort())
    asked = ("survival", X1, X0, 0.5, 2, kind)
    error = weibull.contrast(*asked, details=True)["standard_error"][0]
    sources = [(weibull, "wald"), (cox, "wald"), (posterior, "equal-tail")]
    for source, method in sources + [(resamples, each) for each in ("t", "percentile", "bca")]:
        row = source.contrast(*asked, method=method, details=True).iloc[0]
        assert row["standard_error"] == pytest.approx(error, rel=0.2)
        ends = source.contrast(*asked, method=method, alpha=row["p_value"])[["lower", "upper"]].iloc[0]
        assert np.abs(ends - null).min() < (1e-6 if method == "wald" else 0.1) * error
