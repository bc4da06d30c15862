"""The three forms of ``fit``, told apart and checked in one place."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import limits
from ..exceptions import DataWarning, warn
from ..numerics import Array
from . import labels
from .censoring_marks import names_the_survivors
from .columns import (
    DEFAULT_TIME_UNIT,
    as_numbers,
    as_vector,
    check_indexes,
    is_missing,
    is_timedelta,
    numbering_rows,
    parse_numbers,
    refuse,
    table_columns,
    unit_length,
)
from .covariates import read_covariates, respelled, split_columns
from .events import Endings, is_auto, read_endings
from .near_ties import merge_near_ties
from .sample import Sample
from .spreadsheets import blanks, declared_categories, find_column, take_rows, why_absent

#: Each argument of the first form, with its field in a target and its keyword in lifelines' form.
FIELDS = {
    "events": ("event", "event_col"),
    "durations": ("duration", "duration_col"),
    "removals": ("removals", "removals_col"),
    "weights": ("weights", "weights_col"),
    "entry": ("entry", "entry_col"),
    "upper": ("upper", "upper_col"),
    "cluster": ("cluster", "cluster_col"),
}
# Besides arguments, `sort_arguments` hands on the columns that have a role but may also be in a formula, and
# the positions of the rows that are not empty. A sample's roles list the columns that a formula did take.
_SPARE, _KEPT, _ALSO_IN_X = "spare_columns", "kept_rows", "also_in_X"
_FIRST_FAILURES = (
    "This fitter takes each unit's first failure, as one time and one cause: build y with "
    "make_target(durations, events). If you have a column of times for each failure mode, give each row's "
    "earliest time and its mode, or use NonparametricCopulaReliability."
)
_EVENT_NAME = re.compile(r"status|event|cause", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|duration", re.IGNORECASE)
# "weight" and "frequency" are left out, as they are as often a covariate or a stress.
_COUNT_NAME = re.compile(
    r"counts?|freq|qty|quantity|weights|((n|no|num|number)[ _.]*(of[ _.])?)?units|number[ _]in[ _]state",
    re.IGNORECASE,
)
_REMOVALS_NAME = re.compile(r"((n|no|num|number|units)[ _.]*)?(removals|removed|withdrawals|withdrawn)", re.I)
# For each role that counts units: its usual headings, the count that changes nothing, what is assumed
# without it, and what it counts.
_COUNTING_ROLES = {
    "weights": (_COUNT_NAME, 1, "each row is one unit", "each row's units"),
    "removals": (_REMOVALS_NAME, 0, "no survivors are withdrawn", "the units withdrawn at each row's time"),
}


@dataclass(frozen=True)
class Reading:
    """How a fitter wants its data read."""

    censored_label: Any = "auto"
    masked_label: Any = "*"
    time_unit: str | None = None
    #: The columns of X that the model uses, or None for all.
    wanted: Collection[str] | None = None
    #: The causes of a fitted model, when data are scored against it.
    causes: Sequence[Any] | None = None


@dataclass(frozen=True)
class _Headed:
    """A column with its heading, and without an index."""

    values: Array
    name: str

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.values, dtype=dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array) -> _Headed:
        return replace(self, values=self.values[rows])


def make_target(
    durations: ArrayLike,
    events: ArrayLike | None = None,
    *,
    removals: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
) -> Array:
    """Bundle everything about each unit's outcome into a ``y`` that survives being split into folds.

    Parameters
    ----------
    durations, events, removals, weights, entry, upper, cluster : array-like of shape (n,)
        As in `CopulaCompetingRiskFitter.fit`, which checks their values.

    Returns
    -------
    ndarray of shape (n,)
        A structured array with the fields ``event`` and ``duration``, and one for each other argument
        that was given.

    See Also
    --------
    expand_units : Gives each unit of a weighted row a row of its own.
    histories : Builds X and y from (start, stop] rows.

    Examples
    --------
    >>> make_target([5.0, 8.0], [1, 0], removals=[2, 0]).dtype.names
    ('event', 'duration', 'removals')
    """
    given = {"durations": durations, "events": events, "removals": removals}
    vectors = _vectors(given | {"weights": weights, "entry": entry, "upper": upper, "cluster": cluster})
    if events is None and upper is not None:
        _warn_of_blank_upper(blanks(vectors["upper"]))
    vectors.setdefault("events", np.ones(vectors["durations"].size, dtype=int))
    fields = {}
    for name, (field, _) in FIELDS.items():
        if name in vectors:
            as_it_is = (
                name in ("events", "cluster")
                or vectors[name].dtype.kind == "b"
                or is_timedelta(vectors[name])
            )
            fields[field] = vectors[name] if as_it_is else as_numbers(vectors[name], name)
    # A heading such as "Censored" is kept as the field's title, so that the fit can warn of it.
    heading = getattr(events, "name", None)
    titled = {"event": (heading, "event")} if names_the_survivors(heading) else {}
    layout = [(titled.get(name, name), values.dtype) for name, values in fields.items()]
    target = np.empty(vectors["durations"].size, dtype=layout)
    for field, values in fields.items():
        target[field] = values
    return target


def _vectors(given: dict[str, Any]) -> dict[str, Array]:
    check_indexes(given)
    vectors = {n: as_vector(v, n) for n, v in given.items() if v is not None and n != "X"}
    for name, vector in vectors.items():
        if vector.size != vectors["durations"].size:
            raise ValueError(f"{name}: {vector.size} values, but durations has {vectors['durations'].size}.")
    return vectors


def _headed(events: Any, heading: Any) -> Any:
    """Let a column of events keep a heading that bears on its meaning."""
    if names_the_survivors(heading) and not isinstance(events, pd.Series):
        return _Headed(as_vector(events, "events"), heading)
    return events


def target_fields(y: Any) -> dict[str, Any]:
    """Take a target apart into the arguments of the first form."""
    columns = table_columns(y)
    if columns is None:
        # Any other y is the times to failure, as a regressor's target would be.
        if _is_matrix(y):
            raise ValueError(f"y: its columns have no names. {_FIRST_FAILURES}")
        return {"durations": y}
    names = {field: name for name, (field, _) in FIELDS.items()}
    spelled = respelled(columns, names) if all(isinstance(name, str) for name in columns) else columns
    if "duration" in spelled and set(spelled) <= set(names):
        found = {names[field]: values for field, values in spelled.items()}
        if isinstance(y, np.ndarray) and (title := dict(y.dtype.fields or {}).get("event", ())[2:]):
            found["events"] = _headed(found["events"], title[0])
        return found
    if len(columns) == 2:
        for event, time in (list(columns), list(columns)[::-1]):
            kinds = as_vector(columns[event], "y").dtype.kind + as_vector(columns[time], "y").dtype.kind
            timelike, other_timelike = (_TIME_NAME.search(str(name)) for name in (time, event))
            by_name = _EVENT_NAME.search(str(event)) and timelike and not other_timelike
            # scikit-survival's names are free: the event comes first, as a flag or the number of the cause.
            coded = isinstance(y, np.ndarray) and kinds in ("if", "uf") and not other_timelike
            coded = coded and not _EVENT_NAME.search(str(time))
            if by_name or (event == next(iter(columns)) and (kinds[0] == "b" or coded)):
                return {"events": _headed(columns[event], event), "durations": columns[time]}
    raise ValueError(
        f"y: expected the fields 'duration' and 'event', and optionally {list(names)[2:]}, but it has "
        f"{list(columns)}. {_FIRST_FAILURES}"
    )


def _from_table(table: Any, roles: dict[str, Any], also_in_X: Collection[str]) -> dict[str, Any]:
    columns = table_columns(table)
    if columns is None:
        raise ValueError("duration_col names a column, so the first argument must be a DataFrame.")
    found = {keyword: find_column(column, columns) for keyword, column in roles.items()}
    for keyword, column in roles.items():
        if found[keyword] is None:
            raise ValueError(
                f"{keyword}: there is no column {column!r} among {list(columns)}."
                + why_absent(column, columns)
            )
    given = {name: columns[found[keyword]] for name, (_, keyword) in FIELDS.items() if keyword in roles}
    if "events" in given:
        given["events"] = _headed(given["events"], found["event_col"])
    spare = {
        str(roles[k]): columns[found[k]] for k in ("entry_col", "weights_col", "cluster_col") if k in roles
    }
    rest = {name: values for name, values in columns.items() if name not in found.values()}
    rest |= {name: values for name, values in spare.items() if name in also_in_X}
    return given | {"X": rest or None, _SPARE: spare or None}


def sort_arguments(arguments: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Bring the arguments of ``fit`` to the first form; also return the ``*_col`` ones that were given."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if isinstance(given.get("events"), str) and "duration_col" not in given:
        given["duration_col"] = given.pop("events")
        if isinstance(given.get("X"), str):
            given["event_col"] = given.pop("X")
    roles = {keyword: given.pop(keyword) for _, keyword in FIELDS.values() if keyword in given}
    first, also_in_X = given.get("durations"), given.pop(_ALSO_IN_X, ())
    if roles:
        if "duration_col" not in roles:
            raise ValueError(f"duration_col: it is needed with {', '.join(roles)}.")
        found = _from_table(given.pop("durations", None), roles, also_in_X)
        roles.pop("cluster_col", None)  # a table is scored without its clusters
    elif "y" in given:
        X = given.pop("durations") if "durations" in given else given.pop("X", None)
        found = target_fields(given.pop("y")) | {"X": X}
    elif "events" in given and (
        first is None or _is_matrix(first) or _is_target(given["events"]) or _is_X_and_y(given)
    ):
        found = target_fields(given.pop("events")) | {"X": given.pop("durations", None)}
    elif first is None or _is_matrix(first):
        raise ValueError(
            "fit requires y to be passed, but the target y is None. Call fit(durations, events), fit(X, y) "
            "or fit(df, duration_col=..., event_col=...). Durations are one column, the time of each unit's "
            "first failure; only NonparametricCopulaReliability takes a column for each failure mode."
        )
    else:
        return _without_empty_rows(given), roles
    found = {name: value for name, value in found.items() if value is not None}
    twice = sorted(set(found) & set(given))
    if twice:
        raise ValueError(f"{twice[0]}: it is given twice, as an argument and inside y or the DataFrame.")
    return _without_empty_rows(found | given), roles


def _without_empty_rows(given: dict[str, Any]) -> dict[str, Any]:
    """Drop the rows that have nothing in any column. A lone column's gaps are missing values instead."""
    if "durations" not in given or len(given) == 1:
        return given
    durations = as_vector(given["durations"], "durations")
    empty = blanks(durations)
    if not empty.any() or empty.all():
        return given
    check_indexes(given)
    for name, data in given.items():
        for column in split_columns(data)[0].values() if name in ("X", _SPARE) else [data]:
            if as_vector(column, name).size != empty.size:
                return given
            empty = empty & blanks(column)
    if not empty.any():
        return given
    kept = np.flatnonzero(~empty)
    return {name: take_rows(data, kept) for name, data in given.items()} | {_KEPT: kept}


