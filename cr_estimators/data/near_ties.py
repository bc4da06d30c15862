"""Merging times that differ only by floating-point rounding, as 9.8 - 9.7 and 0.3 - 0.2 do.

Whatever ranks times treats ties in a way of its own, so they are restored once, when the data are read. R's
survival package does the same in ``aeqSurv``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics import Array, quiet

#: Times that differ by less than this share of their size are one time. It covers durations of a day that are
#: found by subtracting decimal years, and is far finer than any clock in a study.
ROUNDING = 1e-9
# A time that rounding has lifted above a decimal of so many digits is taken to be that decimal.
_DIGITS = 6
# A long column is screened by about so many of its rows, in runs, as neighbours may be the ones that tie.
_SCREENED, _RUN = 16_384, 64


def _nearest_decimal(times: Array) -> Array:
    places = _DIGITS - 1 - np.floor(np.log10(times))
    power = 10.0 ** np.minimum(np.abs(places), 300)
    with np.errstate(over="ignore"):
        return np.where(places >= 0, np.round(times * power) / power, np.round(times / power) * power)


@quiet
def from_single_precision(times: Array) -> Array:
    """Widen float32 times. Its 0.3 is 0.30000001, which is lowered so that a curve has stepped by 0.3.

    No time is raised, so a curve that is read at the float32 values has made its steps too.
    """
    wide = times.astype(float)
    decimals = _nearest_decimal(wide)
    return np.where((decimals < wide) & (decimals.astype(np.float32) == times), decimals, wide)


def _decimal_if_just_below(times: Array) -> Array:
    """Lower 0.1000000000000014 to 0.1, so that a curve read at 0.1 has made its step."""
    decimals = _nearest_decimal(times)
    return np.where((decimals < times) & (times - decimals <= ROUNDING * times), decimals, times)


def _replaced(column: Array, old: Array, new: Array) -> Array:
    """Replace the sorted values ``old``. Their last 16 bits rule out most rows, which spares a search."""
    possible = np.zeros(2**16, dtype=bool)
    possible[old.view(np.uint64).astype(np.uint16)] = True
    rows = np.flatnonzero(possible[column.view(np.uint64).astype(np.uint16)])
    places = np.minimum(np.searchsorted(old, column[rows]), old.size - 1)
    found, column = old[places] == column[rows], column.copy()
    column[rows[found]] = new[places[found]]
    return column


def _looks_continuous(column: Array) -> bool:
    """Tell whether a part of a long column has no ties, exact or near.

    Sorting all of it would cost a sixth of a Weibull fit. What escapes is a few hundred pairs among 200,000
    rows, too few to move an estimate.
    """
    runs = column[: column.size - column.size % _RUN].reshape(-1, _RUN)
    times = np.sort(runs[:: column.size // _SCREENED], axis=None)
    # The end of a test is one time that many rows share, without any grid.
    times = times[: np.searchsorted(times, times[-1]) + 1]
    return times.size > _SCREENED / 2 and not (np.diff(times) <= ROUNDING * times[1:]).any()


def merge_near_ties(columns: Sequence[Array]) -> list[Array]:
    """Give the times that differ only by rounding, in any of the columns, the least of their values.

    The columns hold floats. Missing, infinite and negative values are left alone.
    """
    if len(columns) == 1 and columns[0].size > 4 * _SCREENED and _looks_continuous(columns[0]):
        return list(columns)
    times = np.concatenate(columns)
    times.sort()
    times = times[np.searchsorted(times, 0.0, "right") : np.searchsorted(times, np.inf)]
    gaps = np.diff(times)
    close = np.flatnonzero((gaps <= ROUNDING * times[1:]) & (gaps > 0))
    # Whole numbers are exact, however large.
    close = close[(times[close] % 1 != 0) | (times[close + 1] % 1 != 0)]
    if not close.size:
        return list(columns)
    # Among n times a share of about n * ROUNDING is close by chance. If far more are, every time is taken to
    # carry rounding.
    by_chance = close.size / times.size < max(1e-3, 10 * ROUNDING * times.size)
    old = np.unique(times[np.append(close, close + 1)] if by_chance else times)
    first = np.flatnonzero(~np.isin(old, times[close + 1]))
    sizes = np.diff(first, append=old.size)
    # A long chain of close times is a dense sample, and not one time.
    narrow = old[first + sizes - 1] - old[first] <= 2 * ROUNDING * old[first]
    exact = (sizes == 1) & (old[first] % 1 == 0)
    new = np.where(
        np.repeat(narrow & ~exact, sizes), np.repeat(_decimal_if_just_below(old[first]), sizes), old
    )
    old, new = old[new != old], new[new != old]
    if not old.size:
        return list(columns)
    return [_replaced(column, old, new) for column in columns]
