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
from ..model.search import ran_away
from ..numerics import Array, quiet
from ..numerics.jet import Jet
from .fit import Fit
from .wald import spread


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
            gradient[rates] = sum(slope[:, None] * maps[i] for i, slope in jet.gradient.items())
            for (i, j), entry in jet.hessian.items():
                part = entry[:, None, None] * maps[i][:, :, None] * maps[j][:, None, :]
                hessian[rates] += part if i == j else part + part.transpose(0, 2, 1)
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
        origins[np.abs(origins[:, -1]) < 1e-4, -1] = 1e-4
    origin, side, output = (axis.ravel() for axis in np.indices((len(origins), 2, size)))
    ends, doubtful = np.empty(origin.size), np.zeros(origin.size, dtype=bool)
    for first in range(0, origin.size, 256):
        part = slice(first, first + 256)
        walk = _Walk(likelihood, target, output[part], 2.0 * side[part] - 1, values[0], z)
        ends[part], doubtful[part] = walk.run(origins[origin[part]], roots[origin[part]], fit.covariance)
    ends = ends.reshape(len(origins), 2, size)
    bounds = np.stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
    certain = np.isinf(target.expand(np.tile(fit.x, (size, 1)), np.arange(size))[0])
    is_open = np.isinf(bounds) & ~certain
    return Profile(
        np.sort(target.natural(bounds), axis=0), is_open, doubtful.reshape(ends.shape).sum(axis=0) > 0
    )


@dataclass
class _Walk:
    """Walks outwards for a batch of ends. Positions are side * psi, so that outwards is always up."""

    likelihood: Likelihood
    target: Profiled
    outputs: Array
    sides: Array
    top: float
    z: float

    def _solve(self, members: Array, start: Array, centre: Array, stiffness: Array) -> Solution:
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

        return maximise(objective, start, self.likelihood.layout.box, tolerance=1e-7, iterations=80)

    def run(self, x: Array, root: Array, covariance: Array) -> tuple[Array, Array]:
        z, count = self.z, len(x)
        psi, gradient, _ = self.target.expand(x, self.outputs)
        origin = psi * self.sides
        limit = np.where(self.sides > 0, *self.target.limits(self.outputs)[::-1]) * self.sides
        error = spread(gradient, covariance)
        usual = np.linalg.norm(gradient, axis=1) + 1e-12
        stride = np.where(error > 1e-6 * usual, np.minimum(error, 2 * usual), 0.3 * usual) * np.maximum(
            z - root, 0.5
        )
        inside, outside, goal = origin.copy(), np.full(count, np.inf), np.minimum(origin + stride, limit)
        pull, steepness, stalls = z**2 / stride, np.zeros(count), np.zeros(count, dtype=int)
        ends, doubtful = np.minimum(origin, limit), np.zeros(count, dtype=bool)
        active = np.isfinite(origin) & (origin < limit) & gradient.any(axis=1)
        x = x.copy()
        for _ in range(50):
            m = np.flatnonzero(active)
            if not m.size:
                break
            rho = 40 * np.maximum(z / np.maximum(goal[m] - origin[m], stride[m]), steepness[m]) ** 2
            centre = goal[m] + pull[m] / rho
            found = self._solve(m, x[m], centre, rho)
            here = self.target.expand(found.x, self.outputs[m])[0] * self.sides[m]
            drop = self.top - self.likelihood.value(found.x)
            reached = np.sqrt(2 * np.maximum(drop, 1e-12))
            force = np.maximum(rho * (centre - here), 1e-12)
            within = reached < z
            # A fit that stops short and has still lost little has met a bound, or has failed.
            stalls[m] = np.where(within & (here - inside[m] < 1e-3 * (goal[m] - inside[m])), stalls[m] + 1, 0)
            advanced = m[within & (here > inside[m])]
            x[advanced], inside[advanced] = (
                found.x[within & (here > inside[m])],
                here[within & (here > inside[m])],
            )
            outside[m] = np.where(
                within, outside[m], np.minimum(outside[m], np.where(here > inside[m], here, goal[m]))
            )
            outside[m] = np.where(outside[m] <= inside[m], np.inf, outside[m])

            newton = here + (z - reached) * reached / force
            farthest = np.minimum(outside[m], inside[m] + 2 * np.maximum(inside[m] - origin[m], stride[m]))
            trusted = (newton > inside[m]) & (newton < farthest)
            halved = np.where(farthest < outside[m], farthest, (inside[m] + outside[m]) / 2)
            goal[m] = np.minimum(np.where(trusted, newton, halved), limit[m])
            steepness[m] = np.where(reached > 0.5 * z, force / reached, 0.0)
            pull[m] = np.where(
                trusted, force * np.minimum(z / reached, 3.0), np.minimum(force, z**2 / (goal[m] - origin[m]))
            )

            met = np.abs(reached - z) < 3e-3
            pinched = outside[m] - inside[m] < 1e-5 * stride[m]
            at_limit = inside[m] >= limit[m] - 1e-6
            stalled = stalls[m] >= 3
            endless = (inside[m] - origin[m] > 30 * np.maximum(usual[m], error[m] / 3)) & np.isinf(outside[m])
            endless |= stalled & ran_away(self.likelihood, x[m]).any(axis=1)
            ends[m] = np.select(
                [at_limit, met & trusted, met, endless],
                [limit[m], np.minimum(newton, limit[m]), here, np.inf],
                inside[m],
            )
            active[m] = ~(met | pinched | at_limit | stalled | endless)
            doubtful[m] |= (drop < -1e-3) | (~active[m] & ~found.converged & ~endless & ~at_limit)
        return ends * self.sides, doubtful | active
