"""Probability plots: the data and the fit, on paper that makes the margins straight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...data import labels
from ...data.covariates import Covariates
from ...data.descriptions import describe_rows
from ...data.sample import Sample
from ...data.time_varying.histories import History
from ...exceptions import DataWarning, collecting_notes, warn
from ...inference.simulated_tests.resampling import stress_levels
from ...numerics import formatting, group_rows, quiet
from ...results.confidence_levels import level_name, significance
from ...results.questions import ask
from ...results.reports import wording
from ...specification.segments import changing_columns
from ...specification.settings import Settings
from ...states.parametric_state import ParametricState
from ..figure import layout, style
from ..plotting_positions import Points, equivalent, observed, one_row, own_lives, parametric_state, unmasked
from .caption import describe_fit
from .paper import PAPERS, Paper
from .stated_bounds import read_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves = list[tuple[int, ...]]
# With more pairs of a cause and a level, the legend lists the causes and the levels apart.
_MOST_PAIRS = 6


class _Levels(NamedTuple):
    """The tested levels: a row of covariates for each, and its units."""

    rows: Covariates
    units: list[Sample]


def _used(fitted: ParametricState, sample: Sample) -> Covariates:
    return replace(
        sample.covariates, columns={n: sample.covariates.columns[n] for n in fitted.specification.used}
    )


def _levels(fitted: ParametricState, sample: Sample) -> _Levels | None:
    """Return the tested levels; None if the units do not fall into levels."""
    used = _used(fitted, sample)
    cells, examples = used.cells()
    many = examples.size > 12 and np.unique(stress_levels(sample, used.columns)).size < examples.size
    if many or changing_columns(used):
        return None
    return _Levels(used.take(examples), [sample.take(rows) for rows in group_rows(cells)])


def _highest_stress(fitted: ParametricState) -> Covariates:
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


def _own_fit(fitted: ParametricState, level: Sample) -> ParametricState:
    """Fit the margins and the copula to one level by itself."""
    level = replace(level, events=level.events.pruned(), covariates=Covariates(n_rows=len(level)), inputs=())
    margins = dict(zip(fitted.causes, fitted.specification.model.families))
    settings = Settings({cause: margins[cause] for cause in level.causes}, fitted.copula)
    with collecting_notes():
        return ParametricState.learn(settings, level, 0.05)


def _tally(level: Sample, causes: Sequence[int]) -> str:
    """Count the units of a level that failed from some causes."""
    failed = level.counts @ np.isin(level.events.codes - 1, causes)
    part, whole = (formatting.number(round(float(count), 1)) for count in (failed, level.counts.sum()))
    return f"({part} of {whole} failed)"


def _draw_own_fit(paper: Paper, level: Sample, drawn: list[tuple[Sequence[int], Points, str]]) -> bool:
    """Add the lines of a level's own fit, and tell whether it has one."""
    try:
        own = _own_fit(paper.fitted, level)
    except ValueError:
        return False
    for causes, found, colour in drawn:
        kept = [j for j, cause in enumerate(own.causes) if paper.fitted.causes.index(cause) in causes]
        paper.line(own.lives(Covariates()), kept, found.times, color=colour, linestyle=":")
    return True


def _draw_levels(paper: Paper, levels: _Levels, curves: Curves, separate: bool, banded: bool) -> str:
    """Draw each level's points and fitted lines, and return the legend's title."""
    fitted, names, count = paper.fitted, style.row_names(levels.rows), len(levels.units)
    keyed = count > 1 and len(curves) > 1 and (count * len(curves) > _MOST_PAIRS or bool(names.title))
    unfitted, nothing = [], Points(np.zeros(0), np.zeros(0))
    for position, (where, level) in enumerate(zip(names.entries, levels.units)):
        drawn: list[tuple[Sequence[int], Points, str]] = []
        for index, causes in enumerate(curves):
            failed = np.isin(level.events.codes - 1, causes).any()
            found = observed(level, causes, fitted.copula) if failed else nothing
            by_level = count > 1 and len(curves) == 1
            whole = by_level and len(causes) == len(fitted.causes)
            colour = style.pick(style.GROUPS, position) if whole else paper.colour(causes)
            name = style.joined(paper.name(causes) * (not whole), where) or "failures"
            label = None if keyed else f"{name} {_tally(level, causes)}"
            if not found.times.size:
                if label:
                    paper.ax.plot([], [], " ", label=label)
                continue
            paper.points(found, label, colour, position if count > 1 else index)
            times = paper.line(own_lives(fitted, level), causes, found.times, color=colour)
            if banded:
                row = levels.rows.take(np.array([position]))
                paper.band(row, causes, times, True, **style.band(colour, count * len(curves)))
            drawn.append((causes, found, colour))
        if separate and drawn and not _draw_own_fit(paper, level, drawn):
            unfitted.append(position)
    if keyed:
        every = [k for causes in curves for k in causes]
        for position, (where, level) in enumerate(zip(names.entries, levels.units)):
            paper.points(nothing, f"{where} {_tally(level, every)}", "0.2", position)
        for causes in curves:
            paper.ax.plot([], [], color=paper.colour(causes), label=paper.name(causes))
    if separate and len(unfitted) < count:
        paper.ax.plot([], [], label="each level's own fit", **style.GUIDE)
    if unfitted:
        listed = "; ".join(describe_rows(levels.rows, unfitted))
        warn(
            f"separate: these levels cannot be fitted alone, so they have no dotted line: {listed}.",
            DataWarning,
        )
    return names.title


