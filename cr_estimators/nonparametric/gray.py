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


def _before(after: Array, start: float) -> Array:
    return np.vstack([np.full((1, after.shape[1]), start), after[:-1]])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.where(bottom > 0, top / bottom, 0.0)


def _for_ties(failures: Array, among: Array) -> Array:
    return np.where(failures > 1, 1 - _ratio(failures - 1, among - 1), 1.0)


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
    covariance = np.zeros((score.size, score.size))
    for g in range(score.size):
        direct = exposure[:, [g]] * (np.eye(score.size)[g] - _ratio(exposure, total))
        passed = np.cumsum(direct * common_hazard, axis=0)
        later = passed[-1] - passed
        by_own, by_other = direct + (1 - spared[:, [g]]) * later, spared[:, [g]] * later
        covariance += (by_own.T * own_variance[:, g]) @ by_own + (
            by_other.T * other_variance[:, g]
        ) @ by_other
    return score, covariance
