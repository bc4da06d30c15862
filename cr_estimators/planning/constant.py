"""The best test at constant stresses."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..censoring import TypeI
from ..data.columns import one_of, whole_number
from ..data.covariates import Covariates
from ..numerics import Array
from .allocation import Shares, floored_shares, gains, mixed, optimal_shares, whole_units
from .criteria import SINGULAR, Criterion
from .evaluation import assess, keeping_notes
from .placement import Layout, Placement
from .region import Region, keys_of, read_region
from .result import PlannedTest
from .truths import read_truths

#: The levels and the units at each, with the information per unit.
Found = tuple[tuple[Covariates, Array], Array]
# Levels are placed for this much more than the floor on failures, as their stresses are then rounded.
_MARGIN = 1.003


@dataclass(frozen=True)
class _Search:
    """The search for one criterion: on the candidates first, then between them, and last in whole units."""

    criterion: Criterion
    region: Region
    #: One unit's information at each candidate, and its chance of failing from each cause.
    information: Array
    chances: Array
    n: int
    time: float
    #: The units at the middle level of a compromise plan.
    middle_units: int
    min_failures: float

    def _fewest_units(self, chances: Array) -> Array:
        return np.ceil(self.min_failures / np.maximum(chances.min(axis=1), 1e-300))

    def _identifies(self, information: Array) -> bool:
        return bool(
            self.criterion(information) < self.criterion(self.information.mean(axis=0)) + SINGULAR / 2
        )

    def _middle(self, chosen: Array) -> Array:
        """Return the candidate nearest to midway between the extremes of the chosen ones."""
        points = self.region.points
        low, high = points[chosen].min(axis=0), points[chosen].max(axis=0)
        inside = np.flatnonzero(((points > low) & (points < high) | (low == high)).all(axis=1))
        if not inside.size or not (low < high).any():
            raise ValueError(
                "middle_share: no candidate lies between the levels of the best plan. Add one to stresses, "
                "or leave out middle_share."
            )
        return inside[[np.argmin(np.linalg.norm(points[inside] - (low + high) / 2, axis=1))]]

    def _on_candidates(self, pinned: Array) -> Shares:
        floors = np.zeros(len(self.information))
        floors[pinned] = self.middle_units / self.n
        found = optimal_shares(
            self.criterion, self.information, floors, 1e-3 if self.region.continuous else 1e-6
        )
        floors = np.maximum(floors, self._fewest_units(self.chances) / self.n)
        if (found.shares >= floors[found.chosen] - 1e-9).all():
            return found
        return floored_shares(self.criterion, self.information, floors, found.chosen, pinned) or self._none()

    def _none(self) -> Any:
        most = self.n * self.chances.min(axis=1).max()
        raise ValueError(
            f"min_failures: no plan was found that identifies the model and expects {self.min_failures:g} "
            f"failures of each cause at each level. All {self.n} units at one level would give {most:.3g} of "
            "the rarest at most. Lower it, or raise n or time."
        )

    def _rounded(self, information: Array, chances: Array, shares: Array, last: str | None) -> Array | None:
        """Return whole units that respect the floors, if there are any."""
        least, most = self._fewest_units(chances), np.full(len(shares), float(self.n))
        if last is not None:
            least[-1] = max(least[-1], self.middle_units)
        if last == "midway":
            least[:2], most[-1] = np.maximum(least[:2], self._end_units), self.middle_units
        if least.sum() > self.n or (least > most).any():
            return None
        return whole_units(self.criterion, information, self.n * shares / shares.sum(), least, most)

    @property
    def _end_units(self) -> float:
        """The fewest units at an end of a compromise plan, which would otherwise shed it for its middle."""
        return float(np.ceil((self.n - self.middle_units) / 10))

    def _settled(self, placement: Placement, layout: Layout) -> Layout:
        """Optimise places and shares; add any candidate that the equivalence theorem then calls for."""
        for _ in range(4):
            count = len(layout.shares)
            layout = placement.improved(layout, np.zeros(count), np.ones(count)).merged(2e-3)
            own = self.criterion.per_unit(self.region.rows(layout.points), self.time)[0]
            if gains(self.criterion.linearise(mixed(layout.shares, own))[1], self.information).max() < 1.003:
                break
            every = np.concatenate([own, self.information])
            chosen, shares = optimal_shares(
                self.criterion, every, np.zeros(len(every)), 1e-3, np.arange(len(own))
            )
            layout = Layout(np.vstack([layout.points, self.region.points])[chosen], shares)
        return layout

    def _between_candidates(self, layout: Layout, last: str | None) -> Found | None:
        failures = _MARGIN * self.min_failures / self.n
        placement = Placement(self.criterion, self.region, self.time, failures, last)
        if last is None and not failures:
            layout = self._settled(placement, layout)
        else:
            least, most = np.zeros(len(layout.shares)), np.ones(len(layout.shares))
            least[-1] = self.middle_units / self.n * (last is not None)
            if last == "midway":
                least[:2], most[-1] = self._end_units / self.n, least[-1]
            layout = placement.improved(layout, least, most, slack=1 / self.n)
        own = self.criterion.per_unit(self.region.rows(layout.points), self.time)
        units = self._rounded(*own, layout.shares, last)
        if units is None:
            return None
        shares = units[units > 0] / self.n
        points = placement.improved(Layout(layout.points[units > 0], shares), shares, shares).points
        rows, units = self.region.rows(points, rounded=True), units[units > 0]
        information, chances = self.criterion.per_unit(rows, self.time)
        return (
            ((rows, units), mixed(shares, information))
            if (units >= self._fewest_units(chances)).all()
            else None
        )

    def _layout(self, found: Shares, last: str | None) -> Layout:
        """Return the start for the continuous search: neighbours on the grid stand for a level between."""
        points, shares = self.region.points[found.chosen], found.shares
        if last == "midway":
            low, high, middle = points.min(), points.max(), self.middle_units / self.n
            upper = np.clip(shares @ (points[:, 0] - low) / (high - low), 0.2, 0.8)
            ends = (1 - middle) * np.array([1 - upper, upper])
            return Layout(np.array([[low], [high], [(low + high) / 2]]), np.append(ends, middle))
        free = slice(len(shares) - (last is not None))
        joined = Layout(points[free], shares[free]).merged(1.01 * self.region.spacing)
        layout = Layout(
            np.vstack([joined.points, points[free.stop :]]),
            np.append(joined.shares * shares[free].sum(), shares[free.stop :]),
        )
        own = self.criterion.per_unit(self.region.rows(layout.points), self.time)[0]
        lost = self.criterion(mixed(layout.shares, own)) - self.criterion(
            mixed(shares, self.information[found.chosen])
        )
        return layout if lost < 0.02 else Layout(points, shares)

    def run(self) -> Found:
        """Return the best plan."""
        found, last, plans = self._on_candidates(np.zeros(0, dtype=int)), None, []
        if self.middle_units and self.region.continuous and len(self.region.axes) == 1 < found.chosen.size:
            last = "midway"
        elif self.middle_units:
            pinned, last = self._middle(found.chosen), "pinned"
            found = self._on_candidates(pinned)
            order = np.argsort(found.chosen == pinned, kind="stable")
            found = Shares(found.chosen[order], found.shares[order])
        if self.region.continuous and (between := self._between_candidates(self._layout(found, last), last)):
            plans.append(between)
        own = self.information[found.chosen]
        units = (
            None if last == "midway" else self._rounded(own, self.chances[found.chosen], found.shares, last)
        )
        if units is not None:
            plans.append(((self.region.candidates.take(found.chosen), units), mixed(units / self.n, own)))
        # The plan on the grid is there in case the continuous search went astray.
        if len(plans) == 2 and self.criterion(plans[0][1]) < self.criterion(plans[1][1]) + 1e-3:
            plans.pop()
        best = plans[-1] if plans else self._none()
        if not self._identifies(best[1]):
            raise ValueError(f"n: no plan was found in which {self.n} units identify the model. Use more.")
        return best


def _middle_units(middle_share: Any, n: int) -> int:
    if not isinstance(middle_share, numbers.Real) or not 0 <= float(middle_share) < 1:
        raise ValueError(f"middle_share: give a share from 0 to below 1, such as 0.2, not {middle_share!r}.")
    units = round(n * float(middle_share))
    if middle_share and not 1 <= units <= n - 2:
        raise ValueError(
            f"middle_share: it puts {units} of the {n} units in the middle, and each of three levels needs "
            "one. Change it, or raise n."
        )
    return units


@keeping_notes
def constant_stress(
    truth: Any,
    n: int,
    time: float,
    stresses: Any,
    *,
    criterion: str = "variance",
    middle_share: float = 0,
    min_failures: float = 0,
    **goal: Any,
) -> PlannedTest:
    """Find the levels of stress, and the units at each, that estimate the goal best.

    Parameters
    ----------
    truth : parametric fitter, or a list of them
        As in `evaluate`. A list gives the plan whose worst efficiency is highest.
    n : int
        The units in all.
    time : float
        When the test stops.
    stresses : dict or DataFrame
        ``{column: (low, high)}``, in which a single value holds that column; or a row for each candidate.
    criterion : {"variance", "determinant"}, default "variance"
        Minimise the goal's variance, or maximise the determinant of the information, which needs no goal.
    middle_share : float, default 0
        The share of the units at a level midway between the lowest and the highest, on the scale of the
        law, which lets the law be checked. With a table or several ranges it is the least share at the
        candidate nearest to the middle of the best plan without one.
    min_failures : float, default 0
        The fewest expected failures of each cause at each level, under every truth.
    **goal
        As in `evaluate`.

    Returns
    -------
    PlannedTest
        Its ``plan`` is ``{stress: TypeI}``.
    """
    variance = one_of(criterion, "criterion", ("variance", "determinant")) == "variance"
    n, time = whole_number(n, "n"), TypeI(1, time).time
    middle_units = _middle_units(middle_share, n)
    if not isinstance(min_failures, numbers.Real) or not 0 <= float(min_failures) < np.inf:
        raise ValueError(f"min_failures: give a number of 0 or more, not {min_failures!r}.")
    truths = read_truths(truth, goal, needs_goal=variance)
    if any(each.has_own_steps for each in truths):
        raise ValueError(
            "truth: a step-stress fitter describes a test with its own steps. Give its parameters to "
            "CopulaCompetingRiskFitter.from_parameters."
        )
    region = read_region(truths, stresses)
    advice = "Give more stresses or more time, or fix parameters."
    whole, information, chances = Criterion.for_rows(truths, region.candidates, time, variance, advice)
    (rows, units), efficiencies = whole.minimised(
        lambda own: _Search(own, region, information, chances, n, time, middle_units, min_failures).run()
    )
    cells, examples = rows.cells(truths[0].columns)
    keys, totals = keys_of(rows.take(examples), truths[0].columns), np.bincount(cells, units)
    plan = {key: TypeI(total, time) for key, total in zip(keys, totals) if total}
    return assess(truths, plan).as_found(efficiencies, region.ranges)
