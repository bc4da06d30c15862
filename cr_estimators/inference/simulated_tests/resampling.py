"""Drawing resamples and refitting them, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...data.covariates import Covariates
from ...data.sample import Sample
from ...model.likelihood import Likelihood
from ...model.observations import Observations
from ...model.solver.global_search import climb, climb_from_each, off_independence
from ...model.solver.newton import Solution
from ...numerics import Array, group_rows
from ..maximum import Maximum, invert, on_bound, rival_starts, unbounded
from ..sandwich import Clusters, sandwich

# A climb stops when it promises less than the tolerance, and then takes one more step. That leaves an error
# far below the resamples' spread; a rough climb only has to choose among maxima.
_FINE: dict[str, Any] = {"tolerance": 1e-6, "iterations": 100}
_ROUGH: dict[str, Any] = {"tolerance": 1e-3, "iterations": 60}
#: Rows times resamples held in memory at once.
CHUNK_ELEMENTS = 2**17

GOOD, LACKS_CAUSE, NO_MAXIMUM = range(3)


class Scheme(Protocol):
    """A way to draw samples that share their rows."""

    @property
    def cost(self) -> int:
        """The size of one sample."""

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples; a parametric scheme does so at the point ``x``."""


class NestedScheme(Scheme, Protocol):
    """A scheme that can also draw from one of its own samples."""

    def around(self, data: Observations) -> NestedScheme:
        """Return the scheme for resampling one resample."""


def stress_levels(sample: Sample, names: Iterable[str]) -> Array:
    """Return each row's stratum: the cell of those named columns that the experimenter evidently set.

    A column counts if it leaves the cells with five units each on average, and none with only one. The cells
    must also hold several different outcomes, or a row of many like units would be a stratum of its own,
    which no resample changes.
    """
    chosen: list[str] = []
    strata, outcomes = np.zeros(len(sample), dtype=int), None
    for name in names:
        cells = sample.covariates.cells([*chosen, name])[0]
        sizes = np.bincount(cells, sample.units)
        if sizes.mean() < 5 or sizes.min() <= 1:
            continue
        if outcomes is None:
            rows, withdrawn = sample.unpacked(), sample.unpacked_rows()
            outcomes = {"start": rows.durations, "end": rows.ends, "code": rows.events.codes}
        different = Covariates(outcomes | {"cell": cells[withdrawn]}, withdrawn.size).cells()[1].size
        # Inspections have few outcomes by their nature.
        if different >= sizes.size * (3 if sample.upper is None else 2):
            chosen, strata = [*chosen, name], cells
    return strata


