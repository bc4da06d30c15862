import pytest

import cr_estimators as cr
from cr_estimators import plotting


@pytest.mark.parametrize(
    ("quantity", "at", "cause", "label"),
    [
        ("life", 0.1, None, "B10 life"),
        ("life", 0.1, "D", "B10 life, cause D alone"),
        ("incidence", 300, "D", "incidence at 300, cause D"),
    ],
)
def test_the_axis_tells_a_cause_from_the_system(quantity, at, cause, label):
    data = cr.datasets.load_electrodes()
    model = cr.CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    ax = plotting.plot_sensitivity(model.sensitivity(quantity, at=at, cause=cause, taus=[0, 0.3]))
    assert " ".join(ax.get_ylabel().split()) == f"{label}, with 95% bounds"
