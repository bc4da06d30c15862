"""The gamma, generalized gamma, Gompertz and Birnbaum-Saunders families."""

from __future__ import annotations

from types import MappingProxyType

import autograd.numpy as anp
import numpy as np
from scipy.special import ndtri_exp

from ..numerics import Array, Number
from ..numerics.exponentials import log_mean_exp
from ..numerics.jet import capped
from ..numerics.log_gamma import approximate_quantile, log_gamma_log_odds
from ..numerics.special import Pair, normal_log_odds, odds_to_hazard, softplus
from .base import Parameter
from .builtin import ClosedForm


def _log_gamma_curve(age: Number, log_sigma: Number, q: Number) -> Pair:
    log_odds, inner = log_gamma_log_odds(age * anp.exp(-log_sigma), q)
    log_hazard, outer = odds_to_hazard(log_odds)
    return log_hazard, outer + inner - log_sigma


def _finite(start: Array) -> Array:
    return np.nan_to_num(start, posinf=0.0, neginf=0.0)


class Gamma(ClosedForm):
    """The gamma distribution, whose hazard settles to a constant.

    The density is proportional to t ** (shape - 1) exp(-t / scale).

    See Also
    --------
    GeneralizedGamma : Includes it.

    Examples
    --------
    >>> Gamma().survival([50, 100], scale=100, shape=2).round(3).tolist()
    [0.91, 0.736]
    """

    parameters = (Parameter("scale"), Parameter("shape"))
    shape_reach = 16.0

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        # It is the generalized gamma law with sigma = q = shape ** -0.5, around the mean.
        log_sigma = -0.5 * shapes[0]
        return _log_gamma_curve(age - shapes[0], log_sigma, anp.exp(log_sigma))

    def _rough_log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        q = np.exp(-0.5 * shapes[0])
        return shapes[0] + _finite(q * approximate_quantile(log_hazard, q))

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        # The variance of log t is about 1 / shape + 1 / shape^2.
        variance = 1.64 / steepness**2
        return [(np.log((0.5 + np.sqrt(0.25 + variance)) / variance),)]


class GeneralizedGamma(ClosedForm):
    """The generalized gamma distribution, which includes the Weibull, lognormal and gamma.

    In Prentice's form, with w = log(t / scale) / sigma, exp(q w) / q^2 is gamma with shape 1 / q^2. It is
    Weibull at q = 1, lognormal at q = 0 and gamma at q = sigma. q may be negative.

    See Also
    --------
    lifelines.GeneralizedGammaFitter : The same form, with log scale ``mu_`` and ``lambda_`` for q.

    Examples
    --------
    >>> GeneralizedGamma().survival([50, 100], scale=100, sigma=0.5, q=1).round(3).tolist()
    [0.779, 0.368]
    """

    parameters = (Parameter("scale"), Parameter("sigma", is_spread=True), Parameter("q", lower=-np.inf))
    shape_reach = 12.0
    # At either end of q the lives have an edge, which a small sample may favour.
    scanned_parameter = "q"

    @property
    def name(self) -> str:
        """The label in summaries."""
        return "generalized-gamma"

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        return _log_gamma_curve(age, *shapes)

    def _rough_log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return _finite(np.exp(shapes[0]) * approximate_quantile(log_hazard, shapes[1]))

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(np.log(spread / steepness), q) for spread, q in ((1.0, 1.0), (1.6, -0.7))]


class Gompertz(ClosedForm):
    """The Gompertz distribution, whose hazard is rate exp(shape t), as in adult mortality.

    Under a negative shape, the fraction exp(rate / shape) of the units never fails.

    See Also
    --------
    Cure : Another way to let some units never fail.

    Examples
    --------
    >>> Gompertz().survival([50, 100], rate=0.002, shape=0.05).round(3).tolist()
    [0.639, 0.003]
    """

    parameters = (Parameter("rate", time_power=-1), Parameter("shape", lower=-np.inf, time_power=-1))
    hazard_multipliers = MappingProxyType({"rate": 1.0})
    allows_time_zero = True
    may_never_end = True

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_rate, shape = shapes
        age = capped(age, -np.inf, 260.0)
        # H is capped near exp(300), where survival is long since 0, so that it stays finite.
        growth = capped(shape * anp.exp(age), -np.inf, 300.0)
        return log_rate + age + log_mean_exp(growth), -log_mean_exp(-growth)

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        log_rate, shape = shapes
        # shape t = log(1 + y), where y is shape times the life at a constant hazard.
        constant = log_hazard - log_rate
        log_size = np.log(np.abs(shape)) + constant
        growth = np.where(shape > 0, softplus(log_size), -np.log1p(-np.exp(np.minimum(log_size, 0.0))))
        return np.where(log_size < -37, constant, np.log(growth) - np.log(np.abs(shape)))

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        shape = float(np.clip(steepness - 1, 0.0, 100.0))
        return [(-float(log_mean_exp(value)), value) for value in dict.fromkeys([shape, 0.0])]


class BirnbaumSaunders(ClosedForm):
    """The Birnbaum-Saunders distribution of fatigue life.

    S(t) = 1 - Phi((sqrt(t / scale) - sqrt(scale / t)) / shape). The scale is the median.

    See Also
    --------
    LogNormal : Nearly the same for a small shape.

    Examples
    --------
    >>> BirnbaumSaunders().survival([50, 100], scale=100, shape=0.5).round(3).tolist()
    [0.921, 0.5]
    """

    parameters = (Parameter("scale"), Parameter("shape"))
    shape_reach = 30.0
    # Under heavy censoring, scale and shape^2 can grow together without limit.
    limiting_family = "lognormal"

    @property
    def name(self) -> str:
        """The label in summaries."""
        return "birnbaum-saunders"

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        age = capped(age, -100.0, 100.0)
        log_odds, inner = normal_log_odds(2.0 * anp.sinh(0.5 * age) * anp.exp(-shapes[0]))
        log_hazard, outer = odds_to_hazard(log_odds)
        log_cosh = softplus(age) - 0.5 * age - np.log(2)
        return log_hazard, outer + inner + log_cosh - shapes[0]

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return 2 * np.arcsinh(-0.5 * ndtri_exp(-np.exp(log_hazard)) * np.exp(shapes[0]))

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(np.log(2 * np.sinh(min(0.7 / steepness, 5.0))),)]
