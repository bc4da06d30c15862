"""How margins, a stress profile and a copula make one system.

The model is a chain of rising maps: log time, log age, log H of each cause, the copula's generator,
their sum, and back to log H of the system. A log hazard is the sum of the log slopes along the way.

Its inputs are the "locals", the few numbers that describe one unit: for each cause the log time scale,
the shapes and the log factor of each later step, and last the copula's strength.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from ..copulas import Copula, Independence
from ..families import Family
from ..numerics import Array, Number
from ..numerics.jet import log_sum_exp, total
from ..numerics.special import Pair


class Slots(NamedTuple):
    """Where one cause's locals lie."""

    clock: int
    shapes: range
    factors: range


@dataclass(frozen=True)
class Model:
    """Margins joined by a copula, under a stress that may change at given times."""

    families: tuple[Family, ...]
    copula: Copula
    change_times: tuple[float, ...] = ()
    #: Whether the changes take place, as in the test; life in use has none.
    stepped: bool = True

    @cached_property
    def slots(self) -> tuple[Slots, ...]:
        """The positions of each cause's locals."""
        slots, first = [], 0
        for family in self.families:
            middle = first + 1 + len(family.shape_parameters)
            slots.append(
                Slots(first, range(first + 1, middle), range(middle, middle + len(self.change_times)))
            )
            first = middle + len(self.change_times)
        return tuple(slots)

    @property
    def causes(self) -> range:
        """The positions of the causes."""
        return range(len(self.families))

    @property
    def independent(self) -> bool:
        """Whether the causes are independent by construction."""
        return isinstance(self.copula, Independence)

    @cached_property
    def log_changes(self) -> Array:
        """The logs of the times at which the stress changes."""
        return np.log(np.array(self.change_times if self.stepped else ()))

    def margin(self, k: int, local: Sequence[Number], log_time: Array) -> Pair:
        """Return log H of one cause alone, and the log of its slope in log time."""
        clock, shapes, factors = self.slots[k]
        if not self.log_changes.size:
            return self.families[k].log_curve(log_time - local[clock], *(local[j] for j in shapes))
        # Cumulative exposure, relative to elapsed time so that it neither overflows nor underflows.
        elapsed = [np.exp(np.minimum(change - log_time, 0.0)) for change in self.log_changes] + [1.0]
        spent = [anp.exp(local[j]) * (elapsed[i + 1] - elapsed[i]) for i, j in enumerate(factors)]
        log_mean = anp.log(total(spent) + elapsed[0])
        after = [(log_time > change).astype(float) for change in self.log_changes] + [0.0]
        log_current = total([local[j] * (after[i] - after[i + 1]) for i, j in enumerate(factors)])
        age = log_mean + (log_time - local[clock])
        log_hazard, log_slope = self.families[k].log_curve(age, *(local[j] for j in shapes))
        return log_hazard, log_slope + (log_current - log_mean)

    def system(
        self, local: Sequence[Number], log_time: Array, causes: Sequence[int] | None = None
    ) -> tuple[Number, list[Number]]:
        """Return log H of the system, and log(t l_k) for each cause-specific hazard l_k.

        Only the listed ``causes`` act.
        """
        margins = [self.margin(k, local, log_time) for k in (self.causes if causes is None else causes)]
        if self.independent or len(margins) == 1:
            return log_sum_exp([value for value, _ in margins]), [value + slope for value, slope in margins]
        generated = [self.copula.log_generator(value, local[-1]) for value, _ in margins]
        joined = log_sum_exp([value for value, _ in generated])
        log_hazard, log_slope = self.copula.log_inverse(joined, local[-1])
        common = log_hazard + log_slope
        rates = [(value - joined) + (outer + inner) for (value, outer), (_, inner) in zip(generated, margins)]
        return log_hazard, [rate + common for rate in rates]

    def log_life(self, k: int, local: Sequence[Array], log_hazard: Array) -> Array:
        """Invert `margin`."""
        clock, shapes, factors = self.slots[k]
        log_age = self.families[k].log_age(log_hazard, *(local[j] for j in shapes)) + local[clock]
        if not self.log_changes.size:
            return log_age
        left, time = np.exp(log_age), np.zeros(())
        lengths = np.diff([0.0, *self.change_times, np.inf])
        for length, factor in zip(lengths, [1.0, *(np.exp(local[j]) for j in factors)]):
            spent = np.clip(left / factor, 0.0, length)
            time, left = time + spent, left - spent * factor
        return np.log(time)
