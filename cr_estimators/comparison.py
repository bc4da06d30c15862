"""Choosing among models."""

from __future__ import annotations

import inspect
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.base import clone

from .data.columns import one_of, whole_number
from .data.sample import Sample
from .exceptions import ConvergenceError, ConvergenceWarning, IdentifiabilityWarning, warn
from .fitters.base import Fitter
from .fitters.parametric import ParametricFitter
from .folds import deal
from .nonparametric import scores
from .numerics import Array, Seed, generator


def _name(fitter: Fitter) -> str:
    """Name a candidate by its margins, its copula and whatever else is not the default."""
    arguments = fitter.get_params(deep=False)
    defaults = {name: p.default for name, p in inspect.signature(type(fitter).__init__).parameters.items()}
    main = type(fitter).__name__ == "CopulaCompetingRiskFitter"
    parts = [] if main else [type(fitter).__name__]
    parts += [str(arguments.pop(name)) for name in ("marginals", "copula") if name in arguments]
    return ", ".join(
        parts
        + [f"{name}={value!r}" for name, value in arguments.items() if repr(value) != repr(defaults[name])]
    )


def _named(fitters: Any) -> dict[Any, Fitter]:
    given = fitters.values() if isinstance(fitters, Mapping) else fitters
    candidates = list(given) if isinstance(given, Iterable) else []
    if not candidates or not all(isinstance(fitter, Fitter) for fitter in candidates):
        raise ValueError("fitters: give a list of fitters, or a dict of them by name.")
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
    return {"durations": sample.durations, "events": names[sample.events.codes], "X": X} | sample.optional()


def _held_out_losses(fitted: Fitter, n_splits: int, seed: int) -> tuple[Array, Array]:
    """Return every unit's integrated Brier loss when its fold is held out, and the units' counts."""
    sample = fitted.state_.data
    scores.require_exact(sample)
    # Withdrawn units get rows of their own, so that each fold holds its share of them.
    sample = sample.unpacked()
    order = np.lexsort([sample.counts, sample.durations])[generator(seed).permutation(len(sample))]
    folds, times = deal(sample.events, n_splits, order), scores.default_times(sample)
    chance, losses = scores.uncensored_chance(sample), np.zeros(len(sample))
    for fold in range(n_splits):
        held = np.flatnonzero(folds == fold)
        model = clone(fitted).set_params(censored_label="censored", time_unit=sample.time_unit)
        model.fit(**_as_arguments(sample.take(np.flatnonzero(folds != fold))))
        if len(model.causes_) < len(sample.causes):
            raise ValueError("a training fold lacks a cause")
        test = sample.take(held)
        predicted = model.predict_cumulative_incidence(_as_arguments(test)["X"], times, under_test=True)
        predicted = np.broadcast_to(predicted, (held.size, *predicted.shape[1:]))
        losses[held] = np.mean(
            [scores.brier(test, predicted, times, [k], chance)[0] for k in range(len(sample.causes))], axis=0
        )
    return losses, sample.counts


