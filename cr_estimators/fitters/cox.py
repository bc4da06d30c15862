"""Cox margins under an assumed copula."""

from __future__ import annotations

import copy
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..copulas import Copula, Independence, as_copula
from ..data.columns import one_of, refuse
from ..data.fit_arguments import sort_arguments
from ..data.regressors.design import formula_columns
from ..data.sample import Sample
from ..exceptions import (
    ConvergenceError,
    ConvergenceWarning,
    announce,
    collecting_notes,
    warn,
    warn_of_robust_fit,
)
from ..inference.proportional_hazards import TRANSFORMS
from ..nonparametric.cox.failure_times import Point
from ..numerics import Seed, generator, quiet
from ..results import sensitivity
from ..results.cautions import warn_of_shrinkage
from ..results.confidence_levels import ConfidenceLevel, level_name
from ..results.cox_bootstrap import WHOLE_LINE, CoxBootstrap
from ..results.diagnostics.cox_diagnostics import proportional_hazards_table, schoenfeld_table
from ..results.experiments import check_resamples
from ..results.intervals import interval_table
from ..results.reports import summary
from ..specification.cox.model import CoxSettings
from ..specification.cox.strata import strata_names
from ..specification.parametric_model import parameter_index
from ..states.cox_margins.cox_state import CoxState
from ..states.without_rows import stored_cox as without_rows
from .nonparametric import NonparametricFitter, check_robust


