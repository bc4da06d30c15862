"""Turning a fitter's arguments and state into plain values, and back.

A value that JSON lacks becomes ``{"type": name, ...}``. Reading builds objects from a fixed table only.
A document for pickle is the same, except that arrays and users' own objects stay as they are.
"""

from __future__ import annotations

import datetime
import hashlib
import inspect
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import copulas, families, stress
from ..data.covariates import Covariates
from ..data.events import Events
from ..data.regressors.formula_guard import Medium, check_storable
from ..data.sample import Outline, Sample
from ..data.time_varying.histories import History, Ramp, Steps, column_of
from . import row_labels, validation

LIBRARY = "cr_estimators"
FORMAT = 3
#: The arguments that hold formulas: text, or a dict of texts.
_FORMULA_ARGUMENTS = ("formula", "ancillary")


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Format 2 adds a checksum, and fields whose absence means what it meant in format 1."""
    return document | {"format": 2}


def _from_format_2(document: dict[str, Any]) -> dict[str, Any]:
    """Format 3 adds files without rows, typed row labels, and fields that older files lack and default."""
    return document | {"format": 3}


#: For each older format, the function that turns a document into the next format.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_format_1, 2: _from_format_2}


class Value(NamedTuple):
    """A class that is saved as its constructor's arguments, which it keeps as attributes of their names."""

    kind: type
    #: Refuses a bad instance from a file; not needed if the constructor checks its arguments.
    check: Callable[[Any], None] | None = None


#: To save a further small class, add a line. The keys are written to files, so they never change.
VALUES: dict[str, Value] = {
    "sample": Value(Sample, validation.check_sample),
    "outline": Value(Outline, validation.check_outline),
    "events": Value(Events, validation.check_events),
    "covariates": Value(Covariates, validation.check_covariates),
    "steps": Value(Steps),
    "ramp": Value(Ramp),
}
_PARTS: dict[str, Mapping[str, Any]] = {
    "family": families.BUILT_IN
    | {
        "piecewise-exponential": families.PiecewiseExponential,
        "cure": families.Cure,
        "threshold": families.Threshold,
    },
    "copula": copulas.BUILT_IN,
    "law": stress.BUILT_IN,
}
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
# lifelines' own fitters, with the attributes that their constructors take.
_LIFELINES = dict.fromkeys(["Exponential", "Weibull", "LogNormal", "LogLogistic", "GeneralizedGamma"], "") | {
    "PiecewiseExponential": "breakpoints",
    "Spline": "knot_locations",
    "MixtureCure": "_base_fitter",
}


def _arguments_of(value: Any) -> dict[str, Any]:
    if isinstance(value, History):
        return value.arguments()
    return {name: getattr(value, name) for name in inspect.signature(type(value)).parameters}


