"""Cohort designs whose right answers are known from the latent times."""

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import IdentifiabilityWarning


def cohort(n, seed, ends=np.inf):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n)})
    lives = rng.exponential(size=(n, 2)) * 8 / np.exp(np.outer(X["x"], [0.7, 0]))
    first = lives.min(axis=1)
    return X, np.minimum(first, ends), np.where(first < ends, lives.argmin(axis=1) + 1, 0)


@pytest.mark.parametrize("longest", [8, 14])
def test_another_cohort_is_scored_with_its_own_censoring(longest):
    X, *outcomes = cohort(2000, 0, ends=7.0)
    model = cr.CopulaCoxFitter().fit(X, cr.make_target(*outcomes))
    X, times, causes = cohort(3000, 1)
    risk = model.predict_cumulative_incidence(X, [5.0])[:, 1, 0]
    uncensored = np.mean((((times <= 5) & (causes == 1)) - risk) ** 2)
    y = cr.make_target(*cohort(3000, 1, np.random.default_rng(2).uniform(0, longest, 3000))[1:])
    assert -cr.metrics.integrated_brier_scorer(1, [5.0])(model, X, y) == pytest.approx(uncensored, abs=0.012)


def test_a_sampled_unit_is_never_both_fitted_and_held_out():
    X, times, causes = cohort(200, 3, ends=9.0)
    X[list("abcdefghijkl")] = np.random.default_rng(4).normal(size=(200, 12))
    models = {"true": cr.CopulaCoxFitter(formula="x", robust=True), "noise": cr.CopulaCoxFitter(robust=True)}
    whole, fractional = (
        cr.compare(models, X, cr.make_target(times, causes, weights=np.full(200, w)), cv=2)["brier"]
        for w in (1000, 0.5)
    )
    assert whole["true"] < whole["noise"]
    pd.testing.assert_series_equal(whole, fractional)


@pytest.mark.parametrize("fitter", [cr.CopulaGraphicFitter(tau=0), cr.CopulaCoxFitter()])
@pytest.mark.parametrize("early", [1, 300])
def test_ages_with_almost_no_one_at_risk_are_warned_of(fitter, early):
    times = np.random.default_rng(5).exponential(5, 900)
    times[0] = 6.0
    entry = np.where(np.arange(900) < early, 0.0, 5.0)
    ends = np.where((entry == 0) & (early > 1), 2.0, 12.0)
    seen = times > entry
    with pytest.warns(IdentifiabilityWarning, match="at risk from [02] to 5.*conditional_after=5"):
        fitter.fit(np.minimum(times, ends)[seen], (times < ends)[seen], entry=entry[seen])
    later = fitter.estimate("survival", at=3, conditional_after=5).iloc[0]
    assert later["lower"] < np.exp(-3 / 5) < later["upper"]


@pytest.mark.parametrize("fitter", [cr.CopulaCoxFitter(), cr.CopulaCompetingRiskFitter()])
def test_an_arm_of_two_clusters_is_warned_of(fitter):
    y = cr.make_target(*cohort(480, 6, ends=9.0)[1:], cluster=(clinic := np.arange(480) // 20))
    fitter.fit(pd.DataFrame({"treated": 1 * (clinic < 12)}), y)
    with pytest.warns(IdentifiabilityWarning, match="only 2 of the clusters have treated=1"):
        fitter.fit(pd.DataFrame({"treated": 1 * (clinic < 2)}), y)


def test_pieces_of_units_are_noticed_among_late_entrants():
    _, times, causes = cohort(400, 7, ends=9.0)
    entry = np.minimum(times / 3, 0.01)
    rows = pd.DataFrame({"entry": entry, "time": times, "cause": causes, "dose": 0})
    split = rows[::4]
    earlier = split.assign(time=split["time"] / 2, cause=0)
    later = split.assign(entry=earlier["time"], dose=1)
    rows = pd.concat([rows.drop(split.index), earlier, later]).sort_index(kind="stable")
    with pytest.warns(cr.exceptions.DataWarning, match="pieces of the same units"):
        cr.CopulaCoxFitter("clayton", tau=0.5).fit(rows, "time", "cause", entry_col="entry")
