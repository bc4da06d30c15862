"""What a search minimises, under one truth or the worst of several."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...data.covariates import Covariates
from ...numerics import Array
from ...numerics.progress import report_progress
from ..expected.basis import InformationBasis
from ..expected.information import Nodes, UnitInformation, surviving
from ..truths import Truth

T = TypeVar("T")

# The weight of the determinant beside the variance. Among plans that are equally good for the goal it picks
# the one that best identifies the model, and it costs the goal less than this share of its variance.
_TIE_BREAK = 1e-3
# The worst loss is smoothed, so that it has a gradient; that overstates it by log(truths) / this at most.
_SHARPNESS = 500.0
# Added to the information, so that a plan that identifies too little still has an inverse.
_RIDGE = 1e-11
# Added to the loss for each direction that a plan fails to identify.
_SINGULAR = 100.0
#: More than the loss of any plan that can be run.
IMPOSSIBLE = 1e6


@dataclass(frozen=True)
class Criterion:
    """The log of the goal's variance, or of the determinant's root, as a function of the information.

    Information has shape (..., truths, r, r). Each truth's is in a basis of its own, padded with zeros.
    """

    truths: Sequence[Truth]
    #: From x to each basis, shape (P, r).
    maps: Sequence[Array]
    #: Marks the coordinates that are not padding, shape (truths, r).
    real: Array
    #: The goal's gradient, shape (truths, r); None for the determinant.
    gradients: Array | None
    #: Each truth's loss under its own best plan; infinite for a truth that does not count.
    best: Array

    @classmethod
    def among(cls, truths: Sequence[Truth], roots: Sequence[Array], variance: bool, advice: str) -> Criterion:
        """Set the bases by each truth's information under a mixture of all the plans that may be chosen."""
        bases = [InformationBasis.of(root, truth.on_boundary) for truth, root in zip(truths, roots)]
        for truth, basis in zip(truths, bases):
            lost = basis.unidentified(truth)
            if not basis.identifies(truth.goal.gradient) if truth.goal and variance else lost:
                raise ValueError(f"{truth.prefix}No such plan can identify {lost or 'the goal'}. {advice}")
        ranks = np.array([basis.whitening.shape[1] for basis in bases])
        maps = [np.pad(basis.whitening, ((0, 0), (0, ranks.max() - r))) for basis, r in zip(bases, ranks)]
        gradients = (
            np.array([t.goal.gradient @ m for t, m in zip(truths, maps) if t.goal]) if variance else None
        )
        return cls(truths, maps, np.arange(ranks.max()) < ranks[:, None], gradients, np.zeros(len(truths)))

    @classmethod
    def for_rows(
        cls, truths: Sequence[Truth], rows: Covariates, time: float, variance: bool, advice: str
    ) -> tuple[Criterion, Array, Array]:
        """Return the criterion for tests of these rows until a time, and their `per_unit`."""
        nodes = [UnitInformation(truth, rows).until(time) for truth in truths]
        roots = [own.root(surviving(own.hazards) / rows.n_rows) for own in nodes]
        criterion = cls.among(truths, roots, variance, advice)
        return criterion, *criterion._summed(nodes, rows.n_rows)

    def _summed(self, nodes: Sequence[Nodes], n_rows: int) -> tuple[Array, Array]:
        information, chances = [], []
        for own, to_basis in zip(nodes, self.maps):
            at_risk = surviving(own.hazards)
            root = own.root(at_risk) @ to_basis
            information.append(own.by_row(root.transpose(0, 2, 1) @ root, n_rows))
            chances.append(own.failures(at_risk, n_rows))
        return np.stack(information, axis=1), np.hstack(chances)

    def per_unit(self, rows: Covariates, time: float) -> tuple[Array, Array]:
        """Return the information of one unit of each row, and its chance of each cause under each truth."""
        report_progress(rows.n_rows)
        return self._summed([UnitInformation(truth, rows).until(time) for truth in self.truths], rows.n_rows)

    def _parts(self, information: Array) -> tuple[Array, Array, Array]:
        """Return the inverses, the logs of their determinants' roots, and the pure `losses`."""
        padded = information + np.where(self.real, _RIDGE, 1.0)[:, :, None] * np.eye(self.real.shape[1])
        inverse, volume = np.linalg.inv(padded), -np.linalg.slogdet(padded)[1] / self.real.sum(axis=1)
        if self.gradients is None:
            return inverse, volume, volume
        variance = np.einsum("ja,...jab,jb->...j", self.gradients, inverse, self.gradients)
        return inverse, volume, np.log(np.abs(variance))

    def losses(self, information: Array) -> Array:
        """Return each truth's loss. Doubling the units lowers it by log 2."""
        return self._parts(information)[2]

    def _worst(self, volume: Array, losses: Array) -> tuple[Array, Array]:
        """Return the smoothed worst regret, and the part that each truth has in it."""
        regrets = _SHARPNESS * (losses - self.best)
        top = regrets.max(axis=-1, keepdims=True)
        parts = np.exp(regrets - top)
        total = parts.sum(axis=-1, keepdims=True)
        worst = (top + np.log(total))[..., 0] / _SHARPNESS
        return (1 - _TIE_BREAK) * worst + _TIE_BREAK * (volume @ self._counted), parts / total

    @property
    def _counted(self) -> Array:
        return np.isfinite(self.best) / np.isfinite(self.best).sum()

    def _lost(self, inverse: Array) -> Array:
        """Count the directions without information, each of which adds 1 / ridge to the inverse's trace."""
        return np.floor(_RIDGE * np.abs(np.einsum("...aa->...", inverse)) + 0.9) @ np.isfinite(self.best)

    def __call__(self, information: Array) -> Array:
        """Return the loss by which finished plans are compared."""
        inverse, volume, losses = self._parts(information)
        return self._worst(volume, losses)[0] + _SINGULAR * self._lost(inverse)

    def identifies(self, information: Array) -> Array:
        """Tell whether a plan identifies all that any of the plans does."""
        return np.asarray(self._lost(self._parts(information)[0]) == 0)

    def linearise(self, information: Array) -> tuple[Array, Array]:
        """Return the loss, and G such that it falls by the sum of G times a small change in information."""
        inverse, volume, losses = self._parts(information)
        loss, parts = self._worst(volume, losses)
        own = of_volume = inverse / self.real.sum(axis=1)[:, None, None]
        if self.gradients is not None:
            solved = np.einsum("...jab,jb->...ja", inverse, self.gradients) * np.exp(-losses / 2)[..., None]
            own = solved[..., None] * solved[..., None, :]
        tie_break = _TIE_BREAK * self._counted[:, None, None] * of_volume
        return loss, (1 - _TIE_BREAK) * parts[..., None, None] * own + tie_break

    def minimised(self, search: Callable[[Criterion], tuple[T, Array]]) -> tuple[T, Array]:
        """Return the plan with the best worst efficiency, and its efficiency under each truth.

        ``search`` returns the best plan for a criterion, with its information.
        """
        count = len(self.truths)
        found = [
            search(replace(self, best=np.where(np.arange(count) == j, 0.0, np.inf))) for j in range(count)
        ]
        if count == 1:
            return found[0][0], np.ones(1)
        joint = replace(self, best=np.array([self.losses(each[1])[j] for j, each in enumerate(found)]))
        plan, information = min([search(joint), *found], key=lambda each: float(joint(each[1])))
        return plan, np.exp(np.minimum(joint.best - self.losses(information), 0.0))
