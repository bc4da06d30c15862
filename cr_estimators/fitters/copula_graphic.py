"""Net survival under an assumed copula, with no life distribution assumed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import limits
from ..copulas import as_copula, one_cause_notes
from ..data.columns import refuse
from ..data.covariates import split_columns
from ..data.fit_arguments import sort_arguments
from ..data.sample import Sample
from ..exceptions import DataWarning, IdentifiabilityWarning, announce, warn
from ..results.confidence_levels import ConfidenceLevel
from ..results.predictions import read_times
from ..results.questions import ask
from ..results.sensitivity import by_tau, family_and_taus
from ..specification.segments import changing_columns
from ..states.product_limit.graphic_state import GraphicState
from ..states.step_state import Curve
from ..states.without_rows.stored_curves import dump_graphic, restore_graphic
from .nonparametric import NonparametricFitter, check_archimedean, check_robust, refuse_masks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CopulaGraphicFitter(NonparametricFitter[GraphicState]):
    """Kaplan-Meier, Aalen-Johansen and copula-graphic curves, for one population or by group.

    The system's survival is Kaplan-Meier's and the incidences are Aalen-Johansen's, whatever the copula.
    A cause's net survival is the copula-graphic estimate, under an assumed Archimedean copula. With failures
    in intervals (``upper``) the curves are Turnbull's, extended to causes. Without ``by``, any X is ignored
    with a warning.

    Parameters
    ----------
    copula : str or Copula, default "clayton"
    tau, theta : float, optional
        The assumed dependence, which these data cannot estimate. With neither it is 0, with a warning.
    censored_label, masked_label, alpha, time_unit
        As in `CopulaCompetingRiskFitter`. Masked causes are refused.
    by : str or list of str, optional
        Columns of X that put the rows in groups. Each group gets its own curves, and X chooses among them.
        A plot without X shows every group.
    robust : bool, default False
        Take the weights as sampling weights, and give robust bounds. ``cluster`` in ``fit`` implies it.

    Attributes
    ----------
    gaps_ : DataFrame
        For interval data, where the curves are undefined.

    See Also
    --------
    gray_test : Test whether the groups' incidences differ.
    NonparametricCopulaReliability : Curves at the use stress, from an accelerated test.
    lifelines.KaplanMeierFitter, lifelines.AalenJohansenFitter

    References
    ----------
    Zheng and Klein (1995), "Estimates of marginal survival for dependent competing risks based on an
    assumed copula".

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
        by: Any = None,
        robust: bool = False,
    ) -> None:
        self.copula = copula
        self.tau = tau
        self.theta = theta
        self.censored_label = censored_label
        self.masked_label = masked_label
        self.alpha = alpha
        self.time_unit = time_unit
        self.by = by
        self.robust = robust

    def _group_columns(self, X: Any) -> set[str]:
        """Read ``by``; where X has no names, a number is a column's position."""
        names = [] if self.by is None else list(self.by) if isinstance(self.by, list | tuple) else [self.by]
        if not all(isinstance(name, str | int | np.integer) for name in names):
            raise ValueError("by: give the name of a column of X, or a list of them, and not the values.")
        named = X is None or not names or split_columns(X)[1]
        return {str(name) if named or isinstance(name, str) else f"x{name}" for name in names}

    def _read(self, given: dict[str, Any], roles: dict[str, Any], wanted: set[str] | None = None) -> Sample:
        sample = super()._read(given, roles, wanted)
        if missing := sorted(set(wanted or ()) - set(sample.covariates.columns)):
            raise ValueError(f"by: {missing} are not among the columns of X, {list(sample.inputs)}.")
        if names := changing_columns(sample.covariates):
            raise ValueError(
                f"by: {names} hold histories, and a unit must stay in its group. Use CopulaCoxFitter."
            )
        cells, remedy = (
            sample.covariates.cells()[0],
            "Cut a number into a few ranges, or use CopulaCoxFitter.",
        )
        limits.enforce(cells.max() + 1, limits.CATEGORIES, "by", "groups", remedy)
        refuse_masks(sample)
        if sample.entry is not None and sample.upper is not None:
            remedy = "Turnbull's estimator needs every unit from age 0; CopulaCompetingRiskFitter takes both."
            refuse("entry", sample.entry > 0, "late, in data with intervals (upper)", remedy)
        return sample

    def _learn(self, arguments: dict[str, Any]) -> GraphicState:
        copula = as_copula(self.copula, self.tau, self.theta)
        check_archimedean(copula)
        given, roles = sort_arguments(arguments)
        sample = self._read(given, roles, self._group_columns(given.get("X")))
        if sample.inputs and not sample.covariates.columns:
            warn(
                f"X: the columns {list(sample.inputs)} are ignored, and all rows are taken as one "
                "population. For curves by group give by=; to allow for stress, use "
                "NonparametricCopulaReliability(margins='copula-graphic').",
                DataWarning,
            )
        if copula.tau is None and len(sample.causes) > 1:
            warn(
                "Without a life distribution the dependence cannot be estimated, so tau = 0 is assumed. "
                "Give tau, and use sensitivity() to see how net survival changes with it.",
                IdentifiabilityWarning,
            )
        if copula.tau is not None:
            announce(one_cause_notes(copula, len(sample.causes)))
        return self._restore({"sample": sample})

    def _dump_without_rows(self) -> dict[str, Any]:
        return dump_graphic(self.state_)

    def _restore(self, stored: dict[str, Any]) -> GraphicState:
        copula = as_copula(self.copula, self.tau, self.theta)
        copula = type(copula)(tau=0.0) if copula.tau is None else copula
        if "outline" in stored:
            return restore_graphic(stored, copula)
        copula.fixed_strength(len(stored["sample"].causes))
        return GraphicState(stored["sample"], copula, check_robust(self.robust))

    @property
    def theta_(self) -> float | None:
        """The assumed parameter of the copula."""
        return self.state_.copula.theta

    @property
    def gaps_(self) -> pd.DataFrame:
        """Where units failed at unknown times: ``cause``, ``start``, ``stop``, ``probability``.

        Strictly inside one the curves are undefined, and predictions count its probability at its end.
        """
        return self.state_.gaps()

    def predict_incidence_variance(self, times: Any = None, *, X: Any = None) -> pd.DataFrame:
        """Return Aalen's variance of each cause's cumulative incidence, as R's cmprsk gives it.

        Under ``robust=True`` or clusters it is the robust variance.

        Parameters
        ----------
        times : array-like, optional
            By default, `timeline`.
        X : array-like or DataFrame, optional
            With ``by``, one row that chooses the group.

        Returns
        -------
        DataFrame
            Times by causes.

        See Also
        --------
        predict_cumulative_incidence : The incidences themselves.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> data = cr.datasets.load_electrodes()
        >>> model = cr.CopulaGraphicFitter(tau=0.5).fit(data["time"], data["cause"])
        >>> model.predict_incidence_variance(300).round(4).to_numpy()
        array([[0.0044, 0.0045]])
        """
        state, times = self.state_, read_times(self.state_, times)
        if state.has_intervals:
            raise ValueError(
                "upper: Aalen's variance needs exact times. Use bootstrap().estimate('incidence')."
            )
        if (owners := np.unique(state.owners(state.read(X)))).size != 1:
            raise ValueError(f"X: give the row of one group; it has those of {owners.size}.")
        table, variation = state.estimates[owners[0]][0], state.variation
        assert variation is not None
        announce([variation.caveat] if variation.caveat else [])
        row, seen = state.groups.take(owners), np.minimum(times, table.times[-1])
        variances = {
            cause: table.incidence_variance([k])(times)
            if variation.rows is None
            else variation.curve_errors(Curve("incidence", row, np.ones(1), seen, (k,))) ** 2
            for k, cause in enumerate(self.causes_)
        }
        return pd.DataFrame(variances, index=pd.Index(times, name="timeline"))

    # The plots inherit their docstrings.
    def _or_every_group(self, X: Any) -> Any:
        return self.state_.groups.frame() if X is None and self.state_.needs_rows else X

    def plot_survival_function(  # noqa: D102
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Axes:
        return super().plot_survival_function(self._or_every_group(X), times, cause, **options)

    def plot_hazard(self, X: Any = None, times: Any = None, cause: Any = None, **options: Any) -> Axes:  # noqa: D102
        return super().plot_hazard(self._or_every_group(X), times, cause, **options)

    def plot_cumulative_hazard(  # noqa: D102
        self, X: Any = None, times: Any = None, cause: Any = None, **options: Any
    ) -> Axes:
        return super().plot_cumulative_hazard(self._or_every_group(X), times, cause, **options)

    def plot_cumulative_incidence(self, X: Any = None, times: Any = None, **options: Any) -> Axes:  # noqa: D102
        return super().plot_cumulative_incidence(self._or_every_group(X), times, **options)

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
        alpha: float | None = None,
        side: str = "two-sided",
        weights: Any = None,
    ) -> pd.DataFrame:
        """Estimate a quantity under each assumed tau. Only those of a ``cause`` depend on it.

        Parameters
        ----------
        quantity, X, at, cause, taus, copula, average, conditional_after, reference, kind, alpha, side
            As in `CopulaCompetingRiskFitter.sensitivity`.
        weights : array-like, optional
            A weight for each row of X, with ``average=True``.

        Returns
        -------
        DataFrame
            ``tau``, then the columns of `estimate`. There is no likelihood, as every tau fits alike.

        See Also
        --------
        estimate : The answer under the fitter's own tau.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> data = cr.datasets.load_electrodes()
        >>> model = cr.CopulaGraphicFitter(tau=0.5).fit(data["time"], data["cause"])
        >>> model.sensitivity(at=300, cause="D", taus=[0, 0.5])["estimate"].round(2).tolist()
        [0.64, 0.5]
        """
        state, contrast = self.state_, None if reference is None else (reference, kind)
        question = ask(
            state, quantity, X, at, cause, False, average, conditional_after, contrast, weights=weights
        )
        family, values = family_and_taus(state.copula, copula, taus, len(self.causes_))
        states = [replace(state, copula=type(family)(tau=tau)) for tau in values]
        if len(question.causes) < len(self.causes_) and question.definition.curve != "incidence":
            strongest = states[np.abs(values).argmax()]
            announce(note for note in strongest.notes if note not in state.notes)
        return by_tau(
            states, pd.DataFrame({"tau": values}), question, ConfidenceLevel.read(alpha, side, self.alpha)
        )
