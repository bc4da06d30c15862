"""A formula in R's idiom is refused with advice that works."""

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr


def fit(formula):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 3, 60), "z": np.arange(60) % 2, "g": ["b", "a", "A1"] * 20})
    return cr.CopulaCoxFitter(formula=formula).fit(rng.exponential(size=60), np.arange(60) % 5 > 0, X)


@pytest.mark.parametrize(
    ("written", "remedy"),
    [
        ("I(x > 1 & z == 0)", "I((x > 1) & (z == 0))"),
        ("I(g == 'a' | z == 0)", "I((x > 1) & (z == 0))"),
        ("I(x > 1 and z == 0)", "I((x > 1) & (z == 0))"),
        ("I((x > 1) or (z == 0))", "I((x > 1) & (z == 0))"),
        ("sqrt(x)", "np.sqrt(x)"),
        ("relevel(g, 'a')", "C(x, contr.treatment('a'))"),
        ("ifelse(x > 1, 1, 0)", "I(x > 1)"),
    ],
)
def test_the_advice_can_be_fitted(written, remedy):
    with pytest.raises(ValueError, match="formula") as refusal:
        fit(written)
    assert remedy in str(refusal.value)
    assert np.isfinite(fit(remedy.replace("C(x", "C(g")).params_).all()


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("cut(x, 3)", "pandas.cut"),
        ("x + frailty(g)", "cluster_col"),
        ("x + tt(x)", "histories"),
        ("I((x > 1) & (absent == 0)) + np.sqrt(x)", "backticks"),
    ],
)
def test_other_terms_get_their_own_advice(written, advice):
    with pytest.raises(ValueError, match=advice):
        fit(written)
