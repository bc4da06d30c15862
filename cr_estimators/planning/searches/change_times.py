"""The best times at which to change the stress."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import qmc

from ...censoring import TypeI
from ...data.columns import whole_number
from ...data.covariates import Covariates
from ...data.time_varying.histories import Steps, changes_over_time, column_of
from ...exceptions import DataWarning, warn
from ...numerics import Array
from ..evaluation import assess, keeping_notes
from ..expected import panels
from ..expected.information import UnitInformation
from ..result import PlannedTest
from ..truths import Truth, read_truths
from .criteria import Criterion
from .region import keys_of, read_levels

# The limit of the search, and the step of central differences, in the logit of a step's length.
_FARTHEST, _STEP = 14.0, 1e-3
# A step is left out if the loss then rises by less than this.
_INDIFFERENT = 1e-4
# So many of the first steps are each tried as skipped, from so many starts.
_MOST_SKIPPED, _EACH_SKIPPED = 4, 32


@dataclass(frozen=True)
class _Schedules:
    """Change times as points: the logit of each step's length, as a share of the longest that it could be."""

    steps: Covariates
    time: float
    #: For each step, the time by which nearly all new units would fail in it.
    lives: Array

    def change_times(self, points: Array) -> Array:
        """Return the change times of each point."""
        times = np.zeros((len(points), self.steps.n_rows))
        for j, shares in enumerate(expit(points).T):
            lengths = shares * np.minimum(self.time - times[:, j], self.lives[j])
            times[:, j + 1] = times[:, j] + np.maximum(lengths, 1e-10 * times[:, j])
        return times[:, 1:]

    def rows(self, change_times: Array, kept: Array | slice = slice(None)) -> Covariates:
        """Return a row of histories for each row of change times, through the steps that are ``kept``."""
        columns = {}
        for name, values in self.steps.columns.items():
            values = values[kept]
            if len(set(values)) == 1:
                columns[name] = values[np.zeros(len(change_times), dtype=int)]
            else:
                columns[name] = column_of([Steps(times, values) for times in change_times])
        return Covariates(columns, len(change_times), self.steps.named)

    def information(self, criterion: Criterion, points: Array) -> Array:
        """Return one unit's information at each point."""
        return criterion.per_unit(self.rows(self.change_times(points)), self.time)[0]

    def polished(self, criterion: Criterion, start: Array) -> tuple[float, Array]:
        """Return the nearest minimum's loss, and its point."""
        stencil = _STEP * np.vstack([0 * start, np.eye(start.size), -np.eye(start.size)])

        def loss(point: Array) -> tuple[float, Array]:
            information = self.information(criterion, point + stencil)
            value, slopes = criterion.linearise(information[0])
            rises = information[1 : 1 + start.size] - information[1 + start.size :]
            return float(value), -np.einsum("jab,sjab->s", slopes, rises) / (2 * _STEP)

        bounds, options = [(-_FARTHEST, _FARTHEST)] * start.size, {"ftol": 1e-10, "gtol": 1e-6}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.fun, found.x

    def tidied(self, criterion: Criterion, point: Array) -> tuple[tuple[Covariates, Array], Array]:
        """Round, and leave out the steps that add nothing; return the row and those, and the information."""

        def finished(times: Array, kept: Array) -> tuple[float, Covariates, Array]:
            row = self.rows(times[None], kept)
            information = criterion.per_unit(row, self.time)[0][0]
            return float(criterion(information)), row, information

        kept, times = np.arange(self.steps.n_rows), self.change_times(point[None])[0]
        best = finished(times, kept)
        allowed = best[0] + _INDIFFERENT
        for step in kept[::-1]:
            if not times.size:
                break
            # Later steps move up; without the last step, the one before it runs to the end.
            j, lengths = int(np.searchsorted(kept, step)), np.diff(times, prepend=0.0)
            shorter = np.cumsum(np.delete(lengths, min(j, times.size - 1)))
            if (trial := finished(shorter, np.delete(kept, j)))[0] < allowed:
                best, times, kept = trial, shorter, np.delete(kept, j)
        for digits in range(4, 10):
            short = np.array([float(f"{time:.{digits}g}") for time in times])
            if (np.diff(short) > 0).all() and (trial := finished(short, kept))[0] < best[0] + _INDIFFERENT:
                best = trial
                break
        return (best[1], np.setdiff1d(np.arange(self.steps.n_rows), kept)), best[2]


