"""Simulating tests and analysing each: as a batch where that gives what ``fit`` would, else one by one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from sklearn.base import clone

from ..censoring import SimulatedRows
from ..data.covariates import Covariates
from ..exceptions import collecting_notes
from ..fitters.parametric import ParametricFitter
from ..inference.estimands import Estimand, Parameters, Target
from ..inference.inversion import delta_or_inverted, needs_inverse
from ..inference.maximum import invert
from ..inference.simulated_tests.resampling import GOOD, refit
from ..inference.wald import delta_errors
from ..model.observations import Observations
from ..model.parameter_map import Key
from ..model.simulation import Experiment
from ..numerics import Array, quiet
from ..results.confidence_levels import significance
from ..results.experiments import as_data
from ..results.questions import ask
from ..states.parametric_state import ParametricState
from .measures import meanings

_WALD = ("wald", "log-wald")
LIKELIHOOD, BOOTSTRAP, BAYES = (
    (*_WALD, "profile", "calibrated"),
    ("percentile", "t", "bca"),
    ("equal-tail", "hdi"),
)
# A standard error on the solver's scale above which a run is fitted by itself.
_HUGE_ERROR = 10.0
# Above this tau the likelihood may have several maxima, so every start of the pilot is tried.
_STRONG_TAU = 0.5
_OUTCOME = ["duration", "event", "removals", "weights"]
_PLAIN_QUESTION = {
    "quantity": None,
    "X": None,
    "at": None,
    "cause": None,
    "under_test": False,
    "conditional_after": None,
}


def _quantity_keys(name: str, size: int) -> list[Key]:
    return [("quantity", name, position if size > 1 else "") for position in range(size)]


def quantity_rows(source: Any, quantities: Mapping[str, Any], **options: Any) -> Iterator[tuple[Key, Array]]:
    """Yield the key of each answer, with its estimate and bounds."""
    for name, arguments in quantities.items():
        table = source.estimate(**arguments, **options)
        yield from zip(_quantity_keys(name, len(table)), table[["estimate", "lower", "upper"]].to_numpy())


class Run(NamedTuple):
    """What one run found."""

    #: The estimate and its bounds, by key and method.
    results: dict[Any, Array]
    warned: bool
    #: The parameters that mean what the truth's of the same key do.
    comparable: frozenset[Key]


def _is_plain(fitted: ParametricState) -> bool:
    """Tell whether a regular maximum of this model is all that ``fit`` would find and report."""
    spec = fitted.specification
    settings, families = spec.settings, spec.model.families
    searched = spec.layout.estimates_dependence or any(family.mixture_components for family in families)
    return not (searched or spec.follows_sample or settings.robust or fitted.notes)


@dataclass(frozen=True)
class Study:
    """Simulates and analyses a chunk of runs. A run that fails is given as its reason."""

    truth: ParametricFitter
    fitter: ParametricFitter
    plan: Any
    experiment: Experiment
    #: The covariates of the rows of a simulated sample.
    rows: Covariates
    methods: Sequence[str]
    quantities: Mapping[str, Any]
    n_resamples: int
    #: A fit to one such sample, from which the batches start; None if each run needs its own ``fit``.
    pilot: ParametricFitter | None = None

    def _draw(self, count: int, rng: np.random.Generator) -> SimulatedRows:
        return self.experiment.run(self.truth.state_.fit.x[None], count, rng)

    def _fit(self, drawn: SimulatedRows, run: int) -> ParametricFitter:
        data = as_data(
            SimulatedRows(*(column[[run]] for column in drawn)),
            self.rows,
            self.truth.causes_,
            self.fitter.censored_label,
        )
        stresses = data.drop(columns=_OUTCOME)
        X, counts = stresses if stresses.shape[1] else None, {name: data[name] for name in _OUTCOME[2:]}
        model = clone(self.fitter).fit(data["duration"], data["event"], X, **counts)
        if model.causes_ != self.truth.causes_ or not model.state_.data.events.codes.any():
            raise ValueError("A cause never occurs.")
        return model

    def _comparable(self, model: ParametricFitter) -> frozenset[Key]:
        true, own = meanings(self.truth.state_.specification), meanings(model.state_.specification)
        return frozenset(key for key in own if own[key] == true.get(key))

    def with_pilot(self, rng: np.random.Generator) -> Study:
        """Return the study with a pilot, if its runs can be fitted as batches."""
        plain = all(set(arguments) <= set(_PLAIN_QUESTION) for arguments in self.quantities.values())
        if not plain or not set(self.methods) <= set(_WALD):
            return self
        drawn = self._draw(5, rng)
        for run in range(5):
            try:
                with collecting_notes():
                    model = self._fit(drawn, run)
            except ValueError:
                continue
            if _is_plain(model.state_):
                return replace(self, pilot=model)
        return self

    def __call__(self, count: int, seed: np.random.SeedSequence) -> list[Run | str]:
        """Return so many runs."""
        data_seed, *seeds = seed.spawn(1 + count)
        drawn = self._draw(count, np.random.default_rng(data_seed))
        with collecting_notes():
            done = {} if self.pilot is None else self._batch(self.pilot, drawn)
            return [done.get(run) or self._alone(drawn, run, seeds[run]) for run in range(count)]

    @quiet
    def _batch(self, pilot: ParametricFitter, drawn: SimulatedRows) -> dict[int, Run]:
        """Fit all the samples at once, and return the runs whose maxima are regular."""
        fitted, spec = pilot.state_, pilot.state_.specification
        rows = spec.read(self.rows.frame() if self.rows.columns else None, under_test=True)
        model, forms = spec.locals_of(rows, under_test=True, check=False)
        data = Observations(
            self.experiment.patterns, drawn.durations, drawn.codes, drawn.weights, drawn.removals
        )
        likelihood, fit = replace(fitted.likelihood, model=model, forms=forms, data=data), fitted.fit
        if abs(fitted.tau) > _STRONG_TAU:
            fit = replace(fit, modes=np.vstack([fit.modes[:1], fit.starts]))
        found = refit(likelihood, fit)
        # A huge error may be that of an infinite effect, which a patient search would follow further.
        sharp = (np.einsum("bii->bi", found.covariance) < _HUGE_ERROR**2).all(axis=1)
        runs = np.flatnonzero((found.status == GOOD) & ~found.irregular.any(axis=1) & sharp)
        if not runs.size:
            return {}
        x = found.x[runs]
        covariance = invert(
            spec.layout, x, -likelihood.derivatives(x, runs)[2], np.zeros(x.shape, dtype=bool)
        )[0]
        shifts = ndtri(significance(pilot.alpha) / 2) * np.array([0.0, 1.0, -1.0])[:, None, None]

        def inverted(target: Target) -> Array:
            fits = (replace(fit, x=point, covariance=own) for point, own in zip(x, covariance))
            return np.stack(
                [delta_or_inverted(target, each, spec.layout.box, pilot.alpha).T for each in fits]
            )

        def bounded(estimand: Estimand) -> Array:
            values, gradients = estimand.linearise(x)
            return estimand.natural(values + shifts * delta_errors(gradients, covariance)).transpose(1, 2, 0)

        keys: list[Key] = list(spec.keys)
        answers: list[Array] = []
        for name, arguments in self.quantities.items():
            question = ask(fitted, **_PLAIN_QUESTION | arguments)
            target = fitted.estimand(question)
            keys += _quantity_keys(name, question.size)
            answers.append(inverted(target) if needs_inverse(target, fit.x).size else bounded(target))
        tables = [
            np.hstack([bounded(Parameters(spec.layout, m == "log-wald")), *answers]) for m in self.methods
        ]
        names, comparable = (
            [(key, method) for method in self.methods for key in keys],
            self._comparable(pilot),
        )
        return {
            run: Run(dict(zip(names, table)), False, comparable)
            for run, table in zip(runs.tolist(), np.hstack(tables))
        }

    def _alone(self, drawn: SimulatedRows, run: int, seed: np.random.SeedSequence) -> Run | str:
        """Analyse one test as a user would."""
        try:
            model = self._fit(drawn, run)
            sources: dict[Any, Any] = {LIKELIHOOD: model}
            if set(self.methods) & set(BOOTSTRAP):
                sources[BOOTSTRAP] = model.bootstrap(self.n_resamples, self.plan, seed, progress=False)
            if set(self.methods) & set(BAYES):
                sources[BAYES] = model.sample_posterior(random_state=seed)
        except ValueError as error:
            return str(error)
        results: dict[Any, Array] = {}
        for method in self.methods:
            source = next(source for group, source in sources.items() if method in group)
            options: dict[str, Any] = {"method": method}
            if method == "calibrated":
                options |= {"plan": self.plan, "n_resamples": self.n_resamples, "random_state": seed}
            centre = source.point_estimate() if method in BAYES else model.params_
            values = np.column_stack([centre, source.confidence_intervals(**options)])
            rows = [*zip(centre.index, values), *quantity_rows(source, self.quantities, **options)]
            results |= {(key, method): row for key, row in rows}
        return Run(results, bool(model.state_.notes), self._comparable(model))
