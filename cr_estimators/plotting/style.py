"""One look for all plots. Series differ in line or marker as well as in colour."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..states.interface import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P")
HATCHES = ("", "//", "..", "\\\\", "xx")
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 1.0, "linestyle": ":"}


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or the current ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def pick(choices: tuple[str, ...], position: int) -> str:
    """Cycle through a palette."""
    return choices[position % len(choices)]


def next_line(ax: Axes, options: dict[str, Any]) -> dict[str, Any]:
    """Return the style of the next curve on these axes, under the caller's own options."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    position = len(ax.get_lines())
    return {"color": pick(COLOURS, position), "linestyle": pick(LINES, position)} | normalize_kwargs(
        options, Line2D
    )


def literal(name: object) -> str:
    """Keep a name from the data as text: matplotlib reads $...$ as mathematics, and hides a leading _."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def time_label(state: State, name: str = "time") -> str:
    """Label a time axis, with its unit if that is known."""
    return f"{name} ({state.time_unit})" if state.time_unit else name


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes and add the legend."""
    ax.set(xlabel=x, ylabel=y)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax
