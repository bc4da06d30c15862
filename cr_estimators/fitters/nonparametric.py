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
from ..results import summary
from ..results.curve_bootstrap import CurveBootstrap
from ..results.experiments import check_resamples
from ..results.levels import Level
from ..results.questions import ask
from ..states.curves import CurveState
from ..states.interface import Bounded, Question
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
    """The interface of the nonparametric fitters.

    Their curves are 1 before the first failure and never rise. Past the last observation they stay at
    their last value, which is an upper bound and not an estimate.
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
        """Estimate a quantity, with pointwise bounds from Greenwood's and Aalen's variances.

        Where no formula holds, the bounds are NaN with a warning: use `bootstrap`.

        Parameters
        ----------
        quantity, X, at, cause, average, conditional_after, alpha, side
            As in `CopulaCompetingRiskFitter.estimate`.
        method : {"wald"}, default "wald"

        Returns
        -------
        DataFrame
            A row for each row of X and value of ``at``, with ``estimate``, ``lower`` and ``upper``.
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

    def _answer(self, question: Question, method: str, level: Level) -> Bounded:  # type: ignore[override]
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
        """Resample units within each stress level, and estimate everything again in each resample.

        Parameters
        ----------
        n_resamples, random_state, n_jobs, progress
            As in `CopulaCompetingRiskFitter.bootstrap`.
        plan : None
            A plan needs a model to simulate from, so none is taken.

        Returns
        -------
        CurveBootstrap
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

        Arguments are as in the parametric fitters'.
        """
        table = self.params_.to_frame() if len(self.params_) else None
        summary.show(
            type(self).__name__,
            self.state_.facts() + summary.sample_facts(self.state_.data),
            table,
            [note.message for note in self.state_.notes],
            decimals,
            style,
            state=self.state_,
        )
