"""Times that were stored as float32 step where their decimals do."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cr_estimators as cr

TIMES, EVENTS = np.arange(1, 41) / 10, np.arange(40) < 39
NARROW = TIMES.astype("float32")


@pytest.mark.parametrize("form", [np.array, pd.Series, pl.Series, lambda t: pd.Series(t, dtype="Float32")])
@pytest.mark.parametrize("at", [TIMES, NARROW], ids=["decimals", "float32"])
@pytest.mark.parametrize("as_target", [False, True])
def test_a_curve_has_stepped_at_each_time(form, at, as_target):
    model = cr.CopulaGraphicFitter(tau=0)
    if as_target:
        model.fit(None, y=cr.make_target(form(NARROW), EVENTS))
    else:
        model.fit(form(NARROW), EVENTS)
    found = model.predict_survival_function(times=at[:-1]).iloc[:, 0]
    np.testing.assert_allclose(found, 1 - np.arange(1, 40) / 40)
