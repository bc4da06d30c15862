"""What the states of the nonparametric fitters share: their clusters, resamples and numbers at risk."""

from __future__ import annotations

from typing import Protocol, Self

import numpy as np

from ...data.covariates import Covariates
from ...data.sample import Sample
from ...exceptions import DataWarning, IdentifiabilityWarning, Note
from ...inference.sandwich import FEWEST_CLUSTERS, Clusters
from ...inference.simulated_tests.resampling import resample_clusters, resample_counts
from ...nonparametric.acceleration import Exits
from ...nonparametric.product_limit import StepFunction, numbers_at_risk
from ...nonparametric.step_lives import CurveLives
from ...numerics import Array
from ..step_state import StepState


def influence_weights(rows: Sample, clusters: Clusters) -> Array:
    """Return the weights of unpacked rows. Withdrawn units share a row, but are independent."""
    return rows.counts / np.sqrt(clusters.copies[clusters.of_row])


def few_clusters_note(count: float) -> Note | None:
    """Tell if a curve rests on too few clusters for robust errors."""
    text = (
        f"cluster: a curve rests on only {count:.0f} clusters, so its robust bounds are too narrow. They "
        "need some dozens of clusters."
    )
    return Note(text, IdentifiabilityWarning) if count < FEWEST_CLUSTERS else None


class CurveState(StepState, Protocol):
    """A state whose lives are estimated curves."""

    @property
    def robust(self) -> bool:
        """Whether the weights are sampling weights, so that each row is one unit."""

    @property
    def _has_sampling_weights(self) -> bool:
        return self.robust or self.data.cluster is not None

    @property
    def clusters(self) -> Clusters | None:
        """The independent sets among the unpacked rows, if the errors are robust."""
        return Clusters.of(self.data) if self._has_sampling_weights else None

    @property
    def weights_caveat(self) -> Note | None:
        """A warning of weights that cannot be counts, but are taken as such."""
        if self._has_sampling_weights or self.data.weights is None or not (self.data.weights % 1).any():
            return None
        return Note(
            "weights: some are not whole numbers, yet these bounds take each as a count of units. For "
            "sampling or propensity weights set robust=True.",
            DataWarning,
        )

    def lives(self, rows: Covariates, under_test: bool = False) -> CurveLives:
        """Return the life distributions of the rows."""

    def numbers_at_risk(self, exits: Exits) -> StepFunction:
        """Return how many units some rows have at risk, to be read with `StepFunction.before`."""
        weights = exits.counts if self._has_sampling_weights else np.ones(exits.counts.size)
        return numbers_at_risk(
            exits.durations, exits.entry, weights, (1 + exits.removals) * exits.counts / weights
        )

    def resampled(self, rng: np.random.Generator) -> Self:
        """Estimate everything again from a resample of the units."""

    def redrawn_counts(self, rows: Sample, strata: Array, rng: np.random.Generator) -> Array:
        """Return the unpacked rows' weights after drawing clusters, or units within each stratum."""
        if (clusters := self.clusters) is not None:
            return resample_clusters(rows.counts, clusters, 1, rng)[0]
        return resample_counts(rows.counts, strata, 1, rng)[0]

    def step_times(self, rows: Covariates) -> Array:
        """Return 0, and every time at which the curves of some rows change or end."""
        return np.unique(np.concatenate([[0.0], *(curves.knots for curves in self.lives(rows).curves)]))

    def plot_times(self, rows: Covariates | None, under_test: bool) -> Array:
        """Return the curves' own jumps, until hardly any unit is left."""
        if rows is None:
            return self.timeline()
        knots = self.step_times(rows)
        return knots[knots <= self.lives(rows).life(np.log([[7.0]])).max()]

    def cause_specific_hazards(self, times: Array) -> Array:
        return self.lives(self.data.covariates, under_test=True).cause_specific_hazards(times)
