"""Families made of pieces that meet at set times: Royston and Parmar's spline, and constant hazards."""

from __future__ import annotations

from functools import cached_property
from numbers import Integral
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from ..numerics import Array, Number, quiet
from ..numerics.jet import capped, is_traced, lift, raw, total
from ..numerics.roots import solve_rising
from ..numerics.special import Pair, hazard_to_odds, odds_to_hazard
from .base import Family, Parameter
from .builtin import ClosedForm

# Newton's steps without safeguards that start the inversion of a spline; they settle nearly all ages.
_PLAIN_STEPS = 4


def _rising_times(given: Any, name: str, fewest: int) -> tuple[float, ...]:
    try:
        times = np.atleast_1d(given)
        times = times.astype(float) if times.dtype.kind in "iuf" else np.zeros(0)
    except (TypeError, ValueError):
        times = np.zeros(0)
    if (
        times.ndim != 1
        or times.size < fewest
        or not (np.isfinite(times).all() and (np.diff(times, prepend=0) > 0).all())
    ):
        raise ValueError(
            f"{name}: give {fewest} or more positive times, as numbers in rising order, not {given!r}."
        )
    return tuple(times.tolist())


def _quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """Return NumPy's quantiles of sorted values, each repeated by its weight."""
    reached = np.cumsum(weights if (weights % 1 == 0).all() else weights / weights.mean())
    position = (reached[-1] - 1) * levels
    below, above = (
        values[np.minimum(np.searchsorted(reached, np.floor(position) + step, side="right"), values.size - 1)]
        for step in (0, 1)
    )
    return below + position % 1 * (above - below)


def _count_below(edges: Array, values: Array) -> Array:
    """Count the edges below each value. With so few edges this is faster than a search."""
    return np.asarray(sum((edge < values).astype(np.int16) for edge in edges), dtype=np.intp)


def _cubic(gap: Array, value: Array, first: Array, second: Array, third: Array) -> tuple[Array, Array]:
    """Return a cubic and its slope, at a gap from the point where it has this value and these derivatives."""
    values, slopes = third * (gap / 3), third * (gap / 2)
    for result, factor in ((values, gap / 2), (slopes, gap)):
        result += second
        result *= factor
        result += first
    values *= gap
    values += value
    return values, slopes


