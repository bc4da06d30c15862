import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import reference
from helpers import fit, weibull_test
from lifelines import WeibullFitter
from scipy import integrate, special

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.exceptions import IdentifiabilityWarning

QUESTIONS = [
    ("survival", 40),
    ("hazard", 40),
    ("cumulative_hazard", 40),
    ("incidence", 40),
    ("restricted_mean", 40),
    ("life", 0.1),
    ("mean", None),
    ("acceleration_factor", [0.0]),
]


@pytest.fixture(scope="module")
def model():
    return fit(weibull_test(), "weibull", "clayton", theta=2)


def known(family, *values, **options):
    names = ["scale", "sigma" if family == "lognormal" else "shape"]
    parameters = {(k, name): v for k, pair in enumerate(values, 1) for name, v in zip(names, pair)}
    return CopulaCompetingRiskFitter(family, **options).from_parameters(parameters)


@pytest.mark.parametrize(("copula", "theta"), [("clayton", 2), ("gumbel", 50), ("frank", -8), ("joe", 3)])
def test_incidence_and_hazard_match_mpmath(copula, theta):
    values = (3.0, 0.4), (2.0, 6.0)
    model = known("weibull", *values, copula=copula, theta=theta)
    system = reference.System([reference.margin("weibull", *pair) for pair in values], copula, theta)
    with mp.workdps(20):
        expected = mp.quad(
            lambda t: system.density(t, 1), [0.01, 1, 1.7, 1.9, 1.93, 1.96, 2, 2.2], maxdegree=4
        )
        hazard = (system.density(1.5, 0) + system.density(1.5, 1)) / system.alive(1.5)
    assert model.predict_cumulative_incidence(times=2.2)[0, 2, 0] == pytest.approx(float(expected), abs=1e-8)
    assert model.predict_hazard(times=1.5).iloc[0, 0] == pytest.approx(float(hazard))


def test_a_tiny_incidence_keeps_its_relative_accuracy():
    incidence = known("weibull", (1.0, 1.0), (1.0, 3.0)).predict_cumulative_incidence(times=1e-9)[0, 1:, 0]
    np.testing.assert_allclose(incidence, [1e-9, 1e-27], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "values", "expected"),
    [
        ("weibull", (3.0, 0.3), 3 * special.gamma(1 + 1 / 0.3)),
        ("weibull", (3e9, 40.0), 3e9 * special.gamma(1.025)),
        ("lognormal", (2.0, 3.0), 2 * np.exp(4.5)),
        ("loglogistic", (2.0, 1.05), 2 * (np.pi / 1.05) / np.sin(np.pi / 1.05)),
        ("lomax", (2.0, 1.01), 200.0),
        ("lomax", (2.0, 0.9), np.inf),
        ("gie", (2.0, 1.0), np.inf),
    ],
)
def test_means_in_closed_form(family, values, expected):
    assert known(family, values).predict_expectation().iloc[0] == pytest.approx(expected, rel=1e-7)


def test_an_infinite_mean_is_explained():
    with pytest.warns(IdentifiabilityWarning, match="restricted_mean"):
        known("lomax", (2.0, 0.9)).estimate("mean")


def test_the_hazard_at_time_zero_is_its_limit():
    assert [
        known("weibull", (2.0, k)).predict_hazard(times=0).iloc[0, 0] for k in (0.99, 1, 1.01)
    ] == pytest.approx([np.inf, 0.5, 0])


def test_shapes_labels_and_identities(model):
    X, times = pd.DataFrame({"x": [0.2, 0.9]}, index=["cool", "hot"]), [50.0, 0.0, 10.0]
    survival = model.predict_survival_function(X, times)
    assert survival.index.tolist() == times and survival.columns.tolist() == ["cool", "hot"]
    np.testing.assert_allclose(np.exp(-model.predict_cumulative_hazard(X, times)), survival)
    assert model.predict_cumulative_incidence(X, times).shape == (2, 3, 3)
    later = model.predict_survival_function(X, [40.0], conditional_after=10)
    np.testing.assert_allclose(later.iloc[0], survival.loc[50.0] / survival.loc[10.0])
    for age in (None, [5.0, 20.0]):
        life = model.predict_percentile(X, p=0.9, conditional_after=age)
        np.testing.assert_allclose(
            np.diag(model.predict_survival_function(X, life, conditional_after=age)), 0.9
        )
    area = integrate.quad(lambda t: model.predict_survival_function([0.2], t).iloc[0, 0], 0, 600)[0]
    assert model.predict_expectation(X)["cool"] == pytest.approx(area)
    assert model.estimate("restricted_mean", [0.2], 600).estimate[0] == pytest.approx(area)
    assert model.predict(X)[1] > model.predict(X)[0]
    assert not hasattr(model, "survival_function_")


