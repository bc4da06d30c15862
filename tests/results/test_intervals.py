"""Profile and bootstrap intervals, and simulation studies."""

import tracemalloc
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from designs import DESIGNS
from helpers import fit, our_warnings_allowed, renamed, weibull_test
from scipy import optimize, stats

from cr_estimators import (
    CopulaCompetingRiskFitter,
    CopulaGraphicFitter,
    ProgressiveTypeII,
    TypeI,
    TypeII,
    monte_carlo,
)
from cr_estimators.exceptions import BoundaryWarning, ConvergenceWarning, IdentifiabilityWarning
from cr_estimators.inference.simulated_tests.resampling import refit
from cr_estimators.model.solver.global_search import search
from cr_estimators.results import experiments

DROP = stats.chi2.ppf(0.95, 1) / 2
EXPONENTIAL = CopulaCompetingRiskFitter("exponential").from_parameters({(1, "scale"): 10.0})


@pytest.fixture(scope="module")
def model():
    return fit(weibull_test(), "weibull", "clayton", theta=2)


def test_profile_ends_are_where_a_fixed_fit_loses_the_chi_square_quantile(model):
    for key, ends in model.confidence_intervals("profile").iterrows():
        for end in ends:
            held = fit(weibull_test(), "weibull", "clayton", theta=2, fixed={key: end})
            assert model.log_likelihood_ - held.log_likelihood_ == pytest.approx(DROP, abs=1e-3)


@pytest.mark.parametrize(
    ("quantity", "at"), [("life", 0.1), ("survival", 200), ("incidence", 250), ("mean", None)]
)
def test_profile_of_a_quantity_matches_a_constrained_search(electrodes, quantity, at):
    model = fit(electrodes, "weibull", "gumbel", tau=0.3)
    cause = "D" if quantity == "incidence" else None

    def at_point(logs):
        return model.from_parameters(dict(zip(model.params_.index, np.exp(logs))))

    def room(logs):
        return 58 * at_point(logs).score(electrodes.time, electrodes.cause) - model.log_likelihood_ + DROP

    ends = model.estimate(quantity, at=at, cause=cause, method="profile").iloc[0]
    for sign, end in ((1, ends.lower), (-1, ends.upper)):
        found = optimize.minimize(
            lambda logs, sign=sign: (
                sign * np.log(at_point(logs).estimate(quantity, at=at, cause=cause).estimate[0])
            ),
            np.log(model.params_),
            method="SLSQP",
            bounds=np.log(model.confidence_intervals().to_numpy()) + np.array([-0.7, 0.7]),
            constraints={"type": "ineq", "fun": room},
        )
        assert end == pytest.approx(np.exp(sign * found.fun), rel=1e-3)


def test_a_boundary_parameter_gets_a_one_sided_profile_interval(electrodes):
    with pytest.warns(BoundaryWarning):
        model = fit(electrodes, "glfr")
    lower, upper = model.summary.loc[("E", "beta", "")].iloc[2:4]
    with our_warnings_allowed():
        held = fit(electrodes, "glfr", fixed={("E", "beta"): upper})
    assert lower == 0
    assert model.log_likelihood_ - held.log_likelihood_ == pytest.approx(DROP, abs=1e-3)
    resamples = model.bootstrap(200, random_state=0)
    assert resamples.n_boundary > 150
    with pytest.warns(BoundaryWarning, match="profile interval is given"):
        assert resamples.confidence_intervals("percentile").loc[("E", "beta", "")].tolist() == [0, upper]


def test_an_open_end_is_reported_as_open():
    data = pd.DataFrame({"time": stats.lomax(3).ppf((np.arange(25) + 0.5) / 25), "cause": 1})
    model = fit(data, "lomax")
    assert model.log_likelihood_ - fit(data, "exponential").log_likelihood_ < DROP
    with pytest.warns(IdentifiabilityWarning, match="upper end .* is open"):
        ends = model.confidence_intervals("profile")
    assert (ends.upper == np.inf).all() and (ends.lower > 0).all()


def test_profile_of_theta_matches_fits_with_theta_fixed(electrodes):
    with pytest.warns(IdentifiabilityWarning):
        model = fit(electrodes, "weibull", "frank")
    ends = model.confidence_intervals("profile").iloc[-1]
    drops = [
        model.log_likelihood_ - fit(electrodes, "weibull", "frank", theta=end).log_likelihood_ for end in ends
    ]
    assert drops == pytest.approx([DROP] * 2, abs=1e-3)


