"""The delta method for step curves, written once for every quantity, average and contrast.

A state supplies a `Variation`: the gradients of its curves' readings, and its covariance as an operator
on them. The differential of any answer is a sum of such readings, each with a factor from the table of
quantities.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ..data.covariates import Covariates
from ..exceptions import IdentifiabilityWarning, Note, collecting_notes, warn
from ..inference.quantities import CONTRAST_SCALES, QUANTITIES
from ..inference.wald import MOVES, two_sided_p
from ..model.lives import Causes, LifeDistributions
from ..numerics import Array, group_rows, quiet
from ..numerics.progress import report_progress
from .answers import distinct_rows, values
from .interface import Bounded, Question, State
from .open_bounds import ENDED, ROUNDING, widened

# Entries of gradients that are held at a time.
_CHUNK = 2_000_000
# A step curve has no slope, so that of its chord is taken, across this many standard errors each way.
_CHORD = 2.0
# A fall of this many standard errors at one time is too coarse for a chord. One failure gives about 1.
_COARSE = 1.5


@dataclass(frozen=True)
class Curve:
    """Readings of the weighted sum of some rows' curves: its height at each time, or the area up to there."""

    #: Survival with only `causes` acting, or the incidence of `causes` with all acting.
    kind: Literal["survival", "incidence"]
    rows: Covariates
    #: The weight of each row. They need not sum to 1.
    shares: Array
    #: Finite times, counted from 0 and not from `age`.
    times: Array
    causes: tuple[int, ...]
    #: Whether the reading is the area under the curve, from `age` on.
    area: bool = False
    #: The age at which all the rows are known to be working.
    age: float | None = None
    under_test: bool = False

    def factors(self, edges: Array) -> Array:
        """Return what multiplies each height of a step curve in each reading, shape (times, edges).

        A height holds from its own edge to the next, and the first edge is 0.
        """
        if self.area:
            return np.diff(np.clip(np.append(edges, np.inf), self.age or 0.0, self.times[:, None]))
        return 1.0 * (np.arange(edges.size) == np.searchsorted(edges, self.times, side="right")[:, None] - 1)


class Variation(Protocol):
    """How a state's curves vary from sample to sample. Gradients are rows, in coordinates of its choice."""

    @property
    def size(self) -> int:
        """The length of a gradient."""

    @property
    def caveat(self) -> Note | None:
        """Why the bounds are not to be trusted, if they are not."""
        return None

    @property
    def inverts_band(self) -> bool:
        """Whether a life's bounds are where the band for survival crosses its level, or else Woodruff's."""
        return False

    @property
    def bounds_contrasts(self) -> bool:
        """Whether the gradients hold all that differs between rows, so that contrasts can be bounded."""
        return True

    @property
    def has_infinite_effect(self) -> bool:
        """Whether the likelihood levels off in some direction."""
        return False

    def gradients(self, curve: Curve) -> Array:
        """Return the gradient of each reading, shape (times, size)."""

    def errors(self, gradients: Array) -> Array:
        """Return the standard errors of the estimates that have these gradients."""

    def along_flat(self, gradients: Array) -> Array:
        """Return how fast each estimate moves with the effects that are infinite."""
        return np.zeros(len(gradients))

    def curve_errors(self, curve: Curve) -> Array:
        """Return the standard error of each reading. Running sums may give these faster than gradients do."""
        terms = [_Term(curve, np.ones(curve.times.size))]
        return np.concatenate([self.errors(gradients) for gradients in _gradients(self, terms)])


class _Term(NamedTuple):
    """One part of the differential of some answers: a curve's readings, each times a factor."""

    curve: Curve
    factors: Array


def _scaled(terms: Sequence[_Term], factors: Array) -> list[_Term]:
    """Multiply terms. A factor that is not finite belongs to an answer at the end of its range."""
    products = [term.factors * factors for term in terms]
    return [_Term(term.curve, np.where(np.isfinite(own), own, 0.0)) for term, own in zip(terms, products)]


