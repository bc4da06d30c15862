"""One look for all plots. A cause has its colour everywhere, and nothing else has that colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..states.interface import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The causes: Okabe and Ito's palette, which colour-blind readers can tell apart.
CAUSES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
#: Stress levels, rows of X and models: from Tol's muted palette.
GROUPS = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733", "#CC6677", "#777777", "#663300")
#: The system beside its causes.
SYSTEM = "#000000"
LINES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "<", "h")
HATCHES = ("", "//", "..", "\\\\", "xx")
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 1.0, "linestyle": ":"}
BAND: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or the current ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def pick(choices: Sequence[str], position: int) -> str:
    """Cycle through a palette."""
    return choices[position % len(choices)]


def cause_colour(k: int) -> str:
    """Return the colour of the k-th cause."""
    return pick(CAUSES, k)


def next_line(ax: Axes, options: dict[str, Any], cause: int | None = None) -> dict[str, Any]:
    """Return the style of the next curve on these axes, under the caller's own options."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    position = sum(line.get_linestyle() != "None" for line in ax.get_lines())
    colour = pick(GROUPS, position) if cause is None else cause_colour(cause)
    return {"color": colour, "linestyle": pick(LINES, position)} | normalize_kwargs(options, Line2D)


def literal(name: object) -> str:
    """Keep a name from the data as text: matplotlib reads $...$ as mathematics, and hides a leading _."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def joined(*parts: str | None) -> str:
    """Join the parts of a label that are not empty."""
    return ", ".join(filter(None, parts))


def cause_name(state: State, k: int) -> str:
    """Name a cause. The only cause needs no name, and a word needs no "cause" before it."""
    if len(state.causes) == 1:
        return ""
    name = state.causes[k]
    return literal(name if isinstance(name, str) and len(name) > 2 else f"cause {name}")


def time_label(state: State, name: str = "time") -> str:
    """Label a time axis, with its unit if that is known."""
    return f"{name} ({state.time_unit})" if state.time_unit else name


def finish(ax: Axes, x: str, y: str, beside: bool = False) -> Axes:
    """Label the axes and add the legend, which may stand ``beside`` them so that it hides no point."""
    ax.set(xlabel=x, ylabel=y)
    if not ax.get_legend_handles_labels()[0]:
        return ax
    if not beside:
        ax.legend(frameon=False, fontsize="small")
        return ax
    legend = ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1.0, 1.0))
    cell, figure = ax.get_subplotspec(), ax.figure.figure
    if cell is not None and figure.get_layout_engine() is None:
        # Nothing else will make room for it, or for long numbers on the other side.
        box, width, axis = cell.get_position(figure), figure.bbox.width, ax.yaxis.get_tightbbox()
        left = max(box.x0, (ax.bbox.x0 - (axis or ax.bbox).x0) / width + 0.01)
        right = min(
            box.x1, (0.98 if cell.is_last_col() else box.x1) - legend.get_window_extent().width / width
        )
        ax.set_position((left, box.y0, max(right - left, box.width / 2), box.height))
        ax.set_in_layout(True)
    return ax
