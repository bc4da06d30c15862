"""The state of a `CopulaGraphicFitter`: one risk table, and an assumed copula."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Copula
from ..data.covariates import Covariates, match_covariates
from ..data.sample import Sample
from ..nonparametric.curves import CurveLives, GraphicCurves
from ..nonparametric.product_limit import RiskTable
from ..numerics import Array
from ..specification.binding import parameter_index
from .curves import CurveState, redrawn_counts
from .interface import Fact


@dataclass(frozen=True)
class GraphicState(CurveState):
    """A sample, taken as one population. Members are as in `CurveState`."""

    units: Sample
    copula: Copula

    @property
    def sample(self) -> Sample:
        return self.units

    @property
    def needs_rows(self) -> bool:
        return False

    @property
    def tau(self) -> float:
        return float(self.copula.tau or 0.0)

    @cached_property
    def table(self) -> RiskTable:
        """The risk sets."""
        sample = self.sample
        failures = sample.events.patterns[sample.events.codes] * sample.counts[:, None]
        return RiskTable.of(sample.durations, failures, sample.units, sample.entry)

    def timeline(self) -> Array:
        return np.union1d(0.0, self.table.times)

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        return match_covariates(X, self.inputs, (), False)

    def lives(self, rows: Covariates, under_test: bool = False) -> CurveLives:
        return CurveLives([GraphicCurves(self.table, self.copula)], np.zeros(rows.n_rows, dtype=int))

    def has_variance(self, quantity: str) -> bool:
        return quantity in ("survival", "cumulative_hazard", "life", "incidence")

    def error(self, quantity: str, times: Array, causes: list[int], row: Covariates) -> Array:
        if quantity == "incidence":
            return np.sqrt(self.table.incidence_variance(causes)(times))
        return self.table.copula_graphic_error(causes, self.copula)(times)

    def parameters(self) -> pd.Series:
        return pd.Series([], index=parameter_index([]), name="coef", dtype=float)

    def facts(self) -> list[Fact]:
        return [("copula", f"{self.copula.name}, tau = {self.copula.tau:.3g} (assumed)")]

    def resampled(self, rng: np.random.Generator) -> GraphicState:
        rows = self.sample.unpacked()
        return replace(self, units=rows.reweighted(redrawn_counts(rows, np.zeros(len(rows), dtype=int), rng)))

    def dump(self) -> dict[str, Any]:
        return {"sample": self.sample}
