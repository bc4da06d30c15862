"""The plot of a fleet's forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_forecast(
    table: pd.DataFrame, *, ax: Axes | None = None, label: str | None = None, **options: Any
) -> Axes:
    """Plot the expected number of failures against the horizon, with the prediction bounds.

    Parameters
    ----------
    table : DataFrame
        The result of a fitter's ``forecast``.
    ax : matplotlib.axes.Axes, optional
    label : str, optional
        For the legend.
    **options
        For matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib.ticker import MaxNLocator

    if not isinstance(table, pd.DataFrame) or not {"horizon", "expected", "lower", "upper"} <= set(table):
        raise ValueError("table: give the result of a fitter's forecast().")
    ax, table = style.axes(ax), table.sort_values("horizon")
    look: dict[str, Any] = {"marker": "o", "markersize": 3} | style.next_line(ax, options)
    ax.plot(table["horizon"], table["expected"], label=label or "expected", **look)
    ends, name = (table["horizon"], table["lower"], table["upper"]), "" if label else "prediction bounds"
    if len(table) > 1:
        ax.fill_between(*ends, color=look["color"], label=name, **style.BAND)
    else:
        ax.vlines(*ends, color=look["color"], label=name)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * table["upper"].max()))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return style.finish(ax, "further running time", "failures in the fleet")
