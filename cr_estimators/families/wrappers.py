"""Any family, with a fraction of the units that never fail, or with a time before which none does."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..numerics import Array, Number
from ..numerics.jet import capped, raw
from ..numerics.special import Pair, log_cdf, odds_to_hazard
from .base import Family, Parameter
from .builtin import ClosedForm
from .names import as_family

#: log H before a threshold. H is then 0 in every sum, and yet differences of logs stay finite.
NOT_BEGUN = -1e13
# On a bound, derivatives grow as the exponential of something unbounded; this keeps their squares finite.
_STEEPEST = 230.0
_INHERITED = (
    "has_closed_form",
    "is_traceable",
    "allows_time_zero",
    "limiting_family",
    "shape_reach",
    "default_effects",
    "allows_effects_on_time",
    "level_parameters",
    "scanned_parameter",
    "hazard_jumps",
    "may_never_end",
    "cure_parameter",
    "threshold_parameter",
)


class _Wrapper(ClosedForm):
    """A family with one more parameter, which comes last, and at 0 leaves the family as it is."""

    def __init__(self, family: Any, added: str) -> None:
        #: The family as it was given, and as it is used.
        self.family, self.base = family, as_family(family)
        if isinstance(family, type):
            self.family = family()
        if any(p.name == added for p in self.base.parameters):
            raise ValueError(f"family: {self.base.name} already has a parameter called {added!r}.")
        for name in _INHERITED:
            setattr(self, name, getattr(self.base, name))

    @property
    def name(self) -> str:
        """The label in summaries."""
        return f"{type(self).__name__.lower()}({self.base.name})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.family!r})"

    def fixed_shapes(self, on_hazard: bool) -> Collection[str]:
        return self.base.fixed_shapes(on_hazard)

    def rise_to_middle(self) -> Mapping[str, float]:
        return self.base.rise_to_middle()

    def for_failures(self, times: Array, weights: Array) -> Family:
        bound = self.base.for_failures(times, weights)
        return self if bound is self.base else type(self)(bound)  # type: ignore[call-arg]


class Cure(_Wrapper):
    """S(t) = cured + (1 - cured) S0(t): the fraction ``cured`` never fails from this cause.

    Parameters
    ----------
    family : str, Family or lifelines fitter
        The lives of the others, S0. Its parameters keep their names.

    See Also
    --------
    lifelines.MixtureCureFitter : The same model for one cause.

    Examples
    --------
    >>> Cure("weibull").quantile([0.3, 0.7], scale=10.0, shape=1.0, cured=0.4).round(3).tolist()
    [6.931, inf]
    """

    def __init__(self, family: Any) -> None:
        super().__init__(family, "cured")
        self.parameters = (*self.base.parameters, Parameter("cured", upper=1.0, closed=True))
        self.cure_parameter, self.may_never_end, self.breaks = "cured", True, self.base.breaks

    @property
    def has_scale(self) -> bool:
        """Whether a parameter divides time."""
        return self.base.has_scale

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        cured, (inner, inner_slope) = shapes[-1], self.base.log_curve(age, *shapes[:-1])
        inner, log_liable = capped(inner, -np.inf, 100.0), anp.log(1.0 - cured)
        hazard = anp.exp(inner)
        # The two parts of S are divided by the larger one, as S0 underflows.
        top = np.maximum(np.log(raw(cured)), -raw(hazard))
        log_waiting = (-hazard - top) + log_liable
        log_both = anp.log(cured * np.exp(np.minimum(-top, _STEEPEST)) + anp.exp(log_waiting))
        log_hazard = odds_to_hazard(log_liable + log_cdf(inner) - (log_both + top))[0]
        return log_hazard, (log_waiting - log_both) + inner_slope + (inner - log_hazard)

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        cured, hazard = shapes[-1], np.exp(log_hazard)
        # H0 = H - log(1 - cured expm1(H) / (1 - cured)), which is infinite from S = cured on.
        lost = np.where(cured > 0, cured * np.expm1(hazard) / (1 - cured), 0.0)
        inner = np.log(hazard - np.log1p(-np.where(lost < 1, lost, 0.0)))
        inner = np.where(log_hazard < -100, log_hazard - np.log1p(-cured), inner)
        return np.where(lost < 1, self.base.log_age(inner, *shapes[:-1]), np.inf)

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(*shapes, 0.0) for shapes in self.base.propose_shapes(steepness, typical)]


class Threshold(_Wrapper):
    """S(t) = S0(t - threshold): no unit fails from this cause before the ``threshold``, which is 0 or more.

    Stress on time rescales the threshold together with the rest of the life. The likelihood can rise without
    limit as the threshold nears the first failure, so the estimate is the highest local maximum.

    Parameters
    ----------
    family : str, Family or lifelines fitter
        The life after the threshold, S0. Its parameters keep their names.

    See Also
    --------
    Cure : Adds a fraction that never fails.

    Examples
    --------
    >>> Threshold("weibull").survival([4.0, 15.0], scale=10.0, shape=2.0, threshold=5.0).round(4).tolist()
    [1.0, 0.3679]
    """

    def __init__(self, family: Any) -> None:
        super().__init__(family, "threshold")
        base = self.base
        # The scale no longer divides time by itself: it is one of two parameters that are times.
        scale = base.has_scale
        own = (replace(p, time_power=1.0) if scale and p.name == "scale" else p for p in base.parameters)
        self.parameters = (
            *own,
            Parameter("threshold", closed=True, time_power=float(not base.is_unit_bound)),
        )
        self.threshold_parameter, self.allows_time_zero = "threshold", False
        self.hazard_multipliers, self.hazard_exponent = dict(base.hazard_multipliers), base.hazard_exponent
        self.shape_reach = max(base.shape_reach, 30.0)
        self._scale_at = [p.name for p in base.parameters].index("scale") if scale else None

    @property
    def has_scale(self) -> bool:
        """Whether a parameter divides time."""
        return False

    def for_failures(self, times: Array, weights: Array) -> Family:
        if self.base.for_failures(times, weights) is not self.base:
            raise ValueError(
                f"marginals: the knots of {self.name} count from the threshold, so the failure times cannot "
                "place them. Give them, as in Threshold(Spline(knots=[1, 5, 20]))."
            )
        return self

    def _split(self, shapes: tuple[Number, ...]) -> tuple[Number, list[Number]]:
        """Return the base family's log scale and shapes."""
        own = list(shapes[:-1])
        return (0.0 if self._scale_at is None else own.pop(self._scale_at)), own

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_scale, own = self._split(shapes)
        waited = shapes[-1] * anp.exp(-capped(age, -_STEEPEST, np.inf))
        begun = 1.0 * (raw(waited) < 1)
        log_rest = anp.log(1.0 - waited * begun)
        log_hazard, log_slope = self.base.log_curve(age + log_rest - log_scale, *own)
        return log_hazard * begun + NOT_BEGUN * (1 - begun), (log_slope - log_rest) * begun

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        log_scale, own = self._split(shapes)
        return np.logaddexp(self.base.log_age(log_hazard, *own) + log_scale, np.log(shapes[-1]))

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        at = self._scale_at
        guesses = self.base.propose_shapes(steepness, typical)
        return [(*(s if at is None else (*s[:at], 0.0, *s[at:])), 0.0) for s in guesses]
