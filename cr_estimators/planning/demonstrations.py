"""The size or the length of a test that demonstrates a reliability."""

from __future__ import annotations

import numbers
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincc, betaincinv

from ..censoring import TypeI
from ..data.columns import as_numbers, refuse, whole_number
from ..exceptions import DataWarning, warn
from ..numerics import Array, quiet
from ..numerics.formatting import number, percent

# A chance that meets the confidence exactly may miss it by this share, through rounding.
_ROUNDING = 1e-12
# Beyond this, whole numbers of units are no longer exact in floating point.
_MOST_UNITS = 2**52


def _positive(value: Any, name: str, below: float = np.inf) -> float:
    if isinstance(value, pd.Series) and value.size == 1:  # as picked from a fit's tables
        value = value.iloc[0]
    plain = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
    if not plain or not 0 < float(value) < below:
        wanted = "a fraction between 0 and 1, such as 0.9 for 90%" if below == 1 else "a positive number"
        raise ValueError(f"{name}: give {wanted}, not {value!r}.")
    return float(value)


@quiet
def _chance_of_passing(n: int, failures: int, hazard: Array | float) -> Array:
    """Return the binomial chance of at most so many failures, given each unit's cumulative hazard."""
    return np.asarray(betaincc(failures + 1, n - failures, -np.expm1(-hazard)))


def _fewest_units(failures: int, hazard: float, risk: float) -> int:
    """Return the fewest units that pass with a chance of at most ``risk``, by bisection."""
    too_few, enough = failures, _MOST_UNITS
    if not _chance_of_passing(enough, failures, hazard) <= risk:
        raise ValueError("time: the test is so short that no number of units is enough. Make it longer.")
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _chance_of_passing(middle, failures, hazard) <= risk * (1 + _ROUNDING):
            enough = middle
        else:
            too_few = middle
    return enough


@dataclass(frozen=True, repr=False)
class Demonstration:
    """A test that demonstrates a reliability if it has few enough failures. It prints as a test sheet.

    Attributes
    ----------
    n : int
        The units on test.
    time : float
        How long each unit runs, at the stress of the test.
    failures : int
        The most failures with which the test is passed.
    reliability, at, confidence, shape, acceleration_factor : float
        As given to `demonstration`.

    See Also
    --------
    demonstration : Finds the plan.

    Examples
    --------
    >>> test = demonstration(0.95, at=1000, confidence=0.95, failures=1)
    >>> test.n, test.time, test.failures
    (93, 1000.0, 1)
    """

    n: int
    time: float
    failures: int
    reliability: float
    at: float
    confidence: float
    shape: float
    acceleration_factor: float

    @property
    def plan(self) -> TypeI:
        """The censoring plan, as ``simulate`` and ``estimate`` take it."""
        return TypeI(self.n, self.time)

    @quiet
    def chance_of_passing(self, true_reliability: ArrayLike) -> float | Array:
        """Return the chance that a product passes this test.

        Parameters
        ----------
        true_reliability : float or array-like
            The product's true reliability at the time ``at``, under the use stress.

        Returns
        -------
        float or ndarray
            At most ``1 - confidence`` for a product that only just meets the requirement.

        See Also
        --------
        demonstration : Allow more ``failures`` to give a good product a better chance.

        Examples
        --------
        >>> round(demonstration(0.9, at=1000).chance_of_passing(0.99), 3)
        0.802
        """
        values = as_numbers(true_reliability, "true_reliability")
        outside = ~((values >= 0) & (values <= 1))
        refuse("true_reliability", outside, "not between 0 and 1", "Give a fraction, such as 0.99 for 99%.")
        hazards = -np.log(values) * np.power(self.time * self.acceleration_factor / self.at, self.shape)
        chances = _chance_of_passing(self.n, self.failures, np.where(values == 1, 0.0, hazards))
        return chances if np.ndim(true_reliability) else float(chances[0])

    def __repr__(self) -> str:
        allowed = {0: "none fails", 1: "at most 1 fails"}.get(self.failures, f"at most {self.failures} fail")
        units = f"{self.n:,} unit" + "s" * (self.n > 1)
        lines = [
            f"Run {units} until time {number(self.time, 6, 'up')}. The test is passed if {allowed}.",
            f"A pass shows a reliability of {percent(self.reliability)} at time {number(self.at)}, with "
            f"{percent(self.confidence)} confidence.",
        ]
        assumed = []
        if not np.isclose(self.time * self.acceleration_factor, self.at, atol=0):
            assumed.append(f"a Weibull shape of {number(self.shape, 4)}")
        if self.acceleration_factor != 1:
            assumed.append(f"an acceleration factor of {number(self.acceleration_factor, 4)}")
        lines += [f"That rests on {' and '.join(assumed)}."] * bool(assumed)
        return "\n".join(textwrap.fill(line, 88) for line in lines)


