"""Contrasts of lives that are read from step curves."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import IdentifiabilityWarning

ARMS = {"arm": np.repeat([0, 1], 300)}
MEDIANS = ("life", {"arm": [1]}, {"arm": [0]}, 0.5)
# Both arms have the median 2, so rounding up gives 2 or 3 by chance.
TIMES = np.random.default_rng(0).exponential(2 / np.log(2), 600)


@pytest.mark.parametrize(
    "fitter",
    [cr.CopulaGraphicFitter(tau=0, by="arm"), cr.CopulaCoxFitter(ties="efron")],
    ids=["curves", "cox"],
)
def test_only_tied_medians_are_warned_of_and_the_remedy_covers_the_truth(fitter):
    fitter.fit(TIMES, TIMES < 9, ARMS).contrast(*MEDIANS)
    fitter.fit(np.ceil(TIMES), TIMES < 9, ARMS)
    with pytest.warns(IdentifiabilityWarning, match="whole steps"):
        fitter.contrast(*MEDIANS)
    gap = fitter.bootstrap(50, random_state=0).contrast(*MEDIANS)
    assert gap["lower"][0] <= 0 <= gap["upper"][0]


def test_a_ratio_to_a_median_that_was_not_reached_has_no_standard_error():
    ends = np.where(ARMS["arm"] == 0, 1, 9)
    curves = cr.CopulaGraphicFitter(tau=0, by="arm").fit(np.minimum(TIMES, ends), ends > TIMES, ARMS)
    ratio = curves.contrast(*MEDIANS, kind="ratio", details=True)
    assert np.isnan(ratio["standard_error"][0])
    assert (ratio["lower"][0], ratio["upper"][0]) == (0, np.inf)
