"""Tied failure times: the sub-steps of Efron's method, and the bias of Breslow's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...copulas import Copula
from ...numerics import Array
from .failure_times import Grid, Runs, Terms, at_risk, split_ties
from .joint_likelihood import JointLikelihood
from .likelihood_interface import CoxLikelihood
from .partial_likelihood import PartialLikelihood

# Under a copula each sub-step repeats the tied rows. The bias falls as one over their number, so there are at
# most this many, and no more than leave this share of the risk set to fail in each.
_MOST_JOINT_SUBSTEPS = 32
_SMALLEST_SHARE = 0.002
# Weights can stand for any number of tied units. Beyond one for each row, sub-steps are held to this total.
_MOST_SUBSTEPS = 2_000_000
# The bias of a curve is judged while at least so many units are at risk.
_FEWEST_AT_RISK = 20


class RiskData(NamedTuple):
    """The failure times, the rows that meet them, and the units and rows that fail, shape (causes, times)."""

    grid: Grid
    terms: Terms
    tied_units: Array
    tied_rows: Array

    def likelihood(self, copula: Copula | None, efron: bool, ridge: Array) -> CoxLikelihood:
        """Return the likelihood; ``copula`` is None for independent causes."""
        grid, terms = self.grid, self.terms
        if copula is None:
            if not efron:
                return PartialLikelihood(grid, terms, ridge)
            units, rows = self.tied_units[grid.jumps], self.tied_rows[grid.jumps]
            most = np.maximum(rows, max(_MOST_SUBSTEPS // units.size, _MOST_JOINT_SUBSTEPS))
            return PartialLikelihood(grid, terms, ridge, np.minimum(units, most).round().astype(int))
        if efron:
            # The shift keeps a ratio that is whole but for rounding from being rounded up.
            needed = np.ceil(grid.failures.sum(axis=0) / at_risk(grid, terms) / _SMALLEST_SHARE - 1e-6)
            substeps = np.clip(np.minimum(self.tied_units.sum(axis=0), needed), 1, _MOST_JOINT_SUBSTEPS)
            grid, terms = split_ties(grid, terms, substeps.round().astype(int))
        return JointLikelihood(grid, terms, ridge, copula)

    def breslow_bias(self, joined: bool, largest_z: Array) -> float:
        """Estimate the largest bias of Breslow's method, in standard errors, given each cause's largest z.

        Where a share f of the risk set fails together, it shrinks the cumulative hazard's step, and the
        effects, by about f / 2 of their size. ``joined`` causes count as tied with each other.
        """
        grid, tied = self.grid, self.tied_units
        together = tied.sum(axis=0, keepdims=True) if joined else tied
        if together.max() <= 1:
            return 0.0
        size = at_risk(grid, self.terms)
        steps = grid.failures / size
        shrinkage = (steps.sum(axis=0) if joined else steps) * (1 - 1 / np.maximum(together, 1)) / 2
        of_effects = largest_z * (grid.failures * shrinkage).sum(axis=1) / grid.failures.sum(axis=1)
        bias, variance = (
            Runs(grid.bounds).accumulate(each.T).T
            for each in (steps * shrinkage, steps**2 / np.maximum(tied, 1))
        )
        judged = grid.jumps & (tied >= _FEWEST_AT_RISK * steps)
        return float(max(of_effects.max(), (bias[judged] / np.sqrt(variance[judged])).max(initial=0.0)))
