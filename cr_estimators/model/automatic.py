"""Derivatives by row through autograd: the reported information, and the solver's for users' families."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from ..numerics import Array
from ..numerics.jet import Jet, raw
from .rows import IntervalRows, PointRows
from .structure import Model

# Below this many elements, Python's overhead outweighs the arithmetic.
_SMALL = 4096


def by_autograd(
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
