"""Cutting the histories of each row into segments, on which every column is constant or a straight line."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data import labels
from ..data.covariates import Covariates
from ..data.time_varying.histories import History, Pieces, changes_over_time
from ..model.clocks import followed_cycles
from ..numerics import Array
from ..stress import Law, Power

_REMEDY = "Merge steps, or give the columns of a row one period."


def changing_columns(rows: Covariates, among: Collection[str] | None = None) -> list[str]:
    """Return the names of the columns that hold histories."""
    return [n for n, c in rows.columns.items() if changes_over_time(c) and (among is None or n in among)]


def _has_labels(cells: Array) -> bool:
    return any(cell.categories if isinstance(cell, History) else isinstance(cell, str) for cell in cells)


def _categories(cells: Array) -> pd.Index:
    """Return the categories of a column whose values are labels."""
    orders = {cell.categories for cell in cells if isinstance(cell, History)} - {None}
    used = {labels.tidy(v) for cell in cells for v in (cell.values if isinstance(cell, History) else [cell])}
    order = next(iter(orders)) if len(orders) == 1 else None
    shared_order = order is not None and used <= set(order)
    return pd.Index(
        [c for c in order or () if c in used] if shared_order else labels.in_order(used), dtype=object
    )


def _codes(categories: pd.Index, values: Sequence[Any] | Array) -> Array:
    return categories.get_indexer(pd.Index([labels.tidy(value) for value in values], dtype=object))


def _held_constant(rows: Covariates, number: Callable[[str, History], float]) -> Covariates:
    """Replace each history by one of its numbers, or by its first label."""
    columns = dict(rows.columns)
    for name in changing_columns(rows):
        if _has_labels(columns[name]):
            codes, cells = pd.factorize(columns[name])
            categories = _categories(cells)
            first = [cell.values[0] if isinstance(cell, History) else cell for cell in cells]
            columns[name] = pd.Categorical.from_codes(_codes(categories, first)[codes], categories)
        else:
            columns[name] = np.array(
                [number(name, c) if isinstance(c, History) else c for c in columns[name]]
            )
    return replace(rows, columns=columns)


def at_reference(rows: Covariates) -> Covariates:
    """Replace each history by its highest number, or its first label.

    A clock measures the history against this stress, which therefore cancels from every answer.
    """
    return _held_constant(rows, lambda _, history: history.highest)


def at_start(rows: Covariates, laws: Mapping[str, Law]) -> Covariates:
    """Replace each history by its first value, which says nothing of how long the unit then lived.

    Under the power law a unit does not age at a stress of 0, so there it is the first other value.
    """

    def first(name: str, history: History) -> float:
        may_be_off = isinstance(laws.get(name), Power)
        return float(next((value for value in history.values if value or not may_be_off), 0.0))

    return _held_constant(rows, first)


def _pieces(cell: Any, categories: pd.Index | None) -> tuple[Pieces, float]:
    """Return a cell's pieces, with labels as their codes, and its period."""
    if isinstance(cell, History):
        pieces, period = cell.pieces, cell.period or np.inf
    else:
        pieces, period = Pieces(np.zeros(1), np.array([cell]), np.array([cell])), np.inf
    if categories is not None:
        codes = _codes(categories, pieces.first).astype(float)
        pieces = Pieces(pieces.starts, codes, codes)
    return pieces, period


def _common_period(periods: Sequence[float]) -> float:
    ratios = [Fraction(period / periods[0]).limit_denominator(10_000) for period in periods]
    if any(abs(float(ratio) * periods[0] / period - 1) > 1e-12 for ratio, period in zip(ratios, periods)):
        raise ValueError(
            f"X: a row's cycles have the periods {list(periods)}, which share no multiple. {_REMEDY}"
        )
    return periods[0] * math.lcm(*(ratio.numerator for ratio in ratios))


