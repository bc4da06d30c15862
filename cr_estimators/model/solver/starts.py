"""Starting points, read off the data one cause at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.special import logit

from ...families import Family
from ...numerics import Array, quiet
from ...numerics.special import Pair
from ..likelihood import Likelihood
from ..parameter_map import Affine

# A cause with this many failures of its own, and no more than as many masked ones, has one maximum.
_SETTLED = 25
# Thresholds start before the first failure, by these fractions of its time or, if that is less, of
# `_SPREADS` times the range of the failures.
_GAPS = np.array([1.0, 0.4, 0.07])
_SPREADS = 10.0
# Cures start with these shares of the survivors still liable to fail.
_SUSCEPTIBLE = (1.0, 0.02, 0.3)
# Keeps the regression of log times solvable when columns are collinear among a cause's failures.
_RIDGE = 1e-9
# The variance of log life is pi^2 / 6 over the square of Weibull's shape.
_GUMBEL_VARIANCE = 1.64
# A start will do once the log of its expected over the observed failures is within this of 0.
_MATCHED = 0.3
# The furthest that one step of the matching moves a clock, in log time.
_LONGEST_MOVE = 4.0


@dataclass(frozen=True)
class Starts:
    """For each cause, candidate points and the coordinates that are its own."""

    candidates: list[Array]
    owned: list[Array]

    def diagonal(self) -> Array:
        """Combine the causes' first candidates, their second ones, and so on."""
        count = max(map(len, self.candidates))
        points = np.zeros((count, self.owned[0].size))
        for candidates, owned in zip(self.candidates, self.owned):
            points[:, owned] = candidates[np.arange(count) % len(candidates)][:, owned]
        return points


@quiet
def propose(likelihood: Likelihood, pooled: bool = False) -> Starts:
    """Propose starts as if the causes were independent.

    With ``pooled``, each cause is instead given every failure: under strong dependence the margins
    all lie close to the system's life.
    """
    data, layout = likelihood.data, likelihood.layout
    affines = likelihood.affines
    codes, counts, times = data.codes[0], data.counts[0], data.durations[0]
    if data.upper is not None:
        times = np.where(np.isnan(data.upper[0]), times, (times + data.upper[0]) / 2)
    log_time = np.log(np.maximum(times, times[times > 0].min(initial=np.exp(likelihood.typical)) / 2))
    shares = data.patterns / np.maximum(data.patterns.sum(axis=1, keepdims=True), 1)
    failed = counts * (codes > 0)
    any_mask = len(data.patterns) > data.patterns.shape[1] + 1
    candidates, owned = [], []
    for k in likelihood.model.causes:
        known = np.count_nonzero(codes == k + 1)
        masked = any_mask and (known < _SETTLED or counts @ shares[codes, k] > 2 * counts @ (codes == k + 1))
        # Masked failures can make several maxima: a cause may take its share of them, none or all.
        options = [shares[:, k], shares[:, k] == 1, shares[:, k] > 0] if masked else [shares[:, k]]
        failures = [failed] if pooled else [counts * option[codes] for option in options]
        found = [
            _for_cause(likelihood, affines, k, log_time, own, own + 0.1 * failed + 0.01 * counts)
            for own in failures
        ]
        found[1:] = [points[:2] for points in found[1:]]
        if masked and (slopes := layout.having("slope", k)).any():
            # It may also take them at one end of the stresses only, and keep away from the other.
            found.append(found[0][0] + layout.having("base", k) + np.outer([-1.0, 1.0], slopes))
        candidates.append(np.concatenate(found))
        owned.append(np.array([k in c.causes and c.role != "dependence" for c in layout.moving], dtype=bool))
    return Starts(candidates, owned)


def _line(clock: Affine, target: Array, weights: Array, size: int, intercept: bool) -> Array:
    """Regress log times on the clock's columns, with a spare intercept if the clock has none."""
    matrix = clock.matrix if len(clock.matrix) > 1 else clock.matrix.repeat(target.size, axis=0)
    if intercept:
        matrix = np.column_stack([matrix, np.ones(target.size)])
    weighted = matrix.T * (weights / weights.sum())
    normal = weighted.dot(matrix) + _RIDGE * np.eye(matrix.shape[1])
    solution = dgesv(normal, weighted.dot(target - clock.offset))[2] if normal.size else np.zeros(0)
    x = np.zeros(size)
    x[clock.columns] = solution[: clock.columns.size]
    return x


