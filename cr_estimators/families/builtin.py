"""The built-in families, each a short chain of the special functions."""

from __future__ import annotations

from types import MappingProxyType
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy.special import ndtri_exp

from ..numerics import Array, Number, quiet
from ..numerics.jet import log_sum_exp, raw
from ..numerics.special import (
    Pair,
    complement,
    half_logistic,
    hazard_to_odds,
    log_cdf,
    normal_log_odds,
    odds_to_hazard,
    softplus,
)
from .base import Family, Parameter

_SCALE, _SHAPE = Parameter("scale"), Parameter("shape")
_LOG_2 = float(np.log(2))
_BY_SCALE, _BY_SHAPE = MappingProxyType({"scale": -1.0}), MappingProxyType({"shape": 1.0})


class ClosedForm(Family):
    """A family defined by its curve on the log scale, which stays accurate far into both tails."""

    has_closed_form = True

    @quiet
    def cumulative_hazard(self, t: Any, *args: Any, **kwargs: Any) -> Array:
        t = np.asarray(t, dtype=float)
        if np.any(t < 0):
            raise ValueError("t: times cannot be negative.")
        log_scale, shapes = self._bind(args, kwargs)
        value = np.exp(self.log_curve(np.log(t) - log_scale, *shapes)[0])
        limit = np.array(np.inf)
        if self.may_never_end and np.isinf(t).any():
            late, last = (self.log_curve(np.array(age), *shapes)[0] for age in (200.0, 250.0))
            limit = np.where((np.abs(last - late) < 1e-9) & (last < 50), np.exp(last), np.inf)
        return np.where(t == 0, 0.0, np.where(np.isinf(t), limit, value))


class Exponential(ClosedForm):
    """The exponential distribution, whose hazard is constant.

    S(t) = exp(-t / scale). The scale is the mean life.

    See Also
    --------
    Weibull : Lets the hazard rise or fall.

    Examples
    --------
    >>> Exponential().survival([50, 100], scale=100).round(3).tolist()
    [0.607, 0.368]
    """

    parameters = (_SCALE,)
    hazard_multipliers = _BY_SCALE
    allows_time_zero = True

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        return age, 0.0

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return log_hazard

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [()]


class Weibull(ClosedForm):
    """The Weibull distribution, whose hazard rises if the shape is above 1 and falls if it is below.

    S(t) = exp(-(t / scale) ** shape). Engineers write eta for the scale and beta for the shape.

    See Also
    --------
    Threshold : Makes it the three-parameter Weibull distribution.
    lifelines.WeibullFitter : Calls the parameters ``lambda_`` and ``rho_``.

    Examples
    --------
    >>> Weibull().survival([50, 100], scale=100, shape=2).round(3).tolist()
    [0.779, 0.368]
    """

    parameters = (_SCALE, _SHAPE)
    shape_reach = 16.0
    hazard_multipliers, hazard_exponent = _BY_SCALE, "shape"

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        return anp.exp(shapes[0]) * age, shapes[0]

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return log_hazard * np.exp(-shapes[0])

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(np.log(steepness),)]


class LogNormal(ClosedForm):
    """The lognormal distribution, whose hazard rises and then falls.

    S(t) = 1 - Phi(log(t / scale) / sigma). The scale is the median.

    See Also
    --------
    LogLogistic : Similar, with a heavier tail.

    Examples
    --------
    >>> LogNormal().survival([50, 100], scale=100, sigma=0.5).round(3).tolist()
    [0.917, 0.5]
    """

    parameters = (_SCALE, Parameter("sigma", is_spread=True))
    shape_reach = 16.0

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_odds, inner = normal_log_odds(anp.exp(-shapes[0]) * age)
        log_hazard, outer = odds_to_hazard(log_odds)
        return log_hazard, outer + inner - shapes[0]

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return -ndtri_exp(-np.exp(log_hazard)) * np.exp(shapes[0])

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(np.log(1.4 / steepness),)]


class LogLogistic(ClosedForm):
    """The log-logistic distribution, which is like the lognormal but has a heavier tail.

    S(t) = 1 / (1 + (t / scale) ** shape). The scale is the median.

    See Also
    --------
    LogNormal : Similar, with a lighter tail.

    Examples
    --------
    >>> LogLogistic().survival([50, 100], scale=100, shape=2).round(3).tolist()
    [0.8, 0.5]
    """

    parameters = (_SCALE, _SHAPE)
    shape_reach = 16.0

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_hazard, log_slope = odds_to_hazard(anp.exp(shapes[0]) * age)
        return log_hazard, log_slope + shapes[0]

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return hazard_to_odds(log_hazard)[0] * np.exp(-shapes[0])

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(np.log(1.25 * steepness),)]


class Lomax(ClosedForm):
    """The Lomax (Pareto type II) distribution: constant hazards that differ between units.

    S(t) = (1 + t / scale) ** -shape.

    See Also
    --------
    Exponential : Its limit as scale and shape grow together.

    Examples
    --------
    >>> Lomax().survival([50, 100], scale=100, shape=2).round(3).tolist()
    [0.444, 0.25]
    """

    hazard_multipliers = _BY_SHAPE
    parameters = (_SCALE, _SHAPE)
    allows_time_zero = True
    limiting_family = "exponential"

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_hazard, log_slope = odds_to_hazard(age)
        return log_hazard + shapes[0], log_slope

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return hazard_to_odds(log_hazard - shapes[0])[0]

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(0.0,), (2.5,), (-1.5,), (-3.5,)]


