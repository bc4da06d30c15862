"""From rows that stand for many units to one row a unit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..numerics import Array
from .columns import as_numbers, as_vector, check_indexes, refuse
from .covariates import split_columns
from .events import read_events
from .fit_arguments import make_target, target_fields
from .spreadsheets import take_rows


def expand_units(
    X: Any, y: Any, *, censored_label: Any = "auto", masked_label: Any = "*"
) -> tuple[Any, Array]:
    """Give each unit a row of its own, so that any splitter deals units and not groups of them.

    Parameters
    ----------
    X : array-like, DataFrame or None
    y : structured array or DataFrame
        A target from `make_target`. Its weights must be whole numbers.
    censored_label, masked_label
        As in `CopulaCompetingRiskFitter`. Withdrawn units get the label that marks censoring in ``y``.

    Returns
    -------
    X
        Of the type that was given, with a new index.
    y : ndarray
        A target without weights and removals.

    See Also
    --------
    make_target : Builds ``y``.
    CauseStratifiedKFold : Splits the rows so that each fold has every cause.

    Examples
    --------
    >>> X, y = expand_units([[30], [40]], make_target([5.0, 8.0], [1, 2], removals=[0, 2]))
    >>> X, y["event"].tolist()
    ([[30], [40], [40], [40]], [1, 2, 0, 0])
    """
    check_indexes({"X": X, "y": y})
    fields = {name: as_vector(values, name) for name, values in target_fields(y).items()}
    n_rows = fields["durations"].size
    for column in () if X is None else split_columns(X)[0].values():
        if len(column) != n_rows:
            raise ValueError(f"X: {len(column)} rows, but y has {n_rows}.")
    counts = {}
    for name, neutral in (("weights", 1.0), ("removals", 0.0)):
        counts[name] = as_numbers(fields.pop(name, np.full(n_rows, neutral)), name)
        whole = np.isfinite(counts[name]) & (counts[name] >= 0) & (counts[name] == np.round(counts[name]))
        refuse(name, ~whole, "not a count of units", "Only whole units can be given a row each.")
    # Each row is followed by the units that were withdrawn with it.
    repeats = np.column_stack([counts["weights"], counts["weights"] * counts["removals"]]).ravel()
    limits.enforce(repeats.sum(), limits.UNITS, "y", "units", "Split the weighted rows as they are.")
    rows, withdrawn = np.divmod(np.repeat(np.arange(repeats.size), repeats.astype(int)), 2)

    events = fields.setdefault("events", np.ones(n_rows, dtype=int))
    units = {name: values[rows] for name, values in fields.items()}
    if withdrawn.any():
        mark = _censoring_mark(events, censored_label, masked_label)
        if events.dtype.kind not in "biuf" or isinstance(mark, str):
            units["events"] = units["events"].astype(object)
        units["events"][withdrawn == 1] = mark
        if "upper" in units:
            units["upper"] = np.where(withdrawn, units["durations"], units["upper"])
    expanded = None if X is None else take_rows(X, rows)
    if isinstance(expanded, pd.DataFrame | pd.Series):
        expanded = expanded.reset_index(drop=True)
    return expanded, make_target(**units)


def _censoring_mark(events: Array, censored_label: Any, masked_label: Any) -> Any:
    censored = np.flatnonzero(read_events(events, censored_label, masked_label).codes == 0)
    if censored.size:
        return events[censored[0]]
    if isinstance(censored_label, list | tuple | set | frozenset):
        return next(iter(censored_label))
    return 0 if censored_label == "auto" else censored_label
