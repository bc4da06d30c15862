"""A design bound to the rows of a test. Any local can have one."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..data import labels
from ..data.columns import refuse
from ..data.covariates import Covariates
from ..data.regressors.design import Design, assign_laws, moments, warn_of_several_temperatures
from ..data.time_varying.histories import History
from ..exceptions import DataWarning, no_data, warn
from ..numerics import Array, quiet
from ..stress import BUILT_IN, Law, Levels, Linear, Power
from .segments import Segments, at_reference, changing_columns


class DesignRows(NamedTuple):
    """A design matrix, with one row if it is constant, and the part that has no coefficient."""

    matrix: Array
    offset: Array | float


@quiet
def check_histories(rows: Covariates, laws: dict[str, Law]) -> None:
    """Refuse, row by row, histories that leave their law's domain. Under the power law one may touch 0."""
    for name in changing_columns(rows, laws):
        law = laws[name]
        if isinstance(law, Levels):
            raise ValueError(
                f"acceleration: column {name!r} holds histories, which need a law and not 'levels'."
            )
        if type(law) is Linear:
            continue
        codes, cells = pd.factorize(rows.columns[name])
        if any(getattr(cell, "categories", None) for cell in cells):
            continue
        bad = np.zeros(len(cells), dtype=bool)
        for i, cell in enumerate(cells):
            values = np.array(cell.values if isinstance(cell, History) else [cell], dtype=float)
            if isinstance(law, Power) and values.any():
                values = values[values != 0]
            bad[i] = not np.isfinite(law.transform(values)).all()
        remedy = f"The {type(law).__name__} law needs a stress {law.domain_in_words}."
        refuse(f"X[{name!r}]", bad[codes], "out of range", remedy)


def _tested_stresses(rows: Covariates, laws: dict[str, Law], units: Array) -> tuple[Covariates, Array, Array]:
    """Return constant stresses that stand for the histories: each step, and three points of each ramp.

    Also returns the row and the weight of each.
    """
    segments = Segments.of(rows, changing_columns(rows, laws))
    segments = segments.split(np.where(segments.sloped, 3, 1))
    stresses, on = segments.stresses(0.5), np.ones(segments.owner.size, dtype=bool)
    for name in segments.first:
        if isinstance(laws[name], Power) and segments.categories[name] is None:
            on &= stresses.columns[name] != 0
    owner = segments.owner[on]
    return stresses.take(np.flatnonzero(on)), owner, units[owner]


