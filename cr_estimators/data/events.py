"""Reading how each unit's time ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..numerics import Array
from . import censoring_marks, labels
from .columns import is_missing, refuse

_SETS = (set, frozenset, list, tuple)
_WRONG_COLUMN = "This is probably the wrong column, or durations and events are swapped."


@dataclass(frozen=True)
class Events:
    """Each row's ending, as a code into a table of the causes that it allows.

    Pattern 0 is censoring, pattern k is the k-th cause alone, and later patterns are masks.
    """

    codes: Array
    patterns: Array
    causes: tuple[Any, ...]

    def pruned(self) -> Events:
        """Drop the causes and masks that no row has."""
        used = np.bincount(self.codes, minlength=len(self.patterns)) > 0
        present = np.asarray(self.patterns[used].any(axis=0))
        used[: len(self.causes) + 1] = [True, *present]
        causes = tuple(cause for cause, kept in zip(self.causes, present) if kept)
        return Events(
            (np.cumsum(used) - 1).astype(np.int16)[self.codes], self.patterns[used][:, present], causes
        )

    def label(self, code: int) -> Any:
        """Name a pattern."""
        allowed = [cause for cause, member in zip(self.causes, self.patterns[code]) if member]
        return "censored" if not allowed else allowed[0] if len(allowed) == 1 else "|".join(map(str, allowed))


class Endings(NamedTuple):
    """An events column, with what its labels say beyond the causes."""

    events: Events
    #: The labels that were read as censoring, but for the standard ones.
    marks: tuple[Any, ...]
    #: The rows that are labelled "left" and "interval", if the labels are kinds of censoring.
    kinds: dict[str, Array]
    #: Whether those labels are only "left" and "right", which might be causes instead.
    ambiguous: bool


def is_auto(censored_label: Any) -> bool:
    """Tell whether the marks of censoring are to be recognised, as none was stated."""
    return isinstance(censored_label, str) and censored_label == "auto"


def _distinct(values: Array) -> tuple[Array, list[Any]]:
    """Return each row's position among the distinct values, -1 if missing, and those values."""
    if values.dtype.kind in "iub" and values.size:
        low, high = int(values.min()), int(values.max())
        if low >= 0 and high < 127:
            codes = values.astype(np.int8)
            present = np.zeros(high + 1, dtype=bool)
            present[codes] = True
            return (np.cumsum(present, dtype=np.int8) - 1)[codes], np.flatnonzero(present).tolist()
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        hashable = [frozenset(value) if isinstance(value, _SETS) else value for value in values]
        codes, distinct = pd.factorize(pd.Series(hashable, dtype=object))
    return codes, list(distinct)


def _candidates(value: Any) -> list[Any]:
    if isinstance(value, _SETS):
        return list(value)
    return value.split("|") if isinstance(value, str) else [value]


def read_events(
    values: Array, censored_label: Any, masked_label: Any, causes: Sequence[Any] | None = None
) -> Events:
    """Parse an events column; ``causes`` are those of a fitted model, when data are scored against one."""
    return read_endings(values, censored_label, masked_label, causes).events


def read_endings(
    values: Array, censored_label: Any, masked_label: Any, causes: Sequence[Any] | None = None
) -> Endings:
    """Do as `read_events`, and also return what the labels say of the censoring."""
    rows, distinct = _distinct(values)
    if len(distinct) > 100 * limits.CAUSES:
        raise ValueError(
            f"events: {len(distinct)} distinct values, but at most {limits.CAUSES} causes. {_WRONG_COLUMN}"
        )
    refuse(
        "events",
        np.array([is_missing(value) for value in distinct] + [True])[rows],
        "missing",
        f"If those units had not failed, mark them censored (0). If they failed from an unknown cause, "
        f"mark them masked ({masked_label!r}).",
    )
    parts = [_candidates(value) for value in distinct]
    keys = [{labels.key(part) for part in group} for group in parts]
    masked = labels.key(masked_label)
    present = set().union(*keys) - {masked}
    fitted = None if causes is None else {labels.key(cause) for cause in causes}
    stated = None
    if is_auto(censored_label):
        # Whatever is named inside a mask is a cause.
        known = set(fitted or ()).union(*(group for group in keys if len(group) > 1))
        censored = censoring_marks.recognise(present, known)
    else:
        given = censored_label if isinstance(censored_label, _SETS) else [censored_label]
        censored = stated = {labels.key(label) for label in given}
    no_masks = all(len(group) == 1 and masked not in group for group in keys)
    kinds = censoring_marks.kinds_of_censoring(present, stated, fitted) if no_masks else {}
    rows_of_kind = {}
    if kinds:
        own = np.array([kinds.get(name, "right") for (name,) in keys])
        rows_of_kind = {kind: (own == kind)[rows] for kind in ("left", "interval") if kind in own}
        censored = censored | {name for name, kind in kinds.items() if kind == "right"}
        cause = next(iter(causes or [part for (part,), kind in zip(parts, own) if kind == "exact"]), 1)
        parts = [group if kind == "right" else [cause] for group, kind in zip(parts, own)]
        keys = [{labels.key(part)} for (part,) in parts]
    if masked in censored:
        raise ValueError(
            f"masked_label: {masked_label!r} also marks censoring. Give the two different labels."
        )

    broken = [not group or "" in group or bool(group & censored and group - censored) for group in keys]
    refuse("events", np.array(broken)[rows], "not a set of causes", "A mask lists causes only, as in 'a|b'.")
    if causes is None:
        textual = any(isinstance(name, str) for group in keys for name in group)
        counts = np.bincount(rows) if textual else np.ones(len(parts))
        spelled = labels.spellings((part, count) for group, count in zip(parts, counts) for part in group)
        causes = labels.in_order(v for name, v in spelled.items() if name not in censored | {masked})
        _check_causes(causes, any(masked in group for group in keys))

    sets = [frozenset[int](), *(frozenset([k]) for k in range(len(causes)))]
    found = [
        frozenset(range(len(causes)))
        if masked in group
        else frozenset(labels.position(name, causes, "events") for name in group - censored)
        for group in keys
    ]
    sets += sorted(set(found) - set(sets), key=sorted)
    patterns = np.array([[k in allowed for k in range(len(causes))] for allowed in sets], dtype=bool)
    codes = np.array([sets.index(allowed) for allowed in found], dtype=np.int16)[rows]
    written = labels.spellings((part, 1) for group in parts for part in group)
    marks = labels.in_order(v for name, v in written.items() if name in censored - censoring_marks.STANDARD)
    ambiguous = set(kinds) == {"left", "right"} and stated is None and fitted is None
    return Endings(Events(codes, patterns, tuple(causes)), tuple(marks), rows_of_kind, ambiguous)


def _check_causes(causes: Sequence[Any], any_masked: bool) -> None:
    if len(causes) > limits.CAUSES:
        raise ValueError(
            f"events: {len(causes)} distinct causes, but at most {limits.CAUSES} are allowed. {_WRONG_COLUMN}"
        )
    fractional = [cause for cause in causes if isinstance(cause, float)]
    if fractional:
        raise ValueError(f"events: {fractional[0]} is not a whole number or a name. {_WRONG_COLUMN}")
    if any_masked and not causes:
        raise ValueError(
            "events: every failure is masked, so no cause is known. To fit the system as one cause, mark "
            "the failures 1."
        )
