"""Copulas that users write: with a generator, and without one."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import weibull_test
from scipy import optimize, stats

import cr_estimators as cr
from cr_estimators.copulas import ArchimedeanCopula, Copula
from cr_estimators.copulas.base import Joined
from cr_estimators.exceptions import IdentifiabilityWarning


class OwnGumbel(Copula):
    """It names `Copula` as its base, and defines a generator."""

    theta_at = classmethod(lambda cls, strength: anp.exp(strength))
    strength_from_theta = classmethod(lambda cls, theta: np.log(theta))
    tau_at = classmethod(lambda cls, strength: -np.expm1(-strength))

    def log_generator(self, log_hazard, strength):
        return anp.exp(strength) * log_hazard, strength

    def log_inverse(self, joined, strength):
        return self.log_generator(joined, -strength)


class FarlieGumbelMorgenstern(Copula):
    """C(u, v) = u v (1 + theta (1 - u) (1 - v)), which has no generator."""

    strength_range = (-1.0, 1.0)
    theta_at = strength_from_theta = classmethod(lambda cls, value: value)
    tau_at = classmethod(lambda cls, strength: 2 * strength / 9)

    def join(self, log_hazards, strength):
        hazards = [anp.exp(part) for part in log_hazards]
        failed = [-anp.expm1(-hazard) for hazard in hazards]
        log_factor = anp.log(1.0 + strength * failed[0] * failed[1])
        own = [
            log_hazards[k] + anp.log(1.0 - strength * failed[1 - k] * anp.exp(-hazards[k] - log_factor))
            for k in (0, 1)
        ]
        return Joined(anp.log(hazards[0] + hazards[1] - log_factor), own)


@pytest.mark.parametrize("kind", [cr.CopulaCompetingRiskFitter, cr.CopulaCoxFitter, cr.CopulaGraphicFitter])
def test_a_subclass_with_a_generator_is_archimedean(kind):
    data = weibull_test(60)
    own, built_in = (kind(copula=c, tau=0.4).fit(data.time, data.cause) for c in (OwnGumbel(), "gumbel"))
    assert issubclass(OwnGumbel, ArchimedeanCopula)
    np.testing.assert_allclose(
        *(m.predict_survival_function(times=[20, 40], cause="a") for m in (own, built_in))
    )


def test_a_copula_without_a_generator_is_fitted_by_maximum_likelihood():
    data = weibull_test(80)
    model = cr.CopulaCompetingRiskFitter(copula=FarlieGumbelMorgenstern(0.8)).fit(data.time, data.cause)

    def minus_log_likelihood(p):
        a, b = (stats.weibull_min(np.exp(shape), 0, np.exp(scale)) for scale, shape in p.reshape(2, 2))
        u, v = a.sf(data.time), b.sf(data.time)
        by_a = a.pdf(data.time) * v * (1 + 0.8 * (1 - 2 * u) * (1 - v))
        by_b = b.pdf(data.time) * u * (1 + 0.8 * (1 - 2 * v) * (1 - u))
        alive = u * v * (1 + 0.8 * (1 - u) * (1 - v))
        return -np.log(np.select([data.cause == "a", data.cause == "b"], [by_a, by_b], alive)).sum()

    at = np.log(model.params_.to_numpy())
    assert model.log_likelihood_ == pytest.approx(-minus_log_likelihood(at))
    np.testing.assert_allclose(optimize.approx_fprime(at, minus_log_likelihood, 1e-7), 0, atol=1e-4)
    assert FarlieGumbelMorgenstern(0.8).cdf([0.5, 0.5]) == pytest.approx(0.3)


def test_what_a_copula_cannot_do_is_refused_by_name():
    data, copula = weibull_test(40), FarlieGumbelMorgenstern(0.8)
    for call, method in (
        (lambda: cr.CopulaCoxFitter(copula=copula).fit(data.time, data.cause, data[["x"]]), "log_generator"),
        (lambda: copula.sample(3, 3), "draw_log_hazards"),
        (lambda: OwnGumbel(2.0).sample(3, 3), "draw_log_hazards"),
        (lambda: copula.pdf([0.5, 0.5]), "pdf"),
        (lambda: Copula(2.0), "strength_from_theta"),
    ):
        with pytest.raises(ValueError, match=f"does not define {method}"):
            call()
    with pytest.raises(ValueError, match="needs an Archimedean copula"):
        cr.CopulaGraphicFitter(copula=copula).fit(data.time, data.cause).predict_median(cause="a")


@pytest.mark.parametrize("copula", [FarlieGumbelMorgenstern(0.9), OwnGumbel(3.0)], ids=repr)
def test_two_causes_are_drawn_from_any_copula(copula):
    draws, points = (
        copula.sample(8000, random_state=0),
        np.array([[0.3, 1], [1, 0.3], [0.5, 0.5], [0.2, 0.7]]),
    )
    shares = (draws[:, None] <= points).all(axis=2).mean(axis=0)
    np.testing.assert_allclose(shares, copula.cdf(points), atol=0.017)
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(copula.tau, abs=0.025)


def test_a_tau_with_one_cause_is_said_to_be_ignored():
    data, fitter = weibull_test(40), cr.CopulaCompetingRiskFitter(copula="clayton", tau=0.6)
    with pytest.warns(IdentifiabilityWarning, match="tau = 0.6 is ignored"):
        assert fitter.fit(data.time, data.cause == "a").tau_ == 0
    with pytest.warns(IdentifiabilityWarning, match="tau = 0.6 is ignored"):
        fitter.from_parameters({(2, "scale"): 1.0, (2, "shape"): 2.0})
    fitter.set_params(tau=0).fit(data.time, data.cause == "a")
