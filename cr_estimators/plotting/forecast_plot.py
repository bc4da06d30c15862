"""The plot of a fleet's forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..numerics import formatting
from .figure import layout, style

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

    See Also
    --------
    cr_estimators.CopulaCompetingRiskFitter.forecast : Makes the table.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> ax = plot_forecast(model.forecast([10, 50, 100], method="plug-in"))
    """
    from .figure import ticks

    if not isinstance(table, pd.DataFrame) or not {"horizon", "expected", "lower", "upper"} <= set(table):
        raise ValueError("table: give the result of a fitter's forecast().")
    ax, table = layout.axes(ax, "forecast"), table.sort_values("horizon")
    look: dict[str, Any] = {"marker": "o", "markersize": 3} | style.next_line(ax, options)
    ax.plot(table["horizon"], table["expected"], label=label or "expected", **look)
    level = f"{formatting.percent(1 - table.attrs['alpha'])} " if "alpha" in table.attrs else ""
    # A one-sided band runs from its bound to the expected number.
    upper = table["upper"].where(np.isfinite(table["upper"]), table["expected"])
    ends, name = (table["horizon"], table["lower"], upper), "" if label else f"{level}prediction bounds"
    if len(table) > 1:
        ax.fill_between(*ends, color=look["color"], label=name, **style.BAND)
    else:
        ax.vlines(*ends, color=look["color"], label=name)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * upper.max()))
    ticks.place(ax.yaxis, ticks.Even(whole=True))
    x = formatting.with_unit("further running time", table.attrs.get("time_unit"))
    y = "failures in the fleet" + (f" ({counted})" if (counted := table.attrs.get("counted")) else "")
    return layout.finish(ax, style.literal(x), style.literal(y))
