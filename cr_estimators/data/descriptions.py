"""Rows of covariates in words, for legends and printed tables. Different rows never read alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ..numerics import formatting
from .covariates import Covariates
from .time_varying.histories import History, Ramp

# A history with more values than this is described by its range.
_MOST_VALUES = 4


def _history(history: History, digits: int | None) -> str:
    values = [formatting.label(value, digits) for value in history.values]
    times = history.times if isinstance(history, Ramp) else history.pieces.starts[1:]
    kind = "ramp" if isinstance(history, Ramp) else "steps"
    if len(values) <= _MOST_VALUES:
        text = f"{kind} {'/'.join(values)} at {'/'.join(formatting.label(t, digits) for t in times)}"
    else:
        words = history.categories is not None
        ends = history.values[:: len(values) - 1] if words else (min(history.values), max(history.values))
        low, high = (formatting.label(end, digits) for end in ends)
        text = f"{'ramps' if isinstance(history, Ramp) else f'{len(values)} steps'} between {low} and {high}"
    return text if history.period is None else f"{text} every {formatting.label(history.period, digits)}"


def describe_cell(cell: Any, digits: int | None = None) -> str:
    """Describe a number, a label or a history.

    Examples
    --------
    >>> from cr_estimators import Steps
    >>> describe_cell(Steps([16], [2, 3], period=24))
    'steps 2/3 at 16 every 24'
    """
    return _history(cell, digits) if isinstance(cell, History) else formatting.label(cell, digits)


def heading(column: str) -> str:
    """Return a column's name without the mark that sets the package's own columns apart."""
    return column.lstrip("\0")


def describe_rows(
    rows: Covariates,
    positions: Iterable[int] | None = None,
    columns: Sequence[str] | None = None,
    *,
    named: bool = True,
) -> list[str]:
    """Describe some rows, by default all, by some columns, by default all.

    Rows that differ get more digits, or else a number, until their texts differ too. Without ``named`` the
    headings are left out.
    """
    names = list(rows.columns if columns is None else columns)
    chosen = range(rows.n_rows) if positions is None else positions
    cells = [tuple(rows.columns[name][row] for name in names) for row in chosen]
    prefixes = [f"{heading(name)}=" * named for name in names]
    for digits in (None, 12):
        texts = {
            row: ", ".join(prefix + describe_cell(cell, digits) for prefix, cell in zip(prefixes, row))
            for row in cells
        }
        if len(set(texts.values())) == len(texts):
            break
    alike, seen = Counter(texts.values()), Counter[str]()
    for row, text in texts.items():
        if alike[text] > 1:
            seen[text] += 1
            texts[row] = f"{text} (no. {seen[text]})"
    return [texts[row] for row in cells]
