"""Ways to run a test again: new lives, censored and recorded as the data were."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from ...model.likelihood import Likelihood
from ...model.lives import Lives
from ...model.observations import Observations
from ...model.simulation import Experiment, failures_after, first_failures, mask_causes
from ...nonparametric.product_limit import RiskTable
from ...numerics import Array, group_rows
from ..goodness_of_fit.interval_samples import packed, with_rows
from ..maximum import Maximum
from ..parallel import run_in_chunks
from ..rounding import Rounding, tied
from .grouped_tests import MostlySurvivors, ReadOutTest
from .inspections import Inspections
from .resampling import CHUNK_ELEMENTS, Refits, refit

T = TypeVar("T")
# Its multiples fill the unit interval evenly, however many are taken.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class LifeTest(Protocol):
    """A way to run the test again, with exact times."""

    @property
    def cost(self) -> int:
        """The number of units."""

    @property
    def rows(self) -> Array:
        """The row of the data that each row of a sample is like."""

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples at the point ``x``."""


@dataclass(frozen=True)
class ObservedCensoring:
    """New lives for the same units, under the censoring that the data show, for when the plan is unknown.

    A censored unit keeps its censoring time. A failed unit's is drawn from its stratum's product-limit
    estimate of the censoring distribution, beyond its failure (the conditional bootstrap).
    The likelihood has one row for each unit.
    """

    likelihood: Likelihood
    rows: Array
    strata: Array
    masking: Array

    @property
    def cost(self) -> int:
        """The number of units."""
        return self.strata.size

    @property
    def last_seen(self) -> Array:
        """Each unit's last time."""
        return self.likelihood.data.ends[0]

    def limits(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the time at which each unit would be censored."""
        return self._limits(count, lambda size: rng.random((count, size)))

    def typical_limits(self) -> Array:
        """Return one limit for each unit. Those of alike failures spread evenly over their range."""
        return self._limits(1, lambda size: (0.5 + np.arange(size)[None] * _GOLDEN_RATIO) % 1)[0]

    def _limits(self, count: int, uniforms: Callable[[int], Array]) -> Array:
        data = self.likelihood.data
        # A failure at 12 * 0.1 must tie with a test that stops at 1.2, and not seem to outlast it.
        times, censored = tied(self.last_seen), data.codes[0] == 0
        limits = np.tile(times, (count, 1))
        for rows in group_rows(self.strata):
            failed = rows[~censored[rows]]
            entry = None if data.entry is None else data.entry[0, rows]
            curve = RiskTable.of(times[rows], ~censored[rows, None], np.ones(rows.size), entry).censoring()
            levels = curve.before(times[failed]) * uniforms(failed.size)
            limits[:, failed] = np.maximum(curve.first_below(levels), times[failed])
        return limits

    def draw(
        self, x: Array, count: int, rng: np.random.Generator, limits: Array | None = None
    ) -> Observations:
        """Draw samples at the point ``x``, and their limits unless these are given."""
        likelihood, shape = self.likelihood, (count, self.cost)
        data, affines = likelihood.data, likelihood.layout.affines(likelihood.forms)
        if data.entry is None:
            times, codes = first_failures(likelihood.model, [affine(x) for affine in affines], shape, rng)
        else:
            lives = Lives.at(likelihood.model, affines, np.repeat(x, count, axis=0), self.cost)
            drawn = failures_after(lives, np.broadcast_to(data.entry, shape).reshape(-1, 1), rng)
            times, codes = (part.reshape(shape) for part in drawn)
        limits = self.limits(count, rng) if limits is None else limits
        codes = mask_causes(codes * (times <= limits), data.patterns, self.masking, rng)
        return replace(data, durations=np.minimum(times, limits), codes=codes, upper=None)


@dataclass(frozen=True)
class Rounded:
    """A test whose times are rounded."""

    test: LifeTest
    rounding: Rounding
    censored_too: bool

    @property
    def cost(self) -> int:
        """The number of units."""
        return self.test.cost

    @property
    def rows(self) -> Array:
        """The row of the data that each row of a sample is like."""
        return self.test.rows

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples at the point ``x``."""
        return self.rounding.record(self.test.draw(x, count, rng), self.censored_too)


@dataclass(frozen=True)
class Inspected:
    """A test whose failures are found at inspections.

    Under a plan, ``ends`` has the time at which each row's test stops.
    """

    test: ObservedCensoring | Experiment
    inspections: Inspections
    ends: Array | None = None

    @property
    def cost(self) -> int:
        """The number of units."""
        return self.test.cost

    @property
    def rows(self) -> Array:
        """The row of the data that each row of a sample is like."""
        return self.test.rows

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples at the point ``x``."""
        if isinstance(self.test, Experiment):
            assert self.ends is not None
            return self.inspections.record(self.test.draw(x, count, rng), self.rows, self.ends, rng)
        limits = self.test.last_seen if self.inspections.once else self.test.limits(count, rng)
        return self.inspections.record(
            self.test.draw(x, count, rng, limits), np.arange(self.cost), limits, rng
        )


@dataclass(frozen=True)
class UnitByUnit:
    """A test in which every unit's life is drawn."""

    test: LifeTest
    #: The same number for rows with the same covariates, if the samples' equal rows are to be merged.
    cells: Array | None

    @property
    def cost(self) -> int:
        """The number of units."""
        return self.test.cost

    def samples(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Array, Observations]:
        """Draw samples, with the row of the data that each of their rows is like."""
        rows, data = self.test.rows, self.test.draw(x, count, rng)
        if self.cells is None:
            return rows, data
        source, data = packed(data, self.cells[rows])
        return rows[source], data


@dataclass(frozen=True)
class SimulatedTests:
    """So many tests like the one that was run. Every pass over them uses the same random numbers."""

    likelihood: Likelihood
    fit: Maximum
    test: UnitByUnit | ReadOutTest | MostlySurvivors
    count: int
    seed: int
    n_jobs: int | None = None

    def draw(self, x: Array, count: int, seed: np.random.SeedSequence) -> Likelihood:
        """Return the likelihood of samples that are drawn at ``x``, shape (1, P) or (count, P)."""
        return with_rows(self.likelihood, *self.test.samples(x, count, np.random.default_rng(seed)))

    def refits(self, count: int, seed: np.random.SeedSequence) -> Refits:
        """Draw samples at the fit, and fit each."""
        return refit(self.draw(self.fit.x[None], count, seed), self.fit)

    def in_chunks(self, task: Callable[[int, np.random.SeedSequence], T]) -> Sequence[T]:
        """Call ``task(count, seed)`` until all the tests are done."""
        chunk = max(1, min(2000, 2 * CHUNK_ELEMENTS // (self.test.cost + self.fit.x.size**2)))
        return run_in_chunks(task, self.count, chunk, self.seed, self.n_jobs, "auto", "resample")
