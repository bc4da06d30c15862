"""Censoring plans: when a life test withdraws units, and when it ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .data.columns import as_numbers, one_of, refuse, whole_number
from .data.fit_arguments import Reading, read_sample
from .numerics import Array, Seed, generator

__all__ = ["AdaptiveProgressive", "Plan", "ProgressiveHybrid", "ProgressiveTypeII", "TypeI", "TypeII"]

# Data agree with a plan if their times are within this factor of its own, as recorded times are rounded,
_CLOCK_SLACK = 1.02
# and if their early withdrawals are within this share of the units, as real tests lose a few.
_COUNT_SLACK = 0.1


class SimulatedRows(NamedTuple):
    """The rows of many tests, shape (tests, rows). Unused rows have weight 0."""

    durations: Array
    codes: Array
    removals: Array
    weights: Array


class Plan:
    """The rules of a life test: the base class of the censoring plans.

    A plan of your own sets ``n`` and ``m``, defines `scheme`, and may override `earliest_end`, `latest_end`
    and `withdraws_until`. Simulation, resampling and planning all follow from those.

    Attributes
    ----------
    n : int
        The number of units on test.
    m : int
        The number of failures planned.

    See Also
    --------
    TypeI, TypeII, ProgressiveTypeII, ProgressiveHybrid, AdaptiveProgressive : The built-in plans.

    Examples
    --------
    A test that stops at its m-th failure, but runs for at least 2 and at most 5:

    >>> class Windowed(TypeII):
    ...     earliest_end, latest_end = 2.0, 5.0
    >>> Windowed(4, 1).apply([1.0, 1.5, 3.0, 9.0])["duration"].tolist()
    [1.0, 1.5, 2.0]
    """

    n: int
    m: int

    def apply(
        self, durations: ArrayLike, events: ArrayLike | None = None, random_state: Seed = None
    ) -> pd.DataFrame:
        """Run the plan on a complete sample.

        Parameters
        ----------
        durations : array-like of shape (n,)
            The failure time of every unit.
        events : array-like of shape (n,), optional
            Its cause.
        random_state : int, Generator or None
            Decides which survivors are withdrawn.

        Returns
        -------
        DataFrame
            The columns ``duration``, ``event``, ``removals`` and ``weights``: a row for each failure that
            is seen, and one for the units still running if the test is stopped by the clock.

        See Also
        --------
        cr_estimators.CopulaCompetingRiskFitter.simulate : Draws the lives too.

        Examples
        --------
        >>> TypeII(4, 2).apply([3.0, 1.0, 4.0, 2.0])
           duration  event  removals  weights
        0       1.0      1         0        1
        1       2.0      1         2        1
        """
        self.check()
        given = {"durations": durations} | ({} if events is None else {"events": events})
        sample = read_sample(given, Reading())
        if len(sample) != self.n:
            raise ValueError(
                f"durations: {len(sample)} units, but the plan's failures and removals add up to {self.n}."
            )
        if sample.time_unit is not None:
            raise ValueError("durations: a plan's times are plain numbers, so give these in the same unit.")
        refuse("events", sample.events.codes == 0, "censored", "A plan is applied to a complete sample.")
        rng = generator(random_state)
        order = rng.permutation(self.n)  # so that ties are broken at random
        rows = self.run_pooled(sample.durations[None, order], sample.events.codes[None, order], rng)
        names = [sample.events.label(code) for code in range(1, len(sample.events.patterns))]
        return as_table(rows, names)

    def contradiction(self, times: Array, failures: Array, units: Array) -> str | None:
        """Say why rows with so many failures, among so many units, cannot have come from this plan."""
        earliest, latest, end, seen = self.earliest_end, self.latest_end, times.max(), failures.sum()
        if end > latest * _CLOCK_SLACK:
            return f"it ends by {latest:g}, but they go on to {end:g}"
        if seen < self.m and np.isinf(latest):
            return f"it runs until failure {self.m}, but they have {seen:g}"
        if (
            seen < self.m
            and end < latest / _CLOCK_SLACK
            and units[times == end].sum() > failures[times == end].sum()
        ):
            return f"it runs until {latest:g}, but they stop at {end:g} with units still working"
        if failures[times < end].sum() >= self.m and end > earliest * _CLOCK_SLACK:
            return f"it ends at failure {self.m}, but they have {seen:g} and go on after that one"
        failed = np.sort(np.repeat(times, np.round(failures).astype(int)))[: self.m - 1]
        planned = self.scheme[: failed.size][failed <= self.withdraws_until].sum()
        early = (units - failures)[times < end / _CLOCK_SLACK].sum()
        late = self.scheme[: failed.size][failed >= end / _CLOCK_SLACK].sum()
        if not planned - late - _COUNT_SLACK * self.n <= early <= planned + _COUNT_SLACK * self.n:
            return f"it withdraws {planned} units before the end, but in them {early:g} leave early"
        return None

    @property
    def scheme(self) -> Array:
        """The number of survivors withdrawn at each planned failure; the last takes all that remain."""
        raise NotImplementedError(
            f"{type(self).__name__} must define scheme: the survivors withdrawn at each planned failure."
        )

    @property
    def earliest_end(self) -> float:
        """The time until which the test goes on, even after its last planned failure."""
        return 0.0

    @property
    def latest_end(self) -> float:
        """The time at which the test stops, even before its last planned failure."""
        return np.inf

    @property
    def withdraws_until(self) -> float:
        """The time after which nothing is withdrawn before the test ends."""
        return np.inf

    @property
    def is_timed(self) -> bool:
        """Whether every unit runs until it fails or `latest_end` comes, whatever the others do."""
        return self.m == self.n and self.has_standard_rules

    @property
    def has_standard_rules(self) -> bool:
        """Whether `scheme` and the three times say all, as the class does not run tests in its own way."""
        methods = ("run_pooled", "run_by_unit", "_run", "_withdraw")
        return all(getattr(type(self), name) is getattr(Plan, name) for name in methods)

    def check(self) -> None:
        """Raise a ValueError if the rules are incomplete, or contradict each other."""
        name = type(self).__name__
        if not (hasattr(self, "n") and hasattr(self, "m")) or type(self).scheme is Plan.scheme:
            raise ValueError(f"plan: {name} must define n, m and scheme. See the documentation of Plan.")
        if self.m != self.n and (np.size(self.scheme) != self.m or self.m + np.sum(self.scheme) != self.n):
            raise ValueError(f"plan: the scheme of {name} must have m entries, which add up to n - m.")
        if not 0 <= self.earliest_end <= self.latest_end:
            raise ValueError(f"plan: the earliest_end of {name} must lie between 0 and its latest_end.")

    @property
    def most_rows(self) -> int:
        """The most rows that one test can produce."""
        runs_on = self.earliest_end > 0
        return self.m + (int(self.scheme[-1]) if runs_on else 0) + (runs_on or self.latest_end < np.inf)

    def ended_at_failure(self, times: Array, failures: Array) -> bool:
        """Tell whether a test with so many failures at these times ended at one, and not by the clock."""
        return bool(failures.sum() >= self.m and times.max() > self.earliest_end)

    def _withdraw(self, times: Array, rng: np.random.Generator) -> Array:
        """Return, for units in time order, the failure at which each is withdrawn early, or -1.

        The units still ahead are exchangeable, so the next one is any of those already chosen for
        withdrawal with equal chance. One pass in time order therefore settles every test at once.
        """
        tests, n = times.shape
        scheme = self.scheme[:-1]
        if not scheme.any():
            return np.full(times.shape, -1)
        pool = np.tile(np.append(np.repeat(np.arange(scheme.size), scheme), -1), (tests, 1)).ravel()
        scheme = np.append(scheme, np.zeros(n, dtype=int))
        head = np.arange(tests) * (pool.size // tests)
        failures, pending = np.zeros((2, tests), dtype=int)
        picks = (rng.random((n, tests)) * np.arange(n, 0, -1)[:, None]).astype(int)
        allowed, stages = self.withdraws_until >= times.T, np.full((n, tests), -1)
        for unit in range(n):
            gone = picks[unit] < pending
            slot = head + picks[unit] * gone
            np.copyto(stages[unit], pool[slot], where=gone)
            pool[slot] = pool[head]
            head += gone
            pending += np.where(gone, -1, scheme[failures] * allowed[unit])
            failures += ~gone
        return stages.T

    def _run(self, times: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Run tests on sorted times.

        Returns which units are seen to fail; the failure, counted from 0, at which each other unit is
        withdrawn (-1 if the clock stops it); and the time at which each test ends.
        """
        stages = self._withdraw(times, rng)
        earliest, latest = self.earliest_end, self.latest_end
        present = stages < 0
        count = np.cumsum(present, axis=1)
        last = times[np.arange(len(times)), np.argmax(count >= self.m, axis=1)][:, None]
        failed = present & ((count <= self.m) | (times <= earliest) & (last < earliest)) & (times <= latest)
        at_last = (last >= earliest) & (last <= latest)
        stages = np.where(present, np.where(at_last & ~failed, self.m - 1, -1), stages)
        stages[stages >= failed.sum(axis=1, keepdims=True)] = -1
        return failed, stages, np.clip(last, earliest, latest)

    def run_pooled(self, times: Array, codes: Array, rng: np.random.Generator) -> SimulatedRows:
        """Run tests on like units, and record withdrawals as removals."""
        order = np.argsort(times, axis=1)
        times, codes = np.take_along_axis(times, order, 1), np.take_along_axis(codes, order, 1)
        failed, stages, end = self._run(times, rng)
        tests, width = len(times), self.most_rows
        seen = failed.sum(axis=1)
        filled = np.arange(width) < seen[:, None]
        rows = SimulatedRows(
            np.repeat(end, width, 1), np.zeros(filled.shape, np.int16), *np.zeros((2, *filled.shape))
        )
        rows.durations[filled], rows.codes[filled], rows.weights[filled] = times[failed], codes[failed], 1.0
        slots = (stages + width * np.arange(tests)[:, None])[stages >= 0]
        rows.removals[:] = np.bincount(slots, minlength=tests * width).reshape(tests, width)
        rows.weights[:, -1] += self.n - seen - rows.removals.sum(axis=1)
        return rows

    def run_by_unit(self, times: Array, codes: Array, rng: np.random.Generator) -> SimulatedRows:
        """Run tests on unlike units, each of which keeps its own row."""
        order = np.argsort(times, axis=1)
        ranked, ranks = np.take_along_axis(times, order, 1), np.argsort(order, axis=1)
        failed, stages, end = self._run(ranked, rng)
        failure_times = np.sort(np.where(failed, ranked, np.inf), axis=1)
        exits = np.where(
            failed, ranked, np.where(stages < 0, end, np.take_along_axis(failure_times, stages, 1))
        )
        codes = codes * np.take_along_axis(failed, ranks, 1)
        return SimulatedRows(
            np.take_along_axis(exits, ranks, 1), codes, np.zeros(times.shape), np.ones(times.shape)
        )


