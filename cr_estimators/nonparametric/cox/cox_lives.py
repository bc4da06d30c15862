"""The step curves of Cox margins, for many rows at once.

An incidence or an area sums over all earlier failure times, for each row. Where that would be too many
terms, the sum runs over a selection of the stages, the *nodes*, and the failures between two nodes count as
tied. Survival itself is always exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.lives import Causes
from ...numerics import Array, quiet
from .batches import Batch

# Up to this many rows times failure times, every stage is a node.
_EXACT_TERMS = 5_000_000
# The nodes beyond that. The error of a sum is then about 1 / _NODES of its standard error.
_NODES = 512
# The most stages from which a risk score is computed.
_RANKING_STAGES = 400


def running(steps: Array) -> Array:
    """Accumulate along the last axis, from 0."""
    sums = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1))
    np.cumsum(steps, axis=-1, out=sums[..., 1:])
    return sums


def falls(hazard: Array) -> Array:
    """Return the falls of survival from stage to stage, with their digits kept where they are small."""
    steps = np.expm1(np.minimum(hazard[:, :-1] - hazard[:, 1:], 0.0))
    return np.abs(steps, out=steps) * np.exp(-hazard[:, :-1])


def edges(batch: Batch) -> Array:
    """Return the time at which each stage begins."""
    return np.append(0.0, batch.grid.times)


def _pick(values: Array, places: Array) -> Array:
    """Read curves of shape (..., rows, nodes) at places of shape (1, T) or (rows, T)."""
    return values[..., np.arange(values.shape[-2])[:, None], places]


#: Answers for a block of rows, given their arguments.
_Reader = Callable[[Batch, Array], Array]


@dataclass(frozen=True)
class CoxLives:
    """The `LifeDistributions` of Cox margins."""

    batches: Sequence[Batch]
    n_causes: int
    #: The last observation of all strata, and how many distinct failure times a stratum has on average.
    end: float
    n_times: float

    @cached_property
    def size(self) -> int:
        """The number of rows."""
        return sum(batch.rows.size for batch in self.batches)

    @cached_property
    def ends(self) -> Array:
        """The last observation in each row's stratum, shape (rows, 1), or (1, 1) if they share one."""
        if len(self.batches) == 1:
            return self.batches[0].grid.last_times[None]
        ends = np.empty((self.size, 1))
        for batch in self.batches:
            ends[batch.rows] = batch.grid.last_times
        return ends

    def nodes(self, stages: Array, count: int = _NODES) -> Array:
        """Return the nodes of sums that end at these stages. Stages that all rows share are among them."""
        last = int(stages.max(initial=0))
        if last <= _NODES or last * self.size <= _EXACT_TERMS:
            return np.arange(last + 1)
        # They lie closer at both ends, where single failures move some rows' curves most.
        spaced = np.round(last * (1 - np.cos(np.linspace(0, np.pi, count))) / 2).astype(int)
        return np.union1d(spaced, stages[0] if len(stages) == 1 else last)

    @quiet
    def _map(
        self, prepare: Callable[[Batch, Array], tuple[_Reader, int]], given: Array, *shape: int
    ) -> Array:
        """Answer in blocks. For each batch, ``prepare`` gives a reader and the values that a row needs."""
        result = np.full((self.size, *shape, given.shape[1]), np.nan)
        for batch in self.batches:
            if np.isnan(batch.grid.last_times[0]):  # a resample has no row of this stratum
                continue
            read, cost = prepare(batch, given if len(given) == 1 else given[batch.rows])
            for block in batch.blocks(cost + given.shape[1]):
                result[block.rows] = read(block, given if len(given) == 1 else given[block.rows])
        return result

    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H."""
        return self._map(lambda *_: (lambda rows, t: rows.log_hazard(rows.grid.stage(t), causes), 0), times)

    def window(self, times: Array) -> tuple[Array, Array]:
        """Return the window around each time over which the hazard rate is averaged."""
        half, middle = self.ends / 4 * np.clip(self.n_times, 1, 10_000) ** -0.2, np.minimum(times, self.ends)
        return np.maximum(middle - half, 0.0), np.minimum(middle + half, self.ends)

    @quiet
    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of the rise of H over a window around each time, divided by its length."""
        start, stop = self.window(times)
        before, after = (np.exp(self.log_cumulative_hazard(t, causes)) for t in (start, stop))
        return np.log(np.maximum(after - before, 0.0) / (stop - start))

    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the first time at which log H reaches the given values."""

        def bisect(rows: Batch, levels: Array) -> Array:
            last, low = rows.grid.times.size, np.zeros((rows.rows.size, levels.shape[1]), dtype=int)
            high = low + last + 1
            while (active := low < high).any():
                middle = np.minimum((low + high) // 2, last)
                reached = rows.log_hazard(middle, causes) >= levels - 1e-12
                low, high = (
                    np.where(active & ~reached, middle + 1, low),
                    np.where(active & reached, middle, high),
                )
            return np.append(edges(rows), np.inf)[low]

        return self._map(lambda *_: (bisect, 0), log_hazard)

    @quiet
    def log_life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the log of `life`."""
        return np.log(self.life(log_hazard, causes))

    def _by_cause(self, times: Array, steps_of: Callable[[Array], Array]) -> Array:
        """Share out the steps of a function of H, and return each cause's sum, shape (rows, causes, T)."""

        def prepare(batch: Batch, own: Array) -> tuple[_Reader, int]:
            nodes = self.nodes(batch.grid.stage(own))

            def read(rows: Batch, t: Array) -> Array:
                stages, (hazard, shares) = rows.grid.stage(t), rows.steps(nodes[None])
                places = np.searchsorted(nodes, stages, side="right") - 1
                sums = _pick(running(shares * steps_of(hazard)), places)
                if (nodes[places] < stages).any():  # one more step, from the last node
                    hazard, shares = rows.steps(np.dstack([nodes[places], stages]).reshape(len(stages), -1))
                    sums += (shares * steps_of(hazard))[..., ::2]
                return sums.transpose(1, 0, 2)

            return read, nodes.size

        return self._map(prepare, times, self.n_causes)

    @quiet
    def incidence(self, times: Array) -> Array:
        """Return survival and then each cause's cumulative incidence."""
        hazard = np.exp(self.log_cumulative_hazard(times))[:, None]
        failed = -np.expm1(-hazard) if self.n_causes == 1 else np.minimum(self._by_cause(times, falls), 1.0)
        return np.concatenate([np.exp(-hazard), failed], axis=1)

    def cause_specific_hazards(self, times: Array) -> Array:
        """Return each cause's cumulative cause-specific hazard, shape (causes, rows, T)."""
        if all(batch.copula is None for batch in self.batches):
            return np.exp([self.log_cumulative_hazard(times, [k]) for k in range(self.n_causes)])
        return self._by_cause(times, np.diff).transpose(1, 0, 2)

    def _area(self, times: Array, heights_of: Callable[[Batch, Array], Array], *shape: int) -> Array:
        """Return the area under a step curve. Between nodes it moves by equal steps at each stage."""

        def prepare(batch: Batch, own: Array) -> tuple[_Reader, int]:
            nodes = self.nodes(batch.grid.stage(own))
            starts = edges(batch)[: nodes[-1] + 1]
            place, progress = np.divmod(np.interp(np.arange(starts.size), nodes, np.arange(nodes.size)), 1)
            moved = running(progress[:-1] * np.diff(starts))

            def read(rows: Batch, t: Array) -> Array:
                stages, heights = rows.grid.stage(t), heights_of(rows, nodes[None])
                steps, last = np.diff(heights, append=0.0), place[stages].astype(int)
                whole = heights[..., :-1] * np.diff(starts[nodes]) + steps[..., :-1] * np.diff(moved[nodes])
                since = moved[stages] - moved[nodes[last]] + progress[stages] * (t - starts[stages])
                rest = _pick(heights, last) * (t - starts[nodes[last]]) + _pick(steps, last) * since
                return np.moveaxis(_pick(running(whole), last) + rest, -2, 0)

            return read, nodes.size

        return self._map(prepare, times, *shape)

    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""

        def heights(rows: Batch, nodes: Array) -> Array:
            return -np.expm1(-rows.hazard(nodes, causes)) if failed else np.exp(-rows.hazard(nodes, causes))

        return self._area(times, heights)

    def time_lost(self, times: Array) -> Array:
        """Return the area under each cause's cumulative incidence, shape (rows, causes, T)."""

        def heights(rows: Batch, nodes: Array) -> Array:
            hazard, shares = rows.steps(nodes)
            return running(shares * falls(hazard))

        return self._area(times, heights, self.n_causes)

    def mean(self, causes: Causes = None) -> Array:
        """Return the area under the curve, up to the last observation."""
        return self.time_spent(self.ends, causes)

    def remaining(self, causes: Causes = None) -> float:
        """Return the most survival that any row has left at the last observation."""
        return float(np.exp(-np.exp(self.log_cumulative_hazard(np.array([[self.end]]), causes).min())))

    @quiet
    def log_typical_life(self) -> Array:
        """Return the log of the area under survival, up to an end that all strata share, for ranking rows."""

        def prepare(batch: Batch, _: Array) -> tuple[_Reader, int]:
            last = batch.grid.times.size
            stages = np.linspace(0, last, min(last + 1, _RANKING_STAGES)).round().astype(int)
            widths = np.diff(edges(batch)[stages], append=self.end)[:, None]
            return lambda rows, _: np.exp(-rows.hazard(stages[None])) @ widths, stages.size

        return np.log(self._map(prepare, np.zeros((1, 1))))
