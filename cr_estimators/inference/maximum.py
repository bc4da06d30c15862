"""A maximum of the likelihood, and the covariance around it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..model.likelihood import Likelihood
from ..model.parameter_map import ParameterMap
from ..model.solver.global_search import SearchResult, search
from ..model.solver.newton import maximise, without
from ..numerics import Array, quiet

# A direction with less information than this, a standard error above 300 on the solver's scale, is flat.
_FLAT = 1e-5
# A coordinate moves along the flat directions if they hold more than this share of its squared length.
_MOVES_ALONG = 1e-4
# Quadrature inside intervals is refined until the log-likelihood moves by less than this, absolute and
# relative, or it has this density.
_SETTLED, _SETTLED_RELATIVE, _MOST_DENSITY = 1e-7, 1e-9, 128
# Independence is the estimate if its log-likelihood is within this of the maximum, or if the strength rests
# on a bound that is within that of 0.
_AS_GOOD, _NEAR_INDEPENDENCE = 1e-6, 1e-3


@dataclass(frozen=True)
class Maximum:
    """A fitted point with what later inference needs. Arrays are on the solver's scale."""

    x: Array
    covariance: Array
    information: Array
    #: Coordinates that have no Wald interval: on a bound, in a flat direction, or held.
    irregular: Array
    log_likelihood: float
    #: Other local maxima and, for a maximum at infinity, a nearly as good point short of it.
    modes: Array
    starts: Array
    #: Where theta is estimated, rows of tau, the profile log-likelihood and the point.
    profile: Array = field(default_factory=lambda: np.zeros((0, 0)))
    density: int = 8

    def check_shapes(self, size: int) -> None:
        """Raise unless every part is one of a model with so many free parameters."""
        shapes = [
            (self.x, (size,)),
            (self.irregular, (size,)),
            (self.covariance, (size, size)),
            (self.information, (size, size)),
        ]
        shapes += [(points, (len(points), size)) for points in (self.modes, self.starts)]
        shapes += [(self.profile, (len(self.profile), size + 2))] if self.profile.size else []
        fitting = all(array.shape == shape for array, shape in shapes) and self.irregular.dtype == bool
        if not fitting or type(self.density) is not int or not 1 <= self.density <= _MOST_DENSITY:
            raise ValueError("its fitted arrays do not match its parameters")

    def _held(self, layout: ParameterMap) -> Array:
        return on_bound(layout, self.x) | (
            self.irregular & layout.having("dependence") & (np.diag(self.covariance) == 0)
        )

    def flat_directions(self, layout: ParameterMap) -> Array:
        """Return the projection on the directions in which the likelihood is flat."""
        held = self._held(layout)
        covariance = invert(layout, self.x[None], self.information[None], held[None])[0][0]
        return np.where(
            held[:, None] | held, 0.0, np.eye(self.x.size) - covariance @ np.nan_to_num(self.information)
        )

    def _by_autograd(self, likelihood: Likelihood) -> tuple[Array, Array, Array]:
        moves = not self._held(likelihood.layout) @ likelihood.layout.having("dependence")
        likelihood = replace(likelihood, density=self.density)
        return likelihood.derivatives(self.x[None], dependence=moves, autograd=True)

    def autograd_information(self, likelihood: Likelihood) -> Array:
        """Return the observed information by autograd. It equals `information` to rounding error."""
        return -self._by_autograd(likelihood)[2][0]

    @quiet
    def recomputed_covariance(self, likelihood: Likelihood) -> Array | None:
        """Return the inverse of the information; None unless that and the log-likelihood are the data's."""
        layout, x = likelihood.layout, self.x[None]
        held, (value, _, hessian) = self._held(layout), self._by_autograd(likelihood)
        regular = np.ix_(~self.irregular, ~self.irregular)
        size = np.sqrt(np.abs(np.diag(self.information)))
        gap = np.abs(hessian[0] + self.information) - 1e-3 * np.outer(size, size)
        if not (
            abs(value[0] + likelihood.penalty(x)[0] - self.log_likelihood) < 1e-5 + 1e-9 * abs(value[0])
            and (gap[regular] <= 0).all()
        ):
            return None
        return invert(layout, x, self.information[None], held[None])[0][0]

    def has_covariance(self, covariance: Array) -> bool:
        """Tell whether its covariance is this one, to rounding."""
        size = np.sqrt(np.abs(np.diag(covariance)))
        return bool((np.abs(self.covariance - covariance) <= 1e-4 * np.outer(size, size) + 1e-12).all())


