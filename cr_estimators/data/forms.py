"""The three forms of ``fit``, told apart and checked in one place."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Array
from .columns import (
    DEFAULT_TIME_UNIT,
    as_numbers,
    as_vector,
    check_indexes,
    is_timedelta,
    refuse,
    table_columns,
    unit_length,
)
from .covariates import read_covariates, split_columns
from .events import read_events
from .sample import Sample

#: Each argument of the first form, with its field in a target and its keyword in lifelines' form.
FIELDS = {
    "events": ("event", "event_col"),
    "durations": ("duration", "duration_col"),
    "removals": ("removals", "removals_col"),
    "weights": ("weights", "weights_col"),
    "entry": ("entry", "entry_col"),
    "upper": ("upper", "upper_col"),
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


def make_target(
    durations: ArrayLike,
    events: ArrayLike | None = None,
    *,
    removals: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Array:
    """Bundle everything about each unit's outcome into a ``y`` that survives being split into folds.

    Parameters
    ----------
    durations, events, removals, weights, entry, upper : array-like of shape (n,)
        As in `CopulaCompetingRiskFitter.fit`, which checks their values.

    Returns
    -------
    ndarray of shape (n,)
        A structured array with the fields ``event`` and ``duration``, and one for each other argument
        that was given.

    Examples
    --------
    >>> make_target([5.0, 8.0], [1, 0], removals=[2, 0]).dtype.names
    ('event', 'duration', 'removals')
    """
    given = {"durations": durations, "events": events, "removals": removals}
    vectors = _vectors(given | {"weights": weights, "entry": entry, "upper": upper})
    vectors.setdefault("events", np.ones(vectors["durations"].size, dtype=int))
    fields = {}
    for name, (field, _) in FIELDS.items():
        if name in vectors:
            as_it_is = name == "events" or vectors[name].dtype.kind == "b" or is_timedelta(vectors[name])
            fields[field] = vectors[name] if as_it_is else as_numbers(vectors[name], name)
    target = np.empty(vectors["durations"].size, dtype=[(name, v.dtype) for name, v in fields.items()])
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


def target_fields(y: Any) -> dict[str, Any]:
    """Take a target apart into the arguments of the first form."""
    columns = table_columns(y)
    if columns is None:
        # Any other y is the times to failure, as a regressor's target would be.
        if np.ndim(y) == 2 and np.shape(y)[1] > 1:
            raise ValueError("y: its columns have no names. Build it with make_target(durations, events).")
        return {"durations": y}
    names = {field: name for name, (field, _) in FIELDS.items()}
    if "duration" in columns and set(columns) <= set(names):
        return {names[field]: values for field, values in columns.items()}
    values = list(columns.values())
    if len(values) == 2 and as_vector(values[0], "y").dtype.kind == "b":
        return {"events": values[0], "durations": values[1]}  # scikit-survival's names are free
    raise ValueError(
        f"y: expected the fields 'duration' and 'event', and optionally {list(names)[2:]}, but it has "
        f"{list(columns)}. Build it with make_target(durations, events, ...)."
    )


def _from_table(table: Any, roles: dict[str, Any]) -> dict[str, Any]:
    columns = table_columns(table)
    if columns is None:
        raise ValueError("duration_col names a column, so the first argument must be a DataFrame.")
    for keyword, column in roles.items():
        if column not in columns:
            raise ValueError(f"{keyword}: there is no column {column!r} among {list(columns)}.")
    given = {name: columns[roles[keyword]] for name, (_, keyword) in FIELDS.items() if keyword in roles}
    rest = {name: values for name, values in columns.items() if name not in roles.values()}
    return given | {"X": rest or None}


def sort_arguments(arguments: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Bring the arguments of ``fit`` to the first form; also return the ``*_col`` ones that were given."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if isinstance(given.get("events"), str) and "duration_col" not in given:
        given["duration_col"] = given.pop("events")
        if isinstance(given.get("X"), str):
            given["event_col"] = given.pop("X")
    roles = {keyword: given.pop(keyword) for _, keyword in FIELDS.values() if keyword in given}
    first = given.get("durations")
    if roles:
        if "duration_col" not in roles:
            raise ValueError(f"duration_col: it is needed with {', '.join(roles)}.")
        found = _from_table(given.pop("durations", None), roles)
    elif "y" in given:
        X = given.pop("durations") if "durations" in given else given.pop("X", None)
        found = target_fields(given.pop("y")) | {"X": X}
    elif "events" in given and (first is None or _is_matrix(first) or _is_target(given["events"])):
        found = target_fields(given.pop("events")) | {"X": given.pop("durations", None)}
    elif first is None or _is_matrix(first):
        raise ValueError(
            "fit requires y to be passed, but the target y is None. Call fit(durations, events), fit(X, y) "
            "or fit(df, duration_col=..., event_col=...)."
        )
    else:
        return given, roles
    found = {name: value for name, value in found.items() if value is not None}
    twice = sorted(set(found) & set(given))
    if twice:
        raise ValueError(f"{twice[0]}: it is given twice, as an argument and inside y or the DataFrame.")
    return found | given, roles


def _is_matrix(value: Any) -> bool:
    shape = value.shape if hasattr(value, "shape") else np.shape(np.asarray(value, dtype=object))
    return isinstance(value, dict) or (len(shape) == 2 and shape[1] != 1)


def _is_target(value: Any) -> bool:
    return len(table_columns(value) or ()) > 1 or "duration" in (table_columns(value) or ())


def read_sample(given: dict[str, Any], reading: Reading, roles: dict[str, Any] | None = None) -> Sample:
    """Validate the arguments of the first form."""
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
    parsed = read_events(events, reading.censored_label, reading.masked_label, reading.causes)
    numbers = {
        n: as_numbers(v, n, None if n in ("weights", "removals") else unit) for n, v in vectors.items()
    }
    durations = numbers.pop("durations")
    _check_numbers(durations, numbers)
    if "upper" in numbers:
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
    inputs = tuple(covariates.columns if X is None or reading.wanted is None else split_columns(X)[0])
    neutral = {"weights": 1.0, "removals": 0.0, "entry": 0.0}
    optional: dict[str, Any] = {
        name: column
        for name, column in numbers.items()
        if not (np.isnan(column) if name == "upper" else column == neutral[name]).all()
    }
    return Sample(durations, parsed, covariates, time_unit=unit, inputs=inputs, roles=roles or {}, **optional)


def _check_numbers(durations: Array, numbers: dict[str, Array]) -> None:
    if not (durations.min() >= 0 and durations.max() < np.inf):
        refuse("durations", np.isnan(durations), "missing (NaN)", "Drop those rows, or fill in the times.")
        refuse("durations", durations < 0, "negative", "Durations are times since the start of the test.")
        refuse("durations", np.isinf(durations), "infinite", "Censor such a unit when it was last seen.")
    remedies = {
        "weights": "A weight is the number of units that the row stands for.",
        "removals": "Give the number of units withdrawn at each row's time, 0 for none.",
        "entry": "Give 0 for a unit that was observed from the start.",
    }
    for name, remedy in remedies.items():
        if name in numbers:
            refuse(name, ~np.isfinite(numbers[name]), "missing or infinite", remedy)
            refuse(name, numbers[name] < 0, "negative", remedy)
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
    refuse("upper", upper < durations, "below the duration", "The failure lies in (duration, upper].")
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
