"""The validated sample."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, warn
from ..numerics import Array
from . import labels
from .censoring_marks import may_mean_censoring
from .columns import refuse
from .covariates import Covariates
from .events import Events

_OPTIONAL = ("weights", "removals", "entry", "upper")
# Fewer rows than this may follow on from each other by chance.
_FEWEST_PIECES = 5


@dataclass(frozen=True)
class Outline:
    """What a prediction needs to know of a sample. A model that is saved without its data keeps this."""

    causes: tuple[Any, ...]
    #: The columns that the model uses. In a saved outline they have one row, as from `Covariates.typical`.
    covariates: Covariates
    inputs: tuple[str, ...]
    time_unit: str | None
    roles: dict[str, Any]
    last_time: float
    duration_name: str | None = None
    declared_causes: tuple[Any, ...] = ()
    has_unequal_weights: bool = False
    #: In a saved outline, whether the errors were robust, and what `Sample.failures_seen` returned.
    robust: bool = False
    failures_seen: Array | None = None

    @property
    def named(self) -> bool:
        """Whether the columns of X came with names."""
        return self.covariates.named


@dataclass(frozen=True)
class Sample:
    """Rows of life data. An optional column that says nothing is None; ``upper`` is NaN where exact."""

    durations: Array
    events: Events
    covariates: Covariates
    weights: Array | None = None
    removals: Array | None = None
    entry: Array | None = None
    upper: Array | None = None
    time_unit: str | None = None
    #: The names of all the columns that X had, used or not.
    inputs: tuple[str, ...] = ()
    #: The ``*_col`` arguments of a fit in lifelines' form, with which a table is later scored.
    roles: dict[str, Any] = field(default_factory=dict)
    #: An integer code for each row's cluster.
    cluster: Array | None = None
    #: The labels that were read as censoring, other than 0, False and "censored".
    censored_labels: tuple[Any, ...] = ()
    #: Where each row stood in the user's data, if any were dropped.
    positions: Array | None = None
    #: The heading of the durations, for the axes of plots.
    duration_name: str | None = None
    #: The causes in the order of a categorical events column, which plots and printed tables follow.
    declared_causes: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.durations, self.events.codes, *self.optional().values()):
            array.flags.writeable = False
        if self.cluster is not None:
            self.cluster.flags.writeable = False

    def __len__(self) -> int:
        return self.durations.size

    def optional(self) -> dict[str, Array]:
        """Return the optional columns that are present."""
        return {name: getattr(self, name) for name in _OPTIONAL if getattr(self, name) is not None}

    @property
    def causes(self) -> tuple[Any, ...]:
        """The causes, sorted."""
        return self.events.causes

    @property
    def counts(self) -> Array:
        """How many units ended in the way that each row records."""
        return np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights

    @property
    def units(self) -> Array:
        """How many units each row stands for, the withdrawn ones included."""
        return self.counts if self.removals is None else self.counts * (1 + self.removals)

    @property
    def ends(self) -> Array:
        """Each row's last time: the upper end of an interval, else the duration."""
        return self.durations if self.upper is None else np.fmax(self.durations, self.upper)

    @cached_property
    def outline(self) -> Outline:
        """What a prediction needs to know of this sample."""
        return Outline(
            self.causes,
            self.covariates,
            self.inputs,
            self.time_unit,
            self.roles,
            float(self.ends.max()),
            self.duration_name,
            self.declared_causes,
            self.weights is not None and bool(np.ptp(self.weights)),
        )

    def outline_without_rows(self, robust: bool) -> Outline:
        """Return the outline as it is saved in place of the sample."""
        seen = self.failures_seen(robust)
        return replace(self.outline, covariates=self.covariates.typical(), robust=robust, failures_seen=seen)

    def failures_seen(self, robust: bool) -> Array:
        """Count each cause's failures. A mask is shared evenly, and sampling weights add nothing."""
        counts = np.bincount(self.events.codes, None if robust else self.weights)[1:]
        masks = self.events.patterns[1 : counts.size + 1]
        return counts @ (masks / masks.sum(axis=1, keepdims=True))

    def totals(self) -> Array:
        """Return the number of units under each pattern; withdrawn units count as censored."""
        totals = np.bincount(self.events.codes, self.weights, len(self.events.patterns)).astype(float)
        if self.removals is not None:
            totals[0] += self.counts @ self.removals
        return totals

    def take(self, rows: Array) -> Sample:
        """Select rows by position."""
        events = replace(self.events, codes=self.events.codes[rows])
        chosen: dict[str, Any] = {name: column[rows] for name, column in self.optional().items()}
        chosen["cluster"] = None if self.cluster is None else self.cluster[rows]
        chosen["positions"] = None if self.positions is None else self.positions[rows]
        covariates = self.covariates.take(rows)
        return replace(self, durations=self.durations[rows], events=events, covariates=covariates, **chosen)

    def without_empty_rows(self) -> Sample:
        """Drop the rows of weight 0, and the causes and categories that only they have."""
        placed = replace(self, positions=np.arange(len(self))) if self.positions is None else self
        kept = placed.take(np.flatnonzero(self.counts))
        events = kept.events.pruned()
        declared = tuple(cause for cause in self.declared_causes if cause in events.causes)
        return replace(kept, events=events, covariates=kept.covariates.pruned(), declared_causes=declared)

    def unpacked_rows(self) -> Array:
        """Return the row behind each row of `unpacked`."""
        return np.append(np.arange(len(self)), np.flatnonzero(0 if self.removals is None else self.removals))

    def unpacked(self) -> Sample:
        """Turn removals into censored rows of their own."""
        if self.removals is None:
            return self
        both = self.take(self.unpacked_rows())
        original = np.arange(len(both)) < len(self)
        return replace(
            both,
            events=replace(both.events, codes=both.events.codes * original),
            weights=np.concatenate([self.counts, (self.counts * self.removals)[self.removals > 0]]),
            removals=None,
            upper=None if both.upper is None else np.where(original, both.upper, np.nan),
        )

    def reweighted(self, counts: Array) -> Sample:
        """Return the rows that a resample drew, with their counts."""
        return replace(self, weights=counts).take(np.flatnonzero(counts))

    def merged(self) -> Sample:
        """Merge equal rows into one weighted row each."""
        columns = {name: column for name, column in self.optional().items() if name != "weights"}
        columns |= {"time": self.durations, "code": self.events.codes, "cell": self.covariates.cells()[0]}
        if self.cluster is not None:
            columns["cluster"] = self.cluster
        keys = {name: np.nan_to_num(column, nan=-1.0) for name, column in columns.items()}
        groups, examples = Covariates(keys, len(self)).cells()
        return replace(self.take(examples), weights=np.bincount(groups, self.counts))

    def label_counts(self) -> pd.Series:
        """Count the units by how they ended."""
        totals = self.totals()
        codes = [code for code in (*range(1, totals.size), 0) if totals[code] or code == 0]
        names = pd.Index([self.events.label(code) for code in codes], dtype=object, name="label")
        whole = np.array_equal(totals, np.round(totals))
        return pd.Series(totals[codes].astype(int if whole else float), index=names, name="units")

    def event_table(self) -> pd.DataFrame:
        """Tabulate the units as lifelines does; a failure in an interval is listed at its upper end."""
        rows = self.unpacked()
        entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
        times, slots = np.unique(np.concatenate([rows.ends, entry]), return_inverse=True)
        leaving, failed = slots[: len(rows)], rows.events.codes > 0
        removed = np.bincount(leaving, rows.counts, times.size)
        observed = np.bincount(leaving, rows.counts * failed, times.size)
        entrance = np.bincount(slots[len(rows) :], rows.counts, times.size)
        at_risk = np.cumsum(entrance - removed) + removed
        # lifelines' helpers read this column by its convention, so it cannot be the fit's risk set.
        if (tied := np.flatnonzero((times > 0) & (entrance > 0) & (observed > 0))).size:
            first = tied[0]
            warn(
                "event_table: as in lifelines, at_risk includes the units that enter at that time, which "
                f"the fit does not count. At {times[first]:g} it says {at_risk[first]:.10g}, where "
                f"{at_risk[first] - entrance[first]:.10g} could have failed. After time 0, subtract "
                "the column entrance, or plot with at_risk_counts=True.",
                DataWarning,
            )
        columns = {"removed": removed, "observed": observed, "censored": removed - observed}
        table = pd.DataFrame(columns | {"entrance": entrance, "at_risk": at_risk})
        table.index = pd.Index(times, name="event_at")
        return table.astype(int) if np.array_equal(rows.counts, np.round(rows.counts)) else table

    def has_stacked_histories(self, columns: Iterable[str]) -> bool:
        """Tell whether the rows are (start, stop] pieces of units, between which one of the columns changes.

        A piece starts when the one before it was censored: the one before in its cluster or, without
        clusters, in the table. A few rows do so by chance, so most of those that could must,
        or far more than chance would give.
        """
        if self.entry is None:
            return False
        order = np.arange(len(self)) if self.cluster is None else np.lexsort([self.entry, self.cluster])
        earlier, later = order[:-1], order[1:]
        could = self.entry[later] > 0
        if self.cluster is not None:
            could &= self.cluster[earlier] == self.cluster[later]
        follows = could & (self.entry[later] == self.durations[earlier]) & (self.events.codes[earlier] == 0)
        stops, starts = np.sort(self.durations[self.events.codes == 0]), self.entry[later[could]]
        by_chance = (np.searchsorted(stops, starts, "right") - np.searchsorted(stops, starts)).sum() / len(
            self
        )
        if follows.sum() < max(min(could.sum() / 2, 10 + 5 * by_chance), _FEWEST_PIECES):
            return False
        values = (np.asarray(self.covariates.columns[name]) for name in columns)
        return any((column[earlier[follows]] != column[later[follows]]).any() for column in values)

    def check_fittable(self, censoring_stated: bool) -> None:
        """Refuse a sample from which some cause cannot be learnt."""
        totals = self.totals()
        if not totals[1:].any():
            raise ValueError(
                "events: there are no failures, so no life distribution can be estimated. Every row was read "
                "as censored; if that is wrong, check the events and censored_label. To bound life from a "
                "test without failures, fix the shape, as in CopulaCompetingRiskFitter(fixed={'shape': 2})."
            )
        for k, cause in enumerate(self.causes):
            if not totals[k + 1]:
                refuse(
                    "events",
                    self.events.patterns[:, k][self.events.codes],
                    f"masked with cause {cause!r}, which is seen only inside masks",
                    "Nothing tells it apart from the others. Merge it with one of them, or drop it.",
                )
                raise ValueError(f"events: cause {cause!r} never occurs.")
        if not censoring_stated:
            self._doubt_labels(any_censored=bool(totals[0]))
        if self.removals is not None and self.removals[(self.ends > self.durations)].any():
            warn(
                "removals: some are on rows of failures in an interval, and count as withdrawn at its start. "
                "If they were withdrawn at the read-out that ended it, that understates life. Give them "
                "censored rows of their own, at the time of withdrawal and with their number in weights.",
                DataWarning,
            )

    def _doubt_labels(self, any_censored: bool) -> None:
        """Warn where a label that is read as a cause may mean something else."""
        keys = [labels.key(cause) for cause in self.causes]
        doubtful = [cause for cause, key in zip(self.causes, keys) if may_mean_censoring(key, keys)]
        if not any_censored and self.causes != (1,):
            warn(
                f"events: no unit is censored, because each of the labels {list(self.causes)} is read as a "
                "cause of failure. If one of them marks units that had not failed, give it as "
                "censored_label. If every unit did fail, give censored_label='censored' to say so.",
                DataWarning,
            )
        elif -1 in keys:
            warn(
                "events: -1 is read as a cause of failure, and 0 as censored. If these are censoring flags "
                "(0 failed, 1 right-censored, -1 left-censored), write them as 'failed', 'right censored' "
                "and 'left censored'. If -1 is a cause, give censored_label=0.",
                DataWarning,
            )
        elif {3} < set(keys) <= {1, 2, 3} and np.array_equal(
            self.ends > self.durations, self.events.codes == keys.index(3) + 1
        ):
            warn(
                "events: the codes are read as causes, but only 3 has intervals. If they are R's kinds of "
                "censoring, write 0, 1, 2 and 3 as 'right censored', 'failed', 'left censored' and "
                "'interval censored'. If they are causes, give censored_label=0.",
                DataWarning,
            )
        elif doubtful:
            warn(
                f"events: {doubtful[0]!r} is read as a cause of failure. If those units had not failed, "
                "list it in censored_label with the other marks of censoring. If it is a cause, list those.",
                DataWarning,
            )
