"""A plot of the hazard says when it cannot follow a cycle of stress."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning


def test_a_cycle_that_the_times_cannot_follow_is_warned_of_and_the_remedy_shows_every_peak():
    values = {(1, "scale", "Intercept"): 9.0, (1, "scale", "load"): -1.0}
    model = cr.CopulaCompetingRiskFitter("exponential").from_parameters(values)
    X = {"load": [cr.Steps([8], [1, 0], period=24)]}
    with pytest.warns(DataWarning, match="repeats every 24"):
        model.plot_hazard(X=X, ci_show=False, ax=Figure().subplots())
    ax = model.plot_hazard(X=X, times=np.arange(0.5, 72), ci_show=False, ax=Figure().subplots())
    assert np.isclose(ax.lines[0].get_ydata(), np.exp(-8)).sum() == 3 * 8
