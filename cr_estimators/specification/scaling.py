"""The scale on which the solver moves: the map y = matrix x + offset, from its point to the coefficients.

For a local that is base + z . slopes, with the ``mean`` and standard ``deviation`` of the regressors z:

    slopes = x[slopes] / deviation
    base   = x[base] + origin - mean . slopes

So x[base] is the local at the mean regressors, less an ``origin``, which for a log scale is a typical log
time. Where no base is free to take ``origin - mean . slopes``, it is the cause's *shift*, which a family's
rates absorb instead. Where they cannot either, the regressors are not centred.

Stored models hold points on this scale, so a change to it is a change of format.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.parameter_map import Coefficient, HazardCentring, ParameterMap
from ..numerics import Array
from .predictors import CauseDesign, Predictor


class _Scaling:
    """The map, while it is being built. Shift k is that of cause k's time, and shift K + k of its hazard."""

    def __init__(self, coefficients: Sequence[Coefficient], n_causes: int) -> None:
        self.coefficients, self.n_causes = list(coefficients), n_causes
        self.position = {c.key: j for j, c in enumerate(coefficients)}
        self.identity = np.eye(len(coefficients))[:, [c.free for c in coefficients]]
        self.matrix = self.identity.copy()
        self.offset = np.array([0.0 if c.fixed is None else float(c.unlink(c.fixed)) for c in coefficients])
        self.shift_matrix = np.zeros((2 * n_causes, self.matrix.shape[1]))
        self.shift_offset = np.zeros(2 * n_causes)
        self.hazard_centrings: list[HazardCentring] = []
        self._scaled: set[int] = set()

    def _free_bases(self, predictor: Predictor) -> list[int]:
        index = [self.position[key] for key in predictor.keys]
        return [j for j in index if self.coefficients[j].role != "slope" and self.coefficients[j].free]

    def _standardise(self, predictor: Predictor, centred: bool) -> tuple[Array, float]:
        """Standardise the slopes; return mean . slopes as a line in x, or 0 if not centred."""
        regression, line, constant = predictor.regression, np.zeros(self.matrix.shape[1]), 0.0
        for term, key in enumerate(predictor.keys, predictor.first):
            j, mean = self.position[key], regression.mean[term]
            if self.coefficients[j].role != "slope":
                continue
            if j not in self._scaled:
                self._scaled.add(j)
                deviation = np.sqrt(regression.covariance[term, term] + (0.0 if centred else mean**2)) or 1.0
                self.matrix[j] = self.identity[j] / deviation
                if self.coefficients[j].may_diverge:
                    reach = max(1.0, regression.farthest[term] / deviation)
                    self.coefficients[j] = replace(self.coefficients[j], reach=reach)
            if centred:
                line, constant = line + mean * self.matrix[j], constant + mean * self.offset[j]
        return line, constant

    def _move(self, bases: Sequence[int], line: Array, constant: float) -> None:
        """Add a line in x to some bases; one that causes share takes the mean of their lines."""
        for j in bases:
            share = 1 / len(self.coefficients[j].causes)
            self.matrix[j] += share * line
            self.offset[j] += share * constant

    def scale_time(self, k: int, design: CauseDesign, typical: float) -> None:
        """Centre a cause's log scale on the typical log time."""
        bases = self._free_bases(design.scale)
        rates = [j for j, c in enumerate(self.coefficients) if c.time_power and k in c.causes]
        common = any(self.coefficients[j].common for j in rates)
        # A fixed intercept or rate refers to covariates of 0, so the clock cannot be centred elsewhere. Nor
        # can it under a rate that causes share, as they must have the same shift.
        held = common or any(self.coefficients[j].fixed for j in rates)
        line, constant = self._standardise(design.scale, bool(bases) if design.family.has_scale else not held)
        origin = typical if common else typical - design.scale.regression.mean_offset
        self._move(bases, -line, origin - constant)
        if rates:
            self.shift_matrix[k], self.shift_offset[k] = -line, origin - constant
        for j in rates:
            c = self.coefficients[j]
            if c.fixed:
                self.offset[j] = c.unlink(c.fixed * np.exp(-c.time_power * self.shift_offset[k]))

    def scale_shape(self, predictor: Predictor) -> None:
        """Centre a shape's regression."""
        bases = self._free_bases(predictor)
        line, constant = self._standardise(predictor, bool(bases))
        self._move(bases, -line, -constant)

    def scale_hazard(self, k: int, design: CauseDesign, hazard: Predictor) -> None:
        """Centre the effects on the hazard, if the family has parameters that multiply the hazard too."""
        family, own = design.family, {p.parameter: p for p in (design.scale, *design.shapes)}
        multipliers = {
            self.position[own[name].keys[0]]: sign for name, sign in family.hazard_multipliers.items()
        }
        named = [*family.hazard_multipliers, *filter(None, [family.hazard_exponent])]
        centred = bool(multipliers) and all(len(own[name].keys) == 1 for name in named)
        centred &= all(self.coefficients[j].free and not self.coefficients[j].common for j in multipliers)
        line, constant = self._standardise(hazard, centred)
        if not centred:
            return
        constant -= hazard.regression.mean_offset
        if family.hazard_exponent is None:
            for j, sign in multipliers.items():
                self._move([j], -sign * line, -sign * constant)
            return
        shift = self.n_causes + k
        self.shift_matrix[shift], self.shift_offset[shift] = -line, -constant
        self.hazard_centrings.append(
            HazardCentring(next(iter(multipliers)), self.position[own[family.hazard_exponent].keys[0]], shift)
        )

    def derive_line(self, predictor: Predictor) -> None:
        """Make a two-stage fit's line the least-squares regression of its levels' log scales."""
        assert predictor.regression.line is not None
        stresses, offset = predictor.regression.line
        size = np.abs(stresses).max(axis=0)
        regress = np.linalg.pinv(stresses / size) / size[:, None]
        levels, line = (
            [self.position[key] for key in keys] for keys in (predictor.keys, predictor.line_keys)
        )
        self.matrix[line] = regress[:, predictor.first :] @ self.matrix[levels]
        self.offset[line] = regress[:, predictor.first :] @ self.offset[levels] - regress @ np.asarray(offset)


