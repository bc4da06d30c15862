"""Running tasks through joblib, and the progress bar of any long computation."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from ..numerics import Seed, independent_seeds

_T = TypeVar("_T")
Advance = Callable[[int], object]

# Seconds before an automatic bar appears, so that quick calls print nothing.
_DELAY = 2.0
# How to advance the bar of the outermost computation in this thread, if one is running.
_outermost: ContextVar[Advance | None] = ContextVar("outermost", default=None)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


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
    (_outermost.get() or _no_bar)(count)


def run_in_chunks(
    task: Callable[[int, Any], _T],
    total: int,
    chunk: int,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool | str,
    unit: str,
) -> Sequence[_T]:
    """Call ``task(count, seed)`` until ``total`` items are done, under a `progress_bar`.

    The chunks and their seeds do not depend on ``n_jobs``, so neither do the results.
    """
    from joblib import Parallel, delayed

    pieces = -(-total // max(chunk, 1))
    counts = [total // pieces + (piece < total % pieces) for piece in range(pieces)]
    call = delayed(partial(task))  # Dask's back end hangs on a callable that cannot be hashed
    calls = (call(count, seed) for count, seed in zip(counts, independent_seeds(random_state, pieces)))
    done = []
    with progress_bar(total, unit, progress) as advance:
        for result, count in zip(Parallel(n_jobs=n_jobs, return_as="generator")(calls), counts):
            done.append(result)
            advance(count)
    return done
