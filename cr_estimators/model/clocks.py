"""A cause's clock: from a unit's stress over time to its cumulative hazard.

With H0 the family's cumulative hazard at the unit's reference stress, and z(t) its path:

    Steady           H(t) = H0(t)
    Exposure         H(t) = H0(age),  age = integral to t of exp(-z b) ds
    ChangingHazard   H(t) = integral to t of exp(z b) dH0

The integrals over whole segments are summed once for each path, and each time then adds part of one
segment. So the cost is linear in the segments, and a cycle costs what one period does.

A changing clock has locals of its own: the coefficients b, and last the number of the unit's path.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..families import Family
from ..numerics import Array, Number
from ..numerics.jet import capped, log_sum_exp_leading, raw, rearranged, through_jets
from ..numerics.roots import LOG_LIMIT, solve_rising
from ..numerics.special import Pair
from ..numerics.tables import last_below, runs
from .paths import Paths, Place

#: Integrals over time follow about so many segments of a cycle one by one, and average the later cycles.
_FOLLOWED = 1024
# Up to so many segments, adding the columns one by one is faster than `cumsum` along rows so short.
_FEW_SEGMENTS = 8
# The smallest number whose log has a finite second derivative. It may stand in for a sum that is smaller, but
# is never divided by one.
_TINY = 1e-150
# At this log H survival is long since 0, and sums of H are still finite.
_LOG_CERTAIN = 300.0


class Locals(NamedTuple):
    """What a clock is told of its units."""

    log_scale: Number
    shapes: Sequence[Number]
    own: Sequence[Number]


class Clock(Protocol):
    """How a cause ages."""

    @property
    def n_locals(self) -> int:
        """The number of its own locals."""

    def margin(self, family: Family, local: Locals, log_time: Array) -> Pair:
        """Return log H, and the log of its slope in log time."""

    def log_life(self, family: Family, local: Locals, log_hazard: Array) -> Array:
        """Invert `margin`."""

    def changes(self, own: Sequence[Array], until: float) -> Array:
        """Return the times at which a hazard may jump, shape (units or 1, times), padded with inf."""

    def averaged(self) -> Clock:
        """Return the clock for integrals over time, which is smooth after the last of its `changes`."""


@dataclass(frozen=True)
class Steady:
    """The clock of a constant stress."""

    n_locals = 0

    def margin(self, family: Family, local: Locals, log_time: Array) -> Pair:
        """Return log H, and the log of its slope in log time."""
        return family.log_curve(log_time - local.log_scale, *local.shapes)

    def log_life(self, family: Family, local: Locals, log_hazard: Array) -> Array:
        """Invert `margin`."""
        return family.log_age(log_hazard, *local.shapes) + local.log_scale

    def changes(self, own: Sequence[Array], until: float) -> Array:
        """Return no time."""
        return np.zeros((1, 0))

    def averaged(self) -> Steady:
        """Return the clock itself."""
        return self


STEADY = Steady()


def followed_cycles(n_segments: int) -> int:
    """Return how many cycles of so many segments are followed one by one before they are averaged."""
    return int(np.clip(_FOLLOWED // n_segments, 32, 256))


class _Kinds(NamedTuple):
    """The different combinations of some locals and a path, for each of which a table is summed."""

    #: The locals, each of shape (kinds, 1).
    local: list[Number]
    path: Array
    #: Each unit's kind.
    of_unit: Array

    @classmethod
    def among(cls, local: Sequence[Number], path: Array, n_paths: int) -> _Kinds:
        values = [np.asarray(raw(number)) for number in local] or [np.zeros(1)]
        first, of_unit = runs(values)
        shape, paths = of_unit.shape, np.zeros(first.size, dtype=np.intp)
        if n_paths > 1:
            keys = of_unit * n_paths + path
            pairs, of_unit = np.unique(keys, return_inverse=True)
            first, paths, of_unit = first[pairs // n_paths], pairs % n_paths, of_unit.reshape(keys.shape)
        chosen = [rearranged(number, lambda a: a.ravel()[first, None], shape) for number in local]
        return cls(chosen, paths, of_unit)

    def running_sum(self, parts: Number, n_segments: int) -> Number:
        """Sum what each segment adds; the result has shape (kinds, segments + 1), and starts at 0."""

        def running(array: Array) -> Array:
            sums = np.zeros((len(array), n_segments + 1))
            if n_segments > _FEW_SEGMENTS:
                np.cumsum(array, axis=1, out=sums[:, 1:])
            else:
                for j in range(n_segments):
                    np.add(sums[:, j], array[:, j], out=sums[:, j + 1])
            return sums

        return rearranged(parts, running, (self.path.size, n_segments))

    def read(self, table: Number, column: Array | int) -> Number:
        """Read each unit's row of a table of running sums."""
        index = self.of_unit * raw(table).shape[1] + column
        return rearranged(table, lambda array: array.take(index))


