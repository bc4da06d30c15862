"""The nonparametric curves without their rows: risk tables at the failure times, and no censoring time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...copulas import Copula, Independence
from ...data.covariates import Covariates
from ...data.regressors.design import Design
from ...data.sample import Outline, Sample
from ...exceptions import Note, no_data
from ...nonparametric.influence import RiskRows
from ...nonparametric.kernel_copula import GridCopula
from ...nonparametric.product_limit import RiskTable, StepFunction
from ...nonparametric.turnbull import Gaps
from ...numerics import Array, quiet
from ...specification.settings import Settings
from ..interface import Fact
from ..product_limit.curve_variation import Linearize, ProductLimitVariation
from ..product_limit.graphic_state import GraphicState
from ..product_limit.pooled_margins import ParametricMargins, PooledMargins
from ..product_limit.reliability_state import ReliabilitySettings, ReliabilityState
from ..step_state import Curve, Variation
from . import stored_parametric
from .shared import describe, dump_notes, restore_notes, stored_facts
from .stored_sandwich import StoredSandwich

# The numbers at risk are kept at so many even times, besides the failure times.
_EVEN_TIMES = 100
# Beyond so many distinct times, the window of a hazard rate no longer narrows.
_MOST_TIMES = 10_000
# Numbers that are held at a time.
_CHUNK = 2_000_000


def _dump_table(table: RiskTable) -> tuple[Array, ...]:
    """Keep the failure times and the end of the observations."""
    kept = np.append(table.failures[:, :-1].any(axis=0), True)[: table.times.size]
    return table.times[kept], table.at_risk[kept], table.leaving[kept], table.failures[:, kept]


def _padded(table: RiskTable, size: int) -> RiskTable:
    """Repeat a table's last time, without failures. The window of a hazard rate depends on its length."""
    extra = (0, max(size - table.times.size, 0))
    times, at_risk = (np.pad(column, extra, "edge") for column in (table.times, table.at_risk))
    return RiskTable(times, at_risk, np.pad(table.leaving, extra), np.pad(table.failures, ((0, 0), extra)))


def _dump_risk_set(numbers: StepFunction, kept: Array) -> tuple[Any, ...]:
    """Keep the numbers at risk at some times. Between them it takes the next, which widens a bound."""
    times = np.union1d(np.linspace(0.0, kept[-1], _EVEN_TIMES + 1), kept)
    counts = numbers.before(times)
    return times, np.append(counts[1:], 0.0), float(counts[0])


def _influences(placed: Sequence[RiskRows], basis: sparse.csr_array) -> Iterator[Array]:
    """Yield the clusters' influences: each cause's failures less those expected, summed along gradients."""
    n_clusters, step = 1 + max(int(rows.clusters.max()) for rows in placed), _CHUNK // basis.shape[1]
    sizes = np.bincount(np.concatenate([rows.clusters for rows in placed]), minlength=n_clusters)
    batches = np.cumsum(sizes) // step
    for batch in np.unique(batches):
        low, high = np.searchsorted(batches, [batch, batch + 1])
        found, first = np.zeros((high - low, basis.shape[1])), 0
        for rows in placed:
            own = np.flatnonzero((rows.clusters >= low) & (rows.clusters < high))
            members = rows.weights[own], (rows.clusters[own] - low, np.arange(own.size))
            sums = sparse.csr_array(members, shape=(high - low, own.size))
            for failures, failed in zip(rows.table.failures, rows.failed[own].T):
                jumps = np.flatnonzero(failures)
                part, first = basis[first : first + jumps.size], first + jumps.size
                if not jumps.size:
                    continue
                left, entered = (np.searchsorted(jumps, ends[own]) for ends in (rows.left, rows.entered))
                # Each gradient covers one run of the jumps, so its expected sum is a clipped running sum.
                blocks, starts = np.unique(part.indices, return_index=True)
                expected = np.append(0.0, np.cumsum(part.data * (failures / rows.table.at_risk)[jumps]))
                ends = np.append(starts[1:], jumps.size)
                met, missed = (expected[np.clip(at[:, None], starts, ends)] for at in (left, entered))
                by_row = missed - met
                last = np.maximum(left - 1, 0)
                by_row[np.arange(own.size), part.indices[last] - blocks[0]] += failed * part.data[last]
                found[:, blocks] += sums @ by_row
        yield found


def _sandwich(placed: Sequence[RiskRows]) -> StoredSandwich:
    """Return the covariance of the failures of each table, cause and time, in that order."""
    curves: list[Array] = []
    directions, variances = [], []
    for rows in placed:
        for failures, failed in zip(rows.table.failures, rows.failed.T):
            jumps, at_risk = np.flatnonzero(failures), rows.table.at_risk
            squares = np.bincount(rows.left, (rows.weights * failed) ** 2, 1 + failures.size)[1:]
            curves.append(np.full(jumps.size, len(curves)))
            directions.append(1 / at_risk[jumps])
            variances.append((squares * np.maximum(1 - failures / at_risk, 0.0))[jumps])
    parts = np.concatenate(curves), np.concatenate(directions), np.concatenate(variances)
    return StoredSandwich.of(*parts, lambda basis: _influences(placed, basis))


