"""Batches of samples whose failures are known only to an interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.likelihood import Likelihood
from ...model.lives import Lives
from ...model.observations import Observations
from ...numerics import Array, quiet

# Its multiples fill the unit interval evenly.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def with_rows(likelihood: Likelihood, rows: Array, data: Observations) -> Likelihood:
    """Return the likelihood of other data, whose rows have the covariates of these ``rows``."""
    return replace(likelihood, forms=[form.take(rows) for form in likelihood.forms], data=data)


def side_by_side(first: Observations, second: Observations) -> Observations:
    """Join the rows of two batches that have the same columns."""
    names = [name for name, column in vars(first).items() if name != "patterns" and column is not None]
    shape = max(first.shape, second.shape)
    return replace(
        first,
        **{n: np.hstack([np.broadcast_to(getattr(d, n), shape) for d in (first, second)]) for n in names},
    )


def _starts(*keys: Array) -> Array:
    """Mark where any of the sorted keys changes."""
    return np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))


def packed(data: Observations, cells: Array) -> tuple[Array, Observations]:
    """Merge each sample's equal rows, and arrange them as the likelihood needs; also say where each is from.

    The likelihood takes a row to be of one kind in every sample: exact or an interval, from 0 or not, of any
    cause or not. So each kind has rows of its own in each of the ``cells`` of alike units, with weight 0 in
    the samples that need fewer.
    """
    samples, rows = np.nonzero(np.broadcast_to(data.counts, data.shape))

    def flat(column: Array | None, default: float = 0.0) -> Array:
        return np.broadcast_to(default if column is None else column, data.shape)[samples, rows]

    columns = {name: flat(getattr(data, name)) for name in ("durations", "codes", "removals", "entry")}
    columns["upper"] = np.nan_to_num(flat(data.upper), nan=0.0)
    any_cause = np.take(data.patterns.all(axis=1), columns["codes"])
    kinds = (columns["upper"] > 0) * (1 + (columns["durations"] == 0) + 2 * any_cause)
    blocks = 5 * cells[rows] + kinds
    order = np.lexsort((*columns.values(), samples, blocks))
    first = np.flatnonzero(_starts(*(key[order] for key in (*columns.values(), samples, blocks))))
    counts, kept = np.add.reduceat(flat(data.counts)[order], first), order[first]

    samples, blocks, position = samples[kept], blocks[kept], np.arange(kept.size)
    rank = position - np.maximum.accumulate(position * _starts(blocks, samples))
    _, examples, slots = np.unique(blocks * (rank.max() + 1) + rank, return_index=True, return_inverse=True)
    source = np.tile(kept[examples], (data.shape[0], 1))
    weights = np.zeros(source.shape)
    source[samples, slots], weights[samples, slots] = kept, counts

    columns["upper"] = np.where(columns["upper"] > 0, columns["upper"], np.nan)
    if not kinds.any():
        data = replace(data, upper=None)
    arranged = {name: column[source] for name, column in columns.items() if getattr(data, name) is not None}
    return rows[kept[examples]], Observations(data.patterns, weights=weights, **arranged)


def pieces_needed(largest: float, units: float) -> int:
    """Return enough staggered pieces that the largest row's steps vanish beside the curve's noise."""
    return int(np.clip(np.ceil(16 * largest / np.sqrt(units)), 4, 500))


def spread_rows(data: Observations, pieces: int) -> Array:
    """Return the row behind each row of `spread`."""
    inside = np.zeros(data.shape[1], dtype=bool) if data.upper is None else ~np.isnan(data.upper[0])
    return np.append(np.flatnonzero(~inside), np.repeat(np.flatnonzero(inside), pieces))


@quiet
def spread_over_intervals(
    likelihood: Likelihood, x: Array, pieces: int, staggered: bool = False
) -> Likelihood:
    """Share each failure in an interval among exact times inside it, as the model at ``x`` expects.

    The times are the middles of ``pieces`` parts in which the system is equally likely to fail. Each has a
    weight in proportion to the chance that a failure there is of the recorded cause. If ``staggered``,
    each row takes another point of its parts, so that rows with like intervals do not step together.
    """
    data = likelihood.data
    if data.upper is None:
        return likelihood
    inside = np.flatnonzero(~np.isnan(data.upper[0]))
    part = with_rows(likelihood, inside, data.rows(inside))
    lives = Lives.at(part.model, part.layout.affines(part.forms), x, inside.size)
    ends = np.stack([part.data.durations.ravel(), data.upper[:, inside].ravel()], axis=1)
    start, stop = np.hsplit(np.exp(lives.log_cumulative_hazard(ends)), 2)
    ranks = np.unique(stop, return_inverse=True)[1].reshape(-1, 1) if staggered else 0
    places = (np.arange(pieces) + (0.5 + ranks * _GOLDEN_RATIO) % 1) / pieces
    hazards = start - np.log1p(np.expm1(start - stop) * places)
    times = np.exp(lives.log_life(np.log(hazards), tolerance=1e-8))
    times = np.fmin(np.fmax(times, ends[:, :1]), ends[:, 1:])

    rates = np.stack(part.model.system(lives.local, np.log(times))[1])
    rates = np.exp(rates - rates.max(axis=0))
    allowed = data.patterns[part.data.codes.ravel()].T[:, :, None]
    shares = np.fmax((rates * allowed).sum(axis=0) / rates.sum(axis=0), 1e-300)
    shares /= shares.sum(axis=1, keepdims=True)

    rows = spread_rows(data, pieces)
    result = data.rows(rows)
    durations, weights = result.durations.copy(), result.counts.copy()
    durations[:, -inside.size * pieces :] = times.reshape(len(x), -1)
    weights[:, -inside.size * pieces :] *= shares.reshape(len(x), -1)
    return with_rows(likelihood, rows, replace(result, durations=durations, weights=weights, upper=None))
