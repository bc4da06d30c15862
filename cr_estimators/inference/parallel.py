"""Running tasks through joblib, with a progress bar on long runs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from ..numerics import Seed, independent_seeds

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
    """Call ``task(count, seed)`` until ``total`` items are done.

    The chunks and their seeds do not depend on ``n_jobs``, so neither do the results. With
    ``progress="auto"`` a bar appears after two seconds, and only on a terminal or in a notebook.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    if not isinstance(progress, bool) and progress != "auto":
        raise ValueError(f"progress: give True, False or 'auto', not {progress!r}.")
    pieces = -(-total // max(chunk, 1))
    counts = [total // pieces + (piece < total % pieces) for piece in range(pieces)]
    call = delayed(partial(task))  # Dask's back end hangs on a callable that cannot be hashed
    calls = (call(count, seed) for count, seed in zip(counts, independent_seeds(random_state, pieces)))
    shown = progress is True or (progress == "auto" and _someone_is_watching())
    results = Parallel(n_jobs=n_jobs, return_as="generator")(calls)
    if not shown:
        return list(results)
    done = []
    with tqdm(total=total, unit=unit, delay=0 if progress is True else 2, leave=False) as bar:
        for result, count in zip(results, counts):
            done.append(result)
            bar.update(count)
    return done


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