class CopulaCoxFitter(NonparametricFitter[CoxState]):  # type: ignore[type-var]
    """Cox regression for each cause of failure, with the causes independent or joined by an assumed copula.

    Each cause has its own hazard ratios, and a baseline hazard of any shape. Under independence this is
    cause-specific Cox regression. Under a copula the effects are on each cause's net life, the one that it
    would have if it acted alone.

    Parameters
    ----------
    copula : str or Copula, default "independence"
        As in `CopulaCompetingRiskFitter`. Covariates that change over time need independence.
    tau, theta : float, optional
        The assumed dependence. The data cannot estimate it, so any other copula needs one of them.
    formula : str or dict, optional
        The right-hand side of a formula, or ``{cause: formula}``. By default, every column of X.
    penalizer : float, default 0
        A ridge penalty on the standardised effects, relative to the mean log-likelihood.
    robust : bool, default False
        Use sandwich standard errors. Weights are then sampling weights, and each row is one unit. Giving
        ``cluster`` to `fit` implies it.
    censored_label, masked_label, alpha, time_unit
        As in `CopulaCompetingRiskFitter`. Masked causes and interval censoring are refused.
    ties : {"breslow", "efron"}, default "breslow"
        How failures at the same time are treated. Efron's method, R's default, is less biased when many
        times are tied, as with whole months.
    strata : str or list of str, optional
        Columns of X whose values, or combinations of values, each get baselines of their own and no hazard
        ratio. There may be thousands, as with matched sets. In a prediction X chooses the stratum.

    Attributes
    ----------
    params_, standard_errors_ : Series
        The log hazard ratios and their standard errors, indexed by (cause, "hazard", term).
    variance_matrix_, summary, ratios_, confidence_intervals_ : DataFrame
    log_likelihood_, tau_, theta_ : float

    See Also
    --------
    CopulaCompetingRiskFitter : Parametric margins, which extrapolate and take intervals and masked causes.
    lifelines.CoxPHFitter : Cox regression for one cause.

    References
    ----------
    Chen (2010), "Semiparametric marginal regression analysis for dependent competing risks under an assumed
    copula".

    Examples
    --------
    >>> from cr_estimators.datasets import load_mice
    >>> mice = load_mice()
    >>> model = CopulaCoxFitter("clayton", tau=0.3).fit(mice["time"], mice["cause"], mice[["stress"]])
    >>> list(model.ratios_.columns)
    ['ratio', 'lower', 'upper', 'p']
    """

    def __init__(
        self,
        copula: Any = "independence",
        *,
        tau: float | None = None,
        theta: float | None = None,
        formula: Any = None,
        penalizer: float = 0.0,
        robust: bool = False,
        censored_label: Any = "auto",
        masked_label: Any = "*",
        alpha: float = 0.05,
        time_unit: str | None = None,
        ties: str = "breslow",
        strata: Any = None,
    ) -> None:
        self.copula = copula
        self.tau = tau
        self.theta = theta
        self.formula = formula
        self.penalizer = penalizer
        self.robust = robust
        self.censored_label = censored_label
        self.masked_label = masked_label
        self.alpha = alpha
        self.time_unit = time_unit
        self.ties = ties
        self.strata = strata

    def _learn(self, arguments: dict[str, Any]) -> CoxState:
        formulas = list(self.formula.values()) if isinstance(self.formula, dict) else [self.formula]
        strata = set(strata_names(self.strata))
        wanted = None if None in formulas else strata.union(*map(formula_columns, formulas))
        if any(re.search(r"(?<![\w.`])strata\s*\(", str(formula)) for formula in formulas):
            raise ValueError("formula: leave strata(...) out of it, and name that column in strata= instead.")
        sample = self._read(*sort_arguments(arguments), wanted)
        return self._state_of(sample, None)

    def _state_of(self, sample: Sample, start: Point | None) -> CoxState:
        if not isinstance(self.penalizer, numbers.Real) or not 0 <= self.penalizer < np.inf:
            raise ValueError(f"penalizer: give a number of 0 or more, not {self.penalizer!r}.")
        other = "CopulaCompetingRiskFitter(effects='hazard') takes"
        if sample.upper is not None:
            remedy = f"Cox margins need exact times; {other} intervals."
            refuse("upper", ~np.isnan(sample.upper), "an interval-censored failure", remedy)
        remedy = f"Cox margins need each failure's cause; {other} masked ones."
        refuse("events", sample.events.codes > len(sample.causes), "masked", remedy)
        copula = as_copula(self.copula, self.tau, self.theta)
        ties, strata = one_of(self.ties, "ties", ("breslow", "efron")), strata_names(self.strata)
        settings = CoxSettings(
            self.formula, copula, float(self.penalizer), check_robust(self.robust), ties, strata
        )
        return CoxState.learn(sample, settings, start)

    def _dump_without_rows(self) -> dict[str, Any]:
        return without_rows.dump(self.state_, self._alpha)

    def _restore(self, stored: dict[str, Any]) -> CoxState:
        if "outline" in stored:
            copula = as_copula(self.copula, self.tau, self.theta)
            return without_rows.restore(stored, copula, float(self.penalizer), str(self.ties))
        point = Point(stored["log_jumps"], stored["effects"])
        with collecting_notes():  # they were given when the model was fitted
            state = self._state_of(stored["sample"], point)
        # An infinite effect may take one more step on another machine.
        slack = np.inf if state.infinite.any() else 1e-4
        if not all(np.allclose(a, b, rtol=0, atol=slack) for a, b in zip(point, state.best.point)):
            raise ValueError("its parameters do not match its data and settings")
        return state

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors: 0 for a term without an effect, and NaN for an infinite one."""
        state = self.state_
        return pd.Series(
            np.sqrt(np.diag(state.covariance)), parameter_index(state.model.keys), name="se(coef)"
        )

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of the effects, which allows for the estimated baselines."""
        return pd.DataFrame(self.state_.covariance, self.params_.index, self.params_.index, copy=True)

    @property
    @quiet
    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, Wald intervals and tests, under lifelines' column names."""
        warn_of_shrinkage(self.state_)
        params, errors = self.params_, self.standard_errors_.to_numpy()
        values, bounds = params.to_numpy(), self.state_.parameter_bounds(self._alpha)
        z = np.where(errors > 0, values / errors, np.nan)
        return summary.wald_table(params.index, values, errors, bounds, 0 * values, z, self._alpha)

    @property
    @quiet
    def ratios_(self) -> pd.DataFrame:
        """The hazard ratio of each effect: ``ratio``, ``lower``, ``upper`` and ``p``."""
        table = self.summary
        ratios = np.exp(table.iloc[:, [0, 2, 3]].to_numpy())
        return pd.DataFrame(ratios, table.index, ["ratio", "lower", "upper"]).assign(p=table["p"].to_numpy())

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The Wald intervals, under lifelines' column names."""
        level = level_name(self._alpha)
        return self.confidence_intervals().set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def log_likelihood_(self) -> float:
        """The log-likelihood without any penalty; under independence, the sum of the causes' partial ones.

        It cannot be compared with a parametric fit's.
        """
        return self.state_.log_likelihood

    @property
    def copula_(self) -> Copula:
        """The assumed copula."""
        return copy.copy(self.state_.copula) if len(self.causes_) > 1 else Independence()

    @property
    def theta_(self) -> float | None:
        """The copula's parameter; None for the independence copula."""
        return self.copula_.theta

    def confidence_intervals(
        self, method: str = "wald", *, alpha: float | None = None, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Return intervals for the log hazard ratios.

        Parameters
        ----------
        method : {"wald", "log-wald", "profile"}, default "wald"
            Wald or profile likelihood intervals; the first two are the same here. An infinite effect gets its
            profile interval under every method.
        alpha, side
            As in `estimate`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, indexed as ``params_``.

        See Also
        --------
        estimate : Bounds for survival, incidence and other quantities.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> list(model.confidence_intervals("profile").columns)
        ['lower', 'upper']
        """
        state, level = self.state_, ConfidenceLevel.read(alpha, side, self.alpha)
        warn_of_shrinkage(state)
        if one_of(method, "method", ("wald", "log-wald", "profile")) != "profile":
            bounds = state.parameter_bounds(level.alpha)
        else:
            if state.clusters is not None:
                warn_of_robust_fit("The profile likelihood", "Use the Wald bounds, or the bootstrap.")
            bounds = state.profile_bounds(~state.aliased, level.alpha)
        return interval_table(self.params_.index, level.applied(bounds, WHOLE_LINE))

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """Return the residuals of the fitted rows, under their own index.

        Parameters
        ----------
        kind : {"martingale", "cox-snell", "deviance", "score", "schoenfeld"}, default "martingale"
            ``"cox-snell"`` is the cumulative cause-specific hazard that a row's unit met. ``"martingale"`` is
            its failure from that cause (1 or 0) less this, and ``"deviance"`` a more symmetric form of it.
            ``"score"`` is the row's part of the likelihood's gradient. ``"schoenfeld"`` is a failed unit's
            covariates less the mean that the model expects of a failure at that time. It needs independent
            causes.

        Returns
        -------
        DataFrame
            Rows by causes or, for ``"score"``, by effects. For ``"schoenfeld"``, the failures in order of
            time by effects; a failure has 0 under the effects of the other causes.

        See Also
        --------
        proportional_hazards_test : Tests for a trend in the Schoenfeld residuals.
        cr_estimators.plotting.plot_schoenfeld : Draws them against time.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> model.residuals("schoenfeld").shape
        (128, 2)
        """
        if (
            one_of(kind, "kind", ("martingale", "cox-snell", "deviance", "score", "schoenfeld"))
            == "schoenfeld"
        ):
            return schoenfeld_table(self.state_, self._display.index)
        return super().residuals(kind)

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each hazard ratio stays the same over time. It needs independent causes.

        This is the score test of R's ``cox.zph``. A robust fit takes the sandwich variance of the scores, so
        that the test also holds with clusters and sampling weights.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}, default "km"
            The scale of time on which a steady drift is looked for. ``"km"`` is the fraction that has failed,
            by the cause's Kaplan-Meier curve, which a few late failures cannot dominate.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value``, indexed by (cause, term). A term with several columns is
            tested as one, and ``"global"`` tests all of a cause's terms together. A small p-value says that
            the hazard ratio changes; one remedy is to give that column as ``strata``.

        See Also
        --------
        residuals : Gives the Schoenfeld residuals.
        cr_estimators.plotting.plot_schoenfeld : Shows how an effect changes.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> list(model.proportional_hazards_test().columns)
        ['statistic', 'df', 'p_value']
        """
        return proportional_hazards_table(self.state_, one_of(transform, "transform", TRANSFORMS))

    def score(
        self, X: Any, y: Any = None, scoring_method: str = "concordance_index", sample_weight: Any = None
    ) -> float:
        """Return Harrell's concordance index for failure from any cause, among pairs within a stratum.

        Parameters
        ----------
        X, y, sample_weight
            As in `CopulaCompetingRiskFitter.score`.
        scoring_method : {"concordance_index"}
            There is no other, as baselines that jump at the fitted failure times give new data no likelihood.

        Returns
        -------
        float
            1 if the risk scores order all lives correctly, and 0.5 for chance.

        See Also
        --------
        cr_estimators.compare : Ranks models by the cross-validated Brier score.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> from cr_estimators import make_target
        >>> model.score(mice[["stress"]], make_target(mice["time"], mice["cause"])) > 0.5
        True
        """
        one_of(scoring_method, "scoring_method", ("concordance_index",))
        return self._concordance(*self.read_outcomes(X, y, sample_weight))

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the model, the counts by label, the effects and any warnings that the fit gave.

        Parameters
        ----------
        decimals, style
            As in `CopulaCompetingRiskFitter.print_summary`.

        See Also
        --------
        summary : The effects as a table.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> model.print_summary()  # doctest: +ELLIPSIS
        CopulaCoxFitter...
        """
        state = self.state_
        facts = [
            *state.facts(),
            *([] if state.sample is None else summary.sample_facts(state.sample)),
            ("log-likelihood", f"{self.log_likelihood_:.3f}"),
        ]
        table = self.summary.drop(columns="-log2(p)") if len(self.params_) else None
        ratios = {f"Ratios of hazard, with {level_name(self._alpha)} bounds": self.ratios_}
        notes = [note.message for note in state.notes]
        summary.show(
            self._label, facts, table, notes, decimals, style, None if table is None else ratios, state=state
        )

    def bootstrap(
        self,
        n_resamples: int = 2000,
        plan: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> CoxBootstrap:
        """Refit to resampled data, for percentile bounds.

        Units are drawn within each stratum. A robust fit draws its rows or clusters. Matched sets (20 or
        more strata with under 20 units each on average) are drawn whole, which bounds effects but no curve.

        Parameters
        ----------
        n_resamples, random_state, n_jobs, progress
            As in `CopulaCompetingRiskFitter.bootstrap`.
        plan : None
            A plan needs a life distribution to simulate from, so none is taken.

        Returns
        -------
        CoxBootstrap

        See Also
        --------
        confidence_intervals : Wald and profile intervals, which need no resamples.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> model.bootstrap(20, random_state=0).params.shape
        (20, 2)
        """
        if plan is not None:
            raise ValueError("plan: Cox margins have no life distribution to simulate from. Leave it out.")
        total, sample = check_resamples(n_resamples), self.state_.data
        kept = total * len(sample) * (1 + len(sample.covariates.columns))
        limits.enforce(kept, limits.OUTPUT, "n_resamples", "values, all kept,", "Take fewer resamples.")
        seed = int(generator(random_state).integers(2**63))
        return CoxBootstrap(self._snapshot(), total, seed, n_jobs, progress)

    def sensitivity(
        self,
        quantity: str | tuple[Any, ...],
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        taus: Any = None,
        *,
        copula: Any = None,
        average: bool = False,
        conditional_after: Any = None,
        reference: Any = None,
        kind: str = "difference",
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
    ) -> pd.DataFrame:
        """Show how a quantity, or an effect named by its key, depends on the assumed tau, by refitting.

        Parameters
        ----------
        quantity, X, at, cause, taus, copula, average, conditional_after, reference, kind, alpha, side
            As in `CopulaCompetingRiskFitter.sensitivity`.
        weights : array-like, optional
            A weight for each row of X, with ``average=True``.

        Returns
        -------
        DataFrame
            ``tau`` and ``log_likelihood``, then the columns of `estimate`, with Wald bounds.

        See Also
        --------
        cr_estimators.plotting.plot_sensitivity : Draws the table.

        Examples
        --------
        >>> from cr_estimators.datasets import load_mice
        >>> mice = load_mice()
        >>> model = CopulaCoxFitter().fit(mice["time"], mice["cause"], mice[["stress"]])
        >>> key = (model.causes_[0], "hazard", "stress")
        >>> model.sensitivity(key, taus=[0, 0.3])["tau"].tolist()
        [0.0, 0.3]
        """
        state, contrast = self.state_, None if reference is None else (reference, kind)
        options = {"average": average, "conditional_after": conditional_after, "contrast": contrast}
        question = sensitivity.ask_or_key(state, quantity, X, at, cause, weights=weights, **options)
        family, values = sensitivity.family_and_taus(state.copula, copula, taus, len(state.causes))
        level = ConfidenceLevel.read(alpha, side, self.alpha)
        states: list[CoxState | None] = []
        for tau in values:
            try:
                states.append(state.under(type(family)(tau=tau)))
            except ConvergenceError:
                states.append(None)
                warn(f"No maximum was found at tau = {tau:g}, so its answers are NaN.", ConvergenceWarning)
        # The strongest dependence tells what the data break under the other values of tau too.
        if (strongest := states[np.abs(values).argmax()]) is not None:
            announce(strongest.notes_beyond(state))
        fits = [np.nan if each is None else each.log_likelihood for each in states]
        return sensitivity.by_tau(
            states, pd.DataFrame({"tau": values, "log_likelihood": fits}), question, level
        )
