"""The state after a test without failures, where only the scale is free.

The likelihood is then the chance of seeing no failure, which rises with the scale for ever. The estimate is
that no unit fails. The exact bound is the scale at which that chance is the level, alpha / 2.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..data import labels
from ..data.covariates import Covariates
from ..data.events import Events
from ..data.sample import Sample
from ..exceptions import BoundaryWarning, NotAvailableError, Note
from ..inference.estimands import Parameters, Target
from ..inference.known_shape import free_besides_scale, only_scale_is_free, point_with_total_hazard
from ..inference.maximum import Maximum
from ..model.likelihood import Likelihood
from ..model.lives import Causes, Lives
from ..numerics import Array
from ..specification.parametric_model import Specification
from ..specification.settings import Settings
from ..specification.stress_units import coefficient_notes
from . import answers
from .interface import Bounded, Question
from .parametric_state import ParametricState

# Total cumulative hazards under which a failure is out of the question, and certain.
_NO_HAZARD, _SURE_FAILURE = 1e-40, 40.0
_NOTE = Note(
    "There are no failures, so the estimate is that no unit fails. Only the lower bounds on life say "
    "anything: they are exact, and rest on the fixed parameters. For the one-sided bound give side='lower'.",
    BoundaryWarning,
)


class _Endless(Lives):
    """Lives that never end."""

    def _everywhere(self, value: float, arguments: Array) -> Array:
        return np.full((self.size, arguments.shape[1]), value)

    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        return self._everywhere(-np.inf, times)

    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        return self._everywhere(-np.inf, times)

    def log_life(self, log_hazard: Array, causes: Causes = None, tolerance: float = 0.0) -> Array:
        return np.where(np.isneginf(log_hazard), -np.inf, self._everywhere(np.inf, log_hazard))

    def incidence(self, times: Array) -> Array:
        return np.stack([self._everywhere(1.0, times), self._everywhere(0.0, times)], axis=1)

    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        return self._everywhere(0.0, times) + (0.0 if failed else times)

    def mean(self, causes: Causes = None) -> Array:
        return np.full((self.size, 1), np.inf)


def _named_cause(settings: Settings, sample: Sample) -> object:
    """Return the one cause that the arguments name; by default it is 1."""
    columns = [*sample.covariates.columns, *settings.steps.columns]
    effects = [(parameter, column) for parameter in ("scale", "hazard") for column in columns]
    named = [key[0] for key in settings.fixed if isinstance(key, tuple) and key not in effects]
    named += settings.marginals if isinstance(settings.marginals, dict) else []
    if len({labels.key(cause) for cause in named}) > 1:
        raise ValueError("events: there are no failures, so only a model with one cause can be bounded.")
    return named[0] if named else 1


@dataclass(frozen=True)
class NoFailures(ParametricState):
    """A parametric state whose scale is infinite, so that no unit ever fails."""

    has_exact_bounds: ClassVar[bool] = True

    def require_failures(self, consequence: str) -> None:
        """Refuse, with this explanation."""
        raise NotAvailableError(consequence)

    @classmethod
    def learn(cls, settings: Settings, sample: Sample, alpha: float) -> ParametricState:
        """Check that only the scale is free, and that the units ran at all."""
        patterns = np.array([[False], [True]])
        sample = replace(
            sample, events=Events(sample.events.codes, patterns, (_named_cause(settings, sample),))
        )
        spec = Specification.for_sample(settings, sample)
        likelihood, none = spec.likelihood(sample), np.zeros((1, 1))
        if not only_scale_is_free(likelihood) or spec.clusters(sample) is not None:
            free = free_besides_scale(likelihood)
            raise ValueError(
                "events: there are no failures, so no life distribution can be estimated. Every row was read "
                "as censored; if that is wrong, check the events and censored_label. If it is right, life "
                "has a lower bound where only the scale is free and the errors are not robust"
                + (f": give fixed= for {free[:6]}." if free else ".")
            )
        if not likelihood.value(np.zeros((1, 1)))[0] < 0:
            raise ValueError("durations: there are no failures, and no unit has run for any time.")
        x = point_with_total_hazard(likelihood, _NO_HAZARD)
        if (
            not np.isfinite(x).all()
            or not np.isfinite(point_with_total_hazard(likelihood, _SURE_FAILURE)).all()
        ):
            raise ValueError(
                "events: there are no failures, which this margin allows at any scale, so nothing is bounded."
            )
        fit = Maximum(x, none, none, np.ones(1, dtype=bool), 0.0, none[:0], none[:0])
        return cls(spec, fit, sample, (_NOTE, *coefficient_notes(spec.designs, spec.layout, fit)))

    @property
    def likelihood(self) -> Likelihood:
        """Refuse, for every method that would resample or explore it."""
        raise NotAvailableError(
            "There are no failures, so this method has nothing to work from. The bounds of estimate() and "
            "confidence_intervals() are exact."
        )

    def _at_bound(self, alpha: float) -> ParametricState:
        """Return the model under which the chance of no failure is alpha / 2."""
        x = point_with_total_hazard(self.specification.likelihood(self.data), -np.log(alpha / 2))
        return ParametricState(self.specification, replace(self.fit, x=x), self.sample)

    @property
    def values(self) -> Array:
        """The reported parameters; the free one is at the end of its range."""
        layout = self.specification.layout
        near, far = Parameters(layout, ranged=False).working(np.stack([0 * self.fit.x, self.fit.x]))
        ends = [c.range.upper if b > a else c.range.lower for c, a, b in zip(layout.reported, near, far)]
        return np.where(layout.estimated, ends, far)

    def lives(self, rows: Covariates, under_test: bool = False) -> Lives:
        lives = super().lives(rows, under_test)
        return _Endless(lives.model, lives.local, lives.size)

    def parameter_bounds(self, alpha: float, ranged: bool = True) -> Array:
        """Return the exact bounds."""
        return np.sort([self._at_bound(alpha).values, self.values], axis=0)

    def estimand(self, question: Question) -> Target:
        """Refuse, as no method but `estimate` applies."""
        raise NotAvailableError("There are no failures, so this method has nothing to work from.")

    def estimate(self, question: Question, alpha: float) -> Bounded:
        if question.reference is not None:
            raise ValueError("quantity: there are no failures, so stresses cannot be compared.")
        best, worst = (answers.values(state, question) for state in (self, self._at_bound(alpha)))
        return Bounded(np.stack([best, np.minimum(best, worst), np.maximum(best, worst)]), exact=True)

    def verify(self) -> None:
        """Raise unless the data give this state."""
        fresh = self.learn(self.specification.settings, self.data, 0.05).fit
        if not (
            np.allclose(fresh.x, self.fit.x) and self.fit.irregular.all() and not self.fit.log_likelihood
        ):
            raise ValueError("its likelihood or covariance does not match its data and parameters")
