"""Probability paper, and the points, lines, bands and bounds that go on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from ...data.covariates import Covariates
from ...exceptions import FewFailuresWarning, announce, collecting_notes
from ...model.lives import Lives
from ...numerics import Array, formatting
from ...states.parametric_state import ParametricState
from ..figure import layout, style
from ..plotting_positions import Points
from .stated_bounds import StatedBounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: For each kind of paper, the height of a fraction failed, and its inverse.
PAPERS: dict[str, tuple[Any, Any]] = {
    "weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": (ndtri, ndtr),
    "loglogistic": (logit, expit),
}
# The ticks, in the order in which they get room on the axis.
_PERCENTS = (10, 1, 50, 90, 99, 0.1, 0.01, 0.001, 1e-4, 99.9, 1e-5, 1e-6, 5, 20, 2, 0.5, 0.2, 70, 30)
_PERCENTS_BETWEEN = (0.05, 0.02, 0.005, 0.002)
# Fractions nearer than this to 0 or 1 are off the paper.
_EDGE = 1e-12


@dataclass
class Paper:
    """The axes, and the extent of what must be seen on them."""

    ax: Axes
    fitted: ParametricState
    #: The fitter's method, which gives the bands.
    estimate: Callable[..., pd.DataFrame]
    #: The legend's name for the bands; empty if none are wanted.
    band_name: str
    seen: list[Points] = field(default_factory=list)
    few_failures: bool = False

    def name(self, causes: Sequence[int]) -> str:
        """Name the life with only these causes acting."""
        whole = 1 < len(causes) == len(self.fitted.causes)
        return "system" if whole else style.cause_name(self.fitted, *causes)

    def colour(self, causes: Sequence[int]) -> str:
        """Return the colour of that life."""
        return style.cause_colour(self.fitted, causes[0]) if len(causes) == 1 else style.SYSTEM

    def points(self, found: Points, label: str | None, colour: str, marker: int) -> None:
        """Mark plotting positions. With no points, this makes an entry in the legend."""
        look: dict[str, Any] = {"color": colour, "markersize": 4, "markerfacecolor": "none"}
        self.ax.plot(*found, style.pick(style.MARKERS, marker), label=label, **look)
        self.seen.append(found)

    def line(self, lives: Lives, causes: Sequence[int], span: Array, **look: Any) -> Array:
        """Draw a fitted line a little beyond the span of its points, and return its times."""
        grid = np.geomspace(span.min() / 1.5, span.max() * 1.5, 100)
        hazard = np.exp(lives.take(np.array([0])).log_cumulative_hazard(grid[None], causes)[0])
        self.ax.plot(grid, np.clip(-np.expm1(-hazard), 1e-9, 1 - 1e-9), linewidth=1.2, **look)
        return grid

    def _wald(
        self, quantity: str, row: Covariates, at: Array, causes: Sequence[int], **options: Any
    ) -> Array:
        X, acting = row.frame() if row.columns else None, [self.fitted.causes[k] for k in causes]
        table = self.estimate(quantity, X, at, acting, method="wald", **options)
        return table[["estimate", "lower", "upper"]].to_numpy().T

    def band(self, row: Covariates, causes: Sequence[int], times: Array, tested: bool, **look: Any) -> None:
        """Shade the bounds of a fitted line."""
        times = times[::3]
        with collecting_notes() as notes:
            survival = self._wald("survival", row, times, causes, under_test=tested)
        self.few_failures |= any(note.category is FewFailuresWarning for note in notes)
        self.ax.fill_between(times, *np.clip(1 - survival[1:], _EDGE, 1 - _EDGE), **look)

    def use_line(self, row: Covariates, causes: Sequence[int], reach: Array) -> None:
        """Draw the life at the use stress and its band, over the heights shown and those to ``reach``."""
        heights = np.concatenate([reach, *(found.failed for found in self.seen)])
        fractions = expit(np.linspace(logit(heights.min() / 2), logit((1 + heights.max()) / 2), 160))
        with collecting_notes() as notes:  # the line may run to heights that are never reached
            life, lower, upper = self._wald("life", row, fractions, causes)
        self.few_failures |= any(note.category is FewFailuresWarning for note in notes)
        colour, where = self.colour(causes), style.row_name(row)
        label = style.joined(self.name(causes), f"use: {where}" if where else "fitted")
        self.ax.plot(life, fractions, color=colour, linewidth=2, label=label)
        if self.band_name:
            # A band whose lives may never end runs off the paper.
            far = 1e3 * lower[np.isfinite(lower)].max(initial=1.0)
            edges = np.minimum(lower, far), np.where(np.isfinite(upper), upper, far)
            self.ax.fill_betweenx(fractions, *edges, **style.band(colour))

    def lives_of_interest(self, row: Covariates, causes: Sequence[int], fractions: Array) -> None:
        """Mark some lives on the use line, and give them in the legend."""
        with collecting_notes() as notes:
            found = self._wald("life", row, fractions, causes)
        # An infinite life is explained in the legend.
        announce(n for n in notes if np.isfinite(found[0]).all() or n.category is FewFailuresWarning)
        for fraction, (value, lower, upper) in zip(fractions, found.T):
            name, heights = formatting.b_life(fraction), np.full(3, fraction)
            if np.isinf(value):
                self.ax.plot([], [], " ", label=f"{name} is never reached")
                continue
            label = f"{name} = {formatting.number(value, 3)}\n({formatting.interval(lower, upper)})"
            times = np.array([lower, value, upper])
            self.ax.plot(times, heights, "|-", color=self.colour(causes), linewidth=0.8, label=label)
            self.seen.append(Points(np.clip(times, value / 100, value * 100), heights))

    def bounds(self, stated: StatedBounds) -> None:
        """Draw each stated bound as a filled mark, joined to its estimate."""
        where = style.row_names(stated.rows).entries if stated.rows.cells()[1].size > 1 else []
        some = stated.causes is not None and len(stated.causes) < len(self.fitted.causes)
        acting = f"{self.name(stated.causes or ())} alone" if some else ""
        for position, (times, failed, shown, text) in enumerate(stated.marks):
            self.ax.plot(
                times[shown],
                failed[shown],
                color=style.BOUND,
                linewidth=1.5,
                marker=style.pick("DsoP^", position),
                markevery=(np.arange(3) != 1)[shown].tolist(),
                zorder=3,
                label=style.joined(*where[position : position + 1], acting, style.literal(text)),
            )
            self.seen.append(Points(times[shown], failed[shown]))

    def finish(self, paper: str, time: str, legend_title: str) -> Axes:
        """Set the scales, the limits, the ticks and the legend."""
        from ..figure import ticks

        ax, (forward, back) = self.ax, PAPERS[paper]
        # What an earlier plot drew on this paper stays in view.
        layout.page(ax).in_view += self.seen
        times, failed = (np.concatenate(parts) for parts in zip(*layout.page(ax).in_view))
        times, failed = times[np.isfinite(times) & (times > 0)], np.clip(failed, _EDGE, 1 - _EDGE)
        ax.set_xscale("log")
        ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, _EDGE, 1 - _EDGE)), back))
        room = 1.1 * (times.max() / times.min()) ** 0.05
        ax.set(
            xlim=(times.min() / room, times.max() * room),
            ylim=expit(logit([failed.min(), failed.max()]) + np.array([-0.6, 0.6])),
        )
        ax.grid(alpha=0.25)
        if self.band_name and self.band_name not in ax.get_legend_handles_labels()[1]:
            ax.fill_between([], [], [], label=self.band_name, **style.band("0.3"))
        fractions = [percent / 100 for percent in (*_PERCENTS, *_PERCENTS_BETWEEN)]
        ticks.place(ax.yaxis, ticks.Preferred(fractions, ticks.percents))
        ticks.place(ax.xaxis, ticks.Logarithmic())
        y = f"percent failed ({formatting.proper(paper)} scale)"
        return layout.finish(ax, time, y, beside=True, legend_title=legend_title)
