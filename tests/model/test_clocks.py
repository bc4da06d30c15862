"""Stress histories, against closed forms, quadrature and each other."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import Ramp, Steps
from cr_estimators.exceptions import ConvergenceError, DataWarning

EFFECTS = pytest.mark.parametrize("effects", ["time", "hazard"])
HISTORIES = [
    Steps([0.3, 0.7], [1, 3, 2]),
    Steps([0.04], [1, 3], period=0.1),
    Steps([0.2, 0.5], [2, 0, 2]),
    Ramp([0, 0.5, 0.5, 2], [0, 2, 1, 3]),
    Ramp([0, 0.1, 0.2], [1, 3, 1], period=0.3),
]


def truth(
    effects="time", law="power", copula="clayton", tau=0.4, slopes=(-2.0, -0.7), shapes=(0.8, 2.5), size=3.0
):
    values = {}
    for k, (slope, shape) in enumerate(zip(slopes, shapes), 1):
        on_time = {(k, "scale", "Intercept"): np.log(size * k), (k, "scale", "v"): slope}
        values |= on_time if effects == "time" else {(k, "scale"): size * k, (k, "hazard", "v"): -slope}
        values[k, "shape"] = shape
    tau = tau if len(slopes) > 1 else 0
    return Fitter("weibull", copula, tau=tau, acceleration=law, effects=effects).from_parameters(values)


def by_quadrature(history, effects, time, slope, shape, scale):
    """Return one cause's cumulative hazard under the power law."""
    starts = history.pieces.starts
    kinks = (
        starts
        if history.period is None
        else np.add.outer(np.arange(time / history.period) * history.period, starts).ravel()
    )
    edges = np.append(kinks[kinks < time], time)

    def integrand(t):
        factor = float(history(t)[0]) ** -slope
        return factor / scale if effects == "time" else factor * shape * t ** (shape - 1) / scale**shape

    total = sum(
        integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in itertools.pairwise(edges)
    )
    return total**shape if effects == "time" else total


@EFFECTS
@pytest.mark.parametrize("history", HISTORIES, ids=repr)
def test_hazards_lives_and_incidences_follow_the_integral(history, effects):
    model, X, times = truth(effects), {"v": [history]}, np.array([0.13, 0.63, 1.17])
    for cause, parameters in ((1, (-2.0, 0.8, 3.0)), (2, (-0.7, 2.5, 6.0))):
        expected = np.array([by_quadrature(history, effects, t, *parameters) for t in times])
        np.testing.assert_allclose(model.predict_cumulative_hazard(X, times, cause)[0], expected, rtol=1e-8)
        lives = model.estimate("life", X, -np.expm1(-expected), cause)["estimate"]
        np.testing.assert_allclose(lives, times, rtol=1e-7)
    rise = np.diff(model.predict_cumulative_hazard(X, [0.63 - 1e-6, 0.63 + 1e-6])[0])[0] / 2e-6
    assert model.predict_hazard(X, 0.63).iloc[0, 0] == pytest.approx(rise, rel=1e-6)
    drawn = model.simulate(cr.TypeII(20_000, 20_000), X, random_state=0)
    seen = [((drawn.event == k) & (drawn.duration <= 1.17)).mean() for k in (1, 2)]
    np.testing.assert_allclose(model.predict_cumulative_incidence(X, 1.17)[0, 1:, 0], seen, atol=0.012)
    assert model.predict_expectation(X)[0] == pytest.approx(drawn.duration.mean(), rel=0.03)


@given(st.floats(-25, -0.3), st.floats(0.3, 3), st.floats(1e-4, 1e4))
def test_a_weibull_ramp_from_zero_under_the_power_law_is_weibull(slope, shape, rate):
    model, end = truth(slopes=[slope], shapes=[shape], size=1.0), 3 / rate
    times, power = end * np.array([1e-3, 0.2, 0.37, 1.0]), 1 - slope
    found = model.predict_cumulative_hazard({"v": [Ramp([0, end], [0, 3])]}, times)[0]
    np.testing.assert_allclose(
        np.log(found), shape * np.log(times * (rate * times) ** -slope / power), atol=1e-8 * shape
    )


