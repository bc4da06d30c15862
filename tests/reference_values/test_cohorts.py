"""The plainest pipeline cross-validates on public cohorts as they come."""

import numpy as np
import pytest
from lifelines import datasets as lifelines_data
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from cr_estimators import CauseStratifiedKFold, CopulaCompetingRiskFitter, make_target, metrics

# Failures at time 0, redundant columns and categories without a cause are each fitted with a warning.
pytestmark = [
    pytest.mark.filterwarnings(f"ignore::cr_estimators.exceptions.{name}Warning")
    for name in ("Data", "Boundary", "Identifiability")
] + [
    pytest.mark.filterwarnings("ignore:Found unknown categories"),
    pytest.mark.parametrize("drop", [None, "first"]),
]


def check(X, y, drop):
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
    folds = CauseStratifiedKFold(3, shuffle=True, random_state=0)
    pipeline = make_pipeline(prepare, CopulaCompetingRiskFitter())
    scores = cross_validate(pipeline, X, y, cv=folds, scoring=scoring, error_score="raise")
    for name in scoring:
        assert np.isfinite(scores[f"test_{name}"]).all(), name
    assert -0.3 < scores["test_brier"].mean() < 0
    # Cohorts of a few dozen patients say little, so only the others must beat a coin.
    assert len(X) < 200 or scores["test_concordance"].mean() > 0.5


@pytest.mark.parametrize(
    "name", ["mgus2", "pbc", "rotterdam", "transplant", "flchain", "follic", "byar", "bmt"]
)
def test_cohorts_from_r(shared, name, drop):
    data = shared(f"data/cohorts/{name}")
    X = data.drop(columns=["time", "cause", "chapter"], errors="ignore")
    check(X, make_target(data["time"], data["cause"]), drop)


@pytest.mark.parametrize(
    ("name", "time", "event"),
    [("rossi", "week", "arrest"), ("lung", "time", "status"), ("gbsg2", "time", "cens")],
)
def test_cohorts_from_lifelines(name, time, event, drop):
    data = getattr(lifelines_data, f"load_{name}")()
    check(data.drop(columns=[time, event]), make_target(data[time], data[event]), drop)


@pytest.mark.parametrize("name", ["bmt", "veterans_lung_cancer", "whas500", "flchain"])
def test_cohorts_from_scikit_survival(name, drop):
    X, y = getattr(pytest.importorskip("sksurv.datasets"), f"load_{name}")()
    check(X.drop(columns="chapter", errors="ignore"), y, drop)
