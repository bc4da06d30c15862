"""The special functions from which every family and copula is composed.

Each keeps its accuracy in both tails. Most are monotone maps that return a pair: the value, and the
log of the absolute slope. A density is then a sum of log slopes. H is a cumulative hazard throughout.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx

from . import Array, Number
from .jet import is_traced, lift, raw

# exp(-37) is below the rounding error of 1, so past this point each function equals its asymptote.
_TAIL = 37.0
# H is capped at exp(100), where survival is long since 0, so that products of derivatives stay finite.
_CAP = 100.0

Pair = tuple[Number, Number]


def attach(y: Number, value: Array, slope: Array, log_slope: Array, bend: Array, twist: Array) -> Pair:
    """Attach derivatives; ``bend`` and ``twist`` are the first two of the log slope."""
    return lift(y, value, slope, slope * bend), lift(y, log_slope, bend, twist)


def _softplus(y: Array) -> Array:
    return np.maximum(y, 0.0) + np.log1p(np.exp(-np.abs(y)))


def softplus(y: Number) -> Number:
    """Return log(1 + exp(y))."""
    at = raw(y)
    value = _softplus(at)
    if not is_traced(y):
        return value
    slope = -np.expm1(-value)
    return lift(y, value, slope, slope * (1 - slope))


def log_cdf(log_hazard: Number) -> Number:
    """Map log H to log(1 - exp(-H))."""
    at = raw(log_hazard)
    hazard = np.exp(np.minimum(np.maximum(at, -_TAIL), 4.0))
    cdf = -np.expm1(-hazard)
    value = np.log(cdf) + np.minimum(at + _TAIL, 0.0)
    if not is_traced(log_hazard):
        return value
    ratio = hazard / cdf
    slope = ratio - hazard
    return lift(log_hazard, value, slope, slope * (1 - ratio))


def odds_to_hazard(log_odds: Number) -> Pair:
    """Map the log odds of having failed to log H, that is log(log(1 + exp(y)))."""
    at = raw(log_odds)
    inside = np.maximum(at, -_TAIL)
    excess = np.log1p(np.exp(-np.abs(inside)))
    hazard = np.maximum(inside, 0.0) + excess
    log_failed = np.minimum(inside, 0.0) - excess
    log_hazard = np.log(hazard)
    value, log_slope = log_hazard + (at - inside), log_failed - log_hazard
    if not is_traced(log_odds):
        return value, log_slope
    failed = np.exp(log_failed)
    slope, alive = failed / hazard, 1 - failed
    bend = alive - slope
    return attach(log_odds, value, slope, log_slope, bend, -failed * alive - slope * bend)


def hazard_to_odds(log_hazard: Number) -> Pair:
    """Map log H to the log odds of having failed, that is log(expm1(exp(y)))."""
    at = raw(log_hazard)
    inside = np.minimum(np.maximum(at, -_TAIL), _CAP)
    hazard = np.exp(inside)
    failed = -np.expm1(-hazard)
    log_failed = np.log(failed)
    value, log_slope = hazard + log_failed + (at - inside), inside - log_failed
    if not is_traced(log_hazard):
        return value, log_slope
    slope = hazard / failed
    rest = slope - hazard
    return attach(log_hazard, value, slope, log_slope, 1 - rest, rest * (slope - 1))


def complement(log_hazard: Number) -> Pair:
    """Map log(-log S) to log(-log(1 - S)). The map falls, and is its own inverse."""
    at = raw(log_hazard)
    hazard = np.exp(np.minimum(np.maximum(at, -_TAIL), _CAP))
    bounded = np.minimum(hazard, _TAIL)
    inverse_odds = 1 / np.expm1(bounded)
    other = np.log1p(inverse_odds) + np.maximum(-_TAIL - at, 0.0)
    ratio = inverse_odds / other
    steepness = hazard * ratio
    value, log_slope = np.log(other) - (hazard - bounded), np.log(steepness)
    if not is_traced(log_hazard):
        return value, log_slope
    # The difference cancels for a large H, where GLFR with a rate of 0 multiplies its error by 1 / t.
    series = inverse_odds * (-0.5 - inverse_odds / 12)
    gap = bounded * np.where(inverse_odds < 1e-5, series, ratio - 1 - inverse_odds)
    share = bounded * inverse_odds
    twist = gap * (1 + bounded * ratio) + share * (bounded + share)
    return attach(log_hazard, value, -steepness, log_slope, 1 + gap, twist)


def normal_log_odds(score: Number) -> Pair:
    """Map w to log(Phi(w) / Phi(-w))."""
    at = raw(score)
    mills = np.sqrt(np.pi / 2) * erfcx(np.abs(at) / np.sqrt(2))
    log_mills, log_density = np.log(mills), -0.5 * at * at - 0.5 * np.log(2 * np.pi)
    density, sign = np.exp(log_density), np.sign(at)
    tail = mills * density
    log_bulk = np.log1p(-tail)
    value, log_slope = sign * (log_bulk - log_mills - log_density), -log_mills - log_bulk
    if not is_traced(score):
        return value, log_slope
    slope, lead = 1 / (mills * (1 - tail)), sign * (1 - 2 * tail)
    bend = slope * lead - at
    return attach(score, value, slope, log_slope, bend, slope * (bend * lead + 2 * density) - 1)


def half_logistic(age: Number) -> Pair:
    """Map log t to log H of the standard half-logistic law, H = log((1 + exp(t)) / 2)."""
    at = raw(age)
    inside = np.minimum(np.maximum(at, -_TAIL), _CAP)
    time = np.exp(inside)
    decay = np.expm1(-time)
    hazard, rate = time + np.log1p(0.5 * decay), time / (2 + decay)
    slope = rate / hazard
    value, log_slope = np.log(hazard) + (at - inside), np.log(slope)
    if not is_traced(age):
        return value, log_slope
    rest = time - rate
    bend = 1 + rest - slope
    return attach(age, value, slope, log_slope, bend, rest * (1 - rate) - slope * bend)
