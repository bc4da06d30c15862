"""Stresses that change over time. A history can stand wherever a stress may be a number."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from functools import cached_property, total_ordering
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...numerics import Array
from .. import labels
from ..columns import as_numbers, as_vector, is_missing, parse_numbers, refuse


class Pieces(NamedTuple):
    """A history as straight pieces: when each begins, and the values at its two ends."""

    starts: Array
    first: Array
    last: Array


def _times(values: Any, name: str) -> Array:
    vector = as_vector(values, name)
    if vector.dtype.kind == "m" or any(isinstance(value, pd.Timedelta) for value in vector[:1]):
        raise ValueError(
            f"{name}: give plain numbers in the fit's time unit, which for Timedelta data is days."
        )
    times = as_numbers(vector, name)
    refuse(
        name,
        ~(np.isfinite(times) & (times >= 0)),
        "negative or missing",
        "Times count from the unit's start.",
    )
    return times


@total_ordering
class History:
    """What `Steps` and `Ramp` share: they are immutable, hashable, and equal if they were given alike."""

    values: tuple[Any, ...]
    period: float | None
    #: The categories in order, if the values are labels.
    categories: tuple[Any, ...] | None = None
    _times: tuple[float, ...]

    def _set(self, times: Array, values: tuple[Any, ...], period: Any, shortest: float) -> None:
        if period is not None:
            if not isinstance(period, numbers.Real) or not max(shortest, 5e-324) <= float(period) < np.inf:
                raise ValueError(f"period: give a positive time that holds the whole cycle, not {period!r}.")
            period = float(period)
        self.__dict__.update(_times=tuple(times.tolist()), values=values, period=period)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} history cannot be changed. Make a new one.")

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return type(self).__name__, self.categories is not None, self._times, self.period or 0.0, self.values

    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, History) and self._key == other._key)

    def __lt__(self, other: object) -> bool:
        """Order histories among themselves, and after constant stresses."""
        return isinstance(other, History) and self._key < other._key

    def __float__(self) -> float:
        raise TypeError(
            f"{self!r} changes over time, so it is not one number, and a scaler or imputer cannot take it. "
            "The fitters standardise their columns themselves: leave the step out, let this column pass "
            "through it, or transform the (start, stop] table before calling histories()."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.arguments().values())

    def __repr__(self) -> str:
        def listed(items: tuple[Any, ...]) -> str:
            texts = [repr(item) if isinstance(item, str) else f"{item:g}" for item in items[:9]]
            return f"[{', '.join(texts if len(items) <= 8 else [*texts[:4], f'... {len(items)} in all'])}]"

        period = "" if self.period is None else f", period={self.period:g}"
        return f"{type(self).__name__}({listed(self._times)}, {listed(self.values)}{period})"

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        raise NotImplementedError

    @property
    def pieces(self) -> Pieces:
        """The straight pieces of one period; the last runs to the period's end, or for ever."""
        raise NotImplementedError

    @cached_property
    def highest(self) -> float:
        """The highest value, where the values are numbers."""
        return float(max(self.values))

    @cached_property
    def is_constant(self) -> bool:
        """Whether it has a single value."""
        return self.values.count(self.values[0]) == len(self.values)

    def __call__(self, times: ArrayLike) -> Array:
        """Return the stress at some times. At a change it is that of the earlier step.

        Parameters
        ----------
        times : array-like

        Returns
        -------
        ndarray
        """
        times, (starts, first, last) = _times(times, "times"), self.pieces
        if self.period is not None:
            times = times - np.maximum(np.ceil(times / self.period) - 1, 0) * self.period
        piece = np.maximum(np.searchsorted(starts, times) - 1, 0)
        if self.categories is not None:
            return first[piece]
        widths = np.diff(starts, append=self.period or np.inf)
        return first[piece] + (last - first)[piece] * ((times - starts[piece]) / widths[piece])


