"""Durations that were found by subtraction give the answers of the exact ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed
from hypothesis import given
from hypothesis import strategies as st

import cr_estimators as cr
from cr_estimators.data.near_ties import merge_near_ties

RNG = np.random.default_rng(3)
START, EXACT = np.round(RNG.uniform(2000, 2020, 200), 1), RNG.integers(1, 30, 200) / 10
NOISY = np.round(START + EXACT, 1) - START
EVENTS, X = RNG.integers(0, 2, 200), pd.DataFrame({"x": RNG.normal(size=200)})


def test_a_curve_steps_at_the_exact_times():
    times = np.unique(EXACT)[:-1]
    expected = np.cumprod([1 - EVENTS[t == EXACT].sum() / (t <= EXACT).sum() for t in times])
    assert np.unique(NOISY).size > np.unique(EXACT).size
    curve = cr.CopulaGraphicFitter().fit(NOISY, EVENTS).predict_survival_function(times=times)
    np.testing.assert_allclose(curve.iloc[:, 0], expected)


def test_entries_and_changes_tie_with_exits():
    half = np.floor(EXACT * 5) / 10
    rows = pd.DataFrame({"id": np.tile(np.arange(200), 2), "event": np.append(0 * EVENTS, EVENTS)})
    found = []
    for end, middle in ((EXACT, half), (NOISY, np.round(START + half, 1) - START)):
        table = rows.assign(a=np.append(0 * end, middle), b=np.append(middle, end), x=np.append(X.x, -X.x))
        with our_warnings_allowed():
            late = cr.CopulaCoxFitter().fit(end, EVENTS, X, entry=middle)
            changing = cr.CopulaCoxFitter().fit(*cr.histories(table[table.b > 0], "id", "a", "b", "event"))
        found.append([*late.params_, *changing.params_])
    np.testing.assert_allclose(*found, rtol=1e-8)


@pytest.mark.parametrize(
    "times", [np.geomspace(1e-30, 1e30, 99), 2e9 + np.arange(50.0), 1e6 + np.arange(5000) / 1e4 + 0.3]
)
def test_different_times_stay_different(times):
    np.testing.assert_array_equal(merge_near_ties([times])[0], times)


@given(st.lists(st.tuples(st.integers(1, 999), st.integers(0, 10**5)), min_size=1), st.floats(1e-9, 1e9))
def test_ranks_are_those_of_the_exact_times_in_any_unit(pairs, unit):
    exact, start = np.array(pairs).T / 100
    (merged,) = merge_near_ties([((start + exact) - start) * unit])
    ranks = [np.unique(times, return_inverse=True)[1] for times in (merged, exact)]
    np.testing.assert_array_equal(*ranks)
    np.testing.assert_allclose(merged, exact * unit, rtol=1e-8)


def test_against_r(shared):
    data = shared("hard/near_ties")
    durations = data.left - data.enrolled
    with our_warnings_allowed():
        curve = cr.CopulaGraphicFitter().fit(durations, data.event).predict_survival_function(times=0.1)
        effect = cr.CopulaCoxFitter().fit(durations, data.event, data[["arm"]]).params_.iloc[0]
    assert (curve.iloc[0, 0], effect) == pytest.approx((0.855, -0.2523586), abs=1e-6)


@pytest.mark.parametrize("arrange", [np.sort, np.random.default_rng(0).permutation])
def test_a_long_column_on_a_fine_grid_is_not_screened_out(arrange):
    exact, start = RNG.integers(1, 10**6, (2, 70_000)) / 1000
    (merged,) = merge_near_ties([arrange((start + exact) - start)])
    assert np.unique(merged).size == np.unique(exact).size
