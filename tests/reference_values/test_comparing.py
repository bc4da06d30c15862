"""Cox margins, groups and interval data, against R's survival, cmprsk and compound.Cox."""

import numpy as np
import pytest
from helpers import our_warnings_allowed
from numpy.testing import assert_allclose
from scipy.special import logit
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import cr_estimators as cr


@pytest.mark.parametrize(
    ("options", "first", "second", "errors"),
    [
        (
            {},
            [0.022838, 0.002361, 0.562347, -0.307779],
            [0.086799, 0.004167, 0.488451, -0.115860],
            {2: 0.132262},
        ),
        (
            {"copula": "clayton", "theta": 2},
            [0.027964, 0.002043, 0.593751, -0.280308],
            [0.080081, 0.002914, 0.813005, -0.114899],
            {2: 0.129028, 6: 0.197172},
        ),
    ],
)
def test_cox_margins_on_follic(shared, options, first, second, errors):
    data = shared("data/cohorts/follic")
    model = cr.CopulaCoxFitter(**options).fit(data.time, data.cause, data[["age", "hgb", "clinstg", "ch"]])
    assert_allclose(model.params_, first + second, atol=2e-6)
    assert_allclose(model.standard_errors_.iloc[list(errors)], list(errors.values()), atol=1e-6)


def test_cox_margins_match_compound_cox(shared):
    data = shared("data/cohorts/lung_znf264")
    times, causes, model = data["t.vec"], 2 - data["d.vec"], cr.CopulaCoxFitter("clayton", theta=2)
    assert_allclose(model.fit(times, causes, data[["ZNF264"]]).params_, [0.59266, 0.35037], atol=1e-5)
    model.fit(times.rank(method="first"), causes, data[["ZNF264"]])
    assert_allclose(model.params_, [0.59278, 0.34864], atol=2e-5)
    assert_allclose(model.standard_errors_, [0.2015, 0.2043], atol=1e-4)


def test_cox_with_a_transplant_as_a_history(shared):
    rows = shared("data/cohorts/heart").drop(columns="year")
    model = cr.CopulaCoxFitter().fit(*cr.histories(rows, "id", "start", "stop", "event"))
    assert_allclose(model.params_, [0.030532, -0.771610, 0.014420], atol=2e-6)


def test_incidence_by_group_and_grays_test(shared):
    follic, transplant = shared("data/cohorts/follic"), shared("data/cohorts/transplant")
    model = cr.CopulaGraphicFitter(tau=0, by="ch").fit(follic, duration_col="time", event_col="cause")
    assert_allclose(
        model.estimate("incidence", {"ch": ["N", "Y"]}, 5, 1).estimate, [0.392006, 0.324796], atol=1e-6
    )
    for table, expected in (
        (cr.gray_test(follic.time, follic.cause, follic.ch), [1.885657, 0.162948]),
        (cr.gray_test(follic.time, follic.cause, follic.ch, follic.clinstg), [3.881090, 0.003121]),
        (cr.gray_test(transplant.time, transplant.cause, transplant.abo), [38.943643, 1.747289, 5.757539]),
    ):
        assert_allclose(table.statistic, expected, atol=1e-6)
    assert table.df.tolist() == [3, 3, 3]


def test_turnbulls_curve(shared):
    data = shared("hard/blank_upper")
    model = cr.CopulaGraphicFitter().fit(data.t1, upper=data.t2.fillna(np.inf), weights=data.f)
    survival = model.predict_survival_function(times=[6, 48, 168, 500, 1000, 2000])[0]
    assert_allclose(survival, [0.995784, 0.992972, 0.991239, 0.988890, 0.981619, 0.973638], atol=1e-6)


@pytest.mark.filterwarnings("ignore:Found unknown categories")
@pytest.mark.parametrize(
    ("name", "copula"),
    [
        ("mgus2", "independence"),
        ("pbc", "clayton"),
        ("transplant", "gumbel"),
        ("follic", "frank"),
        ("byar", "clayton"),
    ],
)
def test_cox_margins_cross_validate_on_cohorts_as_they_come(shared, name, copula):
    data = shared(f"data/cohorts/{name}")
    prepare = make_column_transformer(
        (SimpleImputer(), make_column_selector(dtype_include="number")),
        (OneHotEncoder(handle_unknown="ignore"), make_column_selector(dtype_exclude="number")),
    )
    model = make_pipeline(prepare, cr.CopulaCoxFitter(copula, tau=0.3 * (copula != "independence")))
    X, y = data.drop(columns=["time", "cause"]), cr.make_target(data.time, data.cause)
    folds, scorer = cr.CauseStratifiedKFold(2, shuffle=True, random_state=0), cr.metrics.concordance_scorer()
    with our_warnings_allowed():
        assert cross_val_score(model, X, y, cv=folds, scoring=scorer, error_score="raise").mean() > 0.55


def test_standardised_risks_in_rotterdam(shared):
    data = shared("data/cohorts/rotterdam")
    X = data[["age", "nodes", "grade", "hormon"]]
    model = cr.CopulaCompetingRiskFitter().fit(data.time, data.cause, X)
    for hormon, risk, error in ((0, 0.363766, 0.00771), (1, 0.368884, 0.02090)):
        found = model.estimate("incidence", X.assign(hormon=hormon), 1826, 1, average=True).iloc[0]
        on_logit = (logit(found.upper) - logit(found.lower)) / (2 * 1.959964)
        assert (found.estimate, on_logit * risk * (1 - risk)) == pytest.approx((risk, error), abs=1e-5)
    found = model.contrast("incidence", X.assign(hormon=1), X.assign(hormon=0), 1826, 1, average=True).iloc[0]
    assert (found.estimate, (found.upper - found.estimate) / 1.959964) == pytest.approx(
        (0.005118, 0.02222), abs=1e-5
    )
