"""The derivatives of exact and censored rows, from those of each cause's margin.

A row with d failures from the causes A, among n units alive until t, adds to the log-likelihood

    d log(sum over A of exp(rate_k)) + outer(joined) - d log t

where, with G the copula's generator on the scale of log H, and Ginv its inverse,

    curve_k   = log H_k,  and slope_k is the log of its slope in log time
    part_k    = G(curve_k)
    rate_k    = part_k + log G'(curve_k) + slope_k
    joined    = log(sum over all causes of exp(part_k))
    outer(J)  = d (Ginv(J) + log Ginv'(J) - J) - n exp(Ginv(J))

Causes meet only in the two sums. For such a sum, with share_k = exp(x_k) / sum,

    gradient  = sum of share_k grad(x_k)
    Hessian   = sum of share_k (hess(x_k) + grad(x_k) grad(x_k)') - gradient gradient'

So the Hessian is a small block for each cause, and two outer products. The copula's strength is one more
variable of G, and a mask only makes the first sum's shares differ from 0 and 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...copulas import Copula
from ...numerics import Array, Number
from ...numerics.jet import Jet, accumulate, add_scaled, add_square, log_sum_exp, times
from ...numerics.special import Pair

#: A gradient by row: an array for each local that it depends on.
Gradient = dict[int, Any]
# The variables of the copula's maps.
_INPUT, _STRENGTH = 0, 1


@dataclass
class RowDerivatives:
    """Each row's value and derivatives in the locals. The Hessian is the jet's, plus the outer products."""

    jet: Jet
    #: Pairs of a factor and a gradient, each of which adds factor * gradient gradient'.
    outer_products: list[tuple[Array, Gradient]] = field(default_factory=list)

    def add_scaled(self, jet: Jet, factor: Array) -> None:
        """Add a multiple of a jet's derivatives."""
        add_scaled(self.jet.gradient, jet.gradient, factor)
        add_scaled(self.jet.hessian, jet.hessian, factor)

    def add_square(self, gradient: Gradient, factor: Array) -> None:
        """Add factor * gradient gradient' to the jet's own Hessian, entry by entry."""
        add_square(self.jet.hessian, gradient, factor)

    def add_cross(self, gradient: Gradient, last: int, factor: Array) -> None:
        """Add factor * (gradient e' + e gradient'), where e is the unit vector of the last local."""
        for i, entry in gradient.items():
            accumulate(self.jet.hessian, (i, last), times(2 * factor if i == last else factor, entry))


def as_jet(x: Number) -> Jet:
    """Give a constant its derivatives, which are none."""
    return x if isinstance(x, Jet) else Jet(x, {}, {})


@dataclass(frozen=True)
class Outcomes:
    """The weights of the formula. Arrays broadcast to (members, rows)."""

    log_time: Array
    #: n, d, and the failures that are known to be each cause's own.
    alive: Array
    failures: Array
    allowed: Array
    #: 0 for each cause that a row allows and -inf for the others; None if nothing is masked.
    log_mask: Array | None


class _AllowedCauses:
    """The sum over the causes that a row allows: its value, and each cause's share of the failures."""

    def __init__(self, rows: Outcomes, rates: Sequence[Array], result: RowDerivatives) -> None:
        self._result, self._gradient = result, Gradient()
        self.masked = rows.log_mask is not None
        if rows.log_mask is None:
            self.failures = list(rows.allowed)
            for rate, failures in zip(rates, self.failures):
                result.jet.value = result.jet.value + rate * failures
            return
        allowed = [rate + mask for rate, mask in zip(rates, rows.log_mask)]
        log_sum = log_sum_exp(allowed)
        self._shares = [np.exp(rate - log_sum) for rate in allowed]
        self.failures = [share * rows.failures for share in self._shares]
        # Where the cause is known, the squares cancel; leaving them out there keeps the digits.
        self._masked_failures = rows.failures - rows.allowed.sum(axis=0)
        result.jet.value = result.jet.value + log_sum * rows.failures
        result.outer_products.append((-self._masked_failures, self._gradient))

    def add_masked(self, k: int, rate_gradient: Gradient) -> None:
        """Add the terms that a mask brings, given grad(rate_k)."""
        self._result.add_square(rate_gradient, self._shares[k] * self._masked_failures)
        add_scaled(self._gradient, rate_gradient, self._shares[k])


