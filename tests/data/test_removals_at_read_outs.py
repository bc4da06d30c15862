"""Units withdrawn at a read-out."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.exceptions import DataWarning


def test_removals_on_intervals_warn_and_the_remedy_recovers_the_truth():
    start = np.arange(0.0, 10, 2)
    survive = np.exp((start / 10) ** 2 - ((start + 2) / 10) ** 2)
    at_risk = 1e6 * np.cumprod([1, *(0.75 * survive[:-1])])
    failed, removed = np.round(at_risk * (1 - survive)), np.round(at_risk * survive * [*[0.25] * 4, 1])
    model = CopulaCompetingRiskFitter()
    with pytest.warns(DataWarning, match="withdrawn at its start"):
        model.fit(start, [1] * 5, upper=start + 2, removals=removed)
    upper = [*(start + 2), *[np.inf] * 5]
    model.fit([*start, *(start + 2)], [1] * 5 + [0] * 5, upper=upper, weights=[*failed, *removed])
    np.testing.assert_allclose(model.params_, [10, 2], rtol=1e-3)


def test_removals_on_a_censored_row_draw_no_warning():
    model = CopulaCompetingRiskFitter("exponential")
    model.fit([0, 2], [1, 0], upper=[2, np.inf], weights=[10, 1], removals=[0, 9])
    assert model.params_.iloc[0] == pytest.approx(2 / np.log(2))
