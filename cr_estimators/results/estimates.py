"""What fitters, bootstraps and posteriors share: a question in, and a table of bounded answers out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import IdentifiabilityWarning, collecting_notes, warn
from ..numerics.progress import shows_timer
from ..states.answers import whole_range
from ..states.interface import Bounded, HasState, Question, State
from .cautions import warn_of_shrinkage, warn_of_small_groups
from .confidence_levels import ConfidenceLevel
from .questions import ask, tabulate
from .reports import wording


def table_at(question: Question, answer: Bounded, level: ConfidenceLevel) -> pd.DataFrame:
    """Tabulate an answer, with its bounds within their range and on the side that was asked for."""
    ends = whole_range(question)
    bounds = level.applied(np.clip(answer.values[1:], *ends), ends)
    return tabulate(question, answer._replace(values=np.vstack([answer.values[0], bounds])))


def described(
    table: pd.DataFrame, state: State, question: Question, method: str, level: ConfidenceLevel
) -> pd.DataFrame:
    """Record in a table's ``attrs`` what it estimates and how, so that a plot can label it."""
    some = 0 < len(question.causes) < len(state.causes)
    table.attrs |= {
        "quantity": question.quantity,
        "cause": [state.causes[k] for k in question.causes],
        "cause_names": wording.cause_names(state, question.causes) if some else "",
        "alpha": level.alpha if level.side == "two-sided" else level.alpha / 2,
        "side": level.side,
        "method": method,
        "contrast": question.contrast,
        "average": question.average,
        "time_unit": wording.time_unit(state),
    }
    return table


class Estimates:
    """Gives `contrast`, and the work of ``estimate``, to a class that can bound an answer."""

    def _default_method(self, question: Question) -> str:
        """Return the ``method`` where none is given."""
        return "wald"

    @property
    def _source(self) -> HasState:
        """The fitter whose state is asked."""
        raise NotImplementedError

    def _answer(self, question: Question, method: str, level: ConfidenceLevel, **options: Any) -> Bounded:
        """Answer with bounds at the level's two-sided alpha. An end that is not wanted may be anything."""
        raise NotImplementedError

    @shows_timer
    def _table(
        self, question: Question, method: str, alpha: float | None, side: str, **options: Any
    ) -> pd.DataFrame:
        level = ConfidenceLevel.read(alpha, side, self._source.alpha)
        answer = self._answer(question, method, level, **options)
        warn_of_shrinkage(self._source.state_)
        warn_of_small_groups(self._source.state_, question)
        if question.details and answer.errors is None:
            with collecting_notes():  # the answer has given its own
                wald = self._source.state_.estimate(question, level.alpha)
            errors = np.full(question.size, np.nan) if wald.errors is None else wald.errors
            answer = answer._replace(errors=errors, p_values=wald.p_values)
            if (missing := np.isnan(errors)).any():
                warn(
                    f"details: {missing.sum()} of the {missing.size} answers have no standard error, as an "
                    "estimate behind them is infinite. Their bounds do not depend on one.",
                    IdentifiabilityWarning,
                )
        return described(table_at(question, answer, level), self._source.state_, question, method, level)

    def contrast(
        self,
        quantity: str,
        X: Any,
        reference: Any,
        at: Any = None,
        cause: Any = None,
        kind: str = "difference",
        average: bool = False,
        *,
        method: str | None = None,
        conditional_after: Any = None,
        under_test: bool = False,
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
        details: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimate how a quantity at X differs from that at a reference, with bounds.

        Parameters
        ----------
        quantity, X, at, cause, method, conditional_after, under_test, alpha, side, **options
            As in ``estimate``; but a bootstrap's default for an ``average`` is ``"percentile"``.
        reference : array-like or DataFrame
            One row, or one for each row of X. With ``average``, any population.
        kind : {"difference", "ratio"}, default "difference"
            X's value less the reference's, or over it.
        average : bool, default False
            Compare the two populations' mean curves. For a standardised risk difference, give the cohort
            twice, with the exposure set to each of its values.
        weights : array-like, optional
            With ``average``, a weight for each row of X, such as the sampling weights of the fit. They
            apply to the reference too, unless it has one row.
        details : bool, default False
            Add ``standard_error``, on the estimate's scale, and the two-sided ``p_value`` for no difference.
            From a fitter both are Wald's, whatever the ``method``. From a bootstrap or a posterior they
            come from its draws.

        Returns
        -------
        DataFrame
            With the columns of ``estimate``.

        See Also
        --------
        estimate : The quantity itself, at each row.
        cr_estimators.gray_test : Compare whole incidence curves.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> mice = cr.datasets.load_mice()
        >>> model = cr.CopulaCompetingRiskFitter(censored_label=0)
        >>> model = model.fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> ratio = model.contrast("life", {"stress": 2}, {"stress": 1}, at=0.5, kind="ratio")
        >>> ratio[["estimate", "lower", "upper"]].round(2).to_numpy().tolist()
        [[1.49, 1.27, 1.74]]
        """
        state = self._source.state_
        question = ask(
            state,
            quantity,
            X,
            at,
            cause,
            under_test,
            average,
            conditional_after,
            (reference, kind),
            weights=weights,
            details=details,
        )
        return self._table(question, method or self._default_method(question), alpha, side, **options)
