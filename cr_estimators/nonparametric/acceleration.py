"""Acceleration from quantiles, and the pooling of stress levels that it allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ..copulas import Copula
from ..data.sample import Sample
from ..numerics import Array, group_rows, quiet
from .product_limit import RiskTable, StepFunction

_FRACTIONS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Exits:
    """How rows left one cause's risk set. ``codes`` are the causes seen then, counted from 1."""

    durations: Array
    codes: Array
    counts: Array
    removals: Array
    entry: Array | None

    @classmethod
    def of(cls, sample: Sample) -> Exits:
        """Read a sample."""
        removals = np.zeros(len(sample)) if sample.removals is None else sample.removals
        return cls(sample.durations, sample.events.codes, sample.counts, removals, sample.entry)

    def moved(self, factors: Array) -> Exits:
        """Multiply each row's times by its factor. Those that then differ by rounding alone tie."""
        if (factors == 1).all():
            return self
        times = (self.durations if self.entry is None else np.stack([self.durations, self.entry])) * factors
        distinct = np.unique(times)
        first = np.diff(distinct, prepend=-1.0) > 1e-11 * distinct
        if not first.all():
            near = np.isin(times, distinct[~first])
            times[near] = distinct[first][np.searchsorted(distinct[first], times[near]) - 1]
        times = times.reshape(-1, self.durations.size)
        return replace(self, durations=times[0], entry=None if self.entry is None else times[1])

    def take(self, rows: Array) -> Exits:
        """Select rows."""
        entry = None if self.entry is None else self.entry[rows]
        return Exits(self.durations[rows], self.codes[rows], self.counts[rows], self.removals[rows], entry)

    def unpacked(self) -> Exits:
        """Turn removals into censored rows of their own, in the order of `Sample.unpacked`."""
        size = self.codes.size
        rows = self.take(np.append(np.arange(size), np.flatnonzero(self.removals)))
        original = np.arange(rows.codes.size) < size
        counts = rows.counts * np.where(original, 1.0, rows.removals)
        return replace(rows, codes=rows.codes * original, counts=counts, removals=np.zeros(counts.size))

    def table(self, failures: Array) -> RiskTable:
        """Tabulate the rows."""
        return RiskTable.of(self.durations, failures, self.counts * (1 + self.removals), self.entry)


@quiet
def level_curve(exits: Exits, k: int, n_causes: int, copula: Copula | None) -> tuple[StepFunction, Array]:
    """Return cause k's curve at one level, and the failures by row that give it as a product limit.

    With a copula the curve is copula-graphic. Pooling those failures then averages the levels' net
    hazards by their risk sets, which pooling the raw failures would not do.
    """
    failures = (exits.codes[:, None] == np.arange(1, n_causes + 1)) * exits.counts[:, None]
    table = exits.table(failures)
    if copula is None:
        return table.product_limit(k), failures[:, k]
    curve = table.copula_graphic([k], copula)
    hazard = np.nan_to_num(1 - curve.values / curve.before(curve.times))
    each = np.where(table.failures[k] > 0, hazard * table.at_risk / table.failures[k], 0.0)
    return curve, failures[:, k] * each[np.searchsorted(table.times, exits.durations)]


def shared_floor(exits: Exits, k: int, levels: Array) -> float:
    """Return the earliest time, if many failures of cause k at every level tie there; otherwise 0.

    Such a time is the first that could be recorded. Stress does not move it, so its quantiles say nothing.
    """
    first = exits.durations.min()
    tied = np.bincount(levels, exits.counts * (exits.durations == first) * (exits.codes == k + 1))
    return float(first) if tied.min() > 0 and tied.sum() >= 3 * tied.size else 0.0