class Steps(History):
    """A stress that is constant between changes.

    Parameters
    ----------
    change_times : sequence of float
        When the stress changes, in rising order. A failure at a change belongs to the earlier step.
    values : sequence
        One more than there are changes: ``values[0]`` until ``change_times[0]``, and so on. Numbers, or the
        labels of a category.
    period : float, optional
        The history starts again after this time. Without it the last value stays.

    See Also
    --------
    Ramp : A stress that changes steadily.
    cr_estimators.histories : Builds these from (start, stop] rows.

    Examples
    --------
    >>> daily = Steps([16], [2, 3], period=24)
    >>> daily([10, 20, 30]).tolist()
    [2.0, 3.0, 2.0]
    """

    def __init__(self, change_times: ArrayLike, values: Any, period: float | None = None) -> None:
        times = _times(change_times, "change_times")
        remedy = "They must rise strictly, and the first step starts at 0 by itself."
        refuse("change_times", np.diff(times, prepend=0.0) <= 0, "out of order", remedy)
        vector = as_vector(values, "values")
        if vector.size != times.size + 1:
            raise ValueError(
                f"values: {times.size} changes make {times.size + 1} steps, but it has {vector.size}."
            )
        parsed, words = parse_numbers(vector)
        declared = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
        if declared or words.any():
            refuse("values", np.array([is_missing(value) for value in vector]), "missing", "Fill them in.")
            items = tuple(map(labels.tidy, vector))
            order = (
                map(labels.tidy, pd.Categorical(values).categories) if declared else labels.in_order({*items})
            )
            self.__dict__["categories"] = tuple(order)
        else:
            refuse("values", ~np.isfinite(parsed), "missing or infinite", "Fill them in.")
            items = tuple(parsed.tolist())
        self._set(times, items, period, np.nextafter(times.max(initial=0.0), np.inf))

    @classmethod
    def of_checked(cls, change_times: Sequence[float], values: Sequence[float]) -> Steps:
        """Make a history of floats that are known to be valid; internal to `histories`, which makes many."""
        steps = object.__new__(cls)
        steps.__dict__.update(_times=tuple(change_times), values=tuple(values), period=None)
        return steps

    @property
    def change_times(self) -> tuple[float, ...]:
        """When the stress changes."""
        return self._times

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        values: Any = list(self.values)
        if self.categories is not None:
            values = pd.Categorical(values, pd.Index(self.categories, dtype=object))
        return {"change_times": list(self._times), "values": values, "period": self.period}

    @cached_property
    def pieces(self) -> Pieces:
        """The steps."""
        values = np.array(self.values, dtype=float if self.categories is None else object)
        return Pieces(np.array([0.0, *self._times]), values, values)


class Ramp(History):
    """A stress that runs in straight lines through some points, and then stays at the last value.

    Parameters
    ----------
    times : sequence of float
        In rising order, from 0. A time that is given twice makes a jump.
    values : sequence of float
        The stress at each.
    period : float, optional
        The history starts again after this time.

    See Also
    --------
    Steps : A stress that is constant between changes.

    Examples
    --------
    >>> Ramp([0, 500], [1, 6])([100, 900]).tolist()
    [2.0, 6.0]
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, period: float | None = None) -> None:
        points, stresses = _times(times, "times"), as_numbers(values, "values")
        if points.size != stresses.size or not points.size:
            raise ValueError(f"values: give one for each of the {points.size} times, and at least one.")
        if points[0] != 0:
            raise ValueError(f"times: the first is {points[0]:g}. Begin with 0, and the stress at the start.")
        refuse("times", np.diff(points, prepend=0.0) < 0, "out of order", "They must not fall.")
        refuse("values", ~np.isfinite(stresses), "missing or infinite", "Fill them in.")
        self._set(points, tuple(stresses.tolist()), period, points[-1])

    @property
    def times(self) -> tuple[float, ...]:
        """The times of the points."""
        return self._times

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {"times": list(self._times), "values": list(self.values), "period": self.period}

    @cached_property
    def pieces(self) -> Pieces:
        """The lines between the points, and the stay at the last value."""
        starts, first = np.array(self._times), np.array(self.values)
        kept = np.diff(starts, append=self.period or np.inf) > 0
        return Pieces(starts[kept], first[kept], np.append(first[1:], first[-1])[kept])


def changes_over_time(column: Array | pd.Categorical) -> bool:
    """Tell whether a clean column holds histories; it is then an array of objects."""
    return isinstance(column, np.ndarray) and column.dtype == object


def distinct_cells(column: Array) -> tuple[Array, Array]:
    """Return each row's position among a column's different cells, and those in order: constants first."""
    cells = dict.fromkeys(column)
    constants = sorted(cell for cell in cells if not isinstance(cell, History))
    # Keys are compared far faster than the histories themselves.
    histories = sorted((cell for cell in cells if isinstance(cell, History)), key=lambda cell: cell._key)
    positions = {cell: position for position, cell in enumerate(constants + histories)}
    return np.array([positions[cell] for cell in column], dtype=np.intp), column_of(list(positions))


def column_of(cells: list[Any]) -> Array:
    """Return histories and constant stresses as a column."""
    column = np.empty(len(cells), dtype=object)
    column[:] = cells
    return column
