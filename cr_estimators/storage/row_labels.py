"""A pandas index as plain values and back, so that results of a loaded model join to the user's table."""

from __future__ import annotations

import datetime
import decimal
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, warn

#: The kinds of label that are kept as text, each with its parser. A subclass comes before its base.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}
_MISSING = {"NA": pd.NA, "NaT": pd.NaT}


def _plain_label(label: Any, portable: bool, unknown: set[str]) -> Any:
    """Return a label as it is, or as a list of its kind and its text."""
    if label is None or isinstance(label, str | int | float | np.number | np.bool_):
        return label
    if isinstance(label, tuple):
        return tuple(_plain_label(part, portable, unknown) for part in label)
    if label is pd.NA or label is pd.NaT:
        return ["missing", "NA" if label is pd.NA else "NaT"]
    if isinstance(label, bytes):
        return ["bytes", label.hex()]
    for name, (kind, _) in _AS_TEXT.items():
        if isinstance(label, kind):
            return [name, str(label)]
    if not portable or isinstance(label, datetime.timedelta):
        return label
    unknown.add(type(label).__name__)
    return str(label)


def _label(plain: Any) -> Any:
    if isinstance(plain, tuple):
        return tuple(map(_label, plain))
    if not isinstance(plain, list):
        return plain
    kind, text = plain
    if kind == "missing":
        return _MISSING[text]
    return bytes.fromhex(text) if kind == "bytes" else _AS_TEXT[kind][1](text)


def _zone(index: pd.DatetimeIndex) -> str | int | None:
    """Return the name of the time zone, or else its offset in seconds."""
    if index.tz is None:
        return None
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    offset = index.tz.utcoffset(None)
    return str(name) if name else "UTC" if not offset else int(offset.total_seconds())


def take_apart(index: pd.Index, portable: bool) -> dict[str, Any]:
    """Return the plain values from which `put_together` rebuilds an index."""
    unknown: set[str] = set()
    parts: dict[str, Any] = {"names": [_plain_label(name, portable, unknown) for name in index.names]}
    if isinstance(index, pd.MultiIndex):
        parts |= {"kind": "levels", "levels": [index.get_level_values(i) for i in range(index.nlevels)]}
    elif isinstance(index, pd.CategoricalIndex):
        dtype: Any = index.dtype
        parts |= {"kind": "categories", "codes": index.codes, "categories": dtype.categories}
        parts["ordered"] = dtype.ordered
    elif isinstance(index, pd.IntervalIndex):
        parts |= {"kind": "intervals", "left": index.left, "right": index.right, "closed": index.closed}
    elif isinstance(index, pd.PeriodIndex):
        parts |= {"kind": "periods", "ticks": index.array.asi8, "frequency": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        parts |= {"kind": "times", "ticks": index.values.view(np.int64), "dtype": str(index.values.dtype)}
        parts |= {"zone": _zone(index) if isinstance(index, pd.DatetimeIndex) else None}
        parts["is_zoneinfo"] = isinstance(getattr(index, "tz", None), zoneinfo.ZoneInfo)
        parts["frequency"] = index.freqstr
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        parts |= {"kind": "numbers", "values": index.to_numpy()}
    else:
        values = [_plain_label(label, portable, unknown) for label in index.tolist()]
        parts |= {"kind": "labels", "values": values, "dtype": str(index.dtype)}
    if unknown:
        warn(
            f"The rows' labels of type {', '.join(sorted(unknown))} are saved as text, so the residuals of "
            "the loaded model will not join to your table by index. Pickle keeps them as they are.",
            DataWarning,
        )
    return parts


def _times(parts: dict[str, Any]) -> pd.Index:
    if np.dtype(parts["dtype"]).kind not in "mM":
        raise ValueError("it is damaged: the rows' times have another type")
    index: Any = pd.Index(parts["ticks"].view(parts["dtype"]))
    if (zone := parts["zone"]) is not None:
        if isinstance(zone, int):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        elif zone != "UTC":
            # This also checks the name, which pandas would otherwise let stand for any file.
            known = zoneinfo.ZoneInfo(zone)
            zone = known if parts["is_zoneinfo"] else zone
        index = index.tz_localize("UTC").tz_convert(zone)
    try:
        return type(index)(index, freq=parts["frequency"])
    except ValueError:  # a calendar of the user's own, which changes no label
        return index


def _labels(parts: dict[str, Any]) -> pd.Index:
    index = pd.Index(list(map(_label, parts["values"])), dtype=object, tupleize_cols=False)
    try:
        return index.astype(parts["dtype"])
    except (TypeError, ImportError, NotImplementedError):  # a dtype that this installation lacks
        return index


def put_together(parts: dict[str, Any]) -> pd.Index:
    """Invert `take_apart`."""
    builders: dict[str, Callable[[], pd.Index]] = {
        "levels": lambda: pd.MultiIndex.from_arrays(parts["levels"]),
        "categories": lambda: pd.CategoricalIndex(
            pd.Categorical.from_codes(parts["codes"], parts["categories"], parts["ordered"])
        ),
        "intervals": lambda: pd.IntervalIndex.from_arrays(parts["left"], parts["right"], parts["closed"]),
        "periods": lambda: pd.PeriodIndex(
            pd.arrays.PeriodArray(parts["ticks"], dtype=pd.PeriodDtype(parts["frequency"]))
        ),
        "times": lambda: _times(parts),
        "numbers": lambda: pd.Index(parts["values"]),
        "labels": lambda: _labels(parts),
    }
    return builders[parts["kind"]]().set_names(list(map(_label, parts["names"])))
