"""The arguments of ``estimate``, read once for fitters, bootstraps and posteriors, and its tidy answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import labels
from ..data.columns import as_numbers, as_times, one_of, refuse
from ..data.covariates import Covariates
from ..exceptions import IdentifiabilityWarning, warn
from ..inference.estimands import QUANTITIES, Derived
from ..model.layout import Affine, Form
from ..numerics import Array
from ..specification.binding import Specification

#: The columns of estimate and sensitivity that do not say what a row is for.
RESULT_COLUMNS = ("estimate", "lower", "upper", "tau", "log_likelihood", "AIC")


@dataclass(frozen=True)
class Question:
    """A quantity, at some rows and some values of ``at``, with some causes acting."""

    quantity: str
    rows: Covariates
    at: Array
    causes: tuple[int, ...]

    @classmethod
    def read(
        cls,
        quantity: str,
        rows: Covariates,
        at: Any,
        cause: Any,
        causes: Sequence[Any],
        time_unit: str | None,
    ) -> Question:
        """Check the arguments."""
        argument = QUANTITIES[one_of(quantity, "quantity", tuple(QUANTITIES))].argument
        if argument is None:
            if at is not None and quantity == "mean":
                raise ValueError(
                    "at: 'mean' takes none. For the mean up to a time, ask for 'restricted_mean'."
                )
            values = np.zeros(1)
        elif at is None:
            wanted = "the times" if argument == "time" else "the fraction failed, such as 0.1 for B10"
            raise ValueError(f"at: {quantity!r} needs {wanted}.")
        elif argument == "time":
            values = as_times(at, "at", time_unit)
            if quantity == "restricted_mean":
                refuse("at", np.isinf(values), "infinite", "Ask for 'mean' instead.")
        else:
            values = as_numbers(at, "at")
            refuse("at", ~((values > 0) & (values < 1)), "not between 0 and 1", "B10 life is at=0.1.")
        if not values.size or not rows.n_rows:
            raise ValueError("at: it is empty." if rows.n_rows else "X: it has no rows.")
        return cls(quantity, rows, values, labels.positions(cause, causes))

    def frame(self) -> pd.DataFrame:
        """Return the columns that say what each row of the answer is for."""
        rows = self.rows.take(np.repeat(np.arange(self.rows.n_rows), self.at.size))
        taken = ("at", *RESULT_COLUMNS)
        columns = {f"X_{name}" if name in taken else name: column for name, column in rows.columns.items()}
        frame = replace(rows, columns=columns).frame()
        if QUANTITIES[self.quantity].argument is not None:
            frame["at"] = np.tile(self.at, self.rows.n_rows)
        return frame

    def answer(self, values: Array, explained: bool = False) -> pd.DataFrame:
        """Label estimates and bounds of shape (3, outputs)."""
        if not explained and (
            np.isnan(values).any() or (self.quantity in ("mean", "life") and np.isinf(values[0]).any())
        ):
            warn(
                f"The {self.quantity} is infinite or undefined for some rows: the fitted tail is too heavy, "
                "or never falls that far. Ask for 'restricted_mean', or for 'life' at a smaller fraction.",
                IdentifiabilityWarning,
            )
        return self.frame().assign(estimate=values[0], lower=values[1], upper=values[2])


def ask(
    spec: Specification, quantity: str, X: Any, at: Any, cause: Any, under_test: bool, time_unit: str | None
) -> tuple[Question, Derived]:
    """Turn the arguments of ``estimate`` into something that can be evaluated at any point."""
    if quantity == "acceleration_factor":
        rows, terms = _acceleration_terms(spec, X, at)
    else:
        rows = spec.read(X, under_test)
        terms = [(1.0, spec.affines(rows, under_test))]
    question = Question.read(quantity, rows, at, cause, spec.causes, time_unit)
    model = spec.model_for(under_test and quantity != "acceleration_factor")
    return question, Derived(model, QUANTITIES[quantity], terms, rows.n_rows, question.at, question.causes)


def _acceleration_terms(
    spec: Specification, X: Any, at: Any
) -> tuple[Covariates, list[tuple[float, list[Affine]]]]:
    """Compare each row of X with the reference stress ``at``; without X, compare each later step."""
    profile = spec.settings.profile
    if profile.change_times and profile.stresses is None and at is None:
        use = spec.read(X)
        steps = np.tile(np.arange(len(profile.change_times)), use.n_rows)
        use = use.take(np.repeat(np.arange(use.n_rows), len(profile.change_times)))
        forms = spec.forms(use, False)
        faster = list(forms)
        for slots in spec.model.slots:
            clock, factors = forms[slots.clock], [forms[j].index[0] for j in slots.factors]
            matrix = np.hstack(
                [np.broadcast_to(clock.matrix, (steps.size, clock.index.size)), -np.eye(len(factors))[steps]]
            )
            faster[slots.clock] = Form(np.append(clock.index, factors), matrix, clock.offset, clock.shift)
        rows = replace(use, columns=use.columns | {"step": steps + 2})
        return rows, [(1.0, spec.layout.affines(forms)), (-1.0, spec.layout.affines(faster))]
    rows = profile.stresses if X is None and profile.stresses and not spec.used else spec.read(X)
    if at is not None or (profile.stresses is not None and not spec.used):
        reference = spec.read(at)
    elif rows.n_rows > 1:
        reference = rows.take(np.zeros(1, dtype=int))
    else:
        raise ValueError(
            "at: 'acceleration_factor' compares X with a reference, so give the use stress as at."
        )
    if reference.n_rows not in (1, rows.n_rows):
        raise ValueError(f"at: give one reference stress, or one for each of the {rows.n_rows} rows of X.")
    return rows, [(1.0, spec.affines(reference, False)), (-1.0, spec.affines(rows, False))]
