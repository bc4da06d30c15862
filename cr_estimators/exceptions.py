"""The errors and warnings that the package raises."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

__all__ = [
    "BoundaryWarning",
    "ConvergenceError",
    "ConvergenceWarning",
    "DataWarning",
    "FewFailuresWarning",
    "IdentifiabilityWarning",
]


class ConvergenceError(ValueError):
    """The likelihood has no finite maximum, or none was found."""


class ConvergenceWarning(RuntimeWarning):
    """A result is returned, but part of the computation behind it failed or did not settle."""


class BoundaryWarning(RuntimeWarning):
    """The maximum lies on the edge of the parameter space, or in the limit of a simpler family."""


class IdentifiabilityWarning(RuntimeWarning):
    """The data cannot answer the question that was asked."""


class FewFailuresWarning(IdentifiabilityWarning):
    """A large-sample result rests on too few failures."""


class DataWarning(UserWarning):
    """The input is valid, but may not mean what it was taken to mean."""


class Note(NamedTuple):
    """A warning as data, which can be kept, saved or returned from a worker."""

    message: str
    category: type[Warning]


_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting_notes() -> Iterator[list[Note]]:
    """Gather the package's warnings in a list instead of issuing them.

    Unlike ``warnings.catch_warnings`` this concerns the current thread only, and changes no filter.
    """
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def announce(notes: Iterable[Note]) -> None:
    """Issue each different note once."""
    for note in dict.fromkeys(notes):
        warn(*note)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the caller's own line."""
    if (notes := _collected.get()) is not None:
        notes.append(Note(message, category))
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_robust_fit(method: str, remedy: str) -> None:
    """Say that a method takes the likelihood for a true one, which a robust fit does not."""
    text = (
        f"{method} takes the units as independent and the weights as counts, which this robust fit does not."
    )
    warn(f"{text} {remedy}", IdentifiabilityWarning)


class NotAvailableError(ValueError, AttributeError):
    """The model has no such result. As an attribute, it simply does not exist."""


def no_data() -> Exception:
    """Return the error for asking a model without data about them."""
    return NotAvailableError(
        "This needs the rows of data, and the model has no data: it was made by from_parameters, or saved "
        "with data=False. Fit it to the data to use this."
    )
