"""The time to cross-validate the spline on public cohorts, as a ratio to Weibull's in the same run.

Usage: python benchmarks/spline_speed.py [repeats] [cohort ...]

The cohorts from R are read from data/cohorts under CR_REFERENCE_DIR, and are left out without it.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from lifelines import datasets as lifelines_data
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sksurv import datasets as sksurv_data

from cr_estimators import CauseStratifiedKFold, CopulaCompetingRiskFitter, make_target, metrics


def cohorts():
    """Yield each cohort's name, X and y."""
    folder = Path(os.environ.get("CR_REFERENCE_DIR", "unset"), "data", "cohorts")
    for name in ("mgus2", "pbc", "rotterdam", "transplant", "flchain", "follic", "byar", "bmt"):
        if (folder / f"{name}.csv").exists():
            data = pd.read_csv(folder / f"{name}.csv")
            yield name, data.drop(columns=["time", "cause"]), make_target(data["time"], data["cause"])
    for name, duration, event in (
        ("rossi", "week", "arrest"),
        ("lung", "time", "status"),
        ("gbsg2", "time", "cens"),
    ):
        data = getattr(lifelines_data, f"load_{name}")()
        yield name, data.drop(columns=[duration, event]), make_target(data[duration], data[event])
    for name in ("bmt", "veterans_lung_cancer", "whas500", "flchain"):
        yield f"sksurv {name}", *getattr(sksurv_data, f"load_{name}")()


def validate(family, X, y, drop=None):
    """Return the processor time, and the mean of each score."""
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    categories = make_pipeline(
        SimpleImputer(strategy="most_frequent"), OneHotEncoder(drop=drop, handle_unknown="ignore")
    )
    prepare = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        (categories, make_column_selector(dtype_exclude="number")),
    )
    scoring = {
        "brier": metrics.integrated_brier_scorer(),
        "concordance": metrics.concordance_scorer(),
        "likelihood": metrics.log_likelihood_scorer(),
    }
    folds, started = CauseStratifiedKFold(3, shuffle=True, random_state=0), time.process_time()
    pipeline = make_pipeline(prepare, CopulaCompetingRiskFitter(family))
    X = X.drop(columns="chapter", errors="ignore")
    scores = cross_validate(pipeline, X, y, cv=folds, scoring=scoring, error_score="raise")
    return time.process_time() - started, {name: scores[f"test_{name}"].mean() for name in scoring}


def main(repeats=3, *chosen):
    warnings.simplefilter("ignore")
    for name, X, y in cohorts():
        if not chosen or name in chosen:
            (weibull, plain), (spline, flexible) = (
                min((validate(family, X, y) for _ in range(int(repeats))), key=lambda run: run[0])
                for family in ("weibull", "spline")
            )
            scores = ", ".join(f"{score} {flexible[score]:.4f} ({plain[score]:.4f})" for score in plain)
            print(f"{name:28} {spline / weibull:4.1f} times Weibull's {weibull:.2f} s; {scores}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
