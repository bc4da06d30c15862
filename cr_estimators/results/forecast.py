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
from ..exceptions import IdentifiabilityWarning, warn
from ..inference.fleet import UnitsInService
from ..inference.parallel import run_in_chunks
from ..inference.simulated_tests.resampling import BootstrapTask, Refits
from ..model.lives import Population
from ..numerics import Array, Seed
from ..numerics.formatting import number
from ..numerics.poisson_binomial import count_quantiles
from ..numerics.progress import progress_bar
from ..states.parametric_state import ParametricState
from . import experiments
from .bootstrap import report_failures
from .confidence_levels import ConfidenceLevel, report_too_few
from .reports import wording
from .simulated_tests import reruns

# Beyond so many units, they are resampled and not simulated.
_MOST_SIMULATED = 20_000


def _survivors(fitted: ParametricState) -> tuple[Covariates, Array, Array]:
    """Return the rows, ages and counts of the fit's own units that had not failed."""
    if fitted.sample is None:
        raise ValueError(
            "ages: a model made from parameters, or saved with data=False, has no survivors of its own. "
            "Give the ages of the fleet."
        )
    sample = fitted.data.unpacked()
    alive = sample.take(np.flatnonzero(sample.events.codes == 0))
    if not len(alive):
        raise ValueError("ages: every unit in the data has failed, so give the ages of the fleet.")
    refuse("weights", alive.counts % 1 != 0, "not a whole number", "Give the fleet by ages and counts.")
    return alive.covariates, alive.durations, alive.counts


def _stated(
    fitted: ParametricState, ages: Any, X: Any, counts: Any, under_test: bool
) -> tuple[Covariates, Array, Array]:
    """Read a fleet. Whichever of the three has one entry holds for all."""
    rows, times = fitted.read(X, under_test), as_numbers(ages, "ages", fitted.time_unit)
    numbers = as_numbers(1 if counts is None else counts, "counts")
    remedy = "Give the time for which each unit has run: 0 if new, and negative if it enters service later."
    refuse("ages", ~np.isfinite(times), "infinite or missing", remedy)
    refuse("counts", ~(numbers >= 0) | (numbers % 1 != 0), "not a whole number of units", "Round them.")
    sizes = {"ages": times.size, "X": rows.n_rows, "counts": numbers.size}
    size = max(sizes.values())
    if set(sizes.values()) - {1, size} or not min(sizes.values()):
        raise ValueError(
            f"ages, X and counts must each have one entry, or one for each kind of unit: {sizes}."
        )
    check_indexes({name: v for name, v in (("ages", ages), ("X", X), ("counts", counts)) if sizes[name] > 1})
    return rows.take(np.arange(size) % rows.n_rows), np.resize(times, size), np.resize(numbers, size)


def _read_warranty(fitted: ParametricState, warranty: Any, ages: Any, size: int) -> Array:
    """Return the age after which each unit's failures no longer count."""
    ends = as_numbers(np.inf if warranty is None else warranty, "warranty", fitted.time_unit)
    refuse("warranty", ~(ends > 0), "not positive", "Give the age at which the warranty ends.")
    if ends.size != 1 and (ages is None or ends.size != size):
        raise ValueError(
            f"warranty: it has {ends.size} entries. Give one, or give ages and one for each kind of unit."
        )
    check_indexes({"ages": ages, "warranty": warranty})
    return np.resize(ends, size)


def _warn_if_clustered(fitted: ParametricState) -> None:
    """Warn that the fleet's units count as independent, if those of the fit were not."""
    cluster = None if fitted.sample is None else fitted.sample.cluster
    if cluster is not None and np.unique(cluster).size < fitted.data.units.sum():
        warn(
            "The fit has clusters, but the forecast takes the fleet's units as independent. If they too come "
            "in clusters that differ, such as lots, the bounds are too narrow. The expected count holds.",
            IdentifiabilityWarning,
        )


