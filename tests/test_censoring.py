import numpy as np
import pandas as pd
import pytest
from helpers import COPULAS, fit, renamed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cr_estimators import (
    AdaptiveProgressive,
    CopulaCompetingRiskFitter,
    ProgressiveHybrid,
    ProgressiveTypeII,
    TypeI,
    TypeII,
)
from cr_estimators.data.covariates import Covariates

schemes = st.lists(st.integers(0, 4), min_size=1, max_size=12)
limits = st.floats(0.05, 3)
seeds = st.integers(0, 10_000)


def run(plan, seed):
    lives = np.random.default_rng(seed).exponential(size=plan.n)
    table = plan.apply(lives, random_state=seed)
    failures = table[table.event == 1]
    assert (table.weights * (1 + table.removals)).sum() == plan.n
    assert table.duration.is_monotonic_increasing and failures.duration.isin(lives).all()
    return table, failures, np.sort(lives)


@given(st.integers(1, 30), limits, seeds)
def test_type_one_and_two(n, time, seed):
    table, failures, lives = run(TypeI(n, time), seed)
    assert failures.duration.tolist() == lives[lives <= time].tolist()
    assert (table.duration[table.event == 0] == time).all()
    table, failures, lives = run(TypeII(n, (n + 1) // 2), seed)
    assert table.duration.tolist() == lives[: (n + 1) // 2].tolist()


@given(schemes, seeds)
def test_progressive(scheme, seed):
    assert run(ProgressiveTypeII(scheme), seed)[0].removals.tolist() == scheme


@given(schemes, limits, seeds)
def test_hybrid_of_the_first_kind_ends_at_the_earlier(scheme, time, seed):
    table, failures, _ = run(ProgressiveHybrid(scheme, time), seed)
    full = run(ProgressiveTypeII(scheme), seed)[0]
    pd.testing.assert_frame_equal(failures, full[full.duration <= time])
    assert table.duration.max() == min(time, full.duration.max())


@given(schemes, limits, seeds)
def test_hybrid_of_the_second_kind_ends_at_the_later(scheme, time, seed):
    table, failures, _ = run(ProgressiveHybrid(scheme, time, kind="II"), seed)
    full, m = run(ProgressiveTypeII(scheme), seed)[0], len(scheme)
    if full.duration.max() >= time:
        pd.testing.assert_frame_equal(table, full)
    else:
        assert failures.duration[:m].tolist() == full.duration.tolist()
        assert not table.removals[m - 1 :].any()
        assert (failures.duration <= time).all() and (table.duration[table.event == 0] == time).all()


@given(schemes, limits, seeds)
def test_adaptive_stops_withdrawing_when_late(scheme, time, seed):
    table = run(AdaptiveProgressive(scheme, time), seed)[0]
    assert len(table) == len(scheme)
    assert table.removals[:-1].tolist() == (np.array(scheme) * (table.duration <= time))[:-1].tolist()


def test_progressive_exponential_spacings_have_their_known_moments():
    scheme, rng = np.array([3, 0, 5, 1, 0, 4]), np.random.default_rng(0)
    plan = ProgressiveTypeII(scheme)
    rows = plan.run_pooled(rng.exponential(size=(40_000, plan.n)), np.ones((40_000, plan.n), int), rng)
    at_risk = plan.n - np.append(0, np.cumsum(scheme + 1)[:-1])
    spacings = np.diff(rows.durations, prepend=0) * at_risk
    np.testing.assert_allclose(spacings.mean(axis=0), 1, atol=0.02)
    np.testing.assert_allclose(np.cov(spacings.T), np.eye(6), atol=0.05)


def test_every_survivor_is_as_likely_to_be_withdrawn():
    rng, times = np.random.default_rng(0), np.tile([5.0, 1, 4, 2, 3], (30_000, 1))
    rows = ProgressiveTypeII([1, 1, 0]).run_by_unit(times, np.ones(times.shape, int), rng)
    np.testing.assert_allclose(
        ((rows.durations == 1) & (rows.codes == 0)).mean(axis=0), [0.25, 0, 0.25, 0.25, 0.25], atol=0.01
    )
    assert ((rows.codes == 0).sum(axis=1) == 2).all() and (rows.durations <= times).all()


@pytest.mark.parametrize("copula", ["independence", *COPULAS])
def test_simulated_causes_follow_the_models_incidences(copula):
    values = {
        (1, "scale"): 2,
        (1, "shape"): 0.7,
        (2, "scale"): 1.5,
        (2, "sigma"): 0.4,
        (3, "alpha"): 0.2,
        (3, "beta"): 0.3,
        (3, "theta"): 1.5,
    }
    fitter = CopulaCompetingRiskFitter(
        {1: "weibull", 2: "lognormal", 3: "glfr"}, copula, tau=0.3 * (copula != "independence")
    )
    model, times = fitter.from_parameters(values), np.array([0.5, 1.2, 2, 9])
    data = model.simulate(TypeII(50_000, 50_000), random_state=0)
    seen = [[((data.event == k) & (data.duration <= t)).mean() for t in times] for k in (1, 2, 3)]
    np.testing.assert_allclose(seen, model.predict_cumulative_incidence(times=times)[0, 1:], atol=0.007)


def test_latent_lives_have_the_copulas_tau():
    values = {(1, "scale"): 2, (1, "shape"): 0.7, (2, "scale"): 1, (2, "shape"): 3}
    lives = (
        CopulaCompetingRiskFitter("weibull", "gumbel", tau=0.6)
        .from_parameters(values)
        .state_.lives(Covariates())
    )
    latent = lives.model.copula.draw_log_hazards(np.random.default_rng(0), lives.local[-1], (1, 20_000), 2)
    first, second = (np.exp(lives.model.log_life(k, lives.local, latent[k]))[0] for k in (0, 1))
    assert stats.kendalltau(first, second)[0] == pytest.approx(0.6, abs=0.01)
    assert stats.kstest(first, stats.weibull_min(0.7, scale=2).cdf).pvalue > 0.01


@pytest.mark.parametrize("by_unit", [False, True])
def test_a_simulated_accelerated_test_recovers_its_truth(by_unit):
    truth = fit(weibull_test(), "weibull", "clayton", theta=2)
    if by_unit:
        data = truth.simulate(ProgressiveTypeII([1] * 4000), np.linspace(0, 1, 8000), random_state=0)
    else:
        data = truth.simulate(
            {0: AdaptiveProgressive([1] * 2000, 40), 1: ProgressiveHybrid([2] * 2000, 30)}, random_state=0
        )
        assert (data.weights * (1 + data.removals)).groupby(data.x).sum().tolist() == [4000, 6000]
    assert list(data) == ["duration", "event", "removals", "weights", "x"]
    model = fit(renamed(data), "weibull", "clayton", theta=2)
    assert (np.abs(model.params_ - truth.params_) < 3 * model.standard_errors_).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TypeII(5, 6), "6 failures cannot be seen among n = 5"),
        (lambda: TypeI(5.5, 1), "whole number"),
        (lambda: TypeI(5, -1), "time: give a positive"),
        (lambda: ProgressiveTypeII([1, -1]), "removals: 1 value is negative"),
        (lambda: ProgressiveTypeII([0.5]), "not a whole number"),
        (lambda: ProgressiveTypeII([]), "empty"),
        (lambda: ProgressiveHybrid([1], 1, kind="III"), "kind"),
        (lambda: ProgressiveTypeII([1, 1]).apply([1, 2, 3]), "3 units, but .* add up to 4"),
        (lambda: TypeII(2, 1).apply([1, 2], [1, 0]), "complete sample"),
        (lambda: fit(weibull_test()).simulate(TypeII(5, 3), [0, 0, 1]), "3 rows, but the plan has 5 units"),
        (lambda: fit(weibull_test()).bootstrap(plan=TypeII(7, 3)), "plan: it has 7 units"),
        (lambda: fit(weibull_test()).bootstrap(plan={0: TypeII(40, 3)}), "its stresses are"),
    ],
)
def test_plans_that_do_not_add_up(call, message):
    with pytest.raises(ValueError, match=message):
        call()
