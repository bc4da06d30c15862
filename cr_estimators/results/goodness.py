"""The table of goodness-of-fit tests."""

from __future__ import annotations

import numbers
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..censoring import TypeI
from ..data.columns import as_times, whole_number
from ..exceptions import ConvergenceError, DataWarning, warn
from ..inference.coarse import packed, with_rows
from ..inference.goodness import STATISTICS
from ..inference.goodness_samples import GoodnessTask, Inspected, Judge, LifeTest, ObservedCensoring, Rounded
from ..inference.inspections import Inspections
from ..inference.parallel import run_in_chunks
from ..inference.rounding import Rounding, detect_step
from ..model.observations import Observations
from ..model.simulation import Experiment, masking_chances
from ..numerics import Array, Seed
from ..specification.binding import observations
from ..states.parametric import Fitted
from . import experiments
from .bootstrap import report_failures

# A few rows can stand for millions of units, each of which would be simulated, refitted and sorted. So units
# without a row of their own get this fraction of the limits on simulation.
_WEIGHTED_SHARE = 50


def _check_size(units: float, n_rows: int, n_resamples: int) -> None:
    part, fewer = "Test a random part of the units.", "Lower n_resamples, or test a random part of the units."
    for count, share, what in ((units, 1, "units"), (units - n_rows, _WEIGHTED_SHARE, "units without a row")):
        limits.enforce(count, limits.UNITS // share, "weights", what, part)
        most = limits.SIMULATED_UNITS // share
        limits.enforce(count * n_resamples, most, "n_resamples", f"simulated {what}", fewer)


def _unpacked(fitted: Fitted) -> tuple[Array, Observations]:
    """Return the data with removals as rows of their own, and the row that each came from."""
    return fitted.data.unpacked_rows(), observations(fitted.data.unpacked())


def _judge(fitted: Fitted) -> Judge:
    spec, sample, likelihood = fitted.specification, fitted.data, fitted.likelihood
    predicting = likelihood
    if spec.settings.two_stage:
        predicting = replace(likelihood, forms=spec.forms(sample.covariates, True, check=False))
    cells, ends = sample.covariates.cells(spec.used)[0], sample.ends
    at_zero = ((ends == 0) & (sample.events.codes > 0)).any()
    pieces = 1
    if sample.upper is not None:
        # Enough that the largest row's steps are small beside the curve's standard error.
        rows, data = _unpacked(fitted)
        merged = packed(data, cells[rows])[1]
        largest = merged.counts[merged.codes > 0].max()
        pieces = int(np.clip(np.ceil(4 * largest / np.sqrt(sample.units.sum())), 8, 500))
    first_time = float(ends[ends > 0].min()) if at_zero else None
    return Judge(likelihood, predicting, fitted.fit, cells, first_time, pieces)


def _as_observed(fitted: Fitted, judge: Judge) -> ObservedCensoring:
    """Return the test that simulates new lives under the censoring that the data show."""
    sample = fitted.data.unpacked()
    units = experiments.each_unit(sample.counts, "a test without a plan")
    chances, rows = (
        masking_chances(sample.events.patterns, sample.totals()),
        fitted.data.unpacked_rows()[units],
    )
    sample = replace(sample.take(units), weights=None)
    likelihood = with_rows(judge.predicting, rows, observations(sample))
    return ObservedCensoring(likelihood, rows, experiments.strata(fitted, sample), chances)


def _as_planned(fitted: Fitted, judge: Judge, plan: Any) -> Experiment:
    """Return the test that runs the plan, with exact times, on the model that predicts."""
    sample = fitted.data
    if sample.upper is not None:
        fitted = replace(fitted, sample=replace(sample, durations=sample.ends, upper=None))
    experiment = experiments.planned(fitted, plan)[1]
    assert isinstance(experiment, Experiment)
    return replace(experiment, affines=judge.predicting.layout.affines(judge.predicting.forms))


def _inspected(fitted: Fitted, test: ObservedCensoring | Experiment) -> Inspected:
    if isinstance(test, ObservedCensoring):
        return Inspected(test, Inspections.of(test.likelihood.data, test.strata))
    inspections = Inspections.of(observations(fitted.data), experiments.strata(fitted, fitted.data))
    ends = []
    for plan, rows in test.groups:
        if not isinstance(plan, TypeI) or not inspections.schedules:
            raise ValueError(
                "plan: with intervals (upper) it must be TypeI, and the units of a stress level must share "
                "their inspections. Leave out plan, and units are censored and inspected as the data show."
            )
        ends.append(np.full(rows.size if rows.size > 1 else plan.most_rows, plan.time))
    return Inspected(test, inspections, np.concatenate(ends))


def _step(fitted: Fitted, resolution: Any) -> float | None:
    """Return the step of the grid on which exact failure times were recorded."""
    sample = fitted.data
    if resolution is None:
        return None
    if isinstance(resolution, str) and resolution == "auto":
        failed = sample.events.codes > 0
        return detect_step(sample.durations[failed], sample.counts[failed]) if sample.upper is None else None
    step = np.nan
    if isinstance(resolution, numbers.Real | timedelta | np.timedelta64) and not isinstance(resolution, bool):
        step = as_times(resolution, "resolution", sample.time_unit)[0]
    if not 0 < step < np.inf:
        raise ValueError(f"resolution: give 'auto', None or a positive time, not {resolution!r}.")
    if sample.upper is not None:
        raise ValueError("resolution: these data have intervals, which say how fine they are. Leave it out.")
    return float(step)


def _rounded(fitted: Fitted, judge: Judge, test: LifeTest, step: float) -> tuple[GoodnessTask, Array]:
    """Return the task that rounds each sample as the data were, and the data's statistics."""
    rows, data = _unpacked(fitted)
    failed = data.codes > 0
    roundings = Rounding.candidates(step, data.durations[failed])
    found = judge.of_rounded(roundings, rows, data)
    if found.choice[0] < 0:
        raise ConvergenceError(
            f"resolution: with times known only to {step:g}, this model has no maximum, so its fit cannot "
            "be tested. Use a simpler model, or give resolution=None if the times are exact."
        )
    rounding = roundings[found.choice[0]]
    on_grid = rounding.holds(data.durations)
    if not on_grid[failed].all():
        warn(
            f"resolution: the failure time {data.durations[failed & ~on_grid][0]:g} is not on a grid of "
            f"{step:g}, so the simulated samples are unlike the data. Leave out resolution, and it is found.",
            DataWarning,
        )
    return GoodnessTask(
        judge, Rounded(test, rounding, bool(on_grid.all())), found.x[0], roundings
    ), found.statistics[0]


def goodness_of_fit(
    fitted: Fitted,
    n_resamples: int,
    plan: Any,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool | str,
    resolution: Any = "auto",
) -> pd.DataFrame:
    """Test the system and each cause, with p-values from refitted simulations."""
    sample, total, step = fitted.data, whole_number(n_resamples, "n_resamples"), _step(fitted, resolution)
    limits.enforce(total, limits.RESAMPLES, "n_resamples", "resamples", "A few thousand are enough.")
    _check_size(sample.units.sum(), len(sample), total)
    judge = _judge(fitted)
    test = _as_observed(fitted, judge) if plan is None else _as_planned(fitted, judge, plan)
    _check_size(test.cost, len(sample), total)
    x = fitted.fit.x
    if sample.upper is not None:
        task = GoodnessTask(judge, _inspected(fitted, test), x)
        observed = judge.statistics(*judge.pack(*_unpacked(fitted)), x[None])[0]
    elif step is not None:
        task, observed = _rounded(fitted, judge, test, step)
    else:
        task = GoodnessTask(judge, test, x)
        observed = judge.statistics(np.arange(len(sample)), observations(sample), x[None])[0]
    simulated = np.concatenate(
        run_in_chunks(task, total, task.chunk, random_state, n_jobs, progress, "sample")
    )
    failed = total - len(simulated)
    report_failures(failed, total, "a cause is lacking, or there is no maximum", "simulated samples")
    p_values = (1 + (simulated >= observed).sum(axis=0)) / (1 + len(simulated))
    causes = ["system", *fitted.specification.causes]
    codes = np.indices((len(causes), len(STATISTICS))).reshape(2, -1)
    index = pd.MultiIndex([pd.Index(causes, dtype=object), STATISTICS], codes, names=["cause", "test"])
    return pd.DataFrame(
        {"statistic": observed.ravel(), "p_value": p_values.ravel(), "n_failed": failed}, index=index
    )
