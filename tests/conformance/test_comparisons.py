"""The suite's own checks fail on the faults that they are there for."""

import numpy as np
import pandas as pd
import pytest

from .comparisons import assert_complete, assert_same


def bounds(lower, upper, label="0"):
    return pd.DataFrame({"estimate": 2.0, "lower": lower, "upper": upper}, index=[label])


def test_a_warning_excuses_only_the_bounds_that_it_is_about():
    is_open, is_missing = "The upper bound of ('a', 'shape') is open.", "Its bounds are NaN."
    assert_complete(bounds(1.0, np.inf, "a shape"), [is_open])
    assert_complete(bounds(np.nan, np.nan), [is_missing])
    for table, warning in (
        (bounds(1.0, np.inf), "Wald bounds need 10 failures."),
        (bounds(1.0, np.inf), is_missing),
        (bounds(np.nan, np.nan), is_open),
        (bounds(1.0, np.inf, "a scale"), is_open),
        (bounds(np.nan, np.nan).assign(estimate=np.nan), is_missing),
    ):
        with pytest.raises(AssertionError):
            assert_complete(table, [warning])


@pytest.mark.parametrize("other", [bounds(1.0, 3.6), bounds(np.nan, 3.0), bounds(1.0, np.inf)])
def test_random_answers_may_move_by_a_small_part_of_their_interval(other):
    assert_same(bounds(1.1, 3.2), bounds(1.0, 3.0), noise=True)
    for pair in ((other, bounds(1.0, 3.0)), (bounds(1.0, 3.0), other)):
        with pytest.raises(AssertionError):
            assert_same(*pair, noise=True)