@dataclass(frozen=True)
class _StoredRobustVariation(ProductLimitVariation):
    """Robust errors from a stored covariance of the failure counts, in place of the rows."""

    sandwich: StoredSandwich = field(kw_only=True)

    @cached_property
    def size(self) -> int:
        return self.sandwich.size

    @quiet
    def gradients(self, curve: Curve) -> Array:
        times, order = np.unique(curve.times, return_inverse=True)
        starts = np.cumsum([0, *(np.count_nonzero(table.failures) for table in self.tables)])
        found = np.zeros((times.size, starts[-1]))
        for t, gradient in self._parts(curve, times):
            table, counted = self.tables[t], self._counted(curve, t)
            cause, time = np.nonzero(table.failures)
            by_hazard, by_share = gradient.dense()[:, time]
            moves_share = (np.isin(cause, counted) - table.shares(counted)[time]) / table.failures.sum(0)[
                time
            ]
            found[:, starts[t] : starts[t + 1]] += (
                by_hazard.T / table.at_risk[time] + by_share.T * moves_share
            )
        return self.sandwich.whitened(found)[order]

    def curve_errors(self, curve: Curve) -> Array:
        return Variation.curve_errors(self, curve)


def _dump_variation(variation: ProductLimitVariation | None) -> dict[str, Any] | None:
    if variation is None:
        return None
    return {
        "tables": [_dump_table(table) for table in variation.tables],
        "sandwich": None if variation.rows is None else tuple(_sandwich(variation.rows)),
        "notes": dump_notes([variation.note] if variation.note else []),
        "has_contrasts": variation.has_contrasts,
    }


def _restore_variation(stored: dict[str, Any] | None, linearize: Linearize) -> ProductLimitVariation | None:
    if stored is None:
        return None
    tables, note = (
        [RiskTable(*each) for each in stored["tables"]],
        next(iter(restore_notes(stored["notes"])), None),
    )
    shared = linearize, tables, None, note, stored["has_contrasts"]
    if stored["sandwich"] is None:
        return ProductLimitVariation(*shared)
    return _StoredRobustVariation(*shared, sandwich=StoredSandwich(*stored["sandwich"]))


@dataclass(frozen=True)
class _Stored:
    """The members that both kinds of curve read from what was stored. Members are as in `CurveState`."""

    stored: dict[str, Any] = field(kw_only=True)

    @property
    def sample(self) -> Any:
        return None

    @property
    def outline(self) -> Outline:
        return self.stored["outline"]

    @property
    def notes(self) -> list[Note]:
        return list(restore_notes(self.stored["notes"]))

    @cached_property
    def first_entries(self) -> Array:
        return self.stored["first_entries"]

    @cached_property
    def risk_sets(self) -> list[StepFunction]:
        return [StepFunction(*each) for each in self.stored["risk_sets"]]

    def facts(self) -> list[Fact]:
        return stored_facts(self.stored)

    def resampled(self, rng: np.random.Generator) -> Any:
        raise no_data()

    def dump(self) -> dict[str, Any]:
        return self.stored


@dataclass(frozen=True)
class GraphicWithoutRows(_Stored, GraphicState):
    """A `GraphicState` that was saved without its sample."""

    @cached_property
    def groups(self) -> Covariates:
        return self.stored["groups"]

    @cached_property
    def estimates(self) -> list[tuple[RiskTable, Gaps | None]]:
        each = zip(self.stored["estimates"], self.stored["sizes"], strict=True)
        return [
            (_padded(RiskTable(*table), min(size, _MOST_TIMES)), gaps and Gaps(*gaps))
            for (table, gaps), size in each
        ]

    @property
    def has_intervals(self) -> bool:
        return bool(self.stored["has_intervals"])

    @cached_property
    def variation(self) -> ProductLimitVariation | None:
        return _restore_variation(self.stored["variation"], self._linearize)


def dump_graphic(state: GraphicState) -> dict[str, Any]:
    """Return copula-graphic curves as plain values, among which is no row."""
    if isinstance(state, GraphicWithoutRows):
        return state.stored
    estimates = [(_dump_table(table), gaps and tuple(gaps)) for table, gaps in state.estimates]
    return describe(state) | {
        "groups": state.groups,
        "estimates": estimates,
        "sizes": [min(table.times.size, _MOST_TIMES) for table, _ in state.estimates],
        "has_intervals": state.has_intervals,
        "first_entries": state.first_entries,
        "risk_sets": [_dump_risk_set(n, table[0]) for n, (table, _) in zip(state.risk_sets, estimates)],
        "variation": _dump_variation(state.variation),
    }