def _is_X_and_y(given: dict[str, Any]) -> bool:
    """Tell whether a table of one column and a vector are X and times, and not durations and events."""
    first, second = given["durations"], given["events"]
    if "X" in given or len(_shape(first)) != 2:
        return False
    column, y = as_vector(next(iter(split_columns(first)[0].values())), "X"), as_vector(second, "events")
    if is_timedelta(y):
        return True
    if y.dtype.kind not in "iuf" or is_timedelta(column):
        return False
    values = np.unique(y[np.isfinite(y)])
    n_values, whole = values.size, np.array_equal(values, np.round(values))
    like_codes = whole and (n_values <= 2 or (n_values <= 10 and values.max() <= 10))
    if like_codes or values.min() < 0:
        return False
    numbers, words = parse_numbers(column)
    if not whole or n_values > limits.CAUSES or words.all() or (numbers < 0).any():
        return True
    if n_values > max(10, 2 * np.unique(numbers).size):
        return True
    # Causes recur, and a list of them usually holds the 0 that marks censoring.
    if n_values <= 10 and 0 in values and 2 * n_values <= y.size:
        return False
    are_times = (n_values > 10 or 2 * n_values > y.size) and (0 not in values or values.max() > 2 * n_values)
    warn(
        f"fit was given a table of one column and {n_values} distinct whole numbers, and reads them as "
        f"{'X and the times to failure' if are_times else 'durations and causes'}. For X and times, call "
        "fit(X, y=...) or use make_target(times); for durations and causes, give the durations as a flat "
        "array or Series.",
        DataWarning,
    )
    return bool(are_times)


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(value.shape) if hasattr(value, "shape") else np.asarray(value, dtype=object).shape


