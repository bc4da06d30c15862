import numpy as np
import pandas as pd
import pytest
import sklearn
from hazardous import metrics as hazardous
from helpers import fit, our_warnings_allowed, weibull_test
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics as sksurv
from sksurv.datasets import load_whas500
from sksurv.util import Surv

import cr_estimators as cr
from cr_estimators.metrics import concordance_scorer, integrated_brier_scorer, log_likelihood_scorer

DATA = weibull_test(240).assign(
    batch=np.resize(["old", "new"], 240), removals=np.resize([0, 0, 0, 0, 2], 240)
)
X = DATA[["x", "batch"]]
Y = cr.make_target(
    DATA.time,
    DATA.cause.where(DATA.index % 11 > 0, "*"),
    removals=DATA.removals,
    weights=np.resize([1, 2, 1, 1], 240),
)
# Here units with one X are withdrawn together, so in a fold censoring can differ by X.
UNEVEN_REMOVALS = pytest.mark.filterwarnings("ignore:X. censoring depends on it")
FOLDS = cr.CauseStratifiedKFold(3, shuffle=True, random_state=0)
FITTERS = [
    cr.CopulaCompetingRiskFitter("exponential", penalizer=0.1),
    cr.StepStressFitter("exponential", 0.5, fixed={"factor": 2}, penalizer=0.1),
    cr.StepStressMixtureFitter(0.5, 0.4, fixed={"factor": 2}, penalizer=0.1),
    cr.CopulaGraphicFitter(tau=0.3),
    cr.CopulaCoxFitter(penalizer=0.1),
]


def cannot_apply(estimator):
    """The checks pass a plain y, which is read as the times to failure.

    These cannot hold for survival data.
    """
    reasons = {
        "check_fit_score_takes_y": "fit's second argument is events or y, by position; y is also a keyword",
        "check_fit1d": "a flat first argument is the durations",
        "check_fit2d_predict1d": "a flat X is one stress, or one row",
        "check_estimators_empty_data_messages": "a lifetime model needs no covariates",
        "check_dtype_object": "object columns are categories, and bad data raise ValueError, not TypeError",
    }
    if isinstance(estimator, cr.CopulaGraphicFitter):
        ignored = "it describes one population, and does not read X"
        return reasons | dict.fromkeys(
            ["check_estimators_nan_inf", "check_n_features_in_after_fitting"], ignored
        )
    if isinstance(estimator, cr.StepStressMixtureFitter):
        zeros = "half of its times are 0, where a mixture's likelihood has no maximum"
        reasons |= dict.fromkeys(
            ["check_estimators_pickle", "check_fit_idempotent", "check_pipeline_consistency"], zeros
        )
    return reasons | {"check_fit2d_1sample": "one row is refused as one stress level, in those words"}


@parametrize_with_checks(FITTERS, expected_failed_checks=cannot_apply)
def test_estimator_checks(estimator, check):
    with our_warnings_allowed():
        check(estimator)


def pipeline(fitter):
    return make_pipeline(
        ColumnTransformer(
            [("x", StandardScaler(), ["x"]), ("batch", OneHotEncoder(drop="first"), ["batch"])]
        ),
        fitter,
    )


@pytest.mark.parametrize("routing", [False, True])
@UNEVEN_REMOVALS
def test_a_grid_search_over_a_pipeline_scores_as_direct_fits_do(routing):
    grid = {"marginals": ["exponential", "weibull"], "copula": ["clayton", "gumbel"], "tau": [0.0, 0.5]}
    scoring = {
        "likelihood": log_likelihood_scorer(),
        "brier": integrated_brier_scorer("a"),
        "concordance": concordance_scorer("a"),
    }
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(
            pipeline(cr.CopulaCompetingRiskFitter()),
            {f"copulacompetingriskfitter__{name}": values for name, values in grid.items()},
            scoring=scoring,
            refit="likelihood",
            cv=FOLDS,
            n_jobs=2,
            error_score="raise",
        ).fit(X, Y)
        default = cross_val_score(search.best_estimator_, X, Y, cv=FOLDS, error_score="raise")
    best = search.best_estimator_[-1]
    direct = [
        clone(best).fit(X.iloc[train], Y[train]).score(X.iloc[test], Y[test])
        for train, test in FOLDS.split(X, Y)
    ]
    assert best.marginals == "weibull"
    np.testing.assert_allclose(default, direct)
    assert search.best_score_ == pytest.approx(np.mean(direct))
    assert scoring["brier"](search, X, Y) == pytest.approx(scoring["brier"](clone(best).fit(X, Y), X, Y))


@pytest.mark.parametrize(
    ("fitter", "grid"),
    [
        (cr.StepStressFitter(change_times=30), {"factor": ["common", "per-cause"]}),
        (cr.StepStressMixtureFitter(30, 0.4), {"weight": [0.3, 0.5]}),
        (
            cr.NonparametricCopulaReliability("clayton", "copula-graphic", tau=0, acceleration="linear"),
            {"tau": [0, 0.5]},
        ),
        (
            cr.NonparametricCopulaReliability(margins=cr.CopulaCompetingRiskFitter()),
            {"margins__marginals": ["weibull", "lognormal"]},
        ),
        (cr.CopulaGraphicFitter(), {"tau": [0, 0.5]}),
    ],
)
def test_every_fitter_can_be_searched_through_a_scorer(fitter, grid):
    model, y = (
        make_pipeline(FunctionTransformer(), fitter),
        cr.make_target(DATA.time, DATA.cause, removals=DATA.removals),
    )
    grid = {f"{model.steps[-1][0]}__{name}": values for name, values in grid.items()}
    with our_warnings_allowed():
        search = GridSearchCV(
            model, grid, scoring=integrated_brier_scorer(), cv=FOLDS, error_score="raise"
        ).fit(X[["x"]], y)
    # Predicting one half throughout would score -0.25.
    assert (search.cv_results_["mean_test_score"] > -0.21).all()


