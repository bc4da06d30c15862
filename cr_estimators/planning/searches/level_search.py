"""The search for the levels of a constant-stress test, and for the units at each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data.covariates import Covariates
from ...numerics import Array
from .allocation import Allocation, floored_shares, gains, mixed, optimal_shares, whole_units
from .continuous_design import ContinuousDesign, DesignOptimizer
from .criteria import Criterion
from .region import Region, keys_of

# Levels are placed for this much more than the floor on failures, as their stresses are then rounded.
_MARGIN = 1.003
# Levels within this share of every range are as one to a laboratory. They are merged while the standard
# error grows by less than 1% in all, which is this much on the criterion's scale, the log of the variance.
_ALIKE, _MERGING_LOSS = 0.1, 2 * np.log(1.01)
# Levels within this share of every range are the same level.
_SAME = 2e-3
# By the equivalence theorem, a plan is optimal if no candidate's gain is above 1 by more than this: on a grid
# that is then refined, among given candidates, and between the grid's points.
_GRID_GAP, _TABLE_GAP, _REFINED_GAP = 1e-3, 1e-6, 3e-3
# Neighbors on the grid are joined as a start if the criterion rises by less than this,
_JOINING_LOSS = 0.02
# and the grid's own plan is kept only if it is better than the refined one by this.
_GRID_ADVANTAGE = 1e-3


class DesignPoints(NamedTuple):
    """Some levels: their stresses and places, and one unit's information and chances of each cause."""

    rows: Covariates
    points: Array
    information: Array
    chances: Array

    def take(self, chosen: Array) -> DesignPoints:
        """Select levels."""
        return DesignPoints(self.rows.take(chosen), *(part[chosen] for part in self[1:]))


class ExactDesign(NamedTuple):
    """A plan in whole units."""

    levels: DesignPoints
    units: Array

    @property
    def information(self) -> Array:
        """The information per unit."""
        return mixed(self.units / self.units.sum(), self.levels.information)