def rival_starts(likelihood: Likelihood, fit: Maximum, x: Array, k: int) -> Array:
    """Return the points with cause k moved to each place where its family tends to have another maximum.

    The result has shape (points, rivals, P). There are none if the fit has pinned that cause's shape down.
    """
    layout = likelihood.layout
    shapes = layout.having("shape", k)
    vague = (fit.irregular | (np.diag(fit.covariance) > 0.3**2))[shapes].any()
    rivals = fit.starts[: likelihood.model.families[k].n_rival_starts * int(vague)]
    return np.where(shapes | layout.having("base", k), rivals, x[:, None, :])


def on_bound(layout: ParameterMap, x: Array) -> Array:
    """Mark the coordinates that rest on a bound that they may reach."""
    return layout.closed & ((x <= layout.box[0]) | (x >= layout.box[1]))


@quiet
def invert(layout: ParameterMap, x: Array, information: Array, held: Array) -> tuple[Array, Array]:
    """Return covariances given the ``held`` coordinates, and mark the coordinates in flat directions.

    A flat direction is left out, as in a pseudo-inverse. What does not move along it, such as the
    other causes' parameters and every prediction, keeps its proper variance.
    """
    flat = np.zeros(x.shape, dtype=bool)
    if not x.size:
        return information.copy(), flat
    # Rates that may be 0 are not on a log scale, so they are measured against their own size.
    unit = np.where(layout.closed & ~layout.having("dependence"), np.maximum(np.abs(x), 1.0), 1.0)
    # An effect that may diverge is measured by what it does to the row that it moves most.
    unit = unit / [c.reach for c in layout.moving]
    units = unit[:, :, None] * unit[:, None, :]
    information = information * units
    information = without(np.where(np.isfinite(information), information, 0.0), held)
    root = np.sqrt(np.abs(information.diagonal(0, 1, 2))) + 1e-150
    scale = root[:, :, None] * root[:, None, :]
    try:
        np.linalg.cholesky(information / scale)
        covariance = np.linalg.inv(information / scale) / scale
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information / scale)
        covariance = (vectors / np.maximum(values, 1e-100)[:, None, :]) @ vectors.transpose(0, 2, 1) / scale
    odd = (~(np.abs(covariance.diagonal(0, 1, 2)).max(axis=1) < 1 / _FLAT)).nonzero()[0]
    if odd.size:
        values, vectors = np.linalg.eigh(information[odd])
        lost = values < np.maximum(2 * _FLAT, 1e-15 * values[:, -1:])
        lost[:, 0] = True
        covariance[odd] = (vectors * np.where(lost, 0.0, 1 / values)[:, None, :]) @ vectors.transpose(0, 2, 1)
        flat[odd] = (vectors**2 * lost[:, None, :]).sum(axis=2) > _MOVES_ALONG
    return np.where(held[:, :, None] | held[:, None, :], 0.0, covariance * units), flat & ~held


def diverged(layout: ParameterMap, flat: Array) -> Array:
    """Keep, of the flat coordinates, the effects of plain covariates, whose limit is a model too."""
    return flat & np.array([c.may_diverge for c in layout.moving], dtype=bool)


