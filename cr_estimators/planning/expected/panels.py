"""Where the integrals over a test's time are cut."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from ... import limits
from ...data.covariates import Covariates
from ...data.time_varying.histories import History, changes_over_time
from ...model.lives import Lives
from ...numerics import Array, quiet
from ...numerics.roots import LOG_LIMIT

# Values of log H: below the last one or 0, whichever is less, and then as they are.
_EARLY = np.array([-24.0, -16.0, -10.0, -6.0, -3.0, -1.5])
_LATE = np.array([0.0, 1.0, 2.0, 3.0])
# The same for one cause: after its threshold, and below the level at which its H ends.
_AFTER_THRESHOLD = np.append(-700.0, np.arange(-50.0, 0.0, 3.0))[None]
_BEFORE_CURE = np.log1p(-np.array([[0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-12]]))
_MOST_CHANGES = 50_000


def _first_to_reach(lives: Lives, log_hazards: Array) -> Array:
    """Return the log time at which any cause reaches each log H; the system has reached it by then."""
    times = [lives.model.log_life(k, lives.local, log_hazards) for k in lives.model.causes]
    return np.broadcast_to(functools.reduce(np.fmin, times), (lives.size, log_hazards.shape[1]))


def _dying_away(lives: Lives, k: int) -> Array:
    """Return the log times at which a cause that spares some units has taken nearly all the others."""
    model = lives.model
    last = model.averaged.margin(k, lives.local, lives.local[model.slots[k].scale] + 250.0)[0]
    return model.log_life(k, lives.local, np.minimum(last, 4.0) + _BEFORE_CURE)


@quiet
def log_ends(lives: Lives, hazard: float, time: float) -> Array:
    """Return the log of the time, or of an earlier one by which H passes ``hazard`` or stops rising."""
    ends = _first_to_reach(lives, np.log([[hazard]]))
    spent = [_dying_away(lives, k)[:, -1:] for k, f in enumerate(lives.model.families) if f.may_never_end]
    if spent and np.isinf(time):
        ends = np.where(np.isfinite(ends), ends, functools.reduce(np.fmax, spent))
    return np.fmin(ends, min(np.log(time), LOG_LIMIT))


def _own_knots(lives: Lives) -> Iterator[Array]:
    model = lives.model
    for k, family in enumerate(model.families):
        if family.breaks:
            yield np.log([family.breaks]) + lives.local[model.slots[k].scale]
        if family.threshold_parameter:
            yield model.log_life(k, lives.local, _AFTER_THRESHOLD)
        if family.may_never_end:
            yield _dying_away(lives, k)


def _cycles(rows: Covariates, until: float) -> Iterator[Array]:
    """Yield every change of the stresses that repeat, as the time of a failure within its cycle informs."""
    cells = {cell for column in rows.columns.values() if changes_over_time(column) for cell in column}
    for history in cells:
        if isinstance(history, History) and history.period is not None:
            starts, count = history.pieces.starts, np.ceil(until / history.period)
            remedy = "Stop the test sooner, or use monte_carlo."
            limits.enforce(count * starts.size, _MOST_CHANGES, "plan", "changes of stress", remedy)
            yield np.log((starts + history.period * np.arange(count)[:, None]).reshape(1, -1)[:, 1:])


@quiet
def edges(lives: Lives, rows: Covariates, ends: Array, log_hazards: Array, log_times: Array) -> Array:
    """Return each row's panel edges in log time, in order, up to its end. Some panels are empty.

    The last two arguments are further cuts, on the scale of H and on that of time.
    """
    until = float(np.exp(ends.max()))
    top = np.clip(lives.model.system(lives.local, ends)[0], -600.0, log_hazards.min(initial=0.0))
    shared = np.broadcast_to(np.append(_LATE, log_hazards), (lives.size, _LATE.size + log_hazards.size))
    knots = _first_to_reach(lives, np.hstack([top + _EARLY, shared]))
    parts = [knots, ends, log_times[None], lives.model.log_changes(lives.local, until)]
    parts += [*_own_knots(lives), *_cycles(rows, until)]
    joined = np.hstack([np.broadcast_to(part, (lives.size, part.shape[1])) for part in parts])
    return np.sort(np.fmin(np.maximum(joined, -LOG_LIMIT), ends), axis=1)


@quiet
def onset_powers(lives: Lives, k: int) -> Array:
    """Return the power with which a cause's H rises from its threshold; infinite where that is 0."""
    start, early, later = np.exp(lives.model.log_life(k, lives.local, np.array([[-700.0, -20.0, -16.0]]))).T
    return np.where(
        start > 1e-9 * later, np.nan_to_num(4 / np.log((later - start) / (early - start))), np.inf
    )
