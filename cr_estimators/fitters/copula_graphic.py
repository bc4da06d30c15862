"""Net survival under an assumed copula, with no life distribution assumed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from ..copulas import as_copula
from ..data.forms import sort_arguments
from ..exceptions import DataWarning, IdentifiabilityWarning, warn
from ..results.predictions import read_times
from ..results.questions import ask
from ..results.sensitivity import by_tau, family_and_taus
from ..states.graphic import GraphicState
from .nonparametric import NonparametricFitter


class CopulaGraphicFitter(NonparametricFitter[GraphicState]):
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

    def _learn(self, arguments: dict[str, Any]) -> GraphicState:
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

    def _restore(self, stored: dict[str, Any]) -> GraphicState:
        copula = as_copula(self.copula, self.tau, self.theta)
        copula = type(copula)(tau=0.0) if copula.tau is None else copula
        copula.fixed_strength(len(stored["sample"].causes))
        return GraphicState(stored["sample"], copula)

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
        times = read_times(self.state_, times)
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
        average: bool = False,
        conditional_after: Any = None,
        reference: Any = None,
        kind: str = "difference",
    ) -> pd.DataFrame:
        """Estimate a quantity under each assumed tau. Only those of a ``cause`` depend on it.

        Parameters
        ----------
        quantity, X, at, cause, taus, copula, average, conditional_after, reference, kind
            As in `CopulaCompetingRiskFitter.sensitivity`.

        Returns
        -------
        DataFrame
            ``tau``, then the columns of `estimate`. There is no likelihood, as every tau fits alike.
        """
        state, contrast = self.state_, None if reference is None else (reference, kind)
        question = ask(state, quantity, X, at, cause, False, average, conditional_after, contrast)
        family, values = family_and_taus(state.copula, copula, taus, len(self.causes_))
        states = [replace(state, copula=type(family)(tau=tau)) for tau in values]
        return by_tau(states, pd.DataFrame({"tau": values}), question, self._alpha)
