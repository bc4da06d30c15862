"""The state of a `CopulaGraphicFitter`: a risk table for each group, and an assumed copula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...copulas import Copula
from ...data import labels
from ...data.columns import refuse
from ...data.covariates import Covariates, match_covariates
from ...data.sample import Sample
from ...exceptions import IdentifiabilityWarning, Note, warn
from ...inference.quantities import QUANTITIES
from ...nonparametric.acceleration import Exits
from ...nonparametric.assumptions import late_entry_notes, order_of_causes, unobserved_start
from ...nonparametric.gradients import Linearization, of_graphic
from ...nonparametric.influence import RiskRows
from ...nonparametric.product_limit import RiskTable, StepFunction
from ...nonparametric.step_lives import CurveLives, GraphicCurves
from ...nonparametric.turnbull import GappedLives, Gaps, self_consistent
from ...numerics import Array, group_rows
from ...specification.parametric_model import parameter_index
from ..interface import Fact
from .curve_state import CurveState, few_clusters_note, influence_weights
from .curve_variation import ProductLimitVariation


def _estimated(sample: Sample) -> tuple[RiskTable, Gaps | None]:
    if sample.upper is not None:
        return self_consistent(sample)
    return RiskTable.of_causes(sample), None


def _keys(rows: Covariates) -> list[tuple[Any, ...]]:
    return [tuple(labels.key(column[i]) for column in rows.columns.values()) for i in range(rows.n_rows)]


@dataclass(frozen=True)
class GraphicState(CurveState):
    """A sample, whose covariates say which group each row is in. Members are as in `CurveState`."""

    units: Sample
    copula: Copula
    robust: bool = False

    @property
    def sample(self) -> Sample:
        return self.units

    @property
    def needs_rows(self) -> bool:
        return bool(self.groups.columns)

    @property
    def tau(self) -> float:
        return float(self.copula.tau or 0.0)

    @property
    def net_copula(self) -> Copula | None:
        return self.copula if self.tau else None

    @cached_property
    def groups(self) -> Covariates:
        """A row for each group."""
        return self.sample.covariates.take(self.sample.covariates.cells()[1])

    @cached_property
    def estimates(self) -> list[tuple[RiskTable, Gaps | None]]:
        """Each group's risk sets and, for interval data, the gaps in its curves."""
        return [_estimated(rows) for rows in self.group_samples]

    @property
    def has_intervals(self) -> bool:
        """Whether some failures are known only to an interval."""
        return self.sample.upper is not None

    @cached_property
    def group_samples(self) -> list[Sample]:
        """The rows of each group."""
        if not self.needs_rows:
            return [self.sample]
        return [self.sample.take(rows) for rows in group_rows(self.sample.covariates.cells()[0])]

    def _where(self, group: int) -> str:
        return f" with {self.groups.describe(group)}" if self.needs_rows else ""

    @property
    def notes(self) -> list[Note]:
        """Tell of what late entry hides."""
        needed_by = "net survival under a copula" if self.tau and len(self.causes) > 1 else None
        groups = enumerate(self.group_samples)
        return [note for g, rows in groups for note in late_entry_notes(rows, needed_by, self._where(g))]

    def owners(self, rows: Covariates) -> Array:
        """Return each row's group."""
        if not self.needs_rows:
            return np.zeros(rows.n_rows, dtype=int)
        known, (kinds, examples) = {key: g for g, key in enumerate(_keys(self.groups))}, rows.cells()
        found = np.array([known.get(key, -1) for key in _keys(rows.take(examples))])[kinds]
        if (found < 0).any():
            names = "; ".join(map(self.groups.describe, range(min(self.groups.n_rows, 8))))
            fault = f"in no fitted group, such as {rows.describe(int(found.argmin()))}"
            refuse("X", found < 0, fault, f"The groups are {names}{'; ...' * (self.groups.n_rows > 8)}.")
        return found

    def timeline(self) -> Array:
        return np.unique(np.concatenate([[0.0], *(table.times for table, _ in self.estimates)]))

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        return match_covariates(X, self.inputs, list(self.groups.columns), self.needs_rows and self.named)

    def lives(self, rows: Covariates, under_test: bool = False) -> CurveLives:
        asked, owners = np.unique(self.owners(rows), return_inverse=True)
        found = [self.estimates[g] for g in asked]
        curves = [GraphicCurves(table, self.copula) for table, _ in found]
        gaps = [each for _, each in found if each is not None]
        return GappedLives(curves, owners, gaps) if gaps else CurveLives(curves, owners)

    def caution(self, quantity: str, rows: Covariates, causes: Sequence[int]) -> None:
        super().caution(quantity, rows, causes)
        asked = QUANTITIES[quantity]
        if self.has_intervals and (asked.area or asked.curve == "hazard" or asked.fraction is not None):
            warn(
                f"This {quantity} depends on when units failed inside their intervals, which the data do not "
                "say. They are counted at the end of each; see gaps_.",
                IdentifiabilityWarning,
            )
        if asked.curve != "incidence":
            self._check_order_of_causes(rows, causes)

    def _check_order_of_causes(self, rows: Covariates, causes: Sequence[int]) -> None:
        """Warn where net survival depends on which cause came first in a tie or an interval."""
        for g in np.unique(self.owners(rows)):
            if doubt := order_of_causes(self.estimates[g][0], causes, self.copula):
                shared = "inside an interval" if self.has_intervals else "at a tied time"
                warn(
                    f"The order of the causes {shared} is unknown, so for the units{self._where(g)} {doubt}, "
                    "and the bounds leave that out. Ask for 'incidence', which does not depend on the "
                    "order, or fit CopulaCompetingRiskFitter to the intervals (upper).",
                    IdentifiabilityWarning,
                )
                return

    def follow_up(self, rows: Covariates, causes: Sequence[int] | None = None) -> Array:
        return np.array([table.times[-1] for table, _ in self.estimates])[self.owners(rows)]

    @cached_property
    def first_entries(self) -> Array:
        """For each group, the first entry if the hazard before it may matter, and otherwise 0."""
        return np.array([unobserved_start(rows) for rows in self.group_samples])

    def first_entry(self, rows: Covariates) -> Array:
        return self.first_entries[self.owners(rows)]

    @cached_property
    def risk_sets(self) -> list[StepFunction]:
        """Each group's numbers at risk."""
        return [self.numbers_at_risk(Exits.of(rows)) for rows in self.group_samples]

    def at_risk(self, rows: Covariates, times: Array, causes: Sequence[int]) -> Array:
        owners, found = self.owners(rows), np.zeros((rows.n_rows, times.shape[1]))
        for members in filter(len, group_rows(owners)):
            found[members] = self.risk_sets[owners[members[0]]].before(
                np.broadcast_to(times, found.shape)[members]
            )
        return found

    @cached_property
    def _tables(self) -> list[RiskTable]:
        return [table.at_failures() for table, _ in self.estimates]

    def _linearize(
        self, row: Covariates, incidence: bool, causes: Sequence[int], times: Array
    ) -> Linearization:
        group = int(self.owners(row)[0])
        table = self._tables[group]
        return of_graphic(table, group, self.copula, incidence, causes, np.union1d(table.times, times))

    @cached_property
    def variation(self) -> ProductLimitVariation | None:
        if self.has_intervals:
            return None
        if (clusters := self.clusters) is None:
            return ProductLimitVariation(self._linearize, self._tables, note=self.weights_caveat)
        rows, found = self.data.unpacked(), []
        failed, weights = rows.events.patterns[rows.events.codes], influence_weights(rows, clusters)
        for table, own in zip(
            self._tables, group_rows(self.data.covariates.cells()[0][self.data.unpacked_rows()])
        ):
            entry = None if rows.entry is None else rows.entry[own]
            found.append(
                RiskRows.of(
                    table, rows.durations[own], entry, failed[own], weights[own], clusters.of_row[own]
                )
            )
        fewest = min(np.unique(each.clusters).size for each in found)
        note = None if rows.cluster is None else few_clusters_note(fewest)
        return ProductLimitVariation(self._linearize, self._tables, found, note)

    def gaps(self) -> pd.DataFrame:
        """Tabulate where the curves are undefined."""
        none = Gaps(np.zeros(0, dtype=int), *np.zeros((3, 0)))
        each = [gaps or none for _, gaps in self.estimates]
        cause, start, stop, mass = (np.concatenate(part) for part in zip(*each))
        groups = self.groups.take(np.repeat(np.arange(len(each)), [gaps.mass.size for gaps in each])).frame()
        own = {"cause": pd.Index(self.causes)[cause], "start": start, "stop": stop, "probability": mass}
        return groups.rename(columns={name: f"X_{name}" for name in own}).assign(**own)

    def parameters(self) -> pd.Series:
        return pd.Series([], index=parameter_index([]), name="coef", dtype=float)

    def facts(self) -> list[Fact]:
        facts: list[Fact] = [("copula", f"{self.copula.name}, tau = {self.copula.tau:.3g} (assumed)")]
        if self.needs_rows:
            facts.append(("groups", f"{self.groups.n_rows}, by {', '.join(self.groups.columns)}"))
        if (clusters := self.clusters) is not None and not self.has_intervals:
            facts.append(("errors", clusters.describe(self.data)))
        if self.has_intervals:
            facts.append(
                ("curves", f"self-consistent, and undefined inside {len(self.gaps())} intervals (gaps_)")
            )
        return facts

    def resampled(self, rng: np.random.Generator) -> GraphicState:
        rows = self.sample.unpacked()
        drawn = replace(
            self, units=rows.reweighted(self.redrawn_counts(rows, rows.covariates.cells()[0], rng))
        )
        if len(drawn.estimates) < self.groups.n_rows:
            raise ValueError("The drawn clusters lack a group.")
        return drawn

    def dump(self) -> dict[str, Any]:
        return {"sample": self.sample}
