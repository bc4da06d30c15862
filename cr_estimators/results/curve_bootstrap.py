"""The result of bootstrapping a nonparametric fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..exceptions import ConvergenceWarning, collecting_notes, warn
from ..inference.bootstrap_intervals import quantiles, standard_deviations, tails, two_sided
from ..inference.parallel import run_in_chunks
from ..numerics import Array
from ..states.answers import values
from ..states.interface import Bounded, Question
from ..states.open_bounds import widened
from ..states.product_limit.curve_state import CurveState
from .bootstrap import report_failures
from .confidence_levels import ConfidenceLevel, report_too_few
from .estimates import Estimates
from .intervals import interval_table
from .questions import ask, check_output


class HasCurves(Protocol):
    """A nonparametric fitter, as its bootstrap sees it."""

    alpha: float

    @property
    def state_(self) -> CurveState:
        """What the fit learnt."""


@dataclass(frozen=True)
class _Task:
    state: CurveState

    def __call__(self, count: int, seed: np.random.SeedSequence) -> list[CurveState | None]:
        rng = np.random.default_rng(seed)
        states: list[CurveState | None] = []
        # A resample's warnings repeat the fit's; one that cannot be used is counted.
        with collecting_notes():
            for _ in range(count):
                try:
                    states.append(self.state.resampled(rng))
                except ValueError:
                    states.append(None)
        return states


class CurveBootstrap(Estimates):
    """Nonparametric estimates from resampled units. Made by a nonparametric fitter's ``bootstrap``.

    Attributes
    ----------
    params : DataFrame
        A row for each resample that could be used, with the columns of ``params_``.
    n_resamples, n_failed : int
        The numbers drawn, and left out because too few levels had a usable quantile.
    """

    def __init__(
        self,
        fitter: HasCurves,
        n_resamples: int,
        seed: int,
        n_jobs: int | None = None,
        progress: bool | str = False,
    ) -> None:
        self._fitter, self._seed, self.n_resamples = fitter, seed, n_resamples
        chunks = run_in_chunks(_Task(fitter.state_), n_resamples, 50, seed, n_jobs, progress, "resample")
        self._states = [state for chunk in chunks for state in chunk if state is not None]
        self.n_failed = n_resamples - len(self._states)
        report_failures(self.n_failed, n_resamples, "a cause has too few failures")

    def _default_method(self, question: Question) -> str:
        return "percentile"

    @property
    def _source(self) -> HasCurves:
        return self._fitter

    def __repr__(self) -> str:
        return f"<CurveBootstrap: {self.n_resamples} resamples, {self.n_failed} failed>"

    def __reduce__(self) -> tuple[Any, ...]:
        # The curves are large and internal, so a pickle holds the recipe.
        return type(self), (self._fitter, self.n_resamples, self._seed)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates from each resample."""
        return pd.DataFrame(
            [state.parameters().to_numpy() for state in self._states],
            columns=self._fitter.state_.parameters().index,
        )

    def _bounds(self, resampled: Array, method: str, alpha: float) -> Array:
        one_of(method, "method", ("percentile",))
        report_too_few(len(resampled), alpha)
        if caveat := self._fitter.state_.weights_caveat:
            warn(*caveat)
        if undefined := int(np.isnan(resampled).sum(axis=0).max(initial=0)):
            text = f"Some answers are undefined in up to {undefined} of the {len(resampled)} resamples."
            warn(f"{text} Their bounds come from the others.", ConvergenceWarning)
        return quantiles(resampled, np.tile([[alpha / 2], [1 - alpha / 2]], resampled.shape[1]))

    def confidence_intervals(
        self, method: str = "percentile", *, alpha: float | None = None, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Return percentile intervals for ``params_``, as ``lower`` and ``upper``.

        ``alpha`` and ``side`` are as in the fitter's ``estimate``.
        """
        params, level = self.params, ConfidenceLevel.read(alpha, side, self._fitter.alpha)
        bounds = self._bounds(params.to_numpy(dtype=float), method, level.alpha)
        return interval_table(params.columns, level.applied(bounds, np.array([[-np.inf], [np.inf]])))

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        method: str = "percentile",
        *,
        average: bool = False,
        conditional_after: Any = None,
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Estimate a quantity, with pointwise percentile bounds.

        Parameters
        ----------
        quantity, X, at, cause, average, conditional_after, alpha, side, weights, details
            As in the fitter's ``estimate``. ``standard_error`` is the resamples' standard deviation.
        method : {"percentile"}

        Returns
        -------
        DataFrame
            As the fitter's; ``estimate`` is the original fit's.

        See Also
        --------
        contrast : Compare a quantity between rows.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> curves = cr.CopulaGraphicFitter(tau=0).fit(test["time"], test["cause"])
        >>> curves.bootstrap(99, random_state=0).estimate("survival", at=[100, 200]).shape
        (2, 4)
        """
        question = ask(
            self._fitter.state_,
            quantity,
            X,
            at,
            cause,
            False,
            average,
            conditional_after,
            weights=weights,
            details=details,
        )
        return self._table(question, method, alpha, side)

    def _answer(self, question: Question, method: str, level: ConfidenceLevel) -> Bounded:  # type: ignore[override]
        check_output(question.size * self.n_resamples, "at")
        centre = values(self._fitter.state_, question)
        with collecting_notes():
            resampled = np.array([values(state, question) for state in self._states])
        bounds = self._bounds(resampled, method, level.alpha)
        p_values = two_sided(tails(resampled, float(question.comparison == "ratio")))
        answer = Bounded(
            np.vstack([centre, bounds]), errors=standard_deviations(resampled), p_values=p_values
        )
        return widened(self._fitter.state_, question, answer, level.alpha)
