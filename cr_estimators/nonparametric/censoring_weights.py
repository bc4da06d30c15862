"""Inverse probability of censoring weights, which may depend on covariates.

The Brier score is proper only if each unit is weighted by its own chance of being still under observation
(Gerds and Schumacher 2006). Units are split into groups for as long as a log-rank test shows that their
censoring differs, and each group gets its own Kaplan-Meier curve of censoring. Under delayed entry,
follow-up may end after some time in the study, or at some age: the scale that needs fewer groups is taken.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..data.sample import Sample
from ..numerics import Array, quiet
from .product_limit import RiskTable, StepFunction

# The chance of a split where censoring is the same for all. A needless split costs only precision.
_LEVEL = 0.005
# A group must have enough units for a curve of its own, and six halvings follow any smooth dependence.
_FEWEST_UNITS, _DEEPEST = 3, 6
# scikit-survival weights a failure by the chance of being uncensored after its time, and not just before it.
# Its convention is kept, so that the scores agree, while it inflates those weights by less than this.
_HARMLESS_TIES = 0.01

#: What defines a group: triples of a feature, a cut, and whether the feature is at most the cut.
Conditions = list[tuple[int, float, bool]]


class Weights(NamedTuple):
    """How the units count at each time, shape (units, times)."""

    #: One over the chance of being observed, for units whose state is known then, and 0 for the others.
    inverse: Array
    #: Whether the unit had entered, and units like it were still followed.
    eligible: Array
    #: Whether one curve of censoring served all units.
    pooled: bool


def inverse_chance(chance: StepFunction, times: Array) -> Array:
    """Return censoring weights; past the end of the follow-up, the last one that exists."""
    return 1 / np.maximum(chance(times), chance.values[chance.values > 0].min(initial=1.0))


@dataclass(frozen=True)
class _FollowUp:
    """How long units were followed, and whether that ended in a failure."""

    times: Array
    failed: Array
    counts: Array
    #: When each unit came under observation, on the scale of the times.
    starts: Array
    #: The age at which each unit's times are 0.
    origins: Array

    @classmethod
    def of(cls, units: Sample, by_age: bool = False) -> _FollowUp:
        entry = np.zeros(len(units)) if units.entry is None else units.entry
        origins = entry * (not by_age)
        return cls(units.durations - origins, units.events.codes > 0, units.counts, entry - origins, origins)

    def censoring(self, rows: Array | slice) -> StepFunction:
        counts, failures = self.counts[rows], (self.counts * self.failed)[rows, None]
        return RiskTable.of(self.times[rows], failures, counts, self.starts[rows]).censoring()

    @quiet
    def log_rank(self, rows: Array, splits: list[Array]) -> Array:
        """Return the log-rank statistic of censoring for each split of some rows. Failures leave first."""
        times, slots = np.unique(self.times[rows], return_inverse=True)
        counts, censored, starts = self.counts[rows], ~self.failed[rows], self.starts[rows]
        first_slots = np.searchsorted(times, starts, side="right") * (starts > 0)

        def tally(weights: Array) -> tuple[Array, Array]:
            leaving, lost = np.bincount(slots, weights), np.bincount(slots, weights * censored)
            entered = np.cumsum(np.bincount(first_slots, weights, times.size))[: times.size]
            return lost, entered - np.cumsum(leaving) + lost

        lost, at_risk = tally(counts)
        spread = np.where(at_risk > 1, lost * (at_risk - lost) / (at_risk - 1), 0.0)
        statistics = np.zeros(len(splits))
        for j, chosen in enumerate(splits):
            own_lost, own_at_risk = tally(counts * chosen)
            share = np.where(lost > 0, own_at_risk / at_risk, 0.0)
            if (variance := spread @ (share * (1 - share))) > 1e-9:
                statistics[j] = (own_lost.sum() - lost @ share) ** 2 / variance
        return statistics


def censoring_source(training: Sample, scored: Sample) -> Sample:
    """Return the training data, unless the scored units were followed otherwise, as in another cohort."""
    if training is scored or training.upper is not None:
        return scored
    first, second = (_FollowUp.of(each.unpacked()) for each in (training, scored))
    both = _FollowUp(*map(np.append, vars(first).values(), vars(second).values()))
    if both.failed.all():
        return training
    rows = np.arange(both.times.size)
    # Curves of censoring often cross, so the test is also stopped early.
    ends = np.quantile(
        both.times, [0.25, 0.5, 0.75, 1], method="inverted_cdf", weights=both.counts * ~both.failed
    )
    stopped = (replace(both, failed=both.failed | (both.times > end)) for end in ends)
    statistic = max(each.log_rank(rows, [rows < first.times.size])[0] for each in stopped)
    return scored if statistic > chdtri(1, _LEVEL / ends.size) else training


def _best_split(follow_up: _FollowUp, features: list[Array], rows: Array) -> tuple[int, float] | None:
    """Return the feature and the cut, among its quartiles, at which censoring differs significantly."""
    counts, cuts, splits = follow_up.counts[rows], [], []
    for j, feature in enumerate(features):
        values = feature[rows]
        below_top = values[values < values.max()].max(initial=-np.inf)
        quartiles = np.quantile(values, [0.25, 0.5, 0.75], method="inverted_cdf", weights=counts)
        for cut in np.unique(np.minimum(quartiles, below_top)):
            if _FEWEST_UNITS <= counts @ (low := values <= cut) <= counts.sum() - _FEWEST_UNITS:
                cuts.append((j, float(cut)))
                splits.append(low)
    if not cuts:
        return None
    statistics = follow_up.log_rank(rows, splits)
    return cuts[statistics.argmax()] if statistics.max() > chdtri(1, _LEVEL / len(cuts)) else None


def _grouped(follow_up: _FollowUp, features: list[Array]) -> list[tuple[Conditions, StepFunction]]:
    """Split the units for as long as their censoring differs, and estimate it in each group."""
    groups = []
    pending: list[tuple[Conditions, Array]] = [([], np.flatnonzero(follow_up.counts))]
    while pending:
        conditions, rows = pending.pop()
        split = _best_split(follow_up, features, rows) if len(conditions) < _DEEPEST else None
        if split is None:
            groups.append((conditions, follow_up.censoring(rows)))
        else:
            low = features[split[0]][rows] <= split[1]
            pending += [([*conditions, (*split, side)], rows[low == side]) for side in (True, False)]
    return groups


class _CensoringScore(NamedTuple):
    """A weighted sum of the features that predicts censoring, so that one split can follow them all."""

    means: Array
    slopes: Array

    @classmethod
    def learn(cls, follow_up: _FollowUp, features: list[Array]) -> _CensoringScore:
        """Regress censoring on the features, by Poisson's model with the pooled hazard as the exposure."""
        from sklearn.linear_model import PoissonRegressor

        values, counts = np.ma.masked_invalid(np.column_stack(features)), follow_up.counts
        means, scales = values.mean(axis=0).filled(0.0), values.std(axis=0).filled(0.0)
        scales[scales == 0] = np.inf
        design = (values - means).filled(0.0) / scales
        exposure = np.log(inverse_chance(follow_up.censoring(slice(None)), follow_up.times))
        if not (seen := exposure * counts > 0).any():
            return cls(means, np.zeros(means.size))
        regression = PoissonRegressor(alpha=1 / counts.sum(), solver="newton-cholesky")
        regression.fit(design[seen], ~follow_up.failed[seen] / exposure[seen], (counts * exposure)[seen])
        return cls(means, regression.coef_ / scales)

    def __call__(self, features: list[Array]) -> Array:
        return np.nan_to_num(np.column_stack(features) - self.means, neginf=0.0) @ self.slopes


