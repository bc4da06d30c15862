"""Curves and bands stop where the data do."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import fit, fit_with

import cr_estimators as cr
from cr_estimators import plotting


def unequal_follow_up(n=200):
    """Two groups with the same long lives, followed for 11 and for 60 months."""
    group, life = np.arange(n) % 2, 90 * np.random.default_rng(0).weibull(0.8, n)
    end = np.where(group, 11.0, 60.0)
    return pd.DataFrame({"time": np.minimum(life, end), "cause": (life < end).astype(int), "group": group})


def ends(ax):
    bands = [band.get_paths()[0].vertices[:, 0].max() for band in ax.collections]
    return [line.get_xdata().max() for line in ax.lines], bands


@pytest.mark.parametrize("times", [None, np.linspace(0, 100, 21)])
@pytest.mark.parametrize(
    "fitter",
    [cr.CopulaGraphicFitter(tau=0, by="group"), cr.CopulaCoxFitter(strata="group")],
    ids=["groups", "strata"],
)
def test_each_step_curve_and_its_band_stop_at_its_own_last_observation(ax, fitter, times):
    fit_with(fitter, unequal_follow_up()).plot({"group": [0, 1]}, times, ax=ax)
    assert ends(ax) == ([60, 11], [60, 11])


def test_times_that_all_lie_past_the_data_are_refused():
    curves = fit_with(cr.CopulaGraphicFitter(tau=0, by="group"), unequal_follow_up())
    with pytest.raises(ValueError, match="after the last observation"):
        curves.plot([1], [20, 30])


def test_a_spline_stops_at_the_last_observation_unless_times_are_given(ax):
    model = fit(unequal_follow_up(), "spline")
    model.plot([0], ax=ax)
    model.plot([0], [10, 500], ax=ax)
    np.testing.assert_allclose(ends(ax), [[60, 500]] * 2)


def test_at_an_untested_stress_a_curve_stops_at_the_oldest_equivalent_age(ax):
    data = unequal_follow_up().assign(volts=lambda d: 10.0 + 10 * d.group).drop(columns="group")
    model = fit(data, acceleration="power", fixed={(1, "scale", "volts"): -1})
    # Under this law, 60 months at 10 V are 600 months at 1 V, and 11 months at 20 V are 220.
    assert ends(model.plot([1.0], ax=ax))[0] == pytest.approx([600])


def test_a_model_saved_without_its_rows_draws_the_same_curve(ax, tmp_path):
    model = fit(unequal_follow_up().rename(columns={"group": "x"}))
    model.save(tmp_path / "model.json", data=False)
    plotting.plot_overlay([model, cr.load(tmp_path / "model.json")], [0], ax=ax, ci_show=True)
    np.testing.assert_allclose(*(line.get_xydata() for line in ax.lines))


def test_the_memory_of_a_mean_curve_does_not_grow_as_rows_times_times(ax):
    model, peaks = fit(unequal_follow_up()), []
    for rows in (10_000, 30_000):
        X = pd.DataFrame({"group": np.linspace(0, 1, rows)})
        tracemalloc.start()
        model.plot(X, average=True, ax=ax)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # One number for each further row and time would be 500 bytes a row.
    assert peaks[1] - peaks[0] < 20_000 * 250


def test_a_hazard_rate_is_drawn_at_few_times_up_to_the_end():
    model = fit_with(cr.CopulaGraphicFitter(tau=0), unequal_follow_up(3000)[["time", "cause"]])
    times, rates = model.plot_hazard().lines[0].get_data()
    assert model.plot_survival_function().lines[-1].get_xdata().size > 800
    assert 200 <= times.size <= 400 and times[-1] == 60
    np.testing.assert_allclose(rates, model.predict_hazard(None, times).iloc[:, 0])
