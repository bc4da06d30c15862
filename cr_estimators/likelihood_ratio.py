"""The likelihood-ratio test of nested fits."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .data.covariates import Covariates
from .data.sample import Sample
from .exceptions import ConvergenceError, DataWarning, warn, warn_of_robust_fit
from .families.names import BUILT_IN
from .fitters.cox import CopulaCoxFitter
from .fitters.parametric import ParametricFitter
from .numerics import Array
from .specification.regressions import Regression
from .states.cox_margins.cox_state import CoxState
from .states.parametric_state import ParametricState

# The named families that hold another one with its shapes free. Most hold the exponential.
_HELD_BY = {
    "weibull": ("generalized-gamma", "spline"),
    "lognormal": ("generalized-gamma",),
    "gamma": ("generalized-gamma",),
    "loglogistic": ("spline",),
}
# The link of the splines that hold each family.
_LINKS = {"exponential": "hazard", "weibull": "hazard", "loglogistic": "odds"}
_WITHOUT_EXPONENTIAL = ("lognormal", "loglogistic", "birnbaum-saunders", "gie")
# A term is held by others if they leave less than this share of its spread, which allows for rounded columns.
_UNEXPLAINED = 1e-3


def _outcomes(fitted: ParametricState | CoxState) -> dict[str, Array]:
    """Return the outcomes as the likelihood takes them, whatever the rows' order and grouping."""
    rows = fitted.data.unpacked()
    rows = fitted.specification.as_modelled(rows) if isinstance(fitted, ParametricState) else rows
    entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
    columns = {"events": rows.events.codes, "durations": rows.durations, "upper": rows.ends, "entry": entry}
    groups, examples = Covariates(columns, len(rows)).cells()
    outcomes = {name: np.sort(np.unique(column)) for name, column in columns.items()}
    joint = {f"{name} ": column[examples] for name, column in columns.items()}
    return outcomes | joint | {"weights": np.bincount(groups, rows.counts)}


def _require_same_data(small: ParametricState | CoxState, large: ParametricState | CoxState) -> None:
    first, second = _outcomes(small), _outcomes(large)
    differing = [
        name.strip()
        for name, values in first.items()
        if values.shape != second[name].shape or not np.allclose(values, second[name], rtol=1e-9, atol=0)
    ]
    if differing or small.causes != large.causes:
        parametric = [fit for fit in (small, large) if isinstance(fit, ParametricState)]
        instant = [bool(fit.specification.instant_failures(fit.data).any()) for fit in parametric]
        why = " One of them takes failures at time 0 as intervals; give those an upper end." * (
            sum(instant) == 1
        )
        raise ValueError(
            f"The two models were fitted to different data: their {(differing or ['events'])[0]} differ. So "
            f"their likelihoods cannot be compared.{why}"
        )


def _on_an_edge(small: ParametricState, large: ParametricState) -> int:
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


def _lacking_freedom(small: ParametricState, large: ParametricState) -> str | None:
    """Name a shape that the larger model fixes or shares, and the smaller does not."""
    inner, outer = small.specification, large.specification
    alike = [own.name == other.name for own, other in zip(inner.model.families, outer.model.families)]
    for c in outer.layout.coefficients:
        if c.role != "shape" or not all(alike[k] for k in c.causes):
            continue
        own = [o for o in inner.layout.coefficients if o.key[1:] == c.key[1:] and {*o.causes} & {*c.causes}]
        if c.fixed is not None and any(o.fixed != c.fixed for o in own):
            return f"full fixes its {c.key[1]} at {c.fixed:g}, and restricted does not"
        if len(own) > 1 and any(o.fixed is None or o.fixed != own[0].fixed for o in own):
            return f"its {c.key[1]} differs between causes, and that of full is shared"
    return None


