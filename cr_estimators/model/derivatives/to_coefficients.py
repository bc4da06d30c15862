"""Turning derivatives by row, in the few locals, into derivatives in the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics import Array
from ..parameter_map import Affine
from ..row_terms import IntervalRows, PointRows
from .chain_rule import RowDerivatives
from .weibull_sums import WeibullSums

# An outer product of more locals than this is summed by one product of matrices, and not entry by entry.
_FEW = 6
# The products of two designs' columns are kept between evaluations while they have fewer entries than this.
_KEPT_PRODUCTS = 2**20


@dataclass
class Block:
    """Some rows, with the maps from x to their locals; ``size`` is the length of x."""

    #: Which rows of the sample these are.
    index: slice | Array
    rows: PointRows | IntervalRows
    affines: list[Affine]
    size: int
    #: A shorter route to the sums of `reduce`, where the model has one.
    shortcut: WeibullSums | None = None
    _products: dict[tuple[int, int], Array] = field(default_factory=dict)

    @cached_property
    def _basis(self) -> tuple[list[Array], list[slice], Array]:
        """Columns that each local's derivative is summed against, their places, and their map to x."""
        ones = np.ones((self.n_rows, 1))
        columns, places, maps, first, identity = [], [], [], 0, np.eye(self.size)
        for affine in self.affines:
            varies = len(affine.matrix) > 1
            columns.append(affine.matrix if varies else ones)
            maps.append(identity[affine.columns] if varies else affine.dense(self.size))
            places.append(slice(first, first + len(maps[-1])))
            first += len(maps[-1])
        return columns, places, np.concatenate(maps)

    @cached_property
    def n_rows(self) -> int:
        """The number of rows."""
        return self.rows.log_time.shape[1] if isinstance(self.rows, PointRows) else self.rows.started.shape[1]

    def locals_at(self, x: Array) -> list[Array]:
        """Return the rows' locals at points of shape (batch, P)."""
        return [affine(x) for affine in self.affines]

    def scores(self, derivatives: RowDerivatives, batch: int) -> Array:
        """Return each row's gradient in x, shape (batch, rows, P)."""
        scores = np.zeros((batch, self.n_rows, self.size))
        for i, entry in derivatives.jet.gradient.items():
            affine = self.affines[i]
            scores[:, :, affine.columns] += _broadcast(entry, scores.shape[:2])[:, :, None] * affine.matrix
        return scores

    def reduce(self, derivatives: RowDerivatives, batch: int) -> tuple[Array, Array]:
        """Sum derivatives in the locals over the rows, into derivatives in x."""
        columns, places, to_x = self._basis
        jet, full, constant = derivatives.jet, (batch, self.n_rows), self._constant
        for factor, vector in derivatives.outer_products:
            if len(vector) <= _FEW:
                derivatives.add_square(vector, factor)
        gradient, hessian = np.zeros((batch, len(to_x))), np.zeros((batch, len(to_x), len(to_x)))
        for i, entry in jet.gradient.items():
            gradient[:, places[i]] = _broadcast(entry, full).dot(columns[i])
        for (i, j), entry in jet.hessian.items():
            entry, left, right = _broadcast(entry, full), columns[i], columns[j]
            if constant[i] or constant[j]:
                part = entry.dot(right)[:, None, :] if constant[i] else entry.dot(left)[:, :, None]
            elif batch > 1 and left.size * right.shape[1] < _KEPT_PRODUCTS:
                if (i, j) not in self._products:
                    self._products[i, j] = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
                part = (entry @ self._products[i, j]).reshape(batch, left.shape[1], -1)
            else:
                part = (left.T * entry[:, None, :]) @ right
            hessian[:, places[i], places[j]] = part
            if i != j:
                hessian[:, places[j], places[i]] = part.transpose(0, 2, 1)
        for factor, vector in derivatives.outer_products:
            if len(vector) > _FEW:
                stack = np.zeros((batch, len(to_x), self.n_rows))
                for i, entry in vector.items():
                    stack[:, places[i]] = _broadcast(entry, full)[:, None, :] * columns[i].T
                hessian += (stack * _broadcast(factor, full)[:, None, :]) @ stack.transpose(0, 2, 1)
        return gradient.dot(to_x), to_x.T @ hessian @ to_x

    @cached_property
    def _constant(self) -> list[bool]:
        return [len(affine.matrix) == 1 for affine in self.affines]


def _broadcast(entry: Any, shape: tuple[int, int]) -> Array:
    if getattr(entry, "shape", None) == shape:
        return entry
    if getattr(entry, "size", 0) == shape[0] * shape[1]:
        return entry.reshape(shape)
    return entry + np.zeros(shape)
