"""Wald bounds of any question that is put to Cox margins. They allow for the baselines and the effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ..data.covariates import Covariates
from ..exceptions import IdentifiabilityWarning, Note, collecting_notes
from ..inference.cox import CoxVariation
from ..nonparametric.cox.lives import CoxLives
from ..nonparametric.cox.slopes import add_gradients
from ..numerics import Array, group_rows, quiet
from .answers import distinct_rows, values, whole_range
from .delta import contrast_factors, delta_bounds, working_slope
from .interface import Bounded, Question, State

# Entries of gradients that are held at a time.
_CHUNK = 2_000_000


class HasCoxLives(State, Protocol):
    """A state with Cox margins."""

    def lives(self, rows: Covariates, under_test: bool = False) -> CoxLives:
        """Return the life distributions of the rows."""


class _Linearised(NamedTuple):
    """One population's answers, and their gradients."""

    values: Array
    gradients: Array
    #: Marks the answers that move with an infinite effect.
    unsettled: Array


def _one(question: Question, row: int) -> Question:
    """Return the question for one row, or for the whole population if it is an average."""
    if question.average:
        return question
    chosen = np.array([row % question.rows.n_rows])
    return replace(
        question,
        rows=question.rows.take(chosen),
        ages=None if question.ages is None else question.ages[chosen],
    )


@dataclass(frozen=True)
class _Delta:
    """The delta method, for questions about one population."""

    state: HasCoxLives
    variation: CoxVariation

    def _of_aged_rows(
        self, question: Question, kind: str, lives: CoxLives, shares: Array, age: float | None, at: Array
    ) -> Array:
        """Return the gradients of survival, incidence, area or log hazard, for rows that share their age."""
        start, causes = age or 0.0, question.causes
        times = np.full(1, max(lives.end, start)) if kind == "mean" else start + at

        def of(times: Array) -> Array:
            total = np.zeros((times.size, sum(part.size for part in self.variation.best.point)))
            curve, area = (
                "incidence" if kind == "incidence" else "survival",
                kind in ("mean", "restricted_mean"),
            )
            add_gradients(total, lives, shares, curve, times, causes, area, None if kind == "hazard" else age)
            return total

        if kind != "hazard":
            return of(times)
        ends = lives.window(times)
        before, after = (shares @ np.exp(-np.exp(lives.log_cumulative_hazard(t[None], causes))) for t in ends)
        return (of(ends[0]) / before[:, None] - of(ends[1]) / after[:, None]) / np.log(before / after)[
            :, None
        ]

    def _gradients(self, question: Question, kind: str, at: Array) -> Array:
        rows, ages, shares = question.rows, question.ages, np.ones(1)
        if question.average:
            rows, ages, shares = distinct_rows(rows, ages)
        if ages is None:
            return self._of_aged_rows(question, kind, self.state.lives(rows), shares, None, at)
        total = np.zeros(1)
        for alike in group_rows(np.unique(ages, return_inverse=True)[1]):
            lives = self.state.lives(rows.take(alike))
            total = total + self._of_aged_rows(question, kind, lives, shares[alike], ages[alike[0]], at)
        return total

    def _hazard_at_life(self, question: Question, found: Array) -> Array:
        """Return the gradients of log H where the curve reaches each fraction, or else at its end."""
        at = np.minimum(found, self.state.data.durations.max()) * (1 + 1e-12)
        asked = replace(question, quantity="survival", at=at)
        return (
            -self._gradients(asked, "survival", at) / working_slope(asked, values(self.state, asked))[:, None]
        )

    def life_bounds(self, question: Question, errors: Array, z: float) -> Array:
        """Return the times at which H reaches the ends of its own interval (Woodruff's method)."""
        hazards = -np.log1p(-question.at) * np.exp(z * np.nan_to_num(errors) * np.array([[-1.0], [1.0]]))
        return values(self.state, replace(question, at=-np.expm1(-hazards).ravel())).reshape(2, -1)

    def linearise(self, question: Question, found: Array, for_contrast: bool) -> _Linearised:
        """Differentiate the answers; but for a life that is not contrasted, log H at that life."""
        kind, slope = question.quantity, working_slope(question, found)
        if kind in ("life", "acceleration_factor"):
            question = question if kind == "life" else replace(question, quantity="life", at=np.full(1, 0.5))
            gradients, slope = self._hazard_at_life(question, found), np.ones(found.size)
        elif kind == "cumulative_hazard":
            gradients = -self._gradients(question, "survival", question.at) * np.exp(found)[:, None]
        else:
            gradients = self._gradients(question, kind, question.at) * (
                found[:, None] if kind == "hazard" else 1.0
            )
        gradients = np.where((slope > 0)[:, None], gradients, 0.0)
        unsettled = self.variation.along_flat(gradients) > 1e-3 * slope
        if question.quantity == "life" and for_contrast:
            # A step curve has no slope, so take that of its chord across the interval, as far as it is seen.
            errors = self.variation.errors(gradients)
            low, high = self.life_bounds(question, errors, 2.0)
            chord = np.where(np.isfinite(high), (high - low) / 4, (found - low) / 2) / errors
            gradients = -chord[:, None] * gradients
        return _Linearised(found, gradients, unsettled)


