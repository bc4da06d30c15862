"""What the nonparametric fitters share: reading curves, their bounds, and the bootstrap."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from ..data import labels
from ..data.columns import one_of, refuse, whole_number
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, warn
from ..inference.bootstrap import quantiles
from ..inference.estimands import QUANTITIES
from ..inference.parallel import run_in_chunks
from ..nonparametric.curves import CurveLives
from ..nonparametric.product_limit import Steps
from ..numerics import Array, Seed, generator, quiet
from . import summary
from .base import Fitter
from .bootstrap import report_failures
from .questions import Question


def require_exact_causes(sample: Sample) -> None:
    """Refuse what a product-limit estimator cannot use."""
    if sample.upper is not None:
        remedy = "The nonparametric fitters need exact times; CopulaCompetingRiskFitter takes intervals."
        refuse("upper", ~np.isnan(sample.upper), "an interval-censored failure", remedy)
    remedy = (
        "The nonparametric fitters need each failure's cause; CopulaCompetingRiskFitter takes masked ones."
    )
    refuse("events", sample.events.codes > len(sample.causes), "masked", remedy)


@quiet
def _values(state: Any, question: Question, reference: Any) -> Array:
    """Evaluate a question on the working scale of its quantity."""
    working = QUANTITIES[question.quantity].working
    values = working(state.lives(question.rows), question.at[None], question.causes)
    if reference is not None:
        values = working(state.lives(reference), question.at[None], question.causes) - values
    return np.asarray(values).ravel()


@quiet
def _natural(question: Question, working: Array) -> Array:
    return QUANTITIES[question.quantity].natural(working, np.tile(question.at, question.rows.n_rows))


@quiet
def pointwise(state: Any, question: Question, reference: Any, alpha: float) -> Array:
    """Return estimates with bounds from the variance formulas; the bounds are NaN where there is none."""
    centre, z = _values(state, question, reference), -ndtri(alpha / 2)
    if not state.has_variance(question.quantity):
        return np.vstack([_natural(question, centre), np.full((2, centre.size), np.nan)])
    causes, parts = list(question.causes), []
    for i, values in enumerate(centre.reshape(question.rows.n_rows, -1)):
        row = question.rows.take(np.array([i]))
        curves = state.lives(row).curves[0]
        if question.quantity == "life":
            # The times at which the edges of the band for survival reach the level.
            log_hazard, error = (
                np.log(-np.log(curves.survival(curves.knots, causes))),
                state.error(curves.knots, causes, row),
            )
            bands = [
                np.minimum.accumulate(np.exp(-np.exp(log_hazard + sign * z * error))) for sign in (1, -1)
            ]
            parts.append(np.log([Steps(curves.knots, band).first_below(1 - question.at) for band in bands]))
            continue
        if question.quantity == "incidence":
            error = np.sqrt(curves.table.incidence_variance(causes)(question.at)) / (
                expit(values) * expit(-values)
            )
        else:
            error = state.error(question.at, causes, row)
        parts.append(values + np.where(np.isfinite(values), z * error, 0.0) * [[-1], [1]])
    return _natural(question, np.vstack([centre, np.hstack(parts)]))


class EmpiricalFitter(Fitter):
    """The interface of the nonparametric fitters.

    Their curves are 1 before the first failure and never rise. Past the last observation they stay at
    their last value, which is an upper bound and not an estimate.
    """

    def _lives(self, X: Any, under_test: bool = False) -> CurveLives:
        return self._current.lives(self._current.read(X))  # type: ignore[no-any-return]

    def _timeline(self) -> Array:
        return np.union1d(0.0, self._current.knots())

    def _ask(self, quantity: str, X: Any, at: Any, cause: Any) -> tuple[Question, Any]:
        state = self._current
        question = Question.read(quantity, state.read(X), at, cause, self.causes_, self.time_unit_)
        if quantity == "mean":
            self._check_mean(state.lives(question.rows), question.causes)
        return question, state.read(at) if quantity == "acceleration_factor" else None

    @staticmethod
    def _check_mean(lives: CurveLives, causes: Sequence[int]) -> None:
        if lives.remaining(causes) > 1e-6:
            warn(
                f"Survival is still {lives.remaining(causes):.2g} at the last observation, so the mean is restricted "
                "to that time and is too low. Ask for 'restricted_mean', or fit a parametric model.",
                IdentifiabilityWarning,
            )

    def predict_expectation(self, X: Any = None, cause: Any = None, *, under_test: bool = False) -> pd.Series:
        """Predict the area under the curve, with a warning if the curve has not reached 0 by its end."""
        self._check_mean(self._lives(X), labels.positions(cause, self.causes_))
        return super().predict_expectation(X, cause)

    @property
    def params_(self) -> pd.Series:
        """The few numbers that are estimated besides the curves, indexed by (cause, parameter, term)."""
        return self._current.parameters()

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
        values = pointwise(self._current, question, reference, self._level())
        if not self._current.has_variance(quantity):
            warn(
                f"This {quantity} has no variance formula, so its bounds are NaN. Use bootstrap().estimate().",
                IdentifiabilityWarning,
            )
        elif self._current.caveat:
            warn(self._current.caveat, IdentifiabilityWarning)
        return question.answer(values, explained=not self._current.has_variance(quantity))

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
                "plan: a nonparametric fit has no model to simulate from. Leave it out, and units are resampled."
            )
        seed = int(generator(random_state).integers(2**63))
        return CurveBootstrap(
            self._snapshot(), whole_number(n_resamples, "n_resamples"), seed, n_jobs, progress
        )

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the method, the counts by label and any estimates. Arguments are as in the parametric fitters'."""
        table = self.params_.to_frame() if len(self.params_) else None
        summary.show(
            type(self).__name__,
            self._current.facts() + summary.sample_facts(self._current.data),
            table,
            [],
            decimals,
            style,
        )


