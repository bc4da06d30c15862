"""Starting points, read off the data one cause at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics import Array, quiet
from .layout import Affine
from .likelihood import Likelihood

# A cause with this many failures of its own, and no more than as many masked ones, has one maximum.
_SETTLED = 25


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
    affines = layout.affines(likelihood.forms)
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
        candidates.append(np.vstack(found))
        owned.append(np.array([k in c.causes and c.role != "dependence" for c in layout.moving], dtype=bool))
    return Starts(candidates, owned)


def _line(clock: Affine, target: Array, weights: Array, size: int, intercept: bool) -> Array:
    """Regress log times on the clock's columns, with a spare intercept if the clock has none."""
    matrix = np.broadcast_to(clock.matrix, (target.size, clock.columns.size))
    if intercept:
        matrix = np.column_stack([matrix, np.ones(target.size)])
    weighted = matrix.T * (weights / weights.sum())
    solution = np.linalg.solve(
        weighted @ matrix + 1e-9 * np.eye(matrix.shape[1]), weighted @ (target - clock.offset)
    )
    x = np.zeros(size)
    x[clock.columns] = solution[: clock.columns.size]
    return x


def _for_cause(
    likelihood: Likelihood, affines: list[Affine], k: int, log_time: Array, failures: Array, weights: Array
) -> Array:
    model, layout, units = likelihood.model, likelihood.layout, likelihood.data.units[0]
    family, slots = model.families[k], model.slots[k]
    clock, base = affines[slots.scale], layout.having("base", k)
    powers = np.array([c.time_power * (k in c.causes) for c in layout.moving])
    movable = base.any() or powers.any()
    x = np.zeros(layout.size)
    if movable or family.has_scale:
        # A column that is constant within the test is a step stress, whose effect starts at none.
        varying = base[clock.columns] | (clock.matrix != clock.matrix[0]).any(axis=0)
        usable = Affine(clock.columns[varying], clock.matrix[:, varying], clock.offset)
        x = _line(usable, log_time, weights, layout.size, not family.has_scale)
    residual = log_time - clock(x[None])[0]
    count = failures.sum()
    centre = failures @ residual / count
    variance = (failures @ (residual - centre) ** 2 / count) or 1.0
    # The spread of a few failures says little, so the steepness is drawn towards 1.
    seen = np.count_nonzero(failures)
    steepness = float(np.clip((1.64 / variance) ** (0.5 * (seen - 1) / (seen + 0.5)), 0.02, 1e4))

    guesses = np.array(family.propose_shapes(steepness, likelihood.typical), dtype=float)
    points = np.tile(x, (len(guesses), 1))
    for guess, j in zip(guesses.T, slots.shapes):
        # Only the shape's own level is guessed; effects on it start at none.
        points[:, [i for i in affines[j].columns if layout.moving[i].role == "shape"]] = guess[:, None]
    local = [affine(points) for affine in affines]

    def curves(move: Array) -> tuple[Array, Array]:
        moved = [value - move[:, None] if j == slots.scale else value for j, value in enumerate(local)]
        return model.margin(k, moved, log_time[None])

    move = np.zeros(len(points))
    if movable:
        # At the maximum the units' cumulative hazards add up to about the number of failures.
        move -= centre
        for _ in range(12):
            curve, log_slope = curves(move)
            top = curve.max(axis=1, keepdims=True)
            hazards = np.exp(curve - top)
            total = hazards @ units
            excess, slope = np.log(total / count) + top[:, 0], (hazards * np.exp(log_slope)) @ units / total
            move -= np.where(np.isfinite(excess / slope), np.clip(excess / slope, -4.0, 4.0), 0.0)
            if not (np.abs(excess) > 0.3).any():
                break
        rates = np.array([c.is_plain_rate for c in layout.moving], dtype=bool) & (powers != 0)
        points += move[:, None] * (-1.0 * base - powers * ~rates)
        points[:, rates] *= np.exp(-move[:, None] * powers[rates])
    if not family.has_closed_form:
        curve, log_slope = curves(move)
        merit = np.nan_to_num((curve + log_slope) @ failures - np.exp(curve) @ units, nan=-np.inf)
        points = points[np.argsort(-merit, kind="stable")[:3]]
    return points
