"""Life against stress, on axes that make the law straight."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..data import labels
from ..data.covariates import Covariates
from ..data.sample import Sample
from ..data.time_varying.histories import History
from ..numerics import Array, formatting, quiet
from ..results.confidence_levels import level_name, significance
from ..results.questions import ask, tabulate
from ..results.reports import wording
from ..specification.segments import changing_columns
from ..states.interface import HasState
from ..states.parametric_state import ParametricState
from ..stress import Arrhenius, Law, Levels, Linear, Power
from .figure import layout, style
from .plotting_positions import one_row, own_lives, parametric_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREES = {"celsius": "°C", "fahrenheit": "°F"}
# Beyond this many, the counts would hide the points.
_MOST_COUNTS = 40


class _Count(NamedTuple):
    """The number of units at one mark."""

    units: float
    stress: float
    life: float
    colour: str
    on_the_left: bool


def _axis_and_held(
    fitted: ParametricState, use_stress: Any, stress: Any, hold: Any
) -> tuple[str, Any, dict[str, Any]]:
    """Return the column on the axis, its use level, and the values of the other columns."""
    spec = fitted.specification
    held = {str(name): value for name, value in dict({} if hold is None else hold).items()}
    use = {str(name): value for name, value in use_stress.items()} if isinstance(use_stress, Mapping) else {}
    coded = {n for d in spec.designs for p in d.regressions for n in p.regression.design.categories}
    numeric = [name for name, law in spec.laws.items() if name not in coded and not isinstance(law, Levels)]
    free = [str(stress)] if stress is not None else [name for name in numeric if name not in held][:1]
    if any(isinstance(value, History) for value in (use_stress, *use.values())):
        raise ValueError("use_stress: a history has no place on the axis. Give it to plot_probability.")
    if unknown := [name for name in (*free, *held, *use) if name not in spec.laws]:
        raise ValueError(
            f"stress, hold and use_stress name the columns {list(spec.laws)}, and not {unknown}."
        )
    if not free or free[0] not in numeric or free[0] in held:
        raise ValueError(
            "fitter: this plot needs one numeric stress for its axis, under an acceleration law."
        )
    held = {name: value for name, value in (use | held).items() if name != free[0]}
    if missing := [name for name in spec.laws if name not in (*free, *held)]:
        raise ValueError(
            f"hold: the axis takes one numeric stress, {free[0]!r}, so state the others, as in "
            f"hold={{{missing[0]!r}: value}}. To choose the axis, give stress=."
        )
    return free[0], use.get(free[0]) if isinstance(use_stress, Mapping) else use_stress, held


def _at(name: str, values: Array, held: dict[str, Any]) -> dict[str, Any]:
    return {name: values} | {column: [value] * values.size for column, value in held.items()}


def _moved(fitted: ParametricState, sample: Sample, name: str, held: dict[str, Any]) -> tuple[Sample, bool]:
    """Move each unit to its equivalent age at the held values, and tell whether any has moved."""
    columns = sample.covariates.columns
    other: Array = np.zeros(len(sample), dtype=bool)
    for column, value in held.items():
        other |= np.asarray(columns[column]) != value
    if not other.any():
        return sample, False
    times = np.stack([sample.durations, sample.ends], axis=1)
    there = fitted.lives(fitted.read(_at(name, columns[name], held)))
    times = np.where(
        other[:, None], there.life(own_lives(fitted, sample).log_cumulative_hazard(times)), times
    )
    upper = None if sample.upper is None else np.where(np.isnan(sample.upper), np.nan, times[:, 1])
    return replace(sample, durations=times[:, 0].copy(), upper=upper, entry=None), True


def _draw_units(
    ax: Axes, fitted: ParametricState, sample: Sample, name: str, causes: tuple[int, ...]
) -> list[_Count]:
    """Mark the failures by cause and the survivors, and return the counts where units coincide."""
    covariates = Covariates({name: sample.covariates.columns[name]}, len(sample))
    sample = replace(sample, covariates=covariates, entry=None, cluster=None).merged()
    stress, codes, exact = (
        sample.covariates.columns[name],
        sample.events.codes,
        sample.durations == sample.ends,
    )
    kinds = [
        (
            codes == k + 1,
            style.cause_name(fitted, k) or "failures",
            style.cause_colour(fitted, k),
            style.pick("osDPh", position),
        )
        for position, k in enumerate(wording.cause_order(fitted, causes))
    ]
    may_be_drawn = np.take(sample.events.patterns[:, list(causes)].any(axis=1), codes)
    masked = (codes > len(fitted.causes)) & may_be_drawn
    kinds += [(masked, "masked failures", "0.3", "x"), (codes == 0, "survivors", "0.45", "^")]
    kinds.append(((codes > 0) & ~may_be_drawn, "ended by another cause", "0.7", "^"))
    floor = min(
        sample.ends[sample.ends > 0].min() / 3, sample.durations[sample.durations > 0].min(initial=np.inf)
    )
    counts = []
    for rows, label, colour, marker in kinds:
        points, spans = rows & exact & (sample.ends > 0), rows & ~exact
        if points.any():
            look: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "markersize": 5}
            ax.plot(stress[points], sample.ends[points], marker, label=label, **look)
        starts = np.maximum(sample.durations, floor)
        if spans.any():
            ax.vlines(
                stress[spans],
                starts[spans],
                sample.ends[spans],
                colour,
                linewidth=2.5,
                alpha=0.7,
                label=f"{label}, in an interval",
            )
            ends = np.append(sample.durations[spans], sample.ends[spans])
            ax.plot(np.tile(stress[spans], 2)[ends > 0], ends[ends > 0], "_", color=colour, markersize=8)
        heights = np.where(exact, sample.ends, np.sqrt(starts * sample.ends))
        counted = np.flatnonzero(spans | (points & (sample.counts != 1)))
        counts += [
            _Count(sample.counts[row], stress[row], heights[row], colour, marker == "^") for row in counted
        ]
    return counts


def _write_counts(ax: Axes, counts: list[_Count]) -> None:
    """Write the largest counts beside their marks, each in the first of a few places that is free."""
    from matplotlib.transforms import Bbox

    size, scale, taken = layout.points("x-small"), 72 / ax.figure.dpi, list[Bbox]()
    # The axes may yet shrink a little, so the counts keep some distance from each other.
    frame = Bbox(ax.bbox.get_points() * scale)
    for count in sorted(counts, reverse=True)[:_MOST_COUNTS]:
        text, side = formatting.number(round(count.units, 2)), -1 if count.on_the_left else 1
        x, y = ax.transData.transform((count.stress, count.life)) * scale
        half = size * (0.34 * len(text) + 0.25)
        for shift in (side * (3 + half), -side * (3 + half), side * (3 + 3.1 * half)):
            box = Bbox([[x + shift - half, y - 0.7 * size], [x + shift + half, y + 0.7 * size]])
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                taken.append(box)
                look: dict[str, Any] = {
                    "color": count.colour,
                    "fontsize": size,
                    "ha": "center",
                    "va": "center",
                }
                ax.annotate(text, (count.stress, count.life), (shift, 0), textcoords="offset points", **look)
                break


def _axis_name(name: str, law: Law) -> str:
    if isinstance(law, Linear):
        return style.literal(name)
    unit = _DEGREES.get(law.unit or "", "K") if isinstance(law, Arrhenius) else None
    scale = "log" if isinstance(law, Power) else formatting.proper(type(law).__name__.lower())
    return style.literal(f"{formatting.with_unit(name, unit)}, {scale} scale")


@quiet
def plot_life_stress(
    fitter: HasState,
    use_stress: Any = None,
    at: Any = (0.1, 0.5),
    cause: Any = None,
    *,
    stress: Any = None,
    hold: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot life against stress, with the units and the extrapolation to the use level.

    A number beside a mark counts its units. Units whose stress changed have no place on the axis, and are
    left out: see `plot_histories`.

    Parameters
    ----------
    fitter : fitted parametric fitter
        With a numeric stress, under a law.
    use_stress : float or dict, optional
        A dict by column also gives the values of ``hold``.
    at : float or sequence of float, default (0.1, 0.5)
        The fractions failed whose lives are drawn; the first gets a band.
    cause : label or list of labels, optional
        By default, the system.
    stress : str, optional
        The column on the axis; by default the first numeric one that is not held.
    hold : dict, optional
        The value of each other column. Units tested at other values are shown at their equivalent ages.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_probability : The distribution at each stress.
    plot_histories : Stresses that change over time.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter
    >>> model = CopulaCompetingRiskFitter(acceleration="power")
    >>> model = model.fit([900, 1500, 2100, 150, 260, 420], X={"volts": [20, 20, 20, 40, 40, 40]})
    >>> ax = plot_life_stress(model, use_stress=12)
    """
    from .figure import ticks

    fitted, alpha = parametric_state(fitter), significance(fitter.alpha)
    name, use, held = _axis_and_held(fitted, use_stress, stress, hold)
    ax, law, sample = (
        layout.axes(ax, "life and stress"),
        fitted.specification.laws[name],
        fitted.data.unpacked(),
    )
    rows, causes = (
        fitted.specification.settings.steps.in_test(sample.covariates),
        labels.positions(cause, fitted.causes),
    )
    tested = np.unique(np.concatenate([getattr(cell, "values", [cell]) for cell in set(rows.columns[name])]))
    tested = tested[np.isfinite(law.transform(tested))]
    marked = [] if use is None else [one_row(fitted, {name: use} | held, "use_stress").columns[name][0]]
    low, high = min([*marked, *tested]), max([*marked, *tested])
    if low == high:
        raise ValueError(
            f"use_stress: {name!r} was tested at {formatting.number(low)} alone, so give another level."
        )
    grid = np.geomspace(low, high, 60) if low > 0 else np.linspace(low, high, 60)
    ax.set_xscale("function", functions=ticks.straightening(grid, law.transform(grid)))
    ax.set_yscale("log")
    colour = style.cause_colour(fitted, causes[0]) if len(causes) == 1 < len(fitted.causes) else style.SYSTEM
    for position, fraction in enumerate(np.atleast_1d(at)):
        question = ask(fitted, "life", _at(name, grid, held), fraction, cause)
        life, line = tabulate(question, fitted.estimate(question, alpha)), style.pick(style.LINES, position)
        ax.plot(
            grid,
            life["estimate"],
            color=colour,
            linestyle=line,
            linewidth=1.2,
            label=f"{formatting.b_life(fraction)} life",
        )
        if position == 0:
            ax.fill_between(
                grid,
                life["lower"],
                life["upper"],
                color=colour,
                label=f"{level_name(alpha)} Wald band",
                **style.BAND,
            )
    steady, moved, counts = np.ones(len(sample), dtype=bool), False, list[_Count]()
    for column in changing_columns(rows):
        steady &= [not hasattr(cell, "pieces") for cell in rows.columns[column]]
    if steady.any():
        sample = sample.take(np.flatnonzero(steady))
        constant = sample.covariates.columns | {
            name: np.asarray(sample.covariates.columns[name], dtype=float)
        }
        sample, moved = _moved(
            fitted, replace(sample, covariates=replace(sample.covariates, columns=constant)), name, held
        )
        counts = _draw_units(ax, fitted, sample, name, causes)
    if marked:
        ax.axvline(marked[0], label="use stress", **style.GUIDE)
    ax.set_xlim(*ax.xaxis.get_transform().inverted().transform(np.array([-0.1, 1.1])))
    caption = [f"At {formatting.setting(held)}."] * bool(held)
    caption += ["Units tested at other values are shown at their equivalent ages under the model."] * moved
    caption += ["Units whose stress changed are not shown."] * (not steady.all())
    layout.page(ax).caption = [style.literal(" ".join(caption))] if caption else []
    levels = [float(f"{v:.5g}") for v in (*marked, *(tested if tested.size <= 12 else ()))]
    levels += ticks.round_values(low, high) * (len(levels) <= 3)
    ticks.place(ax.xaxis, ticks.Preferred(levels))
    ticks.place(ax.yaxis, ticks.Logarithmic())
    acting = style.cause_name(fitted, *causes) * (len(causes) < len(fitted.causes))
    life_name = style.joined(style.time_label(fitted, "life"), f"{acting} alone" * bool(acting))
    layout.finish(ax, _axis_name(name, law), life_name, beside=True)
    _write_counts(ax, counts)
    return ax
