"""Reliability at the use stress, with no life distribution assumed."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..copulas import Copula, as_copula, one_cause_notes
from ..data import labels
from ..data.columns import as_numbers, check_indexes, one_of, refuse, table_columns
from ..data.fit_arguments import sort_arguments
from ..data.near_ties import merge_near_ties
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, announce, collecting_notes, warn
from ..nonparametric.kernel_copula import GridCopula
from ..states.product_limit.pooled_margins import learn_design
from ..states.product_limit.reliability_state import ReliabilitySettings, ReliabilityState
from ..states.without_rows.stored_curves import dump_reliability, restore_reliability
from .competing_risks import CopulaCompetingRiskFitter
from .kernel import ProbitKernelCopula, as_fitted_kernel, check_bandwidth
from .nonparametric import NonparametricFitter, check_archimedean, check_robust, refuse_masks


def _modes(table: Any) -> dict[Any, Any] | None:
    """Split an (n, K) array or table into its columns, or return None if it is something else."""
    columns = table_columns(table)
    if columns is None and table is not None and np.ndim(np.asarray(table, dtype=object)) == 2:
        columns = dict(enumerate(np.asarray(table).T))
    if columns is None or len(columns) < 2:
        return None
    return (
        {k + 1: column for k, column in columns.items()}
        if list(columns) == list(range(len(columns)))
        else columns
    )


def _all_modes(arguments: dict[str, Any]) -> dict[Any, tuple[Any, Any]] | None:
    """Return each mode's durations and events, if the arguments have one column for each mode."""
    if any(arguments[name] is not None for name in ("y", "duration_col")) or isinstance(
        arguments["events"], str
    ):
        return None
    times, events = _modes(arguments["durations"]), _modes(arguments["events"])
    if times is None or (events is None and arguments["events"] is not None) or "duration" in (events or ()):
        return None
    if events is None:
        return {mode: (column, None) for mode, column in times.items()}
    kinds = [np.asarray(column).dtype.kind for column in events.values()]
    if kinds == ["b", "f"]:
        return None  # scikit-survival's target
    if len(events) != len(times):
        raise ValueError(
            f"events: {len(events)} columns, but durations has {len(times)}. Give one for each mode."
        )
    check_indexes({name: arguments[name] for name in ("durations", "events")})
    flags = [events[mode] for mode in times] if set(events) == set(times) else events.values()
    return dict(zip(times, zip(times.values(), flags)))