@dataclass(frozen=True)
class _Task:
    state: Any

    def __call__(self, count: int, seed: np.random.SeedSequence) -> list[Any]:
        rng, states = np.random.default_rng(seed), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _ in range(count):
                try:
                    states.append(self.state.resampled(rng))
                except ValueError:
                    states.append(None)
        return states


class CurveBootstrap:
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
        fitter: EmpiricalFitter,
        n_resamples: int,
        seed: int,
        n_jobs: int | None = None,
        progress: bool | str = False,
    ) -> None:
        self._fitter, self._seed, self.n_resamples = fitter, seed, n_resamples
        chunks = run_in_chunks(_Task(fitter._current), n_resamples, 50, seed, n_jobs, progress, "resample")
        self._states = [state for chunk in chunks for state in chunk if state is not None]
        self.n_failed = n_resamples - len(self._states)
        report_failures(self.n_failed, n_resamples, "a cause has too few failures")

    def __repr__(self) -> str:
        return f"<CurveBootstrap: {self.n_resamples} resamples, {self.n_failed} failed>"

    def __reduce__(self) -> tuple[Any, ...]:
        # The curves are large and internal, so a pickle holds the recipe.
        return type(self), (self._fitter, self.n_resamples, self._seed)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates from each resample."""
        return pd.DataFrame(
            [state.parameters().to_numpy() for state in self._states], columns=self._fitter.params_.index
        )

    def _bounds(self, values: Array, method: str) -> Array:
        one_of(method, "method", ("percentile",))
        alpha = self._fitter._level()
        return quantiles(values, np.tile([[alpha / 2], [1 - alpha / 2]], values.shape[1]))

    def confidence_intervals(self, method: str = "percentile") -> pd.DataFrame:
        """Return percentile intervals for ``params_``, as ``lower`` and ``upper``."""
        lower, upper = self._bounds(self.params.to_numpy(dtype=float), method)
        return pd.DataFrame({"lower": lower, "upper": upper}, index=self._fitter.params_.index)

    def estimate(
        self, quantity: str, X: Any = None, at: Any = None, cause: Any = None, method: str = "percentile"
    ) -> pd.DataFrame:
        """Estimate a quantity, with pointwise percentile bounds. Arguments are as in the fitter's ``estimate``."""
        question, reference = self._fitter._ask(quantity, X, at, cause)
        values = _natural(
            question,
            np.array([_values(s, question, reference) for s in (self._fitter._current, *self._states)]),
        )
        return question.answer(np.vstack([values[0], self._bounds(values[1:], method)]))


def reweighted(sample: Sample, counts: Array) -> Sample:
    """Return the rows that a resample drew, with their counts."""
    return replace(sample, weights=counts).take(np.flatnonzero(counts))
