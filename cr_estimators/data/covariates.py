"""Reading stresses and covariates."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..exceptions import DataWarning, warn
from ..numerics import Array
from . import labels
from .columns import as_numbers, as_vector, is_missing, parse_numbers, refuse, table_columns
from .regressors.formula_text import AllColumns, select
from .spreadsheets import declared_categories, find_column, is_empty, is_nameless, refuse_unsplit, why_absent
from .time_varying.histories import History, Ramp, changes_over_time, column_of, distinct_cells

#: From here on, different whole numbers become the same float.
EXACT_INTEGERS = 2**53
_CODE = re.compile(r"(\d+(?:\.\d*[1-9]\d*)?)(?:\.0*)?")


@dataclass(frozen=True)
class Covariates:
    """Clean columns: arrays of floats, ``pandas.Categorical``, or arrays of objects that hold histories."""

    columns: dict[str, Any] = field(default_factory=dict)
    n_rows: int = 1
    #: False when the names are ours (x0, x1, ...), so that other input is matched by position.
    named: bool = True
    #: Pairs of a column and a category that was declared for it, but that no row has.
    absent: tuple[tuple[str, Any], ...] = ()

    def pruned(self) -> Covariates:
        """Move the categories that no row has from their columns to `absent`."""
        columns, absent = dict(self.columns), list(self.absent)
        for name, column in self.columns.items():
            if isinstance(column, pd.Categorical):
                columns[name] = column.remove_unused_categories()
                absent += [(name, c) for c in column.categories if c not in columns[name].categories]
        return replace(self, columns=columns, absent=tuple(absent))

    def take(self, rows: Array) -> Covariates:
        """Select rows by position."""
        return replace(
            self, columns={n: column[rows] for n, column in self.columns.items()}, n_rows=len(rows)
        )

    def typical(self) -> Covariates:
        """Return one row: each column's lower median, or its commonest category.

        A history counts as its highest value, or its first label.
        """
        columns: dict[str, Any] = {}
        for name, column in self.columns.items():
            if changes_over_time(column):
                column = _read_column([_constant_for(cell) for cell in column], name)
            if isinstance(column, pd.Categorical):
                columns[name] = column[[int(np.argmax(column.codes == np.bincount(column.codes).argmax()))]]
            else:
                middle = (self.n_rows - 1) // 2
                columns[name] = np.partition(column, middle)[[middle]]
        return replace(self, columns=columns, n_rows=1)

    def frame(self) -> pd.DataFrame:
        """Return a copy as a table."""
        return pd.DataFrame(self.columns, index=pd.RangeIndex(self.n_rows), copy=True)

    def cells(self, names: Sequence[str] | None = None) -> tuple[Array, Array]:
        """Group equal rows; return each row's group, and one row of each group, in sorted order."""
        groups = np.zeros(self.n_rows, dtype=np.int64)
        for name in self.columns if names is None else names:
            column = self.columns[name]
            codes, distinct = (
                distinct_cells(column) if changes_over_time(column) else pd.factorize(column, sort=True)
            )
            groups = pd.factorize(groups * len(distinct) + codes, sort=True)[0] if groups.any() else codes
        examples = np.zeros(groups.max() + 1, dtype=np.int64)
        examples[groups] = np.arange(self.n_rows)
        return groups, examples

    def describe(self, row: int) -> str:
        """Spell out one row."""
        return ", ".join(f"{name}={labels.tidy(column[row])}" for name, column in self.columns.items())


def _constant_for(cell: Any) -> Any:
    if not isinstance(cell, History):
        return cell
    return cell.highest if cell.categories is None else cell.values[0]


def _categorical(codes: Array, values: Sequence[Any], ordered: bool) -> pd.Categorical:
    """Merge the spellings of each category."""
    counts = np.bincount(codes, minlength=len(values))
    spelled = labels.spellings((value, count) for value, count in zip(values, counts))
    merged = [spelled.get(labels.key(value)) for value in values]
    categories = [value for value in dict.fromkeys(merged) if value is not None]
    index = pd.Index(categories if ordered else labels.in_order(categories), dtype=object)
    return pd.Categorical.from_codes(index.get_indexer(pd.Index(merged, dtype=object))[codes], index)


def _read_histories(cells: Array, where: str) -> Array | pd.Categorical:
    """Read a column with histories. One that never changes is its value."""
    cells = column_of([c.values[0] if isinstance(c, History) and c.is_constant else c for c in cells])
    changing = np.array([isinstance(cell, History) for cell in cells])
    if not changing.any():
        return _read_column(cells, where)
    missing = np.array([not isinstance(cell, History) and is_missing(cell) for cell in cells])
    refuse(where, missing, "missing", "Drop those rows or fill them in.")
    if any(cell.categories is not None for cell in cells[changing]):
        refuse(
            where, np.array([isinstance(c, Ramp) for c in cells]), "a ramp among labels", "Give numbers only."
        )
        cells[~changing] = [labels.tidy(cell) for cell in cells[~changing]]
    else:
        numbers = as_numbers(np.where(changing, 0.0, cells), where)
        refuse(where, ~np.isfinite(numbers), "infinite", "Drop those rows or fill them in.")
        cells[~changing] = numbers[~changing].tolist()
    cells.flags.writeable = False
    return cells


