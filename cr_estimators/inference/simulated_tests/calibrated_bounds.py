"""Likelihood bounds whose level is found by simulation.

The *root* is the signed square root of the likelihood-ratio statistic for one value of a quantity. The
profile's bound is the value at which the root reaches the normal quantile z. With few failures the root is
not normal, so the bound is taken where

    P(a test's root is at least the observed one) = alpha / 2

among tests that are simulated from the best fit *with that value*. Every trial value uses the same random
numbers. A test that cannot be fitted is left out, as the data would have been; the level holds among the
rest.

With read-outs many tests have the very outcome that was observed, and they count as at least as extreme. If
the likely outcomes are few they are listed with their chances, and nothing is simulated. For one read-out and
a known shape that gives Clopper and Pearson's bound.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ...model.likelihood import Likelihood
from ...numerics import Array, quiet
from ...numerics.progress import progress_bar, report_progress
from ..goodness_of_fit.interval_samples import with_rows
from ..inversion import Inverse, inverse_of, inverted_end
from ..known_shape import only_scale_is_free
from ..maximum import Maximum
from ..profile import End, Profile, Profiled, profile_end, under_spring
from .grouped_tests import ReadOutTest
from .life_tests import SimulatedTests
from .resampling import GOOD, LACKS_CAUSE, refit

# The penalty that holds a fit at a value is this many times as stiff as the profile.
_STIFF = 30.0
# Roots this close are equal. The solver's error in a root is well below it.
_TIE = 1e-4
# The data's root is recomputed as the tests' roots are. Beyond this from the profile's, that fit went astray.
_AGREES = 0.02
# The range of roots in which a bound is sought, and the most steps towards it.
_LEAST_ROOT, _MOST_ROOT, _STEPS = 0.05, 8.0, 6
# The search ends with a step in the root that is within the simulation's error, but within these limits.
_SETTLED = (0.04, 0.15)
# The tests in the pilot of `simulated_roots`. Those within this of the observed root are near it, and so are
# at least so many of the highest.
_PILOT, _NEAR, _FEWEST_NEAR = 150, 0.6, 15
# Outcomes are taken as discrete while the counts in a table, times the parameters, are at most this.
_DISCRETE = 32
# At most this many outcomes are listed. Each branch left off the list has a chance below this share of alpha.
_MOST_OUTCOMES, _NEGLIGIBLE = 5000, 1e-7
# The precision in the root of a bound from discrete outcomes: with one parameter, and with more.
_EXACT, _CLOSE = 2e-5, 0.01


class Hypothesis(NamedTuple):
    """That one output of a target has some working value."""

    target: Profiled
    output: int
    value: float
    #: About the standard error of that output.
    error: float


class Roots(NamedTuple):
    """Each sample's root, positive if the hypothesis is above its estimate, and its best fit under it."""

    root: Array
    x: Array


