"""Which design drives each local of each cause, and the names of its coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data import labels
from ..data.columns import one_of
from ..data.covariates import Covariates
from ..data.regressors.design import assign_laws
from ..exceptions import DataWarning, warn
from ..families import Family, Parameter
from ..model.parameter_map import Key
from ..model.structure import Margin
from ..numerics import Array
from ..numerics.ranges import LINE
from .regressions import CONSTANT, CodedRow, DesignRows, Regression
from .segments import at_reference, at_start, changing_columns
from .settings import COMMON, Settings, by_cause
from .step_test import STEP


@dataclass(frozen=True)
class Predictor:
    """A design times its coefficients. A local is one of these, or the sum of two."""

    parameter: str
    regression: Regression
    #: The coefficients of the terms from `first` on. The intercept is left out where others play its part.
    keys: tuple[Key, ...]
    first: int = 0
    #: What the matrix and the design's offset are multiplied by.
    sign: float = 1.0
    offset_sign: float = 0.0
    #: In a two-stage fit, the coefficients of the line, from which it predicts.
    line_keys: tuple[Key, ...] = ()

    def part(self, rows: DesignRows, of_line: bool) -> tuple[tuple[Key, ...], DesignRows]:
        """Return the coefficients and their columns, given rows of the design."""
        keys, first = (self.line_keys, 0) if of_line and self.line_keys else (self.keys, self.first)
        matrix = rows.matrix[:, first:] if keys else np.zeros((1, 0))
        offset = self.offset_sign * rows.offset if self.offset_sign else 0.0
        return keys, DesignRows(matrix if self.sign == 1 else self.sign * matrix, offset)


@dataclass(frozen=True)
class CauseDesign:
    """The predictors of one cause."""

    family: Family
    scale: Predictor
    shapes: tuple[Predictor, ...]
    #: Effects on the hazard, and the free factors of a step test.
    hazard: Predictor | None = None
    factor: Predictor | None = None

    @property
    def on_time(self) -> list[Predictor]:
        """The predictors whose sum is the log scale."""
        return [self.scale] if self.factor is None else [self.scale, self.factor]

    @property
    def effects(self) -> Predictor:
        """The predictor of the fitter's formula."""
        return self.hazard or self.scale

    @property
    def regressions(self) -> list[Predictor]:
        """The predictors that depend on X."""
        return [p for p in (self.effects, *self.shapes) if p.regression.design.laws]

    @property
    def margin(self) -> Margin:
        """The cause as the model sees it, under constant stress."""
        pairs = enumerate(zip(self.family.shape_parameters, self.shapes))
        opened = tuple(i for i, (p, predictor) in pairs if p.closed and predictor.regression.design.laws)
        return Margin(self.family, has_hazard_ratio=self.hazard is not None, opened=opened)


def _acts_on_hazard(settings: Settings, causes: Sequence[Any], families: Sequence[Family]) -> list[bool]:
    stated = by_cause(settings.effects, causes, "effects", optional=True)
    return [
        one_of(effects or family.default_effects, "effects", ("time", "hazard")) == "hazard"
        for effects, family in zip(stated, families)
    ]


def _can_vary(parameter: Parameter) -> bool:
    """Tell whether a shape can have a regression that is free of the time unit."""
    return not parameter.time_power or (parameter.solver_scale == LINE and not parameter.closed)


def _shape_formulas(ancillary: Any, cause: Any, family: Family, on_hazard: bool) -> dict[str, Any]:
    """Return a formula, or True for the cause's main one, for each of its shapes that has a regression."""
    usual = [
        p.name
        for p in family.shape_parameters
        if _can_vary(p) and not p.closed and p.name not in family.fixed_shapes(on_hazard)
    ]
    if not isinstance(ancillary, Mapping):
        return dict.fromkeys(usual, ancillary) if ancillary else {}
    formulas: dict[str, Any] = {}
    for key, formula in sorted(ancillary.items(), key=lambda item: isinstance(item[0], tuple)):
        owner, *name = key if isinstance(key, tuple) else (key,)
        if labels.key(owner) != labels.key(cause) or not formula:
            continue
        allowed = [p.name for p in family.shape_parameters if p.name in usual or (p.closed and _can_vary(p))]
        if (name and name[0] not in allowed) or not allowed:
            raise ValueError(
                f"ancillary: {key!r} cannot have a formula. Of the {family.name} margin's parameters, "
                f"{allowed or 'none'} can; stress moves the others through formula=."
            )
        formulas |= dict.fromkeys(name or usual, formula)
    return formulas


