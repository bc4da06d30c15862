"""Listing a model's parameters, and choosing the scale on which the solver moves them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import labels
from ..model.layout import Coefficient, Key, Layout, Role
from ..model.structure import Model
from ..numerics import Array
from ..numerics.ranges import POSITIVE, Range
from .regressions import Clock
from .settings import COMMON, COPULA, Settings, assign

DEPENDENCE: Key = (COPULA, "theta", "")
# The weakest estimated dependence; below it, derivatives in theta have lost their digits.
_WEAKEST = 1e-5


def _positive(key: Key, role: Role, causes: tuple[int, ...], reach: float = np.inf) -> Coefficient:
    return Coefficient(key, role, causes, POSITIVE, POSITIVE.from_line, POSITIVE.to_line, (-reach, reach))


def scale_key(settings: Settings, cause: Any, clock: Clock, term: Any) -> Key:
    """Name one term of a cause's scale."""
    return (COMMON if settings.profile.common and term in clock.stepped else cause, "scale", term)


def shape_key(settings: Settings, cause: Any, name: str) -> Key:
    """Name one shape."""
    return (COMMON if name in settings.shared else cause, name, "")


def factor_keys(settings: Settings, cause: Any) -> list[Key]:
    """Name the free factors of the later steps; with several, the term is the step's number."""
    profile = settings.profile
    count = len(profile.change_times) if profile.stresses is None else 0
    return [
        (COMMON if profile.common else cause, "factor", "" if count == 1 else step + 2)
        for step in range(count)
    ]


def _check_names(settings: Settings, model: Model, causes: Sequence[Any], clocks: Sequence[Clock]) -> None:
    """Refuse names that would give two parameters one key."""
    for cause, family, clock in zip(causes, model.families, clocks):
        if labels.key(cause) == COPULA or (labels.key(cause) == COMMON and settings.profile.common):
            raise ValueError(
                f"events: {cause!r} labels the parameters that belong to no single cause in this model, so "
                "it cannot also name a cause. Rename that cause."
            )
        if model.change_times and any(p.name == "factor" for p in family.parameters):
            raise ValueError("marginals: 'factor' names a step's factor here. Rename the family's parameter.")
        for term, count in Counter(clock.design.terms).items():
            if count > 1:
                raise ValueError(
                    f"X: the model already has a term {term!r}. Drop the column of that name, or rename it."
                )


def list_coefficients(
    settings: Settings, model: Model, causes: Sequence[Any], clocks: Sequence[Clock]
) -> list[Coefficient]:
    """List the parameters in the order in which they are reported, and apply ``fixed``."""
    _check_names(settings, model, causes, clocks)
    listed: dict[Key, Coefficient] = {}

    def add(c: Coefficient) -> None:
        acting = listed[c.key].causes + c.causes if c.key in listed else c.causes
        listed[c.key] = replace(c, causes=acting, common=settings.profile.common and c.key[0] == COMMON)

    for k, (cause, family, clock) in enumerate(zip(causes, model.families, clocks)):
        for j, term in list(enumerate(clock.terms))[0 if family.has_scale else 1 :]:
            key = scale_key(settings, cause, clock, term)
            role: Role = "base" if j < clock.n_base and family.has_scale else "slope"
            add(
                _positive(key, role, (k,))
                if clock.natural and j < clock.n_base
                else Coefficient(key, role, (k,))
            )
        for term in clock.design.terms if clock.line is not None else ():
            add(Coefficient((cause, "scale", term), "derived", (k,)))
        for p in family.shape_parameters:
            box = (p.lower, p.upper) if p.closed else (-family.shape_reach, family.shape_reach)
            known = settings.shared.get(p.name)
            links = p.solver_scale.from_line, p.solver_scale.to_line
            key, bounds = shape_key(settings, cause, p.name), Range(p.lower, p.upper)
            add(
                Coefficient(
                    key, "shape", (k,), bounds, *links, box, p.closed, p.time_power, known, known is not None
                )
            )
        for key in factor_keys(settings, cause):
            add(_positive(key, "factor", (k,), 200.0))
    coefficients = sorted(listed.values(), key=lambda c: c.common)

    for j, value in assign(settings.fixed, coefficients, "fixed").items():
        c = coefficients[j]
        if c.role == "derived":
            raise ValueError(f"fixed: {c.key} comes from the second stage. Fix it with estimation='joint'.")
        check_value(c, value, "fixed")
        coefficients[j] = replace(c, fixed=value)

    copula = model.copula
    if not model.independent and copula.theta is None:
        low, high = (copula.strength_from_tau(tau) for tau in copula.tau_range(len(causes)))
        coefficients.append(
            Coefficient(
                DEPENDENCE,
                "dependence",
                tuple(model.causes),
                copula.theta_range,
                copula.theta_at,
                copula.strength_from_theta,
                (low or _WEAKEST, high),
                True,
            )
        )
    return coefficients


def check_value(c: Coefficient, value: float, name: str) -> None:
    """Refuse a value outside a parameter's range."""
    if not (c.range.lower < value < c.range.upper or (c.closed and value == c.range.lower)):
        raise ValueError(
            f"{name}: {c.key} must lie between {c.range.lower} and {c.range.upper}, not {value}."
        )


