"""Holding what comes from a file to the rules by which ``fit`` reads data. Each check raises a ValueError."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data import labels
from ..data.columns import refuse, unit_length
from ..data.covariates import Covariates
from ..data.events import Events
from ..data.fit_arguments import check_numbers
from ..data.sample import Outline, Sample
from ..data.time_varying.histories import History, changes_over_time
from ..numerics import Array

#: How deep lists and objects may nest.
DEPTH = 64
_DTYPES = {"bool", "float16", "float32", "float64"} | {
    f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)
}


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"it is damaged: {what}")


def check_depth(document: Any) -> None:
    """Refuse nesting that no model has, before anything recurses into it."""
    level = [document]
    for _ in range(DEPTH):
        members = (
            item.values() if isinstance(item, dict) else item
            for item in level
            if isinstance(item, dict | list)
        )
        level = [item for items in members for item in items if isinstance(item, dict | list)]
    _require(not level, f"it is nested more than {DEPTH} deep")


def read_array(items: Any, dtype: Any, shape: Any) -> Array:
    """Build an array of numbers, no larger than its list of items."""
    _require(isinstance(dtype, str) and dtype in _DTYPES, f"an array has the dtype {dtype!r}")
    _require(all(type(n) is int and n >= 0 for n in shape), f"an array has the shape {shape}")
    _require(math.prod(shape) == len(items), f"an array of shape {shape} has {len(items)} items")
    _require(max(shape, default=0) <= max(len(items), limits.TERMS * limits.CAUSES), "an empty array is huge")
    kind = np.dtype(dtype).kind
    types: dict[str, set[type]] = {"b": {bool}, "f": {int, float, str}}
    allowed = types.get(kind, {int})
    _require(set(map(type, items)) <= allowed, f"an array of {dtype} holds something else")
    if kind in "iu" and items:
        bounds = np.iinfo(dtype)
        _require(bounds.min <= min(items) and max(items) <= bounds.max, f"a number does not fit {dtype}")
    return np.array(items, dtype=dtype).reshape(shape)


def _is_column(values: Any, kinds: str, n_rows: int) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in kinds and values.shape == (n_rows,)


def _are_labels(values: Any) -> bool:
    plain = all(isinstance(value, str | int | float) for value in values)
    return plain and len({labels.key(value) for value in values}) == len(values)


def check_events(events: Events) -> None:
    """Check the causes, the table of patterns and the codes into it."""
    count, patterns, codes = len(events.causes), events.patterns, events.codes
    _require(
        isinstance(events.causes, tuple) and _are_labels(events.causes), "its causes are not distinct labels"
    )
    _require(count <= limits.CAUSES, f"it has {count} causes")
    _require(
        patterns.dtype == bool and patterns.shape[1:] == (count,), "its patterns do not match its causes"
    )
    plain = np.array_equal(patterns[: count + 1], np.eye(count + 1, count, -1))
    _require(plain and (patterns[count + 1 :].sum(axis=1) > 1).all(), "its patterns do not match its causes")
    _require(_is_column(codes, "i", codes.size), "its events are not a column of codes")
    _require(((codes >= 0) & (codes < len(patterns))).all(), "an event's code stands for no cause")


def check_covariates(covariates: Covariates) -> None:
    """Check that every column is complete and has the stated length."""
    n_rows = covariates.n_rows
    _require(type(n_rows) is int and type(covariates.named) is bool, "its covariates are malformed")
    _require(0 < n_rows <= limits.OUTPUT, f"its covariates have {n_rows} rows")
    for name, column in covariates.columns.items():
        if isinstance(column, pd.Categorical):
            whole = len(column) == n_rows and (column.codes >= 0).all() and _are_labels(column.categories)
        elif changes_over_time(column):
            whole = len(column) == n_rows and all(
                isinstance(c, History | str) or math.isfinite(c) for c in column
            )
        else:
            whole = _is_column(column, "f", n_rows) and np.isfinite(column).all()
        _require(isinstance(name, str) and whole, f"the column {name!r} lacks a value for some row")
    _require(all(len(pair) == 2 for pair in covariates.absent), "its declared categories are malformed")


def check_sample(sample: Sample) -> None:
    """Check the outcomes as ``fit`` would."""
    n_rows, optional = len(sample), sample.optional()
    for name, column in ({"durations": sample.durations} | optional).items():
        _require(
            _is_column(column, "f" if name != "weights" else "fi", n_rows),
            f"its {name} are not one number a row",
        )
    _require(sample.events.codes.size == sample.covariates.n_rows == n_rows, "its columns differ in length")
    check_numbers(sample.durations, optional)
    if sample.upper is not None:
        inside = np.isfinite(sample.upper) & (sample.upper > sample.durations) & (sample.events.codes > 0)
        refuse("upper", ~(inside | np.isnan(sample.upper)), "not the end of an interval", "It is damaged.")
    if sample.cluster is not None:
        _require(_is_column(sample.cluster, "i", n_rows), "its clusters are not one code a row")
        _require(
            0 <= sample.cluster.min() <= sample.cluster.max() < limits.OUTPUT, "a cluster's code is invalid"
        )
    if sample.positions is not None:
        _require(_is_column(sample.positions, "i", n_rows), "its positions are not one number a row")
    if sample.time_unit is not None:
        unit_length(sample.time_unit)
    _require(all(isinstance(name, str) for name in (*sample.inputs, *sample.roles)), "its names are not text")
    _require(_are_labels(sample.censored_labels), "its marks of censoring are not labels")
    _require(isinstance(sample.duration_name, str | None), "the heading of its durations is not text")
    _require(_are_labels(sample.declared_causes), "its order of causes is not one of labels")


def check_outline(outline: Outline) -> None:
    """Check what stands for the sample in a file without rows."""
    _require(
        _are_labels(outline.causes) and _are_labels(outline.declared_causes), "its causes are not labels"
    )
    _require(isinstance(outline.covariates, Covariates), "its covariates are malformed")
    _require(
        all(isinstance(name, str) for name in (*outline.inputs, *outline.roles)), "its names are not text"
    )
    _require(0 <= outline.last_time < math.inf, "its last time is not a time")
    _require(
        _is_column(outline.failures_seen, "f", len(outline.causes)), "its counts do not match its causes"
    )
    if outline.time_unit is not None:
        unit_length(outline.time_unit)
