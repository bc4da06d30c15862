"""A parametric fit without its rows: the point, its covariance, and how the columns were coded."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...data.sample import Outline
from ...exceptions import collecting_notes, no_data
from ...inference.estimands import Parameters
from ...inference.known_shape import point_with_total_hazard
from ...inference.maximum import Maximum
from ...numerics import Array, quiet
from ...specification.parametric_model import Learnt, Specification, stated_families
from ...specification.regressions import CONSTANT, CodedRow, Regression
from ...specification.settings import Settings
from ..interface import Fact
from ..no_failures import NoFailures
from ..parametric_state import ParametricState
from .shared import describe, restore_notes, stored_facts

# After a test without failures, the scale is kept at these logs of the units' total cumulative hazard. They
# span the confidence levels from 1% to 1 - 1e-12, and a spline between them is good to about 1e-7.
_LOG_HAZARDS = np.linspace(-4.7, 3.4, 82)


@dataclass(frozen=True)
class ParametricWithoutRows(ParametricState):
    """A `ParametricState` that was saved without its sample. Whatever needs the rows is refused."""

    #: What it was rebuilt from.
    stored: dict[str, Any] = field(default_factory=dict)

    @property
    def outline(self) -> Outline | None:
        return self.stored["outline"]

    def facts(self) -> list[Fact]:
        return stored_facts(self.stored)

    def dump(self) -> dict[str, Any]:
        return self.stored

    def verify(self) -> None:
        """Raise unless it predicts as it did when it was saved."""
        if not np.allclose(_probe(self), self.stored["probe"], rtol=1e-6, atol=1e-9, equal_nan=True):
            raise ValueError("its predictions do not match those with which it was saved")

    def with_boundary_bounds(self) -> ParametricWithoutRows:
        """Take over the profile bounds that were computed while the rows were at hand."""
        self._boundary_bounds.update(self.stored["boundary_bounds"])
        return self


@dataclass(frozen=True)
class NoFailuresWithoutRows(ParametricWithoutRows, NoFailures):
    """A test without failures, of which only the bound at each level is kept."""

    def _at_bound(self, alpha: float) -> ParametricState:
        log_hazard = np.log(-np.log(alpha / 2))
        if not _LOG_HAZARDS[0] <= log_hazard <= _LOG_HAZARDS[-1]:
            raise no_data()
        x = CubicSpline(_LOG_HAZARDS, self.stored["bounding_points"])(log_hazard)
        return ParametricState(self.specification, replace(self.fit, x=x))


@quiet
def _probe(fitted: ParametricState) -> Array:
    """Return a few predictions that depend on every part of the model."""
    spec = fitted.specification
    lives = spec.population(spec.covariates.typical(), under_test=True, check=False).at(fitted.fit.x[None])
    return lives.log_cumulative_hazard(np.exp(spec.typical + np.array([[-1.0, 0.0, 1.0]])))


def _regressions(spec: Specification) -> dict[tuple[str | None, bool], Regression]:
    """Return the designs that were learnt, by their formula and by whether they drive a shape."""
    roles = [
        (p, p is not design.effects) for design in spec.designs for p in (design.effects, *design.shapes)
    ]
    return {
        (p.regression.design.formula, of_shape): p.regression
        for p, of_shape in roles
        if p.regression is not CONSTANT
    }


def dump(fitted: ParametricState, alpha: float) -> dict[str, Any]:
    """Return a fit as plain values, among which is no row. ``alpha`` is the level of its summary."""
    if isinstance(fitted, ParametricWithoutRows):
        return fitted.stored
    spec, stored = fitted.specification, fitted.dump() | describe(fitted, fitted.clusters is not None)
    stored["template"] = {
        "causes": spec.causes,
        "covariates": spec.covariates.typical(),
        "inputs": spec.inputs,
    }
    stored["regressions"] = {key: regression.dump() for key, regression in _regressions(spec).items()}
    stored |= {"learnt": None, "probe": _probe(fitted), "boundary_bounds": {}, "bounding_points": None}
    if spec.learnt is not None:
        # Only a family whose knots the data placed is not rebuilt from the fitter's arguments.
        pairs = zip(spec.learnt.families, stated_families(spec.settings, spec.causes))
        stored["learnt"] = spec.typical, [None if repr(a) == repr(b) else a for a, b in pairs]
    if isinstance(fitted, NoFailures):
        likelihood = spec.likelihood(fitted.data)
        points = [point_with_total_hazard(likelihood, hazard) for hazard in np.exp(_LOG_HAZARDS)]
        stored["bounding_points"] = np.array(points)
    elif (lost := Parameters(spec.layout, True).lost(fitted.fit.irregular)).any():
        with collecting_notes():
            stored["boundary_bounds"] = {alpha: fitted.parameter_bounds(alpha)[:, lost]}
    return stored


def restore(settings: Settings, stored: dict[str, Any], time_unit: str | None) -> ParametricState:
    """Invert `dump`."""
    template, learnt = stored["template"], None
    if stored["learnt"] is not None:
        typical, placed = stored["learnt"]
        as_saved = replace(settings, as_declared=stored["as_declared"])
        stated = stated_families(as_saved, template["causes"])
        learnt = Learnt(float(typical), [own or family for own, family in zip(placed, stated, strict=True)])
    row = CodedRow(**vars(template["covariates"]), regressions=stored["regressions"])
    spec = Specification.restore(settings, stored | {"template": template | {"covariates": row}}, learnt)
    fit = Maximum(**stored["fit"])
    fit.check_shapes(spec.layout.size)
    kind = ParametricWithoutRows if stored["bounding_points"] is None else NoFailuresWithoutRows
    fitted = kind(spec, fit, None, restore_notes(stored["notes"]), time_unit, stored)
    if not np.allclose(fitted.values, stored["values"], rtol=1e-6, atol=1e-9, equal_nan=True):
        raise ValueError("its parameters do not match its settings")
    return fitted.with_boundary_bounds()
