"""The log-likelihood of a batch of points, with derivatives carried from rows to coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from ..numerics import Array, quiet
from ..numerics.jet import Jet, raw
from .layout import Affine, Form, Layout
from .observations import BLOCK, Observations
from .rows import IntervalRows, PointRows
from .structure import Model

# Blocks are kept between evaluations while rows times parameters stay below this.
_KEPT = 16_000_000
# Below this many elements, Python's overhead outweighs the arithmetic.
_SMALL = 4096


@dataclass
class _Block:
    rows: PointRows | IntervalRows
    affines: list[Affine]
    size: int
    _products: dict[tuple[int, int], Array] = field(default_factory=dict)

    @cached_property
    def _basis(self) -> tuple[list[Array], list[slice], Array]:
        """Columns that each local's derivative is summed against, their places, and their map to x."""
        ones = np.ones((self.rows_count, 1))
        columns, places, maps, first = [], [], [], 0
        for affine in self.affines:
            varies = len(affine.matrix) > 1
            columns.append(affine.matrix if varies else ones)
            maps.append(np.eye(self.size)[affine.columns] if varies else affine.dense(self.size))
            places.append(slice(first, first + len(maps[-1])))
            first += len(maps[-1])
        return columns, places, np.concatenate(maps)

    @property
    def rows_count(self) -> int:
        return self.rows.log_time.shape[1] if isinstance(self.rows, PointRows) else self.rows.started.shape[1]

    def reduce(self, jet: Jet, batch: int) -> tuple[Array, Array]:
        """Sum derivatives in the locals over the rows, into derivatives in x."""
        columns, places, to_x = self._basis
        full = (batch, self.rows_count)
        gradient, hessian = np.zeros((batch, len(to_x))), np.zeros((batch, len(to_x), len(to_x)))
        for i, entry in jet.gradient.items():
            gradient[:, places[i]] = _spread(entry, full) @ columns[i]
        for (i, j), entry in jet.hessian.items():
            entry, left, right = _spread(entry, full), columns[i], columns[j]
            if left.shape[1] * right.shape[1] == 1 and self._plain[i] and self._plain[j]:
                part = (entry @ left)[:, :, None]
            elif self._plain[i] or self._plain[j]:
                part = (entry @ right)[:, None, :] if self._plain[i] else (entry @ left)[:, :, None]
            elif batch > 1 and left.size * right.shape[1] < 2**20:
                if (i, j) not in self._products:
                    self._products[i, j] = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
                part = (entry @ self._products[i, j]).reshape(batch, left.shape[1], -1)
            else:
                part = (left.T * entry[:, None, :]) @ right
            hessian[:, places[i], places[j]] = part
            if i != j:
                hessian[:, places[j], places[i]] = part.transpose(0, 2, 1)
        return gradient @ to_x, to_x.T @ hessian @ to_x

    @cached_property
    def _plain(self) -> list[bool]:
        return [len(affine.matrix) == 1 for affine in self.affines]


def _spread(entry: Any, shape: tuple[int, int]) -> Array:
    return entry if getattr(entry, "shape", None) == shape else entry + np.zeros(shape)


