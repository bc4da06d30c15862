"""Pipelines and other libraries' models, in `compare` and the scorers."""

import numpy as np
import pandas as pd
import pytest
from hazardous import SurvivalBoost
from hazardous import metrics as hazardous
from helpers import our_warnings_allowed, weibull_test
from sklearn.base import BaseEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import ConvergenceWarning
from cr_estimators.metrics import concordance_scorer, integrated_brier_scorer, log_likelihood_scorer

DATA = weibull_test(150)
X = DATA[["x"]]
Y = pd.DataFrame({"event": DATA.cause.map({"censored": 0, "a": 1, "b": 2}), "duration": DATA.time})


class Foreign(BaseEstimator):
    """Our Weibull fit, behind hazardous's interface alone."""

    def __init__(self, spoil=None):
        self.spoil = spoil

    def fit(self, X, y):
        assert list(y) == ["event", "duration"] and y["event"].dtype.kind == "i"
        self.inner_ = Fitter().fit(X, y)
        return self

    def predict_cumulative_incidence(self, X, times=None):
        return (self.spoil or np.asarray)(self.inner_.predict_cumulative_incidence(X, times))


def test_one_model_scores_the_same_bare_in_a_pipeline_in_a_search_and_as_a_foreign_one():
    data = DATA.assign(
        cause=DATA.cause.replace("censored", "fine"),
        out=np.resize([0, 0, 1], 150),
        n=np.resize([1, 2, 0, 1], 150),
    )
    model = Fitter(censored_label="fine")
    search = GridSearchCV(model, {"marginals": ["weibull"]}, cv=cr.CauseStratifiedKFold(2))
    candidates = [model, make_pipeline(StandardScaler(), model), search, Foreign()]
    with our_warnings_allowed():
        table = cr.compare(
            candidates,
            data,
            duration_col="time",
            event_col="cause",
            removals_col="out",
            weights_col="n",
            cv=2,
        )
    assert (table.error == "").all() and table.AIC.isna().tolist().count(True) == 1
    np.testing.assert_allclose(table.brier, table.brier.iloc[0], rtol=1e-6)
    np.testing.assert_allclose(table.AIC.dropna(), table.AIC.dropna().iloc[0])
    assert {name.split()[0] for name in table.index} == {"weibull,", "Pipeline", "GridSearchCV", "Foreign"}
    assert not hasattr(search, "best_estimator_")


def test_a_pipeline_sees_x_as_it_came_and_failures_keep_their_rows():
    gappy = X.mask(X.index.to_series() % 9 == 0, axis=0)
    candidates = {
        "filled": make_pipeline(SimpleImputer(), Fitter()),
        "bare": Fitter(),
        "shape": make_pipeline(SimpleImputer(), Foreign(lambda p: p[:, 1:])),
        "nan": make_pipeline(SimpleImputer(), Foreign(lambda p: p * np.nan)),
    }
    with pytest.warns(ConvergenceWarning, match="3 of 4"):
        table = cr.compare(candidates, gappy, Y, cv=2)
    assert table.index[0] == "filled" and table.fitter.iloc[0].predict(gappy).shape == (150,)
    for name, words in {"bare": "missing", "shape": "returned the shape", "nan": "not finite"}.items():
        assert words in table.error[name]
    with pytest.raises(ValueError, match="neither masked causes"):
        cr.compare([Foreign()], DATA.time, DATA.cause.mask(DATA.index == 0, "*"), X)
    with pytest.raises(ValueError, match="give a list of fitters"):
        cr.compare(candidates["filled"], X, Y)
    with pytest.raises(ValueError, match="give a list of fitters"):
        cr.compare([StandardScaler()], X, Y)


def test_the_scorers_give_hazardous_own_scores_for_its_boosting():
    stop = np.random.default_rng(0).uniform(5, 200, 150)
    y = pd.DataFrame({"event": Y.event * (Y.duration < stop), "duration": np.minimum(Y.duration, stop)})
    boost = SurvivalBoost(n_iter=3, min_samples_leaf=5, show_progressbar=False, random_state=0)
    model, times = make_pipeline(StandardScaler(), boost).fit(X[:100], y[:100]), np.linspace(5, 60, 6)
    predicted = boost.predict_cumulative_incidence(model[0].transform(X[100:]), times)
    expected = hazardous.integrated_brier_score_incidence(y[:100], y[100:], predicted[:, 2], times, 2)
    assert integrated_brier_scorer(2, times)(model, X[100:], y[100:]) == pytest.approx(-expected)
    with pytest.raises(ValueError, match="no likelihood"):
        log_likelihood_scorer()(model, X, y)


@pytest.mark.parametrize(
    "scorer", [concordance_scorer(), concordance_scorer(1, 50), integrated_brier_scorer(2)]
)
def test_a_foreign_model_without_training_data_is_weighted_by_the_scored_data(scorer):
    assert scorer(Foreign().fit(X, Y), X, Y) == pytest.approx(scorer(Fitter().fit(X, Y), X, Y))


def test_compare_names_the_candidate_that_it_cannot_take():
    with pytest.raises(ValueError, match="StandardScaler is none of these"):
        cr.compare([Fitter(), StandardScaler()], X, Y)


def test_comprisks_models_are_scored_by_their_own_incidences():
    comprisk = pytest.importorskip("comprisk")
    y = comprisk.Surv.from_arrays(event=Y.event, time=Y.duration)
    forest = comprisk.CompetingRiskForest(n_estimators=3, mode="reference", random_state=0, n_jobs=1)
    fine_gray = comprisk.FineGrayRegression(cause=2)
    # Nobody is censored by time 40, so the Brier score is a plain mean.
    failed = (Y.event == 2) & (Y.duration <= 40)
    for model, risk in [
        (forest.fit(X, y), forest.predict_cif(X, [40.0])[:, 1, 0]),
        (fine_gray.fit(X, y), fine_gray.predict_cumulative_incidence(X, [40.0])[:, 0]),
    ]:
        assert integrated_brier_scorer(2, [40])(model, X, y) == pytest.approx(-np.mean((failed - risk) ** 2))
        signs = np.sign(risk[failed, None] - risk[None, ~failed])
        later = np.sign(risk[failed, None] - risk[failed])[
            Y.duration[failed].to_numpy()[:, None] < Y.duration[failed].to_numpy()
        ]
        by_pairs = (np.append(signs, later).mean() + 1) / 2
        assert concordance_scorer(2, 40, weighted=False)(model, X, y) == pytest.approx(by_pairs, abs=0.005)
    with pytest.raises(ValueError, match="predicts only cause 2"):
        integrated_brier_scorer()(fine_gray, X, y)
    with our_warnings_allowed():
        candidates = [Fitter(), forest, make_pipeline(StandardScaler(), fine_gray)]
        table = cr.compare(candidates, X, cr.make_target(DATA.time, DATA.cause), cv=2)
    assert (table.error == "").all() and table.delta.max() < 0.01


def test_an_arrow_table_scores_as_a_data_frame_does():
    table = pytest.importorskip("pyarrow").table(X)
    with our_warnings_allowed():
        scores = [cr.compare([Foreign()], form, Y, cv=2, random_state=0)["brier"] for form in (X, table)]
    np.testing.assert_allclose(*scores)
