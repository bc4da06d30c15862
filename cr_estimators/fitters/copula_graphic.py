"""Net survival under an assumed copula, with no life distribution assumed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Copula, as_copula
from ..data.covariates import Covariates, match_covariates
from ..data.forms import sort_arguments
from ..data.sample import Sample
from ..exceptions import DataWarning, IdentifiabilityWarning, warn
from ..inference.resampling import resample_counts
from ..nonparametric.curves import CurveLives, GraphicCurves
from ..nonparametric.product_limit import RiskTable
from ..numerics import Array
from ..results.curve_estimates import pointwise
from ..results.sensitivity import family_and_taus
from ..specification.binding import parameter_index
from .nonparametric import EmpiricalFitter


@dataclass(frozen=True)
class _Graphic:
    """The state of a `CopulaGraphicFitter`."""

    sample: Sample
    copula: Copula

    needs_rows, caveat = False, None

    @property
    def data(self) -> Sample:
        return self.sample

    @property
    def causes(self) -> tuple[Any, ...]:
        return self.sample.causes

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.sample.inputs

    @property
    def named(self) -> bool:
        return self.sample.covariates.named

    @cached_property
    def table(self) -> RiskTable:
        sample = self.sample
        failures = sample.events.patterns[sample.events.codes] * sample.counts[:, None]
        return RiskTable.of(sample.durations, failures, sample.units, sample.entry)

    def knots(self) -> Array:
        return self.table.times

    def read(self, X: Any) -> Covariates:
        return match_covariates(X, self.inputs, (), False)

    def lives(self, rows: Covariates) -> CurveLives:
        return CurveLives([GraphicCurves(self.table, self.copula)], np.zeros(rows.n_rows, dtype=int))

    def has_variance(self, quantity: str) -> bool:
        return quantity in ("survival", "cumulative_hazard", "life", "incidence")

    def error(self, times: Array, causes: list[int], row: Covariates) -> Array:
        return self.table.copula_graphic_error(causes, self.copula)(times)

    def parameters(self) -> pd.Series:
        return pd.Series([], index=parameter_index([]), name="coef", dtype=float)

    def facts(self) -> list[tuple[str, Any]]:
        return [("copula", f"{self.copula.name}, tau = {self.copula.tau:.3g} (assumed)")]

    def resampled(self, rng: np.random.Generator) -> _Graphic:
        rows = self.sample.unpacked()
        return replace(
            self,
            sample=rows.reweighted(resample_counts(rows.counts, np.zeros(len(rows), dtype=int), 1, rng)[0]),
        )

    def dump(self) -> dict[str, Any]:
        return {"sample": self.sample}


class CopulaGraphicFitter(EmpiricalFitter):
    """The copula-graphic estimator: each cause's net survival, under an assumed Archimedean copula.

    The system's survival is Kaplan-Meier's and the incidences are Aalen-Johansen's, whatever the copula.
    It describes one population: any X is ignored, with a warning.

    Parameters
    ----------
    copula : str or Copula, default "clayton"
    tau, theta : float, optional
        The assumed dependence, which these data cannot estimate. With neither it is 0, with a warning.
    censored_label, masked_label, alpha, time_unit
        As in `CopulaCompetingRiskFitter`. Masked causes and intervals are refused.

    Examples
    --------
    >>> from cr_estimators.datasets import load_electrodes
    >>> data = load_electrodes()
    >>> model = CopulaGraphicFitter("clayton", tau=0.5).fit(data["time"], data["cause"])
    >>> float(model.predict_survival_function(times=300, cause="D").iloc[0, 0].round(3))
    0.499
    """

    def __init__(
        self,
        copula: Any = "clayton",
        tau: float | None = None,
        theta: float | None = None,
        *,
        censored_label: Any = "auto",
        masked_label: Any = "*",
        alpha: float = 0.05,
        time_unit: str | None = None,
    ) -> None:
        self.copula = copula
        self.tau = tau
        self.theta = theta
        self.censored_label = censored_label
        self.masked_label = masked_label
        self.alpha = alpha
        self.time_unit = time_unit

    def _learn(self, arguments: dict[str, Any]) -> _Graphic:
        copula = as_copula(self.copula, self.tau, self.theta)
        sample = self._read(*sort_arguments(arguments), wanted=set())
        if sample.inputs:
            warn(
                f"X: the columns {list(sample.inputs)} are ignored, and all rows are taken as one "
                "population. To allow for stress, use "
                "NonparametricCopulaReliability(margins='copula-graphic').",
                DataWarning,
            )
        if copula.tau is None and len(sample.causes) > 1:
            warn(
                "Without a life distribution the dependence cannot be estimated, so tau = 0 is assumed. "
                "Give tau, and use sensitivity() to see how net survival changes with it.",
                IdentifiabilityWarning,
            )
        return self._restore({"sample": sample})

    def _restore(self, stored: dict[str, Any]) -> _Graphic:
        copula = as_copula(self.copula, self.tau, self.theta)
        copula = type(copula)(tau=0.0) if copula.tau is None else copula
        copula.fixed_strength(len(stored["sample"].causes))
        return _Graphic(stored["sample"], copula)

    @property
    def tau_(self) -> float:
        """The assumed Kendall's tau."""
        return float(self.state_.copula.tau)

    @property
    def theta_(self) -> float | None:
        """The assumed parameter of the copula."""
        return self.state_.copula.theta

    def predict_incidence_variance(self, times: Any = None) -> pd.DataFrame:
        """Return Aalen's variance of each cause's cumulative incidence, as R's cmprsk gives it.

        Parameters
        ----------
        times : array-like, optional

        Returns
        -------
        DataFrame
            Times by causes.
        """
        times = self._times(times)
        variances = {
            cause: self.state_.table.incidence_variance([k])(times) for k, cause in enumerate(self.causes_)
        }
        return pd.DataFrame(variances, index=pd.Index(times, name="timeline"))

    def sensitivity(
        self,
        quantity: str = "survival",
        X: Any = None,
        at: Any = None,
        cause: Any = None,
        taus: Any = None,
        *,
        copula: Any = None,
    ) -> pd.DataFrame:
        """Estimate a quantity under each assumed tau. Only those of a ``cause`` depend on it.

        Parameters
        ----------
        quantity, X, at, cause, taus, copula
            As in `CopulaCompetingRiskFitter.sensitivity`.

        Returns
        -------
        DataFrame
            ``tau``, then the columns of `estimate`. There is no likelihood, as every tau fits alike.
        """
        state, (question, reference) = self.state_, self._ask(quantity, X, at, cause)
        family, values = family_and_taus(state.copula, copula, taus, len(self.causes_))
        if not state.has_variance(quantity):
            warn(f"This {quantity} has no variance formula, so its bounds are NaN.", IdentifiabilityWarning)
        tables = []
        for tau in values:
            bounds = pointwise(
                replace(state, copula=type(family)(tau=tau)), question, reference, self._level()
            )
            tables.append(question.answer(bounds, explained=True))
            tables[-1].insert(0, "tau", tau)
        return pd.concat(tables, ignore_index=True)