def _by_autograd(
    model: Model, rows: PointRows | IntervalRows, local: list[Array], moving: list[int], full: tuple[int, int]
) -> Jet:
    """Differentiate by row: give every row its own copy of the locals, and differentiate the sum.

    A backward pass through the gradient yields one column of every row's Hessian. Causes that add
    separate terms share passes, and on small blocks the passes are stacked along a leading axis.
    """
    owner = {j: k for k, slots in enumerate(model.slots) for j in range(slots.clock, slots.factors.stop)}
    groups = (
        [[j for j in moving if owner.get(j) == k] for k in model.causes] if rows.separate(model) else [moving]
    )
    passes = max(map(len, groups))
    stacked = isinstance(rows, PointRows) and passes * full[0] * full[1] <= _SMALL
    shape = (passes, *full) if stacked else full
    values = []

    def summed(copies: Sequence[Any]) -> Any:
        given = dict(zip(moving, copies))
        terms = rows.terms(model, [given.get(j, value) for j, value in enumerate(local)])
        values.append(raw(terms))
        return anp.sum(terms)

    def slopes(copies: Sequence[Any]) -> Any:
        return make_vjp(summed)(copies)[0](1.0)

    backward, gradient = make_vjp(slopes)(tuple(local[j] + np.zeros(shape) for j in moving))
    turn = {j: position for group in groups for position, j in enumerate(group)}
    if stacked:
        unit = np.eye(passes)[:, :, None, None] + np.zeros(shape)
        result = backward(tuple(unit[turn[j]] for j in moving))
        columns = [[part[position] for part in result] for position in range(passes)]
        values, gradient = [values[0][0]], [part[0] for part in gradient]
    else:
        seeds = np.zeros(shape), np.ones(shape)
        columns = [backward(tuple(seeds[turn[j] == position] for j in moving)) for position in range(passes)]
    pairs = [(i, j) for group in groups for i in group for j in group if i <= j]
    return Jet(
        values[0], dict(zip(moving, gradient)), {(i, j): columns[turn[i]][moving.index(j)] for i, j in pairs}
    )


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of one or many samples, less any ridge penalty.

    Methods take points of shape (batch, P) and, where there are many samples, the sample of each.
    """

    model: Model
    layout: Layout
    forms: Sequence[Form]
    data: Observations
    #: The log of a usual time.
    typical: float
    #: The penalty is half this times the squared standardised slopes.
    ridge: float = 0.0
    #: Quadrature nodes per unit, for failures of a known cause inside an interval.
    density: int = 8

    def _make_blocks(self) -> Iterator[_Block]:
        # Once glibc has seen a large array freed it keeps its heap, instead of returning the blocks'
        # temporaries to the system after every evaluation and faulting them in again.
        np.empty(3 * 2**20)
        shared = [None if len(form.matrix) > 1 else self.layout.affine(form) for form in self.forms]
        for index, rows in self.data.blocks(self.model, self.typical, self.density):
            affines = [
                known or self.layout.affine(form.take(index)) for known, form in zip(shared, self.forms)
            ]
            yield _Block(rows, affines, self.layout.size)

    @cached_property
    def _kept(self) -> list[_Block] | None:
        return list(self._make_blocks()) if self.data.shape[1] * self.layout.size <= _KEPT else None

    @cached_property
    def fails_at_zero(self) -> bool:
        """Whether any failure is at exactly time 0."""
        data = self.data
        if data.durations.all():
            return False
        exact = True if data.upper is None else np.isnan(data.upper)
        return bool(((data.durations == 0) & (data.codes > 0) & exact).any())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_kept"}

    def _pieces(self, x: Array, samples: Array | None) -> Iterator[tuple[slice, _Block, Any, list[Array]]]:
        """Yield parts of the batch by blocks of rows, with those rows' data and locals."""
        blocks: Iterable[_Block] = self._kept or self._make_blocks()
        several = self.data.shape[0] > 1
        samples = np.arange(len(x)) if samples is None else samples
        for block in blocks:
            pieces = -(-len(x) * block.rows_count * block.rows.cost // BLOCK)
            step = max(1, -(-len(x) // max(pieces, 1)))
            for first in range(0, len(x), step):
                part = slice(first, first + step)
                rows = block.rows.select(samples[part]) if several else block.rows
                yield part, block, rows, [affine(x[part]) for affine in block.affines]

    def penalty(self, x: Array) -> Array:
        """Return the ridge penalty."""
        return 0.5 * self.ridge * (x**2 @ self.layout.having("slope")) if self.ridge else np.zeros(len(x))

    @quiet
    def value(self, x: Array, samples: Array | None = None) -> Array:
        """Return the log-likelihood, with -inf where it is undefined."""
        value = -self.penalty(x)
        for part, _, rows, local in self._pieces(x, samples):
            value[part] += rows.terms(self.model, local).sum(axis=-1)
        return np.where(np.isfinite(value), value, -np.inf)

    @quiet
    def derivatives(
        self, x: Array, samples: Array | None = None, *, dependence: bool = True, autograd: bool = False
    ) -> tuple[Array, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian.

        ``dependence=False`` skips the derivatives in the copula's strength. ``autograd=True`` insists
        on autograd where the families also have closed forms.
        """
        families = self.model.families
        autograd = all(f._traceable for f in families) and (
            autograd or not all(f._closed_form for f in families)
        )
        value, gradient = -self.penalty(x), np.zeros(x.shape)
        hessian = np.zeros((*x.shape, x.shape[1]))
        for part, block, rows, local in self._pieces(x, samples):
            moving = [j for j, affine in enumerate(block.affines) if affine.columns.size]
            moving = [j for j in moving if dependence or j < len(local) - 1]
            full = (len(value[part]), block.rows_count)
            if not moving:
                jet = Jet(rows.terms(self.model, local), {}, {})
            elif autograd:
                jet = _by_autograd(self.model, rows, local, moving, full)
            else:
                jets = [Jet.variable(v, j) if j in moving else v for j, v in enumerate(local)]
                jet = rows.derivatives(self.model, jets)
            first, second = block.reduce(jet, full[0])
            value[part] += jet.value.sum(axis=-1)
            gradient[part] += first
            hessian[part] += second
        if self.ridge:
            stiffness = self.ridge * self.layout.having("slope")
            gradient, hessian = gradient - stiffness * x, hessian - np.diag(stiffness)
        return value, gradient, hessian

    def thinned(self, n_rows: int) -> Likelihood:
        """Return the likelihood of about ``n_rows`` rows, in which rare endings are kept and reweighted."""
        codes, total = self.data.codes[0], self.data.shape[1]
        kept, factors = [], []
        for code in range(len(self.data.patterns)):
            rows = np.flatnonzero(codes == code)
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
