"""How margins, their clocks and a copula make one system.

The model is a chain of rising maps: log time, log age, log H of each cause, the copula's generator,
their sum, and back to log H of the system. A log hazard is the sum of the log slopes along the way.

Its inputs are the "locals", the few numbers that describe one unit: for each cause the log time scale,
the shapes, any log hazard ratio and the clock's own, and last the copula's strength.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..copulas import ArchimedeanCopula, Copula, Independence
from ..families import Family
from ..numerics import Array, Number
from ..numerics.jet import log_sum_exp
from ..numerics.ranges import Range
from ..numerics.special import Pair
from .clocks import STEADY, Clock, Locals


@dataclass(frozen=True)
class Margin:
    """One cause: its family, and how stress acts on it."""

    family: Family
    clock: Clock = STEADY
    #: Whether a local multiplies the hazard.
    has_hazard_ratio: bool = False
    #: The shapes that could rest on a bound but have a regression, which runs on the logit or log scale.
    opened: tuple[int, ...] = ()


class Slots(NamedTuple):
    """Where one cause's locals lie. `hazard` holds one position or none."""

    scale: int
    shapes: range
    hazard: range
    clock: range

    @property
    def all(self) -> range:
        """Every position."""
        return range(self.scale, self.clock.stop)


class Hazards(NamedTuple):
    """The system at some times. For each cause-specific hazard l_k, log(t l_k) = own[k] + common."""

    log_cumulative: Number
    own: list[Number]
    common: Number


@dataclass(frozen=True)
class Model:
    """Margins joined by a copula."""

    margins: tuple[Margin, ...]
    copula: Copula

    @cached_property
    def families(self) -> tuple[Family, ...]:
        """Each cause's family."""
        return tuple(margin.family for margin in self.margins)

    @cached_property
    def slots(self) -> tuple[Slots, ...]:
        """The positions of each cause's locals."""
        slots, first = [], 0
        for margin in self.margins:
            shapes = range(first + 1, first + 1 + len(margin.family.shape_parameters))
            hazard = range(shapes.stop, shapes.stop + margin.has_hazard_ratio)
            slots.append(
                Slots(first, shapes, hazard, range(hazard.stop, hazard.stop + margin.clock.n_locals))
            )
            first = slots[-1].clock.stop
        return tuple(slots)

    @property
    def causes(self) -> range:
        """The positions of the causes."""
        return range(len(self.margins))

    @property
    def independent(self) -> bool:
        """Whether the causes are independent by construction."""
        return isinstance(self.copula, Independence)

    @property
    def archimedean(self) -> bool:
        """Whether the copula has a generator, for which `chain_rule` has the derivatives written out."""
        return isinstance(self.copula, ArchimedeanCopula)

    @cached_property
    def steady(self) -> bool:
        """Whether no stress changes over time."""
        return not any(margin.clock.n_locals for margin in self.margins)

    @cached_property
    def averaged(self) -> Model:
        """The model for integrals over time, which is smooth between and after its `log_changes`."""
        if self.steady:
            return self
        return replace(self, margins=tuple(replace(m, clock=m.clock.averaged()) for m in self.margins))

    def log_changes(self, local: Sequence[Array], until: float = np.inf) -> Array:
        """Return the logs of the times at which a hazard may jump, shape (units or 1, times); inf pads."""
        clocks = {id(margin.clock): (margin.clock, slots) for margin, slots in zip(self.margins, self.slots)}
        parts = [clock.changes([local[j] for j in slots.clock], until) for clock, slots in clocks.values()]
        units = max(map(len, parts))
        return np.sort(np.log(np.hstack([np.broadcast_to(p, (units, p.shape[1])) for p in parts])), axis=1)

    def local_bounds(self) -> list[tuple[float, float]]:
        """Return the range of each local."""
        bounds = [(-np.inf, np.inf)] * self.slots[-1].clock.stop + [self.copula.strength_range]
        for margin, slots in zip(self.margins, self.slots):
            for i, parameter in enumerate(margin.family.shape_parameters):
                if parameter.closed and i not in margin.opened:
                    bounds[slots.shapes[i]] = parameter.lower, parameter.upper
        return bounds

    def _locals(self, k: int, local: Sequence[Number]) -> Locals:
        margin, slots = self.margins[k], self.slots[k]
        shapes = [local[j] for j in slots.shapes]
        for i in margin.opened:
            parameter = margin.family.shape_parameters[i]
            shapes[i] = Range(parameter.lower, parameter.upper).from_line(shapes[i])
        return Locals(local[slots.scale], shapes, [local[j] for j in slots.clock])

    def margin(self, k: int, local: Sequence[Number], log_time: Array) -> Pair:
        """Return log H of one cause alone, and the log of its slope in log time."""
        margin = self.margins[k]
        log_hazard, log_slope = margin.clock.margin(margin.family, self._locals(k, local), log_time)
        if margin.has_hazard_ratio:
            log_hazard = log_hazard + local[self.slots[k].hazard[0]]
        return log_hazard, log_slope

    def log_life(self, k: int, local: Sequence[Array], log_hazard: Array) -> Array:
        """Invert `margin`."""
        margin = self.margins[k]
        if margin.has_hazard_ratio:
            log_hazard = log_hazard - local[self.slots[k].hazard[0]]
        return margin.clock.log_life(margin.family, self._locals(k, local), log_hazard)

    def hazards(
        self, local: Sequence[Number], log_time: Array, causes: Sequence[int] | None = None
    ) -> Hazards:
        """Join the margins. Only the listed ``causes`` act."""
        margins = [self.margin(k, local, log_time) for k in (self.causes if causes is None else causes)]
        if self.independent or len(margins) == 1:
            return Hazards(log_sum_exp([value for value, _ in margins]), [a + s for a, s in margins], 0.0)
        log_hazard, own, common = self.copula.join([value for value, _ in margins], local[-1])
        return Hazards(log_hazard, [part + slope for part, (_, slope) in zip(own, margins)], common)

    def system(
        self, local: Sequence[Number], log_time: Array, causes: Sequence[int] | None = None
    ) -> tuple[Number, list[Number]]:
        """Return log H of the system, and log(t l_k) for each cause-specific hazard l_k."""
        log_hazard, own, common = self.hazards(local, log_time, causes)
        return log_hazard, own if isinstance(common, float) and not common else [r + common for r in own]
