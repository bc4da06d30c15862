"""Estimated curves, read in the same ways as a parametric model's lives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..copulas import Copula
from ..model.lives import Causes
from ..numerics import Array, group_rows, quiet
from .kernel_copula import GridCopula
from .product_limit import RiskTable, StepFunction


class Curves(Protocol):
    """The life of one kind of unit."""

    @property
    def knots(self) -> Array:
        """Every time at which a curve changes; the last is the end of the observations."""

    @property
    def n_causes(self) -> int:
        """The number of causes."""

    def survival(self, times: Array, causes: Sequence[int]) -> Array:
        """Return survival with only these causes acting."""

    def incidences(self, times: Array) -> Array:
        """Return each cause's cumulative incidence, shape (causes, times)."""


@dataclass(frozen=True)
class GraphicCurves:
    """Kaplan-Meier for the system, Aalen-Johansen for incidence, and copula-graphic for net survival."""

    table: RiskTable
    copula: Copula

    @property
    def knots(self) -> Array:
        """The exit times."""
        return self.table.times

    @property
    def n_causes(self) -> int:
        """The number of causes."""
        return len(self.table.failures)

    def survival(self, times: Array, causes: Sequence[int]) -> Array:
        """Return survival with only these causes acting."""
        whole = len(causes) == self.n_causes
        return (
            self.table.product_limit() if whole else self.table.copula_graphic(list(causes), self.copula)
        )(times)

    def incidences(self, times: Array) -> Array:
        """Return each cause's cumulative incidence."""
        return np.stack([self.table.incidence(k)(times) for k in range(self.n_causes)])


@dataclass(frozen=True)
class JoinedCurves:
    """Margins joined by a copula."""

    margins: Sequence[Callable[[Array], Array]]
    copula: Copula | GridCopula
    knots: Array

    @property
    def n_causes(self) -> int:
        """The number of causes."""
        return len(self.margins)

    def join(self, values: Sequence[Array]) -> Array:
        """Apply the copula to some of the margins' values."""
        if len(values) == 1:
            return values[0]
        if isinstance(self.copula, GridCopula):
            return self.copula.cdf(*values)
        points = np.stack(values, axis=-1)
        return np.where(points.min(axis=-1) >= 1, 1.0, self.copula.cdf(points))

    def survival(self, times: Array, causes: Sequence[int]) -> Array:
        """Return survival with only these causes acting."""
        order = np.argsort(times)
        # Rounding in the copula must not let the curve rise.
        return np.minimum.accumulate(self.join([self.margins[k](times[order]) for k in causes]))[
            np.argsort(order)
        ]

    @quiet
    def rises(self, before: Sequence[Array], after: Sequence[Array]) -> Array:
        """Return each cause's gain in incidence, as the margins fall from ``before`` to ``after``.

        The system's fall is shared by how far each margin's own fall would take it.
        """
        system = self.join(before)
        alone = [system - self.join([*before[:k], after[k], *before[k + 1 :]]) for k in range(self.n_causes)]
        steps = np.maximum(np.subtract(before, after), 0.0)
        # The small terms decide where rounding hides every margin's effect.
        falls = np.maximum(alone, 0.0) * (steps > 0) + 1e-14 * steps
        # A cause whose margin stays level gains exactly 0, which is how a curve without events is known.
        shares = np.where(falls > 0, falls / falls.sum(axis=0), 0.0)
        return np.maximum(system - self.join(after), 0.0) * shares

    def incidences(self, times: Array) -> Array:
        """Return each cause's cumulative incidence."""
        grid = np.union1d(self.knots, times)
        after = [margin(grid) for margin in self.margins]
        rises = self.rises([np.append(1.0, values[:-1]) for values in after], after)
        return np.cumsum(rises, axis=1)[:, np.searchsorted(grid, times)]


def _acting(curves: Curves, causes: Causes) -> Sequence[int]:
    return range(curves.n_causes) if causes is None else causes


def _area(steps: StepFunction, times: Array) -> Array:
    edges, levels = np.append(0.0, steps.times), np.append(steps.start, steps.values)
    piece = np.searchsorted(edges, times, side="right") - 1
    return np.append(0.0, np.cumsum(np.diff(edges) * levels[:-1]))[piece] + levels[piece] * (
        times - edges[piece]
    )