def as_table(rows: SimulatedRows, names: Sequence[Any], censored_label: Any = "auto") -> pd.DataFrame:
    """Label the rows of one test; ``names`` are those of the codes from 1 on."""
    used = rows.weights[0] > 0
    if isinstance(censored_label, list | tuple | set | frozenset):
        censored_label = sorted(censored_label, key=str)[0]
    elif censored_label == "auto":
        censored_label = "censored" if any(isinstance(name, str) for name in names) else 0
    return pd.DataFrame(
        {
            "duration": rows.durations[0, used],
            "event": pd.Series([censored_label, *names]).to_numpy()[rows.codes[0, used]],
            "removals": rows.removals[0, used].astype(int),
            "weights": rows.weights[0, used].astype(int),
        }
    )


def _positive_time(time: Any) -> float:
    if not isinstance(time, int | float | np.integer | np.floating) or not time > 0:
        raise ValueError(f"time: give a positive number, not {time!r}.")
    return float(time)


@dataclass(unsafe_hash=True)
class TypeI(Plan):
    """End the test at a fixed time.

    Parameters
    ----------
    n : int
        The number of units.
    time : float
        When the survivors are censored.

    See Also
    --------
    TypeII : Ends at a number of failures.

    Examples
    --------
    >>> TypeI(3, time=2.5).apply([1.0, 3.0, 4.0])
       duration  event  removals  weights
    0       1.0      1         0        1
    1       2.5      0         0        2
    """

    n: int
    time: float

    def __post_init__(self) -> None:
        self.n = self.m = whole_number(self.n, "n")
        self.time = _positive_time(self.time)

    @property
    def scheme(self) -> Array:
        """No withdrawals."""
        return np.zeros(self.n, dtype=int)

    @property
    def latest_end(self) -> float:
        """The test's ``time``."""
        return self.time


