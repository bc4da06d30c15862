"""Numerical tools that know nothing of lifetimes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: An array, an autograd box or a `Jet`. Code written for a Number is differentiable both ways.
Number: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None

_P = ParamSpec("_P")
_R = TypeVar("_R")


def quiet(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Silence NumPy's floating-point warnings in a function whose results are checked afterwards."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def group_rows(groups: Array) -> list[Array]:
    """Return the rows of each group, given each row's group."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def generator(random_state: Seed) -> np.random.Generator:
    """Turn any accepted ``random_state`` into a generator, leaving the global one alone."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state: give a whole number of 0 or more, a Generator or None, not {random_state!r}."
        ) from None


def independent_seeds(random_state: Seed, count: int) -> list[np.random.SeedSequence]:
    """Return a seed for each task, so that results do not depend on which worker runs it."""
    return np.random.SeedSequence(generator(random_state).integers(2**63, size=2).tolist()).spawn(count)
