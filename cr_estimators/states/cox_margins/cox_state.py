"""The state of a `CopulaCoxFitter`: each cause's baseline and effects, under an assumed copula."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...copulas import Copula, one_cause_notes
from ...data.columns import one_of
from ...data.covariates import Covariates, match_covariates
from ...data.sample import Sample
from ...exceptions import (
    BoundaryWarning,
    ConvergenceError,
    ConvergenceWarning,
    Note,
    collecting_notes,
    warn,
)
from ...inference.cox_covariance import CoxCovariance, RobustCoxCovariance, cluster_sums, sum_by
from ...inference.proportional_hazards import TRANSFORMS, transformed_times
from ...inference.sandwich import Clusters
from ...inference.simulated_tests.resampling import resample_clusters, resample_counts, stress_levels
from ...nonparametric.cox.cox_lives import CoxLives
from ...nonparametric.cox.failure_times import Grid, Point, consecutive
from ...nonparametric.cox.likelihood_interface import CoxLikelihood, Expansion
from ...nonparametric.cox.newton_search import Maximum, maximise, profile_bound
from ...nonparametric.cox.partial_likelihood import PartialExpansion, RiskSets
from ...numerics import Array, quiet
from ...specification.checks import STACKED_HISTORIES, aliased_note, rare_level_notes
from ...specification.cox.model import CoxModel, CoxSettings
from ...specification.cox.row_curves import CoxCurves, RiskTotals
from ...specification.parametric_model import parameter_index
from ...specification.segments import at_reference
from ..interface import Bounded, Fact, Question
from ..step_state import StepState
from .cox_checks import (
    are_matched_sets,
    are_whole,
    average_notes,
    entry_notes,
    error_notes,
    small_strata_notes,
    stratum_cluster_notes,
    thin_strata_notes,
    tie_notes,
    unobserved_starts,
)
from .cox_variation import CoxVariation

# The most times at which a curve and its band are drawn.
_DRAWN = 400
# An effect is infinite if this share of it lies along the directions in which the likelihood levels off.
_ALONG_FLAT = 1e-3


class Schoenfeld(NamedTuple):
    """The Schoenfeld residuals of one cause's failures, in order of time, with a column for each effect."""

    times: Array
    #: The failures' positions in the sample, and their weights.
    rows: Array
    weights: Array
    terms: list[str]
    #: For each column, the term under which it is tested.
    groups: list[str]
    effects: Array
    residuals: Array
    #: Scaled and added to the effects, so that their local mean estimates the log hazard ratio at that time.
    scaled: Array


