"""Answers where two features meet, and requests that the data or the machine cannot meet."""

import warnings

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed, renamed, weibull_test

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import plotting
from cr_estimators.exceptions import ConvergenceWarning, DataWarning, IdentifiabilityWarning

SHAPES = {(1, "scale"): 1.0, (1, "shape"): 1.0, (2, "scale"): 0.6, (2, "shape"): 4.0}


def test_cross_validation_splits_the_units_of_a_row():
    data = Fitter().from_parameters(SHAPES).simulate(cr.TypeII(400, 150), random_state=0)
    candidates = {name: Fitter(name) for name in ("exponential", "weibull")}
    units = cr.expand_units(data[[]], cr.make_target(data.duration, data.event, removals=data.removals))[1]
    with our_warnings_allowed():
        packed = cr.compare(candidates, data.duration, data.event, removals=data.removals, criterion="brier")
        single = cr.compare(candidates, units["duration"], units["event"], criterion="brier")
    assert packed.index[0] == "weibull"
    np.testing.assert_allclose(packed["brier"], single["brier"], rtol=1e-6)


def test_failures_tied_at_the_first_recordable_time_do_not_decide_the_acceleration():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], 1500)
    times = rng.weibull(1.0, 3000) * np.where(group, 2.0, 1.0)
    times = np.where(rng.random(3000) < np.where(group, 0.06, 0.03), 1e-3, times + 1e-3)
    with our_warnings_allowed():
        model = cr.NonparametricCopulaReliability(acceleration="levels").fit(times, X=group)
    own = [(times[group == g] > 1).mean() for g in (0, 1)]
    np.testing.assert_allclose(model.predict_survival_function([0, 1], 1).iloc[0], own, atol=0.04)


def test_a_pooled_curve_that_contradicts_a_level_warns():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], 200)
    with pytest.warns(IdentifiabilityWarning, match="pooled curve of cause 1 contradicts"):
        cr.NonparametricCopulaReliability(acceleration="levels").fit(
            rng.weibull(np.where(group, 4, 1)), X=group
        )


def test_follic_by_chemotherapy_is_near_each_groups_own_or_says_that_it_is_not(shared):
    data = shared("data/cohorts/follic")
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        model = cr.NonparametricCopulaReliability(acceleration="levels").fit(
            data.time, data.cause, data[["ch"]]
        )
    incidence = model.predict_cumulative_incidence({"ch": ["N", "Y"]}, 5)[:, 1, 0]
    assert incidence[0] > incidence[1]
    np.testing.assert_allclose(incidence, [0.392, 0.325], atol=0.06 if given else 0.03)


def test_a_quantile_of_a_step_function_is_one_of_its_times():
    times = np.random.default_rng(0).weibull(2, 50) * 1234.5
    model, fractions = cr.CopulaGraphicFitter(tau=0).fit(times), np.linspace(0.1, 0.8, 15)
    assert set(model.estimate("life", at=fractions).iloc[:, 1:].to_numpy().ravel()) <= {*times, np.inf}
    assert {model.predict_percentile(p=p)[0] for p in fractions} <= set(times)


@pytest.mark.parametrize("fitter", [cr.CopulaGraphicFitter(tau=0), cr.NonparametricCopulaReliability()])
def test_nonparametric_hazards(fitter):
    times = np.random.default_rng(0).exponential(2.0, 4000)
    model = fitter.fit(times)
    table = model.estimate("cumulative_hazard", at=1.0)
    assert table.estimate[0] == pytest.approx(-np.log((times > 1).mean()))
    assert table.lower[0] < 0.5 < table.upper[0]
    hazard = model.estimate("hazard", at=1.0).iloc[0]
    assert hazard.estimate == pytest.approx(0.5, rel=0.1) and 0.4 < hazard.lower < 0.5 < hazard.upper < 0.6
    assert model.plot_cumulative_hazard(ax=plt.figure().gca()).get_lines()
    plt.close("all")


def test_a_weighted_row_is_no_stratum():
    rng = np.random.default_rng(0)
    data = weibull_test(80).assign(x=rng.normal(size=80), count=rng.integers(3, 9, 80))
    model = fit(data)
    widths = [
        t.upper - t.lower
        for t in (model.bootstrap(300, random_state=0).confidence_intervals(), model.confidence_intervals())
    ]
    np.testing.assert_allclose(*widths, rtol=0.35)


def bent():
    data = weibull_test(300, theta=0, limit=1e9).assign(cause=1)
    return data.assign(time=data.time * np.where(data.x == 0.5, 3.0, 1.0))


