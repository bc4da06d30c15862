"""Everything that follows from known parameters: survival, hazard, incidence, quantiles and means."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics import Array, quiet
from ..numerics.jet import log_sum_exp
from ..numerics.progress import report_progress
from ..numerics.quadrature import integrate
from ..numerics.roots import LOG_LIMIT, solve_rising
from ..numerics.tables import teams_of_alike
from .parameter_map import Affine
from .structure import Model

Causes = Sequence[int] | None

# Values of log H at which integrals over time are cut, so that panels follow each unit's own life.
_KNOTS = np.array([-24.0, -17.0, -11.0, -7.0, -4.0, -2.0, -0.5, 0.6, 1.5, 2.3, 3.0, 3.6])
_FAR_KNOTS = np.array([4.2, 4.8, 5.4, 6.0, 6.5])
# The same for one cause: after its threshold, and below the level at which its H ends.
_FIRST_KNOTS = np.array([[-700.0, -16.0, -9.0, -5.0, -2.0]])
_LAST_KNOTS = np.log1p(-np.array([[0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-12]]))
# Panels that are integrated at a time, which bounds memory.
_PANELS = 65536
# An integral below this has underflowed, so it cannot be divided by.
_UNDERFLOW = 1e-290
# A log hazard that changes by more than this between two tiny times has the limit 0 or infinity at time 0.
_TREND = 1e-6
# A tail t ** -index has a finite mean only where the index passes 1 by more than rounding.
_FINITE_MEAN = 1 + 1e-9


class LifeDistributions(Protocol):
    """The lives of many units, as any kind of fit gives them. Every prediction is read from these.

    Arguments have shape (units, T), or (1, T) if all units share them; so do the results. Where ``causes``
    is given, only those act.
    """

    @property
    def size(self) -> int:
        """The number of units."""

    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H."""

    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of the hazard rate."""

    def log_life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the log of the first time at which log H reaches the given values."""

    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return that time itself; on a step function, exactly one of its times."""

    def log_typical_life(self) -> Array:
        """Return the log of a life by which units can be ranked, shape (units, 1)."""

    def incidence(self, times: Array) -> Array:
        """Return survival and then each cause's cumulative incidence, shape (units, 1 + causes, T)."""

    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""

    def time_lost(self, times: Array) -> Array:
        """Return the area under each cause's incidence up to each time, shape (units, causes, T)."""

    def mean(self, causes: Causes = None) -> Array:
        """Return the mean life, shape (units, 1)."""


