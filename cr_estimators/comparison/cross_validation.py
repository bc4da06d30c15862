"""The cross-validated Brier score of a candidate, on folds and weights that all candidates share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from ..data.sample import Sample
from ..fitters.base import Fitter
from ..folds import deal, deal_clusters
from ..nonparametric import scores
from ..nonparametric.censoring_weights import CensoringModel
from ..numerics import Array, generator
from ..results.diagnostics.scoring import held_out_incidence

#: From training rows, test rows and times to the test rows' incidences.
Predictor = Callable[[Sample, Sample, Array], Array]

# Rows are split into single units, or into larger lots where there would be more rows than this.
_MOST_LOTS = 500_000


class Losses(NamedTuple):
    """Held-out losses, summed over each independent group of units, and the groups' weights."""

    sums: Array
    weights: Array
    #: The sum of squares of a group is divided by its number of independent units.
    copies: Array


def _as_arguments(sample: Sample) -> dict[str, Any]:
    """Turn a sample back into the arguments of ``fit``."""
    names = np.empty(len(sample.events.patterns), dtype=object)
    names[:] = [
        "censored",
        *(frozenset(np.array(sample.causes, dtype=object)[p]) for p in sample.events.patterns[1:]),
    ]
    X = sample.covariates.frame() if sample.covariates.columns else None
    given = {
        "durations": sample.durations,
        "events": names[sample.events.codes],
        "X": X,
        "cluster": sample.cluster,
    }
    return given | sample.optional()


def _in_lots(sample: Sample) -> tuple[Sample, Array]:
    """Give each unit a row of its own, so that every fold holds its share of a row's units.

    Also returns the row of the sample that each came from.
    """
    rows, source = sample.unpacked(), sample.unpacked_rows()
    if rows.weights is None or rows.cluster is not None or (rows.weights % 1).any():
        return rows, source
    lots = np.ceil(rows.weights / np.ceil(rows.weights.sum() / _MOST_LOTS)).astype(int)
    repeated = np.repeat(np.arange(len(rows)), lots)
    return replace(rows, weights=rows.weights / lots).take(repeated), source[repeated]


def held_out(fitter: Fitter, training: Sample, test: Sample, times: Array) -> Array:
    """Fit one of our fitters to some rows, and predict for others."""
    model = clone(fitter).set_params(censored_label="censored", time_unit=training.time_unit)
    return held_out_incidence(
        model.fit(**_as_arguments(training)).state_, test, _as_arguments(test)["X"], times
    )


def held_out_losses(
    predict: Predictor, outcomes: Sample, features: list[Array], n_splits: int, seed: int, robust: bool
) -> Losses:
    """Return the integrated Brier losses of the units, each from the fit that held its fold out.

    Censoring may depend on the ``features``, which have a value for each row of the outcomes. If
    ``robust``, weights are sampling weights: a row is one unit, and must not be both fitted and held out.
    """
    scores.require_exact(outcomes)
    sampled = robust and outcomes.weights is not None
    sample, source = (outcomes.unpacked(), outcomes.unpacked_rows()) if sampled else _in_lots(outcomes)
    features = [feature[source] for feature in features]
    # The folds depend on the outcomes alone, so that candidates that use different columns share them.
    order = np.lexsort([sample.events.codes, sample.durations])[generator(seed).permutation(len(sample))]
    if sample.cluster is None:
        folds = deal(sample.events, n_splits, order)
    else:
        folds = deal_clusters(sample.events, sample.cluster, n_splits, order)
    # In the tests of censoring, sampling weights count for Kish's effective number of units.
    counts = sample.counts
    effective = replace(sample, weights=counts * counts.sum() / (counts @ counts)) if sampled else sample
    times, censoring = scores.default_times(sample), CensoringModel.learn(effective, features)
    losses = np.zeros((2, len(sample)))
    for fold in range(n_splits):
        held = np.flatnonzero(folds == fold)
        training, test = sample.take(np.flatnonzero(folds != fold)), sample.take(held)
        if not training.totals()[1 : 1 + len(sample.causes)].all():
            raise ValueError("a training fold lacks a cause")
        predicted = predict(training, test, times)
        weights = censoring.weights(test, [feature[held] for feature in features], times)
        by_cause = [scores.brier(test, predicted, times, [k], weights) for k in range(len(sample.causes))]
        losses[:, held] = np.mean(by_cause, axis=0)
    sums, shares = losses * sample.counts
    if sample.cluster is not None:
        sums, shares = np.bincount(sample.cluster, sums), np.bincount(sample.cluster, shares)
        return Losses(sums, shares, np.ones(sums.size))
    whole = not (sampled or (outcomes.counts % 1).any())
    return Losses(sums, shares, sample.counts if whole else np.ones(len(sample)))


def within_noise(losses: Losses | None, best: Losses) -> bool:
    """Tell whether a candidate's excess loss over the best is within two of its standard errors."""
    if losses is None:
        return False
    excess, total = losses.sums - best.sums, losses.weights.sum()
    mean = excess.sum() / total
    return bool(mean <= 2 * np.sqrt(((excess - mean * losses.weights) ** 2 / losses.copies).sum()) / total)
