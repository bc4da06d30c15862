"""Ranking candidates by their likelihoods, or by their errors on shared folds."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..data.columns import one_of, whole_number
from ..data.sample import Sample
from ..exceptions import ConvergenceWarning, IdentifiabilityWarning, collecting_notes, warn
from ..fitters.base import Fitter
from ..fitters.parametric import ParametricFitter
from ..folds import deal, deal_clusters
from ..nonparametric import scores
from ..numerics import Array, Seed, generator
from ..results.scoring import log_likelihood
from ..states.parametric import Fitted
from .candidates import PredictsIncidence, Wrapped, incidence, last_step, unwrap

# Rows are split into single units, or into larger lots where there would be more rows than this.
_MOST_LOTS = 500_000


class _Losses(NamedTuple):
    """Held-out losses, summed over each independent group of units, and the groups' weights."""

    sums: Array
    weights: Array
    #: The sum of squares of a group is divided by its number of independent units.
    copies: Array


def _name(fitter: Any) -> str:
    """Name a candidate by its margins, its copula and whatever else is not the default."""
    if not isinstance(fitter, Fitter):
        inner = last_step(fitter)
        return type(fitter).__name__ + ("" if inner is fitter else f" of {_name(inner)}")
    arguments = fitter.get_params(deep=False)
    defaults = {name: p.default for name, p in inspect.signature(type(fitter).__init__).parameters.items()}
    main = type(fitter).__name__ == "CopulaCompetingRiskFitter"
    parts = [] if main else [type(fitter).__name__]
    parts += [str(arguments.pop(name)) for name in ("marginals", "copula") if name in arguments]
    return ", ".join(
        parts
        + [f"{name}={value!r}" for name, value in arguments.items() if repr(value) != repr(defaults[name])]
    )


def _named(fitters: Any) -> dict[Any, Any]:
    given = fitters.values() if isinstance(fitters, Mapping) else fitters
    candidates = list(given) if isinstance(given, Iterable) and not hasattr(given, "fit") else []
    if not candidates or not all(isinstance(last_step(each), PredictsIncidence) for each in candidates):
        raise ValueError(
            "fitters: give a list of fitters, or a dict of them by name. Models with hazardous's "
            "predict_cumulative_incidence also count, as do pipelines and searches that end in either."
        )
    if isinstance(fitters, Mapping):
        return dict(fitters)
    seen: Counter[str] = Counter()
    named = {}
    for fitter in candidates:
        seen[name := _name(fitter)] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = fitter
    return named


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


def _in_lots(sample: Sample) -> Sample:
    """Give each unit a row of its own, so that every fold holds its share of a row's units."""
    rows = sample.unpacked()
    if rows.weights is None or rows.cluster is not None or (rows.weights % 1).any():
        return rows
    lots = np.ceil(rows.weights / np.ceil(rows.weights.sum() / _MOST_LOTS)).astype(int)
    return replace(rows, weights=rows.weights / lots).take(np.repeat(np.arange(len(rows)), lots))


def _held_out(fitter: Fitter, training: Sample, test: Sample, times: Array) -> Array:
    """Fit one of our fitters to some rows, and predict for others."""
    model = clone(fitter).set_params(censored_label="censored", time_unit=training.time_unit)
    return incidence(model.fit(**_as_arguments(training)), _as_arguments(test)["X"], times, test)


