"""Checks of what the product-limit curves assume, where the data can show that it does not hold."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.special import pdtrc

from ..copulas import Copula
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, Note
from ..numerics import Array, formatting, group_rows, quiet
from .gradients import net_survival_gradient
from .influence import binomial_variance, fraction_variances
from .product_limit import RiskTable

# The early hazard rate is measured on this many failures, as the first few alone are too noisy.
_EARLY_FAILURES = 20
# Less cumulative hazard than this before the first entry changes survival by under 3%.
_NEGLIGIBLE_HAZARD = 0.03
# A change in survival below this is not worth a warning, however small the standard error is.
_NEGLIGIBLE_SURVIVAL = 0.01
# With fewer units left than this, the standard error is no yardstick.
_FEWEST_LEFT = 5
# How often chance ties between failure and censoring times may be taken for a rule.
_FALSE_ALARM = 1e-4


def unobserved_start(sample: Sample) -> float:
    """Return the first entry, if so much hazard may lie before it that it matters; otherwise 0.

    The hazard rate just after the first entry is taken as a guide to the rate before it.
    """
    failed = sample.events.codes > 0
    if sample.entry is None or not (first := float(sample.entry.min())) or not failed.any():
        return 0.0
    until = np.sort(sample.durations[failed])[:_EARLY_FAILURES][-1]
    exposure = sample.units @ np.maximum(np.minimum(sample.durations, until) - sample.entry, 0.0)
    failures = sample.counts @ (failed & (sample.durations <= until))
    # In a small sample the gap must also exceed the noise of the cumulative hazard.
    negligible = max(_NEGLIGIBLE_HAZARD, (sample.counts @ failed) ** -0.5)
    return first if first * failures > negligible * exposure else 0.0


def thin_risk_notes(sample: Sample, where: str = "") -> list[Note]:
    """Tell of ages after the first entry at which so few were at risk that the curves miss the hazard.

    The hazard rate just after those ages is taken as a guide to the rate during them.
    """
    failed = sample.events.codes > 0
    if sample.entry is None or failed.sum() < _EARLY_FAILURES:
        return []
    ages, slots = np.unique(np.append(sample.entry, sample.durations), return_inverse=True)

    def at_risk_after(units: Array) -> Array:
        return np.cumsum(np.bincount(slots, np.append(units, -units)))

    is_thin = at_risk_after(np.maximum(sample.units, 1.0)) < _FEWEST_LEFT
    exposure = np.append(0.0, np.cumsum(at_risk_after(sample.units)[:-1] * np.diff(ages)))
    exits = slots[len(sample) :]
    failures = np.bincount(exits, sample.counts * failed, ages.size)
    jumps = failures / np.append(1.0, np.maximum(at_risk_after(sample.units)[:-1], 1e-300))
    rows = np.bincount(exits, failed, ages.size)
    n_failed, total, hazard, variance = np.cumsum([rows, failures, jumps, jumps**2 / rows.clip(1)], axis=1)
    edges = np.flatnonzero(np.diff(is_thin, prepend=False))
    for start, stop in zip(edges[::2], edges[1::2]):
        # The hazard may rise with age, so the rate is a lower bound, from a span no longer than the thin one.
        until = min(
            np.searchsorted(n_failed, n_failed[stop] + _EARLY_FAILURES),
            np.searchsorted(ages, 2 * ages[stop] - ages[start], side="right") - 1,
        )
        if (count := n_failed[until] - n_failed[stop]) < _FEWEST_LEFT:
            continue
        rate = (1 - 2 / np.sqrt(count)) * (total[until] - total[stop]) / (exposure[until] - exposure[stop])
        missed = rate * (ages[stop] - ages[start]) - (hazard[stop] - hazard[start])
        if missed > max(_NEGLIGIBLE_HAZARD, n_failed[-1] ** -0.5, 2 * np.sqrt(variance[until])):
            first, last = formatting.number(ages[start]), formatting.number(ages[stop], rounding="up")
            text = (
                f"entry: fewer than {_FEWEST_LEFT} units{where} were at risk from {first} to {last}, so the "
                "hazard then is all but unknown. If units can fail then, survival across those ages is too "
                "high, and the bounds do not show it. Hazard ratios of independent causes are not affected. "
                f"Ask about later ages with conditional_after={last}, or fit a parametric model."
            )
            return [Note(text, IdentifiabilityWarning)]
    return []


def late_entry_notes(sample: Sample, needed_by: str | None, where: str = "") -> list[Note]:
    """Tell of a risk set that dies out, and of an unobserved start that is ``needed_by`` some estimate."""
    if sample.entry is None:
        return []
    texts, curve = [], RiskTable.of_system(sample).product_limit()
    if not curve.values[:-1].all():
        ended = formatting.number(curve.times[np.argmin(curve.values)])
        texts.append(
            f"entry: every unit at risk{where} had failed by {ended}, before others entered, so survival is "
            "estimated as 0 from then on, and conditional_after cannot look past it. Drop the rows that end "
            "by then, or fit a parametric model."
        )
    if needed_by and (first := unobserved_start(sample)):
        texts.append(
            f"entry: no unit{where} was observed before the first entry, at {formatting.number(first)}, so "
            f"the hazard until then is unknown and is taken as 0. If units can fail that early, {needed_by} "
            "is biased. The parametric margins of CopulaCompetingRiskFitter allow for it."
        )
    return [Note(text, IdentifiabilityWarning) for text in texts] or thin_risk_notes(sample, where)


def _in_order(table: RiskTable, first: Array) -> RiskTable:
    """Split each time in two, so that the causes marked ``first`` fail before the others."""
    early = table.failures * first[:, None]
    at_risk = np.column_stack([table.at_risk, table.at_risk - early.sum(axis=0)])
    leaving = np.column_stack([early.sum(axis=0), table.leaving - early.sum(axis=0)])
    failures = np.stack([early, table.failures - early], axis=2).reshape(first.size, -1)
    return RiskTable(table.times.repeat(2), at_risk.ravel(), leaving.ravel(), failures)


@quiet
def order_of_causes(
    table: RiskTable, causes: Sequence[int], copula: Copula, errors: float = 1.0
) -> str | None:
    """Say how far net survival depends on the order of tied causes, if by more than so many ``errors``.

    The two extremes put these causes first at every tie, and last.
    """
    own = np.isin(np.arange(len(table.failures)), causes)
    if not (table.failures[own].any(axis=0) & table.failures[~own].any(axis=0)).any():
        return None
    table = table.at_failures()
    high, low = (
        _in_order(table, first).copula_graphic(list(causes), copula).values[1::2] for first in (own, ~own)
    )
    gradient = net_survival_gradient(table, table.times, causes, copula)
    error = np.sqrt(binomial_variance(gradient, fraction_variances(table, causes, aalen=False)))
    excess = np.abs(high - low) / 2 - np.maximum(errors * error, _NEGLIGIBLE_SURVIVAL)
    excess = np.where(table.at_risk - table.failures.sum(axis=0) >= _FEWEST_LEFT, np.nan_to_num(excess), 0.0)
    if excess.max() <= 0:
        return None
    worst = excess.argmax()
    ends, time = sorted((low[worst], high[worst])), formatting.number(table.times[worst])
    return f"net survival at {time} could be anything from {ends[0]:.3f} to {ends[1]:.3f}"


@quiet
def _ended_by(ending: Sample, ended: Sample, levels: Array) -> tuple[int, float]:
    """Count the rows censored for one mode just when the other failed, and how many chance would give."""
    failed = (ending.events.codes > 0) & (ended.durations >= ending.durations)
    failed &= (ended.events.codes == 0) | (ended.durations > ending.durations)
    expected = 0.0
    for rows in group_rows(levels):
        # Chance is the share of the level's rows that were censored then for some other reason.
        times, censored = ended.durations[rows], ended.events.codes[rows] == 0
        others = ~(failed[rows] & (times == ending.durations[rows]))
        asked = ending.durations[rows[failed[rows]]]
        stopped, watched = np.sort(times[censored & others]), np.sort(times[~censored & others])
        then = np.searchsorted(stopped, asked, side="right") - np.searchsorted(stopped, asked)
        later = others.sum() - np.searchsorted(stopped, asked) - np.searchsorted(watched, asked, side="right")
        expected += np.where(later > 0, then / later, 1.0).sum()
    return int((failed & (ended.durations == ending.durations)).sum()), expected


def ended_follow_up_notes(modes: Sequence[Sample]) -> list[Note]:
    """Tell of modes whose follow-up ends when another fails, which is dependent censoring."""
    levels, notes = modes[0].covariates.cells()[0], []
    for ending, ended in permutations(modes, 2):
        count, expected = _ended_by(ending, ended, levels)
        # The added half keeps one or two coincidences on a fine grid from counting.
        if count and pdtrc(count - 1, expected + 0.5) < _FALSE_ALARM:
            (first,), (second,) = ending.causes, ended.causes
            text = (
                f"durations: in {count} rows the mode {second!r} is censored at the very time when {first!r} "
                f"failed. If {first!r} ends its follow-up, that censoring depends on its life, and its net "
                "survival and tau are biased. Give each unit's first failure and its cause instead, with "
                "margins='copula-graphic' and an assumed tau."
            )
            notes.append(Note(text, IdentifiabilityWarning))
    return notes
