"""Looking things up in many tables at once."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from . import Array


def last_below(table: Array, rows: Array, values: Array) -> Array:
    """Return, for each value, the last position in its own rising row that is below it; 0 if none is."""
    width = table.shape[1]
    if len(table) == 1 and width > 4:
        return np.maximum(np.searchsorted(table[0], values) - 1, 0)
    position = np.zeros(np.broadcast_shapes(rows.shape, values.shape), dtype=np.intp)
    if width <= 4:
        for column in table.T[1:]:
            position += column[rows] < values
        return position
    flat, first = table.ravel(), rows * width
    for bit in reversed(range((width - 1).bit_length())):
        further = np.minimum(position + (1 << bit), width - 1)
        position = np.where(flat[first + further] < values, further, position)
    return position


def runs(arrays: Sequence[Array]) -> tuple[Array, Array]:
    """Group neighbouring elements at which all the broadcast arrays agree.

    Returns the flat position at which each group starts, and each element's group.
    """
    columns = np.broadcast_arrays(*arrays)
    flat = [column.ravel() for column in columns]
    changed = functools.reduce(np.logical_or, [part[1:] != part[:-1] for part in flat])
    starts = np.append(True, changed)
    return np.flatnonzero(starts), (np.cumsum(starts) - 1).reshape(columns[0].shape)


def teams_of_alike(columns: Sequence[Array], count: int, largest: int = 1024) -> tuple[Array, Array]:
    """Deal ``count`` items into teams of one size, within which every column agrees.

    A column has one value for each item, or one for all. Returns the items, shape (teams, size), and each
    item's flat position there. A team that is short repeats its last item.
    """
    keys = [column.ravel() for column in columns if column.size > 1] or [np.zeros(count)]
    order = np.lexsort(keys)
    starts, kind = runs([key[order] for key in keys])
    size = min(round(count / starts.size), largest)
    seat = (np.arange(count) - starts[kind]) % size
    team = np.cumsum(seat == 0) - 1
    ranks, places = np.zeros((team[-1] + 1, size), dtype=np.intp), np.empty(count, dtype=np.intp)
    ranks[team, seat], places[order] = np.arange(count), team * size + seat
    return order[np.maximum.accumulate(ranks, axis=1)], places