def _encode(value: Any, portable: bool) -> Any:
    def again(item: Any) -> Any:
        return _encode(item, portable)

    kind = type(value)
    if isinstance(value, pd.Timedelta | datetime.timedelta | np.timedelta64):
        return {"type": "timedelta", "nanoseconds": pd.Timedelta(value).value}
    if isinstance(value, np.generic):
        return again(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "text": repr(value)}
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in (list, range):
        return [again(item) for item in value]
    if kind in _COLLECTIONS.values():
        return {"type": kind.__name__, "items": [again(item) for item in value]}
    if isinstance(value, dict):
        return {"type": "dict", "items": [[again(key), again(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return _encode_array(value, portable)
    if isinstance(value, pd.Index):
        return {"type": "index", "parts": again(row_labels.take_apart(value, portable))}
    if isinstance(value, pd.Categorical):
        return {
            "type": "categorical",
            "codes": again(value.codes),
            "categories": again(list(value.categories)),
        }
    for name, entry in VALUES.items():
        if kind is entry.kind:
            return {"type": name, "fields": {key: again(item) for key, item in _arguments_of(value).items()}}
    for part, table in _PARTS.items():
        for name, built_in in table.items():
            if kind is built_in:
                given = {"theta": value.theta} if part == "copula" else _arguments_of(value)
                return {"type": part, "name": name, "arguments": again(given)}
    if hasattr(value, "to_document"):
        return (
            {"type": "fitter", "document": value.to_document(portable)}
            if portable
            else {"type": "object", "object": value}
        )
    return _encode_foreign(value, again) if portable else {"type": "object", "object": value}


def _encode_array(value: Any, portable: bool) -> Any:
    if value.dtype == object and value.ndim == 1 and any(isinstance(item, History) for item in value):
        codes, cells = pd.factorize(value)
        return {
            "type": "histories",
            "codes": _encode(codes, portable),
            "cells": _encode(list(cells), portable),
        }
    if not portable:
        return {"type": "object", "object": value}
    if value.dtype.kind not in "biuf":
        return [_encode(item, portable) for item in value]
    items = value.ravel().tolist()
    if value.dtype.kind == "f" and not np.isfinite(value).all():
        items = [item if math.isfinite(item) else repr(item) for item in items]
    return {"type": "array", "dtype": value.dtype.name, "shape": list(value.shape), "items": items}


def _encode_foreign(value: Any, again: Callable[[Any], Any]) -> Any:
    name = type(value).__name__
    if isinstance(value, pd.Series):
        return {
            "type": "series",
            "index": again(list(value.index)),
            "items": again(value.tolist()),
            "name": again(value.name),
        }
    if isinstance(value, pd.DataFrame):
        return {"type": "frame", "columns": again({column: value[column].tolist() for column in value})}
    if type(value).__module__.startswith("lifelines.") and name.removesuffix("Fitter") in _LIFELINES:
        attribute = _LIFELINES[name.removesuffix("Fitter")]
        return {
            "type": "lifelines",
            "name": name,
            "arguments": [again(getattr(value, attribute))] if attribute else [],
        }
    if isinstance(value, families.Family | stress.Law | copulas.Copula) or hasattr(
        value, "_cumulative_hazard"
    ):
        return {"type": "custom", "name": name}
    raise ValueError(f"{value!r} cannot be saved as JSON. Give plain numbers, lists or dicts, or use pickle.")


@dataclass(frozen=True)
class Reader:
    """Rebuilds values. ``custom`` holds users' own objects, and ``fitter`` rebuilds a nested document."""

    custom: Sequence[Any] = field(default_factory=tuple)
    fitter: Callable[[Any], Any] | None = None
    #: Whether the values come from a pickle, which can hold anything anyway, and so are not checked.
    trusting: bool = False

    def __call__(self, value: Any) -> Any:
        """Rebuild one value."""
        if isinstance(value, list):
            return [self(item) for item in value]
        if not isinstance(value, dict):
            return value
        kind = value["type"]
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](self(value["items"]))
        if kind in VALUES:
            entry = VALUES[kind]
            built = entry.kind(**{key: self(item) for key, item in value["fields"].items()})
            if entry.check is not None and not self.trusting:
                entry.check(built)
            return built
        if kind == "object" and self.trusting:
            return value["object"]
        if kind in _PARTS:
            return _PARTS[kind][value["name"]](**self(value["arguments"]))
        builders: dict[str, Callable[[], Any]] = {
            "float": lambda: float(value["text"]),
            "histories": lambda: column_of(self(value["cells"]))[self(value["codes"])],
            "timedelta": lambda: pd.Timedelta(int(value["nanoseconds"])),
            "dict": lambda: {self(key): self(item) for key, item in value["items"]},
            "array": lambda: validation.read_array(value["items"], value["dtype"], value["shape"]),
            "categorical": lambda: pd.Categorical.from_codes(
                self(value["codes"]), pd.Index(self(value["categories"]), dtype=object)
            ),
            "series": lambda: pd.Series(
                self(value["items"]), index=self(value["index"]), name=self(value["name"])
            ),
            "index": lambda: row_labels.put_together(self(value["parts"])),
            "frame": lambda: pd.DataFrame(self(value["columns"])),
            "lifelines": lambda: self._lifelines(value["name"], self(value["arguments"])),
            "custom": lambda: self._custom(value["name"]),
        }
        return self.fitter(value["document"]) if kind == "fitter" and self.fitter else builders[kind]()

    def _lifelines(self, name: str, arguments: list[Any]) -> Any:
        import lifelines

        if name.removesuffix("Fitter") not in _LIFELINES:
            raise ValueError(f"{name} is not one of lifelines' parametric fitters")
        return getattr(lifelines, name)(*arguments)

    def _custom(self, name: str) -> Any:
        for given in self.custom:
            if name == (given if isinstance(given, type) else type(given)).__name__:
                return given() if isinstance(given, type) else given
        raise ValueError(
            f"it uses your own {name}, whose code is not in the file. Pass it: load(path, custom=[{name}()])"
        )


def write(
    name: str, arguments: dict[str, Any], fitted: dict[str, Any] | None, portable: bool
) -> dict[str, Any]:
    """Return the document of a fitter."""
    if portable:
        _check_formulas([arguments, {} if fitted is None else fitted["arguments"]], "json")
    elif fitted is not None:
        _check_formulas([fitted["arguments"]], "pickle")
    parts = {"arguments": _encode(arguments, portable), "fitted": _encode(fitted, portable)}
    document = {"library": LIBRARY, "format": FORMAT, "class": name} | parts
    return document | {"checksum": _checksum(document)} if portable else document


def _checksum(document: dict[str, Any]) -> str:
    """Hash the content and not its layout, so that a file may be indented or re-encoded."""
    content = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _check_whole(document: dict[str, Any]) -> None:
    validation.check_depth(document)
    if (document["format"] > 1 or "checksum" in document) and document.get("checksum") != _checksum(document):
        raise ValueError("it is damaged or was edited, as its checksum does not match its content")


def read(document: Any, reader: Reader | None = None) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Return a document's arguments and fitted state. A ``reader`` means that it came from a file."""
    if (
        not isinstance(document, dict)
        or document.get("library") != LIBRARY
        or type(document.get("format")) is not int
    ):
        raise ValueError(f"it was not written by {LIBRARY}")
    if document["format"] > FORMAT:
        raise ValueError(
            f"it has format version {document['format']}, newer than this release's {FORMAT}. Upgrade "
            f"{LIBRARY}"
        )
    if reader is not None:
        _check_whole(document)
    for version in range(document["format"], FORMAT):
        document = MIGRATIONS[version](document)
    arguments, fitted = (
        (reader or Reader(trusting=True))(document[part]) for part in ("arguments", "fitted")
    )
    if reader is not None:
        _check_formulas([arguments, {} if fitted is None else fitted["arguments"]], "json")
    return arguments, fitted


def _check_formulas(argument_sets: Sequence[dict[str, Any]], medium: Medium) -> None:
    """Refuse formulas that would run code, also those that only a later ``fit`` would evaluate."""
    for given in (arguments.get(name) for arguments in argument_sets for name in _FORMULA_ARGUMENTS):
        for formula in given.values() if isinstance(given, Mapping) else [given]:
            if isinstance(formula, str):
                check_storable(formula, medium)
