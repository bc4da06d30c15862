"""What every state without rows keeps: the sample's outline, the summary's facts and the fit's warnings."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ... import exceptions
from ...exceptions import Note
from ..interface import Fact, State


def dump_notes(notes: Iterable[Note]) -> list[list[str]]:
    """Return warnings as plain values."""
    return [[message, category.__name__] for message, category in notes]


def restore_notes(stored: Iterable[list[str]]) -> tuple[Note, ...]:
    """Invert `dump_notes`."""
    categories = {name: getattr(exceptions, name) for name in exceptions.__all__}
    return tuple(Note(str(message), categories[name]) for message, name in stored)


def describe(state: State, robust: bool = False) -> dict[str, Any]:
    """Return the entries that all the states store. ``robust`` says that weights are sampling weights."""
    outline = None if state.sample is None else state.sample.outline_without_rows(robust)
    facts = [(name, None if value is None else str(value)) for name, value in state.facts()]
    return {"sample": None, "outline": outline, "facts": facts, "notes": dump_notes(state.notes)}


def stored_facts(stored: dict[str, Any]) -> list[Fact]:
    """Return the summary's facts as they were when the model was saved."""
    return [*((str(name), value) for name, value in stored["facts"]), ("data", "not saved with this model")]
