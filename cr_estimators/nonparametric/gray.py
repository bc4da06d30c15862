"""Gray's (1988) test that groups share one cause's cumulative incidence.

With S_g and F_g a group's survival and incidence just before a time, and Y_g its units at risk,

    exposure_g = Y_g / S_g                 the group's size, thinned by censoring alone
    at_risk_g  = exposure_g (1 - F_g)      those that have not failed from this cause

The score of a group is its failures, less its share by at_risk of everyone's. Its variance is that of a sum
over each group's failures: one from this cause counts directly, and one from any cause also changes the
later at_risk.
"""

from __future__ import annotations

import numpy as np

from ..numerics import Array, quiet

# Times that are paired with each other at once.
_BLOCK = 128


def _before(after: Array, start: float) -> Array:
    return np.vstack([np.full((1, after.shape[1]), start), after[:-1]])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.where(bottom > 0, top / bottom, 0.0)


def _for_ties(failures: Array, among: Array) -> Array:
    return np.where(failures > 1, 1 - _ratio(failures - 1, among - 1), 1.0)


def _covariance(shares: Array, at_once: Array, first: Array, second: Array) -> Array:
    """Sum K(s, t) q(s) q(t)' over the groups and all pairs of times. Arguments have shape (times, groups).

    For group g, q(t) is the g-th unit vector less ``shares[t]``. K is ``at_once[t, g]`` where s = t, and
    ``first[s, g] * second[t, g]`` where s < t. Expanding q costs times x groups^2, and not groups^3.
    """
    size = shares.shape[1]
    as_second = at_once / 2 + _before(np.cumsum(first, axis=0), 0.0) * second
    as_first = at_once / 2 + first * (second.sum(axis=0) - np.cumsum(second, axis=0))
    half = np.diag(as_second.sum(axis=0)) - as_second.T @ shares - shares.T @ as_first
    half += (shares.T * at_once.sum(axis=1) / 2) @ shares
    passed = np.zeros((size, size))
    for start in range(0, len(shares), _BLOCK):
        p, a, b = (part[start : start + _BLOCK] for part in (shares, first, second))
        half += (passed @ b.T + p.T @ np.triu(a @ b.T, 1)) @ p
        passed += p.T @ a
    return half + half.T


@quiet
def gray_score(leaving: Array, own: Array, other: Array) -> tuple[Array, Array]:
    """Return the groups' scores, and their covariance if the incidences are equal.

    The arguments count, by time and group, the units that leave, that fail from this cause and from others.
    """
    alive, failed = np.cumsum(leaving[::-1], axis=0)[::-1], own.sum(axis=1, keepdims=True)
    survival = np.cumprod(np.maximum(1 - _ratio(own + other, alive), 0.0), axis=0)
    survival_before = _before(survival, 1.0)
    exposure = _ratio(alive, survival_before)
    at_risk = exposure * (1 - _before(np.cumsum(_ratio(own, exposure), axis=0), 0.0))
    score = (own - failed * _ratio(at_risk, at_risk.sum(axis=1, keepdims=True))).sum(axis=0)

    total = exposure.sum(axis=1, keepdims=True)
    rise = _ratio(failed, total)
    common = np.cumsum(rise, axis=0)
    common_hazard = np.nan_to_num(rise / (1 - _before(common, 0.0)), posinf=0.0)
    spared = _ratio(1 - common, survival)
    own_variance = _ratio(rise, exposure) * _for_ties(failed, total * survival_before)
    other_variance = _ratio(other, exposure**2) * _for_ties(other, alive)
    # In a group's own weights, a failure of this cause counts as exposure now, and any failure as
    # common_hazard * exposure at each later time. Their covariance between two times is a product.
    later = common_hazard * exposure
    earlier = _before(np.cumsum(own_variance * (1 - spared) ** 2 + other_variance * spared**2, axis=0), 0.0)
    at_once = own_variance * exposure**2 + earlier * later**2
    first = own_variance * exposure * (1 - spared) + earlier * later
    return score, _covariance(_ratio(exposure, total), at_once, first, later)