def _assess(fitter: Fitter, args: Any, kwargs: Any, n_splits: int, seed: int) -> dict[str, Any]:
    """Fit one candidate; what goes wrong is written in its row."""
    row: dict[str, Any] = {"fitter": None, "error": None, "warnings": "", "losses": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = row["fitter"] = clone(fitter).fit(*args, **kwargs)
        except ValueError as error:
            return row | {"error": error}
        row["warnings"] = " ".join(dict.fromkeys(str(w.message) for w in caught))
        row["tau"] = model.tau_
        if isinstance(model, ParametricFitter):
            row |= {
                "n_parameters": model._fitted.fit.x.size,
                "log_likelihood": model.log_likelihood_,
                "AIC": model.AIC_,
                "BIC": model.BIC_,
            }
        try:
            if n_splits:
                row["losses"] = _held_out_losses(model, n_splits, seed)
                row["brier"] = np.average(row["losses"][0], weights=row["losses"][1])
        except ValueError as error:
            row["error"] = ValueError(f"Cross-validation failed: {error}")
    return row


def _within_noise(losses: Sequence[Any], best: int) -> list[bool]:
    """Mark the candidates whose excess loss over the best is within two of its standard errors."""
    marks = []
    for each in losses:
        if each is None:
            marks.append(False)
            continue
        excess, counts = each[0] - losses[best][0], each[1]
        mean = np.average(excess, weights=counts)
        marks.append(
            bool(mean <= 2 * np.sqrt(np.average((excess - mean) ** 2, weights=counts) / counts.sum()))
        )
    return marks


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
        They are cloned, and not changed. A dict's keys name the rows.
    *args, **kwargs
        The arguments of ``fit``.
    criterion : {"AIC", "BIC", "brier"}, optional
        By default AIC if all the candidates are parametric, and otherwise the cross-validated integrated
        Brier score of the incidences, averaged over the causes.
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
    rows = Parallel(n_jobs=n_jobs)(delayed(_assess)(f, args, kwargs, n_splits, seed) for f in named.values())
    if all(row["fitter"] is None for row in rows) and len({str(row["error"]) for row in rows}) == 1:
        raise rows[0]["error"]
    columns = ["tau", "n_parameters", "log_likelihood", "AIC", "BIC", "brier"]
    table = pd.DataFrame(
        [[row.get(c, np.nan) for c in columns] for row in rows], pd.Index(list(named), name="model"), columns
    )
    table["delta"] = table[criterion] - table[criterion].min()
    if criterion == "brier" and table["brier"].notna().any():
        table["tied"] = _within_noise([row["losses"] for row in rows], int(np.nanargmin(table["brier"])))
    else:
        table["tied"] = table["delta"] < 2
    table["error"] = ["" if row["error"] is None else str(row["error"]) for row in rows]
    table["warnings"] = [row["warnings"] for row in rows]
    table["fitter"] = pd.Series([row["fitter"] for row in rows], table.index, dtype=object)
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


def likelihood_ratio_test(restricted: ParametricFitter, full: ParametricFitter) -> pd.Series:
    """Test a model against a larger one that contains it, such as a law against free levels.

    Parameters
    ----------
    restricted, full : fitted parametric fitters
        Fitted to the same data, without a penalizer. That the first is a special case of the second is
        for you to ensure.

    Returns
    -------
    Series
        ``statistic``, ``df`` and ``p_value``. Where independence is tested against a family that has it on
        the edge of its range, the p-value comes from the even mixture of two chi-square laws.
    """
    if not isinstance(restricted, ParametricFitter) or not isinstance(full, ParametricFitter):
        raise ValueError("A likelihood-ratio test needs two fitted parametric fitters.")
    small, large = restricted._fitted, full._fitted
    first, second = ([*s.totals(), s.units @ s.durations] for s in (small.data, large.data))
    alike = small.causes == large.causes and len(first) == len(second)
    if not (alike and np.allclose(first, second, rtol=1e-9, atol=0)):
        raise ValueError(
            "The two models were fitted to different data, so their likelihoods cannot be compared."
        )
    if small.specification.settings.penalizer or large.specification.settings.penalizer:
        raise ValueError(
            "penalizer: a penalised fit is not a maximum of the likelihood, so the test does not hold."
        )
    if small.specification.settings.two_stage:
        raise ValueError(
            "restricted: a two-stage fit's likelihood is that of free levels. Use estimation='joint'."
        )
    df = large.fit.x.size - small.fit.x.size
    if df <= 0:
        raise ValueError(
            f"full: it has {large.fit.x.size} free parameters, and restricted {small.fit.x.size}. The "
            "larger model comes second."
        )
    statistic = 2 * (full.log_likelihood_ - restricted.log_likelihood_)
    if statistic < -1e-4:
        raise ConvergenceError(
            "The larger model has the lower likelihood, so the models are not nested. Compare them by AIC."
        )
    statistic, layout = max(statistic, 0.0), large.specification.layout
    p_value = chdtrc(df, statistic)
    if small.specification.model.independent and layout.estimates_dependence and layout.box[0, -1] > 0:
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-8))) / 2
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value})