def _read_column(values: Any, where: str) -> Array | pd.Categorical:
    remedy = "Drop those rows or fill them in."
    if (declared := declared_categories(values)) is not None:
        values, ordered = declared
        refuse(where, values.codes < 0, "missing", remedy)
        return _categorical(values.codes, list(values.categories), ordered)
    array = as_vector(values, where)
    if array.dtype == object and any(issubclass(kind, History) for kind in set(map(type, array))):
        return _read_histories(array, where)
    if array.dtype.kind in "OUST":
        parsed, words = parse_numbers(array)
        # Mostly numbers with a few words is a numeric column with typing errors, which is refused below.
        if words.sum() >= np.isfinite(parsed).sum() and words.any():
            codes, distinct = pd.factorize(array)
            refuse(where, np.array([is_missing(v) for v in distinct] + [True])[codes], "missing", remedy)
            if not any("," in v and v.strip(" 0123456789,.-") == "" for v in map(str, distinct)):
                return _categorical(codes, list(distinct), ordered=False)
    column = as_numbers(array, where)
    refuse(where, ~np.isfinite(column), "missing (NaN) or infinite", remedy)
    column.flags.writeable = False
    return column


def _with_scalars_repeated(columns: dict[Any, Any]) -> dict[Any, Any]:
    """Let a single value in a dict stand for every row, as it does in a DataFrame."""
    single = {
        name
        for name, v in columns.items()
        if isinstance(v, str | bytes) or not hasattr(v, "__len__") or getattr(v, "ndim", 1) == 0
    }
    if not single:
        return columns
    n_rows = max((len(v) for name, v in columns.items() if name not in single), default=1)
    return {name: [v] * n_rows if name in single else v for name, v in columns.items()}


def split_columns(X: Any, expected: Sequence[str] = ()) -> tuple[dict[str, Any], bool]:
    """Split any form of X into raw columns, and tell whether they came with names.

    A flat sequence is one column, unless it has a value for each of several ``expected`` columns.
    """
    if sparse.issparse(X):
        X = X.toarray()
    if isinstance(X, list | tuple) and X and all(isinstance(row, dict) for row in X):
        X = pd.DataFrame(list(X))
    table = table_columns(_with_scalars_repeated(X) if isinstance(X, dict) else X)
    if table is not None:
        if table and all(isinstance(name, int | np.integer) for name in table):
            return {f"x{name}": column for name, column in table.items()}, False
        return {str(name): column for name, column in table.items()}, True
    if isinstance(X, pd.Series) and expected and X.name not in expected and set(expected) & set(X.index):
        return {str(name): [value] for name, value in X.items()}, True  # one row of a table
    name = getattr(X, "name", None)
    if isinstance(name, str) and name:
        return {name: X}, True
    if isinstance(X, pd.Series | pd.Categorical):
        return {"x0": X}, False
    array = np.asarray(X, dtype=object) if isinstance(X, list | tuple) else np.asanyarray(X)
    if array.ndim > 2:
        raise ValueError(f"X: expected rows and columns, but its shape is {array.shape}.")
    if array.ndim < 2:
        array = array.reshape((1, -1) if array.size == len(expected) > 1 else (-1, 1))
    return {f"x{j}": array[:, j] for j in range(array.shape[1])}, False


def _read_columns(columns: dict[str, Any], named: bool, n_rows: int) -> Covariates:
    clean = {name: _read_column(values, f"X[{name!r}]") for name, values in columns.items()}
    lengths = {len(column) for column in clean.values()} or {n_rows}
    if len(lengths) > 1:
        raise ValueError(f"X: its columns have different lengths, {sorted(lengths)}.")
    return Covariates(clean, lengths.pop(), named).pruned()


def respelled(columns: dict[str, Any], wanted: Collection[str] | None) -> dict[str, Any]:
    """Rename the columns that are ``wanted`` under another case or spacing."""
    others = [name for name in columns if name not in (wanted or ())]
    missing = sorted(
        name for name in wanted or () if name not in columns and not isinstance(name, AllColumns)
    )
    renamed = {find_column(name, others): name for name in missing}
    return {renamed.get(name, name): values for name, values in columns.items()}