def _for_cause(
    likelihood: Likelihood, affines: list[Affine], k: int, log_time: Array, failures: Array, weights: Array
) -> Array:
    model, layout, units = likelihood.model, likelihood.layout, likelihood.data.units[0]
    family, slots = model.families[k], model.slots[k]
    clock, base = affines[slots.scale], layout.having("base", k)
    movable = base.any() or any(c.time_power and k in c.causes for c in layout.moving)
    x = np.zeros(layout.size)
    if movable or family.has_scale:
        # A column that is constant within the test is a step stress, whose effect starts at none.
        varying = base[clock.columns] | (clock.matrix != clock.matrix[0]).any(axis=0)
        usable = Affine(clock.columns[varying], clock.matrix[:, varying], clock.offset)
        x = _line(usable, log_time, weights, layout.size, not family.has_scale)
    cause = _Cause(likelihood, affines, k, x, failures)
    found = []
    for threshold, shifted, exposed in cause.thresholds(log_time, units):
        for cured, susceptible in cause.cures(shifted, exposed):
            points = cause.matched(shifted, susceptible)
            cause.place(points, family.threshold_parameter, threshold)
            cause.place(points, family.cure_parameter, cured)
            found.append(points)
    # The family's best guess comes first, for every threshold and cure.
    return np.stack(found, axis=1).reshape(-1, layout.size) if len(found) > 1 else found[0]


