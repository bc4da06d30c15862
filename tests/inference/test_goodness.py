"""Fit tests on rounded times, on inspections, on many units and on a two-stage line."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conformance import tables
from helpers import our_warnings_allowed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import StepStressFitter, TypeI, TypeII
from cr_estimators.exceptions import DataWarning
from cr_estimators.inference.goodness_of_fit.interval_samples import packed
from cr_estimators.inference.rounding import DOWN, UP, Rounding, detect_step
from cr_estimators.inference.simulated_tests.inspections import Inspections
from cr_estimators.model.observations import Observations
from cr_estimators.results.diagnostics.goodness import goodness_of_fit

# These tests fit rounded times as exact ones on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:durations. the failure times")
ONE_CAUSE = np.array([[False], [True]])
SEEDS, UNITS = st.integers(0, 10**6), st.floats(1e-6, 1e6)


def fit(table, fitter=None):
    roles = {f"{name}_col": name for name in ("removals", "weights", "entry", "upper") if name in table}
    return (fitter or Fitter()).fit(table, duration_col="time", event_col="cause", **roles)


def fit_test(model, n_resamples=39, plan=None, resolution="auto", method="auto"):
    return goodness_of_fit(model.state_, n_resamples, plan, 0, None, False, resolution, method)


def rounded_up(table, grid=0.1):
    return table.assign(time=np.ceil(table["time"] / grid - 1e-9) * grid)


@given(SEEDS, UNITS, st.integers(3, 300))
def test_no_grid_is_found_in_continuous_times(seed, unit, n):
    assert detect_step(unit * np.random.default_rng(seed).weibull(1.5, n), np.full(n, 2.0)) is None


@given(SEEDS, UNITS, st.sampled_from([0.0, 0.5]))
def test_the_grid_is_found_in_any_time_unit(seed, unit, origin):
    times = unit * (origin + np.round(10 * np.random.default_rng(seed).weibull(1.5, 100)))
    assert detect_step(times, np.ones(100)) == pytest.approx(unit)


def test_the_grid_is_found_through_printed_decimals_and_a_stand_in_for_zero():
    months = np.round(10 * np.random.default_rng(0).exponential(size=200))
    assert detect_step(np.round(months / 12, 3), np.ones(200)) == pytest.approx(1 / 12, rel=1e-3)
    assert detect_step(np.maximum(months, 0.5), np.ones(200)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("rounding", "recorded", "lower", "upper"),
    [
        (Rounding(2.0, 0.0, 0.0), [0, 2, 6], [0, 1, 5], [1, 3, 7]),
        (Rounding(2.0, 0.0, 2.0), [2, 2, 6], [0, 0, 5], [3, 3, 7]),
        (Rounding(2.0, 0.0, 0.5), [0.5, 2, 6], [0, 1, 5], [1, 3, 7]),
        (Rounding(2.0, 0.0, 2.0, UP), [2, 4, 6], [0, 2, 4], [2, 4, 6]),
        (Rounding(2.0, 0.0, 0.0, DOWN), [0, 2, 4], [0, 2, 4], [2, 4, 6]),
        (Rounding(2.0, 1.0, 1.0), [1, 3, 5], [0, 2, 4], [2, 4, 6]),
    ],
)
def test_each_way_of_rounding_and_the_times_that_it_stands_for(rounding, recorded, lower, upper):
    data = rounding.record(Observations(ONE_CAUSE, np.array([[0.3, 2.4, 5.5]]), np.ones((1, 3), int)), True)
    intervals = rounding.as_intervals(data)
    assert_allclose(
        np.vstack([data.durations, intervals.durations, intervals.upper]), [recorded, lower, upper]
    )


@pytest.mark.parametrize("how", [np.ceil, np.round, np.floor])
@pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.DataWarning")  # of failures at time 0
def test_p_values_of_a_true_model_are_uniform_on_rounded_times(how):
    samples = (0.1 * how(10 * np.random.default_rng(seed).weibull(1.5, 200)) for seed in range(25))
    models = [Fitter().fit(times) for times in samples]
    p_values = [fit_test(model).loc[("system", "CvM"), "p_value"] for model in models]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    unrounded = [fit_test(model, resolution=None).loc[("system", "KS"), "p_value"] for model in models[:9]]
    assert np.median(unrounded) <= 0.1


def test_p_values_of_a_true_model_are_uniform_on_inspections():
    samples = (tables.inspected(tables.lives(200, [1.5], seed=seed)) for seed in range(25))
    p_values = [fit_test(fit(table)).loc[("system", "AD"), "p_value"] for table in samples]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def left_censored(table):
    early = table["time"] < 0.3
    return table.assign(time=table["time"].mask(early, 0.0), upper=np.where(early, 0.3, np.nan))


def seen_once(table):
    looks = np.resize([0.2, 0.4, 0.6, 0.8, 1.0], len(table))
    failed = table["time"] < looks
    outcome = {"time": looks * ~failed, "upper": np.where(failed, looks, np.inf)}
    return table.assign(cause=table["cause"].where(failed, "censored"), **outcome)


def own_inspections(table):
    return tables.inspected(table, np.resize([0.11, 0.22, 0.275], len(table)))


@pytest.mark.parametrize(
    ("record", "plan"),
    [
        (rounded_up, None),
        (rounded_up, TypeI(400, 1.1)),
        (lambda table: rounded_up(tables.entered(tables.masked(table))), None),
        (tables.inspected, None),
        (tables.inspected, TypeI(400, 1.1)),
        (lambda table: tables.entered(tables.inspected(tables.masked(table))), None),
        (lambda table: tables.as_removals(tables.inspected(table)), None),
        (left_censored, None),
        (seen_once, None),
        (own_inspections, None),
    ],
)
def test_the_wrong_margin_is_found_and_the_right_one_is_not(record, plan):
    table = record(tables.lives(400, (1.5, 3.5), seed=1))
    right = fit_test(fit(table), plan=plan)
    wrong = fit_test(fit(table, Fitter({"a": "weibull", "b": "exponential"})), plan=plan)
    assert right["p_value"].median() > 0.05 and not right["n_failed"].any()
    assert (wrong.loc["b", "p_value"] == 1 / 40).all()


@pytest.mark.parametrize(
    "record", [lambda table: rounded_up(table, 0.05), lambda t: tables.inspected(t, 0.1)]
)
def test_steps_with_a_stress(record):
    table = record(tables.lives(900, (1.5, 3.5), steps=[0.4], end=0.7, z=[0.0, 1.0]))
    right, wrong = (fit_test(fit(table, StepStressFitter(m, 0.4))) for m in ("weibull", "exponential"))
    assert right["p_value"].median() > 0.1 and wrong.loc[("b", "AD"), "p_value"] <= 0.05


def test_inspections_tend_to_exact_times_as_they_grow_finer():
    table = tables.lives(100)
    exact, inspected = (fit_test(fit(t), 2)["statistic"] for t in (table, tables.inspected(table, 1.1e-5)))
    assert_allclose(inspected, exact, rtol=0.01)


@pytest.mark.parametrize("record", [tables.inspected, left_censored, seen_once, own_inspections])
def test_the_inspections_that_are_found_would_record_the_same_lives_in_the_same_way(record):
    lives = tables.lives(300, [1.5])
    table = record(lives)
    codes, upper = (table["cause"] == "a").to_numpy(int)[None], table["upper"].replace(np.inf, np.nan)
    data = Observations(ONE_CAUSE, table["time"].to_numpy()[None], codes, upper=upper.to_numpy()[None])
    inspections, drawn = (
        Inspections.of(data, np.zeros(300, int)),
        np.where(codes, lives["time"], data.durations),
    )
    limits = np.fmax(data.durations, data.upper) if inspections.once else 1.1
    again = inspections.record(
        replace(data, durations=drawn), np.arange(300), limits, np.random.default_rng(0)
    )
    assert_allclose([again.durations, again.upper], [data.durations, data.upper])


@given(SEEDS)
def test_packing_keeps_every_unit_and_gives_each_row_one_kind(seed):
    rng = np.random.default_rng(seed)
    times, codes, cells = (
        rng.integers(0, 3, (4, 30)) * 1.0,
        rng.integers(0, 2, (4, 30)),
        rng.integers(0, 3, 30),
    )
    upper = np.where(codes, times + 1, np.nan)
    rows, data = packed(Observations(ONE_CAUSE, times, codes, upper=upper), cells)
    assert not np.ptp(np.isnan(data.upper) * 1, axis=0).any()
    for j in range(4):
        after = np.repeat(
            100 * cells[rows] + 10 * data.durations[j] + data.codes[j], data.weights[j].astype(int)
        )
        assert_array_equal(np.sort(after), np.sort(100 * cells + 10 * times[j] + codes[j]))


def test_a_stated_resolution():
    table = rounded_up(tables.lives())
    model, timed = fit(table), fit(table.assign(time=pd.to_timedelta(np.round(10 * table["time"]), "h")))
    assert_allclose(fit_test(model, resolution=0.1), fit_test(model))
    assert_allclose(fit_test(timed, resolution=pd.Timedelta("1h")), fit_test(model), rtol=1e-5)
    with pytest.warns(DataWarning, match="not on a grid of 0.3"):
        fit_test(model, resolution=0.3)
    for bad in (0, -1.0, np.nan, "fine", True, [0.1]):
        with pytest.raises(ValueError, match="resolution"):
            fit_test(model, resolution=bad)


def test_what_inspection_data_cannot_take_is_refused():
    model = fit(tables.inspected(tables.lives()))
    with pytest.raises(ValueError, match="resolution: these data have intervals"):
        fit_test(model, resolution=0.1)
    with pytest.raises(ValueError, match="must be TypeI"):
        fit_test(model, plan=TypeII(240, 200))


@pytest.mark.parametrize("plan", [None, TypeI(2_000_000, 1.1)])
def test_millions_of_units_in_a_few_rows_are_refused(plan):
    with pytest.raises(ValueError, match=r"weights: .* limit"):
        fit_test(fit(tables.lives(20).assign(weights=1e5)), plan=plan)


@pytest.mark.parametrize("plan", [None, TypeI(80, 50.0)])
@pytest.mark.filterwarnings("ignore:The levels of cause")
def test_a_two_stage_fit_is_judged_by_its_line(plan):
    table, fitter = tables.lives(end=50.0), Fitter(estimation="two-stage")
    x = np.resize([0.0, 1.0, 2.0], len(table))
    straight, bent = (
        fit_test(fit(table.assign(x=x, time=table["time"] * np.exp(effect)), fitter), plan=plan)
        for effect in (-x, -2.0 * (x == 1))
    )
    assert straight["p_value"].median() > 0.1 and (bent["p_value"] == 1 / 40).all()


def test_floating_point_error_in_rounded_times_changes_no_p_value():
    lives = np.random.default_rng(0).weibull([1.5, 2.5], (200, 2))
    events = (1 + lives.argmin(axis=1)) * (lives.min(axis=1) < 1.2)
    steps = np.round(10 * np.minimum(lives.min(axis=1), 1.2))
    assert (steps[events > 0] == 12).any()
    with our_warnings_allowed():
        clean, noisy = (
            Fitter().fit(times, events).goodness_of_fit(99, random_state=0)
            for times in (steps / 10, np.where(events > 0, 0.1 * steps, 1.2))
        )
    np.testing.assert_allclose(noisy, clean, atol=0.011)
    # Exact times give 0.55; a failure's interval taken as one point would add about 1.
    assert clean.loc[("system", "AD"), "statistic"] < 0.7


@pytest.mark.parametrize("record", [tables.masked, lambda table: rounded_up(table, 0.2)])
def test_linearized_refits_give_the_p_values_of_whole_ones(record):
    model = fit(record(tables.lives(200, (1.5, 3.5), seed=2)))
    whole, linear = (fit_test(model, 299, method=method) for method in ("refit", "linearized"))
    assert (whole.attrs["method"], linear.attrs["method"]) == ("refit", "linearized")
    # Simulation alone gives each difference a standard deviation of up to 0.04.
    assert_allclose(linear["p_value"], whole["p_value"], atol=0.14)
    assert abs((linear["p_value"] - whole["p_value"]).mean()) < 0.06


def test_only_costly_refits_are_linearized_and_only_where_that_holds():
    small, large = (fit(tables.lives(n, (1.5, 3.5), seed=0)) for n in (100, 3000))
    assert [fit_test(model, 19).attrs["method"] for model in (small, large)] == ["refit", "linearized"]
    with pytest.raises(ValueError, match="does not allow for a plan"):
        fit_test(small, plan=TypeI(100, 1.1), method="linearized")
