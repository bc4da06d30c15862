"""Which labels of an events column say how a unit was censored, and not why it failed."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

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
#: Labels that often mean censoring, but may name a cause.
_DOUBTFUL = re.compile(
    r"withdr(awn|ew|awal)|remov(ed|al)|(lost|loss) to (follow ?up|fu)|ltfu|drop(ped)? ?outs?"
    r"|end of (test|study|follow ?up)"
)
_KIND = re.compile(r"(left|right|interval)( ?cens(ored|oring)?)?")
_EXACT = frozenset({"f", "fail", "failed", "failure", "exact", "event", "observed", "uncensored"})
_HEADING = re.compile(
    r"(is |right )?(cens|cnsr|censor|censored|censoring|suspended|suspension|alive|survived)"
    r"( flag| indicator| ind| code)?"
)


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


def may_mean_censoring(name: Any, causes: Collection[Any]) -> bool:
    """Tell whether one of the keys that are read as ``causes`` may well mark units that had not failed."""
    others = {_words(other) for other in causes if other != name}
    beside_its_partner = len(others) == 1 and others <= _PAIRS.get(_words(name), frozenset())
    return beside_its_partner or bool(_DOUBTFUL.fullmatch(_words(name)))


def kinds_of_censoring(
    present: Collection[Any], stated: Collection[Any] | None, causes: Collection[Any] | None
) -> dict[Any, str]:
    """Map the keys to "left", "right", "interval" or "exact", if the column holds kinds of censoring.

    These words can also be causes, as with a left and a right bearing, so they count only in a column that
    names no other cause. ``stated`` are the keys of ``censored_label``; ``causes`` are a fitted model's.
    """
    found = {name: match for name in present if (match := _KIND.fullmatch(_words(name)))}
    kinds = {name: match[1] for name, match in found.items() if name not in (causes or ())}
    if not kinds:
        return {}
    others = set(present) - set(kinds)
    marks = others & (recognise(others) if stated is None else set(stated))
    failures = others - marks
    spelled_out = any(found[name][2] and kind != "right" for name, kind in kinds.items())
    if causes is not None:
        apply = len(causes) == 1 and all(_words(n) in _EXACT or n in causes for n in failures)
    elif set(kinds.values()) == {"right"}:
        apply = False
    elif spelled_out:
        if len(failures) > 1:
            raise ValueError(
                f"events: {sorted(kinds)} are kinds of censoring, but the column also names several causes. "
                "Give each such row its cause, or '*' if that is unknown, and its interval as (duration, "
                "upper]; a left-censored row has a duration of 0."
            )
        apply = True
    else:
        rights = [name for name, kind in kinds.items() if kind == "right"]
        right_is_censored = bool(rights) and not marks if stated is None else bool({*rights} & {*stated})
        has_intervals = "interval" in kinds.values() and (stated is None or bool(marks))
        no_cause = len(failures) <= 1 and all(_words(name) in _EXACT for name in failures)
        apply = no_cause and (right_is_censored or has_intervals)
    return kinds | dict.fromkeys(failures, "exact") if apply else {}


def names_the_survivors(heading: Any) -> bool:
    """Tell whether the heading of a 0/1 column, such as "Censored", says that 1 marks a survivor."""
    return isinstance(heading, str) and bool(_HEADING.fullmatch(_words(heading.casefold())))
