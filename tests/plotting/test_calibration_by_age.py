"""Calibration where the time scale is age."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning
from cr_estimators.results.diagnostics.risk_groups import risk_groups


def test_a_time_since_entry_given_for_an_age_is_warned_of():
    rng = np.random.default_rng(0)
    entry, X = np.append(0.0, rng.uniform(20, 40, 99)), rng.normal(size=(100, 1))
    y = cr.make_target(entry + 10 + rng.exponential(20, 100), rng.random(100) < 0.7, entry=entry)
    with pytest.warns(DataWarning, match="an age, not a time since entry"):
        risk_groups(cr.CopulaCoxFitter().fit(X, y), X, y, 5, None, None)