def build_parameter_map(
    designs: Sequence[CauseDesign], coefficients: Sequence[Coefficient], typical: float | None
) -> ParameterMap:
    """Standardise the slopes and move each clock to the ``typical`` log time; None leaves both alone."""
    scaling = _Scaling(coefficients, len(designs))
    for k, design in enumerate(designs):
        if typical is not None:
            scaling.scale_time(k, design, typical)
            for predictor in design.shapes:
                if predictor.regression.design.laws:
                    scaling.scale_shape(predictor)
            if design.hazard is not None:
                scaling.scale_hazard(k, design, design.hazard)
        if design.scale.line_keys:
            scaling.derive_line(design.scale)
    maps = scaling.matrix, scaling.offset, scaling.shift_matrix, scaling.shift_offset
    return ParameterMap(
        tuple(scaling.coefficients), *maps, *_mixtures(designs, coefficients), tuple(scaling.hazard_centrings)
    )


_Swap = tuple[list[int], list[int], list[int]]


def _mixtures(
    designs: Sequence[CauseDesign], coefficients: Sequence[Coefficient]
) -> tuple[tuple[_Swap, ...], tuple[tuple[int, int], ...]]:
    """Return a layout's symmetries and components. A swap needs a weight that is estimated, or one half."""
    column = {c.key: i for i, c in enumerate(c for c in coefficients if c.free)}
    pairs, weights = {}, set()
    for k, design in enumerate(designs):
        if design.family.mixture_components is not None:
            keys = {predictor.parameter: predictor.keys for predictor in design.shapes}
            (first,), (second,), weight = (keys[name] for name in design.family.mixture_components)
            if len(weight) == 1 and (first[0] == second[0]):
                weights.add(weight[0])
            if first in column and second in column:
                pairs[k] = column[first], column[second]
    symmetries = []
    for c in coefficients:
        if c.key in weights and c.fixed in (None, 0.5):
            for group in [c.causes] if c.fixed is None else [(k,) for k in c.causes]:
                others = [pairs[k] for k in pairs if k not in group]
                if all(k in pairs and pairs[k] not in others for k in group):
                    firsts, seconds = ([pairs[k][side] for k in group] for side in (0, 1))
                    symmetries.append((firsts, seconds, [column[c.key]] if c.fixed is None else []))
    return tuple(symmetries), tuple(pairs.values())
