"""Probability plots: the data and the fit, on paper that makes the margins straight."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..data import labels
from ..data.covariates import Covariates
from ..data.histories import History
from ..data.sample import Sample
from ..exceptions import DataWarning, collecting_notes, warn
from ..inference.resampling import stress_levels
from ..model.lives import Lives
from ..numerics import Array, quiet
from ..results.intervals import Simulation, quantity_bounds
from ..results.levels import Level, level_name, significance
from ..results.questions import ask
from ..specification.segments import changing_columns
from ..specification.settings import Settings
from ..states.interface import HasState, Question
from ..states.parametric import Fitted
from . import scales, style
from .points import Points, equivalent, observed, one_row, own_lives, parametric_state, unmasked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPERS: dict[str, tuple[Any, Any]] = {
    "weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": (ndtri, ndtr),
    "loglogistic": (logit, expit),
}
_LINE = 160
#: In the order in which they get room on the axis.
_PERCENTS = [
    10,
    1,
    50,
    90,
    99,
    0.1,
    0.01,
    0.001,
    1e-4,
    99.9,
    5,
    20,
    2,
    0.5,
    0.2,
    70,
    30,
    0.05,
    0.02,
    0.005,
    0.002,
]


def _used(fitted: Fitted, sample: Sample) -> Covariates:
    return replace(
        sample.covariates, columns={n: sample.covariates.columns[n] for n in fitted.specification.used}
    )


def _levels(fitted: Fitted, sample: Sample) -> list[tuple[str, Sample]] | None:
    """Return the name and the units of each tested level; None if the units do not fall into levels."""
    used = _used(fitted, sample)
    cells, examples = used.cells()
    many = examples.size > 12 and np.unique(stress_levels(sample, used.columns)).size < examples.size
    if many or changing_columns(used):
        return None
    return [(used.describe(row), sample.take(np.flatnonzero(cells == i))) for i, row in enumerate(examples)]


def _highest_stress(fitted: Fitted) -> Covariates:
    """Return the first row, with the highest value that each column with histories ever has."""
    used = _used(fitted, fitted.data)
    if not changing_columns(used):
        raise ValueError(
            f"X: {used.cells()[1].size} distinct rows are too many to plot by level. Give use_stress, and "
            "each unit is shown at its equivalent age there."
        )
    row = {name: column[0] for name, column in used.columns.items()}
    for name in changing_columns(used):
        row[name] = max(max(c.values) if isinstance(c, History) else c for c in set(used.columns[name]))
    return one_row(fitted, row, "X")


def _own_fit(fitted: Fitted, level: Sample) -> Fitted:
    """Fit the margins and the copula to one level by itself."""
    level = replace(level, events=level.events.pruned(), covariates=Covariates(n_rows=len(level)), inputs=())
    margins = dict(zip(fitted.causes, fitted.specification.model.families))
    settings = Settings({cause: margins[cause] for cause in level.causes}, fitted.copula)
    with collecting_notes():
        return Fitted.learn(settings, level, 0.05)


@dataclass
class _Sheet:
    """The axes, and the extent of what must be seen on them."""

    ax: Axes
    fitted: Fitted
    seen: list[Points] = field(default_factory=list)

    def points(self, found: Points, label: str, colour: str, marker: int) -> None:
        look: dict[str, Any] = {"color": colour, "markersize": 4, "markerfacecolor": "none"}
        self.ax.plot(*found, style.pick(style.MARKERS, marker), label=label or "failures", **look)
        self.seen.append(found)

    def line(self, lives: Lives, causes: Sequence[int], span: Array, **look: Any) -> None:
        grid = np.geomspace(span.min() / 1.5, span.max() * 1.5, 100)
        hazard = np.exp(lives.take(np.array([0])).log_cumulative_hazard(grid[None], causes)[0])
        self.ax.plot(grid, np.clip(-np.expm1(-hazard), 1e-9, 1 - 1e-9), linewidth=1.2, **look)

    def name(self, causes: Sequence[int]) -> str:
        return style.cause_name(self.fitted, causes[0]) if len(causes) == 1 else "system"

    def colour(self, causes: Sequence[int]) -> str:
        return style.cause_colour(causes[0]) if len(causes) == 1 else style.SYSTEM

    def by_level(
        self, levels: list[tuple[str, Sample]], curves: list[tuple[int, ...]], separate: bool
    ) -> None:
        """Draw each level's points and fitted lines and, if asked, the lines of its own fit."""
        unfitted, own_label = [], "each level's own fit"
        for position, (where, level) in enumerate(levels):
            drawn = list(self._level(where, level, curves, position if len(levels) > 1 else None))
            if not separate or not drawn:
                continue
            try:
                own = _own_fit(self.fitted, level)
            except ValueError:
                unfitted.append(where)
                continue
            for causes, found, colour in drawn:
                kept = [j for j, cause in enumerate(own.causes) if self.fitted.causes.index(cause) in causes]
                self.line(own.lives(Covariates()), kept, found.times, color=colour, linestyle=":")
        if separate and len(unfitted) < len(levels):
            self.ax.plot([], [], label=own_label, **style.GUIDE)
        if unfitted:
            warn(f"separate: these levels have no maximum of their own, so no line: {unfitted}.", DataWarning)

    def _level(
        self, where: str, level: Sample, curves: list[tuple[int, ...]], position: int | None
    ) -> Iterator[tuple[Sequence[int], Points, str]]:
        for causes in curves:
            if not np.isin(level.events.codes - 1, causes).any():
                continue
            found = observed(level, causes, self.fitted.copula)
            if found.times.size:
                whole = position is not None and len(causes) == len(self.fitted.causes)
                colour = style.pick(style.GROUPS, position or 0) if whole else self.colour(causes)
                marker = curves.index(causes) if position is None else position
                self.points(found, style.joined(self.name(causes), style.literal(where)), colour, marker)
                self.line(own_lives(self.fitted, level), causes, found.times, color=colour)
                yield causes, found, colour

    def pooled(self, sample: Sample, curves: list[tuple[int, ...]], row: Covariates) -> None:
        """Draw all the units at their equivalent ages under one stress."""
        lives = self.fitted.lives(row)
        for marker, causes in enumerate(curves):
            found = equivalent(self.fitted, sample, causes, lives)
            self.points(found, self.name(causes), self.colour(causes), marker)
            self.line(lives, causes, found.times, color=self.colour(causes))

    def in_use(self, question: Question, alpha: float) -> None:
        """Draw the life at the use stress with its band, over all the heights shown and that of interest."""
        heights = np.concatenate([question.at, *(found.failed for found in self.seen)])
        fractions = expit(np.linspace(logit(heights.min() / 2), logit((1 + heights.max()) / 2), _LINE))
        along = replace(question, at=np.append(fractions, question.at))
        life, lower, upper = quantity_bounds(self.fitted, along, "wald", Level(alpha), Simulation()).values
        colour, where = self.colour(question.causes), style.literal(question.rows.describe(0))
        name = self.name(question.causes) if len(question.causes) in (1, len(self.fitted.causes)) else ""
        label = style.joined(name, f"use: {where}" if where else "fitted")
        self.ax.plot(life[:_LINE], fractions, color=colour, linewidth=2, label=label)
        # A band whose lives may never end runs off the paper.
        edges = np.minimum([lower[:_LINE], upper[:_LINE]], 1e3 * lower[np.isfinite(lower)].max(initial=1.0))
        edges[1] = np.where(np.isfinite(upper[:_LINE]), upper[:_LINE], edges[1])
        name = f"{level_name(alpha)} Wald band"
        self.ax.fill_betweenx(fractions, *edges, color=colour, label=name, **style.BAND)
        for fraction, value, *ends in zip(question.at, life[_LINE:], lower[_LINE:], upper[_LINE:]):
            if np.isinf(value):
                self.ax.plot([], [], " ", label=f"B{100 * fraction:g} is never reached")
                continue
            text = [scales.plain(float(f"{number:.3g}")) for number in (value, *ends)]
            label = f"B{100 * fraction:g} = {text[0]}\n({text[1]} to {text[2]})"
            self.ax.plot(
                [ends[0], value, ends[1]], [fraction] * 3, "|-", color=colour, linewidth=0.8, label=label
            )
            self.seen.append(
                Points(np.array([value, *np.clip(ends, value / 100, value * 100)]), np.full(3, fraction))
            )

    def frame(self, paper: str, time: str) -> Axes:
        """Set the scales, the limits, the legend and the ticks."""
        ax, (forward, back) = self.ax, _PAPERS[paper]
        times, failed = (np.concatenate(parts) for parts in zip(*self.seen))
        times = times[np.isfinite(times) & (times > 0)]
        ax.set_xscale("log")
        ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-12, 1 - 1e-12)), back))
        room = 1.1 * (times.max() / times.min()) ** 0.05
        ax.set(
            xlim=(times.min() / room, times.max() * room),
            ylim=expit(logit([failed.min(), failed.max()]) + np.array([-0.6, 0.6])),
        )
        ax.grid(alpha=0.25)
        scales.set_ticks(ax, "y", [percent / 100 for percent in _PERCENTS], lambda p: f"{100 * p:g}")
        style.finish(ax, time, f"percent failed ({paper.replace('weibull', 'Weibull')} scale)", beside=True)
        scales.set_log_ticks(ax, "x")
        return ax


