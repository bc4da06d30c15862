"""What every fitter shares: the door, the shapes of predictions, and plots."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data import labels
from ..data.columns import as_numbers, as_times, refuse
from ..data.covariates import row_labels
from ..data.forms import Reading, read_sample, sort_arguments
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, warn
from ..numerics import Array, quiet
from .estimator import Stored


class Fitter(Stored):
    """The interface of all the fitters.

    A subclass turns a sample into a state (`_learn`), and the state into life distributions (`_lives`).
    """

    censored_label: Any
    masked_label: Any
    time_unit: str | None
    alpha: float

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
        duration_col, event_col, removals_col, weights_col, entry_col, upper_col : str, optional
            Where a DataFrame holds these. Its other columns are X, unless a formula chooses.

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
        del arguments["self"]
        self._forget()
        self._level()
        state = self._learn(arguments)
        self._settle(state)
        return self

    def _read(self, given: dict[str, Any], roles: dict[str, Any], wanted: set[str] | None = None) -> Sample:
        """Validate data for fitting, and drop the rows that stand for no unit."""
        sample = read_sample(
            given, Reading(self.censored_label, self.masked_label, self.time_unit, wanted), roles
        )
        if sample.weights is not None and not sample.weights.all():
            sample = sample.without_empty_rows()
        sample.check_fittable(
            censoring_stated=not (isinstance(self.censored_label, str) and self.censored_label == "auto")
        )
        return sample

    def _read_scored(self, X: Any, y: Any, weights: Any = None) -> tuple[Sample, Any]:
        """Validate data that the fitted model is judged on; return the outcomes, and X as it came."""
        roles = {} if y is not None or self._training is None else self._training.roles
        given, _ = sort_arguments(
            {"durations": X, "y" if self.state_.needs_rows else "events": y, "weights": weights} | roles
        )
        rows = given.pop("X", None)
        arguments = self._arguments
        reading = Reading(
            arguments["censored_label"], arguments["masked_label"], self.time_unit_, None, self.causes_
        )
        return read_sample(given, reading), rows

    def _learn(self, arguments: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _lives(self, X: Any, under_test: bool = False) -> Any:
        """Return the life distributions of the rows of X, with the methods of `Lives`."""
        raise NotImplementedError

    def _timeline(self) -> Array:
        raise NotImplementedError

    def _level(self) -> float:
        if not isinstance(self.alpha, numbers.Real) or not 0 < self.alpha < 1:
            raise ValueError(
                f"alpha: must lie between 0 and 1, such as 0.05 for 95% bounds, not {self.alpha!r}."
            )
        return float(self.alpha)

    @property
    def _training(self) -> Sample | None:
        return self.state_.sample

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        return replace(
            tags,
            target_tags=replace(tags.target_tags, required=True),
            input_tags=replace(tags.input_tags, sparse=True),
        )

    @property
    def _label(self) -> str:
        """The name under which lifelines' helpers list this fitter."""
        return type(self).__name__

    @property
    def causes_(self) -> list[Any]:
        """The causes, sorted. Every output follows this order."""
        return list(self.state_.causes)

    @property
    def time_unit_(self) -> str | None:
        """The unit in which Timedelta values are counted; None for plain numbers."""
        return self.time_unit if self._training is None else self._training.time_unit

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
        return self._timeline()

    def _without_covariates(self) -> None:
        if self.state_.needs_rows:
            raise AttributeError("This result depends on X, so ask for it with the predict methods.")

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

    def _times(self, times: Any) -> Array:
        return self.timeline if times is None else as_times(times, "times", self.time_unit_)

    def _age(self, conditional_after: Any, n_rows: int) -> Array:
        age = as_times(
            0.0 if conditional_after is None else conditional_after, "conditional_after", self.time_unit_
        )
        if age.size not in (1, n_rows):
            raise ValueError(f"conditional_after: give one age, or one for each of the {n_rows} rows of X.")
        return age[:, None]

    @quiet
    def _curve(
        self, kind: str, X: Any, times: Any, cause: Any, conditional_after: Any, under_test: bool
    ) -> pd.DataFrame:
        lives, causes = self._lives(X, under_test), labels.positions(cause, self.causes_)
        times, age = self._times(times), self._age(conditional_after, lives.size)
        if kind == "hazard":
            values = np.exp(lives.log_hazard(times + age, causes))
        else:
            values = np.exp(lives.log_cumulative_hazard(times + age, causes))
            if age.any():
                values = np.maximum(values - np.exp(lives.log_cumulative_hazard(age, causes)), 0.0)
            values = np.exp(-values) if kind == "survival" else values
        if np.isnan(values).any():
            warn(
                "Some predictions are NaN: no unit survives to the age that they assume.",
                IdentifiabilityWarning,
            )
        values = np.array(np.broadcast_to(values, (lives.size, times.size)).T)
        return pd.DataFrame(values, index=pd.Index(times, name="timeline"), columns=row_labels(X, lives.size))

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
            An age that each unit has already reached; ``times`` then count from it.
        under_test : bool, default False
            For a step-stress fit, life under the test's own profile instead of at the use condition.

        Returns
        -------
        DataFrame
            Times by rows of X.
        """
        return self._curve("survival", X, times, cause, conditional_after, under_test)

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
        return self._curve("hazard", X, times, cause, conditional_after, under_test)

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
        return self._curve("cumulative_hazard", X, times, cause, conditional_after, under_test)

    def predict_cumulative_incidence(
        self, X: Any = None, times: Any = None, *, under_test: bool = False
    ) -> Array:
        """Predict the chance of having failed from each cause, with all causes acting.

        Parameters
        ----------
        X, times, under_test
            As in `predict_survival_function`.

        Returns
        -------
        ndarray of shape (rows, 1 + causes, times)
            Index 0 of the middle axis is survival, as in hazardous; that axis sums to 1.
        """
        lives, times = self._lives(X, under_test), self._times(times)
        if not lives.size * times.size:
            return np.zeros((lives.size, 1 + len(self.causes_), times.size))
        return np.asarray(lives.incidence(times[None]))

    @quiet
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
        level = as_numbers(p, "p")
        refuse("p", ~((level >= 0) & (level <= 1)), "not between 0 and 1", "B10 life is p=0.9.")
        if level.size != 1:
            raise ValueError("p: give one probability. For several, use estimate('life', at=[...]).")
        lives, causes = self._lives(X, under_test), labels.positions(cause, self.causes_)
        age = self._age(conditional_after, lives.size)
        target = np.log(np.exp(lives.log_cumulative_hazard(age, causes)) - np.log(level))
        values = np.maximum(np.exp(lives.log_life(target, causes)) - age, 0.0)
        return pd.Series(values[:, 0], index=row_labels(X, lives.size), name=float(level[0]))

    def predict_median(
        self, X: Any = None, cause: Any = None, conditional_after: Any = None, *, under_test: bool = False
    ) -> pd.Series:
        """Predict the median life. Arguments and result are as in `predict_percentile`."""
        return self.predict_percentile(X, 0.5, cause, conditional_after, under_test=under_test)

    def predict_expectation(self, X: Any = None, cause: Any = None, *, under_test: bool = False) -> pd.Series:
        """Predict the mean life, which a heavy tail makes infinite.

        Arguments are as in `predict_percentile`.
        """
        lives = self._lives(X, under_test)
        return pd.Series(
            lives.mean(labels.positions(cause, self.causes_))[:, 0], index=row_labels(X, lives.size)
        )

    def predict(self, X: Any = None) -> Array:
        """Return a risk score, higher for earlier failure: minus the log of a typical life.

        Parameters
        ----------
        X : array-like or DataFrame

        Returns
        -------
        ndarray of shape (rows,)
        """
        return -np.clip(self._lives(X).log_typical_life()[:, 0], -700.0, 700.0)

    def plot_survival_function(
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Any:
        """Plot survival, with a confidence band.

        Parameters
        ----------
        X, times, cause
            As in `predict_survival_function`.
        **options
            ``ax``; ``label``; ``ci_show`` (default True); ``bounds``, a bootstrap or posterior from which
            to take the band; ``under_test``; and anything else for matplotlib's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..plotting.curves import plot_curve

        return plot_curve(self, "survival", X, times, cause, **options)

    def plot(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Any:
        """Do the same as `plot_survival_function`."""
        return self.plot_survival_function(X, times, cause, **options)

    def plot_hazard(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Any:
        """Plot the hazard rate. Arguments and result are as in `plot_survival_function`."""
        from ..plotting.curves import plot_curve

        return plot_curve(self, "hazard", X, times, cause, **options)

    def plot_cumulative_hazard(
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Any:
        """Plot the cumulative hazard. Arguments and result are as in `plot_survival_function`."""
        from ..plotting.curves import plot_curve

        return plot_curve(self, "cumulative_hazard", X, times, cause, **options)

    def plot_cumulative_incidence(self, X: Any = None, times: Any = None, **options: Any) -> Any:
        """Plot the causes' incidences, stacked, for one row of X.

        Arguments are as in `plot_survival_function`.
        """
        from ..plotting.curves import plot_incidence

        return plot_incidence(self, X, times, **options)
