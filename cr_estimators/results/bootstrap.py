"""The result of bootstrapping a parametric fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .. import limits
from ..data.columns import one_of
from ..exceptions import BoundaryWarning, ConvergenceError, ConvergenceWarning, warn
from ..inference.bootstrap_intervals import METHODS, Resampled, bootstrap_bounds
from ..inference.estimands import Estimand, Parameters
from ..inference.parallel import run_in_chunks
from ..inference.simulated_tests.resampling import GOOD, LACKS_CAUSE, BootstrapTask, Refits
from ..numerics import Seed
from ..states.interface import Bounded, Question
from ..states.open_bounds import widened
from ..states.parametric_state import ParametricState
from . import experiments
from .cautions import warn_of_shrinkage
from .confidence_levels import ConfidenceLevel, report_too_few
from .estimates import Estimates
from .intervals import parameter_table
from .questions import ask, check_output


class HasParametricState(Protocol):
    """A parametric fitter, as its bootstraps and posteriors see it. They keep it, as it can be saved."""

    alpha: float

    @property
    def state_(self) -> ParametricState:
        """What the fit learnt."""


def report_failures(
    failed: int,
    total: int,
    reasons: str,
    what: str = "resamples",
    remedy: str = "Prefer profile intervals, or a simpler model.",
) -> None:
    """Raise if almost nothing is left, and warn if enough failed to bend a tail."""
    if total - failed < min(2, total):
        raise ConvergenceError(
            f"{failed} of {total} {what} could not be fitted ({reasons}). Try a simpler model."
        )
    if failed > 0.01 * total:
        warn(
            f"{failed} of {total} {what} could not be fitted ({reasons}). They are the extreme ones, so "
            "results from the rest are likely to be too narrow. " + remedy,
            ConvergenceWarning,
        )


class Bootstrap(Estimates):
    """Refits of resampled data. Made by a fitter's ``bootstrap``.

    Attributes
    ----------
    params : DataFrame
        A row for each resample that was fitted, with the columns of ``params_``.
    n_resamples : int
        The number drawn.
    n_failed : int
        The number left out: those in which a cause never occurs, and those without a maximum.
    n_missing_cause : int
        Of the failed, the number in which a cause never occurs.
    n_boundary : int
        Of the fitted, the number whose maximum is on a boundary.
    n_inner_failed : int
        The number of inner resamples left out.

    See Also
    --------
    cr_estimators.CopulaCompetingRiskFitter.bootstrap : Draws the resamples.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> test = cr.datasets.load_electrodes()
    >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
    >>> resamples = model.bootstrap(99, random_state=0)
    >>> resamples.params.shape
    (99, 4)
    """

    def __init__(self, fitter: HasParametricState, refits: Refits, n_inner: int, n_inner_failed: int) -> None:
        self._fitter, self._refits, self._inner = fitter, refits.good()._asdict(), n_inner > 0
        self.n_resamples, self.n_inner_failed = refits.status.size, n_inner_failed
        self.n_failed = int((refits.status != GOOD).sum())
        self.n_missing_cause = int((refits.status == LACKS_CAUSE).sum())
        self.n_boundary = int(self._refits["irregular"].any(axis=1).sum())
        reasons = (
            f"{self.n_missing_cause} lack a cause, {self.n_failed - self.n_missing_cause} have no maximum"
        )
        report_failures(self.n_failed, self.n_resamples, reasons)
        if n_inner:
            inner = n_inner * (self.n_resamples - self.n_failed)
            report_failures(
                n_inner_failed, inner, "a cause is lacking, or there is no maximum", "inner resamples"
            )

    def _default_method(self, question: Question) -> str:
        # Studentising would differentiate every row of the population in every resample.
        return "percentile" if question.average else "t"

    @property
    def _source(self) -> HasParametricState:
        return self._fitter

    def __repr__(self) -> str:
        counts = f"{self.n_failed} failed, {self.n_boundary} on a boundary"
        return f"<Bootstrap: {self.n_resamples} resamples, {counts}>"

    @property
    def params(self) -> pd.DataFrame:
        """The estimates from each resample that was fitted."""
        spec = self._fitter.state_.specification
        return pd.DataFrame(
            Parameters(spec.layout, False).working(self._refits["x"]), columns=spec.index.copy()
        )

    def _bounds(self, estimand: Estimand, method: str, names: Sequence[object], alpha: float) -> Resampled:
        fit, refits = self._fitter.state_.fit, Refits(**self._refits)
        method = one_of(method, "method", METHODS)
        report_too_few(len(refits.x), alpha)
        found = bootstrap_bounds(estimand, fit, refits, method, alpha, self._inner)
        plain = found.by_percentiles & ~estimand.lost(fit.irregular)
        if plain.any():
            warn(
                f"The {method!r} interval needs standard errors, which too many resamples lack as their "
                "maxima are on a boundary. The percentile interval is given instead for "
                f"{[names[j] for j in np.flatnonzero(plain)[:8]]}.",
                ConvergenceWarning,
            )
        return found

    def confidence_intervals(
        self, method: str = "t", *, alpha: float | None = None, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Return intervals for the parameters.

        Parameters
        ----------
        method : {"t", "percentile", "bca"}, default "t"
            Bootstrap-t studentises on the log scale for positive parameters. A parameter that the fit
            left on a boundary gets its profile interval, with a warning.
        alpha, side
            As in the fitter's ``estimate``.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, indexed as ``params_``.

        See Also
        --------
        estimate : Bounds for lives, survival and other quantities.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
        >>> resamples = model.bootstrap(99, random_state=0)
        >>> bool(resamples.confidence_intervals().loc[("D", "shape", ""), "lower"] > 1)
        True
        """
        fitted = self._fitter.state_
        warn_of_shrinkage(fitted)
        spec, estimand = fitted.specification, Parameters(fitted.specification.layout)
        level = ConfidenceLevel.read(alpha, side, self._fitter.alpha)
        bounds = fitted.within_thresholds(
            self._bounds(estimand, method, spec.keys, level.alpha).values[1:], level.alpha
        )
        if (lost := estimand.lost(fitted.fit.irregular)).any():
            bounds[:, lost] = fitted.parameter_bounds(level.alpha)[:, lost]
            warn(
                "The bootstrap does not hold for a parameter on a boundary, so the profile interval is given "
                f"for {[spec.keys[j] for j in np.flatnonzero(lost)]}.",
                BoundaryWarning,
            )
        return parameter_table(fitted, bounds, level)

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        method: str = "t",
        *,
        under_test: bool = False,
        average: bool = False,
        conditional_after: Any = None,
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Estimate a quantity, with bootstrap bounds.

        Parameters
        ----------
        quantity, X, at, cause, under_test, average, conditional_after, alpha, side, weights, details
            As in the fitter's ``estimate``.
        method : {"t", "percentile", "bca"}, default "t"
            As in `confidence_intervals`. Under each, ``standard_error`` is the resamples' standard deviation.

        Returns
        -------
        DataFrame
            As the fitter's; ``estimate`` is the original fit's.

        See Also
        --------
        contrast : Compare a quantity between rows.
        confidence_intervals : Bounds for the parameters.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> test = cr.datasets.load_electrodes()
        >>> model = cr.CopulaCompetingRiskFitter().fit(test["time"], test["cause"])
        >>> resamples = model.bootstrap(99, random_state=0)
        >>> resamples.estimate("life", at=0.1, cause="D").columns.tolist()
        ['at', 'estimate', 'lower', 'upper']
        """
        question = ask(
            self._fitter.state_,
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
        return self._table(question, method, alpha, side)

    def _answer(self, question: Question, method: str, level: ConfidenceLevel) -> Bounded:  # type: ignore[override]
        check_output(question.size * self.n_resamples, "at")
        fitted = self._fitter.state_
        estimand, names = fitted.estimand(question), [f"row {j}" for j in range(question.size)]
        found = self._bounds(estimand, method, names, level.alpha)
        answer = Bounded(found.values, errors=found.errors, p_values=found.p_values)
        return widened(fitted, question, answer, level.alpha)


def run_bootstrap(
    fitter: HasParametricState,
    n_resamples: Any,
    plan: Any,
    n_inner: Any,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool | str,
) -> Bootstrap:
    """Draw resamples, under a plan or from the units, and refit each."""
    fitted, total = fitter.state_, experiments.check_resamples(n_resamples)
    inner = n_inner and experiments.check_resamples(n_inner, "n_inner", 2)
    likelihood, scheme = experiments.by_units(fitted) if plan is None else experiments.planned(fitted, plan)
    remedy = "Take fewer resamples, or use profile intervals."
    limits.enforce(
        total * fitted.fit.x.size**2, limits.OUTPUT, "n_resamples", "entries of their covariances", remedy
    )
    limits.enforce(
        total * (1 + inner) * scheme.cost, limits.SIMULATED_UNITS, "n_resamples", "rows in all", remedy
    )
    task = BootstrapTask(likelihood, fitted.fit, scheme, inner)
    refits, failed = zip(*run_in_chunks(task, total, task.chunk, random_state, n_jobs, progress, "resample"))
    return Bootstrap(fitter, Refits.joined(refits), inner, sum(failed))
