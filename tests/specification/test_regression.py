"""Effects on the hazard, varying and shared shapes, and robust errors."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import DataWarning, IdentifiabilityWarning


def one_cause(n=200):
    data = weibull_test(n, theta=0)
    return data.assign(cause=(data.cause != "censored") * 1)


@given(st.floats(-3000, 3000), st.sampled_from([1e-6, 1.0, 1e7]))
def test_weibull_on_the_hazard_is_weibull_on_time_wherever_the_covariate_lies(origin, unit):
    data = weibull_test().assign(x=lambda d: 30 * d.x + origin, time=lambda d: d.time * unit)
    on_time, on_hazard = (fit(data, "weibull", "clayton", tau=0.3, effects=e) for e in ("time", "hazard"))
    time, hazard = on_time.params_, on_hazard.params_
    assert on_hazard.log_likelihood_ == pytest.approx(on_time.log_likelihood_, abs=1e-6)
    assert hazard["a", "hazard", "x"] == pytest.approx(
        -time["a", "scale", "x"] * time["a", "shape", ""], rel=1e-5
    )
    assert np.log(hazard["a", "scale", ""]) == pytest.approx(
        time["a", "scale", "Intercept"], rel=1e-5, abs=1e-4
    )
    log_error = on_hazard.standard_errors_["a", "scale", ""] / hazard["a", "scale", ""]
    assert log_error == pytest.approx(on_time.standard_errors_["a", "scale", "Intercept"], rel=1e-4)
    pd.testing.assert_frame_equal(
        *(m.estimate("life", [origin], 0.1) for m in (on_time, on_hazard)), rtol=1e-4
    )


def test_the_profile_of_a_scale_does_not_depend_on_where_the_effects_act():
    data = weibull_test().assign(x=lambda d: d.x + 5)
    time, hazard = (fit(data, effects=e).confidence_intervals("profile") for e in ("time", "hazard"))
    np.testing.assert_allclose(
        np.log(hazard.loc["a", "scale", ""]), time.loc["a", "scale", "Intercept"], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("margin", "baseline"),
    [
        ("lognormal", lambda s, p: stats.lognorm(p, scale=s)),
        ("loglogistic", lambda s, p: stats.fisk(p, scale=s)),
    ],
)
def test_hazard_ratios_multiply_any_baseline(margin, baseline):
    data = one_cause()

    def minus_log_likelihood(values):
        law, effect = baseline(*np.exp(values[:2])), values[2] * data.x
        log_survival = law.logsf(data.time)
        return -(
            data.cause * (law.logpdf(data.time) - log_survival + effect) + log_survival * np.exp(effect)
        ).sum()

    best, model = (
        optimize.minimize(minus_log_likelihood, [4.0, 0.0, 0.0]),
        fit(data, margin, effects="hazard"),
    )
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    assert model.ratios_["ratio"].tolist() == pytest.approx([np.exp(best.x[2])], rel=1e-4)
    hazards = model.predict_hazard([0, 1], [10, 60])
    np.testing.assert_allclose(hazards[1] / hazards[0], model.ratios_["ratio"].iloc[0])


def test_ratios_and_a_shapes_regression_are_lifelines():
    data = one_cause()
    model, peer = (
        fit(data, ancillary=True),
        lifelines.WeibullAFTFitter().fit(data, "time", "cause", ancillary=True),
    )
    theirs = peer.summary.loc[[(p, t) for p in ("lambda_", "rho_") for t in ("Intercept", "x")]]
    np.testing.assert_allclose(model.summary[["coef", "se(coef)"]], theirs[["coef", "se(coef)"]], rtol=2e-3)
    columns = ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]
    with pytest.warns(IdentifiabilityWarning, match="also move a shape"):
        np.testing.assert_allclose(model.ratios_, theirs.loc[[("lambda_", "x")], columns], 2e-3, 1e-12)


def test_a_shape_for_each_level_equals_separate_fits():
    data = one_cause()
    free, common = (fit(data, acceleration="levels", ancillary=each) for each in (True, None))
    alone = [fit(part.drop(columns="x")) for _, part in data.groupby("x")]
    np.testing.assert_allclose(
        free.params_[1, "shape"], [m.params_[1, "shape", ""] for m in alone], rtol=1e-5
    )
    test = cr.likelihood_ratio_test(common, free)
    statistic = 2 * (sum(m.log_likelihood_ for m in alone) - common.log_likelihood_)
    assert (test["statistic"], test["df"]) == pytest.approx((statistic, 2))


def test_shared_parameters_equal_a_fit_to_stacked_rows():
    data = weibull_test(200, theta=0)
    stacked = pd.concat([data.assign(cause=data.cause == c, mode=c) for c in "ab"], ignore_index=True)
    model, peer = fit(data, shared=["shape", ("scale", "x")]), fit(stacked)
    assert pytest.approx(peer.AIC_) == model.AIC_
    for key in (("shape", ""), ("scale", "x")):
        np.testing.assert_allclose(
            model.summary.loc[("common", *key)], peer.summary.loc[(1, *key)], rtol=1e-4
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "odds"}, "effects: 'odds'"),
        ({"effects": {"c": "hazard"}}, "effects: 'c' is not one of the causes"),
        ({"effects": "hazard", "estimation": "two-stage"}, "two-stage"),
        ({"marginals": "exponential", "ancillary": "x"}, "margin with a shape"),
        ({"ancillary": {("a", "scale"): "x"}}, "cannot have a formula"),
        ({"ancillary": {"c": "x"}}, "not one of the causes"),
        ({"shared": ["sigma"]}, "'sigma' is not among the parameters"),
        ({"shared": 3}, "shared: give a list"),
        ({"robust": "yes"}, "robust: give True or False"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fit(weibull_test(), **options)


def test_the_sandwich_is_its_formula():
    data, rng = one_cause(90), np.random.default_rng(0)
    weights, cluster = rng.uniform(0.5, 3, 90), np.arange(90) // 3
    model = Fitter("exponential").fit(data.time, data.cause, data[["x"]], weights=weights, cluster=cluster)
    design = np.column_stack([np.ones(90), data.x])
    expected = data.time.to_numpy() * np.exp(-design @ model.params_.to_numpy())
    scores = (
        pd.DataFrame(design * (weights * (expected - data.cause.to_numpy()))[:, None]).groupby(cluster).sum()
    )
    bread = np.linalg.inv(design.T * (weights * expected) @ design)
    np.testing.assert_allclose(model.variance_matrix_, bread @ (scores.T @ scores) @ bread, rtol=1e-6)


def test_copies_of_a_cluster_add_nothing_to_robust_errors_or_to_the_bootstrap():
    data = weibull_test(100)
    single, tripled = fit(data, robust=True), pd.concat([data] * 3).rename_axis("unit").reset_index()
    model = Fitter().fit(tripled, duration_col="time", event_col="cause", cluster_col="unit")
    pd.testing.assert_frame_equal(
        model.estimate("life", [0], 0.1), single.estimate("life", [0], 0.1), rtol=1e-5
    )
    for method in ("t", "percentile"):
        tables = [m.bootstrap(60, random_state=0).confidence_intervals(method) for m in (model, single)]
        pd.testing.assert_frame_equal(*tables, rtol=1e-3)


def test_withdrawn_units_are_independent_under_robust_errors():
    data = weibull_test(60).assign(removals=np.resize([0, 3], 60))
    others = data.loc[data.index.repeat(data.removals)].assign(cause="censored")
    units = pd.concat([data, others], ignore_index=True).drop(columns="removals")
    pd.testing.assert_frame_equal(fit(data, robust=True).summary, fit(units, robust=True).summary, rtol=1e-5)


def test_methods_that_need_a_true_likelihood_say_so():
    data = weibull_test(60).assign(count=np.resize([0.5, 1.7], 60))
    with pytest.warns(DataWarning, match="robust=True"):
        fit(data)
    model = fit(data, robust=True)
    calls = [
        lambda: model.confidence_intervals("profile"),
        lambda: model.estimate("life", [0], 0.1, method="profile"),
        lambda: model.sample_posterior(n_draws=40, random_state=0),
        lambda: cr.likelihood_ratio_test(fit(data, "exponential", robust=True), model),
        lambda: cr.compare([model], data, "time", "cause", weights_col="count"),
    ]
    for call in calls:
        with our_warnings_allowed(), pytest.warns(IdentifiabilityWarning, match="robust fit does not"):
            call()
    with pytest.warns(IdentifiabilityWarning, match="from 4 clusters"):
        Fitter().fit(data.time, data.cause, cluster=np.arange(60) % 4)


def test_a_hazard_baseline_far_from_the_data_is_named_and_centring_frees_the_fit_of_the_origin():
    data = weibull_test(theta=0)
    far = data.assign(x=data.x + 3)
    with pytest.warns(cr.exceptions.IdentifiabilityWarning, match=r"formula='center\(x\)'"):
        fit(far, "loglogistic", effects="hazard")
    first, second = (fit(each, "loglogistic", effects="hazard", formula="center(x)") for each in (data, far))
    assert first.log_likelihood_ == pytest.approx(second.log_likelihood_)
    assert fit(far, effects="hazard").log_likelihood_ == pytest.approx(fit(data).log_likelihood_)
