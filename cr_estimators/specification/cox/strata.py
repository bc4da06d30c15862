"""The strata of a Cox model: groups of rows that have baselines of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...data import labels
from ...data.columns import refuse
from ...data.covariates import EXACT_INTEGERS, Covariates
from ...data.spreadsheets import find_column
from ...numerics import Array
from ..segments import changing_columns


def strata_names(strata: Any) -> list[str]:
    """Read the argument ``strata``. A number is the position of a column in an X without names."""
    given = [] if strata is None else list(strata) if isinstance(strata, list | tuple) else [strata]
    if not all(isinstance(name, str | int | np.integer) and not isinstance(name, bool) for name in given):
        raise ValueError(
            "strata: give the name of a column of X, or a list of names. The values themselves go in X."
        )
    return list(dict.fromkeys(name if isinstance(name, str) else f"x{name}" for name in given))


def _cells(rows: Covariates, columns: Sequence[str]) -> tuple[Array, list[tuple[Any, ...]]]:
    """Group the rows by these columns, and return each row's group and each group's values."""
    if changing := changing_columns(rows, columns):
        raise ValueError(
            f"strata: {changing} change over time, but a unit must stay in one stratum. Give the "
            "(start, stop] rows themselves, with entry= for the start and cluster= for the unit."
        )
    for name in columns:
        if isinstance(column := rows.columns[name], np.ndarray):
            remedy = "Number the strata from 0, for example with pandas.factorize."
            refuse(
                f"X[{name!r}]",
                np.abs(column) >= EXACT_INTEGERS,
                "too long a number to name a stratum",
                remedy,
            )
    cells, examples = rows.cells(columns)
    return cells, list(zip(*(map(labels.tidy, rows.columns[name][examples].tolist()) for name in columns)))


@dataclass(frozen=True)
class Strata:
    """The columns that define the strata, and their values in each. Without columns there is one stratum."""

    columns: tuple[str, ...] = ()
    values: Sequence[tuple[Any, ...]] = ((),)

    @classmethod
    def learn(cls, names: Sequence[str], rows: Covariates) -> Strata:
        """Find the named columns, and the strata that the rows have."""
        found = {name: find_column(name, list(rows.columns)) for name in names}
        if missing := [name for name, column in found.items() if column is None]:
            raise ValueError(f"strata: X has no column {missing[0]!r}. Add it to X, or correct the name.")
        columns = tuple(dict.fromkeys(map(str, found.values())))
        return cls(columns, _cells(rows, columns)[1]) if columns else cls()

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _codes(self) -> dict[tuple[Any, ...], int]:
        return {tuple(map(labels.key, values)): code for code, values in enumerate(self.values)}

    def describe(self, values: Sequence[Any]) -> str:
        """Spell out one stratum."""
        return ", ".join(f"{name}={value}" for name, value in zip(self.columns, values))

    def codes(self, rows: Covariates) -> Array:
        """Return the stratum of each row."""
        if not self.columns:
            return np.zeros(rows.n_rows, dtype=int)
        if not rows.n_rows:
            return np.zeros(0, dtype=int)
        cells, distinct = _cells(rows, self.columns)
        codes = np.array([self._codes.get(tuple(map(labels.key, values)), -1) for values in distinct])[cells]
        if (unseen := codes < 0).any():
            known = "; ".join(map(self.describe, self.values[:5])) + "; ..." * (len(self) > 5)
            refuse(
                "X",
                unseen,
                f"in an unseen stratum, such as {self.describe(distinct[cells[unseen][0]])}",
                f"Only the fitted strata have a baseline: {known}.",
            )
        return codes
