"""Forecasts with later shipments and a warranty, and chi-square bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..registry import CHECK, POINT, operation


@operation("forecast under a warranty", POINT, share=0.1)
def under_warranty(s):
    """One batch ships later and one leaves the warranty; both count until the same age."""
    row, (age, end) = s.rows(slice(1)), s.times[:2]
    table = s.model.forecast(2 * end, [-age, age, end], row, 100, s.cause, method="plug-in", warranty=end)
    new = s.model.predict_cumulative_incidence(row, [end])
    old = s.model.predict_cumulative_incidence(row, [end - age], conditional_after=age)
    assert_allclose(table["expected"], 100 * (new + old)[0, 1 + s.order[0]], atol=1e-3)
    return table["expected"].to_numpy()


@operation("estimate by chi-square", CHECK, applies=lambda tags: "parametric" in tags, share=0.1)
def chi_square(s):
    """It bounds a lone scale, outside the profile's lower bound, and names what stops it otherwise."""
    ask = {"quantity": "life", "X": s.rows(slice(1)), "at": 0.1, "side": "lower"}
    if np.count_nonzero(s.model.standard_errors_) > 1:
        with pytest.raises(ValueError, match="'chi-square' needs"):
            s.model.estimate(**ask, method="chi-square")
    else:
        found, profile = (s.model.estimate(**ask, method=m).iloc[0] for m in ("chi-square", "profile"))
        assert 0.8 * profile["lower"] < found["lower"] < 1.02 * profile["lower"]