def _draw_pooled(paper: Paper, sample: Sample, curves: Curves, row: Covariates, banded: bool) -> None:
    """Draw all the units at their equivalent ages under one stress."""
    lives = paper.fitted.lives(row)
    for marker, causes in enumerate(curves):
        found, colour = equivalent(paper.fitted, sample, causes, lives), paper.colour(causes)
        paper.points(found, paper.name(causes) or "failures", colour, marker)
        times = paper.line(lives, causes, found.times, color=colour)
        if banded:
            paper.band(row, causes, times, False, **style.band(colour, len(curves)))


@quiet
def plot_probability(
    fitter: Any,
    cause: Any = None,
    *,
    use_stress: Any = None,
    at: Any = None,
    system: bool = False,
    separate: bool = False,
    bound: pd.DataFrame | None = None,
    ci_show: bool = True,
    caption: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a probability plot: the failures and the fitted line of each cause at each stress level.

    Points near their line support the distribution. Each cause is shown by its net life, which is its life
    if it acted alone. A caption gives the model, the counts and the parameters.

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
    bound : DataFrame, optional
        A table from ``estimate("life", ...)`` or ``estimate("survival", ...)``, such as the one-sided
        calibrated bound that a report states. Its numbers are drawn as they are, and written in the legend.
        If it is for one stress, that is the default ``use_stress``.
    ci_show : bool, default True
        Shade a pointwise Wald band around each fitted line or, if there is a use line, around that alone.
    caption : bool, default True
        Write the model, the counts and the parameters under the plot.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_life_stress : Life against stress.
    plot_pp : A check of the fit that pools the levels.

    Notes
    -----
    The points are copula-graphic estimates under the fit's own copula. The paper is lognormal or
    log-logistic if the margins are, and otherwise Weibull. A masked failure is shared equally among its
    causes. Inspection data have a point at each inspection that found failures. Units with stress histories
    are shown at their equivalent ages under one stress.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> b10 = model.estimate("life", at=0.1, method="profile", side="lower")
    >>> ax = plot_probability(model, bound=b10)
    """
    fitted = parametric_state(fitter)
    sample, spec = unmasked(fitted.data), fitted.specification
    if system and cause is not None:
        raise ValueError("system: it is the life with every cause acting, so leave out cause.")
    causes, stepped = labels.positions(cause, fitted.causes), bool(spec.settings.steps.change_times)
    stated = None if bound is None else read_bounds(fitted, bound)
    row = None if use_stress is None else one_row(fitted, use_stress, "use_stress")
    if row is None and stated is not None and stated.rows.cells()[1].size == 1:
        row = stated.rows.take(np.zeros(1, dtype=int)) if stated.rows.columns or stepped else None
    if at is not None and row is None and fitted.needs_rows:
        raise ValueError("at: the life of interest is that at use_stress, so give that too.")
    levels = None if stepped and row is not None else _levels(fitted, sample)
    curves: Curves = [causes] if system else [(k,) for k in wording.cause_order(fitted, causes)]
    if cause is None and len(curves) > 1 and (levels is None or len(levels.units) == 1):
        curves.append(causes)
    if separate and (levels is None or stepped):
        raise ValueError("separate: these units have no constant levels to fit apart.")
    reference = row or (_highest_stress(fitted) if levels is None else Covariates())
    has_use_line = row is not None or at is not None
    if has_use_line:
        X = reference.frame() if reference.columns else None
        fractions = ask(fitted, "life", X, 0.1 if at is None else at, cause).at

    band_name = f"{level_name(significance(fitter.alpha))} Wald band" * bool(ci_show)
    # A threshold or a cure is drawn on the paper of the family that it wraps.
    families = {spec.model.families[k].name.rpartition("(")[2].rstrip(")") for k in causes}
    scale = families.pop() if len(families) == 1 and families <= set(PAPERS) else "weibull"
    # An earlier plot is added to only if its axes mean the same.
    ax = layout.axes(ax, f"{scale} paper against {style.time_label(fitted)}")
    paper = Paper(ax, fitted, fitter.estimate, band_name)
    time, title, banded = style.time_label(fitted), "", ci_show and not has_use_line
    if levels is None:
        _draw_pooled(paper, sample, curves, reference, banded)
        where = style.row_name(spec.settings.steps.in_use(reference))
        time = f"{style.time_label(fitted, 'equivalent age')} at {where}"
    else:
        title = _draw_levels(paper, levels, curves, separate, banded)
    if has_use_line:
        # Without a choice of causes, the line is that on which the stated bounds lie.
        acting = stated.causes or causes if stated and cause is None and not system else causes
        marked = [] if stated is None else [mark.failed[mark.stated] for mark in stated.marks]
        paper.use_line(reference, acting, np.concatenate([fractions, *marked]))
        if stated is None or at is not None:
            paper.lives_of_interest(reference, acting, fractions)
    if stated is not None:
        paper.bounds(stated)
    lines = describe_fit(fitted) * bool(caption)
    lines += ["Where few units have failed, a Wald band is likely to be too narrow."] * (
        ci_show and paper.few_failures
    )
    layout.page(paper.ax).caption += [style.literal(line) for line in lines]
    return paper.finish(scale, time, title)
