"""Cox margins bound to their causes and columns: from a sample to its risk sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...copulas import Copula
from ...data.columns import refuse
from ...data.covariates import Covariates
from ...data.regressors.design import moments
from ...data.sample import Sample
from ...data.time_varying.histories import Ramp
from ...exceptions import IdentifiabilityWarning, warn
from ...model.parameter_map import Key
from ...nonparametric.cox.failure_times import Grid, Terms, consecutive, take_rows
from ...nonparametric.cox.likelihood_interface import CoxLikelihood
from ...nonparametric.cox.ties import RiskData
from ...numerics import Array, group_rows
from ..segments import Segments, changing_columns
from ..settings import by_cause
from .strata import Strata
from .terms import Effects


class CoxSettings(NamedTuple):
    """The arguments of a Cox fitter, once they have been checked."""

    formula: Any
    copula: Copula
    penalizer: float
    robust: bool
    ties: str
    strata: Sequence[str]


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    """Do as ``scipy.linalg.block_diag``, which takes longer than a small fit's Newton step."""
    rows, columns = (consecutive([block.shape[axis] for block in blocks]) for axis in (0, 1))
    matrix = np.zeros((rows[-1].stop, columns[-1].stop))
    for block, *place in zip(blocks, rows, columns):
        matrix[tuple(place)] = block
    return matrix


def _segment_at(segments: Segments, own: Array, times: Array) -> Array:
    """Return which of one row's segments holds each time. A change belongs to the earlier step."""
    row = segments.owner[own[0]]
    lead, period = segments.lead_time[row], segments.period[row]
    times = times - np.maximum(np.ceil((times - lead) / period) - 1, 0) * period
    return own[np.maximum(np.searchsorted(segments.start[own], times) - 1, 0)]


def cut_into_spells(segments: Segments, grid: Grid, codes: Array, last: Array) -> tuple[Array, Array, Array]:
    """Return the spells of constant covariates: each one's segment, and its stages before and at its end.

    ``codes`` are the rows' strata. A cycle is read at the failure times up to the row's ``last`` stage, so
    its cost does not grow with its repeats.
    """
    cyclic, first, own_codes = np.isfinite(segments.period), grid.bounds[codes], codes[segments.owner]
    plain = np.flatnonzero(~cyclic[segments.owner])
    starts = np.where(segments.start > 0, grid.stage(segments.start, own_codes), first[segments.owner])
    ends = np.where(np.diff(segments.owner, append=-1) == 0, np.roll(starts, -1), last[segments.owner])
    found = [(plain, starts[plain], ends[plain])]
    remedy = "Round the durations, so that there are fewer distinct failure times, and use ties='efron'."
    limits.enforce(
        (last - first)[cyclic].sum(), limits.SEGMENTS, "X", "failure times within rows' cycles", remedy
    )
    for row, own in enumerate(group_rows(segments.owner) if cyclic.any() else ()):
        if cyclic[row] and last[row] > first[row]:
            held = _segment_at(segments, own, grid.times[first[row] : last[row]])
            changes = np.flatnonzero(np.diff(held, prepend=-1))
            found.append(
                (held[changes], first[row] + changes, first[row] + np.append(changes[1:], held.size))
            )
    segment, before, after = (np.concatenate(part) for part in zip(*found))
    return segment, before, after


def _failure_times(rows: Sample, codes: Array, n_strata: int) -> tuple[Grid, Array, Array]:
    """Return the grid of an unpacked sample, each row's last stage, and the rows in order of that stage."""
    order = np.argsort(rows.durations)
    if n_strata > 1:
        order = order[np.argsort(codes[order], kind="stable")]
    times, strata, events = rows.durations[order], codes[order], rows.events.codes[order]
    is_new = np.append(True, (times[1:] != times[:-1]) | (strata[1:] != strata[:-1]))
    distinct, failed = np.cumsum(is_new) - 1, np.flatnonzero(events)
    has_failure = np.zeros(distinct[-1] + 1, dtype=bool)
    has_failure[distinct[failed]] = True
    stages, firsts = np.cumsum(has_failure)[distinct], np.flatnonzero(is_new)[has_failure]
    cells, shape = (
        (events[failed].astype(int) - 1) * firsts.size + stages[failed] - 1,
        (len(rows.causes), firsts.size),
    )
    failures = np.bincount(cells, rows.counts[order[failed]], shape[0] * shape[1]).reshape(shape)
    ends, last_times = np.flatnonzero(np.diff(strata, append=-1)), np.full(n_strata, np.nan)
    last_times[strata[ends]] = times[ends]
    last = np.empty_like(stages)
    last[order] = stages
    bounds = np.searchsorted(strata[firsts], np.arange(n_strata + 1))
    return Grid(times[firsts], failures, bounds, last_times), last, order