def unbounded(likelihood: Likelihood, flat: Array, may_diverge: Array | bool = True) -> Array:
    """Keep, of the flat coordinates, those that no limit explains.

    A limit is a simpler family, or an infinite effect among those that ``may_diverge``.
    """
    families, layout = likelihood.model.families, likelihood.layout
    if not flat.any():
        return flat
    has_limit = [
        c.role == "dependence"
        or (c.role in ("base", "shape") and all(families[k].limiting_family for k in c.causes))
        for c in layout.moving
    ]
    infinite = diverged(layout, flat) & may_diverge
    # A centred level moves with an infinite effect on the same cause.
    follows = [
        [bool({*a.causes} & {*b.causes}) and (b.sets_level or a.key[1] == b.key[1]) for b in layout.moving]
        for a in layout.moving
    ]
    levels = (infinite @ np.array(follows)) & ~layout.having("slope")
    return flat & ~(np.array(has_limit) | infinite | levels)


def _retreat(likelihood: Likelihood, x: Array, start: Array, flat: Array) -> Array:
    """Step back from a maximum at infinity to where the likelihood has a slope again."""
    stiffness = 0.01 * flat

    def objective(points: Array, members: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = likelihood.derivatives(points, dependence=False)
        gap = points - start
        return value - 0.5 * gap**2 @ stiffness, gradient - gap * stiffness, hessian - np.diag(stiffness)

    return maximise(objective, x, likelihood.layout.box, likelihood.layout.having("dependence"), 1e-6).x


def resolved(likelihood: Likelihood, x: Array) -> Likelihood:
    """Refine the quadrature inside intervals until it no longer moves the value at a point."""
    if likelihood.data.upper is None or len(likelihood.model.families) == 1:
        return likelihood
    value = likelihood.value(x)[0]
    while likelihood.density < _MOST_DENSITY:
        finer = replace(likelihood, density=2 * likelihood.density)
        previous, value = value, finer.value(x)[0]
        if not np.isfinite(previous) or abs(value - previous) < _SETTLED + _SETTLED_RELATIVE * abs(previous):
            break
        likelihood = finer
    return likelihood


def maximum_likelihood(likelihood: Likelihood) -> tuple[Maximum, SearchResult, Array]:
    """Fit one sample. Also returns the search's record and the flat coordinates, for the caller to judge."""
    found = search(likelihood)
    while (finer := resolved(likelihood, found.best.x)) is not likelihood:
        likelihood, found = finer, search(finer)
    layout, x = likelihood.layout, found.best.x.copy()
    held, profile = on_bound(layout, x), np.zeros((0, 0))
    if found.profile is not None and found.taus is not None:
        values = np.where(found.profile.converged, found.profile.value, np.nan)
        profile = np.column_stack([found.taus, values, found.profile.x])
        independent = int(np.argmin(np.abs(found.taus)))
        # Where independence is as good as the best, it is the answer, and exactly so.
        on_edge = held[0, -1] and abs(x[0, -1]) < _NEAR_INDEPENDENCE
        if values[independent] > found.best.value[0] - _AS_GOOD or on_edge:
            x = found.profile.x[[independent]]
            held = on_bound(layout, x) | layout.having("dependence")
    fixed_dependence = bool(held[0] @ layout.having("dependence"))
    value, _, hessian = likelihood.derivatives(x, dependence=not fixed_dependence)
    covariance, flat = invert(layout, x, -hessian, held)
    modes = found.modes
    if flat.any() and found.best.converged[0]:
        modes = np.vstack([_retreat(likelihood, x, found.starts[0], flat[0]), modes])
    irregular = (held | flat | layout.merged(x))[0]
    log_likelihood = float(value[0] + likelihood.penalty(x)[0])
    fit = Maximum(
        x[0],
        covariance[0],
        -hessian[0],
        irregular,
        log_likelihood,
        modes,
        found.starts,
        profile,
        likelihood.density,
    )
    return fit, found, flat[0]
