"""A planned test, given in place of its plan, is refused with the remedy."""

import pytest

import cr_estimators as cr


def test_the_refusal_names_the_member_that_works():
    truth = cr.CopulaCompetingRiskFitter().from_parameters({(1, "scale"): 100, (1, "shape"): 2})
    planned = cr.planning.evaluate(truth, cr.TypeII(50, 40))
    with pytest.raises(ValueError, match=r"give the \.plan of this PlannedTest"):
        cr.monte_carlo(truth, planned, n_runs=2)
    assert len(truth.simulate(planned.plan, random_state=0)) == 40
