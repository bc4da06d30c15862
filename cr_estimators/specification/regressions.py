"""How stress sets the pace of one cause: its design, bound to the rows of a test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data import labels
from ..data.covariates import Covariates
from ..data.design import Design, assign_laws, moments
from ..numerics import Array
from ..stress import Levels
from .settings import Settings

Rows = tuple[Array, Array | float]


def under_stress(covariates: Covariates, stresses: Covariates | None, step: int) -> Covariates:
    """Add one step's stress to every row."""
    if stresses is None:
        return covariates
    columns = stresses.take(np.full(covariates.n_rows, step)).columns
    return replace(covariates, columns=columns | covariates.columns)


@dataclass(frozen=True)
class Clock:
    """A design with what a fit needs of it.

    In a two-stage fit the terms are the tested cells, and `line` carries their log scales to the
    design's own terms.
    """

    design: Design
    terms: list[Any]
    n_base: int
    natural: bool
    #: The matrix and offset of the fitted rows.
    rows: Rows
    mean: Array
    covariance: Array
    mean_offset: float
    #: The terms that change from step to step.
    stepped: frozenset[Any] = frozenset()
    line: Rows | None = None

    @classmethod
    def build(
        cls, settings: Settings, formula: str | None, covariates: Covariates, units: Array, check: bool
    ) -> Clock:
        """Learn the design from the rows, each taken under every step's stress."""
        stresses, acceleration = settings.profile.stresses, settings.acceleration
        tested, steps = covariates, 1
        if stresses is not None:
            clash = set(stresses.columns) & set(covariates.columns)
            if clash:
                raise ValueError(f"X: {sorted(clash)} is given by stresses, step by step. Drop it from X.")
            steps, n_rows = stresses.n_rows, covariates.n_rows
            tested = covariates.take(np.tile(np.arange(n_rows), steps))
            tested = replace(
                tested, columns=stresses.take(np.repeat(np.arange(steps), n_rows)).columns | tested.columns
            )
            units = np.tile(units, steps)
            acceleration = (
                acceleration
                if isinstance(acceleration, dict)
                else dict.fromkeys(stresses.columns, acceleration)
            )
        laws = assign_laws(acceleration, tested, formula)
        if stresses is not None and any(isinstance(laws.get(name), Levels) for name in stresses.columns):
            raise ValueError(
                "acceleration: for a free factor at each step, leave out stresses instead of using 'levels'."
            )
        design = Design.learn(tested, laws, formula)
        matrix, offset = design.matrix(tested, check)
        if settings.two_stage:
            return cls._two_stage(design, tested, units, (matrix, offset))
        mean_offset = float(np.average(offset, weights=units)) if isinstance(offset, np.ndarray) else 0.0
        clock = cls(
            design,
            design.terms,
            design.n_base,
            design.natural,
            (matrix, offset),
            *moments(matrix, units),
            mean_offset,
        )
        if stresses is None or len(matrix) == 1:
            return clock
        by_step = matrix.reshape(steps, covariates.n_rows, -1)
        stepped = frozenset(
            t for t, moves in zip(design.terms, (by_step != by_step[0]).any(axis=(0, 1))) if moves
        )
        first = by_step[0], offset[: covariates.n_rows] if isinstance(offset, np.ndarray) else offset
        return replace(clock, rows=first, stepped=stepped)

    @classmethod
    def _two_stage(cls, design: Design, covariates: Covariates, units: Array, rows: Rows) -> Clock:
        if design.natural:
            raise ValueError("estimation: 'two-stage' needs X, and an acceleration law other than 'levels'.")
        names = list(design.laws)
        cells, examples = covariates.cells(names)
        if examples.size > 200:
            raise ValueError(
                f"estimation: X has {examples.size} distinct levels, too many for 'two-stage'. Use 'joint'."
            )
        used = replace(covariates, columns={name: covariates.columns[name] for name in names})
        terms = [
            labels.tidy(used.columns[names[0]][row]) if len(names) == 1 else used.describe(row)
            for row in examples
        ]
        indicators = np.eye(examples.size)[cells]
        line = rows[0][examples], np.broadcast_to(rows[1], cells.size)[examples]
        return cls(
            design, terms, len(terms), True, (indicators, 0.0), *moments(indicators, units), 0.0, line=line
        )

    def factor(self, covariates: Covariates, stresses: Covariates, step: int) -> Rows:
        """Return the log of how much faster a later step runs than the first."""
        first, later = (
            self.design.matrix(under_stress(covariates, stresses, j), check=False) for j in (0, step)
        )
        matrix, offset = first[0] - later[0], np.atleast_1d(first[1] - later[1])
        return matrix[:1] if (matrix == matrix[0]).all() else matrix, float(offset[0])

    def level_name(self, position: int) -> str:
        """Name one of the levels that have a scale of their own."""
        names = [
            name for name, law in self.design.laws.items() if self.line is not None or isinstance(law, Levels)
        ]
        term = self.terms[position]
        return term if isinstance(term, str) and "=" in term else f"{names[0]}={term}"
