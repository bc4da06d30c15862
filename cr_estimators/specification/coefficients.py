"""Listing a model's parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..copulas import Copula, Independence
from ..data import labels
from ..families import Parameter
from ..model.parameter_map import Coefficient, Key, Role
from ..numerics.ranges import POSITIVE, Range
from .aliasing import Alias, find_aliases
from .predictors import CauseDesign, Predictor
from .settings import COMMON, COPULA, Settings, assign

DEPENDENCE: Key = (COPULA, "theta", "")
# The weakest estimated dependence; below it, derivatives in theta have lost their digits.
_WEAKEST = 1e-5


def _positive(key: Key, role: Role, k: int, reach: float = np.inf) -> Coefficient:
    return Coefficient(key, role, (k,), POSITIVE, POSITIVE.from_line, POSITIVE.to_line, (-reach, reach))


def _slope(settings: Settings, key: Key, k: int, predictor: Predictor) -> Coefficient:
    regression, term = predictor.regression, key[2]
    stepped = settings.steps.columns and set(regression.columns_of(term)) & set(settings.steps.columns)
    plain = not (stepped or regression.line or regression.is_physical(term))
    return Coefficient(key, "slope", (k,), may_diverge=plain)


def _of_scale(settings: Settings, k: int, design: CauseDesign) -> Iterator[Coefficient]:
    predictor, regression = design.scale, design.scale.regression
    for j, key in enumerate(predictor.keys, predictor.first):
        if j >= regression.n_base:
            yield _slope(settings, key, k, predictor)
            continue
        role: Role = "base" if design.family.has_scale else "slope"
        level = _positive(key, role, k) if regression.natural else Coefficient(key, role, (k,))
        yield replace(level, sets_level=role == "base")
    for key in predictor.line_keys:
        yield Coefficient(key, "derived", (k,))


def _of_shape(
    settings: Settings, k: int, design: CauseDesign, p: Parameter, predictor: Predictor
) -> Iterator[Coefficient]:
    regression, family, bounds = predictor.regression, design.family, Range(p.lower, p.upper)
    closed = p.closed and not regression.design.laws
    scale = p.solver_scale if closed else bounds
    box = (p.lower, p.upper) if closed else (-family.shape_reach, family.shape_reach)
    known = settings.known_shapes.get(p.name)
    for j, key in enumerate(predictor.keys):
        if j >= regression.n_base:
            c = _slope(settings, key, k, predictor)
        elif regression.natural:
            c = Coefficient(key, "shape", (k,), bounds, scale.from_line, scale.to_line, box, closed)
        else:
            c = Coefficient(key, "shape", (k,), box=box)
        sets_level = j < regression.n_base and (bool(p.time_power) or p.name in family.hazard_multipliers)
        yield replace(
            c, time_power=p.time_power, fixed=known, hidden=known is not None, sets_level=sets_level
        )


def _of_cause(settings: Settings, k: int, design: CauseDesign) -> Iterator[Coefficient]:
    yield from _of_scale(settings, k, design)
    for parameter, predictor in zip(design.family.shape_parameters, design.shapes):
        yield from _of_shape(settings, k, design, parameter, predictor)
    if design.hazard is not None:
        yield from (_slope(settings, key, k, design.hazard) for key in design.hazard.keys)
    if design.factor is not None:
        yield from (_positive(key, "factor", k, 200.0) for key in design.factor.keys)


def _check_names(settings: Settings, causes: Sequence[Any], designs: Sequence[CauseDesign]) -> None:
    """Refuse names that would give two parameters one key."""
    for cause, design in zip(causes, designs):
        if labels.key(cause) == COPULA or (labels.key(cause) == COMMON and settings.has_common):
            raise ValueError(
                f"events: {cause!r} labels the parameters that belong to no single cause in this model, so "
                "it cannot also name a cause. Rename that cause."
            )
        taken = {"factor": settings.steps.change_times, "hazard": design.hazard}
        for p in design.family.parameters:
            if taken.get(p.name):
                raise ValueError(
                    f"marginals: {p.name!r} names the effect of stress here. Rename the family's parameter."
                )
        for predictor in design.regressions:
            for term, count in Counter(predictor.regression.design.terms).items():
                if count > 1:
                    raise ValueError(
                        f"X: the model already has a term {term!r}. Drop the column of that name, or rename "
                        "it."
                    )


def _check_shared(settings: Settings, coefficients: Sequence[Coefficient]) -> None:
    for entry in settings.shared:
        if not any(replace(settings, shared=(entry,)).shares(*c.key[1:]) for c in coefficients):
            names = list(dict.fromkeys(c.key[1] if c.key[2] == "" else c.key[1:] for c in coefficients))
            raise ValueError(
                f"shared: {entry if len(entry) > 1 else entry[0]!r} is not among the parameters {names}."
            )


def _of_dependence(copula: Copula, n_causes: int) -> Coefficient:
    low, high = (copula.strength_from_tau(tau) for tau in copula.tau_range(n_causes))
    links = copula.theta_at, copula.strength_from_theta
    box = (low or _WEAKEST, high)
    return Coefficient(
        DEPENDENCE, "dependence", tuple(range(n_causes)), copula.theta_range, *links, box, True
    )


def list_coefficients(
    settings: Settings, causes: Sequence[Any], designs: Sequence[CauseDesign], copula: Copula
) -> list[Coefficient]:
    """List the parameters in the order in which they are reported, and apply ``fixed``."""
    _check_names(settings, causes, designs)
    listed: dict[Key, Coefficient] = {}
    for k, design in enumerate(designs):
        for c in _of_cause(settings, k, design):
            if c.key in listed:
                earlier = listed[c.key]
                if (c.role, c.range, c.closed, c.time_power) != (
                    earlier.role,
                    earlier.range,
                    earlier.closed,
                    earlier.time_power,
                ):
                    raise ValueError(
                        f"shared: {c.key[1]!r} is a different kind of parameter in different causes."
                    )
                c = replace(c, causes=earlier.causes + c.causes)
            listed[c.key] = replace(c, common=True) if settings.has_common and c.key[0] == COMMON else c
    coefficients = sorted(listed.values(), key=lambda c: c.common)
    _check_shared(settings, coefficients)
    for j, value in assign(settings.fixed, coefficients, "fixed").items():
        c = coefficients[j]
        if c.role == "derived":
            raise ValueError(f"fixed: {c.key} comes from the second stage. Fix it with estimation='joint'.")
        check_value(c, value, "fixed")
        coefficients[j] = replace(c, fixed=value)
    if not isinstance(copula, Independence) and copula.theta is None:
        coefficients.append(_of_dependence(copula, len(causes)))
    return coefficients


def hold_aliased(
    settings: Settings, designs: Sequence[CauseDesign], coefficients: list[Coefficient]
) -> list[tuple[Predictor, Alias]]:
    """Hold at 0, in place, the effects that the data cannot separate, and return them."""
    position, held = {c.key: j for j, c in enumerate(coefficients)}, []
    free = {c.key for c in coefficients if c.free}
    for predictor in (predictor for design in designs for predictor in design.regressions):
        estimated = np.array([True] * predictor.first + [key in free for key in predictor.keys])
        # With the intercept known, even a constant column has an effect to estimate.
        if estimated[0] or predictor.line_keys:
            for alias in find_aliases(
                predictor.regression, estimated, settings.steps.columns, settings.penalizer > 0
            ):
                j = position[predictor.keys[alias.position - predictor.first]]
                coefficients[j] = replace(coefficients[j], fixed=0.0, aliased=True)
                held.append((predictor, alias))
    return held


def check_value(c: Coefficient, value: float, name: str) -> None:
    """Refuse a value outside a parameter's range."""
    if not (c.range.lower < value < c.range.upper or (c.closed and value == c.range.lower)):
        raise ValueError(
            f"{name}: {c.key} must lie between {c.range.lower} and {c.range.upper}, not {value}."
        )
