"""How many units of a fleet will fail by some horizons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data import labels
from ..data.columns import as_numbers, as_times, check_indexes, refuse
from ..data.covariates import Covariates
from ..inference.parallel import run_in_chunks
from ..inference.resampling import BootstrapTask, Refits
from ..model.derived_lives import Remaining
from ..model.lives import Population
from ..numerics import Array, Seed, quiet
from ..numerics.counts import count_quantiles
from ..states.parametric import Fitted
from . import experiments
from .bootstrap import report_failures
from .levels import Level, report_too_few
from .questions import check_output
from .reruns import reruns

# Units times points whose chances are computed at once.
_CHUNK = 100_000
_MOST_SIMULATED = 20_000


def _survivors(fitted: Fitted) -> tuple[Covariates, Array, Array]:
    """Return the rows, ages and counts of the fit's own units that had not failed."""
    if fitted.sample is None:
        raise ValueError(
            "ages: a model made from parameters has no survivors of its own, so give the fleet's."
        )
    sample = fitted.data.unpacked()
    alive = sample.take(np.flatnonzero(sample.events.codes == 0))
    if not len(alive):
        raise ValueError("ages: every unit in the data has failed, so give the ages of the fleet.")
    refuse("weights", alive.counts % 1 != 0, "not a whole number", "Give the fleet by ages and counts.")
    return alive.covariates, alive.durations, alive.counts


def _stated(
    fitted: Fitted, ages: Any, X: Any, counts: Any, under_test: bool
) -> tuple[Covariates, Array, Array]:
    """Read a fleet. Whichever of the three has one entry holds for all."""
    rows, times = fitted.read(X, under_test), as_times(ages, "ages", fitted.time_unit)
    numbers = as_numbers(1 if counts is None else counts, "counts")
    refuse("ages", np.isinf(times), "infinite", "Give the time for which each unit has run, 0 for a new one.")
    refuse("counts", ~(numbers >= 0) | (numbers % 1 != 0), "not a whole number of units", "Round them.")
    sizes = {"ages": times.size, "X": rows.n_rows, "counts": numbers.size}
    size = max(sizes.values())
    if set(sizes.values()) - {1, size} or not min(sizes.values()):
        raise ValueError(
            f"ages, X and counts must each have one entry, or one for each kind of unit: {sizes}."
        )
    check_indexes({name: v for name, v in (("ages", ages), ("X", X), ("counts", counts)) if sizes[name] > 1})
    return rows.take(np.arange(size) % rows.n_rows), np.resize(times, size), np.resize(numbers, size)


@dataclass(frozen=True)
class Fleet:
    """Kinds of working unit, the number of each, and the failures that are to be counted."""

    population: Population
    ages: Array
    counts: Array
    horizons: Array
    causes: tuple[int, ...]

    @classmethod
    def read(
        cls, fitted: Fitted, horizon: Any, ages: Any, X: Any, counts: Any, cause: Any, under_test: bool
    ) -> Fleet:
        """Check the arguments of ``forecast``."""
        horizons = as_times(horizon, "horizon", fitted.time_unit)
        if not horizons.size:
            raise ValueError("horizon: it is empty.")
        if ages is None and (X is not None or counts is not None):
            raise ValueError(
                "ages: X and counts describe a fleet, which needs its ages too; 0 for new units."
            )
        rows, times, numbers = (
            _survivors(fitted) if ages is None else _stated(fitted, ages, X, counts, under_test)
        )
        limits.enforce(numbers.sum(), limits.OUTPUT, "counts", "units", "Forecast a part of the fleet.")
        used = {
            name: rows.columns[name]
            for name in rows.columns
            if ages is not None or name in fitted.specification.used
        }
        kinds, examples = replace(rows, columns=used | {"\0age": times}).cells()
        population = fitted.specification.population(rows.take(examples), under_test or ages is None)
        causes = labels.positions(cause, fitted.causes)
        return cls(population, times[examples], np.bincount(kinds, numbers), horizons, causes)

    @quiet
    def chances(self, x: Array, horizon: float) -> Array:
        """Return the chance that each kind of unit fails within the horizon, shape (points, kinds)."""
        parts, times = [], np.array([[horizon]])
        for points in np.array_split(x, min(len(x), 1 + len(x) * self.ages.size // _CHUNK)):
            lives = Remaining(self.population.at(points), np.tile(self.ages, len(points))[:, None])
            if len(self.causes) == len(self.population.model.families):
                parts.append(-np.expm1(-np.exp(lives.log_cumulative_hazard(times))))
            else:
                parts.append(lives.incidence(times)[:, 1:][:, list(self.causes)].sum(axis=1))
        return np.concatenate(parts).reshape(len(x), -1)

    def check_size(self, n_points: int) -> None:
        """Refuse a forecast that would not fit in memory."""
        check_output(n_points * self.ages.size, "ages")


def refits(fitted: Fitted, plan: Any, count: int, random_state: Seed, n_jobs: int | None) -> Refits:
    """Refit tests that are simulated from the fit. Resampled units would overstate the error of few failures.

    Units are resampled after all where there is no plan, and they are clustered, fractional or very many.
    """
    sample = fitted.data
    countable = fitted.clusters is None and not (sample.counts % 1).any()
    if plan is not None or (countable and sample.units.sum() <= _MOST_SIMULATED):
        tests = reruns(fitted, plan, count, random_state, n_jobs)
        return Refits.joined(tests.in_chunks(tests.refits))
    likelihood, scheme = experiments.by_units(fitted)
    task = BootstrapTask(likelihood, fitted.fit, scheme)
    chunks = run_in_chunks(task, count, task.chunk, random_state, n_jobs, "auto", "resample")
    return Refits.joined(chunk for chunk, _ in chunks)


def _report(failed: int, total: int, reason: str) -> None:
    report_failures(failed, total, reason, remedy="Try a simpler model, such as one with a fixed shape.")


def forecast(fleet: Fleet, x: Array, level: Level, refitted: Refits | None = None) -> pd.DataFrame:
    """Return the expected counts at ``x``, with bounds from the count's mean distribution over the refits."""
    scenarios = x[None] if refitted is None else refitted.good().x
    if refitted is not None:
        _report(
            len(refitted.x) - len(scenarios), len(refitted.x), "a cause is lacking, or there is no maximum"
        )
        report_too_few(len(scenarios), level.alpha)
    rows, left_out, ends = [], 0, np.array([[0], [int(fleet.counts.sum())]])
    for horizon in fleet.horizons:
        own, chances = fleet.chances(x[None], horizon)[0], fleet.chances(scenarios, horizon)
        if np.isnan(own).any():
            raise ValueError(
                f"ages: under this model hardly any unit lives to {fleet.ages[np.isnan(own)].min():g}, so "
                "its causes cannot be told apart there. Check the time unit."
            )
        usable = ~np.isnan(chances).any(axis=1)
        left_out = max(left_out, int((~usable).sum()))
        levels = np.array([level.alpha / 2, 1 - level.alpha / 2])
        bounds = count_quantiles(chances[usable], fleet.counts, levels)
        rows.append((horizon, own @ fleet.counts, *level.applied(bounds[:, None], ends)[:, 0]))
    table = pd.DataFrame(rows, columns=["horizon", "expected", "lower", "upper"])
    if refitted is not None:
        _report(left_out, len(scenarios), "under them no unit reaches the fleet's ages")
        table.attrs["n_failed"] = len(refitted.x) - len(scenarios) + left_out
    return table
