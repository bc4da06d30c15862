"""What a long computation shows while it runs: a bar if its steps can be counted, or else a timer."""

from __future__ import annotations

import functools
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")
Advance = Callable[[int], object]

# Seconds before an automatic bar appears, so that quick calls print nothing.
_DELAY = 2.0
# How to advance the bar of the outermost computation in this thread, if one is running.
_outermost: ContextVar[Advance | None] = ContextVar("outermost", default=None)
_timer: ContextVar[Advance | None] = ContextVar("timer", default=None)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _is_worker() -> bool:
    return threading.current_thread() is not threading.main_thread() or bool(multiprocessing.parent_process())


def _no_bar(count: int) -> None:
    """Advance nothing."""


@contextmanager
def progress_bar(total: int | None, unit: str, progress: bool | str = "auto") -> Iterator[Advance]:
    """Yield a function that is called with the number of items that were just finished.

    With ``progress="auto"`` a bar appears after two seconds, and only on a terminal or in a notebook. With
    ``total=None`` it shows a count. A computation inside another draws no bar of its own, but keeps the
    clock of the outer one running.
    """
    if not isinstance(progress, bool) and progress != "auto":
        raise ValueError(f"progress: give True, False or 'auto', not {progress!r}.")
    if _outermost.get() is not None:
        yield lambda count: report_progress()
        return
    with ExitStack() as stack:
        advance: Advance = _no_bar
        if progress is True or (progress == "auto" and _is_interactive()):
            from tqdm import tqdm

            delay = 0 if progress is True else _DELAY
            bar = tqdm(total=total, unit=unit, delay=delay, leave=False, miniters=0, smoothing=0)
            advance = stack.enter_context(bar).update
        stack.callback(_outermost.reset, _outermost.set(advance))
        yield advance


def report_progress(count: int = 0) -> None:
    """Advance the bar of the computation that is running, if there is one; with 0, only its clock."""
    (_outermost.get() or _timer.get() or _no_bar)(count)


def shows_timer(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Show the time that a call has taken, from two seconds on, while no `progress_bar` is running.

    Only on a terminal or in a notebook, and never from a worker. `report_progress` keeps it going.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if _outermost.get() or _timer.get() or not _is_interactive() or _is_worker():
            return function(*args, **kwargs)
        from tqdm import tqdm

        with tqdm(bar_format="computing [{elapsed}]", delay=_DELAY, leave=False, miniters=0) as timer:
            token = _timer.set(timer.update)
            try:
                return function(*args, **kwargs)
            finally:
                _timer.reset(token)

    return wrapper
