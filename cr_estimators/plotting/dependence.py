"""Plots of dependence, and of a posterior's chains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..results.levels import level_name, significance
from ..results.posterior import Posterior
from ..results.questions import RESULT_COLUMNS
from ..results.sensitivity import family_and_taus, profile_over_tau
from ..states.interface import HasState
from . import style
from .points import parametric_state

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
    """
    fitted, alpha = parametric_state(fitter), significance(fitter.alpha)
    ax, n_causes = style.axes(ax), len(fitted.causes)
    fitted.warn_if_robust("The profile likelihood", "Use sensitivity().")
    family, grid = family_and_taus(fitted.specification.settings.copula, copula, taus, n_causes)
    grid = np.linspace(*family.tau_range(n_causes), 34) if taus is None else np.unique(grid)
    values = np.array([fit.log_likelihood for fit in profile_over_tau(fitted, family, grid)[1]])
    look = style.next_line(ax, {})
    ax.plot(grid, values, label=f"{family.name} copula", **look)
    level = np.nanmax(values) - ndtri(alpha / 2) ** 2 / 2
    ax.hlines(
        level,
        grid[0],
        grid[-1],
        label=f"{level_name(alpha)} limit",
        **style.GUIDE | {"color": look["color"]},
    )
    return style.finish(ax, "Kendall's tau", "profile log-likelihood")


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
    """
    ax = style.axes(ax)
    keys = [c for c in table if c not in RESULT_COLUMNS]
    if ylabel == "estimate" and keys[1:2] == ["parameter"] and (table["parameter"] == "hazard").all():
        ylabel = "log hazard ratio"
    for values, part in table.groupby(keys, observed=True) if keys else [((), table)]:
        part, look = part.sort_values("tau"), style.next_line(ax, {})
        name = style.literal(", ".join(f"{key}={value}" for key, value in zip(keys, values)))
        name = name if label is None else label if len(part) == len(table) else f"{label}, {name}"
        ax.plot(part["tau"], part["estimate"], marker="o", markersize=3, label=name or None, **look)
        # A one-sided band runs from its bound to the estimate.
        edges = [part[end].where(np.isfinite(part[end]), part["estimate"]) for end in ("lower", "upper")]
        ax.fill_between(part["tau"], *edges, color=look["color"], alpha=0.15, linewidth=0)
    return style.finish(ax, "assumed Kendall's tau", ylabel)


def plot_copula_density(copula: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the density of a copula between two causes.

    Parameters
    ----------
    copula : Copula, fitted ProbitKernelCopula, or a fitter that has ``copula_``
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib.colors import BoundaryNorm

    ax, grid = style.axes(ax), np.linspace(0.01, 0.99, 99)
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
    ax.figure.colorbar(image, ax=ax, label="copula density", format="%g")
    ax.set_aspect("equal")
    return style.finish(ax, "net survival, first cause", "net survival, second cause")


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
    """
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
        panel.set_ylabel("\n".join(style.literal(part) for part in key if part != ""))
        panel.set_title(
            f"R-hat {row['r_hat']:.3f}, {row['ess_bulk']:.0f} effective draws",
            fontsize="small",
            loc="right",
            pad=2,
        )
    panels[-1].set_xlabel("draw")
    return panels
