"""The chance that a cause is seen at too few stresses for their effects on it to be estimated.

A *cell* is one stress that the units of one level meet: the level itself, or one of its steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from ...data.covariates import Covariates
from ...data.time_varying.histories import Ramp
from ...numerics import Array, quiet
from ...specification.segments import Segments, changing_columns
from .expectations import Expectations

# With more cells than these, the patterns of seen and unseen ones are sampled; then they are not examined.
_LISTED, _MOST_CELLS = 10, 200
# Singular values below this do not count towards the rank of a scaled design.
_RANK_TOLERANCE = 1e-8


@dataclass(frozen=True)
class StressCells:
    """The cells of a plan: their stresses, their levels, and their expected failures of each cause."""

    rows: Covariates
    level: Array
    failures: Array

    @classmethod
    def of(cls, expected: Expectations) -> StressCells | None:
        """Cut the levels at their steps. None if there are ramps, cycles or very many steps."""
        rows = expected.truth.fitted.specification.settings.steps.in_test(expected.rows)
        if not (names := changing_columns(rows)):
            return cls(rows, np.arange(rows.n_rows), expected.failures)
        cells = [cell for name in names for cell in rows.columns[name]]
        if any(isinstance(cell, Ramp) or getattr(cell, "period", None) for cell in cells):
            return None
        segments = Segments.of(rows, names)
        if segments.owner.size > _MOST_CELLS:
            return None
        failures = [
            level.failures_from(segments.start[segments.owner == row])
            for row, level in enumerate(expected.levels)
        ]
        return cls(segments.stresses(0.5), segments.owner, np.vstack(failures))


def _designs(expected: Expectations, cells: StressCells, k: int) -> Array:
    """Return how the coefficients that only one cause can tell move its level of life in each cell."""
    fitted = expected.truth.fitted
    spec, size = fitted.specification, fitted.fit.x.size
    population = spec.population(cells.rows, under_test=False, check=False)
    slots = population.model.slots[k]
    own = np.array([c.causes == (k,) for c in spec.layout.moving]) & ~expected.truth.on_boundary
    matrix = sum(population.affines[j].dense(size) for j in (slots.scale, *slots.hazard))
    matrix = np.broadcast_to(matrix, (cells.level.size, size))[:, own]
    # A family without a scale has its level among its shapes.
    matrix = np.column_stack([matrix, np.full(len(matrix), not spec.model.families[k].has_scale)])
    return matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)


@quiet
def chance_of_too_few(expected: Expectations, cells: StressCells, k: int) -> float:
    """Return the chance that the cells in which a cause is seen tell less of its effects than all would."""
    if not 1 < cells.level.size <= _MOST_CELLS:
        return 0.0
    units = np.array([level.plan.n for level in expected.levels])[cells.level]
    in_step = np.maximum(1 - cells.failures[:, k] / units, 0.0) ** units
    none = np.where(
        np.bincount(cells.level)[cells.level] > 1, in_step, expected.chances_of_none[cells.level, k]
    )
    if none.size <= _LISTED:
        seen = (np.arange(2**none.size)[:, None] >> np.arange(none.size)) % 2 == 1
        weights = np.where(seen, 1 - none, none).prod(axis=1)
    else:
        seen = qmc.Sobol(none.size, scramble=False).random_base2(_LISTED) + 0.5 ** (_LISTED + 1) > none
        weights = np.full(len(seen), 1 / len(seen))
    design = _designs(expected, cells, k)
    ranks = np.linalg.matrix_rank(seen[:, :, None] * design, tol=_RANK_TOLERANCE)
    return float(weights @ (ranks < np.linalg.matrix_rank(design, tol=_RANK_TOLERANCE)))