@dataclass(unsafe_hash=True)
class TypeII(Plan):
    """End the test at the m-th failure.

    Parameters
    ----------
    n : int
        The number of units.
    m : int
        The number of failures; the survivors are withdrawn at the last.

    See Also
    --------
    TypeI : Ends at a fixed time.
    ProgressiveTypeII : Also withdraws units on the way.

    Examples
    --------
    >>> TypeII(3, m=1).apply([1.0, 3.0, 4.0])
       duration  event  removals  weights
    0       1.0      1         2        1
    """

    n: int
    m: int

    def __post_init__(self) -> None:
        self.n, self.m = whole_number(self.n, "n"), whole_number(self.m, "m")
        if self.m > self.n:
            raise ValueError(f"m: {self.m} failures cannot be seen among n = {self.n} units. Lower m.")

    @property
    def scheme(self) -> Array:
        """The survivors, all at the last failure."""
        return np.append(np.zeros(self.m - 1, dtype=int), self.n - self.m)


@dataclass(unsafe_hash=True)
class ProgressiveTypeII(Plan):
    """Withdraw survivors at random at each failure, and end at the last planned one.

    Parameters
    ----------
    removals : sequence of int
        How many are withdrawn at the first failure, the second, and so on. The test has
        ``len(removals) + sum(removals)`` units.

    See Also
    --------
    ProgressiveHybrid, AdaptiveProgressive : The same, with a rule for the clock.
    cr_estimators.planning.progressive : Finds the best removals.

    Examples
    --------
    >>> plan = ProgressiveTypeII([2, 0, 5])
    >>> plan.n, plan.m
    (10, 3)
    """

    removals: Sequence[int]

    def __post_init__(self) -> None:
        scheme = as_numbers(self.removals, "removals")
        remedy = "Give the number of survivors withdrawn at each planned failure, 0 for none."
        if not scheme.size:
            raise ValueError(f"removals: it is empty. {remedy}")
        refuse("removals", ~np.isfinite(scheme) | (scheme < 0), "negative or missing", remedy)
        refuse("removals", scheme % 1 != 0, "not a whole number", remedy)
        self.removals = tuple(scheme.astype(int).tolist())
        self.m, self.n = scheme.size, scheme.size + sum(self.removals)

    @property
    def scheme(self) -> Array:
        """The ``removals``."""
        return np.array(self.removals)