class NonparametricCopulaReliability(NonparametricFitter[ReliabilityState]):
    """Reliability from product-limit margins, moved to the use stress and joined by a copula.

    Besides the usual forms, ``fit`` takes ``durations`` and 0/1 ``events`` of shape (n, K), for tests that
    follow every mode to failure. The causes are then the columns' names, or 1 to K.

    Parameters
    ----------
    copula : str or Copula, default "kernel"
        The probit kernel copula, for two causes, or an Archimedean family.
    margins : str or CopulaCompetingRiskFitter, default "product-limit"
        ``"copula-graphic"`` allows for the assumed copula; a parametric fitter gives the semiparametric form.
    tau, theta : float, optional
        An Archimedean copula's dependence. It can be left out where two modes were followed separately.
    acceleration : str, Law or dict, default "power"
        As in `CopulaCompetingRiskFitter`. Parametric margins bring their own.
    use_stress : float, sequence or dict, optional
        Where to predict when no X is given.
    quantile : float, optional
        The fraction failed whose time measures acceleration. By default, the mean over all the fractions
        that every level reaches.
    bandwidth : float, optional
        As in `ProbitKernelCopula`.
    pseudo_observations : {"censored", "diagonal"}, default "censored"
        Whether a cause that was not seen is censored, or is placed at the failure time as by Zhang et al.
    pooling : {"per-margin", "per-failure"}, default "per-margin"
        Whether a margin moves all times by its own factor, or each failure moves by its cause's as by
        Zhang et al. Both of the paper's options overstate reliability.
    censored_label, masked_label, alpha, time_unit
        As in `CopulaCompetingRiskFitter`. Masked causes and intervals are refused.
    robust : bool, default False
        Take the weights as sampling weights, and give robust bounds. ``cluster`` in ``fit`` implies it.

    Attributes
    ----------
    params_ : Series
        The slopes of the acceleration law, or the parametric margins; and an estimated tau.
    copula_ : ProbitKernelCopula or Copula
    tau_ : float
        Kendall's tau of that copula.

    See Also
    --------
    CopulaGraphicFitter : Curves of one population or of groups, with no acceleration.
    CopulaCompetingRiskFitter : The parametric model of an accelerated test.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> test = cr.datasets.load_gie_example()
    >>> model = cr.NonparametricCopulaReliability(acceleration="arrhenius", use_stress=278).fit(
    ...     test, duration_col="time", event_col="cause", removals_col="removals", weights_col="count"
    ... )
    >>> float(model.predict_survival_function(times=2).iloc[0, 0].round(2))
    0.72
    """

    def __init__(
        self,
        copula: Any = "kernel",
        margins: Any = "product-limit",
        *,
        tau: float | None = None,
        theta: float | None = None,
        acceleration: Any = "power",
        use_stress: Any = None,
        quantile: float | None = None,
        bandwidth: float | None = None,
        pseudo_observations: str = "censored",
        pooling: str = "per-margin",
        censored_label: Any = "auto",
        masked_label: Any = "*",
        alpha: float = 0.05,
        time_unit: str | None = None,
        robust: bool = False,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.tau = tau
        self.theta = theta
        self.acceleration = acceleration
        self.use_stress = use_stress
        self.quantile = quantile
        self.bandwidth = bandwidth
        self.pseudo_observations = pseudo_observations
        self.pooling = pooling
        self.censored_label = censored_label
        self.masked_label = masked_label
        self.alpha = alpha
        self.time_unit = time_unit
        self.robust = robust

    def _read(self, given: dict[str, Any], roles: dict[str, Any], wanted: set[str] | None = None) -> Sample:
        sample = super()._read(given, roles, wanted)
        if sample.upper is not None:
            remedy = "Pooled curves need exact times; CopulaCompetingRiskFitter takes intervals."
            refuse("upper", ~np.isnan(sample.upper), "an interval-censored failure", remedy)
        refuse_masks(sample)
        return sample

    def _learn(self, arguments: dict[str, Any]) -> ReliabilityState:
        parametric = isinstance(self.margins, CopulaCompetingRiskFitter)
        wanted = self.margins.model_settings().wanted_columns() if parametric else None
        modes = _all_modes(arguments)
        if modes is None:
            samples = [self._read(*sort_arguments(arguments), wanted)]
        else:
            samples = [
                self._read_mode(mode, *modes[mode], arguments, wanted) for mode in labels.in_order(modes)
            ]
            merged = merge_near_ties([sample.durations for sample in samples])
            samples = [replace(sample, durations=times) for sample, times in zip(samples, merged)]
        state = ReliabilityState.learn(self._recipe(samples), samples)
        if not state.needs_rows:
            state.lives(state.read(None))  # refuses a use stress that cannot be reached
        return state

    def _read_mode(
        self, mode: Any, times: Any, flags: Any, arguments: dict[str, Any], wanted: set[str] | None
    ) -> Sample:
        given = {name: value for name, value in arguments.items() if value is not None} | {"durations": times}
        for name in ("removals", "upper"):
            if name in given:
                raise ValueError(f"{name}: it does not apply where every mode has a time of its own.")
        if flags is not None:
            failed = as_numbers(flags, "events")
            refuse(
                f"events[{mode!r}]",
                (failed != 0) & (failed != 1),
                "not 0 or 1",
                "Each column says if its mode failed.",
            )
            if not failed.any():
                raise ValueError(f"events: the mode {mode!r} has no failures. Drop its column.")
            given["events"] = failed
        sample = self._snapshot().set_params(censored_label="auto")._read(given, {}, wanted)
        return replace(sample, events=replace(sample.events, causes=(labels.tidy(mode),)))

    def _recipe(self, samples: Sequence[Sample]) -> ReliabilitySettings:
        kernel = isinstance(self.copula, str) and self.copula == "kernel"
        copula = None if kernel else as_copula(self.copula, self.tau, self.theta)
        parametric = isinstance(self.margins, CopulaCompetingRiskFitter)
        margins = (
            self.margins.model_settings()
            if parametric
            else one_of(self.margins, "margins", ("product-limit", "copula-graphic"))
        )
        n_causes, first_failures = sum(len(sample.causes) for sample in samples), len(samples) == 1
        assume = "an Archimedean copula with an assumed tau, as in copula='clayton', tau=0.5"
        if kernel and (self.tau is not None or self.theta is not None or margins == "copula-graphic"):
            raise ValueError(f"copula: tau, theta and copula-graphic margins need {assume}.")
        if kernel and n_causes > 2:
            raise ValueError(
                f"copula: the kernel copula is for two causes, and there are {n_causes}. Use "
                f"margins='copula-graphic' with {assume}, or CopulaGraphicFitter."
            )
        if copula is not None and margins == "copula-graphic":
            check_archimedean(copula)
        if copula is not None:
            announce(one_cause_notes(copula, n_causes))
        if copula is not None and n_causes > 1:
            if copula.tau is None and (first_failures or n_causes > 2):
                raise ValueError(
                    f"tau: these data cannot estimate the dependence without a model, so give {assume}."
                )
            if (
                copula.tau
                and copula.fixed_strength(n_causes)
                and first_failures
                and margins == "product-limit"
            ):
                warn(
                    "Product-limit margins from first failures assume independence, so joining them by a "
                    "dependent copula misstates reliability. Use margins='copula-graphic'.",
                    IdentifiabilityWarning,
                )
        if self.quantile is not None and not 0 < as_numbers(self.quantile, "quantile")[0] < 1:
            raise ValueError(f"quantile: give a fraction failed between 0 and 1, not {self.quantile!r}.")
        return ReliabilitySettings(
            copula,
            margins,
            None if parametric else learn_design(self.acceleration, samples[0].covariates),
            self.use_stress,
            self.quantile,
            check_bandwidth(self.bandwidth),
            one_of(self.pseudo_observations, "pseudo_observations", ("censored", "diagonal")) == "diagonal",
            one_of(self.pooling, "pooling", ("per-margin", "per-failure")) == "per-failure",
            check_robust(self.robust),
        )

    def _dump_without_rows(self) -> dict[str, Any]:
        return dump_reliability(self.state_, self._alpha)

    def _restore(self, stored: dict[str, Any]) -> ReliabilityState:
        if "outline" in stored:
            return restore_reliability(stored, self.margins.model_settings() if "fits" in stored else None)
        with collecting_notes():  # they were given when the model was fitted
            return ReliabilityState.learn(self._recipe(stored["samples"]), stored["samples"])

    @property
    def copula_(self) -> Copula | ProbitKernelCopula:
        """The copula that joins the margins. From first failures, a kernel says nothing of the dependence."""
        copula = self.state_.copula
        return (
            as_fitted_kernel(copula, self._arguments["bandwidth"])
            if isinstance(copula, GridCopula)
            else copy.copy(copula)
        )
