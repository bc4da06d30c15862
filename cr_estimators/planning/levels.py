"""The search for the levels of a constant-stress test, and for the units at each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.covariates import Covariates
from ..numerics import Array
from .allocation import Shares, floored_shares, gains, mixed, optimal_shares, whole_units
from .criteria import Criterion
from .placement import Layout, Placement
from .region import Region, keys_of

# Levels are placed for this much more than the floor on failures, as their stresses are then rounded.
_MARGIN = 1.003


class Tabulated(NamedTuple):
    """Some levels: their stresses and places, and one unit's information and chances of each cause."""

    rows: Covariates
    points: Array
    information: Array
    chances: Array

    def take(self, chosen: Array) -> Tabulated:
        """Select levels."""
        return Tabulated(self.rows.take(chosen), *(part[chosen] for part in self[1:]))


class Draft(NamedTuple):
    """A plan in whole units."""

    levels: Tabulated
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
    candidates: Tabulated
    n: int
    time: float
    min_failures: float

    def _at(self, points: Array, rounded: bool = False) -> Tabulated:
        rows = self.region.rows(points, rounded)
        return Tabulated(rows, points, *self.criterion.per_unit(rows, self.time))

    def _fewest_units(self, levels: Tabulated) -> Array:
        return np.ceil(self.min_failures / np.maximum(levels.chances.min(axis=1), 1e-300))

    def _placement(self, gap: tuple[float, float] | None = None) -> Placement:
        return Placement(self.criterion, self.region, self.time, _MARGIN * self.min_failures / self.n, gap)

    def _no_plan(self, compromise: bool = False) -> ValueError:
        if not self.min_failures:
            return ValueError(f"n: no plan was found in which {self.n} units identify the model. Use more.")
        remedy = "Lower it, or raise n or time" + ", or change middle_share" * compromise
        return ValueError(
            f"min_failures: no plan was found that identifies the model and expects {self.min_failures:g} "
            f"failures of each cause at each level. At the best level, a unit's chance of the rarest cause "
            f"is {self.candidates.chances.min(axis=1).max():.2g}. {remedy}."
        )

    def _on_candidates(self) -> Shares:
        information, floors = self.candidates.information, self._fewest_units(self.candidates) / self.n
        found: Shares | None = optimal_shares(
            self.criterion, information, 1e-3 if self.region.continuous else 1e-6
        )
        if found and (found.shares < floors[found.chosen]).any():
            found = floored_shares(self.criterion, information, floors, found.chosen)
        if found is None:
            raise self._no_plan()
        return found

    def _rounded(
        self, levels: Tabulated, shares: Array, least: Array | int = 0, most: Array | None = None
    ) -> Draft | None:
        """Return whole units within their limits that identify the model, if there are any."""
        fewest = np.maximum(self._fewest_units(levels), least)
        most = np.full(len(shares), self.n) if most is None else most
        if fewest.sum() > self.n or (fewest > most).any():
            return None
        units = whole_units(self.criterion, levels.information, self.n * shares / shares.sum(), fewest, most)
        draft = Draft(levels.take(np.flatnonzero(units)), units[units > 0])
        return draft if self.criterion.identifies(draft.information) else None

    def _placed(self, draft: Draft | None, placement: Placement) -> Draft | None:
        """Fit the levels to their whole units, and round their stresses."""
        if draft is None:
            return None
        shares = draft.units / self.n
        layout = placement.improved(Layout(draft.levels.points, shares), shares, shares)
        levels = self._at(layout.points, rounded=True)
        return Draft(levels, draft.units) if (draft.units >= self._fewest_units(levels)).all() else None

    def _settled(self, placement: Placement, layout: Layout) -> Layout:
        """Optimise places and shares; add any candidate that the equivalence theorem then calls for."""
        for _ in range(4):
            count = len(layout.shares)
            layout = placement.improved(layout, np.zeros(count), np.ones(count), 1 / self.n).merged(2e-3)
            own, others = self._at(layout.points).information, self.candidates.information
            slopes = self.criterion.linearise(mixed(layout.shares, own))[1]
            if self.min_failures or gains(slopes, others).max() < 1.003:
                break
            chosen, shares = optimal_shares(
                self.criterion, np.concatenate([own, others]), 1e-3, np.arange(len(own))
            )
            layout = Layout(np.vstack([layout.points, self.candidates.points])[chosen], shares)
        return layout

    def _off_the_grid(self, levels: Tabulated, shares: Array) -> Draft | None:
        # Neighbours on the grid usually stand for one level between them.
        apart, placement = Layout(levels.points, shares), self._placement()
        joined = apart.merged(1.01 * self.region.spacing)
        lost = self.criterion(mixed(joined.shares, self._at(joined.points).information))
        lost -= self.criterion(mixed(shares, levels.information))
        layout = self._settled(placement, joined if lost < 0.02 else apart)
        return self._placed(self._rounded(self._at(layout.points), layout.shares), placement)

    def optimum(self) -> Draft:
        """Return the best plan."""
        chosen, shares = self._on_candidates()
        levels = self.candidates.take(chosen)
        # The plan on the grid stands in if the continuous search goes astray.
        best = self._rounded(levels, shares)
        free = self._off_the_grid(levels, shares) if self.region.continuous else None
        if free and (not best or self.criterion(free.information) < self.criterion(best.information) + 1e-3):
            best = free
        if best is None:
            raise self._no_plan()
        return best

    def _three_levels(self, ends: Draft, middle_units: int) -> Draft | None:
        """Move the two ends of one range, with the middle always midway between them."""
        places = ends.levels.points[:, 0]
        # Where the goal's own stress can be tested, the three would otherwise close up on it.
        placement = self._placement((places.min() + np.ptp(places) / 4, places.max() - np.ptp(places) / 4))
        upper = ends.units @ (places - places.min()) / np.ptp(places)
        units = np.array([ends.units.sum() - upper, upper, middle_units])
        points = np.array([[places.min()], [places.max()], [(places.min() + places.max()) / 2]])
        # Without a floor an end could be shed, and the middle take its place.
        least = np.array([*[np.ceil(ends.units.sum() / 10)] * 2, middle_units])
        most = np.array([self.n, self.n, middle_units])
        layout = placement.improved(Layout(points, units / self.n), least / self.n, most / self.n, 1 / self.n)
        return self._placed(self._rounded(self._at(layout.points), layout.shares, least, most), placement)

    def _with_a_middle(self, ends: Draft, middle_units: int) -> Draft | None:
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

    def compromise(self, middle_units: int) -> Draft:
        """Return the best plan that has so many units at a middle level."""
        ends = replace(self, n=self.n - middle_units).optimum()
        one_range = self.region.continuous and len(self.region.axes) == 1
        if not np.ptp(ends.levels.points, axis=0).any():
            if not one_range:
                raise ValueError("middle_share: the best plan's levels have no middle. Leave it out.")
            # One level would do, as when the law is fixed; to check that law, start from the whole range.
            half = ends.units.sum() // 2
            ends = Draft(self._at(np.array([[0.0], [1.0]])), np.array([half, ends.units.sum() - half]))
        draft = (self._three_levels if one_range else self._with_a_middle)(ends, middle_units)
        if draft is None:
            raise self._no_plan(compromise=True)
        return draft
