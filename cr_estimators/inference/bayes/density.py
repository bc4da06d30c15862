"""The posterior density, on a scale that suits a sampler."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...model.likelihood import Likelihood
from ...numerics import Array, group_rows, quiet
from ...numerics.ranges import LINE, Range

# Standard deviations of the default normal priors on the solver's scale, which is free of the time unit.
_SPREAD = {"base": 5.0, "slope": 5.0, "factor": 5.0, "shape": 2.5}


class _Root(Range):
    """The square root, for a rate that may be 0. On the log scale its posterior would be a long funnel."""

    def to_line(self, value: Array) -> Array:
        return np.sqrt(value - self.lower)

    def from_line(self, y: Array) -> Array:
        return np.where(y > 0, self.lower + y**2, np.nan)

    def slope(self, value: Array) -> Array:
        return 0.5 / np.sqrt(value - self.lower)


@dataclass(frozen=True)
class PosteriorDensity:
    """Likelihood times priors, as a function of u: the point x with its bounded coordinates stretched out.

    ``priors`` maps coordinates to frozen SciPy distributions on the natural scale. The dependence takes
    its prior from ``tau_prior`` unless it is among them.
    """

    likelihood: Likelihood
    fitted: Array
    priors: Mapping[int, Any]
    tau_prior: Any = None

    @cached_property
    def _ranges(self) -> list[Range]:
        moving = self.likelihood.layout.moving
        return [(_Root if np.isinf(c.box[1]) else Range)(*c.box) if c.closed else LINE for c in moving]

    @cached_property
    def _rises(self) -> list[tuple[int, int, float]]:
        """List the positions of a spline's level and of one of its slopes, with what that slope adds."""
        families = self.likelihood.model.families
        shapes = [(i, c) for i, c in enumerate(self.likelihood.layout.moving) if c.role == "shape"]
        return [
            (i, j, rise)
            for i, level in shapes
            if level.key[1] in (family := families[level.causes[0]]).level_parameters
            for j, slope in shapes
            if level.causes[0] in slope.causes and (rise := family.rise_to_middle().get(slope.key[1]))
        ]

    def _move_levels(self, points: Array, x: Array, sign: float) -> Array:
        """Move each spline's level between its first knot and the middle of the data.

        The level at the first knot lies on a curved ridge with the slopes, which chains cross slowly. The
        move depends on other coordinates only, so its Jacobian is 1.
        """
        for i, j, rise in self._rises:
            points[..., i] += sign * rise * self.likelihood.layout.moving[j].link(x[..., j])
        return points

    def to_x(self, u: Array) -> Array:
        """Map points from the sampler's scale to the solver's."""
        x = np.stack([r.from_line(u[..., i]) for i, r in enumerate(self._ranges)], axis=-1)
        return self._move_levels(x, x, -1.0)

    def from_x(self, x: Array) -> Array:
        """Map points from the solver's scale to the sampler's."""
        u = np.stack([r.to_line(x[..., i]) for i, r in enumerate(self._ranges)], axis=-1)
        return self._move_levels(u, x, 1.0)

    def independent_groups(self) -> list[Array]:
        """Group the coordinates by cause if each cause has a likelihood of its own; else return one group."""
        model, data, moving = self.likelihood.model, self.likelihood.data, self.likelihood.layout.moving
        masked = len(data.patterns) > len(model.families) + 1
        shared = any(len(c.causes) > 1 for c in moving)
        if not model.independent or masked or shared or data.upper is not None:
            return [np.arange(len(moving))]
        return [group for group in group_rows(np.array([c.causes[0] for c in moving])) if group.size]

    @cached_property
    def _groups(self) -> list[tuple[Any, list[int]]]:
        """Coordinates that share a distribution, as a call to SciPy costs more than its arithmetic."""
        groups: dict[int, tuple[Any, list[int]]] = {}
        for i, prior in self.priors.items():
            groups.setdefault(id(prior), (prior, []))[1].append(i)
        return list(groups.values())

    def _log_prior(self, x: Array) -> Array:
        """Return the log prior density of x. The map to natural values is triangular, so slopes multiply."""
        layout, total = self.likelihood.layout, np.zeros(len(x))
        if self.priors:
            natural, slopes = layout.natural(x)[:, layout.free], layout.link_slopes(x)[:, layout.free]
            for prior, columns in self._groups:
                total += (prior.logpdf(natural[:, columns]) + np.log(np.abs(slopes[:, columns]))).sum(axis=1)
        for i, c in enumerate(layout.moving):
            if i in self.priors:
                continue
            if c.role == "dependence":
                tau = self.likelihood.model.copula.tau_at
                above, below = tau(x[:, i] + 1e-6), tau(x[:, i] - 1e-6)
                total += np.log(above - below)
                total += 0.0 if self.tau_prior is None else self.tau_prior.logpdf((above + below) / 2)
            elif c.closed:
                # Half-Cauchy, which allows 0; uniform for a fraction.
                total -= np.log1p((x[:, i] - c.box[0]) ** 2) * np.isinf(c.box[1])
            elif np.isfinite(c.range.upper - c.range.lower):
                total -= np.logaddexp(0, x[:, i]) + np.logaddexp(0, -x[:, i])  # uniform
            else:
                total -= 0.5 * ((x[:, i] - self._centres[i]) / self._spreads[i]) ** 2
        return total

    @cached_property
    def _foreign(self) -> Array:
        """Mark shapes of families that do not say how they depend on the time unit."""
        families = self.likelihood.model.families
        return np.array(
            [c.role == "shape" and families[c.causes[0]].is_unit_bound for c in self.likelihood.layout.moving]
        )

    @cached_property
    def piece_rates(self) -> Array:
        """Mark the rates of piecewise exponential margins, which are logs in the data's own time unit."""
        families, moving = self.likelihood.model.families, self.likelihood.layout.moving
        rates = [() if f.allows_effects_on_time else f.level_parameters for f in families]
        return self._foreign & np.array([c.key[1] in rates[c.causes[0]] for c in moving])

    @cached_property
    def _centres(self) -> Array:
        """Centre a piece's rate on 1 / t0, since its fit may be 0, and other such shapes on the fit."""
        return np.select([self.piece_rates, self._foreign], [-self.likelihood.typical, self.fitted], 0.0)

    @cached_property
    def _spreads(self) -> Array:
        usual = [5.0 if c.time_power else _SPREAD.get(c.role, 1.0) for c in self.likelihood.layout.moving]
        return np.select([self.piece_rates, self._foreign], [5.0, 10.0], usual)

    @quiet
    def __call__(self, u: Array) -> Array:
        """Return the log density of points of shape (batch, P), up to a constant."""
        x = self.to_x(u)
        total = self._log_prior(x)
        for i, r in enumerate(self._ranges):
            if r is not LINE:
                total -= np.log(r.slope(x[:, i]))
        possible = np.isfinite(total)
        total[~possible] = -np.inf
        if possible.any():
            total[possible] += self.likelihood.value(x[possible])
        return total