def _is_matrix(value: Any) -> bool:
    shape = _shape(value)
    return isinstance(value, dict) or (len(shape) == 2 and shape[1] != 1)


def _is_target(value: Any) -> bool:
    return len(table_columns(value) or ()) > 1 or "duration" in (table_columns(value) or ())


def read_sample(given: dict[str, Any], reading: Reading, roles: dict[str, Any] | None = None) -> Sample:
    """Validate the arguments of the first form."""
    given, roles = dict(given), dict(roles or {})
    spare = {n: values for n, values in given.pop(_SPARE, {}).items() if n in (reading.wanted or ())}
    if spare:
        given["X"], roles[_ALSO_IN_X] = (given.get("X") or {}) | spare, tuple(spare)
    with numbering_rows(kept := given.pop(_KEPT, None)):
        return replace(_read_sample(given, reading, roles), positions=kept)


def _read_sample(given: dict[str, Any], reading: Reading, roles: dict[str, Any]) -> Sample:
    vectors = _vectors({"durations": given["durations"]} | given)
    n_rows = vectors["durations"].size
    if not n_rows:
        raise ValueError("durations: there are no rows (0 samples).")
    if vectors["durations"].dtype.kind == "b":
        raise ValueError("durations: these are booleans. Durations come first, then events.")
    unit = reading.time_unit or (DEFAULT_TIME_UNIT if is_timedelta(vectors["durations"]) else None)
    if unit is not None:
        unit_length(unit)
    events = vectors.pop("events") if "events" in vectors else np.ones(n_rows, dtype=np.int8)
    if "events" not in given and reading.causes is None:
        reading = replace(reading, censored_label="auto", masked_label="*")
    endings = read_endings(events, reading.censored_label, reading.masked_label, reading.causes)
    parsed, marks = endings.events, endings.marks
    if reading.causes is None:
        _warn_of_similar_labels(endings)
        if is_auto(reading.censored_label):
            _warn_of_reading(endings, getattr(given.get("events"), "name", None))
    cluster = read_cluster(vectors.pop("cluster")) if "cluster" in vectors else None
    counts = ("weights", "sample_weight", "removals")
    numbers = {n: as_numbers(v, n, None if n in counts else unit) for n, v in vectors.items()}
    durations = numbers.pop("durations")
    if "upper" in numbers:
        # A blank lower end says that the unit had failed by the time it was first seen.
        left_censored = np.isnan(durations) & np.isfinite(numbers["upper"])
        durations = np.where(left_censored, np.nan_to_num(numbers.get("entry", 0.0)), durations)
    ages = [name for name in ("entry", "upper") if name in numbers]
    durations, *merged = merge_near_ties([durations, *(numbers[name] for name in ages)])
    numbers.update(zip(ages, merged))
    check_numbers(durations, numbers)
    if endings.kinds:
        durations, numbers["upper"] = _intervals_from_labels(endings.kinds, durations, numbers)
    if "upper" in numbers:
        if "events" not in given:
            _warn_of_blank_upper(np.isnan(numbers["upper"]))
        codes, numbers["upper"] = _read_upper(numbers["upper"], durations, parsed.codes, parsed.patterns)
        parsed = replace(parsed, codes=codes)
    if "entry" in numbers:
        exact = (parsed.codes > 0) & np.isnan(numbers.get("upper", np.nan))
        instant = exact & (numbers["entry"] == durations) & (durations > 0)
        refuse("entry", instant, "equal to a failure time", "A unit must be seen working before it fails.")

    X = given.get("X")
    covariates = read_covariates(X, n_rows, reading.wanted)
    if covariates.n_rows != n_rows:
        raise ValueError(f"X: {covariates.n_rows} rows, but durations has {n_rows}.")
    inputs = () if X is None else tuple(respelled(split_columns(X)[0], reading.wanted))
    if "duration_col" in roles and reading.causes is None and X is not None:
        for role in _COUNTING_ROLES:
            if role not in numbers:
                _warn_of_unused_counts(role, X, reading.wanted or ())
    neutral = {"weights": 1.0, "removals": 0.0, "entry": 0.0}
    optional: dict[str, Any] = {
        name: column
        for name, column in numbers.items()
        if not (np.isnan(column) if name == "upper" else column == neutral[name]).all()
    }
    described: dict[str, Any] = {"inputs": inputs, "roles": roles, "censored_labels": marks}
    heading = roles.get("duration_col", getattr(given["durations"], "name", None))
    described["duration_name"] = heading if isinstance(heading, str) and heading else None
    described["declared_causes"] = _in_declared_order(parsed.causes, given.get("events"))
    return Sample(durations, parsed, covariates, time_unit=unit, cluster=cluster, **described, **optional)


