"""The state of a parametric fitter, after ``fit`` or ``from_parameters``."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import exceptions, limits
from ..copulas import Copula
from ..data.covariates import Covariates
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, NotAvailableError, Note, warn
from ..inference.averages import Averaged, Contrast
from ..inference.estimands import Derived, Parameters, Target
from ..inference.inversion import delta_or_inverted
from ..inference.maximum import Maximum, diverged, maximum_likelihood
from ..inference.profile import Profile, Profiled, ProfiledParameters, profile_bounds
from ..inference.sandwich import Clusters, sandwich
from ..inference.wald import MOVES, delta_errors, two_sided_p, wald_bounds
from ..model.likelihood import Likelihood
from ..model.lives import Lives
from ..model.solver.global_search import at_threshold
from ..numerics import Array, formatting, quiet
from ..specification import checks
from ..specification.parametric_model import Specification
from ..specification.settings import Settings
from ..specification.step_test import STEP
from ..specification.stress_units import coefficient_notes
from . import fit_warnings
from .answers import members
from .interface import Bounded, Fact, Question, State
from .open_bounds import widened
from .without_rows.shared import dump_notes, restore_notes

# A bound this many times a threshold's estimate lies beyond where the likelihood is near quadratic.
_FAR = 3.0


@dataclass(frozen=True)
class ParametricState(State):
    """A specification, a point in it, and the data if there are any. Members are as in `State`."""

    specification: Specification
    fit: Maximum
    sample: Sample | None = None
    notes: tuple[Note, ...] = ()
    #: The unit in which times are counted, where there is no sample to say so.
    stated_unit: str | None = None
    #: For each level, the profile bounds of the parameters on a boundary, once they have been computed.
    _boundary_bounds: dict[float, Array] = field(default_factory=dict, init=False)
    #: The same for the thresholds.
    _threshold_bounds: dict[float, Array] = field(default_factory=dict, init=False)
    #: Whether `estimate` and `parameter_bounds` are exact, so that no other method can improve on them.
    has_exact_bounds: ClassVar[bool] = False

    @classmethod
    def learn(cls, settings: Settings, sample: Sample, alpha: float) -> ParametricState:
        """Check the data against the model, maximise the likelihood and judge the result."""
        specification = Specification.for_sample(settings, sample, check=True)
        checks.check_data(specification, sample)
        notes = list(checks.reading_notes(specification, sample))
        if sample.upper is not None and specification.clusters(sample) is None:
            # Inspection data repeat a few rows many times, and each row costs an integral.
            sample = sample.merged()
            specification = Specification.for_sample(settings, sample)
        likelihood = specification.likelihood(sample)
        fit, found, flat = maximum_likelihood(likelihood)
        fit_warnings.require_maximum(specification, likelihood, fit, found, flat)
        notes += fit_warnings.notes(specification, likelihood, fit, found, flat, alpha)
        notes += coefficient_notes(specification.designs, specification.layout, fit)
        fitted = cls.around(specification, fit, sample, notes)
        # This test takes the robust covariance, where there is one.
        off_line = tuple(fit_warnings.line_notes(specification, fitted.fit, fitted.clusters))
        return replace(fitted, notes=fitted.notes + off_line) if off_line else fitted

    @classmethod
    def around(
        cls, specification: Specification, fit: Maximum, sample: Sample, notes: Sequence[Note] = ()
    ) -> ParametricState:
        """Wrap a maximum, and make its covariance robust where that is asked for."""
        fitted = cls(specification, fit, sample, tuple(notes))
        if fitted.clusters is None:
            return fitted
        robust = fitted.robust_covariance(fit.covariance)
        return replace(
            fitted,
            fit=replace(fit, covariance=robust),
            notes=(*notes, *fit_warnings.cluster_notes(fitted.clusters, fit)),
        )

    @classmethod
    def known(cls, specification: Specification, x: Array, time_unit: str | None) -> ParametricState:
        """Wrap parameters that are given, and so have no uncertainty."""
        none = np.zeros((x.size, x.size))
        fit = Maximum(x, none, none, np.zeros(x.size, dtype=bool), np.nan, none[:0], none[:0])
        return cls(specification, fit, stated_unit=time_unit)

    @property
    def time_unit(self) -> str | None:
        return self.stated_unit if self.outline is None else self.outline.time_unit

    @property
    def causes(self) -> tuple[Any, ...]:
        return self.specification.causes

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.specification.inputs

    @property
    def named(self) -> bool:
        return self.specification.covariates.named

    @property
    def needs_rows(self) -> bool:
        return bool(self.specification.used)

    @property
    def is_stepwise(self) -> bool:
        return False

    @property
    def copula(self) -> Copula:
        """The copula, with its assumed or estimated dependence."""
        spec = self.specification
        if spec.layout.estimates_dependence:
            return type(spec.copula)(float(self.values[-1]))
        return copy.copy(spec.settings.copula if len(spec.causes) > 1 else spec.copula)

    @property
    def tau(self) -> float:
        return float(self.copula.tau or 0.0)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood that was maximised."""
        return self.specification.likelihood(self.data, self.fit.density)

    @cached_property
    def clusters(self) -> Clusters | None:
        """The independent groups of rows, if the errors are robust."""
        return None if self.sample is None else self.specification.clusters(self.sample)

    def robust_covariance(self, covariance: Array) -> Array:
        """Turn the inverse of the information into the sandwich."""
        assert self.clusters is not None
        likelihood = self.specification.unit_by_unit(self.data, self.fit.density)
        return sandwich(likelihood, self.clusters, self.fit.x[None], covariance[None])[0]

    def require_failures(self, consequence: str) -> None:
        """Refuse, with this explanation, if the fit had no failures and so has no finite estimate."""

    def warn_if_robust(self, method: str, remedy: str) -> None:
        """Say that a method takes the likelihood for a true one, if the fit does not."""
        if self.clusters is not None:
            exceptions.warn_of_robust_fit(method, remedy)

    @cached_property
    def values(self) -> Array:
        """The reported parameters."""
        layout = self.specification.layout
        return layout.natural(self.fit.x[None])[0, layout.shown]

    @property
    def covariance(self) -> Array:
        """The covariance of the reported parameters."""
        return self.specification.layout.natural_covariance(
            self.fit.x, self.fit.covariance, self.fit.irregular
        )

    def parameters(self) -> pd.Series:
        return pd.Series(self.values, index=self.specification.index.view(), name="coef", copy=True)

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        return self.specification.read(X, under_test)

    def compared(self, X: Any, at: Any) -> tuple[Covariates, Covariates]:
        """Read the rows and their reference; by default a step test compares its steps with use."""
        steps = self.specification.settings.steps
        if steps.has_free_factors and at is None:
            use, later = self.read(X), steps.table.columns[STEP][1:]
            use = use.take(np.repeat(np.arange(use.n_rows), len(later)))
            return replace(use, columns=use.columns | {STEP: later[np.arange(use.n_rows) % len(later)]}), use
        if steps.columns and not self.needs_rows:
            return steps.table if X is None else self.read(X), self.read(at)
        if at is None and not self.needs_rows:
            raise ValueError("at: 'acceleration_factor' compares stresses, and this model has none.")
        return super().compared(X, at)

    def lives(self, rows: Covariates, under_test: bool = False) -> Lives:
        return self.specification.population(rows, under_test).at(self.fit.x[None])

    @cached_property
    def _horizon(self) -> float:
        """The last time in the data; without data, the time by which 99% fail."""
        if self.outline is not None:
            return self.outline.last_time
        if self.needs_rows:
            raise NotAvailableError(
                "times: a model made from parameters has no data to take them from, so give them."
            )
        return _usual_end(self.lives(self.read(None)), -np.log(0.01), 50.0)

    def timeline(self) -> Array:
        return np.linspace(0.0, self._horizon, 501)[1:]

    def plot_times(self, rows: Covariates | None, under_test: bool) -> Array:
        as_tested = under_test or not self.specification.settings.steps.change_times
        if rows is None and self.outline is not None and as_tested:
            return np.linspace(0.0, self._horizon, 201)[1:]
        lives = self.lives(self.read(None, under_test) if rows is None else rows, under_test)
        end = np.exp(np.minimum(lives.log_life(np.log([[3.0]])), lives.log_typical_life() + 2)).max()
        if not np.isfinite(end):
            end = self._horizon if self.outline is not None else _usual_end(lives, 3.0, 50.0)
        return np.linspace(0.0, end, 201)[1:]

    def estimand(self, question: Question) -> Target:
        """Return what a question asks for, as a function of the point."""
        if question.contrast is not None:
            first, second = map(self.estimand, question.sides)
            return Contrast(first, second, ratio=question.contrast == "ratio")
        spec, (rows, ages, shares) = self.specification, members(question)
        asked = spec.population(rows, question.under_test)
        terms = [(1.0, asked)]
        if question.reference is not None:
            terms = [(1.0, spec.population(question.reference, False)), (-1.0, asked)]
        derived = Derived(question.definition, terms, rows.n_rows, question.at, question.causes, ages)
        return derived if shares is None else Averaged(derived, shares)

    def cause_specific_hazards(self, times: Array) -> Array:
        population = self.specification.population(self.data.covariates, under_test=True, check=False)
        return population.at(self.fit.x[None]).cause_specific_hazards(times)

    @quiet
    def scores(self) -> pd.DataFrame:
        layout, x = self.specification.layout, self.fit.x[None]
        natural = self.likelihood.scores(x)[0] @ np.linalg.pinv(
            np.nan_to_num(layout.jacobian(x)[0, layout.free]), rcond=0
        )
        return pd.DataFrame(natural, columns=self.specification.index[np.isin(layout.shown, layout.free)])

    def intervals_by(self, bounder: Callable[[Profiled, int], Profile], chosen: Array) -> Profile:
        """Return the likelihood bounds of the chosen reported parameters."""
        layout, marks = self.specification.layout, np.zeros((2, chosen.size), dtype=bool)
        profile, moves = (
            Profile(np.tile(self.values[chosen], (2, 1)), marks, marks.copy()),
            layout.estimated[chosen],
        )
        if moves.any():
            target = ProfiledParameters(layout, layout.shown[chosen][moves], self.fit.x)
            for whole, part in zip(profile, bounder(target, int(moves.sum()))):
                whole[:, moves] = part
        # No fit converges there, yet the end is exact: past a failure the likelihood is 0.
        profile.doubtful[1] &= ~np.isclose(profile.bounds[1], self._threshold_limits()[chosen], 1e-6, 0)
        return profile

    def _threshold_limits(self) -> Array:
        """Return the first failure for each parameter that is the threshold of all units; else NaN."""
        spec, data = self.specification, self.data
        first = np.full(self.values.size, np.nan)
        if self.needs_rows or spec.settings.steps.change_times or data.upper is not None:
            return first
        for j, c in enumerate(spec.layout.reported):
            causes = [k + 1 for k in c.causes if c.key[1] == spec.model.families[k].threshold_parameter]
            first[j] = min(
                data.durations[np.isin(data.events.codes, causes) & (data.counts > 0)], default=np.nan
            )
        return first

    def parameter_bounds(self, alpha: float, ranged: bool = True) -> Array:
        """Return Wald bounds, on the log scale if ``ranged``. A boundary gets its profile bounds."""
        estimand = Parameters(self.specification.layout, ranged)
        bounds, lost = (
            wald_bounds(estimand, self.fit, alpha)[1:],
            np.flatnonzero(estimand.lost(self.fit.irregular)),
        )
        if lost.size:
            bounds[:, lost] = self._profiled(lost, alpha, self._boundary_bounds)
        return self.unbounded_if_aliased(self.within_thresholds(bounds, alpha))

    def _profiled(self, chosen: Array, alpha: float, known: dict[float, Array]) -> Array:
        """Return the profile bounds of some parameters, computed once for each level."""
        if alpha not in known:
            profile = self.intervals_by(
                partial(profile_bounds, self.likelihood, self.fit, alpha=alpha), chosen
            )
            names = [self.specification.keys[j] for j in chosen]
            report_profile(profile._replace(open=profile.open & False), names)
            known[alpha] = profile.bounds
        return known[alpha]

    @quiet
    def within_thresholds(self, bounds: Array, alpha: float) -> Array:
        """Give its profile bounds to a threshold whose interval reaches below 0, or past a failure."""
        layout, families = self.specification.layout, self.specification.model.families
        marks = [any(c.key[1] == families[k].threshold_parameter for k in c.causes) for c in layout.reported]
        estimand = Parameters(layout, ranged=False)
        thresholds = np.flatnonzero(marks & layout.estimated & ~estimand.lost(self.fit.irregular))
        if self.sample is None or not thresholds.size:
            return bounds
        # The point at which a threshold is at its upper bound, with the other parameters following it.
        gradients = estimand.linearise(self.fit.x[None])[1][0, thresholds]
        steps = gradients @ self.fit.covariance
        lengths = (bounds[1] - self.values)[thresholds] / (steps * gradients).sum(axis=1)
        points = self.fit.x + lengths[:, None] * steps
        outside = at_threshold(self.likelihood, np.clip(points, *layout.box)).any(axis=1)
        outside |= (bounds[0, thresholds] < 0) | (bounds[1, thresholds] > _FAR * self.values[thresholds])
        if outside.any():
            bounds[:, thresholds[outside]] = self._profiled(thresholds, alpha, self._threshold_bounds)[
                :, outside
            ]
        return bounds

    def unbounded_if_aliased(self, bounds: Array) -> Array:
        """Give the effects of which the data say nothing the whole line as their interval."""
        return np.where(
            [c.aliased for c in self.specification.layout.reported], [[-np.inf], [np.inf]], bounds
        )

    def estimate(self, question: Question, alpha: float) -> Bounded:
        remedy = "Ask for fewer rows or times at once."
        limits.enforce(
            question.size * self.fit.x.size, limits.OUTPUT, "at", "answers times parameters", remedy
        )
        estimand = self.estimand(question)
        values = delta_or_inverted(estimand, self.fit, self.specification.layout.box, alpha)
        answer = Bounded(values)
        if question.details:
            working, gradients = (part[0] for part in estimand.linearise(self.fit.x[None]))
            errors = estimand.slope(working) * delta_errors(gradients, self.fit.covariance)
            errors = np.where(np.isfinite(values[0]), errors, np.nan)
            p_values = (
                None if question.contrast is None else two_sided_p(question.contrast, values[0], errors)
            )
            answer = Bounded(values, errors=errors, p_values=p_values)
        return widened(self, question, answer, alpha)

    def moves_with_infinite_effect(self, question: Question) -> Array:
        layout = self.specification.layout
        infinite = diverged(layout, self.fit.irregular)
        if not infinite.any():
            return np.zeros(question.size, dtype=bool)
        gradients = self.estimand(question).linearise(self.fit.x[None])[1][0]
        return np.abs(gradients @ self.fit.flat_directions(layout)[:, infinite]).max(axis=1) > MOVES

    def facts(self) -> list[Fact]:
        spec = self.specification
        margins = [formatting.proper(family.name) for family in spec.model.families]
        by_cause = ", ".join(f"{cause}: {name}" for cause, name in zip(spec.causes, margins))
        how = "estimated; it rests on the margins' form" if spec.layout.estimates_dependence else "assumed"
        dependence = "" if spec.model.independent else f", tau = {self.tau:.3g} ({how})"
        facts: list[Fact] = [
            ("margins", margins[0] if len(set(margins)) == 1 else by_cause),
            ("copula", formatting.proper(spec.copula.name) + dependence),
        ]
        fixed = [c for c in spec.layout.coefficients if c.fixed is not None and not c.aliased]
        on_hazard = [str(cause) for cause, design in zip(spec.causes, spec.designs) if design.hazard]
        optional = {
            "acceleration": spec.describe_laws(),
            "effects on the hazard of": ", ".join(on_hazard),
            "change times": ", ".join(map(formatting.number, spec.settings.steps.change_times)),
            "fixed": ", ".join(
                f"{fit_warnings.short_name(c.key)} = {formatting.number(c.fixed)}" for c in fixed
            ),
            "no effect estimated for": ", ".join(
                formatting.term(name, spec.inputs) for name in checks.without_effect(spec)
            ),
            "errors": "" if self.clusters is None else self.clusters.describe(self.data),
        }
        return facts + [(name, text) for name, text in optional.items() if text]

    def dump(self) -> dict[str, Any]:
        """Return the state as plain values. `values` lets a reader check that it rebuilt the same model."""
        notes = dump_notes(self.notes)
        state = {"fit": asdict(self.fit), "values": self.values, "sample": self.sample, "notes": notes}
        return state | self.specification.dump()

    @classmethod
    def restore(cls, settings: Settings, state: dict[str, Any], time_unit: str | None) -> ParametricState:
        """Invert `dump`."""
        specification = Specification.restore(settings, state)
        fit = Maximum(**state["fit"])
        fit.check_shapes(specification.layout.size)
        fitted = cls(specification, fit, state["sample"], restore_notes(state["notes"]), time_unit)
        if not np.allclose(fitted.values, state["values"], rtol=1e-6, atol=1e-9, equal_nan=True):
            raise ValueError("its parameters do not match its data and settings")
        return fitted

    def verify(self) -> None:
        """Raise unless the likelihood, information and covariance are those of the data at this point."""
        if self.sample is None:
            agrees = not (self.fit.covariance.any() or self.fit.irregular.any())
        else:
            covariance = self.fit.recomputed_covariance(self.likelihood)
            if covariance is not None and self.clusters is not None:
                covariance = self.robust_covariance(covariance)
            agrees = covariance is not None and self.fit.has_covariance(covariance)
        if not agrees:
            raise ValueError("its likelihood or covariance does not match its data and parameters")


def report_profile(profile: Profile, names: Sequence[object], wanted: Array | bool = True) -> None:
    """Warn of the wanted ends of profile intervals that are open, or that could not be trusted."""
    unbounded = "is open: the data do not bound it, so the end of its range is given"
    for marks, text, category in (
        (profile.open, unbounded, IdentifiabilityWarning),
        (
            profile.doubtful,
            "is approximate: a constrained fit did not converge",
            exceptions.ConvergenceWarning,
        ),
    ):
        ends = [
            f"the {('lower', 'upper')[side]} end for {names[j]}"
            for side, j in zip(*np.nonzero(marks & wanted))
        ]
        if ends:
            warn(f"Profile likelihood: {', '.join(ends[:6])}{', ...' * (len(ends) > 6)} {text}.", category)


def _usual_end(lives: Lives, hazard: float, stretch: float) -> float:
    """Return the time at which H reaches a value or, if it never does, one well past most failures."""
    reached = np.exp(lives.log_cumulative_hazard(np.array([[1e200]])))
    ends = lives.life(np.log(np.minimum([[hazard, 0.1]], reached * [np.inf, 0.1]))).max(axis=0)
    return float(ends[0] if np.isfinite(ends[0]) else stretch * ends[1])
