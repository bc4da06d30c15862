"""Reading one column, whatever holds it."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ..numerics import Array
from .near_ties import from_single_precision

DEFAULT_TIME_UNIT = "days"
_OBSERVED_TIMES = ("durations", "entry", "upper", "start_col", "stop_col")
_MISSING_WORDS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "<na>"})
_NO_VALUE = r"[*.?\N{EN DASH}\N{EM DASH}-]+"
_NUMBER = r"\d[\d.,]*"
_SIGNS_OF_CENSORING = (
    (
        rf"{_NUMBER} ?(\+|\*|\(?[SC]\)?)|(>=?|≥|\+) ?{_NUMBER}",
        "probably means that the unit had not failed by then. Give the plain number as its duration, and "
        "mark the row censored (0) in events; without that it would count as a failure.",
    ),
    (
        rf"(<=?|≤) ?{_NUMBER}|{_NUMBER}-",
        "probably means that the unit had already failed by then. Give it a duration of 0, and the number as "
        "upper.",
    ),
    (
        rf"{_NUMBER} ?(-|\N{{EN DASH}}|to) ?{_NUMBER}|[(\[]{_NUMBER} ?[,;] ?{_NUMBER}[)\]]",
        "is an interval. Give its start as the duration, and its end as upper.",
    ),
    (
        _NO_VALUE,
        "stands for a missing time, as in Minitab or SAS. Where the start of an interval is missing, the "
        "unit had failed by its end: write 0. Where its end is missing, the unit had not failed: write inf "
        "in upper. Drop a row that has no time at all.",
    ),
)
_row_numbers: ContextVar[Array | None] = ContextVar("row_numbers", default=None)


@contextmanager
def numbering_rows(positions: Array | None) -> Iterator[None]:
    """Let errors name rows by the positions that they had before empty rows were dropped."""
    token = _row_numbers.set(positions)
    try:
        yield
    finally:
        _row_numbers.reset(token)


def refuse(name: str, bad: Array, fault: str, remedy: str) -> None:
    """Raise, if any row is bad, an error that names the argument, the first rows and the remedy."""
    if not bad.any():
        return
    rows, positions = np.flatnonzero(bad), _row_numbers.get()
    if positions is not None and positions.size == bad.size:
        rows = positions[rows]
    listed = ", ".join(map(str, rows[:5])) + (", ..." if rows.size > 5 else "")
    count = f"1 value is {fault} (row" if rows.size == 1 else f"{rows.size} values are {fault} (rows"
    raise ValueError(f"{name}: {count} {listed}). {remedy}")


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise ValueError(f"{name}: give a whole number, not {value!r}.")
    if float(value) < least:
        raise ValueError(f"{name}: must be at least {least}, not {value}.")
    return int(float(value))


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Check an argument that names an option."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}: {value!r} is not one of {', '.join(map(repr, choices))}.")
    return value


def is_missing(value: Any) -> bool:
    """Tell whether one entry is a missing value, or text that stands for one."""
    if isinstance(value, str):
        return value.strip().casefold() in _MISSING_WORDS
    if isinstance(value, int | float):
        return value != value
    return bool(np.ndim(value) == 0 and pd.isna(value))


def _holds_labels(values: Sequence[Any]) -> bool:
    """Tell whether a list has text or sets of causes, which NumPy would turn into text or refuse."""
    kinds = set(map(type, values))
    return any(issubclass(kind, str | set | frozenset) for kind in kinds) or (
        bool(kinds & {list, tuple})
        and len({len(v) if isinstance(v, list | tuple) else 0 for v in values}) > 1
    )


def as_vector(values: Any, name: str) -> Array:
    """Return the values as a one-dimensional NumPy array, which may be the caller's own."""
    if type(values) is pd.Series and isinstance(values.dtype, np.dtype):
        return np.asarray(values.values)
    if type(values) is np.ndarray and values.ndim == 1:
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    elif isinstance(values, list | tuple) and _holds_labels(values):
        values = pd.Series(values, dtype=object)
    if isinstance(values, set | frozenset | dict):
        raise ValueError(
            f"{name}: give a sequence with one value for each row, not a {type(values).__name__}."
        )
    array = np.atleast_1d(np.asarray(values))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name}: expected one value for each row, but its shape is {array.shape}.")
    return array


def is_timedelta(array: Array) -> bool:
    """Tell whether a vector holds time spans."""
    if array.dtype.kind != "O":
        return array.dtype.kind == "m"
    first = next((value for value in array if not is_missing(value)), None)
    return isinstance(first, datetime.timedelta | np.timedelta64)


