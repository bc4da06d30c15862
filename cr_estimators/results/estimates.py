"""What fitters, bootstraps and posteriors share: a question in, and a table of bounded answers out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..states.answers import whole_range
from ..states.interface import Bounded, HasState, Question
from .levels import Level
from .questions import ask, tabulate


def table_at(question: Question, answer: Bounded, level: Level) -> pd.DataFrame:
    """Tabulate an answer, with its bounds within their range and on the side that was asked for."""
    ends = whole_range(question)
    bounds = level.applied(np.clip(answer.values[1:], *ends), ends)
    return tabulate(question, answer._replace(values=np.vstack([answer.values[0], bounds])))


class Estimates:
    """Gives `contrast`, and the work of ``estimate``, to a class that can bound an answer."""

    def _default_method(self, question: Question) -> str:
        """Return the ``method`` where none is given."""
        return "wald"

    @property
    def _source(self) -> HasState:
        """The fitter whose state is asked."""
        raise NotImplementedError

    def _answer(self, question: Question, method: str, level: Level, **options: Any) -> Bounded:
        """Answer with bounds at the level's two-sided alpha. An end that is not wanted may be anything."""
        raise NotImplementedError

    def _table(
        self, question: Question, method: str, alpha: float | None, side: str, **options: Any
    ) -> pd.DataFrame:
        level = Level.read(alpha, side, self._source.alpha)
        return table_at(question, self._answer(question, method, level, **options), level)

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

        Returns
        -------
        DataFrame
            With the columns of ``estimate``.
        """
        state = self._source.state_
        question = ask(
            state, quantity, X, at, cause, under_test, average, conditional_after, (reference, kind)
        )
        return self._table(question, method or self._default_method(question), alpha, side, **options)
