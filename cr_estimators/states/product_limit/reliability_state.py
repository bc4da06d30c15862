"""The state of a `NonparametricCopulaReliability`: margins, and the copula that joins them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...copulas import Copula, Independence
from ...data.covariates import Covariates, match_covariates
from ...data.events import Events
from ...data.regressors.design import Design
from ...data.sample import Sample
from ...exceptions import IdentifiabilityWarning, Note
from ...inference.sandwich import Clusters
from ...inference.simulated_tests.resampling import stress_levels
from ...nonparametric.acceleration import Exits
from ...nonparametric.assumptions import (
    ended_follow_up_notes,
    late_entry_notes,
    order_of_causes,
    unobserved_start,
)
from ...nonparametric.gradients import Linearization, of_graphic, of_joined, survival_gradient
from ...nonparametric.influence import RiskRows
from ...nonparametric.kernel_copula import GridCopula, kernel_copula
from ...nonparametric.product_limit import RiskTable, StepFunction
from ...nonparametric.step_lives import CurveLives, JoinedCurves
from ...numerics import Array, group_rows
from ...specification.parametric_model import parameter_index
from ...specification.settings import COPULA, Settings
from ..interface import Fact
from ..open_bounds import ROUNDING
from ..parametric_state import ParametricState
from .curve_state import CurveState, few_clusters_note, influence_weights
from .curve_variation import ProductLimitVariation
from .graphic_state import GraphicState
from .pooled_margins import ParametricMargins, PooledMargins, pooled_exits


@dataclass(frozen=True)
class ReliabilitySettings:
    """The choices of a `NonparametricCopulaReliability`."""

    #: None for the kernel copula.
    copula: Copula | None
    #: "product-limit", "copula-graphic", or the settings of a parametric model.
    margins: str | Settings
    design: Design | None
    use_stress: Any
    quantile: float | None
    bandwidth: float | None
    diagonal: bool
    per_failure: bool
    robust: bool = False


def _pairs(samples: Sequence[Sample], survival: Array, diagonal: bool) -> tuple[Array, Array, Array]:
    """Return pseudo-observations, which coordinates are censored, and their weights."""
    first = samples[0]
    failed = (
        first.events.patterns[first.events.codes]
        if len(samples) == 1
        else np.stack([s.events.codes > 0 for s in samples], 1)
    )
    # A failure lies in the middle of its margin's step.
    middle, after = survival.mean(axis=1).T, survival[:, 1].T
    if diagonal:
        seen = failed.any(axis=1)
        return middle[seen], np.zeros((seen.sum(), 2), dtype=bool), first.counts[seen]
    withdrawn = np.flatnonzero(first.units - first.counts)
    return (
        np.vstack([np.where(failed, middle, after), after[withdrawn]]),
        np.vstack([~failed, np.ones((withdrawn.size, 2), dtype=bool)]),
        np.append(first.counts, (first.units - first.counts)[withdrawn]),
    )


@dataclass(frozen=True)
class ReliabilityState(CurveState):
    """Margins joined by a copula. Members are as in `CurveState`.

    ``samples`` is one sample of first failures, or one for each mode that was followed separately.
    """

    recipe: ReliabilitySettings
    samples: Sequence[Sample]
    margins: PooledMargins | ParametricMargins
    copula: Copula | GridCopula

    @classmethod
    def learn(cls, recipe: ReliabilitySettings, samples: Sequence[Sample]) -> ReliabilityState:
        """Estimate the margins, then the copula."""
        causes = [cause for sample in samples for cause in sample.causes]
        margins: PooledMargins | ParametricMargins
        if isinstance(recipe.margins, Settings):
            fits = [ParametricState.learn(_alone(recipe.margins, s, len(samples)), s, 0.05) for s in samples]
            margins, survival = ParametricMargins.estimate(samples, fits)
        else:
            assert recipe.design is not None
            graphic = recipe.copula if recipe.margins == "copula-graphic" and len(samples) == 1 else None
            margins, survival = PooledMargins.estimate(
                samples, causes, recipe.design, recipe.quantile, graphic, recipe.per_failure
            )
        copula: Copula | GridCopula | None = Independence() if len(causes) == 1 else recipe.copula
        if copula is None or copula.tau is None:
            # First failures hold nothing to iterate towards, unless the margins assume a dependence.
            learns = len(samples) > 1 or (
                isinstance(margins, ParametricMargins) and not margins.fits[0].specification.model.independent
            )
            kernel = kernel_copula(
                *_pairs(samples, survival, recipe.diagonal), recipe.bandwidth, 30 if learns else 1
            )
            if isinstance(copula, Copula):
                copula = type(copula)(tau=float(np.clip(kernel.tau, *copula.tau_range(2))))
            else:
                copula = kernel
        return cls(recipe, samples, margins, copula)

    @property
    def sample(self) -> Sample:
        """The first failures; where modes were followed separately, a tie between them is a mask."""
        if len(self.samples) == 1:
            return self.samples[0]
        times = np.stack([sample.durations for sample in self.samples], axis=1)
        first = (times == times.min(axis=1, keepdims=True)) & np.stack(
            [s.events.codes > 0 for s in self.samples], axis=1
        )
        size = len(self.samples)
        masks, codes = np.unique(first, axis=0, return_inverse=True)
        tied = masks.sum(axis=1) > 1
        patterns = np.vstack([np.zeros((1, size), dtype=bool), np.eye(size, dtype=bool), masks[tied]])
        codes = np.where(tied, size + np.cumsum(tied), masks @ np.arange(1, size + 1))[codes.ravel()].astype(
            np.int16
        )
        return replace(
            self.samples[0], durations=times.min(axis=1), events=Events(codes, patterns, self.causes)
        )

    @property
    def robust(self) -> bool:
        return self.recipe.robust

    @property
    def causes(self) -> tuple[Any, ...]:
        """The causes, sorted."""
        return tuple(cause for sample in self.samples for cause in sample.causes)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that X had."""
        return self.samples[0].inputs

    @property
    def named(self) -> bool:
        """Whether those columns came with names."""
        return self.samples[0].covariates.named

    @property
    def time_unit(self) -> str | None:
        return self.samples[0].time_unit

    @property
    def notes(self) -> list[Note]:
        notes = self.margins.notes(self.samples, self.causes) + self._level_notes()
        assumes_independence = self.recipe.copula is not None and self.recipe.copula.tau == 0
        return notes if assumes_independence else notes + ended_follow_up_notes(self.samples)

    def _level_notes(self) -> list[Note]:
        """Check each stress level's own curves, from which pooled margins are made."""
        if not isinstance(self.margins, PooledMargins):
            return []
        joined = len(self.causes) > 1 and self.recipe.copula is not None and self.tau != 0
        needed_by = "the acceleration" if self._accelerated else "the copula's curve" if joined else None
        notes = []
        for level, rows in enumerate(group_rows(self.samples[0].covariates.cells()[0])):
            where = f" at {self.tested.describe(level)}" if self.tested.n_rows > 1 else ""
            for sample in self.samples:
                if sample.entry is not None:
                    notes += late_entry_notes(sample.take(rows), needed_by, where)
            if len(self.samples) == 1:
                notes += self._tie_notes(self.samples[0].take(rows), where)
        return notes

    def _tie_notes(self, level: Sample, where: str) -> list[Note]:
        """Tell if a level's margins depend on which cause came first at a tie."""
        table, graphic = RiskTable.of_causes(level), self.recipe.margins == "copula-graphic"
        copula = self.copula if graphic and isinstance(self.copula, Copula) else Independence()
        for k, cause in enumerate(self.causes):
            # A product-limit margin lies at one extreme, so half a standard error already matters.
            if doubt := order_of_causes(table, [k], copula, 1.0 if graphic else 0.5):
                text = (
                    f"durations: the order of the causes at a tied time is unknown, so for cause {cause!r}"
                    f"{where} {doubt}, and the bounds leave that out. Fit CopulaCompetingRiskFitter to the "
                    "intervals (upper) that the times stand for."
                )
                return [Note(text, IdentifiabilityWarning)]
        return []

    @cached_property
    def tested(self) -> Covariates:
        """A row for each stress level."""
        covariates = self.samples[0].covariates
        return covariates.take(covariates.cells()[1])

    @property
    def is_stepwise(self) -> bool:
        return isinstance(self.margins, PooledMargins)

    @property
    def tau(self) -> float:
        return float(self.copula.tau or 0.0)

    @property
    def net_copula(self) -> Copula | None:
        graphic = self.recipe.margins == "copula-graphic" and self.tau
        return self.recipe.copula if graphic and self.recipe.copula and self.recipe.copula.tau else None

    @property
    def _accelerated(self) -> bool:
        if isinstance(self.margins, ParametricMargins):
            return any(fit.needs_rows for fit in self.margins.fits)
        return len(self.margins.design.terms) > 1

    @property
    def needs_rows(self) -> bool:
        """Whether a prediction needs X."""
        return self._accelerated and self.recipe.use_stress is None

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        """Read the rows at which to predict: by default, the use stress."""
        tested = self.tested
        if X is None and self.needs_rows:
            raise ValueError("X: say at which stress to predict, here or with use_stress=.")
        X = self.recipe.use_stress if X is None and tested.columns else X
        return (
            tested.take(np.zeros(1, dtype=int))
            if X is None
            else match_covariates(X, self.inputs, list(tested.columns), tested.named)
        )

    def lives(self, rows: Covariates, under_test: bool = False) -> CurveLives:
        """Return the life distributions of the rows."""
        owners, examples = rows.cells()
        return CurveLives(
            [JoinedCurves(m, self.copula, knots) for m, knots in self.margins.at(rows.take(examples))], owners
        )

    def timeline(self) -> Array:
        """Return the times at which the default curve changes."""
        default = None if self.needs_rows else self.lives(self.read(None))
        if self.is_stepwise:
            return np.union1d(0.0, self.sample.durations if default is None else default.curves[0].knots)
        last = np.inf if default is None else default.life(np.log([[4.6]]))[0, 0]
        return np.linspace(0.0, last if np.isfinite(last) else self.sample.durations.max(), 501)

    def _acting(self, causes: Sequence[int] | None) -> list[int]:
        return list(range(len(self.causes)) if causes is None else causes)

    def follow_up(self, rows: Covariates, causes: Sequence[int] | None = None) -> Array:
        """Return the time at which the first of the acting causes' margins ends."""
        if not isinstance(self.margins, PooledMargins):
            return np.full(rows.n_rows, np.inf)
        ends = np.array([[curve.times[-1]] for curve in self.margins.curves]) * self.margins.factors(rows)
        return ends[self._acting(causes)].min(axis=0)

    @cached_property
    def pooled(self) -> list[Exits]:
        """Each cause's rows, on the clock of the first level."""
        assert isinstance(self.margins, PooledMargins)
        first = self.samples[0]
        factors = self.margins.moves[:, first.covariates.cells()[0]]
        return [pooled_exits(self.samples, k, factors, self.recipe.per_failure) for k in range(len(factors))]

    def first_entry(self, rows: Covariates) -> Array:
        """Return the first entry on each row's clock, if the hazard before it may matter; otherwise 0."""
        if not isinstance(self.margins, PooledMargins) or self.samples[0].entry is None:
            return np.zeros(rows.n_rows)
        return (self.first_entries[:, None] * self.margins.factors(rows)).max(axis=0)

    @cached_property
    def first_entries(self) -> Array:
        """Each cause's unobserved start, on the clock of the first level."""
        moved = (
            replace(self.samples[0], durations=exits.durations, entry=exits.entry) for exits in self.pooled
        )
        return np.array([unobserved_start(sample) for sample in moved])

    @cached_property
    def risk_sets(self) -> list[StepFunction]:
        """Each cause's numbers at risk, on the clock of the first level."""
        return [self.numbers_at_risk(exits) for exits in self.pooled]

    def at_risk(self, rows: Covariates, times: Array, causes: Sequence[int]) -> Array:
        assert isinstance(self.margins, PooledMargins)
        factors = self.margins.factors(rows)[:, :, None]
        return np.min([self.risk_sets[k].before(times / factors[k] * (1 - ROUNDING)) for k in causes], axis=0)

    @property
    def _estimates_copula(self) -> bool:
        return len(self.causes) > 1 and (self.recipe.copula is None or self.recipe.copula.tau is None)

    @property
    def _uses_first_failures(self) -> bool:
        """Whether the system's curves vary as those of the first failures do.

        So they do if the copula is estimated from the same units, since it then follows the data as well.
        """
        return len(self.samples) > 1 and self._estimates_copula and not self._accelerated

    @cached_property
    def _tables(self) -> list[tuple[RiskTable, Exits, Array]]:
        """Each margin's table, with its rows and their failures; then any table of the first failures."""
        single = len(self.samples) == 1
        unpacked = [exits.unpacked() for exits in self.pooled]
        found = [(exits, exits.codes[:, None] == 1 + k * single) for k, exits in enumerate(unpacked)]
        if self._uses_first_failures:
            first = self.sample
            masks = first.events.patterns[first.events.codes]
            found.append((Exits.of(first), masks / np.maximum(masks.sum(axis=1, keepdims=True), 1)))
        return [
            (exits.table(failed * exits.counts[:, None]).at_failures(), exits, failed)
            for exits, failed in found
        ]

    def _linearize(
        self, row: Covariates, incidence: bool, causes: Sequence[int], times: Array
    ) -> Linearization:
        curves, size = self.lives(row).curves[0], len(self.causes)
        assert isinstance(self.margins, PooledMargins) and isinstance(curves, JoinedCurves)
        grid, tables = np.union1d(curves.knots, times), [table for table, *_ in self._tables]
        if self._uses_first_failures and incidence:
            return of_graphic(tables[size], size, Independence(), True, causes, grid)
        if self._uses_first_failures and len(causes) == size:
            heights = curves.survival(grid, causes)
            return Linearization(
                grid, heights, {size: survival_gradient(tables[size], grid, heights)}, causes
            )
        factors = self.margins.factors(row)[:, 0]
        moved = [replace(table, times=table.times * factor) for table, factor in zip(tables, factors)]
        return of_joined(curves, moved, incidence, causes, grid)

    @cached_property
    def variation(self) -> ProductLimitVariation | None:
        if not isinstance(self.margins, PooledMargins):
            return None
        if self.recipe.margins == "copula-graphic" and len(self.samples) == 1 and len(self.causes) > 1:
            # At one level these are the curves of the copula-graphic estimator itself.
            assert isinstance(self.copula, Copula)
            plain = replace(self.samples[0], covariates=Covariates({}, len(self.samples[0])))
            return (
                GraphicState(plain, self.copula, self.robust).variation if self.tested.n_rows == 1 else None
            )
        text = (
            "These bounds leave out the uncertainty of the acceleration, so they are too narrow. Use "
            "bootstrap()."
        )
        note = self.weights_caveat or (Note(text, IdentifiabilityWarning) if self._accelerated else None)
        tables, rows = [table for table, *_ in self._tables], None
        # Modes that were followed on the same units have correlated margins, so each unit's influence counts.
        if (clusters := self.clusters) is not None or len(self.samples) > 1:
            first = self.samples[0].unpacked()
            clusters = clusters or Clusters(np.arange(len(first)), first.counts, first.counts)
            weights = influence_weights(first, clusters)
            rows = [
                RiskRows.of(table, exits.durations, exits.entry, failed, weights, clusters.of_row)
                for table, exits, failed in self._tables
            ]
            note = note or (None if first.cluster is None else few_clusters_note(clusters.copies.size))
        return ProductLimitVariation(self._linearize, tables, rows, note, not self._accelerated)

    def parameters(self) -> pd.Series:
        """Return the acceleration or the parametric margins, and an estimated tau."""
        values = self.margins.parameters(self.causes)
        if self._estimates_copula:
            values[COPULA, "tau", ""] = float(self.copula.tau or 0.0)
        return pd.Series(list(values.values()), index=parameter_index(list(values)), name="coef", dtype=float)

    def facts(self) -> list[Fact]:
        """Describe the method."""
        name = "kernel" if isinstance(self.copula, GridCopula) else self.copula.name
        margins = self.recipe.margins if isinstance(self.recipe.margins, str) else "parametric"
        return [
            ("margins", margins),
            ("copula", f"{name}, tau = {self.copula.tau:.3g}"),
            ("use stress", self.recipe.use_stress),
        ]

    def resampled(self, rng: np.random.Generator) -> ReliabilityState:
        """Estimate everything again from units drawn within each level."""
        samples = [sample.unpacked() for sample in self.samples]
        first = samples[0]
        pooled = isinstance(self.margins, PooledMargins)
        strata = first.covariates.cells()[0] if pooled else stress_levels(first, first.covariates.columns)
        counts = self.redrawn_counts(first, strata, rng)
        samples = [sample.reweighted(counts) for sample in samples]
        for sample in samples:
            sample.check_fittable(censoring_stated=True)
        return ReliabilityState.learn(self.recipe, samples)

    def dump(self) -> dict[str, Any]:
        """Return the data, from which the estimate follows without any randomness."""
        return {"samples": list(self.samples)}


def _alone(settings: Settings, sample: Sample, n_samples: int) -> Settings:
    """Keep, for a mode that is fitted alone, the settings that concern it."""
    if n_samples == 1:
        return settings
    fixed = {
        key: value
        for key, value in settings.fixed.items()
        if not isinstance(key, tuple) or key[0] in sample.causes
    }
    return replace(settings, copula=Independence(), fixed=fixed)
