import numpy as np
import pytest
from helpers import fit, fit_with, our_warnings_allowed
from scipy import optimize, signal, special, stats

from cr_estimators import CopulaCompetingRiskFitter, StepStressFitter
from cr_estimators.exceptions import BoundaryWarning, ConvergenceError, ConvergenceWarning
from cr_estimators.inference.bayes.chain_diagnostics import diagnose

TIMES, EVENTS = np.array([1.2, 0.4, 3.1, 2.2, 0.9, 4.0, 4.0, 1.7]), np.array([1, 2, 1, 1, 2, 0, 0, 1])


@pytest.mark.parametrize("sampler", ["ensemble", "metropolis"])
def test_a_conjugate_posterior(sampler):
    model = CopulaCompetingRiskFitter("exponential").fit(TIMES, EVENTS)
    posterior = model.sample_posterior(stats.invgamma(3, scale=5), 20_000, sampler, random_state=0)
    shapes, total = np.array([7, 5]), 5 + TIMES.sum()
    law = stats.invgamma(shapes, scale=total)
    assert posterior.draws.shape == (20_000, 2) and posterior.draws.columns.equals(model.params_.index)
    np.testing.assert_allclose(posterior.point_estimate(), law.mean(), rtol=0.02)
    np.testing.assert_allclose(
        posterior.point_estimate("entropy", q=2), total / np.sqrt(special.poch(shapes, 2)), rtol=0.015
    )
    np.testing.assert_allclose(posterior.confidence_intervals(), np.transpose(law.interval(0.95)), rtol=0.05)
    first = stats.invgamma(7, scale=total)
    tail = optimize.minimize_scalar(lambda p: first.ppf(p + 0.95) - first.ppf(p), bounds=(0, 0.05)).x
    np.testing.assert_allclose(
        posterior.confidence_intervals("hdi").iloc[0], first.ppf([tail, tail + 0.95]), rtol=0.07
    )
    survival = posterior.estimate("survival", at=1).iloc[0, 1:]
    expected = [(total / (total + 1)) ** 12, *np.exp(-stats.gamma(12, scale=1 / total).ppf([0.975, 0.025]))]
    np.testing.assert_allclose(survival, expected, rtol=0.015)
    import arviz

    table = arviz.summary(posterior.to_arviz(), kind="stats", round_to=6)
    assert list(table.index) == ["1:scale", "2:scale"]
    np.testing.assert_allclose(table["mean"], posterior.point_estimate(), rtol=0.01)


def test_a_prior_on_a_rate_that_may_be_zero_keeps_its_jacobian_under_covariates():
    x = np.resize([2.0, 3.0], 8)
    model = CopulaCompetingRiskFitter("glfr", fixed={"beta": 0, "theta": 1}).fit(TIMES * 1000, X=x)
    priors = {(1, "alpha"): stats.gamma(2, scale=1e-3), (1, "scale", "x0"): stats.norm(0, 0.5)}
    draws = model.sample_posterior(priors, 12_000, random_state=0).draws
    # Given the slope, alpha is conjugate; so it integrates out, and leaves one dimension for a grid.
    slopes = np.linspace(-3, 3, 2001)
    exposure = 1000 + np.exp(-np.outer(slopes, x)) @ TIMES * 1000
    weights = special.softmax(stats.norm.logpdf(slopes, 0, 0.5) - slopes * x.sum() - 10 * np.log(exposure))
    assert draws.iloc[:, 0].mean() == pytest.approx(weights @ slopes, abs=0.015)
    assert draws.iloc[:, 1].mean() == pytest.approx(weights @ (10 / exposure), rel=0.04)


@pytest.mark.parametrize("family", ["weibull", "glfr"])
def test_default_priors_are_free_of_the_time_unit(electrodes, family):
    failures = electrodes.query("cause == 'D'")
    with our_warnings_allowed():
        tables = [
            fit(failures.assign(time=failures.time * unit), family)
            .sample_posterior(n_draws=1000, random_state=0)
            .estimate("life", at=0.1)
            for unit in (1, 1e9)
        ]
    np.testing.assert_allclose(tables[1].iloc[0, 1:], 1e9 * tables[0].iloc[0, 1:], rtol=0.05)


