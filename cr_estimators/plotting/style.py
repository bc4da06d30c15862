"""One look for all plots. Series differ in line or marker as well as in colour."""

from __future__ import annotations

from typing import Any

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P")
HATCHES = ("", "//", "..", "\\\\", "xx")
GUIDE = {"color": "0.35", "linewidth": 1.0, "linestyle": ":"}


def axes(ax: Any) -> Any:
    """Return the given axes, or the current ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def pick(choices: tuple[str, ...], position: int) -> str:
    """Cycle through a palette."""
    return choices[position % len(choices)]


def next_line(ax: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the style of the next curve on these axes, under the caller's own options."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    position = len(ax.get_lines())
    return {"color": pick(COLOURS, position), "linestyle": pick(LINES, position)} | normalize_kwargs(
        options, Line2D
    )


def time_label(fitter: Any, name: str = "time") -> str:
    """Label a time axis, with its unit if that is known."""
    return f"{name} ({fitter.time_unit_})" if fitter.time_unit_ else name


def finish(ax: Any, x: str, y: str) -> Any:
    """Label the axes and add the legend."""
    ax.set(xlabel=x, ylabel=y)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax
