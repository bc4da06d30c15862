"""Life tests simulated from the joint model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..censoring import Plan, SimulatedRows
from ..numerics import Array, quiet
from .lives import Lives
from .observations import Observations
from .parameter_map import Affine
from .structure import Model


@quiet
def first_failures(
    model: Model, local: Sequence[Array], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw every cause's latent life from the copula; return the first, and its cause's code."""
    latent = model.copula.draw_log_hazards(rng, local[-1], shape, len(model.families))
    first, codes = model.log_life(0, local, latent[0]), np.ones(shape, dtype=np.int16)
    for k in model.causes[1:]:
        life = model.log_life(k, local, latent[k])
        codes[life < first] = k + 1
        first = np.minimum(first, life)
    return np.exp(first), codes


@quiet
def failures_after(lives: Lives, entry: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw the first failure of units known to outlive ``entry``, shape (units, 1), by inversion."""
    reached = np.exp(lives.log_cumulative_hazard(entry)) + rng.standard_exponential((lives.size, 1))
    return failures_at(lives, reached, rng)


@quiet
def failures_at(lives: Lives, hazards: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the times at which units reach these cumulative hazards, and draw a cause of failure there."""
    log_time = lives.log_life(np.log(hazards))
    if len(lives.model.families) == 1:
        return np.exp(log_time), np.ones(log_time.shape, dtype=np.int16)
    rates = np.stack(lives.model.system(lives.local, np.minimum(log_time, 700.0))[1])
    return np.exp(log_time), 1 + np.argmax(rates + rng.gumbel(size=rates.shape), axis=0).astype(np.int16)


def mask_causes(codes: Array, patterns: Array, chances: Array, rng: np.random.Generator) -> Array:
    """Hide causes; ``chances`` gives each mask's probability for a failure whose cause it contains."""
    first = patterns.shape[1] + 1
    if not chances.any():
        return codes
    thresholds = np.cumsum(np.vstack([0 * chances, patterns[first:].T * chances]), axis=1)
    drawn = (rng.random((*codes.shape, 1)) >= thresholds[codes]).sum(axis=-1)
    return np.where(drawn < chances.size, first + drawn, codes).astype(np.int16)


def masking_chances(patterns: Array, totals: Array) -> Array:
    """Estimate each mask's probability, taking masking to be unrelated to the true cause."""
    first = patterns.shape[1] + 1
    masks, seen = patterns[first:], totals[1:first]
    failures = seen + (masks * seen).T @ (totals[first:] / (masks @ seen))
    return totals[first:] / (masks @ failures)


@dataclass(frozen=True)
class Experiment:
    """Groups of units, each under its own plan.

    A group is a plan and the rows of ``affines`` that describe its units: one row if they are alike,
    else one for each.
    """

    model: Model
    affines: Sequence[Affine]
    groups: Sequence[tuple[Plan, Array]]
    patterns: Array
    masking: Array

    @property
    def rows(self) -> Array:
        """The row of ``affines`` behind each row of a simulated sample."""
        return np.concatenate([r if r.size > 1 else np.repeat(r, plan.most_rows) for plan, r in self.groups])

    @property
    def cost(self) -> int:
        """The number of units."""
        return sum(plan.n for plan, _ in self.groups)

    def run(self, x: Array, count: int, rng: np.random.Generator) -> SimulatedRows:
        """Simulate ``count`` experiments at the point ``x``, shape (1, P)."""
        parts = []
        for plan, rows in self.groups:
            local = [affine.take(rows)(x) for affine in self.affines]
            times, codes = first_failures(self.model, local, (count, plan.n), rng)
            parts.append((plan.run_by_unit if rows.size > 1 else plan.run_pooled)(times, codes, rng))
        joined = SimulatedRows(*(np.hstack(arrays) for arrays in zip(*parts)))
        return joined._replace(codes=mask_causes(joined.codes, self.patterns, self.masking, rng))

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Simulate samples in the form that the likelihood takes."""
        rows = self.run(x, count, rng)
        return Observations(self.patterns, rows.durations, rows.codes, rows.weights, rows.removals)

    def around(self, data: Observations) -> Experiment:
        """Return the scheme for resampling a resample, which is the same plan."""
        return self
