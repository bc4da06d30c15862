"""Profile-likelihood intervals, for any smooth function of the parameters.

A maximum of the log-likelihood less rho (psi(x) - c)^2 / 2 is also the maximum among all points with
its own value of psi. So each penalised fit gives an exact point of the profile, and its slope, with no
constrained solver. The ends of all intervals are then sought in one batch, by Newton's method on the
root of the deviance.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ..model.layout import Layout
from ..model.likelihood import Likelihood
from ..model.newton import Solution, maximise
from ..model.search import off_independence, ran_away
from ..numerics import Array, quiet
from ..numerics.jet import Jet
from .fit import Fit, rival_starts
from .wald import spread

# An end is found when the root of the deviance is this close to its target; one more step follows.
_CLOSE = 3e-3


class Profiled(Protocol):
    """Functions of x that can be profiled."""

    def expand(self, x: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Return one output at each point, with its gradient and Hessian."""

    def limits(self, outputs: Array) -> Array:
        """Return the lowest and highest working value of each output."""

    def natural(self, working: Array) -> Array:
        """Leave the working scale."""


@dataclass(frozen=True)
class ProfiledParameters:
    """Coefficients, on scales on which a bound that can be reached is a finite distance away."""

    layout: Layout
    index: Array
    #: The fitted point, which sets the units.
    x: Array

    def _parts(self) -> tuple[Array, Array, Array, Array]:
        """Return the maps from x to y and to the log unit, which are rates, and each one's usual size."""
        layout = self.layout
        rates = np.array([c.closed and c.role == "shape" for c in layout.coefficients])[self.index]
        y, units = layout.matrix[self.index], layout.unit_map[0][self.index]
        usual = np.where(rates, 0.3 * np.abs(y @ self.x) + 0.02, np.linalg.norm(y + units, axis=1))
        return y, units, rates, usual

    def expand(self, x: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Return one coefficient at each point, with its gradient and Hessian."""
        y, units, rates, usual = (part[outputs] for part in self._parts())
        line = (y + units) / usual[:, None]
        value, gradient, hessian = (line * x).sum(axis=1), line, np.zeros((*x.shape, x.shape[1]))
        if rates.any():
            maps = y[rates] / usual[rates, None], units[rates]
            size = Jet.variable((maps[0] * x[rates]).sum(axis=1), 0)
            jet = np.log(size * np.exp(Jet.variable((maps[1] * (x[rates] - self.x)).sum(axis=1), 1)) + 1.0)
            value[rates] = jet.value
            gradient[rates], hessian[rates] = jet.through(maps)
        return value, gradient, hessian

    def limits(self, outputs: Array) -> Array:
        """Return the lowest and highest working value of each coefficient."""
        _, _, rates, usual = self._parts()
        chosen = [self.layout.coefficients[j] for j in self.index]
        box = np.array([c.box if c.closed else (-np.inf, np.inf) for c in chosen]).T
        return np.where(rates, np.log1p(np.where(rates, box / usual, 0.0)), box)[:, outputs]

    @quiet
    def natural(self, working: Array) -> Array:
        """Leave the working scale. An end at the edge of the search for theta is the edge of its range."""
        layout, (_, _, rates, usual) = self.layout, self._parts()
        columns = []
        for i, j in enumerate(self.index):
            c, w = layout.coefficients[j], working[..., i]
            if rates[i]:
                columns.append(np.expm1(w) * usual[i] * np.exp(layout.log_units(self.x)[j]))
            elif c.role == "dependence":
                beyond = np.where(w >= c.box[1], np.inf, np.where(np.abs(w) < 1e-4, 0.0, w))
                columns.append(c.link(np.where((w <= c.box[0]) & (w < -1), -np.inf, beyond)))
            else:
                columns.append(c.link(w * usual[i] + layout.offset[j] + layout.unit_map[1][j]))
        return np.stack(columns, axis=-1)


class Profile(NamedTuple):
    """The ends of intervals on the natural scale, shape (2, outputs), and what is known of each."""

    bounds: Array
    open: Array
    #: True where a constrained fit did not converge, or rose above the reported maximum.
    doubtful: Array


@quiet
def profile_bounds(likelihood: Likelihood, fit: Fit, target: Profiled, size: int, alpha: float) -> Profile:
    """Find where the profile log-likelihood falls by half the chi-square quantile.

    The walk starts from every local maximum above that level, and the interval spans what they reach.
    """
    z = -ndtri(alpha / 2)
    origins = np.vstack([fit.x, fit.modes])
    values = likelihood.value(origins)
    roots = np.sqrt(2 * np.maximum(values[0] - values, 0.0))
    origins, roots = origins[roots < z][:4], roots[roots < z][:4]
    if likelihood.layout.estimates_dependence:
        origins = off_independence(origins)
    origin, side, output = (axis.ravel() for axis in np.indices((len(origins), 2, size)))
    ends, doubtful = np.empty(origin.size), np.zeros(origin.size, dtype=bool)
    for first in range(0, origin.size, 256):
        part = slice(first, first + 256)
        slices = _Slices(likelihood, target, output[part], 2.0 * side[part] - 1, values[0])
        walk = _Walk(slices, fit, origins[origin[part]], roots[origin[part]], z)
        ends[part], doubtful[part] = walk.run()
    ends = ends.reshape(len(origins), 2, size)
    bounds = np.stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
    certain = np.isinf(target.expand(np.tile(fit.x, (size, 1)), np.arange(size))[0])
    is_open = np.isinf(bounds) & ~certain
    return Profile(
        np.sort(target.natural(bounds), axis=0), is_open, doubtful.reshape(ends.shape).sum(axis=0) > 0
    )


class _Points(NamedTuple):
    """Points of the profile: where each is, the root of its deviance, and the profile's slope there."""

    solution: Solution
    position: Array
    drop: Array
    root: Array
    force: Array


@dataclass(frozen=True)
class _Slices:
    """The penalised fits for a batch of ends. A position is side * psi, so that outwards is always up."""

    likelihood: Likelihood
    target: Profiled
    outputs: Array
    sides: Array
    top: float

    def _climb(self, members: Array, starts: Array, centre: Array, stiffness: Array) -> Solution:
        def objective(x: Array, chosen: Array) -> tuple[Array, Array, Array]:
            value, gradient, hessian = self.likelihood.derivatives(x)
            psi, slope, bend = self.target.expand(x, self.outputs[members[chosen]])
            gap, rho = psi - centre[chosen] * self.sides[members[chosen]], stiffness[chosen]
            curvature = slope[:, :, None] * slope[:, None, :] + gap[:, None, None] * bend
            return (
                value - 0.5 * rho * gap**2,
                gradient - (rho * gap)[:, None] * slope,
                hessian - rho[:, None, None] * curvature,
            )

        return maximise(objective, starts, self.likelihood.layout.box, tolerance=1e-7, iterations=80)

    def solve(self, members: Array, starts: Array, centre: Array, stiffness: Array) -> _Points:
        """Return each member's best fit from its starts, which have shape (members, starts, P)."""
        each, centres, stiffnesses = (
            np.repeat(part, starts.shape[1]) for part in (members, centre, stiffness)
        )
        found = self._climb(each, starts.reshape(each.size, -1), centres, stiffnesses)
        best = np.argmax(found.value.reshape(members.size, -1), axis=1)
        found = found.take(np.arange(members.size) * starts.shape[1] + best)
        position = self.target.expand(found.x, self.outputs[members])[0] * self.sides[members]
        drop = self.top - self.likelihood.value(found.x)
        force = np.maximum(stiffness * (centre - position), 1e-12)
        return _Points(found, position, drop, np.sqrt(2 * np.maximum(drop, 1e-12)), force)


class _Walk:
    """Walks outwards until the root of the deviance reaches z, keeping a bracket around that place."""

    def __init__(self, slices: _Slices, fit: Fit, x: Array, root: Array, z: float) -> None:
        self.slices, self.fit, self.x, self.z = slices, fit, x.copy(), z
        psi, gradient, _ = slices.target.expand(x, slices.outputs)
        lowest, highest = slices.target.limits(slices.outputs)
        self.origin, self.limit = psi * slices.sides, np.where(slices.sides > 0, highest, -lowest)
        error, usual = spread(gradient, fit.covariance), np.linalg.norm(gradient, axis=1) + 1e-12
        stride = np.where(error > 1e-6 * usual, np.minimum(error, 2 * usual), 0.3 * usual)
        self.stride = stride * np.maximum(z - root, 0.5)
        #: A profile that is still above the level this far out is open.
        self.horizon = self.origin + np.maximum(30 * usual, 10 * error)
        self.inside, self.outside = self.origin.copy(), np.full(len(x), np.inf)
        self.goal = np.minimum(self.origin + self.stride, self.limit)
        #: The slopes expected at the goal: of the profile, and of the root of the deviance.
        self.pull, self.steepness = z**2 / self.stride, np.zeros(len(x))
        self.stalls = np.zeros(len(x), dtype=int)
        self.active = np.isfinite(self.origin) & (self.origin < self.limit) & gradient.any(axis=1)

    def _look(self, m: Array) -> _Points:
        """Fit at the goals; where an end seems reached, make sure that no other maximum is higher there."""
        span = np.maximum(self.goal[m] - self.origin[m], self.stride[m])
        stiffness = 40 * np.maximum(self.z / span, self.steepness[m]) ** 2
        centre = self.goal[m] + self.pull[m] / stiffness
        points = self.slices.solve(m, self.x[m, None], centre, stiffness)
        met = np.flatnonzero(np.abs(points.root - self.z) < _CLOSE)
        if met.size:
            here = points.solution.x[met]
            rivals = [
                rival_starts(self.slices.likelihood, self.fit, here, k)
                for k in self.slices.likelihood.model.causes
            ]
            starts = np.concatenate([here[:, None], *rivals], axis=1)
            if starts.shape[1] > 1:
                better = self.slices.solve(m[met], starts, centre[met], stiffness[met])
                self.outside[m[met][better.root < self.z - _CLOSE]] = np.inf
                points.solution.put(met, better.solution)
                for old, new in zip(points[1:], better[1:]):
                    old[met] = new
        return points

    def _bracket(self, m: Array, points: _Points) -> None:
        within, gained = points.root < self.z, points.position - self.inside[m]
        # A fit that stops short and has still lost little has met a bound.
        stalled = within & (gained < 1e-3 * (self.goal[m] - self.inside[m]))
        self.stalls[m] = np.where(stalled, self.stalls[m] + 1, 0)
        advanced = within & (gained > 0)
        self.x[m[advanced]], self.inside[m[advanced]] = points.solution.x[advanced], points.position[advanced]
        beyond = np.where(within, np.inf, np.where(gained > 0, points.position, self.goal[m]))
        outside = np.minimum(self.outside[m], beyond)
        self.outside[m] = np.where(outside > self.inside[m], outside, np.inf)

    def _aim(self, m: Array, points: _Points) -> Array:
        """Choose the next goals, by Newton's step where it is safe; return the best guess of each end."""
        inside, outside = self.inside[m], self.outside[m]
        newton = points.position + (self.z - points.root) * points.root / points.force
        farthest = np.minimum(outside, inside + 2 * np.maximum(inside - self.origin[m], self.stride[m]))
        trusted = (newton > inside) & (newton < farthest)
        fallback = np.where(farthest < outside, farthest, (inside + outside) / 2)
        self.goal[m] = np.minimum(np.where(trusted, newton, fallback), self.limit[m])
        self.steepness[m] = np.where(points.root > self.z / 2, points.force / points.root, 0.0)
        modest = np.minimum(points.force, self.z**2 / (self.goal[m] - self.origin[m]))
        self.pull[m] = np.where(trusted, points.force * np.minimum(self.z / points.root, 3.0), modest)
        return np.where(trusted, self.goal[m], points.position)

    def run(self) -> tuple[Array, Array]:
        """Return the ends, and which of them are doubtful."""
        ends, doubtful = np.minimum(self.origin, self.limit), np.zeros(len(self.x), dtype=bool)
        for _ in range(50):
            m = np.flatnonzero(self.active)
            if not m.size:
                break
            points = self._look(m)
            self._bracket(m, points)
            guess, inside = self._aim(m, points), self.inside[m]
            met, at_limit = np.abs(points.root - self.z) < _CLOSE, inside >= self.limit[m] - 1e-6
            # An artificial bound, and not the data, is what stops a walk that reaches it.
            endless = ran_away(self.slices.likelihood, points.solution.x).any(axis=1)
            endless |= (inside > self.horizon[m]) & np.isinf(self.outside[m])
            stuck = (self.outside[m] - inside < 1e-5 * self.stride[m]) | (self.stalls[m] >= 3)
            ends[m] = np.select([at_limit, endless, met], [self.limit[m], self.limit[m], guess], inside)
            self.active[m] = ~(met | at_limit | endless | stuck)
            doubtful[m] |= (points.drop < -1e-3) | ((met | stuck) & ~endless & ~points.solution.converged)
        return ends * self.slices.sides, doubtful | self.active
