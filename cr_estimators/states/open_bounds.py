"""Where the data say less than a variance or a bootstrap suggests, the bounds are widened, for every state.

There are five such places: an effect that is infinite, a time past a step curve's last observation, a step
curve that has had no event yet, one that has reached 0, and net survival that one more failure would move
past its bound.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..exceptions import IdentifiabilityWarning, Note, collecting_notes, warn
from ..inference.quantities import CONTRAST_SCALES, IDENTITY
from ..numerics import Array, formatting, quiet
from .answers import members, values, whole_range
from .interface import Bounded, Question, State

#: Survival below this counts as 0: the curve has ended, and nothing lies past its last observation.
ENDED = 1e-6
#: Times, and sums of steps, that differ by less than this share are equal but for rounding.
ROUNDING = 1e-12
# The most times at which the exact bound is tried, when a life is sought on a curve without events.
_TRIED = 200
# The number of strips in the area under the exact bound.
_STRIPS = 16


class _Side(NamedTuple):
    """What step curves leave unknown about one side of a question. Arrays have shape (rows or 1, at)."""

    values: Array
    #: Marks the answers that reach past the last observation.
    past: Array
    #: The earliest last observation among those answers.
    end: float
    #: How far each answer could be off, with no failure seen or no survivor left; else the answer itself.
    unseen: Array
    #: For an average that is past the end in only some rows: the answer if their survivors all failed there.
    #: Otherwise the answer itself.
    worst: Array


class _StepCurves:
    """The step curves behind one side of a question."""

    def __init__(self, state: State, question: Question, alpha: float) -> None:
        self._state, self._question, self._quantity, self._alpha = state, question, question.definition, alpha
        self._rows, ages, self._shares = members(question)
        self._ages = np.zeros((self._rows.n_rows, 1)) if ages is None else ages[:, None]
        self._ends = state.follow_up(self._rows, question.acting)[:, None]

    def _mixed(self, by_row: Array) -> Array:
        return by_row if self._shares is None else (self._shares @ by_row)[None]

    def _time_left(self) -> Array:
        """Return the time for which each row's curve is known, shape (rows, 1); inf if it has ended."""
        question, lives = self._question, self._state.lives(self._rows, self._question.under_test)
        alive = np.exp(-np.exp(lives.log_cumulative_hazard(self._ends, question.acting)))
        return np.where(alive > ENDED, self._ends * (1 + ROUNDING) - self._ages, np.inf)

    def _worst(self, found: Array, left: Array) -> Array:
        """Return an average's answers if all units that outlast their own curve failed at its end."""
        assert self._shares is not None
        quantity, question = self._quantity, self._question
        lives = self._state.lives(self._rows, question.under_test)
        before, after = (
            np.exp(lives.log_cumulative_hazard(t, question.acting)) for t in (self._ages, self._ends)
        )
        order = np.argsort(left[:, 0])
        ends, alive = left[order, 0], (self._shares * np.exp(np.minimum(before - after, 0.0))[:, 0])[order]
        passed = np.searchsorted(ends, question.at)
        unknown = np.append(0.0, np.cumsum(alive))[passed]
        if quantity.area:
            unknown = unknown * question.at - np.append(0.0, np.cumsum(alive * np.maximum(ends, 0.0)))[passed]
        moved = found + (unknown if quantity.rises else -unknown)
        return np.where(unknown > 0, np.clip(moved, *quantity.range(question.at)), found)

    @property
    def _is_net(self) -> bool:
        """Whether the curves are those of some causes alone, under a dependent copula."""
        acting, state = self._question.acting, self._state
        return state.net_copula is not None and acting is not None and len(acting) < len(state.causes)

    def _net_fraction(self, times: Array, hazards: Array) -> Array:
        """Return the share of net survival that is lost if the acting causes add these hazards at the times.

        The generator of net survival rises by as much as that of all-cause survival (Rivest and Wells, 2001).
        """
        copula, question = self._state.net_copula, self._question
        assert copula is not None
        strength = copula.fixed_strength(len(self._state.causes))
        lives, before = self._state.lives(self._rows, question.under_test), times * (1 - ROUNDING)
        whole, net = (lives.log_cumulative_hazard(before, causes) for causes in (None, question.acting))
        start, stop, own = (
            np.where(np.isinf(each), each, copula.log_generator(each, strength)[0])
            for each in (whole, np.logaddexp(whole, np.log(hazards)), net)
        )
        joined = np.logaddexp(own, stop + np.log(-np.expm1(start - stop)))
        lost = -np.expm1(np.exp(net) - np.exp(copula.log_inverse(joined, strength)[0]))
        return np.where(np.isposinf(stop), 1.0, lost)

    def after_one_more_failure(self, found: Array) -> Array:
        """Return each row's net survival, or its function, had one more unit failed at the time asked about.

        Under strong dependence that failure can move the curve much further than the variance says.
        """
        quantity, question = self._quantity, self._question
        height = quantity.curve == "survival" and quantity.argument == "time" and not quantity.area
        if not (height and self._is_net) or question.average:
            return found
        times = np.minimum(self._ages + question.at, self._ends)
        lost = self._net_fraction(times, 1 / self._state.at_risk(self._rows, times, question.causes))
        survival = values(self._state, replace(question, quantity="survival")).reshape(found.shape)
        return np.where(question.at > 0, quantity.of_reading(survival * (1 - lost)), found)

    def _unseen_fraction(self, spans: Array) -> Array:
        """Return the exact binomial bound on the fraction failed, when none of those at risk has failed."""
        times = np.minimum(self._ages + spans, self._ends)
        at_risk = self._state.at_risk(self._rows, times, self._question.causes)
        failed = -np.expm1(np.log(self._alpha / 2) / at_risk)
        return np.fmax(failed, self._net_fraction(times, -np.log1p(-failed))) if self._is_net else failed

    def _unseen_life(self, found: Array) -> Array:
        """Return the time until the exact bound reaches each fraction, where the curve never falls at all."""
        question, spans = self._question, np.maximum(self._ends - self._ages, 0.0)
        assert self._quantity.fraction is not None
        lives = self._state.lives(self._rows, question.under_test)
        before, after = (lives.log_cumulative_hazard(t, question.causes) for t in (self._ages, self._ends))
        flat = self._mixed(1.0 * (after > before)) == 0
        if not flat.any():
            return found
        spans = (spans if self._shares is None else spans.min(keepdims=True)) * np.linspace(0, 1, _TRIED)
        bound = np.maximum.accumulate(self._mixed(self._unseen_fraction(spans)), axis=1)
        safe = (bound[:, None] < self._quantity.fraction(question.at)[:, None]).sum(axis=2)
        return np.where(flat, np.take_along_axis(spans, np.maximum(safe - 1, 0), 1), found)

    def _unseen_reading(self, found: Array) -> Array:
        """Return the answers if the exact bound's fraction had failed, where none has."""
        quantity, at = self._quantity, self._question.at[None]
        spans = at if quantity.argument == "time" else np.maximum(self._ends - self._ages, 0.0)

        def answers(failed: Array, spans: Array) -> Array:
            if quantity.curve == "hazard":
                return self._mixed(-np.log1p(-failed) / spans)
            heights = 1 - failed if quantity.curve == "survival" else failed
            return self._mixed(heights * spans if quantity.area else heights)

        if quantity.argument == "time":
            none = (quantity.curve == "survival") * (at if quantity.area else np.ones(at.shape))
        else:
            none = answers(np.zeros(spans.shape), spans)
        eventless = np.isclose(found, quantity.of_reading(none), rtol=ROUNDING, atol=0.0)
        eventless &= (at > 0) | (quantity.argument is None) | (quantity.curve == "hazard")
        if not (wanted := eventless.any(axis=0)).any():
            return found
        spans = widths = spans[:, wanted]
        if quantity.curve == "hazard":
            start, stop = self._state.hazard_window(self._rows, self._ages + spans)
            spans, widths = stop - self._ages, stop - start
        failed = self._unseen_fraction(spans)
        if quantity.area:
            # More units were at risk early on, so the bound was lower then.
            strips = (self._unseen_fraction(spans * k / _STRIPS) for k in range(1, _STRIPS))
            failed = (failed + sum(np.minimum(strip, failed) for strip in strips)) / _STRIPS
        unseen = found.copy()
        unseen[:, wanted] = quantity.of_reading(answers(failed, widths))
        return np.where(eventless, unseen, found)

    def unseen_survivors(self) -> Array:
        """Return the exact binomial bound on survival where it has reached 0, else 0; shape (rows or 1, 1).

        The sample size is Peto's: the last units at risk, over the survival just before they failed.
        """
        question, lives = self._question, self._state.lives(self._rows, self._question.under_test)
        start, before, after = (
            np.exp(lives.log_cumulative_hazard(t, question.acting))
            for t in (self._ages, self._ends * (1 - ROUNDING), self._ends)
        )
        if not np.isposinf(after).all(axis=1).any():
            return self._mixed(np.zeros(self._ends.shape))
        size = self._state.at_risk(self._rows, self._ends, question.causes) * np.exp(before - start)
        left = -np.expm1(np.log(self._alpha / 2) / size)
        return self._mixed(np.where(np.isposinf(after), np.nan_to_num(left), 0.0))

    def _with_survivors(self, found: Array, unseen: Array) -> Array:
        """Replace the answers that say that every unit fails by those with the exact bound's survivors."""
        quantity = self._quantity
        if quantity.area or quantity.curve == "hazard":
            return unseen
        end = np.full(1, float(quantity.curve == "incidence"))
        if not (ended := np.isclose(found, quantity.of_reading(end), rtol=ROUNDING, atol=0.0)).any():
            return unseen
        left = self.unseen_survivors()
        return np.where(ended & (left > 0), quantity.of_reading(np.abs(end - left)), unseen)

    def side(self, found: Array) -> _Side:
        """Judge the answers."""
        quantity, past = self._quantity, np.zeros(found.shape, dtype=bool)
        if quantity.fraction is not None:
            never = np.isinf(found)
            unseen = self._unseen_life(found) if never.any() else found
            return _Side(found, never, float(self._ends.min()), unseen, found)
        end, worst = np.inf, found
        if quantity.argument == "time" and (self._ages + self._question.at.max() > self._ends).any():
            at, left = self._question.at, self._time_left()
            end = self._ends[left < at.max()].min(initial=np.inf)
            if self._shares is None:
                past = at > left
            elif quantity.curve == "hazard" or quantity.of_reading is not IDENTITY.to_line:
                past = at > left.min(keepdims=True)
            else:
                past, worst = at > left.max(keepdims=True), self._worst(found, left)
        return _Side(found, past, float(end), self._with_survivors(found, self._unseen_reading(found)), worst)

    def shortest_follow_up(self) -> Array:
        """Return the time from each row's age to its last observation, shape (rows or 1, 1)."""
        left = np.maximum(self._ends - self._ages, 0.0)
        return left if self._shares is None else left.min(keepdims=True)


