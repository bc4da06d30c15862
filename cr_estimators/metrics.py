"""Scorers for ``scoring=`` in scikit-learn. Each works through a pipeline, and higher is better.

Examples
--------
>>> from sklearn.model_selection import cross_val_score
>>> from cr_estimators import CauseStratifiedKFold, CopulaCompetingRiskFitter, make_target
>>> from cr_estimators.datasets import load_mice
>>> mice = load_mice()
>>> y = make_target(mice["time"], mice["cause"])
>>> scorer, folds = integrated_brier_scorer(cause=1), CauseStratifiedKFold(4, shuffle=True, random_state=0)
>>> cross_val_score(CopulaCompetingRiskFitter(), mice[["stress"]], y, scoring=scorer, cv=folds).shape
(4,)
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .data import labels
from .data.columns import as_times
from .data.sample import Sample
from .fitters.base import Fitter
from .fitters.parametric import ParametricFitter
from .nonparametric import scores
from .numerics import Array

__all__ = ["concordance_scorer", "integrated_brier_scorer", "log_likelihood_scorer"]


def _unwrap(estimator: Any, X: Any) -> tuple[Fitter, Any]:
    """Find the fitter inside pipelines and searches, and pass X through what comes before it."""
    while not isinstance(estimator, Fitter):
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "steps"):
            X = estimator[:-1].transform(X) if len(estimator.steps) > 1 else X
            estimator = estimator[-1]
        else:
            raise ValueError(
                "These scorers need a fitter from cr_estimators, or a pipeline that ends in one, not "
                f"{estimator!r}."
            )
    return estimator, X


def _prepare(estimator: Any, X: Any, y: Any, cause: Any) -> tuple[Fitter, Any, Sample, list[int], Any]:
    """Return the fitter, its X, the outcomes, the causes scored and the training data's censoring curve."""
    fitter, X = _unwrap(estimator, X)
    sample, rows = fitter.read_outcomes(X, y)
    chance = scores.uncensored_chance(fitter.state_.sample or sample)
    return fitter, rows, sample, list(labels.positions(cause, fitter.causes_)), chance


def _incidence(fitter: Fitter, X: Any, times: Array, n_rows: int) -> Array:
    predicted = fitter.predict_cumulative_incidence(X, times, under_test=True)
    return np.broadcast_to(predicted, (n_rows, *predicted.shape[1:]))


@dataclass(frozen=True)
class _LogLikelihood:
    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        fitter, X = _unwrap(estimator, X)
        if not isinstance(fitter, ParametricFitter):
            raise ValueError(f"{type(fitter).__name__} has no likelihood. Use integrated_brier_scorer().")
        return fitter.score(X, y)


@dataclass(frozen=True)
class _Concordance:
    cause: Any
    horizon: Any
    weighted: bool

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        fitter, X, sample, causes, chance = _prepare(estimator, X, y, self.cause)
        horizon = np.inf if self.horizon is None else as_times(self.horizon, "horizon", fitter.time_unit_)[0]
        if self.cause is None and self.horizon is None:
            risk = np.broadcast_to(fitter.predict(X), len(sample))
        else:
            predicted = _incidence(fitter, X, np.array([min(horizon, sample.durations.max())]), len(sample))
            risk = predicted[:, 1:, 0][:, causes].sum(axis=1)
        return scores.concordance(sample, risk, causes, chance if self.weighted else None, horizon)


@dataclass(frozen=True)
class _Brier:
    cause: Any
    times: Any

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        fitter, X, sample, causes, chance = _prepare(estimator, X, y, self.cause)
        if self.times is None:
            times = scores.default_times(fitter.state_.sample or sample)
        else:
            times = np.unique(as_times(self.times, "times", fitter.time_unit_))
        predicted = _incidence(fitter, X, times, len(sample))
        losses, counts = scores.brier(sample, predicted, times, causes, chance)
        return -float(counts @ losses / counts.sum())


def log_likelihood_scorer() -> Any:
    """Return a scorer of the mean log-likelihood a unit, for the parametric fitters.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.
    """
    return _LogLikelihood()


def concordance_scorer(cause: Any = None, horizon: float | None = None, weighted: bool = True) -> Any:
    """Return a scorer of how well the model ranks units by risk.

    Parameters
    ----------
    cause : label or list of labels, optional
        Rank by the cumulative incidence of this cause, counting units that another cause took first as
        never failing from it. By default, any failure counts.
    horizon : float, optional
        Only failures up to this time count, and incidence is taken there. By default, all of them.
    weighted : bool, default True
        Weight pairs for censoring, as estimated from the training data (Uno's index), or not (Harrell's).

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, from 0 to 1, with 0.5 for chance.
    """
    return _Concordance(cause, horizon, weighted)


def integrated_brier_scorer(cause: Any = None, times: Any = None) -> Any:
    """Return a scorer of minus the integrated Brier score, which judges the predicted probabilities.

    Censoring weights come from the training data. Where a test fold outlasts them, the last is kept.

    Parameters
    ----------
    cause : label or list of labels, optional
        Score this cause's cumulative incidence. By default, the system's survival.
    times : array-like, optional
        Where to evaluate; by default 50 times from the 5% to the 95% point of the training failures.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, at most 0.
    """
    return _Brier(cause, times)
