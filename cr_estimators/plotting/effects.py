"""How a curve moves with some covariates while the others stay at their centre."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..data.covariates import read_covariates
from ..states.interface import HasState, State
from .figure import layout, style
from .time_curves import CURVES, plot_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _central(state: State) -> dict[str, Any]:
    """Return each numeric column's median, and each other's commonest value."""
    if (sample := state.sample) is None:
        return {name: column[0] for name, column in state.data_outline.covariates.columns.items()}
    centre = {}
    for name, column in sample.covariates.columns.items():
        if column.dtype == float:
            centre[name] = np.quantile(column, 0.5, method="inverted_cdf", weights=sample.units)
        else:
            codes, values = pd.factorize(column)
            centre[name] = values[np.argmax(np.bincount(codes, sample.units))]
    return centre


def plot_partial_effects(
    fitter: HasState, covariates: Any, values: Any, plot_baseline: bool, y: str, **options: Any
) -> Axes:
    """Draw a curve for each of the values."""
    from matplotlib import colormaps

    quantity = one_of(str(y).removesuffix("_function"), "y", CURVES)
    centre = _central(fitter.state_)
    names = [str(name) for name in ([covariates] if np.ndim(covariates) == 0 else covariates)]
    if unknown := [name for name in names if name not in centre]:
        raise ValueError(f"covariates: {unknown} are not among the model's columns, {list(centre)}.")
    settings = [list(value) if np.ndim(value) else [value] for value in values]
    if not settings or any(len(setting) != len(names) for setting in settings):
        raise ValueError(f"values: give a list whose entries each have a value for all of {names}.")
    chosen = [dict(zip(names, setting)) for setting in settings]
    rows = pd.DataFrame([centre | setting for setting in [*chosen, {}]])
    state, times, cause = fitter.state_, options.pop("times", None), options.pop("cause", None)
    times = state.timeline() if times is None else times
    options = {"ci_show": False} | options | {"ax": layout.axes(options.get("ax"), "curves")}
    cmap = options.pop("cmap", None)
    entries, layout.page(options["ax"]).legend_title = style.row_names(
        read_covariates(rows[names].iloc[:-1], len(chosen))
    )
    for row, label in enumerate(entries):
        if cmap is not None:
            options["color"] = colormaps.get_cmap(cmap)(row / max(len(chosen) - 1, 1))
        plot_curve(fitter, quantity, rows.iloc[[row]], times, cause, label=label, **options)
    if plot_baseline:
        look: dict[str, Any] = options | {"color": style.SYSTEM, "linestyle": ":"}
        plot_curve(fitter, quantity, rows.iloc[[-1]], times, cause, label="baseline", **look)
    return options["ax"]