def parse_numbers(array: Array) -> tuple[Array, Array]:
    """Convert objects or text to floats; also return which entries are neither numbers nor missing."""
    try:
        return array.astype(float), np.zeros(array.size, dtype=bool)
    except (TypeError, ValueError):
        pass
    try:
        codes, distinct = pd.factorize(array)
    except TypeError:
        codes, distinct = np.arange(array.size), array
    # The last entry is for the code of missing values, -1.
    parsed, unreadable = np.full(len(distinct) + 1, np.nan), np.zeros(len(distinct) + 1, dtype=bool)
    for row, value in enumerate(distinct):
        try:
            parsed[row] = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
        except (TypeError, ValueError):
            unreadable[row] = not is_missing(value)
    return parsed[codes], unreadable[codes]


def _advice_on_text(values: Array, name: str) -> str:
    """Say how to rewrite text in a column of numbers, without losing what a sign says of the censoring."""
    texts = [str(value).strip() for value in values]
    for pattern, advice in _SIGNS_OF_CENSORING if name in ("durations", "upper", "stop_col") else ():
        if example := next((text for text in texts if re.fullmatch(pattern, text)), None):
            return f"{example!r} {advice}"
    if re.fullmatch(_NO_VALUE, texts[0]):
        return f"{texts[0]!r} stands for a missing value. Drop those rows, or fill them in."
    return f"Write {texts[0]!r} as a plain number, with a decimal point and no unit or separators."


def as_numbers(values: Any, name: str, time_unit: str | None = None) -> Array:
    """Return a new float array, with NaN for missing values. Time spans are counted in ``time_unit``."""
    array = as_vector(values, name)
    if is_timedelta(array):
        if name.startswith("X["):
            raise ValueError(
                f"{name}: these are Timedelta values, and a covariate needs plain numbers. Divide them by a "
                "unit, such as datetime.timedelta(days=1)."
            )
        if time_unit is None:
            raise ValueError(
                f"{name}: these are Timedelta values, but the durations are plain numbers of unknown unit. "
                "Give numbers in that unit, or state it with time_unit=."
            )
        return np.asarray(pd.to_timedelta(array) / unit_length(time_unit), dtype=float)
    if array.dtype.kind == "M" or (array.size and isinstance(array[0], datetime.date)):
        grouping = " To use them as groups, convert them with .astype('category')." * name.startswith("X[")
        raise ValueError(f"{name}: these are dates. Subtract the date on which each unit started.{grouping}")
    if array.dtype.kind == "c":
        raise ValueError(f"{name}: Complex data not supported.")
    if array.dtype == np.float32 and name in _OBSERVED_TIMES:
        return from_single_precision(array)
    parsed, unreadable = parse_numbers(array)
    if unreadable.any():
        refuse(name, unreadable, "not numeric", _advice_on_text(array[unreadable][:1000], name))
    return parsed


def unit_length(time_unit: str) -> pd.Timedelta:
    """Return the length of a named time unit."""
    try:
        return pd.Timedelta(1, unit=time_unit)
    except (TypeError, ValueError):
        raise ValueError(
            f"time_unit: {time_unit!r} is not one such as 'days', 'hours' or 'seconds'."
        ) from None


def as_times(values: Any, name: str, time_unit: str | None) -> Array:
    """Read times at which a result is wanted."""
    times = as_numbers(values, name, time_unit)
    refuse(name, ~(times >= 0), "negative or missing", "Times are counted from the start of the test.")
    return times


def check_indexes(arguments: dict[str, Any]) -> None:
    """Refuse pandas objects whose indexes disagree, as rows could be paired by label or by position."""
    indexed = [(n, v.index) for n, v in arguments.items() if isinstance(v, pd.Series | pd.DataFrame)]
    n_whole = len(indexed)
    for name, table in arguments.items():
        if isinstance(table, dict):
            indexed += [(f"{name}[{k!r}]", v.index) for k, v in table.items() if isinstance(v, pd.Series)]
    for place, (name, index) in enumerate(indexed[1:], start=1):
        first = indexed[0][1]
        if len(index) != len(first) or index.equals(first):
            continue
        # The columns of a dict often come from different tables, so only a change of order is in doubt.
        if place < n_whole or set(index) == set(first):
            raise ValueError(
                f"{name}: its index differs from that of {indexed[0][0]}, so it is unclear which rows belong "
                "together. Align them with .loc, or pass .to_numpy() to pair them by position."
            )


def table_columns(table: Any) -> dict[Any, Any] | None:
    """Return the columns of a pandas, Polars or Arrow table, a structured array or a dict; else None."""
    names: Any
    if type(table).__name__ == "LazyFrame":
        raise ValueError("X: a LazyFrame holds no rows yet. Call its .collect() first.")
    if isinstance(table, dict):
        check_indexes({"X": table})
        names = list(table)
    elif isinstance(table, np.ndarray):
        names = table.dtype.names
    else:
        names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    if names is None or isinstance(table, pd.Series):
        return None
    columns = {name: table[name] for name in names}
    if min(len(columns), len(set(map(str, columns)))) < len(names):
        raise ValueError(f"X: some column names occur twice in {list(names)}. Rename or drop them.")
    return columns
