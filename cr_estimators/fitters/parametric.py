"""What the parametric fitters share: estimates, and every kind of uncertainty."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..copulas import Copula, as_copula
from ..data.columns import one_of
from ..data.fit_arguments import sort_arguments
from ..exceptions import collecting_notes
from ..inference.bayes.sampling import run_chains
from ..numerics import Array, Seed, generator
from ..results import experiments, intervals, sensitivity
from ..results.bootstrap import Bootstrap, run_bootstrap
from ..results.confidence_levels import ConfidenceLevel, level_name
from ..results.diagnostics import goodness, scoring
from ..results.experiments import DEFAULT_RESAMPLES
from ..results.forecast import Fleet, forecast, refits
from ..results.intervals import Simulation
from ..results.posterior import Posterior, read_priors, warn_if_early_life_is_free, warn_if_priors_conflict
from ..results.questions import ask, check_output
from ..results.reports import printed_tables, summary
from ..specification.settings import Settings, read_shared, split_dependence
from ..states.from_values import from_values
from ..states.interface import Bounded, Question
from ..states.no_failures import NoFailures
from ..states.parametric_state import ParametricState
from ..states.without_rows import stored_parametric as without_rows
from .base import Fitter


class ParametricFitter(Fitter[ParametricState]):
    """The interface of the parametric fitters. A subclass only says which model it is (`_model`)."""

    copula: Any
    tau: float | None
    theta: float | None
    acceleration: Any
    formula: Any
    fixed: Any
    penalizer: float
    effects: Any
    ancillary: Any
    shared: Any
    robust: bool
    _needs_failures = False

    def _model(self, settings: Settings) -> Settings:
        """Complete the settings that all parametric fitters have."""
        raise NotImplementedError

    def model_settings(self) -> Settings:
        """Check the arguments, and return the model that they describe; internal to the package."""
        if not isinstance(self.robust, bool | np.bool_):
            raise ValueError(f"robust: give True or False, not {self.robust!r}.")
        if not isinstance(self.ancillary, str | bool | Mapping | None):
            raise ValueError(
                f"ancillary: give a formula, True, or a dict of formulas, not {self.ancillary!r}."
            )
        if not isinstance(self.penalizer, numbers.Real) or not 0 <= self.penalizer < np.inf:
            raise ValueError(f"penalizer: give a number of 0 or more, not {self.penalizer!r}.")
        if not isinstance(self.fixed, Mapping | pd.Series | None):
            raise ValueError(f"fixed: give a dict such as {{(cause, 'shape'): 2.0}}, not {self.fixed!r}.")
        fixed, dependence = split_dependence({} if self.fixed is None else dict(self.fixed))
        copula = as_copula(as_copula(self.copula, self.tau, self.theta), **dependence)
        settings = Settings(
            None, copula, self.acceleration, False, self.formula, fixed, float(self.penalizer)
        )
        regression = {
            "effects": self.effects,
            "ancillary": self.ancillary,
            "shared": read_shared(self.shared),
        }
        return self._model(replace(settings, robust=bool(self.robust), **regression))

    def _learn(self, arguments: dict[str, Any]) -> ParametricState:
        settings = self.model_settings()
        sample = self._read(*sort_arguments(arguments), settings.wanted_columns())
        return (ParametricState if sample.causes else NoFailures).learn(settings, sample, self._alpha)

    def _dump_without_rows(self) -> dict[str, Any]:
        return without_rows.dump(self.state_, self._alpha)

    def _restore(self, stored: dict[str, Any]) -> ParametricState:
        if "outline" in stored:
            return without_rows.restore(self.model_settings(), stored, self.time_unit)
        failures = stored["sample"] is None or stored["sample"].events.codes.any()
        return (ParametricState if failures else NoFailures).restore(
            self.model_settings(), stored, self.time_unit
        )

    def _verify(self) -> None:
        self.state_.verify()

    def _square(self, values: Array) -> pd.DataFrame:
        index = self.state_.specification.index
        return pd.DataFrame(values, index=index.view(), columns=index.view())

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors: 0 for a fixed parameter, and NaN for one on a boundary."""
        errors = np.sqrt(np.abs(np.diag(self.state_.covariance)))
        return pd.Series(errors, index=self.state_.specification.index, name="se(coef)")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return self._square(self.state_.covariance)

    @property
    def information_matrix_(self) -> pd.DataFrame:
        """The observed information, by autograd. Parameters that are fixed or derived have none."""
        fitted, fit = self.state_, self.state_.fit
        recomputed = fitted.sample is not None and not fitted.has_exact_bounds
        information = fit.autograd_information(fitted.likelihood) if recomputed else fit.information
        return self._square(fitted.specification.layout.natural_information(fit.x, information))

    @property
    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, log-Wald intervals and tests, under lifelines' column names."""
        return summary.parameter_table(self.state_, self._alpha)

    @property
    def ratios_(self) -> pd.DataFrame:
        """The time or hazard ratio of each effect: ``ratio``, ``lower``, ``upper`` and ``p``."""
        return summary.ratio_table(self.state_, self._alpha)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The log-Wald intervals, under lifelines' column names."""
        level = level_name(self._alpha)
        return self.confidence_intervals().set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def log_likelihood_(self) -> float:
        """The log-likelihood at the estimates, without any penalty or combinatorial constant."""
        self.state_.data  # noqa: B018
        return self.state_.fit.log_likelihood

    @property
    def AIC_(self) -> float:
        """Akaike's criterion; an assumed tau and fixed parameters are not counted."""
        return 2 * (self.state_.fit.x.size - self.log_likelihood_)

    @property
    def BIC_(self) -> float:
        """The Bayesian criterion, with n the number of units on test."""
        return float(self.state_.fit.x.size * np.log(self.state_.data.units.sum()) - 2 * self.log_likelihood_)

    @property
    def converged_(self) -> bool:
        """Whether a maximum was found. A fit that finds none raises, so this is true after any fit."""
        return bool(np.isfinite(self.log_likelihood_))

    @property
    def copula_(self) -> Copula:
        """The copula, with its assumed or estimated dependence."""
        return self.state_.copula

    @property
    def theta_(self) -> float | None:
        """The copula's parameter; None for the independence copula."""
        return self.copula_.theta

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the model, the counts by label, the estimates and any warnings that the fit gave.

        Where they apply, it adds the counts by level, the ratios, and B1, B10 and the median life.

        Parameters
        ----------
        decimals : int, default 4
            Significant digits.
        style : {"ascii", "html"}, optional
            By default HTML in a notebook, and text elsewhere.

        See Also
        --------
        summary : The estimates as a table.
        lifelines.WeibullAFTFitter.print_summary : Its counterpart in lifelines.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> model = cr.CopulaCompetingRiskFitter("exponential")
        >>> model = model.fit([120, 340, 500, 500, 500], [1, 1, 0, 0, 0])
        >>> model.print_summary()  # doctest: +ELLIPSIS
        CopulaCompetingRiskFitter
        ...
        """
        fitted = self.state_
        facts, table, notes = (
            fitted.facts(),
            self.params_.to_frame(),
            [message for message, _ in fitted.notes],
        )
        if fitted.sample is not None:
            criteria = {"log-likelihood": self.log_likelihood_, "AIC": self.AIC_, "BIC": self.BIC_}
            facts += summary.sample_facts(fitted.sample) + [
                (name, f"{v:.3f}") for name, v in criteria.items()
            ]
        if fitted.outline is not None:
            table = printed_tables.parameters(fitted, self._alpha)
        with collecting_notes() as later:
            further = printed_tables.further_tables(fitted, self._alpha)
        notes += [message for message, _ in later]
        summary.show(
            self._label,
            facts,
            printed_tables.with_units(table, fitted),
            list(dict.fromkeys(notes)),
            decimals,
            style,
            further,
            state=fitted,
        )

    def confidence_intervals(
        self,
        method: str = "log-wald",
        *,
        alpha: float | None = None,
        side: str = "two-sided",
        plan: Any = None,
        n_resamples: int = DEFAULT_RESAMPLES,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Return intervals for the parameters.

        Parameters
        ----------
        method : {"log-wald", "wald", "profile", "calibrated", "chi-square"}, default "log-wald"
            As in `estimate`; ``"log-wald"`` works on the log scale for positive parameters. A parameter on
            a boundary has no Wald interval, and gets its one-sided profile interval instead. An end that
            the data leave open is the end of the parameter's range, with a warning.
        alpha, side, plan, n_resamples, random_state
            As in `estimate`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, indexed as ``params_``.

        See Also
        --------
        estimate : Bounds on survival, life and other quantities.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> model = cr.CopulaCompetingRiskFitter("exponential")
        >>> model = model.fit([120, 340, 500, 500, 500], [1, 1, 0, 0, 0])
        >>> model.confidence_intervals("chi-square", alpha=0.1).round().to_numpy()
        array([[ 311., 5516.]])
        """
        level, simulation = (
            ConfidenceLevel.read(alpha, side, self.alpha),
            Simulation(plan, n_resamples, random_state),
        )
        return intervals.parameter_intervals(self.state_, method, level, simulation)

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        method: str = "wald",
        *,
        under_test: bool = False,
        average: bool = False,
        conditional_after: Any = None,
        alpha: float | None = None,
        side: str = "two-sided",
        plan: Any = None,
        n_resamples: int = DEFAULT_RESAMPLES,
        random_state: Seed = None,
        weights: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Estimate a quantity, with bounds.

        Parameters
        ----------
        quantity : str
            At times: ``"survival"`` (or ``"reliability"``), ``"hazard"``, ``"cumulative_hazard"``,
            ``"incidence"``, ``"restricted_mean"`` and ``"time_lost"``, the area under the incidence. Also
            ``"life"``, at a fraction failed (B10 is ``at=0.1``); ``"mean"``; and ``"acceleration_factor"``,
            the median life at the stress ``at`` over that at X.
        X : array-like or DataFrame, optional
            The stresses and covariates.
        at : float or array-like, optional
            As the quantity needs. The reference stress of an acceleration factor is by default the use
            condition of a step-stress fit, and otherwise the first row of X.
        cause : label or list of labels, optional
            Life with only these causes acting. For ``"incidence"`` and ``"time_lost"`` all the causes
            act, and only these are counted.
        method : {"wald", "profile", "calibrated", "chi-square"}, default "wald"
            ``"wald"`` is the delta method, on a scale that keeps the bounds in range. ``"profile"`` is the
            likelihood-ratio bound. ``"calibrated"`` corrects its level by simulation, and holds with few
            failures. ``"chi-square"`` is the classical bound for one cause whose scale is the only estimated
            parameter. After a test without failures, every method gives the exact bounds.
        under_test : bool, default False
            For a step-stress fit, life under the test's own profile.
        average : bool, default False
            The quantity of the mean curve of X's rows, which are taken as a fixed population.
        conditional_after : float or array-like, optional
            An age at which each row is known to be working; times and lives then count from it. One row of
            X, or none, takes any number of ages.
        alpha : float, optional
            The bounds are at the level ``1 - alpha``; by default the fitter's.
        side : {"two-sided", "lower", "upper"}, default "two-sided"
            With one side, the other end is that of the quantity's range.
        plan : Plan or dict, optional
            The censoring plan, as in `bootstrap`. Without one, calibrated bounds censor their simulated
            tests as the data show, and chi-square bounds take the test to have stopped at a fixed time
            (2r + 2 degrees of freedom for r failures) unless every unit failed.
        n_resamples : int, default 2000
            The number of tests simulated at each trial value of a calibrated bound.
        random_state : int, Generator or None
            Seeds those tests.
        weights : array-like, optional
            With ``average=True``, a weight for each row of X.
        details : bool, default False
            Add the column ``standard_error``.

        Returns
        -------
        DataFrame
            A row for each row of X and value of ``at``, with ``estimate``, ``lower`` and ``upper``. For
            calibrated bounds, ``attrs["n_failed"]`` is the most simulated tests left out at any bound.

        See Also
        --------
        contrast : Compares two rows or populations.
        confidence_intervals : Bounds on the parameters.
        sensitivity : The same answer under other assumed dependence.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
        >>> b10 = model.estimate("life", at=0.1, cause="D")
        >>> b10[["estimate", "lower", "upper"]].round()
           estimate  lower  upper
        0     230.0  200.0  266.0
        """
        question = ask(
            self.state_,
            quantity,
            X,
            at,
            cause,
            under_test,
            average,
            conditional_after,
            weights=weights,
            details=details,
        )
        simulation = Simulation(plan, n_resamples, random_state)
        return self._table(question, method, alpha, side, **simulation._asdict())

    def _answer(self, question: Question, method: str, level: ConfidenceLevel, **options: Any) -> Bounded:
        return intervals.quantity_bounds(self.state_, question, method, level, Simulation(**options))

    def forecast(
        self,
        horizon: Any,
        ages: Any = None,
        X: Any = None,
        counts: Any = None,
        cause: Any = None,
        *,
        method: str = "bootstrap",
        plan: Any = None,
        n_resamples: int = DEFAULT_RESAMPLES,
        random_state: Seed = None,
        n_jobs: int | None = None,
        under_test: bool = False,
        alpha: float | None = None,
        side: str = "two-sided",
        warranty: Any = None,
    ) -> pd.DataFrame:
        """Forecast how many units of a fleet will fail, with prediction bounds.

        Failed units are not replaced.

        Parameters
        ----------
        horizon : float or array-like
            The time from now within which failures are counted.
        ages : float or array-like, optional
            The age of each working unit, or kind of unit. By default the fleet is the fit's own survivors,
            censored and withdrawn, which go on under the stresses that they had. A unit with a negative
            age enters service that much later.
        X : array-like or DataFrame, optional
            Their stresses and covariates. A history counts from each unit's age 0.
        counts : int or array-like, optional
            The number of units of each kind; by default one.
        cause : label or list of labels, optional
            Count only these causes' failures, with all causes acting.
        method : {"bootstrap", "plug-in"}, default "bootstrap"
            The bootstrap averages the count's distribution over refits. The plug-in takes the parameters as
            known, so its bounds are too narrow unless the data have many failures.
        plan, n_resamples, random_state, n_jobs
            As in `bootstrap`; but with no plan, tests are simulated and censored as the data show.
        under_test, alpha, side
            As in `estimate`.
        warranty : float or array-like, optional
            The age after which failures do not count. With ``ages``, it may have an entry for each.

        Returns
        -------
        DataFrame
            A row for each ``horizon``, with ``expected``, ``lower`` and ``upper``. ``attrs["n_failed"]``
            counts the resamples that were left out.

        See Also
        --------
        estimate : The chance that one unit fails.
        cr_estimators.plotting.plot_forecast : Draws this table.

        Examples
        --------
        A thousand units have run for 20 months, and 500 more ship in 3 months:

        >>> import cr_estimators as cr
        >>> values = {("wear", "scale"): 100.0, ("wear", "shape"): 2.0}
        >>> truth = cr.CopulaCompetingRiskFitter("weibull").from_parameters(values)
        >>> fleet = {"ages": [20, -3], "counts": [1000, 500], "warranty": 24}
        >>> truth.forecast(12, **fleet, method="plug-in").round(1)
           horizon  expected  lower  upper
        0     12.0      21.5     13     31
        """
        fitted = self.state_
        fitted.require_failures(
            "There are no failures, so there is no forecast. The chance that a unit fails has an exact "
            "bound: estimate('incidence', at=horizon, conditional_after=age, side='upper')."
        )
        level, resamples = ConfidenceLevel.read(alpha, side, self.alpha), None
        fleet = Fleet.read(fitted, horizon, ages, X, counts, cause, under_test, warranty)
        if one_of(method, "method", ("bootstrap", "plug-in")) == "plug-in":
            experiments.check_unused(method, "'bootstrap'", plan, n_resamples)
        elif fitted.sample is None:
            raise ValueError(
                "method: a model made from parameters, or saved with data=False, has no data to resample. "
                "Use method='plug-in'."
            )
        else:
            resamples = refits(fitted, plan, experiments.check_resamples(n_resamples), random_state, n_jobs)
        return forecast(fleet, fitted.fit.x, level, resamples)

    def score(
        self, X: Any, y: Any = None, scoring_method: str = "log_likelihood", sample_weight: Any = None
    ) -> float:
        """Score the model on data; higher is better.

        Parameters
        ----------
        X, y
            As in `fit`. After a fit to a DataFrame with ``duration_col``, a like DataFrame alone.
        scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
            The mean log-likelihood a unit, or Harrell's index for failure from any cause.
        sample_weight : array-like of shape (n,), optional
            Frequency weights, if y has none.

        Returns
        -------
        float

        See Also
        --------
        cr_estimators.compare : Ranks models by cross-validated scores.
        sklearn.model_selection.cross_val_score : Calls this on each fold.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> model = cr.CopulaCompetingRiskFitter("exponential")
        >>> model = model.fit([120, 340, 500, 500, 500], [1, 1, 0, 0, 0])
        >>> y = cr.make_target([200, 500], [1, 0])
        >>> round(model.score(None, y), 2)
        -3.8
        """
        one_of(scoring_method, "scoring_method", ("log_likelihood", "concordance_index"))
        sample, rows = self.read_outcomes(X, y, sample_weight)
        if scoring_method == "log_likelihood":
            return scoring.log_likelihood(self.state_, sample, rows) / float(sample.units.sum())
        return self._concordance(sample, rows)

    def bootstrap(
        self,
        n_resamples: int = 2000,
        plan: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        *,
        n_inner: int = 0,
    ) -> Bootstrap:
        """Refit the model to resamples. An estimated theta is estimated again in each.

        Parameters
        ----------
        n_resamples : int, default 2000
        plan : Plan or dict, optional
            The plan under which the test ran, or ``{stress: plan}``: resamples are then simulated from
            the fit. With none, units are resampled within each stress level; a robust fit resamples its rows
            or clusters.
        random_state : int, Generator or None
            One seed gives the same numbers for any ``n_jobs``.
        n_jobs : int, optional
            Workers, as in joblib.
        progress : bool or "auto", default "auto"
            By default a bar appears on a terminal or in a notebook, after two seconds.
        n_inner : int, default 0
            If above 0, bootstrap-t studentises by this many inner resamples, and not by the information.

        Returns
        -------
        Bootstrap

        See Also
        --------
        estimate : Bounds that need no resampling, or are calibrated.
        sample_posterior : The Bayesian counterpart.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
        >>> resamples = model.bootstrap(200, random_state=0)
        >>> resamples.params.shape
        (200, 4)
        """
        return run_bootstrap(self._snapshot(), n_resamples, plan, n_inner, random_state, n_jobs, progress)

    def sample_posterior(
        self, priors: Any = None, n_draws: int = 4000, sampler: str = "ensemble", random_state: Seed = None
    ) -> Posterior:
        """Draw from the posterior. The chains are thinned until they mix, and a warning says if they do not.

        Parameters
        ----------
        priors : frozen SciPy distribution or dict, optional
            One for every parameter, or ``{(cause, parameter[, term]): one}``, on the scale of ``params_``.
            Parameters without one get a weak, proper prior that is free of the time unit. A prior for
            ``("copula", "tau")`` lets the dependence vary, even if the fitter assumed it.
        n_draws : int, default 4000
        sampler : {"ensemble", "metropolis"}, default "ensemble"
            Ensemble moves, or Metropolis one parameter at a time with steps tuned during warm-up.
        random_state : int, Generator or None

        Returns
        -------
        Posterior

        See Also
        --------
        bootstrap : The frequentist counterpart.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> model = cr.CopulaCompetingRiskFitter("exponential")
        >>> model = model.fit([120, 340, 500, 500, 500], [1, 1, 0, 0, 0])
        >>> posterior = model.sample_posterior(n_draws=2000, random_state=0)
        >>> list(posterior.confidence_intervals())
        ['lower', 'upper']
        """
        one_of(sampler, "sampler", ("ensemble", "metropolis"))
        n_draws, fitter = experiments.check_resamples(n_draws, "n_draws", 2), self._snapshot()
        check_output(n_draws * self.state_.fit.x.size, "n_draws")
        self.state_.warn_if_robust("The posterior", "Use the Wald bounds, or the bootstrap.")
        if isinstance(priors, Mapping) and split_dependence(dict(priors))[1]:
            fitter = self._with_free_dependence()
        density = read_priors(fitter.state_, priors)
        chains = run_chains(density, fitter.state_.fit, n_draws, sampler, generator(random_state))
        warn_if_priors_conflict(density, chains)
        warn_if_early_life_is_free(density, chains)
        return Posterior(fitter, chains, n_draws)

    def _with_free_dependence(self) -> Self:
        """Return a copy that estimates the dependence, fitted to the same data."""
        spec, fitter = self.state_.specification, self._as_fitted()
        if spec.layout.estimates_dependence:
            return fitter
        family = type(spec.settings.copula)()
        if family.tau == 0 or len(spec.causes) == 1:
            raise ValueError(
                "priors: a prior on the dependence needs two causes and a copula such as 'clayton'."
            )
        fitter.set_params(copula=family, tau=None, theta=None, fixed=spec.settings.fixed)
        with collecting_notes():
            fitter._settle(ParametricState.learn(fitter.model_settings(), self.state_.data, self._alpha))
        return fitter

    def sensitivity(
        self,
        quantity: str | tuple[Any, ...],
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        taus: Any = None,
        *,
        copula: Any = None,
        under_test: bool = False,
        average: bool = False,
        conditional_after: Any = None,
        reference: Any = None,
        kind: str = "difference",
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
    ) -> pd.DataFrame:
        """Refit under each assumed tau, and estimate a quantity at each.

        Parameters
        ----------
        quantity, X, at, cause, under_test, average, conditional_after, alpha, side, weights
            As in `estimate`. The quantity may also be a parameter's key in ``params_``.
        reference, kind
            As in `contrast`, whose sensitivity is then given.
        taus : array-like, optional
            By default 0, 0.1, ..., 0.9, or the part of that range which the family covers.
        copula : str or Copula, optional
            The family: by default the fitter's own, or Clayton if that is independence.

        Returns
        -------
        DataFrame
            ``tau``, ``log_likelihood`` and ``AIC``, then the columns of `estimate`, with Wald bounds.

        See Also
        --------
        estimate : The answer under the fitter's own tau.
        cr_estimators.plotting.plot_sensitivity : Draws this table.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
        >>> table = model.sensitivity("life", at=0.1, cause="D", taus=[0, 0.5])
        >>> table["estimate"].round().tolist()
        [230.0, 206.0]
        """
        options = {
            "under_test": under_test,
            "average": average,
            "conditional_after": conditional_after,
            "weights": weights,
        }
        contrast = None if reference is None else (reference, kind)
        question = sensitivity.ask_or_key(self.state_, quantity, X, at, cause, contrast=contrast, **options)
        return sensitivity.sensitivity(
            self.state_, question, taus, copula, ConfidenceLevel.read(alpha, side, self.alpha)
        )

    def goodness_of_fit(
        self,
        n_resamples: int = 999,
        plan: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        *,
        resolution: Any = "auto",
        method: str = "auto",
    ) -> pd.DataFrame:
        """Test the fit by the Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling statistics.

        The p-values come from samples that are simulated from the fit and refitted, so they allow for the
        estimated parameters.

        Parameters
        ----------
        n_resamples : int, default 999
        plan : Plan or dict, optional
            As in `bootstrap`. With none, the simulated units are censored as the data show.
        random_state, n_jobs, progress
            As in `bootstrap`.
        resolution : "auto", float, Timedelta or None, default "auto"
            The grid on which the times were recorded; the simulated times are rounded to it. By default it
            is read from the data. None says that the times are exact.
        method : {"auto", "refit", "linearized"}, default "auto"
            Whether each simulated sample is refitted, or its refit is approximated by one scoring step,
            which is much quicker. ``"auto"`` refits where that is cheap, and ``attrs["method"]`` says which.

        Returns
        -------
        DataFrame
            ``statistic``, ``p_value`` and ``n_failed`` (samples left out), indexed by ``"system"`` or the
            cause, and by ``"KS"``, ``"CvM"`` or ``"AD"``.

        See Also
        --------
        cr_estimators.plotting.plot_probability : The same check by eye.
        cr_estimators.compare : Ranks models against each other.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
        >>> table = model.goodness_of_fit(39, random_state=0)
        >>> bool((table["p_value"] > 0.05).all())
        True
        """
        self.state_.warn_if_robust(
            "The test of fit", "Its p-values are too small; compare models by their scores."
        )
        return goodness.goodness_of_fit(
            self.state_, n_resamples, plan, random_state, n_jobs, progress, resolution, method
        )

    def from_parameters(self, parameters: Any) -> Self:
        """Return a copy with the given parameters, which predicts and simulates without data.

        Parameters
        ----------
        parameters : dict or Series
            ``{(cause, parameter[, term]): value}``, as in ``params_``. The keys say what the causes and
            columns are, and their order is that of an X without names. On a fitted model, values that are
            left out keep their estimates, and the arguments are those of the fit.

        Returns
        -------
        A fitter of the same class.

        See Also
        --------
        simulate : Draws data from the copy.
        cr_estimators.planning.evaluate : Plans a test from it.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> values = {("wear", "scale"): 100.0, ("wear", "shape"): 2.0}
        >>> truth = cr.CopulaCompetingRiskFitter("weibull").from_parameters(values)
        >>> truth.estimate("life", at=0.1)["estimate"].round(1).tolist()
        [32.5]
        """
        if not isinstance(parameters, Mapping | pd.Series):
            raise ValueError(f"from_parameters: give a dict of values, not {parameters!r}.")
        values, dependence = split_dependence(dict(parameters))
        earlier, twin = self.state_ if self.__sklearn_is_fitted__() else None, clone(self._as_fitted())
        if earlier is not None:
            spec = earlier.specification
            twin.set_params(time_unit=earlier.time_unit)
            if spec.placed_knots:
                twin.set_params(marginals=dict(zip(spec.causes, spec.model.families)))
            if spec.layout.estimates_dependence and not dependence:
                dependence = {"theta": self.theta_}
        if dependence:
            settings = twin.model_settings()
            name = twin.copula if isinstance(twin.copula, str) else type(settings.copula)()
            twin.set_params(
                **{"copula": name, "tau": None, "theta": None, "fixed": settings.fixed or None} | dependence
            )
        maker = twin._detached()
        twin._settle(from_values(maker.model_settings(), values, earlier, twin.time_unit), maker)
        return twin

    def simulate(self, plan: Any, X: Any = None, random_state: Seed = None) -> pd.DataFrame:
        """Simulate a life test: each unit's latent lives are drawn jointly, and the plan is run on the first.

        Parameters
        ----------
        plan : Plan or dict
            One plan, or ``{stress: plan}``; with several columns a stress is a tuple.
        X : array-like or DataFrame, optional
            With one plan: a row for each of its units, or a row for each stress at which it is run.
        random_state : int, Generator or None

        Returns
        -------
        DataFrame
            ``duration``, ``event``, ``removals``, ``weights`` and the columns of X. Units that differ in X
            each keep a row, so their withdrawals appear as censored rows.

        See Also
        --------
        from_parameters : Makes a model without data.
        cr_estimators.monte_carlo : Simulates and analyzes many tests.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> values = {("wear", "scale"): 100.0, ("wear", "shape"): 2.0}
        >>> truth = cr.CopulaCompetingRiskFitter("weibull").from_parameters(values)
        >>> data = truth.simulate(cr.TypeII(10, 3), random_state=0)
        >>> data["removals"].tolist()
        [0, 0, 7]
        """
        return experiments.simulate(self.state_, plan, X, random_state, self._arguments["censored_label"])
