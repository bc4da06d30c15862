"""Open ranges, and the scale on which each becomes the whole line."""

from __future__ import annotations

import math
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np

from . import Array, Number, quiet
from .special import softplus


@dataclass(frozen=True)
class Range:
    """The identity, a shifted log or a logit, according to which ends are finite."""

    lower: float = -np.inf
    upper: float = np.inf

    @quiet
    def to_line(self, value: Number) -> Array:
        """Map a value in the range to the line."""
        value = np.asarray(value, dtype=float)
        if math.isinf(self.lower):
            return value if math.isinf(self.upper) else -np.log(self.upper - value)
        rising = np.log(value - self.lower)
        return rising if math.isinf(self.upper) else rising - np.log(self.upper - value)

    @quiet
    def from_line(self, y: Number) -> Number:
        """Map a point of the line into the range."""
        if math.isinf(self.lower):
            return y if math.isinf(self.upper) else self.upper - anp.exp(-y)
        if math.isinf(self.upper):
            return self.lower + anp.exp(y)
        return self.lower + (self.upper - self.lower) * anp.exp(-softplus(-y))

    @quiet
    def slope(self, value: Array) -> Array:
        """Return the derivative of `to_line`."""
        if math.isinf(self.lower) and math.isinf(self.upper):
            return np.ones_like(value)
        return 1 / (value - self.lower) + 1 / (self.upper - value)


LINE = Range()
POSITIVE = Range(0.0)
