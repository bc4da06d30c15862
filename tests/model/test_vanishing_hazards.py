"""Hazards that are 0, or underflow, over part of life."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import Ramp, Steps
from cr_estimators.exceptions import ConvergenceWarning
from cr_estimators.families import Cure, Family, Parameter, Threshold

#: A margin, its parameters, and its cumulative hazard from elsewhere.
LATE_STARTERS = {
    "threshold": (
        Threshold("weibull"),
        {"scale": 200, "shape": 3, "threshold": 80},
        lambda t: -stats.weibull_min(3, 80, 200).logsf(t),
    ),
    "gie": ("gie", {"scale": 3e4, "shape": 2}, lambda t: -2 * np.log1p(-np.exp(-3e4 / np.maximum(t, 1e-9)))),
    "lognormal": (
        "lognormal",
        {"scale": 300, "sigma": 0.03},
        lambda t: -stats.lognorm(0.03, 0, 300).logsf(t),
    ),
    "inverse weibull": (
        "generalized-gamma",
        {"scale": 200, "sigma": 0.2, "q": -1},
        lambda t: -np.log1p(-stats.invweibull(5, 0, 200).cdf(t)),
    ),
    "birnbaum-saunders": (
        "birnbaum-saunders",
        {"scale": 300, "shape": 0.1},
        lambda t: -stats.fatiguelife(0.1, 0, 300).logsf(t),
    ),
}


def on_hazard(name, effect=1.0):
    family, values, _ = LATE_STARTERS[name]
    values = {(1, key): value for key, value in values.items()} | {(1, "hazard", "x"): effect}
    return Fitter(family, effects="hazard").from_parameters(values)


def summed_over_steps(name, history, time, effect=1.0):
    repeats = np.arange(time / history.period) * history.period if history.period else [0.0]
    starts = np.add.outer(repeats, history.pieces.starts).ravel()
    edges = np.append(starts[starts < time], time)
    with np.errstate(all="ignore"):
        gained = np.diff(LATE_STARTERS[name][2](edges))
    return gained @ np.exp(effect * history(edges[1:] - 1e-7))


@pytest.mark.parametrize("name", LATE_STARTERS)
@pytest.mark.parametrize(
    "history",
    [Steps([50], [0, 1]), Steps([5, 20, 70], [1, 0, 2, 1]), Steps([0.1], [0, 1], period=0.25)],
    ids=repr,
)
def test_a_step_before_the_hazard_begins_adds_nothing(name, history):
    times = np.array([10, 40, 60, 75, 120, 280, 320])
    found = on_hazard(name).predict_survival_function({"x": [history]}, times)[0]
    expected = [np.exp(-summed_over_steps(name, history, time)) for time in times]
    np.testing.assert_allclose(found, expected, atol=2e-4 if history.period else 1e-10)


@given(st.sampled_from(list(LATE_STARTERS)), st.floats(1, 100), st.floats(-3, 3), st.booleans())
def test_survival_under_a_history_lies_between_those_of_its_extremes(name, change, effect, ramp):
    history = Ramp([0, change], [0, 1]) if ramp else Steps([change], [0, 1])
    curves = on_hazard(name, effect).predict_survival_function(
        {"x": [history, 0, 1]}, np.geomspace(1, 400, 30)
    )
    low, high = np.sort(curves[[1, 2]].to_numpy(), axis=1).T
    assert ((low - 1e-12 <= curves[0]) & (curves[0] <= high + 1e-12)).all()


def test_units_censored_before_the_threshold_change_no_estimate():
    rng = np.random.default_rng(0)
    x = np.resize([0.0, 1.0], 200)
    lives = 80 + 200 * (rng.exponential(size=200) * np.exp(-x)) ** (1 / 3)
    constant = Fitter(Threshold("weibull"), effects="hazard").fit(lives, X={"x": x})
    X = {"x": [Steps([50], [0, value]) for value in [*x, 1, 1]]}
    stepped = Fitter(Threshold("weibull"), effects="hazard").fit([*lives, 51, 52], [1] * 200 + [0, 0], X)
    np.testing.assert_allclose(stepped.summary.iloc[:, :2], constant.summary.iloc[:, :2], rtol=1e-4)


@pytest.mark.parametrize("effects", ["time", "hazard"])
def test_a_stress_that_is_off_at_first_may_have_a_steep_law(effects):
    on_time = {(1, "scale", "Intercept"): 0.0, (1, "scale", "v"): -20.0}
    values = on_time if effects == "time" else {(1, "scale"): 1.0, (1, "hazard", "v"): 20.0}
    model = Fitter("exponential", acceleration="power", effects=effects).from_parameters(values)
    X = {"v": [Steps([2], [0, 1])] * 2}
    assert model.score(X, cr.make_target([1.0, 3.0], [0, 1])) == pytest.approx(-0.5)


def test_an_interval_far_out_on_a_cure_plateau_keeps_its_small_probability():
    model = Fitter(Cure("exponential")).from_parameters({(1, "scale"): 1.0, (1, "cured"): 0.3})
    for lower in (20.0, 30.0, 60.0):
        found = model.score(None, cr.make_target([lower], [1], upper=[lower + 1]))
        assert found == pytest.approx(np.log(0.7 * -np.expm1(-1)) - lower, abs=0.01)


def test_very_short_intervals_give_the_fit_of_exact_times():
    lives = np.random.default_rng(0).weibull(2, 30)
    short = Fitter().fit(lives, upper=lives * (1 + 1e-14))
    np.testing.assert_allclose(short.summary.iloc[:, :2], Fitter().fit(lives).summary.iloc[:, :2], rtol=1e-6)


class DirectWeibull(Family):
    parameters = (Parameter("scale"), Parameter("shape"))

    def cumulative_hazard(self, t, scale, shape):
        return anp.exp(shape * anp.log(t / scale))


def test_a_failure_at_which_a_formula_underflows_is_not_passed_over_in_silence():
    lives = np.append(np.random.default_rng(0).weibull(60, 2000), 1e-5)
    with pytest.warns(ConvergenceWarning, match="at 1 of its failures"):
        Fitter(DirectWeibull()).fit(lives)

    def slope(shape):
        return 1 / shape + np.log(lives).mean() - np.average(np.log(lives), weights=lives**shape)

    assert Fitter().fit(lives).params_[1, "shape", ""] == pytest.approx(optimize.brentq(slope, 1, 100))
