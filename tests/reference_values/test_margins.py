"""Published fits of the gamma, Gompertz, Birnbaum-Saunders, spline, piecewise, cure and threshold margins."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.families import Cure, PiecewiseExponential, Spline, Threshold


@pytest.mark.parametrize(
    ("name", "family", "values", "log_likelihood"),
    [
        # Meeker and Escobar
        ("ball_bearings", "gamma", [17.9444, 4.02471], -113.0298),
        ("ball_bearings", "generalized-gamma", [np.exp(4.23007), 0.50998, 0.30764], -112.9692),
        ("fan", "generalized-gamma", [np.exp(9.3316), 2.3753, -1.7639], -134.2057),
        ("ball_bearings", "birnbaum-saunders", [63.0204, 0.53914], -113.1266),
        # SAS
        ("alloy_t7987", Threshold("weibull"), [93.2642, 1.32015, 92.9928], -363.9429),
        # SurPyval
        ("ic_lfp", Cure("weibull"), [28.3672, 0.495976, 1 - 0.006744], -293.0329),
    ],
    ids=str,
)
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_one_cause(shared, name, family, values, log_likelihood, unit):
    data = shared(f"data/{name}")
    model = fit(data.assign(time=data["time"] * unit), family)
    is_time = model.params_.index.get_level_values("parameter").isin(["scale", "threshold"])
    np.testing.assert_allclose(model.params_ / np.where(is_time, unit, 1), values, rtol=1e-4)
    failures = np.sum((data["cause"] != "censored") * data.get("count", 1))
    assert model.log_likelihood_ + failures * np.log(unit) == pytest.approx(log_likelihood, abs=1e-4)


def test_standard_errors_and_the_defective_fraction(shared):
    errors = fit(shared("data/ball_bearings"), "generalized-gamma").standard_errors_
    assert errors.iloc[-1] == pytest.approx(0.5486, abs=1e-4)
    errors = fit(shared("data/alloy_t7987"), Threshold("weibull")).standard_errors_
    np.testing.assert_allclose(errors.iloc[[0, 2]], [9.408, 1.952], atol=1e-3)
    assert 1 - fit(shared("data/ic_lfp"), Cure("weibull")).params_.iloc[-1] == pytest.approx(
        0.006744, abs=1e-6
    )


@pytest.fixture
def breast_cancer(shared):
    data = shared("data/cohorts/bc")
    X = pd.get_dummies(data["group"], dtype=float)[["Medium", "Poor"]]
    return lambda *args, **options: CopulaCompetingRiskFitter(*args, **options).fit(
        data["recyrs"], data["censrec"], X
    )


def effects(values, parameter):
    return [values[1, parameter, group] for group in ("Medium", "Poor")]


def test_generalized_gamma_regression_as_in_flexsurv(breast_cancer):
    model = breast_cancer("generalized-gamma")
    np.testing.assert_allclose(effects(model.params_, "scale"), [-0.649295, -1.282996], atol=2e-5)
    assert effects(model.standard_errors_, "scale")[0] == pytest.approx(0.1116, abs=1e-4)
    assert model.params_[1, "q", ""] == pytest.approx(-0.592821, abs=1e-4)
    assert model.log_likelihood_ == pytest.approx(-787.56834, abs=1e-5)
    by_group = breast_cancer("generalized-gamma", ancillary={(1, "sigma"): "Medium + Poor"})
    assert by_group.log_likelihood_ == pytest.approx(-786.21718, abs=1e-5)


def test_spline_as_in_flexsurv(breast_cancer):
    model = breast_cancer(Spline(1))
    np.testing.assert_allclose(effects(model.params_, "hazard"), [0.834498, 1.61209], atol=2e-5)
    assert effects(model.standard_errors_, "hazard")[0] == pytest.approx(0.17128, abs=1e-5)
    assert model.log_likelihood_ == pytest.approx(-792.86380, abs=1e-5)
    knots = model.from_parameters({}).marginals[1].knots
    np.testing.assert_allclose(np.log(knots), [-1.623231, 0.570902, 1.906392], atol=1e-6)


def test_spline_with_proportional_odds_and_with_effects_on_time(breast_cancer):
    odds = breast_cancer(Spline(1, link="odds"), formula="1", ancillary={(1, "level"): "Medium + Poor"})
    assert odds.log_likelihood_ == pytest.approx(-788.98190, abs=1e-5)
    assert breast_cancer(Spline(1), effects="time").log_likelihood_ == pytest.approx(-786.86783, abs=1e-5)


def test_gompertz_and_pieces_on_the_hazard(breast_cancer):
    model = breast_cancer("gompertz", effects="hazard")
    assert model.params_[1, "shape", ""] == pytest.approx(0.131443, abs=1e-6)
    np.testing.assert_allclose(effects(model.params_, "hazard"), [0.83722, 1.621786], atol=1e-5)
    assert model.log_likelihood_ == pytest.approx(-825.38583, abs=1e-5)
    model = breast_cancer(PiecewiseExponential([1, 2, 3]))
    np.testing.assert_allclose(effects(model.params_, "hazard"), [0.835304, 1.608657], atol=1e-5)
    assert model.log_likelihood_ == pytest.approx(-811.83535, abs=1e-5)


@pytest.mark.parametrize(("n_knots", "by_month"), [(2, True), (6, False)])
def test_the_spline_follows_the_early_deaths_of_mgus2(shared, n_knots, by_month):
    # Times are whole months, with 42 deaths at 1. Read as exact, they need six knots: two give 4.0% for 6.1%.
    data = shared("data/cohorts/mgus2")
    X, failed = data[["age", "sex", "hgb", "creat", "mspike"]], data["cause"] > 0
    X = X.fillna(X.mean(numeric_only=True))
    model = CopulaCompetingRiskFitter(Spline(n_knots))
    if by_month:
        model.fit(data["time"] - failed, data["cause"], X, upper=np.where(failed, data["time"], np.inf))
    else:
        model.fit(data["time"], data["cause"], X)
    predicted = model.predict_cumulative_incidence(X, times=[3.0])[:, 2].mean()
    assert predicted == pytest.approx(np.mean((data["time"] <= 3) & (data["cause"] == 2)), abs=0.015)
