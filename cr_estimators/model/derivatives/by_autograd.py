"""Derivatives by row through autograd: the reported information, and the solver's for users' families."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from autograd import make_vjp

from ...numerics import Array, Number
from ...numerics.autograd_lock import TRACING
from ...numerics.jet import Jet, raw, total
from ..row_terms import IntervalRows, PointRows
from ..structure import Model
from .chain_rule import RowDerivatives

# Below this many elements, Python's overhead outweighs the arithmetic.
_SMALL = 4096
# Up to this many locals, autograd follows the whole likelihood, with a pass for each.
_MOST_PASSES = 5


def _differentiate(
    function: Callable[[Sequence[Number]], Number],
    local: Sequence[Array],
    groups: Sequence[Sequence[int]],
    full: tuple[int, ...],
    stackable: bool,
) -> Jet:
    """Differentiate by row: give every row its own copy of the locals, and differentiate the sum.

    A backward pass through the gradient yields one column of every row's Hessian. ``groups`` of locals that
    act in separate terms share passes, and on small blocks the passes are stacked along a leading axis.
    """
    moving, passes = [j for group in groups for j in group], max(map(len, groups))
    stacked = stackable and passes * math.prod(full) <= _SMALL
    shape = (passes, *full) if stacked else full
    values = []

    def by_row(copies: Sequence[Number]) -> Number:
        given = dict(zip(moving, copies))
        return function([given.get(j, value) for j, value in enumerate(local)])

    def slopes(copies: Sequence[Number]) -> Number:
        pull_back, terms = make_vjp(by_row)(copies)
        values.append(raw(terms))
        return pull_back(np.ones(values[0].shape))

    with TRACING:
        backward, gradient = make_vjp(slopes)(tuple(local[j] + np.zeros(shape) for j in moving))
    turn = {j: position for group in groups for position, j in enumerate(group)}
    if stacked:
        unit = np.eye(passes).reshape(passes, passes, *[1] * len(full)) + np.zeros(shape)
        result = backward(tuple(unit[turn[j]] for j in moving))
        columns = [[part[position] for part in result] for position in range(passes)]
        values, gradient = [np.broadcast_to(values[0], shape)[0]], [part[0] for part in gradient]
    else:
        seeds = np.zeros(shape), np.ones(shape)
        columns = [backward(tuple(seeds[turn[j] == position] for j in moving)) for position in range(passes)]
    pairs = [(i, j) for group in groups for i in group for j in group if i <= j]
    hessian = {(i, j): columns[turn[i]][moving.index(j)] for i, j in pairs}
    return Jet(values[0], dict(zip(moving, gradient)), hessian)


def _margin_by_margin(
    model: Model, rows: PointRows, local: list[Array], moving: list[int], full: tuple[int, ...]
) -> RowDerivatives:
    """Differentiate the margins, which share their passes, and join them by the chain rule."""
    groups = [[j for j in slots.all if j in moving] for slots in model.slots]

    def summed(side: int) -> Jet:
        def function(numbers: Sequence[Number]) -> Number:
            parts = [model.margin(k, numbers, rows.log_time)[side] for k in model.causes]
            # The last term adds nothing, but keeps a result that is constant or linear twice differentiable.
            return total(parts) + 0.0 * numbers[moving[0]] ** 2

        return _differentiate(function, local, groups, full, stackable=True)

    def share(jet: Jet, value: Array, group: list[int]) -> Jet:
        hessian = {pair: entry for pair, entry in jet.hessian.items() if pair[0] in group}
        return Jet(value, {j: jet.gradient[j] for j in group}, hessian)

    curves, slopes = summed(0), summed(1)
    margins = []
    for k, group in enumerate(groups):
        curve, slope = model.margin(k, local, rows.log_time)
        margins.append((share(curves, curve, group), share(slopes, slope, group)))
    last = len(local) - 1
    strength = Jet.variable(local[last], last) if last in moving else local[last]
    return rows.derivatives(model, [*local[:last], strength], margins)


def by_autograd(
    model: Model, rows: PointRows | IntervalRows, local: list[Array], moving: list[int], full: tuple[int, ...]
) -> RowDerivatives:
    """Differentiate each row's log-likelihood in the ``moving`` locals."""
    if full[0] == 1 and isinstance(rows, PointRows) and model.steady:
        # At every step backwards autograd sums over each axis of length 1, which copies the array.
        rows, local, full = rows.only_member(), [value[0] for value in local], full[1:]
    exact, groups = isinstance(rows, PointRows), [moving]
    if rows.separate(model):
        groups = [[j for j in slots.all if j in moving] for slots in model.slots]
    elif (
        isinstance(rows, PointRows)
        and model.archimedean
        and len(moving) > _MOST_PASSES
        and len(model.margins) > 2
    ):
        return _margin_by_margin(model, rows, local, moving, full)
    return RowDerivatives(
        _differentiate(lambda numbers: rows.terms(model, numbers), local, groups, full, exact)
    )