def _mean_over_nodes(values: Number, weights: Array) -> Number:
    if weights.size == 1:
        return rearranged(values, lambda array: array[0])
    return rearranged(values, lambda array: np.tensordot(weights, array, 1))


def _where(condition: Array, first: Number, second: Number) -> Number:
    return first * condition + second * ~condition


class _Cycle(NamedTuple):
    """What the integral of a repeating factor f does, for each unit; all 0 where nothing repeats."""

    #: The integral up to the lead's end, and over one period.
    at_lead: Number
    whole: Number
    #: The mean of f, and the mean of how far the integral runs ahead of the line of that slope.
    mean: Number
    ahead: Number


@dataclass(frozen=True)
class _Changing:
    """What the clocks of a changing stress share: the integral of f = exp(sign z b) over time."""

    paths: Paths
    #: Whether late cycles are replaced by their average.
    smooth: bool = False

    _sign = -1.0

    @property
    def n_locals(self) -> int:
        return self.paths.n_coefficients + 1

    @property
    def _followed(self) -> int:
        return followed_cycles(self.paths.n_segments)

    def changes(self, own: Sequence[Array], until: float) -> Array:
        return self.paths.changes(own[-1].astype(np.intp).ravel(), self._followed, until)

    def _log_factor(self, regressors: Sequence[Array], coefficients: Sequence[Number]) -> Number:
        return self.paths.effect([self._sign * z for z in regressors], coefficients)

    def _log_factor_at(self, coefficients: Sequence[Number], path: Array, place: Place) -> Number:
        return self._log_factor(self.paths.regressors(path, place.segment, place.elapsed), coefficients)

    def _nodes(self, place: Place, coefficients: Sequence[Number]) -> Array:
        """Return the rule's nodes over the elapsed part of each segment, along a new first axis."""
        dimensions = max(np.ndim(raw(number)) for number in (place.elapsed, *coefficients))
        return self.paths.rule[0].reshape(-1, *[1] * dimensions) * place.elapsed

    def _mean_factor(
        self, coefficients: Sequence[Number], path: Array, place: Place, log_now: Number
    ) -> Number:
        """Return the mean of f over the elapsed part of each segment."""
        if not self.paths.has_ramps:
            return np.exp(log_now)
        at_nodes = place._replace(elapsed=self._nodes(place, coefficients))
        return _mean_over_nodes(np.exp(self._log_factor_at(coefficients, path, at_nodes)), self.paths.rule[1])

    def _factors(self, kinds: _Kinds) -> Number:
        """Return f at the nodes of every segment, shape (nodes, kinds, segments)."""
        regressors = (
            self.paths.at_nodes
            if len(self.paths.starts) == 1
            else self.paths.at_nodes.take(kinds.path, axis=2)
        )
        return np.exp(self._log_factor(list(regressors), kinds.local[: self.paths.n_coefficients]))

    def _integrals(self, kinds: _Kinds, factors: Number) -> Number:
        """Return the integral of f up to the start of each segment, and to the end of the last."""
        parts = _mean_over_nodes(factors, self.paths.rule[1]) * self.paths.widths[kinds.path]
        return kinds.running_sum(parts, self.paths.n_segments)

    def _cycle(self, kinds: _Kinds, factors: Number, integrals: Number, path: Array) -> _Cycle:
        paths, (nodes, weights) = self.paths, self.paths.rule
        at_lead = kinds.read(integrals, paths.lead[path])
        whole = kinds.read(integrals, paths.n_segments) - at_lead
        frequency = 1 / paths.period
        # The mean of the integral over a cycle weighs f by the share of the cycle that is still to come.
        starts, widths = np.where(paths.widths > 0, paths.starts, 0.0), paths.widths
        phase = (starts + nodes[:, None, None] * widths - paths.lead_time[:, None]) * frequency[:, None]
        to_come = np.where(np.arange(paths.n_segments) >= paths.lead[:, None], 0.5 - phase, 0.0) * widths
        ahead = kinds.running_sum(
            _mean_over_nodes(factors * to_come[:, kinds.path], weights), paths.n_segments
        )
        return _Cycle(at_lead, whole, whole * frequency[path], kinds.read(ahead, paths.n_segments))


