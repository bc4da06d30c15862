"""What is estimated: parameters and derived quantities, each on a scale where any value is in range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..model.derived_lives import Remaining
from ..model.lives import LifeDistributions, Lives, Population
from ..model.parameter_map import ParameterMap
from ..numerics import Array, quiet
from ..numerics.differences import differentiate, forward_gradient
from ..numerics.jet import Jet
from .quantities import QUANTITIES, Quantity, log_hazard_at


class Estimand(Protocol):
    """Some functions of x, on their working scale. Points have shape (batch, P)."""

    def working(self, x: Array) -> Array:
        """Return the values, shape (batch, outputs)."""

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the values and their gradients, shape (batch, outputs, P)."""

    def natural(self, working: Array) -> Array:
        """Leave the working scale; outputs lie along the last axis."""

    def lost(self, irregular: Array) -> Array:
        """Mark the outputs that have no standard error, given the coordinates that have none."""


@dataclass(frozen=True)
class Parameters:
    """The reported parameters: on the log or logit scale if ``ranged``, else as they are."""

    layout: ParameterMap
    ranged: bool = True

    def _each(self, method: str, values: Array) -> Array:
        ranges = [c.range for c in self.layout.reported]
        return np.stack([getattr(r, method)(values[..., i]) for i, r in enumerate(ranges)], axis=-1)

    def working(self, x: Array) -> Array:
        """Return the values."""
        values = self.layout.natural(x)[:, self.layout.shown]
        return self._each("to_line", values) if self.ranged else values

    @quiet
    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the values and their gradients."""
        jacobian = self.layout.jacobian(x)[:, self.layout.shown]
        if self.ranged:
            slopes = self._each("slope", self.layout.natural(x)[:, self.layout.shown])
            jacobian = np.where(jacobian != 0, jacobian * slopes[:, :, None], 0.0)
        return self.working(x), jacobian

    def natural(self, working: Array) -> Array:
        """Leave the working scale."""
        return self._each("from_line", working) if self.ranged else working

    def lost(self, irregular: Array) -> Array:
        """Mark the parameters that depend on an irregular coordinate."""
        return self.layout.depending_on(irregular)


class Target(Estimand, Protocol):
    """An estimand that can also be profiled."""

    @property
    def size(self) -> int:
        """The number of outputs."""

    def expand(self, x: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Return one output at each point, with its gradient and Hessian."""

    def limits(self, outputs: Array) -> Array:
        """Return the lowest and highest working value of each output."""

    def slope(self, working: Array) -> Array:
        """Return the derivative of `natural`; 0 where a value is certain."""


def mean_steepness(lives: LifeDistributions, fractions: Array, causes: Sequence[int]) -> Array:
    """Return the slope of log H in log t around some lives, over a span that evens out corners and cycles."""
    level = log_hazard_at(fractions)
    return 2 * _SPAN / (lives.log_life(level + _SPAN, causes) - lives.log_life(level - _SPAN, causes))


# Half the span of log H in `mean_steepness`, which is about the standard error from 16 failures.
_SPAN = 0.25
# Values computed at a time, which bounds memory however many points there are.
_CHUNK = 40_000