def _bounds(delta: _Delta, question: Question, z: float) -> tuple[Array, Array, Array]:
    """Return the answers, their bounds, and which of them move with an infinite effect."""
    shape = (question.size // question.at.size, question.at.size)
    sides = [question] if question.reference is None else question.sides
    found = [np.broadcast_to(values(delta.state, side).reshape(-1, shape[1]), shape) for side in sides]
    known: dict[tuple[int, ...], tuple[Array, Array, Array]] = {}
    kinds = [np.zeros(1, dtype=int) if s.average else np.resize(s.rows.cells()[0], shape[0]) for s in sides]
    ages = np.zeros(shape[0]) if question.ages is None or question.average else question.ages
    keys = list(zip(*kinds, ages))
    with collecting_notes():  # those about X have just been given
        for row, key in enumerate(keys):
            if key in known:
                continue
            parts = [delta.linearise(_one(s, row), v[row], len(sides) > 1) for s, v in zip(sides, found)]
            centre, gradients, unsettled = parts[0]
            if len(parts) > 1:
                other = parts[1]
                own, reference = contrast_factors(question, centre, other.values)
                gradients = own[:, None] * gradients + reference[:, None] * other.gradients
                centre = centre - other.values if question.contrast == "difference" else centre / other.values
                unsettled = unsettled | other.unsettled
            errors = delta.variation.errors(gradients)
            if question.quantity == "life" and len(parts) == 1:
                known[key] = centre, delta.life_bounds(_one(question, row), errors, z), unsettled
            else:
                known[key] = centre, delta_bounds(question, centre, errors, z), unsettled
    centres, bounds, marks = (np.stack(part, axis=-2) for part in zip(*(known[key] for key in keys)))
    return centres, bounds, marks


@quiet
def wald_answer(
    state: HasCoxLives, variation: CoxVariation, question: Question, alpha: float
) -> tuple[Bounded, Array]:
    """Answer with pointwise bounds. Also marks the answers that move with an infinite effect."""
    if question.quantity == "hazard" and question.average and question.ages is not None:
        centre = values(state, question)
        text = "This hazard has no variance formula, so its bounds are NaN. Use bootstrap().estimate()."
        missing = np.vstack([centre, np.full((2, centre.size), np.nan)])
        return Bounded(missing, Note(text, IdentifiabilityWarning)), np.zeros(centre.size, dtype=bool)
    step, delta = max(1, _CHUNK // len(state.data)), _Delta(state, variation)
    chunks = [
        replace(question, at=question.at[first : first + step]) for first in range(0, question.at.size, step)
    ]
    centre, bounds, unsettled = (
        np.concatenate(part, axis=-1)
        for part in zip(*(_bounds(delta, each, -ndtri(alpha / 2)) for each in chunks))
    )
    return Bounded(np.vstack([centre.ravel(), bounds.reshape(2, -1)])), unsettled.ravel()


def opened(question: Question, answer: Bounded, unsettled: Array) -> Bounded:
    """Widen to their whole range the bounds of the answers that move with an infinite effect."""
    if not unsettled.any():
        return answer
    text = (
        f"{unsettled.sum()} of the {unsettled.size} answers depend on an effect that is infinite, so their "
        "bounds span the whole range. Set a penalizer."
    )
    bounds = np.where(unsettled, whole_range(question), answer.values[1:])
    return Bounded(np.vstack([answer.values[0], bounds]), Note(text, IdentifiabilityWarning))
