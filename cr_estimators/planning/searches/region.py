"""The stresses that a constant-stress test may use: ranges, or a table of candidates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from ...data import labels
from ...data.columns import as_numbers
from ...data.covariates import Covariates, respelled, split_columns
from ...data.time_varying.histories import History
from ...numerics import Array, quiet
from ...stress import Law, Levels
from ..truths import Truth

# The points along each side of the first grid, by the number of ranges.
_SIDES = {1: 41, 2: 15, 3: 7, 4: 5, 5: 3, 6: 3}


@dataclass(frozen=True)
class Axis:
    """A range of one stress, measured from 0 to 1 on the scale of its law."""

    stresses: Array
    places: Array

    @classmethod
    @quiet
    def between(cls, low: float, high: float, law: Law) -> Axis:
        """Tabulate the law; one that is not monotonic leaves the stress on its own scale."""
        stresses = (np.geomspace if low > 0 else np.linspace)(low, high, 4097)
        line = stresses if isinstance(law, Levels) else law.transform(stresses)
        places = (line - line[0]) / (line[-1] - line[0])
        return cls(stresses, places if (np.diff(places) > 0).all() else (stresses - low) / (high - low))

    def stress(self, places: Array, rounded: bool = False) -> Array:
        """Return the stresses; if ``rounded``, to the digits that a sheet should show."""
        stresses = np.interp(places, self.places, self.stresses)
        if not rounded:
            return stresses
        low, high = self.stresses[[0, -1]]
        sizes = np.minimum(high - low, stresses if low > 0 else np.inf) * np.ones(len(places))
        short = [round(float(s), 4 - int(np.ceil(np.log10(size)))) for s, size in zip(stresses, sizes)]
        return np.where(places < 1e-6, low, np.where(places > 1 - 1e-6, high, np.clip(short, low, high)))


@dataclass(frozen=True)
class Region:
    """Candidate levels. If it is ``continuous`` they are a grid, and any point between them may be used."""

    candidates: Covariates
    axes: Mapping[str, Axis]
    #: The place of each candidate on each axis.
    points: Array
    continuous: bool

    @property
    def spacing(self) -> float:
        """The distance between neighbours on the grid."""
        return 1 / (_SIDES.get(len(self.axes), 3) - 1)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The ends of each axis."""
        return {name: (axis.stresses[0], axis.stresses[-1]) for name, axis in self.axes.items()}

    def rows(self, points: Array, rounded: bool = False) -> Covariates:
        """Return the stresses at points of a continuous region."""
        base = self.candidates.take(np.zeros(len(points), dtype=int))
        moved = {name: axis.stress(u, rounded) for (name, axis), u in zip(self.axes.items(), points.T)}
        return replace(base, columns=base.columns | moved)


def keys_of(rows: Covariates, columns: list[str]) -> list[Any]:
    """Return the rows as keys of ``{stress: plan}``."""

    def cell(value: Any) -> Any:
        return (
            value
            if isinstance(value, History)
            else float(value)
            if isinstance(value, float)
            else labels.tidy(value)
        )

    keys = [tuple(cell(rows.columns[name][row]) for name in columns) for row in range(rows.n_rows)]
    return keys if len(columns) > 1 else [key[0] for key in keys]


def read_levels(truths: list[Truth], stresses: Any) -> Covariates:
    """Read a table of stresses, every column of which the model must depend on."""
    columns = truths[0].columns
    if not columns:
        raise ValueError("stresses: the model depends on none. Give its parameters an acceleration law.")
    if stresses is None:
        raise ValueError(f"stresses: the model depends on {columns}, so say at which values it is tested.")
    given, named = split_columns(stresses, columns)
    if named and set(columns) <= set(given := respelled(given, columns)) and len(given) > len(columns):
        raise ValueError(
            f"stresses: the model depends on {columns}, and not on {[n for n in given if n not in columns]}. "
            "Leave those out."
        )
    if not all(np.size(column) for column in given.values()):
        raise ValueError("stresses: it is empty.")
    for other in truths[1:]:
        other.read(stresses, "stresses")
    return truths[0].read(stresses, "stresses")


def _range(name: Any, value: Any) -> list[Any]:
    """Return the two ends of a range, which for a stress that is held are the same."""
    if isinstance(value, str | History) or np.ndim(value) == 0:
        return [value, value]
    ends = as_numbers(value, f"stresses[{name!r}]")
    if ends.size != 2 or not ends[0] <= ends[1]:
        raise ValueError(
            f"stresses[{name!r}]: give (low, high), or one value to hold it at, not {value!r}. For a list of "
            "candidates, give a DataFrame."
        )
    return list(ends)


def _grid(dimensions: int) -> Array:
    if dimensions not in _SIDES:
        return np.unique(np.round(2 * qmc.Sobol(dimensions, scramble=False).random_base2(10)) / 2, axis=0)
    side = np.linspace(0.0, 1.0, _SIDES[dimensions])
    return np.stack(np.meshgrid(*[side] * dimensions, indexing="ij"), axis=-1).reshape(-1, dimensions)


def read_region(truths: list[Truth], stresses: Any) -> Region:
    """Read ``{column: (low, high)}``, or a table of candidates."""
    if isinstance(stresses, tuple) and len(stresses) == 2 and len(truths[0].columns) == 1:
        stresses = {truths[0].columns[0]: stresses}
    continuous = isinstance(stresses, Mapping)
    if continuous:
        stresses = {name: _range(name, value) for name, value in stresses.items()}
    rows, laws = read_levels(truths, stresses), truths[0].fitted.specification.laws
    rows = rows.take(rows.cells()[1])
    axes = {
        name: Axis.between(column.min(), column.max(), laws[name])
        for name, column in rows.columns.items()
        if column.dtype == float and np.ptp(column)
    }
    if not (continuous and axes):
        places = [np.interp(rows.columns[name], axis.stresses, axis.places) for name, axis in axes.items()]
        return Region(rows, axes, np.reshape(places, (len(axes), rows.n_rows)).T, False)
    for name in axes:
        if any(isinstance(truth.fitted.specification.laws[name], Levels) for truth in truths):
            raise ValueError(
                f"stresses: under 'levels' the model says nothing between the levels of {name!r}. Give a "
                "DataFrame of them."
            )
    region = Region(rows, axes, _grid(len(axes)), True)
    return replace(region, candidates=region.rows(region.points))
