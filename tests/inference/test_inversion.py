"""Bounds on answers with corners, against a walk round the edge of a two-parameter confidence region."""

import numpy as np
import pytest
from helpers import our_warnings_allowed
from scipy import optimize, stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.families import Cure, Threshold

Z = stats.norm.ppf(0.975)
CYCLE, DOWN = cr.Steps([0.016], [0.0, 1.5], period=0.024), cr.Steps([0.075], [1.5, -1.0])


def edge(model, log_likelihood=None):
    """Return points on the edge of Wald's ellipse or, given a likelihood, of its own region."""
    free = model.standard_errors_.to_numpy() > 0
    centre, covariance = model.params_.to_numpy()[free], model.variance_matrix_.to_numpy()[np.ix_(free, free)]
    angles = np.linspace(0, 2 * np.pi, 720)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(covariance).T
    if log_likelihood is None:
        return (centre + Z * rays).T
    level = log_likelihood(*centre) - Z**2 / 2

    def above(length, ray):
        with np.errstate(all="ignore"):
            return np.nan_to_num(log_likelihood(*centre + length * ray) - level, nan=-1e3, neginf=-1e3)

    return np.array([centre + ray * optimize.brentq(above, 0, 8, args=(ray,)) for ray in rays]).T


@pytest.fixture(scope="module")
def oven():
    x = np.resize([0.0, 1.0], 40)
    times = np.exp(-x) * np.random.default_rng(0).weibull(2, 40)

    def log_likelihood(intercept, slope):
        return stats.weibull_min.logpdf(times, 2, scale=np.exp(intercept + slope * x)).sum()

    return Fitter(fixed={"shape": 2}).fit(times, X=x), log_likelihood


def b10(history, intercept, slope):
    times = np.arange(0, 4, 1e-3)
    ages = np.cumsum(1e-3 * np.exp(-intercept - slope * history(times + 5e-4)))
    return np.interp(np.sqrt(-np.log(0.9)), ages, times + 1e-3)


@pytest.mark.parametrize("history", [CYCLE, DOWN])
@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_life_under_a_changing_stress_spans_its_values_over_the_region(oven, history, method):
    model, log_likelihood = oven
    lives = [b10(history, *point) for point in edge(model, log_likelihood if method == "profile" else None).T]
    table = model.estimate("life", {"x0": [0.5, history]}, 0.1, method=method)
    assert table.loc[1, ["lower", "upper"]].tolist() == pytest.approx([min(lives), max(lives)], rel=3e-3)
    alone = model.estimate("life", [0.5], 0.1, method=method)
    assert table.loc[0, ["lower", "upper"]].tolist() == pytest.approx(alone.iloc[0, -2:].tolist())


def test_other_bounds_under_a_cycle_do_not_depend_on_its_phase(oven):
    """Under a short cycle, whichever part of it a life ends in, the life is that at the mean rate."""
    model, fractions = oven[0], np.linspace(0.4, 0.5, 7)
    short = {"x0": [cr.Steps([0.0016], [0.0, 1.5], period=0.0024)]}
    ratios = model.contrast("life", short, [0.0], fractions, kind="ratio")
    rates = 2 / 3 + np.exp(-1.5 * edge(model)[1]) / 3
    assert np.log(ratios["upper"] / ratios["lower"]).tolist() == pytest.approx(
        [np.ptp(np.log(rates))] * 7, 0.05
    )
    options = {"side": "lower", "alpha": 0.025}
    profile = model.estimate("life", short, fractions[:3], method="profile", **options)["lower"]
    calibrated = model.estimate(
        "life", short, fractions[:3], method="calibrated", n_resamples=400, random_state=0, **options
    )
    np.testing.assert_allclose(calibrated["lower"], profile, rtol=0.04)


def test_a_life_that_is_estimated_never_to_end_has_a_finite_lower_bound():
    rng = np.random.default_rng(1)
    lives = np.where(rng.random(300) < 0.2, rng.exponential(size=300), np.inf)
    times, failed = np.minimum(lives, 5.0), lives < 5

    def log_likelihood(scale, cured):
        chances = (1 - cured) * np.exp(-times / scale)
        return np.log(np.where(failed, chances / scale, cured + chances)).sum()

    model = Fitter(Cure("exponential")).fit(times, failed)
    fraction, (scale, cured) = 1.02 * (1 - model.params_.iloc[1]), edge(model, log_likelihood)
    ending = fraction < 1 - cured
    least = np.min(-scale[ending] * np.log1p(-fraction / (1 - cured[ending])))
    with our_warnings_allowed():
        profile, wald = (model.estimate("life", at=fraction, method=m).iloc[0] for m in ("profile", "wald"))
    assert profile.tolist()[1:] == pytest.approx([np.inf, least, np.inf], rel=2e-3)
    assert wald.tolist()[1:] == pytest.approx([np.inf, least, np.inf], rel=0.05)


def test_survival_before_the_estimated_threshold_is_not_certain():
    times = 5 + np.random.default_rng(2).weibull(3, 60)
    model = Fitter(Threshold("weibull"), fixed={"shape": 3}).fit(times)
    scale, threshold = edge(model, lambda s, t: stats.weibull_min.logpdf(times, 3, t, s).sum())
    at = model.params_.iloc[-1] + np.array([-3.0, -0.01, 0.05, 0.8])
    failed = stats.weibull_min.cdf(at[:, None], 3, threshold, scale)
    for quantity, change in (("incidence", 0), ("survival", 1)):
        bounds = np.sort(abs(change - model.estimate(quantity, at=at, method="profile").iloc[:, -2:]), axis=1)
        np.testing.assert_allclose(bounds.T, [failed.min(axis=1), failed.max(axis=1)], rtol=0.02, atol=1e-12)
    assert model.estimate("survival", at=at[1])["lower"][0] < 1
    assert model.estimate("hazard", at=at[1])["upper"][0] > 0
