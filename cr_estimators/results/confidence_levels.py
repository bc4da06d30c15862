"""The level and the side of a bound."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np

from ..data.columns import one_of
from ..exceptions import ConvergenceWarning, DataWarning, warn
from ..numerics import Array, formatting


def significance(alpha: Any) -> float:
    """Check an ``alpha``."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha: must lie between 0 and 1, such as 0.05 for 95% bounds, not {alpha!r}.")
    if float(alpha) > 0.5:
        warn(
            f"alpha: {alpha} gives {level_name(float(alpha))} bounds. For "
            f"{formatting.percent(float(alpha))} confidence, give alpha={1 - float(alpha):.3g}.",
            DataWarning,
        )
    return float(alpha)


def level_name(alpha: float) -> str:
    """Name the level of bounds, as in 95%."""
    return formatting.percent(1 - alpha)


def report_too_few(count: int, alpha: float) -> None:
    """Warn if an interval's ends lie beyond the most extreme resamples."""
    needed = int(np.ceil(2 / alpha - 1 - 1e-9))
    if count < needed:
        warn(
            f"n_resamples: {count} resamples cannot reach the ends of a {level_name(alpha)} interval, so "
            f"these bounds are too narrow. It takes {needed} at the least, and many more to be steady.",
            ConvergenceWarning,
        )


class ConfidenceLevel(NamedTuple):
    """A one-sided bound is one end of the two-sided interval with twice its alpha."""

    #: The alpha of that two-sided interval.
    alpha: float
    side: str = "two-sided"

    @classmethod
    def read(cls, alpha: Any, side: Any, default: Any) -> ConfidenceLevel:
        """Check the arguments of a call; ``default`` is the fitter's alpha."""
        alpha = significance(default if alpha is None else alpha)
        if one_of(side, "side", ("two-sided", "lower", "upper")) == "two-sided":
            return cls(alpha)
        if alpha >= 0.5:
            raise ValueError(
                f"alpha: a one-sided bound needs one below 0.5, such as 0.05 for 95%, not {alpha}."
            )
        return cls(2 * alpha, side)

    @property
    def wanted(self) -> Array:
        """Mark the lower and the upper end, if each is asked for; shape (2, 1)."""
        return np.array([[self.side != "upper"], [self.side != "lower"]])

    def applied(self, bounds: Array, whole_range: Array) -> Array:
        """Replace the end that is not asked for by that of the range."""
        return np.where(self.wanted, bounds, whole_range)
