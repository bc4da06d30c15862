"""The copula-graphic estimator by groups and on interval data, and Gray's test."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit_with, our_warnings_allowed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from lifelines.statistics import logrank_test
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from cr_estimators import CopulaGraphicFitter as Graphic
from cr_estimators import Steps, gray_test
from cr_estimators.exceptions import IdentifiabilityWarning

DATA = weibull_test(300)
GROUPS = pd.DataFrame({"x": [1.0, 0.0, 0.5]})


def test_each_group_has_the_curves_of_its_own_fit():
    model = fit_with(Graphic(tau=0.4, by="x"), DATA.assign(unused=np.nan))
    by_position = Graphic(tau=0.4, by=1).fit(DATA.time, DATA.cause, np.column_stack([DATA.time, DATA.x]))
    for row, x in enumerate(GROUPS.x):
        alone = fit_with(Graphic(tau=0.4), DATA[DATA.x == x].drop(columns="x"))
        for quantity, at in (("survival", 30), ("incidence", 30), ("life", 0.2)):
            expected = alone.estimate(quantity, at=at, cause="a").iloc[0]
            assert_allclose(model.estimate(quantity, GROUPS, at, "a").iloc[row, 1:], expected)
        assert_allclose(by_position.predict_median([[0, x]]), alone.predict_median())
        assert_allclose(
            model.predict_incidence_variance(30, X={"x": [x]}), alone.predict_incidence_variance(30)
        )


def test_contrasts_and_averages_add_the_variances_of_independent_groups():
    model = fit_with(Graphic(tau=0.4, by="x"), DATA)
    first, second = (model.predict_incidence_variance(30, X=GROUPS[j : j + 1])["a"].iloc[0] for j in (0, 1))
    found = model.contrast("incidence", GROUPS[:2], GROUPS[1:2], 30, "a")
    assert_allclose(found.upper - found.estimate, [1.959964 * np.sqrt(first + second), 0], atol=1e-7)
    resampled = model.bootstrap(300, random_state=0)
    for quantity in ("survival", "cumulative_hazard"):
        wald, drawn = (
            s.contrast(quantity, GROUPS, GROUPS[:1], 40, "a", "ratio", True) for s in (model, resampled)
        )
        assert_allclose(wald.upper - wald.lower, drawn.upper - drawn.lower, rtol=0.2)


def test_a_plot_without_x_shows_every_group():
    ax = fit_with(Graphic(tau=0, by="x"), DATA).plot(ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["x=0", "x=0.5", "x=1"]


def test_groups_are_refused_by_name():
    model = fit_with(Graphic(tau=0, by="x"), DATA)
    for call, message in (
        (lambda: model.predict_median({"x": [0.7]}), "in no fitted group, such as x=0.7"),
        (lambda: model.predict_median(), "say at which values"),
        (lambda: fit_with(Graphic(tau=0, by=["x", "arm"]), DATA), "arm"),
        (lambda: fit_with(Graphic(tau=0, by=DATA.x), DATA), "by: give the name"),
        (lambda: fit_with(Graphic(tau=0, by="x"), DATA.assign(x=DATA.index)), "by: 300 groups"),
        (lambda: fit_with(Graphic(tau=0, by="x"), DATA.assign(x=[Steps([1], [0, 1])] * 300)), "histories"),
        (lambda: gray_test(DATA.time, DATA.cause, DATA.x * 0), "one group"),
        (lambda: gray_test(DATA.time, DATA.cause, DATA.x.mask(DATA.index == 3)), "groups: .* missing"),
        (lambda: gray_test(DATA.time, DATA.cause, DATA.x.to_numpy()[1:]), "299 values"),
        (lambda: gray_test(DATA.time, DATA.cause.mask(DATA.index == 3, "*"), DATA.x), "masked"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_grays_test_is_near_the_log_rank_for_one_cause_and_holds_its_size():
    failed, late = DATA.cause != "censored", DATA.index % 7 < 3
    peer = logrank_test(DATA.time[late], DATA.time[~late], failed[late], failed[~late])
    assert gray_test(DATA.time, failed, late).statistic.item() == pytest.approx(peer.test_statistic, rel=0.03)
    rng = np.random.default_rng(0)
    statistics = [gray_test(DATA.time, DATA.cause, rng.permutation(DATA.x)).statistic for _ in range(150)]
    assert_allclose(np.mean(statistics, axis=0), 2, atol=0.4)
    with pytest.warns(IdentifiabilityWarning, match="never at risk beside another"):
        assert gray_test(DATA.time, DATA.cause, DATA.x, DATA.x).p_value.isna().all()


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.3]))
def test_interval_curves_maximise_the_likelihood_over_all_times(seed, exact):
    rng = np.random.default_rng(seed)
    life, cause = rng.integers(1, 14, 40), np.resize([1, 2], 40)
    first = rng.integers(1, 6, 40)
    second, seen = first + rng.integers(1, 7, 40), rng.random(40) < exact
    lower = np.where(seen, life, np.select([life <= first, life <= second], [0, first], second))
    upper = np.where(seen, life, np.select([life <= first, life <= second], [first, second], np.inf))
    model, grid = Graphic(tau=0.3).fit(lower, cause * (upper < np.inf), upper=upper), np.arange(15)
    with our_warnings_allowed():
        parts = model.predict_cumulative_incidence(times=grid)[0]
    masses = np.append(np.diff(parts[1:]), parts[0, -1])
    times, causes = np.append(np.tile(grid[1:], 2), np.inf), np.repeat([1, 2, 0], [14, 14, 1])
    inside = (times >= (lower + ~seen)[:, None]) & (times <= upper[:, None])
    allowed = inside & ((causes == cause[:, None]) | np.isinf(upper)[:, None])
    # Kuhn and Tucker's condition, which is sufficient as the likelihood is concave.
    assert (allowed / (allowed @ masses)[:, None]).mean(axis=0).max() < 1 + 1e-6
    assert masses.sum() == pytest.approx(1)


def test_gaps_are_listed_and_warned_of_and_the_bootstrap_bounds_them():
    model = Graphic(tau=0).fit(
        [0, 2, 2, 5, 6], ["a", "a", "b", "a", 0], upper=[2, 4, 4, 5, np.inf], weights=[20] * 5
    )
    assert model.gaps_.round(8).to_numpy().tolist() == [["a", 0, 2, 0.2], ["a", 2, 4, 0.2], ["b", 2, 4, 0.2]]
    assert_allclose(model.predict_survival_function(times=[0, 2, 4, 4.5, 5])[0], [1, 0.8, 0.4, 0.4, 0.2])
    with pytest.warns(IdentifiabilityWarning, match="undefined there"):
        assert model.predict_survival_function(times=3).iloc[0, 0] == pytest.approx(0.8)
    with pytest.warns(IdentifiabilityWarning, match="no variance formula"):
        assert np.isnan(model.estimate("survival", at=4).lower[0])
    found = model.bootstrap(150, random_state=0).estimate("incidence", at=4, cause="a").iloc[0]
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * np.sqrt(0.4 * 0.6 / 100), rel=0.2)


def test_conjugate_gradients_find_the_curve_that_the_direct_solver_does(monkeypatch):
    rng = np.random.default_rng(0)
    life, first, seen = rng.weibull(1.5, 1500), rng.uniform(0, 1, 1500), rng.random(1500) < 0.5
    second = first + rng.uniform(0, 1, 1500)
    lower = np.where(seen, life, np.select([life <= first, life <= second], [0, first], second))
    upper = np.where(seen, life, np.select([life <= first, life <= second], [first, second], np.inf))
    causes = rng.integers(1, 3, 1500) * (upper < np.inf)
    iterated = Graphic(tau=0).fit(lower, causes, upper=upper).state_.estimates[0][0]
    monkeypatch.setattr("cr_estimators.nonparametric.turnbull._FEW_UNKNOWNS", np.inf)
    direct = Graphic(tau=0).fit(lower, causes, upper=upper).state_.estimates[0][0]
    for k in range(2):
        assert_allclose(iterated.incidence(k)(life), direct.incidence(k)(life), atol=1e-7)