@dataclass(frozen=True)
class Lives:
    """The `LifeDistributions` of a parametric model. Locals have shape (units, 1), or (1, 1) if shared."""

    model: Model
    local: Sequence[Array]
    size: int

    @classmethod
    def at(cls, model: Model, affines: Sequence[Affine], x: Array, n_rows: int) -> Lives:
        """Describe every row under every point; rows vary fastest."""
        values = [affine(x) for affine in affines]
        full = (len(x), n_rows)
        local = [v if v.size == 1 else np.broadcast_to(v, full).reshape(-1, 1) for v in values]
        return cls(model, local, len(x) * n_rows)

    def take(self, units: Array) -> Lives:
        """Select units."""
        return Lives(self.model, [v if len(v) == 1 else v[units] for v in self.local], len(units))

    def _in_blocks(self, times: Array, cost: int) -> Iterator[tuple[Lives, Array]]:
        if not self.model.steady:
            cost += self.model.log_changes(self.take(np.array([0, self.size - 1])).local).shape[1]
        step = max(1, _PANELS // cost)
        for first in range(0, self.size, step):
            report_progress()
            units = np.arange(first, min(first + step, self.size))
            yield self.take(units), np.broadcast_to(times, (self.size, times.shape[1]))[units]

    def _clock(self, causes: Causes = None) -> Array:
        """Return a log time of the order of each unit's life."""
        chosen = self.model.causes if causes is None else causes
        clocks = [self.local[self.model.slots[k].scale] for k in chosen]
        return np.broadcast_to(functools.reduce(np.minimum, clocks), (self.size, 1))

    def _log(self, times: Array, depth: float = 300.0) -> Array:
        return np.where(times > 0, np.minimum(np.log(times), LOG_LIMIT), self._clock() - depth)

    @quiet
    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H."""
        return np.where(times > 0, self.model.system(self.local, self._log(times), causes)[0], -np.inf)

    @quiet
    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of the hazard rate; at time 0, its limit."""

        def at(log_time: Array) -> Array:
            return log_sum_exp(self.model.system(self.local, log_time, causes)[1]) - log_time

        value = at(self._log(times))
        if times.all():
            return value
        trend = np.where(times > 0, 0.0, value - at(self._log(times, 150.0)))
        return np.where(
            np.abs(trend) > _TREND, np.sign(trend) * np.inf, np.where(value < -1e6, -np.inf, value)
        )

    @quiet
    def log_life(self, log_hazard: Array, causes: Causes = None, tolerance: float = 1e-12) -> Array:
        """Return the log of the time at which log H reaches the given values."""
        chosen = self.model.causes if causes is None else causes
        shape = (self.size, log_hazard.shape[1])
        inner = np.where(np.isfinite(log_hazard), log_hazard, 0.0)
        result = functools.reduce(np.minimum, [self.model.log_life(k, self.local, inner) for k in chosen])
        if len(chosen) > 1:
            # The system fails no later than its weakest cause, which is a close start.
            target, owner = np.broadcast_to(inner, shape).ravel(), np.repeat(np.arange(shape[0]), shape[1])

            def equation(log_time: Array, members: Array) -> tuple[Array, Array]:
                value, rates = self.model.system(self.take(owner[members]).local, log_time[:, None], causes)
                return value[:, 0] - target[members], np.exp(log_sum_exp(rates) - value)[:, 0]

            start = np.nan_to_num(np.broadcast_to(result, shape).ravel())
            result = solve_rising(equation, start, tolerance).reshape(shape)
        return np.broadcast_to(np.where(np.isfinite(log_hazard), result, log_hazard), shape)

    @quiet
    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the time at which log H reaches the given values."""
        return np.exp(self.log_life(log_hazard, causes))

    def log_typical_life(self) -> Array:
        """Return the log of the median life."""
        return self.log_life(np.log(np.log([[2.0]])))

    def _own_knots(self, k: int) -> Iterator[Array]:
        """Yield the log times at which one cause begins, jumps or dies away."""
        model, family = self.model, self.model.families[k]
        if family.breaks:
            yield np.log([family.breaks]) + self.local[model.slots[k].scale]
        if family.threshold_parameter:
            yield model.log_life(k, self.local, _FIRST_KNOTS)
        if family.may_never_end:
            last = model.averaged.margin(k, self.local, self._clock([k]) + 250.0)[0]
            yield model.log_life(k, self.local, np.minimum(last, 4.0) + _LAST_KNOTS)

    def _edges(self, log_times: Array, levels: Array, causes: Causes) -> tuple[Array, Array]:
        """Return sorted panel edges that end at the last time, and the position of each time among them."""
        chosen = self.model.causes if causes is None else causes
        # The weakest cause's quantiles are near enough to the system's, and need no iteration.
        knots = functools.reduce(np.minimum, [self.model.log_life(k, self.local, levels) for k in chosen])
        parts = [knots, *(own for k in chosen for own in self._own_knots(k))]
        knots = np.hstack([np.broadcast_to(np.nan_to_num(p), (self.size, p.shape[1])) for p in parts])
        last = log_times.max(axis=1, keepdims=True)
        changes = self.model.log_changes(self.local, np.exp(last.max()))
        changes = np.broadcast_to(changes, (self.size, changes.shape[1]))
        edges = np.minimum(np.maximum(np.hstack([log_times, knots, changes]), -LOG_LIMIT), last)
        order = np.argsort(edges, axis=1, kind="stable")
        return np.take_along_axis(edges, order, 1), np.argsort(order, axis=1)[:, : log_times.shape[1]]

    def _levels(self, times: Array, causes: Causes, knots: Array = _KNOTS) -> Array:
        """Add knots below the earliest time, so that its integral too has a small relative error."""
        earliest = np.where(times > 0, times, np.inf).min(axis=1, keepdims=True)
        below = np.clip(self.log_cumulative_hazard(earliest, causes), -700.0, -4.0) - np.array([20.0, 10.0])
        return np.hstack([below, np.broadcast_to(knots, (self.size, knots.size))])

    def _integrals(
        self, edges: Array, integrand: Callable[[Sequence[Array], Array], Array], outputs: int
    ) -> Array:
        """Integrate over log time between the edges; the result has shape (outputs, units, panels)."""
        count = edges.shape[1] - 1

        def on_panels(points: Array, panels: Array) -> Array:
            return integrand([v if len(v) == 1 else v[panels // count, 0] for v in self.local], points)

        return integrate(on_panels, edges[:, :-1].ravel(), edges[:, 1:].ravel(), outputs).reshape(
            outputs, -1, count
        )

    @quiet
    def incidence(self, times: Array) -> Array:
        """Return survival and then each cause's cumulative incidence, shape (units, 1 + causes, T)."""
        blocks = self._in_blocks(times, times.shape[1] + 16)
        return np.concatenate([lives._incidence(part) for lives, part in blocks])

    def _incidence(self, times: Array) -> Array:
        hazard = np.exp(self.log_cumulative_hazard(times))
        if len(self.model.families) == 1:
            return np.stack([np.exp(-hazard), -np.expm1(-hazard)], axis=1)
        edges, slots = self._edges(self._log(times), self._levels(times, None), None)
        chances = self._chances(edges, self._integrals(edges, self._densities, len(self.model.families)))
        incidence = np.minimum(np.take_along_axis(chances.cumsum(axis=2), slots[None], 2), 1.0) * (times > 0)
        return np.concatenate([np.exp(-hazard)[None], incidence]).transpose(1, 0, 2)

    def _densities(self, local: Sequence[Array], log_times: Array) -> Array:
        """Return the density in log time of failing from each cause."""
        log_hazard, rates = self.model.averaged.system(local, log_times)
        hazard = np.exp(log_hazard)
        return np.stack([np.exp(rate - hazard) for rate in rates])

    def _chances(self, edges: Array, masses: Array) -> Array:
        """Return each cause's chance in the panel that ends at each edge, given the densities' integrals."""
        # The chance of failing in each panel is known exactly, so quadrature only splits it by cause.
        log_hazard, rates = self.model.system(self.local, edges)
        at_edge = np.exp(np.stack(rates) - log_sum_exp(rates))
        masses = np.concatenate([np.zeros_like(masses[:, :, :1]), masses], axis=2)
        total = masses.sum(axis=0)
        shares = np.where(total > _UNDERFLOW, masses / total, np.nan_to_num(at_edge / at_edge.sum(axis=0)))
        reached = np.minimum(np.exp(log_hazard), 1e3)
        before = np.hstack([np.zeros((self.size, 1)), reached[:, :-1]])
        return shares * (np.exp(-before) * -np.expm1(np.minimum(before - reached, 0.0)))

    @quiet
    def time_lost(self, times: Array) -> Array:
        """Return the area under each cause's incidence up to each time, shape (units, causes, T)."""
        if len(self.model.families) == 1:
            return self.time_spent(times, failed=True)[:, None]
        blocks = self._in_blocks(times, 2 * (times.shape[1] + 16))
        return np.concatenate([lives._time_lost(part) for lives, part in blocks])

    def _time_lost(self, times: Array) -> Array:
        """Sum t - u over failures at u, from the chance and the mean time of failure in each panel."""

        def moments(local: Sequence[Array], log_times: Array) -> Array:
            densities = self._densities(local, log_times)
            return np.concatenate([densities, densities * np.exp(log_times)])

        edges, slots = self._edges(self._log(times), self._levels(times, None), None)
        masses, weighted = np.split(self._integrals(edges, moments, 2 * len(self.model.families)), 2)
        chances, ends = self._chances(edges, masses), np.exp(edges)
        means = np.where(masses > _UNDERFLOW, weighted / masses, ends[:, 1:])
        means = np.concatenate([np.broadcast_to(ends[:, :1], chances[:, :, :1].shape), means], axis=2)
        failed, lived = (
            np.take_along_axis(v.cumsum(axis=2), slots[None], 2) for v in (chances, chances * means)
        )
        return np.maximum(times * failed - lived, 0.0).transpose(1, 0, 2)

    @quiet
    def cause_specific_hazards(self, times: Array) -> Array:
        """Return each cause's cumulative cause-specific hazard, shape (causes, units, T)."""
        model = self.model
        if model.independent:
            log_times = self._log(times)
            return np.stack(
                [np.exp(model.margin(k, self.local, log_times)[0]) * (times > 0) for k in model.causes]
            )
        # Alike units share one integral, which is read off at each of their times.
        teams, places = teams_of_alike(self.local, self.size)
        shared_times = np.broadcast_to(times, (self.size, times.shape[1]))[teams].reshape(len(teams), -1)
        hazards = self.take(teams[:, 0])._integrated_hazards(shared_times)
        return hazards.reshape(len(model.families), teams.size, -1)[:, places]

    def _integrated_hazards(self, times: Array) -> Array:
        model, results = self.model, []
        for lives, part in self._in_blocks(times, times.shape[1] + 8):
            edges, slots = lives._edges(lives._log(part), lives._levels(part, None, _KNOTS[3:8:2]), None)
            masses = lives._integrals(
                edges, lambda v, s: np.exp(model.averaged.system(v, s)[1]), len(model.families)
            )
            running = np.cumsum(np.concatenate([np.zeros_like(masses[:, :, :1]), masses], axis=2), axis=2)
            results.append(np.take_along_axis(running, slots[None], 2))
        return np.concatenate(results, axis=1)

    @quiet
    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""

        def integrand(local: Sequence[Array], points: Array) -> Array:
            hazard = np.exp(self.model.averaged.hazards(local, points, causes).log_cumulative)
            return (-np.expm1(-hazard) * np.exp(points) if failed else np.exp(points - hazard))[None]

        results = []
        for lives, part in self._in_blocks(times, times.shape[1] + 20):
            levels = lives._levels(part, causes, np.concatenate([_KNOTS, _FAR_KNOTS]))
            edges, slots = lives._edges(lives._log(part), levels, causes)
            areas = np.hstack(
                [integrand(lives.local, edges[:, :1])[0], lives._integrals(edges, integrand, 1)[0]]
            )
            results.append(np.take_along_axis(np.cumsum(areas, axis=1), slots, 1) * (part > 0))
        return np.concatenate(results)

    @quiet
    def mean(self, causes: Causes = None) -> Array:
        """Return the mean life, shape (units, 1); infinite where the tail is too heavy."""
        end = np.minimum(self.log_life(_FAR_KNOTS[None, -1:], causes, 1e-3), self._clock(causes) + 250.0)
        log_hazard, rates = self.model.averaged.system(self.local, end, causes)
        # What remains is negligible, or a power of time whose index is t h(t).
        index, rest = np.exp(log_sum_exp(rates)), np.exp(end - np.exp(log_hazard))
        return self.time_spent(np.exp(end), causes) + np.where(
            index > _FINITE_MEAN, rest / (index - 1), np.inf
        )


@dataclass(frozen=True)
class Population:
    """Rows of units, whose lives follow at any point."""

    model: Model
    affines: Sequence[Affine]
    n_rows: int
    #: Marks the rows whose hazard jumps or swings, so that their lives have corners.
    cornered: Array

    def take(self, rows: Array) -> Population:
        """Select rows."""
        affines = [affine.take(rows) for affine in self.affines]
        return Population(self.model, affines, rows.size, self.cornered[rows % self.cornered.size])

    def at(self, x: Array) -> Lives:
        """Describe every row under every point; rows vary fastest."""
        return Lives.at(self.model, self.affines, x, self.n_rows)
