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
    """The likelihood has no finite maximum, or none was found.

    Fix a parameter, set a ``penalizer``, or choose a simpler family.

    See Also
    --------
    ConvergenceWarning : A result was returned, but is in doubt.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> try:
    ...     cr.CopulaCompetingRiskFitter().fit([1, 2, 3], [0, 0, 1])  # the only failure comes last
    ... except cr.exceptions.ConvergenceError:
    ...     print("no maximum")
    no maximum
    """


class ConvergenceWarning(RuntimeWarning):
    """A result is returned, but part of the computation behind it failed or did not settle.

    The message says which part, such as how many resamples failed.

    See Also
    --------
    ConvergenceError : There is no result at all.

    Examples
    --------
    >>> import warnings
    >>> from cr_estimators.exceptions import ConvergenceWarning
    >>> warnings.simplefilter("error", ConvergenceWarning)  # stop at it
    """


class BoundaryWarning(RuntimeWarning):
    """The maximum lies on the edge of the parameter space, or in the limit of a simpler family.

    Wald bounds then treat that parameter as known, so prefer profile bounds.

    See Also
    --------
    IdentifiabilityWarning : The data say too little.

    Examples
    --------
    >>> import warnings
    >>> from cr_estimators.exceptions import BoundaryWarning
    >>> warnings.simplefilter("error", BoundaryWarning)  # stop at it
    """


class IdentifiabilityWarning(RuntimeWarning):
    """The data cannot answer the question that was asked.

    For example, tau is barely determined, or the time asked about lies past the follow-up.

    See Also
    --------
    FewFailuresWarning : Its special case for small samples.

    Examples
    --------
    >>> import warnings
    >>> from cr_estimators.exceptions import IdentifiabilityWarning
    >>> warnings.simplefilter("error", IdentifiabilityWarning)  # stop at it
    """


class FewFailuresWarning(IdentifiabilityWarning):
    """A large-sample result rests on too few failures.

    Bounds with ``method="calibrated"`` keep their level in small samples.

    See Also
    --------
    IdentifiabilityWarning : Its base class.

    Examples
    --------
    >>> import warnings
    >>> from cr_estimators.exceptions import FewFailuresWarning
    >>> warnings.simplefilter("error", FewFailuresWarning)  # stop at it
    """


class DataWarning(UserWarning):
    """The input is valid, but may not mean what it was taken to mean.

    The message says how the input was read, and which argument states otherwise.

    See Also
    --------
    IdentifiabilityWarning : The data say too little.

    Examples
    --------
    >>> import warnings
    >>> from cr_estimators.exceptions import DataWarning
    >>> warnings.simplefilter("error", DataWarning)  # stop at it
    """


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
