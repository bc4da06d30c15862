"""Cox margins bound to their causes and columns: from rows to whitened designs, spells and curves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .. import limits
from ..copulas import Copula
from ..data.columns import refuse
from ..data.covariates import Covariates
from ..data.design import moments
from ..data.histories import Ramp
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, announce, collecting_notes, warn
from ..model.layout import Key
from ..nonparametric.cox.likelihood import CoxLikelihood, Grid, Point, Terms, consecutive
from ..nonparametric.cox.lives import Batch
from ..numerics import Array, group_rows
from .aliasing import Alias, find_aliases, rows_that_need
from .regressions import Regression
from .segments import Segments, changing_columns
from .settings import by_cause


@dataclass(frozen=True)
class Effects:
    """One cause's terms. The search works on columns that are centred, uncorrelated and of variance 1."""

    regression: Regression
    aliases: Sequence[Alias]
    #: From the search's effects to those of the terms; the row of an aliased term is 0.
    whitening: Array

    @classmethod
    def learn(cls, formula: str | None, sample: Sample, penalizer: float) -> Effects:
        """Code the columns, and set aside those that are constant or follow from others."""
        with collecting_notes() as notes:
            regression = Regression.learn(formula, "linear", sample.covariates, sample.units, check=True)
        # The baseline stands for the intercept, whether or not the formula has one.
        announce(note for note in notes if "removes the intercept" not in note.message)
        size = len(regression.terms)
        aliases = find_aliases(regression, np.ones(size, dtype=bool), (), bool(penalizer))
        kept = np.setdiff1d(np.arange(1, size), [alias.position for alias in aliases])
        spread = np.sqrt(np.diag(regression.covariance)[kept])
        correlation = regression.covariance[np.ix_(kept, kept)] / np.outer(spread, spread)
        values, vectors = np.linalg.eigh(correlation + penalizer * np.eye(kept.size))
        whitening = np.zeros((size, kept.size))
        whitening[kept] = (vectors / np.sqrt(np.maximum(values, 1e-14))) @ vectors.T / spread[:, None]
        return cls(regression, aliases, whitening[1:])

    def whitened(self, matrix: Array, n_rows: int) -> Array:
        """Return the search's columns, given the design matrix with its intercept."""
        columns = (matrix[:, 1:] - self.regression.mean[1:]) @ self.whitening
        return np.broadcast_to(columns, (n_rows, columns.shape[1]))

    @property
    def penalty(self) -> Array:
        """The quadratic form of the squared standardised effects."""
        return self.whitening.T @ (np.diag(self.regression.covariance)[1:, None] * self.whitening)

    @property
    def without_effect(self) -> list[str]:
        """The columns that are constant or follow from others."""
        single = [name for name, levels in self.regression.design.categories.items() if len(levels) == 1]
        return single + [self.regression.terms[alias.position] for alias in self.aliases]


def _segment_at(segments: Segments, own: Array, times: Array) -> Array:
    """Return which of one row's segments holds each time. A change belongs to the earlier step."""
    row = segments.owner[own[0]]
    lead, period = segments.lead_time[row], segments.period[row]
    if np.isfinite(period):
        times = times - np.maximum(np.ceil((times - lead) / period) - 1, 0) * period
    return own[np.maximum(np.searchsorted(segments.start[own], times) - 1, 0)]


def _spells(segments: Segments, grid: Grid, last: Array) -> tuple[Array, Array, Array]:
    """Return the spells of constant covariates: each one's segment, and its stages before and at its end.

    A cycle is read at the failure times, so its cost does not grow with its repeats.
    """
    cyclic = np.isfinite(segments.period)
    plain = np.flatnonzero(~cyclic[segments.owner])
    starts = np.where(segments.start > 0, grid.stage(segments.start), 0)
    ends = np.where(np.diff(segments.owner, append=-1) == 0, np.roll(starts, -1), grid.times.size)
    found = [(plain, starts[plain], ends[plain])]
    remedy = "Round the durations, so that there are fewer distinct failure times."
    limits.enforce(last[cyclic].sum(), limits.SEGMENTS, "X", "failure times within rows' cycles", remedy)
    for row, own in enumerate(group_rows(segments.owner) if cyclic.any() else ()):
        if cyclic[row] and last[row]:
            held = _segment_at(segments, own, grid.times[: last[row]])
            changes = np.flatnonzero(np.diff(held, prepend=-1))
            found.append((held[changes], changes, np.append(changes[1:], held.size)))
    segment, before, after = (np.concatenate(part) for part in zip(*found))
    return segment, before, after