@dataclass(frozen=True)
class Derived:
    """A quantity at each row and each value of ``at``; ``at`` varies fastest.

    Its working value is a signed sum of ``terms``, each of which describes every row.
    """

    quantity: Quantity
    terms: Sequence[tuple[float, Population]]
    n_rows: int
    at: Array
    causes: Sequence[int]
    #: The age at which each row is known to be working, from which its times then count.
    ages: Array | None = None
    #: Whether gradients may come from forward differences, with no curvature, as where the rows are many.
    rough: bool = False

    @property
    def size(self) -> int:
        """The number of outputs."""
        return self.n_rows * self.at.size

    @staticmethod
    def _from(ages: Array | None, lives: Lives) -> LifeDistributions:
        return lives if ages is None else Remaining(lives, np.resize(ages, (lives.size, 1)))

    def lives(self, x: Array) -> LifeDistributions:
        """Return the lives of the first term's rows at each point."""
        return self._from(self.ages, self.terms[0][1].at(x))

    def take(self, rows: Array) -> Derived:
        """Select rows."""
        terms = [(sign, population.take(rows)) for sign, population in self.terms]
        return replace(
            self, terms=terms, n_rows=rows.size, ages=None if self.ages is None else self.ages[rows]
        )

    def in_chunks(self, x: Array, cost: int = 1) -> list[Array]:
        """Split the points, so that memory is bounded however many there are."""
        step = max(1, _CHUNK // (self.n_rows * self.at.size * cost))
        return [x[first : first + step] for first in range(0, len(x), step)]

    @quiet
    def working(self, x: Array) -> Array:
        """Return the values."""
        values = []
        for part in self.in_chunks(x):
            total = np.zeros((len(part), self.n_rows, self.at.size))
            for sign, population in self.terms:
                working = self.quantity.working(
                    self._from(self.ages, population.at(part)), self.at[None], self.causes
                )
                shape = (len(part) * population.n_rows, self.at.size)
                total += sign * np.broadcast_to(working, shape).reshape(len(part), -1, self.at.size)
            values.append(total)
        return np.concatenate(values).reshape(len(x), -1)

    def _by_locals(
        self,
        population: Population,
        local: list[Array],
        at: Array,
        ages: Array | None,
        cornered: Array,
        curvature: bool,
    ) -> Jet:
        """Differentiate in the few locals, shape (units, 1), and not in the many coefficients.

        A life's slope is that of log H over the hazard at that instant, which under a cycle depends on the
        phase. So where units are ``cornered``, the slope of log H is divided by `mean_steepness` instead.
        """
        jet = self._differentiated(population, local, at, ages, curvature)
        if self.quantity.fraction is None or not cornered.any():
            return jet
        lives = self._from(ages, Lives(population.model, local, len(jet.value)))
        steepness = mean_steepness(lives, self.quantity.fraction(at), self.causes)
        even = np.resize(cornered, (len(jet.value), 1)) & (steepness > 0)
        hazard = replace(self, quantity=QUANTITIES["cumulative_hazard"])
        slopes = hazard._differentiated(population, local, np.exp(jet.value), ages, False).gradient
        return Jet(
            jet.value,
            {j: np.where(even, -slopes[j] / steepness, own) for j, own in jet.gradient.items()},
            {pair: np.where(even, 0.0, own) for pair, own in jet.hessian.items()},
        )

    def _differentiated(
        self, population: Population, local: list[Array], at: Array, ages: Array | None, curvature: bool
    ) -> Jet:
        def function(stencil: list[Array]) -> Array:
            count, units = stencil[0].shape[:2]
            lives = Lives(population.model, [part.reshape(-1, 1) for part in stencil], count * units)
            where = at if len(at) == 1 else np.tile(at, (count, 1))
            return self.quantity.working(self._from(ages, lives), where, self.causes).reshape(
                count, units, -1
            )

        moving = [j for j, affine in enumerate(population.affines) if affine.columns.size]
        bounds = population.model.local_bounds()
        if self.rough:
            jet = forward_gradient(function, local, moving, bounds)
        else:
            jet = differentiate(function, local, moving, curvature=curvature, bounds=bounds)
        # A value that is certain, such as survival at time 0, is infinite on the working scale.
        certain = np.isinf(jet.value)
        clean: list[Any] = [
            {k: np.where(certain, 0.0, v) for k, v in d.items()} for d in (jet.gradient, jet.hessian)
        ]
        return Jet(jet.value, *clean)

    @quiet
    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the values and their gradients."""
        values, gradients = [], []
        for part in self.in_chunks(x, 2 * len(self.terms[0][1].affines)):
            shape = (len(part), self.n_rows, self.at.size)
            value, gradient = np.zeros(shape), np.zeros((*shape, x.shape[1]))
            for sign, population in self.terms:
                affines = population.affines
                local = [np.broadcast_to(affine(part), shape[:2]).reshape(-1, 1) for affine in affines]
                jet = self._by_locals(population, local, self.at[None], self.ages, population.cornered, False)
                value += sign * jet.value.reshape(shape)
                for j, slope in jet.gradient.items():
                    gradient[..., affines[j].columns] += (
                        sign * slope.reshape(*shape, 1) * affines[j].matrix[:, None]
                    )
            values.append(value.reshape(len(part), -1))
            gradients.append(gradient.reshape(*values[-1].shape, x.shape[1]))
        return np.concatenate(values), np.concatenate(gradients)

    @staticmethod
    def _paired(population: Population, x: Array, rows: Array) -> tuple[list[Array], list[Array]]:
        """Return the locals of one row at each point, and their gradients."""
        chosen = [affine.take(rows) for affine in population.affines]
        maps = [affine.dense(x.shape[1]) for affine in chosen]
        return [((x * m).sum(axis=1) + affine.offset)[:, None] for m, affine in zip(maps, chosen)], maps

    @quiet
    def each(self, x: Array, outputs: Array) -> Array:
        """Return one output at each point."""
        rows, at = outputs // self.at.size, self.at[outputs % self.at.size, None]
        total, ages = np.zeros(len(x)), None if self.ages is None else self.ages[rows]
        for sign, population in self.terms:
            lives = Lives(population.model, self._paired(population, x, rows)[0], len(x))
            total += sign * self.quantity.working(self._from(ages, lives), at, self.causes)[:, 0]
        return total

    @quiet
    def expand(self, x: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Return one output at each point, with its gradient and Hessian."""
        rows, at = outputs // self.at.size, self.at[outputs % self.at.size, None]
        value, gradient, hessian = np.zeros(len(x)), np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        for sign, population in self.terms:
            local, maps = self._paired(population, x, rows)
            ages, cornered = None if self.ages is None else self.ages[rows], population.cornered
            jet = self._by_locals(population, local, at, ages, cornered[rows % cornered.size], True)
            for total, part in zip((value, gradient, hessian), (jet.value[:, 0], *jet.through(maps))):
                total += sign * part
        return value, gradient, hessian

    @quiet
    def natural(self, working: Array) -> Array:
        """Leave the working scale."""
        return self.quantity.natural(working, np.tile(self.at, self.n_rows))

    def slope(self, working: Array) -> Array:
        """Return the derivative of `natural`."""
        return self.quantity.slope(working, np.tile(self.at, self.n_rows))

    def lost(self, irregular: Array) -> Array:
        """Mark none: a quantity keeps its standard error, given the parameters that are on a bound."""
        return np.zeros((*irregular.shape[:-1], self.n_rows * self.at.size), dtype=bool)

    def limits(self, outputs: Array) -> Array:
        """Return the lowest and highest working value of each output."""
        return np.tile([[-np.inf], [np.inf]], outputs.size)
