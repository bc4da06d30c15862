"""Standardised curves of Cox margins with many strata, against a known truth."""

import numpy as np
import pandas as pd
import pytest

from cr_estimators import CopulaCoxFitter
from cr_estimators.exceptions import IdentifiabilityWarning

ROWS = np.arange(1200)
LIVES = np.random.default_rng(0).exponential(np.exp(0.7 * (ROWS % 2)))
DATA = np.minimum(LIVES, 2), LIVES < 2


def untreated(model, X):
    return model.estimate("survival", X.assign(x=0), 0.5, average=True).iloc[0]


def test_an_average_over_small_strata_warns_and_the_remedy_is_right():
    X = pd.DataFrame({"x": ROWS % 2, "set": ROWS // 6})
    with pytest.warns(IdentifiabilityWarning, match="span 200 strata"):
        assert untreated(CopulaCoxFitter(strata="set").fit(*DATA, X), X)["lower"] > np.exp(-0.5)
    answer = untreated(CopulaCoxFitter().fit(*DATA, X[["x"]], cluster=X["set"]), X)
    assert answer["lower"] < np.exp(-0.5) < answer["upper"]


def test_an_average_over_larger_strata_is_right_and_silent():
    X = pd.DataFrame({"x": ROWS % 2, "set": ROWS // 40})
    answer = untreated(CopulaCoxFitter(strata="set").fit(*DATA, X), X)
    assert answer["lower"] < np.exp(-0.5) < answer["upper"]


def test_the_remedy_for_a_crossed_spline_gives_the_same_fit():
    X = {"x": ROWS % 2, "age": ROWS % 49}
    with pytest.warns(IdentifiabilityWarning, match="constraints='center'"):
        plain = CopulaCoxFitter(formula="x * cr(age, df=4)").fit(*DATA, X)
    centred = CopulaCoxFitter(formula="x * cr(age, df=3, constraints='center')").fit(*DATA, X)
    assert centred.log_likelihood_ == pytest.approx(plain.log_likelihood_)
