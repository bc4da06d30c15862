"""The best scheme of withdrawals for a progressive test."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..censoring import ProgressiveTypeII, TypeII
from ..data.covariates import Covariates
from ..numerics import Array, Seed
from ..numerics.progress import report_progress
from .evaluation import assess, keeping_notes
from .expected.expectations import NEVER_ENDS
from .expected.information import Nodes, UnitInformation, fine_cuts, surviving
from .expected.units_at_risk import LAST_HAZARD, DeathChain, numbers_at_risk
from .result import PlannedTest
from .searches.criteria import IMPOSSIBLE, Criterion
from .searches.region import keys_of, read_levels
from .truths import read_truths

#: Up to so many schemes, times their length, are all tried.
EXHAUSTIVE = 40_000
# Withdrawals are moved to about so many failures in one sweep, besides those near the present ones.
_PLACES = 12
# In longer schemes, single units matter too little for pairs of moves to be worth their cost.
_SHORT = 40


def _every_scheme(n: int, m: int) -> Array:
    """List the schemes by the places of m - 1 bars among n - m stars."""
    bars = np.array([(-1, *inner, n - 1) for inner in itertools.combinations(range(n - 1), m - 1)])
    return np.diff(bars, axis=1) - 1


def _places(m: int) -> Array:
    return np.unique(np.round(np.linspace(0, m - 1, _PLACES)).astype(int))


def _neighbours(scheme: Array) -> Array:
    """Return the scheme, and those in which some of one failure's withdrawals move to another."""
    used, trials = np.flatnonzero(scheme), [scheme]
    offsets = 2 ** np.arange(max(int(np.log2(scheme.size)) - 2, 2))
    near = np.clip(used[:, None] + np.append(offsets, -offsets), 0, scheme.size - 1)
    for source, own in zip(used, near):
        held = scheme[source]
        moves = {(target, amount) for target in (*_places(scheme.size), *own) for amount in (1, held)}
        moves |= {(target, max(held >> j, 1)) for target in (*used, 0, scheme.size - 1) for j in range(8)}
        for target, amount in sorted(moves):
            if target != source:
                trials.append(scheme.copy())
                trials[-1][[source, target]] += -amount, amount
    return np.array(trials)


def _two_moves(scheme: Array) -> Array:
    """Return the scheme, and those that two small moves reach, which may help where neither does alone."""
    used, one = np.flatnonzero(scheme), np.eye(scheme.size, dtype=int)
    targets = np.unique(np.clip(used[:, None] + [-1, 0, 1], 0, scheme.size - 1))
    moves = np.array(
        [amount * (one[to] - one[source]) for source in used for to in targets for amount in (1, 2)]
    )
    trials = np.unique((scheme + moves[:, None] + moves).reshape(-1, scheme.size), axis=0)
    return np.vstack([scheme, trials[(trials >= 0).all(axis=1)]])


@dataclass(frozen=True)
class _Schemes:
    """The information of any scheme, on nodes that all schemes share."""

    #: For each truth: the hazard at each node, and the information there of one unit at risk.
    hazards: list[Array]
    densities: list[Array]
    #: The least hazard that units reach in the end, under any truth and stress.
    reached: float

    def information(self, schemes: Array) -> tuple[Array, Array]:
        """Return each scheme's information, and its chance of never ending."""
        report_progress(len(schemes))
        chain = DeathChain(numbers_at_risk(schemes))
        parts = [np.tensordot(chain(h).units, density, 1) for h, density in zip(self.hazards, self.densities)]
        return np.stack(parts, axis=1), chain(np.array([self.reached])).running[:, 0]

    def best_of(self, criterion: Criterion, schemes: Array) -> tuple[Array, Array]:
        """Return the best scheme, with its information. The first wins a tie."""
        information, endless = self.information(schemes)
        losses = criterion(information) + IMPOSSIBLE * (endless > NEVER_ENDS) * (1 + endless)
        best = np.argmax(losses <= losses.min() + 1e-9)
        return schemes[best], information[best]

    def search(self, criterion: Criterion, n: int, m: int) -> tuple[Array, Array]:
        """Try every scheme if they are few; else improve the best that withdraws at one failure only."""
        if math.comb(n - 1, m - 1) * m <= EXHAUSTIVE:
            return self.best_of(criterion, _every_scheme(n, m))
        scheme = self.best_of(criterion, (n - m) * (_places(m)[::-1, None] == np.arange(m)))[0]
        while True:
            better, information = self.best_of(criterion, _neighbours(scheme))
            if (better == scheme).all() and m <= _SHORT:
                better, information = self.best_of(criterion, _two_moves(scheme))
            if (better == scheme).all():
                return scheme, information
            scheme = better


