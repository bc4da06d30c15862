"""What the nonparametric fitters share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data import labels
from ..data.columns import one_of, refuse, whole_number
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, warn
from ..nonparametric.curves import CurveLives
from ..nonparametric.product_limit import RiskTable
from ..numerics import Array, Seed, generator
from ..results import summary
from ..results.curve_bootstrap import CurveBootstrap
from ..results.curve_estimates import pointwise
from ..results.questions import Question
from .base import Fitter


def _require_exact_causes(sample: Sample) -> None:
    """Refuse what a product-limit estimator cannot use."""
    if sample.upper is not None:
        remedy = "The nonparametric fitters need exact times; CopulaCompetingRiskFitter takes intervals."
        refuse("upper", ~np.isnan(sample.upper), "an interval-censored failure", remedy)
    remedy = (
        "The nonparametric fitters need each failure's cause; CopulaCompetingRiskFitter takes masked ones."
    )
    refuse("events", sample.events.codes > len(sample.causes), "masked", remedy)


def _check_risk_sets(sample: Sample) -> None:
    """Warn if late entry lets the risk set die out, which pins the curve at 0 from then on."""
    if sample.entry is None:
        return
    curve = RiskTable.of_system(sample).product_limit()
    if not curve.values[:-1].all():
        warn(
            f"entry: every unit at risk had failed by {curve.times[np.argmin(curve.values)]:g}, before "
            "others entered, so survival is estimated as 0 from then on. Start the analysis later, by "
            "raising the earliest entries, or fit a parametric model.",
            IdentifiabilityWarning,
        )


class EmpiricalFitter(Fitter):
    """The interface of the nonparametric fitters.

    Their curves are 1 before the first failure and never rise. Past the last observation they stay at
    their last value, which is an upper bound and not an estimate.
    """

    def _read(self, given: dict[str, Any], roles: dict[str, Any], wanted: set[str] | None = None) -> Sample:
        sample = super()._read(given, roles, wanted)
        _require_exact_causes(sample)
        _check_risk_sets(sample)
        return sample

    def _lives(self, X: Any, under_test: bool = False) -> CurveLives:
        return self.state_.lives(self.state_.read(X))

    def _timeline(self) -> Array:
        return np.union1d(0.0, self.state_.knots())

    def _ask(self, quantity: str, X: Any, at: Any, cause: Any) -> tuple[Question, Any]:
        state = self.state_
        question = Question.read(quantity, state.read(X), at, cause, self.causes_, self.time_unit_)
        if quantity == "mean":
            self._check_mean(state.lives(question.rows), question.causes)
        return question, state.read(at) if quantity == "acceleration_factor" else None

    @staticmethod
    def _check_mean(lives: CurveLives, causes: Sequence[int]) -> None:
        if lives.remaining(causes) > 1e-6:
            warn(
                f"Survival is still {lives.remaining(causes):.2g} at the last observation, so the mean is "
                "restricted to that time and is too low. Ask for 'restricted_mean', or fit a parametric "
                "model.",
                IdentifiabilityWarning,
            )

    def predict_expectation(self, X: Any = None, cause: Any = None, *, under_test: bool = False) -> pd.Series:
        """Predict the area under the curve, with a warning if the curve has not reached 0 by its end."""
        self._check_mean(self._lives(X), labels.positions(cause, self.causes_))
        return super().predict_expectation(X, cause)

    @property
    def params_(self) -> pd.Series:
        """The few numbers that are estimated besides the curves, indexed by (cause, parameter, term)."""
        return self.state_.parameters()

    def estimate(
        self, quantity: str, X: Any = None, at: Any = None, cause: Any = None, method: str = "wald"
    ) -> pd.DataFrame:
        """Estimate a quantity, with pointwise bounds from Greenwood's and Aalen's variances.

        Where no formula holds, the bounds are NaN with a warning: use `bootstrap`.

        Parameters
        ----------
        quantity, X, at, cause
            As in `CopulaCompetingRiskFitter.estimate`.
        method : {"wald"}, default "wald"

        Returns
        -------
        DataFrame
            A row for each row of X and value of ``at``, with ``estimate``, ``lower`` and ``upper``.
        """
        one_of(method, "method", ("wald", "greenwood"))
        question, reference = self._ask(quantity, X, at, cause)
        values = pointwise(self.state_, question, reference, self._level())
        if not self.state_.has_variance(quantity):
            warn(
                f"This {quantity} has no variance formula, so its bounds are NaN. Use "
                "bootstrap().estimate().",
                IdentifiabilityWarning,
            )
        elif self.state_.caveat:
            warn(self.state_.caveat, IdentifiabilityWarning)
        return question.answer(values, explained=not self.state_.has_variance(quantity))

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
        return CurveBootstrap(
            self._snapshot(), whole_number(n_resamples, "n_resamples"), seed, n_jobs, progress
        )

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the method, the counts by label and any estimates.

        Arguments are as in the parametric fitters'.
        """
        table = self.params_.to_frame() if len(self.params_) else None
        summary.show(
            type(self).__name__,
            self.state_.facts() + summary.sample_facts(self.state_.data),
            table,
            [],
            decimals,
            style,
        )
