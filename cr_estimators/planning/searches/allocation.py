"""Sharing units among candidate levels.

The gain of a level is the rate at which the loss falls as units are added there. The gains average 1 over
the plan's own units, and by the equivalence theorem a plan is optimal if no candidate's gain is above that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...numerics import Array
from .criteria import IMPOSSIBLE, Criterion

#: A smaller share of the units is none.
NO_SHARE = 1e-7
# The least fall in the loss for which a level is exchanged, and for which a unit is moved.
_EXCHANGE_GAIN, _MOVE_GAIN = 1e-6, 1e-12


class Allocation(NamedTuple):
    """Some of the candidates, and the share of the units at each."""

    chosen: Array
    shares: Array


def mixed(shares: Array, information: Array) -> Array:
    """Return the information of a plan, or of a batch of them, given that of one unit at each level."""
    return np.einsum("...l,...ljab->...jab", shares, information)


def gains(slopes: Array, information: Array) -> Array:
    """Return the gain of each level."""
    return np.einsum("...jab,...ljab->...l", slopes, information)


def _best_shares(criterion: Criterion, information: Array, start: Array, floors: Array) -> Array:
    def loss(shares: Array) -> tuple[float, Array]:
        value, slopes = criterion.linearise(mixed(shares, information))
        return float(value), -gains(slopes, information)

    total = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like}
    bounds = [(floor, 1.0) for floor in np.maximum(floors, NO_SHARE / 10)]
    found = minimize(loss, start, jac=True, method="SLSQP", bounds=bounds, constraints=total, tol=1e-11)
    shares = found.x / found.x.sum()
    return shares if loss(shares)[0] <= loss(start)[0] else start


def _spanning(criterion: Criterion, information: Array) -> Array:
    """Choose candidates one by one until together they identify all that can be."""
    chosen: list[int] = []
    for _ in range(criterion.real.size):
        so_far = information[chosen].sum(axis=0)
        if chosen and criterion.identifies(so_far):
            break
        inverse = np.linalg.inv(so_far + 1e-6 * np.eye(so_far.shape[-1]))
        chosen.append(int(np.argmax(gains(inverse, information))))
    return np.unique(chosen)


def optimal_shares(
    criterion: Criterion, information: Array, tolerance: float, start: Array | None = None
) -> Allocation:
    """Solve the convex problem: the candidate with the highest gain joins, until none is above 1."""
    chosen = _spanning(criterion, information) if start is None else start
    shares = np.full(chosen.size, 1 / chosen.size)
    for _ in range(200):
        shares = _best_shares(criterion, information[chosen], shares, np.zeros(chosen.size))
        gain = gains(criterion.linearise(mixed(shares, information[chosen]))[1], information)
        best, kept = int(np.argmax(gain)), shares > NO_SHARE
        if gain[best] <= 1 + tolerance or best in chosen[kept]:
            break
        chosen, shares = np.append(chosen[kept], best), np.append(0.95 * shares[kept], 0.05)
    return Allocation(chosen[shares > NO_SHARE], shares[shares > NO_SHARE])


def _floored(criterion: Criterion, information: Array, floors: Array, sets: Array) -> tuple[Array, Array]:
    """Share the units in each of many sets of levels, roughly, by the multiplicative algorithm."""
    own, least = information[sets], floors[sets]
    room = 1 - least.sum(axis=1, keepdims=True)
    spare = np.full(sets.shape, 1 / sets.shape[1])
    for _ in range(25):
        shares = least + np.maximum(room, 0.0) * spare
        spare = spare * np.maximum(gains(criterion.linearise(mixed(shares, own))[1], own), 1e-12)
        spare = np.maximum(spare / spare.sum(axis=1, keepdims=True), 1e-12)
    losses = np.where(room[:, 0] > -1e-12, criterion(mixed(shares, own)), IMPOSSIBLE * (1 - room[:, 0]))
    return losses, shares


def _neighbours(chosen: Array, others: Array) -> list[Array]:
    """Return batches of the sets that differ by one level: added, dropped or exchanged."""
    fewer = [np.delete(chosen, j) for j in range(chosen.size)]
    batches = [np.column_stack([np.tile(rest, (others.size, 1)), others]) for rest in (chosen, *fewer)]
    return [batch for batch in (*batches, np.array(fewer)) if batch.size]


def floored_shares(
    criterion: Criterion, information: Array, floors: Array, start: Array
) -> Allocation | None:
    """Search for the best levels when each one that is used must have its floor; None if none will do.

    That is not convex, so levels are exchanged until no exchange helps.
    """
    usable, chosen = np.flatnonzero(floors <= 1), start
    floors = np.minimum(floors, 2.0)
    losses, shares = _floored(criterion, information, floors, chosen[None])
    loss, best = losses[0], shares[0]
    while True:
        before = loss
        for sets in _neighbours(chosen, np.setdiff1d(usable, chosen)):
            losses, shares = _floored(criterion, information, floors, sets)
            j = np.argmin(losses)
            if losses[j] < loss - _EXCHANGE_GAIN:
                loss, chosen, best = losses[j], sets[j], shares[j]
        if loss == before:
            break
    if floors[chosen].sum() > 1 + 1e-12 or not criterion.identifies(mixed(best, information[chosen])):
        return None
    return Allocation(chosen, _best_shares(criterion, information[chosen], best, floors[chosen]))


def whole_units(criterion: Criterion, information: Array, wanted: Array, least: Array, most: Array) -> Array:
    """Round the ``wanted`` units within their limits, then move single units while that helps."""
    n, one = round(wanted.sum()), np.eye(wanted.size, dtype=int)
    units = np.clip(np.floor(wanted), least, most).astype(int)
    transfers = (one[:, None] - one).reshape(-1, wanted.size)
    while True:
        short = n - units.sum()
        trials = units + (np.sign(short) * one if short else transfers)
        trials = trials[((trials >= least) & (trials <= most)).all(axis=1)]
        losses = criterion(mixed(trials / n, information))
        if not short and losses.min() > criterion(mixed(units / n, information)) - _MOVE_GAIN:
            return units
        units = trials[np.argmin(losses)]
