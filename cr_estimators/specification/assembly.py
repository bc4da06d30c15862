"""From rows of X to each cause's clock and locals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..copulas import Copula
from ..data.covariates import Covariates
from ..model.clocks import STEADY, ChangingHazard, Clock, Exposure
from ..model.parameter_map import Form, Key, ParameterMap
from ..model.structure import Model
from ..numerics import Array
from ..stress import Power
from .coefficients import DEPENDENCE
from .predictors import CauseDesign, Predictor
from .regressions import DesignRows, Regression, check_histories
from .regressor_paths import RegressorPaths, regressor_paths
from .segments import at_reference, at_start, changing_columns

_ONE = np.ones((1, 1))


def _side_by_side(parts: Sequence[DesignRows]) -> DesignRows:
    if len(parts) == 1:
        return parts[0]
    # A part that is the same in every row is kept as one row, so that the sum can be too.
    matrices = [p.matrix[:1] if (p.matrix == p.matrix[:1]).all() else p.matrix for p in parts]
    n_rows = max(map(len, matrices))
    matrix = np.hstack([np.broadcast_to(m, (n_rows, m.shape[1])) for m in matrices])
    return DesignRows(matrix, sum(part.offset for part in parts))


def _constant(values: Array | float) -> Form:
    return Form(np.zeros(0, dtype=int), np.zeros((1, 0)), values)


class Assembly:
    """Builds the locals of some rows, evaluating each design and each path once.

    With ``fitted``, the rows are those from which the designs were learnt.
    """

    def __init__(
        self,
        designs: Sequence[CauseDesign],
        copula: Copula,
        layout: ParameterMap,
        rows: Covariates,
        fitted: bool = False,
        check: bool = False,
        shape_at_highest: bool = False,
    ) -> None:
        self._designs, self._copula, self._layout = designs, copula, layout
        self._rows, self._fitted, self._check = rows, fitted, check
        self._changing = changing_columns(rows)
        self._reference = at_reference(rows) if self._changing else rows
        #: The shapes' regressions, which see the start of each history.
        self._of_shapes = {id(p.regression) for d in designs for p in d.shapes if not shape_at_highest}
        self._position = {c.key: j for j, c in enumerate(layout.coefficients)}
        self._matrices: dict[int, DesignRows] = {}
        self._clocks: dict[tuple[object, ...], tuple[Clock, RegressorPaths | None]] = {}

    def design_rows(self, regression: Regression) -> DesignRows:
        """Return a design's rows at the reference stress, or a shape's at the start."""
        if id(regression) not in self._matrices:
            if self._changing and not self._fitted:
                check_histories(self._rows, regression.design.laws)
            rows = self._reference
            if self._changing and regression.design.laws and id(regression) in self._of_shapes:
                rows = at_start(self._rows, regression.design.laws)
            self._matrices[id(regression)] = DesignRows(*regression.design.matrix(rows, self._check))
        return self._matrices[id(regression)]

    def _part(self, predictor: Predictor) -> tuple[tuple[Key, ...], DesignRows]:
        learnt = self._fitted and predictor.parameter != "factor"
        rows = predictor.regression.rows if learnt else self.design_rows(predictor.regression)
        keys, (matrix, offset) = predictor.part(rows, of_line=not self._fitted)
        if self._changing and len(matrix) > 1 and (matrix == matrix[0]).all():
            matrix = matrix[:1]
        return keys, DesignRows(matrix, offset)

    def _form(self, predictors: Sequence[Predictor], shift: int | None = None) -> Form:
        keys, parts = zip(*map(self._part, predictors))
        index = np.array([self._position[key] for own in keys for key in own], dtype=int)
        return Form(index, *_side_by_side(parts), shift)

    def _paths(self, predictors: Sequence[Predictor], on_hazard: bool) -> RegressorPaths | None:
        names, may_be_off = [], []
        for regression in (predictor.regression for predictor in predictors):
            laws = regression.design.laws
            names += regression.columns_with(name for name in self._changing if name in laws)
            may_be_off += [name for name, law in laws.items() if isinstance(law, Power)]

        def regressors(stresses: Covariates) -> Array:
            parts = [
                p.part(DesignRows(*p.regression.design.matrix(stresses, False)), True)[1] for p in predictors
            ]
            matrix, offset = _side_by_side(parts)
            count = stresses.n_rows
            return np.column_stack(
                [np.broadcast_to(matrix, (count, matrix.shape[1])), np.broadcast_to(offset, count)]
            )

        return regressor_paths(self._rows, names, regressors, may_be_off, on_hazard) if names else None

    def _clock(self, predictors: Sequence[Predictor], on_hazard: bool) -> tuple[Clock, list[Form]]:
        """Return the clock that these predictors make, and its own locals."""
        kind = (on_hazard, *((id(p.regression), p.first) for p in predictors))
        if kind not in self._clocks:
            followed = self._paths(predictors, on_hazard)
            changing = ChangingHazard if on_hazard else Exposure
            self._clocks[kind] = STEADY if followed is None else changing(followed.paths), followed
        clock, followed = self._clocks[kind]
        if followed is None:
            return clock, []
        keys = [key for p in predictors for key in p.line_keys or p.keys]
        coefficients = [Form(np.array([self._position[keys[j]]]), _ONE) for j in followed.terms]
        return clock, [*coefficients, _constant(followed.of_row.astype(float))]

    def build(self) -> tuple[Model, list[Form]]:
        """Return the model of these rows, and their locals in its order."""
        margins, forms, n_causes = [], [], len(self._designs)
        for k, design in enumerate(self._designs):
            forms += [self._form(design.on_time, shift=k), *(self._form([shape]) for shape in design.shapes)]
            clock, own = self._clock(design.on_time, on_hazard=False) if self._changing else (STEADY, [])
            if design.hazard is not None:
                forms.append(self._form([design.hazard], shift=n_causes + k))
                on_hazard, its_own = self._clock([design.hazard], on_hazard=True)
                if own and its_own:
                    raise ValueError(
                        "effects: a step's free factor acts on time, so a history in X cannot act on the "
                        "hazard. Give stresses=, or use effects='time'."
                    )
                clock, own = (on_hazard, its_own) if its_own else (clock, own)
            margins.append(replace(design.margin, clock=clock))
            forms += own
        if DEPENDENCE in self._position:
            forms.append(Form(np.array([self._position[DEPENDENCE]]), _ONE))
        else:
            forms.append(_constant(self._copula.fixed_strength(n_causes)))
        return Model(tuple(margins), self._copula), forms