def test_a_two_stage_fit_is_ranked_by_the_line_that_predicts():
    with pytest.warns(IdentifiabilityWarning, match="do not lie on the line"):
        fit(bent(), estimation="two-stage")
    candidates = {
        "line": Fitter(estimation="two-stage"),
        "joint": Fitter(),
        "levels": Fitter(acceleration="levels"),
    }
    with our_warnings_allowed():
        table = cr.compare(candidates, bent(), duration_col="time", event_col="cause")
    assert list(table.index) == ["levels", "joint", "line"]
    assert table.n_parameters.tolist() == [4, 3, 3]


def test_a_two_stage_model_takes_a_new_slope():
    model = fit(weibull_test(), estimation="two-stage")
    changed = model.from_parameters({("a", "scale", "x"): -3.0})
    assert changed.params_["a", "scale", "x"] == pytest.approx(-3.0)
    first, last = changed.predict_median([0, 1], cause="a")
    assert (first, last / first) == pytest.approx((model.predict_median([0], cause="a")[0], np.exp(-3)))


@pytest.mark.parametrize(
    ("plan", "reason"),
    [
        (cr.TypeI(100, 4.8), "runs until 4.8, but they stop at 0.5"),
        (cr.TypeI(100, 0.2), "ends by 0.2"),
        (cr.TypeII(100, 90), "runs until failure 90"),
        (cr.TypeII(100, 20), "ends at failure 20"),
    ],
)
def test_a_plan_that_cannot_have_given_the_data_warns(plan, reason):
    model = fit(renamed(Fitter().from_parameters(SHAPES).simulate(cr.TypeI(100, 0.5), random_state=0)))
    with pytest.warns(DataWarning, match=reason), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.bootstrap(5, plan, 0)


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_never_contradicts_its_own_data(seed):
    removals = [3, 0] * 10
    plans = [
        cr.TypeI(50, 0.5),
        cr.TypeII(50, 20),
        cr.ProgressiveTypeII(removals),
        cr.AdaptiveProgressive(removals, 0.3),
    ]
    plans += [cr.ProgressiveHybrid(removals, time, kind) for time in (0.3, 0.7) for kind in ("I", "II")]
    for plan in plans:
        data = Fitter().from_parameters(SHAPES).simulate(plan, random_state=seed)
        failures, units = data.weights * (data.event != 0), data.weights * (1 + data.removals)
        assert plan.contradiction(*(c.to_numpy() for c in (data.duration, failures, units))) is None


def test_columns_by_position_follow_the_keys():
    values = {(1, "scale", "Intercept"): 1.0, (1, "scale", "volts"): -0.1, (1, "scale", "temp"): -0.02}
    model = Fitter("exponential", formula="temp + volts").from_parameters(values)
    assert list(model.feature_names_in_) == ["volts", "temp"]
    assert model.predict_expectation([[3.0, 20.0]])[0] == pytest.approx(np.exp(1 - 0.3 - 0.4))
    with pytest.raises(ValueError, match="from data"):
        Fitter("exponential", formula="center(x)").from_parameters(
            {(1, "scale", "Intercept"): 1, (1, "scale", "center(x)"): 1}
        )


def test_a_factor_that_depends_on_a_covariate_has_no_single_value(solar):
    data = solar.assign(z=np.resize([0.0, 1.0], len(solar)))
    model = cr.StepStressFitter("exponential", 5, [1, 2], formula="stress * z").fit(data, "time", "cause")
    with pytest.raises(ValueError, match=r"depend on \['z'\]"):
        _ = model.acceleration_factor_
    assert not hasattr(model, "acceleration_factor_")


def test_a_series_in_another_order_than_x_is_refused():
    data = weibull_test()
    model, X, y = fit(data), data[["x"]], cr.make_target(data.time, data.cause)
    calls = [
        lambda: model.predict_survival_function(X, [5], conditional_after=data.time[::-1]),
        lambda: model.predict_median(X, conditional_after=data.time[::-1]),
        lambda: model.score(X, y, sample_weight=data.time[::-1]),
        lambda: model.score(X, pd.DataFrame(y)[::-1]),
        lambda: cr.metrics.integrated_brier_scorer()(model, X, pd.DataFrame(y)[::-1]),
        lambda: model.estimate("acceleration_factor", X, at=X[::-1]),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="index differs"):
            call()


def test_later_edits_to_the_arguments_change_no_answer():
    data, laws, use = weibull_test().assign(x=lambda d: d.x + 1), {"x": "power"}, {"x": [0.8]}
    with our_warnings_allowed():
        free = cr.NonparametricCopulaReliability(acceleration=laws, use_stress=use).fit(data, "time", "cause")
    model = fit(data, acceleration=laws)
    before = free.predict_median()[0], model.predict_median([3])[0]
    laws["x"], use["x"][0] = "linear", 2.0
    model.set_params(marginals="lognormal", acceleration="linear")
    assert (
        free.predict_median()[0],
        model.from_parameters(model.params_).predict_median([3])[0],
    ) == pytest.approx(before)


