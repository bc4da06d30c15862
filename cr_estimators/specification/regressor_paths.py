"""From rows with stress histories to the paths of their regressors."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import limits
from ..data.covariates import Covariates
from ..model.paths import Paths
from ..numerics import Array
from ..numerics.quadrature import gauss_legendre
from .segments import Segments, at_reference, changing_columns

# Under a ramp, the regressors are interpolated at so many Gauss nodes of each segment.
_NODES = 12
_POSITIONS = 2 * gauss_legendre(_NODES)[0] - 1
_TO_POWERS = np.linalg.inv(np.vander(_POSITIONS, increasing=True))
_TO_LAST_LEGENDRE = np.linalg.inv(np.polynomial.legendre.legvander(_POSITIONS, _NODES - 1))[-2:]
# A segment is halved until those are this small beside the regressor's range, at most so many times.
_TOLERANCE, _HALVINGS = 1e-9, 38
# Under the power law, a stress of 0 is taken as this fraction of the reference stress.
_OFF = 1e-30


class RegressorPaths(NamedTuple):
    """The paths of some rows."""

    paths: Paths
    #: Which columns of the design change, in the order of the paths' terms.
    terms: Array
    #: Each row's path, or one for all.
    of_row: Array


def _switched_off(segments: Segments, may_be_off: Collection[str]) -> Segments:
    """Give the stretches at a stress of 0 one that is so low that it does nothing."""
    first, last = dict(segments.first), dict(segments.last)
    for name in set(may_be_off) & set(first):
        reference = at_reference(segments.rows).columns[name][segments.owner]
        off, low = (first[name] == 0) & (last[name] == 0), _OFF * reference
        first[name], last[name] = np.where(off, low, first[name]), np.where(off, low, last[name])
    return replace(segments, first=first, last=last)


def _resolved(
    segments: Segments, regressors: Callable[[Covariates], Array], from_origin: bool
) -> tuple[Segments, Array]:
    """Divide the ramps until polynomials follow the regressors; return those at the nodes too."""

    def at_nodes(some: Segments) -> Array:
        every = some.take(np.tile(np.arange(some.owner.size), _NODES))
        values = regressors(every.stresses(np.repeat((_POSITIONS + 1) / 2, some.owner.size)))
        return values.reshape(_NODES, some.owner.size, -1)

    segments = segments.split(np.where(segments.sloped, 4, 1))
    values, fresh = at_nodes(segments), segments.sloped
    size = np.ptp(values[:, fresh], axis=(0, 1)) + 1e-5 * np.abs(values[:, fresh]).max(axis=(0, 1))
    for _ in range(_HALVINGS):
        rough = fresh.copy()
        rough[fresh] = (np.abs(np.tensordot(_TO_LAST_LEGENDRE, values[:, fresh], 1)) > _TOLERANCE * size).any(
            (0, 2)
        )
        # A baseline hazard may be infinite at time 0.
        rough |= from_origin & fresh & (segments.start == 0)
        if not rough.any():
            break
        limits.enforce(
            rough.size * _NODES, limits.SEGMENTS, "X", "points along the ramps", "Use fewer ramps."
        )
        segments, fresh = segments.split(1 + rough), np.repeat(rough, 1 + rough)
        values = np.repeat(values, 1 + rough, axis=1)
        values[:, fresh] = at_nodes(segments.take(np.flatnonzero(fresh)))
    return segments, values


def regressor_paths(
    rows: Covariates,
    names: Sequence[str],
    regressors: Callable[[Covariates], Array],
    may_be_off: Collection[str],
    on_hazard: bool,
) -> RegressorPaths | None:
    """Follow the regressors over time; None if they stay constant.

    ``names`` are the columns on which the changing regressors depend. ``regressors`` gives the design matrix
    of constant stresses, with its offset as a last column.
    """
    of_row, examples = rows.cells(names)
    kinds = rows.take(examples)
    whole = segments = _switched_off(
        Segments.of(kinds, changing_columns(kinds, names), on_hazard), may_be_off
    )
    if whole.sloped.any():
        segments, values = _resolved(whole, regressors, on_hazard)
    else:
        values = regressors(segments.stresses(0.0))[None]
    values = values - regressors(at_reference(kinds))[segments.owner]
    changing = np.asarray(values.any(axis=(0, 1)))
    if not changing.any():
        return None
    values = values[:, :, changing]
    if len(values) > 1:
        # Constant stretches stay exactly constant.
        powers = np.tensordot(_TO_POWERS, values - values[:1], 1)
        powers[0] += values[0]
        values = powers

    owner, sizes = segments.owner, np.bincount(segments.owner)
    shape, place = (
        (sizes.size, sizes.max()),
        (owner, np.arange(owner.size) - (np.cumsum(sizes) - sizes)[owner]),
    )
    limits.enforce(
        np.prod(shape) * len(values),
        limits.SEGMENTS,
        "X",
        "steps, with each history as long as the longest,",
        "Merge steps.",
    )
    starts, widths, kinks = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, dtype=bool)
    starts[place], widths[place] = segments.start, np.where(np.isinf(segments.width), 0.0, segments.width)
    kinks[place] = (
        True if segments is whole else np.isin(owner + 1j * segments.start, whole.owner + 1j * whole.start)
    )
    polynomials = np.zeros((len(values), values.shape[2], *shape))
    polynomials[:, :, place[0], place[1]] = values.transpose(0, 2, 1)
    lead = (starts < segments.lead_time[:, None]).sum(axis=1)
    paths = Paths(starts, widths, kinks, polynomials, bool(changing[-1]), lead, segments.period)
    return RegressorPaths(paths, np.flatnonzero(changing[:-1]), of_row if examples.size > 1 else of_row[:1])
