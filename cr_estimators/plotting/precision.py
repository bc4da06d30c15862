"""The plot of a planned test's precision."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from .figure import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@runtime_checkable
class Planned(Protocol):
    """A result of `cr_estimators.planning`."""

    def precision_curve(self, against: str) -> pd.DataFrame:
        """Return the precision factor under each truth, as the plan is changed."""


def plot_precision(
    planned: Planned, against: str = "units", *, ax: Axes | None = None, label: Any = None, **options: Any
) -> Axes:
    """Plot a plan's precision factor against its number of units, or against its mildest stress.

    A dot marks the plan itself. Lower is better, and 1 is certainty.

    Parameters
    ----------
    planned : PlannedTest
        The result of a function in ``planning``.
    against : str, default "units"
        ``"units"`` scales the plan. ``"stress"``, or with several stresses the name of one, moves the
        mildest level and leaves the other levels and all the units as they are.
    ax : matplotlib.axes.Axes, optional
    label : str or list of str, optional
        For the legend; a list has one for each truth.
    **options
        For matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    cr_estimators.planning.evaluate : The precision of one plan.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, censoring, planning
    >>> truth = CopulaCompetingRiskFitter().from_parameters({(1, "scale"): 900, (1, "shape"): 2})
    >>> planned = planning.evaluate(truth, censoring.TypeI(60, 1000), quantity="life", at=0.1)
    >>> ax = plot_precision(planned)
    """
    if not isinstance(planned, Planned):
        raise ValueError(
            "planned: give the result of planning.evaluate, or of a search such as constant_stress."
        )
    table = planned.precision_curve(against)
    if isinstance(label, list | tuple):
        if len(label) != table.shape[1]:
            raise ValueError(f"label: give one, or one for each of the {table.shape[1]} truths.")
        names = list(label)
    else:
        names = [style.joined(label, f"truth {j}" * (table.shape[1] > 1)) for j in table]
    ax, place = layout.axes(ax, "precision"), table.attrs["planned"]
    top = ax.get_ylim()[1] if ax.has_data() else 1.0
    # Where the mildest level nears another, or sees no failure, the factor grows without limit.
    top = max(top, 1 + min(1.05 * (table.max().max() - 1), 3.5 * (table.loc[place].max() - 1), 1e300))
    for name, (_, factors) in zip(names, table.items()):
        look = style.next_line(ax, options)
        ax.plot(table.index, np.minimum(factors, 10 * top), label=name, **look)
        ax.plot(place, factors.loc[place], "o", color=look["color"], markersize=5)
    ax.set_ylim(1.0, top)
    x = "units on test" if against == "units" else f"{style.literal(table.index.name)} at the mildest level"
    return layout.finish(ax, x, "precision factor (upper bound / estimate)")