@dataclass(frozen=True)
class _Cause:
    """One cause's failures, and a point ``x`` that holds the effects on its clock."""

    likelihood: Likelihood
    affines: list[Affine]
    k: int
    x: Array
    failures: Array

    @property
    def family(self) -> Family:
        return self.likelihood.model.families[self.k]

    @property
    def log_clock(self) -> Array:
        return self.affines[self.likelihood.model.slots[self.k].scale](self.x[None])[0]

    def _slot(self, name: str) -> int:
        names = [p.name for p in self.family.shape_parameters]
        return self.likelihood.model.slots[self.k].shapes[names.index(name)]

    def _own_columns(self, slot: int) -> list[int]:
        """Return the coordinates of a shape's own level; effects on it start at none."""
        return [i for i in self.affines[slot].columns if self.likelihood.layout.moving[i].role == "shape"]

    def _is_opened(self, name: str) -> bool:
        model = self.likelihood.model
        return self._slot(name) - model.slots[self.k].shapes.start in model.margins[self.k].opened

    def place(self, points: Array, name: str | None, value: float) -> None:
        """Set a threshold or a cured fraction, in place."""
        if name is not None:
            opened = self._is_opened(name)
            points[:, self._own_columns(self._slot(name))] = logit(max(value, 0.05)) if opened else value

    def thresholds(self, log_time: Array, units: Array) -> Iterator[tuple[float, Array, Array]]:
        """Yield thresholds below the first failure, with the log times since then and the units left."""
        if (name := self.family.threshold_parameter) is None:
            yield 0.0, log_time, units
            return
        affine, ages = self.affines[self._slot(name)], np.exp(log_time - self.log_clock)
        failed = ages[self.failures > 0]
        first = failed.min()
        reach = min(first, _SPREADS * np.ptp(failed) or first)
        for threshold in first - reach * _GAPS if affine.columns.size else affine.offset[:1]:
            left = 1 - threshold / ages
            yield threshold, log_time + np.log(np.maximum(left, 1e-6)), units * (left > 0)

    def cures(self, log_time: Array, units: Array) -> Iterator[tuple[float, Array]]:
        """Yield cured fractions up to the survival curve's last level, with the units that are not cured."""
        if self.family.cure_parameter is None:
            yield 0.0, units
            return
        order = np.argsort(self.log_clock - log_time, kind="stable")
        plateau = np.exp(-np.nansum(self.failures[order] / np.maximum(np.cumsum(units[order]), 1e-300)))
        for share in _SUSCEPTIBLE:
            yield (
                plateau * (1 - share) / (1 - plateau * share),
                self.failures + share * np.maximum(units - self.failures, 0),
            )

    def _guesses(self, log_time: Array) -> tuple[Array, float]:
        """Return points with the family's proposed shapes, and the mean log age of the failures."""
        failures, residual = self.failures, log_time - self.log_clock
        count = failures.sum()
        centre = failures @ residual / count
        variance = (failures @ (residual - centre) ** 2 / count) or 1.0
        # The spread of a few failures says little, so the steepness is drawn towards 1.
        seen = np.count_nonzero(failures)
        steepness = float(
            min(max((_GUMBEL_VARIANCE / variance) ** (0.5 * (seen - 1) / (seen + 0.5)), 0.02), 1e4)
        )
        guesses = np.array(self.family.propose_shapes(steepness, self.likelihood.typical), dtype=float)
        points = self.x[None].repeat(len(guesses), axis=0)
        for guess, j in zip(guesses.T, self.likelihood.model.slots[self.k].shapes):
            points[:, self._own_columns(j)] = guess[:, None]
        return points, centre

    def _curves(self, local: list[Array], move: Array, log_time: Array) -> Pair:
        """Evaluate the margin with its clock moved, and with no threshold and no cure."""
        model, local = self.likelihood.model, list(local)
        local[model.slots[self.k].scale] = local[model.slots[self.k].scale] - move[:, None]
        for name in filter(None, (self.family.threshold_parameter, self.family.cure_parameter)):
            local[self._slot(name)] = np.full((1, 1), -200.0 if self._is_opened(name) else 0.0)
        return model.margin(self.k, local, log_time[None])

    def _excess(self, curves: Pair, units: Array) -> tuple[Array, Array]:
        """Return the log of the expected failures over those seen, and its slope in log time."""
        curve, log_slope = curves
        top = curve.max(axis=1, keepdims=True)
        hazards = np.exp(curve - top)
        total = hazards @ units
        return np.log(total / self.failures.sum()) + top[:, 0], (hazards * np.exp(log_slope)) @ units / total

    def matched(self, log_time: Array, units: Array) -> Array:
        """Move each guess until the units' cumulative hazards add up to about the number of failures."""
        layout, (points, centre) = self.likelihood.layout, self._guesses(log_time)
        base, move = layout.having("base", self.k), np.zeros(len(points))
        powers = np.array([c.time_power * (self.k in c.causes) for c in layout.moving])
        levels = [i for name in self.family.level_parameters for i in self._own_columns(self._slot(name))]
        guessed = [affine(points) for affine in self.affines]
        if base.any() or powers.any():
            move -= centre
            for _ in range(12):
                curves = self._curves(guessed, move, log_time)
                excess, slope = self._excess(curves, units)
                step = excess / slope
                move -= np.where(np.isfinite(step), step, 0.0).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
                # Where log H is a straight line in log time, a whole step is exact.
                straight = np.shape(curves[1])[-1:] != log_time.shape
                if not (np.abs(step) > _LONGEST_MOVE if straight else np.abs(excess) > _MATCHED).any():
                    break
            points -= move[:, None] * base
            if powers.any():
                rates = np.array([c.is_plain_rate for c in layout.moving], dtype=bool) & (powers != 0)
                points -= move[:, None] * (powers * ~rates)
                points[:, rates] *= np.exp(-move[:, None] * powers[rates])
        elif levels:
            for _ in range(3):
                excess = self._excess(self._curves([a(points) for a in self.affines], move, log_time), units)[
                    0
                ]
                points[:, levels] -= np.nan_to_num(excess, posinf=0, neginf=0)[:, None]
        if not self.family.has_closed_form:
            curve, log_slope = self._curves(guessed, move, log_time)
            merit = np.nan_to_num((curve + log_slope) @ self.failures - np.exp(curve) @ units, nan=-np.inf)
            points = points[np.argsort(-merit, kind="stable")[:3]]
        return points
