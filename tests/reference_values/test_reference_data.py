"""Other software's results, on data that may not ship. These skip without CR_REFERENCE_DIR."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed

from cr_estimators import (
    Arrhenius,
    CopulaCompetingRiskFitter,
    CopulaGraphicFitter,
    NonparametricCopulaReliability,
)
from cr_estimators.exceptions import BoundaryWarning, ConvergenceError, DataWarning, IdentifiabilityWarning

CELSIUS = Arrhenius(unit="celsius")


@pytest.mark.parametrize(
    ("copula", "theta", "energies", "sigmas", "log_likelihood", "survival"),
    [
        ("independence", None, [1.14569, 0.581411], [0.525738, 0.233567], -323.32276, 0.590287),
        ("clayton", 1, [1.23739, 0.609264], [0.381402, 0.215842], -319.43912, 0.655643),
        ("frank", 3, [1.25094, 0.591406], [0.478254, 0.229893], -321.24155, 0.606405),
    ],
)
def test_class_h(shared, copula, theta, energies, sigmas, log_likelihood, survival):
    model = fit(shared("data/class_h_two_causes"), "lognormal", copula, theta=theta, acceleration=CELSIUS)
    np.testing.assert_allclose(model.params_.xs("temp_c", level="term"), energies, rtol=1e-4)
    np.testing.assert_allclose(model.params_.xs("sigma", level="parameter"), sigmas, rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    assert model.predict_survival_function([180], 10_000).iloc[0, 0] == pytest.approx(survival, abs=1e-5)


@pytest.mark.parametrize(
    ("copula", "theta", "expected"), [("independence", None, -2026.24948), ("gumbel", 1.5, -2026.21699)]
)
def test_prostate_with_masks(shared, copula, theta, expected):
    data = shared("data/byar_prostate_masked").query("time > 0")[["time", "cause"]]
    assert fit(data, "weibull", copula, theta=theta).log_likelihood_ == pytest.approx(expected, abs=1e-5)


def test_survreg(shared):
    calls = shared("data/reference/survreg_independent").groupby(["data", "call"], sort=False)
    assert len(calls) == 18
    for (name, call), rows in calls:
        data, expected = shared(f"data/{name}"), rows.set_index("quantity")["value"]
        time, event = re.search(r"Surv\((\w+),?(.*?)\)~", call).groups()
        terms = [q for q in expected.index[1:] if q not in ("sigma", "loglik") and not q.startswith("se.")]
        X = pd.DataFrame({term: data.eval(term.removeprefix("I")) for term in terms}) if terms else None
        family = "weibull" if "weibull" in call else "lognormal"
        weights = data["count"] if "weights" in call else None
        model = CopulaCompetingRiskFitter(family).fit(
            data[time], data.eval(event) if event else None, X=X, weights=weights
        )
        values, errors = model.params_.to_numpy(copy=True), model.standard_errors_.to_numpy(copy=True)
        errors[-1] /= values[-1]
        values[-1] **= -1 if family == "weibull" else 1
        if not terms:
            values[0], errors[0] = np.log(values[0]), errors[0] / values[0]
        np.testing.assert_allclose(
            [*values, *errors, model.log_likelihood_], expected, rtol=1e-5, err_msg=call
        )


def test_nelsons_fits(shared):
    fluid = fit(shared("data/insulating_fluid"), acceleration="power").params_
    assert fluid.iloc[1:].tolist() == pytest.approx([-17.72958, 0.777], abs=5e-4)
    motors = fit(shared("data/class_b_motors"), "lognormal", acceleration=CELSIUS).params_
    assert motors["failure", "sigma", ""] == pytest.approx(0.5967, abs=1e-4)


def test_frank_lomax(shared):
    data, table = shared("data/bivariate_pareto_example"), shared("data/reference/BivariatePareto")
    expected = table[table["call"].str.contains("Theta=-5")].set_index("quantity")["value"]
    model = fit(data, "lomax", "frank", theta=-5)
    assert model.log_likelihood_ == pytest.approx(expected["logL"], abs=1e-5)
    assert pytest.approx(expected[["AIC", "BIC"]].tolist()) == [model.AIC_, model.BIC_]
    for k in (1, 2):
        assert model.params_[k].tolist() == pytest.approx(
            [1 / expected[f"Alpha{k}.Estimate"], expected[f"Gamma{k}.Estimate"]], rel=1e-4
        )
        assert model.standard_errors_[k, "shape", ""] == pytest.approx(expected[f"Gamma{k}.SE"], rel=1e-3)
    with pytest.warns(BoundaryWarning, match="cause 1.*exponential"):
        limit = fit(data, "lomax", "frank", theta=2)
    assert limit.log_likelihood_ == pytest.approx(
        fit(data, {1: "exponential", 2: "lomax"}, "frank", theta=2).log_likelihood_
    )


def test_copula_graphic_against_compound_cox(shared):
    cases = shared("data/reference/copula_graphic").groupby(["data", "cause", "family", "alpha"])
    assert len(cases) == 27
    for (_, _, family, alpha), rows in cases:
        # It takes ties in row order, treats censoring as the other cause, and never steps at the last row.
        times = rows["time"].to_numpy() + 1e-6 * np.arange(len(rows))
        model = CopulaGraphicFitter(family, theta=alpha + (family == "Gumbel")).fit(
            times, 2 - rows["event"].to_numpy()
        )
        np.testing.assert_allclose(
            model.predict_survival_function(times=times[:-1], cause=1)[0], rows["surv"][:-1], atol=1e-10
        )


def test_incidence_and_variance_against_cmprsk(shared):
    data, expected = (
        shared("data/follic"),
        shared("data/reference/cmprsk")["value"].to_numpy().reshape(2, 4, 2),
    )
    model, times = CopulaGraphicFitter(tau=0.3).fit(data.time, data.cause), [1, 5, 10, 20]
    np.testing.assert_allclose(
        model.predict_cumulative_incidence(times=times)[0, 1:].T, expected[0], rtol=1e-10
    )
    np.testing.assert_allclose(model.predict_incidence_variance(times), expected[1], rtol=1e-9)


def test_three_kinds_of_curve_on_class_h_with_every_mode_followed(shared):
    data, modes = shared("data/class_h_all_modes"), ["turn", "phase"]
    times, flags = (
        data[[f"{m}_{part}" for m in modes]].set_axis(modes, axis=1) for part in ("time", "failed")
    )
    parametric = CopulaCompetingRiskFitter("lognormal", acceleration=CELSIUS)
    # Ten motors a level are enough to show that the turn mode does not follow one Arrhenius line.
    with pytest.warns(IdentifiabilityWarning, match="pooled curve of cause 'turn' contradicts"):
        curves = [
            NonparametricCopulaReliability(copula, margins, acceleration=CELSIUS, use_stress=180).fit(
                times, flags, X=data.temp_c
            )
            for copula, margins in [
                ("clayton", parametric),
                ("kernel", parametric),
                ("kernel", "product-limit"),
            ]
        ]
    # Fitted alone, the turn mode has survreg's activation energy.
    assert curves[1].params_["turn", "scale", "temp_c"] == pytest.approx(0.520741, rel=1e-4)
    assert all(curve.tau_ > 0.05 for curve in curves)
    np.testing.assert_allclose([curve.median_survival_time_ for curve in curves], 9850, rtol=0.15)
    first = shared("data/class_h_two_causes")
    assert fit(first, "lognormal", acceleration=CELSIUS).predict_median([180]).iloc[0] == pytest.approx(
        curves[2].median_survival_time_, rel=0.2
    )
    with our_warnings_allowed(), pytest.warns(DataWarning, match="ground_time.*temp_c=190"):
        curves[2].fit(
            data[["turn_time", "ground_time"]], data[["turn_failed", "ground_failed"]], X=data.temp_c
        )


@pytest.mark.parametrize(
    ("name", "parameters", "log_likelihood"),
    [
        ("heavy_censoring", [71.8322, 1.21554], -28.97034),
        ("large_time_units", [122526.5, 0.927557], -382.32658),
    ],
)
def test_hard_weibull_samples(shared, name, parameters, log_likelihood):
    model = fit(shared(f"hard/{name}").rename(columns={"event": "cause"}))
    np.testing.assert_allclose(model.params_, parameters, rtol=1e-5)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    assert all(
        np.isfinite(model.confidence_intervals(m)).all(axis=None) for m in ("wald", "log-wald", "profile")
    )


def test_hard_intervals(shared):
    data = shared("hard/intervals_over_decades")
    np.testing.assert_allclose(
        CopulaCompetingRiskFitter().fit(data.lower, upper=data.upper).params_, [73.393, 0.65306], rtol=1e-4
    )
    data = shared("hard/inspections_three_temperatures")
    model = CopulaCompetingRiskFitter(acceleration=CELSIUS).fit(data, duration_col="lower", upper_col="upper")
    assert [model.params_.iloc[-1], model.log_likelihood_] == pytest.approx([1.58219, -53.72152], abs=1e-5)


def test_hard_small_samples(shared):
    data = shared("hard/only_failure_is_last")
    with pytest.raises(ConvergenceError, match=r"no finite maximum.*Fix the shape"):
        CopulaCompetingRiskFitter().fit(data.time, data.event)
    data = shared("hard/coarse_timeline")
    model = CopulaGraphicFitter(tau=0).fit(data.time, data.cause)
    for grid in ([6], [0, 6], np.linspace(0, 6, 100)):
        assert model.predict_cumulative_incidence(times=grid)[0, 2, -1] == pytest.approx(0.4)
    data = shared("hard/no_censored_rows")
    for fitter in (CopulaGraphicFitter(tau=0), CopulaCompetingRiskFitter("exponential")):
        assert fitter.fit(data.time, data.cause, entry=data.entry).label_counts_.to_dict() == {
            1: 1,
            2: 2,
            "censored": 0,
        }
    np.testing.assert_allclose(fitter.params_, [6, 3])


def test_a_level_without_failures(shared):
    data = shared("data/device_a")
    assert fit(data, "lognormal", acceleration=CELSIUS).log_likelihood_ == pytest.approx(-321.7028, abs=1e-4)
    with our_warnings_allowed(), pytest.raises(ValueError, match="no failures at the level temp_c=10"):
        fit(data, "lognormal", acceleration="levels")
