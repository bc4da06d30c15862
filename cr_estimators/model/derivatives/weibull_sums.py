"""The derivatives of the commonest model, written out: independent Weibull causes that share one design.

`chain_rule` gives the same numbers for any model, in several times as many array operations. For one cause
with log scale m and shape b = exp(s), let z = b (log t - m). A row with d failures of that cause among n
units alive until t expects E = n exp(z) of them, and with r = d - E it adds

    value     d (z + s - log t) - E
    gradient  in m: -b r          in s: r z + d
    Hessian   in m, m: -b^2 E     in m, s: -b (r - E z)     in s, s: z (r - E z)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...families import Weibull
from ...numerics import Array
from ..parameter_map import Affine
from ..row_terms import IntervalRows, PointRows
from ..structure import Model

# The products of the design's columns are kept, so they may have only so many entries.
_MOST_PRODUCTS = 2**20


@dataclass(frozen=True)
class WeibullSums:
    """Sums over one block of rows, for all the causes at once. There are K causes, and p columns."""

    #: The design, shape (rows, p), and the products of its columns, shape (rows, p * p).
    design: Array
    products: Array
    #: The map from x to each cause's p coefficients and then its log shape, shape (K, p + 1, P).
    from_x: Array
    #: The constant parts of the log scales, shape (K, rows or 1), and of the log shapes, shape (K, 1).
    scale_offset: Array
    shape_offset: Array

    @classmethod
    def of(
        cls, model: Model, rows: PointRows | IntervalRows, affines: Sequence[Affine], size: int
    ) -> WeibullSums | None:
        """Prepare the sums, or return None if the model or the rows are of any other kind."""
        plain = all(type(m.family) is Weibull and not m.has_hazard_ratio for m in model.margins)
        if not (plain and model.steady and isinstance(rows, PointRows) and rows.separate(model)):
            return None
        scales = [affines[slots.scale] for slots in model.slots]
        shapes = [affines[slots.shapes[0]] for slots in model.slots]
        first, n_rows, p = scales[0], rows.log_time.shape[1], scales[0].columns.size
        if (
            not 0 < n_rows * p * p <= _MOST_PRODUCTS
            or any(len(shape.matrix) > 1 or shape.offset.size > 1 for shape in shapes)
            or any(s.offset.size != first.offset.size for s in scales[1:])
            or not all(np.array_equal(s.matrix, first.matrix) for s in scales[1:])
        ):
            return None
        from_x = np.zeros((len(scales), p + 1, size))
        for k, (scale, shape) in enumerate(zip(scales, shapes)):
            from_x[k, np.arange(p), scale.columns] = 1.0
            from_x[k, p, shape.columns] = shape.matrix[0]
        columns = first.matrix.T if len(first.matrix) > 1 else first.matrix.T.repeat(n_rows, axis=1)
        products = (columns[:, None] * columns).reshape(p * p, n_rows)
        offsets = (np.array([affine.offset for affine in side]) for side in (scales, shapes))
        return cls(columns.T, products.T, from_x, *offsets)

    def derivatives(self, rows: PointRows, x: Array) -> tuple[Array, Array, Array]:
        """Return the rows' log-likelihood at points of shape (batch, P), with its gradient and Hessian."""
        n_causes, width, size = self.from_x.shape
        p, lines, from_x = width - 1, len(x) * n_causes, self.from_x.reshape(-1, size)
        own = x.dot(from_x.T).reshape(lines, width)
        by_cause = (len(x), n_causes, -1)
        log_shape = own[:, p:].reshape(by_cause) + self.shape_offset
        shape, log_time = np.exp(log_shape), rows.log_time[:, None]
        failures = rows.allowed.swapaxes(0, 1)

        z = (log_time - self.scale_offset) - own[:, :p].dot(self.design.T).reshape(by_cause)
        z *= shape
        expected = np.exp(z)
        expected *= rows.alive[:, None]
        residual = failures - expected
        curvature = residual - expected * z
        count = failures.sum(axis=2, keepdims=True)
        value = _dot(failures, z - log_time) + count * log_shape - expected.sum(axis=2, keepdims=True)

        gradient, hessian = np.empty((lines, width)), np.empty((lines, width, width))
        minus_shape = -shape.reshape(lines, 1)
        gradient[:, :p] = residual.reshape(lines, -1).dot(self.design) * minus_shape
        gradient[:, p] = (_dot(residual, z) + count).ravel()
        in_scale = expected.reshape(lines, -1).dot(self.products) * -(minus_shape**2)
        hessian[:, :p, :p] = in_scale.reshape(lines, p, p)
        hessian[:, p, :p] = hessian[:, :p, p] = curvature.reshape(lines, -1).dot(self.design) * minus_shape
        hessian[:, p, p] = _dot(curvature, z).ravel()
        half = (hessian.reshape(len(x), n_causes, width, width) @ self.from_x).reshape(len(x), -1, size)
        return value.sum(axis=(1, 2)), gradient.reshape(len(x), -1).dot(from_x), from_x.T @ half


def _dot(first: Array, second: Array) -> Array:
    """Sum products along the last axis, which is kept."""
    return (first[..., None, :] @ second[..., None])[..., 0]
