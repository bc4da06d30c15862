"""A plan with what it is expected to give."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import NotAvailableError
from . import precision_curves, sheet
from .expected.expectations import Expectations
from .truths import Goal


def _goal(expected: Expectations) -> tuple[Goal, float]:
    """Return the goal, and its standard error on the working scale."""
    goal = expected.truth.goal
    if goal is None:
        raise NotAvailableError("This plan was found without a goal. Give one, such as X= for B10 life.")
    return goal, expected.basis.error(goal.gradient)


@dataclass(frozen=True, eq=False, repr=False)
class PlannedTest:
    """A plan with what it is expected to give. It prints as a test sheet.

    With several truths the members describe the first, except `truths` and `efficiency`.

    Attributes
    ----------
    plan : Plan or dict
        In whole units, as ``simulate`` and ``monte_carlo`` take it, and ``bootstrap`` after the test.
    notes : tuple of str
        The warnings that came with it.

    See Also
    --------
    evaluate, constant_stress, step_stress, progressive : Each returns one.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters({(1, "scale"): 500.0})
    >>> planned = cr.planning.evaluate(truth, cr.TypeII(60, 25), quantity="mean")
    >>> planned.n, round(planned.precision_factor, 2)
    (60, 1.48)
    """

    plan: Any
    _by_truth: tuple[Expectations, ...]
    notes: tuple[str, ...] = ()
    _efficiencies: tuple[float, ...] | None = None
    #: The range of each stress that was searched.
    _ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The number of units."""
        return sum(level.plan.n for level in self._by_truth[0].levels)

    @property
    def levels(self) -> pd.DataFrame:
        """A row for each level: its stresses, ``units``, ``failures <cause>`` and ``P(no <cause>)``."""
        return sheet.levels_table(self._by_truth[0])

    @property
    def information_matrix(self) -> pd.DataFrame:
        """The expected information, indexed as ``params_``. Parameters that are known have none."""
        fitted, root = self._by_truth[0].truth.fitted, self._by_truth[0].root
        spec = fitted.specification
        matrix = spec.layout.natural_information(fitted.fit.x, root.T @ root)
        return pd.DataFrame(matrix, index=spec.index.view(), columns=spec.index.view())

    @property
    def standard_error(self) -> float:
        """The large-sample standard error of the goal; of its log for a life or a mean."""
        goal, error = _goal(self._by_truth[0])
        return goal.standard_error(error)

    @property
    def precision_factor(self) -> float:
        """The upper end of the goal's two-sided Wald interval over its estimate, at the truth's ``alpha``.

        For a survival it is that of the chance of failure.
        """
        goal, error = _goal(self._by_truth[0])
        return goal.precision_factor(error)

    @property
    def expected_duration(self) -> float:
        """The expected time until the last level ends, when all start together."""
        return self._by_truth[0].duration

    @property
    def efficiency(self) -> pd.Series:
        """Under each truth, the share of these units with which its own best plan would do as well."""
        if self._efficiencies is None:
            raise NotAvailableError(
                "Only a search has a best plan to compare with. Compare two plans by their units_for."
            )
        return pd.Series(self._efficiencies, name="efficiency").rename_axis("truth")

    @property
    def truths(self) -> pd.DataFrame:
        """A row for each truth: the goal's ``value`` and precision, and after a search the ``efficiency``."""
        rows = []
        for expected in self._by_truth:
            row = {}
            if expected.truth.goal is not None:
                goal, error = _goal(expected)
                row["value"], row["standard_error"] = goal.value, goal.standard_error(error)
                row["precision_factor"] = goal.precision_factor(error)
            rows.append(row | {"expected_duration": expected.duration})
        table = pd.DataFrame(rows).rename_axis("truth")
        return table if self._efficiencies is None else table.assign(efficiency=self._efficiencies)

    def units_for(self, precision_factor: float) -> int:
        """Return the units that reach a precision factor, if the whole plan is scaled in proportion.

        Parameters
        ----------
        precision_factor : float
            Above 1.

        Returns
        -------
        int

        See Also
        --------
        precision_curve : The precision over a range of sizes.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters({(1, "scale"): 500.0})
        >>> planned = cr.planning.evaluate(truth, cr.TypeII(60, 25), quantity="mean")
        >>> planned.units_for(1.25)
        186
        """
        if not isinstance(precision_factor, numbers.Real) or not 1 < precision_factor < np.inf:
            raise ValueError(
                f"precision_factor: give a number above 1, such as 1.5, not {precision_factor!r}."
            )
        goal, error = _goal(self._by_truth[0])
        if np.isinf(error):
            raise ValueError("The plan cannot identify the goal with any number of units. See its notes.")
        units = self.n * (error / goal.error_for(precision_factor)) ** 2
        return max(1, int(np.ceil(units * (1 - 1e-9))))

    def precision_curve(self, against: str = "units") -> pd.DataFrame:
        """Return the precision factor as the plan is changed, which ``plotting.plot_precision`` draws.

        Parameters
        ----------
        against : str, default "units"
            ``"units"`` scales the plan. ``"stress"``, or with several stresses the name of one, moves the
            mildest level and leaves the other levels and all the units as they are.

        Returns
        -------
        DataFrame
            Indexed by the units or the stress, with a column for each truth. ``attrs["planned"]`` is the
            plan's own place in the index.

        See Also
        --------
        units_for : The units for one precision.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters({(1, "scale"): 500.0})
        >>> planned = cr.planning.evaluate(truth, cr.TypeII(60, 25), quantity="mean")
        >>> planned.precision_curve().loc[[60, 240], 0].round(2).tolist()
        [1.48, 1.22]
        """
        errors = [_goal(expected) for expected in self._by_truth]
        if np.isinf([error for _, error in errors]).any():
            raise ValueError("The plan cannot identify the goal, so it has no precision. See its notes.")
        if against == "units":
            return precision_curves.against_units(errors, self.n)
        return precision_curves.against_stress(self._by_truth, against, self._ranges)

    def __repr__(self) -> str:
        return sheet.written(self._by_truth[0], self.truths, self.notes)
