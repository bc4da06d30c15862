"""The log-likelihood of a batch of points, with derivatives carried from rows to coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import Array, quiet
from ..numerics.jet import Jet
from ..numerics.progress import report_progress
from .derivatives.by_autograd import by_autograd
from .derivatives.chain_rule import RowDerivatives
from .derivatives.to_coefficients import Block
from .derivatives.weibull_sums import WeibullSums
from .observations import BLOCK, Observations
from .parameter_map import Affine, Form, ParameterMap
from .row_terms import IntervalRows, PointRows
from .structure import Model

# Blocks are kept between evaluations while rows times parameters stay below this.
_KEPT = 16_000_000


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of one or many samples, less any ridge penalty.

    Methods take points of shape (batch, P) and, where there are many samples, the sample of each.
    """

    model: Model
    layout: ParameterMap
    forms: Sequence[Form]
    data: Observations
    #: The log of a usual time.
    typical: float
    #: The penalty is half this times the squared standardised slopes.
    ridge: float = 0.0
    #: How fine the quadrature is, for failures of a known cause inside an interval.
    density: int = 8

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return self.data.shape

    @cached_property
    def affines(self) -> list[Affine]:
        """The locals of all the rows, as functions of x."""
        return self.layout.affines(self.forms)

    def _make_blocks(self) -> Iterator[Block]:
        # Once glibc has seen a large array freed it keeps its heap, instead of returning the blocks'
        # temporaries to the system after every evaluation and faulting them in again.
        np.empty(3 * 2**20)
        n_rows = self._shape[1]

        def affines(index: slice | Array) -> list[Affine]:
            if isinstance(index, slice) and index.indices(n_rows) == (0, n_rows, 1):
                return self.affines
            return [self.layout.affine(form.take(index)) for form in self.forms]

        def log_changes(index: Array, until: float) -> Array:
            # A unit's path is a constant local, so the point does not matter.
            return self.model.log_changes([affine.offset for affine in affines(index)], until)

        for index, rows in self.data.blocks(log_changes, self.typical, self.density):
            own, size = affines(index), self.layout.size
            yield Block(index, rows, own, size, WeibullSums.of(self.model, rows, own, size))

    @cached_property
    def _kept(self) -> list[Block] | None:
        return list(self._make_blocks()) if self._shape[1] * self.layout.size <= _KEPT else None

    @cached_property
    def fails_at_zero(self) -> bool:
        """Whether any failure is at exactly time 0."""
        data = self.data
        if data.durations.all():
            return False
        exact = True if data.upper is None else np.isnan(data.upper)
        return bool(((data.durations == 0) & (data.codes > 0) & exact).any())

    @cached_property
    def unobserved_rates(self) -> Array:
        """Mark the rates of pieces in which no unit is at risk, where the likelihood is free of them."""
        data, marks = self.data, np.zeros(self.layout.size, dtype=bool)
        if data.entry is None or not self.model.independent:
            return marks
        ends = data.ends
        for j, c in enumerate(self.layout.moving):
            family = self.model.families[c.causes[0]]
            if not family.allows_effects_on_time and c.key[1] in family.level_parameters:
                piece, edges = family.level_parameters.index(c.key[1]), (0.0, *family.breaks, np.inf)
                marks[j] = not ((data.entry < edges[piece + 1]) & (ends >= edges[piece])).any()
        return marks

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("_kept", "affines")}

    def _pieces(self, batch: int, samples: Array | None) -> Iterator[tuple[slice, Block, Any]]:
        """Yield parts of the batch by blocks of rows, with those rows' data."""
        blocks: Iterable[Block] = self._kept or self._make_blocks()
        several = self._shape[0] > 1
        samples = np.arange(batch) if samples is None else samples
        for block in blocks:
            pieces = -(-batch * block.n_rows * block.rows.cost // BLOCK)
            step = max(1, -(-batch // max(pieces, 1)))
            for first in range(0, batch, step):
                report_progress()
                part = slice(first, first + step)
                yield part, block, block.rows.select(samples[part]) if several else block.rows

    def penalty(self, x: Array) -> Array:
        """Return the ridge penalty."""
        return 0.5 * self.ridge * (x**2 @ self.layout.having("slope")) if self.ridge else np.zeros(len(x))

    @quiet
    def value(self, x: Array, samples: Array | None = None) -> Array:
        """Return the log-likelihood, with -inf where it is undefined."""
        value = -self.penalty(x)
        for part, block, rows in self._pieces(len(x), samples):
            value[part] += rows.terms(self.model, block.locals_at(x[part])).sum(axis=-1)
        return np.where(np.isfinite(value), value, -np.inf)

    def _by_row(
        self, block: Block, rows: PointRows | IntervalRows, x: Array, dependence: bool, autograd: bool
    ) -> RowDerivatives:
        """Return the derivatives of a block's rows in their locals."""
        families, local = self.model.families, block.locals_at(x)
        moving = [j for j, affine in enumerate(block.affines) if affine.columns.size]
        moving = [j for j in moving if dependence or j < len(local) - 1]
        if not moving:
            return RowDerivatives(Jet(rows.terms(self.model, local), {}, {}))
        wanted = autograd or not all(family.has_closed_form for family in families)
        if wanted and all(family.is_traceable for family in families):
            return by_autograd(self.model, rows, local, moving, (len(x), block.n_rows))
        jets = [Jet.variable(value, j) if j in moving else value for j, value in enumerate(local)]
        return rows.derivatives(self.model, jets)

    @quiet
    def scores(self, x: Array, samples: Array | None = None) -> Array:
        """Return the gradient of each row's weighted log-likelihood, shape (batch, rows, P)."""
        scores = np.zeros((len(x), self.data.shape[1], x.shape[1]))
        for part, block, rows in self._pieces(len(x), samples):
            derivatives = self._by_row(block, rows, x[part], dependence=True, autograd=False)
            scores[part, block.index] += block.scores(derivatives, len(x[part]))
        return scores

    @quiet
    def derivatives(
        self, x: Array, samples: Array | None = None, *, dependence: bool = True, autograd: bool = False
    ) -> tuple[Array, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian.

        ``dependence=False`` skips the derivatives in the copula's strength. ``autograd=True`` insists
        on autograd where the families also have closed forms.
        """
        value, gradient = -self.penalty(x), np.zeros(x.shape)
        hessian = np.zeros((*x.shape, x.shape[1]))
        for part, block, rows in self._pieces(len(x), samples):
            if block.shortcut is not None and not autograd:
                total, first, second = block.shortcut.derivatives(rows, x[part])
            else:
                derivatives = self._by_row(block, rows, x[part], dependence, autograd)
                total = derivatives.jet.value.sum(axis=-1)
                first, second = block.reduce(derivatives, len(value[part]))
            value[part] += total
            gradient[part] += first
            hessian[part] += second
        if self.ridge:
            stiffness = self.ridge * self.layout.having("slope")
            gradient, hessian = gradient - stiffness * x, hessian - np.diag(stiffness)
        if self.data.entry is not None and (lost := self.unobserved_rates).any():
            # Their derivatives are rounding error, which Newton's method would follow.
            gradient[:, lost] = hessian[:, lost] = hessian[:, :, lost] = 0.0
        return value, gradient, hessian

    def thinned(self, n_rows: int) -> Likelihood:
        """Return the likelihood of about ``n_rows`` rows, in which rare endings are kept and reweighted."""
        codes, total = self.data.codes[0], self.data.shape[1]
        kept, factors = [], []
        for code in range(len(self.data.patterns)):
            rows = (codes == code).nonzero()[0]
            count = min(rows.size, max(n_rows * rows.size // total, n_rows // 8))
            # Golden-ratio spacing is even, yet does not lock on to a period in the order of the rows.
            picks = (
                np.arange(count) * 0.6180339887498949 % 1 * rows.size
                if count < rows.size
                else np.arange(count)
            )
            kept.append(rows[picks.astype(int)])
            factors.append(np.full(count, rows.size / max(count, 1)))
        rows = np.concatenate(kept)
        data = self.data.rows(rows)
        data = replace(data, weights=data.counts * np.concatenate(factors))
        return replace(self, forms=[form.take(rows) for form in self.forms], data=data)
