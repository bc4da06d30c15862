"""Goodness of fit under censoring, by the product-limit curve of the residuals.

If the model is right, the system's cumulative hazard at each unit's exit is a censored sample from the
unit exponential, whatever the stress; so is each cause's cumulative cause-specific hazard. The
statistics measure their product-limit curve against that law, as far as the data reach. On complete
data they are the classical Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling statistics.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.covariates import group_rows
from ..model.likelihood import Likelihood
from ..model.lives import Lives
from ..model.observations import Observations
from ..model.simulation import failures_after, first_failures, mask_causes
from ..nonparametric.product_limit import RiskTable
from ..numerics import Array, quiet
from .fit import Fit
from .resampling import CHUNK_ELEMENTS, GOOD, Scheme, refit

STATISTICS = ("KS", "CvM", "AD")


@quiet
def residuals(likelihood: Likelihood, x: Array) -> list[tuple[Array, Array, Array | None]]:
    """Return exit residuals, failure weights and entry residuals, for the system and then each cause.

    Sample i is judged at ``x[i]``. A masked failure is shared among its causes by their hazards.
    """
    data, model = likelihood.data, likelihood.model
    shape = (len(x), data.shape[1])
    lives = Lives.at(model, likelihood.layout.affines(likelihood.forms), x, shape[1])
    columns = [data.durations] if data.entry is None else [data.durations, data.entry]
    times = np.stack([np.broadcast_to(column, shape).ravel() for column in columns], axis=1)
    hazards = np.concatenate(
        [np.exp(lives.log_cumulative_hazard(times))[None], lives.cause_specific_hazards(times)]
    )
    hazards = hazards.reshape(-1, *shape, len(columns))
    allowed = np.moveaxis(data.patterns[np.broadcast_to(data.codes, shape)], -1, 0).astype(float)
    if len(data.patterns) > len(model.families) + 1:
        rates = np.stack(model.system(lives.local, np.log(np.maximum(times[:, :1], 1e-300)))[1]).reshape(
            allowed.shape
        )
        rates = np.where(allowed > 0, rates, -np.inf)
        allowed = np.nan_to_num(np.exp(rates - rates.max(axis=0)))
        allowed /= np.maximum(allowed.sum(axis=0), 1.0)
    failed = [allowed.sum(axis=0), *allowed]
    return [
        (h[..., 0], f * data.counts, None if data.entry is None else h[..., 1])
        for h, f in zip(hazards, failed)
    ]


@quiet
def residual_curve(exits: Array, failures: Array, entries: Array | None, units: Array) -> tuple[Array, Array]:
    """Return the sorted residuals and the product-limit survival just after each; shape (samples, rows)."""
    units = np.broadcast_to(units, exits.shape)
    # Unused rows go first. Failures precede censorings at the same residual, and entries come last.
    keys = np.where(units > 0, exits * np.where(failures > 0, 1.0, 1 + 1e-12), 0.0)
    if entries is not None:
        keys = np.hstack([keys, np.where(entries > 0, entries * (1 + 2e-12), -1.0)])
        failures, units = np.hstack([failures, 0 * failures]), np.hstack([units, -units])
    order = np.argsort(keys, axis=1)
    keys, failures, units = (np.take_along_axis(part, order, 1) for part in (keys, failures, units))
    at_risk = np.cumsum(units[:, ::-1], axis=1)[:, ::-1]
    if (failures[:, :-1] * (keys[:, 1:] == keys[:, :-1])).any():
        # Units withdrawn at a failure are still at risk of the others that tie with it.
        tied = np.hstack([np.zeros((len(keys), 1), dtype=bool), keys[:, 1:] == keys[:, :-1]])
        first = np.maximum.accumulate(np.where(tied, 0, np.arange(keys.shape[1])), axis=1)
        before = np.cumsum(failures, axis=1) - failures
        at_risk = np.take_along_axis(at_risk + before, first, 1) - before
    steps = np.where(failures > 0, np.clip(1 - failures / at_risk, 0.0, 1.0), 1.0)
    return np.maximum(keys, 0.0), np.cumprod(steps, axis=1)


@quiet
def distances(hazards: Array, survival: Array, n: Array) -> Array:
    """Return the three statistics, shape (samples, 3), given a product-limit curve of residuals."""
    # Piece j of the step function runs from u[j] to u[j + 1] at the height level[j].
    edge = np.ones((len(hazards), 1))
    complete = survival[:, -1:] < 1e-12
    hazards = np.hstack([0 * edge, hazards, np.where(complete, np.inf, hazards[:, -1:])])
    u, level = -np.expm1(-hazards), 1 - np.hstack([edge, np.where(survival < 1e-12, 0.0, survival)])
    left, right = u[:, :-1] - level, u[:, 1:] - level
    kolmogorov = np.maximum(np.abs(left), np.abs(right)).max(axis=1)
    cramer = (right**3 - left**3).sum(axis=1) / 3
    # The integral of (level - u)^2 / (u (1 - u)), with log(1 - u) = -H known exactly.
    rising = level**2 * np.diff(np.log(np.maximum(u, 1e-300)), axis=1)
    falling = np.where(level < 1, (1 - level) ** 2 * np.diff(hazards, axis=1), 0.0)
    return np.stack([kolmogorov, n * cramer, n * (rising + falling - np.diff(u, axis=1)).sum(axis=1)], axis=1)


def statistics(likelihood: Likelihood, x: Array) -> Array:
    """Return the statistics of each sample at its own point, shape (samples, 1 + causes, 3)."""
    units = likelihood.data.units
    curves = (residual_curve(*parts, units) for parts in residuals(likelihood, x))
    return np.stack([distances(*curve, units.sum(axis=1)) for curve in curves], axis=1)


@dataclass(frozen=True)
class ObservedCensoring:
    """New lives for the same units, under the censoring that the data show, for when the plan is unknown.

    A censored unit keeps its censoring time. A failed unit's is drawn from its stratum's product-limit
    estimate of the censoring distribution, beyond its failure (the conditional bootstrap).
    The likelihood has one row for each unit.
    """

    likelihood: Likelihood
    strata: Array
    masking: Array

    @property
    def cost(self) -> int:
        """The number of units."""
        return self.strata.size

    def _limits(self, count: int, rng: np.random.Generator) -> Array:
        data = self.likelihood.data
        times, censored = data.durations[0], data.codes[0] == 0
        limits = np.tile(times, (count, 1))
        for rows in group_rows(self.strata):
            failed = rows[~censored[rows]]
            entry = None if data.entry is None else data.entry[0, rows]
            curve = RiskTable.of(times[rows], ~censored[rows, None], np.ones(rows.size), entry).censoring()
            levels = curve.before(times[failed]) * rng.random((count, failed.size))
            limits[:, failed] = np.maximum(curve.first_below(levels), times[failed])
        return limits

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Observations:
        """Draw samples at the point ``x``."""
        likelihood, shape = self.likelihood, (count, self.cost)
        data, affines = likelihood.data, likelihood.layout.affines(likelihood.forms)
        if data.entry is None:
            times, codes = first_failures(likelihood.model, [affine(x) for affine in affines], shape, rng)
        else:
            lives = Lives.at(likelihood.model, affines, np.repeat(x, count, axis=0), self.cost)
            drawn = failures_after(lives, np.broadcast_to(data.entry, shape).reshape(-1, 1), rng)
            times, codes = (part.reshape(shape) for part in drawn)
        limits = self._limits(count, rng)
        codes = mask_causes(codes * (times <= limits), data.patterns, self.masking, rng)
        return replace(data, durations=np.minimum(times, limits), codes=codes)


@dataclass(frozen=True)
class GoodnessTask:
    """Simulates a chunk of samples, refits each and computes its statistics."""

    likelihood: Likelihood
    fit: Fit
    scheme: Scheme

    @property
    def chunk(self) -> int:
        """How many samples one call should handle."""
        return max(1, min(1000, CHUNK_ELEMENTS // self.scheme.cost))

    def __call__(self, count: int, seed: np.random.SeedSequence) -> Array:
        """Return the statistics of the samples that could be fitted."""
        data = self.scheme.draw(self.fit.x[None], count, np.random.default_rng(seed))
        refits = refit(replace(self.likelihood, data=data), self.fit)
        good = np.flatnonzero(refits.status == GOOD)
        if not good.size:
            return np.zeros((0, len(self.likelihood.model.families) + 1, len(STATISTICS)))
        return statistics(replace(self.likelihood, data=data.samples(good)), refits.x[good])
