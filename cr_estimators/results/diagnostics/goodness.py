"""The table of goodness-of-fit tests."""

from __future__ import annotations

import numbers
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...data.columns import as_times, one_of, whole_number
from ...exceptions import ConvergenceError, DataWarning, warn
from ...families import Exponential, Weibull
from ...inference.goodness_of_fit.interval_samples import packed, pieces_needed
from ...inference.goodness_of_fit.linearized import LinearizedTask
from ...inference.goodness_of_fit.null_samples import FitStatistics, GoodnessTask
from ...inference.goodness_of_fit.statistics import STATISTICS
from ...inference.parallel import run_in_chunks
from ...inference.rounding import Rounding, detect_step
from ...inference.simulated_tests.life_tests import LifeTest, Rounded
from ...model.observations import Observations
from ...numerics import Array, Seed, generator
from ...specification.parametric_model import observations
from ...states.parametric_state import ParametricState
from ..bootstrap import report_failures
from ..simulated_tests import rerun

# Up to this cost, in rows of two Weibull causes, 999 refits take two or three seconds.
_CHEAP_REFIT = 2000


def _unpacked(fitted: ParametricState) -> tuple[Array, Observations]:
    """Return the data with removals as rows of their own, and the row that each came from."""
    return fitted.data.unpacked_rows(), observations(fitted.data.unpacked())


def _obstacle(fitted: ParametricState, plan: Any) -> str | None:
    """Name what keeps one step of Fisher scoring from standing in for a refit, if anything does."""
    likelihood = fitted.likelihood
    obstacles = {
        "a plan": plan is not None,
        "a two-stage fit": bool(fitted.specification.lines),
        "a penalizer": likelihood.ridge > 0,
        "a threshold": any(family.threshold_parameter for family in likelihood.model.families),
    }
    return next((name for name, present in obstacles.items() if present), None)


def _is_linearized(fitted: ParametricState, method: str, plan: Any, intervals: int) -> bool:
    """Read ``method``, given how many distinct rows of a sample are intervals."""
    obstacle, model = _obstacle(fitted, plan), fitted.likelihood.model
    if one_of(method, "method", ("auto", "refit", "linearized")) == "linearized" and obstacle:
        raise ValueError(f"method: 'linearized' does not allow for {obstacle}. Use 'refit'.")
    if method != "auto" or obstacle:
        return method == "linearized"
    # Measured costs, in rows of two independent Weibull causes. An interval's cause needs quadrature.
    rows = fitted.data.units.sum() + intervals * (40 if len(model.families) > 1 else 10)
    size = sum(len(family.parameters) for family in model.families) / 4
    quick = all(isinstance(family, Weibull | Exponential) for family in model.families)
    per_row = max(size, size**2.5, 0.0 if quick else 2.5) * (1 if model.independent else 8)
    return bool(rows * per_row > _CHEAP_REFIT)


def _judge(fitted: ParametricState, rounded: bool, method: str, plan: Any) -> FitStatistics:
    spec, sample, likelihood = fitted.specification, fitted.data, fitted.likelihood
    cells, ends = sample.covariates.cells(spec.used)[0], sample.ends
    at_zero = ((ends == 0) & (sample.events.codes > 0)).any()
    first_time = float(ends[ends > 0].min()) if at_zero else None
    failures = np.zeros(0)
    if rounded or sample.upper is not None:
        rows, data = _unpacked(fitted)
        merged = packed(data, cells[rows])[1]
        failures = merged.counts[merged.codes > 0]
    largest, units = failures.max(initial=0), sample.units.sum()
    linearized = _is_linearized(fitted, method, plan, failures.size)
    # Where every sample is refitted, the data and the samples share the steps that fewer pieces leave.
    fewer = int(np.clip(np.ceil(4 * largest / np.sqrt(units)), 1 if rounded else 8, 500))
    pieces = pieces_needed(largest, units) if linearized else fewer
    return FitStatistics(
        likelihood, spec.predicting(likelihood), fitted.fit, cells, first_time, pieces, linearized
    )


def _step(fitted: ParametricState, resolution: Any) -> float | None:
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


def _rounded(
    fitted: ParametricState, judge: FitStatistics, test: LifeTest, step: float
) -> tuple[GoodnessTask, Array]:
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
    rounded = Rounded(test, rounding, bool(on_grid.all()))
    roundings = [rounding] if judge.linearized else roundings
    return GoodnessTask(judge, rounded, found.x[0], roundings), found.statistics[0]


def goodness_of_fit(
    fitted: ParametricState,
    n_resamples: int,
    plan: Any,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool | str,
    resolution: Any = "auto",
    method: str = "auto",
) -> pd.DataFrame:
    """Test the system and each cause, with p-values from simulated samples."""
    sample, total, step = fitted.data, whole_number(n_resamples, "n_resamples"), _step(fitted, resolution)
    limits.enforce(total, limits.RESAMPLES, "n_resamples", "resamples", "A few thousand are enough.")
    judge, x = _judge(fitted, step is not None, method, plan), fitted.fit.x
    test = rerun(fitted, judge.predicting, plan, total, weighted_share=50)
    if sample.upper is not None:
        task = GoodnessTask(judge, test, x)
        observed = judge.statistics(*judge.pack(*_unpacked(fitted)), x[None])[0]
    elif step is not None:
        task, observed = _rounded(fitted, judge, test, step)
    else:
        task = GoodnessTask(judge, test, x)
        observed = judge.statistics(np.arange(len(sample)), observations(sample), x[None])[0]
    rng = generator(random_state)
    run = LinearizedTask.like(task, rng) if judge.linearized else task
    simulated = np.concatenate(run_in_chunks(run, total, run.chunk, rng, n_jobs, progress, "sample"))
    failed = total - len(simulated)
    report_failures(failed, total, "a cause is lacking, or there is no maximum", "simulated samples")
    p_values = (1 + (simulated >= observed).sum(axis=0)) / (1 + len(simulated))
    causes = ["system", *fitted.specification.causes]
    codes = np.indices((len(causes), len(STATISTICS))).reshape(2, -1)
    index = pd.MultiIndex([pd.Index(causes, dtype=object), STATISTICS], codes, names=["cause", "test"])
    columns = {"statistic": observed.ravel(), "p_value": p_values.ravel(), "n_failed": failed}
    table = pd.DataFrame(columns, index=index)
    table.attrs["method"] = "linearized" if judge.linearized else "refit"
    return table