@quiet
def log_quantiles(curves: Sequence[StepFunction], quantile: float | None, floor: float) -> Array:
    """Return each level's mean log quantile, over the fractions that all reach; NaN if it has none."""
    reach = np.array([1 - curve.values[-1] for curve in curves])
    common = reach[reach > 0].min(initial=1.0)
    fractions = common * _FRACTIONS if quantile is None else np.array([quantile])
    times = np.array([curve.first_below(1 - fractions) for curve in curves])
    # The fractions that any level reaches at the floor, or at time 0, are passed over at every level.
    logs = np.log(times[:, (times > floor).all(axis=0)])
    means = logs.sum(axis=1) / logs.shape[1]
    return np.where(np.isfinite(means), means, np.nan)


def _log_rank_residuals(
    exits: Exits, k: int, member: Array, times: Array, share: Array, hazard: Array
) -> Array:
    """Return each row's part in a level's observed less expected failures (Lin and Wei, 1989).

    At each failure time, ``share`` is the level's part of the risk set, and ``hazard`` the pooled one.
    """
    until = np.searchsorted(times, exits.durations, side="right")
    since = (
        0 if exits.entry is None else np.searchsorted(times, exits.entry, side="right") * (exits.entry > 0)
    )
    whole, own = (np.append(0.0, np.cumsum(steps)) for steps in (hazard, hazard * share))
    expected = member * (whole[until] - whole[since]) - (own[until] - own[since])
    observed = (exits.codes == k + 1) * (member - np.append(0.0, share)[until])
    return exits.counts * (observed - (1 + exits.removals) * expected)


@quiet
def disagreement(exits: Exits, k: int, levels: Array, clusters: Array | None = None) -> Array:
    """Return, for each level, a p-value for its having the same hazard of cause k as the others.

    The statistic is the largest gap over time between its observed and expected failures (Renyi's form of the
    log-rank test), which also finds curves that cross. With ``clusters``, it takes the robust variance
    where that is larger.
    """
    failures = (exits.counts * (exits.codes == k + 1))[:, None]
    pooled, p_values = exits.table(failures), []
    times, at_risk, failed = (
        part[pooled.failures[0] > 0] for part in (pooled.times, pooled.at_risk, pooled.failures[0])
    )
    ties = np.where(at_risk > 1, (at_risk - failed) / (at_risk - 1), 0.0)
    for rows in group_rows(levels):
        own = exits.take(rows)
        units = own.counts * (1 + own.removals)
        left = np.bincount(np.searchsorted(times, own.durations, side="right"), units, times.size + 1)
        if own.entry is not None:
            left -= np.bincount(
                np.searchsorted(times, own.entry, side="right") * (own.entry > 0), units, times.size + 1
            )
        share = np.cumsum(left[::-1])[::-1][1:] / at_risk
        seen = np.bincount(np.searchsorted(times, own.durations), failures[rows, 0], times.size + 1)[:-1]
        variance = (failed * ties) @ (share * (1 - share))
        if clusters is not None and rows.size:
            parts = _log_rank_residuals(exits, k, levels == levels[rows[0]], times, share, failed / at_risk)
            variance = max(variance, np.square(np.bincount(clusters, parts)).sum())
        gap = np.abs(np.cumsum(seen - failed * share)).max()
        # The normal law needs a few failures, and a gap of under a twentieth of the units matters to no one.
        p_values.append(
            min(1.0, 4 * ndtr(-(gap - 0.5) / np.sqrt(variance)))
            if variance > 2 and gap > 0.05 * units.sum()
            else 1.0
        )
    return np.array(p_values)


def regress(matrix: Array, values: Array) -> Array | None:
    """Return least-squares coefficients from the rows that have a value; None if those are too few."""
    usable = ~np.isnan(values)
    if usable.sum() < matrix.shape[1]:
        return None
    scale = np.abs(matrix).max(axis=0) + 1e-300
    coefficients, _, rank, _ = np.linalg.lstsq(matrix[usable] / scale, values[usable], rcond=1e-12)
    return coefficients / scale if rank == matrix.shape[1] else None