def _window(curves: Curves, times: Array) -> Array:
    """Return the ends of the window around each time. It narrows as a kernel's bandwidth does."""
    end = curves.knots[-1]
    half, middle = end / 4 * min(curves.knots.size, 10_000) ** -0.2, np.minimum(times, end)
    return np.stack([np.maximum(middle - half, 0.0), np.minimum(middle + half, end)])


@dataclass(frozen=True)
class CurveLives:
    """The lives of many rows, each of which has one of a few sets of curves. See `LifeDistributions`."""

    curves: Sequence[Curves]
    owners: Array

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.owners.size

    @quiet
    def _map(self, read: Callable[[Curves, Array], Array], arguments: Array) -> Array:
        if len(arguments) == 1:
            return np.stack([read(curves, arguments[0]) for curves in self.curves])[self.owners]
        # The rows that share their curves are read together.
        groups = [rows for rows in group_rows(self.owners) if rows.size]
        parts = []
        for rows in groups:
            values = read(self.curves[self.owners[rows[0]]], arguments[rows].ravel())
            parts.append(np.moveaxis(values.reshape(*values.shape[:-1], rows.size, -1), -2, 0))
        return np.concatenate(parts)[np.argsort(np.concatenate(groups))]

    @staticmethod
    def _steps(curves: Curves, causes: Causes) -> StepFunction:
        return StepFunction(curves.knots, curves.survival(curves.knots, _acting(curves, causes)))

    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H."""
        return self._map(
            lambda curves, t: np.log(-np.log(curves.survival(t, _acting(curves, causes)))), times
        )

    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of failures over time at risk, in a window around each time."""

        def rate(curves: Curves, t: Array) -> Array:
            steps = self._steps(curves, causes)
            start, stop = _window(curves, t)
            exposure = _area(steps, stop) - _area(steps, start)
            return np.log(np.where(exposure > 0, (steps.before(start) - steps(stop)) / exposure, np.inf))

        return self._map(rate, times)

    def window(self, times: Array) -> tuple[Array, Array]:
        """Return the window around each time over which the hazard rate is averaged."""
        ends = self._map(_window, times)
        return ends[:, 0], ends[:, 1]

    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the first time at which log H reaches the given values."""

        def first_time(curves: Curves, levels: Array) -> Array:
            times = self._steps(curves, causes).first_below(np.exp(-np.exp(levels)))
            return np.where(np.isneginf(levels), 0.0, times)

        return self._map(first_time, log_hazard)

    @quiet
    def log_life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the log of `life`."""
        return np.log(self.life(log_hazard, causes))

    def incidence(self, times: Array) -> Array:
        """Return survival and then each cause's cumulative incidence."""
        return self._map(lambda c, t: np.vstack([c.survival(t, range(c.n_causes)), c.incidences(t)]), times)

    def cause_specific_hazards(self, times: Array) -> Array:
        """Return each cause's Nelson-Aalen cumulative hazard, shape (causes, rows, T)."""

        def summed(curves: Curves, t: Array) -> Array:
            alive = np.append(1.0, self._steps(curves, None).values[:-1])
            rises = np.diff(curves.incidences(curves.knots), prepend=0.0)
            running = np.cumsum(np.where(alive > 0, rises / alive, 0.0), axis=1)
            return np.stack([StepFunction(curves.knots, values, 0.0)(t) for values in running])

        return self._map(summed, times).transpose(1, 0, 2)

    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""
        working = self._map(lambda curves, t: _area(self._steps(curves, causes), t), times)
        return np.maximum(times - working, 0.0) if failed else working

    def time_lost(self, times: Array) -> Array:
        """Return the area under each cause's incidence up to each time, shape (rows, causes, T)."""

        def areas(curves: Curves, t: Array) -> Array:
            incidences = curves.incidences(curves.knots)
            return np.stack([_area(StepFunction(curves.knots, values, 0.0), t) for values in incidences])

        return self._map(areas, times)

    def mean(self, causes: Causes = None) -> Array:
        """Return the area under the curve, up to the last observation."""
        return self._map(
            lambda curves, _: _area(self._steps(curves, causes), curves.knots[-1:]), np.zeros((1, 1))
        )

    def remaining(self, causes: Causes = None) -> float:
        """Return the most survival that any row has left at its last observation."""
        return max(float(self._steps(curves, causes).values[-1]) for curves in self.curves)

    @quiet
    def log_typical_life(self) -> Array:
        """Return the log of the mean life, which exists even where the median is never reached."""
        return np.log(self.mean())
