"""Running tasks through joblib."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from ..numerics import Seed, independent_seeds
from ..numerics.progress import progress_bar

_T = TypeVar("_T")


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
