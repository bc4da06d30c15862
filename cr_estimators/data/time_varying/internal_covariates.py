"""Internal covariates: histories that were recorded only while their unit lived.

Such a path reveals how long its unit lasted, so a prediction that is judged must not see it ahead of time
(Kalbfleisch and Prentice 2002, section 6.3). A stress profile that was set in advance reveals nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...numerics import Array
from ..covariates import Covariates, read_covariates
from ..sample import Sample
from .histories import History, Ramp, changes_over_time, column_of

# So many different histories, none of which runs on after its unit, are not a set of planned profiles.
_MANY_PATHS = 5


def _first_value(cell: Any) -> Any:
    return cell.values[0] if isinstance(cell, History) else cell


def _last_change(cell: History) -> float:
    return np.inf if cell.period is not None else float(cell.pieces.starts[-1])


def _is_internal(column: Array, ends: Array) -> bool:
    """Tell whether a column's histories stop with their units.

    A planned profile runs on after a unit that fails early. If none does, the paths are internal when they
    are many, or when a unit that began like another left before that one's change and lacks it.
    """
    last = np.array([_last_change(cell) if isinstance(cell, History) else -np.inf for cell in column])
    if np.isneginf(last).all():
        return False
    ramps = np.array([isinstance(cell, Ramp) for cell in column])
    if np.where(ramps, last > ends, last >= ends).any():
        return False
    paths = column[last > -np.inf]
    if len(set(paths)) >= max(_MANY_PATHS, paths.size / 2):
        return True
    alike = pd.DataFrame({"last": last, "end": ends}).groupby(
        pd.factorize(column_of([_first_value(cell) for cell in column]))[0]
    )
    return bool((alike["end"].min() <= alike["last"].max()).any())


def internal_columns(rows: Covariates, ends: Array) -> list[str]:
    """Name the columns that hold internal covariates, given when each unit left."""
    return [
        name
        for name, column in rows.columns.items()
        if changes_over_time(column) and _is_internal(column, ends)
    ]


def _with_columns(rows: Covariates, cells: dict[str, list[Any]]) -> Covariates:
    read = read_covariates({name: column_of(values) for name, values in cells.items()}, rows.n_rows)
    return replace(rows, columns=rows.columns | read.columns)


def at_baseline(rows: Covariates, names: Sequence[str]) -> Covariates:
    """Hold some columns at their first values."""
    cells = {name: [_first_value(cell) for cell in rows.columns[name]] for name in names}
    return _with_columns(rows, cells) if cells else rows


def split_at_changes(sample: Sample, rows: Covariates, names: Sequence[str]) -> tuple[Sample, Covariates]:
    """Cut each unit into (start, stop] rows on which some columns are constant.

    A ramp keeps the value with which each of its pieces starts.
    """
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    owners, starts, stops = [], [], []
    cells: dict[str, list[Any]] = {name: [] for name in names}
    for unit, own in enumerate(zip(*(rows.columns[name] for name in names))):
        changes = {time for cell in own if isinstance(cell, History) for time in cell.pieces.starts}
        cuts = [entry[unit], *sorted(t for t in changes if entry[unit] < t < sample.durations[unit])]
        owners += [unit] * len(cuts)
        starts += cuts
        stops += [*cuts[1:], sample.durations[unit]]
        for name, cell in zip(names, own):
            if isinstance(cell, History):
                cells[name].extend(cell.pieces.first[cell.pieces.starts.searchsorted(cuts, side="right") - 1])
            else:
                cells[name] += [cell] * len(cuts)
    owner = np.array(owners)
    split, is_last = sample.take(owner), np.diff(owner, append=-1) != 0
    events = replace(split.events, codes=split.events.codes * is_last)
    split = replace(split, durations=np.array(stops), entry=np.array(starts), events=events)
    return split, _with_columns(rows.take(owner), cells)