@quiet
def signed_roots(
    likelihood: Likelihood, fit: Maximum, hypothesis: Hypothesis, starts: Array, side: float = 0.0
) -> Roots:
    """Test a hypothesis in every sample, from ``starts`` that obey it. The root is NaN where a fit fails.

    With a ``side``, roots of the other sign are not computed, and are given as 0.
    """
    target, output, value, error = hypothesis
    free = refit(likelihood, fit)
    roots, good = Roots(np.full(len(free.x), np.nan), free.x.copy()), np.flatnonzero(free.status == GOOD)
    if good.size:
        roots.root[good] = 0.0
        signs = np.sign(value - target.expand(free.x[good], np.full(good.size, output))[0])
        good, signs = good[signs != -side], signs[signs != -side]
    starts = np.array(np.broadcast_to(starts, free.x.shape))
    if only_scale_is_free(likelihood):
        # The hypothesis leaves nothing to fit. A test in which no unit fails, or all fail before the first
        # read-out, has no maximum, but its likelihood has a limit and so it has a root.
        at_value, rise, _ = likelihood.derivatives(starts)
        highest = np.where(free.status == LACKS_CAUSE, 0.0, free.value)
        slope = target.expand(starts[:1], np.array([output]))[1]
        return Roots(-np.sign(rise * slope)[:, 0] * np.sqrt(2 * np.maximum(highest - at_value, 0.0)), starts)
    # A sample that is far more precise than was expected needs a stiffer spring.
    for stiffness in _STIFF / error**2 * np.array([1.0, 1e2, 1e4]):
        if not good.size:
            break
        outputs, anchors, springs = (np.full(good.size, each) for each in (output, value, stiffness))
        held = under_spring(likelihood, target, outputs, anchors, springs, starts[good], good, 1e-5)
        # The spring has the energy stiffness * gap^2 / 2, and the root is straight over that small gap.
        drop = np.maximum(free.value[good] - likelihood.value(held.x, good), 1e-12)
        energy = np.maximum(free.value[good] - held.value - drop, 0.0)
        reached = np.sqrt(2 * drop)
        rest = np.minimum(2 * energy / reached, reached)
        roots.root[good], roots.x[good] = np.where(held.converged, signs * (reached + rest), np.nan), held.x
        short = held.converged & (rest > 0.2 * reached) & (energy > 1e-3)
        good, signs = good[short], signs[short]
    return roots


def simulated_roots(
    reruns: SimulatedTests, x: Array, roots_of: Callable[[Likelihood], Array], slope: Array, observed: float
) -> Array:
    """Return the roots of tests that are simulated at ``x``, or 0 for those far short of the observed root.

    A root takes two fits, and the score statistic, which orders the tests in nearly the same way, takes none.
    So a pilot is fitted in full, and of the other tests only those whose statistic is as high as that of some
    pilot test near the observed root. ``slope`` is the gradient of the tested value, pointing outwards.
    """

    def in_full(count: int, seed: np.random.SeedSequence) -> Array:
        return roots_of(reruns.draw(x[None], count, seed))

    def with_derivatives(count: int, seed: np.random.SeedSequence) -> tuple[Array, ...]:
        samples = reruns.draw(x[None], count, seed)
        lacking = np.broadcast_to(samples.data.lacks_a_cause(), count)
        return roots_of(samples), lacking, *samples.derivatives(np.tile(x, (count, 1)))[1:]

    if reruns.count < 3 * _PILOT or x.size == 1:
        return np.concatenate(reruns.in_chunks(in_full))
    pilot, rest = (
        replace(reruns, count=_PILOT, seed=reruns.seed + 1),
        replace(reruns, count=reruns.count - _PILOT),
    )
    roots, lacking, scores, hessians = map(np.concatenate, zip(*pilot.in_chunks(with_derivatives)))
    fitted = ~np.isnan(roots)
    if fitted.sum() < _PILOT / 2 or not np.isfinite(hessians).all():
        return np.concatenate([roots, *rest.in_chunks(in_full)])
    direction = np.linalg.pinv(hessians.mean(axis=0)) @ slope
    near = roots >= min(observed - _NEAR, np.sort(roots[fitted])[-_FEWEST_NEAR])
    least = (scores[near] @ direction).min()
    # Of the tests that are passed over, as many count as without a maximum as were in the pilot.
    passed_over = (scores @ direction < least) & ~lacking
    unfitted = (passed_over & ~fitted).sum() / max(passed_over.sum(), 1)

    def screened(count: int, seed: np.random.SeedSequence) -> Array:
        samples, found = reruns.draw(x[None], count, seed), np.zeros(count)
        short = samples.derivatives(np.tile(x, (count, 1)))[1] @ direction < least
        short &= ~samples.data.lacks_a_cause()
        found[np.flatnonzero(short)[: round(unfitted * short.sum())]] = np.nan
        if (chosen := np.flatnonzero(~short)).size:
            found[chosen] = roots_of(replace(samples, data=samples.data.samples(chosen)))
        return found

    return np.concatenate([roots, *rest.in_chunks(screened)])


