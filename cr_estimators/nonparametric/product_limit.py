"""Risk sets, and the step functions that are estimated from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..copulas import Copula
from ..data.sample import Sample
from ..numerics import Array, quiet


@dataclass(frozen=True)
class StepFunction:
    """A right-continuous step function, which stays at its last value after the last time."""

    times: Array
    values: Array
    start: float = 1.0

    def __call__(self, times: Array) -> Array:
        """Read the function."""
        return np.append(self.start, self.values)[np.searchsorted(self.times, times, side="right")]

    def before(self, times: Array) -> Array:
        """Read the function's left limit."""
        return np.append(self.start, self.values)[np.searchsorted(self.times, times, side="left")]

    def first_below(self, levels: Array) -> Array:
        """Return the first time at which a falling function is at or below each level; inf if never."""
        return np.append(self.times, np.inf)[np.searchsorted(-self.values, -levels - 1e-12, side="left")]


@dataclass(frozen=True)
class RiskTable:
    """At each distinct exit time: the units at risk, those that leave, and the failures by cause."""

    times: Array
    at_risk: Array
    leaving: Array
    failures: Array

    @classmethod
    def of(cls, durations: Array, failures: Array, units: Array, entry: Array | None = None) -> RiskTable:
        """Tabulate rows, given each one's failures by cause, shape (rows, causes), and all its units.

        Units censored or withdrawn at a time are still at risk then; those that enter then are not yet.
        """
        times, slots = np.unique(durations, return_inverse=True)
        leaving = np.bincount(slots, units, times.size)
        at_risk = np.cumsum(leaving[::-1])[::-1]
        if entry is not None:
            missed = np.where(entry > 0, np.searchsorted(times, entry, side="right"), 0)
            at_risk = at_risk - np.cumsum(np.bincount(missed, units, times.size + 1)[::-1])[::-1][1:]
        return cls(times, at_risk, leaving, np.stack([np.bincount(slots, f, times.size) for f in failures.T]))

    @classmethod
    def of_causes(cls, sample: Sample) -> RiskTable:
        """Tabulate a sample without masks, by cause."""
        failures = sample.events.patterns[sample.events.codes] * sample.counts[:, None]
        return cls.of(sample.durations, failures, sample.units, sample.entry)

    @classmethod
    def of_system(cls, sample: Sample) -> RiskTable:
        """Tabulate a sample with all its failures, masked or not, as one cause."""
        failures = (sample.counts * (sample.events.codes > 0))[:, None]
        return cls.of(sample.durations, failures, sample.units, sample.entry)

    @quiet
    def _fraction(self, count: Array, among: Array) -> Array:
        fraction = np.where(count > 0, count / among, 0.0)
        return np.where(fraction > 1 - 1e-12, 1.0, fraction)

    @cached_property
    def hazards(self) -> Array:
        """The fraction of those at risk that fail at each time."""
        return self._fraction(self.failures.sum(axis=0), self.at_risk)

    def shares(self, causes: Sequence[int]) -> Array:
        """Return the fraction of the failures at each time that are of these causes."""
        return self._fraction(self.failures[list(causes)].sum(axis=0), self.failures.sum(axis=0))

    def at_failures(self) -> RiskTable:
        """Drop the times at which no unit failed."""
        kept = self.failures.any(axis=0)
        return RiskTable(self.times[kept], self.at_risk[kept], self.leaving[kept], self.failures[:, kept])

    def product_limit(self, cause: int | None = None) -> StepFunction:
        """Return the product-limit curve of one cause (Bordes's estimator), or of all together."""
        hazards = self.hazards if cause is None else self._fraction(self.failures[cause], self.at_risk)
        return StepFunction(self.times, np.cumprod(1 - hazards))

    def censoring(self) -> StepFunction:
        """Return the chance of being still uncensored; failures come first at a tie."""
        failures = self.failures.sum(axis=0)
        censored = np.where(self.leaving - failures > 1e-9 * self.leaving, self.leaving - failures, 0.0)
        return StepFunction(self.times, np.cumprod(1 - self._fraction(censored, self.at_risk - failures)))

    @cached_property
    def _survival(self) -> tuple[Array, Array]:
        """The all-cause curve just before each time, and at it."""
        after = self.product_limit().values
        return np.append(1.0, after[:-1]), after

    def incidence(self, cause: int) -> StepFunction:
        """Return the Aalen-Johansen cumulative incidence."""
        return StepFunction(
            self.times, np.cumsum(self._survival[0] * self._fraction(self.failures[cause], self.at_risk)), 0.0
        )

    @quiet
    def incidence_variance(self, causes: list[int]) -> StepFunction:
        """Return Aalen's variance of the causes' joint incidence, with Gray's correction for ties."""
        before, after = self._survival
        incidence = np.sum([self.incidence(k).values for k in causes], axis=0)
        own = self.failures[causes].sum(axis=0)
        inverse = np.where(after > 0, 1 / after, 0.0)
        variance = np.zeros(self.times.size)
        for failures, jump in ((own, 1.0), (self.failures.sum(axis=0) - own, 0.0)):
            ties = np.where(failures > 1, 1 - (failures - 1) / (self.at_risk - 1), 1.0)
            weight = np.where(failures > 0, before**2 * ties * failures / self.at_risk**2, 0.0)
            # The sum over s <= t of weight (level(s) - F(t) / S(s))^2, expanded so that it accumulates.
            level = jump + incidence * inverse
            variance += np.cumsum(weight * level**2) - 2 * incidence * np.cumsum(weight * level * inverse)
            variance += incidence**2 * np.cumsum(weight * inverse**2)
        return StepFunction(self.times, np.maximum(variance, 0.0), 0.0)

    @quiet
    def copula_graphic(self, causes: Sequence[int], copula: Copula) -> StepFunction:
        """Return net survival with only these causes acting, under an assumed Archimedean copula.

        Each step of phi(all-cause survival) is shared by the causes in proportion to their failures.
        Without ties this is the closed form of Rivest and Wells (2001).
        """
        strength = copula.fixed_strength(len(self.failures))
        before, after = (
            np.where(
                (p > 0) & (p < 1),
                copula.log_generator(np.log(-np.log(p)), strength)[0],
                np.where(p > 0, -np.inf, np.inf),
            )
            for p in self._survival
        )
        share = self.shares(causes)
        steps = np.where(np.isinf(after), after, after + np.log(-np.expm1(np.minimum(before - after, 0.0))))
        joined = np.logaddexp.accumulate(
            np.where((share > 0) & (before < np.inf), steps + np.log(share), -np.inf)
        )
        log_hazard = np.where(np.isinf(joined), joined, copula.log_inverse(joined, strength)[0])
        return StepFunction(self.times, np.minimum.accumulate(np.exp(-np.exp(log_hazard))))


@quiet
def numbers_at_risk(durations: Array, entry: Array | None, weights: Array, copies: Array) -> StepFunction:
    """Return the units at risk, to be read with `StepFunction.before`.

    A row is ``copies`` units of one weight. Under unequal weights the result is Kish's effective number:
    the squared sum over the sum of squares. Units that entered late say nothing of earlier times, so it is at
    most the mean number since the first entry.
    """
    times = durations if entry is None else np.append(durations, entry[entry > 0])
    times, slots = np.unique(times, return_inverse=True)
    sums = []
    for values in (copies * weights, copies * weights**2):
        changes = values if entry is None else np.append(values, -values[entry > 0])
        sums.append(np.append(np.cumsum(np.bincount(slots, changes)[::-1])[::-1], 0.0))
    sizes = np.where(sums[0] > 1e-9 * sums[0].max(), sums[0] ** 2 / sums[1], 0.0)
    if entry is not None:
        exposure, span = np.cumsum(sizes[:-1] * np.diff(times, prepend=0.0)), times - entry.min()
        sizes[:-1] = np.fmin(sizes[:-1], exposure / span)
    return StepFunction(times, sizes[1:], sizes[0])
