"""The result of bootstrapping Cox margins."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..exceptions import BoundaryWarning, NotAvailableError, warn
from ..states.cox_margins.cox_state import CoxState
from ..states.interface import Bounded, Question
from .cautions import warn_of_shrinkage
from .confidence_levels import ConfidenceLevel
from .curve_bootstrap import CurveBootstrap

WHOLE_LINE = np.array([[-np.inf], [np.inf]])


class CoxBootstrap(CurveBootstrap):
    """Cox margins fitted to resamples. Made by `CopulaCoxFitter.bootstrap`.

    Attributes
    ----------
    params : DataFrame
        A row for each resample that could be used, with the columns of ``params_``.
    n_resamples, n_failed : int
        The numbers drawn, and left out because a cause or a category was lacking, or there was no maximum.
    """

    @property
    def _state(self) -> CoxState:
        state: object = self._fitter.state_
        assert isinstance(state, CoxState)
        return state

    def confidence_intervals(
        self, method: str = "percentile", *, alpha: float | None = None, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Return percentile intervals for ``params_``. An infinite effect gets its profile interval.

        ``alpha`` and ``side`` are as in the fitter's ``estimate``.
        """
        table, state = super().confidence_intervals(method, alpha=alpha, side=side), self._state
        warn_of_shrinkage(state)
        if (lost := state.infinite | state.aliased).any():
            level = ConfidenceLevel.read(alpha, side, self._fitter.alpha)
            table.iloc[lost] = level.applied(state.parameter_bounds(level.alpha), WHOLE_LINE)[:, lost].T
        if state.infinite.any():
            text = "The bootstrap does not hold for an infinite effect, so the profile interval is given for"
            warn(f"{text} {list(table.index[state.infinite])}.", BoundaryWarning)
        return table

    def _answer(self, question: Question, method: str, level: ConfidenceLevel) -> Bounded:  # type: ignore[override]
        if self._state.resamples_strata:
            raise NotAvailableError(
                "This bootstrap drew whole strata, so it does not show the error of their baselines. Use "
                "the fitter's own estimate() for curves."
            )
        return super()._answer(question, method, level)
