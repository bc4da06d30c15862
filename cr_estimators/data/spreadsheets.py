"""Tables as they come out of spreadsheets: loosely spelled names, empty rows and columns."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..numerics import Array
from .columns import as_vector, is_missing

_NAMELESS = re.compile(r"\s*|Unnamed: \d+|_duplicated_\d+")


def _loosely(name: Any) -> str:
    return "".join(str(name).replace("\ufeff", "").split()).casefold()


def find_column(name: Any, names: Collection[Any]) -> Any:
    """Return the column called ``name``, or the only one that differs in case and spaces; else None."""
    if name in names:
        return name
    alike = [other for other in names if _loosely(other) == _loosely(name)]
    return alike[0] if len(alike) == 1 else None


def is_nameless(name: Any) -> bool:
    """Tell whether a reader made the name up for a column without a heading."""
    return bool(_NAMELESS.fullmatch(str(name)))


def why_absent(name: Any, columns: dict[Any, Any]) -> str:
    """Return a sentence on the cause of a missing column, if the table shows one."""
    wanted = _loosely(name)
    if sum(_loosely(other) == wanted for other in columns) > 1:
        return " Several differ from it only in case or spaces, so spell it exactly."
    for heading in map(str, columns):
        for separator in ";\t,|":
            if separator in heading and wanted in [_loosely(p).strip('"') for p in heading.split(separator)]:
                return f" The header was not split: read the file with sep={separator!r}."
    for values in columns.values():
        top = np.atleast_1d(np.asarray(values, dtype=object))[:10].tolist()
        if isinstance(values, pd.Series):
            top += values.index[:10].tolist()  # under a short title, pandas makes the index of the data
        if any(wanted in re.split(r"[;\t,()']", _loosely(cell)) for cell in top):
            return " The name is in one of the first rows, so a title row was read as the header: skip it."
    return ""


def refuse_unsplit(columns: dict[str, Any]) -> None:
    """Refuse a column whose heading and first cells all hold the same number of a separator."""
    for heading, values in columns.items():
        for separator in (mark for mark in ";\t" if mark in heading):
            cells = as_vector(values, "X")[:10]
            if all(str(cell).count(separator) == heading.count(separator) for cell in cells):
                raise ValueError(
                    f"X: the header {heading!r} was not split: read the file with sep={separator!r}."
                )


def blanks(values: Any) -> Array:
    """Mark the missing entries of a column."""
    array = as_vector(values, "X")
    if array.dtype.kind in "OUST":
        return np.fromiter(map(is_missing, array), dtype=bool, count=array.size)
    return np.asarray(pd.isna(array))


def is_empty(values: Any) -> bool:
    """Tell whether a column has several rows, and nothing in any."""
    array = as_vector(values, "X")
    return array.size > 1 and is_missing(array[0]) and bool(blanks(array).all())


def take_rows(data: Any, rows: Array) -> Any:
    """Select rows by position from any table or column, keeping its type."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows]
    if isinstance(data, dict):
        return {name: take_rows(column, rows) for name, column in data.items()}
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    return data.take(rows) if type(data).__module__.startswith("pyarrow") else data[rows]


def declared_categories(values: Any) -> tuple[pd.Categorical, bool] | None:
    """Return a categorical column of pandas, Polars or Arrow, and whether it states an order; else None."""
    dtype, library = getattr(values, "dtype", None), type(values).__module__.partition(".")[0]
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical(values), True
    if library == "polars" and type(dtype).__name__ == "Enum":
        return pd.Categorical(values.to_list(), values.dtype.categories.to_list()), True
    if library == "polars" and type(dtype).__name__ == "Categorical":
        return pd.Categorical(values.to_list()), False
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        import pyarrow

        return declared_categories(pyarrow.array(values))
    if library == "pyarrow" and str(values.type).startswith("dictionary"):
        return pd.Categorical(values.to_pandas()), True
    return None
