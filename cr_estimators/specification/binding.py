"""A model bound to its causes and columns: the bridge between labels and numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Independence
from ..data.covariates import Covariates, match_covariates, split_columns
from ..data.sample import Sample
from ..families import as_family
from ..model.layout import Affine, Form, Key
from ..model.likelihood import Likelihood
from ..model.observations import Observations
from ..model.structure import Model
from ..numerics import Array
from .coefficients import DEPENDENCE, build_layout, factor_keys, list_coefficients, scale_key, shape_key
from .regressions import Clock, Rows, under_stress
from .settings import Settings, by_cause

_ONE = np.ones((1, 1))


def observations(sample: Sample) -> Observations:
    """Present a sample as a batch of one."""
    optional = {name: column[None] for name, column in sample.optional().items()}
    return Observations(sample.events.patterns, sample.durations[None], sample.events.codes[None], **optional)


def parameter_index(keys: Sequence[Key]) -> pd.MultiIndex:
    """Index parameters in the given order, with levels arranged so that pandas finds it sorted."""
    levels = [list(dict.fromkeys(key[i] for key in keys)) for i in range(3)]
    levels[1].sort(key=lambda name: {"scale": 0, "theta": 2, "weight": 3, "factor": 4}.get(name, 1))
    codes = [[level.index(key[i]) for key in keys] for i, level in enumerate(levels)]
    names = ["cause", "parameter", "term"]
    return pd.MultiIndex(
        [pd.Index(level, dtype=object) for level in levels], codes, names=names, verify_integrity=False
    )


class Specification:
    """The model, its parameters, and the way from any rows to their locals.

    ``typical`` is the log of a usual time, or None when there are no data to standardise by.
    """

    def __init__(
        self,
        settings: Settings,
        causes: Sequence[Any],
        covariates: Covariates,
        inputs: Sequence[str],
        units: Array,
        typical: float | None,
        check: bool = False,
    ) -> None:
        self.settings, self.causes, self.covariates, self.inputs = (
            settings,
            tuple(causes),
            covariates,
            tuple(inputs),
        )
        self.typical = typical or 0.0
        margins = by_cause(settings.marginals, causes, "marginals")
        families = {id(margin): as_family(margin) for margin in margins}
        copula = settings.copula
        if len(causes) == 1 or copula.tau == 0:
            copula = Independence()
        self.model = Model(
            tuple(families[id(margin)] for margin in margins), copula, settings.profile.change_times
        )
        self._strength = 0.0 if copula.theta is None else copula.fixed_strength(len(causes))
        formulas = by_cause(settings.formula, causes, "formula")
        clocks = {f: Clock.build(settings, f, covariates, units, check) for f in dict.fromkeys(formulas)}
        self.clocks = [clocks[formula] for formula in formulas]
        coefficients = list_coefficients(settings, self.model, causes, self.clocks)
        self._position = {c.key: j for j, c in enumerate(coefficients)}
        self.layout = build_layout(settings, self.model, causes, self.clocks, coefficients, typical)

    @classmethod
    def for_sample(cls, settings: Settings, sample: Sample, check: bool = False) -> Specification:
        """Bind the settings to a sample."""
        times = sample.ends
        failed = (sample.events.codes > 0) & (times > 0)
        if not failed.any():
            raise ValueError(
                "durations: every failure is at time 0, so no life distribution can be estimated."
            )
        logs = np.log(times, out=np.zeros(len(sample)), where=failed)
        weights = failed if sample.weights is None else failed * sample.weights
        typical = float((logs.sum() if sample.weights is None else logs @ weights) / weights.sum())
        return cls(settings, sample.causes, sample.covariates, sample.inputs, sample.units, typical, check)

    @cached_property
    def keys(self) -> list[Key]:
        """The labels of the reported parameters."""
        return [c.key for c in self.layout.reported]

    @cached_property
    def index(self) -> pd.MultiIndex:
        """The index of every labelled result."""
        return parameter_index(self.keys)

    @cached_property
    def used(self) -> list[str]:
        """The columns of X on which the model depends."""
        return [name for name in self.covariates.columns if any(name in c.design.laws for c in self.clocks)]

    def read(self, X: Any, under_test: bool = False) -> Covariates:
        """Read the rows at which to predict. In use, a stepped stress is a column like any other."""
        profile = self.settings.profile
        if profile.stresses is not None and X is not None:
            stress = list(profile.stresses.columns)
            columns, named = split_columns(X, [*stress, *self.inputs])
            if set(stress) <= set(columns) if named else len(columns) > len(self.inputs):
                if under_test:
                    raise ValueError(
                        f"X: under_test=True follows the test's own stresses, so leave out {stress}."
                    )
                return match_covariates(X, [*stress, *self.inputs], [*stress, *self.used], True)
            if not self.inputs:
                raise ValueError(f"X: the columns {stress} are missing; it has {list(columns)}.")
        covariates = match_covariates(X, self.inputs, self.used, self.covariates.named)
        return (
            covariates if under_test else under_stress(covariates, profile.use_stress or profile.stresses, 0)
        )

    def _scale(self, k: int, terms: Sequence[Any], rows: Rows, keep_first: bool, shift: bool) -> Form:
        first = 0 if keep_first else 1
        keys = [scale_key(self.settings, self.causes[k], self.clocks[k], term) for term in terms[first:]]
        index = np.array([self._position[key] for key in keys], dtype=int)
        return Form(index, rows[0][:, first:], rows[1], k if shift else None)

    def _single(self, key: Key) -> Form:
        return Form(np.array([self._position[key]]), _ONE)

    def _assemble(self, clocks: Sequence[Form], covariates: Covariates, under_test: bool) -> list[Form]:
        settings, stresses, forms = self.settings, self.settings.profile.stresses, []
        for k, (cause, family, clock) in enumerate(zip(self.causes, self.model.families, self.clocks)):
            forms += [
                clocks[k],
                *(self._single(shape_key(settings, cause, p.name)) for p in family.shape_parameters),
            ]
            if stresses is None:
                forms += map(self._single, factor_keys(settings, cause))
                continue
            for step in range(1, stresses.n_rows):
                rows = (
                    clock.factor(covariates, stresses, step) if under_test else (0 * clock.rows[0][:1], 0.0)
                )
                forms.append(self._scale(k, clock.terms, rows, family.has_scale, shift=False))
        constant = Form(np.zeros(0, dtype=int), np.zeros((1, 0)), self._strength)
        return [*forms, self._single(DEPENDENCE) if DEPENDENCE in self._position else constant]

    def fitted_forms(self) -> list[Form]:
        """Return the locals of the rows that the model was bound to, as the likelihood sees them."""
        pairs = enumerate(zip(self.model.families, self.clocks))
        clocks = [
            self._scale(k, clock.terms, clock.rows, family.has_scale, shift=True)
            for k, (family, clock) in pairs
        ]
        return self._assemble(clocks, self.covariates, under_test=True)

    def forms(self, covariates: Covariates, under_test: bool, check: bool = True) -> list[Form]:
        """Return the locals of any rows; a two-stage fit answers from its regression line."""
        rows = under_stress(covariates, self.settings.profile.stresses, 0) if under_test else covariates
        matrices = {
            id(clock): clock.design.matrix(rows, check) for clock in {id(c): c for c in self.clocks}.values()
        }
        clocks = [
            self._scale(
                k, clock.design.terms, matrices[id(clock)], family.has_scale or clock.line is not None, True
            )
            for k, (family, clock) in enumerate(zip(self.model.families, self.clocks))
        ]
        return self._assemble(clocks, covariates, under_test)

    def affines(self, covariates: Covariates, under_test: bool, check: bool = True) -> list[Affine]:
        """Return the locals of any rows, in x."""
        return self.layout.affines(self.forms(covariates, under_test, check))

    def model_for(self, under_test: bool) -> Model:
        """Return the model of life under the test's profile, or in use."""
        return self.model if under_test or not self.model.change_times else replace(self.model, stepped=False)

    def likelihood(self, sample: Sample, density: int = 8) -> Likelihood:
        """Return the likelihood of the sample that the model was bound to."""
        ridge = self.settings.penalizer and self.settings.penalizer * float(sample.units.sum())
        return replace(
            self.likelihood_of(observations(sample), self.fitted_forms()), ridge=ridge, density=density
        )

    def likelihood_of(self, data: Observations, forms: Sequence[Form]) -> Likelihood:
        """Return the likelihood of any data, without a penalty."""
        return Likelihood(self.model, self.layout, forms, data, self.typical)
