"""A new censoring plan is one class, and is then right in simulation, resampling and planning."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators import planning
from cr_estimators.censoring import Plan

TRUTH = cr.CopulaCompetingRiskFitter("exponential").from_parameters({(1, "scale"): 100.0})


class Windowed(Plan):
    """Every rule at once, as no built-in plan has them."""

    n, m, scheme = 60, 30, np.array([1] * 20 + [0] * 9 + [10])
    earliest_end, latest_end = 85.0, 115.0

    def __init__(self, withdraws_until):
        self.until = withdraws_until

    @property
    def withdraws_until(self):
        return self.until


def by_hand(plan, rng):
    """Run the plan failure by failure; return the failures seen, and the end."""
    time, working, failures = 0.0, plan.n, 0
    while True:
        following = time + rng.exponential(100.0 / working) if working else np.inf
        if following > plan.latest_end and failures < plan.m:
            return failures, plan.latest_end
        if following > plan.earliest_end and failures >= plan.m:
            return failures, max(time, plan.earliest_end)
        time, working, failures = following, working - 1, failures + 1
        if failures < plan.m and time <= plan.withdraws_until:
            working -= plan.scheme[failures - 1]


@pytest.mark.parametrize("withdraws_until", [30.0, 100.0])
def test_a_plan_with_its_own_rules_is_simulated_and_planned_as_by_hand(withdraws_until):
    plan, rng = Windowed(withdraws_until), np.random.default_rng(0)
    failures, duration = np.mean([by_hand(plan, rng) for _ in range(3000)], axis=0)
    planned = planning.evaluate(TRUTH, plan, quantity="mean")
    assert planned.levels["failures 1"].iloc[0] == pytest.approx(failures, rel=0.006)
    assert planned.expected_duration == pytest.approx(duration, rel=0.006)
    assert planned.standard_error == pytest.approx(failures**-0.5, rel=0.003)
    assert "not before time 85 and not after time 115" in " ".join(str(planned).split())
    drawn = plan.run_pooled(rng.exponential(100, (3000, 60)), np.ones((3000, 60), dtype=np.int16), rng)
    assert (drawn.weights * drawn.codes).sum() / 3000 == pytest.approx(failures, rel=0.01)
    data = TRUTH.simulate(plan, random_state=0)
    model = cr.CopulaCompetingRiskFitter("exponential")
    model.fit(data["duration"], data["event"], removals=data["removals"], weights=data["weights"])
    spread = np.log(model.bootstrap(500, plan, random_state=0).params).std().iloc[0]
    assert spread == pytest.approx(planning.evaluate(model, plan, quantity="mean").standard_error, rel=0.12)


def test_a_plan_that_cannot_be_followed_is_refused_by_name():
    class Unfinished(Plan):
        n, m = 5, 3

    class Miscounted(Unfinished):
        scheme = np.array([0, 0, 1])

    class OwnWay(cr.TypeI):
        def run_pooled(self, times, codes, rng):
            return super().run_pooled(np.ceil(times), codes, rng)

    for plan, match in ((Unfinished(), "Unfinished must define"), (Miscounted(), "add up to n - m")):
        for use in (TRUTH.simulate, lambda plan: planning.evaluate(TRUTH, plan)):
            with pytest.raises(ValueError, match=match):
                use(plan)
    assert (TRUTH.simulate(OwnWay(40, 50), random_state=0)["duration"] % 1 == 0).all()
    with pytest.raises(ValueError, match=r"OwnWay runs its tests in its own way.*monte_carlo"):
        planning.evaluate(TRUTH, OwnWay(40, 50))