@dataclass(frozen=True)
class CoxState(StepState):
    """A sample, a model and its maximum. Members are as in `State`."""

    units: Sample | None
    model: CoxModel
    #: As it was assumed; the model has none where this is independence.
    copula: Copula
    robust: bool
    grid: Grid
    best: Maximum
    #: About how many standard errors Breslow's method moves an answer; 0 with Efron's.
    tie_bias: float = 0.0
    #: For each alpha, the profile bounds of the infinite effects, once they have been computed.
    _one_sided: dict[float, Array] = field(default_factory=dict, init=False)

    @classmethod
    def learn(cls, sample: Sample, settings: CoxSettings, start: Point | None = None) -> CoxState:
        """Bind the model to the sample, and maximise its likelihood."""
        model = CoxModel.learn(settings, sample, _joining(settings.copula, sample))
        return cls._fit(sample, model, settings.copula, settings.robust, start)

    @classmethod
    def _fit(
        cls, sample: Sample, model: CoxModel, copula: Copula, robust: bool, start: Point | None
    ) -> CoxState:
        data = model.risk_data(sample, _units_in_ties(sample, robust))
        likelihood = model.likelihood(sample, data)
        best = maximise(likelihood, start)
        bias = 0.0
        if model.ties == "breslow" and data.tied_units.sum(axis=0).max() > 1:
            bias = data.breslow_bias(model.copula is not None, _largest_z(model, best))
        return cls(sample, model, copula, robust, likelihood.grid, best, bias)

    def under(self, copula: Copula) -> CoxState:
        """Fit again under another copula."""
        model = replace(self.model, copula=_joining(copula, self.data))
        return self._fit(self.data, model, copula, self.robust, None)

    def resampled(self, rng: np.random.Generator) -> CoxState:
        """Fit again to drawn clusters, matched sets or, within each stratum and level of X, units."""
        rows, groups = self.data.unpacked(), self._drawn_whole
        if groups is None:
            counts = resample_counts(rows.counts, self._levels, 1, rng)[0]
        else:
            counts = resample_clusters(rows.counts, groups, 1, rng)[0]
        sample, drawn = rows.reweighted(counts), counts > 0
        sample.check_fittable(censoring_stated=True)
        # A row that is drawn twice is two tied units, but a stratum that is drawn twice has no more ties.
        copies = 1.0 if self.resamples_strata else (counts / rows.counts)[drawn]
        units = np.maximum(_units_in_ties(self.data, self.robust)[drawn] * copies, 1.0)
        likelihood = self.model.likelihood(sample, self.model.risk_data(sample, units))
        if not self.model.separates_effects(likelihood):
            raise ValueError("A column is constant, or follows from others.")
        return replace(self, units=sample, grid=likelihood.grid, best=maximise(likelihood))

    def __getstate__(self) -> dict[str, Any]:
        # What is cached holds a factorisation, which cannot be sent to a worker.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _levels(self) -> Array:
        return stress_levels(self.data.unpacked(), self.model.used)

    @cached_property
    def _drawn_whole(self) -> Clusters | None:
        """The groups of rows that the bootstrap draws together."""
        units = len(self.data) if self.robust else self.data.units.sum()
        if self.data.cluster is None and are_matched_sets(len(self.model.strata), units):
            return Clusters.of(replace(self.data, cluster=self.model.strata.codes(self.data.covariates)))
        return self.clusters

    @cached_property
    def resamples_strata(self) -> bool:
        """Whether each stratum is drawn whole, so that resamples do not show the error of its baselines."""
        if len(self.model.strata) == 1 or self._drawn_whole is None:
            return False
        codes, groups = self.model.strata.codes(self.data.unpacked().covariates), self._drawn_whole.of_row
        return bool((groups == groups[np.unique(codes, return_index=True)[1]][codes]).all())

    @property
    def is_robust(self) -> bool:
        """Whether the errors are the sandwich's."""
        return self.robust or (self.sample is not None and self.sample.cluster is not None)

    @cached_property
    def clusters(self) -> Clusters | None:
        """The independent groups of rows, if the errors are robust."""
        return Clusters.of(self.data) if self.is_robust else None

    @cached_property
    def likelihood(self) -> CoxLikelihood:
        """The likelihood that was maximised."""
        data = self.model.risk_data(self.data, _units_in_ties(self.data, self.robust))
        return self.model.likelihood(self.data, data)

    @cached_property
    def _expansion(self) -> Expansion:
        return self.likelihood.expand(self.best.point)

    @cached_property
    def _curves(self) -> CoxCurves:
        return CoxCurves(self.model, self.grid, self.best.point)

    @cached_property
    def joint_covariance(self) -> CoxCovariance:
        """The covariance of the baselines and the search's effects together."""
        if self.clusters is None:
            return CoxCovariance(self.best, self._expansion.baseline_covariance(), self.best.covariance)
        sums = cluster_sums(self.clusters, self.likelihood.terms.rows)
        robust = RobustCoxCovariance(self.best, self._expansion, sums)
        # A baseline that rests on one cluster has no spread between clusters, so it takes the information's.
        return (
            CoxCovariance(self.best, robust.baseline, robust.of_effects) if self.resamples_strata else robust
        )

    @cached_property
    def risk_totals(self) -> RiskTotals:
        """The sums of the hazard ratios under observation, from which `at_risk` follows."""
        totals, weights = RiskTotals.of(self.model, self.best.point.effects, self.data), self.data.counts
        # Sampling weights count for Kish's effective number of units.
        size = 1.0 if self.clusters is None else weights.sum() / (weights @ weights)
        return replace(totals, totals=size * totals.totals)

    @cached_property
    def first_entries(self) -> Array:
        """The age before which each stratum was not observed."""
        return unobserved_starts(self.data, self.model.strata)

    @property
    def variation(self) -> CoxVariation:
        return CoxVariation(self._curves, self.joint_covariance)

    @property
    def sample(self) -> Sample | None:
        return self.units

    @property
    def needs_rows(self) -> bool:
        return bool(self.model.used)

    @property
    def tau(self) -> float:
        return 0.0 if self.model.copula is None else float(self.copula.tau or 0.0)

    @property
    def net_copula(self) -> Copula | None:
        return self.model.copula

    @property
    def log_likelihood(self) -> float:
        """Without the penalty, and shifted so that under independence it is the partial one."""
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
        return _infinite(self.model, self.best)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the reported effects."""
        whitened = self.joint_covariance.of_effects if self.is_robust else self.best.covariance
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
                    bounds[end, j] = profile_bound(self.likelihood, self.best, self.model.whitening[j], z)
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
        kept, rows = ~self.aliased, self.data.unpacked_rows()[self.likelihood.terms.rows]
        whitened = sum_by(rows, len(self.data)) @ self._expansion.effect_scores(
            self.joint_covariance.baseline
        )
        natural = np.linalg.solve(self.model.whitening[kept].T, whitened.T).T
        return pd.DataFrame(natural, columns=self.parameters().index[kept])

    def risk_sets(self, k: int) -> RiskSets:
        """Return the sums over the risk sets of cause k, which only independent causes have."""
        if not isinstance(self._expansion, PartialExpansion):
            raise ValueError(
                "Schoenfeld residuals and the test of proportional hazards are defined for independent "
                "causes. Check a fit with copula='independence', which tests the cause-specific hazards. "
                "Under this copula, refit with the doubtful column as strata, and see whether the other "
                "answers move."
            )
        return self._expansion.causes[k]

    def schoenfeld(self, k: int) -> Schoenfeld:
        """Return the Schoenfeld residuals of cause k."""
        terms, effects, own = self.likelihood.terms, self.model.effects[k], self.likelihood.columns[k]
        failed, whitened = self.risk_sets(k).schoenfeld()
        times = self.grid.times[terms.stage[failed] - 1]
        order = np.lexsort([terms.rows[failed], times])
        failed, whitened = failed[order], whitened[order]
        weights, fitted = terms.failures[k, failed], effects.whitening @ self.best.point.effects[own]
        scaled = fitted + weights.sum() * whitened @ self.best.covariance[own, own] @ effects.whitening.T
        residuals = whitened @ effects.unwhitening
        return Schoenfeld(
            times[order],
            terms.rows[failed],
            weights,
            effects.terms,
            effects.groups,
            fitted,
            residuals,
            scaled,
        )

    def transformed_times(self, k: int, transform: str, times: Array | None = None) -> Array:
        """Return failure times of cause k, by default those of `schoenfeld`, on the scale of a test."""
        if times is None:
            times = np.sort(self.data.durations[self.data.events.codes == k + 1])
        return transformed_times(self.data, k, times, one_of(transform, "transform", TRANSFORMS))

    def stratum_codes(self, rows: Covariates) -> Array | None:
        """Return each row's stratum; None if the fit has no strata."""
        return self.model.strata.codes(rows) if self.model.strata.columns else None

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        used = [name for name in self.data_outline.covariates.columns if name in self.model.used]
        return match_covariates(X, self.inputs, used, self.named)

    def lives(self, rows: Covariates, under_test: bool = False) -> CoxLives:
        return self._curves.lives(rows)

    def estimate(self, question: Question, alpha: float) -> Bounded:
        if question.average and len(self.model.strata) > 1:
            codes = np.unique(self.model.strata.codes(question.rows))
            counted = np.isin(self.grid.strata, codes)
            if question.definition.argument == "time" and question.ages is None:
                counted &= self.grid.times <= question.at.max()
            # Without the rows, the failures are all that is known of the strata's sizes.
            units = self.grid.failures.sum() if self.sample is None else self.sample.units.sum()
            each = units / len(self.sample) if self.sample is not None and self.robust else 1.0
            size, failures = units / len(self.model.strata), self.grid.failures[:, counted].sum()
            for note in average_notes(codes.size, size / each, failures / each):
                warn(*note)
        return super().estimate(question, alpha)

    def follow_up(self, rows: Covariates, causes: Sequence[int] | None = None) -> Array:
        return self.grid.last_times[self.model.strata.codes(rows)]

    def first_entry(self, rows: Covariates) -> Array:
        return self.first_entries[self.model.strata.codes(rows)]

    @quiet
    def at_risk(self, rows: Covariates, times: Array, causes: Sequence[int]) -> Array:
        codes = self.model.strata.codes(rows)
        ratios = np.exp(
            self.model.log_ratios(self.model.designs(at_reference(rows), codes), self.best.point.effects)
        )
        return (self.risk_totals.at(times, codes) / ratios[:, :, None])[list(causes)].min(axis=0)

    def cause_specific_hazards(self, times: Array) -> Array:
        sample = self.data
        with collecting_notes():  # they were given when the model was fitted
            lives = self.lives(sample.covariates)
        if self.model.ties == "breslow":
            return lives.cause_specific_hazards(times)
        # A tied failure leaves part of the way through its time's sub-steps, and so meets only part of them.
        exits, codes = sample.durations[:, None], sample.events.codes
        times = np.broadcast_to(times, (len(sample), times.shape[1]))
        hazards = lives.cause_specific_hazards(np.hstack([times, np.nextafter(exits, -1), exits]))
        stages = self.grid.stage(sample.durations, self.model.strata.codes(sample.covariates))
        leaves = (
            codes == np.arange(1, len(self.causes) + 1)[:, None] if self.model.copula is None else codes > 0
        )
        missed = (self._expansion.missed_shares()[:, stages - 1] * leaves)[..., None] * np.diff(
            hazards[..., -2:]
        )
        return hazards[..., :-2] - missed * (times >= exits)

    def timeline(self) -> Array:
        return np.union1d(self.grid.times, [0.0, self.grid.last_time])

    def plot_times(self, rows: Covariates | None, under_test: bool) -> Array:
        times = self.timeline()
        return times[np.unique(np.linspace(0, times.size - 1, _DRAWN).round().astype(int))]

    @property
    def _without_effect(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.model.effects for name in each.without_effect))

    def _notes(self) -> Iterator[Note]:
        sample, names = self.data, self._without_effect
        if self.model.copula is not None and sample.has_stacked_histories(self.model.used):
            yield STACKED_HISTORIES
        within = "within each stratum" if len(self.model.strata) > 1 else "in these data"
        if names and not self.model.penalizer:
            yield aliased_note(names, within)
        if keys := [key for key, marked in zip(self.model.keys, self.infinite) if marked]:
            yield Note(
                f"The likelihood levels off in {', '.join(map(str, keys[:8]))}{', ...' * (len(keys) > 8)}, "
                "as it does towards an infinite effect when a cause never occurs in a category. The values "
                "shown are where the search stopped; they have no standard errors, and their intervals are "
                "open. Predictions are the limit's. For finite effects, set a penalizer.",
                BoundaryWarning,
            )
        yield from thin_strata_notes(sample, self.model.strata)
        yield from stratum_cluster_notes(sample, self.model.strata)
        yield from rare_level_notes(
            sample, [n for n in self.model.used if n not in self.model.strata.columns]
        )
        yield from error_notes(sample, self.clusters, len(self.model.strata), self.best.point.effects.size)
        yield from one_cause_notes(self.copula, len(self.causes))
        yield from tie_notes(self.tie_bias)
        if self.model.copula is not None:
            yield from self._copula_notes()

    def _copula_notes(self) -> Iterator[Note]:
        yield from entry_notes(self.first_entries, self.model.strata)
        yield from small_strata_notes(self.data, len(self.model.strata))

    @property
    def notes(self) -> list[Note]:
        return list(self._notes())

    def notes_beyond(self, fitted: CoxState) -> list[Note]:
        """Return the warnings of this refit under another copula that the original fit did not give."""
        notes = [] if any(tie_notes(fitted.tie_bias)) else list(tie_notes(self.tie_bias))
        if self.model.copula is not None and fitted.model.copula is None:
            notes += self._copula_notes()
        return notes

    def facts(self) -> list[Fact]:
        joined, strata = self.model.copula is not None, self.model.strata
        references = [
            f"{t} (the reference of its set)" for each in self.model.effects for t in each.references
        ]
        optional = {
            "margins": f"Cox, with {self.model.ties.capitalize()}'s ties",
            "strata": strata.columns and f"{len(strata):,}, by {', '.join(strata.columns)}",
            "copula": f"{self.copula.name}, tau = {self.tau:.3g} (assumed)" if joined else "independence",
            "penalizer": self.model.penalizer,
            "no effect estimated for": ", ".join(
                dict.fromkeys([*map(str, self._without_effect), *references])
            ),
            "errors": self.clusters and self.clusters.describe(self.data),
        }
        return [(name, text) for name, text in optional.items() if text]

    def dump(self) -> dict[str, Any]:
        """Return the data and the maximum, from which a search that is started there does not move."""
        return {"sample": self.data} | self.best.point._asdict()