@dataclass(frozen=True)
class LevelSearch:
    """The search for one criterion: on the candidates first, then between them, and last in whole units."""

    criterion: Criterion
    region: Region
    candidates: DesignPoints
    n: int
    time: float
    min_failures: float

    def _at(self, points: Array, rounded: bool = False) -> DesignPoints:
        rows = self.region.rows(points, rounded)
        return DesignPoints(rows, points, *self.criterion.per_unit(rows, self.time))

    def _fewest_units(self, levels: DesignPoints) -> Array:
        return np.ceil(self.min_failures / np.maximum(levels.chances.min(axis=1), 1e-300))

    def _optimizer(self, gap: tuple[float, float] | None = None) -> DesignOptimizer:
        return DesignOptimizer(
            self.criterion, self.region, self.time, _MARGIN * self.min_failures / self.n, gap
        )

    def _no_plan(self, compromise: bool = False) -> ValueError:
        if not self.min_failures:
            return ValueError(f"n: no plan was found in which {self.n} units identify the model. Use more.")
        remedy = "Lower it, or raise n or time" + ", or change middle_share" * compromise
        return ValueError(
            f"min_failures: no plan was found that identifies the model and expects {self.min_failures:g} "
            f"failures of each cause at each level. At the best level, a unit's chance of the rarest cause "
            f"is {self.candidates.chances.min(axis=1).max():.2g}. {remedy}."
        )

    def _on_candidates(self) -> Allocation:
        information, floors = self.candidates.information, self._fewest_units(self.candidates) / self.n
        found: Allocation | None = optimal_shares(
            self.criterion, information, _GRID_GAP if self.region.continuous else _TABLE_GAP
        )
        if found and (found.shares < floors[found.chosen]).any():
            found = floored_shares(self.criterion, information, floors, found.chosen)
        if found is None:
            raise self._no_plan()
        return found

    def _rounded(
        self, levels: DesignPoints, shares: Array, least: Array | int = 0, most: Array | None = None
    ) -> ExactDesign | None:
        """Return whole units within their limits that identify the model, if there are any."""
        fewest = np.maximum(self._fewest_units(levels), least)
        most = np.full(len(shares), self.n) if most is None else most
        if fewest.sum() > self.n or (fewest > most).any():
            return None
        units = whole_units(self.criterion, levels.information, self.n * shares / shares.sum(), fewest, most)
        design = ExactDesign(levels.take(np.flatnonzero(units)), units[units > 0])
        return design if self.criterion.identifies(design.information) else None

    def _placed(self, design: ExactDesign | None, optimizer: DesignOptimizer) -> ExactDesign | None:
        """Fit the levels to their whole units, and round their stresses."""
        if design is None:
            return None
        shares = design.units / self.n
        continuous = optimizer.improved(ContinuousDesign(design.levels.points, shares), shares, shares)
        levels = self._at(continuous.points, rounded=True)
        return (
            ExactDesign(levels, design.units) if (design.units >= self._fewest_units(levels)).all() else None
        )

    def _settled(self, optimizer: DesignOptimizer, continuous: ContinuousDesign) -> ContinuousDesign:
        """Optimise places and shares; add any candidate that the equivalence theorem then calls for."""
        for _ in range(4):
            count = len(continuous.shares)
            continuous = optimizer.improved(continuous, np.zeros(count), np.ones(count), 1 / self.n).merged(
                _SAME
            )
            own, others = self._at(continuous.points).information, self.candidates.information
            slopes = self.criterion.linearise(mixed(continuous.shares, own))[1]
            if self.min_failures or gains(slopes, others).max() < 1 + _REFINED_GAP:
                break
            chosen, shares = optimal_shares(
                self.criterion, np.concatenate([own, others]), _GRID_GAP, np.arange(len(own))
            )
            continuous = ContinuousDesign(
                np.vstack([continuous.points, self.candidates.points])[chosen], shares
            )
        return continuous

    def _off_the_grid(self, levels: DesignPoints, shares: Array) -> ExactDesign | None:
        # Neighbours on the grid usually stand for one level between them.
        apart, optimizer = ContinuousDesign(levels.points, shares), self._optimizer()
        joined = apart.merged(1.01 * self.region.spacing)
        lost = self.criterion(mixed(joined.shares, self._at(joined.points).information))
        lost -= self.criterion(mixed(shares, levels.information))
        continuous = self._settled(optimizer, joined if lost < _JOINING_LOSS else apart)
        return self._placed(self._rounded(self._at(continuous.points), continuous.shares), optimizer)

    def optimum(self) -> ExactDesign:
        """Return the best plan."""
        chosen, shares = self._on_candidates()
        levels = self.candidates.take(chosen)
        # The plan on the grid stands in if the continuous search goes astray.
        best = self._rounded(levels, shares)
        free = self._off_the_grid(levels, shares) if self.region.continuous else None
        if free and (
            not best or self.criterion(free.information) < self.criterion(best.information) + _GRID_ADVANTAGE
        ):
            best = free
        if best is None:
            raise self._no_plan()
        return self._without_near_levels(best) if self.region.continuous else best

    def _joined(self, design: ExactDesign, pair: list[int], allowed: float) -> ExactDesign | None:
        """Put the units of two levels at one, if some such plan has a loss below that which is allowed."""
        points, units = design.levels.points.copy(), design.units.copy()
        points[pair[0]], units[pair[0]] = np.average(points[pair], 0, units[pair]), units[pair].sum()
        levels, units = self._at(np.delete(points, pair[1], axis=0), rounded=True), np.delete(units, pair[1])
        joined = self._placed(self._rounded(levels, units), self._optimizer())
        if joined and self.criterion(joined.information) < allowed:
            return joined
        return self._with_distant_level(ExactDesign(levels, units), pair[0], allowed)

    def _with_distant_level(self, design: ExactDesign, source: int, allowed: float) -> ExactDesign | None:
        """Move some of one level's units to a candidate that is unlike every level.

        Two near levels may be all that tells the effects of two stresses apart. A few units far away do that
        better. Of the moves that cost little, the one that gives the greatest determinant is made.
        """
        candidates, (levels, units) = self.candidates, design
        far = (np.abs(candidates.points[:, None] - levels.points).max(axis=2) > _ALIKE).all(axis=1)
        moved = np.unique(np.ceil(np.geomspace(1, units[source] / 2, 12)))[:, None]
        gained = candidates.information - levels.information[source]
        information = design.information + (moved / self.n)[..., None, None, None] * gained
        losses = self.criterion(information)
        possible = far & (moved >= self._fewest_units(candidates))
        possible &= units[source] - moved >= max(self._fewest_units(levels)[source], 1)
        cheap = possible & (losses < allowed - _MERGING_LOSS / 2)
        if not (usable := cheap if cheap.any() else possible & (losses < allowed)).any():
            return None
        volumes = replace(self.criterion, gradients=None).losses(information).sum(axis=-1)
        size, chosen = np.unravel_index(np.argmin(np.where(usable, volumes, np.inf)), usable.shape)
        count = int(moved[size, 0])
        units = np.append(units - count * (np.arange(units.size) == source), count)
        found = ExactDesign(
            self._at(np.vstack([levels.points, candidates.points[chosen]]), rounded=True), units
        )
        enough = (units >= self._fewest_units(found.levels)).all()
        return found if enough and self.criterion(found.information) < allowed else None

    def _without_near_levels(self, design: ExactDesign) -> ExactDesign:
        """Merge levels that are nearly the same, the nearest first, while that costs little precision."""
        allowed = self.criterion(design.information) + _MERGING_LOSS
        for _ in range(design.units.size):
            points = design.levels.points
            pairs = [
                (np.abs(points[i] - points[j]).max(), [i, j]) for j in range(len(points)) for i in range(j)
            ]
            near = (pair for distance, pair in sorted(pairs) if distance <= _ALIKE)
            merged = next(filter(None, (self._joined(design, pair, allowed) for pair in near)), None)
            if merged is None:
                break
            design = merged
        return design

    def _three_levels(self, ends: ExactDesign, middle_units: int) -> ExactDesign | None:
        """Move the two ends of one range, with the middle always midway between them."""
        places = ends.levels.points[:, 0]
        # Where the goal's own stress can be tested, the three would otherwise close up on it.
        optimizer = self._optimizer((places.min() + np.ptp(places) / 4, places.max() - np.ptp(places) / 4))
        upper = ends.units @ (places - places.min()) / np.ptp(places)
        units = np.array([ends.units.sum() - upper, upper, middle_units])
        points = np.array([[places.min()], [places.max()], [(places.min() + places.max()) / 2]])
        # Without a floor an end could be shed, and the middle take its place.
        least = np.array([*[np.ceil(ends.units.sum() / 10)] * 2, middle_units])
        most = np.array([self.n, self.n, middle_units])
        continuous = optimizer.improved(
            ContinuousDesign(points, units / self.n), least / self.n, most / self.n, 1 / self.n
        )
        return self._placed(
            self._rounded(self._at(continuous.points), continuous.shares, least, most), optimizer
        )

    def _with_a_middle(self, ends: ExactDesign, middle_units: int) -> ExactDesign | None:
        """Keep the levels where they are, add one midway, and share the other units anew."""
        points = ends.levels.points
        low, high = points.min(axis=0), points.max(axis=0)
        if self.region.continuous:
            levels = self._at(np.vstack([points, (low + high) / 2]), rounded=True)
        else:
            every = self.candidates.points
            inside = np.flatnonzero(((every > low) & (every < high) | (low == high)).all(axis=1))
            if not inside.size:
                raise ValueError(
                    "middle_share: no candidate lies between the levels of the best plan. Add one to "
                    "stresses, or leave out middle_share."
                )
            middle = inside[np.argmin(np.linalg.norm(every[inside] - (low + high) / 2, axis=1))]
            columns = list(self.candidates.rows.columns)
            known = keys_of(self.candidates.rows, columns)
            levels = self.candidates.take(
                np.array([*map(known.index, keys_of(ends.levels.rows, columns)), middle])
            )
        least = np.append(np.ceil(ends.units / 2), middle_units)
        most = np.append([self.n] * len(points), middle_units)
        return self._rounded(levels, np.append(ends.units, middle_units), least, most)

    def compromise(self, middle_units: int) -> ExactDesign:
        """Return the best plan that has so many units at a middle level."""
        ends = replace(self, n=self.n - middle_units).optimum()
        one_range = self.region.continuous and len(self.region.axes) == 1
        if not np.ptp(ends.levels.points, axis=0).any():
            if not one_range:
                raise ValueError("middle_share: the best plan's levels have no middle. Leave it out.")
            # One level would do, as when the law is fixed; to check that law, start from the whole range.
            half = ends.units.sum() // 2
            ends = ExactDesign(self._at(np.array([[0.0], [1.0]])), np.array([half, ends.units.sum() - half]))
        design = (self._three_levels if one_range else self._with_a_middle)(ends, middle_units)
        if design is None:
            raise self._no_plan(compromise=True)
        return design
