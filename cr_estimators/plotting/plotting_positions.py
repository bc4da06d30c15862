"""The data as plots show them beside a parametric fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..copulas import Copula, Independence
from ..data.covariates import Covariates
from ..data.sample import Sample
from ..model.lives import Lives
from ..nonparametric.product_limit import RiskTable
from ..nonparametric.turnbull import self_consistent
from ..numerics import Array
from ..states.interface import HasState
from ..states.parametric_state import ParametricState


class Points(NamedTuple):
    """Times, and the fraction that is estimated to have failed at each."""

    times: Array
    failed: Array


def parametric_state(fitter: HasState) -> ParametricState:
    """Return the state of a parametric fit, and refuse any other."""
    if not hasattr(type(fitter), "state_") or not isinstance(fitter.state_, ParametricState):
        raise ValueError("fitter: this plot checks a parametric fit.")
    if fitter.state_.sample is not None and not fitter.state_.sample.events.codes.any():
        raise ValueError("fitter: there are no failures, so this plot has nothing to show.")
    return fitter.state_


def one_row(fitted: ParametricState, stress: Any, name: str) -> Covariates:
    """Read one stress: a number, a dict by column, or a row of X."""
    if isinstance(stress, Mapping | pd.Series):
        stress = {column: value if np.ndim(value) else [value] for column, value in stress.items()}
    try:
        row = fitted.read(stress if isinstance(stress, dict) or np.ndim(stress) else [stress])
    except ValueError as error:
        raise ValueError(str(error).replace("X", name, 1)) from None
    if row.n_rows != 1 or not row.columns:
        raise ValueError(
            f"{name}: give one value for each of the model's stresses, {list(fitted.specification.laws)}."
        )
    return row


def own_lives(fitted: ParametricState, sample: Sample) -> Lives:
    """Return the lives of some of the fitted rows, as they were tested."""
    return fitted.specification.population(sample.covariates, True, check=False).at(fitted.fit.x[None])


def midpoints(survival: Array) -> tuple[Array, Array]:
    """Return where a falling curve steps, and the fraction failed at the middle of each step."""
    before = np.append(1.0, survival[:-1])
    steps = survival < before
    return steps, 1 - (before + survival)[steps] / 2


def unmasked(sample: Sample) -> Sample:
    """Give withdrawn units their own rows, and share each masked failure equally among its causes."""
    sample = sample.unpacked()
    allowed = sample.events.patterns[sample.events.codes]
    allowed = np.column_stack([~allowed.any(axis=1), allowed])
    rows, codes = np.nonzero(allowed)
    events = replace(sample.events, codes=codes.astype(np.int16))
    return replace(sample.take(rows), events=events, weights=(sample.counts / allowed.sum(axis=1))[rows])


def observed(sample: Sample, causes: Sequence[int], copula: Copula) -> Points:
    """Return the plotting positions of the life with only these causes, in an `unmasked` sample.

    An exact failure is at the middle of its step. Failures in an interval are all there by its upper end.
    """
    if sample.upper is None:
        failures = sample.events.patterns[sample.events.codes] * sample.counts[:, None]
        table, found = RiskTable.of(sample.durations, failures, sample.units, sample.entry), np.zeros(0)
    elif sample.entry is not None:
        raise ValueError("entry: with both intervals and delayed entry there are no plotting positions.")
    else:
        table, gaps = self_consistent(sample)
        found = gaps.stop
    every = len(causes) == len(sample.causes)
    survival = (table.product_limit() if every else table.copula_graphic(list(causes), copula)).values
    steps, failed = midpoints(survival)
    times = table.times[steps]
    failed = np.where(np.isin(times, found) & (survival[steps] > 0), 1 - survival[steps], failed)
    return Points(times[times > 0], failed[times > 0])


def equivalent(fitted: ParametricState, sample: Sample, causes: Sequence[int], reference: Lives) -> Points:
    """Return `observed` for units under any stresses, each at its equivalent age in the reference's life.

    That is the age with the same cumulative hazard. The units are pooled by their residuals, which are
    exponential under any copula; the points leave the fitted line by as much as these do.
    """
    lives, columns = own_lives(fitted, sample), [sample.durations, sample.ends]
    times = np.stack(columns + ([] if sample.entry is None else [sample.entry]), axis=1)
    residuals = np.broadcast_to(lives.cause_specific_hazards(times)[list(causes)].sum(axis=0), times.shape)
    codes = np.isin(sample.events.codes - 1, causes) * sample.events.codes
    upper = (
        None
        if sample.upper is None
        else np.where((codes > 0) & (times[:, 1] > times[:, 0]), residuals[:, 1], np.nan)
    )
    entry = None if sample.entry is None else residuals[:, 2].copy()
    pooled = replace(
        sample,
        durations=residuals[:, 0].copy(),
        events=replace(sample.events, codes=codes),
        upper=upper,
        entry=entry,
    )
    found = observed(pooled, causes, Independence())
    order = np.argsort(residuals[:, 1] + np.where(codes > 0, 0.0, np.inf))[: np.count_nonzero(codes)]
    rows = order[np.minimum(np.searchsorted(residuals[order, 1], found.times), order.size - 1)]
    log_hazard = np.broadcast_to(lives.log_cumulative_hazard(times[:, 1:2], causes), (len(sample), 1))[
        rows, 0
    ]
    hazard = np.exp(log_hazard) * -np.log1p(-found.failed) / found.times
    return Points(reference.life(log_hazard[None], causes)[0], -np.expm1(-hazard))
