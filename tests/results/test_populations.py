"""Averages over a cohort, contrasts, remaining lives, one-sided bounds and residuals."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, weibull_test
from numpy.testing import assert_allclose
from scipy import integrate, stats

import cr_estimators as cr

DATA = weibull_test(200).assign(z=np.random.default_rng(1).normal(size=200))
X = DATA[["x", "z"]]


@pytest.fixture(scope="module")
def model():
    return fit(DATA, copula="clayton", theta=2.0)


def delta_error(model, function):
    """Differentiate through from_parameters, which shares nothing with the estimands' gradients."""
    values, steps = model.params_, 1e-4 * np.diag(model.standard_errors_)
    slopes = [
        function(model.from_parameters(values + s)) - function(model.from_parameters(values - s))
        for s in steps
    ]
    gradient = np.array(slopes) / (2 * np.diag(steps))
    return np.sqrt(gradient @ model.variance_matrix_.to_numpy() @ gradient)


def test_a_standardised_risk_difference_and_ratio_have_the_delta_methods_bounds(model):
    def risks(model):
        return [model.predict_cumulative_incidence(X.assign(x=x), [40.0])[:, 1, 0].mean() for x in (1.0, 0.0)]

    for kind, working, back in (("difference", np.asarray, np.asarray), ("ratio", np.log, np.exp)):
        found = model.contrast("incidence", X.assign(x=1.0), X.assign(x=0.0), 40.0, "a", kind, average=True)
        centre, error = (
            np.subtract(*working(risks(model))),
            delta_error(model, lambda m, f=working: np.subtract(*f(risks(m)))),
        )
        assert_allclose(
            found[["estimate", "lower", "upper"]].iloc[0],
            back(centre + error * stats.norm.ppf([0.5, 0.025, 0.975])),
            rtol=1e-4,
        )


def test_an_average_life_is_on_the_mean_curve_and_has_its_error(model):
    found = model.estimate("life", X[:20], 0.3, average=True).iloc[0]
    assert model.predict_survival_function(X[:20], found["estimate"]).mean(axis=1).iloc[0] == pytest.approx(
        0.7
    )
    error = delta_error(model, lambda m: np.log(m.estimate("life", X[:20], 0.3, average=True)["estimate"][0]))
    assert np.log(found["upper"] / found["estimate"]) == pytest.approx(
        stats.norm.ppf(0.975) * error, rel=1e-4
    )


def test_remaining_life_and_its_mean_are_those_of_the_conditional_weibull():
    model = fit(DATA[["time"]].assign(cause=(DATA.cause != "censored") * 1))
    law, ages = (
        stats.weibull_min(model.params_.iloc[1], scale=model.params_.iloc[0]),
        np.array([0.0, 30.0, 80.0]),
    )
    b10 = model.estimate("life", at=0.1, conditional_after=ages)
    assert_allclose(b10["estimate"], law.isf(0.9 * law.sf(ages)) - ages)
    assert (b10["lower"] < b10["estimate"]).all() and b10["conditional_after"].tolist() == ages.tolist()
    means = [integrate.quad(law.sf, age, np.inf)[0] / law.sf(age) for age in ages]
    assert_allclose(model.predict_expectation(conditional_after=ages), means, rtol=1e-6)
    assert_allclose(
        model.estimate("mean", conditional_after=ages, method="profile")["estimate"], means, rtol=1e-6
    )


def test_the_incidence_of_a_working_unit_is_the_later_share(model):
    before, after = model.predict_cumulative_incidence(X[:3], [20.0, 50.0]).transpose(2, 0, 1)
    found = model.predict_cumulative_incidence(X[:3], [30.0], conditional_after=20.0)[:, 1:, 0]
    assert_allclose(found, (after - before)[:, 1:] / before[:, :1], rtol=1e-6)


def test_a_one_sided_bound_is_one_end_of_the_interval_at_twice_its_alpha(model):
    for source in (model, model.bootstrap(100, random_state=0)):
        both = source.estimate("survival", X[:2], 30.0, alpha=0.2)
        lower, upper = (
            source.estimate("survival", X[:2], 30.0, alpha=0.1, side=s) for s in ("lower", "upper")
        )
        assert_allclose([lower["lower"], upper["upper"]], [both["lower"], both["upper"]])
        assert (lower["upper"] == 1).all() and (upper["lower"] == 0).all()
        assert_allclose(
            source.confidence_intervals(alpha=0.1, side="lower")["lower"],
            source.confidence_intervals(alpha=0.2)["lower"],
        )


def test_residuals_of_independent_exponential_causes_have_their_closed_form():
    model = fit(DATA[["time", "cause"]], "exponential")
    failed = pd.get_dummies(DATA.cause)[["a", "b"]].to_numpy(float)
    hazards = np.outer(DATA.time, failed.sum(axis=0) / DATA.time.sum())
    assert_allclose(model.residuals("cox-snell"), hazards, rtol=1e-6)
    assert_allclose(model.residuals(), failed - hazards, atol=1e-6)
    deviance = np.sign(failed - hazards) * np.sqrt(-2 * (failed - hazards + failed * np.log(hazards)))
    assert_allclose(model.residuals("deviance"), deviance, atol=1e-5)
    assert_allclose(model.residuals("score"), (hazards - failed) / model.params_.to_numpy(), atol=1e-8)


def test_a_causes_risk_score_is_its_incidence_at_the_end(model):
    assert_allclose(model.predict(X[:5], "b"), model.predict_cumulative_incidence(X[:5], [90.0])[:, 2, 0])


def test_sensitivity_of_a_parameter_and_of_a_contrast_is_that_of_each_refit(model):
    key, taus = ("a", "scale", "x"), [0.0, 0.5]
    assert_allclose(
        model.sensitivity(key, taus=taus)["estimate"], [fit(DATA).params_[key], model.params_[key]], rtol=1e-5
    )
    found = model.sensitivity("survival", X[1:2], 30.0, "a", taus, reference=X[:1])
    assert found["lower"][1] == pytest.approx(
        model.contrast("survival", X[1:2], X[:1], 30.0, "a")["lower"][0], rel=1e-4
    )


def test_lifelines_keywords_name_the_fit_and_set_its_times(tmp_path):
    from lifelines.utils import concordance_index

    model = cr.CopulaCompetingRiskFitter().fit(
        DATA.time, event_observed=DATA.cause, label="old", timeline=[5, 9]
    )
    model.save(tmp_path / "model.json")
    for each in (model, cr.load(tmp_path / "model.json")):
        assert each.survival_function_["old"].index.tolist() == each.predict_hazard().index.tolist() == [5, 9]
    model.fit(df=DATA, duration_col="time", event_col="cause")
    assert model.timeline.size > 2
    assert model.concordance_index_ == pytest.approx(
        concordance_index(DATA.time, -model.predict(X), DATA.cause != "censored")
    )
    with pytest.raises(ValueError, match="only one"):
        model.fit(DATA.time, DATA.cause, event_observed=DATA.cause)
