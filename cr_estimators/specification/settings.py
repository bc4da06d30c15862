"""A parametric fitter's arguments, in the one form from which a model is built."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..copulas import Copula
from ..data import labels
from ..data.regressors.design import formula_columns
from ..model.parameter_map import Coefficient
from .step_test import StepTest

#: The owners of parameters that belong to no single cause.
COMMON, COPULA = "common", "copula"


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
    steps: StepTest = field(default_factory=StepTest)
    effects: Any = None
    ancillary: Any = None
    #: What all causes share: entries (parameter,) for all its terms, or (parameter, term).
    shared: tuple[tuple[Any, ...], ...] = ()
    #: Shapes that are constants of the model, and so are not listed.
    known_shapes: dict[str, float] = field(default_factory=dict)
    robust: bool = False
    #: Whether users' families are taken at their word, untried, as the fits of format 1 took them.
    as_declared: bool = False
    #: Whether a shape takes a history's highest value and not its first, as the fits of format 2 did.
    shape_at_highest: bool = False

    @property
    def has_common(self) -> bool:
        """Whether any parameter belongs to all the causes."""
        return self.steps.common or bool(self.shared)

    def shares(self, parameter: str, term: Any) -> bool:
        """Tell whether all causes share a coefficient. A column's name stands for all its categories."""
        return any(
            name == parameter
            and (
                not named or labels.key(named[0]) == labels.key(term) or str(term).startswith(f"{named[0]}[")
            )
            for name, *named in self.shared
        )

    def formulas(self) -> list[str | None]:
        """Return every formula; None stands for all the columns."""
        main = list(self.formula.values()) if isinstance(self.formula, dict) else [self.formula]
        shapes = self.ancillary.values() if isinstance(self.ancillary, Mapping) else [self.ancillary]
        return main + [formula for formula in shapes if formula and formula is not True]

    def wanted_columns(self) -> set[str] | None:
        """Return the names that the formulas mention, or None if every column is used."""
        formulas = [formula for formula in self.formulas() if formula is not None]
        if None in self.formulas():
            return None
        stated = self.acceleration if isinstance(self.acceleration, dict) else ()
        return {*map(str, stated)}.union(*map(formula_columns, formulas))


def read_shared(shared: Any) -> tuple[tuple[Any, ...], ...]:
    """Check the ``shared`` argument."""
    entries = [shared] if isinstance(shared, str) else shared or []
    if isinstance(entries, list | tuple | set | frozenset):
        read = [(entry,) if isinstance(entry, str) else entry for entry in entries]
        if all(isinstance(entry, tuple | list) and len(entry) in (1, 2) for entry in read):
            return tuple(map(tuple, read))
    raise ValueError(f"shared: give a list such as ['shape'] or [('scale', 'temp')], not {shared!r}.")


def by_cause(value: Any, causes: Sequence[Any], name: str, optional: bool = False) -> list[Any]:
    """Spread an argument that is one value, or a dict by cause; if ``optional``, None where it has none."""
    if not isinstance(value, dict):
        return [value] * len(causes)
    given = {labels.key(cause): entry for cause, entry in value.items()}
    missing = [cause for cause in causes if labels.key(cause) not in given]
    if missing and not optional:
        raise ValueError(f"{name}: nothing is given for the causes {missing}; its keys are {list(value)}.")
    for cause in value if missing else ():
        labels.position(cause, causes, name)
    return [given.get(labels.key(cause)) for cause in causes]


def resolve(key: Any, coefficients: Sequence[Coefficient], name: str) -> list[int]:
    """Find the parameters that a user's key means.

    A key is (cause, parameter, term); (cause, parameter) for all its terms; or, for all causes, a
    parameter's name or (parameter, term). Any cause's name also reaches a parameter that is common to them.
    """
    parts = tuple(key) if isinstance(key, tuple | list) else (None, key)
    if len(parts) == 2 and not any(parts[1] == c.key[1] for c in coefficients):
        parts = (None, *parts)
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
        if len({term for _, _, term in keys}) > 1 and keys[0][1] != "factor":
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
