"""A cause whose name often means censoring is warned of, though other units are censored."""

import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import DataWarning

TIMES = [30, 50, 70, 45, 65, 100]


@pytest.mark.parametrize("label", ["Removed", "S", "lost to follow-up", "End of test"])
def test_the_label_is_warned_of_and_the_remedy_works(label):
    events = ["F", "F", "F", label, label, "Censored"]
    with pytest.warns(DataWarning, match=f"'{label}' is read as a cause"):
        Fitter("exponential").fit(TIMES, events)
    model = Fitter("exponential", censored_label=[label, "Censored"]).fit(TIMES, events)
    assert model.params_.iloc[0] == pytest.approx(sum(TIMES) / 3)


def test_causes_named_by_letters_draw_no_warning():
    assert Fitter("exponential").fit(TIMES, [*"ACFAC", 0]).causes_ == ["A", "C", "F"]
