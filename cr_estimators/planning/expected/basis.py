"""What an information matrix identifies, and coordinates in which it is well conditioned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics import Array
from ...states.fit_warnings import short_name
from ..truths import Truth

# A direction whose singular value is below this has no information,
_FLAT = 1e-10
# and a function is identified if less than this share of its gradient lies along such directions.
_IDENTIFIED = 1e-6


@dataclass(frozen=True)
class InformationBasis:
    """The directions of x in which there is information, and those in which there is none.

    It is found from a square root of the information. A model without data has no tested stresses to centre
    its effects on, and the information itself would lose twice as many digits to that.
    """

    #: Columns along which the information is the identity.
    whitening: Array
    _flat: Array
    _sizes: Array

    @classmethod
    def of(cls, root: Array, on_boundary: Array) -> InformationBasis:
        """Take apart the information R'R, given R."""
        triangle = np.linalg.qr(
            np.vstack([root.reshape(-1, on_boundary.size), np.diag(0.0 * on_boundary)]), mode="r"
        )
        sizes = np.linalg.norm(triangle, axis=0)
        sizes[sizes < 1e-100] = 1.0
        _, values, directions = np.linalg.svd(triangle / sizes)
        seen = values > _FLAT
        whitening = (directions[seen] / sizes).T / values[seen]
        return cls(
            whitening * ~on_boundary[:, None], directions[~seen].T, np.where(on_boundary, np.inf, sizes)
        )

    def identifies(self, gradients: Array) -> Array:
        """Mark the functions, given by their gradients, that do not move in any flat direction."""
        scaled = gradients / self._sizes
        return np.asarray(
            np.linalg.norm(scaled @ self._flat, axis=-1) <= _IDENTIFIED * np.linalg.norm(scaled, axis=-1)
        )

    def error(self, gradient: Array) -> float:
        """Return a function's standard error; infinite if it is not identified."""
        return float(np.linalg.norm(gradient @ self.whitening)) if self.identifies(gradient) else np.inf

    def unidentified(self, truth: Truth) -> str:
        """Name the parameters that are not identified; empty if all are."""
        layout = truth.fitted.specification.layout
        jacobian = np.nan_to_num(
            layout.jacobian(truth.fitted.fit.x[None])[0, layout.shown], posinf=0, neginf=0
        )
        known = self.identifies(jacobian / np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-300))
        names = [short_name(c.key) for c, seen in zip(layout.reported, known) if not seen]
        return ", ".join(names[:8]) + ", ..." * (len(names) > 8)
