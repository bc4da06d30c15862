"""Reading priors, and the result of sampling a posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri, logsumexp

from ..data.columns import one_of
from ..exceptions import ConvergenceWarning, DataWarning, IdentifiabilityWarning, warn
from ..inference.bayes.chain_diagnostics import EFFECTIVE, R_HAT, diagnose
from ..inference.bayes.density import PosteriorDensity
from ..inference.bootstrap_intervals import standard_deviations, tails, two_sided
from ..inference.estimands import Parameters
from ..numerics import Array, quiet
from ..specification.settings import resolve, split_dependence
from ..states.interface import Bounded, Question
from ..states.parametric_state import ParametricState
from .bootstrap import HasParametricState
from .confidence_levels import ConfidenceLevel, significance
from .estimates import Estimates
from .intervals import parameter_table
from .questions import ask, check_output

_INTERVALS = {"equal-tail": False, "equal-tailed": False, "hdi": True, "hpd": True, "highest-density": True}
#: The data reject a point whose likelihood ratio has a p-value below this.
_CONFLICT = 1e-3
#: The share of units that the posterior may lose before the first failure, beyond the fit's share.
_EARLY_EXCESS = 0.05


def _refuse_fixed(fitted: ParametricState, priors: Mapping[Any, Any]) -> None:
    reported = fitted.specification.layout.reported
    for key in priors:
        if all(reported[i].fixed is not None for i in resolve(key, reported, "priors")):
            raise ValueError(
                f"priors: {key!r} is fixed, so it takes no prior. Leave it out of fixed. If the failures are "
                "too few to fit it, fix it at each plausible value in turn, and take the worst bound."
            )


def read_priors(fitted: ParametricState, priors: Any) -> PosteriorDensity:
    """Attach each prior to its coordinate."""
    moving = fitted.specification.layout.moving
    if not moving:
        raise ValueError("Every parameter is fixed, so there is no posterior to sample.")
    dependence: dict[str, Any] = {}
    if isinstance(priors, Mapping):
        named, dependence = split_dependence(dict(priors))
        if len(dependence) > 1:
            raise ValueError("priors: give one for tau or for theta, not both.")
        # The more exact key wins where two reach the same parameter.
        ordered = sorted(named.items(), key=lambda item: len(item[0]) if isinstance(item[0], tuple) else 1)
        _refuse_fixed(fitted, named)
        assigned = {i: prior for key, prior in ordered for i in resolve(key, moving, "priors")}
        assigned |= {len(moving) - 1: dependence["theta"]} if "theta" in dependence else {}
    else:
        assigned = {} if priors is None else dict.fromkeys(range(len(moving)), priors)
    for prior in (*assigned.values(), *dependence.values()):
        if not (hasattr(prior, "logpdf") and hasattr(prior, "ppf")):
            raise ValueError(
                f"priors: {prior!r} is not a frozen SciPy distribution, such as scipy.stats.expon(scale=2)."
            )
    return PosteriorDensity(fitted.likelihood, fitted.fit.x, assigned, dependence.get("tau"))


@quiet
def warn_if_priors_conflict(density: PosteriorDensity, chains: Array) -> None:
    """Warn if a likelihood-ratio test rejects the last draw of every chain."""
    if not density.priors:
        return
    values = density.likelihood.value(np.vstack([density.fitted, chains[:, -1]]))
    gap = values[0] - values[1:].max()
    if 2 * gap > chdtri(density.fitted.size, _CONFLICT):
        keys = [density.likelihood.layout.moving[i].key for i in sorted(density.priors)]
        warn(
            f"priors: they conflict with the data, as the posterior's log-likelihood is about {gap:.0f} "
            f"below the fit's. They apply to {keys[:6]}; compare them with params_. To give one to a "
            "single parameter, name it, as in {'shape': prior}.",
            DataWarning,
        )


@quiet
def warn_if_early_life_is_free(density: PosteriorDensity, chains: Array) -> None:
    """Warn if, under delayed entry, the draws lose many more units before the first failure than the fit."""
    likelihood, data = density.likelihood, density.likelihood.data
    if data.entry is None:
        return
    first = data.durations[data.codes > 0].min(initial=np.inf)
    if not 0 < first < np.inf:
        return
    x = np.vstack([density.fitted, chains[:, :: -(-chains.shape[1] // 8)].reshape(-1, chains.shape[2])])
    rows = np.unique(np.linspace(0, data.shape[1] - 1, 20).astype(int))
    local = [likelihood.layout.affine(form.take(rows))(x) for form in likelihood.forms]
    log_hazard = likelihood.model.hazards(local, np.full((len(x), rows.size), np.log(first)))[0]
    failed = -np.expm1(-np.exp(log_hazard)).mean(axis=1)
    if failed[1:].mean() > failed[0] + _EARLY_EXCESS:
        warn(
            f"entry: the posterior has {failed[1:].mean():.0%} of the units fail before the first observed "
            f"failure, at {first:.3g}, and the fit {failed[0]:.0%}. The data say little of those ages, so "
            "answers that count from age 0 rest on the priors. Ask with conditional_after.",
            IdentifiabilityWarning,
        )


@quiet
def _warn_if_unsettled(draws: Array, names: Sequence[object]) -> None:
    """Warn of means that a few draws in a long tail decide."""
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0, method="nearest")
    spread, bulk = draws.std(axis=0), (high - low) / 2
    error = spread / np.sqrt(len(draws))
    unsettled = (spread > 3 * bulk) & (error > 0.03 * np.maximum(np.abs(middle), bulk))
    unsettled |= np.isfinite(middle) & ~np.isfinite(spread)
    if unsettled.any():
        warn(
            f"The posterior mean of {[names[j] for j in np.flatnonzero(unsettled)[:6]]} has not settled: a "
            "few draws in a long tail decide it, and another seed gives another value. Use the median, "
            "loss='absolute'.",
            ConvergenceWarning,
        )


@quiet
def _point(draws: Array, loss: str, q: float | None, names: Sequence[object]) -> Array:
    if one_of(loss, "loss", ("squared", "entropy", "absolute")) == "absolute":
        return np.median(draws, axis=0)
    if loss == "squared":
        _warn_if_unsettled(draws, names)
        return draws.mean(axis=0)
    if not q:
        raise ValueError("q: the general entropy loss needs a q other than 0; q=-1 gives the mean.")
    if (draws < 0).any():
        warn(
            "The entropy loss is for positive quantities, so those with negative draws are NaN.",
            IdentifiabilityWarning,
        )
    if q < 0:
        _warn_if_unsettled(np.abs(draws) ** -q, names)
    return np.exp(-(logsumexp(-q * np.log(draws), axis=0) - np.log(len(draws))) / q)


@quiet
def _interval(draws: Array, method: str, level: ConfidenceLevel) -> Array:
    ordered, alpha = np.sort(draws, axis=0), level.alpha
    if not (_INTERVALS[one_of(method, "method", tuple(_INTERVALS))] and level.wanted.all()):
        smooth = np.quantile(ordered, [alpha / 2, 1 - alpha / 2], axis=0)
        return np.where(
            np.isnan(smooth),
            np.quantile(ordered, [alpha / 2, 1 - alpha / 2], axis=0, method="higher"),
            smooth,
        )
    span = min(int(np.ceil((1 - alpha) * len(draws))), len(draws) - 1)
    first = np.argmin(np.nan_to_num(ordered[span:] - ordered[: len(draws) - span], nan=np.inf), axis=0)
    return np.take_along_axis(ordered, np.stack([first, first + span]), 0)


class Posterior(Estimates):
    """Draws from a posterior. Made by a fitter's ``sample_posterior``.

    Attributes
    ----------
    draws : DataFrame
        A row for each draw, with the columns of ``params_``, and theta if it was given a prior.
    tau : ndarray
        Kendall's tau in each draw.
    summary : DataFrame
        Mean, standard deviation, equal-tail interval, ``r_hat``, ``ess_bulk`` and ``ess_tail`` of each
        parameter that is not fixed.

    See Also
    --------
    cr_estimators.CopulaCompetingRiskFitter.sample_posterior : Makes the draws.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> hours = [12, 25, 31, 47, 58, 66, 80, 103, 139, 210]
    >>> model = cr.CopulaCompetingRiskFitter("exponential").fit(hours)
    >>> posterior = model.sample_posterior(n_draws=2000, random_state=0)
    >>> posterior.draws.shape
    (2000, 1)
    """

    def __init__(self, fitter: HasParametricState, chains: Array, n_draws: int) -> None:
        self._fitter, self._chains, self._n_draws = fitter, chains, n_draws
        self._diagnostics = diagnose(self.chains)
        r_hat, effective = self._diagnostics[0].max(), self._diagnostics[1:].min()
        if not (r_hat < R_HAT and effective >= EFFECTIVE):
            warn(
                f"The chains have not mixed: the largest R-hat is {r_hat:.3f} (it should be under {R_HAT}) "
                f"and the smallest effective sample size is {effective:.0f} (at least {EFFECTIVE}). Raise "
                "n_draws, or give priors to the parameters that the data leave free; see summary.",
                ConvergenceWarning,
            )

    def _default_method(self, question: Question) -> str:
        return "equal-tail"

    @property
    def _source(self) -> HasParametricState:
        return self._fitter

    def __repr__(self) -> str:
        return f"<Posterior: {self._n_draws} draws in {len(self._chains)} chains>"

    @property
    def _moves(self) -> Array:
        layout = self._fitter.state_.specification.layout
        return layout.estimated

    @property
    def _index(self) -> pd.MultiIndex:
        return self._fitter.state_.specification.index.copy()

    @property
    def _x(self) -> Array:
        return self._chains.transpose(1, 0, 2).reshape(-1, self._chains.shape[2])[: self._n_draws]

    def _natural(self, x: Array) -> Array:
        return Parameters(self._fitter.state_.specification.layout, ranged=False).working(x)

    @property
    def chains(self) -> Array:
        """The draws of the parameters in `summary`, shape (chains, draws, parameters)."""
        count, length, size = self._chains.shape
        return self._natural(self._chains.reshape(-1, size)).reshape(count, length, -1)[..., self._moves]

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, on the scale of ``params_``."""
        return pd.DataFrame(self._natural(self._x), columns=self._index)

    @property
    @quiet
    def tau(self) -> Array:
        """Kendall's tau in each draw."""
        spec = self._fitter.state_.specification
        if spec.layout.estimates_dependence:
            return np.asarray(spec.model.copula.tau_at(self._x[:, -1]))
        return np.full(self._n_draws, self._fitter.state_.tau)

    @property
    def summary(self) -> pd.DataFrame:
        """Each parameter's posterior, with the diagnostics of its chains."""
        draws = self._natural(self._x)[:, self._moves]
        values = [
            _point(draws, "squared", None, list(self._index[self._moves])),
            draws.std(axis=0, ddof=1),
            *_interval(draws, "equal-tail", ConfidenceLevel(significance(self._fitter.alpha))),
        ]
        names = ["mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]
        return pd.DataFrame(dict(zip(names, [*values, *self._diagnostics])), index=self._index[self._moves])

    def point_estimate(self, loss: str = "squared", q: float | None = None) -> pd.Series:
        """Return the Bayes estimates of the parameters.

        Parameters
        ----------
        loss : {"squared", "entropy", "absolute"}, default "squared"
            They give the mean, ``E[x ** -q] ** (-1 / q)`` and the median.
        q : float, optional
            The shape of the general entropy loss; above 0, overestimates cost more.

        Returns
        -------
        Series

        See Also
        --------
        confidence_intervals : Credible intervals for the parameters.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> hours = [12, 25, 31, 47, 58, 66, 80, 103, 139, 210]
        >>> model = cr.CopulaCompetingRiskFitter("exponential").fit(hours)
        >>> posterior = model.sample_posterior(n_draws=2000, random_state=0)
        >>> float(posterior.point_estimate(loss="absolute").iloc[0].round(-1))
        80.0
        """
        return pd.Series(_point(self._natural(self._x), loss, q, list(self._index)), index=self._index)

    def confidence_intervals(
        self, method: str = "equal-tail", *, alpha: float | None = None, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Return credible intervals.

        Parameters
        ----------
        method : {"equal-tail", "hdi"}, default "equal-tail"
            ``"hdi"`` is the highest-density interval: the shortest one.
        alpha, side
            As in the fitter's ``estimate``. A one-sided bound is a quantile under either method.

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
        >>> hours = [12, 25, 31, 47, 58, 66, 80, 103, 139, 210]
        >>> model = cr.CopulaCompetingRiskFitter("exponential").fit(hours)
        >>> posterior = model.sample_posterior(n_draws=2000, random_state=0)
        >>> posterior.confidence_intervals("hdi").columns.tolist()
        ['lower', 'upper']
        """
        level = ConfidenceLevel.read(alpha, side, self._fitter.alpha)
        return parameter_table(self._fitter.state_, _interval(self._natural(self._x), method, level), level)

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        method: str = "equal-tail",
        *,
        under_test: bool = False,
        loss: str = "squared",
        q: float | None = None,
        average: bool = False,
        conditional_after: Any = None,
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Estimate a quantity, with credible bounds.

        Parameters
        ----------
        quantity, X, at, cause, under_test, average, conditional_after, alpha, side, weights, details
            As in the fitter's ``estimate``.
        method : {"equal-tail", "hdi"}, default "equal-tail"
            As in `confidence_intervals`.
        loss, q
            As in `point_estimate`.

        Returns
        -------
        DataFrame
            As the fitter's; ``standard_error`` is the posterior standard deviation.

        See Also
        --------
        contrast : Compare a quantity between rows.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> hours = [12, 25, 31, 47, 58, 66, 80, 103, 139, 210]
        >>> model = cr.CopulaCompetingRiskFitter("exponential").fit(hours)
        >>> posterior = model.sample_posterior(n_draws=2000, random_state=0)
        >>> posterior.estimate("survival", at=50)["estimate"].round(1).tolist()
        [0.5]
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
        return self._table(question, method, alpha, side, loss=loss, q=q)

    def _answer(self, question: Question, method: str, level: ConfidenceLevel, **options: Any) -> Bounded:
        loss, q = options.get("loss", "squared"), options.get("q")
        check_output(question.size * self._n_draws, "at")
        estimand, names = self._fitter.state_.estimand(question), [f"row {j}" for j in range(question.size)]
        working = estimand.working(self._x)
        draws = estimand.natural(working)
        values = np.vstack([_point(draws, loss, q, names), _interval(draws, method, level)])
        return Bounded(values, errors=standard_deviations(draws), p_values=two_sided(tails(working, 0.0)))

    def to_arviz(self) -> Any:
        """Return the chains for ArviZ, with variables named ``cause:parameter[:term]``.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ works with: the second from version 1.

        See Also
        --------
        summary : R-hat and effective sample sizes, without ArviZ.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> hours = [12, 25, 31, 47, 58, 66, 80, 103, 139, 210]
        >>> model = cr.CopulaCompetingRiskFitter("exponential").fit(hours)
        >>> posterior = model.sample_posterior(n_draws=2000, random_state=0)
        >>> chains = posterior.to_arviz()  # doctest: +SKIP
        """
        import arviz

        chains = np.moveaxis(self.chains, -1, 0)
        names = [":".join(str(part) for part in key if part != "") for key in self._index[self._moves]]
        import xarray

        # Built by hand, as ArviZ guesses that an array with more chains than draws is the wrong way round.
        coordinates = {"chain": np.arange(chains.shape[1]), "draw": np.arange(chains.shape[2])}
        draws = xarray.Dataset({name: (("chain", "draw"), c) for name, c in zip(names, chains)}, coordinates)
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(posterior=draws)
        return xarray.DataTree.from_dict({"posterior": draws})
