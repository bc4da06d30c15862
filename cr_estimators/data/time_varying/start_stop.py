"""From rows that each cover an interval (start, stop] to one row for each unit."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...numerics import Array
from .. import labels
from ..columns import DEFAULT_TIME_UNIT, as_numbers, as_vector, is_timedelta, refuse, table_columns
from ..covariates import read_covariates
from ..events import read_events
from ..fit_arguments import make_target
from ..near_ties import ROUNDING, merge_near_ties
from ..spreadsheets import blanks, find_column, why_absent
from .histories import Steps, column_of

_IF_IT_CHANGES = {
    "cluster_col": "Give one value for each unit.",
    "weights_col": (
        "A history has one weight. For weights that change, fit the rows as they are, with entry_col for the "
        "start, weights_col, and cluster_col for the unit. That is right for independent causes, in "
        "CopulaCoxFitter or with effects='hazard'."
    ),
}


def _name_units(bad: Array, ids: Array, fault: str, remedy: str) -> None:
    if bad.any():
        units = [labels.tidy(unit) for unit in pd.unique(ids[bad])]
        listed = ", ".join(map(repr, units[:5])) + ", ..." * (len(units) > 5)
        raise ValueError(f"table: {fault} for {len(units)} of the units (id {listed}). {remedy}")


def _check_intervals(ids: Array, start: Array, stop: Array, same_unit: Array) -> None:
    """Refuse gaps and overlaps between a unit's consecutive rows, which are in order of time."""
    jump = np.where(same_unit, start[1:] - stop[:-1], 0.0)
    rounding = ROUNDING * stop[:-1]
    for bad, kind, remedy in (
        (
            jump > rounding,
            "a gap",
            "Add a row that says what the covariates were then, as the unit aged in it.",
        ),
        (jump < -rounding, "an overlap", "Let each row start where the one before it stops."),
    ):
        if bad.any():
            first = int(np.argmax(bad))
            low, high = sorted([stop[first], start[first + 1]])
            _name_units(bad, ids[1:], f"there is {kind}, such as ({low:g}, {high:g}],", remedy)


def _column(values: Array | pd.Categorical, start: Array, is_first: Array) -> Array | pd.Categorical:
    """Return each unit's history of one covariate, or its value if that never changes.

    The rows are in order of unit and time, and ``is_first`` marks each unit's first.
    """
    codes = values.codes if isinstance(values, pd.Categorical) else values
    kept = np.flatnonzero(is_first | np.append(True, codes[1:] != codes[:-1]))
    if is_first[kept].all():
        return values[kept]
    edges = np.append(np.flatnonzero(is_first[kept]), kept.size).tolist()
    times, plain = start[kept].tolist(), np.asarray(values[kept]).tolist()

    def cell(first: int, stop: int) -> Any:
        if stop == first + 1:
            return plain[first]
        if isinstance(values, pd.Categorical):
            return Steps(times[first + 1 : stop], values[kept[first:stop]])
        return Steps.of_checked(times[first + 1 : stop], plain[first:stop])

    return column_of([cell(*ends) for ends in pairwise(edges)])


def histories(
    table: Any,
    id_col: str,
    start_col: str,
    stop_col: str,
    event_col: str,
    *,
    weights_col: str | None = None,
    cluster_col: str | None = None,
    censored_label: Any = "auto",
    time_unit: str | None = None,
) -> tuple[pd.DataFrame, Array]:
    """Turn (start, stop] rows into one row for each unit, with a `Steps` history where a covariate changes.

    Stacking such rows with ``entry`` is right only for independent causes and effects on the hazard.
    Histories are right under a copula and for effects on time too.

    Parameters
    ----------
    table : DataFrame
        A row for each interval in which a unit's covariates are constant. The columns that are not named
        below are the covariates.
    id_col, start_col, stop_col, event_col : str
        The unit, the interval, and what happened at its end. A first start above 0 is a delayed entry, and
        the unit is taken to have had its first row's covariates until then.
    weights_col, cluster_col : str, optional
        Each must be constant within a unit.
    censored_label : label or list of labels, default "auto"
        What marks a row that ends without a failure, as in the fitters.
    time_unit : str, optional
        The unit in which Timedelta values are counted; by default days. The results are plain numbers.

    Returns
    -------
    X : DataFrame
        Indexed by the units, in the order of their first rows.
    y : ndarray
        As from `make_target`.

    Raises
    ------
    ValueError
        If a unit's intervals have gaps or overlaps, or go on after its failure.

    See Also
    --------
    Steps : The history that a changing covariate becomes.
    make_target : Builds ``y`` for data with one row for each unit.

    Examples
    --------
    >>> rows = {"id": [1, 1, 2], "from": [0, 5, 0], "to": [5, 8, 9], "died": [0, 1, 0], "dose": [1, 2, 1]}
    >>> X, y = histories(rows, "id", "from", "to", "died")
    >>> X["dose"].tolist(), y["duration"].tolist()
    ([Steps([5], [1, 2]), 1.0], [8.0, 9.0])
    """
    columns = table_columns(table) or {}
    roles = {"id_col": id_col, "start_col": start_col, "stop_col": stop_col, "event_col": event_col}
    roles |= {
        name: column
        for name, column in (("weights_col", weights_col), ("cluster_col", cluster_col))
        if column is not None
    }
    for name, column in roles.items():
        roles[name] = find_column(column, columns)
        if roles[name] is None:
            reason = why_absent(column, columns)
            raise ValueError(f"{name}: there is no column {column!r} among {list(columns)}.{reason}")
    given = {name: as_vector(columns[column], name) for name, column in roles.items()}
    unit = time_unit or (DEFAULT_TIME_UNIT if is_timedelta(given["stop_col"]) else None)
    start, stop = merge_near_ties([as_numbers(given[name], name, unit) for name in ("start_col", "stop_col")])
    if not start.size:
        raise ValueError("table: it has no rows.")
    refuse("id_col", blanks(given["id_col"]), "missing", "Name each row's unit.")
    refuse("start_col", ~(start >= 0), "negative or missing", "Times count from each unit's start.")
    refuse(
        "stop_col", ~((stop > start) & np.isfinite(stop)), "not after its start", "Drop or merge such rows."
    )
    failed = read_events(given["event_col"], censored_label, "*").codes > 0
    others = {name: values for name, values in columns.items() if name not in roles.values()}
    covariates = read_covariates(others or None, start.size)

    owner, units = pd.factorize(given["id_col"])
    order = np.lexsort([start, owner])
    same_unit, ids = np.diff(owner[order]) == 0, given["id_col"][order]
    _check_intervals(ids, start[order], stop[order], same_unit)
    _name_units(
        same_unit & failed[order[:-1]],
        ids[1:],
        "rows follow a failure",
        "Keep each unit's rows up to its first failure.",
    )
    is_first = np.append(True, ~same_unit)
    first, last = order[is_first], order[np.append(~same_unit, True)]
    extras = {}
    for name in sorted(set(_IF_IT_CHANGES) & set(given)):
        changes = same_unit & (given[name][order[1:]] != given[name][order[:-1]])
        _name_units(changes, ids[1:], f"{roles[name]!r} changes over time", _IF_IT_CHANGES[name])
        extras[name.removesuffix("_col")] = given[name][last]
    X = {name: _column(values[order], start[order], is_first) for name, values in covariates.columns.items()}
    events = pd.Series(
        given["event_col"][last], name=event_col, dtype=object if given["event_col"].dtype == object else None
    )
    y = make_target(stop[last], events, entry=start[first] if start[first].any() else None, **extras)
    return pd.DataFrame(X, index=pd.Index(units, name=id_col)), y
