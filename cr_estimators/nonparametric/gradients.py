"""The gradients of product-limit curves, in a form that costs time and memory linear in the failure times.

A curve is a function of two fractions at each failure time: the *hazard*, failures over units at risk, and
the *share* of those failures that are of the causes asked about. Its gradient at time t in the fractions of
an earlier time s is always a short sum of products,

    gradient(t, s) = sum over r of outer[t, r] * inner[s, r]        (0 where s > t)

and scaling, adding, conditioning and taking areas all keep that form. So no array of times by times is made.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..copulas import Copula
from ..numerics import Array, quiet
from .product_limit import RiskTable
from .step_lives import JoinedCurves

# The step in log survival of the difference quotients through a copula.
_STEP = 1e-4
# Past this, the squares of a strong copula's slopes need extended precision.
_LARGEST_SLOPE = 1e100
# A factor that falls by more than this would lose its late terms in a sum from the start.
_STEEP_FALL = 1e-4


@dataclass(frozen=True)
class Gradient:
    """The gradient of a curve at each time of a grid, in the fractions of one risk table."""

    #: Shape (grid, terms).
    outer: Array
    #: Shape (2, failure times, terms): in the hazards, and in the shares.
    inner: Array
    #: The position of each failure time in the grid.
    onsets: Array

    @classmethod
    def of_sum(cls, grid: Array, times: Array, hazard: Array, share: Array | float = 0.0) -> Gradient:
        """Return the gradient of a running sum, whose term at each failure time has these derivatives."""
        inner = np.stack(np.broadcast_arrays(hazard, share))[:, :, None]
        return cls(np.ones((grid.size, 1)), inner, np.searchsorted(grid, times))

    def __add__(self, other: Gradient) -> Gradient:
        inner = np.concatenate([self.inner, other.inner], axis=2)
        return Gradient(np.hstack([self.outer, other.outer]), inner, self.onsets)

    def scaled(self, factors: Array) -> Gradient:
        """Multiply by a factor at each time of the grid."""
        return replace(self, outer=self.outer * factors[:, None])

    def held_at(self, position: int) -> Gradient:
        """Return the gradient at one time of the grid, as that of every time from then on."""
        inner = self.inner @ self.outer[position] * (self.onsets <= position)
        return Gradient(
            1.0 * (np.arange(len(self.outer)) >= position)[:, None], inner[:, :, None], self.onsets
        )

    def summed(self, weights: Array) -> Gradient:
        """Return, at each time of the grid, the weighted sum of the gradients at the earlier times."""
        terms, size = self.outer * weights[:, None], np.abs(self.outer)
        so_far = np.vstack([0 * terms[:1], np.cumsum(terms[:-1], axis=0)])
        # Only differences of these sums count, so they may as well be taken from the far end.
        falls = ((size > 0) & (size < _STEEP_FALL * np.maximum.accumulate(size))).any(axis=0)
        sums = np.where(falls, -np.cumsum(terms[::-1], axis=0)[::-1], so_far)
        missed = (self.inner * sums[self.onsets]).sum(axis=2, keepdims=True)
        return replace(self, outer=sums) + Gradient(np.ones((len(sums), 1)), -missed, self.onsets)

    def at(self, positions: Array) -> Gradient:
        """Keep some times of the grid, in rising order."""
        return Gradient(self.outer[positions], self.inner, np.searchsorted(positions, self.onsets))

    def dense(self) -> Array:
        """Return the whole gradient, shape (2, failure times, grid)."""
        reached = self.onsets[:, None] <= np.arange(len(self.outer))
        return np.where(reached, self.inner @ self.outer.T, 0.0).astype(float)


@dataclass(frozen=True)
class Linearization:
    """A curve on a grid that holds all its steps, and its gradient in each of the tables that it rests on."""

    grid: Array
    heights: Array
    gradients: dict[int, Gradient]
    all_causes: Sequence[int]

    @quiet
    def after(self, age: float, alive: Linearization | None = None) -> Linearization:
        """Return S(t) / S(age) or, for an incidence F with ``alive`` as S, (F(t) - F(age)) / S(age)."""
        start = int(np.searchsorted(self.grid, age))
        survival, heights = alive or self, self.heights - (self.heights[start] if alive else 0.0)
        factors = (np.arange(self.grid.size) >= start) / survival.heights[start]
        gradients = {}
        for table, own in self.gradients.items():
            own = own + own.held_at(start).scaled(-np.ones(self.grid.size)) if alive else own
            lost = survival.gradients[table].held_at(start).scaled(-heights * factors)
            gradients[table] = (own + lost).scaled(factors)
        return replace(self, heights=heights * factors, gradients=gradients)


@quiet
def _log_survival(table: RiskTable, grid: Array) -> Gradient:
    """Return the gradient of the log of the Kaplan-Meier curve. The step that takes it to 0 has none."""
    return Gradient.of_sum(grid, table.times, np.where(table.hazards < 1, -1 / (1 - table.hazards), 0.0))


def survival_gradient(table: RiskTable, grid: Array, survival: Array) -> Gradient:
    """Return the gradient of the Kaplan-Meier curve, given its values on the grid.

    Here and below, tables hold only their failure times, and the grid holds all of those.
    """
    return _log_survival(table, grid).scaled(survival)


def incidence_gradient(table: RiskTable, grid: Array, causes: Sequence[int]) -> Gradient:
    """Return the gradient of the Aalen-Johansen incidence: the sum of survival before x hazard x share."""
    survival, shares = table.product_limit(), table.shares(causes)
    before = survival.before(table.times)
    direct = Gradient.of_sum(grid, table.times, before * shares, before * table.hazards)
    next_hazard = np.append(np.bincount(direct.onsets, table.hazards * shares, grid.size)[1:], 0.0)
    return direct + survival_gradient(table, grid, survival(grid)).summed(next_hazard)


@quiet
def net_survival_gradient(table: RiskTable, grid: Array, causes: Sequence[int], copula: Copula) -> Gradient:
    """Return the gradient of the copula-graphic curve: phi(net) sums the shares of the steps of phi(S)."""
    strength = copula.fixed_strength(len(table.failures))

    def generator(survival: Array) -> tuple[Array, Array]:
        """Return phi and its slope in -log(survival); both are 0 where survival is 0 or 1."""
        inside = (survival > 0) & (survival < 1)
        log_hazard = np.log(-np.log(np.where(inside, survival, 0.5)))
        value, log_slope = copula.log_generator(log_hazard, strength)
        logs = np.stack(np.broadcast_arrays(value, value + log_slope - log_hazard)).astype(np.longdouble)
        phi, slope = np.exp(logs) * inside
        return phi, slope

    survival, shares = table.product_limit().values, table.shares(causes)
    phi, slope = generator(survival)
    net = table.copula_graphic(list(causes), copula)(grid)
    net_slope = generator(net)[1]
    if slope.max(initial=0) < _LARGEST_SLOPE:
        phi, slope, net_slope = phi.astype(float), slope.astype(float), net_slope.astype(float)
    # A hazard moves its own step of phi(S), and every later one.
    carried = np.cumsum(shares * np.diff(slope, prepend=0.0) * (survival > 0))
    system = _log_survival(table, grid)
    own = system.inner[0, :, 0] * (shares * slope - carried)
    direct = Gradient.of_sum(grid, table.times, own, -np.diff(phi, prepend=0.0) * (survival > 0))
    later = system.scaled(np.append(0.0, carried)[np.searchsorted(table.times, grid, side="right")])
    return (direct + later).scaled(np.where(net_slope > 0, net / net_slope, 0.0))


def of_graphic(
    table: RiskTable, key: int, copula: Copula, incidence: bool, causes: Sequence[int], grid: Array
) -> Linearization:
    """Linearize the Aalen-Johansen, Kaplan-Meier or copula-graphic curve of the table numbered ``key``."""
    every = range(len(table.failures))
    if incidence:
        heights = np.sum([table.incidence(k)(grid) for k in causes], axis=0)
        gradient = incidence_gradient(table, grid, causes)
    elif len(causes) == len(every):
        heights = table.product_limit()(grid)
        gradient = survival_gradient(table, grid, heights)
    else:
        heights = table.copula_graphic(causes, copula)(grid)
        gradient = net_survival_gradient(table, grid, causes, copula)
    return Linearization(grid, heights, {key: gradient}, every)


def _lowered(values: Sequence[Array], k: int) -> list[Array]:
    return [*values[:k], values[k] * np.exp(-_STEP), *values[k + 1 :]]


@quiet
def _joined_survival_gradients(
    curves: JoinedCurves, tables: Sequence[RiskTable], grid: Array, causes: Sequence[int]
) -> dict[int, Gradient]:
    """Return the gradient of margins joined by a copula, in the table of each acting cause."""
    values = [curves.margins[k](grid) for k in causes]
    survival, found = curves.join(values), {}
    for i, k in enumerate(causes):
        elasticity = np.log(survival / curves.join(_lowered(values, i))) / _STEP
        found[k] = survival_gradient(tables[k], grid, np.where(survival > 0, survival * elasticity, 0.0))
    return found


def _joined_incidence_gradients(
    curves: JoinedCurves, tables: Sequence[RiskTable], grid: Array, causes: Sequence[int]
) -> dict[int, Gradient]:
    """Return the gradient of the incidence that joined margins imply, in the table of each cause."""
    after = [margin(grid) for margin in curves.margins]
    before = [np.append(1.0, values[:-1]) for values in after]

    def rises(before: Sequence[Array], after: Sequence[Array]) -> Array:
        return curves.rises(before, after)[list(causes)].sum(axis=0)

    centre, found = rises(before, after), {}
    for k, table in enumerate(tables):
        margin = _log_survival(table, grid)
        # A margin's earlier steps lower it on both sides of a time, and its step there only after.
        by_level = (centre - rises(_lowered(before, k), _lowered(after, k))) / _STEP
        by_step = (centre - rises(before, _lowered(after, k))) / _STEP
        direct = Gradient.of_sum(grid, table.times, margin.inner[0, :, 0] * by_step[margin.onsets])
        found[k] = direct + margin.summed(np.append(by_level[1:], 0.0))
    return found


def of_joined(
    curves: JoinedCurves, tables: Sequence[RiskTable], incidence: bool, causes: Sequence[int], grid: Array
) -> Linearization:
    """Linearize a curve of product-limit margins that a given copula joins. Each margin has its table."""
    if incidence:
        heights = curves.incidences(grid)[list(causes)].sum(axis=0)
        gradients = _joined_incidence_gradients(curves, tables, grid, causes)
    else:
        heights = curves.survival(grid, causes)
        gradients = _joined_survival_gradients(curves, tables, grid, causes)
    return Linearization(grid, heights, gradients, range(curves.n_causes))
