"""Values that carry their first and second derivatives by row.

A `Jet` applies the chain rule to closed-form derivatives. It stores only the entries that are not
zero, each in its smallest broadcastable shape, so a formula costs about what its derivatives would
if they were written out. It answers to NumPy's ufuncs, so formulas in ``autograd.numpy`` accept it.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox

from . import Array, Number


def times(a: Any, b: Any) -> Any:
    """Multiply, without a pass over the array when a factor is the constant 1."""
    if type(a) is float and a == 1.0:
        return b
    return a if type(b) is float and b == 1.0 else a * b


def accumulate(entries: dict[Any, Any], key: Any, term: Any) -> None:
    """Add a term to a sparse entry."""
    entries[key] = entries[key] + term if key in entries else term


def add_scaled(entries: dict[Any, Any], terms: dict[Any, Any], factor: Any) -> None:
    """Add a multiple of some sparse entries to others, in place."""
    for key, term in terms.items():
        term = times(term, factor)
        entries[key] = entries[key] + term if key in entries else term


def add_square(hessian: dict[Any, Any], gradient: dict[int, Any], factor: Any) -> None:
    """Add factor * gradient gradient' to a sparse Hessian, in place."""
    for i, left in gradient.items():
        scaled = times(factor, left)
        for j, right in gradient.items():
            if i <= j:
                term = times(scaled, right)
                hessian[i, j] = hessian[i, j] + term if (i, j) in hessian else term


def _merged(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    entries = dict(first)
    add_scaled(entries, second, 1.0)
    return entries


def _less(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return first | {key: first[key] - term if key in first else -term for key, term in second.items()}


def _scaled(entries: dict[Any, Any], factor: Any) -> dict[Any, Any]:
    return {key: times(entry, factor) for key, entry in entries.items()} if entries else {}


class Jet:
    """A value with its gradient ``{i: array}`` and Hessian ``{(i, j): array}``, i <= j."""

    __slots__ = ("gradient", "hessian", "value")

    def __init__(self, value: Any, gradient: dict[int, Any], hessian: dict[tuple[int, int], Any]) -> None:
        self.value, self.gradient, self.hessian = value, gradient, hessian

    @classmethod
    def variable(cls, value: Any, index: int = 0) -> Jet:
        """Start differentiating with respect to ``value``."""
        return cls(value, {index: 1.0}, {})

    def chain(self, value: Any, first: Any, second: Any) -> Jet:
        """Apply a function whose value and derivatives at this point are given."""
        hessian = _scaled(self.hessian, first)
        add_square(hessian, self.gradient, second)
        return Jet(value, _scaled(self.gradient, first), hessian)

    def through(self, maps: Sequence[Array]) -> tuple[Array, Array]:
        """Return each row's dense gradient and Hessian in x, where variable i is linear in x.

        ``maps[i]`` is its gradient, shape (rows, P) or (1, P); this jet's entries hold one value a row.
        """
        gradient = np.zeros((np.size(self.value), maps[0].shape[1]))
        hessian = np.zeros((*gradient.shape, gradient.shape[1]))
        for i, slope in self.gradient.items():
            gradient += np.reshape(slope, (-1, 1)) * maps[i]
        for (i, j), entry in self.hessian.items():
            part = np.reshape(entry, (-1, 1, 1)) * maps[i][:, :, None] * maps[j][:, None, :]
            hessian += part if i == j else part + part.transpose(0, 2, 1)
        return gradient, hessian

    def __add__(self, other: Any) -> Jet:
        if isinstance(other, Jet):
            gradient, hessian = _merged(self.gradient, other.gradient), _merged(self.hessian, other.hessian)
            return Jet(self.value + other.value, gradient, hessian)
        if type(other) is float and other == 0.0:
            return self
        return Jet(self.value + other, self.gradient, self.hessian)

    __radd__ = __add__

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.gradient, self.hessian)
        gradient, hessian = _less(self.gradient, other.gradient), _less(self.hessian, other.hessian)
        return Jet(self.value - other.value, gradient, hessian)

    def __rsub__(self, other: Any) -> Jet:
        return Jet(other - self.value, _scaled(self.gradient, -1.0), _scaled(self.hessian, -1.0))

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, _scaled(self.gradient, other), _scaled(self.hessian, other))
        gradient, hessian = _scaled(self.gradient, other.value), _scaled(self.hessian, other.value)
        add_scaled(gradient, other.gradient, self.value)
        add_scaled(hessian, other.hessian, self.value)
        for i, left in self.gradient.items():
            for j, right in other.gradient.items():
                term = times(left, right)
                accumulate(hessian, (i, j) if i < j else (j, i), 2 * term if i == j else term)
        return Jet(self.value * other.value, gradient, hessian)

    __rmul__ = __mul__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Any:
        if method != "__call__" or ufunc not in _UFUNCS:
            return NotImplemented
        return _UFUNCS[ufunc](*inputs)


