"""Regressors that change over time, as numbers.

A path is one unit's regressors z(t), less their values at that unit's reference stress. It is cut into
segments, on each of which z is constant or, under a ramp, a polynomial. After a ``lead`` the segments may
repeat with a ``period``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics import Array, Number, quiet
from ..numerics.jet import times, total
from ..numerics.quadrature import gauss_legendre
from ..numerics.tables import last_below

#: A time this close to a change, in relative terms, is at it, and so belongs to the earlier segment.
_ROUNDING = 1e-12


class Place(NamedTuple):
    """Where times lie on their paths."""

    #: The whole cycles that have passed since the lead; None if no path repeats.
    cycles: Array | None
    segment: Array
    #: The time since the segment began.
    elapsed: Array


@dataclass(frozen=True)
class Paths:
    """Many paths, padded to the same number of segments."""

    #: When each segment begins, shape (paths, segments); inf in the padding.
    starts: Array
    #: Its length; 0 in the padding and for a last segment that never ends.
    widths: Array
    #: Whether the stress jumps or turns at its start.
    kinks: Array
    #: z as a polynomial over (-1, 1), lowest power first, shape (powers, terms, paths, segments).
    polynomials: Array
    #: Whether the last term is an offset, whose coefficient is 1.
    has_offset: bool
    #: The segment with which each path's cycle begins, and the cycle's length; inf if it has none.
    lead: Array
    period: Array

    @property
    def n_coefficients(self) -> int:
        """The number of terms that have a coefficient."""
        return self.polynomials.shape[1] - self.has_offset

    @property
    def n_segments(self) -> int:
        """The number of segments of each path, padding included."""
        return self.starts.shape[1]

    @property
    def has_ramps(self) -> bool:
        """Whether z changes inside any segment."""
        return len(self.polynomials) > 1

    @cached_property
    def repeats(self) -> bool:
        """Whether any path has a cycle."""
        return bool(np.isfinite(self.period).any())

    @cached_property
    def lead_time(self) -> Array:
        """When each path's cycle begins."""
        return self.starts[np.arange(len(self.starts)), self.lead]

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The nodes and weights on (0, 1) by which a segment is integrated."""
        return gauss_legendre(len(self.polynomials))

    def of(self, table: Array, path: Array, segment: Array) -> Array:
        """Read a table of shape (..., paths, segments) at each place."""
        flat = table.reshape(*table.shape[:-2], -1)
        return flat.take(segment if table.shape[-2] == 1 else path * self.n_segments + segment, axis=-1)

    def locate(self, path: Array, time: Array) -> Place:
        """Find each time on its path."""
        cycles, early = None, time * (1 - _ROUNDING)
        if self.repeats:
            period, lead = self.period[path], self.lead_time[path]
            cycles = np.maximum(np.ceil((early - lead) / period) - 1, 0.0)
            passed = np.where(cycles > 0, cycles * period, 0.0)
            # After very many cycles the phase is lost to rounding, and must still lie in the cycle.
            lowest = np.where(cycles > 0, lead + _ROUNDING * period, 0.0)
            time, early = (np.clip(t - passed, lowest, lead + period) for t in (time, early))
        segment = last_below(self.starts, path, early)
        return Place(cycles, segment, time - self.of(self.starts, path, segment))

    def regressors(self, path: Array, segment: Array, elapsed: Array) -> list[Array]:
        """Return each term's z, so long after the start of each segment."""
        powers = self.of(self.polynomials, path, segment)
        if not self.has_ramps:
            return list(powers[0])
        width = self.of(self.widths, path, segment)
        position = np.minimum(2 * elapsed / np.where(width > 0, width, np.inf) - 1, 1.0)
        terms = []
        for coefficients in powers.swapaxes(0, 1):
            value = coefficients[-1]
            for coefficient in coefficients[-2::-1]:
                value = value * position + coefficient
            terms.append(value)
        return terms

    def effect(self, regressors: Sequence[Array], coefficients: Sequence[Number]) -> Number:
        """Return z . b."""
        return total([times(b, z) for z, b in zip(regressors, [*coefficients, 1.0])])

    @cached_property
    def at_nodes(self) -> Array:
        """Z at the nodes of every segment, shape (terms, nodes, paths, segments)."""
        positions = np.vander(2 * self.rule[0] - 1, len(self.polynomials), increasing=True)
        return np.einsum("nd,dtps->tnps", positions, self.polynomials)

    @quiet
    def changes(self, path: Array, cycles: int, until: float = np.inf) -> Array:
        """Return the times of the kinks of each path's lead and first cycles, padded with inf.

        The result has shape (paths, kinks); later kinks than ``until`` may be left out.
        """
        kinks = np.where(self.kinks[path], self.starts[path], np.inf)
        if self.repeats:
            period = self.period[path, None]
            cyclic = np.sort(np.where(kinks >= self.lead_time[path, None], kinks, np.inf), axis=1)
            cyclic = cyclic[:, np.isfinite(cyclic).any(axis=0)]
            later = np.arange(1, min(cycles, until / period.min()) + 1)[:, None, None] * period + cyclic
            kinks = np.hstack([kinks, *later])
        kinks = np.sort(np.where(kinks > 0, kinks, np.inf), axis=1)
        return kinks[:, (kinks < until).any(axis=0)]
