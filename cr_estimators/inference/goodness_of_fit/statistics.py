"""Goodness of fit under censoring, by the product-limit curve of the residuals.

If the model is right, the system's cumulative hazard at each unit's exit is a censored sample from the
unit exponential, whatever the stress; so is each cause's cumulative cause-specific hazard. The
statistics measure their product-limit curve against that law, after Hall and Wellner's transformation,
which makes the gap a Brownian bridge under any censoring. Without it the last few units at risk would
decide the test. On complete data they are the classical Kolmogorov-Smirnov, Cramer-von Mises and
Anderson-Darling statistics.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.likelihood import Likelihood
from ...model.lives import Lives
from ...numerics import Array, quiet

STATISTICS = ("KS", "CvM", "AD")


class ResidualCurve(NamedTuple):
    """Sorted residuals, the survival just after each, and the units at risk before; shape (samples, rows)."""

    hazards: Array
    survival: Array
    at_risk: Array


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
def residual_curve(exits: Array, failures: Array, entries: Array | None, units: Array) -> ResidualCurve:
    """Return the product-limit curve of each sample's residuals."""
    units = np.broadcast_to(units, exits.shape)
    # Unused rows go first. Failures precede censorings at the same residual, and entries come last.
    keys = np.where(units > 0, exits * np.where(failures > 0, 1.0, 1 + 1e-12), 0.0)
    if entries is not None:
        keys = np.hstack([keys, np.where(entries > 0, entries * (1 + 2e-12), -1.0)])
        failures, units = np.hstack([failures, 0 * failures]), np.hstack([units, -units])
    order = np.argsort(keys, axis=1)
    keys, failures, units = (np.take_along_axis(part, order, 1) for part in (keys, failures, units))
    at_risk = present = np.cumsum(units[:, ::-1], axis=1)[:, ::-1]
    if (failures[:, :-1] * (keys[:, 1:] == keys[:, :-1])).any():
        # Units withdrawn at a failure are still at risk of the others that tie with it.
        tied = np.hstack([np.zeros((len(keys), 1), dtype=bool), keys[:, 1:] == keys[:, :-1]])
        first = np.maximum.accumulate(np.where(tied, 0, np.arange(keys.shape[1])), axis=1)
        before = np.cumsum(failures, axis=1) - failures
        at_risk = np.take_along_axis(at_risk + before, first, 1) - before
    steps = np.where(failures > 0, np.clip(1 - failures / at_risk, 0.0, 1.0), 1.0)
    return ResidualCurve(np.maximum(keys, 0.0), np.cumprod(steps, axis=1), present)


@quiet
def distances(curve: ResidualCurve, n: Array) -> Array:
    """Return the three statistics, shape (samples, 3).

    With C the variance of the curve's log, the gap z = (1 - survival exp(H)) / (1 + C) is read against
    v = 1 / (1 + C), which falls from 1. Between residuals z is linear in v, and is -share at v = 0.
    """
    edge = np.ones((len(curve.hazards), 1))
    survival = np.hstack([edge, np.where(curve.survival < 1e-12, 0.0, curve.survival)])
    share = np.hstack([curve.at_risk / n[:, None], 0 * edge])
    share = np.where((share > 1e-12) & (survival > 0), share, 0.0)
    # Hazard counts only while some unit is at risk.
    gained = np.diff(curve.hazards, axis=1, prepend=0.0, append=0.0) * (share > 0)
    growth = np.hstack([edge, np.exp(np.minimum(np.cumsum(gained, axis=1), 300.0))])
    added = np.where(share > 0, np.diff(growth, axis=1) * survival / share, np.where(survival > 0, 0, np.inf))
    variance = np.hstack([0 * edge, np.cumsum(added, axis=1)])
    v, rest = 1 / (1 + variance), 1 / (1 + 1 / variance)
    left, right = ((1 - survival * growth[:, end]) * v[:, end] for end in (np.s_[:-1], np.s_[1:]))
    width = -np.diff(v, axis=1)
    squares = width * (left**2 + left * right + right**2) / 3
    # The integrals of z^2 / v and of z^2 / (1 - v); the second's closed form cancels where v is small.
    log_v, log_rest = (np.diff(np.log(np.maximum(part, 1e-300)), axis=1) for part in (v, rest))
    late = (left - right) * ((left + right) / 2 - share) - share**2 * log_v
    origin = (left + share * rest[:, :-1]) / v[:, :-1]
    early = origin**2 * log_rest - (left - right) * (origin + (left + right) / 2)
    early = np.where(v[:, :-1] > 1e-4, early, squares / (rest[:, 1:] - width / 2))
    largest = np.maximum(np.abs(left), np.abs(right)).max(axis=1)
    return np.stack([largest, n * squares.sum(axis=1), n * (early + late).sum(axis=1)], axis=1)


def statistics(likelihood: Likelihood, x: Array) -> Array:
    """Return the statistics of each sample at its own point, shape (samples, 1 + causes, 3)."""
    units = likelihood.data.units
    curves = (residual_curve(*parts, units) for parts in residuals(likelihood, x))
    return np.stack([distances(curve, units.sum(axis=1)) for curve in curves], axis=1)
