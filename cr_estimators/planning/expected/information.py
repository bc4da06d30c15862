"""Expected information, by quadrature.

With l_k a cause-specific hazard, s_k the gradient of its log, and y the expected number at risk,

    information = sum over causes of the integral of s_k s_k' l_k y dt.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.covariates import Covariates
from ...exceptions import ConvergenceWarning, warn
from ...model.derivatives.chain_rule import as_jet
from ...model.lives import Lives
from ...numerics import Array, quiet
from ...numerics.jet import Jet, raw
from ...numerics.quadrature import MOST_HALVINGS, Panels, residue
from ..truths import Truth
from . import panels
from .units_at_risk import LAST_HAZARD

# The rule is exact to degree 15, so its error is about the square of this share of the integral.
_TOLERANCE = 3e-4
# A node with less of a cause's failures than this has no score; a panel narrower than this is empty.
_NO_MASS, _NO_WIDTH = 1e-200, 1e-13
# At or below this power of H after a threshold, the threshold's information is infinite.
_REGULAR_POWER = 2.001
_NO_CUTS = np.zeros(0)


class Nodes(NamedTuple):
    """The nodes of the quadrature. The first two axes are the panels and their nodes."""

    #: The row that each panel belongs to.
    owners: Array
    #: The system's cumulative hazard.
    hazards: Array
    #: l_k dt, for each cause.
    masses: Array
    #: s_k, for each cause.
    scores: Array

    def root(self, at_risk: Array) -> Array:
        """Return for each panel a matrix R whose R'R is its information."""
        weighted = np.sqrt(self.masses * at_risk[:, :, None])[..., None] * self.scores
        return weighted.reshape(len(weighted), -1, weighted.shape[-1])

    def by_row(self, by_panel: Array, n_rows: int) -> Array:
        """Sum the panels of each row."""
        sums = np.zeros((n_rows, *by_panel.shape[1:]))
        np.add.at(sums, self.owners, by_panel)
        return sums

    def failures(self, at_risk: Array, n_rows: int) -> Array:
        """Return each row's expected failures of each cause."""
        return self.by_row(np.einsum("pn,pnk->pk", at_risk, self.masses), n_rows)


def surviving(hazards: Array) -> Array:
    """Return the number at risk for one unit that is never withdrawn."""
    return np.exp(-hazards)