@quiet
def plot_probability(
    fitter: HasState,
    cause: Any = None,
    *,
    use_stress: Any = None,
    at: Any = None,
    system: bool = False,
    separate: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a probability plot of each cause's net life at each stress level.

    The points are copula-graphic estimates under the fit's own copula, and the lines are the fitted
    margins. The paper is lognormal or log-logistic if the margins are, and otherwise Weibull. A masked
    failure is shared equally among its causes. Inspection data have a point at each inspection that found
    failures. Units with stress histories are shown at their equivalent ages under one stress.

    Parameters
    ----------
    fitter : fitted parametric fitter
    cause : label or list of labels, optional
        By default every cause and, where there is one level, the system too.
    use_stress : float or dict, optional
        Add the life at this stress, with its band: that of the system, or of ``cause``. For histories, steps
        and continuous covariates it is also the stress of the equivalent ages, which for histories is
        otherwise the highest tested.
    at : float or sequence of float, optional
        The fractions failed whose lives are of interest; the line reaches them, and the legend gives them.
        With ``use_stress`` the default is 0.1. A model without stresses needs only this.
    system : bool, default False
        Draw the system's life, and not each cause's.
    separate : bool, default False
        Add a dotted line for each level, fitted by itself, to check the law and the common shape.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = parametric_state(fitter)
    sheet, sample, spec = _Sheet(style.axes(ax), fitted), unmasked(fitted.data), fitted.specification
    if system and cause is not None:
        raise ValueError("system: it is the life with every cause acting, so leave out cause.")
    if at is not None and use_stress is None and fitted.needs_rows:
        raise ValueError("at: the life of interest is that at use_stress, so give that too.")
    causes, stepped = labels.positions(cause, fitted.causes), bool(spec.settings.steps.change_times)
    row = None if use_stress is None else one_row(fitted, use_stress, "use_stress")
    levels = None if stepped and row is not None else _levels(fitted, sample)
    curves: list[tuple[int, ...]] = [causes] if system else [(k,) for k in causes]
    if cause is None and len(curves) > 1 and (levels is None or len(levels) == 1):
        curves.append(causes)
    if separate and (levels is None or stepped):
        raise ValueError("separate: these units have no constant levels to fit apart.")
    time = style.time_label(fitted)
    if levels is None:
        reference = row or _highest_stress(fitted)
        sheet.pooled(sample, curves, reference)
        time = f"{style.time_label(fitted, 'equivalent age')} at {style.literal(reference.describe(0))}"
    else:
        sheet.by_level(levels, curves, separate)
    if row is not None or at is not None:
        question = ask(fitted, "life", None if row is None else row.frame(), 0.1 if at is None else at, cause)
        sheet.in_use(question, significance(fitter.alpha))
    names = {spec.model.families[k].name for k in causes}
    return sheet.frame(names.pop() if len(names) == 1 and names <= set(_PAPERS) else "weibull", time)