def _for_each(question: Question, by_side: Array) -> Array:
    """Give each answer the value of its side, which may have one row for all."""
    return np.resize(by_side, question.size)


def _past_note(marks: Array, end: float) -> Note:
    return Note(
        f"{marks.sum()} of the {marks.size} answers reach past a curve's last observation, at "
        f"{formatting.number(end)}. The data say nothing of later times, so the estimate holds the curve "
        "level and the bounds allow for any later course. Ask about an earlier time, or fit a parametric "
        "model.",
        IdentifiabilityWarning,
    )


def _of_one_curve(
    state: State, question: Question, answer: Bounded, alpha: float
) -> tuple[Array, Note | None]:
    quantity, curves = question.definition, _StepCurves(state, question, alpha)
    side = curves.side(answer.values[0].reshape(-1, question.at.size))
    bounds, past, unseen = answer.values[1:].copy(), side.past.ravel(), side.unseen.ravel()
    for held in (unseen, curves.after_one_more_failure(side.values).ravel()):
        moved = (held != answer.values[0]) & ~np.isnan(held)
        bounds = np.where(moved, [np.minimum(bounds[0], held), np.maximum(bounds[1], held)], bounds)
    if quantity.fraction is not None:
        # All that is known of a life that was never reached is that it outlasts the observations.
        known = np.broadcast_to(curves.shortest_follow_up(), side.values.shape).ravel()
        bounds[0] = np.where(np.isposinf(bounds[0]), known, bounds[0])
        # Nor does the last failure bound a life from above, if enough units could outlast it.
        outlasted = (curves.unseen_survivors() > 1 - quantity.fraction(question.at)).ravel()
        bounds[1] = np.where(outlasted & (bounds[1] >= known * (1 - ROUNDING)), np.inf, bounds[1])
        return bounds, None
    # A cumulative curve cannot turn back, so its bound on the side of fewer failures still holds.
    opens = np.array([[not quantity.rises], [quantity.rises]]) | (quantity.curve == "hazard")
    unknown, ends = np.nan_to_num(side.worst - side.values).ravel(), whole_range(question)
    bounds = np.where(opens & (unknown != 0), np.clip(bounds + unknown, *ends), bounds)
    marks = past | (unknown != 0)
    return np.where(opens & past, ends, bounds), _past_note(marks, side.end) if marks.any() else None


