"""Priors that land on the wrong parameter."""

import numpy as np
import pytest
from scipy import stats

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.exceptions import DataWarning

HOURS = 100 * np.random.default_rng(0).weibull(2.0, 12)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_prior_for_the_shape_that_also_reaches_the_scale_warns():
    model, prior = CopulaCompetingRiskFitter().fit(HOURS), stats.uniform(1, 2)
    with pytest.warns(DataWarning, match="conflict with the data.*'scale'"):
        model.sample_posterior(prior, 400, random_state=0)
    scale = model.sample_posterior({"shape": prior}, 400, random_state=0).point_estimate().iloc[0]
    assert scale == pytest.approx(100, rel=0.3)


def test_a_prior_on_a_fixed_parameter_is_refused_as_such():
    model = CopulaCompetingRiskFitter(fixed={"shape": 2}).fit(HOURS)
    with pytest.raises(ValueError, match="'shape' is fixed"):
        model.sample_posterior({"shape": stats.uniform(1, 2)})
