"""A parametric fitter's arguments, in the one form from which a model is built."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..copulas import Copula
from ..data import labels
from ..data.covariates import Covariates
from ..data.design import formula_columns
from ..model.layout import Coefficient

#: The owners of parameters that belong to no single cause.
COMMON, COPULA = "common", "copula"


@dataclass(frozen=True)
class StressProfile:
    """The steps of a step-stress test."""

    change_times: tuple[float, ...] = ()
    #: The stress of each step, or None if each later step has a free factor.
    stresses: Covariates | None = None
    use_stress: Covariates | None = None
    common: bool = False


@dataclass(frozen=True)
class Settings:
    """Everything about a model that does not come from the data."""

    marginals: Any
    copula: Copula
    acceleration: Any = "linear"
    two_stage: bool = False
    formula: Any = None
    fixed: dict[Any, Any] = field(default_factory=dict)
    penalizer: float = 0.0
    profile: StressProfile = StressProfile()
    #: Shapes that all causes share, each with its known value or None.
    shared: dict[str, float | None] = field(default_factory=dict)

    def wanted_columns(self) -> set[str] | None:
        """Return the names that the formulas mention, or None if every column is used."""
        formulas = list(self.formula.values()) if isinstance(self.formula, dict) else [self.formula]
        if None in formulas:
            return None
        stated = self.acceleration if isinstance(self.acceleration, dict) else ()
        return {*map(str, stated)}.union(*map(formula_columns, formulas))


def by_cause(value: Any, causes: Sequence[Any], name: str) -> list[Any]:
    """Spread an argument that is one value, or a dict with a value for every cause."""
    if not isinstance(value, dict):
        return [value] * len(causes)
    given = {labels.key(cause): entry for cause, entry in value.items()}
    missing = [cause for cause in causes if labels.key(cause) not in given]
    if missing:
        raise ValueError(f"{name}: nothing is given for the causes {missing}; its keys are {list(value)}.")
    return [given[labels.key(cause)] for cause in causes]


def resolve(key: Any, coefficients: Sequence[Coefficient], name: str) -> list[int]:
    """Find the parameters that a user's key means.

    A key is (cause, parameter, term); (cause, parameter) for all its terms; or a parameter's name, for
    all causes. Any cause's name also reaches a parameter that is common to them.
    """
    parts = tuple(key) if isinstance(key, tuple | list) else (None, key)
    found = []
    if len(parts) in (2, 3):
        owners = {labels.key(c.key[0]) for c in coefficients}
        for position, c in enumerate(coefficients):
            owner, parameter, term = c.key
            if parts[0] is None:
                owned = c.role != "dependence"
            else:
                owned = labels.key(parts[0]) in (owners if c.common else {labels.key(owner)})
            same_term = len(parts) == 2 or labels.key(parts[2]) == labels.key(term)
            if owned and parts[1] == parameter and same_term:
                found.append(position)
    if not found:
        keys = [c.key for c in coefficients]
        raise ValueError(f"{name}: {key!r} is not a parameter of this model, which has {keys}.")
    return found


def assign(values: dict[Any, Any], coefficients: Sequence[Coefficient], name: str) -> dict[int, float]:
    """Resolve a dict of parameter values."""
    assigned: dict[int, float] = {}
    for key, value in values.items():
        found = resolve(key, coefficients, name)
        keys = [coefficients[j].key for j in found]
        if len({term for _, _, term in keys}) > 1 and keys[0][1] == "scale":
            raise ValueError(f"{name}: {key!r} has several terms. Name one of {keys}.")
        try:
            assigned |= dict.fromkeys(found, float(value))
        except (TypeError, ValueError):
            raise ValueError(f"{name}: the value of {key!r} must be a number, not {value!r}.") from None
    return assigned


def split_dependence(values: dict[Any, Any]) -> tuple[dict[Any, Any], dict[str, Any]]:
    """Separate ("copula", "theta") or ("copula", "tau") from the other entries of a dict."""
    own = [
        key for key in values if isinstance(key, tuple) and key[:2] in ((COPULA, "theta"), (COPULA, "tau"))
    ]
    return {key: value for key, value in values.items() if key not in own}, {
        key[1]: values[key] for key in own
    }
