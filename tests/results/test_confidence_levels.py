import pytest
from helpers import fit

from cr_estimators.exceptions import DataWarning


def test_a_confidence_level_given_as_alpha_is_warned_of(electrodes):
    with pytest.warns(DataWarning, match="0.95 gives 5% bounds. For 95% confidence, give alpha=0.05"):
        fit(electrodes).estimate("life", at=0.1, alpha=0.95)
    with pytest.warns(DataWarning, match="give alpha=0.1"):
        fit(electrodes, alpha=0.9)