@dataclass(frozen=True)
class CoxModel:
    """The effects of each cause, and the copula; that is None where the causes are independent."""

    causes: tuple[Any, ...]
    effects: Sequence[Effects]
    copula: Copula | None
    penalizer: float
    ties: str
    strata: Strata

    @classmethod
    def learn(cls, settings: CoxSettings, sample: Sample, copula: Copula | None) -> CoxModel:
        """Bind one formula, or one for each cause, to a sample."""
        formulas = by_cause(settings.formula, sample.causes, "formula")
        strata, penalizer = Strata.learn(settings.strata, sample.covariates), settings.penalizer
        effects = {each: Effects.learn(each, sample, strata, penalizer) for each in dict.fromkeys(formulas)}
        return cls(sample.causes, [effects[f] for f in formulas], copula, penalizer, settings.ties, strata)

    @cached_property
    def used(self) -> list[str]:
        """The columns of X on which the model depends."""
        with_terms = [name for each in self.effects for name in each.regression.design.laws]
        return list(dict.fromkeys([*self.strata.columns, *with_terms]))

    @cached_property
    def keys(self) -> list[Key]:
        """The labels of the effects."""
        return [
            (cause, "hazard", term) for cause, own in zip(self.causes, self.effects) for term in own.terms
        ]

    @cached_property
    def whitening(self) -> Array:
        """From the search's effects to the reported ones."""
        return _block_diagonal([each.whitening for each in self.effects])

    def ridge(self, sample: Sample) -> Array:
        """Return the quadratic form of the penalty."""
        if not self.penalizer:
            return np.zeros((self.whitening.shape[1],) * 2)
        return self.penalizer * sample.units.sum() * _block_diagonal([each.penalty for each in self.effects])

    def log_ratios(self, designs: Sequence[Array], effects: Array) -> Array:
        """Return the log hazard ratios of whitened rows, shape (causes, rows)."""
        columns = consecutive([x.shape[1] for x in designs])
        return np.array([x @ effects[own] for x, own in zip(designs, columns)])

    def segments(self, rows: Covariates) -> Segments | None:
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

    def designs(self, rows: Covariates, codes: Array, owners: Array | None = None) -> list[Array]:
        """Return each cause's whitened design for constant rows in the strata ``codes``.

        Rows that are new are checked. For those, ``owners`` gives the row of X that each is a part of.
        """
        designs, needed = {}, dict[str, Array]()
        for effects in {id(each): each for each in self.effects}.values():
            centred = effects.centred(rows, codes, check=owners is not None)
            designs[id(effects)] = effects.whitened(centred)
            if owners is not None:
                needed |= {term: owners[m] for term, m in effects.needing_aliases(centred).items() if m.any()}
        if needed:
            marked = np.unique(np.concatenate(list(needed.values())))
            warn(
                f"X: {marked.size} of the rows (first {marked[:5].tolist()}) need the effect of "
                f"{list(needed)[:8]}, which the training data could not give. It is taken as 0. Fit to data "
                "in which those vary.",
                IdentifiabilityWarning,
            )
        return [designs[id(each)] for each in self.effects]

    def risk_data(self, sample: Sample, units: Array) -> RiskData:
        """Sort a sample into risk sets. Terms name the unpacked rows, which count as ``units`` in a tie."""
        rows = sample.unpacked()
        codes, events = self.strata.codes(rows.covariates), rows.events.codes
        grid, last, order = _failure_times(rows, codes, len(self.strata))
        first = outset = grid.bounds[codes]
        if rows.entry is not None:
            first = np.where(rows.entry > 0, grid.stage(rows.entry, codes), outset)
        if (segments := self.segments(rows.covariates)) is None:
            designs, source, owner = self.designs(rows.covariates, codes), order, order
            before, after = first[order], last[order]
        else:
            designs = self.designs(segments.stresses(0.5), codes[segments.owner])
            source, before, after = cut_into_spells(segments, grid, codes, last)
            owner = segments.owner[source]
            before, after = np.maximum(before, first[owner]), np.minimum(after, last[owner])
        # Each spell that holds a failure time is an exit and, unless it is there from the outset, an entry.
        exits = np.flatnonzero(after > before)
        entries = exits[before[exits] > outset[owner[exits]]]
        stage = np.append(after[exits], before[entries])
        order = np.argsort(stage, kind="stable")
        spell, leaves, stage = np.append(exits, entries)[order], order < exits.size, stage[order]
        owner = owner[spell]
        counts, ending = rows.counts[owner], events[owner] * (leaves & (stage == last[owner]))
        failures = (ending == np.arange(1, len(self.causes) + 1)[:, None]) * counts
        terms = Terms(
            stage, np.where(leaves, counts, -counts), failures, take_rows(designs, source[spell]), owner
        )
        failed = np.flatnonzero(events)
        cells = (events[failed].astype(int) - 1) * grid.times.size + last[failed] - 1
        tied = (np.bincount(cells, each, grid.failures.size) for each in (units[failed], None))
        return RiskData(grid, terms, *(each.reshape(grid.failures.shape) for each in tied))

    def likelihood(self, sample: Sample, data: RiskData) -> CoxLikelihood:
        """Return the likelihood of a sample, given its risk sets."""
        return data.likelihood(self.copula, self.ties == "efron", self.ridge(sample))

    def separates_effects(self, likelihood: CoxLikelihood) -> bool:
        """Tell whether no column has become constant or collinear, as one can in a resample."""
        ones = np.ones(likelihood.terms.stage.size)
        spreads = [np.linalg.eigvalsh(moments(x, ones)[1]) for x in likelihood.terms.designs]
        return bool(self.penalizer) or all((spread > 1e-10).all() for spread in spreads)
