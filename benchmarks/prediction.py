"""The five-fold integrated Brier score of cause 1 on five public cohorts, beside two peers, with times.

Usage: CR_REFERENCE_DIR=<folder with data/cohorts/*.csv> python benchmarks/prediction.py [cohort ...]

All three see the same folds and the same encoded columns. A time is that of fitting and predicting in all
five folds, tuning included.
"""

from timing import hardware  # isort: skip

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from hazardous import SurvivalBoost
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import CensoringDistributionEstimator
from sksurv.util import Surv

import cr_estimators as cr

COHORTS = ["mgus2", "pbc", "rotterdam", "follic", "transplant"]


def encoder():
    return make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), make_column_selector(dtype_include="number")),
        (
            OneHotEncoder(drop="first", sparse_output=False, handle_unknown="ignore"),
            make_column_selector(dtype_exclude="number"),
        ),
    )


def with_bends(X, knots):
    """Add a hinge at each knot of each column."""
    return np.column_stack([X, *(np.maximum(X[:, j] - knot, 0) for j, knot in knots)])


def simplest_unless_beaten(results):
    """Keep the first candidate, unless the best beats it by two paired standard errors of the inner folds."""
    scores = np.array([results[f"split{fold}_test_score"] for fold in range(3)])
    best = int(scores.mean(axis=0).argmax())
    gains = scores[:, best] - scores[:, 0]
    return best if gains.mean() > 2 * gains.std(ddof=1) / np.sqrt(gains.size) else 0


def ours(X, y, new, times):
    """Cox margins with a ridge, on straight or bent columns, both chosen by three inner folds."""
    numeric = [j for j in range(X.shape[1]) if np.unique(X[:, j]).size > 10]
    knots = [(j, knot) for j in numeric for knot in np.unique(np.quantile(X[:, j], [0.25, 0.5, 0.75, 0.9]))]
    bent = FunctionTransformer(with_bends, kw_args={"knots": knots})
    search = GridSearchCV(
        Pipeline([("columns", "passthrough"), ("cox", cr.CopulaCoxFitter())]),
        {"columns": ["passthrough", bent], "cox__penalizer": [0.003, 0.1]},
        scoring=cr.metrics.integrated_brier_scorer(cause=1, times=times[::4]),
        cv=cr.CauseStratifiedKFold(3, shuffle=True, random_state=0),
        refit=simplest_unless_beaten,
        error_score="raise",
    )
    best = search.fit(X, y).best_estimator_
    return best[-1].predict_cumulative_incidence(best[:-1].transform(new), times)[:, 1]


def cause_specific_cox(X, y, new, times):
    """scikit-survival's fit of each cause, with a slight ridge against categories without failures."""
    hazards = []
    for cause in range(1, y.event.max() + 1):
        model = CoxPHSurvivalAnalysis(alpha=1e-3).fit(X, Surv.from_arrays(y.event == cause, y.duration))
        hazards.append(model.predict_cumulative_hazard_function(new, return_array=True))
    rises, total = np.diff(hazards, prepend=0), np.sum(hazards, axis=0)
    falls = -np.diff(np.exp(-total), prepend=1)
    incidence = np.cumsum(falls * rises[0] / np.maximum(rises.sum(axis=0), 1e-300), axis=1)
    return incidence[:, np.searchsorted(model.unique_times_, times, side="right") - 1]


def boosting(X, y, new, times):
    return (
        SurvivalBoost(show_progressbar=False, random_state=0)
        .fit(X, y)
        .predict_cumulative_incidence(new, times)[:, 1]
    )


def losses(risk, training, test, times):
    """Return each unit's Brier loss, weighted for censoring and averaged over the times."""
    censoring = CensoringDistributionEstimator().fit(Surv.from_arrays(training.event > 0, training.duration))
    ends, events = test.duration.to_numpy()[:, None], test.event.to_numpy()[:, None]
    seen_until = np.minimum(ends, times)
    weights = ((ends > times) | (events > 0)) / censoring.predict_proba(seen_until.ravel()).reshape(
        risk.shape
    )
    return np.trapezoid(weights * (((ends <= times) & (events == 1)) - risk) ** 2, times) / np.ptp(times)


def run(name):
    data = pd.read_csv(Path(os.environ["CR_REFERENCE_DIR"], "data", "cohorts", f"{name}.csv"))
    X = data.drop(columns=["time", "cause", "year", "dxyr"], errors="ignore")
    y = pd.DataFrame({"event": data["cause"], "duration": data["time"]})
    models = [ours, cause_specific_cox, boosting]
    found, seconds = np.zeros((3, len(y))), np.zeros(3)
    for train, test in cr.CauseStratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        training, coding = y.iloc[train].reset_index(drop=True), encoder().fit(X.iloc[train])
        times = np.linspace(*training.duration[training.event > 0].quantile([0.05, 0.95]), 50)
        for m, model in enumerate(models):
            started = time.perf_counter()
            risk = model(coding.transform(X.iloc[train]), training, coding.transform(X.iloc[test]), times)
            seconds[m] += time.perf_counter() - started
            found[m, test] = 1000 * losses(risk, training, y.iloc[test], times)
    excess = found[0] - found[1 + found[1:].mean(axis=1).argmin()]
    error = excess.std(ddof=1) / np.sqrt(excess.size)
    scores = "  ".join(
        f"{m.__name__} {v:.1f} ({s:.1f} s)" for m, v, s in zip(models, found.mean(axis=1), seconds)
    )
    print(
        f"{name:10} {scores}; ours less the better peer {excess.mean():+.2f}, paired error {error:.2f}"
        f"{'' if excess.mean() <= error else ' (NOT within it)'}; "
        f"{seconds[2] / seconds[0]:.1f} times faster than boosting",
        flush=True,
    )


if __name__ == "__main__":
    if "CR_REFERENCE_DIR" not in os.environ:
        print("Skipped: set CR_REFERENCE_DIR to a folder with data/cohorts/*.csv.")
        sys.exit()
    warnings.filterwarnings("ignore", "Found unknown categories")
    print(hardware(), "; scores times 1,000")
    for cohort in sys.argv[1:] or COHORTS:
        run(cohort)
