"""The chains move a spline's level at the middle of the data. That must leave the posterior as it is."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.families import Spline


def test_the_posterior_of_a_straight_spline_is_that_found_on_a_grid():
    times = np.random.default_rng(0).weibull(1.5, 15)
    level, log_slope = np.meshgrid(np.linspace(-16, 2, 500), np.linspace(-2, 2, 400))
    logs = np.log(times / times.min())[:, None, None]
    log_hazard = level + np.exp(log_slope) * logs
    height = (log_hazard + log_slope - np.exp(log_hazard)).sum(axis=0)
    # The default priors of both are normal around the fit, with a standard deviation of 10.
    height -= (
        (level - level.flat[height.argmax()]) ** 2 + (log_slope - log_slope.flat[height.argmax()]) ** 2
    ) / 200
    mass = np.exp(height - height.max())
    expected = [np.average(values, weights=mass) for values in (level, np.exp(log_slope))]

    draws = Fitter(Spline(0)).fit(times).sample_posterior(random_state=0).draws
    assert draws.mean().to_numpy() == pytest.approx(expected, rel=0.02)


def test_what_the_slopes_add_is_the_rise_from_the_first_knot_to_the_middle_one():
    spline, slopes = Spline(knots=[1.0, 3.0, 10.0]), {"slope_1": 2.0, "slope_2": 0.5}
    rise = sum(spline.rise_to_middle()[name] * slope for name, slope in slopes.items())
    assert rise == pytest.approx(np.log(spline.cumulative_hazard(3.0, level=0.0, **slopes)))
