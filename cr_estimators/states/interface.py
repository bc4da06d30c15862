"""What a fit must be able to say. Predictions, estimates, plots and scores are all read from this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..copulas import Copula
from ..data.covariates import Covariates
from ..data.sample import Outline, Sample
from ..exceptions import NotAvailableError, Note, no_data
from ..inference.quantities import QUANTITIES, Quantity
from ..model.lives import LifeDistributions
from ..numerics import Array

#: A line of a summary: a name and its value.
Fact = tuple[str, object]


@dataclass(frozen=True)
class Question:
    """A quantity, at some rows and some values of ``at``, with some causes acting."""

    quantity: str
    rows: Covariates
    at: Array
    causes: tuple[int, ...]
    under_test: bool = False
    #: The rows with which `rows` are compared, by a ``"difference"`` or a ``"ratio"`` in `contrast`, or as an
    #: acceleration factor: one row, one for each, or any population if it is an `average`.
    reference: Covariates | None = None
    contrast: str | None = None
    #: Whether the rows are one population, of whose mean curve the quantity is asked.
    average: bool = False
    #: The age at which each row is known to be working, from which its times then count.
    ages: Array | None = None
    #: The weight of each row in an `average`. A reference with as many rows has the same; another has none.
    weights: Array | None = None
    #: Whether standard errors, and for a contrast p-values, are wanted.
    details: bool = False

    @property
    def definition(self) -> Quantity:
        """The quantity's row in the table of quantities."""
        return QUANTITIES[self.quantity]

    @property
    def acting(self) -> tuple[int, ...] | None:
        """The causes that act; None, for all, where `causes` are those that an incidence counts."""
        return None if self.definition.curve == "incidence" else self.causes

    @property
    def comparison(self) -> str:
        """How the `sides` are compared; an acceleration factor is a ratio."""
        return self.contrast or "ratio"

    @property
    def size(self) -> int:
        """The number of answers: ``at`` varies fastest."""
        return (1 if self.average else self.rows.n_rows) * self.at.size

    @property
    def is_plain(self) -> bool:
        """Whether it asks about each row by itself, from age 0."""
        return self.reference is None and self.ages is None and not self.average

    @property
    def sides(self) -> tuple[Question, Question]:
        """The two questions whose answers are compared: the first less the second, or over it."""
        assert self.reference is not None
        own = replace(self, reference=None, contrast=None)
        ages = None if self.ages is None else np.resize(self.ages, self.reference.n_rows)
        weights = self.weights if self.reference.n_rows == self.rows.n_rows else None
        other = replace(own, rows=self.reference, ages=ages, weights=weights)
        return (other, own) if self.contrast is None else (own, other)


class Bounded(NamedTuple):
    """Estimates with their lower and upper bounds, shape (3, answers)."""

    values: Array
    #: Why the bounds are missing, or are not to be trusted.
    caveat: Note | None = None
    #: Where the bounds come from simulated tests, the most that were left out at any bound.
    n_failed: int | None = None
    #: Whether the bounds are exact, so that an infinite estimate needs no warning of its own.
    exact: bool = False
    #: Standard errors on the estimates' own scale and, for a contrast, two-sided p-values.
    errors: Array | None = None
    p_values: Array | None = None


