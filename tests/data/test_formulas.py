"""Formulas give the fit of the columns that they describe."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import load
from cr_estimators.exceptions import DataWarning

RNG = np.random.default_rng(2)
X = pd.DataFrame({"x": RNG.uniform(1, 3, 80), "z": RNG.uniform(1, 3, 80)})
T = np.exp(X.x - 0.5 * X.z) * RNG.weibull(2, 80)


def fit(formula, table=X):
    return Fitter(formula=formula).fit(T, X=table)


@pytest.mark.parametrize(
    ("formula", "table", "columns"),
    [
        (".", X, X),
        (".", X.set_axis(["a b", "c.d"], axis=1), X),
        (". - z", X.assign(z=[None, *map("unit {}".format, range(79))]), X[["x"]]),
        (". + x:z", X, X.assign(w=X.x * X.z)),
        (".**2", X, X.assign(w=X.x * X.z)),
        ("scale(x)", X.assign(scale="text"), X[["x"]]),
        ("scale(x) + scale", X.rename(columns={"z": "scale"}), X),
        ("scale(scale) + C", X.set_axis(["scale", "C"], axis=1), X),
        ("np.log(np) + log(log)", X.set_axis(["np", "log"], axis=1), np.log(X)),
        ("log(lambda) + class", X.set_axis(["lambda", "class"], axis=1), X.assign(x=np.log(X.x))),
        ("bs(x, df=3)", X.assign(df=np.nan), X.assign(z=X.x**2, w=X.x**3)),
        ("bs(df, df=3)", X.rename(columns={"x": "df"}), X.assign(z=X.x**2, w=X.x**3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_formula_gives_the_fit_of_its_columns(formula, table, columns, tmp_path):
    model = fit(formula, table)
    model.save(tmp_path / "m.json")
    expected = fit(None, columns).predict_median(columns[:3])
    for twin in (model, load(tmp_path / "m.json")):
        np.testing.assert_allclose(twin.predict_median(table[:3]), expected, rtol=1e-5)
    assert "alias" not in str(list(model.params_.index))


@pytest.mark.parametrize("formula", ["x - 1", "0 + x"])
def test_the_intercept_stays_with_a_warning(formula):
    with pytest.warns(DataWarning, match="intercept"):
        model = fit(formula)
    np.testing.assert_allclose(model.predict_median(X), fit("x").predict_median(X))


@pytest.mark.parametrize("formula", ["I(x - x.mean())", "{x / np.max(x)}", "I(x > np.median(x))"])
def test_a_statistic_of_the_rows_draws_a_warning(formula):
    with pytest.warns(DataWarning, match="other rows"):
        model = fit(formula)
    with pytest.warns(DataWarning, match="other rows"):
        model.predict_median(X[:2])


@pytest.mark.parametrize(
    "formula", ["center(x)", "poly(x, 2)", "cr(x, df=3, constraints='center')", "C(x > 2)"]
)
def test_transforms_that_remember_the_fit_draw_none(formula):
    model = fit(formula)
    assert model.predict_median(X[:1]).iloc[0] == pytest.approx(model.predict_median(X).iloc[0])


def test_a_spline_extrapolates_its_end_pieces():
    model, beyond = fit("bs(x, df=4)"), np.array([0.8, 3.3])
    knots = [X.x.min()] * 4 + [X.x.median()] + [X.x.max()] * 4
    intercept, *slopes, shape = model.params_
    expected = np.exp(intercept + BSpline(knots, [0, *slopes], 3)(beyond)) * np.log(2) ** (1 / shape)
    np.testing.assert_allclose(model.predict_median({"x": beyond}), expected)


def test_an_unseen_level_of_an_expression_is_refused():
    with pytest.raises(ValueError, match=r"C\(.*1 value is an unseen level \(row 1\)"):
        fit("C(np.floor(x))").predict_median({"x": [1.5, 7.0]})


def test_the_entry_column_may_be_in_the_formula():
    table = pd.DataFrame({"t": T, "entry": T.min() * X.z / 4})
    model = Fitter(formula="entry").fit(table, duration_col="t", entry_col="entry")
    expected = Fitter().fit(T, X=table[["entry"]], entry=table.entry)
    np.testing.assert_allclose(model.params_, expected.params_)
    assert model.score(table) == pytest.approx(expected.log_likelihood_ / 80)


def test_entry_in_formula(shared):
    data = shared("hard/entry_in_formula")
    model = Fitter(formula="entry").fit(data, "t", "e", entry_col="entry")
    expected = Fitter().fit(data.t, data.e, data[["entry"]], entry=data.entry)
    np.testing.assert_allclose(model.params_, expected.params_)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x | a", r"'\|' is not supported"),
        ("x + (1 | a)", r"'\|' is not supported"),
        ("t ~ x", "right-hand side"),
        ("C(x)", r"50,000 categories in C\(x\).*limit of 200"),
        ("C(a):C(b):C(c)", "terms are more than the limit"),
        ("bs(x, df=1000000)", "terms are more than the limit"),
    ],
)
def test_formulas_that_are_refused(formula, message):
    x = np.arange(50_000)
    with pytest.raises(ValueError, match=message):
        Fitter(formula=formula).fit(x + 1.0, X={"x": x, "a": x % 150, "b": x % 151, "c": x % 149})


@pytest.mark.parametrize(
    ("formula", "headings", "terms"),
    [
        (".", ["0", "1"], ["0", "1"]),
        ("`1` + `2`", ["1", "2"], ["1", "2"]),
        (".", ["Intercept", "."], ["`Intercept`", "."]),
        (None, ["Intercept", "z"], ["`Intercept`", "z"]),
        ("I(`Stroke (mm)`) + I(µ)", ["Stroke (mm)", "µ"], ["I(`Stroke (mm)`)", "I(µ)"]),
        ("Q('a (b') + I(`z`)", ["a (b", "z"], ["Q('a (b')", "I(`z`)"]),
    ],
)
def test_any_heading_is_a_column_like_another(formula, headings, terms):
    model = fit(formula, X.set_axis(headings, axis=1))
    assert list(model.params_[1, "scale"].index) == ["Intercept", *terms]
    np.testing.assert_allclose(model.params_, fit(None).params_, rtol=1e-6)


@pytest.mark.parametrize("formula", ["Stroke (mm)", "Stroke (mm) + z", "log(Stroke (mm))"])
def test_a_heading_without_backticks_gets_a_plain_hint(formula):
    with pytest.raises(ValueError, match="backticks") as refusal:
        fit(formula, X.rename(columns={"x": "Stroke (mm)"}))
    assert "\x1b" not in str(refusal.value)
