"""Cox margins, against lifelines, scikit-survival and a plain likelihood."""

import pickle

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from autograd import grad, hessian
from helpers import fit_with, our_warnings_allowed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter, CoxTimeVaryingFitter
from numpy.testing import assert_allclose
from scipy.stats import chi2
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import cr_estimators as cr
from cr_estimators import CopulaCoxFitter as Cox
from cr_estimators import Ramp, Steps
from cr_estimators.exceptions import BoundaryWarning, DataWarning, IdentifiabilityWarning


def cohort(n=100, seed=0, grid=None):
    data = weibull_test(n, seed).assign(z=np.random.default_rng(seed + 1).normal(size=n))
    return data if grid is None else data.assign(time=np.ceil(data.time / grid) * grid)


DATA, TIED = cohort(), cohort(60, grid=8)
ROWS = pd.DataFrame({"x": [0.0, 1.0, 0.5], "z": [0.3, -1.0, 0.0]})


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": True}, {"entry": True}])
def test_independent_causes_are_lifelines_fits(options):
    data = DATA.assign(w=np.random.default_rng(0).uniform(0.5, 2, 100) if "robust" in options else 1.0)
    data = data.assign(litter=np.arange(100) // 2, entry=data.time * np.resize([0, 0.5], 100))
    roles = {"weights_col": "w"} | {
        f"{r}_col": c for r, c in (("cluster", "litter"), ("entry", "entry")) if r in options
    }
    model = Cox(formula="x + z", robust="robust" in options).fit(
        data, duration_col="time", event_col="cause", **roles
    )
    total = 0.0
    for cause in "ab":
        peer = CoxPHFitter().fit(
            data.assign(cause=data.cause == cause),
            "time",
            "cause",
            formula="x + z",
            robust="robust" in options,
            fit_options={"precision": 1e-10, "r_precision": 1e-14},
            **roles,
        )
        assert_allclose(model.params_[cause], peer.params_, atol=1e-5)
        assert_allclose(model.standard_errors_[cause], peer.standard_errors_, rtol=1e-4)
        assert_allclose(model.ratios_.loc[cause, "p"], peer.summary["p"], rtol=1e-3)
        total += peer.log_likelihood_
    assert model.log_likelihood_ == pytest.approx(total)
    assert_allclose(model.residuals().T @ data.w, 0, atol=1e-4)
    assert_allclose(model.residuals("score").sum(), 0, atol=1e-4)


def test_ties_the_ridge_and_the_curves_are_scikit_survivals():
    X = (TIED[["x", "z"]] - TIED[["x", "z"]].mean()) / TIED[["x", "z"]].std(ddof=0)
    model = Cox(penalizer=0.05).fit(TIED.time, TIED.cause, X)
    peer = CoxPHSurvivalAnalysis(alpha=0.05 * 60, tol=1e-12).fit(
        X, Surv.from_arrays(TIED.cause == "b", TIED.time)
    )
    assert_allclose(model.params_["b"], peer.coef_, atol=1e-5)
    curves = model.predict_survival_function(X[:3], peer.unique_times_, "b")
    assert_allclose(curves.T, peer.predict_survival_function(X[:3], return_array=True), atol=1e-5)


class Plain:
    """Chen's likelihood under Clayton's copula, written densely in the log jumps and the effects."""

    def __init__(self, data, theta):
        self.data, self.theta = data, theta
        self.times = [np.unique(data.time[data.cause == cause]) for cause in "ab"]
        self.cuts = np.cumsum([0, *map(len, self.times), 2, 2])

    def margins(self, point, X, times):
        parts = [point[a:b] for a, b in zip(self.cuts, self.cuts[1:])]
        passed = [times[..., None] >= own for own in self.times]
        return parts, [
            anp.dot(passed[k], anp.exp(parts[k])) * anp.exp(anp.dot(X, parts[2 + k])) for k in (0, 1)
        ]

    def join(self, hazards):
        return anp.log(sum(anp.exp(self.theta * h) for h in hazards) - 1) / self.theta

    def terms(self, point):
        data, X = self.data, self.data[["x", "z"]].to_numpy()
        parts, hazards = self.margins(point, X, data.time.to_numpy())
        total = self.join(hazards)
        value = self.join(self.margins(point, X, data.entry.to_numpy())[1]) - total
        for k, cause in enumerate("ab"):
            jump = anp.dot(data.time.to_numpy()[:, None] == self.times[k], parts[k])
            rate = jump + anp.dot(X, parts[2 + k]) + self.theta * (hazards[k] - total)
            value = value + (data.cause == cause).to_numpy() * rate
        return value

    def solve(self, model):
        """Take Newton's steps from the model's own curves at X = 0."""
        zero = {"x": [0], "z": [0]}
        levels = [model.predict_cumulative_hazard(zero, t, c)[0] for t, c in zip(self.times, "ab")]
        start = np.concatenate([*(np.log(np.diff(each, prepend=0)) for each in levels), model.params_])
        self.covariance = np.linalg.inv(-hessian(lambda p: self.terms(p).sum())(start))
        self.point = start + self.covariance @ grad(lambda p: self.terms(p).sum())(start)
        assert_allclose(self.point, start, atol=1e-4)
        return self

    def curves(self, point, X):
        """Return the times, and each row's survival and incidence of the first cause."""
        grid = np.union1d(0, np.concatenate(self.times))
        hazards = self.margins(point, np.asarray(X)[:, None], grid[None])[1]
        survival, rises = anp.exp(-self.join(hazards)), [anp.diff(anp.exp(self.theta * h)) for h in hazards]
        steps = -anp.diff(survival) * rises[0] / (rises[0] + rises[1])
        return grid, survival, anp.concatenate([np.zeros((len(X), 1)), anp.cumsum(steps, axis=1)], axis=1)


@pytest.fixture(scope="module")
def plain():
    data = TIED.assign(time=TIED.time + np.resize([0, 0, 0, 1, 0, 0, 2], 60))
    data = data.assign(entry=np.where(data.time > 20, np.resize([0.0, 17.0], 60), 0.0))
    model = fit_with(Cox("clayton", theta=1.5), data)
    return model, Plain(data, 1.5).solve(model)


def test_the_maximum_and_both_covariances_are_those_of_the_plain_likelihood(plain):
    model, dense = plain
    assert_allclose(model.variance_matrix_, dense.covariance[-4:, -4:], atol=1e-5)
    steps = 1e-6 * np.eye(dense.point.size)
    scores = np.array([dense.terms(dense.point + h) - dense.terms(dense.point - h) for h in steps]) / 2e-6
    sandwich = dense.covariance @ scores @ scores.T @ dense.covariance
    robust = fit_with(Cox("clayton", theta=1.5, robust=True), dense.data)
    assert_allclose(robust.variance_matrix_, sandwich[-4:, -4:], atol=1e-4)
    slope = grad(lambda p: anp.log(-anp.log(dense.curves(p, ROWS[:1])[1][0, 6])))(dense.point)
    found = robust.estimate("cumulative_hazard", ROWS[:1], dense.curves(dense.point, ROWS)[0][6]).iloc[0]
    assert np.log(found.upper / found.estimate) == pytest.approx(
        1.959964 * np.sqrt(slope @ sandwich @ slope), rel=1e-3
    )


@pytest.mark.parametrize("quantity", ["survival", "incidence", "restricted_mean", "cumulative_hazard"])
@pytest.mark.parametrize("ages", [None, [9.0, 24.0, 24.0]])
def test_standardised_contrasts_have_the_delta_methods_bounds(plain, quantity, ages):
    model, dense = plain
    start = np.zeros(3) if ages is None else np.array(ages)

    def mean(point, X):
        grid, survival, incidence = dense.curves(point, X)
        first, last = (np.searchsorted(grid, t, side="right") - 1 for t in (start, start + 30))
        rows, widths = (
            np.arange(3),
            np.diff(np.clip(np.append(grid, np.inf), start[:, None], start[:, None] + 30)),
        )
        own = {
            "incidence": incidence[rows, last] - incidence[rows, first],
            "restricted_mean": anp.sum(survival * widths, axis=1),
        }.get(quantity, survival[rows, last])
        value = anp.mean(own / survival[rows, first])
        return -anp.log(value) if quantity == "cumulative_hazard" else value

    def difference(point):
        return mean(point, ROWS) - mean(point, ROWS.assign(x=0.0))

    slope = grad(difference)(dense.point)
    cause = "a" if quantity == "incidence" else None
    found = model.contrast(
        quantity, ROWS, ROWS.assign(x=0.0), 30, cause, average=True, conditional_after=ages
    ).iloc[0]
    assert found.estimate == pytest.approx(difference(dense.point), rel=1e-4)
    assert found.upper - found.estimate == pytest.approx(
        1.959964 * np.sqrt(slope @ dense.covariance @ slope), rel=1e-3
    )


def test_wald_and_bootstrap_widths_agree_for_every_quantity():
    model = fit_with(Cox("clayton", theta=2), cohort(500))
    resampled, row = model.bootstrap(120, random_state=0), ROWS[2:]
    for quantity, at, cause in (
        ("life", 0.3, "a"),
        ("hazard", 30, None),
        ("incidence", 40, "b"),
        ("acceleration_factor", ROWS[:1], None),
    ):
        wald, drawn = (each.estimate(quantity, row, at, cause).iloc[0] for each in (model, resampled))
        assert (wald.upper - wald.lower) / (drawn.upper - drawn.lower) == pytest.approx(1, abs=0.3), quantity
    assert_allclose(resampled.params.std(), model.standard_errors_, rtol=0.25)


@given(st.sampled_from(["clayton", "gumbel", "frank", "joe"]), st.floats(0.05, 0.8), st.integers(0, 50))
def test_any_fit_has_proper_curves_and_ignores_the_scale_of_time(copula, tau, seed):
    data = cohort(80, seed, grid=3)
    model, warped = (fit_with(Cox(copula, tau=tau), each) for each in (data, data.assign(time=data.time**3)))
    assert_allclose(model.params_, warped.params_)
    parts = model.predict_cumulative_incidence(ROWS)
    assert_allclose(parts.sum(axis=1), 1)
    assert (np.diff(parts[:, 1:]) >= 0).all()


def test_the_true_tau_recovers_the_effects_and_sensitivity_refits():
    data = cohort(4000)
    independent = fit_with(Cox(), data)
    table = independent.sensitivity(("b", "hazard", "x"), taus=[0, 0.5])
    assert table.estimate[0] == pytest.approx(independent.params_["b", "hazard", "x"])
    assert table.lower[1] < 1.25 < table.upper[1] and not table.lower[0] < 1.25 < table.upper[0]


def test_a_category_without_failures_has_a_one_sided_interval_and_open_bounds():
    data = DATA.assign(rare=((DATA.cause != "a") & (DATA.index % 9 == 0)) * 1.0)
    with pytest.warns(BoundaryWarning, match="'a', 'hazard', 'rare'"):
        model = fit_with(Cox(), data)
    rest = fit_with(Cox(), data[data.rare == 0].drop(columns="rare"))
    assert_allclose(model.standard_errors_["a"], [*rest.standard_errors_["a"], np.nan], rtol=1e-4)
    lower, upper = model.confidence_intervals().loc["a", "hazard", "rare"]
    # In the partial likelihood, a row with a fixed effect is a row with that weight in the risk sets.
    with pytest.warns(DataWarning, match="not whole"):
        held = Cox().fit(data.time, data.cause == "a", data[["x", "z"]], weights=np.exp(upper * data.rare))
    free = Cox().fit(data.time, data.cause == "a", data[["x", "z"]], weights=1 - data.rare)
    assert lower == -np.inf and 2 * (free.log_likelihood_ - held.log_likelihood_) == pytest.approx(
        chi2.isf(0.05, 1), abs=1e-3
    )
    resampled = model.bootstrap(40, random_state=0)
    for source in (model, resampled):
        with pytest.warns(IdentifiabilityWarning, match="1 of the 2 answers"):
            table = source.estimate("incidence", ROWS[:2].assign(rare=[0, 1]), 40, "a")
        assert table.upper[0] < 0.9 and table.upper[1] == 1
    with pytest.warns(BoundaryWarning, match="profile interval"):
        assert resampled.confidence_intervals().loc[("a", "hazard", "rare"), "upper"] == upper


def test_constant_and_collinear_columns_get_no_effect():
    with pytest.warns(IdentifiabilityWarning, match=r"\['one', 'twice'\]"):
        model = fit_with(Cox("frank", tau=0.3), DATA.assign(one=1.0, twice=2 * DATA.z))
    assert_allclose(
        model.params_["b"], [*fit_with(Cox("frank", tau=0.3), DATA).params_["b"], 0, 0], atol=1e-6
    )
    assert model.confidence_intervals("profile").loc["b", "hazard", "one"].tolist() == [-np.inf, np.inf]
    with pytest.warns(IdentifiabilityWarning, match="need the effect"):
        model.predict(ROWS.assign(one=2.0, twice=2 * ROWS.z))


def test_histories_are_lifelines_time_varying_fit_and_predict_step_by_step():
    data = cohort(200).assign(
        cause=lambda d: d.cause == "b", change=np.random.default_rng(3).uniform(5, 60, 200)
    )
    early = data.assign(
        start=0.0,
        stop=np.minimum(data.time, data.change),
        on=0.0,
        cause=data.cause & (data.time <= data.change),
    )
    late = data[data.time > data.change].assign(start=lambda d: d.change, stop=lambda d: d.time, on=1.0)
    rows = pd.concat([early, late]).reset_index()[["index", "start", "stop", "cause", "x", "on"]]
    model = Cox().fit(*cr.histories(rows, "index", "start", "stop", "cause"))
    peer = CoxTimeVaryingFitter().fit(
        rows, "cause", "start", "stop", id_col="index", fit_options={"precision": 1e-10}
    )
    assert_allclose(model.params_, peer.params_, atol=1e-4)
    assert_allclose(model.standard_errors_, peer.standard_errors_, rtol=1e-4)
    X = pd.DataFrame({"x": 0.5, "on": [0.0, 1.0, Steps([30], [0, 1]), Steps([1e6], [1, 0])]})
    (off, on, _, _), (_, later, switched, _) = model.predict_cumulative_hazard(X, [30, 50]).to_numpy()
    assert switched == pytest.approx(off + later - on)
    bounds = model.estimate("survival", X, 50)[["lower", "upper"]]
    assert_allclose(bounds.iloc[3], bounds.iloc[1])
    assert_allclose(model.residuals().sum(), 0, atol=1e-4)


def test_a_cycle_equals_its_steps_spelled_out():
    def fitted(history):
        return fit_with(Cox(), DATA.assign(x=[history if x else 0.5 for x in DATA.x]))

    changes = np.add.outer(np.arange(0, 100, 10), [4, 10]).ravel()
    cycle, spelled = fitted(Steps([4], [0, 2], period=10)), fitted(Steps(changes, np.resize([0, 2], 21)))
    assert_allclose(cycle.params_, spelled.params_)


@pytest.mark.parametrize(
    ("fitter", "changes", "message"),
    [
        (Cox("clayton"), {}, "tau: Cox margins cannot estimate"),
        (Cox(), {"cause": DATA.cause.mask(DATA.index == 0, "*")}, "events: .* masked"),
        (Cox(), {"upper": (DATA.time + 1).where(DATA.cause != "censored")}, "upper: .* interval"),
        (Cox("clayton", tau=0.2), {"z": [Steps([9], [0, 1]), 0.0] * 50}, r"\['z'\] hold histories"),
        (Cox(), {"z": [Ramp([0, 9], [0, 1]), 0.0] * 50}, "a Ramp"),
        (Cox(penalizer=-1), {}, "penalizer"),
        (Cox(robust="yes"), {}, "robust"),
    ],
)
def test_refusals(fitter, changes, message):
    with pytest.raises(ValueError, match=message):
        fit_with(fitter, DATA.assign(**changes))


def test_workers_and_pickles_give_the_same_resamples():
    model = fit_with(Cox("gumbel", tau=0.2, formula={"a": "x", "b": "x + z - 1"}), DATA)
    model.estimate("survival", ROWS, 30)
    with our_warnings_allowed():
        resampled = model.bootstrap(5, random_state=0)
    assert list(resampled.params.columns) == [
        ("a", "hazard", "x"),
        ("b", "hazard", "x"),
        ("b", "hazard", "z"),
    ]
    assert_allclose(pickle.loads(pickle.dumps(resampled)).params, resampled.params)
    assert_allclose(pickle.loads(pickle.dumps(model.state_)).covariance, model.variance_matrix_)


def test_bounds_under_a_history_follow_the_answers_own_slope():
    """More weight on a cluster moves an answer by its influence, whose squares are the sandwich."""
    data = TIED.assign(z=[Steps([9 + i % 31], [0, 1]) if i % 4 else 0.5 for i in range(60)])
    X, litter = pd.DataFrame({"x": 0.5, "z": [Steps([20], [1, 0]), 0.3]}), np.arange(60) // 4

    def answer(weights):
        model = Cox().fit(data.time, data.cause, data[["x", "z"]], weights=weights, cluster=litter)
        return model.contrast("incidence", X, X[1:], 40, "a", average=True, weights=[1, 1]).iloc[0]

    found = answer(None)
    influences = [(answer(1 + 0.01 * (litter == c)).estimate - found.estimate) / 0.01 for c in range(15)]
    assert found.upper - found.estimate == pytest.approx(1.959964 * np.linalg.norm(influences), rel=0.02)