def independent_causes(rows: Outcomes, margins: Sequence[tuple[Jet, Jet]]) -> RowDerivatives:
    """Differentiate where G is the identity, so that outer(joined) is -n times the sum of the H_k."""
    result = RowDerivatives(Jet(-rows.failures * rows.log_time, {}, {}))
    causes = _AllowedCauses(rows, [curve.value + slope.value for curve, slope in margins], result)
    for k, ((curve, slope), failures) in enumerate(zip(margins, causes.failures)):
        expected = rows.alive * np.exp(curve.value)
        result.jet.value = result.jet.value - expected
        result.add_scaled(curve, failures - expected)
        result.add_square(curve.gradient, -expected)
        result.add_scaled(slope, failures)
        if causes.masked:
            causes.add_masked(k, (curve + slope).gradient)
    return result


def _in_two_variables(function: Callable[[Number, Number], Pair], at: Array, strength: Number) -> list[Jet]:
    """Differentiate one of the copula's maps in its input and, if that moves, in the strength."""
    if isinstance(strength, Jet):
        strength = Jet.variable(strength.value, _STRENGTH)
    return [as_jet(output) for output in function(Jet.variable(at, _INPUT), strength)]


def _through(outer: Gradient, curve: Jet, last: int) -> Gradient:
    """Carry a gradient in the input and the strength to the locals."""
    gradient = {i: times(outer[_INPUT], entry) for i, entry in curve.gradient.items()}
    return gradient | ({last: outer[_STRENGTH]} if _STRENGTH in outer else {})


def _add_strength(result: RowDerivatives, outer: Jet, input_gradient: Gradient, last: int) -> None:
    """Add the derivatives of a function of (input, strength) that involve the strength."""
    if _STRENGTH in outer.gradient:
        accumulate(result.jet.gradient, last, outer.gradient[_STRENGTH])
        accumulate(result.jet.hessian, (last, last), outer.hessian.get((_STRENGTH, _STRENGTH), 0.0))
        result.add_cross(input_gradient, last, outer.hessian.get((_INPUT, _STRENGTH), 0.0))


def dependent_causes(
    rows: Outcomes, margins: Sequence[tuple[Jet, Jet]], copula: Copula, strength: Number, last: int
) -> RowDerivatives:
    """Differentiate under a copula. The strength is a jet if it moves, and is the ``last`` local."""
    generated = [_in_two_variables(copula.log_generator, curve.value, strength) for curve, _ in margins]
    joined = log_sum_exp([part.value for part, _ in generated])
    inverse, inverse_slope = _in_two_variables(copula.log_inverse, joined, strength)

    # The term -d J of outer is added to the rates' values, where it cancels their largest digits.
    expected = rows.alive * np.exp(inverse.value)
    outer = RowDerivatives(Jet(None, {_INPUT: -rows.failures}, {}))
    outer.add_scaled(inverse, rows.failures - expected)
    outer.add_square(inverse.gradient, -expected)
    outer.add_scaled(inverse_slope, rows.failures)
    outer_slope = outer.jet.gradient[_INPUT]
    value = rows.failures * (inverse.value + inverse_slope.value - rows.log_time) - expected
    result = RowDerivatives(Jet(value, {}, {}))

    log_shares = [part.value - joined for part, _ in generated]
    rates = [share + g[1].value + m[1].value for share, g, m in zip(log_shares, generated, margins)]
    causes, joined_gradient = _AllowedCauses(rows, rates, result), Gradient()
    for k, ((curve, slope), (part, part_slope)) in enumerate(zip(margins, generated)):
        failures, share = causes.failures[k], np.exp(log_shares[k])
        # This cause's block, first in its curve and the strength, and then in the locals.
        block, through_joined = RowDerivatives(Jet(None, {}, {})), outer_slope * share
        block.add_scaled(part, failures + through_joined)
        block.add_square(part.gradient, through_joined)
        block.add_scaled(part_slope, failures)
        result.add_scaled(curve, block.jet.gradient[_INPUT])
        result.add_square(curve.gradient, block.jet.hessian[_INPUT, _INPUT])
        result.add_scaled(slope, failures)
        _add_strength(result, block.jet, curve.gradient, last)
        shared = {variable: times(share, entry) for variable, entry in part.gradient.items()}
        add_scaled(joined_gradient, _through(shared, curve, last), 1.0)
        if causes.masked:
            rate_gradient = _through((part + part_slope).gradient, curve, last)
            add_scaled(rate_gradient, slope.gradient, 1.0)
            causes.add_masked(k, rate_gradient)
    result.outer_products.append((outer.jet.hessian[_INPUT, _INPUT] - outer_slope, joined_gradient))
    _add_strength(result, outer.jet, joined_gradient, last)
    return result
