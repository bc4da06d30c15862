"""Scorers for ``scoring=`` in scikit-learn. Each works through a pipeline, and higher is better.

The concordance and the Brier score also take comprisk's models, and any model with hazardous's
``predict_cumulative_incidence``.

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
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .comparison.candidates import PredictsIncidence, foreign_outcomes, incidence, unwrap
from .data import labels
from .data.columns import as_times
from .data.covariates import split_columns
from .data.sample import Sample
from .fitters.base import Fitter
from .fitters.parametric import ParametricFitter
from .nonparametric import scores
from .nonparametric.censoring_weights import censoring_source
from .numerics import Array
from .results.diagnostics import scoring

__all__ = ["concordance_scorer", "integrated_brier_scorer", "log_likelihood_scorer"]


class _Scored(NamedTuple):
    """A fitted model, and what it is judged on."""

    model: PredictsIncidence
    X: Any
    outcomes: Sample
    #: The source of the censoring weights and the default times: the training data, where they are kept.
    reference: Sample
    time_unit: str | None
    #: The columns of X as it came, on which censoring may depend.
    columns: dict[str, Any]

    @classmethod
    def read(cls, estimator: Any, X: Any, y: Any, weights: Any) -> _Scored:
        # A table that holds its own outcomes may hold other columns that follow from them.
        columns = {} if X is None or y is None else split_columns(X)[0]
        model, X = unwrap(estimator, X)
        if isinstance(model, Fitter):
            outcomes, X = model.read_outcomes(X, y, weights)
            return cls(model, X, outcomes, model.state_.sample or outcomes, model.time_unit_, columns)
        outcomes, training = foreign_outcomes(model, y, weights)
        return cls(model, X, outcomes, training or outcomes, outcomes.time_unit, columns)


class _Scorer:
    """Takes ``sample_weight`` as scikit-learn's own scorers do, with metadata routing on or off."""

    _weight_request: bool | str | None = True

    def _accept_sample_weight(self) -> bool:
        return True

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether, or under which name, routed weights reach this scorer. By default they do."""
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the request that scikit-learn's routers read."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request


@dataclass(unsafe_hash=True)
class _LogLikelihood(_Scorer):
    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        fitter, X = unwrap(estimator, X)
        if not isinstance(fitter, ParametricFitter):
            raise ValueError(
                f"{type(fitter).__name__} has no likelihood of new data. Use integrated_brier_scorer()."
            )
        return fitter.score(X, y, sample_weight=sample_weight)


@dataclass(unsafe_hash=True)
class _Concordance(_Scorer):
    cause: Any
    horizon: Any
    weighted: bool

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        model, X, sample, reference, time_unit, columns = _Scored.read(estimator, X, y, sample_weight)
        scores.require_exact(sample)
        if sample.entry is not None and (self.weighted or self.cause is not None):
            raise ValueError(
                "entry: under delayed entry only Harrell's index for any cause is defined. Use "
                "concordance_scorer(weighted=False), or integrated_brier_scorer()."
            )
        causes = list(labels.positions(self.cause, sample.causes))
        horizon, *more = [np.inf] if self.horizon is None else as_times(self.horizon, "horizon", time_unit)
        if more:
            raise ValueError("horizon: a scorer gives one number, so give one time. Make a scorer for each.")
        chance = None
        if self.weighted:
            scoring.warn_if_censoring_varies(sample, columns)
            chance = scores.uncensored_chance(censoring_source(reference, sample))
        overall, times = (
            self.cause is None and self.horizon is None,
            np.array([min(horizon, sample.ends.max())]),
        )
        if not isinstance(model, Fitter):
            times = scores.default_times(reference) if overall else times
            risk = incidence(model, X, times, sample, causes)[:, 1:][:, causes].sum(axis=1).mean(axis=1)
            return scores.concordance(sample, risk, causes, chance, horizon)

        def risk_of(rows: Any) -> Array:
            if overall:
                return model.predict(rows)
            if len(causes) == len(sample.causes):
                # The order is that of the incidence, which rounds to 1 for all the units at high risk.
                hazards = model.predict_cumulative_hazard(rows, times, under_test=True).to_numpy()[0]
                return np.log1p(np.nan_to_num(hazards, nan=np.nan))
            return model.predict_cumulative_incidence(rows, times, under_test=True)[:, 1:, 0][:, causes].sum(
                axis=1
            )

        return scoring.concordance(model.state_, sample, X, risk_of, causes, chance, horizon)


@dataclass(unsafe_hash=True)
class _Brier(_Scorer):
    cause: Any
    times: Any

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        model, rows, sample, reference, time_unit, columns = _Scored.read(estimator, X, y, sample_weight)
        scores.require_exact(sample)
        causes = list(labels.positions(self.cause, sample.causes))
        if self.times is None:
            times = scores.default_times(reference)
        else:
            times = np.unique(as_times(self.times, "times", time_unit))
        predicted = incidence(model, rows, times, sample, causes)
        state = model.state_ if isinstance(model, Fitter) else None
        weights = scoring.censoring_weights(sample, reference, times, columns, state, rows)
        counts = sample.unpacked().counts
        loss, share = (counts @ part for part in scores.brier(sample, predicted, times, causes, weights))
        scores.require_followed(float(share))
        scores.warn_if_left_out(sample, times, weights, stated=self.times is not None)
        return -float(loss / share)


def log_likelihood_scorer() -> Any:
    """Return a scorer of the mean log-likelihood per unit, for the parametric fitters.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``.

    See Also
    --------
    integrated_brier_scorer : A score for every fitter.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> mice = cr.datasets.load_mice()
    >>> X, y = mice[["stress"]], cr.make_target(mice["time"], mice["cause"])
    >>> model = cr.CopulaCompetingRiskFitter(censored_label=0).fit(X, y)
    >>> round(cr.metrics.log_likelihood_scorer()(model, X, y), 2)
    -7.36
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
        Weight pairs for censoring, as in the training data unless the scored units were followed
        otherwise (Uno's index), or not (Harrell's).

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``, from 0 to 1, with 0.5 for chance.

    See Also
    --------
    integrated_brier_scorer : Judges the probabilities, and not only their order.
    lifelines.utils.concordance_index : Harrell's index for one cause.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> mice = cr.datasets.load_mice()
    >>> X, y = mice[["stress"]], cr.make_target(mice["time"], mice["cause"])
    >>> model = cr.CopulaCompetingRiskFitter(censored_label=0).fit(X, y)
    >>> round(cr.metrics.concordance_scorer(cause=2)(model, X, y), 2)
    0.6
    """
    return _Concordance(cause, horizon, weighted)


def integrated_brier_scorer(cause: Any = None, times: Any = None) -> Any:
    """Return a scorer of minus the integrated Brier score, which judges the predicted probabilities.

    Units are weighted by their chance of being uncensored, which may depend on X. Under delayed entry, the
    risk from each unit's entry is scored. Covariates recorded only while a unit lived count with their first
    values.

    Parameters
    ----------
    cause : label or list of labels, optional
        Score this cause's cumulative incidence. By default, the system's survival.
    times : array-like, optional
        Where to evaluate; by default 50 times from the 5% to the 95% point of the training failures.
        Times past a group's follow-up are left out for that group, which changes the value.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``, at most 0.

    See Also
    --------
    cr_estimators.compare : Ranks several models by this score.
    sklearn.model_selection.GridSearchCV : Takes the scorer as ``scoring``.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> mice = cr.datasets.load_mice()
    >>> X, y = mice[["stress"]], cr.make_target(mice["time"], mice["cause"])
    >>> model = cr.CopulaCompetingRiskFitter(censored_label=0).fit(X, y)
    >>> round(cr.metrics.integrated_brier_scorer(cause=1)(model, X, y), 2)
    -0.21
    """
    return _Brier(cause, times)
