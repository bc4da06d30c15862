"""The ``predict`` methods of every fitter, with lifelines' names and shapes."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd

from ..numerics import Array
from ..results import predictions
from ..states.interface import State
from .estimator import StoredEstimator

S = TypeVar("S", bound=State)


class PredictMethods(StoredEstimator[S]):
    """Predictions without bounds, read from the fitted state."""

    def _times(self, times: Any) -> Any:
        return self._display.timeline if times is None else times

    def predict_survival_function(
        self,
        X: Any = None,
        times: Any = None,
        cause: Any = None,
        conditional_after: Any = None,
        *,
        under_test: bool = False,
    ) -> pd.DataFrame:
        """Predict the chance of surviving to each time, which engineers call reliability.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of X.

        See Also
        --------
        estimate : The same with confidence bounds.
        predict_cumulative_incidence : The chance of having failed from each cause.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_survival_function(times=[100, 300]).round(2).iloc[:, 0].tolist()
        [0.81, 0.41]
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
        """Predict the hazard: the failure rate among the units that still work.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of X.

        See Also
        --------
        estimate : The same with confidence bounds.
        predict_cumulative_hazard : Its integral.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_hazard(times=[100, 300]).round(4).iloc[:, 0].tolist()
        [0.0014, 0.0095]
        """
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
        """Predict the cumulative hazard, which is minus the log of survival.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of X.

        See Also
        --------
        estimate : The same with confidence bounds.
        predict_hazard : Its slope.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_cumulative_hazard(times=[100, 300]).round(2).iloc[:, 0].tolist()
        [0.21, 0.88]
        """
        return predictions.curve(
            self.state_, "cumulative_hazard", X, self._times(times), cause, conditional_after, under_test
        )

    def predict_cumulative_incidence(
        self, X: Any = None, times: Any = None, *, under_test: bool = False, conditional_after: Any = None
    ) -> Array:
        """Predict the chance of having failed from each cause, with all causes acting.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.

        Returns
        -------
        ndarray of shape (rows, 1 + causes, times)
            Along the middle axis come survival, as in hazardous, and then the causes in the order of
            `causes_`. That axis sums to 1.

        See Also
        --------
        estimate : The same with confidence bounds.
        plot_cumulative_incidence : Draws it.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_cumulative_incidence(times=[300])[0, :, 0].round(2).tolist()
        [0.41, 0.26, 0.33]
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
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        p : float, default 0.5
            A survival probability, as in lifelines: B10 life is ``p=0.9``.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.

        Returns
        -------
        Series
            A time for each row of X. It is infinite where survival never falls so far.

        See Also
        --------
        estimate : With ``"life"``, the same for a fraction failed, with confidence bounds.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_percentile(p=0.9, cause="D").round().tolist()
        [230.0]
        """
        return predictions.percentile(self.state_, X, p, cause, conditional_after, under_test)

    def predict_median(
        self, X: Any = None, cause: Any = None, conditional_after: Any = None, *, under_test: bool = False
    ) -> pd.Series:
        """Predict the median life.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.

        Returns
        -------
        Series
            A time for each row of X. It is infinite where over half never fail.

        See Also
        --------
        predict_percentile : Any other percentile.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_median().round().tolist()
        [277.0]
        """
        return self.predict_percentile(X, 0.5, cause, conditional_after, under_test=under_test)

    def predict_expectation(
        self, X: Any = None, cause: Any = None, *, under_test: bool = False, conditional_after: Any = None
    ) -> pd.Series:
        """Predict the mean life, or mean time to failure (MTTF).

        A nonparametric curve gives its area, with a warning if it has not reached 0 by its end.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        under_test : bool, default False
            For a step-stress fit, predict under the test's own profile instead of at the use stress.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.

        Returns
        -------
        Series
            A time for each row of X. A heavy tail or a cured fraction makes it infinite.

        See Also
        --------
        estimate : With ``"restricted_mean"``, the mean up to a time, which needs no extrapolation.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> model.predict_expectation().round().tolist()
        [244.0]
        """
        return predictions.expectation(self.state_, X, cause, conditional_after, under_test)

    def predict(self, X: Any = None, cause: Any = None, *, conditional_after: Any = None) -> Array:
        """Return a risk score for ranking units, which is higher for earlier failure.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        cause : label or list of labels, optional
            Rank by the cumulative incidence of these causes, at the last time in the data. By default,
            by failure from any cause.
        conditional_after : float or array-like, optional
            An age that each unit has already reached; times then count from it. One row of X, or none,
            takes any number of ages.

        Returns
        -------
        ndarray of shape (rows,)
            Without ``cause``, minus the log of a typical life.

        See Also
        --------
        cr_estimators.metrics.concordance_scorer : Measures how well the score ranks.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> mice = cr.datasets.load_mice()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(mice, "time", "cause")
        >>> model.predict({"stress": [1, 2]}).round(2).tolist()
        [-5.91, -6.3]
        """
        return predictions.risk(self.state_, X, cause, conditional_after)
