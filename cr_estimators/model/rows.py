"""What each row adds to the log-likelihood, as a function of its locals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..numerics import Array, Number
from ..numerics.jet import Jet, accumulate, log_sum_exp, log_sum_exp_leading, raw, times, total
from ..numerics.special import log_cdf
from .structure import Model


def _members(array: Array, members: Array) -> Array:
    """Select members along the last axis but one, unless all share the same values."""
    return array if array.shape[-2] == 1 else array[..., members, :]


@dataclass(frozen=True)
class PointRows:
    """Rows that end at a known time. Arrays broadcast to (members, rows)."""

    log_time: Array
    #: The weight of -H: the units that were alive until then.
    exposure: Array
    #: The weight of the log hazard, in all and for each cause that the row allows.
    failures: Array
    allowed: Array
    #: 0 for each cause that a row allows and -inf for the others; None if nothing is masked.
    log_mask: Array | None

    #: How many evaluations of the model a row costs.
    cost = 1

    def select(self, members: Array) -> PointRows:
        """Keep some members of the batch."""
        arrays = (self.log_time, self.exposure, self.failures, self.allowed)
        mask = None if self.log_mask is None else _members(self.log_mask, members)
        log_time, exposure, failures, allowed = (_members(array, members) for array in arrays)
        return PointRows(log_time, exposure, failures, allowed, mask)

    def separate(self, model: Model) -> bool:
        """Tell whether each cause adds a term of its own."""
        return model.independent and self.log_mask is None

    def terms(self, model: Model, local: Sequence[Number]) -> Number:
        """Return each row's log-likelihood. This is the definition; `derivatives` is a faster route."""
        if self.separate(model):
            margins = [model.margin(k, local, self.log_time) for k in model.causes]
            parts = [(v + s) * w - anp.exp(v) * self.exposure for (v, s), w in zip(margins, self.allowed)]
            return total(parts) - self.failures * self.log_time
        log_hazard, rates = model.system(local, self.log_time)
        if self.log_mask is None:
            seen = total([rate * weight for rate, weight in zip(rates, self.allowed)])
        else:
            seen = log_sum_exp([rate + mask for rate, mask in zip(rates, self.log_mask)]) * self.failures
        return seen - anp.exp(log_hazard) * self.exposure - self.failures * self.log_time

    def derivatives(self, model: Model, local: Sequence[Number]) -> Jet:
        """Differentiate `terms`, given jets for locals.

        With theta known, margins and copula meet only through log H of each cause. So the copula is
        differentiated in one variable, and the causes' cross terms form a single outer product.
        """
        if isinstance(local[-1], Jet) or self.log_mask is not None:
            return self.terms(model, local)
        margins = [[_as_jet(part) for part in model.margin(k, local, self.log_time)] for k in model.causes]
        result = Jet(-self.failures * self.log_time, {}, {})
        if model.independent:
            for (curve, slope), weight in zip(margins, self.allowed):
                lost = self.exposure * np.exp(curve.value)
                result.value = result.value + weight * (curve.value + slope.value) - lost
                _add_margin(result, curve, slope, weight, weight - lost, -lost)
            return result

        generated = [_univariate(model.copula.log_generator, curve.value, local[-1]) for curve, _ in margins]
        joined = log_sum_exp([value[0] for value, _ in generated])
        system, log_slope = _univariate(model.copula.log_inverse, joined, local[-1])
        lost = self.exposure * np.exp(system[0])
        surplus = self.failures - lost
        outer_1 = surplus * system[1] + self.failures * (log_slope[1] - 1)
        outer_2 = surplus * system[2] - lost * system[1] ** 2 + self.failures * log_slope[2]
        result.value = result.value + self.failures * (system[0] + log_slope[0]) - lost
        pulls: dict[int, Any] = {}
        for (curve, slope), (value, bend), weight in zip(margins, generated, self.allowed):
            log_share = value[0] - joined
            share = np.exp(log_share)
            pressure = outer_1 * share
            result.value = result.value + weight * (log_share + bend[0] + slope.value)
            first = (weight + pressure) * value[1] + weight * bend[1]
            second = (weight + pressure) * value[2] + weight * bend[2] + pressure * value[1] ** 2
            _add_margin(result, curve, slope, weight, first, second)
            share = share * value[1]
            pulls |= {i: times(share, entry) for i, entry in curve.gradient.items()}
        _add_outer(result, pulls, outer_2 - outer_1)
        return result


def _as_jet(x: Number) -> Jet:
    return x if isinstance(x, Jet) else Jet(x, {}, {})


def _univariate(function: Any, at: Array, strength: Array) -> list[tuple[Any, Any, Any]]:
    """Return the value and two derivatives of each of a map's outputs."""
    outputs = map(_as_jet, function(Jet.variable(at), strength))
    return [(jet.value, jet.gradient.get(0, 0.0), jet.hessian.get((0, 0), 0.0)) for jet in outputs]


def _add_outer(result: Jet, gradient: dict[int, Any], factor: Array) -> None:
    for i, left in gradient.items():
        scaled = times(factor, left)
        for j, right in gradient.items():
            if i <= j:
                accumulate(result.hessian, (i, j), times(scaled, right))


def _add_margin(result: Jet, curve: Jet, slope: Jet, weight: Array, first: Array, second: Array) -> None:
    """Add the derivatives of f(curve) + weight * slope, where f has the given derivatives."""
    for jet, factor in ((curve, first), (slope, weight)):
        for i, entry in jet.gradient.items():
            accumulate(result.gradient, i, times(factor, entry))
        for pair, entry in jet.hessian.items():
            accumulate(result.hessian, pair, times(factor, entry))
    _add_outer(result, curve.gradient, second)


@dataclass(frozen=True)
class IntervalRows:
    """Failures known to lie between two times. Arrays broadcast to (members, rows)."""

    log_lower: Array
    log_upper: Array
    #: 0 where the interval starts at time 0, else 1.
    started: Array
    weights: Array
    log_mask: Array
    #: A quadrature rule in log time for each row, shape (nodes, 1, rows); None if no row excludes a cause.
    rule: tuple[Array, Array] | None

    @property
    def cost(self) -> int:
        """How many evaluations of the model a row costs."""
        return 2 if self.rule is None else len(self.rule[0])

    def select(self, members: Array) -> IntervalRows:
        """Keep some members of the batch."""
        return replace(self, weights=_members(self.weights, members))

    def separate(self, model: Model) -> bool:
        """Tell whether each cause adds a term of its own."""
        return False

    def terms(self, model: Model, local: Sequence[Number]) -> Number:
        """Return each row's log-likelihood: the chance of failing then, times the allowed causes' share."""
        before, after = model.system(local, self.log_lower)[0], model.system(local, self.log_upper)[0]
        gap = (before - after) * self.started - 50 * (1 - self.started)
        gained = after + anp.log(-anp.expm1(gap + (np.minimum(raw(gap), -1e-15) - raw(gap))))
        result = log_cdf(gained) - anp.exp(before) * self.started
        if self.rule is not None:
            # Dividing by the same rule's total cancels most of its error, and makes the shares sum to 1.
            log_hazard, rates = model.system(local, self.rule[0])
            alive = self.rule[1] - anp.exp(log_hazard)
            allowed = log_sum_exp([rate + mask for rate, mask in zip(rates, self.log_mask)])
            share = log_sum_exp_leading(allowed + alive) - log_sum_exp_leading(log_sum_exp(rates) + alive)
            result = result + share
        return result * self.weights

    def derivatives(self, model: Model, local: Sequence[Number]) -> Jet:
        """Differentiate `terms`, given jets for locals."""
        return self.terms(model, local)
