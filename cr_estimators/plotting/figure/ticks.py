"""Ticks that never overlap, with one notation along each axis.

This module imports matplotlib, so the others import it only when they draw.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from ...numerics import Array, formatting

Writer = Callable[[Sequence[float]], list[str]]
# The width of a digit, in units of the font size.
_DIGIT = 0.64


class Numbers(ticker.ScalarFormatter):
    """Writes all the ticks in view together, until a caller's ``ticklabel_format`` asks for another style."""

    def __init__(self, write: Writer = formatting.numbers) -> None:
        super().__init__(useOffset=False)
        self.write: Writer | None = write

    def __call__(self, x: float, pos: int | None = None) -> str:
        """Write one value."""
        return super().__call__(x, pos) if self.write is None else self.write([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        """Write the ticks."""
        return super().format_ticks(values) if self.write is None else self.write(list(values))

    def get_offset(self) -> str:
        """Return the common factor, of which there is none in this package's own style."""
        return super().get_offset() if self.write is None else ""

    def set_scientific(self, b: bool) -> None:
        """Return to matplotlib's own style, with or without exponents."""
        self.write = None
        super().set_scientific(b)


class _Spaced(ticker.Locator):
    """A locator that knows how much room its labels take, at the axis's present length."""

    axis: Axis
    write: Writer = staticmethod(formatting.numbers)
    #: Leave room for at least so many characters at each tick.
    characters = 0

    def in_view(self, values: Iterable[float]) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())
        slack = 1e-10 * (high - low) if self.axis.get_scale() == "linear" else 0.0
        return [float(v) for v in values if low - slack <= v <= high + slack]

    def have_room(self, values: Sequence[float]) -> bool:
        ax, across = self.axis.axes, self.axis.axis_name == "x"  # type: ignore[attr-defined]
        values = sorted(values)
        places = self.axis.get_transform().transform(np.array([*self.axis.get_view_interval(), *values]))
        length = (ax.bbox.width if across else ax.bbox.height) * 72 / ax.figure.dpi
        centres = length * (places[2:] - places[0]) / (places[1] - places[0])
        font = self.axis.get_major_ticks(1)[0].label1.get_fontproperties().get_size_in_points()
        widths = np.array([_DIGIT * max(len(text), self.characters) + 0.9 for text in self.write(values)])
        halves = font * (widths if across else np.full(len(values), 1.5)) / 2
        return bool((np.abs(np.diff(centres)) >= halves[1:] + halves[:-1]).all())


def round_values(low: float, high: float, count: int = 6, whole: bool = False) -> list[float]:
    """Return up to about ``count`` round numbers in a range."""
    values = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
    decimals = 3 - int(np.floor(np.log10(values[1] - values[0])))
    return [round(float(value), decimals) + 0.0 for value in values]


class Even(_Spaced):
    """Round numbers at equal steps, as many as have room."""

    def __init__(self, whole: bool = False, characters: int = 0) -> None:
        self.whole, self.characters, self.most = whole, characters, 9

    def set_params(self, nbins: int = 9, **others: Any) -> None:
        """Take the most intervals between ticks from a caller's ``locator_params``."""
        self.most, self.whole = nbins, others.pop("integer", self.whole)
        if others:
            super().set_params(**others)

    def patterns(self, low: float, high: float) -> Iterable[Iterable[float]]:
        """Return sets of ticks for a range, from the densest to the sparsest."""
        return (
            round_values(low, high, count, self.whole)
            for count in (self.most, *(n for n in (6, 4, 3, 2) if n < self.most))
        )

    def __call__(self) -> list[float]:
        """Return the densest set of ticks that has room."""
        values: list[float] = []
        for pattern in self.patterns(*sorted(self.axis.get_view_interval())):
            if self.have_room(values := self.in_view(pattern)):
                break
        return values


class Logarithmic(Even):
    """The densest regular pattern that has room on a log axis."""

    def patterns(self, low: float, high: float) -> Iterable[Iterable[float]]:
        """Return sets of ticks for a range, from the densest to the sparsest."""
        if high < 6 * low:
            return super().patterns(low, high)
        powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 2)
        dense = [[float(f"{m}e{p}") for p in powers for m in steps] for steps in ((1, 2, 5), (1, 3))]
        sparse = [[float(f"1e{p}") for p in powers if p % step == 0] for step in (1, 2, 3, 5, 10, 50, 100)]
        return (dense if high < 1e4 * low else []) + sparse

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Return limits that a log axis can have."""
        return (v0, v1) if 0 < v0 < v1 < np.inf else (1.0, 10.0)


class Preferred(_Spaced):
    """Takes the values in turn, and keeps each that has room beside those before it."""

    def __init__(self, values: Iterable[float], write: Writer = formatting.numbers) -> None:
        self.values, self.write = list(dict.fromkeys(values)), write
        self._kept: tuple[Any, list[float]] = None, []

    def __call__(self) -> list[float]:
        """Return the ticks, which are found again only when the axes change."""
        view = (*self.axis.get_view_interval(), *self.axis.axes.bbox.size)
        if view != self._kept[0]:
            kept: list[float] = []
            for value in self.in_view(self.values):
                kept += [value] * self.have_room([*kept, value])
            self._kept = view, sorted(kept)
        return self._kept[1]


def percents(fractions: Sequence[float]) -> list[str]:
    """Write fractions as percentages, without the sign."""
    return [formatting.percent(fraction).removesuffix("%") for fraction in fractions]


def place(axis: Axis, locator: _Spaced) -> None:
    """Give an axis its ticks."""
    axis.set_major_locator(locator)
    axis.set_major_formatter(Numbers(locator.write))
    axis.set_minor_formatter(ticker.NullFormatter())


def replace_default(axis: Axis) -> None:
    """Replace matplotlib's own ticks on a linear axis. Those that someone chose stay."""
    usual = type(axis.get_major_locator()) is ticker.AutoLocator and axis.get_scale() == "linear"
    if usual and type(axis.get_major_formatter()) is ticker.ScalarFormatter:
        place(axis, Even())


def straightening(
    grid: Array, transformed: Array
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return a rising scale that follows a monotonic transform on a grid, and its inverse."""
    line = (transformed - transformed[0]) / (transformed[-1] - transformed[0])
    if not (np.diff(line) > 0).all():
        line = (grid - grid[0]) / np.ptp(grid)
    # Beyond the grid, where the transform may not exist, the scale goes on straight.
    far = 1e6 * np.ptp(grid)
    grid, line = np.r_[grid[0] - far, grid, grid[-1] + far], np.r_[-1e6, line, 1 + 1e6]
    return (lambda v: np.interp(v, grid, line)), (lambda v: np.interp(v, line, grid))
