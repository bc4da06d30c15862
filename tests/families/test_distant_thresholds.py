"""A threshold is found however far it lies from time 0."""

import numpy as np
import pytest
from scipy import stats

import cr_estimators as cr


@pytest.mark.parametrize(("family", "peer"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_a_shift_moves_only_the_threshold(family, peer):
    lives = 10 * np.random.default_rng(2).weibull(2, 100)
    shape, origin, scale = peer.fit(lives, 1.5, loc=-1, scale=10)
    model = cr.CopulaCompetingRiskFitter(cr.families.Threshold(family)).fit(lives + 1e5, np.ones(100))
    assert model.params_.to_numpy() - [0, 0, 1e5] == pytest.approx([scale, shape, origin], abs=0.01)