def _in_declared_order(causes: Sequence[Any], events: Any) -> tuple[Any, ...]:
    """Return the causes in the order that a categorical column states; nothing if it states none."""
    column, has_order = declared_categories(events) or (None, False)
    if column is None or not has_order:
        return ()
    order = [labels.key(category) for category in column.categories]
    stated = sorted((c for c in causes if labels.key(c) in order), key=lambda c: order.index(labels.key(c)))
    return (*stated, *(cause for cause in causes if cause not in stated))


def _warn_of_unused_counts(role: str, columns: dict[Any, Any], in_formula: Collection[str]) -> None:
    """Warn of a column that seems to hold weights or removals, in a table that is read without them."""
    heading, neutral, assumed, counted = _COUNTING_ROLES[role]
    for name, column in columns.items():
        if heading.fullmatch(str(name).strip()) and name not in in_formula:
            counts = parse_numbers(as_vector(column, "X"))[0]
            if (counts >= 0).all() and (counts == np.round(counts)).all() and (counts != neutral).any():
                warn(
                    f"{role}_col: none is given, so {assumed}, but the table has a column {name!r}. If it "
                    f"counts {counted}, give {role}_col={name!r}. If not, drop it, rename it, or name it in "
                    "the formula.",
                    DataWarning,
                )