class State(Protocol):
    """What a fit learnt. It never changes.

    Inherit from it to get the members that follow from the sample.
    """

    @property
    def sample(self) -> Sample | None:
        """The data, if the state was learnt from any."""

    @property
    def data(self) -> Sample:
        """The sample, which a model made from parameters lacks."""
        if self.sample is None:
            raise no_data()
        return self.sample

    @property
    def outline(self) -> Outline | None:
        """What is kept of the data even without their rows. A model made from parameters has none."""
        return None if self.sample is None else self.sample.outline

    @property
    def data_outline(self) -> Outline:
        """The outline, which a model made from parameters lacks."""
        if self.outline is None:
            raise no_data()
        return self.outline

    @property
    def causes(self) -> tuple[Any, ...]:
        """The causes, sorted."""
        return self.data_outline.causes

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that X had."""
        return self.data_outline.inputs

    @property
    def named(self) -> bool:
        """Whether those columns came with names."""
        return self.data_outline.named

    @property
    def time_unit(self) -> str | None:
        """The unit in which Timedelta values are counted."""
        return self.data_outline.time_unit

    @property
    def notes(self) -> Sequence[Note]:
        """The warnings of the fit, which its summary repeats."""
        return ()

    @property
    def needs_rows(self) -> bool:
        """Whether a prediction needs X."""

    @property
    def is_stepwise(self) -> bool:
        """Whether its curves are step functions."""

    @property
    def tau(self) -> float:
        """Kendall's tau between the causes' latent lives."""

    @property
    def net_copula(self) -> Copula | None:
        """The dependent copula by which step curves of net survival come from first failures, if any."""
        return None

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        """Read the rows at which to predict."""

    def compared(self, X: Any, at: Any) -> tuple[Covariates, Covariates]:
        """Read the rows of an acceleration factor, and their reference; by default that is the first row."""
        rows = self.read(X)
        if at is None and rows.n_rows == 1 and self.needs_rows:
            raise ValueError(
                "at: 'acceleration_factor' compares X with a reference, so give the use stress as at."
            )
        return rows, rows.take(np.zeros(1, dtype=int)) if at is None and self.needs_rows else self.read(at)

    def lives(self, rows: Covariates, under_test: bool = False) -> LifeDistributions:
        """Return the life distributions of the rows."""

    def timeline(self) -> Array:
        """Return the times that are used where none are given."""

    def plot_times(self, rows: Covariates | None, under_test: bool) -> Array:
        """Return the times over which to draw the curves of some rows, or of a model that needs none."""

    def caution(self, quantity: str, rows: Covariates, causes: Sequence[int]) -> None:
        """Warn if a quantity is not what its name says, however it is bounded."""
        return None

    def stratum_codes(self, rows: Covariates) -> Array | None:
        """Return each row's stratum, if the strata have baselines of their own."""
        return None

    def follow_up(self, rows: Covariates, causes: Sequence[int] | None = None) -> Array:
        """Return the last observation behind each row's curves; a parametric curve has no such end."""
        return np.full(rows.n_rows, np.inf)

    def first_entry(self, rows: Covariates) -> Array:
        """Return the age before which nothing is known of each row's curves, as no unit had entered."""
        return np.zeros(rows.n_rows)

    def at_risk(self, rows: Covariates, times: Array, causes: Sequence[int]) -> Array:
        """Return how many units like each row were under observation, at times of shape (rows, T)."""
        raise NotAvailableError(f"{type(self).__name__} has no risk sets.")

    def hazard_window(self, rows: Covariates, times: Array) -> tuple[Array, Array]:
        """Return the window around each time over which the hazard rate is averaged."""
        return times, times

    def moves_with_infinite_effect(self, question: Question) -> Array:
        """Mark the answers that move with an effect that is infinite."""
        return np.zeros(question.size, dtype=bool)

    def estimate(self, question: Question, alpha: float) -> Bounded:
        """Answer a question, with the bounds that need no refit."""

    def parameters(self) -> pd.Series:
        """Return the estimates, indexed by (cause, parameter, term)."""

    def parameter_bounds(self, alpha: float) -> Array:
        """Return Wald bounds of the `parameters`, shape (2, parameters)."""
        raise ValueError(
            "quantity: this fit's parameters have no Wald bounds. Name a quantity such as 'survival'."
        )

    def cause_specific_hazards(self, times: Array) -> Array:
        """Return the cumulative cause-specific hazards of the fitted rows, shape (causes, rows, T)."""

    def scores(self) -> pd.DataFrame:
        """Return the gradient of each fitted row's log-likelihood in the estimated `parameters`."""
        raise ValueError(
            "kind: 'score' needs a likelihood with parameters, which this fit lacks. Use 'martingale'."
        )

    def facts(self) -> list[Fact]:
        """Describe the model, for its summary."""

    def dump(self) -> dict[str, Any]:
        """Return the plain values from which the fitter can rebuild the state."""


class HasState(Protocol):
    """A fitter, as results and plots see it."""

    alpha: float

    @property
    def state_(self) -> State:
        """What the fit learnt."""
