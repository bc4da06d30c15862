"""The search for the global maximum: several starts, swaps between causes, and the whole range of tau."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...families.wrappers import NOT_BEGUN
from ...numerics import Array, quiet
from ..likelihood import Likelihood
from .newton import Solution, maximise
from .starts import Starts, propose

_TAUS = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
# A larger sample is explored on this many of its rows, and only the best points are refined on all.
_EXPLORED = 800
# Values closer than this belong to the same maximum.
_SAME = 1e-5
# A scanned shape is held at these values in turn, until the log-likelihood is this far below the best.
_SCAN, _HOPELESS = (1.5, 3.0, 6.0, 12.0), 4.0
#: A climb has converged when Newton's step promises less than this rise in the log-likelihood.
TOLERANCE = 1e-10
# The same for each row: the more rows, the nearer the likelihood is to a parabola, and the more the last step
# can be trusted.
_TOLERANCE_A_ROW = 1e-13
# The same for a lone climb on part of the rows, whose maximum is only the start of the climb on all.
_ROUGH_TOLERANCE = 0.03
# Values this close are tied, and the earlier start wins, so that rounding error does not choose.
_TIE = 1e-9
# Derivatives in the copula's strength lose their digits nearer to independence than this.
_OFF_INDEPENDENCE = 1e-4
# With a failure at time 0, a coordinate beyond this is on its way to a spike of density there.
_SPIKE = 60.0
# A maximum of part of the rows that is this far from its start may lie at infinity.
_FAR = 6.0


def climb(
    likelihood: Likelihood,
    starts: Array,
    samples: Array | None = None,
    *,
    hold_dependence: bool = False,
    tolerance: float = TOLERANCE,
    iterations: int = 300,
) -> Solution:
    """Run Newton's method from each start; a member that ends against an artificial bound has failed."""
    layout = likelihood.layout
    held = layout.having("dependence") & hold_dependence
    tolerance = max(tolerance, _TOLERANCE_A_ROW * likelihood.data.shape[1])

    def objective(x: Array, members: Array) -> tuple[Array, Array, Array]:
        chosen = None if samples is None else samples[members]
        return likelihood.derivatives(x, chosen, dependence=not hold_dependence)

    solution = maximise(objective, starts, layout.box, held, tolerance, iterations)
    solution.converged &= ~ran_away(likelihood, solution.x).any(axis=1)
    if any(family.threshold_parameter for family in likelihood.model.families):
        # With a failure before its threshold the likelihood is 0, and level, which is no maximum.
        solution.converged &= solution.value > 1e-3 * NOT_BEGUN
    layout.relabel(solution.x, solution.hessian)
    return solution


def ran_away(likelihood: Likelihood, x: Array) -> Array:
    """Mark the coordinates that sit against an artificial bound."""
    box = likelihood.layout.box
    # A failure at time 0 rewards a spike of density there without limit; no such climb ends at a maximum.
    spike = likelihood.fails_at_zero & (np.abs(x) > _SPIKE)
    return ~likelihood.layout.closed & ((x <= box[0]) | (x >= box[1]) | spike)


@quiet
def at_threshold(likelihood: Likelihood, x: Array) -> Array:
    """Mark, for each point and cause, a threshold that has reached one of the cause's failures.

    The likelihood may rise without limit there, so it is no rival of a local maximum.
    """
    model, data = likelihood.model, likelihood.data
    marks = np.zeros((len(x), len(model.families)), dtype=bool)
    for k in (k for k in model.causes if model.families[k].threshold_parameter):
        rows = np.flatnonzero(data.patterns[data.codes[0], k] & (data.counts[0] > 0))
        ends = data.ends[:, rows]
        local = [likelihood.layout.affine(form.take(rows))(x) for form in likelihood.forms]
        earlier, later = (model.margin(k, local, np.log(ends) + gap)[0] for gap in (-1e-6, 1e-6))
        known = data.codes[0, rows] == k + 1
        marks[:, k] = ((earlier < NOT_BEGUN / 2) & (known | (later > NOT_BEGUN / 2))).any(axis=1)
    return marks


def best_of(solution: Solution, groups: int) -> Solution:
    """Keep the best member of each of ``groups`` equal, consecutive groups; a near tie goes to the first."""
    if len(solution.x) == groups:
        return solution.take(np.arange(groups))
    scores = solution.score.reshape(groups, -1)
    winners = np.argmax(scores >= scores.max(axis=1, keepdims=True) - _TIE, axis=1)
    return solution.take(np.arange(groups) * scores.shape[1] + winners)


