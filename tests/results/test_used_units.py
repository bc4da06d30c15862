"""Step curves say when the age of a used unit takes a prediction beyond the data."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import IdentifiabilityWarning

TIMES = np.arange(1.0, 21)


@pytest.mark.parametrize("fitter", [cr.CopulaGraphicFitter, cr.CopulaCoxFitter])
@pytest.mark.parametrize("method", ["predict_survival_function", "predict_cumulative_incidence"])
def test_default_times_warn_once_an_age_takes_them_past_the_follow_up(fitter, method):
    predict = getattr(fitter().fit(TIMES, TIMES % 2), method)
    predict(conditional_after=1)
    with pytest.warns(IdentifiabilityWarning, match="past their last observation"):
        predict(conditional_after=15)


def test_no_life_remains_at_an_age_that_none_survives():
    model = cr.CopulaGraphicFitter().fit(TIMES, TIMES > 1)
    with pytest.warns(IdentifiabilityWarning, match="no unit survives"):
        medians = model.predict_median(conditional_after=[15, 25])
    np.testing.assert_array_equal(medians, [3, np.nan])
    with pytest.warns(IdentifiabilityWarning):
        table = model.estimate("life", at=0.5, conditional_after=25)
    assert table[["estimate", "lower", "upper"]].isna().all(axis=None)
