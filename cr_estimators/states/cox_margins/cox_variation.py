"""How the curves of Cox margins vary from sample to sample, with the baselines and the effects together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...inference.cox_covariance import CoxCovariance
from ...nonparametric.cox.curve_gradients import add_gradients
from ...numerics import Array
from ...specification.cox.row_curves import CoxCurves
from ..step_state import Curve, Variation


@dataclass(frozen=True)
class CoxVariation(Variation):
    """The `Variation` of a Cox fit. Gradients are in the baselines' log jumps and then the effects."""

    curves: CoxCurves
    covariance: CoxCovariance

    @property
    def size(self) -> int:
        return sum(part.size for part in self.curves.point)

    @property
    def has_infinite_effect(self) -> bool:
        return bool(self.covariance.best.flat.size)

    def gradients(self, curve: Curve) -> Array:
        total, lives = np.zeros((curve.times.size, self.size)), self.curves.lives(curve.rows)
        add_gradients(
            total, lives, curve.shares, curve.kind, curve.times, curve.causes, curve.area, curve.age
        )
        return total

    def errors(self, gradients: Array) -> Array:
        return self.covariance.errors(gradients)

    def along_flat(self, gradients: Array) -> Array:
        return self.covariance.along_flat(gradients)