def _of_two_curves(
    state: State, question: Question, answer: Bounded, alpha: float
) -> tuple[Array, Note | None]:
    """Add what each side leaves unseen to the bound that it threatens, in squares (Newcombe's method)."""
    sides = [
        _StepCurves(state, side, alpha).side(values(state, side).reshape(-1, question.at.size))
        for side in question.sides
    ]
    scale = CONTRAST_SCALES[question.comparison]
    centre, reach = scale.to_line(answer.values[0]), np.zeros((2, question.size))

    def outwards(side: _Side, moved: Array, sign: int) -> Array:
        change = np.where(moved == side.values, 0.0, scale.to_line(moved) - scale.to_line(side.values))
        return np.maximum(np.array([[-sign], [sign]]) * _for_each(question, change), 0.0)

    unknown = np.zeros(reach.shape)  # no sampling error, so it is added whole
    for side, sign in zip(sides, (1, -1)):
        reach += outwards(side, side.unseen, sign) ** 2
        unknown += outwards(side, side.worst, sign)
    halves = np.sqrt((scale.to_line(answer.values[1:]) - centre) ** 2 + reach) + unknown
    bounds = np.where(
        reach + unknown > 0, scale.from_line(centre + halves * [[-1.0], [1.0]]), answer.values[1:]
    )
    bounds = np.where(unknown > 0, np.clip(bounds, *whole_range(question)), bounds)
    past = _for_each(question, sides[0].past) | _for_each(question, sides[1].past)
    # A ratio with 0 on one side has no width on the log scale to add to.
    whole = (past | (np.isinf(centre) & reach.any(axis=0))) & ~np.isnan(centre)
    marks = past | (unknown > 0).any(axis=0)
    timed = marks.any() and question.definition.argument == "time"
    note = _past_note(marks, min(side.end for side in sides)) if timed else None
    return np.where(whole, whole_range(question), bounds), note