def _warn_of_similar_labels(endings: Endings) -> None:
    events = endings.events
    if not any(isinstance(cause, str) for cause in events.causes):
        return
    censored, *failed = np.bincount(events.codes, minlength=len(events.patterns))
    counts = dict.fromkeys(endings.marks or ["censored"], censored) | dict(zip(events.causes, failed))
    if pair := labels.punctuated_alike(events.causes) or labels.misspelt(counts):
        warn(
            f"events: {pair[0]!r} and {pair[1]!r} look like one label, but are read as two. If they are one, "
            "spell them alike; if not, give them clearly different names.",
            DataWarning,
        )


def _warn_of_reading(endings: Endings, heading: Any) -> None:
    """Warn where the events may mean the opposite of how they are read, or something else."""
    if endings.ambiguous:
        warn(
            "events: 'left' and 'right' are read as kinds of censoring: a left-censored unit had failed by "
            "its time, and a right-censored one had not. If that is meant, give censored_label='right'. If "
            "they are two causes of failure, give censored_label='censored'.",
            DataWarning,
        )
    if endings.events.causes in ((), (1,)) and not endings.marks and names_the_survivors(heading):
        warn(
            f"events: the column is named {heading!r}, but 1 (or True) is read as a failure, and 0 as a unit "
            "that had not failed. If 1 marks the censored units, give censored_label=1. If it marks the "
            "failures, give censored_label=0.",
            DataWarning,
        )


