"""Other libraries' flags of censoring are not taken for causes in silence."""

import numpy as np
import pytest

import cr_estimators as cr

TIMES, FLAGS = np.arange(1.0, 9.0), np.array([0, -1, 1, -1, 0, 1, 0, 0])


def test_minus_one_warns_unless_it_is_stated_to_be_a_cause():
    with pytest.warns(cr.exceptions.DataWarning, match="-1 is read as a cause"):
        cr.CopulaCompetingRiskFitter().fit(TIMES, FLAGS)
    assert len(cr.CopulaCompetingRiskFitter(censored_label=0).fit(TIMES, FLAGS).causes_) == 2


def test_the_words_that_it_suggests_give_the_right_fit():
    words = np.array(["failed", "right censored", "left censored"])[FLAGS]
    left = FLAGS == -1
    right = cr.CopulaCompetingRiskFitter().fit(
        np.where(left, 0, TIMES), FLAGS != 1, upper=np.where(FLAGS == 1, np.inf, TIMES)
    )
    found = cr.CopulaCompetingRiskFitter().fit(TIMES, words)
    assert found.params_.to_numpy() == pytest.approx(right.params_.to_numpy())


def test_an_upper_end_of_minus_one_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="give inf"):
        cr.CopulaCompetingRiskFitter().fit([0, 6, 12], [1, 1, 0], upper=[6, 12, -1])