@dataclass
class UnitInformation:
    """Units of one truth, a row for each stress."""

    truth: Truth
    rows: Covariates

    def __post_init__(self) -> None:
        fitted = self.truth.fitted
        population = fitted.specification.population(self.rows, under_test=True, check=False)
        self.lives: Lives = population.at(fitted.fit.x[None])
        maps = [affine.dense(fitted.fit.x.size) * ~self.truth.on_boundary for affine in population.affines]
        #: The gradient in x of each local that moves.
        self._maps = {j: matrix for j, matrix in enumerate(maps) if matrix.any()}
        self._refuse_abrupt_thresholds()

    def _refuse_abrupt_thresholds(self) -> None:
        model = self.lives.model
        for k, (family, slots) in enumerate(zip(model.families, model.slots)):
            if not family.threshold_parameter:
                continue
            own = slots.shapes[[p.name for p in family.shape_parameters].index(family.threshold_parameter)]
            moves = {slots.scale, own} & set(self._maps)
            if moves and (power := panels.onset_powers(self.lives, k).min()) < _REGULAR_POWER:
                raise ValueError(
                    f"truth: the cumulative hazard of cause {self.truth.fitted.causes[k]!r} rises from its "
                    f"threshold with a power of {power:.2g}. At 2 or less the threshold has no large-sample "
                    "standard error. Compare plans with monte_carlo."
                )

    def _at(self, pieces: Panels) -> Nodes:
        """Evaluate the panels, with scores in the locals that move."""
        owners = pieces.owners
        local = [(v if len(v) == 1 else v[owners]).T for v in self.lives.local]
        jets = [Jet.variable(v, j) if j in self._maps else v for j, v in enumerate(local)]
        log_times = pieces.points[:, None]
        log_hazard, rates = self.lives.model.system(jets, log_times)

        def by_panel(values: Array | float) -> Array:
            return np.broadcast_to(values, log_times.shape)[:, 0].T

        masses = np.exp(np.stack([by_panel(raw(rate)) for rate in rates], axis=-1))
        masses *= pieces.weights.T[:, :, None]
        scores = np.zeros((*masses.shape, len(self._maps)))
        for k, rate in enumerate(rates):
            gradient = as_jet(rate).gradient
            for position, j in enumerate(self._maps):
                scores[:, :, k, position] = by_panel(gradient.get(j, 0.0))
        scores[masses < _NO_MASS] = 0.0
        if not (np.isfinite(masses).all() and np.isfinite(scores).all()):
            raise ValueError(
                "truth: its hazards or their derivatives are not finite at some time in the test. Check its "
                "parameters, or stop the test sooner."
            )
        return Nodes(owners, np.exp(by_panel(raw(log_hazard))), masses, scores)

    def _in_x(self, nodes: Nodes) -> Nodes:
        count, size = len(nodes.owners), self.truth.on_boundary.size
        maps = np.zeros((count, len(self._maps), size))
        for position, matrix in enumerate(self._maps.values()):
            maps[:, position] = matrix if len(matrix) == 1 else matrix[nodes.owners]
        scores = nodes.scores.reshape(count, -1, len(self._maps)) @ maps
        return nodes._replace(scores=scores.reshape(*nodes.masses.shape, size))

    @quiet
    def nodes(self, edges: Array, at_risk: Callable[[Array], Array]) -> Nodes:
        """Halve the panels until each resolves every cause's failures and every local's information."""
        widths = np.diff(edges, axis=1)
        # A row that ends before anything can fail keeps one empty panel.
        owners, places = np.nonzero((widths > _NO_WIDTH) | (np.arange(widths.shape[1]) == 0))
        pieces, settled = Panels(owners, edges[owners, places], widths[owners, places]), []
        totals = np.zeros((self.rows.n_rows, len(self.lives.model.causes) + len(self._maps)))
        for _ in range(MOST_HALVINGS):
            nodes = self._at(pieces)
            failing = nodes.masses * at_risk(nodes.hazards)[:, :, None]
            parts = np.concatenate([failing, np.einsum("pnk,pnkj->pnj", failing, nodes.scores**2)], axis=2)
            totals = np.maximum(totals, nodes.by_row(parts.sum(axis=1), len(totals)))
            rough = (residue(parts) > _TOLERANCE * totals[pieces.owners] + 1e-20).any(axis=1)
            settled.append(Nodes(*(part[~rough] for part in nodes)))
            if not rough.any() or rough.sum() > 50 * widths.size:
                break
            pieces = pieces.halved(np.flatnonzero(rough))
        if rough.any():
            settled.append(Nodes(*(part[rough] for part in nodes)))
            text = "The integral of the information did not settle. Check the plan with monte_carlo."
            warn(self.truth.prefix + text, ConvergenceWarning)
        return self._in_x(Nodes(*map(np.concatenate, zip(*settled))))

    def edges(
        self,
        time: float,
        hazard: float = LAST_HAZARD,
        log_hazards: Array = _NO_CUTS,
        log_times: Array = _NO_CUTS,
    ) -> Array:
        """Return the first panels of a test that ends at a time or a hazard, with any further cuts."""
        ends = panels.log_ends(self.lives, hazard, time)
        return panels.edges(self.lives, self.rows, ends, log_hazards, log_times)

    def until(self, time: float) -> Nodes:
        """Return the nodes for units that run until they fail, or until a time."""
        return self.nodes(self.edges(time), surviving)


def fine_cuts(n: int, hazard: float) -> Array:
    """Return values of log H so close that no fall in the number at risk lies unseen between two nodes."""
    return np.arange(-np.log(n) - 2.0, np.log(hazard), 0.25)