def _gradients(variation: Variation, terms: Sequence[_Term]) -> Iterator[Array]:
    """Yield the gradients of the sum of some terms, a few answers at a time."""
    step = max(1, _CHUNK // max(variation.size, 1))
    for first in range(0, terms[0].factors.size, step):
        report_progress()
        part, total = slice(first, first + step), np.zeros(1)
        for curve, factors in terms:
            own = variation.gradients(replace(curve, times=curve.times[part]))
            total = total + np.where(factors[part, None] != 0, factors[part, None] * own, 0.0)
        yield total


class StepLives(LifeDistributions, Protocol):
    """Lives whose curves are step functions."""

    def window(self, times: Array) -> tuple[Array, Array]:
        """Return the window around each time over which the hazard rate is averaged."""

    def remaining(self, causes: Causes = None) -> float:
        """Return the most survival that any row has left at its last observation."""


class StepState(State, Protocol):
    """A state whose curves are step functions. It gives `variation`, `follow_up` and `at_risk`."""

    @property
    def variation(self) -> Variation | None:
        """How its curves vary, or None if there is no formula for that."""

    @property
    def is_stepwise(self) -> bool:
        """Whether its curves are step functions."""
        return True

    @property
    def weights_caveat(self) -> Note | None:
        """A warning, for all bounds, of weights that cannot be counts but are taken as such."""
        return None

    def lives(self, rows: Covariates, under_test: bool = False) -> StepLives:
        """Return the life distributions of the rows."""

    def step_times(self, rows: Covariates) -> Array:
        """Return 0 and every time at which the rows' curves may change."""
        return self.timeline()

    def hazard_window(self, rows: Covariates, times: Array) -> tuple[Array, Array]:
        """Return the window around each time over which the hazard rate is averaged."""
        return self.lives(rows).window(times)

    def caution(self, quantity: str, rows: Covariates, causes: Sequence[int]) -> None:
        """Warn of an area to the end of a curve that has not reached 0."""
        if not (QUANTITIES[quantity].area and QUANTITIES[quantity].argument is None):
            return
        with collecting_notes():  # those about X come with the answer
            remaining = self.lives(rows).remaining(causes)
        if remaining > ENDED:
            warn(
                f"Survival is still {remaining:.2g} at the last observation, so the mean is restricted to "
                "that time and is too low. Ask for 'restricted_mean', or fit a parametric model.",
                IdentifiabilityWarning,
            )

    def moves_with_infinite_effect(self, question: Question) -> Array:
        """Mark the answers that move with an effect that is infinite."""
        if self.variation is None or not self.variation.has_infinite_effect:
            return np.zeros(question.size, dtype=bool)
        return _Delta(self, self.variation).moves(question)

    @quiet
    def estimate(self, question: Question, alpha: float) -> Bounded:
        """Answer with pointwise Wald bounds."""
        centre = values(self, question)
        if self.variation is None or not (question.reference is None or self.variation.bounds_contrasts):
            missing = np.full(centre.size, np.nan)
            text = (
                f"This {question.quantity} has no variance formula, so its bounds are NaN. Use "
                "bootstrap().estimate()."
            )
            note = Note(text, IdentifiabilityWarning)
            return Bounded(np.vstack([centre, missing, missing]), note, errors=missing, p_values=missing)
        with collecting_notes():  # those about X have just been given
            delta = _Delta(self, self.variation)
            *bounds, errors = delta.bounds(question, centre, -ndtri(alpha / 2))
            coarse = delta.compares_tied_lives(question)
        if coarse:
            warn(
                "So many failures are tied at these lives that their contrast moves in whole steps. Its "
                "bounds may be too narrow, and its p-value too small. Use bootstrap().contrast(), or "
                "contrast 'restricted_mean' or 'survival'.",
                IdentifiabilityWarning,
            )
        if question.ages is not None and question.reference is None:
            # An age that no unit survives has no answer, and so no bounds.
            bounds = [np.where(np.isnan(centre), np.nan, bound) for bound in bounds]
        p_values = None if question.contrast is None else two_sided_p(question.contrast, centre, errors)
        answer = Bounded(
            np.vstack([centre, *bounds]), self.variation.caveat, errors=errors, p_values=p_values
        )
        return widened(self, question, answer, alpha)


def _one_row(question: Question, row: int) -> Question:
    """Return the question for one row, or for the whole population if it is an average."""
    if question.average:
        return question
    chosen = np.array([row % question.rows.n_rows])
    ages = None if question.ages is None else question.ages[chosen]
    return replace(question, rows=question.rows.take(chosen), ages=ages)


def _distinct_answers(question: Question) -> tuple[Array, Array]:
    """Return one row of the answer for each set of equal ones, and the set that each row is in."""
    count = question.size // question.at.size
    if question.average:
        return np.zeros(1, dtype=int), np.zeros(1, dtype=int)
    sides = [question] if question.reference is None else question.sides
    keys = [np.resize(side.rows.cells()[0], count) for side in sides]
    keys += [] if question.ages is None else [question.ages]
    _, examples, sets = np.unique(np.stack(keys), axis=1, return_index=True, return_inverse=True)
    return examples, sets.ravel()


@dataclass(frozen=True)
class _Delta:
    """The delta method in one state. Its private methods take a question about one row or one average."""

    state: StepState
    variation: Variation

    def _cohorts(self, question: Question, by_end: bool) -> Iterator[tuple[Curve, float]]:
        """Split a population by age and, if asked, by last observation; yield each part's curve and end."""
        rows, ages, shares = distinct_rows(question.rows, question.ages, question.weights)
        quantity, ends = question.definition, self.state.follow_up(rows, question.acting)
        keys = np.stack(
            [np.zeros(rows.n_rows) if ages is None else ages, ends if by_end else np.zeros(ends.size)]
        )
        kind: Literal["survival", "incidence"] = "incidence" if quantity.curve == "incidence" else "survival"
        alike = (keys == keys[:, :1]).all()
        cohorts = np.zeros(ends.size, dtype=int) if alike else np.unique(keys, axis=1, return_inverse=True)[1]
        for part in group_rows(cohorts.ravel()):
            age, end = None if ages is None else float(ages[part[0]]), float(ends[part].max())
            times = (age or 0.0) + question.at
            curve = Curve(
                kind,
                rows.take(part),
                shares[part],
                times,
                question.causes,
                quantity.area,
                age,
                question.under_test,
            )
            yield curve, end

    def _reading(self, curve: Curve, name: str) -> Array:
        """Return a quantity of the mean curve of a cohort."""
        ages = None if curve.age is None else np.full(curve.shares.size, curve.age)
        at = curve.times - (curve.age or 0.0)
        asked = Question(name, curve.rows, at, curve.causes, curve.under_test, ages=ages)
        return values(self.state, replace(asked, average=True, weights=curve.shares))

    def _hazard_terms(self, question: Question, found: Array) -> list[_Term]:
        """Differentiate the survivors' mean of the cohorts' hazards, each the rise of H over a window."""
        cohorts = [curve for curve, _ in self._cohorts(question, by_end=True)]
        alive = [self._reading(curve, "survival") * curve.shares.sum() for curve in cohorts]
        terms, total = [], np.sum(alive, axis=0)
        for curve, own in zip(cohorts, alive):
            hazard, weight = (
                self._reading(curve, "hazard"),
                own / total if len(cohorts) > 1 else np.ones(1),
            )
            window = self.state.hazard_window(curve.rows, curve.times[None])
            ends = [
                replace(curve, times=t[0], age=None, shares=curve.shares / curve.shares.sum()) for t in window
            ]
            before, after = (self._reading(end, "survival") for end in ends)
            by_end = [_Term(ends[0], 1 / before), _Term(ends[1], -1 / after)]
            terms += _scaled(by_end, weight * hazard / np.log(before / after))
            if len(cohorts) > 1:
                terms += _scaled([_Term(curve, hazard - found)], 1 / total)
        return terms

    def _terms(self, question: Question, found: Array) -> list[_Term]:
        """Return the differential of the answers; for a life, that of log H at that life."""
        quantity = question.definition
        if quantity.curve == "hazard":
            return self._hazard_terms(question, found)
        if quantity.fraction is not None:
            last = self.state.follow_up(question.rows, question.acting).max()
            asked = replace(question, quantity="survival", at=np.minimum(found, last) * (1 + ROUNDING))
            survival = values(self.state, asked)
            return _scaled(self._terms(asked, survival), 1 / (survival * np.log(survival)))
        terms, to_the_end = [], quantity.argument is None
        for curve, end in self._cohorts(question, by_end=to_the_end):
            last = max(end, curve.age or 0.0)
            times = np.where(to_the_end | np.isinf(curve.times), last, curve.times)
            terms.append(_Term(replace(curve, times=times), np.ones(times.size)))
        certain = np.isinf(quantity.to_working(found, question.at))
        return _scaled(terms, np.where(certain, 0.0, quantity.by_reading(found)))

    def _errors(self, terms: Sequence[_Term]) -> Array:
        if len(terms) == 1:
            curve, factors = terms[0]
            return np.where(factors != 0, np.abs(factors) * self.variation.curve_errors(curve), 0.0)
        return np.concatenate([self.variation.errors(each) for each in _gradients(self.variation, terms)])

    def _fractions(self, question: Question) -> Array:
        assert question.definition.fraction is not None
        return question.definition.fraction(question.at)

    def _woodruff(self, question: Question, errors: Array, z: float) -> Array:
        """Return the times at which H reaches the ends of its own interval (Woodruff, 1952)."""
        hazards = -np.log1p(-self._fractions(question)) * np.exp(z * errors * np.array([[-1.0], [1.0]]))
        asked = replace(question, quantity="life", at=-np.expm1(-hazards).ravel())
        return values(self.state, asked).reshape(2, -1)

    def _band_crossings(self, question: Question, z: float) -> Array:
        """Return where the band for survival reaches each level (Brookmeyer and Crowley, 1982)."""
        times = self.state.step_times(question.rows)
        if question.ages is None:
            asked = replace(question, quantity="survival", at=times)
        else:
            age = question.ages[0]
            times = np.append(0.0, times[times > age] - age)
            # Adding the age again must not round to just before a step.
            asked = replace(question, quantity="survival", at=times + ROUNDING * (times + age))
        survival = values(self.state, asked)
        band = asked.definition.bounds(survival, self._errors(self._terms(asked, survival)), times, z)
        levels = 1 - self._fractions(question) + ROUNDING
        crossings = [np.searchsorted(-np.fmin.accumulate(edge), -levels) for edge in band]
        return np.append(times, np.inf)[np.array(crossings)]

    def _life_terms(self, question: Question, found: Array) -> list[_Term]:
        """Return the differential of lives, through the slope of the curve's chord as far as it is seen."""
        terms = self._terms(question, found)
        errors = self._errors(terms)
        low, high = self._woodruff(question, errors, _CHORD)
        half = np.where(np.isfinite(high), (high - low) / 2, found - low)
        return _scaled(terms, -half / (_CHORD * errors))

    def _single(self, question: Question, found: Array, z: float) -> Array:
        quantity = question.definition
        if quantity.fraction is None:
            errors = self._errors(self._terms(question, found))
            return np.vstack([quantity.bounds(found, errors, question.at, z), errors])
        if self.variation.inverts_band and not question.average:
            bounds = self._band_crossings(question, z)
        else:
            bounds = self._woodruff(question, self._errors(self._terms(question, found)), z)
        errors = self._errors(self._life_terms(question, found)) if question.details else found * np.nan
        return np.vstack([bounds, np.where(np.isfinite(found), errors, np.nan)])

    def _compared(self, question: Question, sides: Sequence[Question], found: Array, z: float) -> Array:
        first, second = (values(self.state, side) for side in sides)
        factors = (
            (np.ones(1), -np.ones(1))
            if question.comparison == "difference"
            else (1 / second, -found / second)
        )
        differential = self._terms if question.definition.fraction is None else self._life_terms
        terms = [
            _scaled(differential(*each), factor) for each, factor in zip(zip(sides, (first, second)), factors)
        ]
        errors = np.where(np.isfinite(found) & np.isfinite(second), self._errors(terms[0] + terms[1]), np.nan)
        return np.vstack([CONTRAST_SCALES[question.comparison].bounds(found, errors, z), errors])

    def _falls_steeply(self, question: Question) -> bool:
        """Return whether the curve falls at any of the lives by much more than its standard error."""
        lives = values(self.state, question)
        lives = lives[np.isfinite(lives)]
        if not lives.size:
            return False
        margin = ROUNDING * (lives + (0.0 if question.ages is None else question.ages.max()))
        asked = replace(
            question, quantity="survival", at=np.maximum([lives - margin, lives + margin], 0).ravel()
        )
        survival = values(self.state, asked)
        before, after = survival.reshape(2, -1)
        errors = self._errors(self._terms(asked, survival)).reshape(2, -1).max(axis=0)
        return bool(((before - after > _COARSE * errors) & (errors > 0)).any())

    def compares_tied_lives(self, question: Question) -> bool:
        """Return whether this is a contrast of lives, of which one is a time that many failures share."""
        if question.reference is None or question.definition.fraction is None:
            return False
        rows = _distinct_answers(question)[0]
        return any(self._falls_steeply(_one_row(side, row)) for side in question.sides for row in rows)

    def bounds(self, question: Question, centre: Array, z: float) -> Array:
        """Return the lower bounds, upper bounds and standard errors of any answers, shape (3, answers)."""
        (examples, sets), found = _distinct_answers(question), centre.reshape(-1, question.at.size)
        if question.reference is None:
            parts = [self._single(_one_row(question, row), found[row], z) for row in examples]
        else:
            sides = question.sides
            parts = [
                self._compared(question, [_one_row(s, row) for s in sides], found[row], z) for row in examples
            ]
        return np.stack(parts, axis=1)[:, sets].reshape(3, -1)

    @quiet
    def moves(self, question: Question) -> Array:
        """Mark the answers whose working values move with an infinite effect."""
        if question.reference is not None:
            return np.any([np.resize(self.moves(side), question.size) for side in question.sides], axis=0)
        quantity, marks = question.definition, []
        (examples, sets), centre = _distinct_answers(question), values(self.state, question)
        for row, found in zip(examples, centre.reshape(-1, question.at.size)[examples]):
            gradients = _gradients(self.variation, self._terms(_one_row(question, row), found))
            speeds = np.concatenate([self.variation.along_flat(each) for each in gradients])
            slope = quantity.slope(quantity.to_working(found, question.at), question.at)
            marks.append(speeds > MOVES * (slope if quantity.fraction is None else 1.0))
        return np.array(marks)[sets].ravel()