def restore_graphic(stored: dict[str, Any], copula: Copula) -> GraphicState:
    """Invert `dump_graphic`."""
    return GraphicWithoutRows(stored["sample"], copula, stored=stored)


@dataclass(frozen=True)
class ReliabilityWithoutRows(_Stored, ReliabilityState):
    """A `ReliabilityState` that was saved without its samples."""

    @property
    def causes(self) -> tuple[Any, ...]:
        return self.outline.causes

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.outline.inputs

    @property
    def named(self) -> bool:
        return self.outline.named

    @property
    def time_unit(self) -> str | None:
        return self.outline.time_unit

    @cached_property
    def tested(self) -> Covariates:
        return self.stored["tested"]

    def timeline(self) -> Array:
        return self.stored["timeline"].copy()

    def first_entry(self, rows: Covariates) -> Array:
        if not isinstance(self.margins, PooledMargins):
            return np.zeros(rows.n_rows)
        return (self.first_entries[:, None] * self.margins.factors(rows)).max(axis=0)

    @property
    def _uses_first_failures(self) -> bool:
        return len(self._tables) > len(self.causes)

    @cached_property
    def _tables(self) -> list[Any]:
        return [(RiskTable(*table),) for table in self.stored["variation"]["tables"]]

    @cached_property
    def variation(self) -> ProductLimitVariation | None:
        if self.stored["graphic"] is None:
            return _restore_variation(self.stored["variation"], self._linearize)
        assert isinstance(self.copula, Copula)
        return restore_graphic(self.stored["graphic"], self.copula).variation


def _dump_pooled(state: ReliabilityState, margins: PooledMargins) -> dict[str, Any]:
    variation, own = state.variation, {each.name: getattr(margins, each.name) for each in fields(margins)}
    # At one level, copula-graphic margins take their variation from that estimator's own state.
    source = None if variation is None else getattr(variation.linearize, "__self__", None)
    graphic = dump_graphic(source) if isinstance(source, GraphicState) else None
    return {
        "pooled": own | {"design": margins.design.dump(), "curves": list(map(astuple, margins.curves))},
        "tested": state.tested,
        "first_entries": np.zeros(1) if state.samples[0].entry is None else state.first_entries,
        "risk_sets": [_dump_risk_set(n, curve.times) for n, curve in zip(state.risk_sets, margins.curves)],
        "graphic": graphic,
        "variation": None if graphic else _dump_variation(variation),
    }


def _timeline(state: ReliabilityState, sample: Sample) -> Array:
    if state.is_stepwise and state.needs_rows:
        return np.union1d([0.0, sample.durations.max()], sample.durations[sample.events.codes > 0])
    return state.timeline()


def dump_reliability(state: ReliabilityState, alpha: float) -> dict[str, Any]:
    """Return margins and their copula as plain values, among which is no row."""
    if isinstance(state, ReliabilityWithoutRows):
        return state.stored
    stored = describe(state)
    stored.update(timeline=_timeline(state, state.data), graphic=None, variation=None)
    stored["copula"] = state.copula.dump() if isinstance(state.copula, GridCopula) else state.copula
    # The design and the parametric settings are kept with the margins.
    stored["recipe"] = {each.name: getattr(state.recipe, each.name) for each in fields(ReliabilitySettings)}
    stored["recipe"] |= {"design": None, "margins": str(dict(state.facts())["margins"])}
    if isinstance(state.margins, PooledMargins):
        return stored | _dump_pooled(state, state.margins)
    fits = [
        (stored_parametric.dump(fit, alpha), dict(fit.specification.settings.fixed))
        for fit in state.margins.fits
    ]
    return stored | {"fits": fits, "tested": stored["outline"].covariates}


def restore_reliability(stored: dict[str, Any], settings: Settings | None) -> ReliabilityState:
    """Invert `dump_reliability`. ``settings`` are those of parametric margins."""
    margins: PooledMargins | ParametricMargins
    if settings is None:
        own = stored["pooled"]
        curves = [StepFunction(*curve) for curve in own["curves"]]
        margins = PooledMargins(
            **own | {"design": Design.restore(own["design"], stored["tested"]), "curves": curves}
        )
    else:
        # A mode that was followed separately was fitted alone.
        settings = settings if len(stored["fits"]) == 1 else replace(settings, copula=Independence())
        fits = [
            stored_parametric.restore(replace(settings, fixed=fixed), fit, None)
            for fit, fixed in stored["fits"]
        ]
        margins = ParametricMargins(fits)
    copula = (
        stored["copula"] if isinstance(stored["copula"], Copula) else GridCopula(stored["copula"]["mass"])
    )
    return ReliabilityWithoutRows(ReliabilitySettings(**stored["recipe"]), (), margins, copula, stored=stored)
