"""The warnings of a Cox fit about its data: coarse times, late entry, small strata, and few clusters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...data.sample import Sample
from ...exceptions import DataWarning, IdentifiabilityWarning, Note
from ...inference.sandwich import FEWEST_CLUSTERS, Clusters
from ...nonparametric.assumptions import thin_risk_notes, unobserved_start
from ...numerics import Array, formatting, group_rows
from ...specification.cox.strata import Strata

# A bias of this many standard errors takes the coverage of 95% bounds to 92%.
_NOTICEABLE_BIAS = 0.5
# A stratum's own late entry is judged if it has this many failures.
_FAILURES_TO_JUDGE = 20
# Strata are matched sets if there are at least this many, with on average fewer than this many units.
_MATCHED_SETS = 20
# Under a copula the effects' bias, in standard errors, grows as the strata over the root of the failures. In
# simulations with a tau of 0.5 it was about one standard error at this ratio. So few strata never count.
_STRATA_PER_ROOT, _FEW_STRATA = 2.0, 10
# A stratum with fewer rows than this, such as a matched set, is not used for its own curve.
_ROWS_FOR_A_CURVE = 20


def are_matched_sets(n_strata: int, n_units: float) -> bool:
    """Tell whether the strata are many and small, so that each is one independent observation."""
    return n_strata >= _MATCHED_SETS and n_units < _MATCHED_SETS * n_strata


def tie_notes(bias: float) -> Iterator[Note]:
    """Tell of a ``bias``, in standard errors, from Breslow's method."""
    if bias > _NOTICEABLE_BIAS:
        yield Note(
            "durations: so many failure times are tied that Breslow's method for ties shrinks the effects or "
            f"the hazards, by up to about {formatting.number(bias, 2)} standard errors. Set ties='efron'.",
            DataWarning,
        )


def unobserved_starts(sample: Sample, strata: Strata) -> Array:
    """Return each stratum's first entry, where the hazard before it may matter; otherwise 0."""
    firsts = np.full(len(strata), unobserved_start(sample))
    if sample.entry is not None and len(strata) > 1:
        codes = strata.codes(sample.covariates)
        judged = np.bincount(codes, sample.events.codes > 0) >= _FAILURES_TO_JUDGE
        members = group_rows(codes)
        for code in np.flatnonzero(judged & (np.bincount(codes, sample.entry == 0) == 0)):
            firsts[code] = unobserved_start(sample.take(members[code]))
    return firsts


def thin_strata_notes(sample: Sample, strata: Strata) -> Iterator[Note]:
    """Tell of the first stratum that had almost no unit at risk at some ages."""
    if sample.entry is None:
        return
    codes = strata.codes(sample.covariates)
    members = group_rows(codes)
    for code in np.flatnonzero(np.bincount(codes, sample.events.codes > 0) >= _FAILURES_TO_JUDGE).tolist():
        where = f" with {strata.describe(strata.values[code])}" if len(strata) > 1 else ""
        if notes := thin_risk_notes(sample.take(members[code]), where):
            yield from notes
            return


def stratum_cluster_notes(sample: Sample, strata: Strata) -> Iterator[Note]:
    """Tell of a stratum that is large enough for a curve, but has too few clusters for its bounds."""
    if sample.cluster is None or len(strata) == 1:
        return
    codes = strata.codes(sample.covariates)
    counts = np.bincount(np.unique([codes, sample.cluster], axis=1)[0].astype(np.intp))
    few = (counts < FEWEST_CLUSTERS) & (np.bincount(codes) >= np.maximum(_ROWS_FOR_A_CURVE, 2 * counts))
    if few.any():
        code = int(np.argmin(np.where(few, counts, FEWEST_CLUSTERS)))
        yield Note(
            f"cluster: the stratum with {strata.describe(strata.values[code])} has only {counts[code]} of "
            "the clusters, so the robust bounds of its curves are too narrow. Hazard ratios are not "
            "affected. For curves, merge it with another stratum.",
            IdentifiabilityWarning,
        )


def entry_notes(firsts: Array, strata: Strata) -> Iterator[Note]:
    """Tell a fit under a copula that the sample, or a stratum, was not observed from the start."""
    if first := firsts.max():
        where = f" with {strata.describe(strata.values[int(firsts.argmax())])}" if np.ptp(firsts) else ""
        yield Note(
            f"entry: no unit{where} was observed before {formatting.number(first, 4)}, so the hazard until "
            "then is unknown and is taken as 0. If units can fail that early, the effects and curves of Cox "
            "margins under a copula are biased. Use tau=0, where that hazard cancels from the effects, or "
            "the parametric margins of CopulaCompetingRiskFitter(effects='hazard').",
            IdentifiabilityWarning,
        )


def small_strata_notes(sample: Sample, n_strata: int) -> Iterator[Note]:
    """Tell a fit under a copula that it has too many baselines for its failures."""
    failures = int(np.count_nonzero(sample.events.codes))
    if sample.weights is not None and are_whole(sample.weights):
        failures = int(sample.totals()[1:].sum())
    if n_strata > max(_FEW_STRATA, _STRATA_PER_ROOT * np.sqrt(failures)):
        yield Note(
            f"strata: {n_strata:,} strata share {failures:,} failures. Under a copula the baselines do not "
            "cancel from the effects, and so many poorly known baselines bias them. Merge strata, or use "
            "tau=0, which holds for strata of any size.",
            IdentifiabilityWarning,
        )


def average_notes(n_strata: int, size: float, failures: float) -> Iterator[Note]:
    """Tell of an average over so many strata, of ``size`` units each, that their curves' bias shows.

    With m units, exp(-H) is too high by about S H / 2m. An average keeps that bias and loses variance, so
    the bias is about sqrt(failures) / 2m standard errors.
    """
    if n_strata > _FEW_STRATA and np.sqrt(failures) / (2 * size) > _NOTICEABLE_BIAS:
        yield Note(
            f"average: the rows span {n_strata:,} strata, and a stratum has about "
            f"{formatting.number(size, 2)} units. Curves from so few understate risks and their differences, "
            "by more than the bounds allow. Hazard ratios are not affected. For curves, fit without these "
            "strata and give them as cluster.",
            IdentifiabilityWarning,
        )


def error_notes(sample: Sample, clusters: Clusters | None, n_strata: int, n_effects: int) -> Iterator[Note]:
    """Tell of weights or clusters with which the standard errors do not hold."""
    if clusters is None:
        if sample.weights is not None and not are_whole(sample.weights):
            yield Note(
                "weights: some are not whole numbers, yet the errors take each as a count of units. For "
                "sampling or propensity weights set robust=True.",
                DataWarning,
            )
        return
    if (count := clusters.copies.sum()) < max(FEWEST_CLUSTERS, n_effects + 1):
        yield Note(
            f"Robust errors from {count:.0f} clusters, for {n_effects} effects, are too small. They need "
            "some dozens of clusters. With so few, give the cluster as a column of X, or as strata, instead.",
            IdentifiabilityWarning,
        )
    if sample.cluster is None and are_matched_sets(n_strata, count):
        yield Note(
            "robust: the errors take each row as independent, which makes them too small in strata of a few "
            "rows each, such as matched sets. Also give the stratum as cluster.",
            IdentifiabilityWarning,
        )


def are_whole(weights: Array) -> bool:
    """Tell whether weights can be counts of units."""
    return bool((np.abs(weights - np.round(weights)) <= 1e-9).all())
