"""The sampling variation of product-limit curves, as the delta method asks for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.covariates import Covariates
from ...exceptions import Note
from ...nonparametric.gradients import Gradient, Linearization
from ...nonparametric.influence import RiskRows, binomial_variance, fraction_variances, robust_variance
from ...nonparametric.product_limit import RiskTable
from ...numerics import Array, quiet
from ..step_state import Curve, Variation

# Running sums cost the square of the number of terms; past this many, whole gradients are cheaper.
_MOST_TERMS = 24

#: Takes one row, whether its incidence or its survival is wanted, the causes, and times for the grid.
Linearize = Callable[[Covariates, bool, Sequence[int], Array], Linearization]


@dataclass(frozen=True)
class ProductLimitVariation(Variation):
    """The variation of curves that are made from some risk tables. Members are as in `Variation`.

    Its coordinates are independent and of unit variance: the tables' fractions or, for robust errors, the
    clusters.
    """

    linearize: Linearize
    #: Each holds only its failure times.
    tables: Sequence[RiskTable]
    #: The rows behind each table, if the errors are robust.
    rows: Sequence[RiskRows] | None = None
    note: Note | None = None
    has_contrasts: bool = True

    @property
    def caveat(self) -> Note | None:
        return self.note

    @property
    def bounds_contrasts(self) -> bool:
        return self.has_contrasts

    @property
    def inverts_band(self) -> bool:
        return True

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0, *(2 * table.times.size for table in self.tables)])

    @cached_property
    def size(self) -> int:
        if self.rows is None:
            return int(self._starts[-1])
        return 1 + max(int(rows.clusters.max()) for rows in self.rows)

    @cached_property
    def _tables_are_independent(self) -> bool:
        return self.rows is None or sum(np.unique(rows.clusters).size for rows in self.rows) == self.size

    def _parts(self, curve: Curve, times: Array) -> Iterator[tuple[int, Gradient]]:
        """Yield tables, and the gradient of the readings at these sorted times in each."""
        incidence, age = curve.kind == "incidence", curve.age
        for i, share in enumerate(curve.shares):
            row, wanted = curve.rows.take(np.array([i])), np.append(times, [0.0, age or 0.0])
            found = self.linearize(row, incidence, curve.causes, wanted)
            if age is not None:
                alive = self.linearize(row, False, found.all_causes, wanted) if incidence else None
                found = found.after(age, alive)
            for table, gradient in found.gradients.items():
                if curve.area:
                    gradient = gradient.summed(np.append(np.diff(found.grid), 0.0))
                yield (
                    table,
                    gradient.at(np.searchsorted(found.grid, times)).scaled(np.full(times.size, share)),
                )

    def _counted(self, curve: Curve, table: int) -> list[int]:
        """Return the causes whose share of a table's failures matters. A margin's table has only one."""
        return list(curve.causes) if len(self.tables[table].failures) > 1 else [0]

    def _variances(self, curve: Curve, table: int) -> Array:
        aalen = curve.kind == "incidence" and not curve.area and len(self.tables[table].failures) > 1
        return fraction_variances(self.tables[table], self._counted(curve, table), aalen)

    @quiet
    def gradients(self, curve: Curve) -> Array:
        times, order = np.unique(curve.times, return_inverse=True)
        found = np.zeros((times.size, self.size))
        for table, gradient in self._parts(curve, times):
            if self.rows is None:
                scaled = gradient.dense() * np.sqrt(self._variances(curve, table))[:, :, None]
                found[:, self._starts[table] : self._starts[table + 1]] += scaled.reshape(-1, times.size).T
            else:
                found += self.rows[table].influence(gradient, self._counted(curve, table), self.size)
        return found[order]

    def errors(self, gradients: Array) -> Array:
        return np.linalg.norm(gradients, axis=1)

    @quiet
    def curve_errors(self, curve: Curve) -> Array:
        times, order = np.unique(curve.times, return_inverse=True)
        parts = list(self._parts(curve, times))
        independent = self._tables_are_independent and len(dict(parts)) == len(parts)
        if self.rows is None:
            if not independent:
                return super().curve_errors(curve)
            variance = sum(binomial_variance(own, self._variances(curve, table)) for table, own in parts)
        else:
            if not independent and sum(own.outer.shape[1] + 1 for _, own in parts) > _MOST_TERMS:
                return super().curve_errors(curve)
            placed = [(self.rows[table], own, self._counted(curve, table)) for table, own in parts]
            sets = [[each] for each in placed] if independent else [placed]
            variance = sum(robust_variance(each) for each in sets)
        return np.sqrt(np.asarray(variance))[order]