def _values_over(pieces: Pieces, period: float, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the values at both ends of segments that each lie within one piece."""
    middle = np.where(np.isinf(ends), 2 * starts + 1, (starts + ends) / 2)
    passed = middle - middle % period
    piece = np.searchsorted(pieces.starts, middle - passed) - 1
    widths = np.diff(pieces.starts, append=period)[piece]
    edges = np.stack([starts, np.where(np.isinf(ends), starts, ends)])
    fractions = (edges - passed - pieces.starts[piece]) / widths
    # A ramp that reaches 0 must reach it exactly.
    fractions = np.where(fractions < 1e-9, 0.0, np.where(fractions > 1 - 1e-9, 1.0, fractions))
    first, last = pieces.first[piece], pieces.last[piece]
    values = np.where(first == last, first, first * (1 - fractions) + last * fractions)
    return values[0], values[1]


def _joined(parts: Sequence[tuple[Pieces, float]], spell_out: bool) -> tuple[Array, int, float, list[Any]]:
    """Return a row's segment starts, the one that begins its cycle, its period, and each column's ends."""
    pieces, period = parts[0]
    if len(parts) == 1 and not (spell_out and period < np.inf):
        return pieces.starts, 0, period, [pieces[1:]]
    periods = [period for _, period in parts if period < np.inf]
    period, lead, end = np.inf, 0.0, np.inf
    if periods:
        period = _common_period(periods)
        settled = max((pieces.starts[-1] for pieces, own in parts if np.isinf(own)), default=0.0)
        each_cycle = sum(len(pieces.starts) * round(period / own) for pieces, own in parts)
        ramps = any((pieces.first != pieces.last).any() for pieces, _ in parts)
        cycles = math.ceil(settled / period) + spell_out * followed_cycles(each_cycle * (16 if ramps else 1))
        limits.enforce(
            (cycles + 1) * each_cycle, limits.SEGMENTS, "X", "steps of one row's histories", _REMEDY
        )
        lead, end = cycles * period, (cycles + 1) * period
    edges = [
        pieces.starts
        if np.isinf(own)
        else np.add.outer(np.arange(round(end / own)) * own, pieces.starts).ravel()
        for pieces, own in parts
    ]
    starts = np.unique(np.concatenate(edges))
    starts = starts[np.diff(starts, prepend=-1.0) > 1e-13 * starts]
    values = [_values_over(pieces, own, starts, np.append(starts[1:], end)) for pieces, own in parts]
    return starts, int(np.argmin(np.abs(starts - lead))), period, values


@dataclass(frozen=True)
class Segments:
    """The segments of some rows, in order. Labels are held as their codes."""

    rows: Covariates
    #: For each segment: its row, its start, its length (inf for a last one that never ends), and each
    #: changing column's value at its two ends.
    owner: Array
    start: Array
    width: Array
    first: dict[str, Array]
    last: dict[str, Array]
    categories: dict[str, pd.Index | None]
    #: For each row: when its cycle begins, and its period; inf if it has none.
    lead_time: Array
    period: Array

    @classmethod
    def of(cls, rows: Covariates, names: Sequence[str], spell_out: bool = False) -> Segments:
        """Cut the named columns. With ``spell_out``, the first cycles come before the repeating one."""
        kinds, examples = rows.cells(names)
        cells = {name: rows.columns[name][examples] for name in names}
        categories = {name: _categories(own) if _has_labels(own) else None for name, own in cells.items()}
        columns = [[_pieces(cell, categories[name]) for cell in cells[name]] for name in names]
        cut = [_joined(parts, spell_out) for parts in zip(*columns)]
        sizes = np.array([len(starts) for starts, *_ in cut])
        limits.enforce(
            sizes[kinds].sum(), limits.SEGMENTS, "X", "steps in the histories of all rows", _REMEDY
        )
        start, period = np.concatenate([starts for starts, *_ in cut]), np.array([each[2] for each in cut])
        begins = np.cumsum(sizes) - sizes
        lead_time = start[begins + [each[1] for each in cut]]
        width = np.diff(start, append=0.0)
        width[begins + sizes - 1] = lead_time + period - start[begins + sizes - 1]
        owner = np.repeat(np.arange(rows.n_rows), sizes[kinds])
        picks = np.arange(owner.size) - (np.cumsum(sizes[kinds]) - sizes[kinds] - begins[kinds])[owner]
        first, last = (
            {name: np.concatenate([each[3][i][end] for each in cut])[picks] for i, name in enumerate(names)}
            for end in (0, 1)
        )
        return cls(
            rows, owner, start[picks], width[picks], first, last, categories, lead_time[kinds], period[kinds]
        )

    @property
    def sloped(self) -> Array:
        """Mark the segments on which some column ramps."""
        return np.any([self.first[name] != self.last[name] for name in self.first], axis=0)

    def take(self, chosen: Array) -> Segments:
        """Select segments."""
        first, last = ({name: v[chosen] for name, v in ends.items()} for ends in (self.first, self.last))
        owner, start, width = self.owner[chosen], self.start[chosen], self.width[chosen]
        return replace(self, owner=owner, start=start, width=width, first=first, last=last)

    def split(self, counts: Array) -> Segments:
        """Divide each segment into so many equal ones."""
        parents = np.repeat(np.arange(counts.size), counts)
        parts, count = self.take(parents), counts[parents]
        position = np.arange(parents.size) - (np.cumsum(counts) - counts)[parents]
        first, last = (
            {name: parts._between(name, (position + end) / count) for name in self.first} for end in (0, 1)
        )
        start = parts.start + np.where(position > 0, parts.width, 0.0) * (position / count)
        return replace(parts, start=start, width=parts.width / count, first=first, last=last)

    def _between(self, name: str, fractions: Array | float) -> Array:
        first, last = self.first[name], self.last[name]
        return np.where(first == last, first, first * (1 - fractions) + last * fractions)

    def stresses(self, fractions: Array | float) -> Covariates:
        """Return a row of constant stresses for each segment, as they are at that fraction of it."""
        columns = {}
        for name, categories in self.categories.items():
            values = self._between(name, fractions)
            columns[name] = (
                values if categories is None else pd.Categorical.from_codes(values.astype(int), categories)
            )
        others = replace(self.rows, columns={n: c for n, c in self.rows.columns.items() if n not in columns})
        steady = at_reference(others).take(self.owner)
        return replace(steady, columns={name: (columns | steady.columns)[name] for name in self.rows.columns})