def _not_nested(small: ParametricState, large: ParametricState) -> str | None:
    """Name a margin or copula of the smaller model that the larger is known to lack."""
    inner, outer = small.specification, large.specification
    any_fixed = any(c.role == "shape" and c.fixed is not None for c in inner.layout.coefficients)
    for designs in zip(inner.designs, outer.designs):
        pair = [design.family for design in designs]
        on_time = [bool(design.scale.regression.design.laws) for design in designs]
        on_hazard = [design.hazard is not None for design in designs]
        crossed = (on_time[0] and on_hazard[1]) or (on_hazard[0] and on_time[1])
        if crossed and not pair[0].hazard_multipliers and not any_fixed:
            return f"effects on the time and on the hazard of its {pair[0].name} margin are different models"
        bases = [getattr(family, "base", family) for family in pair]
        own, other = (family.name for family in bases)
        link = getattr(bases[0], "link", _LINKS.get(own))
        if link and getattr(bases[1], "link", link) != link:
            return f"its {own} margin is no special case of {bases[1]!r}"
        if own == other and getattr(bases[0], "n_knots", 1):
            shared = np.isclose(np.array(bases[0].breaks)[:, None], bases[1].breaks, atol=0).any(axis=1)
            if not shared.all():
                return f"its margin, {bases[0]!r}, has knots or breakpoints that full lacks"
        if own == other or not {own, other} <= BUILT_IN.keys():
            continue
        if own == "exponential":
            lacking = other in _WITHOUT_EXPONENTIAL
        else:
            lacking = not any_fixed and other not in _HELD_BY.get(own, ())
        if lacking:
            return f"its {own} margin is no special case of the {other}"
    first, second = inner.model.copula, outer.model.copula
    same = first.name == second.name or {first.name, second.name} == {"clayton", "pareto"}
    if outer.layout.estimates_dependence:
        same = same or inner.model.independent
    elif inner.layout.estimates_dependence:
        same = False
    elif same and not inner.model.independent:
        same = bool(np.isclose(first.tau or 0.0, second.tau or 0.0))
    return None if same else f"its copula, {first!r}, is no special case of {second!r}"


def _regressions(fitted: ParametricState | CoxState, k: int) -> list[tuple[Regression, list[int]]]:
    """Return the regressions of cause k, each with the positions of its estimated terms."""
    if isinstance(fitted, CoxState):
        regression = fitted.model.effects[k].regression
        return [(regression, list(range(len(regression.terms))))]
    free = {c.key for c in fitted.specification.layout.coefficients if c.free}
    return [
        (p.regression, [j for j, key in enumerate(p.keys, p.first) if key in free])
        for p in fitted.specification.designs[k].regressions
    ]


def _in_same_order(first: Sample, second: Sample) -> bool:
    """Tell whether two samples have the same outcomes, and the same shared columns, row by row."""
    shared = [name for name in first.covariates.columns if name in second.covariates.columns]
    columns = [(s.durations, s.events.codes, s.covariates.cells(shared)[0]) for s in (first, second)]
    return all(map(np.array_equal, *columns))


def _centred(matrix: Array, fitted: ParametricState | CoxState, by_outcome: bool) -> Array:
    """Centre a design's columns within strata, and give each a length of 1, or 0 if it is constant.

    ``by_outcome`` first averages the rows that share an outcome. That keeps linear relations, whatever the
    rows' order and grouping.
    """
    sample = fitted.data
    matrix = np.broadcast_to(matrix, (len(sample), matrix.shape[1]))
    if by_outcome:
        rows = sample.unpacked()
        weighted = pd.DataFrame(matrix[sample.unpacked_rows()] * rows.counts[:, None])
        outcomes = [rows.events.codes, rows.durations]
        totals = pd.Series(rows.counts).groupby(outcomes).sum()
        matrix = weighted.groupby(outcomes).sum().div(totals, axis=0).to_numpy()
    table, strata = pd.DataFrame(matrix), np.zeros(len(matrix))
    if isinstance(fitted, CoxState) and not by_outcome:
        strata = fitted.model.strata.codes(sample.covariates)
    centred = (table - table.groupby(strata).transform("mean")).to_numpy()
    spread = np.linalg.norm(centred, axis=0)
    return centred / np.where(spread > 1e-12 * np.linalg.norm(matrix, axis=0), spread, np.inf)


def _lacking_terms(small: ParametricState | CoxState, large: ParametricState | CoxState) -> str | None:
    """Name the terms of the smaller model that are no linear combination of the larger's."""
    by_outcome = not _in_same_order(small.data, large.data)
    if by_outcome and isinstance(large, CoxState) and len(large.model.strata) > 1:
        return None
    for k in range(len(small.causes)):
        matrices = [np.ones((1, 1)), *(regression.rows.matrix for regression, _ in _regressions(large, k))]
        held = np.hstack([_centred(matrix, large, by_outcome) for matrix in matrices])
        for regression, estimated in _regressions(small, k):
            own = _centred(regression.rows.matrix, small, by_outcome)
            if len(own) != len(held):  # times that differ by rounding
                return None
            left = np.linalg.norm(own - held @ np.linalg.lstsq(held, own, rcond=1e-10)[0], axis=0)
            if terms := [regression.terms[j] for j in estimated if left[j] > _UNEXPLAINED]:
                return f"its terms {terms[:8]} do not follow from those of full"
    return None