@EFFECTS
def test_equal_histories_give_equal_answers_and_fine_steps_tend_to_the_ramp(effects):
    model, times = truth(effects), [0.2, 0.9, 3.0]

    def incidence(history):
        return model.predict_cumulative_incidence({"v": [history]}, times)

    np.testing.assert_array_equal(incidence(Steps([1], [2, 2])), incidence(2.0))
    np.testing.assert_array_equal(incidence(Ramp([0, 1], [2, 2], period=1)), incidence(2.0))
    np.testing.assert_allclose(
        incidence(Steps([0.1, 0.5, 0.6], [1, 1, 2, 2])), incidence(Steps([0.5], [1, 2])), rtol=1e-9
    )
    np.testing.assert_allclose(
        incidence(Steps([0.5], [1, 2], period=1)),
        incidence(Steps(np.arange(1, 8) / 2, [1, 2] * 4)),
        rtol=1e-9,
    )
    ramp, errors = Ramp([0, 1], [1, 3]), []
    for count in (100, 10_000):
        edges = np.linspace(0, 1, count + 1)
        steps = Steps(edges[1:], [*ramp(edges[1:] - 0.5 / count), 3])
        errors.append(np.abs(incidence(steps) - incidence(ramp)).max())
    assert errors[1] < 1e-7 < errors[0] < 1e-3


@EFFECTS
def test_late_cycles_agree_with_steps_that_are_written_out(effects):
    model, count = truth(effects, size=2000.0), 3000
    cycle, spelt = (
        Steps([0.25], [3, 1], period=1),
        Steps(np.add.outer(np.arange(count), [0.25, 1]).ravel(), [3, 1] * count + [3]),
    )
    for ask in (model.predict_cumulative_hazard, model.predict_hazard, model.predict_cumulative_incidence):
        np.testing.assert_allclose(
            *(ask({"v": [h]}, [200.1, 700.6, 2500.2]) for h in (cycle, spelt)), rtol=3e-4
        )
    means = [model.estimate("restricted_mean", {"v": [h]}, 2900)["estimate"][0] for h in (cycle, spelt)]
    assert means[0] == pytest.approx(means[1], rel=1e-6)


def test_a_million_cycles_run_at_their_mean_rate():
    model = truth(size=3e6)
    fast, rate = {"v": [Steps([0.25], [3, 1], period=1)]}, 0.25 * 9 + 0.75
    assert model.predict_median(fast, cause=1)[0] == pytest.approx(
        model.predict_median([1], cause=1)[0] / rate, rel=1e-5
    )
    assert model.predict_expectation(fast, cause=1)[0] == pytest.approx(
        model.predict_expectation([1], cause=1)[0] / rate, rel=1e-5
    )


def test_several_columns_may_change_at_once_each_with_its_own_period():
    values = {
        (1, "scale", "Intercept"): -9.0,
        (1, "scale", "v"): -1.5,
        (1, "scale", "T"): 0.5,
        (1, "scale", "v:T"): 0.01,
    }
    model = Fitter(
        "exponential", acceleration={"v": "power", "T": "eyring"}, formula="v * T"
    ).from_parameters(values)
    volts = Steps([0.2], [1, 2], period=0.3)
    for kelvin in (Ramp([0, 1], [300, 400]), Steps([0.1], [300, 350], period=0.5)):
        middles = (np.arange(60_000) + 0.5) / 20_000
        rates = model.predict_hazard({"v": volts(middles), "T": kelvin(middles)}, 1.0).to_numpy()
        found = model.predict_cumulative_hazard({"v": [volts], "T": [kelvin]}, 3.0).iloc[0, 0]
        assert found == pytest.approx(rates.mean() * 3, rel=1e-7)


def mixed_test(model, seed=0, n=40, histories=HISTORIES):
    plans = dict.fromkeys([*histories, 1.5], cr.TypeI(n, 2.0))
    return model.simulate(plans, random_state=seed)


