"""Bounds on a threshold, and on the lives near it."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.exceptions import FewFailuresWarning
from cr_estimators.families import Threshold


@pytest.mark.filterwarnings("error")
def test_an_end_at_the_first_failure_is_not_called_approximate():
    times = 1 + np.random.default_rng(0).weibull(1.5, 30)
    model = CopulaCompetingRiskFitter(Threshold("weibull")).fit(times)
    assert model.summary["coef upper 95%"].iloc[2] == pytest.approx(times.min(), rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_wald_bounds_warn_only_near_an_estimated_threshold():
    times = 55 + 90 * np.random.default_rng(0).weibull(2.5, 60)
    model = CopulaCompetingRiskFitter(Threshold("weibull")).fit(times)
    for quantity, early, late in (("life", 0.01, 0.5), ("survival", 70, 130), ("hazard", 80, 130)):
        with pytest.warns(FewFailuresWarning, match="estimated threshold.*calibrated"):
            model.estimate(quantity, at=early)
        model.estimate(quantity, at=late)
    model.set_params(fixed={"threshold": 55}).fit(times).estimate("life", at=0.01)
