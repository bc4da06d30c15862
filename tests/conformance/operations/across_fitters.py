"""Scores, model choice and simulation."""

import numpy as np
import pandas as pd
from scipy.stats import chi2
from sklearn.model_selection import cross_val_score

import cr_estimators as cr
from cr_estimators import metrics

from ..registry import IN_CAUSE_ORDER, IN_TIME_UNIT, POINT, RANDOM, Refusal, operation

EXACT = {"intervals": Refusal("the score needs exact times", "exact times")}
FROM_AGE_0 = EXACT | {"entry": Refusal("its weights need every unit from age 0", "only Harrell's index")}


def first_failures(tags):
    return "all modes" not in tags


def parametric(tags):
    return "parametric" in tags


def fitted_parametric(tags):
    return parametric(tags) and "unfittable" not in tags


def scored(s, scorer):
    return scorer(s.model, *s.features_and_target())


operation("score", IN_TIME_UNIT)(lambda s: s.model.score(*s.features_and_target()))
operation("log_likelihood_scorer", IN_TIME_UNIT, applies=parametric)(
    lambda s: scored(s, metrics.log_likelihood_scorer())
)
operation("concordance_scorer", applies=first_failures, refusals=FROM_AGE_0, share=0.2)(
    lambda s: scored(s, metrics.concordance_scorer(s.cause, s.times[-1]))
)
operation("integrated_brier_scorer", applies=first_failures, refusals=EXACT, share=0.2)(
    lambda s: scored(s, metrics.integrated_brier_scorer(s.cause, s.times))
)


@operation("CauseStratifiedKFold", RANDOM, applies=fitted_parametric, share=0.05)
def cross_validate(s):
    X, y = cr.expand_units(*s.features_and_target())
    assert len(X) == len(y) == s.model.label_counts_.sum()
    folds = cr.CauseStratifiedKFold(3, shuffle=True, random_state=0)
    return cross_val_score(s.unfitted(), X, y, cv=folds, error_score="raise")


def compared(s, criterion):
    table = cr.compare(
        [s.unfitted(), cr.CopulaCompetingRiskFitter("exponential")], criterion=criterion, **s.arguments()
    )
    return table.sort_index()


@operation("compare by AIC", IN_TIME_UNIT, applies=fitted_parametric, share=0.05)
def compare_by_aic(s):
    return np.sort(compared(s, "AIC")["AIC"])


@operation(
    "compare by brier",
    RANDOM,
    applies=lambda tags: first_failures(tags) and "unfittable" not in tags,
    refusals=EXACT,
    share=0.03,
    noise=0.1,
)
def compare_by_brier(s):
    table = compared(s, "brier")
    # A candidate that cannot be scored keeps its row, with the reason.
    if table["brier"].isna().all():
        raise ValueError(table["error"].iloc[0])
    return np.sort(table["brier"])


NO_MAXIMUM = {
    "two-stage": Refusal("its likelihood is that of free levels", "two-stage"),
    "penalised": Refusal("a penalised fit is no maximum", "penalised"),
}


@operation("likelihood_ratio_test", applies=parametric, refusals=NO_MAXIMUM, share=0.1)
def likelihood_ratio(s):
    """A parameter that is fixed half a standard error from its estimate gives a statistic near 1/4."""
    errors = s.model.standard_errors_
    key = next(key for key in errors.index[errors > 0] if key[0] == s.cause)
    restricted = s.unfitted()
    restricted.set_params(fixed={**(restricted.fixed or {}), key: s.model.params_[key] + errors[key] / 2})
    result = cr.likelihood_ratio_test(held := s.fit(restricted), s.model)
    # Robust errors are not the likelihood's, and it is no parabola where another parameter meets a boundary.
    meets_boundary = held.standard_errors_.isna().sum() > errors.isna().sum()
    if "cluster" not in s.table and not s.model.robust and not meets_boundary:
        assert 0.12 < result["statistic"] < 0.4
    np.testing.assert_allclose(result["p_value"], chi2.sf(result["statistic"], 1))
    return result["df"]


def plans(s):
    removals, time = [1] * 30, s.times[-1]
    return [
        cr.TypeI(60, time),
        cr.TypeII(60, 40),
        cr.ProgressiveTypeII(removals),
        cr.ProgressiveHybrid(removals, time),
        cr.AdaptiveProgressive(removals, time),
    ]


def tested_rows(s, chosen):
    return s.rows(chosen) if s.case.columns else None


@operation("simulate", POINT, IN_CAUSE_ORDER)
def simulate(s):
    tests = [s.model.simulate(plan, tested_rows(s, slice(1)), random_state=0) for plan in plans(s)]
    assert all((test["weights"] * (1 + test["removals"])).sum() == 60 for test in tests)
    return pd.concat(tests)["duration"].to_numpy() / s.unit


@operation("monte_carlo", RANDOM, applies=parametric, share=0.04)
def monte_carlo(s):
    table = s.case.table
    X = table[s.case.columns] if s.case.columns else None
    plan = cr.TypeI(len(table), table["time"].max() * s.unit)
    return cr.monte_carlo(s.model, plan, s.unfitted(), n_runs=4, random_state=0, X=X)[["bias", "mse"]]