@EFFECTS
@pytest.mark.parametrize("coarse", [False, True])
def test_the_fit_is_the_maximum_of_the_predicted_likelihood_and_has_its_curvature(effects, coarse):
    model = truth(effects, slopes=(-1.0, -1.5), shapes=(1.2, 2.0), size=2.0) if coarse else truth(effects)
    inspected = HISTORIES[1 if effects == "time" else 3]
    data = mixed_test(model, n=20, histories=[inspected, 0.8] if coarse else HISTORIES)
    outcomes = {
        "durations": data.duration,
        "events": data.event.astype(object).where((data.index % 5 > 0) | (data.event == 0) | coarse, "*"),
        "weights": data.weights,
    }
    if coarse:
        lower = np.floor(data.duration / 0.4) * 0.4
        outcomes |= {
            "durations": lower.where(data.event > 0, data.duration),
            "upper": (lower + 0.4).where(data.event > 0),
        }
        outcomes["entry"] = outcomes["durations"] / 3
    fitted = Fitter(**model.get_params()).fit(X=data[["v"]], **outcomes)
    y, units = cr.make_target(**outcomes), data.weights.sum()

    def log_likelihood(values):
        return fitted.from_parameters(pd.Series(values, fitted.params_.index)).score(data[["v"]], y) * units

    assert log_likelihood(fitted.params_) == pytest.approx(fitted.log_likelihood_, abs=1e-6)
    step = 0.02 * np.linalg.cholesky(fitted.variance_matrix_) @ np.resize([1, -1, 1], 6) / np.sqrt(6)
    drops = [fitted.log_likelihood_ - log_likelihood(fitted.params_ + sign * step) for sign in (1, -1)]
    np.testing.assert_allclose(drops, 0.02**2 / 2, rtol=0.03)
    if coarse:
        row = int(np.flatnonzero((data.event == 1) & (data.v == inspected))[-1])
        ends = [outcomes[name][row] for name in ("entry", "durations", "upper")]
        states = fitted.predict_cumulative_incidence(data[["v"]].iloc[[row]], ends)[0]
        chance = (states[1, 2] - states[1, 1]) / states[0, 0]
        assert fitted.score(data[["v"]].iloc[[row]], y[[row]]) == pytest.approx(np.log(chance), abs=1e-6)


def test_the_step_stress_fitter_is_a_case_of_histories(solar):
    law = cr.Arrhenius("kelvin")
    stepped = cr.StepStressFitter("weibull", 5, {"T": [293, 353]}, law).fit(solar.time, solar.cause)
    X = pd.DataFrame({"T": [Steps([5], [293, 353])] * len(solar)})
    model = Fitter(acceleration=law).fit(solar.time, solar.cause, X)
    pd.testing.assert_frame_equal(model.summary, stepped.summary, rtol=1e-6)
    assert stepped.predict_median(X[:1])[0] == pytest.approx(stepped.predict_median(under_test=True)[0])


def test_one_ramp_rate_cannot_tell_the_law_from_the_shape():
    ramp, model = Ramp([0, 50], [0, 50]), truth(slopes=[-2.0], shapes=[1.5])
    data = model.simulate({ramp: cr.TypeII(60, 60)}, random_state=0)
    with pytest.raises(ConvergenceError, match="cannot tell the law from the life distribution"):
        Fitter(acceleration="power").fit(data.duration, X=data[["v"]])
    known = Fitter(acceleration="power", fixed={(1, "scale", "v"): -2.0}).fit(data.duration, X=data[["v"]])
    plain = Fitter().fit(data.duration)
    assert known.params_[1, "shape", ""] == pytest.approx(plain.params_[1, "shape", ""] / 3)


def test_a_shape_that_uses_a_changing_column_warns():
    data = mixed_test(truth())
    with pytest.warns(DataWarning, match="one shape for life"):
        Fitter(acceleration="power", ancillary=True).fit(
            data.duration, data.event, data[["v"]], weights=data.weights
        )


