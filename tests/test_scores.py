"""Scores on studies as they are run: internal covariates, unequal follow-up, delayed entry and weights."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import our_warnings_allowed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from lifelines.statistics import logrank_test
from sklearn.model_selection import GridSearchCV, cross_validate

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.data.fit_arguments import Reading, read_sample
from cr_estimators.exceptions import DataWarning
from cr_estimators.metrics import concordance_scorer, integrated_brier_scorer, log_likelihood_scorer
from cr_estimators.nonparametric.censoring_weights import CensoringModel, _FollowUp
from cr_estimators.nonparametric.scores import concordance
from cr_estimators.results.diagnostics.risk_groups import risk_groups


def treated_later(n=300, effect=-1.2, seed=0):
    """(start, stop] rows of units whose exponential hazard changes when a treatment starts."""
    rng = np.random.default_rng(seed)
    start, life = rng.exponential(2, n), rng.exponential(3, n)
    life = np.where(life < start, life, start + (life - start) * np.exp(-effect))
    end = np.minimum(life, 8)
    units = pd.DataFrame({"id": range(n), "z": rng.normal(size=n).round(1)})
    before = units.assign(
        start=0.0, stop=np.minimum(start, end), treated=0, event=(life < start) & (life < 8)
    )
    after = units.assign(start=start, stop=end, treated=1, event=life < 8)[start < end]
    return pd.concat([before, after], ignore_index=True)


def concordance_by_pairs(rows, risk):
    right = total = 0.0
    for i in np.flatnonzero(rows.event):
        others = (
            (rows.start < rows.stop[i]) & (rows.stop >= rows.stop[i]) & (rows.id != rows.id[i])
        ).to_numpy()
        right += (np.sign(risk[i] - risk[others]) + 1).sum() / 2
        total += others.sum()
    return right / total


@pytest.mark.parametrize("fitter", [cr.CopulaCoxFitter(), Fitter("weibull", effects="hazard")])
def test_concordance_compares_units_by_their_values_at_each_failure(fitter):
    rows = treated_later()
    X, y = cr.histories(rows, "id", "start", "stop", "event")
    model = fitter.fit(X, y)
    effects = model.params_.droplevel([0, 1])[["z", "treated"]]
    expected = concordance_by_pairs(rows, (rows[effects.index] @ effects).to_numpy())
    assert expected > 0.55
    assert model.concordance_index_ == pytest.approx(expected)
    assert model.score(X, y, "concordance_index") == pytest.approx(expected)
    assert concordance_scorer(weighted=False)(model, X, y) == pytest.approx(expected)
    # Nobody is censored before the end, so Uno's weights are all 1.
    assert concordance_scorer(horizon=7.999)(model, X, y) == pytest.approx(expected, abs=1e-3)


def test_concordance_on_start_stop_rows_is_rs(shared):
    table = shared("hard/tv_concordance")
    found = []
    for _, rows in table.groupby("true_ratio"):
        X, y = cr.histories(rows.drop(columns="true_ratio"), "id", "start", "stop", "event")
        found.append(cr.CopulaCoxFitter().fit(X, y).concordance_index_)
    assert sorted(found) == pytest.approx([0.5008, 0.5668], abs=1e-4)
    X, y = cr.histories(shared("data/cohorts/myeloid_start_stop"), "id", "start", "stop", "ev")
    assert cr.CopulaCoxFitter().fit(X, y).concordance_index_ == pytest.approx(0.5792, abs=1e-4)


def test_risks_are_predicted_from_the_first_values_of_an_internal_covariate():
    X, y = cr.histories(treated_later(), "id", "start", "stop", "event")
    model, scorer = Fitter("exponential").fit(X, y), integrated_brier_scorer(times=[2.0])
    risk = 1 - model.predict_survival_function(X.assign(treated=0), [2.0]).to_numpy()[0]
    with pytest.warns(DataWarning, match="recorded only while each unit lived"):
        assert scorer(model, X, y) == pytest.approx(-np.mean(((y["duration"] <= 2) - risk) ** 2))
    with pytest.warns(DataWarning, match="recorded only while each unit lived"):
        assert np.ptp(risk_groups(model, X, y, 2.0, None, 3).observed) < 0.2
    with pytest.warns(DataWarning, match="recorded only while each unit lived"):
        cr.compare([model], X, y, criterion="brier", cv=2)


def test_a_planned_profile_is_scored_as_it_is():
    profiles = [cr.Steps([1.0], [0, 1]), cr.Steps([2.0], [0, 2])] * 40
    X, times = pd.DataFrame({"x": profiles}), np.random.default_rng(0).weibull(2, 80) * 2
    model = Fitter("exponential").fit(X, y=cr.make_target(times))
    risk = 1 - model.predict_survival_function(X, [2.2]).to_numpy()[0]
    found = integrated_brier_scorer(times=[2.2])(model, X, cr.make_target(times))
    assert found == pytest.approx(-np.mean(((times <= 2.2) - risk) ** 2))


def with_slope(slope, scale=1.5):
    values = {(1, "scale", "Intercept"): np.log(scale), (1, "scale", "x"): slope, (1, "shape"): 2.0}
    return Fitter().from_parameters(values)


def study(kind, n=6000):
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, n) * 1.0 if kind == "levels" else rng.uniform(0, 1, n)
    life, entry = 1.5 * np.exp(-x) * rng.weibull(2, n), np.zeros(n)
    if kind.startswith("entry"):
        entry = rng.uniform(0.1, 0.9, n)
    stop = {
        "levels": np.where(x, 0.5, 2.0),
        "continuous": rng.exponential(3 * np.exp(-2.5 * x)),
        "entry, followed for a fixed time": entry + 0.4,
        "entry, followed to a fixed age": np.full(n, 1.0),
        "coarse": rng.exponential(1, n),
    }[kind]
    if kind == "coarse":
        life, stop = np.ceil(life * 3) / 3, np.ceil(stop * 3) / 3
    seen = life > entry
    y = cr.make_target(np.minimum(life, stop), 1 * (life <= stop), entry=entry)
    return pd.DataFrame({"x": x})[seen], y[seen]


@pytest.mark.parametrize(
    "kind",
    ["levels", "continuous", "entry, followed for a fixed time", "entry, followed to a fixed age", "coarse"],
)
@pytest.mark.filterwarnings("ignore:times.*The Brier score leaves those out")
def test_the_true_model_has_the_best_brier_score_and_is_calibrated(kind):
    X, y = study(kind)
    scorer = integrated_brier_scorer(times=np.arange(1, 5) / 3)
    wrong = [with_slope(-1.3), with_slope(-0.7), with_slope(-1, 1.35), with_slope(-1, 1.65)]
    assert scorer(with_slope(-1), X, y) > max(scorer(model, X, y) for model in wrong)
    groups = risk_groups(with_slope(-1), X, y, 2 / 3, None, 4)
    assert (np.abs(groups.observed - groups.predicted) < groups.upper - groups.lower).all()


def test_the_brier_score_under_delayed_entry_is_that_of_risks_from_entry():
    entry, life = np.array([0.0, 0.5, 0.5, 1.5]), np.array([0.7, 0.9, 3.0, 2.0])
    model = Fitter("exponential").from_parameters({(1, "scale"): 2.0})
    risks = 1 - np.exp(-(1 - entry[:3]) / 2)
    found = integrated_brier_scorer(times=[1.0])(model, None, cr.make_target(life, entry=entry))
    assert found == pytest.approx(-np.mean((np.array([1, 1, 0]) - risks) ** 2))


@pytest.mark.parametrize("kind", ["levels", "entry, followed for a fixed time"])
def test_compare_weights_every_candidate_alike(kind):
    X, y = study(kind, 1200)
    candidates = {
        "true": Fitter(),
        "cox": cr.CopulaCoxFitter(),
        "steep": Fitter(fixed={(1, "scale", "x"): -1.8}),
        "empty": Fitter(formula="1"),
    }
    with our_warnings_allowed():
        table = cr.compare(candidates, X, y, cv=2)
    assert set(table.index[:2]) == {"true", "cox"} and (table.error == "").all()


def sample_of(times, failed):
    return read_sample({"durations": times, "events": 1 * failed}, Reading(0, "*", None, None))


@given(st.integers(0, 10_000))
def test_the_log_rank_statistic_of_censoring_is_lifelines(seed):
    rng = np.random.default_rng(seed)
    failed, chosen = rng.random((2, 60)) < 0.5
    # Censorings are tied with each other, and follow the failures of their time.
    times = rng.integers(1, 9, 60) + 0.5 * ~failed
    found = _FollowUp.of(sample_of(np.floor(times), failed)).log_rank(np.arange(60), [chosen])[0]
    peer = logrank_test(times[chosen], times[~chosen], ~failed[chosen], ~failed[~chosen])
    assert found == pytest.approx(peer.test_statistic)


def test_censoring_that_is_the_same_for_all_is_rarely_split():
    rng, splits = np.random.default_rng(0), 0
    for _ in range(300):
        x, stop = rng.normal(size=(3, 100)), rng.exponential(2, 100)
        life = rng.exponential(np.exp(x[0]))
        splits += not CensoringModel.learn(sample_of(np.minimum(life, stop), life < stop), list(x)).is_pooled
    assert splits <= 4


def test_times_beyond_all_follow_up_are_refused():
    X, y = study("entry, followed to a fixed age", 200)
    with pytest.raises(ValueError, match="no unit was under observation"):
        integrated_brier_scorer(times=[5.0])(with_slope(-1), X, y)


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_passes_sample_weights_to_every_scorer(routing):
    data, weights = weibull_test(90), np.resize([1.0, 3.0, 2.0, 1.0], 90)
    scoring = {"l": log_likelihood_scorer(), "b": integrated_brier_scorer("a"), "c": concordance_scorer()}
    folds = list(cr.CauseStratifiedKFold(2).split(data, cr.make_target(data.time, data.cause)))
    inside = cr.make_target(data.time, data.cause, weights=weights)
    expected = cross_validate(Fitter(), data[["x"]], inside, scoring=scoring, cv=folds)
    with sklearn.config_context(enable_metadata_routing=routing):
        fitter = Fitter().set_fit_request(sample_weight=True) if routing else Fitter()
        search = GridSearchCV(fitter, {}, scoring=scoring, cv=folds, refit=False, error_score="raise")
        search.fit(data[["x"]], cr.make_target(data.time, data.cause), sample_weight=weights)
    for name in scoring:
        assert search.cv_results_[f"mean_test_{name}"] == pytest.approx(expected[f"test_{name}"].mean())


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_clusters_stay_in_one_fold(routing):
    data, groups, cluster = weibull_test(120), np.arange(120) // 6, np.arange(120) // 4
    y = cr.make_target(data.time, data.cause, cluster=cluster)
    given = {"params": {"groups": groups}} if routing else {"groups": groups}
    with sklearn.config_context(enable_metadata_routing=routing), our_warnings_allowed():
        found = cross_validate(
            Fitter(), data[["x"]], y, cv=cr.CauseStratifiedKFold(2), return_indices=True, **given
        )["indices"]
    for labels in (groups, cluster):
        assert not set(labels[found["train"][0]]) & set(labels[found["test"][0]])


@given(st.integers(0, 10_000))
def test_concordance_within_strata_pools_the_pairs_of_each(seed):
    rng = np.random.default_rng(seed)
    times, risk, strata = rng.integers(1, 9, (3, 80))
    failed = rng.random(80) < 0.7
    later = (times[:, None] < times) | ((times[:, None] == times) & ~failed)
    pairs = failed[:, None] & later & (strata[:, None] == strata)
    expected = (np.sign(risk[:, None] - risk)[pairs].mean() + 1) / 2
    assert concordance(sample_of(times, failed), 1.0 * risk, strata=strata) == pytest.approx(expected)


def test_unos_index_warns_where_censoring_depends_on_x():
    with pytest.warns(DataWarning, match="censoring depends on it"):
        concordance_scorer()(with_slope(-1), *study("levels", 400))
    assert concordance_scorer()(with_slope(-1), *study("coarse", 400)) > 0.55


def test_censoring_weights_follow_a_sum_of_several_covariates():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 4000))
    rate, life = 0.7 * np.exp(0.6 * x.sum(axis=0)), rng.exponential(2, 4000)
    stop = rng.exponential(1 / rate)
    sample = sample_of(np.minimum(life, stop), life < stop)
    weights = CensoringModel.learn(sample, list(x)).weights(sample, list(x), np.array([0.5]))
    working = sample.durations > 0.5
    assert np.corrcoef(np.log(weights.inverse[working, 0]), rate[working])[0, 1] > 0.85
