"""The test of a step-stress fitter: histories that every unit shares, and that X therefore leaves out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import refuse
from ..data.covariates import Covariates, match_covariates, split_columns
from ..data.regressors.design import assign_laws
from ..data.time_varying.histories import Steps
from ..numerics import Array, quiet
from ..stress import Law, Levels, Linear
from .regressions import Regression

#: The column that numbers the steps where each has a free factor. No column of X can have this name.
STEP = "\0step"


@quiet
def _check_stress(values: Array | pd.Categorical, name: str, law: Law) -> None:
    """Refuse steps that the law cannot take."""
    argument = f"stresses[{name!r}]"
    words = np.array([isinstance(value, str) for value in values])
    refuse(argument, words, "not numeric", "This column is a stress, so it takes numbers.")
    outside = ~np.isfinite(law.transform(np.asarray(values, dtype=float)))
    remedy = f"The {type(law).__name__} law needs a stress {law.domain_in_words}."
    refuse(argument, outside, "out of range", remedy)


@dataclass(frozen=True)
class StepTest:
    """The steps of a test. With no change times it adds nothing to X, which is every other fitter's case."""

    change_times: tuple[float, ...] = ()
    #: The stress of each step, or None if each later step has a free factor.
    stresses: Covariates | None = None
    use_stress: Covariates | None = None
    #: Whether the steps speed up all causes alike.
    common: bool = False

    @property
    def has_free_factors(self) -> bool:
        """Whether each later step has a factor of its own."""
        return bool(self.change_times) and self.stresses is None

    @cached_property
    def table(self) -> Covariates:
        """A row for each step, with the columns that the test sets."""
        count = len(self.change_times) + 1
        if self.has_free_factors:
            return Covariates({STEP: pd.Categorical(np.arange(1, count + 1))}, count)
        return self.stresses or Covariates()

    @property
    def columns(self) -> list[str]:
        """The columns that the test sets, and that a user can name."""
        return [name for name in self.table.columns if name != STEP]

    @cached_property
    def factors(self) -> Regression:
        """The design of the free factors: a term for each later step."""
        return Regression.learn(None, "linear", self.table, np.ones(self.table.n_rows), check=False)

    def in_test(self, rows: Covariates) -> Covariates:
        """Add the test's histories to every row."""
        if clash := sorted(set(self.table.columns) & set(rows.columns)):
            raise ValueError(f"X: {clash} is given by stresses, step by step. Drop it from X.")
        histories = {}
        for name, values in self.table.columns.items():
            histories[name] = np.empty(rows.n_rows, dtype=object)
            histories[name].fill(Steps(self.change_times, values))
        return replace(rows, columns=histories | rows.columns)

    def in_use(self, rows: Covariates) -> Covariates:
        """Add the use stress to rows that give no stress of their own."""
        if not self.change_times:
            return rows
        use = (self.use_stress or self.table).take(np.zeros(rows.n_rows, dtype=int))
        return replace(rows, columns=use.columns | rows.columns)

    def laws(self, acceleration: Any) -> Any:
        """Return the ``acceleration`` argument as it applies: one law is that of the test's stresses."""
        if not self.columns:
            return acceleration
        stated = acceleration if isinstance(acceleration, dict) else dict.fromkeys(self.columns, acceleration)
        laws = assign_laws({name: law for name, law in stated.items() if name in self.columns}, self.table)
        if any(isinstance(law, Levels) for law in laws.values()):
            raise ValueError(
                "acceleration: for a free factor at each step, leave out stresses instead of using 'levels'."
            )
        for name, law in laws.items():
            if type(law) is not Linear:
                _check_stress(self.table.columns[name], name, law)
        return stated

    def read_own_stresses(self, X: Any, inputs: tuple[str, ...], used: list[str]) -> Covariates | None:
        """Read an X that gives the stresses as well as any covariates; None if it leaves them out."""
        if not self.columns or X is None:
            return None
        every = [*self.columns, *inputs]
        columns, named = split_columns(X, every)
        if set(self.columns) <= set(columns) if named else len(columns) > len(inputs):
            return match_covariates(X, every, [*self.columns, *used], True)
        if columns and not inputs:
            raise ValueError(f"X: the columns {self.columns} are missing; it has {list(columns)}.")
        return None