def climb_from_each(
    likelihood: Likelihood, starts: Array, samples: Array | None = None, **options: Any
) -> tuple[Solution, Solution]:
    """Climb from starts of shape (groups, starts, P); return each group's best, and every climb.

    Where each group is one of the ``samples``, they may share starts of shape (starts, P).
    """
    if samples is not None:
        starts = np.broadcast_to(starts, (samples.size, *starts.shape[-2:]))
        samples = np.repeat(samples, starts.shape[1])
    groups, each, size = starts.shape
    every = climb(likelihood, starts.reshape(groups * each, size), samples, **options)
    return best_of(every, groups), every


@dataclass(frozen=True)
class SearchResult:
    """What a search found."""

    best: Solution
    #: Other local maxima, best first.
    modes: Array
    #: The points from which the search began.
    starts: Array
    #: The highest value of a climb that did not end at a maximum.
    highest_failure: float
    #: Where theta is estimated: the grid of tau, and the maximum at each.
    taus: Array | None = None
    profile: Solution | None = None


class _Explorer:
    """Maximises over the margins at each of some strengths of dependence, and logs every climb."""

    def __init__(self, likelihood: Likelihood, strengths: Array | None) -> None:
        self.likelihood, self.strengths = likelihood, strengths
        self.groups = 1 if strengths is None else len(strengths)
        self.log: list[Solution] = []

    def attempt(self, points: Array, groups: Array | None = None) -> Solution:
        """Climb from points of shape (groups, starts, P), and return each group's best."""
        groups = np.arange(self.groups) if groups is None else groups
        points = np.array(np.broadcast_to(points, (len(groups), *points.shape[-2:])))
        if self.strengths is not None:
            points[:, :, -1] = self.strengths[groups, None]
        best, every = climb_from_each(self.likelihood, points, hold_dependence=True)
        self.log.append(every)
        return best

    def improve(self, best: Solution, points: Array, groups: Array) -> Array:
        """Keep any better maximum reached from these points; return the groups that gained."""
        trial = self.attempt(points, groups)
        gained = trial.score > best.score[groups] + _SAME
        best.put(groups[gained], trial.take(gained))
        return groups[gained & trial.converged]

    def run(self, starts: Starts, points: Array) -> Solution:
        """Climb from the points, then try each cause's other starts, then the neighbouring strengths."""
        best = self.attempt(points)
        groups = np.arange(self.groups)
        if len(starts.owned) > 1 and max(map(len, starts.candidates)) > 1:
            # Among many causes, one with a single start is left where it has climbed to.
            tried = [
                k for k, points in enumerate(starts.candidates) if len(points) > 1 or len(starts.owned) < 4
            ]
            swaps = np.concatenate([starts.candidates[k] for k in tried])
            masks = np.vstack([np.tile(starts.owned[k], (len(starts.candidates[k]), 1)) for k in tried])
            for _ in range(4):
                groups = self.improve(best, np.where(masks, swaps, best.x[groups, None, :]), groups)
                if not groups.size:
                    break
        changed = np.arange(self.groups if self.groups > 1 else 0)
        for _ in range(self.groups):
            if not changed.size:
                break
            groups = np.flatnonzero(np.isin(np.arange(self.groups), [changed - 1, changed + 1]))
            neighbours = np.stack(
                [np.maximum(groups - 1, 0), np.minimum(groups + 1, self.groups - 1)], axis=1
            )
            changed = self.improve(best, best.x[neighbours], groups)
        return best