def build_layout(
    settings: Settings,
    model: Model,
    causes: Sequence[Any],
    clocks: Sequence[Clock],
    coefficients: Sequence[Coefficient],
    typical: float | None,
) -> Layout:
    """Standardise the slopes and move each clock to the ``typical`` log time; None leaves both alone."""
    position = {c.key: j for j, c in enumerate(coefficients)}
    free = [j for j, c in enumerate(coefficients) if c.free]
    matrix = np.eye(len(coefficients))[:, free]
    offset = np.array([0.0 if c.fixed is None else float(c.unlink(c.fixed)) for c in coefficients])
    shift_matrix, shift_offset = np.zeros((len(causes), len(free))), np.zeros(len(causes))
    for k, (cause, family, clock) in enumerate(zip(causes, model.families, clocks)):
        first = 0 if family.has_scale else 1
        index = np.array(
            [position[scale_key(settings, cause, clock, t)] for t in clock.terms[first:]], dtype=int
        )
        if typical is not None:
            is_slope = np.array([coefficients[j].role == "slope" for j in index], dtype=bool)
            slopes, bases = index[is_slope], [j for j in index[~is_slope] if coefficients[j].free]
            rates = [j for j, c in enumerate(coefficients) if c.time_power and k in c.causes]
            # A fixed intercept or rate refers to covariates of 0, so the clock cannot be centred elsewhere.
            centred = bool(bases) if family.has_scale else not any(coefficients[j].fixed for j in rates)
            mean, variance = clock.mean[first:][is_slope], np.diag(clock.covariance)[first:][is_slope]
            size = np.sqrt(variance if centred else variance + mean**2)
            matrix[slopes] = (
                np.eye(len(coefficients))[slopes][:, free] / np.where(size > 0, size, 1.0)[:, None]
            )
            row = -mean @ matrix[slopes] * centred
            constant = typical - clock.mean_offset - mean @ offset[slopes] * centred
            matrix[bases], offset[bases] = matrix[bases] + row, constant
            if rates:
                shift_matrix[k], shift_offset[k] = row, constant
            for j in rates:
                c = coefficients[j]
                if c.fixed:
                    offset[j] = c.unlink(c.fixed * np.exp(-c.time_power * constant))
        if clock.line is not None:
            regress = (
                np.linalg.pinv(clock.line[0] / (scale := np.abs(clock.line[0]).max(axis=0))) / scale[:, None]
            )
            derived = [position[cause, "scale", term] for term in clock.design.terms]
            matrix[derived] = regress[:, first:] @ matrix[index]
            offset[derived] = regress[:, first:] @ offset[index] - regress @ np.asarray(clock.line[1])
    mixtures = _mixtures(settings, model, causes, coefficients)
    return Layout(tuple(coefficients), matrix, offset, shift_matrix, shift_offset, *mixtures)


def _mixtures(
    settings: Settings, model: Model, causes: Sequence[Any], coefficients: Sequence[Coefficient]
) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Return a layout's symmetries and components. A swap needs a weight that is estimated, or one half."""
    column = {c.key: i for i, c in enumerate(c for c in coefficients if c.free)}
    pairs, weights = {}, set()
    for k, (cause, family) in enumerate(zip(causes, model.families)):
        if family.mixture_components is not None:
            first, second, weight = (shape_key(settings, cause, name) for name in family.mixture_components)
            weights.add(weight)
            if first in column and second in column:
                pairs[k] = column[first], column[second]
    symmetries = []
    for c in coefficients:
        if c.key in weights and c.fixed in (None, 0.5):
            for group in [c.causes] if c.fixed is None else [(k,) for k in c.causes]:
                if all(k in pairs for k in group):
                    rates = ([pairs[k][side] for k in group] for side in (0, 1))
                    symmetries.append((*rates, [column[c.key]] if c.fixed is None else []))
    return tuple(symmetries), tuple(pairs.values())


def natural_covariance(layout: Layout, x: Array, covariance: Array, irregular: Array) -> Array:
    """Carry a covariance to the reported parameters; those without a standard error get NaN."""
    lost = layout.depending_on(irregular)
    with np.errstate(all="ignore"):
        jacobian = np.where(lost[:, None], 0.0, layout.jacobian(x[None])[0, layout.shown])
        return np.where(lost[:, None] | lost, np.nan, jacobian @ covariance @ jacobian.T)


def natural_information(layout: Layout, x: Array, information: Array) -> Array:
    """Carry the information to the reported parameters; those that are not free have none."""
    with np.errstate(all="ignore"):
        slopes = layout.link_slopes(x[None])[0, layout.free]
        jacobian = np.nan_to_num(
            layout.jacobian(x[None])[0, layout.free] / slopes[:, None], posinf=0, neginf=0
        )
        # Each row is divided by its own link's slope, which leaves a matrix that can always be inverted.
        diagonal = np.diag(jacobian)
        inverse = np.linalg.inv(jacobian + np.diag(diagonal == 0)) / slopes
        full = np.zeros((len(layout.coefficients),) * 2)
        full[np.ix_(layout.free, layout.free)] = inverse.T @ information @ inverse
    return full[np.ix_(layout.shown, layout.shown)]