@dataclass(frozen=True)
class Fleet:
    """Kinds of working unit, the number of each, and the failures that are to be counted."""

    population: Population
    #: Negative for a unit that has yet to enter service.
    ages: Array
    #: The age after which a failure does not count.
    warranties: Array
    counts: Array
    horizons: Array
    causes: tuple[int, ...]
    time_unit: str | None
    #: The names of the causes, if only some are counted.
    counted: str

    @classmethod
    def read(
        cls,
        fitted: ParametricState,
        horizon: Any,
        ages: Any,
        X: Any,
        counts: Any,
        cause: Any,
        under_test: bool,
        warranty: Any,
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
        if ages is not None and numbers.sum() > 1:
            _warn_if_clustered(fitted)
        ends = _read_warranty(fitted, warranty, ages, times.size)
        kinds, examples = replace(rows, columns=used | {"\0age": times, "\0warranty": ends}).cells()
        population = fitted.specification.population(rows.take(examples), under_test or ages is None)
        causes = labels.positions(cause, fitted.causes)
        return cls(
            population,
            times[examples],
            ends[examples],
            np.bincount(kinds, numbers),
            horizons,
            causes,
            wording.time_unit(fitted),
            wording.cause_names(fitted, causes, "or") if len(causes) < len(fitted.causes) else "",
        )

    def exposure(self, horizon: float) -> UnitsInService:
        """Return the units that are in service and under warranty at some time within the horizon."""
        starts, ends = np.maximum(self.ages, 0.0), np.minimum(self.ages + horizon, self.warranties)
        everyone = UnitsInService(self.population, starts, ends, self.counts, self.causes)
        return everyone.take(np.flatnonzero((ends > starts) & (self.counts > 0)))


def refits(fitted: ParametricState, plan: Any, count: int, random_state: Seed, n_jobs: int | None) -> Refits:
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


def _count(
    exposure: UnitsInService, x: Array, resamples: Array | None, alpha: float
) -> tuple[float, Array, int]:
    """Return the expected count, its bounds, and the resamples under which it is undefined."""
    if not exposure.counts.size:
        return 0.0, np.zeros(2, dtype=int), 0
    own = exposure.chances(x[None])
    if np.isnan(own).any():
        age = number(exposure.starts[np.isnan(own[0])].min())
        raise ValueError(
            f"ages: under this model hardly any unit lives to {age}, so its causes cannot be told apart "
            "there. Check the time unit."
        )
    chances, counts = (own, exposure.counts) if resamples is None else exposure.pooled_chances(x, resamples)
    usable = ~np.isnan(chances).any(axis=1)
    bounds = count_quantiles(chances[usable], counts, np.array([alpha / 2, 1 - alpha / 2]))
    return float(own[0] @ exposure.counts), bounds, int((~usable).sum())


def forecast(fleet: Fleet, x: Array, level: ConfidenceLevel, refitted: Refits | None = None) -> pd.DataFrame:
    """Return the expected counts at ``x``, with bounds from the count's mean distribution over the refits.

    That is the direct bootstrap of Tian, Meng, Nordman and Meeker (2022).
    """
    resamples, total, fitted = None, 0, 0
    if refitted is not None:
        resamples = refitted.good().x
        total, fitted = len(refitted.x), len(resamples)
        _report(total - fitted, total, "a cause is lacking, or there is no maximum")
        report_too_few(fitted, level.alpha)
    rows, left_out, ends = [], 0, np.array([[0], [int(fleet.counts.sum())]])
    with progress_bar(fleet.horizons.size, "horizon") as advance:
        for horizon in fleet.horizons:
            expected, bounds, undefined = _count(fleet.exposure(horizon), x, resamples, level.alpha)
            left_out = max(left_out, undefined)
            rows.append((horizon, expected, *level.applied(bounds[:, None], ends)[:, 0]))
            advance(1)
    table = pd.DataFrame(rows, columns=["horizon", "expected", "lower", "upper"])
    table.attrs |= {"alpha": level.alpha / (1 if level.side == "two-sided" else 2), "side": level.side}
    table.attrs |= {"time_unit": fleet.time_unit, "counted": fleet.counted}
    if refitted is not None:
        _report(left_out, fitted, "under them no unit reaches the fleet's ages")
        table.attrs["n_failed"] = total - fitted + left_out
    return table
