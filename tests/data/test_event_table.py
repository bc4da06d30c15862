"""The event table under delayed entry."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning


def test_entries_at_a_failure_time_are_warned_of_and_the_remedy_gives_the_risk_set():
    # Five patients, of whom three have their follow-up split at 2.
    start, stop = np.array([0, 0, 0, 0, 0, 2, 2, 2]), np.array([1, 2, 2, 2, 2, 3, 4, 5])
    model = cr.CopulaGraphicFitter(tau=0).fit(stop, [1, 1, 0, 0, 0, 1, 0, 1], entry=start)
    with pytest.warns(DataWarning, match="At 2 it says 7, where 4 could have failed"):
        table = model.event_table.iloc[1:]
    truth = [((start < t) & (t <= stop)).sum() for t in table.index]
    assert (table["at_risk"] - table["entrance"]).tolist() == truth


def test_entries_between_failures_are_not_warned_of():
    model = cr.CopulaGraphicFitter(tau=0).fit([2, 3, 4, 5], [1, 1, 0, 1], entry=[0, 0, 1, 2.5])
    assert model.event_table.query("observed > 0")["at_risk"].tolist() == [3, 3, 1]
