"""What every fitter shares: the door, the shapes of predictions, and plots."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from ..data.forms import Reading, read_sample
from ..data.sample import Sample
from ..exceptions import NotAvailableError, announce
from ..numerics import Array
from ..plotting.curves import plot_curve, plot_incidence
from ..plotting.effects import plot_partial_effects
from ..results import predictions
from ..results.estimates import Estimates
from ..results.levels import significance
from ..results.residuals import residuals
from ..results.scoring import Scored, concordance, read_scored
from ..states.interface import State
from .estimator import Display, Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

S = TypeVar("S", bound=State)


class Fitter(Estimates, Stored[S]):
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
        state = maker._learn(arguments)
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

    def _times(self, times: Any) -> Any:
        return self._display.timeline if times is None else times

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
        """The units entering, at risk, failing and censored at each time, as in lifelines."""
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

    def predict_survival_function(
        self,
        X: Any = None,
        times: Any = None,
        cause: Any = None,
        conditional_after: Any = None,
        *,
        under_test: bool = False,
    ) -> pd.DataFrame:
        """Predict the chance of surviving to each time.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict.
        times : array-like, optional
            By default, `timeline`.
        cause : label or list of labels, optional
            Life with only these causes acting, as if the others had been designed out. By default, the
            system's life.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; ``times`` then count from it. One row of X, or none,
            takes any number of ages.
        under_test : bool, default False
            For a step-stress fit, life under the test's own profile instead of at the use condition.

        Returns
        -------
        DataFrame
            Times by rows of X.
        """
        return predictions.curve(
            self.state_, "survival", X, self._times(times), cause, conditional_after, under_test
        )

    def predict_hazard(
        self,
        X: Any = None,
        times: Any = None,
        cause: Any = None,
        conditional_after: Any = None,
        *,
        under_test: bool = False,
    ) -> pd.DataFrame:
        """Predict the hazard rate. Arguments and result are as in `predict_survival_function`."""
        return predictions.curve(
            self.state_, "hazard", X, self._times(times), cause, conditional_after, under_test
        )

    def predict_cumulative_hazard(
        self,
        X: Any = None,
        times: Any = None,
        cause: Any = None,
        conditional_after: Any = None,
        *,
        under_test: bool = False,
    ) -> pd.DataFrame:
        """Predict minus the log of survival. Arguments and result are as in `predict_survival_function`."""
        return predictions.curve(
            self.state_, "cumulative_hazard", X, self._times(times), cause, conditional_after, under_test
        )

    def predict_cumulative_incidence(
        self, X: Any = None, times: Any = None, *, under_test: bool = False, conditional_after: Any = None
    ) -> Array:
        """Predict the chance of having failed from each cause, with all causes acting.

        Parameters
        ----------
        X, times, under_test, conditional_after
            As in `predict_survival_function`.

        Returns
        -------
        ndarray of shape (rows, 1 + causes, times)
            Index 0 of the middle axis is survival, as in hazardous; that axis sums to 1.
        """
        return predictions.incidence(self.state_, X, self._times(times), under_test, conditional_after)

    def predict_percentile(
        self,
        X: Any = None,
        p: float = 0.5,
        cause: Any = None,
        conditional_after: Any = None,
        *,
        under_test: bool = False,
    ) -> pd.Series:
        """Predict the time at which survival falls to ``p``.

        Parameters
        ----------
        X, cause, conditional_after, under_test
            As in `predict_survival_function`.
        p : float, default 0.5
            A survival probability, as in lifelines: B10 life is ``p=0.9``.

        Returns
        -------
        Series
            Infinite where survival never falls so far.
        """
        return predictions.percentile(self.state_, X, p, cause, conditional_after, under_test)

    def predict_median(
        self, X: Any = None, cause: Any = None, conditional_after: Any = None, *, under_test: bool = False
    ) -> pd.Series:
        """Predict the median life. Arguments and result are as in `predict_percentile`."""
        return self.predict_percentile(X, 0.5, cause, conditional_after, under_test=under_test)

    def predict_expectation(
        self, X: Any = None, cause: Any = None, *, under_test: bool = False, conditional_after: Any = None
    ) -> pd.Series:
        """Predict the mean life, which a heavy tail makes infinite.

        A nonparametric curve gives its area, with a warning if it has not reached 0 by its end. Arguments are
        as in `predict_percentile`.
        """
        return predictions.expectation(self.state_, X, cause, conditional_after, under_test)

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """Return the residuals of the fitted rows, under their own index. Rows of weight 0 are left out.

        Parameters
        ----------
        kind : {"martingale", "cox-snell", "deviance", "score"}, default "martingale"
            ``"cox-snell"`` is the cumulative cause-specific hazard that a row's own unit met while it was
            observed, and ``"martingale"`` is its failure from that cause less this. A masked failure is
            shared by the hazards. ``"score"`` is the gradient of the row's weighted log-likelihood.

        Returns
        -------
        DataFrame
            Rows by causes or, for ``"score"``, by the estimated parameters.
        """
        return residuals(self.state_, kind, self._display.index)

    def predict(self, X: Any = None, cause: Any = None, *, conditional_after: Any = None) -> Array:
        """Return a risk score, higher for earlier failure: minus the log of a typical life.

        Parameters
        ----------
        X : array-like or DataFrame
        cause : label or list of labels, optional
            Score these causes instead, by their incidence at the last time in the data; without data, in the
            end.
        conditional_after : float or array-like, optional
            As in `predict_survival_function`.

        Returns
        -------
        ndarray of shape (rows,)
        """
        return predictions.risk(self.state_, X, cause, conditional_after)

    def plot_survival_function(
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Axes:
        """Plot survival, with a confidence band.

        Parameters
        ----------
        X, times, cause
            As in `predict_survival_function`.
        **options
            ``ax``; ``label``; ``ci_show`` (default True); ``bounds``, a bootstrap or posterior from which
            to take the band; ``under_test``; ``average``, for the rows' mean curve; lifelines'
            ``at_risk_counts``, ``show_censors``, ``censor_styles`` and ``loc``; and anything else for
            matplotlib's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._plot("survival", X, times, cause, options)

    def _plot(self, quantity: str, X: Any, times: Any, cause: Any, options: dict[str, Any]) -> Axes:
        options.setdefault("label", self._display.label)
        return plot_curve(self, quantity, X, self._times(times), cause, **options)

    def plot(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Axes:
        """Do the same as `plot_survival_function`."""
        return self.plot_survival_function(X, times, cause, **options)

    def plot_hazard(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Axes:
        """Plot the hazard rate. Arguments and result are as in `plot_survival_function`."""
        return self._plot("hazard", X, times, cause, options)

    def plot_cumulative_hazard(
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Axes:
        """Plot the cumulative hazard. Arguments and result are as in `plot_survival_function`."""
        return self._plot("cumulative_hazard", X, times, cause, options)

    def plot_cumulative_incidence(
        self, X: Any = None, times: Any = None, *, cause: Any = None, **options: Any
    ) -> Axes:
        """Plot the causes' incidences, stacked, for one row of X; or with ``cause=``, one curve for each row.

        Arguments are as in `plot_survival_function`.
        """
        if cause is not None:
            return self._plot("incidence", X, times, cause, options)
        return plot_incidence(self, X, self._times(times), **options)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        y: str = "survival_function",
        **options: Any,
    ) -> Axes:
        """Plot a curve for each value of some covariates, with the others at their median or commonest value.

        Parameters
        ----------
        covariates : str or list of str
        values : list
            The values of one covariate, or for several a list of lists.
        plot_baseline : bool, default True
            Add the curve with every covariate at its centre.
        y : {"survival_function", "cumulative_hazard", "hazard", "incidence"}, default "survival_function"
        **options
            ``times``, ``cause``, ``cmap``, and those of `plot_survival_function`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_partial_effects(self, covariates, values, plot_baseline, y, **options)