def _exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.chain(value, value, value)


def _expm1(x: Jet) -> Jet:
    slope = np.exp(x.value)
    return x.chain(np.expm1(x.value), slope, slope)


def _log(x: Jet) -> Jet:
    slope = 1 / x.value
    return x.chain(np.log(x.value), slope, -slope * slope)


def _sinh(x: Jet) -> Jet:
    value = np.sinh(x.value)
    return x.chain(value, np.cosh(x.value), value)


_UFUNCS: dict[np.ufunc, Callable[..., Jet]] = {
    np.exp: _exp,
    np.expm1: _expm1,
    np.log: _log,
    np.sinh: _sinh,
    np.add: lambda a, b: b.__radd__(a),
    np.subtract: lambda a, b: b.__rsub__(a),
    np.multiply: lambda a, b: b.__rmul__(a),
}


def raw(x: Number) -> Any:
    """Return the plain value of a number."""
    return x.value if isinstance(x, Jet) else getval(x)


def is_traced(x: Number) -> bool:
    """Tell whether derivatives of this number are being followed."""
    return isinstance(x, Jet) or isbox(x)


def capped(x: Number, lower: Array | float, upper: Array | float) -> Number:
    """Clip a number, which has no derivatives where it is clipped."""
    value = np.clip(raw(x), lower, upper)
    inside = value == raw(x)
    if not is_traced(x):
        return value
    return x if inside.all() else x * (1.0 * inside) + np.where(inside, 0.0, value)


@primitive
def _known(x: Array, derivatives: tuple[Array, ...]) -> Array:
    return derivatives[0]


defvjp(_known, lambda _, x, derivatives: lambda adjoint: adjoint * _known(x, derivatives[1:]))


def lift(x: Number, value: Array, first: Array, second: Array) -> Number:
    """Apply an elementwise special function, given its value and derivatives at ``x``."""
    if isinstance(x, Jet):
        return x.chain(value, first, second)
    return _known(x, (value, first, second))


def total(terms: Sequence[Number]) -> Number:
    """Add numbers."""
    return functools.reduce(operator.add, terms)


def log_sum_exp(terms: Sequence[Number]) -> Number:
    """Return log(sum(exp(term))) over a list of numbers."""
    if len(terms) == 1:
        return terms[0]
    top = np.maximum(functools.reduce(np.maximum, [raw(term) for term in terms]), -1e300)
    return anp.log(total([anp.exp(term - top) for term in terms])) + top


def log_sum_exp_leading(x: Number) -> Number:
    """Return log(sum(exp(x))) along the first axis."""
    top = raw(x).max(axis=0)
    terms = anp.exp(x - top)
    if not isinstance(terms, Jet):
        return anp.log(anp.sum(terms, axis=0)) + top
    return _log(rearranged(terms, lambda array: array.sum(axis=0))) + top


def rearranged(x: Number, function: Callable[[Array], Array], shape: tuple[int, ...] | None = None) -> Number:
    """Apply a linear map, such as a sum or a selection, to an array or to a jet and its derivatives.

    Each part is first broadcast to ``shape``, by default that of the value.
    """
    shape = np.shape(raw(x)) if shape is None else shape

    def apply(part: Any) -> Array:
        return function(part if np.shape(part) == shape else np.broadcast_to(part, shape))

    if not isinstance(x, Jet):
        return apply(x)
    gradient = {key: apply(entry) for key, entry in x.gradient.items()}
    return Jet(apply(x.value), gradient, {key: apply(entry) for key, entry in x.hessian.items()})


def expansion(jet: Number, moves: dict[int, Number]) -> Number:
    """Return a jet's second-order Taylor expansion, in ``moves`` that are 0 but carry derivatives."""
    if not isinstance(jet, Jet):
        return jet
    linear = [moves[i] * slope for i, slope in jet.gradient.items()]
    square = [moves[i] * moves[j] * (h / 2 if i == j else h) for (i, j), h in jet.hessian.items()]
    return total([*linear, *square, jet.value])


def through_jets(
    function: Callable[[Sequence[Number]], tuple[Number, Number]], arguments: Sequence[Number]
) -> tuple[Number, Number]:
    """Apply a function that takes arrays and jets to arguments that autograd may be following."""
    moves = {i: argument - raw(argument) for i, argument in enumerate(arguments) if isbox(argument)}
    if not moves:
        return function(arguments)
    first, second = function([Jet.variable(raw(a), i) if i in moves else a for i, a in enumerate(arguments)])
    return expansion(first, moves), expansion(second, moves)
