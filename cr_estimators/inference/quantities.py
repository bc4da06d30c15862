"""The table of quantities: the range, the working scale and the derivative of each, for every fitter.

Bounds are made on a working scale, on which any real number is in range. Each quantity is a function of
one *reading* of a curve: the curve's height at a time, or the area under it up to that time. A life is
instead the time at which survival reaches a level. So a state that can differentiate its curves can bound
every quantity.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.special import expit, logit

from ..exceptions import NotAvailableError
from ..model.lives import LifeDistributions
from ..numerics import Array, quiet

CurveKind = Literal["survival", "incidence", "hazard"]
_Function = Callable[[Array], Array]


class Scale(NamedTuple):
    """A rising map from a range onto the whole line."""

    to_line: _Function
    from_line: _Function
    #: The derivative of `from_line`.
    slope: _Function

    @quiet
    def bounds(self, values: Array, errors: Array, z: float) -> Array:
        """Return Wald bounds, shape (2, values). A value at the end of its range is its own bound."""
        working = self.to_line(values)
        ends = self.from_line(working + z * errors / self.slope(working) * np.array([[-1.0], [1.0]]))
        return np.where(np.isinf(working), values, ends)


def _same(values: Array) -> Array:
    return values


IDENTITY = Scale(_same, _same, np.ones_like)
LOG = Scale(np.log, np.exp, np.exp)
LOGIT = Scale(logit, expit, lambda w: expit(w) * expit(-w))
LOG_LOG = Scale(
    lambda s: -np.log(-np.log(s)), lambda w: np.exp(-np.exp(-w)), lambda w: np.exp(-w - np.exp(-w))
)
#: The working scale of each kind of contrast.
CONTRAST_SCALES = {"difference": IDENTITY, "ratio": LOG}


@dataclass(frozen=True)
class Quantity:
    """One row of the table. Values have ``at`` along their last axis."""

    #: The value on the working scale, given lives, ``at`` and causes; it keeps its digits in the tails.
    working: Callable[[LifeDistributions, Array, Sequence[int]], Array]
    scale: Scale
    #: What ``at`` holds.
    argument: Literal["time", "fraction"] | None
    #: The curve that is read. The causes act alone for survival and hazard, and are counted for incidence.
    curve: CurveKind
    #: Whether the quantity rises when more units fail.
    rises: bool
    #: Whether the reading is the area under the curve. Up to a time, the scale applies to area over time.
    area: bool = False
    #: The quantity as a function of the reading, and that function's derivative given the quantity's value.
    of_reading: _Function = _same
    by_reading: _Function = np.ones_like
    #: If it is a life: the fraction failed, given ``at``.
    fraction: _Function | None = None

    def __post_init__(self) -> None:
        if self.curve not in get_args(CurveKind) or (self.area and self.curve == "hazard"):
            reading = f"the area under {self.curve!r}" if self.area else repr(self.curve)
            raise NotAvailableError(f"curve: no state can differentiate {reading}.")
        if self.fraction is not None and (self.curve != "survival" or self.area):
            raise NotAvailableError(
                "fraction: a life is a time at which the curve 'survival' reaches a level."
            )
        if self.argument != "time" and self.fraction is None and not (self.area and self.curve == "survival"):
            raise NotAvailableError("argument: only lives and the area under survival can do without times.")

    def _unit(self, at: Array) -> Array | float:
        return at if self.area and self.argument == "time" else 1.0

    @quiet
    def natural(self, working: Array, at: Array) -> Array:
        """Leave the working scale."""
        return self.scale.from_line(working) * self._unit(at)

    @quiet
    def slope(self, working: Array, at: Array) -> Array:
        """Return the derivative of `natural`; 0 where the value is certain."""
        return np.where(np.isfinite(working), self.scale.slope(working) * self._unit(at), 0.0)

    @quiet
    def to_working(self, values: Array, at: Array) -> Array:
        """Invert `natural`."""
        unit = self._unit(at)
        return np.where(unit > 0, self.scale.to_line(values / unit), np.inf)

    @quiet
    def bounds(self, values: Array, errors: Array, at: Array, z: float) -> Array:
        """Return Wald bounds, shape (2, values), from standard errors on the values' own scale."""
        unit = self._unit(at)
        return np.where(unit > 0, unit * self.scale.bounds(values / unit, errors / unit, z), values)

    def range(self, at: Array) -> Array:
        """Return the least and the greatest possible value, shape (2, at)."""
        return self.natural(np.tile([[-np.inf], [np.inf]], at.size), at)


def _incidence(lives: LifeDistributions, times: Array, causes: Sequence[int]) -> Array:
    states = lives.incidence(times)
    chosen = np.isin(np.arange(-1, states.shape[1] - 1), causes)
    return np.log(states[:, chosen].sum(axis=1)) - np.log(states[:, ~chosen].sum(axis=1))


def _restricted_mean(lives: LifeDistributions, times: Array, causes: Sequence[int]) -> Array:
    odds = lives.time_spent(times, causes) / lives.time_spent(times, causes, failed=True)
    return np.where(times > 0, np.log(odds), np.inf)


def _time_lost(lives: LifeDistributions, times: Array, causes: Sequence[int]) -> Array:
    lost = lives.time_lost(times)[:, list(causes)].sum(axis=1)
    return np.where(times > 0, logit(np.minimum(lost / times, 1.0)), -np.inf)


def log_hazard_at(fractions: Array) -> Array:
    """Return log H at the times by which these fractions have failed."""
    return np.log(-np.log1p(-fractions))


def _life(argument: Literal["fraction"] | None, fraction: _Function) -> Quantity:
    def working(lives: LifeDistributions, at: Array, causes: Sequence[int]) -> Array:
        return lives.log_life(log_hazard_at(fraction(at)), causes)

    return Quantity(working, LOG, argument, "survival", rises=False, fraction=fraction)


QUANTITIES = {
    "survival": Quantity(
        lambda lives, t, c: -lives.log_cumulative_hazard(t, c), LOG_LOG, "time", "survival", rises=False
    ),
    "hazard": Quantity(lambda lives, t, c: lives.log_hazard(t, c), LOG, "time", "hazard", rises=True),
    "cumulative_hazard": Quantity(
        lambda lives, t, c: lives.log_cumulative_hazard(t, c),
        LOG,
        "time",
        "survival",
        rises=True,
        of_reading=lambda survival: -np.log(survival),
        by_reading=lambda hazard: -np.exp(hazard),
    ),
    "incidence": Quantity(_incidence, LOGIT, "time", "incidence", rises=True),
    "restricted_mean": Quantity(_restricted_mean, LOGIT, "time", "survival", rises=False, area=True),
    "time_lost": Quantity(_time_lost, LOGIT, "time", "incidence", rises=True, area=True),
    "life": _life("fraction", _same),
    "mean": Quantity(
        lambda lives, _, c: np.log(lives.mean(c)), LOG, None, "survival", rises=False, area=True
    ),
    # One side of the ratio of two median lives.
    "acceleration_factor": _life(None, lambda at: np.full(at.shape, 0.5)),
}
#: Other names for quantities.
ALIASES = {"reliability": "survival"}


def reading_of(quantity: Quantity) -> Quantity:
    """Return the quantity that is the plain reading behind another."""
    if quantity.area and quantity.argument is None:
        return QUANTITIES["mean"]
    areas = {"survival": "restricted_mean", "incidence": "time_lost"}
    return QUANTITIES[areas[quantity.curve] if quantity.area else quantity.curve]