def _held_out_losses(
    predict: Callable[[Sample, Sample, Array], Array], outcomes: Sample, n_splits: int, seed: int
) -> _Losses:
    """Return the integrated Brier losses of the units, each from the fit that held its fold out."""
    scores.require_exact(outcomes)
    sample = _in_lots(outcomes)
    # The folds depend on the outcomes alone, so that candidates that use different columns share them.
    order = np.lexsort([sample.events.codes, sample.durations])[generator(seed).permutation(len(sample))]
    if sample.cluster is None:
        folds = deal(sample.events, n_splits, order)
    else:
        folds = deal_clusters(sample.events, sample.cluster, n_splits, order)
    times, chance, losses = (
        scores.default_times(sample),
        scores.uncensored_chance(sample),
        np.zeros(len(sample)),
    )
    for fold in range(n_splits):
        held = np.flatnonzero(folds == fold)
        training, test = sample.take(np.flatnonzero(folds != fold)), sample.take(held)
        if not training.totals()[1 : 1 + len(sample.causes)].all():
            raise ValueError("a training fold lacks a cause")
        predicted = predict(training, test, times)
        losses[held] = np.mean(
            [scores.brier(test, predicted, times, [k], chance)[0] for k in range(len(sample.causes))], axis=0
        )
    if sample.cluster is not None:
        weights = np.bincount(sample.cluster, sample.counts)
        return _Losses(np.bincount(sample.cluster, losses * sample.counts), weights, np.ones(weights.size))
    whole = not (outcomes.counts % 1).any()
    return _Losses(losses * sample.counts, sample.counts, sample.counts if whole else np.ones(len(sample)))


def _criteria(fitted: Fitted) -> dict[str, float]:
    """Return the likelihood's criteria of the model that predicts, which in a two-stage fit is its line."""
    spec, sample = fitted.specification, fitted.data
    count, value = fitted.fit.x.size, fitted.fit.log_likelihood
    if spec.settings.two_stage:
        count -= sum(len(d.scale.regression.terms) - len(d.scale.line_keys) for d in spec.designs)
        value = log_likelihood(fitted, sample, sample.covariates.frame())
    criteria = {"AIC": 2 * (count - value), "BIC": count * np.log(sample.units.sum()) - 2 * value}
    return {"n_parameters": count, "log_likelihood": value} | criteria


def _assess(
    candidate: Any, arguments: dict[str, Any], like: Fitter | None, n_splits: int, seed: int
) -> dict[str, Any]:
    """Fit one candidate; what goes wrong is written in its row."""
    row: dict[str, Any] = {"fitter": None, "error": None, "warnings": "", "losses": None}
    predict: Callable[[Sample, Sample, Array], Array]
    with collecting_notes() as notes:
        try:
            if isinstance(candidate, Fitter):
                fitted = clone(candidate).fit(**arguments)
                predict, outcomes = partial(_held_out, candidate), fitted.state_.data
            else:
                wrapped = Wrapped.read(candidate, arguments, like)
                fitted, predict, outcomes = wrapped.fit(wrapped.outcomes), wrapped.held_out, wrapped.outcomes
        except ValueError as error:
            return row | {"error": error}
        row |= {"fitter": fitted, "warnings": " ".join(dict.fromkeys(note.message for note in notes))}
        if isinstance(model := unwrap(fitted)[0], Fitter):
            row["tau"] = model.state_.tau
            if isinstance(model.state_, Fitted):
                row |= _criteria(model.state_) | {"state": model.state_}
        try:
            if n_splits:
                losses = row["losses"] = _held_out_losses(predict, outcomes, n_splits, seed)
                row["brier"] = losses.sums.sum() / losses.weights.sum()
        except ValueError as error:
            row["error"] = ValueError(f"Cross-validation failed: {error}")
    return row


def _within_noise(losses: _Losses | None, best: _Losses) -> bool:
    """Tell whether a candidate's excess loss over the best is within two of its standard errors."""
    if losses is None:
        return False
    excess, total = losses.sums - best.sums, losses.weights.sum()
    mean = excess.sum() / total
    return bool(mean <= 2 * np.sqrt(((excess - mean * losses.weights) ** 2 / losses.copies).sum()) / total)


def _warn_if_incomparable(fits: Sequence[Fitted]) -> None:
    """Warn where the candidates' likelihoods are not true ones, or not of the same events."""
    if robust := [fit for fit in fits if fit.clusters is not None]:
        robust[0].warn_if_robust("Ranking by the likelihood", "Use criterion='brier'.")
    if len({bool(fit.specification.instant_failures(fit.data).any()) for fit in fits}) > 1:
        warn(
            "durations: some candidates take failures at time 0 as exact and others as intervals, so their "
            "likelihoods cannot be compared. Give those failures an upper end, or use criterion='brier'.",
            IdentifiabilityWarning,
        )