@dataclass(frozen=True)
class CoxModel:
    """The effects of each cause, and the copula; that is None where the causes are independent."""

    causes: tuple[Any, ...]
    effects: Sequence[Effects]
    copula: Copula | None
    penalizer: float

    @classmethod
    def learn(cls, formula: Any, sample: Sample, copula: Copula | None, penalizer: float) -> CoxModel:
        """Bind one formula, or one for each cause, to a sample."""
        formulas = by_cause(formula, sample.causes, "formula")
        effects = {each: Effects.learn(each, sample, penalizer) for each in dict.fromkeys(formulas)}
        return cls(sample.causes, [effects[each] for each in formulas], copula, penalizer)

    @cached_property
    def used(self) -> list[str]:
        """The columns of X on which the model depends."""
        return list(dict.fromkeys(name for each in self.effects for name in each.regression.design.laws))

    @cached_property
    def keys(self) -> list[Key]:
        """The labels of the effects."""
        terms = [each.regression.terms[1:] for each in self.effects]
        return [(cause, "hazard", term) for cause, own in zip(self.causes, terms) for term in own]

    @cached_property
    def whitening(self) -> Array:
        """From the search's effects to the reported ones."""
        return block_diag(*(each.whitening for each in self.effects))

    def _segments(self, rows: Covariates) -> Segments | None:
        """Cut the rows' histories, if they have any that this model takes."""
        names = changing_columns(rows, self.used)
        if names and self.copula is not None:
            raise ValueError(
                f"X: {names} hold histories, which Cox margins take under independence only. Use "
                "copula='independence', or CopulaCompetingRiskFitter(effects='hazard')."
            )
        for name in names:
            ramps = np.array([isinstance(cell, Ramp) for cell in rows.columns[name]])
            remedy = "Cox margins take Steps. Give fine steps, or use CopulaCompetingRiskFitter."
            refuse(f"X[{name!r}]", ramps, "a Ramp", remedy)
        return Segments.of(rows, names) if names else None

    def _designs(self, rows: Covariates, check: bool, owners: Array | None = None) -> list[Array]:
        """Return each cause's whitened design for constant rows, which are parts of the rows ``owners``."""
        designs, needed = {}, {}
        for effects in {id(each): each for each in self.effects}.values():
            regression = effects.regression
            matrix = regression.design.matrix(rows, check)[0]
            designs[id(effects)] = effects.whitened(matrix, rows.n_rows)
            for alias in effects.aliases if check else ():
                if (marks := rows_that_need(alias, regression, matrix)).any():
                    needed[regression.terms[alias.position]] = marks
        if needed:
            marked = np.flatnonzero(np.any(list(needed.values()), axis=0))
            marked = marked if owners is None else np.unique(owners[marked])
            warn(
                f"X: {marked.size} of the rows (first {marked[:5].tolist()}) need the effect of "
                f"{list(needed)[:8]}, which the training data could not give. It is taken as 0. Fit to data "
                "in which those vary.",
                IdentifiabilityWarning,
            )
        return [designs[id(each)] for each in self.effects]

    def likelihood(self, sample: Sample) -> CoxLikelihood:
        """Return the likelihood of a sample. Its terms name the rows of the unpacked sample."""
        rows, causes = sample.unpacked(), np.arange(1, len(self.causes) + 1)[:, None]
        codes = rows.events.codes
        times, slots = np.unique(rows.durations[codes > 0], return_inverse=True)
        failures = (codes == causes) * rows.counts
        grid = Grid(times, np.stack([np.bincount(slots, own[codes > 0], times.size) for own in failures]))
        last, owner = grid.stage(rows.durations), np.arange(len(rows))
        first = 0 * last if rows.entry is None else np.where(rows.entry > 0, grid.stage(rows.entry), 0)
        if (segments := self._segments(rows.covariates)) is None:
            designs, source, before, after = self._designs(rows.covariates, False), owner, first, last
        else:
            designs = self._designs(segments.stresses(0.5), False)
            source, before, after = _spells(segments, grid, last)
            owner = segments.owner[source]
            before, after = np.maximum(before, first[owner]), np.minimum(after, last[owner])
        # Each spell that holds a failure time is an exit and, unless it is there from the start, an entry.
        exits = np.flatnonzero(after > before)
        entries = exits[before[exits] > 0]
        stage = np.append(after[exits], before[entries])
        order = np.argsort(stage, kind="stable")
        spell, leaves, stage = np.append(exits, entries)[order], order < exits.size, stage[order]
        owner = owner[spell]
        ordered = {id(design): design[source[spell]] for design in {id(d): d for d in designs}.values()}
        terms = Terms(
            stage,
            np.where(leaves, 1.0, -1.0) * rows.counts[owner],
            failures[:, owner] * (leaves & (stage == last[owner])),
            [ordered[id(design)] for design in designs],
            owner,
        )
        return CoxLikelihood(grid, terms, self.copula, self.ridge(sample))

    def ridge(self, sample: Sample) -> Array:
        """Return the quadratic form of the penalty."""
        return self.penalizer * sample.units.sum() * block_diag(*(each.penalty for each in self.effects))

    def separates_effects(self, likelihood: CoxLikelihood) -> bool:
        """Tell whether no column has become constant or collinear, as one can in a resample."""
        ones = np.ones(likelihood.terms.stage.size)
        spreads = [np.linalg.eigvalsh(moments(x, ones)[1]) for x in likelihood.terms.designs]
        return bool(self.penalizer) or all((spread > 1e-10).all() for spread in spreads)

    def batches(self, grid: Grid, point: Point, rows: Covariates) -> Iterator[Batch]:
        """Describe any rows at a point."""
        effects = [point.effects[part] for part in consecutive([e.whitening.shape[1] for e in self.effects])]
        fitted = grid, self.copula, point.log_jumps, effects
        if (segments := self._segments(rows)) is None:
            yield Batch.of(*fitted, self._designs(rows, True), np.arange(rows.n_rows))
            return
        designs = self._designs(segments.stresses(0.5), True, segments.owner)
        members, steady = group_rows(segments.owner), np.bincount(segments.owner) == 1
        if steady.any():
            yield Batch.of(*fitted, [x[steady[segments.owner]] for x in designs], np.flatnonzero(steady))
        for alike in group_rows(rows.cells(self.used)[0]):
            if not steady[alike[0]]:
                held = _segment_at(segments, members[alike[0]], grid.times)
                paths = [x[held[jumps]] for x, jumps in zip(designs, grid.jumps)]
                yield Batch.of(*fitted, [np.zeros((alike.size, x.shape[1])) for x in designs], alike, paths)
