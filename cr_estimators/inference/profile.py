"""Profile-likelihood intervals, for any smooth function of the parameters.

The *position* of a point x is the function's value, signed so that outwards from the estimate is up. An end
of the interval is the position at which

    root = sqrt(2 * drop) = z,    drop = the maximum log-likelihood less the profile's

No constrained solver is needed to get a point of the profile. A maximum of

    log-likelihood(x) - stiffness * (position(x) - anchor)^2 / 2

is also the maximum among all points with its own position, and there the profile falls with the slope

    force = stiffness * (anchor - position)

as under a spring. The root is nearly straight in the position, with the slope force / root, so Newton's step
is

    position + (z - root) * root / force

The ends of all intervals walk outwards by such steps, in one batch, each inside its own bracket.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ..model.likelihood import Likelihood
from ..model.parameter_map import ParameterMap
from ..model.solver.global_search import off_independence, ran_away
from ..model.solver.newton import Solution, maximise
from ..numerics import Array, quiet
from ..numerics.jet import Jet
from ..numerics.progress import shows_timer
from .maximum import Maximum, rival_starts, unbounded
from .wald import delta_errors

# An end is found when the root of the deviance is this close to its target; one more step follows.
_CLOSE = 3e-3
# The spring is this many times stiffer than the profile, so that a fit ends near its goal.
_STIFFNESS = 40
# A step that gains less than this share of its aim has stalled, and so many in a row end the walk.
_STALLED, _MOST_STALLS = 1e-3, 3
# A bracket narrower than this share of the first step has closed on a jump in the profile.
_CLOSED = 1e-5
# A fit this far above the reported maximum is more than rounding: that maximum was only local.
_HIGHER = 1e-3
# A position this near the end of its range has reached it.
_AT_LIMIT = 1e-6
# A standard error under this share of a usual step is that of a parameter held on a boundary.
_NO_ERROR = 1e-6
# The most steps of a walk, the most maxima from which it starts, and the ends that walk in one batch.
_MOST_STEPS, _MOST_ORIGINS, _BATCH = 50, 4, 256
# Cured fractions that are tried as a start where the estimate is 0, and the gain in position that one needs.
_SMALL_CURES, _LEAP = 10.0 ** -np.arange(1, 7), 3.0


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

    layout: ParameterMap
    index: Array
    #: The fitted point, which sets the units.
    x: Array

    @cached_property
    def _rates(self) -> tuple[Array, Array]:
        """Mark the coefficients that have no log scale: those that may be 0, and those of either sign."""
        chosen = [self.layout.coefficients[j] for j in self.index]
        closed = np.array([c.closed and c.role == "shape" and c.range.lower >= 0 for c in chosen])
        return closed, np.array([c.is_plain_rate for c in chosen]) & ~closed

    @cached_property
    def _usual(self) -> Array:
        """Each coefficient's usual size, in which its working value is measured."""
        y, units = self.layout.matrix[self.index], self.layout.unit_map[0][self.index]
        for centring in self.layout.hazard_centrings:
            y[self.index == centring.scale] += self.layout.scale_correction(centring, self.x[None])[1]
        closed, signed = self._rates
        return np.where(
            closed, 0.3 * np.abs(y @ self.x) + 0.02, np.linalg.norm(y + units * ~signed[:, None], axis=1)
        )

    def expand(self, x: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Return one coefficient at each point, with its gradient and Hessian."""
        layout, index, usual = self.layout, self.index[outputs], self._usual[outputs, None]
        y, units = layout.matrix[index] / usual, layout.unit_map[0][index]
        gradient = y + units / usual
        value, hessian = (gradient * x).sum(axis=1), np.zeros((*x.shape, x.shape[1]))
        for centring in layout.hazard_centrings:
            if (own := index == centring.scale).any():
                for total, part in zip((value, gradient, hessian), layout.scale_correction(centring, x[own])):
                    total[own] += part / usual[own][0]
        for marks, is_closed in zip(self._rates, (True, False)):
            if (own := marks[outputs]).any():
                # Such a rate is its size on the solver's scale, times the change of unit since the fit.
                size = Jet.variable(
                    (y[own] * x[own]).sum(axis=1) + layout.offset[index[own]] / usual[own, 0], 0
                )
                rate = size * np.exp(Jet.variable((units[own] * (x[own] - self.x)).sum(axis=1), 1))
                jet = np.log(rate + 1.0) if is_closed else rate
                value[own] = jet.value
                gradient[own], hessian[own] = jet.through([y[own], units[own]])
        return value, gradient, hessian

    def limits(self, outputs: Array) -> Array:
        """Return the lowest and highest working value of each coefficient."""
        rates, usual = self._rates[0], self._usual
        chosen = [self.layout.coefficients[j] for j in self.index]
        box = np.array([c.box if c.closed else (-np.inf, np.inf) for c in chosen]).T
        return np.where(rates, np.log1p(np.where(rates, box / usual, 0.0)), box)[:, outputs]

    @quiet
    def natural(self, working: Array) -> Array:
        """Leave the working scale. An end at the edge of the search for theta is the edge of its range."""
        layout, (closed, signed), usual = self.layout, self._rates, self._usual
        columns = []
        for i, j in enumerate(self.index):
            c, w = layout.coefficients[j], working[..., i]
            if closed[i] or signed[i]:
                columns.append(
                    (np.expm1(w) if closed[i] else w) * usual[i] * np.exp(layout.log_units(self.x)[j])
                )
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

    @classmethod
    def of(cls, target: Profiled, working: Array, is_open: Array, doubtful: Array) -> Profile:
        """Leave the working scale."""
        return cls(np.sort(target.natural(working), axis=0), is_open, doubtful)


def _origins(likelihood: Likelihood, fit: Maximum, z: float) -> tuple[Array, Array, float]:
    """Return the maxima whose roots are below z, those roots, and the highest log-likelihood."""
    origins = np.vstack([fit.x, fit.modes])
    values = likelihood.value(origins)
    roots = np.sqrt(2 * np.maximum(values[0] - values, 0.0))
    origins, roots = origins[roots < z][:_MOST_ORIGINS], roots[roots < z][:_MOST_ORIGINS]
    return off_independence(origins) if likelihood.layout.estimates_dependence else origins, roots, values[0]


@quiet
@shows_timer
def profile_bounds(
    likelihood: Likelihood,
    fit: Maximum,
    target: Profiled,
    size: int,
    alpha: float,
    known: Mapping[int, Sequence[End]] | None = None,
) -> Profile:
    """Find where the profile log-likelihood falls by half the chi-square quantile.

    The walk starts from every local maximum above that level, and the interval spans what they reach.
    Outputs whose ends are ``known`` already are not walked.
    """
    z = -ndtri(alpha / 2)
    origins, roots, top = _origins(likelihood, fit, z)
    origin, side, output = (axis.ravel() for axis in np.indices((len(origins), 2, size)))
    ends, doubtful = np.zeros(origin.size), np.zeros(origin.size, dtype=bool)
    walked = np.flatnonzero(~np.isin(output, list(known or ())))
    for first in range(0, walked.size, _BATCH):
        part = walked[first : first + _BATCH]
        slices = _Slices(likelihood, target, output[part], 2.0 * side[part] - 1, top)
        walk = _Walk(slices, fit, origins[origin[part]], roots[origin[part]], z)
        ends[part], doubtful[part] = walk.run()
    ends = ends.reshape(len(origins), 2, size)
    bounds = np.stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
    certain = np.isinf(target.expand(np.tile(fit.x, (size, 1)), np.arange(size))[0])
    is_open, doubtful = np.isinf(bounds) & ~certain, doubtful.reshape(ends.shape).sum(axis=0) > 0
    for j, pair in (known or {}).items():
        bounds[:, j], _, is_open[:, j], doubtful[:, j] = zip(*pair)
    return Profile.of(target, bounds, is_open, doubtful)


class End(NamedTuple):
    """One end of an interval, on the working scale."""

    value: float
    #: The best fit with that value; None if the end is that of the target's range, or is certain.
    x: Array | None
    open: bool
    doubtful: bool


@quiet
def profile_end(
    likelihood: Likelihood, fit: Maximum, target: Profiled, output: int, side: float, z: float
) -> End:
    """Find where the root of the deviance reaches z, on one side of one output."""
    origins, roots, top = _origins(likelihood, fit, z)
    slices = _Slices(likelihood, target, np.full(roots.size, output), np.full(roots.size, side), top)
    walk = _Walk(slices, fit, origins, roots, z)
    ends, doubtful = walk.run()
    far = int(np.argmax(ends * side))
    inner = walk.origin[far] < ends[far] * side < walk.limit[far]
    is_open = np.isinf(ends[far]) and np.isfinite(walk.origin[far])
    return End(float(ends[far]), walk.latest[far] if inner else None, bool(is_open), bool(doubtful.any()))


def under_spring(
    likelihood: Likelihood,
    target: Profiled,
    outputs: Array,
    anchor: Array,
    stiffness: Array,
    starts: Array,
    samples: Array | None = None,
    tolerance: float = 1e-7,
) -> Solution:
    """Maximise the likelihood of each member, while a spring pulls its output towards its anchor."""

    def objective(x: Array, chosen: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = likelihood.derivatives(x, None if samples is None else samples[chosen])
        reached, target_gradient, target_hessian = target.expand(x, outputs[chosen])
        stretch = reached - anchor[chosen]
        tension = stiffness[chosen] * stretch
        square = target_gradient[:, :, None] * target_gradient[:, None, :]
        return (
            value - 0.5 * tension * stretch,
            gradient - tension[:, None] * target_gradient,
            hessian - stiffness[chosen, None, None] * square - tension[:, None, None] * target_hessian,
        )

    return maximise(objective, starts, likelihood.layout.box, tolerance=tolerance, iterations=80)


class _Points(NamedTuple):
    """Points of the profile, with the terms of the module's formulas."""

    solution: Solution
    position: Array
    drop: Array
    root: Array
    force: Array


@dataclass(frozen=True)
class _Slices:
    """The fits under a spring, for a batch of ends. A position is the target's value times its side."""

    likelihood: Likelihood
    target: Profiled
    outputs: Array
    sides: Array
    top: float

    def solve(self, members: Array, starts: Array, anchor: Array, stiffness: Array) -> _Points:
        """Return each member's best fit from its starts, which have shape (members, starts, P)."""
        each, anchors, stiffnesses = (
            np.repeat(part, starts.shape[1]) for part in (members, anchor, stiffness)
        )
        outputs, points = self.outputs[each], starts.reshape(each.size, -1)
        found = under_spring(
            self.likelihood, self.target, outputs, anchors * self.sides[each], stiffnesses, points
        )
        best = np.argmax(found.value.reshape(members.size, -1), axis=1)
        found = found.take(np.arange(members.size) * starts.shape[1] + best)
        position = self.target.expand(found.x, self.outputs[members])[0] * self.sides[members]
        drop = self.top - self.likelihood.value(found.x)
        force = np.maximum(stiffness * (anchor - position), 1e-12)
        return _Points(found, position, drop, np.sqrt(2 * np.maximum(drop, 1e-12)), force)


def _off_no_cure(slices: _Slices, x: Array, root: Array, z: float) -> tuple[Array, Array]:
    """Return the starts and their roots, with a small cured fraction in place of 0 where that leaps outwards.

    Without a cure, survival far in the tail rounds to 0, and its slope cannot show what a cure would allow.
    """
    likelihood = slices.likelihood
    cures = {family.cure_parameter for family in likelihood.model.families}
    at_zero = np.array([c.closed and c.key[1] in cures for c in likelihood.layout.moving], bool) & (x == 0)
    if not at_zero.any():
        return x, root
    tried = np.where(at_zero, _SMALL_CURES[:, None, None], x)
    drops = slices.top - np.stack([likelihood.value(points) for points in tried])
    roots = np.sqrt(2 * np.maximum(drops, 0.0))
    largest = np.argmax(roots < z / 2, axis=0), np.arange(len(x))
    moved, moved_root = tried[largest], roots[largest]
    before, after = (slices.target.expand(points, slices.outputs)[0] for points in (x, moved))
    leaps = (moved_root < z / 2) & (slices.sides * (after - before) > _LEAP)
    return np.where(leaps[:, None], moved, x), np.where(leaps, moved_root, root)


class _Walk:
    """Walks outwards until the root of the deviance reaches z, keeping a bracket around that place."""

    def __init__(self, slices: _Slices, fit: Maximum, x: Array, root: Array, z: float) -> None:
        x, root = _off_no_cure(slices, x, root, z)
        self.slices, self.fit, self.x, self.z = slices, fit, x.copy(), z
        value, gradient, _ = slices.target.expand(x, slices.outputs)
        lowest, highest = slices.target.limits(slices.outputs)
        #: The positions at which the walk begins, and at which the target's range ends.
        self.origin, self.limit = value * slices.sides, np.where(slices.sides > 0, highest, -lowest)
        error, usual = delta_errors(gradient, fit.covariance), np.linalg.norm(gradient, axis=1) + 1e-12
        stride = np.where(error > _NO_ERROR * usual, np.minimum(error, 2 * usual), 0.3 * usual)
        #: The first step: to the Wald bound, where there is one.
        self.stride = stride * np.maximum(z - root, 0.5)
        #: A profile that is still above the level this far out is open.
        self.horizon = self.origin + np.maximum(30 * usual, 10 * error)
        #: The bracket: the farthest position whose root is below z, and the nearest whose root is above.
        self.inside, self.outside = self.origin.copy(), np.full(len(x), np.inf)
        #: The position to try next.
        self.goal = np.minimum(self.origin + self.stride, self.limit)
        #: The force that is expected at the goal, and the root's slope there.
        self.force, self.root_slope = z**2 / self.stride, np.zeros(len(x))
        self.stalls = np.zeros(len(x), dtype=int)
        #: The last point of the profile that was found.
        self.latest = x.copy()
        self.active = np.isfinite(self.origin) & (self.origin < self.limit) & gradient.any(axis=1)

    def _look(self, members: Array) -> _Points:
        """Fit at the goals; where an end seems reached, make sure that no other maximum is higher there."""
        span = np.maximum(self.goal[members] - self.origin[members], self.stride[members])
        stiffness = _STIFFNESS * np.maximum(self.z / span, self.root_slope[members]) ** 2
        anchor = self.goal[members] + self.force[members] / stiffness
        points = self.slices.solve(members, self.x[members, None], anchor, stiffness)
        met = np.flatnonzero(np.abs(points.root - self.z) < _CLOSE)
        if met.size:
            here = points.solution.x[met]
            rivals = [
                rival_starts(self.slices.likelihood, self.fit, here, k)
                for k in self.slices.likelihood.model.causes
            ]
            starts = np.concatenate([here[:, None], *rivals], axis=1)
            if starts.shape[1] > 1:
                better = self.slices.solve(members[met], starts, anchor[met], stiffness[met])
                self.outside[members[met][better.root < self.z - _CLOSE]] = np.inf
                points.solution.put(met, better.solution)
                for old, new in zip(points[1:], better[1:]):
                    old[met] = new
        return points

    def _bracket(self, members: Array, points: _Points) -> None:
        """Move the side of the bracket on which each point fell."""
        within, gained = points.root < self.z, points.position - self.inside[members]
        # A fit that stops short and has still lost little has met a bound.
        stalled = within & (gained < _STALLED * (self.goal[members] - self.inside[members]))
        self.stalls[members] = np.where(stalled, self.stalls[members] + 1, 0)
        advanced = within & (gained > 0)
        self.x[members[advanced]], self.inside[members[advanced]] = (
            points.solution.x[advanced],
            points.position[advanced],
        )
        beyond = np.where(within, np.inf, np.where(gained > 0, points.position, self.goal[members]))
        outside = np.minimum(self.outside[members], beyond)
        self.outside[members] = np.where(outside > self.inside[members], outside, np.inf)

    def _aim(self, members: Array, points: _Points) -> Array:
        """Choose the next goals, by Newton's step where it is safe; return the best guess of each end."""
        inside, outside = self.inside[members], self.outside[members]
        newton = points.position + (self.z - points.root) * points.root / points.force
        farthest = np.minimum(
            outside, inside + 2 * np.maximum(inside - self.origin[members], self.stride[members])
        )
        trusted = (newton > inside) & (newton < farthest)
        fallback = np.where(farthest < outside, farthest, (inside + outside) / 2)
        self.goal[members] = np.minimum(np.where(trusted, newton, fallback), self.limit[members])
        self.root_slope[members] = np.where(points.root > self.z / 2, points.force / points.root, 0.0)
        modest = np.minimum(points.force, self.z**2 / (self.goal[members] - self.origin[members]))
        self.force[members] = np.where(trusted, points.force * np.minimum(self.z / points.root, 3.0), modest)
        return np.where(trusted, self.goal[members], points.position)

    def run(self) -> tuple[Array, Array]:
        """Return the ends, and which of them are doubtful."""
        ends, doubtful = np.minimum(self.origin, self.limit), np.zeros(len(self.x), dtype=bool)
        for _ in range(_MOST_STEPS):
            members = np.flatnonzero(self.active)
            if not members.size:
                break
            points = self._look(members)
            self.latest[members] = points.solution.x
            self._bracket(members, points)
            guess, inside = self._aim(members, points), self.inside[members]
            met, at_limit = np.abs(points.root - self.z) < _CLOSE, inside >= self.limit[members] - _AT_LIMIT
            # An artificial bound, and not the data, is what stops a walk that reaches it.
            # In the limit of a simpler family that bound changes nothing, so there the data may still end it.
            stopped = ran_away(self.slices.likelihood, points.solution.x)
            endless = stopped.any(axis=1) & (points.root < self.z) & ~met
            endless |= unbounded(self.slices.likelihood, stopped, may_diverge=False).any(axis=1)
            endless |= (inside > self.horizon[members]) & np.isinf(self.outside[members])
            stuck = (self.outside[members] - inside < _CLOSED * self.stride[members]) | (
                self.stalls[members] >= _MOST_STALLS
            )
            ends[members] = np.select(
                [at_limit, endless, met], [self.limit[members], self.limit[members], guess], inside
            )
            self.active[members] = ~(met | at_limit | endless | stuck)
            doubtful[members] |= (points.drop < -_HIGHER) | (
                (met | stuck) & ~endless & ~points.solution.converged
            )
        return ends * self.slices.sides, doubtful | self.active