class Spline(ClosedForm):
    """Royston and Parmar's family: log H, or the log odds of failure, is a natural cubic spline in log t.

    Its parameters are free of the time unit. ``level`` is the spline's value at the first knot. ``slope_1``
    is its slope before that knot, and the last of the slopes that after the last knot. The slopes are the
    B-spline coefficients of the derivative. None may be negative, so H rises at all times.

    Parameters
    ----------
    n_knots : int, default 2
        The number of inner knots, placed at quantiles of each cause's log failure times. The outer two are
        at its first and last failure. With 0 the family is Weibull or log-logistic. A cause with
        fewer distinct failure times than knots gets fewer knots, with a warning.
    knots : array-like, optional
        The times of all the knots, both ends included, in place of ``n_knots``.
    link : {"hazard", "odds"}, default "hazard"
        What the spline describes.

    See Also
    --------
    Weibull : The spline without inner knots.
    lifelines.SplineFitter : The same model for one cause.

    Examples
    --------
    >>> spline = Spline(knots=[1.0, 3.0, 10.0])
    >>> round(float(spline.survival(2.0, level=-3.0, slope_1=2.0, slope_2=2.0)), 4)
    0.8194
    """

    default_effects = "hazard"
    level_parameters = ("level",)
    n_knots: int
    knots: tuple[float, ...] | None
    link: str

    def __init__(self, n_knots: int = 2, knots: ArrayLike | None = None, link: str = "hazard") -> None:
        if isinstance(n_knots, bool) or not isinstance(n_knots, Integral) or not 0 <= n_knots <= 50:
            raise ValueError(f"n_knots: give a whole number of inner knots from 0 to 50, not {n_knots!r}.")
        if link not in ("hazard", "odds"):
            raise ValueError(f"link: give 'hazard' or 'odds', not {link!r}.")
        self.knots = None if knots is None else _rising_times(knots, "knots", 2)
        self.n_knots, self.link = int(n_knots) if self.knots is None else len(self.knots) - 2, link
        if n_knots not in (2, self.n_knots):
            raise ValueError(
                f"n_knots: knots has {self.n_knots} inner knots, not {n_knots}. Give only one of them."
            )
        slopes = (Parameter(f"slope_{j + 1}", closed=0 < j < self.n_knots) for j in range(self.n_knots + 1))
        self.parameters = (Parameter("level", lower=-np.inf), *slopes)
        self.breaks = self.knots or ()
        self.hazard_multipliers = {"level": 1.0} if link == "hazard" else {}
        if self.n_knots:
            self.limiting_family = "weibull" if link == "hazard" else "loglogistic"

    def __repr__(self) -> str:
        where = f"n_knots={self.n_knots}" if self.knots is None else f"knots={list(self.knots)}"
        return f"Spline({where}, link={self.link!r})"

    def for_failures(self, times: Array, weights: Array) -> Family:
        if self.knots is not None:
            return self
        distinct, owner = np.unique(times[weights > 0], return_inverse=True)
        if distinct.size < 2:
            # Without inner knots the spline is a straight line, wherever its ends are.
            return Spline(0, np.array([1.0, 2.0]) * (distinct[0] if distinct.size else 1.0), self.link)
        n_knots = min(self.n_knots, distinct.size - 2)
        order, levels = np.argsort(owner, kind="stable"), np.linspace(0, 1, n_knots + 2)
        logs = _quantiles(np.log(distinct)[owner[order]], weights[weights > 0][order], levels)
        logs[[0, -1]] = np.log(distinct[[0, -1]])
        if (np.diff(logs) < 1e-9).any():
            # Ties have put two knots at one time.
            logs = np.quantile(np.log(distinct), levels)
        return Spline(n_knots, np.exp(logs), self.link)

    @cached_property
    def _log_knots(self) -> Array:
        if self.knots is None:
            raise ValueError(
                "knots: a spline without data has no knots. Give them, as in Spline(knots=[1, 5, 20])."
            )
        return np.log(self.knots)

    @cached_property
    def _taylor(self) -> Array:
        """What each slope adds to the spline and its three derivatives, shape (4, slopes, pieces).

        The first piece ends at the first knot, and is described there. Each other is described at its start.
        """
        count, knots = self.n_knots + 1, self._log_knots
        # A natural spline has no curvature at its ends, so there two B-splines share a coefficient.
        shared = np.eye(count)[[0, *range(count), count - 1]]
        basis = BSpline(np.pad(knots, 2, mode="edge"), shared, 2).antiderivative()
        table = np.stack([basis(np.append(knots[0], knots), order).T for order in range(4)])
        table[2:, :, [0, -1]] = 0.0
        return np.ascontiguousarray(table)

    def rise_to_middle(self) -> dict[str, float]:
        rises = self._taylor[0, :, 2 + self.n_knots // 2]
        return {p.name: float(rise) for p, rise in zip(self.parameters[1:], rises)}

    def _terms(self, age: Number) -> tuple[list[Number], list[Number]]:
        """Return what each slope adds to the spline, and to its derivative. Both ends go on straight."""
        knots, at = self._log_knots, raw(age)
        piece = _count_below(knots, at)
        gap = at - np.append(knots[0], knots)[piece]
        value, first, second, third = self._taylor.take(piece, axis=2, mode="clip")
        values, slopes = _cubic(gap, value, first, second, third)
        if not is_traced(age):
            return list(values), list(slopes)
        bends = second + third * gap
        return (
            [lift(age, *parts) for parts in zip(values, slopes, bends)],
            [lift(age, *parts) for parts in zip(slopes, bends, third)],
        )

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        slopes = [p.solver_scale.from_line(shape) for p, shape in zip(self.parameters[1:], shapes[1:])]
        value, slope = (total([c * term for c, term in zip(slopes, terms)]) for terms in self._terms(age))
        # The floor keeps the log finite where neighbouring slopes are all 0.
        value, log_slope = value + shapes[0], anp.log(slope + 1e-100)
        if self.link == "hazard":
            return value, log_slope
        log_hazard, outer = odds_to_hazard(value)
        return log_hazard, outer + log_slope

    @quiet
    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        """Find the piece that holds each age, and solve that piece's cubic."""
        knots, goal = self._log_knots, log_hazard if self.link == "hazard" else hazard_to_odds(log_hazard)[0]
        slopes = [p.solver_scale.from_line(shape) for p, shape in zip(self.parameters[1:], shapes[1:])]
        # Shape (4, pieces, ...): each curve's value and derivatives at the start of each piece.
        table = np.tensordot(self._taylor, np.stack(np.broadcast_arrays(*slopes)), (1, 0))
        goal, curves = goal - shapes[0], table[0, 0].size
        piece = _count_below(table[0, 1:], goal)
        places = (piece * curves + np.arange(curves).reshape(table.shape[2:])).ravel()
        table, goal = table.reshape(4, -1), np.broadcast_to(goal, piece.shape).ravel()
        cubics, rise = table.take(places, axis=1), table[0].take(places + curves, mode="clip")
        rise -= cubics[0]
        cubics[0] -= goal
        edges = np.array([[knots[0], *knots], [-np.inf, *0 * knots], [0, *np.diff(knots), np.inf]])
        start, low, high = edges.take(piece.ravel(), axis=1)

        def equation(age: Array, members: Array) -> tuple[Array, Array]:
            # A cubic need not rise beyond its own piece, so a straight line continues it.
            own = slice(None) if members.size == start.size else members
            gap = age - start[own]
            inside = np.clip(gap, low[own], high[own])
            value, slope = _cubic(inside, *cubics[:, own])
            return value + (gap - inside), slope

        # A straight piece is solved by the first step, and another starts from its chord.
        gap = np.where(np.isinf(high - low), 0.0, -cubics[0] / rise * high)
        for _ in range(_PLAIN_STEPS):
            value, slope = _cubic(gap, *cubics)
            gap = np.clip(gap - value / slope, low, high)
        return solve_rising(equation, start + np.nan_to_num(gap)).reshape(piece.shape)

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        slopes = (float(p.solver_scale.to_line(steepness)) for p in self.parameters[1:])
        return [(steepness * (self._log_knots[0] - typical) - 1.0, *slopes)]


class PiecewiseExponential(ClosedForm):
    """The hazard is ``rate_1`` up to and at the first breakpoint, ``rate_2`` up to the second, and so on.

    Parameters
    ----------
    breakpoints : array-like
        The times at which the hazard changes, in rising order. There is one rate more than these.

    See Also
    --------
    Spline : A smooth hazard of any form.
    lifelines.PiecewiseExponentialFitter : The same model for one cause.

    Examples
    --------
    >>> float(PiecewiseExponential([2.0]).cumulative_hazard(3.0, rate_1=0.5, rate_2=2.0).round(6))
    3.0
    """

    default_effects = "hazard"
    allows_effects_on_time = False
    hazard_jumps = True
    allows_time_zero = True
    # A piece without failures has the rate 0.
    limiting_family = "exponential"

    def __init__(self, breakpoints: ArrayLike) -> None:
        self.breakpoints = self.breaks = _rising_times(breakpoints, "breakpoints", 1)
        self.level_parameters = tuple(f"rate_{j + 1}" for j in range(len(self.breakpoints) + 1))
        self.parameters = tuple(map(Parameter, self.level_parameters))
        self.hazard_multipliers = dict.fromkeys(self.level_parameters, 1.0)

    @property
    def name(self) -> str:
        """The label in summaries."""
        return "piecewise-exponential"

    def __repr__(self) -> str:
        return f"PiecewiseExponential({list(self.breakpoints)})"

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        log_breaks, starts = np.log(self.breakpoints), np.array([0.0, *self.breakpoints])
        # A time that has been through a log must not fall past its own breakpoint.
        piece = np.searchsorted(log_breaks + 1e-13, raw(age))
        inverse_time = anp.exp(-capped(age, log_breaks[0] - 1.0, np.inf))
        rates, now = [], []
        for j, (log_rate, start, width) in enumerate(zip(shapes, starts, np.diff(starts, append=starts[-1]))):
            share_of_time = inverse_time * (width * (piece > j) - start * (piece == j)) + 1.0 * (piece == j)
            rates.append(anp.exp(log_rate) * share_of_time)
            now.append(log_rate * (1.0 * (piece == j)))
        log_mean_rate = anp.log(total(rates))
        return age + log_mean_rate, total(now) - log_mean_rate

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        left, time = np.exp(log_hazard), np.zeros(())
        for log_rate, width in zip(shapes, np.diff([0.0, *self.breakpoints, np.inf])):
            time = time + np.clip(left * np.exp(-log_rate), 0.0, width)
            left = left - np.exp(log_rate) * width
        return np.where(log_hazard < -600, log_hazard - shapes[0], np.log(time))

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        return [(-typical,) * len(self.parameters)]