class GHL(ClosedForm):
    """The generalized half-logistic distribution, whose hazard doubles over life.

    S(t) = (2 / (1 + exp(t / scale))) ** shape.

    See Also
    --------
    Exponential : Its limit at both ends of the shape.

    Examples
    --------
    >>> GHL().survival([50, 100], scale=100, shape=2).round(3).tolist()
    [0.57, 0.289]
    """

    hazard_multipliers = _BY_SHAPE
    parameters = (_SCALE, _SHAPE)
    allows_time_zero = True
    limiting_family = "exponential"
    n_rival_starts = 3

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_hazard, log_slope = half_logistic(age)
        return log_hazard + shapes[0], log_slope

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return odds_to_hazard(hazard_to_odds(log_hazard - shapes[0])[0] + _LOG_2)[0]

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        # The family is exponential at both ends of the shape, with room for a maximum near each.
        return [(0.5,), (-2.0,), (-4.0,), (2.0,), (-6.5,)]


class GIE(ClosedForm):
    """The generalized inverted exponential distribution, with no early failures and a heavy tail.

    S(t) = (1 - exp(-scale / t)) ** shape.

    See Also
    --------
    LogNormal : Another hazard that rises and then falls.

    Examples
    --------
    >>> GIE().survival([50, 100], scale=100, shape=2).round(3).tolist()
    [0.748, 0.4]
    """

    hazard_multipliers = _BY_SHAPE
    parameters = (_SCALE, _SHAPE)

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_hazard, log_slope = complement(-age)
        return log_hazard + shapes[0], log_slope

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        return -complement(log_hazard - shapes[0])[0]

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(min(steepness, 30.0) - 1.5,), (-2.5,)]


class GLFR(ClosedForm):
    """The generalized linear failure rate distribution, whose hazard can have a bathtub shape.

    S(t) = 1 - (1 - exp(-alpha t - beta t^2 / 2)) ** theta. Either alpha or beta may be 0.

    See Also
    --------
    Spline : Another way to fit a bathtub.

    Examples
    --------
    >>> GLFR().survival([50, 100], alpha=0.01, beta=0.001, theta=0.5).round(3).tolist()
    [0.091, 0.001]
    """

    parameters = (
        Parameter("alpha", closed=True, time_power=-1),
        Parameter("beta", closed=True, time_power=-2),
        Parameter("theta"),
    )
    n_rival_starts = 3

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        alpha, beta, log_theta = shapes
        half = 0.5 * beta * anp.exp(age + (np.clip(raw(age), -300, 300) - raw(age)))
        log_mean_rate = anp.log(alpha + half)
        flipped, inner = complement(age + log_mean_rate)
        log_hazard, outer = complement(flipped + log_theta)
        return log_hazard, outer + inner + anp.log(alpha + 2.0 * half) - log_mean_rate

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        alpha, beta, log_theta = shapes
        log_linear = complement(complement(log_hazard)[0] - log_theta)[0]
        # The positive root of the quadratic, in the form that does not cancel.
        log_root = 0.5 * np.logaddexp(2 * np.log(alpha), np.log(2 * beta) + log_linear)
        return _LOG_2 + log_linear - np.logaddexp(np.log(alpha), log_root)

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        power = float(np.log(steepness))
        # There is often a maximum at each end: beta near 0 with a large theta, and alpha near 0
        # with a small one.
        ends = [(1.0, 0.0, 2 * max(power, 0.0) + 1), (0.0, 1.0, power - _LOG_2)]
        middle = [(1.0, 0.1, power + 0.7), (1.0, 0.0, power), (1.0, 1.0, power)]
        # The earliest failures can make further maxima just off alpha = 0, and a lone failure one at a
        # very large theta.
        rare = [(1.0, 0.0, 2 * max(power, 0.0) + 4), (0.1, 1.0, power - _LOG_2), (0.005, 1.0, power - _LOG_2)]
        return [*ends, *middle, *rare]


class ExponentialMixture(ClosedForm):
    """A mixture of two exponential distributions, for a weak and a strong subpopulation.

    S(t) = weight exp(-rate_1 t) + (1 - weight) exp(-rate_2 t).

    See Also
    --------
    Cure : For a subpopulation that never fails.

    Examples
    --------
    >>> ExponentialMixture().survival([50, 100], rate_1=0.1, rate_2=0.01, weight=0.2).round(3).tolist()
    [0.487, 0.294]
    """

    parameters = (
        Parameter("rate_1", time_power=-1),
        Parameter("rate_2", time_power=-1),
        Parameter("weight", upper=1.0),
    )
    allows_time_zero = True
    limiting_family = "exponential"
    n_rival_starts = 6
    mixture_components = ("rate_1", "rate_2", "weight")

    @property
    def name(self) -> str:
        """The label in summaries."""
        return "exponential-mixture"

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        ages = [age + shapes[0], age + shapes[1]]
        ages = [part + (np.minimum(raw(part), 100.0) - raw(part)) for part in ages]
        log_weights = [-softplus(-shapes[2]), -softplus(shapes[2])]
        alive = [log_weight - anp.exp(part) for log_weight, part in zip(log_weights, ages)]
        log_survival = log_sum_exp(alive)
        log_failed = log_sum_exp([log_weight + log_cdf(part) for log_weight, part in zip(log_weights, ages)])
        log_hazard = odds_to_hazard(log_failed - log_survival)[0]
        log_rate = log_sum_exp([(share - log_survival) + part for share, part in zip(alive, ages)])
        return log_hazard, log_rate - log_hazard

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        gaps = [(0.7, 0.0), (2.0, 0.0), (4.0, -1.5), (3.0, 1.5), (7.0, -3.0)]
        either_way = [start for gap, logit in gaps for start in [(gap, 0.0, logit), (0.0, gap, -logit)]]
        # One or two early failures can hold a fast component of their own.
        return [*either_way, (2.5, 0.0, -3.0), (9.0, 0.0, -4.5)]