def compare(
    fitters: Any,
    *args: Any,
    criterion: str | None = None,
    cv: int | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    **kwargs: Any,
) -> pd.DataFrame:
    """Fit candidates to the same data, and rank them.

    Parameters
    ----------
    fitters : list or dict of fitters
        They are cloned, and not changed. A dict's keys name the rows. A candidate may also be any model with
        hazardous's ``fit(X, y)`` and ``predict_cumulative_incidence``, or a pipeline or search that ends in
        either kind. All of its steps are fitted anew in each fold.
    *args, **kwargs
        The arguments of ``fit``.
    criterion : {"AIC", "BIC", "brier"}, optional
        By default AIC if all the candidates are bare parametric fitters, and otherwise the cross-validated
        integrated Brier score of the incidences, averaged over the causes.
    cv : int, optional
        The number of folds. By default 5, and only if the Brier score is the criterion.
    random_state : int, Generator or None, default 0
        Decides the folds, which all the candidates share.
    n_jobs : int, optional
        Workers, as in joblib.

    Returns
    -------
    DataFrame
        A row for each candidate, best first, with these columns:
        ``rank``, ``tau``, ``n_parameters``, ``log_likelihood``, ``AIC``,
        ``BIC``, ``brier``; ``delta``, the distance from the best; ``tied``, whether the data cannot tell it
        from the best (within 2 of AIC or BIC, or two standard errors of the Brier score); ``error`` and
        ``warnings``; and the fitted ``fitter``. A candidate that fails keeps its row, with the reason.

    Warns
    -----
    IdentifiabilityWarning
        If the leaders are tied.
    """
    from joblib import Parallel, delayed

    named = _named(fitters)
    parametric = all(isinstance(fitter, ParametricFitter) for fitter in named.values())
    criterion = one_of(criterion or ("AIC" if parametric else "brier"), "criterion", ("AIC", "BIC", "brier"))
    n_splits = whole_number(cv, "cv", 2) if cv is not None else 5 * (criterion == "brier" or not parametric)
    seed = int(generator(random_state).integers(2**63))
    arguments = inspect.signature(Fitter.fit).bind(None, *args, **kwargs).arguments
    del arguments["self"]
    like = next((model for model in map(last_step, named.values()) if isinstance(model, Fitter)), None)
    rows = Parallel(n_jobs=n_jobs)(
        delayed(_assess)(f, arguments, like, n_splits, seed) for f in named.values()
    )
    if all(row["fitter"] is None for row in rows) and len({str(row["error"]) for row in rows}) == 1:
        raise rows[0]["error"]
    columns = ["tau", "n_parameters", "log_likelihood", "AIC", "BIC", "brier"]
    table = pd.DataFrame(
        [[row.get(c, np.nan) for c in columns] for row in rows], pd.Index(list(named), name="model"), columns
    )
    table["delta"] = table[criterion] - table[criterion].min()
    if criterion == "brier" and table["brier"].notna().any():
        best = rows[int(np.nanargmin(table["brier"]))]["losses"]
        table["tied"] = [_within_noise(row["losses"], best) for row in rows]
    else:
        _warn_if_incomparable([row["state"] for row in rows if "AIC" in row])
        table["tied"] = table["delta"] < 2
    table["error"] = ["" if row["error"] is None else str(row["error"]) for row in rows]
    table["warnings"] = [row["warnings"] for row in rows]
    # One by one, as a pipeline would be taken for a sequence.
    table["fitter"] = np.fromiter((row["fitter"] for row in rows), dtype=object, count=len(rows))
    table.insert(0, "rank", table[criterion].rank(method="first").astype("Int64"))
    table = table.sort_values(list(dict.fromkeys([criterion, "AIC"])), kind="stable")
    if (failed := table.index[table["error"] != ""]).size:
        warn(
            f"{failed.size} of {len(table)} candidates failed: {list(failed[:5])}. See the error column.",
            ConvergenceWarning,
        )
    if (tied := table.index[table["tied"]]).size > 1:
        warn(
            f"The data cannot tell the {tied.size} leaders apart by {criterion}: {list(tied[:5])}. Check "
            "that your decision holds under each of them.",
            IdentifiabilityWarning,
        )
    return table
