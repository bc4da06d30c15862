"""Building a model from parameter values, without data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..data import labels
from ..data.covariates import Covariates, read_covariates
from ..data.design import INTERCEPT
from ..specification.binding import Specification
from ..specification.coefficients import DEPENDENCE, check_value
from ..specification.settings import COMMON, Settings, assign
from ..stress import Levels, as_law
from .parametric import Fitted

_NAME = "from_parameters"


def _template(settings: Settings, keys: list[tuple[Any, ...]]) -> tuple[Covariates, bool]:
    """Invent rows with the columns that the keys imply; also tell whether the scales are given by level."""
    terms = list(
        dict.fromkeys(key[2] for key in keys if len(key) == 3 and key[1] == "scale" and key[2] != "")
    )
    stresses = settings.profile.stresses.columns if settings.profile.stresses else {}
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
    names = [str(term) for term in terms if term != INTERCEPT and term not in stresses]
    if any("[" in name for name in names):
        raise ValueError(f"{_NAME}: the coding of categories comes from data, so call it on a fitted model.")
    if settings.formula is not None:
        import formulaic

        formulas = settings.formula.values() if isinstance(settings.formula, dict) else [settings.formula]
        names = sorted(
            {str(v) for f in formulas for v in formulaic.Formula(f).required_variables} - set(stresses)
        )
    return Covariates({name: np.array([300.0, 400.0]) for name in names}, 2 if names else 1), False


def from_values(settings: Settings, values: dict[Any, Any], earlier: Fitted | None) -> Fitted:
    """Build the model that the values describe. Values left out come from an ``earlier`` fit or ``fixed``."""
    template: Any = None
    if earlier is not None:
        spec = earlier.specification
        try:
            given = assign(values, spec.layout.reported, _NAME)
        except ValueError:
            pass  # other causes or columns than the fit's: the values stand alone
        else:
            values = {
                key: given.get(j, earlier.values[j]) for j, key in enumerate(spec.keys) if key != DEPENDENCE
            }
            keep = (
                spec.covariates.cells()[1] if settings.formula is None else np.arange(spec.covariates.n_rows)
            )
            template = spec.causes, spec.covariates.take(keep), spec.inputs
    if template is None:
        keys = [key for key in values if isinstance(key, tuple) and len(key) in (2, 3)]
        if not keys:
            raise ValueError(
                f"{_NAME}: give a dict such as {{(cause, 'scale'): 100.0, (cause, 'shape'): 2.0}}."
            )
        owners = {labels.tidy(key[0]) for key in keys}
        causes = labels.in_order(owners - {COMMON} if settings.profile.common else owners)
        covariates, by_level = _template(settings, keys)
        settings = replace(settings, two_stage=settings.two_stage and by_level)
        template = causes, covariates, tuple(covariates.columns)
    causes, covariates, inputs = template
    specification = Specification(settings, causes, covariates, inputs, np.ones(covariates.n_rows), None)
    layout = specification.layout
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
    x = layout.point(np.array([[assigned[j] for j in layout.free]]))
    local = [affine(x) for affine in layout.affines(specification.fitted_forms())]
    with np.errstate(all="ignore"):
        if np.isnan(specification.model.system(local, local[0])[0]).any():
            raise ValueError(f"{_NAME}: these values do not describe a life distribution.")
    return Fitted.known(specification, x[0])
