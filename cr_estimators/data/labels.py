"""Labels as people type them: 1, 1.0 and "1" are one label, and so are "Turn" and "turn "."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# Marks that carry no meaning, unlike the signs in "A+" and "A-", and the point in "1.1".
_IDLE_MARKS = re.compile(r"(?<!\d)[\s.,;:_'\"!]|[\s.,;:_'\"!](?!\d)|(?<=[^\W\d])-(?=[^\W\d])")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|\*\*|[\u200b\ufeff]")
# A label may be a slip for another if it is so much rarer, and the word that differs is at least so long.
_RARER, _SHORTEST_WORD = 5, 6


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


def _unformatted(label: str) -> str:
    """Drop the markup and the full-width letters that text brings along when it is pasted."""
    return _MARKUP.sub("", unicodedata.normalize("NFKC", label)).casefold()


def punctuated_alike(labels: Iterable[Any]) -> tuple[str, str] | None:
    """Return two labels that differ only in spaces, punctuation or markup, if there are any."""
    seen: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and (bare := _IDLE_MARKS.sub("", _unformatted(label))):
            if bare in seen:
                return seen[bare], label
            seen[bare] = label
    return None


def _one_slip_apart(first: str, second: str) -> bool:
    """Tell whether two labels differ in one long word, by one letter or by two that are swapped."""
    words = first.casefold().split(), second.casefold().split()
    differing = [pair for pair in zip(*words) if pair[0] != pair[1]]
    if len(words[0]) != len(words[1]) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < _SHORTEST_WORD or not (short + long).isalpha():
        return False
    at = next((i for i, letter in enumerate(short) if letter != long[i]), len(short))
    if len(short) < len(long):
        return short[at:] == long[at + 1 :]
    swapped = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
    # A different last letter usually tells two parts apart, as in "bearingA" and "bearingB".
    return swapped or (short[at + 1 :] == long[at + 1 :] and at < len(short) - 1)


def misspelt(counts: Mapping[Any, float]) -> tuple[str, str] | None:
    """Return a label and a much rarer one that looks like a slip for it, if there are any."""
    texts = [label for label in counts if isinstance(label, str)]
    pairs = ((a, b) for a in texts for b in texts if counts[a] >= _RARER * counts[b] > 0)
    return next((pair for pair in pairs if _one_slip_apart(*pair)), None)
