"""Strata, coarse times, late entry and large predictions in Cox margins, against known truths."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import fit_with, our_warnings_allowed, weibull_test
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit

import cr_estimators as cr
from cr_estimators import CopulaCoxFitter as Cox
from cr_estimators import Steps
from cr_estimators.exceptions import DataWarning, IdentifiabilityWarning
from cr_estimators.nonparametric.cox import cox_lives

SITES = weibull_test(240).assign(site=np.repeat(["north", "south"], 120))
SITES.loc[SITES.site == "south", "time"] *= 0.6
ROWS = pd.DataFrame({"x": [0.0, 1.0], "site": ["south", "north"]})


def coarse(data, step):
    return data.assign(time=np.ceil(data.time / step) * step)


@pytest.mark.parametrize("options", [{"ties": "efron"}, {"copula": "clayton", "tau": 0.4, "ties": "efron"}])
def test_strata_with_effects_of_their_own_are_separate_fits(options):
    data = coarse(SITES, 3)
    model = fit_with(Cox(formula="x:site", strata="site", **options), data)
    for row in ROWS.itertuples():
        alone = fit_with(Cox(**options), data[data.site == row.site].drop(columns="site"))
        assert_allclose(model.summary.filter(like=row.site, axis=0), alone.summary, atol=1e-4)
        for asked in (("incidence", 30, "a"), ("time_lost", 30, "b"), ("life", 0.2, "b")):
            found, own = (
                each.estimate(asked[0], ROWS, *asked[1:]).iloc[row.Index] for each in (model, alone)
            )
            assert_allclose(*(each[-3:].astype(float) for each in (found, own)), rtol=1e-4)
        assert_allclose(model.residuals()[data.site == row.site], alone.residuals(), atol=1e-4)


def pairs(n, seed=0):
    rng = np.random.default_rng(seed)
    x, frailty = rng.normal(size=(n, 2)), np.exp(rng.normal(size=(n, 1)))
    time = rng.exponential(size=(n, 2)) / (frailty * np.exp(0.5 * x))
    return pd.DataFrame(
        {"time": time.ravel(), "cause": 1, "x": x.ravel(), "pair": [f"p{i // 2}" for i in range(2 * n)]}
    )


def test_thousands_of_matched_pairs_are_a_conditional_logistic_regression():
    data = pairs(3000)
    model = fit_with(Cox(strata="pair"), data)
    gaps = -data.sort_values("time").groupby("pair").x.diff().dropna()
    effect = brentq(lambda b: gaps @ expit(-b * gaps), 0, 1)
    information = gaps**2 @ (expit(effect * gaps) * expit(-effect * gaps))
    assert_allclose([*model.params_, *model.standard_errors_], [effect, information**-0.5], rtol=1e-5)
    assert_allclose(model.residuals().groupby(data.pair).sum(), 0, atol=1e-9)


def test_matched_pairs_are_resampled_whole_and_need_their_own_cluster():
    data = pairs(200)
    model = fit_with(Cox(strata="pair", ties="efron"), data)
    resampled = model.bootstrap(100, random_state=0)
    assert_allclose(resampled.params.mean(), model.params_, atol=0.04)
    with pytest.warns(IdentifiabilityWarning, match="stratum as cluster"):
        fit_with(Cox(strata="pair", robust=True), data)
    clustered = Cox(strata="pair").fit(data.time, data.cause, data[["x", "pair"]], cluster=data.pair)
    assert_allclose(clustered.standard_errors_, model.standard_errors_, rtol=0.15)
    assert_allclose(resampled.params.std(), clustered.standard_errors_, rtol=0.2)


def test_strata_survive_saving_and_an_unseen_one_is_refused(tmp_path):
    model = fit_with(Cox("frank", tau=0.3, strata=["site"], ties="efron"), coarse(SITES, 5))
    model.save(tmp_path / "model.json")
    for copy in (cr.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(*(each.estimate("survival", ROWS, 20) for each in (copy, model)))
    with pytest.raises(ValueError, match="unseen stratum, such as site=east"):
        model.predict(ROWS.assign(site=["north", "east"]))
    with pytest.raises(ValueError, match="site"):
        model.predict(ROWS[["x"]])


def test_a_stratum_without_failures_or_with_a_short_follow_up_has_open_bounds():
    quiet = pd.DataFrame({"time": 10.0, "cause": "censored", "x": [0.5] * 22, "site": "west"})
    model = fit_with(Cox(strata="site"), pd.concat([SITES, quiet], ignore_index=True))
    found = model.estimate("survival", quiet[:1], 8).iloc[0]
    assert_allclose([found.estimate, found.lower, found.upper], [1, 0.025 ** (1 / 22), 1])
    with pytest.warns(IdentifiabilityWarning, match="last observation, at 10"):
        assert model.estimate("survival", quiet[:1], 12).lower[0] == 0


@pytest.mark.parametrize(
    ("fitter", "changes", "message"),
    [
        (Cox(strata="centre"), {}, "strata: X has no column 'centre'"),
        (Cox(strata="centre", formula="x"), {}, "strata: X has no column 'centre'"),
        (Cox(strata=SITES.site), {}, "strata: give the name"),
        (Cox(strata="site"), {"site": [Steps([9], [0, 1]), 0.0] * 120}, "stay in one stratum"),
        (Cox(strata="site"), {"site": 10**17 + SITES.index // 120}, "too long a number"),
        (Cox(formula="x + strata(site)"), {}, "name that column in strata="),
        (Cox(ties="exact"), {}, "ties"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are read as one number")
def test_refusals(fitter, changes, message):
    with pytest.raises(ValueError, match=message):
        fit_with(fitter, SITES.assign(**changes))


def test_columns_that_the_strata_or_a_one_hot_coding_settle(capsys):
    with pytest.warns(IdentifiabilityWarning, match=r"\['altitude'\].*within each stratum"):
        model = fit_with(Cox(strata="site"), SITES.assign(altitude=0.1 + 1e3 * (SITES.site == "north")))
    assert_allclose(model.params_["a"], [*fit_with(Cox(formula=".", strata="site"), SITES).params_["a"], 0])
    model.predict(ROWS.assign(altitude=[0.1, 1000.1]))
    fit_with(Cox(), pd.get_dummies(SITES, columns=["site"])).print_summary()
    assert "reference of its set" in capsys.readouterr().out


def test_efron_on_eight_times_gives_the_answers_of_the_exact_times():
    exact, row = weibull_test(4000, limit=80.0), {"x": [0.5]}
    models = [fit_with(Cox("clayton", tau=0.5, ties="efron"), each) for each in (exact, coarse(exact, 10))]
    for quantity in ("survival", "incidence"):
        tables = [each.estimate(quantity, row, [20, 40, 60], "b").estimate for each in models]
        assert_allclose(*tables, atol=0.01)
    with pytest.warns(DataWarning, match="Set ties='efron'"):
        biased = fit_with(Cox("clayton", tau=0.5), coarse(exact, 10))
    assert (
        abs(
            biased.estimate("incidence", row, 60, "a") - models[0].estimate("incidence", row, 60, "a")
        ).estimate[0]
        > 0.02
    )


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([0.0, 0.4]))
def test_efron_takes_counts_as_repeated_rows_and_is_breslow_without_ties(seed, tau):
    exact = weibull_test(60, seed).assign(count=np.resize([1, 2, 3, 1], 60))
    data, efron = coarse(exact, 6), Cox("clayton", tau=tau, ties="efron")
    with our_warnings_allowed():
        counted = fit_with(efron, data).summary
        repeated = fit_with(efron, data.loc[data.index.repeat(data["count"])].drop(columns="count")).summary
        untied = [
            fit_with(each, exact.drop(columns="count")).params_ for each in (efron, Cox("clayton", tau=tau))
        ]
    assert_allclose(counted, repeated, atol=1e-5)
    assert_allclose(*untied)


def test_late_entry_of_all_is_warned_of_under_a_copula_only():
    data = weibull_test(600).query("time > 25").assign(entry=25.0)
    with pytest.warns(IdentifiabilityWarning, match="no unit was observed before 25"):
        fit_with(Cox("clayton", tau=0.5), data)
    independent = fit_with(Cox(), data)
    with pytest.warns(IdentifiabilityWarning, match="no unit was observed before 25"):
        independent.sensitivity(("a", "hazard", "x"), taus=[0, 0.5])
    both = pd.concat([data.assign(site="late"), weibull_test(100).assign(entry=0.0, site="early")])
    with pytest.warns(IdentifiabilityWarning, match="no unit with site=late was observed"):
        fit_with(Cox("clayton", tau=0.5, strata="site"), both)


def test_small_strata_are_warned_of_under_a_copula():
    with pytest.warns(IdentifiabilityWarning, match="60 strata share .* Merge strata"):
        fit_with(Cox("clayton", tau=0.5, strata="site"), SITES.assign(site=SITES.index // 4))


def test_a_tau_with_one_cause_is_not_dropped_silently():
    with pytest.warns(IdentifiabilityWarning, match="one cause"):
        Cox("clayton", tau=0.6).fit(SITES.time, SITES.cause == "a", SITES[["x"]])


def test_the_test_of_proportional_hazards_finds_a_drift_and_says_what_it_cannot_test():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"drifts": np.resize([0, 1], 400), "steady": rng.normal(size=400)})
    time = (rng.exponential(size=400) * np.exp(-0.5 * X.steady)) ** np.where(X.drifts, 0.5, 1.0)
    for options in ({}, {"robust": True}, {"penalizer": 0.5}):
        p_values = Cox(**options).fit(time, time < 2, X).proportional_hazards_test().p_value.to_numpy()
        assert p_values[0] < 1e-6 and p_values[1] > 0.01 and p_values[2] < 1e-6
    with pytest.raises(ValueError, match="copula='independence'"):
        fit_with(Cox("clayton", tau=0.3), SITES).proportional_hazards_test()
    with pytest.raises(ValueError, match="no estimated effects"):
        Cox().fit(time, time < 2).proportional_hazards_test()
    once = Cox(ties="efron").fit(np.ones(400), time < 1, X)
    with pytest.warns(IdentifiabilityWarning, match="all at one time"):
        assert once.proportional_hazards_test().p_value.isna().all()


@pytest.mark.parametrize("tau", [0.0, 0.5])
def test_sums_over_selected_failure_times_are_close_to_the_whole_sums(tau, monkeypatch):
    data = weibull_test(2500).assign(z=np.random.default_rng(1).normal(size=2500))
    model, X = fit_with(Cox("clayton", tau=tau), data), data[["x", "z"]][:40]

    def answers():
        ages = {"conditional_after": np.linspace(0, 30, 40)}
        tables = [
            model.estimate(q, X, [30, 70], "a", average=True)
            for q in ("incidence", "time_lost", "restricted_mean")
        ]
        own = model.state_.lives(model.state_.read(X)).cause_specific_hazards(
            data.time[:40].to_numpy()[:, None]
        )
        return (
            [t[["estimate", "lower", "upper"]] for t in tables],
            model.predict_cumulative_incidence(X, [1, 40], **ages),
            own,
        )

    whole = answers()
    monkeypatch.setattr(cox_lives, "_EXACT_TERMS", 0)
    selected = answers()
    assert_allclose(selected[0], whole[0], rtol=1e-3)
    assert 0 < np.abs(selected[1] - whole[1]).max() < 1e-4
    assert_allclose(selected[2], whole[2], rtol=1e-4, atol=1e-4)


def test_histories_need_no_memory_for_rows_times_failure_times():
    data = weibull_test(2000).assign(on=[Steps([5 + i / 40], [0, 1]) for i in range(2000)])
    model = fit_with(Cox(), data)
    tracemalloc.start()
    model.predict_survival_function(data, [40])
    model.residuals()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # a curve for each row would take 30 MB a cause


@pytest.mark.parametrize(
    ("options", "n", "slack"),
    [
        ({"ties": "efron", "strata": "site", "formula": {"a": "x", "b": "C(x)"}}, 240, 1e-9),
        ({"copula": "clayton", "tau": 0.4, "ties": "efron", "strata": "site", "robust": True}, 240, 1e-6),
        ({"copula": "clayton", "tau": 0.4, "robust": True}, 1200, 0.01),
    ],
)
def test_a_file_without_rows_gives_the_same_bounds(options, n, slack, tmp_path):
    data = coarse(SITES, 0.5) if n == 240 else weibull_test(n).assign(site=np.resize(["north", "south"], n))
    model = fit_with(Cox(**options), data)
    model.save(tmp_path / "model.json", data=False)
    copy = pickle.loads(pickle.dumps(cr.load(tmp_path / "model.json")))
    pd.testing.assert_frame_equal(copy.summary, model.summary)
    for quantity in ("survival", "incidence"):
        found, own = (each.estimate(quantity, ROWS, [20, 40], "a") for each in (copy, model))
        assert_allclose(found.upper - found.lower, own.upper - own.lower, rtol=slack)
    early = [each.estimate("survival", ROWS, 1e-3).lower for each in (copy, model)]
    assert_allclose(*early, atol=0.002)
    for needs_rows in (copy.residuals, copy.proportional_hazards_test, copy.bootstrap):
        with pytest.raises(ValueError, match="data=False"):
            needs_rows()
