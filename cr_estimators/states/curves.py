"""What the states without a life distribution share: bounds from Greenwood's and Aalen's variances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, Self

import numpy as np
from scipy.special import expit, ndtri

from ..data.covariates import Covariates
from ..data.sample import Sample
from ..exceptions import DataWarning, IdentifiabilityWarning, Note, warn
from ..inference.estimands import QUANTITIES
from ..inference.resampling import resample_clusters, resample_counts
from ..inference.sandwich import Clusters
from ..nonparametric.curves import CurveLives
from ..nonparametric.product_limit import StepFunction
from ..numerics import Array, quiet
from .answers import values
from .interface import Bounded, Question, State


def redrawn_counts(sample: Sample, strata: Array, rng: np.random.Generator) -> Array:
    """Return the weights of one resample of an unpacked sample: its clusters, or its units within strata."""
    if sample.cluster is not None:
        return resample_clusters(sample.counts, Clusters.of(sample), 1, rng)[0]
    return resample_counts(sample.counts, strata, 1, rng)[0]


def weights_caveat(sample: Sample) -> Note | None:
    """Tell of weights that cannot be counts, unless the rows or their clusters are resampled whole."""
    if sample.weights is None or sample.cluster is not None or not (sample.weights % 1).any():
        return None
    return Note(
        "weights: some are not whole numbers, yet these bounds take each as a count of units. For sampling "
        "or propensity weights, fit with cluster=np.arange(n_rows) and use bootstrap().",
        DataWarning,
    )


class CurveState(State, Protocol):
    """A state whose lives are estimated curves."""

    @property
    def is_stepwise(self) -> bool:
        """Whether its curves are step functions."""
        return True

    def lives(self, rows: Covariates, under_test: bool = False) -> CurveLives:
        """Return the life distributions of the rows."""

    def has_variance(self, quantity: str) -> bool:
        """Tell whether a variance formula applies."""

    @property
    def left_out(self) -> str | None:
        """What uncertainty the variance formulas leave out, if any."""
        return None

    @property
    def caveat(self) -> Note | None:
        """Why the bounds from those formulas are not to be trusted, if they are not."""
        left_out = "the clusters" if self.data.cluster is not None else self.left_out
        text = f"These bounds leave out {left_out}, so they are too narrow. Use bootstrap()."
        return weights_caveat(self.data) or (Note(text, IdentifiabilityWarning) if left_out else None)

    def error(self, quantity: str, times: Array, causes: list[int], row: Covariates) -> Array:
        """Return the standard error of an ``"incidence"``, or else of log H, for one row."""

    def resampled(self, rng: np.random.Generator) -> Self:
        """Estimate everything again from a resample of the units."""

    def plot_times(self, rows: Covariates | None, under_test: bool) -> Array:
        """Return the curves' own jumps, until hardly any unit is left."""
        if rows is None:
            return self.timeline()
        lives = self.lives(rows)
        knots = np.unique(np.concatenate([[0.0], *(curves.knots for curves in lives.curves)]))
        return knots[knots <= lives.life(np.log([[7.0]])).max()]

    def caution(self, quantity: str, rows: Covariates, causes: Sequence[int]) -> None:
        """Warn of a mean whose curve has not reached 0."""
        if quantity == "mean" and (remaining := self.lives(rows).remaining(causes)) > 1e-6:
            warn(
                f"Survival is still {remaining:.2g} at the last observation, so the mean is restricted to "
                "that time and is too low. Ask for 'restricted_mean', or fit a parametric model.",
                IdentifiabilityWarning,
            )

    def cause_specific_hazards(self, times: Array) -> Array:
        return self.lives(self.data.covariates, under_test=True).cause_specific_hazards(times)

    def _life_bounds(self, question: Question, row: Covariates, z: float) -> Array:
        """Return the times at which the edges of the band for survival reach each level."""
        curves, causes = self.lives(row).curves[0], list(question.causes)
        log_hazard = np.log(-np.log(curves.survival(curves.knots, causes)))
        error = self.error("survival", curves.knots, causes, row)
        edges = [np.minimum.accumulate(np.exp(-np.exp(log_hazard + sign * z * error))) for sign in (1, -1)]
        return np.array([StepFunction(curves.knots, edge).first_below(1 - question.at) for edge in edges])

    def _bounds(self, question: Question, row: Covariates, working: Array, z: float) -> Array:
        if question.quantity == "life":
            return self._life_bounds(question, row, z)
        error = self.error(question.quantity, question.at, list(question.causes), row)
        if question.quantity == "incidence":
            error = error / (expit(working) * expit(-working))
        ends = working + np.where(np.isfinite(working), z * error, 0.0) * [[-1], [1]]
        return QUANTITIES[question.quantity].natural(ends, question.at)

    @quiet
    def estimate(self, question: Question, alpha: float) -> Bounded:
        """Answer with pointwise bounds from the variance formulas; they are NaN where there is none."""
        if (
            question.average
            and question.ages is None
            and question.reference is None
            and question.rows.cells()[1].size == 1
        ):
            question = replace(question, average=False, rows=question.rows.take(np.zeros(1, dtype=int)))
        centre, z = values(self, question), -ndtri(alpha / 2)
        if not (question.is_plain and self.has_variance(question.quantity)):
            text = (
                f"This {question.quantity} has no variance formula, so its bounds are NaN. Use "
                "bootstrap().estimate()."
            )
            return Bounded(
                np.vstack([centre, np.full((2, centre.size), np.nan)]), Note(text, IdentifiabilityWarning)
            )
        kinds, examples = question.rows.cells()
        working = QUANTITIES[question.quantity].working(
            self.lives(question.rows), question.at[None], question.causes
        )
        bounds = np.array(
            [self._bounds(question, question.rows.take(np.array([i])), working[i], z) for i in examples]
        )
        return Bounded(np.vstack([centre, bounds[kinds].transpose(1, 0, 2).reshape(2, -1)]), self.caveat)
