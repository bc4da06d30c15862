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
from ..data.columns import one_of, whole_number
from ..data.forms import sort_arguments
from ..exceptions import warn
from ..inference.estimands import Derived
from ..inference.fit import resolved
from ..inference.parallel import run_in_chunks
from ..inference.profile import profile_bounds
from ..inference.resampling import BootstrapTask, Refits
from ..inference.sampling import run_chains
from ..inference.wald import wald_bounds
from ..model.lives import Lives
from ..nonparametric.scores import concordance
from ..numerics import Array, Seed, generator, quiet
from ..results import experiments, goodness, sensitivity, summary
from ..results.bootstrap import Bootstrap
from ..results.posterior import Posterior, read_priors
from ..results.questions import Question, ask
from ..specification import checks
from ..specification.binding import observations
from ..specification.coefficients import natural_covariance, natural_information
from ..specification.settings import Settings, split_dependence
from ..states.from_values import from_values
from ..states.parametric import Fitted, report_profile
from .base import Fitter


class ParametricFitter(Fitter):
    """The interface of the parametric fitters. A subclass only says which model it is (`_model`)."""

    copula: Any
    tau: float | None
    theta: float | None
    acceleration: Any
    formula: Any
    fixed: Any
    penalizer: float

    def _model(self, settings: Settings) -> Settings:
        """Complete the settings that all parametric fitters have."""
        raise NotImplementedError

    def _settings(self) -> Settings:
        if not isinstance(self.penalizer, numbers.Real) or not 0 <= self.penalizer < np.inf:
            raise ValueError(f"penalizer: give a number of 0 or more, not {self.penalizer!r}.")
        if not isinstance(self.fixed, Mapping | pd.Series | None):
            raise ValueError(f"fixed: give a dict such as {{(cause, 'shape'): 2.0}}, not {self.fixed!r}.")
        fixed, dependence = split_dependence({} if self.fixed is None else dict(self.fixed))
        copula = as_copula(as_copula(self.copula, self.tau, self.theta), **dependence)
        return self._model(
            Settings(None, copula, self.acceleration, False, self.formula, fixed, float(self.penalizer))
        )

    def _learn(self, arguments: dict[str, Any]) -> Fitted:
        settings = self._settings()
        sample = self._read(*sort_arguments(arguments), settings.wanted_columns())
        fitted = Fitted.estimate(settings, sample, self._level())
        for message, category in fitted.notes:
            warn(message, category)
        return fitted

    def _restore(self, stored: dict[str, Any]) -> Fitted:
        return Fitted.restore(self._settings(), stored)

    @property
    def _fitted(self) -> Fitted:
        return self.state_

    def _lives(self, X: Any, under_test: bool = False) -> Lives:
        return self._fitted.lives(X, under_test)

    def _timeline(self) -> Array:
        return np.linspace(0.0, self._fitted.horizon, 501)[1:]

    def _ask(self, quantity: str, X: Any, at: Any, cause: Any, under_test: bool) -> tuple[Question, Derived]:
        return ask(self._fitted.specification, quantity, X, at, cause, under_test, self.time_unit_)

    def _labelled(self, values: Array, name: str | None = None) -> Any:
        index = self._fitted.specification.index
        if values.ndim == 1:
            return pd.Series(values, index=index.view(), name=name, copy=True)
        return pd.DataFrame(values, index=index.view(), columns=index.view())

    def _covariance(self) -> Array:
        fit = self._fitted.fit
        return natural_covariance(self._fitted.specification.layout, fit.x, fit.covariance, fit.irregular)

    @property
    def params_(self) -> pd.Series:
        """The estimates, indexed by (cause, parameter, term); regression terms are on the log scale."""
        return self._labelled(self._fitted.values, "coef")

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors: 0 for a fixed parameter, and NaN for one on a boundary."""
        return self._labelled(np.sqrt(np.abs(np.diag(self._covariance()))), "se(coef)")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return self._labelled(self._covariance())

    @property
    def information_matrix_(self) -> pd.DataFrame:
        """The observed information, by autograd. Parameters that are fixed or derived have none."""
        fit = self._fitted.fit
        return self._labelled(natural_information(self._fitted.specification.layout, fit.x, fit.information))

    @property
    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, log-Wald intervals and tests, under lifelines' column names."""
        return summary.parameter_table(self._fitted, self.standard_errors_.to_numpy(), self._level())

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The log-Wald intervals, under lifelines' column names."""
        level = f"{100 * (1 - self._level()):g}%"
        return self.confidence_intervals().set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def log_likelihood_(self) -> float:
        """The log-likelihood at the estimates, without any penalty or combinatorial constant."""
        self._fitted.data  # noqa: B018
        return self._fitted.fit.log_likelihood

    @property
    def AIC_(self) -> float:
        """Akaike's criterion; an assumed tau and fixed parameters are not counted."""
        return 2 * (self._fitted.fit.x.size - self.log_likelihood_)

    @property
    def BIC_(self) -> float:
        """The Bayesian criterion, with n the number of units on test."""
        return float(
            self._fitted.fit.x.size * np.log(self._fitted.data.units.sum()) - 2 * self.log_likelihood_
        )

    @property
    def converged_(self) -> bool:
        """Whether a maximum was found. A fit that finds none raises, so this is true after any fit."""
        return bool(np.isfinite(self.log_likelihood_))

    @property
    def copula_(self) -> Copula:
        """The copula, with its assumed or estimated dependence."""
        spec = self._fitted.specification
        if spec.layout.estimates_dependence:
            return type(spec.model.copula)(float(self._fitted.values[-1]))
        return spec.settings.copula if len(spec.causes) > 1 else spec.model.copula

    @property
    def tau_(self) -> float:
        """Kendall's tau between the causes' latent lives."""
        return float(self.copula_.tau or 0.0)

    @property
    def theta_(self) -> float | None:
        """The copula's parameter; None for the independence copula."""
        return self.copula_.theta

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the model, the counts by label, the estimates and any warnings that the fit gave.

        Parameters
        ----------
        decimals : int, default 4
            Significant digits.
        style : {"ascii", "html"}, optional
            By default HTML in a notebook, and text elsewhere.
        """
        fitted = self._fitted
        facts, table = summary.model_facts(fitted, self.tau_), self.params_.to_frame()
        if fitted.sample is not None:
            criteria = {"log-likelihood": self.log_likelihood_, "AIC": self.AIC_, "BIC": self.BIC_}
            facts += summary.sample_facts(fitted.sample) + [
                (name, f"{v:.3f}") for name, v in criteria.items()
            ]
            table = self.summary.drop(columns="-log2(p)")
        summary.show(
            type(self).__name__, facts, table, [message for message, _ in fitted.notes], decimals, style
        )

    def confidence_intervals(self, method: str = "log-wald") -> pd.DataFrame:
        """Return intervals for the parameters, at the level ``1 - alpha``.

        Parameters
        ----------
        method : {"log-wald", "wald", "profile"}, default "log-wald"
            ``"log-wald"`` works on the log scale for positive parameters. A parameter on a boundary has
            no Wald interval, and gets its one-sided profile interval under every method. An end that the
            data leave open is the end of the parameter's range, with a warning.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, indexed as ``params_``.
        """
        fitted = self._fitted
        if one_of(method, "method", ("log-wald", "wald", "profile")) == "profile":
            lower, upper = fitted.profile_intervals(
                np.arange(fitted.values.size), self._level(), announce=True
            )
        else:
            lower, upper = fitted.wald_intervals(method == "log-wald", self._level())
        return pd.DataFrame({"lower": lower, "upper": upper}, index=fitted.specification.index.view())

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        method: str = "wald",
        *,
        under_test: bool = False,
    ) -> pd.DataFrame:
        """Estimate a quantity, with bounds at the level ``1 - alpha``.

        Parameters
        ----------
        quantity : str
            ``"survival"``, ``"hazard"``, ``"cumulative_hazard"``, ``"incidence"`` or ``"restricted_mean"``,
            at times; ``"life"``, at a fraction failed (B10 is ``at=0.1``); ``"mean"``; or
            ``"acceleration_factor"``, the median life at the stress ``at`` over that at X.
        X : array-like or DataFrame, optional
            The stresses and covariates.
        at : float or array-like, optional
            As the quantity needs. The reference stress of an acceleration factor is by default the use
            condition of a step-stress fit, and otherwise the first row of X.
        cause : label or list of labels, optional
            Life with only these causes acting. For ``"incidence"`` all act, and these are counted.
        method : {"wald", "profile"}, default "wald"
            The delta method, on a scale that keeps the bounds in range, or the profile likelihood.
        under_test : bool, default False
            For a step-stress fit, life under the test's own profile.

        Returns
        -------
        DataFrame
            A row for each row of X and value of ``at``, with ``estimate``, ``lower`` and ``upper``.
        """
        fitted, (question, derived) = self._fitted, self._ask(quantity, X, at, cause, under_test)
        values = wald_bounds(derived, fitted.fit, self._level())
        if one_of(method, "method", ("wald", "log-wald", "profile")) == "profile":
            profile = profile_bounds(fitted.likelihood, fitted.fit, derived, values.shape[1], self._level())
            report_profile(profile.open, profile.doubtful, [f"row {j}" for j in range(values.shape[1])])
            values[1:] = profile.bounds
        return question.answer(values)

    @quiet
    def score(
        self, X: Any, y: Any = None, scoring_method: str = "log_likelihood", sample_weight: Any = None
    ) -> float:
        """Judge the model on data; higher is better.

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
        """
        fitted, (sample, rows) = self._fitted, self._read_scored(X, y, sample_weight)
        spec = fitted.specification
        covariates = spec.read(rows, under_test=True)
        if rows is not None and covariates.n_rows != len(sample):
            raise ValueError(f"X: {covariates.n_rows} rows, but y has {len(sample)}.")
        if (
            one_of(scoring_method, "scoring_method", ("log_likelihood", "concordance_index"))
            == "concordance_index"
        ):
            return concordance(sample, np.broadcast_to(self.predict(rows), len(sample)))
        checks.check_zero_times(spec, sample)
        likelihood = spec.likelihood_of(observations(sample), spec.forms(covariates, True, check=False))
        x = fitted.fit.x[None]
        return float(resolved(likelihood, x).value(x)[0] / sample.units.sum())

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
            the fit. With none, units are resampled within each stress level.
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
        """
        fitted, total = self._fitted, whole_number(n_resamples, "n_resamples")
        likelihood, scheme = (
            experiments.by_units(fitted) if plan is None else experiments.planned(fitted, plan)
        )
        task = BootstrapTask(likelihood, fitted.fit, scheme, n_inner and whole_number(n_inner, "n_inner", 2))
        refits, failed = zip(
            *run_in_chunks(task, total, task.chunk, random_state, n_jobs, progress, "resample")
        )
        return Bootstrap(self._snapshot(), Refits.joined(refits), task.n_inner, sum(failed))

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
        """
        one_of(sampler, "sampler", ("ensemble", "metropolis"))
        n_draws, fitter = whole_number(n_draws, "n_draws", 2), self._snapshot()
        spec = self._fitted.specification
        if (
            isinstance(priors, Mapping)
            and split_dependence(dict(priors))[1]
            and not spec.layout.estimates_dependence
        ):
            family = type(spec.settings.copula)()
            if family.tau == 0 or len(spec.causes) == 1:
                raise ValueError(
                    "priors: a prior on the dependence needs two causes and a copula such as 'clayton'."
                )
            fitter.__dict__.update(self._arguments | {"alpha": self.alpha})
            fitter.set_params(copula=family, tau=None, theta=None, fixed=spec.settings.fixed)
            fitter._settle(
                Fitted.estimate(replace(spec.settings, copula=family), self._fitted.data, self._level())
            )
        density = read_priors(fitter._fitted, priors)
        return Posterior(
            fitter,
            run_chains(density, fitter._fitted.fit, n_draws, sampler, generator(random_state)),
            n_draws,
        )

    def sensitivity(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        taus: Any = None,
        *,
        copula: Any = None,
        under_test: bool = False,
    ) -> pd.DataFrame:
        """Refit under each assumed tau, and estimate a quantity at each.

        Parameters
        ----------
        quantity, X, at, cause, under_test
            As in `estimate`.
        taus : array-like, optional
            By default 0, 0.1, ..., 0.9, or the part of that range which the family covers.
        copula : str or Copula, optional
            The family: by default the fitter's own, or Clayton if that is independence.

        Returns
        -------
        DataFrame
            ``tau``, ``log_likelihood`` and ``AIC``, then the columns of `estimate`, with Wald bounds.
        """
        question = {"quantity": quantity, "X": X, "at": at, "cause": cause, "under_test": under_test}
        return sensitivity.sensitivity(self._fitted, question, taus, copula, self._level())

    def goodness_of_fit(
        self,
        n_resamples: int = 999,
        plan: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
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

        Returns
        -------
        DataFrame
            ``statistic``, ``p_value`` and ``n_failed`` (samples left out), indexed by ``"system"`` or the
            cause, and by ``"KS"``, ``"CvM"`` or ``"AD"``.
        """
        return goodness.goodness_of_fit(self._fitted, n_resamples, plan, random_state, n_jobs, progress)

    def from_parameters(self, parameters: Any) -> Self:
        """Return a copy with the given parameters, which predicts and simulates without data.

        Parameters
        ----------
        parameters : dict or Series
            ``{(cause, parameter[, term]): value}``, as in ``params_``. The keys say what the causes and
            columns are. On a fitted model, values that are left out keep their estimates.

        Returns
        -------
        A fitter of the same class.
        """
        if not isinstance(parameters, Mapping | pd.Series):
            raise ValueError(f"from_parameters: give a dict of values, not {parameters!r}.")
        values, dependence = split_dependence(dict(parameters))
        earlier, twin = self.__dict__.get("_state"), clone(self)
        if earlier is not None:
            twin.set_params(time_unit=self.time_unit_)
            dependence = dependence or (
                {"theta": self.theta_} if earlier.specification.layout.estimates_dependence else {}
            )
        if dependence:
            settings = self._settings()
            name = self.copula if isinstance(self.copula, str) else type(settings.copula)()
            twin.set_params(
                **{"copula": name, "tau": None, "theta": None, "fixed": settings.fixed or None} | dependence
            )
        twin._settle(from_values(twin._settings(), values, earlier))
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
        """
        return experiments.simulate(self._fitted, plan, X, random_state, self.censored_label)
