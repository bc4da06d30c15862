"""The base class of all fitters: input validation, and the attributes of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from ..data.fit_arguments import Reading, read_sample
from ..data.sample import Sample
from ..exceptions import NotAvailableError, announce
from ..numerics import Array
from ..numerics.progress import shows_timer
from ..results.confidence_levels import significance
from ..results.diagnostics.residuals import residuals
from ..results.diagnostics.scoring import Scored, concordance, read_scored
from ..states.interface import State
from .estimator import Display
from .plot_methods import PlotMethods

S = TypeVar("S", bound=State)


class Fitter(PlotMethods[S]):
    """The interface of all the fitters.

    A subclass turns the arguments of ``fit`` into a `State` (`_learn`), and rebuilds one that was saved
    (`_restore`). Predictions, plots and scores follow from the state.
    """

    censored_label: Any
    masked_label: Any
    time_unit: str | None
    alpha: float
    _needs_failures = True

    def fit(
        self,
        durations: Any = None,
        events: Any = None,
        X: Any = None,
        *,
        y: Any = None,
        removals: Any = None,
        weights: Any = None,
        entry: Any = None,
        upper: Any = None,
        duration_col: Any = None,
        event_col: Any = None,
        removals_col: Any = None,
        weights_col: Any = None,
        entry_col: Any = None,
        upper_col: Any = None,
        sample_weight: Any = None,
        cluster: Any = None,
        cluster_col: Any = None,
        df: Any = None,
        event_observed: Any = None,
        label: str | None = None,
        timeline: Any = None,
    ) -> Self:
        """Fit the model: ``fit(durations, events, ...)``, ``fit(X, y)`` or ``fit(df, duration_col=...)``.

        Parameters
        ----------
        durations : array-like of shape (n,)
            When each unit failed or was last seen working. In the other two forms, X or the DataFrame.
        events : array-like of shape (n,), optional
            The cause, as integers, text, booleans or categories; 0, False or ``"censored"`` for none;
            ``"*"`` for an unknown one; ``"a|b"`` or a set for one of several. Left out, every unit
            failed from one cause.
        X : array-like or DataFrame, optional
            Stresses and covariates.
        y : structured array or DataFrame
            A target from `make_target`, scikit-survival or hazardous.
        removals : array-like of shape (n,), optional
            How many further units were withdrawn at each row's duration.
        weights : array-like of shape (n,), optional
            How many times each row occurred, with its removals.
        entry : array-like of shape (n,), optional
            The age at which each unit came under observation.
        upper : array-like of shape (n,), optional
            The failure lies in (duration, upper]. NaN or the duration means an exact time, and inf that
            no failure was seen. A duration of 0 makes the row left-censored.
        duration_col, event_col, removals_col, weights_col, entry_col, upper_col, cluster_col : str, optional
            Where a DataFrame holds these. Its other columns are X, unless a formula chooses.
        sample_weight : array-like of shape (n,), optional
            scikit-learn's name for ``weights``.
        cluster : array-like of shape (n,), optional
            A label for each group of units that are not independent, such as a litter or a batch. Errors
            are then robust, and the bootstrap draws whole groups.
        df, event_observed
            lifelines' names for the DataFrame and for ``events``.
        label : str, optional
            The name of this fit in plots, and in tables such as ``survival_function_``.
        timeline : array-like, optional
            The times of those tables, and of predictions and plots that are given none.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the data are invalid or ambiguous. Any earlier fit is forgotten.
        ConvergenceError
            If the likelihood has no finite maximum.

        See Also
        --------
        cr_estimators.make_target : Builds ``y``.
        cr_estimators.histories : Turns (start, stop] rows into X and ``y``.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> mice = cr.datasets.load_mice()
        >>> model = cr.CopulaCompetingRiskFitter("weibull")
        >>> model.fit(mice, duration_col="time", event_col="cause").causes_
        [1, 2]
        >>> model.fit(mice[["stress"]], cr.make_target(mice["time"], mice["cause"])).causes_
        [1, 2]
        """
        arguments = dict(locals())
        del arguments["self"], arguments["label"], arguments["timeline"]
        self._forget()
        for theirs, ours in (("df", "durations"), ("event_observed", "events")):
            if (value := arguments.pop(theirs)) is not None:
                if arguments[ours] is not None:
                    raise ValueError(f"{theirs}: it is another name for {ours}, so give only one of them.")
                arguments[ours] = value
        significance(self.alpha)
        maker = self._detached()
        state = shows_timer(maker._learn)(arguments)
        announce(state.notes)
        tables = (value for value in arguments.values() if isinstance(value, pd.Series | pd.DataFrame))
        index = next((table.index for table in tables), None)
        self._settle(state, maker, Display.read(label, timeline, index, state.time_unit))
        return self

    def _read(self, given: dict[str, Any], roles: dict[str, Any], wanted: set[str] | None = None) -> Sample:
        """Validate data for fitting, and drop the rows that stand for no unit."""
        sample = read_sample(
            given, Reading(self.censored_label, self.masked_label, self.time_unit, wanted), roles
        )
        if sample.weights is not None and not sample.weights.all():
            sample = sample.without_empty_rows()
        if sample.causes or self._needs_failures:
            stated = not (isinstance(self.censored_label, str) and self.censored_label == "auto")
            sample.check_fittable(censoring_stated=stated)
        return sample

    def read_outcomes(self, X: Any, y: Any, weights: Any = None) -> Scored:
        """Validate data that the fitted model is judged on; internal to the scorers."""
        state, arguments = self.state_, self._arguments
        reading = Reading(
            arguments["censored_label"], arguments["masked_label"], state.time_unit, None, state.causes
        )
        return read_scored(state, reading, X, y, weights)

    def _learn(self, arguments: dict[str, Any]) -> S:
        raise NotImplementedError

    @property
    def _alpha(self) -> float:
        return significance(self.alpha)

    @property
    def _source(self) -> Self:
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        return replace(
            tags,
            target_tags=replace(tags.target_tags, required=True),
            input_tags=replace(tags.input_tags, sparse=True),
        )

    @property
    def _label(self) -> str:
        """The name under which lifelines' helpers list this fitter."""
        return self._display.label or type(self).__name__

    @property
    def causes_(self) -> list[Any]:
        """The causes, sorted. Every output follows this order."""
        return list(self.state_.causes)

    @property
    def time_unit_(self) -> str | None:
        """The unit in which Timedelta values are counted; None for plain numbers."""
        return self.state_.time_unit

    @property
    def params_(self) -> pd.Series:
        """The estimates, indexed by (cause, parameter, term); regression terms are on the log scale."""
        return self.state_.parameters()

    @property
    def tau_(self) -> float:
        """Kendall's tau between the causes' latent lives."""
        return self.state_.tau

    @property
    def n_features_in_(self) -> int:
        """The number of columns that X had."""
        return len(self.state_.inputs)

    @property
    def feature_names_in_(self) -> Array:
        """The names of X's columns, if it had names."""
        if not (self.state_.inputs and self.state_.named):
            raise AttributeError("X had no column names.")
        return np.array(self.state_.inputs, dtype=object)

    @property
    def event_table(self) -> pd.DataFrame:
        """The units entering, at risk, failing and censored at each time, as in lifelines.

        All groups are pooled. ``at_risk`` includes that time's ``entrance``, though a unit that enters late
        can fail only afterwards.
        """
        return self.state_.data.event_table()

    @property
    def label_counts_(self) -> pd.Series:
        """The number of units under each cause and mask, and last the censored and withdrawn."""
        return self.state_.data.label_counts()

    @property
    def timeline(self) -> Array:
        """The times that are used where none are given."""
        stated = self._display.timeline
        return self.state_.timeline() if stated is None else np.array(stated)

    @property
    def concordance_index_(self) -> float:
        """Harrell's index of `predict` on the fitted data, for failure from any cause."""
        state = self.state_
        if state.data.upper is not None:
            raise NotAvailableError("Concordance needs exact times, and these data have intervals.")
        return self._concordance(state.data, state.data.covariates.frame() if state.needs_rows else None)

    def _concordance(self, sample: Sample, X: Any) -> float:
        return concordance(self.state_, sample, X, self.predict)

    def _without_covariates(self) -> None:
        if self.state_.needs_rows:
            raise NotAvailableError("This result depends on X, so ask for it with the predict methods.")

    @property
    def survival_function_(self) -> pd.DataFrame:
        """The system's survival on the timeline, for a model without covariates."""
        self._without_covariates()
        return self.predict_survival_function().set_axis([self._label], axis=1)

    @property
    def hazard_(self) -> pd.DataFrame:
        """The system's hazard on the timeline, for a model without covariates."""
        self._without_covariates()
        return self.predict_hazard().set_axis([self._label], axis=1)

    @property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The system's cumulative hazard on the timeline, for a model without covariates."""
        self._without_covariates()
        return self.predict_cumulative_hazard().set_axis([self._label], axis=1)

    @property
    def cumulative_incidence_(self) -> pd.DataFrame:
        """Each cause's cumulative incidence on the timeline, for a model without covariates."""
        self._without_covariates()
        index = pd.Index(self.timeline, name="timeline")
        return pd.DataFrame(self.predict_cumulative_incidence()[0, 1:].T, index=index, columns=self.causes_)

    @property
    def median_survival_time_(self) -> float:
        """The system's median life, for a model without covariates."""
        self._without_covariates()
        return float(self.predict_median().iloc[0])

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """Return the residuals of the fitted rows, under their own index.

        Rows of weight 0 are left out.

        Parameters
        ----------
        kind : {"martingale", "cox-snell", "deviance", "score", "schoenfeld"}, default "martingale"
            ``"cox-snell"`` is the cumulative cause-specific hazard that a row's unit met while it was
            observed. ``"martingale"`` is its failure from that cause (1 or 0) less this, and ``"deviance"``
            is a more symmetric form of it. A masked failure is shared among its causes by their hazards.
            ``"score"`` is the gradient of the row's weighted log-likelihood. ``"schoenfeld"`` is for Cox
            margins, and has a row for each failure.

        Returns
        -------
        DataFrame
            A column for each cause or, for ``"score"`` and ``"schoenfeld"``, for each estimated parameter.

        See Also
        --------
        cr_estimators.plotting.plot_pp : Checks the fit in a picture.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.residuals()["E"].head(2).round(2).tolist()
        [0.98, 0.98]
        """
        return residuals(self.state_, kind, self._display.index)
