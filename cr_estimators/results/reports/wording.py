"""What plots and printed tables call a fit's time and its causes, and the order in which they list them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ...data.sample import Outline, Sample
from ...numerics import formatting
from ...states.interface import State

# Headings that say only that the column is a time.
_GENERIC = {"t", "y", "time", "times", "duration", "durations", "life", "lifetime", "age", "stop", "start"}
# Headings that say only which end of an interval the column is.
_INTERVAL_END = re.compile(r"lower|left|low|lo|from|begin|last[ _]?(good|seen|inspected)", re.IGNORECASE)


def _heading(state: State) -> str | None:
    heading = None if state.outline is None else state.outline.duration_name
    return None if heading is None or _INTERVAL_END.fullmatch(heading) else heading


def time_unit(state: State) -> str | None:
    """Return the unit of time, as far as the fit or the heading of its durations tells it."""
    heading = _heading(state)
    if state.time_unit or heading is None or heading.casefold() in _GENERIC:
        return state.time_unit
    bracketed = re.fullmatch(r".+[(\[]([^()\[\]]+)[)\]]\s*", heading)
    return bracketed[1] if bracketed else heading


def time_label(state: State, name: str | None = None) -> str:
    """Label a time axis by the heading of the durations, or by another ``name`` with their unit."""
    if name is not None:
        return formatting.with_unit(name, time_unit(state))
    heading = _heading(state)
    return formatting.with_unit(heading if heading and len(heading) > 1 else "time", state.time_unit)


def declared_order(sample: Sample | Outline) -> list[int]:
    """Return the positions of the causes, in the order in which the data declared them."""
    declared = [cause for cause in sample.declared_causes if cause in sample.causes]
    return [sample.causes.index(cause) for cause in dict.fromkeys([*declared, *sample.causes])]


def cause_order(state: State, among: Iterable[int] | None = None) -> list[int]:
    """Return the positions of all the causes, or of those ``among`` them, in the order for display."""
    order = list(range(len(state.causes))) if state.outline is None else declared_order(state.outline)
    chosen = set(order if among is None else among)
    return [k for k in order if k in chosen]


def cause_names(state: State, causes: Iterable[int], last: str = "and") -> str:
    """Name some causes. The only cause of a fit needs no name."""
    if len(state.causes) == 1:
        return ""
    return formatting.listing((formatting.cause(state.causes[k]) for k in cause_order(state, causes)), last)
