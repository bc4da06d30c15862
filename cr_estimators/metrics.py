"""Scorers for ``scoring=`` in scikit-learn. Each works through a pipeline, and higher is better.

The concordance and the Brier score also take any model with hazardous's ``predict_cumulative_incidence``.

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
from typing import Any, NamedTuple

import numpy as np

from .comparison.candidates import PredictsIncidence, foreign_outcomes, incidence, unwrap
from .data import labels
from .data.columns import as_times
from .data.sample import Sample
from .fitters.base import Fitter
from .fitters.parametric import ParametricFitter
from .nonparametric import scores
from .numerics import Array

__all__ = ["concordance_scorer", "integrated_brier_scorer", "log_likelihood_scorer"]


class _Scored(NamedTuple):
    """A fitted model, and what it is judged on."""

    model: PredictsIncidence
    X: Any
    outcomes: Sample
    #: The source of the censoring weights and the default times: the training data, where they are kept.
    reference: Sample
    time_unit: str | None

    @classmethod
    def read(cls, estimator: Any, X: Any, y: Any) -> _Scored:
        model, X = unwrap(estimator, X)
        if isinstance(model, Fitter):
            outcomes, X = model.read_outcomes(X, y)
            return cls(model, X, outcomes, model.state_.sample or outcomes, model.time_unit_)
        outcomes, training = foreign_outcomes(model, y)
        return cls(model, X, outcomes, training or outcomes, outcomes.time_unit)

    def incidence(self, times: Array) -> Array:
        return incidence(self.model, self.X, times, self.outcomes)

    def risk(self) -> Array:
        """Rank the rows for failure from any cause."""
        if isinstance(self.model, Fitter):
            return np.broadcast_to(self.model.predict(self.X), len(self.outcomes))
        return -self.incidence(scores.default_times(self.reference))[:, 0].mean(axis=1)


@dataclass(frozen=True)
class _LogLikelihood:
    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        fitter, X = unwrap(estimator, X)
        if not isinstance(fitter, ParametricFitter):
            raise ValueError(
                f"{type(fitter).__name__} has no likelihood of new data. Use integrated_brier_scorer()."
            )
        return fitter.score(X, y)


@dataclass(frozen=True)
class _Concordance:
    cause: Any
    horizon: Any
    weighted: bool

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        scored = _Scored.read(estimator, X, y)
        sample, causes = scored.outcomes, list(labels.positions(self.cause, scored.outcomes.causes))
        horizon = np.inf if self.horizon is None else as_times(self.horizon, "horizon", scored.time_unit)[0]
        if self.cause is None and self.horizon is None:
            risk = scored.risk()
        else:
            predicted = scored.incidence(np.array([min(horizon, sample.durations.max())]))
            risk = predicted[:, 1:, 0][:, causes].sum(axis=1)
        chance = scores.uncensored_chance(scored.reference) if self.weighted else None
        return scores.concordance(sample, risk, causes, chance, horizon)


@dataclass(frozen=True)
class _Brier:
    cause: Any
    times: Any

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        scored = _Scored.read(estimator, X, y)
        sample, causes = scored.outcomes, list(labels.positions(self.cause, scored.outcomes.causes))
        if self.times is None:
            times = scores.default_times(scored.reference)
        else:
            times = np.unique(as_times(self.times, "times", scored.time_unit))
        chance = scores.uncensored_chance(scored.reference)
        losses, counts = scores.brier(sample, scored.incidence(times), times, causes, chance)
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