@pytest.mark.parametrize("plan", [TypeII(20, 8), ProgressiveTypeII([3, 0, 2, 0, 5, 0, 0, 2])])
@pytest.mark.parametrize("method", ["t", "bca"])
def test_bootstrap_reaches_the_exact_chi_square_interval(plan, method):
    model = fit(renamed(EXPONENTIAL.simulate(plan, random_state=0)), "exponential")
    exact = 16 * model.params_.iloc[0] / stats.chi2.ppf([0.975, 0.025], 16)
    result = model.bootstrap(60_000, plan, random_state=0)
    tolerance = 0.015 if method == "t" else 0.03
    np.testing.assert_allclose(result.confidence_intervals(method).iloc[0], exact, rtol=tolerance)
    np.testing.assert_allclose(
        result.estimate("mean", method=method)[["lower", "upper"]].iloc[0], exact, rtol=tolerance
    )
    percentile = model.params_.iloc[0] * stats.chi2.ppf([0.025, 0.975], 16) / 16
    np.testing.assert_allclose(result.confidence_intervals("percentile").iloc[0], percentile, rtol=0.015)


def test_an_inner_bootstrap_reaches_it_too():
    model = fit(renamed(EXPONENTIAL.simulate(TypeII(20, 10), random_state=0)), "exponential")
    result = model.bootstrap(2000, TypeII(20, 10), random_state=0, n_inner=100)
    exact = 20 * model.params_.iloc[0] / stats.chi2.ppf([0.975, 0.025], 20)
    np.testing.assert_allclose(result.confidence_intervals().iloc[0], exact, rtol=0.1)


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_resampling_units_matches_scipy(method):
    times = np.random.default_rng(0).lognormal(size=40)
    ours = (
        CopulaCompetingRiskFitter("exponential")
        .fit(times)
        .bootstrap(30_000, random_state=0)
        .confidence_intervals(method)
    )
    theirs = stats.bootstrap(
        (times,), np.mean, n_resamples=30_000, method=method, random_state=0
    ).confidence_interval
    np.testing.assert_allclose(ours.iloc[0], theirs, rtol=0.015)


def test_units_are_resampled_within_levels_with_their_removals(mice):
    _, scheme = experiments.by_units(fit(mice, "gie", acceleration="levels").state_)
    weights = scheme.draw(None, 50, np.random.default_rng(0)).weights
    assert [set(weights[:, scheme.strata == level].sum(axis=1)) for level in (0, 1)] == [{61}, {67}]


@pytest.mark.parametrize("options", [{"theta": 2}, {}])
def test_each_resample_gets_the_fit_that_it_would_get_alone(options):
    data = weibull_test(90)
    with our_warnings_allowed():
        fitted = fit(data, "weibull", "clayton", **options).state_
        likelihood, scheme = experiments.by_units(fitted)
        drawn = scheme.draw(None, 12, np.random.default_rng(0))
        alone = [
            fit(data.assign(count=weights), "weibull", "clayton", **options) for weights in drawn.weights
        ]
    refits = refit(replace(likelihood, data=drawn), fitted.fit)
    np.testing.assert_allclose(refits.value, [model.log_likelihood_ for model in alone], atol=1e-4)
    np.testing.assert_allclose(
        likelihood.layout.natural(refits.x), [model.params_ for model in alone], rtol=2e-3, atol=1e-4
    )


def test_a_planned_bootstrap_masks_as_often_as_the_data():
    data = weibull_test(600, limit=np.inf)
    data.loc[data.index % 5 < 2, "cause"] = "*"
    model, plan = fit(data), TypeII(200, 200)
    _, scheme = experiments.planned(model.state_, plan)
    assert (
        scheme.draw(model.state_.fit.x[None], 50, np.random.default_rng(0)).codes == 3
    ).mean() == pytest.approx(0.4, abs=0.01)
    np.testing.assert_allclose(
        model.bootstrap(500, plan, random_state=0).params.std(), model.standard_errors_, rtol=0.15
    )


def test_resamples_without_a_cause_are_counted_and_warned_of():
    model = CopulaCompetingRiskFitter("exponential").fit(np.arange(1, 21), [2] + [1] * 19)
    with pytest.warns(ConvergenceWarning, match="lack a cause"):
        result = model.bootstrap(4000, random_state=0)
    assert result.n_failed == result.n_missing_cause == 4000 - len(result.params)
    assert result.n_failed / 4000 == pytest.approx(0.95**20, abs=0.02)


def test_one_seed_gives_the_same_numbers_for_any_workers_and_back_end(model):
    distributed = pytest.importorskip("distributed")
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    alone = model.bootstrap(2500, TypeI(40, 90), random_state=7).params
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    pd.testing.assert_frame_equal(
        alone, model.bootstrap(2500, TypeI(40, 90), random_state=7, n_jobs=2).params, check_exact=True
    )
    assert not alone.equals(model.bootstrap(2500, TypeI(40, 90), random_state=8).params)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(
            alone, model.bootstrap(2500, TypeI(40, 90), random_state=7, n_jobs=-1).params, check_exact=True
        )
        spread = monte_carlo(EXPONENTIAL, TypeII(9, 5), n_runs=20, random_state=1, n_jobs=-1)
    pd.testing.assert_frame_equal(spread, monte_carlo(EXPONENTIAL, TypeII(9, 5), n_runs=20, random_state=1))