def _densities(nodes: Nodes, to_basis: Array) -> Array:
    scores = nodes.scores @ to_basis
    return np.vstack(np.einsum("pnk,pnka,pnkb->pnab", nodes.masses, scores, scores))


@keeping_notes
def progressive(
    truth: Any, n: int, m: int, *, stresses: Any = None, random_state: Seed = 0, **goal: Any
) -> PlannedTest:
    """Find how many survivors to withdraw at each failure, so that the goal is estimated best.

    Every scheme is tried if there are few. Otherwise withdrawals are moved between failures until no move
    helps. Time costs nothing here, so read the result's ``expected_duration``.

    Parameters
    ----------
    truth : parametric fitter, or a list of them
        As in `evaluate`. A list gives the plan whose worst efficiency is highest.
    n, m : int
        The units, and the failures to be seen.
    stresses : sequence or DataFrame, optional
        For a model with stresses, the levels. Each has ``n`` units, and all follow the same scheme.
    random_state : int, Generator or None, default 0
        As in `evaluate`. The search is not random.
    **goal
        As in `evaluate`.

    Returns
    -------
    PlannedTest
        Its ``plan`` is a ``ProgressiveTypeII``, or ``{stress: ProgressiveTypeII}``.

    See Also
    --------
    cr_estimators.ProgressiveTypeII : The kind of plan that is found.
    evaluate : The precision of removals of your own.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> values = {("wear", "scale"): 100.0, ("wear", "shape"): 2.0}
    >>> truth = cr.CopulaCompetingRiskFitter("weibull").from_parameters(values)
    >>> progressive(truth, n=23, m=21).plan.m
    21
    """
    size, truths = TypeII(n, m), read_truths(truth, goal)
    columns = truths[0].columns
    rows = read_levels(truths, stresses) if columns or stresses is not None else Covariates()
    if rows.cells()[1].size < rows.n_rows:
        raise ValueError("stresses: a level is given twice. Give each once.")
    # The end of a test with m failures is blurred by about 1 / sqrt(m) in log H, and the nodes must see it.
    cuts, finer = fine_cuts(size.n, LAST_HAZARD), int(np.ceil(np.sqrt(size.m) / 12))
    cuts = (cuts[:, None] + 0.25 * np.arange(finer) / finer).ravel()
    units = [UnitInformation(each, rows) for each in truths]
    nodes = [each.nodes(each.edges(np.inf, log_hazards=cuts), surviving) for each in units]
    roots = [own.root(size.m * surviving(own.hazards)) for own in nodes]
    whole = Criterion.among(truths, roots, True, "Give more stresses, or fix parameters.")
    schemes = _Schemes(
        [own.hazards.ravel() for own in nodes],
        [_densities(own, to_basis) for own, to_basis in zip(nodes, whole.maps)],
        min(own.hazards[own.owners == row].max() for own in nodes for row in range(rows.n_rows)),
    )
    scheme, efficiencies = whole.minimised(lambda criterion: schemes.search(criterion, size.n, size.m))
    rule = ProgressiveTypeII(scheme.tolist())
    plan = dict.fromkeys(keys_of(rows, columns), rule) if columns else rule
    return assess(truths, plan, random_state, efficiencies)
