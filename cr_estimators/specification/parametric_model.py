"""A model bound to its causes and columns: the bridge between labels and numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..copulas import Copula, Independence
from ..data.covariates import Covariates, match_covariates
from ..data.sample import Sample
from ..data.time_varying.histories import History
from ..exceptions import DataWarning, IdentifiabilityWarning, warn
from ..families import Family, as_family
from ..families.checks import Redeclared
from ..inference.sandwich import Clusters
from ..model.likelihood import Likelihood
from ..model.lives import Population
from ..model.observations import Observations
from ..model.parameter_map import Form, Key
from ..model.structure import Model
from ..numerics import Array, formatting
from ..stress import Arrhenius, Law, Linear
from .aliasing import rows_that_need
from .assembly import Assembly
from .coefficients import hold_aliased, list_coefficients
from .predictors import Predictor, design_causes, warn_of_changing_shape
from .scaling import build_parameter_map
from .segments import changing_columns
from .settings import Settings, by_cause
from .stress_units import warn_of_other_unit
from .unscaled import warn_if_unscaled


def observations(sample: Sample) -> Observations:
    """Present a sample as a batch of one."""
    optional = {name: column[None] for name, column in sample.optional().items()}
    return Observations(sample.events.patterns, sample.durations[None], sample.events.codes[None], **optional)


def parameter_index(keys: Sequence[Key]) -> pd.MultiIndex:
    """Index parameters in the given order, with levels arranged so that pandas finds it sorted."""
    # The labels 1, 1.0 and True are equal, but must not stand in for each other.
    return _index_of(tuple(keys), repr(keys)).view()


@lru_cache(maxsize=64)
def _index_of(keys: tuple[Key, ...], written: str) -> pd.MultiIndex:
    """Build the index once for all the fits of a model, as it takes a twentieth of a small fit."""
    levels = [list(dict.fromkeys(key[i] for key in keys)) for i in range(3)]
    levels[1].sort(
        key=lambda name: {"scale": 0, "theta": 2, "weight": 3, "hazard": 4, "factor": 5}.get(name, 1)
    )
    codes = [[level.index(key[i]) for key in keys] for i, level in enumerate(levels)]
    names = ["cause", "parameter", "term"]
    return pd.MultiIndex(
        [pd.Index(level, dtype=object) for level in levels],
        codes,
        names=names,
        verify_integrity=False,
    )


def stated_families(settings: Settings, causes: Sequence[Any]) -> list[Family]:
    """Return each cause's family, as the settings name it."""
    margins = by_cause(settings.marginals, causes, "marginals")
    distinct = {id(margin): margin for margin in margins}
    families = {key: as_family(margin, settings.as_declared) for key, margin in distinct.items()}
    return [families[id(margin)] for margin in margins]


def _for_failures(family: Family, sample: Sample, k: int) -> Family:
    """Let a family that places its knots, say, see its cause's failures."""
    if type(family).for_failures is Family.for_failures:
        return family
    times = (sample.durations + sample.ends) / 2
    own = (sample.events.codes == k + 1) & (times > 0)
    return family.for_failures(times[own], sample.counts[own])


def _first_positive_time(sample: Sample) -> float:
    times = np.where(sample.durations > 0, sample.durations, sample.ends)
    return float(times.min(initial=np.inf, where=times > 0))


def _families_are_as_declared(settings: Settings, causes: Sequence[Any]) -> bool:
    """Tell whether every family is what it declares."""
    try:
        return not any(isinstance(family, Redeclared) for family in stated_families(settings, causes))
    except ValueError:
        return False


def _law_name(law: Law) -> str:
    name = formatting.proper(type(law).__name__.lower())
    return f"{name} in {law.unit}" if isinstance(law, Arrhenius) and law.unit else name


class Learnt(NamedTuple):
    """What a specification takes from the outcomes of its sample."""

    #: The log of a usual time.
    typical: float
    #: Each cause's family, with any knots placed.
    families: Sequence[Family]


