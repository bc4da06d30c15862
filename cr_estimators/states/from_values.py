"""Building a parametric state from parameter values, without data."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..copulas import one_cause_notes
from ..data import labels
from ..data.covariates import Covariates, read_covariates
from ..data.regressors.design import INTERCEPT
from ..exceptions import announce
from ..specification.coefficients import DEPENDENCE, check_value
from ..specification.parametric_model import Specification
from ..specification.settings import COMMON, Settings, assign
from ..stress import Levels, as_law
from .parametric_state import ParametricState

_NAME = "from_parameters"


def _formula_columns(settings: Settings, terms: list[str]) -> list[str]:
    """Return the columns that the formulas use, in the order in which the keys first mention them."""
    import formulaic

    formulas = [formula for formula in settings.formulas() if formula is not None]
    if any(re.search(r"(?<![\w.])\.(?![\w.])", formula) for formula in formulas):
        return list(dict.fromkeys(name for term in terms for name in term.split(":")))
    names = {str(name) for formula in formulas for name in formulaic.Formula(formula).required_variables}
    text = " ".join([*terms, *formulas])

    def first_mention(name: str) -> int:
        found = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", text)
        return found.start() if found else len(text)

    return sorted(
        names | set(terms if None in settings.formulas() else ()), key=lambda n: (first_mention(n), n)
    )


def _template(settings: Settings, keys: list[tuple[Any, ...]]) -> tuple[Covariates, bool]:
    """Invent rows with the columns that the keys imply; also tell whether the scales are given by level."""
    terms = list(
        dict.fromkeys(key[2] for key in keys if len(key) == 3 and key[1] != "factor" and key[2] != "")
    )
    stated = (
        settings.acceleration
        if isinstance(settings.acceleration, dict)
        else {"stress": settings.acceleration}
    )
    free = [name for name, law in stated.items() if isinstance(as_law(law), Levels)]
    levels = [t for t in terms if not isinstance(labels.tidy(t), str) or (free and t not in stated)]
    if levels and (free or settings.two_stage):
        # The line of a two-stage fit names its column.
        lines = [term for term in terms if term not in levels and term != INTERCEPT]
        name = str((free or lines or list(stated))[0])
        others = [term for term in terms if term in stated and term != name]
        columns = {name: levels} | {other: np.linspace(300, 400, len(levels)) for other in others}
        return replace(
            read_covariates(columns, len(levels)), named=isinstance(settings.acceleration, dict)
        ), True
    names = [str(term) for term in terms if term != INTERCEPT]
    if any("[" in name for name in names):
        raise ValueError(
            f"{_NAME}: the coding of categories and splines comes from data, so call it on a fitted model."
        )
    if any(formula is not None for formula in settings.formulas()):
        if learnt := re.findall(r"\b(center|scale|standardize)\(", " ".join(names)):
            raise ValueError(
                f"{_NAME}: {learnt[0]}() takes its constants from data, so call it on a fitted model."
            )
        names = _formula_columns(settings, names)
    names = [name for name in names if name not in settings.steps.columns]
    return Covariates({name: np.array([300.0, 400.0]) for name in names}, 2 if names else 1), False


def _standing_alone(settings: Settings, values: dict[Any, Any]) -> Specification:
    """Read the causes and columns from the keys."""
    keys = [key for key in values if isinstance(key, tuple) and len(key) in (2, 3)]
    owners = {labels.tidy(key[0]) for key in keys} - ({COMMON} if settings.has_common else set())
    if not owners:
        raise ValueError(f"{_NAME}: give a dict such as {{(cause, 'scale'): 100.0, (cause, 'shape'): 2.0}}.")
    covariates, by_level = _template(settings, keys)
    settings = replace(settings, two_stage=settings.two_stage and by_level)
    return Specification(settings, labels.in_order(owners), covariates, tuple(covariates.columns))


def _like(settings: Settings, earlier: Specification) -> Specification:
    """Keep an earlier fit's causes and columns, and of its rows those that their coding needs."""
    rows = earlier.covariates
    if all(formula is None for formula in settings.formulas()):
        rows = rows.take(rows.cells()[1])
    settings = replace(
        settings, two_stage=bool(earlier.lines), shape_at_highest=earlier.settings.shape_at_highest
    )
    return Specification(settings, earlier.causes, rows, earlier.inputs)


def _onto_given_lines(spec: Specification, assigned: dict[int, float], changed: set[int]) -> None:
    """Move a two-stage model's levels, in place, so that their regression is the line that was given."""
    layout, position = spec.layout, {c.key: j for j, c in enumerate(spec.layout.coefficients)}
    implied = layout.natural(layout.point(np.array([[assigned[j] for j in layout.free]])))[0]
    for scale in spec.lines.values():
        line = [position[key] for key in scale.line_keys]
        if scale.regression.line is None or not changed & set(line):
            continue
        moves = scale.regression.line.matrix @ [assigned.get(j, implied[j]) - implied[j] for j in line]
        levels = [position[key] for key in scale.keys]
        held = [True] * scale.first + [layout.coefficients[j].fixed is not None for j in levels]
        if np.abs(moves[held]).max(initial=0.0) > 1e-9:
            raise ValueError(
                f"{_NAME}: this line moves a level that is held. Give the levels, or use estimation='joint'."
            )
        for j, move in zip(levels, moves[scale.first :]):
            assigned[j] *= np.exp(move) if abs(move) > 1e-9 else 1.0


def from_values(
    settings: Settings, values: dict[Any, Any], earlier: ParametricState | None, time_unit: str | None
) -> ParametricState:
    """Build the model that the values describe. Values left out come from an ``earlier`` fit or ``fixed``."""
    spec, kept = None, set()
    if earlier is not None:
        keys = earlier.specification.keys
        try:
            given = assign(values, earlier.specification.layout.reported, _NAME)
        except ValueError:
            pass  # other causes or columns than the fit's: the values stand alone
        else:
            values = {key: given.get(j, earlier.values[j]) for j, key in enumerate(keys) if key != DEPENDENCE}
            kept = {key for key, value in zip(keys, earlier.values) if values.get(key) == value}
            spec = _like(settings, earlier.specification)
    spec = spec or _standing_alone(settings, values)
    layout = spec.layout
    if layout.estimates_dependence:
        raise ValueError(
            f"{_NAME}: the dependence is missing. Give ('copula', 'theta'), or set tau or theta."
        )
    assigned = assign(values, layout.coefficients, _NAME)
    missing = [layout.coefficients[j].key for j in layout.free if j not in assigned]
    if missing:
        raise ValueError(f"{_NAME}: no value is given for {missing}.")
    for j, value in assigned.items():
        c = layout.coefficients[j]
        check_value(c, value, _NAME)
        if c.fixed is not None and not np.isclose(value, c.fixed, rtol=1e-12, atol=0):
            raise ValueError(f"{_NAME}: {c.key} is fixed at {c.fixed}, so it cannot be {value}.")
    if spec.lines:
        _onto_given_lines(spec, assigned, {j for j in assigned if layout.coefficients[j].key not in kept})
    x = layout.point(np.array([[assigned[j] for j in layout.free]]))
    local = [affine(x) for affine in layout.affines(spec.fitted_forms)]
    with np.errstate(all="ignore"):
        if np.isnan(spec.model.system(local, local[0])[0]).any():
            raise ValueError(f"{_NAME}: these values do not describe a life distribution.")
    announce(one_cause_notes(settings.copula, len(spec.causes)))
    return ParametricState.known(spec, x[0], time_unit)
