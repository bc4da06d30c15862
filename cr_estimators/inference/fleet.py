"""The chance that each unit of a fleet fails within a span of its age, under many parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.derived_lives import Remaining
from ..model.lives import Lives, Population
from ..numerics import Array, quiet
from ..numerics.progress import report_progress
from ..numerics.quadrature import gauss_legendre, integrate

# Units times points whose chances are computed at once.
_CHUNK = 50_000
# A span is integrated as one panel if H grows by less than this, and the age by less than this factor.
_SHORT_HAZARD, _SHORT_RATIO = 5.0, 1e4
# A rough share of a cause takes so many nodes, over the ages from this share of the span's end.
_ROUGH_NODES, _ROUGH_START = 3, 0.05
# Under resampled parameters, a fleet of more kinds of unit than this is pooled into so many. There are fewer
# where each chance needs an integral. A resample's expected count then errs by 1% to 4% of its spread.
_POOLS, _INTEGRATED_POOLS = 160, 40
# The most resamples at which every kind is evaluated, in order to form and correct the pools.
_MOST_PROBES = 40
# Chances below this share of the fleet's greatest are alike for pooling.
_LEAST_SHARE = 1e-12
# A pool's correction follows the resamples up to this factor, and no further.
_MOST_CORRECTION = 2.0


def _shares_in_one_panel(lives: Lives, starts: Array, ends: Array, rough: bool) -> Array:
    """Return each cause's share of the failures in each span, shape (causes, units), for smooth hazards."""
    reached = np.exp(lives.log_cumulative_hazard(starts[:, None]))[:, 0]

    def densities(log_times: Array, units: Array) -> Array:
        local = [v if len(v) == 1 else v[units, 0] for v in lives.local]
        log_hazard, rates = lives.model.averaged.system(local, log_times)
        lost = np.exp(log_hazard) - reached[units]
        return np.stack([np.exp(rate - lost) for rate in rates])

    if rough:
        (nodes, weights), first = gauss_legendre(_ROUGH_NODES), np.maximum(starts, _ROUGH_START * ends)
        masses = weights @ densities(
            np.log(first) + nodes[:, None] * np.log(ends / first), np.arange(ends.size)
        )
    else:
        masses = integrate(densities, np.log(starts), np.log(ends), len(lives.model.families))
    return np.asarray(masses / masses.sum(axis=0))


def _pools(features: Array, weights: Array, most: int) -> list[Array]:
    """Split the kinds into pools of alike ones, by repeatedly halving the pool with the most variance."""

    def measured(kinds: Array) -> tuple[float, Array, Array]:
        centred = features[kinds] - np.average(features[kinds], axis=0, weights=weights[kinds])
        variances = weights[kinds] @ centred**2
        above = centred[:, np.argmax(variances)] > 0
        return variances.sum() * (0 < above.sum() < kinds.size), kinds, above

    pools = [measured(np.arange(weights.size))]
    while len(pools) < most and (widest := max(pools, key=lambda pool: pool[0]))[0] > 0:
        _, kinds, above = widest
        pools = [pool for pool in pools if pool is not widest] + [
            measured(kinds[above]),
            measured(kinds[~above]),
        ]
    return [kinds for _, kinds, _ in pools]


@dataclass(frozen=True)
class UnitsInService:
    """Kinds of unit that are working at one age, and whose failures count until a later one."""

    population: Population
    starts: Array
    ends: Array
    counts: Array
    #: The causes whose failures count. All the causes act.
    causes: tuple[int, ...]

    def take(self, kinds: Array) -> UnitsInService:
        """Select kinds."""
        affines = [affine.take(kinds) for affine in self.population.affines]
        population = replace(self.population, affines=affines, n_rows=kinds.size)
        return UnitsInService(
            population, self.starts[kinds], self.ends[kinds], self.counts[kinds], self.causes
        )

    @quiet
    def _chances(self, x: Array, rough: bool) -> Array:
        report_progress()
        lives, model = self.population.at(x), self.population.model
        starts, ends = np.tile(self.starts, len(x)), np.tile(self.ends, len(x))
        spans = (ends - starts)[:, None]
        hazards = np.exp(Remaining(lives, starts[:, None]).log_cumulative_hazard(spans))[:, 0]
        chances, counted = -np.expm1(-hazards), list(self.causes)
        if len(counted) < len(model.families):
            jumps = any(f.hazard_jumps or f.threshold_parameter for f in model.families)
            short = (hazards > 0) & (hazards < _SHORT_HAZARD) & (rough | (ends < _SHORT_RATIO * starts))
            short &= not jumps
            if not model.steady:
                changes = np.exp(model.log_changes(lives.local, ends.max()))
                short &= ~((changes > starts[:, None]) & (changes < ends[:, None])).any(axis=1)
            if (own := np.flatnonzero(short)).size:
                shares = _shares_in_one_panel(lives.take(own), starts[own], ends[own], rough)
                chances[own] *= shares[counted].sum(axis=0)
            if (own := np.flatnonzero(~short & (hazards > 0))).size:
                states = Remaining(lives.take(own), starts[own, None]).incidence(spans[own])
                chances[own] = states[:, 1:, 0][:, counted].sum(axis=1)
        return np.asarray(chances.reshape(len(x), -1))

    def chances(self, x: Array, rough: bool = False) -> Array:
        """Return the chance that each kind of unit fails, shape (points, kinds); NaN if too old to tell."""
        parts = np.array_split(x, min(len(x), 1 + len(x) * self.counts.size // _CHUNK))
        return np.concatenate([self._chances(points, rough) for points in parts])

    @quiet
    def pooled_chances(self, x: Array, resamples: Array) -> tuple[Array, Array]:
        """Return the chances under each resample, shape (resamples, pools), and the units in each pool.

        Every kind of unit is evaluated only at the fit ``x`` and at a few resamples. Kinds that behave alike
        there form a pool, for which its most central kind stands. The log of the pool's mean chance over that
        kind's rough chance is taken to be linear in the parameters, and is exact at the fit.
        """
        most = _POOLS if len(self.causes) == len(self.population.model.families) else _INTEGRATED_POOLS
        probes = np.vstack([x, resamples[: min(2 * x.size + 4, _MOST_PROBES)]])
        chances = self.chances(probes)
        usable = ~np.isnan(chances).any(axis=1)
        least = max(_LEAST_SHARE * chances[usable].max(), np.finfo(float).tiny)
        probes, chances = probes[usable], np.maximum(chances[usable], least)
        logs = np.log(chances).T
        pools = _pools(logs, self.counts * chances.mean(axis=0), most)
        means = np.log([np.average(chances[:, own], axis=1, weights=self.counts[own]) for own in pools])
        central = np.array(
            [own[np.argmin(((logs[own] - m) ** 2).sum(axis=1))] for own, m in zip(pools, means)]
        )
        typical = self.take(central)
        offsets = means.T - np.log(np.fmax(typical.chances(probes, rough=True), least))
        slopes = np.linalg.lstsq(probes - x, offsets - offsets[0], rcond=None)[0]
        drifts = np.clip((resamples - x) @ slopes, -np.log(_MOST_CORRECTION), np.log(_MOST_CORRECTION))
        pooled = np.maximum(typical.chances(resamples, rough=True), least) * np.exp(offsets[0] + drifts)
        return pooled, np.array([self.counts[own].sum() for own in pools])