def test_designing_out_a_cause_leaves_the_others_joined():
    values = (3.0, 1.0), (2.0, 2.0), (4.0, 3.0)
    three, two = (known("weibull", *chosen, copula="gumbel", theta=2) for chosen in (values, values[::2]))
    np.testing.assert_allclose(
        three.predict_survival_function(times=[1, 3], cause=[3, 1]),
        two.predict_survival_function(times=[1, 3]),
    )
    assert three.predict_survival_function(times=1, cause=2).iloc[0, 0] == pytest.approx(np.exp(-0.25))


def test_attributes_without_covariates_are_lifelines(electrodes):
    failed = electrodes.cause != "censored"
    model = CopulaCompetingRiskFitter().fit(electrodes.time, failed)
    peer = WeibullFitter().fit(electrodes.time, failed, timeline=model.timeline)
    for name in ("survival_function_", "hazard_", "cumulative_hazard_", "median_survival_time_"):
        np.testing.assert_allclose(getattr(model, name), getattr(peer, name), rtol=1e-4)
    np.testing.assert_allclose(model.cumulative_incidence_[1], peer.cumulative_density_.iloc[:, 0], rtol=1e-4)
    pd.testing.assert_frame_equal(model.event_table, peer.event_table, check_dtype=False)


@pytest.mark.parametrize(("quantity", "at"), QUESTIONS)
@pytest.mark.parametrize("cause", [None, "a"])
def test_bounds_are_the_delta_method_on_a_scale_that_keeps_them_in_range(model, quantity, at, cause):
    scale = {
        "survival": lambda s: -np.log(-np.log(s)),
        "incidence": special.logit,
        "restricted_mean": lambda m: special.logit(m / 40),
    }.get(quantity, np.log)

    def value(parameters):
        return scale(model.from_parameters(parameters).estimate(quantity, [0.7], at, cause).estimate[0])

    gradient = (
        np.array([value(model.params_ + h) - value(model.params_ - h) for h in 1e-5 * np.eye(6)]) / 2e-5
    )
    half = 1.959964 * np.sqrt(gradient @ model.variance_matrix_ @ gradient)
    expected = value(model.params_) + np.array([0, -half, half])
    np.testing.assert_allclose(
        scale(model.estimate(quantity, [0.7], at, cause).iloc[0, -3:]), expected, rtol=1e-5
    )


def test_a_causes_acceleration_factor_is_the_ratio_of_its_scales(model):
    table = model.estimate("acceleration_factor", [0.0, 0.5, 1.0], cause="b")
    np.testing.assert_allclose(table.estimate, np.exp(-model.params_["b", "scale", "x"] * table.x))


@pytest.mark.parametrize(
    ("quantity", "value"),
    [("survival", 1), ("incidence", 0), ("cumulative_hazard", 0), ("restricted_mean", 0)],
)
@pytest.mark.parametrize("method", ["wald", "profile"])
def test_time_zero_is_certain(model, quantity, value, method):
    assert model.estimate(quantity, [0.5], 0, method=method).iloc[0, -3:].tolist() == [value] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict_median(), "X: the model depends on"),
        (lambda m: known("weibull", (1, 1)).predict_survival_function([1, 2]), "no covariates.*times="),
        (lambda m: m.predict_survival_function([0], [-1]), "times: 1 value is negative"),
        (lambda m: m.predict_median([0], cause="c"), r"'c' is not one of the causes \['a', 'b'\]"),
        (lambda m: m.predict_percentile([0], p=90), "p: 1 value is not between"),
        (lambda m: m.estimate("life", [0], 10), "B10 life is at=0.1"),
        (lambda m: m.estimate("survival", [0]), "needs the times"),
        (lambda m: m.estimate("durability", [0], 1), "quantity: 'durability' is not one of"),
        (lambda m: m.from_parameters({}).bootstrap(), "has no data"),
        (
            lambda m: CopulaCompetingRiskFitter().from_parameters({(1, "scale"): 2}),
            "no value is given for.*shape",
        ),
        (lambda m: m.from_parameters({("a", "shape"): -1}), "must lie between"),
        (lambda m: known("weibull", (1, 1), (1, 1), copula="clayton"), "dependence is missing"),
    ],
)
def test_bad_questions(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)