@dataclass(frozen=True)
class CensoringModel:
    """Groups of units that are censored alike, and the chance of being still uncensored in each."""

    groups: list[tuple[Conditions, StepFunction]]
    #: Whether a unit that is censored at a time counts as seen at that time.
    censors_last: bool
    #: Whether the curves are functions of age, and not of the time since entry.
    by_age: bool
    #: The age at which follow-up ended for all; infinite if the oldest units failed.
    last_age: float
    #: The last feature of the groups, where censoring depends on several others.
    score: _CensoringScore | None

    @classmethod
    def learn(cls, sample: Sample, features: list[Array]) -> CensoringModel:
        """Split the rows of a sample by their features and their entry."""
        units, features = sample.unpacked(), _by_unit(sample, features)
        follow_up, by_age = _FollowUp.of(units), False
        groups = _grouped(follow_up, features)
        if len(groups) > 1 and units.entry is not None:
            aged = _grouped(_FollowUp.of(units, by_age=True), features)
            # A curve that falls to 0 while few have entered says nothing of the later ones.
            if by_age := len(aged) < len(groups) and all(chance.values[:-1].all() for _, chance in aged):
                follow_up, groups = _FollowUp.of(units, by_age=True), aged
        score = None
        if len({feature for conditions, _ in groups for feature, _, _ in conditions}) > 1:
            score = _CensoringScore.learn(follow_up, features)
            groups = _grouped(follow_up, [*features, score(features)])
        oldest = units.durations == units.durations.max()
        last_age = np.inf if follow_up.failed[oldest].all() else float(units.durations.max())
        return cls(groups, len(groups) > 1 or _ties_matter(follow_up), by_age, last_age, score)

    @property
    def is_pooled(self) -> bool:
        """Whether one curve serves all units."""
        return len(self.groups) == 1

    def weights(self, sample: Sample, features: list[Array], times: Array) -> Weights:
        """Weight the rows of ``sample.unpacked()`` at some ages."""
        units, features = sample.unpacked(), _by_unit(sample, features)
        features += [self.score(features)] if self.score else []
        follow_up = _FollowUp.of(units, self.by_age)
        entry = (follow_up.origins + follow_up.starts)[:, None]
        inverse, eligible = np.zeros((len(units), times.size)), np.zeros((len(units), times.size), dtype=bool)
        for conditions, chance in self.groups:
            inside = np.ones(len(units), dtype=bool)
            for j, cut, low in conditions:
                inside &= (features[j] <= cut) == low
            own, elapsed = follow_up.times[inside, None], times - follow_up.origins[inside, None]
            failed = follow_up.failed[inside, None]
            # Once a group's last survivor is censored, only its failures would be seen.
            reach = max(chance.times[-1], own.max(initial=0.0)) if chance.values[-1] == 0 else np.inf
            eligible[inside] = (elapsed <= reach) & ((times > entry[inside]) | (entry[inside] == 0))
            before = self.censors_last | (elapsed >= reach)
            working = (own > elapsed) | (before & (own == elapsed) & ~failed)
            seen_at = np.where(working, elapsed, own)
            seen_at = np.where(np.where(working, before, self.censors_last), _just_before(seen_at), seen_at)
            inverse[inside] = (working | failed) * inverse_chance(chance, seen_at)
            if self.by_age:
                inverse[inside] *= chance(entry[inside])
        eligible &= times <= max(self.last_age, units.durations.max())
        return Weights(inverse * eligible, eligible, self.is_pooled)


def _just_before(times: Array) -> Array:
    return np.nextafter(times, -np.inf)


def _ties_matter(follow_up: _FollowUp) -> bool:
    """Tell whether censoring at the failure times themselves would inflate the failures' weights."""
    chance, times = follow_up.censoring(slice(None)), follow_up.times[follow_up.failed]
    excess = inverse_chance(chance, times) / inverse_chance(chance, _just_before(times)) - 1
    counts = follow_up.counts[follow_up.failed]
    return bool(excess @ counts > _HARMLESS_TIES * counts.sum())


def _by_unit(sample: Sample, features: list[Array]) -> list[Array]:
    """Put the entry before the features, and repeat both for the withdrawn units."""
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    return [feature[sample.unpacked_rows()] for feature in (entry, *features)]
