"""Choosing how the test that gave the data is run again: under its plan, or as the data show it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..inference.goodness_of_fit.interval_samples import with_rows
from ..inference.simulated_tests.grouped_tests import Groups, MostlySurvivors, ReadOutTest
from ..inference.simulated_tests.inspections import Inspections
from ..inference.simulated_tests.life_tests import (
    Inspected,
    LifeTest,
    ObservedCensoring,
    SimulatedTests,
    UnitByUnit,
)
from ..model.likelihood import Likelihood
from ..model.simulation import Experiment
from ..numerics import Array, Seed, generator
from ..specification.parametric_model import observations
from ..states.parametric_state import ParametricState
from . import experiments

# A draw of one count costs about as much as drawing this many lives.
_LIVES_A_COUNT = 5
# Read-outs with up to so many counts are always drawn as counts, as their outcomes may be few enough to list.
_FEW_COUNTS = 32
# With exact times, a test of fewer units than this is quick enough unit by unit.
_MANY_UNITS = 500
# The part of the limits on simulation that units without a row of their own get; see `rerun`.
_WEIGHTED_SHARE = 10


def _check_size(units: float, n_rows: int, n_resamples: int, weighted_share: int) -> None:
    part, fewer = "Use a random part of the units.", "Lower n_resamples, or use a random part of the units."
    for count, share, what in ((units, 1, "units"), (units - n_rows, weighted_share, "units without a row")):
        limits.enforce(count, limits.UNITS // share, "weights", what, part)
        most = limits.SIMULATED_UNITS // share
        limits.enforce(count * n_resamples, most, "n_resamples", f"simulated {what}", fewer)


def _as_observed(fitted: ParametricState, truth: Likelihood) -> ObservedCensoring:
    """Return the test that simulates new lives under the censoring that the data show."""
    sample = fitted.data.unpacked()
    units = experiments.each_unit(sample.counts, "a test without a plan")
    chances = experiments.masking(fitted)
    rows, sample = fitted.data.unpacked_rows()[units], replace(sample.take(units), weights=None)
    likelihood = with_rows(truth, rows, observations(sample))
    return ObservedCensoring(likelihood, rows, experiments.strata(fitted, sample), chances)


def _as_planned(fitted: ParametricState, truth: Likelihood, plan: Any) -> Experiment:
    """Return the test that runs the plan, with exact times."""
    sample = fitted.data
    if sample.upper is not None:
        fitted = replace(fitted, sample=replace(sample, durations=sample.ends, upper=None))
    experiment = experiments.planned(fitted, plan)[1]
    assert isinstance(experiment, Experiment)
    return replace(experiment, affines=truth.layout.affines(truth.forms))


def _inspected(fitted: ParametricState, test: ObservedCensoring | Experiment) -> Inspected:
    if isinstance(test, ObservedCensoring):
        return Inspected(test, Inspections.of(test.likelihood.data, test.strata))
    inspections = Inspections.of(observations(fitted.data), experiments.strata(fitted, fitted.data))
    ends = []
    for plan, rows in test.groups:
        if not plan.is_timed or not inspections.schedules:
            raise ValueError(
                "plan: with intervals (upper) it must be TypeI, and the units of a stress level must share "
                "their inspections. Leave out plan, and units are censored and inspected as the data show."
            )
        ends.append(np.full(rows.size if rows.size > 1 else plan.most_rows, plan.latest_end))
    return Inspected(test, inspections, np.concatenate(ends))


def rerun(
    fitted: ParametricState, truth: Likelihood, plan: Any, n_resamples: int, weighted_share: int
) -> LifeTest:
    """Return the way to run the test again. ``truth`` has the forms from which the lives are drawn.

    A few rows can stand for millions of units, each of which would be simulated. So units without a row of
    their own get only one part in ``weighted_share`` of the limits on simulation.
    """
    sample = fitted.data
    _check_size(sample.units.sum(), len(sample), n_resamples, weighted_share)
    test = _as_observed(fitted, truth) if plan is None else _as_planned(fitted, truth, plan)
    _check_size(test.cost, len(sample), n_resamples, weighted_share)
    return test if sample.upper is None else _inspected(fitted, test)


def _groups(test: ObservedCensoring | Experiment, inspections: Inspections | None) -> Groups | None:
    """Return the test's units with their limits; None if those depend on the failures, or there are none."""
    if isinstance(test, ObservedCensoring):
        entry, none = test.likelihood.data.entry, np.zeros(test.cost, dtype=int)
        ends = test.last_seen if inspections is not None and inspections.once else test.typical_limits()
        schedules = none if inspections is None else inspections.groups
        groups = Groups(test.rows, none if entry is None else entry[0], ends, schedules, none + 1)
    elif all(plan.is_timed for plan, _ in test.groups):
        parts = [(row, plan.latest_end, plan.n / own.size) for plan, own in test.groups for row in own]
        rows, ends, sizes = (np.array(field) for field in zip(*parts))
        groups = Groups(
            rows, 0 * ends, ends, 0 * rows if inspections is None else inspections.groups[rows], sizes
        )
    else:
        return None
    return groups if np.isfinite(groups.limit).all() else None


def _by_counts(fitted: ParametricState, test: LifeTest, cells: Array) -> ReadOutTest | MostlySurvivors | None:
    """Return the test as one that draws counts of alike units, where that is possible and pays."""
    lives, inspections = (test.test, test.inspections) if isinstance(test, Inspected) else (test, None)
    assert isinstance(lives, ObservedCensoring | Experiment)
    if (inspections is None and test.cost < _MANY_UNITS) or (groups := _groups(lives, inspections)) is None:
        return None
    groups, affordable = groups.merged(cells), max(test.cost // _LIVES_A_COUNT, _FEW_COUNTS)
    if groups.size.size > affordable:
        return None
    if inspections is not None:
        read_outs = ReadOutTest.of(fitted.likelihood, groups, inspections, lives.masking)
        return read_outs if read_outs is not None and read_outs.cost <= affordable else None
    rows = groups.size.size + int(fitted.data.totals()[1:].sum())
    return MostlySurvivors(fitted.likelihood, groups, lives.masking, rows) if rows < test.cost / 2 else None


def reruns(
    fitted: ParametricState, plan: Any, n_resamples: Any, random_state: Seed, n_jobs: int | None = None
) -> SimulatedTests:
    """Return so many tests like the one that was run, ready to be fitted."""
    count, sample = experiments.check_resamples(n_resamples), fitted.data
    test = rerun(fitted, fitted.likelihood, plan, 1, _WEIGHTED_SHARE)
    cells = sample.covariates.cells(fitted.specification.used)[0]
    # Merging pays where most of the rows are survivors that are alike.
    merged = sample.upper is not None or cells.max() + sample.totals()[1:].sum() < test.rows.size / 3
    drawn = _by_counts(fitted, test, cells) or UnitByUnit(test, cells if merged else None)
    _check_size(drawn.cost, len(sample), count, _WEIGHTED_SHARE)
    seed = int(generator(random_state).integers(2**63))
    return SimulatedTests(fitted.likelihood, fitted.fit, drawn, count, seed, n_jobs)
