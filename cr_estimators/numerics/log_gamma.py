"""The standard log-gamma law: w such that exp(q w) / q^2 is gamma with shape 1 / q^2; normal at q = 0.

With E(z) = (exp(z) - 1 - z) / z^2, its density is smooth in q:

    log f(w) = -w^2 E(q w) - stirling(q) - log(2 pi) / 2

The mode is 0, and changing the signs of w and q together swaps the tails. So only the upper tail at w >= 0
is needed. It is f(w) times Mills' ratio,

    R = integral over s > 0 of exp(-fall s - bend s^2 E(q s)),   fall = expm1(q w) / q,   bend = exp(q w)

The incomplete gamma function has no elementary derivative in its shape. Here the integrand's closed-form
derivatives go through a fixed rule, which holds at q = 0 and at any depth in the tails.
"""

from __future__ import annotations

import autograd.numpy as anp
import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from . import Array, Number
from .exponentials import log_mean_exp, remainder
from .jet import Jet, capped, expansion, is_traced, lift, log_sum_exp_leading, raw
from .quadrature import gauss
from .special import Pair

_LOG_NODES, _LOG_WEIGHTS = gauss(28)
# The integrand is followed until it has fallen by this much, in logs.
_DEPTH = 34.0
# Stirling's series for the log of the gamma function at 1 / q^2, in powers of q.
_STIRLING = np.zeros(19)
_STIRLING[2::4] = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188
_STIRLING_SERIES = [polynomial.polyder(_STIRLING, order) for order in range(3)]


def _stirling(q: Number) -> Number:
    """Return the error of Stirling's formula for log Gamma(a), at a = 1 / q^2."""
    small = np.abs(raw(q)) < 0.25
    at = np.where(small, 1.0, raw(q))
    a = at**-2.0
    parts = [special.gammaln(a) - (a - 0.5) * np.log(a) + a - 0.5 * np.log(2 * np.pi)]
    if is_traced(q):
        first, second = special.digamma(a) - np.log(a) + 0.5 / a, special.zeta(2, a) - 1 / a - 0.5 / a**2
        parts += [-2 * first * a / at, 4 * second * a**3 + 6 * first * a**2]
    if small.any():
        parts = [np.where(small, polynomial.polyval(raw(q), s), p) for s, p in zip(_STIRLING_SERIES, parts)]
    return lift(q, *parts) if is_traced(q) else parts[0]


def _rule(fall: Array, bend: Array, q: Array) -> tuple[Array, Array]:
    """Return the nodes and log weights for Mills' ratio, along a new first axis."""
    # The exponent is convex, so Newton's method finds the end from any start; these are close.
    end = 2 * _DEPTH / (fall + np.sqrt(fall**2 + 2 * _DEPTH * bend))
    end = np.where(
        q > 0.1, np.minimum(end, np.log(2 + 2 * _DEPTH * q**2 / bend + 8 * q) / np.maximum(q, 0.1)), end
    )
    for _ in range(2):
        curved = bend * end * remainder(q * end)
        end = end - (end * (fall + curved) - _DEPTH) / (fall + bend * end + q * end * curved)
    # The nodes crowd towards 0, where exp(q s) changes over a distance of 1 / |q|.
    near = 1 / (2 / end + np.abs(q) * np.where(q < 0, 0.4, 0.0))
    span, axes = np.log1p(end / near), (-1, *[1] * end.ndim)
    stretched = span * np.exp(_LOG_NODES).reshape(axes)
    return near * np.expm1(stretched), _LOG_WEIGHTS.reshape(axes) + stretched + np.log(near * span)


def _log_mills(w: Number, q: Number) -> Number:
    """Return log R by quadrature."""
    fall, bend = w * anp.exp(log_mean_exp(q * w)), anp.exp(q * w)
    nodes, log_weights = _rule(raw(fall), raw(bend), raw(q))
    return log_sum_exp_leading(log_weights + fall * -nodes + bend * (remainder(q * nodes) * -(nodes**2)))


def _plain_log_mills(w: Array, q: Array, log_density: Array) -> Array:
    """Return log R from SciPy's incomplete gamma functions, which are faster, wherever they are accurate."""
    usual = (np.abs(q) > 0.03) & (log_density > -200) & (q * w > -500)
    result = np.empty(w.shape)
    for own, tail in ((usual & (q > 0), special.gammaincc), (usual & (q < 0), special.gammainc)):
        a = q[own] ** -2.0
        result[own] = np.log(tail(a, a * np.exp(q[own] * w[own]))) - log_density[own]
    if not usual.all():
        result[~usual] = _log_mills(w[~usual], q[~usual])
    return result


def _log_odds(w: Number, q: Number) -> Pair:
    side, constant = np.where(raw(w) < 0, -1.0, 1.0), _stirling(q) + 0.5 * np.log(2 * np.pi)
    w, q = w * side, q * side
    # Beyond this the tail is below exp(-exp(90)), and its derivatives would overflow.
    w = capped(w, 0.0, 100 / np.maximum(raw(q), 1e-18))
    log_density = -(w * w * remainder(q * w) + constant)
    if is_traced(log_density):
        log_mills = _log_mills(w, q)
    else:
        log_mills = _plain_log_mills(*np.broadcast_arrays(w, q, log_density))
    log_tail = log_density + log_mills
    log_bulk = anp.log(1.0 - anp.exp(log_tail))
    return (log_bulk - log_tail) * side, -(log_mills + log_bulk)


def log_gamma_log_odds(w: Number, q: Number) -> Pair:
    """Map w to the log odds of a smaller value; also return the log of that map's slope."""
    moves = {i: number - raw(number) for i, number in enumerate((w, q)) if is_traced(number)}
    point = [np.asarray(part, dtype=float) for part in (raw(w) + 0.0 * raw(q), raw(q))]
    # The nodes carry derivatives in these two variables alone, however many the arguments have.
    odds, slope = _log_odds(*(Jet.variable(v, i) if i in moves else v for i, v in enumerate(point)))
    return expansion(odds, moves), expansion(slope, moves)


def approximate_quantile(log_hazard: Array, q: Array) -> Array:
    """Return nearly the w at which the log of the cumulative hazard has this value."""
    hazard, normal = np.exp(log_hazard), np.abs(q) < 0.01
    q = np.where(normal, 1.0, q)
    a, smaller = q**-2.0, np.minimum(np.exp(-hazard), -np.expm1(-hazard))
    lower = (hazard < np.log(2)) == (q > 0)
    x = np.empty(lower.shape)
    a, smaller = np.broadcast_arrays(a, smaller)
    x[lower], x[~lower] = (
        special.gammaincinv(a[lower], smaller[lower]),
        special.gammainccinv(a[~lower], smaller[~lower]),
    )
    return np.where(normal, -special.ndtri_exp(-hazard), np.log(x / a) / q)
