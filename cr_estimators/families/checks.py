"""Trying a user's family for what the package assumes of it, and coping where it differs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics import Array, Number, quiet
from ..numerics.autograd_lock import elementwise_grad
from ..numerics.ranges import POSITIVE, Range
from ..numerics.special import Pair
from .base import Family, Parameter

_TIMES = np.geomspace(1e-3, 1e3, 37)
_POWERS = (0.0, 1.0, -1.0, -2.0, 2.0)


class Redeclared(Family):
    """A user's family, with the dimensions that its parameters turned out to have.

    No parameter divides time by itself, so stress acts on the time axis. Where the formula has no
    value, as before a threshold, nothing has failed yet.
    """

    is_traceable = False

    def __init__(self, family: Family, powers: Sequence[float]) -> None:
        self.family, self.powers = family, tuple(powers)
        self.allows_time_zero, self.limiting_family = family.allows_time_zero, family.limiting_family
        pairs = list(zip(family.parameters, powers))
        # A change of unit would move any bound but 0, and then the fit has to stay in the user's unit.
        movable = all(p.lower in (0, -np.inf) and p.upper == np.inf for p, power in pairs if power)
        self.parameters = tuple(
            # A change of unit multiplies a closed parameter, as it should one that has either sign.
            replace(p, time_power=power, closed=p.closed or bool(power and p.lower < 0))
            if movable
            else replace(p, time_power=0.0)
            for p, power in pairs
        )

    def for_failures(self, times: Array, weights: Array) -> Family:
        bound = self.family.for_failures(times, weights)
        return self if bound is self.family else checked(bound)

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        if not any(self.powers):
            return super().propose_shapes(steepness, typical)
        choices = []
        for p, power in zip(self.parameters, self.powers):
            # A time may be far shorter than the lives, as a threshold is.
            logs = np.array([0.0, -1.0, -5.0] if power else [0.0, -1.5, 1.5])
            if np.isinf(p.upper):
                logs = logs + power * typical * self.is_unit_bound
            floor = p.lower if np.isfinite(p.lower) else 0.0
            plain = p.closed or (power and np.isinf(p.lower))
            choices.append(floor + np.minimum(np.exp(logs), (p.upper - floor) / 2) if plain else logs)
        return list(itertools.islice(itertools.product(*choices), 729))

    @property
    def name(self) -> str:
        """The label in summaries."""
        return self.family.name

    @property
    def has_scale(self) -> bool:
        """Whether a parameter divides time."""
        return False

    def cumulative_hazard(self, t: Any, *args: Any, **kwargs: Any) -> Any:
        return self.family.cumulative_hazard(t, *args, **kwargs)

    @quiet
    def _hazards(self, t: Number, values: list[Number]) -> Pair:
        cumulative = self.family.cumulative_hazard(t, *values)
        hazard = elementwise_grad(self.family.cumulative_hazard)(t, *values)
        begun = (cumulative > 0) & (hazard >= 0)
        return np.where(begun, cumulative, 0.0), np.where(begun, hazard, 0.0)


def _trial_values(parameters: Sequence[Parameter]) -> list[Array]:
    """Return a column of a few unremarkable values for each parameter."""
    line = np.array([[0.13], [-0.71], [0.83]])
    values = []
    for i, p in enumerate(parameters):
        # Bounds in the user's time unit may lie far from the trial times, where the formula shows nothing.
        modest = all(end == 0 or np.isinf(end) or 0.1 <= abs(end) <= 10 for end in (p.lower, p.upper))
        bounds = Range(p.lower, p.upper) if modest or p.upper <= 0 else POSITIVE
        values.append(bounds.from_line(line + i / 7))
    return values


def _has_dimensions(family: Family, powers: Sequence[float]) -> bool:
    """Tell whether H stays the same when time is multiplied by c and each parameter by c to its power."""
    values = _trial_values(family.parameters)
    expected = family.cumulative_hazard(_TIMES, *values)
    moved = family.cumulative_hazard(1.7 * _TIMES, *(v * 1.7**power for v, power in zip(values, powers)))
    # Far into the tail a direct formula may have lost its digits.
    telling = (expected < 15) | (moved < 15)
    return bool(np.allclose(moved[telling], expected[telling], rtol=1e-4, atol=1e-7))


def _check_formula(family: Family) -> None:
    """Refuse a formula that cannot be a cumulative hazard, or that the package cannot work with."""
    where, values = f"marginals: {type(family).__name__}.cumulative_hazard", _trial_values(family.parameters)
    times = np.tile(_TIMES, (3, 1))
    try:
        together = family.cumulative_hazard(times, *values)
        alone = [family.cumulative_hazard(_TIMES[::6], *(v[row, 0] for v in values)) for row in range(3)]
        elementwise_grad(family.cumulative_hazard)(times, *values)
    except NotImplementedError:
        raise
    except Exception as error:
        raise ValueError(
            f"{where} fails on arrays of times and parameters, or under autograd ({error!r}). Write it "
            "elementwise in autograd.numpy, with anp.where in place of if."
        ) from error
    if np.shape(together) != times.shape or not np.allclose(together[:, ::6], alone, equal_nan=True):
        raise ValueError(f"{where} gives one time a value that depends on the others. Write it elementwise.")
    steps = np.diff(together, axis=1)
    allowed = all(p.lower <= v.min() and v.max() <= p.upper for p, v in zip(family.parameters, values))
    if allowed and (steps < 0).any() and not (steps > 1e-12).any():
        raise ValueError(
            f"{where} falls with time. It must be minus the log of survival, which rises from 0."
        )
    if allowed and (together < 0).any() and not (together > 0).any():
        raise ValueError(f"{where} is negative. It must be minus the log of survival, which rises from 0.")


def _check_agreement(family: Family) -> None:
    """Refuse a formula that the fit would ignore, as it works from an inherited `Family.log_curve`."""
    values = _trial_values(family.parameters)
    shapes = [p.solver_scale.to_line(v) for p, v in zip(family.parameters, values) if p.name != "scale"]
    scale = dict(zip((p.name for p in family.parameters), values)).get("scale", 1.0)
    fitted = np.exp(family.log_curve(np.log(_TIMES / scale), *shapes)[0])
    if not np.allclose(
        np.minimum(fitted, 15), np.minimum(family.cumulative_hazard(_TIMES, *values), 15), atol=1e-6
    ):
        raise ValueError(
            f"marginals: {type(family).__name__}.cumulative_hazard differs from the curve of its base class, "
            "which the fit would use. Derive it from Family itself."
        )


@quiet
def checked(family: Family) -> Family:
    """Return a family as it is if it keeps what it declares, and else with the dimensions that it has."""
    kind = type(family)
    if kind.cumulative_hazard.__module__.startswith(__package__):
        return family
    if kind.log_curve is not Family.log_curve:
        _check_agreement(family)
        return family
    try:
        _check_formula(family)
    except ValueError:
        if kind.for_failures is Family.for_failures:
            raise
        return family  # it is not complete before it has seen the data
    parameters = family.parameters
    if family.has_scale:
        declared = [float(p.name == "scale") for p in parameters]
        if not any(p.time_power for p in family.shape_parameters) and _has_dimensions(family, declared):
            return family
    elif family.is_unit_bound or _has_dimensions(family, [p.time_power for p in parameters]):
        return family
    for powers in itertools.islice(itertools.product(_POWERS, repeat=len(parameters)), 3125):
        if _has_dimensions(family, powers):
            return Redeclared(family, powers)
    return Redeclared(family, [0.0] * len(parameters))
