"""The state of a `CopulaCoxFitter`: each cause's baseline and effects, under an assumed copula."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..copulas import Copula
from ..data.covariates import Covariates, match_covariates
from ..data.sample import Sample
from ..exceptions import (
    BoundaryWarning,
    ConvergenceError,
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    Note,
    collecting_notes,
    warn,
)
from ..inference.cox import CoxVariation
from ..inference.resampling import resample_clusters, resample_counts, stress_levels
from ..inference.sandwich import Clusters
from ..nonparametric.cox.likelihood import CoxLikelihood, Grid, Point
from ..nonparametric.cox.lives import CoxLives
from ..nonparametric.cox.search import Maximum, maximise, profile_bound
from ..numerics import Array
from ..specification.binding import parameter_index
from ..specification.proportional import CoxModel
from .cox_bounds import opened, wald_answer
from .interface import Bounded, Fact, Question, State

# The most times at which a curve and its band are drawn.
_DRAWN = 400


@dataclass(frozen=True)
class CoxState(State):
    """A sample, a model and its maximum. Members are as in `State`."""

    units: Sample
    model: CoxModel
    #: As it was assumed; the model has none where this is independence.
    copula: Copula
    robust: bool
    grid: Grid
    best: Maximum
    #: For each alpha, the profile bounds of the infinite effects, once they have been computed.
    _one_sided: dict[float, Array] = field(default_factory=dict, init=False)

    @classmethod
    def learn(
        cls,
        sample: Sample,
        formula: Any,
        copula: Copula,
        penalizer: float,
        robust: bool,
        start: Point | None = None,
    ) -> CoxState:
        """Bind the model to the sample, and maximise its likelihood."""
        model = CoxModel.learn(formula, sample, _joining(copula, sample), penalizer)
        likelihood = model.likelihood(sample)
        return cls(sample, model, copula, robust, likelihood.grid, maximise(likelihood, start))

    def under(self, copula: Copula) -> CoxState:
        """Fit again under another copula."""
        model = replace(self.model, copula=_joining(copula, self.data))
        return replace(self, model=model, copula=copula, best=maximise(model.likelihood(self.data)))

    def resampled(self, rng: np.random.Generator) -> CoxState:
        """Fit again to units drawn within each level of X or, for a robust fit, to drawn rows or clusters."""
        rows = self.data.unpacked()
        if self.clusters is None:
            counts = resample_counts(rows.counts, self._strata, 1, rng)[0]
        else:
            counts = resample_clusters(rows.counts, self.clusters, 1, rng)[0]
        sample = rows.reweighted(counts)
        sample.check_fittable(censoring_stated=True)
        likelihood = self.model.likelihood(sample)
        if not self.model.separates_effects(likelihood):
            raise ValueError("A column is constant, or follows from others.")
        return replace(self, units=sample, grid=likelihood.grid, best=maximise(likelihood))

    def __getstate__(self) -> dict[str, Any]:
        # What is cached holds a factorisation, which cannot be sent to a worker.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _strata(self) -> Array:
        return stress_levels(self.data.unpacked(), self.model.used)

    @cached_property
    def clusters(self) -> Clusters | None:
        """The independent groups of rows, if the errors are robust."""
        return Clusters.of(self.data) if self.robust or self.data.cluster is not None else None

    @cached_property
    def _likelihood(self) -> CoxLikelihood:
        return self.model.likelihood(self.data)

    @cached_property
    def _variation(self) -> CoxVariation:
        return CoxVariation(self._likelihood, self.best, self.clusters, self.data.unpacked_rows().size)

    @property
    def sample(self) -> Sample:
        return self.units

    @property
    def needs_rows(self) -> bool:
        return bool(self.model.used)

    @property
    def is_stepwise(self) -> bool:
        return True

    @property
    def tau(self) -> float:
        return 0.0 if self.model.copula is None else float(self.copula.tau or 0.0)

    @property
    def log_likelihood(self) -> float:
        """Without the penalty, and shifted so that under independence it is Breslow's partial one."""
        deaths, effects = self.grid.failures[self.grid.jumps], self.best.point.effects
        penalty = effects @ self.model.ridge(self.data) @ effects / 2
        return float(self.best.value + penalty - deaths @ (np.log(deaths) - 1))

    @property
    def aliased(self) -> Array:
        """Mark the terms that are constant or follow from others."""
        return np.count_nonzero(self.model.whitening, axis=1) == 0

    @property
    def infinite(self) -> Array:
        """Mark the effects in which the likelihood levels off."""
        whitening = self.model.whitening
        return np.linalg.norm(whitening @ self.best.flat, axis=1) > 1e-3 * np.linalg.norm(whitening, axis=1)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the reported effects."""
        whitened = self.best.covariance if self.clusters is None else self._variation.sandwich()
        covariance = self.model.whitening @ whitened @ self.model.whitening.T
        return np.where(self.infinite | self.infinite[:, None], np.nan, covariance)

    def parameters(self) -> pd.Series:
        values = self.model.whitening @ self.best.point.effects
        return pd.Series(values, index=parameter_index(self.model.keys), name="coef", dtype=float)

    def profile_bounds(self, chosen: Array, alpha: float) -> Array:
        """Return the profile bounds of the marked effects; the others get the whole line."""
        bounds = np.tile([[-np.inf], [np.inf]], chosen.size)
        for j in np.flatnonzero(chosen & ~self.aliased):
            for end, z in enumerate(ndtri([alpha / 2, 1 - alpha / 2])):
                try:
                    bounds[end, j] = profile_bound(self._likelihood, self.best, self.model.whitening[j], z)
                except ConvergenceError:
                    text = (
                        f"A constrained fit did not converge, so a bound of {self.model.keys[j]} is left "
                        "open."
                    )
                    warn(text, ConvergenceWarning)
        return bounds

    def parameter_bounds(self, alpha: float) -> Array:
        """Return Wald bounds; an infinite effect gets its profile bounds."""
        if alpha not in self._one_sided:
            self._one_sided[alpha] = self.profile_bounds(self.infinite, alpha)
        moves = ndtri([[alpha / 2], [1 - alpha / 2]]) * np.sqrt(np.diag(self.covariance))
        return np.where(
            self.infinite | self.aliased, self._one_sided[alpha], self.parameters().to_numpy() + moves
        )

    def scores(self) -> pd.DataFrame:
        kept, whitened = ~self.aliased, np.zeros((len(self.data), self.best.point.effects.size))
        np.add.at(whitened, self.data.unpacked_rows(), self._variation.effect_scores())
        natural = np.linalg.solve(self.model.whitening[kept].T, whitened.T).T
        return pd.DataFrame(natural, columns=self.parameters().index[kept])

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        used = [name for name in self.data.covariates.columns if name in self.model.used]
        return match_covariates(X, self.inputs, used, self.named)

    def lives(self, rows: Covariates, under_test: bool = False) -> CoxLives:
        batches = list(self.model.batches(self.grid, self.best.point, rows))
        return CoxLives(self.grid, float(self.data.durations.max()), batches)

    def cause_specific_hazards(self, times: Array) -> Array:
        with collecting_notes():  # they were given when the model was fitted
            return self.lives(self.data.covariates).cause_specific_hazards(times)

    def timeline(self) -> Array:
        return np.union1d(self.grid.times, [0.0, self.data.durations.max()])

    def plot_times(self, rows: Covariates | None, under_test: bool) -> Array:
        times = self.timeline()
        return times[np.unique(np.linspace(0, times.size - 1, _DRAWN).round().astype(int))]

    def caution(self, quantity: str, rows: Covariates, causes: Sequence[int]) -> None:
        if quantity != "mean":
            return
        with collecting_notes():  # the answer itself gives those about X
            remaining = self.lives(rows).remaining(causes)
        if remaining > 1e-6:
            warn(
                f"Survival is still {remaining:.2g} at the last observation, so the mean is restricted to "
                "that time and is too low. Ask for 'restricted_mean', or fit a parametric model.",
                IdentifiabilityWarning,
            )

    def estimate(self, question: Question, alpha: float) -> Bounded:
        return opened(question, *wald_answer(self, self._variation, question, alpha))

    def opened_at_limits(self, question: Question, answer: Bounded) -> Bounded:
        """Widen to their whole range the bounds of answers that move with an infinite effect."""
        if not self.infinite.any():
            return answer
        with collecting_notes():
            unsettled = wald_answer(self, self._variation, question, 0.05)[1]
        return opened(question, answer, unsettled)

    @property
    def _without_effect(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.model.effects for name in each.without_effect))

    def _notes(self) -> Iterator[Note]:
        sample, names = self.data, self._without_effect
        if names and not self.model.penalizer:
            yield Note(
                f"X: {names[:8]}{' and more' * (len(names) > 8)} are constant, or follow from earlier "
                "columns, in these data. They get no effect and no standard error. Drop them to avoid this "
                "warning.",
                IdentifiabilityWarning,
            )
        if keys := [key for key, marked in zip(self.model.keys, self.infinite) if marked]:
            yield Note(
                f"The likelihood levels off in {', '.join(map(str, keys[:8]))}{', ...' * (len(keys) > 8)}, "
                "as it does towards an infinite effect when a cause never occurs in a category. The values "
                "shown are where the search stopped; they have no standard errors, and their intervals are "
                "open. Predictions are the limit's. For finite effects, set a penalizer.",
                BoundaryWarning,
            )
        if self.clusters is None and (np.abs(sample.counts - np.round(sample.counts)) > 1e-9).any():
            yield Note(
                "weights: some are not whole numbers, yet the errors take each as a count of units. For "
                "sampling or propensity weights set robust=True.",
                DataWarning,
            )
        size = self.best.point.effects.size
        if self.clusters is not None and (count := self.clusters.copies.sum()) < max(15, size + 1):
            yield Note(
                f"Robust errors from {count:.0f} clusters, for {size} effects, are too small. They need some "
                "dozens of clusters. With so few, give the cluster as a column of X instead.",
                IdentifiabilityWarning,
            )

    @property
    def notes(self) -> list[Note]:
        return list(self._notes())

    def facts(self) -> list[Fact]:
        joined = self.model.copula is not None
        optional = {
            "margins": "Cox, with Breslow's ties",
            "copula": f"{self.copula.name}, tau = {self.tau:.3g} (assumed)" if joined else "independence",
            "penalizer": self.model.penalizer,
            "no effect estimated for": ", ".join(map(str, self._without_effect)),
            "errors": self.clusters and self.clusters.describe(self.data),
        }
        return [(name, text) for name, text in optional.items() if text]

    def dump(self) -> dict[str, Any]:
        """Return the data and the maximum, from which a search that is started there does not move."""
        return {"sample": self.data} | self.best.point._asdict()


def _joining(copula: Copula, sample: Sample) -> Copula | None:
    """Return the copula, unless the causes are independent or there is only one."""
    n_causes = len(sample.causes)
    if n_causes > 1 and copula.tau is None:
        raise ValueError(
            f"tau: Cox margins cannot estimate the dependence, so give the {copula.name} copula a tau or "
            "theta that you can defend, and use sensitivity() to see how the answer changes with it."
        )
    return copula if n_causes > 1 and copula.fixed_strength(n_causes) else None