def _polished(margin: Callable[[Locals, Array], Pair], local: Locals, target: Array, start: Array) -> Array:
    """Solve margin(log time) = target for each unit, from a start."""
    target, start, *columns = np.broadcast_arrays(target, start, local.log_scale, *local.shapes, *local.own)
    goal, columns = target.ravel(), [column.ravel() for column in columns]

    def equation(log_time: Array, members: Array) -> tuple[Array, Array]:
        log_scale, *rest = (column[members] for column in columns)
        split = len(local.shapes)
        value, log_slope = margin(Locals(log_scale, rest[:split], rest[split:]), log_time)
        return value - goal[members], np.exp(log_slope)

    return solve_rising(equation, np.nan_to_num(start).ravel()).reshape(target.shape)


@dataclass(frozen=True)
class Exposure(_Changing):
    """Cumulative exposure: stress sets the rate at which the cause ages."""

    def averaged(self) -> Exposure:
        """Return the clock whose late cycles run at their mean rate."""
        return replace(self, smooth=True) if self.paths.repeats else self

    def _log_rates(self, log_time: Array, own: Sequence[Number]) -> Pair:
        """Return the logs of the mean rate of ageing so far, and of the present rate."""
        paths, coefficients, path = self.paths, own[:-1], own[-1].astype(np.intp)
        time = np.exp(np.clip(log_time, -LOG_LIMIT, LOG_LIMIT))
        place, kinds = paths.locate(path, time), _Kinds.among(coefficients, path, len(paths.starts))
        factors = self._factors(kinds)
        integrals = self._integrals(kinds, factors)
        log_now = self._log_factor_at(coefficients, path, place)
        # Ages are divided by the time, so that they neither overflow nor underflow.
        mean = kinds.read(integrals, place.segment) * (1 / time)
        mean = mean + self._mean_factor(coefficients, path, place, log_now) * (place.elapsed / time)
        if place.cycles is not None and not self.smooth:
            whole = kinds.read(integrals, paths.n_segments) - kinds.read(integrals, paths.lead[path])
            mean = mean + whole * (place.cycles / time)
        elif place.cycles is not None:
            cycle, late = self._cycle(kinds, factors, integrals, path), place.cycles >= self._followed
            line = (cycle.at_lead + cycle.ahead) * (1 / time) + cycle.mean * (
                1 - paths.lead_time[path] / time
            )
            mean = _where(late, line, mean + cycle.whole * (place.cycles / time))
            log_now = _where(late, np.log(cycle.mean + ~late), log_now)
        return np.log(capped(mean, _TINY, np.inf)), log_now

    def margin(self, family: Family, local: Locals, log_time: Array) -> Pair:
        """Return log H, and the log of its slope in log time."""
        log_mean, log_now = through_jets(partial(self._log_rates, log_time), local.own)
        log_hazard, log_slope = family.log_curve(log_mean + (log_time - local.log_scale), *local.shapes)
        return log_hazard, log_slope + (log_now - log_mean)

    def log_life(self, family: Family, local: Locals, log_hazard: Array) -> Array:
        """Invert `margin`: find the segment in which the age is reached, and the time within it."""
        paths, coefficients, path = self.paths, local.own[:-1], local.own[-1].astype(np.intp)
        log_age = family.log_age(log_hazard, *local.shapes) + local.log_scale
        age, skipped = np.exp(np.clip(log_age, -LOG_LIMIT, LOG_LIMIT)), np.zeros(())
        kinds = _Kinds.among(coefficients, path, len(paths.starts))
        factors = self._factors(kinds)
        integrals = self._integrals(kinds, factors)
        if paths.repeats:
            cycle, period = self._cycle(kinds, factors, integrals, path), paths.period[path]
            cycles = np.where(np.isfinite(period), np.ceil((age - cycle.at_lead) / cycle.whole) - 1, 0.0)
            skipped = np.where(cycles > 0, cycles * period, 0.0)
            age = np.where(
                cycles > 0, np.clip(age - cycles * cycle.whole, 0, cycle.at_lead + cycle.whole), age
            )
        reached = np.where(np.isfinite(paths.starts[kinds.path]), integrals[:, :-1], np.inf)
        segment = last_below(reached, kinds.of_unit, age)
        means = np.broadcast_to(_mean_over_nodes(factors, paths.rule[1]), reached.shape)
        elapsed = (age - kinds.read(integrals, segment)) / kinds.read(means, segment)
        log_time = np.log(skipped + paths.of(paths.starts, path, segment) + elapsed)
        if paths.has_ramps:
            log_time = _polished(partial(self.margin, family), local, log_hazard, log_time)
        return np.where(np.isfinite(log_age), log_time, log_age)


