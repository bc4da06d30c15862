"""The ``plot`` methods of every fitter, with lifelines' names and keywords."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..plotting.effects import plot_partial_effects
from ..plotting.time_curves import plot_curve, plot_incidence
from ..results.estimates import Estimates
from .predict_methods import PredictMethods, S

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotMethods(Estimates, PredictMethods[S]):
    """Pictures of the predictions and their bounds."""

    def plot_survival_function(
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Axes:
        """Plot survival, with a confidence band.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        **options
            ``ax``, ``label`` and ``ci_show`` (default True). ``bounds`` takes the band from a bootstrap or a
            posterior. ``average=True`` draws the rows' mean curve, with optional ``weights``.
            ``under_test`` is as in the predictions. lifelines' ``at_risk_counts``, ``show_censors``,
            ``censor_styles`` and ``loc`` work too. Anything else goes to matplotlib's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        predict_survival_function : The numbers behind the curve.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> ax = model.plot_survival_function(cause="D")
        """
        return self._plot("survival", X, times, cause, options)

    def _plot(self, quantity: str, X: Any, times: Any, cause: Any, options: dict[str, Any]) -> Axes:
        options.setdefault("label", self._display.label)
        return plot_curve(self, quantity, X, self._times(times), cause, **options)

    def plot(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Axes:
        """Plot survival. This is lifelines' short name for `plot_survival_function`.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        **options
            As in `plot_survival_function`.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        plot_survival_function : The same plot.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> ax = model.plot()
        """
        return self.plot_survival_function(X, times, cause, **options)

    def plot_hazard(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Axes:
        """Plot the hazard rate, with a confidence band.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        **options
            As in `plot_survival_function`.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        predict_hazard : The numbers behind the curve.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> ax = model.plot_hazard()
        """
        return self._plot("hazard", X, times, cause, options)

    def plot_cumulative_hazard(
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Axes:
        """Plot the cumulative hazard, with a confidence band.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Take only these causes as acting, as if the others had been designed out (net survival). By
            default all causes act.
        **options
            As in `plot_survival_function`.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        predict_cumulative_hazard : The numbers behind the curve.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> ax = model.plot_cumulative_hazard()
        """
        return self._plot("cumulative_hazard", X, times, cause, options)

    def plot_cumulative_incidence(
        self, X: Any = None, times: Any = None, *, cause: Any = None, **options: Any
    ) -> Axes:
        """Plot the chance of having failed from each cause.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            The stresses and covariates at which to predict, with the columns of the fit.
        times : array-like, optional
            The ages at which to evaluate. By default, `timeline`.
        cause : label or list of labels, optional
            Draw this cause's incidence, one curve for each row of X. By default, stack all the causes of
            one row.
        **options
            As in `plot_survival_function`.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        predict_cumulative_incidence : The numbers behind the curves.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(test["time"], test["cause"])
        >>> ax = model.plot_cumulative_incidence()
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
        """Plot a curve for each value of some covariates.

        The other covariates are held at their median, or at their commonest category.

        Parameters
        ----------
        covariates : str or list of str
            The columns to vary.
        values : list
            The values of one covariate, or for several a list of lists.
        plot_baseline : bool, default True
            Add the curve with every covariate at its median or commonest category.
        y : {"survival_function", "cumulative_hazard", "hazard", "incidence"}, default "survival_function"
            The curve to draw.
        **options
            ``times``, ``cause``, ``cmap``, and those of `plot_survival_function`.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        contrast : The difference between two curves, with confidence bounds.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> mice = cr.datasets.load_mice()
        >>> model = cr.CopulaCompetingRiskFitter("weibull").fit(mice, "time", "cause")
        >>> ax = model.plot_partial_effects_on_outcome("stress", [1, 2])
        """
        return plot_partial_effects(self, covariates, values, plot_baseline, y, **options)