@dataclass(frozen=True)
class Regression:
    """A design with what a fit needs of it.

    In a two-stage fit the terms are the tested cells, and `line` carries their log scales to the
    design's own terms.
    """

    design: Design
    terms: list[Any]
    #: How many leading terms play the intercept's part, and whether those are reported on the natural scale.
    n_base: int
    natural: bool
    #: The fitted rows, at their reference stress.
    rows: DesignRows
    #: The columns' moments over all the tested stresses, and the farthest that each gets from its mean.
    mean: Array
    covariance: Array
    farthest: Array
    mean_offset: float = 0.0
    #: The terms that change over time.
    changing: frozenset[Any] = frozenset()
    line: DesignRows | None = None

    @classmethod
    def _of(cls, design: Design, rows: DesignRows, tested: DesignRows, units: Array) -> Regression:
        mean, covariance = moments(tested.matrix, units)
        farthest = np.maximum(tested.matrix.max(axis=0) - mean, mean - tested.matrix.min(axis=0))
        offset = float(np.average(tested.offset, weights=units)) if np.ndim(tested.offset) else 0.0
        return cls(
            design, design.terms, design.n_base, design.natural, rows, mean, covariance, farthest, offset
        )

    @classmethod
    def learn(
        cls,
        formula: str | None,
        acceleration: Any,
        rows: Covariates,
        units: Array,
        check: bool,
        needs_intercept: bool = True,
    ) -> Regression:
        """Learn the design from the rows, each taken under every stress of its history.

        ``needs_intercept`` is False where a baseline stands for the intercept, so that a formula may drop it.
        """
        regression = cls._from_rows(formula, acceleration, rows, units, check)
        if check and needs_intercept and regression.design.removes_intercept:
            warn(
                f"formula: {formula!r} removes the intercept, but it is kept, as it carries the time unit. "
                "To set it, use fixed={(cause, 'scale', 'Intercept'): value}.",
                DataWarning,
            )
        return regression

    @classmethod
    def _from_rows(
        cls, formula: str | None, acceleration: Any, rows: Covariates, units: Array, check: bool
    ) -> Regression:
        reference = at_reference(rows)
        laws = assign_laws(acceleration, reference, formula)
        if check:
            warn_of_several_temperatures(acceleration, laws)
        if not changing_columns(rows, laws):
            design = Design.learn(reference, laws, formula)
            fitted = DesignRows(*design.matrix(reference, check))
            return cls._of(design, fitted, fitted, units)
        check_histories(rows, laws)
        kinds = np.arange(rows.n_rows)
        if formula is None:
            # Equal rows are taken once; a formula's own statistics must see every row.
            cells, kinds = rows.cells(list(laws))
            units = np.bincount(cells, units)
        stresses, owner, weights = _tested_stresses(rows.take(kinds), laws, units)
        design = Design.learn(stresses, laws, formula)
        fitted = DesignRows(*design.matrix(reference, check=False))
        tested = DesignRows(*design.matrix(stresses, check))
        moves = (tested.matrix != fitted.matrix[kinds[owner]]).any(axis=0)
        changing = frozenset(term for term, moved in zip(design.terms, moves) if moved)
        return replace(cls._of(design, fitted, tested, weights), changing=changing)

    def dump(self) -> dict[str, Any]:
        """Return all but the fitted rows, as plain values."""
        stored = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "rows"}
        return stored | {"design": self.design.dump(), "line": self.line and tuple(self.line)}

    @classmethod
    def restore(cls, stored: dict[str, Any], row: Covariates) -> Regression:
        """Invert `dump`, with the mean row in place of the fitted ones. ``row`` is an outline's."""
        design, line = Design.restore(stored["design"], row), stored["line"] and DesignRows(*stored["line"])
        if line is None and design.terms != stored["terms"]:
            raise ValueError("its terms do not match its formula")
        rows = DesignRows(stored["mean"][None], stored["mean_offset"])
        rebuilt: dict[str, Any] = {"design": design, "rows": rows, "line": line}
        return cls(**stored | rebuilt)

    def by_level(self, rows: Covariates, units: Array) -> Regression:
        """Return the first stage of a two-stage fit, which has a term for each tested cell."""
        if self.natural:
            raise ValueError("estimation: 'two-stage' needs X, and an acceleration law other than 'levels'.")
        names = list(self.design.laws)
        if changing_columns(rows, names):
            raise ValueError(
                "estimation: 'two-stage' needs constant stress levels, and X holds histories. Use 'joint'."
            )
        cells, examples = rows.cells(names)
        limits.enforce(examples.size, limits.CATEGORIES, "estimation", "distinct levels of X", "Use 'joint'.")
        used = replace(rows, columns={name: rows.columns[name] for name in names})
        terms = [
            labels.tidy(used.columns[names[0]][r]) if len(names) == 1 else used.describe(r) for r in examples
        ]
        indicators = DesignRows(np.eye(examples.size)[cells], 0.0)
        line = DesignRows(self.rows.matrix[examples], np.broadcast_to(self.rows.offset, cells.size)[examples])
        stage = self._of(self.design, indicators, indicators, units)
        return replace(stage, terms=terms, n_base=len(terms), natural=True, line=line)

    def columns_of(self, term: Any) -> list[str]:
        """Return the columns of X that a term is made from."""
        if term in self.terms[: self.n_base]:
            return [name for name, law in self.design.laws.items() if self.line or isinstance(law, Levels)]
        return [name for name in self.design.laws if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(term))]

    def columns_with(self, names: Iterable[str]) -> list[str]:
        """Return these columns, and those that share a term with one of them."""
        found = set(names)
        groups = [self.columns_of(t) for t in self.terms[self.n_base :]] if self.design.formula else []
        if self.design.formula and not all(groups):
            return list(self.design.laws)
        found = found.union(*(group for group in groups if found & set(group)))
        return [name for name in self.design.laws if name in found]

    def is_physical(self, term: Any) -> bool:
        """Tell whether a term follows a law of stress, and is not a plain covariate."""
        laws = self.design.laws
        if all(type(law) is Linear for law in laws.values()):
            return False
        return any(type(laws[name]) is not Linear for name in self.columns_of(term))

    def level_name(self, position: int) -> str:
        """Name one of the levels that have a value of their own."""
        term = self.terms[position]
        return term if isinstance(term, str) and "=" in term else f"{self.columns_of(term)[0]}={term}"


@dataclass(frozen=True)
class CodedRow(Covariates):
    """One typical row, with the regressions that were learnt from rows which are no longer at hand."""

    #: What `Regression.dump` returned, by the formula and by whether it drives a shape.
    regressions: dict[tuple[str | None, bool], dict[str, Any]] = field(default_factory=dict)

    def regression(self, formula: str | None, of_shape: bool, acceleration: Any) -> Regression:
        """Return a regression as it was learnt. Any other would need the rows, and is refused."""
        row, stored = at_reference(self), self.regressions.get((formula, of_shape))
        laws = assign_laws(acceleration, row, formula)
        if stored is None and not laws:
            return CONSTANT
        if stored is None or _kinds(stored["design"]["laws"]) != _kinds(laws):
            raise no_data()
        # The formula is the fitter's own, which was checked when the file was read.
        design = stored["design"] | {"laws": laws, "formula": formula}
        return Regression.restore(stored | {"design": design}, row)


def _kinds(laws: dict[str, Law]) -> dict[str, Any]:
    """Return what must agree in two sets of laws. A file holds only the name of a user's own law."""
    return {name: law if type(law) in BUILT_IN.values() else type(law) for name, law in laws.items()}


#: The regression of a local that is the same for every row.
CONSTANT = Regression.learn(None, "linear", Covariates(), np.ones(1), check=False)
