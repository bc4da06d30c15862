"""The score test of proportional hazards (Grambsch and Therneau 1994), for one cause among independent ones.

The hazard ratio of a column x is allowed to drift, as b + c g(t), and c = 0 is tested without a refit. The
whole information matrix is used, as in R's ``cox.zph`` since version 3.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.sample import Sample
from ..nonparametric.cox.partial_likelihood import RiskSets
from ..numerics import Array
from .cox_covariance import cluster_sums
from .sandwich import Clusters

TRANSFORMS = ("km", "rank", "identity", "log")
# A direction with less than this share of the usual information cannot be tested.
_NO_INFORMATION = 1e-7
# A cluster that decides an effect alone has a leverage of 1, which cannot be undone.
_MOST_LEVERAGE = 0.75


def transformed_times(sample: Sample, k: int, times: Array, transform: str) -> Array:
    """Return g at some failure times of cause k.

    ``"km"`` is the fraction failed just before, by the cause's Kaplan-Meier curve in all strata together.
    """
    if transform == "identity":
        return times
    if transform == "log":
        if times.min() <= 0:
            raise ValueError("transform: 'log' needs failure times above 0. Use 'km' or 'rank'.")
        return np.log(times)
    rows = sample.unpacked()
    distinct, slots = np.unique(rows.durations, return_inverse=True)
    leaving, places = np.bincount(slots, rows.counts), np.searchsorted(distinct, times)
    if transform == "rank":
        return (np.cumsum(leaving) - (leaving - 1) / 2)[places]
    at_risk = np.cumsum(leaving[::-1])[::-1]
    if rows.entry is not None:
        waiting = np.where(rows.entry > 0, np.searchsorted(distinct, rows.entry, side="right"), 0)
        at_risk -= np.cumsum(np.bincount(waiting, rows.counts, distinct.size + 1)[::-1])[::-1][1:]
    failures = np.bincount(slots, rows.counts * (rows.events.codes == k + 1))
    surviving = np.cumprod(1 - failures / np.maximum(at_risk, np.maximum(failures, 1e-300)))
    return 1 - np.append(1.0, surviving)[places]


def _inverse(matrix: Array, usual: float) -> tuple[Array, int]:
    """Invert a variance but for its directions without information, and count the others."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _NO_INFORMATION * usual
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, int(kept.sum())


def _robust_variance(
    risk_sets: RiskSets, g: Array, explained: Array, rows: Array, clusters: Clusters
) -> Array:
    """Return the sandwich variance of the scores for the drift.

    The fit pulls each cluster's residuals towards 0 by its leverage. That is undone, as in the HC2 errors of
    a regression; otherwise the test rejects too often with a hundred clusters.
    """
    sums = cluster_sums(clusters, rows)
    scores = sums @ risk_sets.scores()
    meat = scores.T @ scores
    leverage = (scores @ _inverse(meat, np.trace(meat))[0] * scores).sum(axis=1) / clusters.copies
    influences = sums @ risk_sets.scores(g) - scores @ explained
    return influences.T @ (influences / (1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None])


def score_tests(
    risk_sets: RiskSets, g: Array, groups: Sequence[Array], rows: Array, clusters: Clusters | None
) -> list[tuple[float, int]]:
    """Return the chi-square statistic and its degrees of freedom for each group of columns.

    ``g`` is given at the cause's jumps, with mean 0 and variance 1. A group is a matrix whose orthonormal
    columns combine those of the likelihood. ``rows`` are those of its terms, which ``clusters`` may group.
    """
    (score, information), (drift, cross), (_, own) = map(risk_sets.derivatives, (None, g, g**2))
    usual = np.linalg.eigvalsh(information)[-1]
    # Take out what the estimated effects explain. Their own score is 0, unless the fit was penalised.
    explained = _inverse(information, usual)[0] @ cross
    drift, variance = drift - score @ explained, own - cross @ explained
    if clusters is not None:
        variance = _robust_variance(risk_sets, g, explained, rows, clusters)
        usual *= np.trace(variance) / max(np.trace(own), 1e-300)
    found = []
    for group in groups:
        inverse, df = _inverse(group.T @ variance @ group, usual)
        found.append((float(drift @ group @ inverse @ group.T @ drift) if df else np.nan, df))
    return found