@dataclass(frozen=True)
class ChangingHazard(_Changing):
    """Stress multiplies the present hazard, and leaves no trace once it is gone.

    H0 does not repeat, so a cycle's first periods must be spelt out in the paths' lead. After it, with D the
    amount by which the integral of f is ahead of its mean slope, integration by parts gives

        H(t) = H(lead) + mean (H0(t) - H0(lead)) + h0(t) (D(t) - mean D) + h0(lead) mean D

    up to terms in the squared relative change of h0 over one period.
    """

    _sign = 1.0
    _followed = 0

    def averaged(self) -> ChangingHazard:
        """Return the clock whose late cycles have their mean factor."""
        return replace(self, smooth=True) if self.paths.repeats else self

    def _log_mean_factor(
        self, baseline: Callable[[Array], Pair], log_factors: Number, times: Array
    ) -> Number:
        """Return the log of the mean of f over a ramp's nodes, weighted by the hazard h0."""
        log_times = np.log(times)
        log_hazard, log_slope = baseline(log_times)
        weights = np.log(self.paths.rule[1]).reshape(-1, *[1] * (times.ndim - 1))
        # The largest is taken out first, as log H may be so far below 0 that it would swallow the factors.
        log_mass = (log_hazard - raw(log_hazard).max(axis=0)) + log_slope + (weights - log_times)
        return log_sum_exp_leading(log_mass + log_factors) - log_sum_exp_leading(log_mass)

    def _sums(self, family: Family, kinds: _Kinds, n_segments: int) -> Number:
        """Return H at the start of each of the first segments."""
        paths, count = self.paths, self.paths.n_coefficients
        baseline = partial(STEADY.margin, family, Locals(kinds.local[count], kinds.local[count + 1 :], ()))
        widths = paths.widths[kinds.path, :n_segments]
        starts = np.where(widths > 0, paths.starts[kinds.path, :n_segments], widths[:, :1] + 1e-300)
        ends = np.exp(capped(baseline(np.log(starts + widths))[0], -np.inf, _LOG_CERTAIN))
        gained = ends - rearranged(ends, lambda a: np.pad(a[:, :-1], ((0, 0), (1, 0))))
        log_factors = self._log_factor(
            list(paths.at_nodes[..., :n_segments].take(kinds.path, axis=2)), kinds.local[:count]
        )
        if paths.has_ramps:
            nodes = starts + paths.rule[0][:, None, None] * widths
            log_mean = self._log_mean_factor(baseline, log_factors, nodes)
        else:
            log_mean = rearranged(log_factors, lambda array: array[0])
        return kinds.running_sum(gained * np.exp(log_mean) * (widths > 0), n_segments)

    def _margin(self, family: Family, log_time: Array, local: Sequence[Number]) -> Pair:
        paths, count, path = self.paths, self.paths.n_coefficients, local[-1].astype(np.intp)
        coefficients = local[:count]
        baseline = partial(STEADY.margin, family, Locals(local[count], local[count + 1 : -1], ()))
        time = np.exp(np.clip(log_time, -LOG_LIMIT, LOG_LIMIT))
        place, kinds = paths.locate(path, time), _Kinds.among(local[:-1], path, len(paths.starts))
        sums, (log_base, log_slope) = self._sums(family, kinds, place.segment.max() + 1), baseline(log_time)
        log_now = log_mean = self._log_factor_at(coefficients, path, place)
        start = paths.of(paths.starts, path, place.segment)
        if paths.has_ramps:
            nodes = self._nodes(place, local)
            log_factors = self._log_factor_at(coefficients, path, place._replace(elapsed=nodes))
            log_mean = self._log_mean_factor(baseline, log_factors, start + nodes)

        def relative(log_value: Number, counts: Array) -> Number:
            """Divide by H0(t), so that nothing overflows or underflows; 0 where it does not count."""
            return np.exp((log_value - log_base) * counts) * counts

        def reached(segment: Array, log_base_then: Number, counts: Array) -> Number:
            """Return H at the start of a segment, divided by H0(t)."""
            hazard = kinds.read(sums, segment)
            lost = raw(hazard) < _TINY
            if not (lost & counts).any():
                return relative(np.log(hazard + lost), counts)
            # An H this small moves no survival, and the hazard does not depend on it. So any stand-in serves
            # that is as small, and no larger than H0 was then.
            stand_in = capped(log_base_then, -np.inf, np.log(_TINY))
            return relative(_where(lost, stand_in, np.log(hazard + lost)), counts)

        begun = start > 0
        at_start = baseline(np.log(np.where(begun, start, time)))[0]
        ratio = reached(place.segment, at_start, begun) + np.exp(log_mean) * (1.0 - relative(at_start, begun))
        late = np.isfinite(paths.period[path]) & (place.segment >= paths.lead[path])
        if late.any():
            lead = np.where(late, paths.lead_time[path], time)
            factors = self._factors(kinds)
            integrals = self._integrals(kinds, factors)
            cycle, (lead_base, lead_slope) = (
                self._cycle(kinds, factors, integrals, path),
                baseline(np.log(lead)),
            )
            line = reached(paths.lead[path] * late, lead_base, late)
            line = line + cycle.mean * (1.0 - relative(lead_base, late))
            line = line + cycle.ahead * relative(lead_base + lead_slope, late) * (1 / lead)
            if self.smooth:
                log_now = _where(late, np.log(cycle.mean + ~late), log_now)
            else:
                within = self._mean_factor(coefficients, path, place, log_now) * place.elapsed
                within = within + kinds.read(integrals, place.segment) - cycle.at_lead
                ahead = within - cycle.mean * (start + place.elapsed - lead) - cycle.ahead
                line = line + ahead * np.exp(log_slope - log_time) * late
            # H / H0 is a mean of f. The expansion can leave f's range where H0 is steep, as at a threshold.
            least, most = (end(raw(factors), axis=(0, 2))[kinds.of_unit] for end in (np.min, np.max))
            ratio = _where(late, capped(line, least, most), ratio)
        log_ratio = np.log(capped(ratio, _TINY, np.inf))
        return log_base + log_ratio, log_slope + (log_now - log_ratio)

    def margin(self, family: Family, local: Locals, log_time: Array) -> Pair:
        """Return log H, and the log of its slope in log time."""
        arguments = [*local.own[:-1], local.log_scale, *local.shapes, local.own[-1]]
        return through_jets(partial(self._margin, family, log_time), arguments)

    def log_life(self, family: Family, local: Locals, log_hazard: Array) -> Array:
        """Invert `margin`."""
        start = STEADY.log_life(family, local, log_hazard)
        return _polished(partial(self.margin, family), local, log_hazard, start)