@quiet
def demonstration(
    reliability: float,
    at: float,
    confidence: float = 0.9,
    *,
    shape: float = 1.0,
    failures: int = 0,
    n: int | None = None,
    time: float | None = None,
    acceleration_factor: float = 1.0,
) -> Demonstration:
    """Find the units, or the test time, that demonstrate a reliability.

    The test is passed if at most ``failures`` units fail. A product that only just meets the requirement
    then passes with a binomial chance of at most ``1 - confidence``. With no failures allowed, this is the
    success-run test.

    Parameters
    ----------
    reliability : float
        The required share of units that survive, such as 0.95.
    at : float
        The time at which it is required, under the use stress.
    confidence : float, default 0.9
    shape : float, default 1.0
        The known Weibull shape. It matters only if ``time * acceleration_factor`` differs from ``at``.
    failures : int, default 0
        The most failures that are allowed.
    n : int, optional
        The units that are available. The test time is then found.
    time : float, optional
        The test time, at the stress of the test; by default ``at``. The units are then found.
    acceleration_factor : float, default 1.0
        The time in use that one unit of time on test is worth.

    Returns
    -------
    Demonstration
        With ``n``, ``time``, ``failures``, ``plan`` and ``chance_of_passing``.

    See Also
    --------
    evaluate : The precision of a test that is to estimate life.

    Examples
    --------
    >>> demonstration(0.9, at=1000).n
    22
    >>> round(demonstration(0.9, at=100, confidence=0.95, shape=1.5, n=20).time, 1)
    126.4
    """
    reliability, confidence = _positive(reliability, "reliability", 1), _positive(confidence, "confidence", 1)
    at, shape, failures = (
        _positive(at, "at"),
        _positive(shape, "shape"),
        whole_number(failures, "failures", 0),
    )
    factor, required = _positive(acceleration_factor, "acceleration_factor"), -np.log(reliability)
    if confidence < 0.5:
        warn(
            f"confidence: {confidence} asks for only {percent(confidence)} confidence. For "
            f"{percent(1 - confidence)}, give confidence={1 - confidence:.6g}.",
            DataWarning,
        )
    if n is None and time is None and factor != 1 and shape == 1:
        warn(
            f"time: none is given, so the accelerated test runs for all of {number(at)}, which is worth "
            f"{number(factor, 4)} times the required life, and its size rests on a shape of 1. For a test "
            f"worth one life, which needs no shape, give time={at / factor:.8g}.",
            DataWarning,
        )
    if n is None:
        time = at if time is None else _positive(time, "time")
        n = _fewest_units(failures, required * np.power(time * factor / at, shape), 1 - confidence)
    elif time is not None:
        raise ValueError("n and time: give only one of them, and the other is found.")
    elif failures >= (n := whole_number(n, "n")):
        raise ValueError(
            f"failures: a test of n = {n} units that allows {failures} failures cannot be failed, so it "
            "shows nothing. Allow fewer failures than there are units."
        )
    else:
        hazard = -np.log1p(-betaincinv(failures + 1, n - failures, confidence))
        time = float(at / factor * np.power(hazard / required, 1 / shape))
        if not 0 < time < np.inf:
            raise ValueError(f"shape: with a shape of {number(shape)} no finite test time will do. Check it.")
    return Demonstration(n, time, failures, reliability, at, confidence, shape, factor)