def _read_steps(truths: list[Truth], stresses: Any) -> Covariates:
    if any(truth.has_own_steps for truth in truths):
        raise ValueError(
            "truth: a step-stress fitter's change times are part of the model, so a plan cannot move them. "
            "Use evaluate; or fit CopulaCompetingRiskFitter with a law, and Steps as each unit's stress."
        )
    steps = read_levels(truths, stresses)
    if any(map(changes_over_time, steps.columns.values())):
        raise ValueError("stresses: give the constant stress of each step, and no history.")
    if steps.n_rows < 2 or not np.diff(steps.cells()[0]).all():
        raise ValueError("stresses: give two steps or more, each of which differs from the one before.")
    return steps


@keeping_notes
def step_stress(truth: Any, n: int, time: float, stresses: Any, **goal: Any) -> PlannedTest:
    """Find the times at which to step the stress, so that the goal is estimated best.

    Parameters
    ----------
    truth : CopulaCompetingRiskFitter, or a list of them
        As in `evaluate`. A list gives the plan whose worst efficiency is highest.
    n : int
        The units, which all follow the same steps.
    time : float
        When the test stops; ``numpy.inf`` runs every unit to failure.
    stresses : sequence, dict or DataFrame
        The stress of each step, in order; for several stresses, a row for each step. A step that is best
        given no time is left out, with a warning.
    **goal
        As in `evaluate`.

    Returns
    -------
    PlannedTest
        Its ``plan`` is ``{Steps: TypeI}``.

    See Also
    --------
    constant_stress : Keeps each unit at one stress.
    evaluate : The precision of steps of your own.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> values = {(1, "scale", "Intercept"): 8.0, (1, "scale", "load"): -2.0}
    >>> truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters(values)
    >>> step_stress(truth, 200, 300, [1, 2], X=[0]).plan
    {Steps([236.3], [1, 2]): TypeI(n=200, time=300.0)}
    """
    rule, truths = TypeI(whole_number(n, "n"), time), read_truths(truth, goal)
    steps = _read_steps(truths, stresses)
    log_lives = [panels.log_ends(UnitInformation(each, steps).lives, 8.0, rule.time)[:, 0] for each in truths]
    schedules = _Schedules(steps, rule.time, np.exp(np.max(log_lives, axis=0)))
    count = 5 if steps.n_rows == 2 else 7
    starts = 1.5 * logit(qmc.Sobol(steps.n_rows - 1, scramble=False).random_base2(count) + 0.5 ** (count + 1))
    if steps.n_rows > 2:
        # The best plan often skips a step, which no start inside the range comes near.
        skipping = np.eye(steps.n_rows - 1, dtype=bool)[:_MOST_SKIPPED, None]
        starts = np.vstack([starts, *np.where(skipping, -8.0, starts[:_EACH_SKIPPED])])
    advice = "Give more steps or more time, or fix parameters."
    rows = schedules.rows(schedules.change_times(starts))
    whole, information, _ = Criterion.for_rows(truths, rows, rule.time, True, advice)

    def search(criterion: Criterion) -> tuple[tuple[Covariates, Array], Array]:
        losses, inner = criterion(information), 2**count
        promising = [*np.argsort(losses[:inner])[: min(steps.n_rows - 1, 3)]]
        promising += [
            j + np.argmin(losses[j : j + _EACH_SKIPPED]) for j in range(inner, len(starts), _EACH_SKIPPED)
        ]
        found = [schedules.polished(criterion, start) for start in starts[promising]]
        return schedules.tidied(criterion, min(found, key=lambda each: each[0])[1])

    (row, unused), efficiencies = whole.minimised(search)
    if unused.size:
        names = "; ".join(steps.describe(j) for j in unused)
        warn(f"stresses: the best plan spends no time at {names}, and leaves that out.", DataWarning)
    return assess(truths, {keys_of(row, truths[0].columns)[0]: rule}, efficiencies=efficiencies)