class Specification:
    """The model, its parameters, and the way from any rows to their locals.

    ``sample`` is what the model is fitted to. Without one, ``covariates`` only show the columns' coding,
    and ``learnt`` may stand in for the outcomes of a sample that is no longer at hand.
    """

    def __init__(
        self,
        settings: Settings,
        causes: Sequence[Any],
        covariates: Covariates,
        inputs: Sequence[str],
        sample: Sample | None = None,
        check: bool = False,
        learnt: Learnt | None = None,
    ) -> None:
        self.settings, self.causes, self.inputs = settings, tuple(causes), tuple(inputs)
        self.covariates, self._sample = covariates, sample
        units = np.ones(covariates.n_rows) if sample is None else sample.units
        if sample is not None:
            stated = enumerate(stated_families(settings, causes))
            learnt = Learnt(_typical_log_time(sample), [_for_failures(f, sample, k) for k, f in stated])
        self.learnt = learnt
        typical, families = learnt or (None, stated_families(settings, causes))
        #: The log of a usual time.
        self.typical = typical or 0.0
        self.copula: Copula = (
            Independence() if len(causes) == 1 or settings.copula.tau == 0 else settings.copula
        )
        tested = settings.steps.in_test(covariates)
        self.designs = design_causes(settings, causes, families, tested, units, check)
        coefficients = list_coefficients(settings, causes, self.designs, self.copula)
        self.aliases = [] if learnt is None else hold_aliased(settings, self.designs, coefficients)
        self.layout = build_parameter_map(self.designs, coefficients, typical)
        #: The model and the locals of the rows that it was bound to, as the likelihood sees them.
        self.model, self.fitted_forms = Assembly(
            self.designs, self.copula, self.layout, tested, fitted=True
        ).build()

    @classmethod
    def for_sample(cls, settings: Settings, sample: Sample, check: bool = False) -> Specification:
        """Bind the settings to a sample."""
        return cls(settings, sample.causes, sample.covariates, sample.inputs, sample, check)

    def dump(self) -> dict[str, Any]:
        """Return what `restore` needs besides the fitter's arguments and the sample, as plain values."""
        settings = self.settings
        state: dict[str, Any] = {"as_declared": settings.as_declared}
        state |= {"shape_at_highest": settings.shape_at_highest, "two_stage": settings.two_stage}
        if self._sample is None:
            state["template"] = {"causes": self.causes, "covariates": self.covariates, "inputs": self.inputs}
        return state

    @classmethod
    def restore(
        cls, settings: Settings, state: dict[str, Any], learnt: Learnt | None = None
    ) -> Specification:
        """Invert `dump`, given its values and the ``"sample"``. An older fit keeps its own conventions."""
        sample = state["sample"]
        causes = state["template"]["causes"] if sample is None else sample.causes
        if state.get("as_declared", True) and not _families_are_as_declared(settings, causes):
            settings = replace(settings, as_declared=True)
            warn(
                "marginals: a family of your own is not what it declares. This model keeps the answers with "
                "which it was saved, but its parameters are not those of your formula. Fit it again.",
                DataWarning,
            )
        if sample is None:
            at_highest = state.get("shape_at_highest", False)
            settings = replace(settings, two_stage=state["two_stage"], shape_at_highest=at_highest)
            return cls(settings, **state["template"], learnt=learnt)
        if settings.ancillary and state.get("shape_at_highest", True):
            older = cls.for_sample(replace(settings, shape_at_highest=True), sample)
            shaping = {name for d in older.designs for p in d.shapes for name in p.regression.design.laws}
            if names := changing_columns(settings.steps.in_test(sample.covariates), shaping):
                warn(
                    f"ancillary: this model's shape takes the highest value of {names}, which may reveal how "
                    "long a unit lived. It keeps the answers with which it was saved. Fit it again, so that "
                    "the shape takes the value at time 0.",
                    DataWarning,
                )
                return older
        return cls.for_sample(settings, sample)

    @cached_property
    def keys(self) -> list[Key]:
        """The labels of the reported parameters."""
        return [c.key for c in self.layout.reported]

    @property
    def index(self) -> pd.MultiIndex:
        """The index of a labelled result. Each is a new one, which the user may rename."""
        return parameter_index(self.keys)

    @cached_property
    def laws(self) -> dict[str, Any]:
        """The law of each column on which the model depends, a step test's own included."""
        predictors = [predictor for design in self.designs for predictor in design.regressions]
        return {
            name: law for predictor in predictors for name, law in predictor.regression.design.laws.items()
        }

    @cached_property
    def used(self) -> list[str]:
        """The columns of X on which the model depends."""
        return [name for name in self.covariates.columns if name in self.laws]

    @property
    def placed_knots(self) -> bool:
        """Whether the data gave some margin knots that the settings do not state."""
        stated = stated_families(self.settings, self.causes)
        return list(map(repr, self.model.families)) != list(map(repr, stated))

    @property
    def follows_sample(self) -> bool:
        """Whether another sample might get other knots, other levels or another coding of a formula."""
        adapts = any(type(family).for_failures is not Family.for_failures for family in self.model.families)
        return adapts or bool(self.lines) or any("(" in (text or "") for text in self.settings.formulas())

    @cached_property
    def lines(self) -> dict[int, Predictor]:
        """By cause, the scales that are fitted level by level and then regressed; none in a joint fit.

        The likelihood of such a two-stage fit is that of the levels, but it predicts from the lines.
        """
        return {k: design.scale for k, design in enumerate(self.designs) if design.scale.line_keys}

    @property
    def n_predicting(self) -> int:
        """The number of free parameters of the model that predicts."""
        return self.layout.size - sum(len(p.regression.terms) - len(p.line_keys) for p in self.lines.values())

    def predicting(self, likelihood: Likelihood) -> Likelihood:
        """Turn the likelihood of the fitted rows into that of the model that predicts."""
        if not self.lines:
            return likelihood
        return replace(likelihood, forms=self.forms(self.covariates, True, check=False))

    def require_joint(self, argument: str) -> None:
        """Refuse a fit whose likelihood is not that of the model that predicts."""
        if self.lines:
            raise ValueError(
                f"{argument}: the likelihood of a 'two-stage' fit is that of free levels, with a parameter "
                "for each level that was tested. Use estimation='joint'."
            )

    def describe_laws(self) -> str:
        """Name the laws of the columns that are not linear, for a summary."""
        named = [f"{name}: {_law_name(law)}" for name, law in self.laws.items() if type(law) is not Linear]
        return (", ".join(named) or "linear") + " (two-stage)" if self.lines else ", ".join(named)

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        """Read the rows at which to predict. In use, a stepped stress is a column like any other."""
        steps = self.settings.steps
        rows = steps.read_own_stresses(X, self.inputs, self.used)
        if rows is not None and under_test:
            raise ValueError(
                f"X: under_test=True follows the test's own stresses, so leave out {steps.columns}."
            )
        if rows is not None:
            return rows
        rows = match_covariates(X, self.inputs, self.used, self.covariates.named)
        return rows if under_test or steps.has_free_factors else steps.in_use(rows)

    def locals_of(self, rows: Covariates, under_test: bool, check: bool = True) -> tuple[Model, list[Form]]:
        """Return the model and the locals of any rows; a two-stage fit answers from its regression line."""
        steps = self.settings.steps
        rows = steps.in_test(rows) if under_test else steps.in_use(rows)
        at_highest = self.settings.shape_at_highest
        assembly = Assembly(self.designs, self.copula, self.layout, rows, False, check, at_highest)
        built = assembly.build()
        if check:
            self._warn_of_missing_effects(assembly)
            for regression in {
                id(p.regression): p.regression for d in self.designs for p in d.regressions
            }.values():
                warn_if_unscaled(regression, assembly.design_rows(regression).matrix)
                if self.learnt is not None:
                    warn_of_other_unit(regression, assembly.design_rows(regression).matrix)
            shapes = {id(p.regression): p.regression for design in self.designs for p in design.shapes}
            for regression in () if under_test or at_highest else shapes.values():
                warn_of_changing_shape(rows, regression)
        return built

    def _warn_of_missing_effects(self, assembly: Assembly) -> None:
        needed = {}
        for predictor, alias in self.aliases:
            regression = predictor.regression
            marks = rows_that_need(alias, regression, assembly.design_rows(regression).matrix)
            if marks.any():
                needed[regression.terms[alias.position]] = marks
        if needed:
            rows = np.flatnonzero(np.any(list(needed.values()), axis=0))
            warn(
                f"X: {rows.size} of the rows (first {rows[:5].tolist()}) need the effect of "
                f"{list(needed)[:8]}, which the training data could not give. It is taken as 0. Fit to data "
                "in which those vary.",
                IdentifiabilityWarning,
            )

    def forms(self, rows: Covariates, under_test: bool, check: bool = True) -> list[Form]:
        """Return the locals alone of `locals_of`."""
        return self.locals_of(rows, under_test, check)[1]

    def population(self, rows: Covariates, under_test: bool, check: bool = True) -> Population:
        """Describe the units of any rows, at whatever point."""
        model, forms = self.locals_of(rows, under_test, check)
        stepped = under_test and bool(self.settings.steps.change_times)
        cornered = np.full(rows.n_rows, stepped or any(family.hazard_jumps for family in model.families))
        for name in changing_columns(rows, self.laws):
            cornered |= [isinstance(cell, History) for cell in rows.columns[name]]
        return Population(model, self.layout.affines(forms), rows.n_rows, cornered)

    def instant_failures(self, sample: Sample) -> Array:
        """Mark the failures at exactly time 0 that a margin's density does not allow."""
        if sample.durations.all():
            return np.zeros(0, dtype=bool)
        forbidden = [not family.allows_time_zero for family in self.model.families]
        return (sample.ends == 0) & np.take(
            sample.events.patterns[:, forbidden].any(axis=1), sample.events.codes
        )

    def as_modelled(self, sample: Sample) -> Sample:
        """Let `instant_failures` lie between 0 and the first positive time of the fitted data."""
        instant = self.instant_failures(sample)
        if not instant.any():
            return sample
        first = _first_positive_time(sample if self._sample is None else self._sample)
        if np.isinf(first):
            raise ValueError(
                "durations: every time is 0, which these margins do not allow. Give each an upper end."
            )
        return replace(
            sample, upper=np.where(instant, first, np.nan if sample.upper is None else sample.upper)
        )

    def likelihood(self, sample: Sample, density: int = 8) -> Likelihood:
        """Return the likelihood of the sample that the model was bound to."""
        ridge = self.settings.penalizer and self.settings.penalizer * float(sample.units.sum())
        data = observations(self.as_modelled(sample))
        return Likelihood(self.model, self.layout, self.fitted_forms, data, self.typical, ridge, density)

    def likelihood_of(
        self, data: Observations, forms: Sequence[Form], model: Model | None = None
    ) -> Likelihood:
        """Return the likelihood of any data, without a penalty."""
        return Likelihood(model or self.model, self.layout, forms, data, self.typical)

    def unit_by_unit(self, sample: Sample, density: int = 8) -> Likelihood:
        """Return `likelihood`, with rows of their own for the withdrawn units."""
        rows, likelihood = sample.unpacked_rows(), self.likelihood(sample, density)
        forms = [form.take(rows) for form in likelihood.forms]
        return replace(likelihood, forms=forms, data=observations(self.as_modelled(sample.unpacked())))

    def clusters(self, sample: Sample) -> Clusters | None:
        """Return the independent groups among the rows of `unit_by_unit`, if the errors are robust."""
        return Clusters.of(sample) if self.settings.robust or sample.cluster is not None else None


def _typical_log_time(sample: Sample) -> float:
    """Return the mean log time of the failures."""
    times = sample.ends
    failed = (sample.events.codes > 0) & (times > 0)
    if not sample.events.codes.any():
        return float(np.log(times.max() or 1.0))
    if not failed.any():
        raise ValueError("durations: every failure is at time 0, so no life distribution can be estimated.")
    logs = np.log(times, out=np.zeros(len(sample)), where=failed)
    weights = failed if sample.weights is None else failed * sample.weights
    return float((logs.sum() if sample.weights is None else logs @ weights) / weights.sum())