def test_working_memory_does_not_grow_with_the_resamples():
    model, peaks = CopulaCompetingRiskFitter("exponential").fit(np.arange(1.0, 2001)), []
    for count in (300, 3000):
        tracemalloc.start()
        model.bootstrap(count, random_state=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_progress_is_shown_only_when_asked_for(model, capsys):
    model.bootstrap(50, random_state=0)
    assert capsys.readouterr() == ("", "")
    model.bootstrap(50, random_state=0, progress=True)
    assert "resample" in capsys.readouterr().err


def test_a_result_outlives_a_refit():
    model = fit(weibull_test())
    result = model.bootstrap(100, random_state=0)
    before = result.estimate("life", [0], 0.1)
    model.fit([1, 2, 3])
    pd.testing.assert_frame_equal(result.estimate("life", [0], 0.1), before)


def test_a_study_measures_what_theory_says():
    table = monte_carlo(
        EXPONENTIAL, TypeII(12, 6), n_runs=500, intervals=("wald", "log-wald"), random_state=0
    )
    law, reach = stats.gamma(6, scale=10 / 6), 1.959964 / np.sqrt(6)
    wald = table[table.method == "wald"].iloc[0]

    def score(m):
        return 2 * reach * m + 40 * (max(m * (1 - reach) - 10, 0) + max(10 - m * (1 + reach), 0))

    error = law.expect(lambda m: abs(m - 10))
    expected = {"mean": 10, "bias": 0, "mse": 100 / 6, "absolute_error": error, "relative_error": error / 10}
    expected |= {
        "length": 20 * reach,
        "interval_score": law.expect(score, ub=200),
        "coverage": law.cdf(10 / (1 - reach)) - law.cdf(10 / (1 + reach)),
    }
    for name, value in expected.items():
        assert abs(wald[name] - value) < 3 * wald[f"{name}_se"], name
    assert wald["mean_se"] == pytest.approx(law.std() / np.sqrt(500), rel=0.15)
    assert (wald.n_runs, wald.n_failed) == (500, 0)


def test_a_study_shows_what_assuming_independence_costs():
    values = {(1, "scale"): 1, (1, "shape"): 2, (2, "scale"): 1, (2, "shape"): 2}
    truth = CopulaCompetingRiskFitter("weibull", "clayton", tau=0.6).from_parameters(values)
    options = {"n_runs": 30, "intervals": ["profile", "t"], "n_resamples": 99, "random_state": 0}
    options["quantities"] = {"net median": {"quantity": "life", "at": 0.5, "cause": 1}}
    right, wrong = (
        monte_carlo(truth, TypeII(200, 200), f, **options).loc["quantity"]
        for f in (None, CopulaCompetingRiskFitter())
    )
    assert (right.coverage > 0.8).all() and (wrong.coverage < 0.3).all() and (wrong.bias > 0.1).all()


def test_an_end_that_only_the_searchs_own_limits_stop_is_open():
    truth, plan, _ = DESIGNS["al-essa"]
    model = fit(renamed(truth.simulate(plan, random_state=1)), **truth.get_params())
    with pytest.warns(IdentifiabilityWarning, match="is open"):
        ends = model.confidence_intervals("profile")
    assert ends.loc[(1, "scale", "Intercept")].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("name", ["al-essa", "ahmad"])
def test_resamples_find_rival_maxima(name):
    truth, plan, _ = DESIGNS[name]
    with our_warnings_allowed():
        fitted = fit(renamed(truth.simulate(plan, random_state=0)), **truth.get_params()).state_
    likelihood, scheme = experiments.planned(fitted, plan)
    drawn = scheme.draw(fitted.fit.x[None], 20, np.random.default_rng(0))
    searched = [search(replace(likelihood, data=drawn.samples([i]))).best.value[0] for i in range(20)]
    np.testing.assert_allclose(refit(replace(likelihood, data=drawn), fitted.fit).value, searched, atol=0.02)


@pytest.mark.parametrize("fitter", [CopulaCompetingRiskFitter(), CopulaGraphicFitter(tau=0.2)])
def test_too_few_resamples_for_the_level_are_not_passed_off_as_an_interval(fitter):
    data = weibull_test()
    model = fitter.fit(data.time, data.cause)
    with pytest.warns(ConvergenceWarning, match="38 resamples cannot reach .* takes 39"):
        model.bootstrap(38, random_state=0).estimate("survival", at=40)
    assert model.bootstrap(39, random_state=0).estimate("survival", at=40).eval("lower < upper").all()


def test_a_study_with_too_few_resamples_warns():
    with pytest.warns(ConvergenceWarning, match="10 resamples cannot reach"):
        monte_carlo(EXPONENTIAL, TypeII(20, 10), n_runs=2, intervals=["t"], n_resamples=10, random_state=0)


@pytest.mark.parametrize("seed", [-1, "a", 0.5])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(ValueError, match="random_state: give"):
        EXPONENTIAL.simulate(TypeII(5, 3), random_state=seed)