def _infinite_note(state: State, marks: Array) -> Note:
    profile = "Use method='profile' for their one-sided bounds, or set"
    return Note(
        f"{marks.sum()} of the {marks.size} answers depend on an effect that is infinite, so their bounds "
        f"span the whole range. {'Set' if state.is_stepwise else profile} a penalizer.",
        IdentifiabilityWarning,
    )


def _with_bounds(
    question: Question, answer: Bounded, bounds: Array, alpha: float, note: Note | None
) -> Bounded:
    """Replace the bounds. Where they change, a p-value follows them."""
    if note is not None and answer.caveat is not None:
        warn(*answer.caveat)
    changed = ((bounds != answer.values[1:]) & ~np.isnan(bounds)).any(axis=0)
    answer = answer._replace(values=np.vstack([answer.values[0], bounds]), caveat=note or answer.caveat)
    if question.contrast is None or answer.p_values is None or not changed.any():
        return answer
    centre, lower, upper = CONTRAST_SCALES[question.contrast].to_line(answer.values)
    z = ndtri(alpha / 2) * np.abs(centre) / np.where(centre > 0, centre - lower, upper - centre)
    whole = (bounds == whole_range(question)).all(axis=0)
    return answer._replace(p_values=np.where(changed, np.where(whole, 1.0, 2 * ndtr(z)), answer.p_values))


def _with_zero_ratios(state: State, question: Question, answer: Bounded, alpha: float) -> Bounded:
    """Bound the ratios that have no event on one side, by Fieller's method.

    They take the p-value of the difference, and exclude 1 just when its bounds exclude 0.
    """
    ratio = answer.values[0]
    lacking = ((ratio == 0) | np.isinf(ratio)) & (answer.values[1:] == whole_range(question)).all(axis=0)
    if question.definition.fraction is not None or not lacking.any():
        return answer
    asked = replace(question, contrast="difference")
    with collecting_notes():  # they came with the ratio
        gap = state.estimate(asked, alpha)
    assert gap.errors is not None and gap.p_values is not None
    lacking &= gap.p_values < 1
    centre, lower, upper = gap.values
    seen = (ndtri(alpha / 2) * gap.errors) ** 2
    unseen = np.where(centre > 0, centre - lower, upper - centre) ** 2 - seen
    limit = np.sqrt(unseen / np.maximum(centre**2 - seen, 0.0))
    bounds = np.where(ratio == 0, [ratio, limit], [1 / limit, ratio])
    return answer._replace(
        values=np.vstack([ratio, np.where(lacking & (limit > 0), bounds, answer.values[1:])]),
        p_values=None if answer.p_values is None else np.where(lacking, gap.p_values, answer.p_values),
    )


@quiet
def widened(state: State, question: Question, answer: Bounded, alpha: float) -> Bounded:
    """Widen the bounds of the answers that the data do not settle, and say why."""
    asked = [question] if question.contrast is None else question.sides
    with collecting_notes():  # those about X came with the answer
        marks = [_for_each(question, state.moves_with_infinite_effect(each)) for each in asked]
        if state.is_stepwise:
            step = _of_one_curve if question.reference is None else _of_two_curves
            bounds, note = step(state, question, answer, alpha)
    if state.is_stepwise:
        answer = _with_bounds(question, answer, bounds, alpha, note)
        if question.contrast == "ratio":
            answer = _with_zero_ratios(state, question, answer, alpha)
    if (moves := np.any(marks, axis=0)).any():
        bounds = np.where(moves, whole_range(question), answer.values[1:])
        answer = _with_bounds(question, answer, bounds, alpha, _infinite_note(state, moves))
        if answer.errors is not None:
            answer = answer._replace(errors=np.where(moves, np.nan, answer.errors))
    return answer
