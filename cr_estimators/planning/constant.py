"""The best test at constant stresses."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..censoring import TypeI
from ..data.columns import one_of, whole_number
from ..numerics import Array
from .evaluation import assess, keeping_notes
from .result import PlannedTest
from .searches.criteria import Criterion
from .searches.level_search import DesignPoints, ExactDesign, LevelSearch
from .searches.region import keys_of, read_region
from .truths import read_truths


def _middle_units(middle_share: Any, n: int) -> int:
    if not isinstance(middle_share, numbers.Real) or not 0 <= float(middle_share) < 1:
        raise ValueError(f"middle_share: give a share from 0 to below 1, such as 0.2, not {middle_share!r}.")
    units = round(n * float(middle_share))
    if middle_share and not 1 <= units <= n - 2:
        raise ValueError(
            f"middle_share: it puts {units} of the {n} units in the middle, and each of three levels needs "
            "one. Change it, or raise n."
        )
    return units


@keeping_notes
def constant_stress(
    truth: Any,
    n: int,
    time: float,
    stresses: Any,
    *,
    criterion: str = "variance",
    middle_share: float = 0,
    min_failures: float = 0,
    **goal: Any,
) -> PlannedTest:
    """Find the levels of stress, and the units at each, that estimate the goal best.

    Levels that are within a tenth of every range of each other are merged, if that raises the standard error
    by less than 1% in all.

    Parameters
    ----------
    truth : parametric fitter, or a list of them
        As in `evaluate`. A list gives the plan whose worst efficiency is highest.
    n : int
        The units in all.
    time : float
        When the test stops.
    stresses : dict or DataFrame
        ``{column: (low, high)}``, in which a single value holds that column; or a row for each candidate.
    criterion : {"variance", "determinant"}, default "variance"
        Minimise the goal's variance, or maximise the determinant of the information, which needs no goal.
    middle_share : float, default 0
        The share of the units at a level midway between the lowest and the highest, on the scale of the
        law, which lets the law be checked. With one range the plan has three levels. With several, or a
        table, the middle is added to the levels of the best plan without one.
    min_failures : float, default 0
        The fewest expected failures of each cause at each level, under every truth.
    **goal
        As in `evaluate`.

    Returns
    -------
    PlannedTest
        Its ``plan`` is ``{stress: TypeI}``.

    See Also
    --------
    step_stress : Runs every unit through several stresses.
    evaluate : The precision of a plan of your own.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> values = {(1, "scale", "Intercept"): 8.0, (1, "scale", "load"): -2.0}
    >>> truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters(values)
    >>> planned = constant_stress(truth, 200, 300, {"load": (1, 2)}, X=[0])
    >>> planned.levels[["load", "units"]].to_numpy().tolist()
    [[1.0, 147.0], [2.0, 53.0]]
    """
    variance = one_of(criterion, "criterion", ("variance", "determinant")) == "variance"
    n, time = whole_number(n, "n"), TypeI(1, time).time
    middle_units = _middle_units(middle_share, n)
    if not isinstance(min_failures, numbers.Real) or not 0 <= float(min_failures) < np.inf:
        raise ValueError(f"min_failures: give a number of 0 or more, not {min_failures!r}.")
    truths = read_truths(truth, goal, needs_goal=variance)
    if any(each.has_own_steps for each in truths):
        raise ValueError(
            "truth: a step-stress fitter describes a test with its own steps. Fit CopulaCompetingRiskFitter "
            "with a law instead, and Steps as each unit's stress."
        )
    region = read_region(truths, stresses)
    advice = "Give more stresses or more time, or fix parameters."
    whole, *per_unit = Criterion.for_rows(truths, region.candidates, time, variance, advice)
    candidates = DesignPoints(region.candidates, region.points, *per_unit)

    def search(own: Criterion) -> tuple[ExactDesign, Array]:
        plans = LevelSearch(own, region, candidates, n, time, min_failures)
        design = plans.compromise(middle_units) if middle_units else plans.optimum()
        return design, design.information

    ((rows, *_), units), efficiencies = whole.minimised(search)
    cells, examples = rows.cells(truths[0].columns)
    keys, totals = keys_of(rows.take(examples), truths[0].columns), np.bincount(cells, units)
    plan = {key: TypeI(total, time) for key, total in zip(keys, totals)}
    return assess(truths, plan, efficiencies=efficiencies, ranges=region.ranges)
