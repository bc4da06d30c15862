"""Robust covariances, for sampling weights and for units that come in clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..data.sample import Sample
from ..model.likelihood import Likelihood
from ..numerics import Array, quiet

#: With fewer clusters than this, robust errors are clearly too small.
FEWEST_CLUSTERS = 15


@dataclass(frozen=True)
class Clusters:
    """The independent groups among a sample's unpacked rows."""

    of_row: Array
    #: How many independent groups each stands for: the number withdrawn, or else 1.
    copies: Array
    #: The total weight of each in the sample.
    weights: Array

    @classmethod
    def of(cls, sample: Sample) -> Clusters:
        """Take the sample's clusters; without any, each row and each withdrawn unit is one."""
        rows = sample.unpacked()
        if rows.cluster is not None:
            of_row = np.unique(rows.cluster, return_inverse=True)[1]
            return cls(of_row, np.ones(of_row.max() + 1), np.bincount(of_row, rows.counts))
        withdrawn = np.zeros(0) if sample.removals is None else sample.removals[sample.removals > 0]
        return cls(np.arange(len(rows)), np.append(np.ones(len(sample)), withdrawn), rows.counts)

    def describe(self, sample: Sample) -> str:
        """Say, for a summary, what the errors rest on."""
        return "robust" if sample.cluster is None else f"robust, from {self.copies.sum():.0f} clusters"

    def totals(self, values: Array) -> Array:
        """Sum over each cluster's rows, which lie along the first axis."""
        size = self.of_row.size
        members = sparse.csr_array((np.ones(size), (self.of_row, np.arange(size))))
        return (members @ values.reshape(size, -1)).reshape(-1, *values.shape[1:])

    def redrawn(self, weights: Array) -> Clusters:
        """Return the clusters of one resample, given its rows' weights."""
        totals = self.totals(weights)
        return replace(
            self, copies=np.round(self.copies * totals / np.maximum(self.weights, 1e-300)), weights=totals
        )


@quiet
def sandwich(
    likelihood: Likelihood, clusters: Clusters, x: Array, bread: Array, samples: Array | None = None
) -> Array:
    """Return bread meat bread at each point, where meat sums the squares of the clusters' weighted scores.

    In a resample, a cluster that was drawn m times has m times the score, and counts as m clusters.
    """
    scores = clusters.totals(np.nan_to_num(likelihood.scores(x, samples)).transpose(1, 0, 2))
    weights = (
        likelihood.data.counts
        if samples is None or len(likelihood.data.counts) == 1
        else likelihood.data.counts[samples]
    )
    copies = clusters.totals(weights.T) * (clusters.copies / clusters.weights)[:, None]
    influence = np.einsum("cbi,bij->bcj", scores * np.where(copies > 0, copies**-0.5, 0.0)[:, :, None], bread)
    return influence.transpose(0, 2, 1) @ influence
