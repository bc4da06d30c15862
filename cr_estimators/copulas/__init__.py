"""Copulas, usable alone or as the dependence of a fitter.

Examples
--------
>>> from cr_estimators.copulas import Clayton
>>> copula = Clayton(tau=0.5)
>>> round(copula.theta, 6), round(float(copula.cdf([0.5, 0.5])), 4)
(2.0, 0.378)
"""

from __future__ import annotations

from typing import Any

from ..exceptions import IdentifiabilityWarning, Note
from .archimedean import AMH, Clayton, Frank, Gumbel, Independence, Joe, Pareto
from .base import ArchimedeanCopula, Copula

__all__ = [
    "AMH",
    "ArchimedeanCopula",
    "Clayton",
    "Copula",
    "Frank",
    "Gumbel",
    "Independence",
    "Joe",
    "Pareto",
]

BUILT_IN: dict[str, type[Copula]] = {
    family.__name__.lower(): family for family in (Independence, Clayton, Pareto, Gumbel, Frank, AMH, Joe)
}


def as_copula(copula: Any, tau: float | None = None, theta: float | None = None) -> Copula:
    """Resolve a name or a copula, with the dependence that a fitter's arguments give it."""
    if isinstance(copula, str) and copula.lower() in BUILT_IN:
        return BUILT_IN[copula.lower()](theta, tau=tau)
    if not isinstance(copula, Copula):
        raise ValueError(f"copula: {copula!r} is not a copula. Give one of {', '.join(BUILT_IN)}.")
    if tau is None and theta is None:
        return copula
    if copula.theta is not None:
        raise ValueError(f"copula: {copula!r} already fixes the dependence, so leave out tau and theta.")
    return type(copula)(theta, tau=tau)


def one_cause_notes(copula: Copula, n_causes: int) -> list[Note]:
    """Say that a stated or estimated dependence is ignored, if there is only one cause."""
    if n_causes != 1 or copula.tau == 0:
        return []
    ignored = "the copula is ignored" if copula.tau is None else f"tau = {copula.tau:.3g} is ignored"
    text = (
        f"There is one cause, so there is no dependence between causes; {ignored}, and censoring is taken "
        "as independent. To let censoring depend on the life, give those rows a cause of their own. "
        "Otherwise leave out the copula and its tau."
    )
    return [Note(text, IdentifiabilityWarning)]