def test_the_splitter_keeps_each_cause_in_every_fold():
    y = cr.make_target(np.arange(1, 41), ["rare"] * 4 + ["common"] * 30 + ["censored"] * 6)
    tests = [test for _, test in cr.CauseStratifiedKFold(4).split(np.zeros(40), y)]
    assert sorted(np.concatenate(tests)) == list(range(40))
    assert [(y["event"][test] == "rare").sum() for test in tests] == [1] * 4
    with pytest.raises(ValueError, match="'rare' has one row"):
        list(cr.CauseStratifiedKFold(4).split(np.zeros(37), y[3:]))


@pytest.fixture(scope="module")
def halves():
    rng = np.random.default_rng(0)
    data = weibull_test(400, limit=np.inf).assign(x=lambda d: d.x + rng.normal(0, 0.1, 400))
    stop = rng.uniform(5, 200, 400)
    y = pd.DataFrame(
        {
            "event": data.cause.map({"a": 1, "b": 2}) * (data.time < stop),
            "duration": np.minimum(data.time, stop),
        }
    )
    return data[["x"]][:300], y[:300], data[["x"]][300:], y[300:]


def test_scores_match_hazardous(halves):
    X_train, y_train, X_test, y_test = halves
    model, times = cr.CopulaCompetingRiskFitter().fit(X_train, y_train), np.linspace(5, 80, 20)
    predicted = model.predict_cumulative_incidence(X_test, times)
    expected = hazardous.integrated_brier_score_survival(y_train, y_test, predicted[:, 0], times)
    assert integrated_brier_scorer(times=times)(model, X_test, y_test) == pytest.approx(-expected)
    for cause in (1, 2):
        expected = hazardous.integrated_brier_score_incidence(
            y_train, y_test, predicted[:, cause], times, cause
        )
        assert integrated_brier_scorer(cause, times)(model, X_test, y_test) == pytest.approx(-expected)
        expected = hazardous.concordance_index_incidence(
            y_test, predicted[:, cause], y_train, time_grid=times, taus=times[10], event_of_interest=cause
        )
        assert concordance_scorer(cause, times[10])(model, X_test, y_test) == pytest.approx(expected[0])


def test_scores_match_scikit_survival_with_ties(halves):
    X_train, y_train, X_test, y_test = halves
    train, test = (
        Surv.from_arrays(y.event > 0, np.ceil(y.duration), "dead", "days") for y in (y_train, y_test)
    )
    X_test = X_test.round(1)
    model, times = cr.CopulaCompetingRiskFitter().fit(X_train, train), np.linspace(8, 70, 20)
    survival, risk = model.predict_survival_function(X_test, times).T, model.predict(X_test)
    assert integrated_brier_scorer(times=times)(model, X_test, test) == pytest.approx(
        -sksurv.integrated_brier_score(train, test, survival, times)
    )
    assert concordance_scorer(horizon=70.5)(model, X_test, test) == pytest.approx(
        sksurv.concordance_index_ipcw(train, test, risk, tau=70.5)[0]
    )
    harrell = sksurv.concordance_index_censored(test["dead"], test["days"], risk)[0]
    assert concordance_scorer(weighted=False)(model, X_test, test) == pytest.approx(harrell)
    assert model.score(X_test, test, "concordance_index") == pytest.approx(harrell)


@pytest.mark.parametrize(
    "scorer",
    [
        log_likelihood_scorer(),
        concordance_scorer(),
        concordance_scorer("b"),
        integrated_brier_scorer("a", [20, 60, 200]),
    ],
)
@UNEVEN_REMOVALS
def test_weights_and_removals_count_as_units_even_past_the_training_data(scorer):
    model = fit(weibull_test(limit=50))
    test = weibull_test(60, 1, limit=np.inf).assign(
        count=np.resize([1, 3], 60), removals=np.resize([0, 0, 1, 2], 60)
    )
    units = pd.concat(
        [
            test.loc[test.index.repeat(test["count"])],
            test.loc[test.index.repeat(test["count"] * test.removals)].assign(cause=0),
        ]
    )
    packed = scorer(
        model,
        test[["x"]],
        cr.make_target(test.time, test.cause, weights=test["count"], removals=test.removals),
    )
    assert packed == pytest.approx(scorer(model, units[["x"]], cr.make_target(units.time, units.cause)))


def test_scikit_survivals_concordance_wrapper_and_auc_take_a_fitter_of_one_cause():

    X, y = load_whas500()
    X, times = X[["age", "bmi"]], [100, 1000]
    wrapped = sksurv.as_concordance_index_ipcw_scorer(cr.CopulaCompetingRiskFitter(), tau=1500).fit(X, y)
    model = wrapped.estimator_
    assert wrapped.score(X, y) == pytest.approx(concordance_scorer(horizon=1500)(model, X, y))
    by_time = sksurv.cumulative_dynamic_auc(y, y, model.predict_cumulative_hazard(X, times).T, times)[0]
    np.testing.assert_allclose(by_time, sksurv.cumulative_dynamic_auc(y, y, model.predict(X), times)[0])