def _intervals_from_labels(
    kinds: dict[str, Array], durations: Array, numbers: dict[str, Array]
) -> tuple[Array, Array]:
    """Return the two ends of each row, where labels say which are left- or interval-censored."""
    upper = numbers.get("upper", np.full(durations.size, np.nan))
    has_interval = np.isfinite(upper) & (upper > durations)
    if "interval" in kinds:
        remedy = "Give the start of each interval as the duration, and its end as upper (or upper_col)."
        refuse("events", kinds["interval"] & ~has_interval, "'interval' without an upper end", remedy)
    left = kinds.get("left", False) & ~has_interval
    return np.where(left, numbers.get("entry", 0.0), durations), np.where(left, durations, upper)


def read_cluster(values: Array) -> Array:
    """Code the clusters in the order of their labels, so that the order of the rows does not matter."""
    codes, distinct = pd.factorize(values)
    missing = np.array([is_missing(value) for value in distinct] + [True])[codes]
    refuse("cluster", missing, "missing", "Give a unit that belongs to no cluster a label of its own.")
    names = np.array([str(value).strip() for value in distinct]) if values.dtype.kind in "OUT" else distinct
    return np.unique(names, return_inverse=True)[1].astype(np.int64)[codes]


def _warn_of_blank_upper(blank: Array) -> None:
    if blank.any() and not blank.all():
        warn(
            f"upper: {blank.sum()} values are blank and no events are given, so those rows are read as exact "
            "failures at their duration. If they are survivors (right-censored), as in R and SAS, fill the "
            "blanks with inf. If they are exact, give events, or fill the blanks with the duration.",
            DataWarning,
        )


def check_numbers(durations: Array, numbers: dict[str, Array]) -> None:
    """Refuse impossible values, and fold any ``sample_weight`` into the weights."""
    if not (durations.min() >= 0 and durations.max() < np.inf):
        refuse("durations", np.isnan(durations), "missing (NaN)", "Drop those rows, or fill in the times.")
        refuse("durations", durations < 0, "negative", "Durations are times since the start of the test.")
        refuse("durations", np.isinf(durations), "infinite", "Censor such a unit when it was last seen.")
    remedies = {
        "weights": "A weight is the number of units that the row stands for.",
        "sample_weight": "A weight is the number of units that the row stands for.",
        "removals": "Give the number of units withdrawn at each row's time, 0 for none.",
        "entry": "Give 0 for a unit that was observed from the start.",
    }
    for name, remedy in remedies.items():
        if name in numbers:
            refuse(name, ~np.isfinite(numbers[name]), "missing or infinite", remedy)
            refuse(name, numbers[name] < 0, "negative", remedy)
    if "sample_weight" in numbers:
        numbers["weights"] = numbers.pop("sample_weight") * numbers.get("weights", 1.0)
    if "weights" in numbers and not numbers["weights"].any():
        raise ValueError("weights: all are zero, so no unit is left.")
    if "removals" in numbers:
        refuse("removals", numbers["removals"] % 1 != 0, "not a whole number", remedies["removals"])
    if "entry" in numbers:
        remedy = (
            "Both are ages of the unit, so entry comes first; a left-censored unit's duration is its entry."
        )
        refuse("entry", numbers["entry"] > durations, "later than the duration", remedy)


def _read_upper(upper: Array, durations: Array, codes: Array, patterns: Array) -> tuple[Array, Array]:
    """Return the codes and upper ends, with exact and right-censored rows marked NaN."""
    remedy = "The failure lies in (duration, upper]. For a unit that had not failed, give inf."
    refuse("upper", upper < durations, "below the duration", remedy)
    endless, inside = np.isinf(upper), np.isfinite(upper) & (upper > durations)
    refuse(
        "upper",
        inside & (codes == 0),
        "finite on a censored row",
        "Give the cause (or '*') if the unit failed in the interval, and NaN or inf if it did not.",
    )
    refuse(
        "upper",
        endless & (codes > 0) & ~np.take(patterns.all(axis=1), codes),
        "infinite on a row with a cause",
        "An infinite upper end means that no failure was seen: mark those rows censored.",
    )
    return np.where(endless, 0, codes), np.where(inside, upper, np.nan)