def test_a_prior_on_tau_carries_the_doubt_into_predictions(electrodes):
    model, prior = fit(electrodes, "exponential", "gumbel", tau=0.4), stats.beta(4, 6)
    flat = stats.loguniform(1, 1e6)
    posterior = model.sample_posterior({("copula", "tau"): prior, "scale": flat}, random_state=0)
    # The likelihood is flat in tau, and flat priors on the log scales weight it by 1 - tau.
    assert stats.kstest(posterior.tau[::4], stats.beta(4, 7).cdf).statistic < 0.05
    assert posterior.draws.columns[-1] == ("copula", "theta", "")
    widths = [
        np.ptp(p.estimate("life", at=0.1, cause="E").iloc[0, -2:].map(np.log))
        for p in (posterior, model.sample_posterior(flat, random_state=0))
    ]
    assert widths[0] > 1.1 * widths[1]
    assert model.tau_ == 0.4 and len(model.params_) == 2


def test_glfr_on_the_electrodes_mixes_from_its_boundary(electrodes):
    with pytest.warns(BoundaryWarning):
        model = fit(electrodes.assign(time=electrodes.time / 1000), "glfr")
    summary = model.sample_posterior(stats.expon(scale=10), random_state=0).summary
    assert (summary.r_hat < 1.01).all() and (summary[["ess_bulk", "ess_tail"]] > 400).all(axis=None)
    assert (summary.lower > 0).all()


def test_a_step_stress_posterior_is_conjugate_in_its_factor(solar):
    model = fit_with(StepStressFitter("exponential", 5, factor="common", fixed={"scale": 16}), solar)
    posterior = model.sample_posterior(stats.expon(scale=10), random_state=0)
    law = stats.gamma(16, scale=1 / (0.1 + np.maximum(solar.time - 5, 0).sum() / 8))
    np.testing.assert_allclose(
        posterior.estimate("acceleration_factor").iloc[0, 1:], [law.mean(), *law.interval(0.95)], rtol=0.04
    )


@pytest.mark.filterwarnings("ignore:priors. they conflict with the data")
def test_a_prior_that_excludes_the_maximum_still_works_and_seeds_repeat():
    model = CopulaCompetingRiskFitter("exponential").fit(TIMES)
    first, second = (model.sample_posterior(stats.uniform(50, 10), random_state=1).draws for _ in range(2))
    assert first.equals(second) and first.iloc[:, 0].between(50, 60).all()


def test_too_short_a_run_and_impossible_priors_are_reported():
    model = CopulaCompetingRiskFitter("exponential").fit(TIMES, EVENTS)
    with pytest.warns(ConvergenceWarning, match="have not mixed"):
        model.sample_posterior(n_draws=100, random_state=0)
    with pytest.raises(ConvergenceError, match="no weight"):
        model.sample_posterior(stats.uniform(-5, 1))
    for priors, message in [
        ({(3, "scale"): stats.expon()}, "not a parameter"),
        (2.0, "not a frozen"),
        ({("copula", "tau"): stats.uniform()}, "needs two causes and a copula"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.sample_posterior(priors)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("memory", "offset"), [(0.0, 0.0), (0.8, 0.0), (0.5, 1.0)])
def test_diagnostics_match_arviz(memory, offset):
    import arviz

    chains = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(20, 301)))
    chains = np.exp(chains + offset * (np.arange(20) == 0)[:, None]).round(2)
    r_hat, bulk, tail = diagnose(chains[:, :, None])[:, 0]
    assert r_hat == pytest.approx(arviz.rhat(chains))
    theirs = [arviz.ess(chains, method="bulk"), arviz.ess(chains, method="tail", prob=(0.05, 0.95))]
    assert [bulk, tail] == pytest.approx(np.array(theirs), rel=0.03)