def _size(fitted: ParametricState | CoxState) -> int:
    """Count the free parameters of a fit that maximised its likelihood."""
    if (
        fitted.specification.settings.penalizer
        if isinstance(fitted, ParametricState)
        else fitted.model.penalizer
    ):
        raise ValueError(
            "penalizer: a penalised fit is not a maximum of the likelihood, so the test does not hold."
        )
    return fitted.fit.x.size if isinstance(fitted, ParametricState) else int((~fitted.aliased).sum())


def likelihood_ratio_test(
    restricted: ParametricFitter | CopulaCoxFitter, full: ParametricFitter | CopulaCoxFitter
) -> pd.Series:
    """Test a model against a larger one that contains it, such as a law against free levels.

    Parameters
    ----------
    restricted, full : two fitted parametric fitters, or two Cox fitters
        Fitted to the same data, without a penalizer. The first must be a special case of the second.
        Terms, knots, built-in margins and copulas that are not nested draw a warning.

    Returns
    -------
    Series
        ``statistic``, ``df`` and ``p_value``. Where the restricted model lies on the edge of one parameter's
        range, as independence and no cure do, the p-value comes from the even mixture of two chi-square laws.

    See Also
    --------
    compare : Ranks models that are not nested.

    Examples
    --------
    Is a Weibull distribution needed, or does the exponential do?

    >>> from cr_estimators import CopulaCompetingRiskFitter
    >>> hours = [41, 55, 62, 70, 74, 83, 90, 104]
    >>> fits = [CopulaCompetingRiskFitter(family).fit(hours) for family in ("exponential", "weibull")]
    >>> bool(likelihood_ratio_test(*fits)["p_value"] < 0.001)
    True
    """
    kinds = (ParametricFitter, CopulaCoxFitter)
    if not any(isinstance(restricted, kind) and isinstance(full, kind) for kind in kinds):
        raise ValueError(
            "A likelihood-ratio test needs two fitted parametric fitters, or two Cox fitters. Rank "
            "others with compare()."
        )
    small, large = restricted.state_, full.state_
    _require_same_data(small, large)
    df = _size(large) - _size(small)
    if isinstance(small, ParametricState):
        small.specification.require_joint("restricted")
    if isinstance(small, CoxState) and repr(small.model.copula) != repr(cast(CoxState, large).model.copula):
        raise ValueError("tau: Cox margins under different copulas are not nested. Give both the same one.")
    if isinstance(small, CoxState) and isinstance(large, CoxState):
        for name, own in (
            ("ties", lambda fit: fit.model.ties),
            ("strata", lambda fit: {*fit.model.strata.columns}),
        ):
            if own(small) != own(large):
                raise ValueError(
                    f"{name}: Cox fits with different {name} are not nested. Give both the same."
                )
    if df <= 0:
        raise ValueError(
            f"full: it has {_size(large)} free parameters, and restricted {_size(small)}. The larger "
            "model comes second."
        )
    statistic = 2 * (full.log_likelihood_ - restricted.log_likelihood_)
    if statistic < -1e-4:
        raise ConvergenceError(
            "The larger model has the lower likelihood, so the models are not nested. Rank them with "
            "compare()."
        )
    if small.clusters is not None or large.clusters is not None:
        warn_of_robust_fit("The likelihood-ratio test", "Use the tests in summary.")
    why = None
    if isinstance(small, ParametricState) and isinstance(large, ParametricState):
        why = _not_nested(small, large) or _lacking_freedom(small, large)
    if why := why or _lacking_terms(small, large):
        warn(
            f"restricted: {why}, so the p-value does not hold. Make full contain restricted, or rank "
            "them with compare().",
            DataWarning,
        )
    statistic = max(statistic, 0.0)
    p_value = chdtrc(df, statistic)
    if (
        isinstance(small, ParametricState)
        and isinstance(large, ParametricState)
        and _on_an_edge(small, large)
    ):
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-8))) / 2
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value})