def resample_counts(counts: Array, strata: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw units with replacement within each stratum, and return how often each row was drawn."""
    weights = np.zeros((count, counts.size))
    for rows in group_rows(strata):
        total = counts[rows].sum()
        if (counts[rows] == 1).all():
            picks = rng.integers(rows.size, size=(count, rows.size)) + rows.size * np.arange(count)[:, None]
            weights[:, rows] = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
        elif total > 0:
            units = max(round(total), 1)
            weights[:, rows] = rng.multinomial(units, counts[rows] / total, size=count) * (total / units)
    return weights


@dataclass(frozen=True)
class UnitResampling:
    """Units drawn with replacement. A resample is the same rows with new weights."""

    data: Observations
    strata: Array

    @property
    def cost(self) -> int:
        """The number of rows."""
        return self.strata.size

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples."""
        return replace(self.data, weights=resample_counts(self.data.counts[0], self.strata, count, rng))

    def around(self, data: Observations) -> UnitResampling:
        """Return the scheme for resampling one resample."""
        return replace(self, data=data)


def resample_clusters(counts: Array, clusters: Clusters, count: int, rng: np.random.Generator) -> Array:
    """Draw whole clusters with replacement, and return the rows' weights."""
    drawn = resample_counts(clusters.copies, np.zeros(clusters.copies.size, dtype=int), count, rng)
    return counts * (drawn / np.maximum(clusters.copies, 1))[:, clusters.of_row]


@dataclass(frozen=True)
class ClusterResampling:
    """Clusters drawn with replacement. Their rows keep their sampling weights."""

    data: Observations
    clusters: Clusters

    @property
    def cost(self) -> int:
        """The number of rows."""
        return self.clusters.of_row.size

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples."""
        return replace(self.data, weights=resample_clusters(self.data.counts[0], self.clusters, count, rng))

    def around(self, data: Observations) -> ClusterResampling:
        """Return the scheme for resampling one resample."""
        return ClusterResampling(data, self.clusters.redrawn(data.counts[0]))


class Refits(NamedTuple):
    """The fits of many resamples, on the solver's scale."""

    x: Array
    covariance: Array
    irregular: Array
    status: Array
    #: Each resample's score at the original fit.
    scores: Array
    value: Array

    @classmethod
    def joined(cls, parts: Any) -> Refits:
        """Concatenate chunks."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts)))

    def good(self) -> Refits:
        """Keep the resamples that were fitted."""
        return Refits(*(array[self.status == GOOD] for array in self))


def _maxima(likelihood: Likelihood, fit: Maximum, samples: Array) -> Solution:
    """Find each sample's maximum, starting from what the original fit learnt of the likelihood."""
    layout, model = likelihood.layout, likelihood.model
    contested = [k for k in model.causes if rival_starts(likelihood, fit, fit.x[None], k).shape[1]]
    # Rivals cover the maxima of their own causes; a maximum at infinity needs its nearest point too.
    modes = fit.modes[: 1 if len(contested) == len(model.families) else 3]
    alone = not (len(modes) or contested or layout.estimates_dependence)
    starts = np.vstack([fit.x, modes])
    if layout.estimates_dependence:
        # Theta is sought afresh over its whole range: first on the grid, then from its best point.
        grid = np.vstack([fit.profile[:, 2:], modes])
        peak = climb_from_each(likelihood, grid, samples, hold_dependence=True, **_ROUGH)[0]
        starts = off_independence(np.stack([np.broadcast_to(fit.x, peak.x.shape), peak.x], axis=1))
    best, every = climb_from_each(likelihood, starts, samples, **(_FINE if alone else _ROUGH))
    scores = every.first_gradient[:: starts.shape[-2]]
    for k in contested:
        trial = climb_from_each(likelihood, rival_starts(likelihood, fit, best.x, k), samples, **_ROUGH)[0]
        gained = np.flatnonzero(trial.score > best.score)
        best.put(gained, trial.take(gained))
    if not alone:
        best = climb(likelihood, best.x, samples, **_FINE)
    best.first_gradient = scores
    again = np.flatnonzero(~best.converged)
    if again.size:
        patient = _FINE | {"iterations": 150}
        best.put(again, climb_from_each(likelihood, fit.starts[:6], samples[again], **patient)[0])
    return best


def refit(likelihood: Likelihood, fit: Maximum, clusters: Clusters | None = None) -> Refits:
    """Fit every sample of the likelihood, and say what became of each."""
    layout, count = likelihood.layout, likelihood.data.shape[0]
    size = (count, layout.size)
    result = Refits(
        np.full(size, np.nan),
        np.full((*size, layout.size), np.nan),
        np.zeros(size, dtype=bool),
        np.full(count, LACKS_CAUSE),
        np.zeros(size),
        np.full(count, np.nan),
    )
    samples = np.flatnonzero(~np.broadcast_to(likelihood.data.lacks_a_cause(), count))
    if samples.size:
        best = _maxima(likelihood, fit, samples)
        held = on_bound(layout, best.x)
        covariance, flat = invert(layout, best.x, -best.hessian, held)
        if clusters is not None:
            covariance = sandwich(likelihood, clusters, best.x, covariance, samples)
        if layout.estimates_dependence:
            best.x[held[:, -1] & (np.abs(best.x[:, -1]) < 1e-3), -1] = 0.0
        result.x[samples], result.covariance[samples], result.value[samples] = best.x, covariance, best.value
        result.irregular[samples] = held | flat | layout.merged(best.x)
        result.scores[samples] = best.first_gradient
        result.status[samples] = np.where(
            best.converged & ~unbounded(likelihood, flat, fit.irregular).any(axis=1), GOOD, NO_MAXIMUM
        )
    return result


@dataclass(frozen=True)
class BootstrapTask:
    """Draws and fits a chunk of resamples. It holds plain arrays only, so any joblib back end can send it."""

    likelihood: Likelihood
    fit: Maximum
    scheme: NestedScheme
    n_inner: int = 0

    @property
    def chunk(self) -> int:
        """How many resamples one call should handle."""
        size = self.scheme.cost + self.likelihood.layout.size**2
        return max(1, min(1000, CHUNK_ELEMENTS // size) // (1 + self.n_inner // 10))

    def __call__(self, count: int, seed: np.random.SeedSequence) -> tuple[Refits, int]:
        """Return the fits, and the number of inner resamples that failed."""
        rng = np.random.default_rng(seed)
        data = self.scheme.draw(self.fit.x[None], count, rng)
        clusters = self.scheme.clusters if isinstance(self.scheme, ClusterResampling) else None
        refits, failed = refit(replace(self.likelihood, data=data), self.fit, clusters), 0
        for member in np.flatnonzero(refits.status == GOOD) if self.n_inner else ():
            scheme, around = self.scheme.around(data.samples([member])), replace(self.fit, x=refits.x[member])
            task = BootstrapTask(self.likelihood, around, scheme)
            sizes = np.diff([*range(0, self.n_inner, task.chunk), self.n_inner])
            inner = Refits.joined(task(size, s)[0] for size, s in zip(sizes, seed.spawn(sizes.size))).good()
            failed += self.n_inner - len(inner.x)
            refits.covariance[member] = np.cov(inner.x.T) if len(inner.x) > 1 else np.nan
        return refits, failed
