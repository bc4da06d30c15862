"""What the nonparametric fitters share."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import limits
from ..copulas import ArchimedeanCopula, Copula
from ..data.columns import one_of, refuse
from ..data.sample import Sample
from ..numerics import Seed, generator
from ..results.confidence_levels import ConfidenceLevel
from ..results.curve_bootstrap import CurveBootstrap
from ..results.experiments import check_resamples
from ..results.questions import ask
from ..results.reports import summary
from ..states.interface import Bounded, Question
from ..states.product_limit.curve_state import CurveState
from .base import Fitter

S = TypeVar("S", bound=CurveState)


def refuse_masks(sample: Sample) -> None:
    """Refuse failures of unknown cause, which a product-limit curve cannot use."""
    remedy = (
        "The nonparametric fitters need each failure's cause; CopulaCompetingRiskFitter takes masked ones."
    )
    refuse("events", sample.events.codes > len(sample.causes), "masked", remedy)


def check_robust(robust: Any) -> bool:
    """Read the argument ``robust``."""
    if not isinstance(robust, bool | np.bool_):
        raise ValueError(f"robust: give True or False, not {robust!r}.")
    return bool(robust)


def check_archimedean(copula: Copula) -> None:
    """Refuse a copula without a generator, which the copula-graphic estimator is written in."""
    if not isinstance(copula, ArchimedeanCopula):
        raise ValueError(
            f"copula: the copula-graphic estimator needs an Archimedean copula, and {copula.name} is not "
            "one. Use CopulaCompetingRiskFitter, or a family such as 'clayton'."
        )


class NonparametricFitter(Fitter[S]):
    """The base class of the nonparametric fitters: their bounds, bootstrap and summary.

    Their curves are 1 before the first failure and never rise. Past the last observation they stay at
    their last value, which is an upper bound and not an estimate, and a warning says so.
    """

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        method: str = "wald",
        *,
        average: bool = False,
        conditional_after: Any = None,
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Estimate a quantity, with pointwise Wald bounds.

        The variance is Greenwood's, Aalen's for an incidence, or robust under ``robust=True`` and clusters.
        Curves from intervals, parametric margins, copula-graphic margins at several stresses and contrasts
        between stresses have no formula: their bounds are NaN with a warning, so use `bootstrap`.

        Parameters
        ----------
        quantity : str
            ``"survival"``, ``"hazard"``, ``"cumulative_hazard"``, ``"incidence"``, ``"restricted_mean"`` or
            ``"time_lost"``, at times; ``"life"``, at a fraction failed (B10 is ``at=0.1``); ``"mean"``; or
            ``"acceleration_factor"``.
        X : array-like or DataFrame, optional
            The groups or stresses.
        at : float or array-like, optional
            As the quantity needs.
        cause : label or list of labels, optional
            Life with only these causes acting. For ``"incidence"`` and ``"time_lost"`` all act, and these
            are counted.
        method : {"wald"}, default "wald"
        average : bool, default False
            The quantity of the mean curve of X's rows, which are taken as a fixed population.
        conditional_after : float or array-like, optional
            An age at which each row is known to be working; times and lives then count from it.
        alpha : float, optional
            The bounds are at the level ``1 - alpha``; by default the fitter's.
        side : {"two-sided", "lower", "upper"}, default "two-sided"
        weights : array-like, optional
            A weight for each row of X, with ``average=True``.
        details : bool, default False
            Add the column ``standard_error``.

        Returns
        -------
        DataFrame
            A row for each row of X and value of ``at``, with ``estimate``, ``lower`` and ``upper``.

        See Also
        --------
        contrast : The difference or ratio between groups.
        bootstrap : Bounds from resampling.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> data = cr.datasets.load_electrodes()
        >>> model = cr.CopulaGraphicFitter(tau=0.5).fit(data["time"], data["cause"])
        >>> model.estimate("restricted_mean", at=300).round(1)
              at  estimate  lower  upper
        0  300.0     221.1  190.9  245.3
        """
        question = ask(
            self.state_,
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
        one_of(method, "method", ("wald", "greenwood"))
        return self.state_.estimate(question, level.alpha)

    def bootstrap(
        self,
        n_resamples: int = 2000,
        plan: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> CurveBootstrap:
        """Resample units within each group or stress level, and estimate everything again.

        Under ``robust=True`` whole rows are drawn, and with clusters whole clusters.

        Parameters
        ----------
        n_resamples, random_state, n_jobs, progress
            As in `CopulaCompetingRiskFitter.bootstrap`.
        plan : None
            A plan needs a model to simulate from, so none is taken.

        Returns
        -------
        CurveBootstrap

        See Also
        --------
        estimate : Wald bounds, which need no resampling.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> data = cr.datasets.load_electrodes()
        >>> model = cr.CopulaGraphicFitter(tau=0.5).fit(data["time"], data["cause"])
        >>> model.bootstrap(100, random_state=0).estimate("survival", at=200).round(2)
              at  estimate  lower  upper
        0  200.0       0.7   0.55   0.83
        """
        if plan is not None:
            raise ValueError(
                "plan: a nonparametric fit has no model to simulate from. Leave it out, and units are "
                "resampled."
            )
        seed = int(generator(random_state).integers(2**63))
        total, remedy = check_resamples(n_resamples), "Take fewer resamples."
        limits.enforce(total * len(self.state_.data), limits.OUTPUT, "n_resamples", "rows, all kept,", remedy)
        return CurveBootstrap(self._snapshot(), total, seed, n_jobs, progress)

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the method, the counts by label and any estimates.

        Parameters
        ----------
        decimals : int, default 4
            The number of significant digits.
        style : str, optional
            As in `CopulaCompetingRiskFitter.print_summary`.

        See Also
        --------
        estimate : The curves' values, with bounds.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> data = cr.datasets.load_electrodes()
        >>> model = cr.CopulaGraphicFitter(tau=0.5).fit(data["time"], data["cause"])
        >>> model.print_summary()  # doctest: +ELLIPSIS
        CopulaGraphicFitter
        ...
        """
        table = self.params_.to_frame() if len(self.params_) else None
        summary.show(
            type(self).__name__,
            self.state_.facts()
            + ([] if self.state_.sample is None else summary.sample_facts(self.state_.data)),
            table,
            [note.message for note in self.state_.notes],
            decimals,
            style,
            state=self.state_,
        )