def test_histories_are_values():
    history = Steps([1], ["low", "high"], period=2)
    assert {history: 1}[pickle.loads(pickle.dumps(history))] == 1 and history != Steps([1], ["low", "high"])
    assert history([0.5, 1, 1.5, 2, 2.5]).tolist() == ["low", "low", "high", "high", "low"]
    with pytest.raises(AttributeError, match="cannot be changed"):
        history.period = 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Steps([1, 2], [1, 2]), "2 changes make 3 steps"),
        (lambda: Steps([2, 1], [1, 2, 3]), "out of order"),
        (lambda: Steps([1], [1, np.nan]), "missing"),
        (lambda: Steps([3], [1, 2], period=3), "period"),
        (lambda: Ramp([1, 2], [1, 2]), "Begin with 0"),
        (lambda: Ramp([0, 2], [1, 2], period=1), "period"),
        (
            lambda: truth().predict_median({"v": [1, Ramp([0, 1], [-1, 2])]}),
            r"1 value is out of range \(row 1\)",
        ),
        (lambda: Fitter(acceleration="levels").fit([1, 2], X=[Steps([1], [1, 2]), 1]), "need a law"),
        (lambda: Fitter(estimation="two-stage").fit([1, 2], X=[Steps([1], [1, 2]), 1]), "constant stress"),
        (lambda: cr.NonparametricCopulaReliability().fit([1, 2], X=[Steps([1], [1, 2]), 1]), "histories"),
        (lambda: Fitter(acceleration="power").fit([0.5, 2], X=[Steps([1], [0, 2]), 1]), "while 'x0' is 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


ROWS = pd.DataFrame(
    {
        "id": list("aabbc"),
        "from": [0, 2, 4, 1, 0],
        "to": [2, 5, 6, 4, 3],
        "end": [0, 1, 2, 0, 0],
        "dose": [1, 2, 5, 3, 1],
        "drug": list("xxyxx"),
    }
)


def test_intervals_become_one_row_a_unit():
    X, y = cr.histories(ROWS, "id", "from", "to", "end")
    assert X["dose"].to_dict() == {"a": Steps([2], [1, 2]), "b": Steps([4], [3, 5]), "c": 1}
    assert X["drug"].tolist() == ["x", Steps([4], ["x", "y"]), "x"]
    assert y.tolist() == [(1, 5, 0), (2, 6, 1), (0, 3, 0)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"from": [0, 3, 4, 1, 0]}, r"a gap, such as \(2, 3\].*id 'a'"),
        ({"from": [0, 2, 3, 1, 0]}, r"an overlap, such as \(3, 4\].*id 'b'"),
        ({"end": [1, 1, 2, 0, 0]}, "rows follow a failure.*id 'a'"),
        ({"to": [2, 2, 6, 4, 3]}, "not after its start"),
    ],
)
def test_gaps_and_overlaps_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        cr.histories(ROWS.assign(**change), "id", "from", "to", "end")


def test_a_category_that_changes_is_its_dummy_and_is_saved(tmp_path):
    rng = np.random.default_rng(0)
    switches, lives = rng.uniform(0.1, 1, 100), rng.weibull(2, 100)
    lives = np.where(lives > switches, switches + (lives - switches) / 2, lives)
    labelled, coded = (
        Fitter().fit(lives, X={"z": [Steps([s], v) for s in switches]}) for v in (["off", "on"], [0, 1])
    )
    np.testing.assert_allclose(labelled.summary, coded.summary, rtol=1e-6)
    labelled.save(tmp_path / "model.json")
    assert cr.load(tmp_path / "model.json").predict_median(["on"])[0] == pytest.approx(
        coded.predict_median([1])[0]
    )

    def minus_log_likelihood(p):
        ages = (np.minimum(lives, switches) + np.maximum(lives - switches, 0) * np.exp(-p[1])) * np.exp(-p[0])
        return -(
            np.log(p[2]) + (p[2] - 1) * np.log(ages) - p[0] - p[1] * (lives > switches) - ages ** p[2]
        ).sum()

    with our_warnings_allowed():
        np.testing.assert_allclose(
            coded.params_, optimize.minimize(minus_log_likelihood, [0, -0.5, 2]).x, atol=1e-4
        )
