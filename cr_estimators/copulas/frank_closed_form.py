"""Frank's generator and its inverse in closed form, for a theta that is not being differentiated.

They equal the general definitions in `Frank`, at a third of the cost. With u = exp(-H), the slope of the
generator in H is x / expm1(x) at x = theta u, and every derivative follows from that.
"""

from __future__ import annotations

import numpy as np

from ..numerics import Array, Number
from ..numerics.jet import is_traced, raw
from ..numerics.special import Pair, attach

#: Beyond this, exp(theta) and the tails' own range do not fit in a float together.
LARGEST_THETA = 300.0
_TAIL = 45.0


def _log_log1p(ratio: Array, beyond: Array) -> Array:
    """Return log(log(1 + ratio * exp(beyond))), where ``beyond`` is 0 unless the ratio is far from 1."""
    return np.log(np.log1p(ratio) + np.maximum(beyond, 0.0)) + np.minimum(beyond, 0.0)


def _slopes(
    log_hazard: Array, value: Array, hazard: Array, x: Array, grown: Array, traced: bool
) -> tuple[Array, ...]:
    """Return the generator's log slope and, if traced, its slope and the log slope's two derivatives."""
    ratio = x / grown
    log_slope = np.log(ratio) + log_hazard - value
    if not traced:
        return (log_slope,)
    slope, lean = np.exp(log_slope), ratio + x - 1
    # Where H is large, lean is rounding error; so H is capped in the terms that it multiplies.
    first = hazard * lean
    bend = first + 1 - slope
    return log_slope, slope, bend, first - hazard**2 * (x - ratio * lean) - slope * bend


def generator(log_hazard: Number, theta: Array) -> Pair:
    """Map log H to log phi(exp(-H)), with the log of the slope."""
    at = raw(log_hazard)
    inside = np.minimum(np.maximum(at, -_TAIL), 100.0)
    whole = np.exp(inside)
    hazard = np.minimum(whole, _TAIL + np.maximum(-theta, 0.0))
    x = theta * np.exp(-hazard)
    grown = np.expm1(x)
    value = _log_log1p(np.expm1(theta * np.expm1(-hazard)) / -grown, (at - inside) + (whole - hazard))
    log_slope, *rest = _slopes(
        np.minimum(at, 100.0), value, np.minimum(hazard, _TAIL), x, grown, is_traced(log_hazard)
    )
    return attach(log_hazard, value, rest[0], log_slope, *rest[1:]) if rest else (value, log_slope)


def inverse(joined: Number, theta: Array) -> Pair:
    """Invert `generator`."""
    at, size, negative = raw(joined), np.abs(theta), theta < 0
    inside = np.minimum(np.maximum(at, -_TAIL - size), 100.0)
    whole = np.exp(inside)
    phi = np.minimum(whole, _TAIL + size)
    odds = np.expm1(phi)
    # A change of theta's sign swaps u with 1 - u, and the odds with their inverse.
    odds = np.where(negative, 1 / odds, odds) if negative.any() else odds
    alive = np.log1p(-np.expm1(-size) / (odds + np.exp(-size)))
    failed = np.log1p(np.expm1(size) * (odds / (1 + odds)))
    if negative.any():
        alive, failed = np.where(negative, failed, alive), np.where(negative, alive, failed)
    value = _log_log1p(failed / alive, (at - inside) + (whole - phi))
    x = alive * np.sign(theta)
    hazard = np.exp(np.minimum(value, np.log(_TAIL)))
    log_slope, *rest = _slopes(value, np.minimum(at, 100.0), hazard, x, np.expm1(x), is_traced(joined))
    if not rest:
        return value, -log_slope
    slope, bend, twist = 1 / rest[0], rest[1], rest[2]
    return attach(joined, value, slope, -log_slope, -bend * slope, (bend * bend - twist) * slope * slope)