class _Binder:
    """Makes the predictors, and learns each different design once."""

    def __init__(self, settings: Settings, rows: Covariates, units: Array, check: bool) -> None:
        self.settings, self.units, self.check = settings, units, check
        self.rows = replace(rows, columns={name: c for name, c in rows.columns.items() if name != STEP})
        self.acceleration = settings.steps.laws(settings.acceleration)
        self._learnt: dict[tuple[str | None, bool], Regression] = {}

    def regression(self, formula: str | None, of_shape: bool = False) -> Regression:
        if isinstance(self.rows, CodedRow) and (formula, of_shape) not in self._learnt:
            self._learnt[formula, of_shape] = self.rows.regression(formula, of_shape, self.acceleration)
        if (formula, of_shape) not in self._learnt:
            self._learnt[formula, of_shape] = (
                self._of_shape(formula) if of_shape else self._of_effects(formula)
            )
        return self._learnt[formula, of_shape]

    def _of_effects(self, formula: str | None) -> Regression:
        regression = Regression.learn(formula, self.acceleration, self.rows, self.units, self.check)
        return regression.by_level(self.rows, self.units) if self.settings.two_stage else regression

    def _of_shape(self, formula: str | None) -> Regression:
        laws = assign_laws(self.acceleration, at_reference(self.rows))
        steady = at_reference(self.rows) if self.settings.shape_at_highest else at_start(self.rows, laws)
        regression = Regression.learn(formula, laws, steady, self.units, False)
        if self.check:
            warn_of_changing_shape(self.rows, regression)
        return regression

    def predictor(self, cause: Any, parameter: str, regression: Regression, first: int = 0) -> Predictor:
        def key(term: Any) -> Key:
            stepped = term in regression.changing and {*regression.columns_of(term)} & {
                *self.settings.steps.columns
            }
            common = (self.settings.steps.common and stepped) or self.settings.shares(parameter, term)
            return COMMON if common else cause, parameter, term

        return Predictor(parameter, regression, tuple(map(key, regression.terms[first:])), first)

    def factor(self, cause: Any) -> Predictor | None:
        steps = self.settings.steps
        if not steps.has_free_factors:
            return None
        count = len(steps.change_times)
        owner = COMMON if steps.common or self.settings.shares("factor", "") else cause
        keys = tuple((owner, "factor", "" if count == 1 else step + 2) for step in range(count))
        return Predictor("factor", steps.factors, keys, first=1, sign=-1.0)

    def cause(self, cause: Any, family: Family, formula: str | None, on_hazard: bool) -> CauseDesign:
        effects, hazard = self.regression(formula), None
        if on_hazard and effects.design.laws:
            if effects.line is not None:
                raise ValueError(
                    "estimation: 'two-stage' regresses time scales. With effects on the hazard use 'joint'."
                )
            # What lengthens life lowers the hazard, so a law's offset changes sign.
            hazard = replace(self.predictor(cause, "hazard", effects, first=1), offset_sign=-1.0)
            effects = CONSTANT
        factor = self.factor(cause)
        if not family.allows_effects_on_time and (effects.design.laws or factor):
            raise ValueError(
                f"effects: the {family.name} margin has its pieces at set times, so stress cannot act on its "
                "time. Use effects='hazard', with stresses= in a step test."
            )
        scale = replace(
            self.predictor(cause, "scale", effects, 0 if family.has_scale else 1), offset_sign=1.0
        )
        if effects.line is not None:
            scale = replace(scale, line_keys=tuple((cause, "scale", term) for term in effects.design.terms))
        formulas, shapes = _shape_formulas(self.settings.ancillary, cause, family, on_hazard), []
        for p in family.shape_parameters:
            stated = formulas.get(p.name)
            regression = (
                self.regression(formula if stated is True else stated, of_shape=True) if stated else CONSTANT
            )
            shapes.append(self.predictor(cause, p.name, regression))
        return CauseDesign(family, scale, tuple(shapes), hazard, factor)


def warn_of_changing_shape(rows: Covariates, regression: Regression) -> None:
    """Warn if a shape's formula uses a column that changes over time."""
    if names := changing_columns(rows, regression.design.laws):
        warn(
            f"ancillary: {names} change over time, but a unit has one shape for life, or one cured fraction. "
            "It is taken at their values at time 0. To choose otherwise, use a constant column in ancillary.",
            DataWarning,
        )


def design_causes(
    settings: Settings,
    causes: Sequence[Any],
    families: Sequence[Family],
    rows: Covariates,
    units: Array,
    check: bool,
) -> tuple[CauseDesign, ...]:
    """Give every local of every cause its predictor, learnt from the rows of a test."""
    binder, formulas = _Binder(settings, rows, units, check), by_cause(settings.formula, causes, "formula")
    if isinstance(settings.ancillary, Mapping):
        for key in settings.ancillary:
            labels.position(key[0] if isinstance(key, tuple) else key, causes, "ancillary")
    on_hazard = _acts_on_hazard(settings, causes, families)
    designs = tuple(map(binder.cause, causes, families, formulas, on_hazard))
    if settings.ancillary and not any(p.regression.design.laws for design in designs for p in design.shapes):
        names = sorted({family.name for family in families})
        raise ValueError(
            f"ancillary: it needs a column of X and a margin with a shape, but the margins are {names}."
        )
    return designs