def _explored(likelihood: Likelihood) -> Likelihood:
    if any(family.threshold_parameter for family in likelihood.model.families):
        return likelihood  # a threshold that suits some rows may lie after a failure among the others
    n_rows = likelihood.data.shape[1]
    size = max(_EXPLORED, 100 * likelihood.layout.size, min(n_rows // 100, 10_000))
    return likelihood.thinned(size) if n_rows > 3 * size else likelihood


def _explore(
    likelihood: Likelihood, strengths: Array | None, thinned: bool
) -> tuple[Solution, Array, list[Solution]]:
    """Return the best point at each strength, the starts, and every climb."""
    starts = propose(likelihood)
    points = starts.diagonal()
    if not likelihood.model.independent:
        pooled = propose(likelihood, pooled=True).diagonal()
        # Under strong dependence one cause may follow the system's life, while the others keep
        # their distance.
        strong = strengths is not None or abs(likelihood.model.copula.tau or 0.0) > 0.5
        mixed = [np.where(owned, pooled[0], points[0]) for owned in starts.owned[:4] if strong]
        points = np.vstack([points, pooled, *mixed])
    if len(points) == 1 and strengths is None:
        tolerance = _ROUGH_TOLERANCE if thinned else TOLERANCE
        only = climb(likelihood, points, hold_dependence=True, tolerance=tolerance)
        return only, points, [only]
    explorer = _Explorer(likelihood, strengths)
    return explorer.run(starts, points), points, explorer.log


def profile_dependence(likelihood: Likelihood, strengths: Array) -> Solution:
    """Maximise over the margins at each of some rising strengths of dependence."""
    small = _explored(likelihood)
    best = _explore(small, strengths, small is not likelihood)[0]
    return best if small is likelihood else climb(likelihood, best.x, hold_dependence=True)


def tau_grid(likelihood: Likelihood) -> tuple[Array, Array]:
    """Return a grid over the whole range of tau, and the strengths at it."""
    copula = likelihood.model.copula
    low, high = copula.tau_range(len(likelihood.model.families))
    inner = np.concatenate([-_TAUS[:0:-1], _TAUS]) * min(1.0, 1.5 * high)
    taus = np.concatenate([[low], inner[(inner > low + 0.01) & (inner < high - 0.01)], [high]])
    return taus, np.array([copula.strength_from_tau(tau) for tau in taus])


def off_independence(points: Array) -> Array:
    """Move points just off independence, where derivatives in the strength lose their digits."""
    points = points.copy()
    points[np.abs(points[..., -1]) < _OFF_INDEPENDENCE, -1] = _OFF_INDEPENDENCE
    return points


def _distinct(solutions: list[Solution], most: int) -> Array:
    """Return the best few different maxima."""
    points = np.concatenate([s.x[s.converged] for s in solutions])
    if len(points) < 2:
        return points
    values = np.concatenate([s.value[s.converged] for s in solutions])
    order = np.argsort(-values, kind="stable")
    return points[order[np.diff(values[order], prepend=np.inf) < -_SAME][:most]]


def _scanned(likelihood: Likelihood) -> list[int]:
    """Return the positions of the shapes towards whose ends the likelihood may rise again."""
    families = likelihood.model.families
    return [
        i
        for i, c in enumerate(likelihood.layout.moving)
        if c.role == "shape" and c.key[1] == families[c.causes[0]].scanned_parameter
    ]


def _climb_with_one_held(likelihood: Likelihood, points: Array, position: int) -> Solution:
    """Climb roughly, with one coordinate held."""
    layout = likelihood.layout
    points = off_independence(points) if layout.estimates_dependence else points
    held = np.arange(layout.size) == position
    return maximise(lambda x, _: likelihood.derivatives(x), points, layout.box, held, 1e-4, 40)


def _scan(likelihood: Likelihood, best: Solution) -> Array:
    """Walk each scanned shape out to both its ends; return the points on the way that beat the maximum."""
    found = [best.x[:0]]
    for i in _scanned(likelihood):
        points, signs = np.repeat(best.x, 2, axis=0), np.array([-1.0, 1.0])
        for size in _SCAN:
            # On its own side, the walk begins at the maximum.
            points[:, i] = signs * np.maximum(signs * points[:, i], size)
            there = _climb_with_one_held(likelihood, points, i)
            found.append(there.x[there.value > best.value[0] + _SAME])
            hopeful = there.value > best.value[0] - _HOPELESS
            points, signs = there.x[hopeful], signs[hopeful]
            if not hopeful.any():
                break
    return np.concatenate(found)


def _highest_failure(likelihood: Likelihood, climbs: Solution) -> float:
    """Return the highest value at which a climb failed, but for spikes of density, which are no rivals."""
    if climbs.converged.all():
        return -np.inf
    spike = likelihood.fails_at_zero & ran_away(likelihood, climbs.x).any(axis=1)
    spike |= at_threshold(likelihood, climbs.x).any(axis=1)
    return float(climbs.value[~climbs.converged & ~spike].max(initial=-np.inf))


def search(likelihood: Likelihood) -> SearchResult:
    """Find the global maximum of one sample's likelihood."""
    small = _explored(likelihood)
    taus, strengths = tau_grid(likelihood) if likelihood.layout.estimates_dependence else (None, None)
    best, starts, log = _explore(small, strengths, small is not likelihood)
    profile = None
    if strengths is not None:
        profile = best if small is likelihood else climb(likelihood, best.x, hold_dependence=True)
        scores = np.pad(profile.score, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((scores[1:-1] >= scores[:-2]) & (scores[1:-1] >= scores[2:]))
        log = [climb(likelihood, off_independence(profile.x[peaks[np.argsort(-profile.score[peaks])[:4]]]))]
        best = best_of(log[0], 1)
    elif small is not likelihood:
        # A maximum at infinity among the few rows need not be one among all, so begin afresh too.
        points = _distinct(log, 3)
        if not len(points) or np.abs(points[0] - starts[0]).max(initial=0) > _FAR:
            points = np.vstack([points, starts[:1]])
        log = [climb(likelihood, points)]
        best = best_of(log[0], 1)
    if best.converged[0] and len(higher := _scan(likelihood, best)):
        log.append(climb(likelihood, np.vstack([best.x, higher])))
        best = best_of(log[-1], 1)
    highest = max(_highest_failure(likelihood, climbs) for climbs in log)
    return SearchResult(best, _distinct(log, 6)[1:], starts, highest, taus, profile)
