"""One cause's terms in a Cox model, and the whitened columns on which the search works."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.covariates import Covariates
from ...data.regressors.design import formula_columns, moments
from ...data.sample import Sample
from ...numerics import Array
from ..aliasing import Alias, find_aliases, rows_that_need
from ..regressions import Regression
from ..segments import Segments, changing_columns
from ..unscaled import warn_if_remote, warn_if_unscaled
from .strata import Strata


def _within_strata(regression: Regression, sample: Sample, codes: Array) -> tuple[Array, Array]:
    """Return each stratum's means of the columns, and their covariance within the strata with failures."""
    rows, owner = sample.covariates, np.arange(len(sample))
    if names := changing_columns(rows, regression.design.laws):
        segments = Segments.of(rows, names)
        rows, owner = segments.stresses(0.5), segments.owner
    matrix = np.broadcast_to(regression.design.matrix(rows, False)[0], (owner.size, len(regression.terms)))
    own, weights = codes[owner], sample.units[owner]
    # From one of the stratum's own rows, so that a column that is constant within it is exactly 0.
    origins = matrix[np.unique(own, return_index=True)[1]]
    moved = matrix - origins[own]
    sums = np.column_stack([np.bincount(own, weights * column) for column in moved.T])
    means = sums / np.bincount(own, weights)[:, None]
    informative = np.bincount(codes, sample.events.codes > 0)[own] > 0
    return origins + means, moments((moved - means[own])[informative], weights[informative])[1]


@dataclass(frozen=True)
class Effects:
    """One cause's terms. Within strata, the search's columns are centred, uncorrelated and of variance 1."""

    regression: Regression
    #: Each stratum's means of the design's columns.
    centres: Array
    #: The columns that are constant within the strata, or follow from others there.
    aliases: Sequence[Alias]
    #: From the search's effects to those of the terms; the row of an aliased term is 0.
    whitening: Array

    @classmethod
    def learn(cls, formula: str | None, sample: Sample, strata: Strata, penalizer: float) -> Effects:
        """Code the columns, and set aside those that are constant or follow from others."""
        # A column that defines strata has a term only where a formula names it.
        unnamed = set(strata.columns) - (set() if formula is None else formula_columns(formula))
        rows = sample.covariates
        rows = replace(rows, columns={name: c for name, c in rows.columns.items() if name not in unnamed})
        regression = Regression.learn(formula, "linear", rows, sample.units, True, needs_intercept=False)
        centres, within = regression.mean[None], regression
        if len(strata) > 1:
            centres, covariance = _within_strata(regression, sample, strata.codes(sample.covariates))
            within = replace(regression, covariance=covariance)
        size = len(regression.terms)
        aliases = find_aliases(within, np.ones(size, dtype=bool), (), bool(penalizer))
        kept = np.delete(np.arange(size), [0, *(alias.position for alias in aliases)])
        spread = np.sqrt(np.diag(within.covariance)[kept])
        correlation = within.covariance[np.ix_(kept, kept)] / np.outer(spread, spread)
        values, vectors = np.linalg.eigh(correlation + penalizer * np.eye(kept.size))
        whitening = np.zeros((size, kept.size))
        whitening[kept] = (vectors / np.sqrt(np.maximum(values, 1e-14))) @ vectors.T / spread[:, None]
        return cls(regression, centres, aliases, whitening[1:])

    def centred(self, rows: Covariates, codes: Array, check: bool) -> Array:
        """Return the design matrix of constant rows, less the means of their strata."""
        matrix = self.regression.design.matrix(rows, check)[0]
        if check:
            warn_if_unscaled(self.regression, matrix)
            warn_if_remote(self.regression, matrix)
        centred = matrix - (self.centres if len(self.centres) == 1 else self.centres[codes])
        return np.broadcast_to(centred, (codes.size, centred.shape[1]))

    def whitened(self, centred: Array) -> Array:
        """Return the search's columns."""
        return centred[:, 1:] @ self.whitening

    def needing_aliases(self, centred: Array) -> dict[str, Array]:
        """For each term without an effect, mark the rows whose answer would depend on that effect."""
        terms, mean = self.regression.terms, self.regression.mean
        return {terms[a.position]: rows_that_need(a, self.regression, centred + mean) for a in self.aliases}

    @cached_property
    def penalty(self) -> Array:
        """The quadratic form of the squared standardised effects."""
        return self.whitening.T @ (np.diag(self.regression.covariance)[1:, None] * self.whitening)

    @property
    def terms(self) -> list[str]:
        """The labels of the effects."""
        return self.regression.terms[1:]

    @property
    def groups(self) -> list[str]:
        """For each effect, the column of X or the formula's term that it belongs to."""
        return self.regression.design.groups[1 : len(self.regression.terms)]

    @cached_property
    def unwhitening(self) -> Array:
        """The matrix that turns the search's columns back into the terms' own; 0 for an aliased term."""
        kept, inverse = self.whitening.any(axis=1), np.zeros(self.whitening.T.shape)
        inverse[:, kept] = np.linalg.inv(self.whitening[kept])
        return inverse

    def spans(self) -> dict[str, Array]:
        """Return, for each group with an effect, an orthonormal basis of its columns in the search's."""
        groups = np.array(self.groups, dtype=object)
        chosen = {name: (groups == name) & self.whitening.any(axis=1) for name in pd.unique(groups)}
        return {name: np.linalg.qr(self.unwhitening[:, own])[0] for name, own in chosen.items() if own.any()}

    @property
    def without_effect(self) -> list[str]:
        """The columns that are constant or follow from others."""
        single = [name for name, levels in self.regression.design.categories.items() if len(levels) == 1]
        return single + [
            self.regression.terms[alias.position] for alias in self.aliases if not alias.is_reference
        ]

    @property
    def references(self) -> list[str]:
        """The columns that complete a one-hot coding, and so stand for the reference category."""
        return [self.regression.terms[alias.position] for alias in self.aliases if alias.is_reference]
