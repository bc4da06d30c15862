"""Bounds, variances and scores, to many digits, against other software and closed forms on data that ship."""

import lifelines
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cr_estimators as cr

from .simulator import Population
from .studies import plain


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_cox_wald_bounds_are_those_of_lifelines(alpha):
    table = plain(Population(), np.random.default_rng(0), 200)
    model = cr.CopulaCoxFitter(alpha=alpha).fit(table["time"], table["cause"], table[["x"]])
    theirs = [
        lifelines.CoxPHFitter(alpha=alpha).fit(table.assign(cause=table["cause"] == cause), "time", "cause")
        for cause in model.causes_
    ]
    expected = np.vstack([each.confidence_intervals_ for each in theirs])
    assert_allclose(model.confidence_intervals_, expected, atol=1e-4)
    assert_allclose(model.confidence_intervals()[["lower", "upper"]], expected, atol=1e-4)


def test_aalens_variance_on_the_electrodes_is_that_of_cmprsk(electrodes):
    """The values are from ``timepoints(cuminc(time, cause, cencode = "censored"), c(100, 250, 350))$var``."""
    expected = [[0.0, 0.00214890456, 0.00585964216], [0.00268854163, 0.00421652002, 0.00475200968]]
    model = cr.CopulaGraphicFitter(tau=0).fit(electrodes["time"], electrodes["cause"])
    assert_allclose(model.predict_incidence_variance([100, 250, 350]).T, expected, atol=1e-10)


def test_the_score_is_the_log_likelihood_a_unit():
    """Exponential lives, where rows stand for 12 units that ran for 52 hours, and 3 failed."""
    y = cr.make_target([2.0, 4.0, 7.0], [1, 1, 0], weights=[1, 2, 4], removals=[3, 1, 0])
    model = cr.CopulaCompetingRiskFitter("exponential").fit([1.0, 5.0, 14.0], [1, 1, 0])
    assert model.score(None, y) == pytest.approx((-3 * np.log(10) - (8 + 16 + 28) / 10) / 12)
