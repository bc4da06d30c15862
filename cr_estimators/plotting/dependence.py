"""Plots of dependence, and of a posterior's chains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..data.covariates import read_covariates
from ..numerics import formatting
from ..results.confidence_levels import level_name, significance
from ..results.posterior import Posterior
from ..results.questions import RESULT_COLUMNS
from ..results.sensitivity import family_and_taus, profile_over_tau
from ..states.interface import HasState
from .figure import layout, style
from .plotting_positions import parametric_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profile(fitter: HasState, taus: Any = None, *, copula: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the profile log-likelihood over tau. Values above the dotted line fit about as well as the best.

    Parameters
    ----------
    fitter : fitted parametric fitter
    taus : array-like, optional
        By default, the family's whole range.
    copula : str or Copula, optional
        As in ``sensitivity``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_sensitivity : How an answer changes with tau.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> ax = plot_profile(model, [0, 0.3, 0.6], copula="clayton")
    """
    fitted, alpha = parametric_state(fitter), significance(fitter.alpha)
    ax, n_causes = layout.axes(ax, "profile"), len(fitted.causes)
    fitted.warn_if_robust("The profile likelihood", "Use sensitivity().")
    family, grid = family_and_taus(fitted.specification.settings.copula, copula, taus, n_causes)
    grid = np.linspace(*family.tau_range(n_causes), 34) if taus is None else np.unique(grid)
    values = np.array([fit.log_likelihood for fit in profile_over_tau(fitted, family, grid)[1]])
    look = style.next_line(ax, {})
    ax.plot(grid, values, label=f"{formatting.proper(family.name)} copula", **look)
    level = np.nanmax(values) - ndtri(alpha / 2) ** 2 / 2
    ax.hlines(
        level,
        grid[0],
        grid[-1],
        label=f"{level_name(alpha)} limit",
        **style.GUIDE | {"color": look["color"]},
    )
    return layout.finish(ax, "Kendall's tau", "profile log-likelihood")


def _subject(table: pd.DataFrame, name_causes: bool) -> tuple[str, pd.DataFrame]:
    """Name what a sensitivity table estimates, and return the columns that tell its lines apart."""
    keys, quantity = table[[c for c in table if c not in RESULT_COLUMNS]], table.attrs.get("quantity")
    if list(keys)[1:2] == ["parameter"]:
        columns = {"": [_parameter_name(key, ", ") for key in keys.itertuples(index=False)]}
        on_hazard = (table["parameter"] == "hazard").all()
        return "log hazard ratio" if on_hazard else "estimate", pd.DataFrame(columns, table.index)
    name = str(quantity or "estimate").replace("_", " ")
    if "at" in keys and keys["at"].nunique() == 1:
        at, keys = keys["at"].iloc[0], keys.drop(columns="at")
        name = f"{formatting.b_life(at)} life" if quantity == "life" else f"{name} at {formatting.number(at)}"
    if quantity in ("life", "mean", "restricted_mean", "time_lost") and not table.attrs.get("contrast"):
        name = formatting.with_unit(name, table.attrs.get("time_unit"))
    if name_causes and (causes := table.attrs.get("cause_names")):
        name = style.joined(name, causes if quantity in ("incidence", "time_lost") else f"{causes} alone")
    level = formatting.percent(1 - table.attrs["alpha"]) if "alpha" in table.attrs else ""
    return style.literal(style.joined(name, f"with {level} bounds" * bool(level))), keys


def _parameter_name(key: Sequence[Any], separator: str) -> str:
    cause, parameter, term = key[:3]
    return separator.join(filter(None, [formatting.label(cause), parameter, formatting.term(term)]))


