"""Labels as people type them: 1, 1.0 and "1" are one label, and so are "Turn" and "turn "."""

from __future__ import annotations

import math
import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def tidy(label: Any) -> Any:
    """Return a label as a plain number where it is one, else as text without stray spaces."""
    if isinstance(label, bytes):
        label = label.decode()
    if isinstance(label, bool | np.bool_ | numbers.Integral):
        return int(label)
    if not isinstance(label, numbers.Real):
        text = " ".join(unicodedata.normalize("NFC", str(label)).split())
        if text.casefold() in ("true", "false"):
            return int(text.casefold() == "true")
        # Only plain decimals count as numbers: "1e2" and "1_0" are more likely names.
        if not text.removeprefix("-").replace(".", "", 1).isdecimal():
            return text
        label = text
    number = float(label)
    return int(number) if math.isfinite(number) and number.is_integer() else number


def key(label: Any) -> Any:
    """Return what all spellings of a label have in common."""
    label = tidy(label)
    return label.casefold() if isinstance(label, str) else label


def in_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels, numbers before text."""
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def spellings(counted: Iterable[tuple[Any, float]]) -> dict[Any, Any]:
    """Choose each label's commonest spelling; a tie goes to lower case."""
    counts: Counter[Any] = Counter()
    for label, count in counted:
        counts[tidy(label)] += int(count)
    return {key(label): label for label in sorted(counts, key=lambda label: (counts[label], str(label)))}


def position(label: Any, labels: Sequence[Any], name: str = "cause") -> int:
    """Find a label, however it is spelled."""
    keys = [key(known) for known in labels]
    if key(label) not in keys:
        raise ValueError(f"{name}: {label!r} is not one of the causes {list(labels)}.")
    return keys.index(key(label))


def positions(selection: Any, labels: Sequence[Any]) -> tuple[int, ...]:
    """Find one cause, a list of them, or all of them for None."""
    if selection is None:
        return tuple(range(len(labels)))
    chosen = selection if isinstance(selection, list | tuple | set | frozenset | np.ndarray) else [selection]
    if not len(chosen):
        raise ValueError("cause: the list is empty. Name at least one cause, or give None for the system.")
    return tuple(sorted({position(label, labels) for label in chosen}))