def test_likelihoods_of_other_data_and_parameters_of_other_laws_are_not_compared():
    data = weibull_test().assign(x=lambda d: d.x + 1)
    with pytest.raises(ValueError, match="their entry differ"):
        cr.likelihood_ratio_test(
            fit(data, "exponential"), fit(data.assign(entry=np.minimum(data.time / 2, 5)))
        )
    truth = fit(data, "weibull", "clayton", tau=0.3, acceleration="power")
    with our_warnings_allowed(), pytest.warns(ConvergenceWarning, match="truth has no"):
        study = cr.monte_carlo(
            truth, cr.TypeII(60, 50), Fitter("weibull", "gumbel"), 3, X=[1, 2], random_state=0
        )
    assert study["truth"].dropna().index.get_level_values("parameter").tolist() == ["shape", "shape"]


def test_a_posterior_mean_that_has_not_settled_warns():
    times = np.random.default_rng(1).weibull(0.8, 60)
    end = np.sort(times)[7]
    posterior = Fitter().fit(np.minimum(times, end), times <= end).sample_posterior(random_state=0)
    with pytest.warns(ConvergenceWarning, match="has not settled"):
        posterior.estimate("mean")
    assert posterior.estimate("mean", loss="absolute").estimate[0] > end
    assert posterior.estimate("survival", at=end).estimate[0] == pytest.approx(52 / 60, abs=0.02)


def test_threads_leave_the_warning_filters_alone():
    truth, filters = Fitter().from_parameters(SHAPES), list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        threaded = cr.monte_carlo(truth, cr.TypeII(40, 30), n_runs=40, random_state=0, n_jobs=4)
    assert warnings.filters == filters
    pd.testing.assert_frame_equal(
        threaded, cr.monte_carlo(truth, cr.TypeII(40, 30), n_runs=40, random_state=0)
    )


def test_a_model_made_from_parameters_can_be_inspected():
    model = Fitter("exponential").from_parameters({(1, "scale", "Intercept"): 1.0, (1, "scale", "x"): 2.0})
    assert "CopulaCompetingRiskFitter" in model._repr_html_()
    assert {name for name in dir(model) if hasattr(model, name)} >= {"params_", "causes_"}
    assert not hasattr(model, "timeline")


def test_names_stay_text_in_plots():
    data = weibull_test().rename(columns={"x": "_cost$^$"}).replace({"a": "_a", "b": "$b_$"})
    model, figure = fit(data), plt.figure()
    axes = figure.subplots(2, 3).ravel()
    model.plot_survival_function([0, 1], cause="_a", ax=axes[0])
    model.plot_cumulative_incidence([0], ax=axes[1])
    plotting.plot_probability(model, ax=axes[2])
    plotting.plot_life_stress(model, ax=axes[3])
    plotting.plot_sensitivity(model.sensitivity("life", [0, 1], 0.1, taus=[0, 0.2]), ax=axes[4])
    plotting.plot_overlay({"_one": model}, [0], ax=axes[5])
    figure.canvas.draw()  # mathematics that is malformed would raise here
    assert [len(ax.get_legend().get_texts()) for ax in axes[[0, 4, 5]]] == [2, 2, 1]
    plt.close(figure)


def test_the_summary_says_what_an_estimated_tau_rests_on_and_what_was_read_as_censored(capsys):
    with our_warnings_allowed():
        fit(weibull_test().replace("censored", "suspended"), "weibull", "clayton").print_summary()
    printed = capsys.readouterr().out
    assert "rests on the margins' form" in printed and "read as censored = 'suspended'" in printed


def test_requests_beyond_the_limits_are_refused_at_once():
    model, X = fit(weibull_test()), np.zeros((10_000, 1))
    free = cr.CopulaGraphicFitter(tau=0).fit([1, 2, 3])
    calls = [
        lambda: model.bootstrap(10**9),
        lambda: free.bootstrap(10**9),
        lambda: model.sample_posterior(n_draws=10**9),
        lambda: cr.monte_carlo(model, cr.TypeII(9, 9), n_runs=10**9, X=[0]),
        lambda: model.simulate(cr.TypeI(10**10, 5), [0]),
        lambda: model.predict_survival_function(X, np.arange(10**6)),
        lambda: model.predict_cumulative_incidence(X, np.arange(10**6)),
        lambda: model.estimate("survival", X, np.arange(10**6)),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="more than the limit"):
            call()