@dataclass(unsafe_hash=True)
class ProgressiveHybrid(ProgressiveTypeII):
    """A progressive plan whose end also depends on the clock.

    Parameters
    ----------
    removals : sequence of int
        As in `ProgressiveTypeII`.
    time : float
        The clock's limit.
    kind : {"I", "II"}, default "I"
        Kind I ends at the earlier of the last planned failure and ``time``. Kind II ends at the later:
        if that failure comes first, nothing more is withdrawn until ``time``.

    See Also
    --------
    ProgressiveTypeII : Ignores the clock.

    Examples
    --------
    >>> ProgressiveHybrid([0, 1], time=2.5).apply([1.0, 3.0, 4.0])["duration"].tolist()
    [1.0, 2.5]
    """

    time: float
    kind: str = "I"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.time = _positive_time(self.time)
        one_of(self.kind, "kind", ("I", "II"))

    @property
    def earliest_end(self) -> float:
        """The ``time`` under kind II, and otherwise 0."""
        return self.time if self.kind == "II" else 0.0

    @property
    def latest_end(self) -> float:
        """The ``time`` under kind I, and otherwise infinite."""
        return self.time if self.kind == "I" else np.inf


@dataclass(unsafe_hash=True)
class AdaptiveProgressive(ProgressiveTypeII):
    """A progressive plan that stops withdrawing once it runs late.

    Parameters
    ----------
    removals : sequence of int
        As in `ProgressiveTypeII`.
    time : float
        After this nothing is withdrawn until the last planned failure, which takes all that remain.

    See Also
    --------
    ProgressiveHybrid : Lets the clock end the test.

    Examples
    --------
    >>> AdaptiveProgressive([1, 0], time=0.5).apply([1.0, 3.0, 4.0])["removals"].tolist()
    [0, 1]
    """

    time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.time = _positive_time(self.time)

    @property
    def withdraws_until(self) -> float:
        """The plan's ``time``."""
        return self.time