def _warn_of_merged_codes(values: Any, column: Array | pd.Categorical, name: str) -> None:
    """Warn if different codes, such as the versions "1.1" and "1.10" or "Aa" and "aa", were read as one."""
    given = as_vector(values, name)
    if changes_over_time(column) or given.dtype.kind not in "OUSTiu":
        return
    if given.dtype.kind in "iu" and np.abs(given).max(initial=0) < EXACT_INTEGERS:
        return
    rows = np.flatnonzero(~pd.Series(given).duplicated())
    rows = rows[pd.Series(column[rows]).duplicated(keep=False)]
    seen: dict[Any, str] = {}
    for code, read in zip(given[rows], column[rows]):
        # "2" and "2.0" are the usual ways to write one number.
        if isinstance(code, str | int | np.integer) and (found := _CODE.fullmatch(str(code).strip())):
            first = seen.setdefault(read, found[1])
            if first != found[1]:
                warn(
                    f"X[{name!r}]: {first!r} and {found[1]!r} are read as one number. If they name different "
                    f"groups, put a letter before every value, as in 'v{first}'. If not, write them alike.",
                    DataWarning,
                )
                return
        elif isinstance(read, str) and labels.tidy(code) != read:
            warn(
                f"X[{name!r}]: {labels.tidy(code)!r} and {read!r} differ only in case, and are read as one "
                "category. If they name different groups, rename them. If not, write them alike.",
                DataWarning,
            )
            return


def read_covariates(X: Any, n_rows: int, wanted: Collection[str] | None = None) -> Covariates:
    """Read X for fitting. Columns outside ``wanted`` are not looked at, so they may hold anything."""
    if X is None:
        return Covariates({}, n_rows)
    columns, named = split_columns(X)
    columns = respelled(columns, wanted)
    if wanted is None:
        refuse_unsplit(columns)
    else:
        if not select(wanted, columns):
            for name in sorted(wanted):
                if reason := why_absent(name, columns):
                    raise ValueError(f"X: there is no column {name!r} among {list(columns)}.{reason}")
        for name in sorted(n for dot in wanted if isinstance(dot, AllColumns) for n in dot.left_out):
            if find_column(name, columns) is None:
                warn(f"formula: it leaves out {name!r}, which is not among {list(columns)}.", DataWarning)
        columns = {name: columns[name] for name in select(wanted, columns)}
    empty = [name for name, values in columns.items() if name not in (wanted or ()) and is_empty(values)]
    if headed := [name for name in empty if not is_nameless(name)]:
        warn(f"X: the columns {headed} are wholly empty, and are left out. Drop them from X.", DataWarning)
    columns = {name: values for name, values in columns.items() if name not in empty}
    covariates = _read_columns(columns, named, n_rows)
    for name, column in covariates.columns.items():
        _warn_of_merged_codes(columns[name], column, name)
        if isinstance(column, pd.Categorical) and (pair := labels.punctuated_alike(column.categories)):
            warn(
                f"X[{name!r}]: {pair[0]!r} and {pair[1]!r} differ only in punctuation, and are read as two "
                "categories. If they are one, spell them alike; if not, give them clearly different names.",
                DataWarning,
            )
    return covariates


def match_covariates(X: Any, inputs: Sequence[str], used: Collection[str], named: bool) -> Covariates:
    """Read X for a model that was given the columns ``inputs`` and needs the ``used`` ones."""
    if X is None:
        if used:
            raise ValueError(f"X: the model depends on {list(used)}, so say at which values to predict.")
        return Covariates()
    columns, has_names = split_columns(X, inputs)
    if not inputs and not has_names and np.ndim(X) < 2:
        raise ValueError(
            "X: the model has no covariates. To predict at some times, name them: times=... or at=..."
        )
    if not used:
        return Covariates({}, len(X) if not columns else len(as_vector(next(iter(columns.values())), "X")))
    if not (has_names and (named or set(used) <= set(columns))):
        order = inputs if len(columns) == len(inputs) else [name for name in inputs if name in used]
        if len(columns) != len(order):
            raise ValueError(
                f"X has {len(columns)} features, but prediction is expecting {len(inputs)} features as "
                f"input: {list(inputs)}."
            )
        columns = dict(zip(order, columns.values()))
    columns = respelled(columns, {*used, *(name for name in inputs if name in columns)})
    missing = [name for name in used if name not in columns]
    if missing:
        raise ValueError(
            f"X: the columns {missing} are missing; it has {list(columns)}.{why_absent(missing[0], columns)}"
        )
    return _read_columns({name: columns[name] for name in used}, named, 1)


def row_labels(X: Any, n_rows: int) -> pd.Index:
    """Return the labels that results for the rows of X carry."""
    if isinstance(X, pd.DataFrame | pd.Series) and len(X) == n_rows:
        return X.index
    return pd.RangeIndex(n_rows)
