"""The likelihood-ratio test of nested fits."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .data.covariates import Covariates
from .exceptions import ConvergenceError
from .fitters.parametric import ParametricFitter
from .numerics import Array
from .states.parametric import Fitted


def _outcomes(fitted: Fitted) -> dict[str, Array]:
    """Return the outcomes as the likelihood takes them, whatever the rows' order and grouping."""
    rows = fitted.specification.as_modelled(fitted.data.unpacked())
    entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
    columns = {"events": rows.events.codes, "durations": rows.durations, "upper": rows.ends, "entry": entry}
    groups, examples = Covariates(columns, len(rows)).cells()
    outcomes = {name: np.sort(np.unique(column)) for name, column in columns.items()}
    joint = {f"{name} ": column[examples] for name, column in columns.items()}
    return outcomes | joint | {"weights": np.bincount(groups, rows.counts)}


def _require_same_data(small: Fitted, large: Fitted) -> None:
    first, second = _outcomes(small), _outcomes(large)
    differing = [
        name.strip()
        for name, values in first.items()
        if values.shape != second[name].shape or not np.allclose(values, second[name], rtol=1e-9, atol=0)
    ]
    if differing or small.causes != large.causes:
        instant = [bool(fit.specification.instant_failures(fit.data).any()) for fit in (small, large)]
        why = " One of them takes failures at time 0 as intervals; give those an upper end." * (
            sum(instant) == 1
        )
        raise ValueError(
            f"The two models were fitted to different data: their {(differing or ['events'])[0]} differ. So "
            f"their likelihoods cannot be compared.{why}"
        )


def _on_an_edge(small: Fitted, large: Fitted) -> int:
    """Count the larger model's parameters that the smaller holds at the edge of their range."""
    layout, held = large.specification.layout, {c.key: c for c in small.specification.layout.coefficients}
    count = small.specification.model.independent and layout.estimates_dependence and layout.box[0, -1] > 0
    for c in layout.moving:
        if c.closed and c.role == "shape":
            absent = not any(
                key[1] == c.key[1] and {*other.causes} & {*c.causes} for key, other in held.items()
            )
            count += absent or (c.key in held and held[c.key].fixed == c.range.lower)
    return int(count)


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
        ``statistic``, ``df`` and ``p_value``. Where the restricted model lies on the edge of one parameter's
        range, as independence and no cure do, the p-value comes from the even mixture of two chi-square laws.
    """
    if not isinstance(restricted, ParametricFitter) or not isinstance(full, ParametricFitter):
        raise ValueError("A likelihood-ratio test needs two fitted parametric fitters.")
    small, large = restricted.state_, full.state_
    _require_same_data(small, large)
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
    statistic = 2 * (large.fit.log_likelihood - small.fit.log_likelihood)
    if statistic < -1e-4:
        raise ConvergenceError(
            "The larger model has the lower likelihood, so the models are not nested. Compare them by AIC."
        )
    (small if large.clusters is None else large).warn_if_robust(
        "The likelihood-ratio test", "Use the tests in summary."
    )
    statistic = max(statistic, 0.0)
    p_value = chdtrc(df, statistic)
    if _on_an_edge(small, large):
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-8))) / 2
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value})