def _units_in_ties(sample: Sample, robust: bool) -> Array:
    """Return how many units each unpacked row is in a tie: its weight if that is a count, or else one."""
    rows = sample.unpacked()
    are_counts = not robust and sample.cluster is None and (rows.weights is None or are_whole(rows.weights))
    return rows.counts if are_counts else np.ones(len(rows))


def _infinite(model: CoxModel, best: Maximum) -> Array:
    if not best.flat.size:
        return np.zeros(len(model.whitening), dtype=bool)
    along_flat = np.linalg.norm(model.whitening @ best.flat, axis=1)
    return along_flat > _ALONG_FLAT * np.linalg.norm(model.whitening, axis=1)


@quiet
def _largest_z(model: CoxModel, best: Maximum) -> Array:
    """Return each cause's largest finite effect, in standard errors."""
    errors = np.sqrt((model.whitening @ best.covariance * model.whitening).sum(axis=1))
    z = np.where(_infinite(model, best) | (errors == 0), 0.0, model.whitening @ best.point.effects / errors)
    return np.array(
        [np.abs(z[own]).max(initial=0.0) for own in consecutive([len(e.terms) for e in model.effects])]
    )


def _joining(copula: Copula, sample: Sample) -> Copula | None:
    """Return the copula, unless the causes are independent or there is only one."""
    n_causes = len(sample.causes)
    if n_causes > 1 and copula.tau is None:
        raise ValueError(
            f"tau: Cox margins cannot estimate the dependence, so give the {copula.name} copula a tau or "
            "theta that you can defend, and use sensitivity() to see how the answer changes with it."
        )
    return copula if n_causes > 1 and copula.fixed_strength(n_causes) else None
