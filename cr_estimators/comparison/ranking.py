"""Ranking candidates by their likelihoods, or by their errors on shared folds."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..data.columns import one_of, whole_number
from ..data.covariates import Covariates
from ..data.features import as_features
from ..data.sample import Sample
from ..data.time_varying.internal_covariates import at_baseline, internal_columns
from ..exceptions import ConvergenceWarning, IdentifiabilityWarning, collecting_notes, warn
from ..fitters.base import Fitter
from ..fitters.parametric import ParametricFitter
from ..numerics import Array, Seed, generator
from ..numerics.progress import shows_timer
from ..results.diagnostics.scoring import log_likelihood, warn_of_baseline_values
from ..states.parametric_state import ParametricState
from .candidates import Wrapped, is_model, last_step, unwrap
from .cross_validation import Predictor, held_out, held_out_losses, within_noise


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
    unfit = [each for each in candidates if not is_model(last_step(each))]
    if unfit or not candidates:
        rejected = f" {type(last_step(unfit[0])).__name__} is none of these." if unfit else ""
        raise ValueError(
            "fitters: give a list of fitters, or a dict of them by name. comprisk's forest and Fine-Gray "
            "models also count, as do models with hazardous's predict_cumulative_incidence, and pipelines "
            f"and searches that end in any of them.{rejected}"
        )
    if isinstance(fitters, Mapping):
        return dict(fitters)
    seen: Counter[str] = Counter()
    named = {}
    for fitter in candidates:
        seen[name := _name(fitter)] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = fitter
    return named


def _criteria(fitted: ParametricState) -> dict[str, float]:
    """Return the likelihood's criteria of the model that predicts, which in a two-stage fit is its line."""
    spec, sample = fitted.specification, fitted.data
    count, value = fitted.fit.x.size, fitted.fit.log_likelihood
    if spec.lines:
        count = spec.n_predicting
        value = log_likelihood(fitted, sample, sample.covariates.frame())
    criteria = {"AIC": 2 * (count - value), "BIC": count * np.log(sample.units.sum()) - 2 * value}
    return {"n_parameters": count, "log_likelihood": value} | criteria


def _fit(candidate: Any, arguments: dict[str, Any], like: Fitter | None) -> dict[str, Any]:
    """Fit one candidate to all the data; what goes wrong is written in its row."""
    row: dict[str, Any] = {"fitter": None, "error": None, "warnings": "", "losses": None}
    with collecting_notes() as notes:
        try:
            if isinstance(candidate, Fitter):
                fitted = clone(candidate).fit(**arguments)
                outcomes = fitted.state_.data
                row |= {"predict": partial(held_out, candidate), "columns": outcomes.covariates.columns}
            else:
                wrapped = Wrapped.read(candidate, arguments, like)
                fitted, outcomes = wrapped.fit(wrapped.outcomes), wrapped.outcomes
                row |= {"predict": wrapped.held_out, "columns": wrapped.columns()}
        except ValueError as error:
            return row | {"error": error}
        row |= {"fitter": fitted, "outcomes": outcomes}
        row["warnings"] = " ".join(dict.fromkeys(note.message for note in notes))
        if isinstance(model := unwrap(fitted)[0], Fitter):
            row["tau"] = model.state_.tau
            if isinstance(model.state_, ParametricState):
                row |= _criteria(model.state_) | {"state": model.state_}
    return row


def _cross_validate(
    predict: Predictor, outcomes: Sample, features: list[Array], n_splits: int, seed: int, robust: bool
) -> dict[str, Any]:
    """Return what the folds add to a candidate's row. Their fits' warnings repeat those of the whole fit."""
    with collecting_notes():
        try:
            losses = held_out_losses(predict, outcomes, features, n_splits, seed, robust)
        except ValueError as error:
            return {"error": ValueError(f"Cross-validation failed: {error}")}
    return {"losses": losses, "brier": losses.sums.sum() / losses.weights.sum()}


def _add_brier_scores(rows: list[dict[str, Any]], n_splits: int, seed: int, n_jobs: int | None) -> None:
    """Score the fitted candidates. Censoring may depend on any column that one of them uses."""
    from joblib import Parallel, delayed

    rows = [row for row in rows if row["fitter"] is not None and row["error"] is None]
    exact = [row for row in rows if row["outcomes"].upper is None]
    columns = {name: values for row in exact for name, values in row["columns"].items()}
    if exact:
        ends = exact[0]["outcomes"].ends
        used = Covariates(columns, ends.size)
        if internal := internal_columns(used, ends):
            warn_of_baseline_values(internal)
            columns = at_baseline(used, internal).columns
    features = as_features(columns[name] for name in sorted(columns))
    robust = any(getattr(unwrap(row["fitter"])[0], "robust", False) for row in rows)
    scored = Parallel(n_jobs=n_jobs)(
        delayed(_cross_validate)(row["predict"], row["outcomes"], features, n_splits, seed, robust)
        for row in rows
    )
    for row, found in zip(rows, scored):
        row |= found


def _warn_if_incomparable(fits: Sequence[ParametricState]) -> None:
    """Warn where the candidates' likelihoods are not true ones, or not of the same events."""
    if robust := [fit for fit in fits if fit.clusters is not None]:
        robust[0].warn_if_robust("Ranking by the likelihood", "Use criterion='brier'.")
    if len({bool(fit.specification.instant_failures(fit.data).any()) for fit in fits}) > 1:
        warn(
            "durations: some candidates take failures at time 0 as exact and others as intervals, so their "
            "likelihoods cannot be compared. Give those failures an upper end, or use criterion='brier'.",
            IdentifiabilityWarning,
        )


@shows_timer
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
        They are cloned, and not changed. A dict's keys name the rows. A candidate may also be one of
        comprisk's models, any model with hazardous's ``predict_cumulative_incidence``, or a pipeline or
        search that ends in one. All of its steps are fitted anew in each fold.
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

    See Also
    --------
    likelihood_ratio_test : A test for two nested fits.
    sklearn.model_selection.GridSearchCV : Tunes one model's arguments.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> test = cr.datasets.load_electrodes()
    >>> candidates = {name: cr.CopulaCompetingRiskFitter(name) for name in ("lognormal", "weibull")}
    >>> cr.compare(candidates, test["time"], test["cause"])["AIC"].round(1).to_dict()
    {'weibull': 582.1, 'lognormal': 586.3}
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
    rows = Parallel(n_jobs=n_jobs)(delayed(_fit)(f, arguments, like) for f in named.values())
    if all(row["fitter"] is None for row in rows) and len({str(row["error"]) for row in rows}) == 1:
        raise rows[0]["error"]
    if n_splits:
        _add_brier_scores(rows, n_splits, seed, n_jobs)
    columns = ["tau", "n_parameters", "log_likelihood", "AIC", "BIC", "brier"]
    table = pd.DataFrame(
        [[row.get(c, np.nan) for c in columns] for row in rows], pd.Index(list(named), name="model"), columns
    )
    table["delta"] = table[criterion] - table[criterion].min()
    if criterion == "brier" and table["brier"].notna().any():
        best = rows[int(np.nanargmin(table["brier"]))]["losses"]
        table["tied"] = [within_noise(row["losses"], best) for row in rows]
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
