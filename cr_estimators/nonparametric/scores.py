"""Concordance and the Brier score, for weighted rows with competing causes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..exceptions import DataWarning, warn
from ..numerics import Array
from .censoring_weights import Weights, inverse_chance
from .product_limit import RiskTable, StepFunction

# Risks closer than this are tied, as in scikit-survival.
_TIE = 1e-8
# The share of units and times that a Brier score may leave out without a warning.
_HARMLESS_SHARE = 0.05


def require_exact(sample: Sample) -> None:
    """Refuse failures that are known only to an interval."""
    if sample.upper is not None:
        raise ValueError("upper: this score needs exact times. Use the fitter's own score method instead.")


def uncensored_chance(sample: Sample) -> StepFunction:
    """Estimate the chance that a unit is still under observation at each time."""
    return RiskTable.of_system(sample).censoring()


def _weight_below(keys: Array, weights: Array, counts: Array, limits: Array) -> Array:
    """For each query, sum the weights among the first ``counts`` entries whose key is below its limit.

    A prefix splits into aligned blocks, one for each binary digit of its length, and each block is
    searched after one sort, so the whole takes n log^2 n.
    """
    order = np.argsort(keys, kind="stable")
    ranks, bounds = np.argsort(order), np.searchsorted(keys[order], limits)
    total, span = np.zeros(limits.shape), keys.size + 1
    for bit in range(keys.size.bit_length()):
        combined = (np.arange(keys.size) >> bit) * span + ranks
        sorter = np.argsort(combined)
        running, block = np.append(0.0, np.cumsum(weights[sorter])), (counts >> bit) - 1
        inside = (
            running[np.searchsorted(combined[sorter], block * span + bounds)]
            - running[np.maximum(block, 0) << bit]
        )
        total += np.where((counts >> bit) & 1, inside, 0.0)
    return total


class _Units(NamedTuple):
    """One side of the pairs that are compared."""

    order: Array
    risk: Array
    weights: Array
    strata: Array


def _pairs(failures: _Units, partners: _Units) -> Array:
    """Return the weight of concordant pairs and of all pairs.

    A failure is paired with the partners of its stratum whose order is below its own.
    """
    ranks = np.unique(np.append(failures.order, partners.order), return_inverse=True)[1]
    own_ranks, partner_ranks = np.split(ranks, [failures.order.size])
    keys, starts = partners.strata * ranks.size + partner_ranks, failures.strata * ranks.size
    sorter = np.argsort(keys, kind="stable")
    keys, risk, weights = keys[sorter], partners.risk[sorter], partners.weights[sorter]

    def among_keys_below(limits: Array) -> Array:
        counts = np.searchsorted(keys, limits)
        below = _weight_below(risk, weights, counts, failures.risk + np.array([[-_TIE], [_TIE]]))
        return np.array([below.mean(axis=0), np.append(0.0, np.cumsum(weights))[counts]])

    earlier_strata = among_keys_below(starts) if starts.any() else 0.0
    return (among_keys_below(starts + own_ranks) - earlier_strata) @ failures.weights


def concordance(
    sample: Sample,
    risk: Array,
    causes: list[int] | None = None,
    chance: StepFunction | None = None,
    horizon: float = np.inf,
    strata: Array | None = None,
) -> float:
    """Return the share of comparable pairs in which the unit that failed from the causes has the higher risk.

    It is compared with units that lasted longer, and with those that another cause took first (Wolbers
    et al. 2014). With the ``chance`` of being uncensored, pairs are weighted by its inverse (Uno); without,
    this is Harrell's index. A failure masked between these causes and others counts as censored. With
    delayed entry, a failure is compared with the rows then at risk, and with ``strata`` only within its own.
    """
    require_exact(sample)
    strata = np.broadcast_to(0 if strata is None else strata, len(sample))[sample.unpacked_rows()]
    sample, risk = sample.unpacked(), risk[sample.unpacked_rows()]
    patterns, times = sample.events.patterns, sample.durations
    chosen = np.isin(np.arange(patterns.shape[1]), range(patterns.shape[1]) if causes is None else causes)
    inside, outside = (
        np.take(patterns[:, part].any(axis=1), sample.events.codes) & (times <= horizon)
        for part in (chosen, ~chosen)
    )
    own, other = inside & ~outside, outside & ~inside
    inverse = np.ones(times.size) if chance is None else inverse_chance(chance, times)
    ranks = 2 * np.unique(times, return_inverse=True)[1]
    counts, weights = sample.counts, sample.counts * inverse

    def side(rows: Array | slice, order: Array, weights: Array) -> _Units:
        return _Units(order[rows], risk[rows], weights[rows], strata[rows])

    lasted_longer = side(slice(None), -(ranks + ~(own | other)), counts)
    tally = _pairs(side(own, -ranks, weights * inverse), lasted_longer)
    tally += _pairs(side(own, ranks + 1, weights), side(other, ranks, weights))
    if sample.entry is not None:
        not_yet_entered = side(sample.entry > 0, -sample.entry, counts)
        tally -= _pairs(side(own, np.nextafter(-times, np.inf), weights * inverse), not_yet_entered)
    if not tally[1] > 1e-12 * weights[own].sum() * counts.sum():
        raise ValueError(
            "No pair of units can be compared, as these data have no such failure. Use fewer folds."
        )
    return float(tally[0] / tally[1])


def default_times(sample: Sample) -> Array:
    """Return 50 times from the 5% to the 95% point of the failures."""
    failed = sample.events.codes > 0
    ends = np.quantile(
        sample.durations[failed], [0.05, 0.95], method="inverted_cdf", weights=sample.counts[failed]
    )
    return np.unique(np.linspace(ends[0], ends[1], 50))


def cause_shares(sample: Sample) -> Array:
    """Share each kind of ending among the causes, shape (patterns, causes).

    A masked failure is shared in proportion to how often each of its causes is seen alone.
    """
    patterns = sample.events.patterns
    seen = patterns * (sample.totals()[1 : patterns.shape[1] + 1] + 1e-9)
    return seen / np.maximum(seen.sum(axis=1, keepdims=True), 1e-300)


def failed_by(units: Sample, times: Array, causes: list[int]) -> Array:
    """Return how much of each unit had failed from the causes by each time, shape (units, times)."""
    shares = cause_shares(units)[:, causes].sum(axis=1)[units.events.codes]
    return shares[:, None] * (units.durations[:, None] <= times)


def _time_average(values: Array, times: Array) -> Array:
    return values[:, 0] if times.size == 1 else np.trapezoid(values, times) / np.ptp(times)


def brier(
    sample: Sample, predicted: Array, times: Array, causes: list[int], weights: Weights
) -> tuple[Array, Array]:
    """Return each unit's Brier loss (Graf et al. 1999) and its share of the times, both averaged over time.

    It scores the chance of having failed from the causes, given incidences of shape (rows, 1 + causes,
    times). The units are the rows of ``sample.unpacked()``. The score is the ratio of the two sums.
    """
    risk = predicted[:, 1:][:, causes].sum(axis=1)[sample.unpacked_rows()]
    failed = failed_by(sample.unpacked(), times, causes)
    losses = weights.inverse * (failed * (1 - risk) ** 2 + (1 - failed) * risk**2)
    return _time_average(losses, times), _time_average(1.0 * weights.eligible, times)


def require_followed(share: float) -> None:
    """Refuse a score at times that no unit was followed to."""
    if not share > 0:
        raise ValueError(
            "times: no unit was under observation at any of them. Take times inside the follow-up."
        )


def warn_if_left_out(sample: Sample, times: Array, weights: Weights, stated: bool) -> None:
    """Say that a Brier score is not that of all the units at all the times.

    Under delayed entry each unit is meant to be scored at its own ages, so only unreached times count.
    """
    counts = sample.unpacked().counts
    reached = counts @ weights.eligible / counts.sum()
    missed = 1 - float(_time_average(reached[None], times)[0])
    if sample.entry is None and missed > _HARMLESS_SHARE and reached[reached > 0].min() < 1 - 1e-9:
        what = f"follow-up depends on X, and {missed:.0%} of all units' times are past that of their group"
        remedy = "take earlier times, which every group reached"
    elif stated and not reached.all():
        what = f"no unit was under observation at {np.sum(reached == 0)} of the {times.size}"
        remedy = "take times inside the follow-up"
    else:
        return
    warn(
        f"times: {what}. The Brier score leaves those out. It still ranks models on these data, but its "
        f"value is not that of all units at all these times. To report it, {remedy}.",
        DataWarning,
    )
