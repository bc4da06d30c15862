"""The status codes of R's ``Surv(type="interval")`` are kinds of censoring, and not causes."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.exceptions import DataWarning


def test_the_codes_warn_and_the_remedy_reads_them_as_r_does():
    model, start, end = CopulaCompetingRiskFitter("exponential"), [5, 5, 8, 9, 4], [5, 8, 9, 9, 4]
    with pytest.warns(DataWarning, match="R's kinds"):
        model.fit(start, [2, 3, 3, 0, 1], upper=end)
    kinds = ["left censored", "interval censored", "interval censored", "right censored", "failed"]
    named = model.fit(start, kinds, upper=end).params_.iloc[0]
    plain = model.fit([0, 5, 8, 9, 4], [1, 1, 1, 0, 1], upper=[5, 8, 9, np.inf, 4]).params_.iloc[0]
    assert named == pytest.approx(plain)
    model.fit([0, 5, 8, 9], [2, 3, 3, 0], upper=[5, 8, 9, 9])  # causes, which all have intervals
