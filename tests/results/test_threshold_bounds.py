"""A threshold's interval ends at the first failure, and that end is exact."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.families import Threshold


@pytest.mark.filterwarnings("error")
def test_an_end_at_the_first_failure_is_not_called_approximate():
    times = 1 + np.random.default_rng(0).weibull(1.5, 30)
    model = CopulaCompetingRiskFitter(Threshold("weibull")).fit(times)
    assert model.summary["coef upper 95%"].iloc[2] == pytest.approx(times.min(), rel=1e-6)
