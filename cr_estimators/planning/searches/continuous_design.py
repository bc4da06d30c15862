"""Moving levels off the grid, to their best places in a continuous region."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...numerics import Array
from .allocation import NO_SHARE, gains, mixed
from .criteria import Criterion
from .region import Region

# The step of central differences, as a share of a range.
_STEP = 1e-4
# The solver has one tolerance, which is finer than the quadrature can meet the floor on failures.
_LENIENCE = 1e-4


class ContinuousDesign(NamedTuple):
    """The place of each level on each axis, and its share of the units."""

    points: Array
    shares: Array

    def merged(self, distance: float) -> ContinuousDesign:
        """Drop the levels without units, and join those that lie within a distance on every axis."""
        points, shares = self.points.copy(), np.where(self.shares > NO_SHARE, self.shares, 0.0)
        for j in np.argsort(-shares):
            near = (np.abs(points - points[j]).max(axis=1) <= distance) & (shares > 0)
            if shares[j]:
                points[j], total = np.average(points[near], axis=0, weights=shares[near]), shares[near].sum()
                shares[near], shares[j] = 0.0, total
        return ContinuousDesign(points[shares > 0], shares[shares > 0] / shares.sum())


class _Local(NamedTuple):
    """One unit's information and log chances at each level, and their slopes along each axis."""

    information: Array
    log_chances: Array
    information_slopes: Array
    log_chance_slopes: Array


@dataclass
class DesignOptimizer:
    """Minimises a criterion over the places and shares of a fixed number of levels."""

    criterion: Criterion
    region: Region
    time: float
    #: The fewest expected failures of each cause at each level, as a share of all the units.
    failures: float
    #: In a plan of three levels whose last is midway, a stretch that the other two must lie either side of.
    gap: tuple[float, float] | None
    _seen: dict[bytes, _Local] = field(default_factory=dict)

    def _local(self, points: Array) -> _Local:
        key, (count, axes) = points.tobytes(), points.shape
        if key not in self._seen:
            steps = _STEP * np.eye(axes)[:, None, :]
            up, down = np.minimum(points + steps, 1.0), np.maximum(points - steps, 0.0)
            stencil, widths = np.concatenate([points[None], up, down]), (up - down).sum(axis=2)
            information, chances = self.criterion.per_unit(
                self.region.rows(stencil.reshape(-1, axes)), self.time
            )
            parts = [p.reshape(-1, count, *p.shape[1:]) for p in (information, np.log(chances + 1e-300))]
            slopes = [((p[1 : 1 + axes] - p[1 + axes :]).T / widths.T).T for p in parts]
            self._seen[key] = _Local(parts[0][0], parts[1][0], *slopes)
        return self._seen[key]

    def improved(
        self, start: ContinuousDesign, least: Array, most: Array, slack: float = 0.0
    ) -> ContinuousDesign:
        """Return the nearest optimum with shares between ``least`` and ``most``.

        Each level meets the floor on failures with ``slack`` less than its share, so that it can be rounded.
        """
        count, axes = start.points.shape
        ties = np.array([[1.0, 0.0], [0.0, 1.0], [0.5, 0.5]]) if self.gap else np.eye(count)
        free, shared = ties.shape[1], np.flatnonzero(least < most)

        def unpacked(z: Array) -> ContinuousDesign:
            shares = least.copy()
            shares[shared] = z[free * axes :]
            return ContinuousDesign(np.clip(ties @ z[: free * axes].reshape(free, axes), 0.0, 1.0), shares)

        def loss(z: Array) -> tuple[float, Array]:
            points, shares = unpacked(z)
            local = self._local(points)
            value, slopes = self.criterion.linearise(mixed(shares, local.information))
            by_place = ties.T @ (gains(slopes, local.information_slopes) * shares).T
            return float(value), -np.append(by_place, gains(slopes, local.information)[shared])

        def surplus(z: Array) -> Array:
            points, shares = unpacked(z)
            logs = np.log(np.maximum(shares - slack, NO_SHARE) / self.failures)
            return _LENIENCE * (self._local(points).log_chances + logs[:, None]).ravel()

        def surplus_slopes(z: Array) -> Array:
            points, shares = unpacked(z)
            slopes = self._local(points).log_chance_slopes
            by_place = np.einsum("alk,lf->lkfa", slopes, ties).reshape(-1, free * axes)
            by_share = np.diag(1 / np.maximum(shares - slack, NO_SHARE))[:, shared]
            return _LENIENCE * np.hstack([by_place, np.repeat(by_share, slopes.shape[2], axis=0)])

        constraints = [{"type": "ineq", "fun": surplus, "jac": surplus_slopes}] if self.failures else []
        if shared.size:
            ones = np.append(np.zeros(free * axes), np.ones(shared.size))
            constraints.append(
                {"type": "eq", "fun": lambda z: unpacked(z).shares.sum() - 1, "jac": lambda z: ones}
            )
        bounds = [(0.0, 1.0)] * (free * axes) + list(
            zip(np.maximum(least, NO_SHARE / 10)[shared], most[shared])
        )
        if self.gap:
            bounds[:2] = (0.0, self.gap[0]), (self.gap[1], 1.0)
        first = np.clip(np.append(start.points[:free], start.shares[shared]), *np.transpose(bounds))
        # The loss curves far more than the identity with which the solver starts, so it is scaled down.
        found = minimize(
            lambda z: tuple(part / 10 for part in loss(z)),
            first,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            tol=1e-9,
        )
        worse = not self.failures and not loss(found.x)[0] <= loss(first)[0]
        return unpacked(first if worse else found.x)
