"""Telling which labels of an events column mean "had not failed", and doubting the causes that may."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..numerics import Array, group_rows

#: The marks that need no mention in a summary, as `labels.key` spells them.
STANDARD = frozenset({0, "censored"})

# These mean censoring whatever else the column holds, so a fold reads them as the whole does.
_PLAIN = re.compile(
    r"(right )?(cens|censor|censored|censoring)|(still )?(alive|living|running|working|operating|in service)"
    r"|surviv(ed|or|ors|ing)|susp|suspend(ed)?|suspensions?|run ?outs?|ok|okay|pass(ed)?|intact|event free"
    r"|(un|not |non ?|no |did not )(fail|failed|failure|event)"
)
_CODED_ZERO = re.compile(r"0 ?[:=] ?\D.*")
_FAILED = frozenset({"f", "fail", "failed", "failure", "exact", "event", "dead", "death", "died", "observed"})
#: Labels that mean censoring only when the sole other label is one of their partners.
_PAIRS = {
    "s": _FAILED,
    "c": _FAILED,
    "right": _FAILED,
    "good": _FAILED | {"bad"},
    "no": frozenset({"yes"}),
    "n": frozenset({"y"}),
}
_DOUBTFUL = re.compile(r"withdrawn|removed|lost( to follow ?up)?|none")


def _words(name: Any) -> str:
    return " ".join(re.findall(r"[^\W_]+", name)) if isinstance(name, str) else ""


def recognise(present: Collection[Any], causes: Collection[Any] = ()) -> set[Any]:
    """Return the labels that mean censoring, among the keys ``present``; known ``causes`` stay causes."""
    unknown = set(present) - set(causes)
    marks = {n for n in unknown if _PLAIN.fullmatch(_words(n)) or _CODED_ZERO.fullmatch(str(n))}
    everything = {*present, *causes}
    if len(everything) == 2:
        for name in unknown:
            (other,) = everything - {name}
            if _words(other) in _PAIRS.get(_words(name), ()):
                marks.add(name)
    return marks | STANDARD


def sounds_censored(name: Any, causes: Collection[Any], any_censored: bool) -> bool:
    """Tell whether the key of a cause is a word that some people use for censoring."""
    if _DOUBTFUL.fullmatch(_words(name)):
        return name == "withdrawn" or not any_censored
    if any_censored or _words(name) not in _PAIRS:
        return False
    return any(_words(other) in _PAIRS[_words(name)] - {"f"} for other in causes)


def at_the_end(times: Array, levels: Array) -> Array:
    """Mark the rows that have the last time of their level."""
    last = np.zeros(levels.max() + 1)
    np.maximum.at(last, levels, times)
    return times == last[levels]


def piles_at_the_end(times: Array, counts: Array, own: Array, levels: Array, last: Array) -> bool:
    """Tell whether the rows ``own`` gather among the ``last`` of their level, as the others do not."""
    at_end = counts * last
    if at_end.sum() < 0.1 * (counts @ own):
        return False

    def piled(rows: Array) -> float:
        heaps = np.bincount(levels, at_end * rows)
        return float(heaps[heaps >= 2].sum())

    heap, units = piled(own), counts[own].sum()
    if heap < max(2, 0.1 * units):
        return False
    # On a coarse grid all times are tied, and a heap has to stand out from the ties before it.
    earlier = at_end == 0
    cells = sum(np.unique(times[rows[earlier[rows]]]).size for rows in group_rows(levels))
    usual_tie = counts[earlier].sum() / cells if cells else 1.0
    if heap == units:
        large = heap >= (2 if usual_tie < 1.1 else 4)
    else:
        large = np.bincount(levels, at_end * own).max() >= max(3, 2.5 * usual_tie)
    return bool(large and heap / units > 4 * piled(~own) / counts[~own].sum())


def comes_in_batches(times: Array, counts: Array, own: Array) -> bool:
    """Tell whether the rows ``own`` end many at a time while the others end singly, as survivors do."""

    def batch(rows: Array) -> float:
        return float(counts[rows].sum() / np.unique(times[rows]).size)

    # A tenth of the rows is enough to show that there are too many different times, and spares a long sort.
    rows = np.flatnonzero(own)
    if np.unique(times[rows[::10]]).size > counts[rows].sum() / 20:
        return False
    return bool(times[rows].max() >= times[~own].max() and batch(own) >= 20 and batch(~own) < 1.5)