def plot_sensitivity(
    table: pd.DataFrame, *, ax: Axes | None = None, label: str | None = None, ylabel: str = "estimate"
) -> Axes:
    """Plot an estimate and its bounds against the assumed tau.

    Parameters
    ----------
    table : DataFrame
        The result of a fitter's ``sensitivity``.
    ax : matplotlib.axes.Axes, optional
    label, ylabel : str, optional
        For the legend and for the vertical axis.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    cr_estimators.CopulaCompetingRiskFitter.sensitivity : Makes the table.
    plot_profile : What the data say about tau.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> ax = plot_sensitivity(model.sensitivity("life", at=0.1, cause="D", taus=[0, 0.5]))
    """
    if not isinstance(table, pd.DataFrame) or not {"tau", "estimate", "lower", "upper"} <= set(table):
        raise ValueError("table: give the result of a fitter's sensitivity().")
    table = table.reset_index(drop=True)
    # A labelled line may share its axes with those of other causes.
    (subject, keys), ax = _subject(table, label is None), layout.axes(ax, "sensitivity")
    if list(keys) == [""]:
        lines, entries = pd.factorize(keys[""])
        names = style.RowNames([style.literal(entry) for entry in entries])
    else:
        rows = read_covariates(keys if keys.shape[1] else None, len(table))
        lines, examples = rows.cells()
        names = style.row_names(rows.take(examples))
    for line, name in enumerate(names.entries):
        part, look = table[lines == line].sort_values("tau"), style.next_line(ax, {})
        name = name if label is None else label if len(part) == len(table) else f"{label}, {name}"
        ax.plot(part["tau"], part["estimate"], marker="o", markersize=3, label=name or None, **look)
        # A one-sided band runs from its bound to the estimate.
        edges = [part[end].where(np.isfinite(part[end]), part["estimate"]) for end in ("lower", "upper")]
        ax.fill_between(part["tau"], *edges, **style.band(look["color"], len(names.entries)))
    y = subject if ylabel == "estimate" else ylabel
    return layout.finish(
        ax, "assumed Kendall's tau", y, beside=len(names.entries) > 2, legend_title=names.title
    )


def plot_copula_density(copula: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the density of a copula between two causes.

    Parameters
    ----------
    copula : Copula, fitted ProbitKernelCopula, or a fitter that has ``copula_``
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_profile : What the data say about tau.

    Examples
    --------
    >>> from cr_estimators.copulas import Clayton
    >>> ax = plot_copula_density(Clayton(2.0))
    """
    from matplotlib.colors import BoundaryNorm

    ax, grid = layout.axes(ax, "copula"), np.linspace(0.01, 0.99, 99)
    density = getattr(copula, "copula_", copula).pdf(np.stack(np.meshgrid(grid, grid), axis=-1))
    levels = [0.1, 0.25, 0.5, 0.8, 1.25, 2, 4, 10]
    image = ax.contourf(
        grid,
        grid,
        density,
        levels,
        cmap="cividis",
        norm=BoundaryNorm(levels, 256, extend="both"),
        extend="both",
    )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.0, 0.04, 1.0)), label="copula density")
    bar.set_ticks(levels, labels=formatting.numbers(levels))
    ax.set_aspect("equal")
    return layout.finish(ax, "net survival, first cause", "net survival, second cause")


def plot_traces(posterior: Posterior, *, ax: Any = None, n_chains: int = 4) -> np.ndarray:
    """Plot a few chains of each parameter; mixed chains look like the same noise.

    Parameters
    ----------
    posterior : Posterior
    ax : sequence of matplotlib.axes.Axes, optional
        One for each row of the posterior's ``summary``. By default, a new figure.
    n_chains : int, default 4

    Returns
    -------
    ndarray of matplotlib.axes.Axes

    See Also
    --------
    cr_estimators.CopulaCompetingRiskFitter.sample_posterior : Draws the chains.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter("exponential").fit(data["time"], data["cause"])
    >>> len(plot_traces(model.sample_posterior(random_state=0)))
    2
    """
    from .figure import ticks

    summary, chains = posterior.summary, posterior.chains[:n_chains]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(
            len(summary), sharex=True, figsize=(7, 1.3 * len(summary) + 0.6), layout="constrained"
        )[1]
    panels = np.ravel(ax)
    if panels.size != len(summary):
        raise ValueError(f"ax: give {len(summary)} axes, one for each parameter.")
    for j, (panel, (key, row)) in enumerate(zip(panels, summary.iterrows())):
        for position, chain in enumerate(chains[:, :, j]):
            panel.plot(chain, color=style.pick(style.GROUPS, position), linewidth=0.7)
        ticks.replace_default(panel.xaxis)
        ticks.replace_default(panel.yaxis)
        name = layout.wrapped(_parameter_name(key, "\n"), 0.2 * layout.room(panel)[0], "small")
        panel.set_ylabel(style.literal(name), rotation=0, ha="right", va="center", fontsize="small")
        panel.set_title(
            f"R-hat {row['r_hat']:.3f}, {formatting.number(np.round(row['ess_bulk']))} effective draws",
            fontsize="small",
            loc="right",
            pad=2,
        )
    panels[-1].set_xlabel("draw")
    return panels
