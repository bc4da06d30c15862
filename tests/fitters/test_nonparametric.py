import numpy as np
import pandas as pd
import pytest
from helpers import COPULAS, fit_with, our_warnings_allowed, renamed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from scipy import stats

from cr_estimators import (
    CopulaCompetingRiskFitter,
    CopulaGraphicFitter,
    ProbitKernelCopula,
    ProgressiveTypeII,
    TypeII,
)
from cr_estimators import NonparametricCopulaReliability as Reliability
from cr_estimators.copulas import Clayton, Frank, Gumbel
from cr_estimators.exceptions import ConvergenceWarning, DataWarning, IdentifiabilityWarning

LINES = {
    (1, "scale", "Intercept"): 22.8518,
    (1, "scale", "s"): -4.1717,
    (2, "scale", "Intercept"): 8.9373,
    (2, "scale", "s"): -1.7551,
}
ZHANG = CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5, acceleration="power").from_parameters(
    LINES
)
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * 2), axis=-1)


def zhang(units, seed):
    plan = ProgressiveTypeII([2] * (units // 4) + [0] * (units // 4))
    return renamed(ZHANG.simulate(dict.fromkeys([240, 280, 300], plan), random_state=seed))


@pytest.mark.parametrize("fitter", [Reliability(), CopulaGraphicFitter(tau=0)], ids=repr)
def test_margins_and_greenwood_bounds_are_lifelines_kaplan_meier(fitter):
    rng = np.random.default_rng(0)
    data = (
        weibull_test(limit=70)
        .drop(columns="x")
        .assign(removals=rng.integers(0, 3, 120), count=rng.integers(1, 3, 120))
    )
    data["entry"] = data.time * rng.choice([0, 0.5], 120)
    model, times = fit_with(fitter, data), np.linspace(0, 69, 40)
    units = pd.concat(
        [data, data.assign(cause="censored", count=data["count"] * data.removals).query("count > 0")]
    )
    for cause in "ab":
        peer = KaplanMeierFitter().fit(
            units.time, units.cause == cause, entry=units.entry, weights=units["count"], timeline=times
        )
        table = model.estimate("survival", at=times, cause=cause)
        np.testing.assert_allclose(table.estimate, peer.survival_function_.iloc[:, 0], atol=1e-12)
        # Before the first failure lifelines' interval has no width, and ours is the exact binomial one.
        fallen = table["estimate"].to_numpy() < 1
        bounds = table[["lower", "upper"]].to_numpy()
        np.testing.assert_allclose(bounds[fallen], peer.confidence_interval_[fallen], atol=1e-6)
        assert (bounds[~fallen & (times > 0), 0] < 1).all()


def test_system_incidence_and_median_are_lifelines():
    data = weibull_test().drop(columns="x")
    model, codes = (
        fit_with(CopulaGraphicFitter("gumbel", tau=0.6), data),
        data.cause.map({"censored": 0, "a": 1, "b": 2}),
    )
    peer = KaplanMeierFitter().fit(data.time, codes > 0)
    np.testing.assert_allclose(model.survival_function_, peer.survival_function_, atol=1e-12)
    np.testing.assert_allclose(
        model.estimate("survival", at=model.timeline).iloc[:, -2:], peer.confidence_interval_, atol=1e-8
    )
    assert model.median_survival_time_ == pytest.approx(peer.median_survival_time_)
    incidence = AalenJohansenFitter().fit(data.time, codes, 2).cumulative_density_
    np.testing.assert_allclose(model.cumulative_incidence_["b"], incidence.iloc[:, 0], atol=1e-12)


def test_incidence_does_not_depend_on_the_grid():
    model = CopulaGraphicFitter(tau=0.2).fit([1, 2, 3, 4, 5], [1, 0, 2, 2, 0])
    for grid in ([4.5], [0, 4.5], [5, 2, 4.5]):
        assert model.predict_cumulative_incidence(times=grid)[0, :, -1] == pytest.approx(
            [4 / 15, 1 / 5, 8 / 15]
        )


def test_tied_causes_share_their_step():
    model = CopulaGraphicFitter("clayton", theta=1).fit([1, 1, 1, 2, 2], [1, 1, 2, 0, 0])
    # phi(u) = 1 / u - 1 rises by 1.5, of which cause 1 takes two thirds.
    assert [model.predict_survival_function(times=1, cause=k).iloc[0, 0] for k in (1, 2)] == pytest.approx(
        [1 / 2, 1 / 1.5]
    )


@pytest.mark.parametrize("copula", COPULAS)
def test_copula_graphic_recovers_three_net_survivals(copula):
    values = {
        (1, "scale"): 1,
        (1, "shape"): 1,
        (2, "scale"): 1,
        (2, "shape"): 2,
        (3, "scale"): 2,
        (3, "shape"): 0.8,
    }
    truth = CopulaCompetingRiskFitter("weibull", copula, tau=0.3).from_parameters(values)
    model = fit_with(
        CopulaGraphicFitter(copula, tau=0.3), renamed(truth.simulate(TypeII(30_000, 28_000), random_state=0))
    )
    for cause in (1, 2, 3, [1, 3]):
        np.testing.assert_allclose(
            *(m.predict_survival_function(times=[0.3, 0.8], cause=cause) for m in (model, truth)), atol=0.013
        )


def test_copula_graphic_bounds_agree_with_the_bootstrap():
    model = fit_with(CopulaGraphicFitter(tau=0.6), weibull_test(1500).drop(columns="x"))
    resamples = model.bootstrap(600, random_state=0)
    for quantity in ("survival", "incidence"):
        widths = [
            np.diff(source.estimate(quantity, at=[25, 60], cause="b").iloc[:, -2:])
            for source in (model, resamples)
        ]
        np.testing.assert_allclose(*widths, rtol=0.12)
    table = model.sensitivity("survival", at=60, cause="b", taus=[0, 0.3, 0.6])
    assert table.estimate.is_monotonic_decreasing
    np.testing.assert_allclose(table.iloc[-1, 1:], model.estimate("survival", at=60, cause="b").iloc[0])


@pytest.mark.parametrize("family", [Clayton, Gumbel, Frank])
def test_the_kernel_copula_recovers_a_known_one(family):
    truth = family(tau=0.5)
    pairs, line = truth.sample(2000, random_state=0), np.linspace(0, 1, 50)
    model = ProbitKernelCopula().fit(pairs)
    assert np.abs(model.cdf(GRID) - truth.cdf(GRID)).max() < 0.02
    assert model.tau_ == pytest.approx(0.5, abs=0.04)
    np.testing.assert_allclose(model.cdf(np.column_stack([line, np.full(50, 1 - 1e-12)])), line, atol=1e-9)
    middles = (np.arange(2000) + 0.5) / 2000
    for u in (0.1, 0.5, 0.9):
        assert model.pdf(np.column_stack([np.full(2000, u), middles])).mean() == pytest.approx(1, abs=0.01)
    bounds = 0.7 * np.random.default_rng(1).random(pairs.shape)
    assert ProbitKernelCopula().fit(np.maximum(pairs, bounds), censored=pairs < bounds).tau_ == pytest.approx(
        0.5, abs=0.05
    )


def test_binning_matches_the_direct_kernel_sum():
    pairs = Clayton(tau=0.4).sample(300, random_state=0)
    kernel = stats.gaussian_kde(stats.norm.ppf(pairs).T, bw_method=300 ** (-1 / 6))
    draws = stats.rankdata(kernel.resample(200_000, seed=0), axis=1).T / 200_001
    points = GRID[2:-2:4, 2:-2:4].reshape(-1, 2)
    np.testing.assert_allclose(
        ProbitKernelCopula().fit(pairs).cdf(points),
        (draws[:, None] <= points).all(axis=2).mean(axis=0),
        atol=0.002,
    )


def test_bias_on_zhangs_design():
    truth, samples = np.array([0.8, 0.6, 0.39, 0.17]), [zhang(3000, seed) for seed in range(10)]
    times = ZHANG.estimate("life", 220, 1 - truth).estimate

    def bias(**options):
        return (
            np.mean(
                [
                    fit_with(Reliability(use_stress=220, **options), d).predict_survival_function(
                        times=times
                    )[0]
                    for d in samples
                ],
                axis=0,
            )
            - truth
        )

    assert np.abs(bias()).max() < 0.02
    assert np.abs(bias(copula="clayton", tau=0.5, margins="copula-graphic")).max() < 0.02
    assert (
        np.abs(
            bias(margins=CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5, acceleration="power"))
        ).max()
        < 0.02
    )
    np.testing.assert_allclose(bias(pseudo_observations="diagonal"), [0.05, 0.07, 0.08, 0.06], atol=0.02)
    assert bias(pseudo_observations="diagonal", pooling="per-failure")[1:].min() > 0.09
    assert abs(fit_with(Reliability(), samples[0]).tau_) < 0.02


def test_modes_followed_separately_reveal_the_dependence():
    rng, stress = np.random.default_rng(0), np.repeat([1.0, 2.0, 4.0], 1500)
    lives = -np.log(Gumbel(tau=0.5).sample(4500, random_state=rng)) / np.column_stack([stress, stress**2])
    stop = rng.exponential(3 / stress)[:, None]
    times, flags = pd.DataFrame(np.minimum(lives, stop), columns=["wear", "crack"]), lives < stop
    at = np.array([0.5, 1.5, 3])
    expected = Gumbel(tau=0.5).cdf(np.exp(-np.column_stack([0.5 * at, 0.25 * at])))
    for options in ({}, {"copula": "gumbel"}, {"margins": CopulaCompetingRiskFitter(acceleration="power")}):
        model = Reliability(use_stress=0.5, **options).fit(times, flags, X=stress)
        assert model.causes_ == ["crack", "wear"]
        assert model.tau_ == pytest.approx(0.5, abs=0.04)
        np.testing.assert_allclose(model.predict_survival_function(times=at)[0], expected, atol=0.03)
        assert model.params_["crack", "scale", "x0"] == pytest.approx(-2, abs=0.1)
        assert model.label_counts_.sum() == 4500


OPTIONS = [
    {},
    {"quantile": 0.2},
    {"pooling": "per-failure"},
    {"pseudo_observations": "diagonal"},
    {"copula": "frank", "tau": 0.4, "margins": "copula-graphic"},
]


@pytest.mark.filterwarnings("ignore:times.*past their last observation")
@given(st.sampled_from(OPTIONS), st.integers(0, 1000))
def test_curves_start_at_one_never_rise_and_are_deterministic(options, seed):
    data = zhang(120, seed).assign(time=lambda d: np.ceil(50 * d.time))
    with our_warnings_allowed():
        model, shuffled = (
            fit_with(Reliability(**options), rows) for rows in (data, data.sample(frac=1, random_state=0))
        )
    times = np.linspace(0, 2000, 600)
    states = model.predict_cumulative_incidence([220, 280], times)
    assert (
        (states[:, 0, 0] == 1).all()
        and (np.diff(states[:, 0]) <= 0).all()
        and (np.diff(states[:, 1:]) >= 0).all()
    )
    np.testing.assert_allclose(states.sum(axis=1), 1)
    np.testing.assert_allclose(shuffled.predict_cumulative_incidence([220, 280], times), states, atol=1e-9)
    np.testing.assert_allclose(
        model.predict_cumulative_incidence([220, 280], times[20])[..., 0], states[..., 20], atol=1e-12
    )


def test_bootstrap_bands_carry_the_acceleration_that_greenwoods_leave_out():
    model = fit_with(Reliability(use_stress=220), zhang(400, 1))
    resamples = model.bootstrap(150, random_state=0)
    band = resamples.estimate("survival", at=0.25).iloc[0]
    with pytest.warns(IdentifiabilityWarning, match="too narrow"):
        narrow = model.estimate("survival", at=0.25).iloc[0]
    assert band.lower < ZHANG.predict_survival_function(220, 0.25).iloc[0, 0] < band.upper
    assert band.upper - band.lower > 1.5 * (narrow.upper - narrow.lower)
    assert resamples.params.shape == (150, 3) and resamples.n_failed == 0
    with pytest.warns(ConvergenceWarning, match="undefined in up to"):
        factor = resamples.estimate("acceleration_factor", [300], cause=1).iloc[0]
    assert factor.estimate == pytest.approx((300 / 220) ** -model.params_[1, "scale", "s"])
    assert factor.lower < factor.estimate < factor.upper


def test_hazard_and_mean_of_a_step_curve():
    times = np.random.default_rng(0).exponential(2, 20_000)
    model = CopulaGraphicFitter().fit(times)
    np.testing.assert_allclose(model.predict_hazard(times=[0, 1, 3])[0], 0.5, rtol=0.05)
    assert model.predict_expectation().iloc[0] == pytest.approx(times.mean())
    with pytest.warns(IdentifiabilityWarning, match="mean is restricted"):
        restricted = model.fit(np.minimum(times, 3), times < 3).predict_expectation().iloc[0]
    assert restricted == pytest.approx(np.minimum(times, 3).mean())


def test_a_level_without_a_quantile_is_named():
    data = zhang(120, 0)
    data.loc[(data.s == 240) & (data.cause == 1), "cause"] = 0
    with pytest.warns(DataWarning, match="cause 1 reaches no usable quantile at s=240"):
        fit_with(Reliability(), data)
    with pytest.raises(ValueError, match="no usable quantile at s=240, which leaves too few"):
        fit_with(Reliability(), data[data.s < 300])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Reliability().fit([1, 2, 3], [1, 2, 3]), "two causes.*copula-graphic"),
        (lambda: Reliability().fit([1, 2, 3], [1, 2, "*"]), r"events: 1 value is masked \(row 2\)"),
        (lambda: Reliability().fit([1, 2, 3], upper=[2, 2, 3]), "upper: 1 value is an interval"),
        (
            lambda: Reliability("clayton", "copula-graphic").fit([1, 2], [1, 2]),
            "tau: these data cannot estimate",
        ),
        (lambda: Reliability(margins="copula-graphic").fit([1, 2], [1, 2]), "need an Archimedean copula"),
        (lambda: Reliability(use_stress=1).fit([1, 2], [1, 2], X=[5, 5]), "unseen level"),
        (lambda: Reliability().fit(np.arange(1, 31), X=np.arange(1, 31)), "a few levels"),
        (lambda: Reliability().fit([1, 2]).bootstrap(plan=TypeII(2, 2)), "no model to simulate"),
        (lambda: ProbitKernelCopula().fit([[0.1, 1.2], [0.3, 0.4]]), "outside the unit square"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_assumptions_are_announced():
    with pytest.warns(IdentifiabilityWarning, match="had failed by 3, before others entered"):
        Reliability().fit([1, 3, 4], [1, 2, 2], entry=[0, 0, 3.5])
    with pytest.warns(IdentifiabilityWarning, match="tau = 0 is assumed"):
        CopulaGraphicFitter().fit([1, 2], [1, 2])
    with pytest.warns(DataWarning, match="ignored"):
        CopulaGraphicFitter(tau=0).fit([1, 2], [1, 2], X=[1, 2])
    with pytest.warns(IdentifiabilityWarning, match="assume independence"):
        Reliability("clayton", tau=0.5).fit([1, 2], [1, 2])