class _Trial(NamedTuple):
    """The test of one trial value of a bound."""

    #: The observed root.
    root: float
    #: About how much further out, in the root, the bound lies.
    gap: float
    #: The tests that could not be fitted, of `SimulatedTests.count`.
    n_failed: int


@dataclass(frozen=True)
class _BoundSearch:
    """The search for one end of one output's interval."""

    reruns: SimulatedTests
    target: Profiled
    output: int
    side: float
    #: The chance with which this end may miss.
    tail: float

    @cached_property
    def _inverse(self) -> Inverse | None:
        return inverse_of(self.target, self.reruns.fit.x, self.output)

    @cached_property
    def _discrete(self) -> ReadOutTest | None:
        """The test, if its outcomes are so few that many are equal."""
        test, size = self.reruns.test, self.reruns.fit.x.size
        return test if isinstance(test, ReadOutTest) and test.cost * size <= _DISCRETE else None

    def _profile_end(self, z: float) -> End:
        likelihood, fit = self.reruns.likelihood, self.reruns.fit
        if self._inverse is None:
            return profile_end(likelihood, fit, self.target, self.output, self.side, z)
        return inverted_end(likelihood, fit, self._inverse, self.side, z)

    def _value(self, x: Array) -> float:
        if self._inverse is None:
            return float(self.target.expand(x[None], np.array([self.output]))[0][0])
        return float(self._inverse.values(x[None])[0])

    def _trial(self, x: Array, z: float) -> _Trial:
        """Test the value at ``x``, which is the best fit with that value and has a root of about ``z``."""
        reruns, tested, own, outwards = self.reruns, self.target, np.array([self.output]), self.side
        if self._inverse is not None:
            (tested, own), outwards = self._inverse.dual(x[None]), self.side * self._inverse.direction
        value, estimate = tested.expand(np.stack([x, reruns.fit.x]), np.repeat(own, 2))[0]
        hypothesis = Hypothesis(tested, int(own[0]), value, abs(value - estimate) / z)

        def roots_of(samples: Likelihood, start: Array = x) -> Array:
            around = replace(reruns.fit, x=start)
            return outwards * signed_roots(samples, around, hypothesis, x, outwards).root

        if reruns.likelihood.data.upper is not None:
            observed = float(roots_of(reruns.likelihood, reruns.fit.x)[0])
            z = observed if abs(observed - z) < _AGREES or (self._discrete and observed > 0) else z
        if (test := self._discrete) is None:
            slope = outwards * tested.expand(x[None], own)[1][0]
            roots = simulated_roots(reruns, x, roots_of, slope, z)
            return self._compared(z, roots, np.ones(roots.size), 1.0)
        report_progress()
        if listed := test.likely_tables(x, _NEGLIGIBLE * self.tail, _MOST_OUTCOMES):
            tables, counts = listed[0], reruns.count * listed[1]
        else:
            drawn = test.tables(x[None], reruns.count, np.random.default_rng(reruns.seed))
            tables, counts = np.unique(drawn, axis=0, return_counts=True)
        roots = roots_of(with_rows(reruns.likelihood, *test.as_samples(tables)))
        return self._compared(z, roots, counts, max(reruns.count - counts.sum(), 0.0) if listed else 1.0)

    def _compared(self, root: float, roots: Array, counts: Array, extra: float) -> _Trial:
        """Place the observed root among others, each of which stands for a count of tests.

        ``extra`` tests count as extreme too: the data among simulated ones, or the outcomes left off a list.
        The gap is in normal scores. With very few failures the roots bunch, and the distance to their
        quantile would be small however wrong the level is.
        """
        fitted = ~np.isnan(roots)
        total, beyond = counts[fitted].sum() + extra, counts[roots >= root - _TIE].sum()
        gap = float(np.clip(ndtri(min((beyond + extra) / total, 1.0)) - ndtri(self.tail), -2.0, 2.0))
        if fitted.any() and extra == 1 and (not beyond or total * self.tail < 1):
            gap = float(np.quantile(roots[fitted], 1 - self.tail, method="higher")) - root
        return _Trial(root, gap, round(counts[~fitted].sum()))

    def _between(self, inner: Array, outer: Array, roots: tuple[float, float]) -> End:
        """Solve for the bound on the line between two fits, where the chance of a tie may make it jump."""

        def gap(share: float) -> float:
            return self._trial(inner + share * (outer - inner), roots[0] + share * (roots[1] - roots[0])).gap

        precision = (_EXACT if inner.size == 1 else _CLOSE) / max(abs(roots[1] - roots[0]), _TIE)
        known = cache(gap)
        share = brentq(known, 0.0, 1.0, xtol=precision) if known(0.0) * known(1.0) <= 0 else 1.0
        x = inner + share * (outer - inner)
        return End(self._value(x), x, False, False)

    def run(self) -> tuple[End, int]:
        """Return the end, and the number of tests left out in the last step."""
        count, z = self.reruns.count, float(-ndtri(self.tail))
        error = np.sqrt(2 * np.pi * self.tail * (1 - self.tail) / count) * np.exp(z**2 / 2)
        end, failed = self._profile_end(z), 0
        earlier: tuple[Array, _Trial] | None = None
        for step in range(1, _STEPS + 1):
            if end.x is None:
                return end, failed
            trial = self._trial(end.x, z)
            failed = trial.n_failed
            if count - failed < min(count, 1 / self.tail - 1) / 2:
                # Under this value hardly any test could be fitted, so there is nothing to calibrate by.
                break
            move = trial.gap
            if self._discrete and earlier and earlier[1].gap * trial.gap <= 0:
                ends = sorted([earlier, (end.x, trial)], key=lambda each: each[1].root)
                return self._between(ends[0][0], ends[1][0], (ends[0][1].root, ends[1][1].root)), failed
            if self._discrete:
                move = step * (1.2 * move + np.copysign(0.02, move))  # overshoot, to bracket the bound
            elif earlier and trial.root != earlier[1].root:
                # The gap closes about as fast as the root moves, and noise must not say otherwise.
                move /= np.clip((earlier[1].gap - trial.gap) / (trial.root - earlier[1].root), 0.6, 2.0)
            earlier, z = (end.x, trial), float(np.clip(trial.root + move, _LEAST_ROOT, _MOST_ROOT))
            end = self._profile_end(z)
            if abs(z - trial.root) < (_TIE if self._discrete else step * np.clip(1.5 * error, *_SETTLED)):
                return end, failed
        return end._replace(doubtful=True), failed


class Calibrated(NamedTuple):
    """Calibrated intervals, and for each end the number of simulated tests that were left out."""

    profile: Profile
    n_failed: Array


@quiet
def calibrated_bounds(
    reruns: SimulatedTests, target: Profiled, size: int, alpha: float, wanted: Array
) -> Calibrated:
    """Calibrate the ``wanted`` ends, lower and upper, of each interval. The others are its limits."""
    bounds, doubtful = target.limits(np.arange(size)).copy(), np.zeros((2, size), dtype=bool)
    n_failed, is_open = np.zeros((2, size), dtype=int), doubtful.copy()
    ends = np.argwhere(np.broadcast_to(wanted, (2, size)))
    with progress_bar(len(ends), "bound") as advance:
        for side, j in ends:
            end, n_failed[side, j] = _BoundSearch(reruns, target, j, 2.0 * side - 1, alpha / 2).run()
            bounds[side, j], is_open[side, j], doubtful[side, j] = end.value, end.open, end.doubtful
            advance(1)
    return Calibrated(Profile.of(target, bounds, is_open, doubtful), n_failed)
