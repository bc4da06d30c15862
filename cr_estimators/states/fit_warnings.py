"""The errors and warnings of a parametric fit: what the data could not answer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from ..copulas import one_cause_notes
from ..copulas.base import TAU_LIMIT
from ..exceptions import (
    BoundaryWarning,
    ConvergenceError,
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    Note,
)
from ..families import Family
from ..families.base import HAZARD_FLOOR
from ..inference.maximum import Maximum, diverged, on_bound, unbounded
from ..inference.rounding_bias import rounding_bias
from ..inference.sandwich import FEWEST_CLUSTERS, Clusters
from ..model.likelihood import Likelihood
from ..model.parameter_map import Coefficient, Key
from ..model.solver.global_search import SearchResult, at_threshold, ran_away
from ..numerics import Array, formatting, quiet
from ..specification.parametric_model import Specification, stated_families

# The profile of tau is flat if the values that it accepts span this much of tau, or that share of its range.
_FLAT_SPAN, _FLAT_SHARE = 0.5, 0.75
# An estimate of tau beyond this is at the edge of its range.
_EDGE_TAU = 0.95
# Errors of quadrature in the log-likelihood, and rises beyond its maximum, count from these sizes.
_QUADRATURE_ERROR, _HIGHER = 0.01, 1e-3
# The chance that levels which do lie on their line are said not to.
_FALSE_ALARMS = 0.005
# A baseline is far from the data if it is so many standard deviations from their mean.
_FAR = 3.0
_ASSUME_TAU = (
    "Fix tau at a value you can defend, and use sensitivity() to see how the answer changes with it."
)


def short_name(key: Key) -> str:
    """Write a parameter's key as ``fixed`` takes it."""
    return str(key if key[2] != "" else key[:2])


def _names(coefficients: Sequence[Coefficient]) -> str:
    return ", ".join(short_name(c.key) for c in coefficients[:8]) + ", ..." * (len(coefficients) > 8)


def _fix_a_shape(spec: Specification, lost: Sequence[Coefficient]) -> str:
    """Advise fixing a shape, at a value that it can take."""
    shapes = [c for c in (*lost, *spec.layout.moving) if c.role == "shape" and lost[0].causes[0] in c.causes]
    shapes.sort(key=lambda c: c.key[1] != spec.model.families[lost[0].causes[0]].scanned_parameter)
    simpler = "use a simpler family such as 'exponential'"
    if not shapes or shapes[0].time_power:
        return f"Fix one of these parameters with fixed=, or {simpler}."
    bounds = shapes[0].range
    value = 1.5 if bounds.lower < 1.5 < bounds.upper else float(bounds.from_line(0.0))
    return f"Fix the shape, as in fixed={{{short_name(shapes[0].key)}: {value:g}}}, or {simpler}."


def _advice(spec: Specification, likelihood: Likelihood, lost: Sequence[Coefficient], x: Array) -> str:
    """Name what was checked and found, and a remedy."""
    k, data, roles = lost[0].causes[0], likelihood.data, {c.role for c in lost}
    cause, times = spec.causes[k], data.durations[data.codes == k + 1]
    slopes = [c for c in lost if c.role == "slope"]
    if times.size > 1 and times.min() == data.durations.max() and len(spec.causes) > 1:
        return (
            f"Every failure of cause {cause!r} is at the end of the test. If that label marks the survivors, "
            f"give censored_label={cause!r}."
        )
    if likelihood.fails_at_zero and likelihood.model.families[k].limiting_family:
        return (
            "Failures at time 0 reward a spike there. Give the time of the first inspection as their upper."
        )
    if far := _far_baseline(spec, k):
        return far
    if "factor" in roles:
        return "A step's factor needs failures on both sides of it: use a common factor or a law, or fix it."
    if _one_history(spec, k) and slopes:
        return (
            "Every unit has the same stress history, and under it the data cannot tell the law from the life "
            "distribution. Steps need failures under two stresses or more, and a ramp from 0 needs a second "
            f"rate. Test a second history, or fix {short_name(slopes[0].key)}."
        )
    distinct = np.unique(times).size
    count = sum(k in c.causes and c.role != "dependence" for c in spec.layout.moving)
    if distinct <= count and "shape" in roles and data.upper is None:
        found = f"{distinct} distinct failure time{'s' * (distinct != 1)} for {count} parameters"
        return f"Cause {cause!r} has only {found}. {_fix_a_shape(spec, lost)}"
    if slopes and "shape" not in roles:
        need = (
            "Fix"
            if all(c.may_diverge for c in slopes)
            else "A law needs failures at two stress levels or more. Fix"
        )
        return f"{need} the coefficient with fixed=, or set a penalizer."
    moved = [(c, value) for c, value in zip(spec.layout.moving, x) if c.role == "shape" and c in lost]
    runs = [
        f"{c.key[1]} runs towards {c.range.lower if v < 0 else c.range.upper:g}"
        for c, v in moved
        if abs(v) > 4
    ]
    seen = f"The search stopped where {' and '.join(runs)}. " if runs else ""
    return seen + _fix_a_shape(spec, lost)


def _exponent_varies(spec: Specification, k: int) -> bool:
    """Tell whether a Weibull shape varies, so that the scale cannot take up a constant hazard ratio.

    It still can if the shape only differs between groups, each of which has its own hazard ratio.
    """
    design = spec.designs[k]
    for shape in (p.regression for p in design.regressions if p.parameter == design.family.hazard_exponent):
        by_group = spec.covariates.cells(list(shape.design.laws))[1].size <= len(shape.terms)
        return not (by_group and {*shape.terms[1:]} <= {*design.effects.regression.terms})
    return False


def _far_baseline(spec: Specification, k: int) -> str:
    """Say so if a cause's fit depends on where X is 0, and that is far from the data."""
    design = spec.designs[k]
    if design.hazard is None:
        return ""
    varies = _exponent_varies(spec, k)
    if design.family.hazard_multipliers and not varies:
        return ""
    regression = design.hazard.regression
    distant = np.abs(regression.mean) > _FAR * np.sqrt(np.diag(regression.covariance))
    terms = [term for term, far in zip(regression.terms[1:], distant[1:]) if far]
    if not terms or not regression.farthest[1:][distant[1:]].any():
        return ""
    if varies:
        return (
            f"With effects on the hazard and a shape that varies, the fit of cause {spec.causes[k]!r} "
            f"depends on where {terms[:4]} are 0 after their laws, which is far from the data. Centre them, "
            f"as in formula='center({terms[0]})', or use effects='time' or a spline, which do not care."
        )
    return (
        f"With effects on the hazard, the life of cause {spec.causes[k]!r} is {design.family.name} only "
        f"where {terms[:4]} are 0 after their laws. That is far from the data, and the fit depends on it. "
        f"Centre them, as in formula='center({terms[0]})', or use 'weibull' or 'spline', which do not care."
    )


def _one_history(spec: Specification, k: int) -> bool:
    paths = getattr(spec.model.margins[k].clock, "paths", None)
    return paths is not None and len(paths.starts) == 1 and not spec.settings.steps.change_times


def _require_pieces_in_data(spec: Specification, likelihood: Likelihood, flat: Array) -> None:
    if not flat.any():
        return
    last = np.nanmax(likelihood.data.ends)
    for k, family in enumerate(spec.model.families):
        beyond = not family.allows_effects_on_time and family.breaks and family.breaks[-1] >= last
        if beyond and (flat & spec.layout.having("shape", k)).any():
            raise ValueError(
                f"marginals: no unit is followed past the breakpoint {family.breaks[-1]:g}, so the rate "
                f"after it has no estimate. Keep the breakpoints below the last time, {last:g}."
            )


def _require_local_threshold(spec: Specification, likelihood: Likelihood, found: SearchResult) -> None:
    reached = at_threshold(likelihood, found.best.x)[0]
    if not reached.any():
        return
    k = int(np.argmax(reached))
    key = (spec.causes[k], spec.model.families[k].threshold_parameter)
    if not any(c.key[1] == key[1] and k in c.causes for c in spec.layout.moving):
        scaled = spec.designs[k].scale.regression.design.laws
        raise ConvergenceError(
            f"Cause {key[0]!r} has a failure at or before its fixed threshold. Fix {key} at a lower value."
            + (
                " Stress rescales it, and the value is that where the columns are 0 after their laws; with "
                f"formula='center({next(iter(scaled))})' it is that at the mean."
                if scaled
                else ""
            )
        )
    raise ConvergenceError(
        f"The likelihood has no local maximum in {key}: it rises until the threshold meets a failure, as it "
        "does when the hazard starts high. Fix the threshold below the first failure, as in "
        f"fixed={{{key}: 0}}, or use the family without one."
    )


def require_maximum(
    spec: Specification, likelihood: Likelihood, fit: Maximum, found: SearchResult, flat: Array
) -> None:
    """Raise unless the search ended at a maximum, or in a limit that is a model too."""
    _require_pieces_in_data(spec, likelihood, flat)
    _require_local_threshold(spec, likelihood, found)
    culprits = unbounded(likelihood, flat)
    if found.best.converged[0] and not culprits.any() and np.isfinite(fit.log_likelihood):
        return
    if not np.isfinite(found.best.value[0]):
        raise ConvergenceError(
            "The likelihood is zero or undefined at every starting point. Check that the margins and any "
            "fixed values allow these data."
        )
    if not found.best.converged[0]:
        distance = np.abs(found.best.x[0] - found.starts[0])
        culprits = ran_away(likelihood, found.best.x)[0]
        culprits = culprits if culprits.any() else distance >= 0.7 * distance.max()
        culprits = culprits | (flat & spec.layout.having("shape"))
    lost = [c for c, culprit in zip(spec.layout.moving, culprits) if culprit]
    raise ConvergenceError(
        f"The likelihood has no finite maximum, or no single one: it does not settle in {_names(lost)}. "
        f"{_advice(spec, likelihood, lost, found.best.x[0])}"
    )


def _goes_with(c: Coefficient, infinite: Sequence[Coefficient], family: Family) -> bool:
    """Tell whether a parameter is flat only because it is an infinite effect, or the baseline of one."""
    acted_on = {effect.key[1] for effect in infinite if {*effect.causes} & {*c.causes}}
    return (
        c.key[1] in acted_on
        or ("scale" in acted_on and bool(c.time_power))
        or ("hazard" in acted_on and c.key[1] in (*family.hazard_multipliers, *family.level_parameters))
    )


def _margin_notes(spec: Specification, fit: Maximum, flat: Array) -> Iterator[Note]:
    layout = spec.layout
    values = layout.natural(fit.x[None])[0, layout.free]
    bound, joined = on_bound(layout, fit.x), layout.merged(fit.x[None])[0]
    for c, value in zip(np.array(layout.moving)[bound], values[bound]):
        if c.role != "dependence":
            yield Note(
                f"The maximum is on the boundary, at {short_name(c.key)} = {value:g}. That parameter has no "
                "standard error, and its interval is a one-sided profile interval. For predictions prefer "
                "method='profile'.",
                BoundaryWarning,
            )
    infinite = [c for c, marked in zip(layout.moving, diverged(layout, flat)) if marked]
    if infinite:
        yield Note(
            f"The likelihood is highest in the limit of an infinite {_names(infinite)}, as it is when a "
            "cause never occurs in a category. The values shown are where the search stopped; they have no "
            "standard errors, and their intervals are one-sided. Predictions are the limit's. For finite "
            "effects, set a penalizer.",
            BoundaryWarning,
        )
    for k, (cause, family) in enumerate(zip(spec.causes, spec.model.families)):
        own = np.array([k in c.causes and c.role != "dependence" for c in layout.moving], dtype=bool)
        stray = flat & own & ~np.array([_goes_with(c, infinite, family) for c in layout.moving], dtype=bool)
        if (joined & own).any():
            yield Note(
                f"The two components of cause {cause!r} merge: their rates are equal, and have no standard "
                "errors. The simpler model with an exponential margin fits as well.",
                BoundaryWarning,
            )
        elif stray.any() and family.limiting_family:
            ends = [f"{c.key[1]} = {v:.3g}" for c, v, lost in zip(layout.moving, values, flat & own) if lost]
            yield Note(
                f"The {family.name} margin of cause {cause!r} runs to a limit, at 0 or infinity; the search "
                f"stopped at {', '.join(ends)}. Those values have no standard errors, but the predictions "
                f"are the limit's. The simpler {family.limiting_family} margin may fit as well. "
                "Wald bounds take them as known, so prefer method='profile'.",
                BoundaryWarning,
            )


def _unobserved_notes(likelihood: Likelihood) -> Iterator[Note]:
    """Tell of pieces in which no unit is at risk."""
    if likelihood.unobserved_rates.any():
        lost = [c for c, marked in zip(likelihood.layout.moving, likelihood.unobserved_rates) if marked]
        yield Note(
            f"marginals: no unit is at risk in the piece of {_names(lost)}, so the value shown is arbitrary. "
            "So is any answer that counts from before that piece's end, and its bounds. Ask with "
            "conditional_after, or drop that breakpoint to assume the next rate there.",
            IdentifiabilityWarning,
        )


def _knot_notes(spec: Specification) -> Iterator[Note]:
    """Tell of a family that took fewer parameters once it had seen its cause's failures."""
    if not any(family.breaks for family in spec.model.families):
        return
    for cause, stated, used in zip(
        spec.causes, stated_families(spec.settings, spec.causes), spec.model.families
    ):
        if used.breaks and (lost := len(stated.parameters) - len(used.parameters)) > 0:
            yield Note(
                f"Cause {cause!r} has too few distinct failure times for its {used.name} margin, which is "
                f"fitted with {lost} knot{'s' * (lost > 1)} fewer. Give that cause a lower n_knots, or "
                "'weibull'.",
                IdentifiabilityWarning,
            )


def _interval_notes(likelihood: Likelihood, fit: Maximum) -> Iterator[Note]:
    """Tell of a jump inside intervals that the quadrature has not resolved."""
    families = likelihood.model.families
    if fit.density <= likelihood.density or not any(f.breaks or f.threshold_parameter for f in families):
        return
    coarse, fine = (
        replace(likelihood, density=n).value(fit.x[None])[0] for n in (fit.density // 2, fit.density)
    )
    if abs(coarse - fine) > _QUADRATURE_ERROR:
        yield Note(
            "A hazard starts or jumps inside intervals whose failures are shared among the causes, and the "
            f"log-likelihood is accurate only to about {abs(coarse - fine):.1g}. Use a smooth margin, or "
            "put the jumps at inspection times.",
            ConvergenceWarning,
        )


def _floor_notes(spec: Specification, likelihood: Likelihood, fit: Maximum) -> Iterator[Note]:
    """Tell of failures at which a user's formula has no hazard, so that the fit has passed them over."""
    model, data = likelihood.model, likelihood.data
    for k in (k for k in model.causes if not model.families[k].has_closed_form):
        exact = True if data.upper is None else np.isnan(data.upper[0])
        rows = np.flatnonzero((data.codes[0] == k + 1) & (data.durations[0] > 0) & exact)
        if not rows.size:
            continue
        times = data.durations[:, rows]
        local = [likelihood.layout.affine(form.take(rows))(fit.x[None]) for form in likelihood.forms]
        # The floor is on the hazard in the family's own time, so the test leaves room for the unit.
        lost = np.add(*model.margin(k, local, np.log(times))) < np.log(HAZARD_FLOOR) + 30
        if lost.any():
            yield Note(
                f"The fitted {model.families[k].name} margin gives cause {spec.causes[k]!r} no hazard, or "
                f"one that underflows, at {lost.sum()} of its failures (the first at "
                f"{times[lost].min():g}), so the fit ignores them. Check those times, or use a "
                "built-in family, in Threshold(...) if life has a threshold.",
                ConvergenceWarning,
            )


def _grid_notes(likelihood: Likelihood, fit: Maximum, robust: bool) -> Iterator[Note]:
    """Tell of failure times that were rounded so coarsely that reading them as exact moves the estimates."""
    if (bias := rounding_bias(likelihood, fit, robust)) is None:
        return
    if bias.step is None:
        found, ends = "take only a few values, as if found at inspections", "from the inspection before to t"
    else:
        step = formatting.number(bias.step)
        found = f"lie on a grid of {step}"
        ends = f"from t - {step} to t if times were rounded up, or from t to t + {step} if rounded down"
    yield Note(
        f"durations: the failure times {found}, and are read as exact. Read as intervals, they would move "
        f"the estimates by about {bias.standard_errors:.2g} standard errors. Give each failure at t as an "
        f"interval, with its start as the duration and its end as upper: {ends}.",
        DataWarning,
    )


def _dependence_notes(spec: Specification, fit: Maximum, alpha: float) -> Iterator[Note]:
    copula = spec.settings.copula
    yield from one_cause_notes(copula, len(spec.causes))
    if not spec.layout.estimates_dependence:
        return
    taus, values = fit.profile[:, 0], fit.profile[:, 1]
    tau = float(copula.tau_at(fit.x[-1]))
    plausible = taus[values > np.nanmax(values, initial=-np.inf) - ndtri(alpha / 2) ** 2 / 2]
    if plausible.size and np.ptp(plausible) >= min(_FLAT_SPAN, _FLAT_SHARE * np.ptp(taus)):
        yield Note(
            f"The profile likelihood of the dependence is flat: tau = {plausible[0]:.2f} and "
            f"{plausible[-1]:.2f} fit about as well as the estimate, {tau:.2f}. First failures say little "
            f"of dependence. {_ASSUME_TAU}",
            IdentifiabilityWarning,
        )
    elif fit.irregular[-1] or abs(tau) > _EDGE_TAU or np.abs(plausible).max(initial=0.0) >= TAU_LIMIT:
        held = " Theta has no standard error, and Wald bounds take it as known." * bool(fit.irregular[-1])
        yield Note(
            f"The likelihood is highest at or near the edge of the range of dependence, at tau = {tau:.2f}; "
            f"the margins' form decides this more than the data do.{held} {_ASSUME_TAU}",
            IdentifiabilityWarning,
        )


def _rival_notes(likelihood: Likelihood, fit: Maximum, alpha: float) -> Iterator[Note]:
    """Tell of another maximum that the likelihood accepts, and that the Wald intervals clearly reject."""
    if not len(fit.modes):
        return
    z, layout = -ndtri(alpha / 2), likelihood.layout
    values = likelihood.value(np.vstack([fit.x, fit.modes]))
    distances = np.abs(fit.modes - fit.x) / np.sqrt(np.diag(fit.covariance))
    distances[values[0] - values[1:] > z**2 / 2] = 0.0
    for k, family in enumerate(likelihood.model.families):
        # Such a margin's maxima trade scale for shape, and describe nearly the same lives.
        if family.limiting_family and not family.mixture_components:
            distances[:, layout.having("base", k) | layout.having("shape", k)] = 0.0
    mode, j = np.unravel_index(np.argmax(distances), distances.shape)
    if distances[mode, j] > 2 * z:
        here, there = layout.natural(np.stack([fit.x, fit.modes[mode]]))[:, layout.free[j]]
        yield Note(
            f"Another maximum fits about as well (log-likelihood {values[0] - values[1 + mode]:.2g} lower), "
            f"with {short_name(layout.moving[j].key)} = {there:.3g} and not {here:.3g}. Standard errors and "
            "Wald bounds describe this maximum only, and are too narrow. Use profile intervals, which span "
            "both.",
            IdentifiabilityWarning,
        )


def line_notes(spec: Specification, fit: Maximum, clusters: Clusters | None) -> Iterator[Note]:
    """Test, by Wald's statistic, whether a two-stage fit's levels lie on the line from which it predicts."""
    if not spec.lines or fit.irregular.any():
        return
    examples = spec.covariates.cells(spec.used)[1]
    on_line = spec.population(spec.covariates.take(examples), True, check=False).affines
    for cause, design, slots in zip(spec.causes, spec.designs, spec.model.slots):
        regression = design.scale.regression
        freedom = len(regression.terms) - len(regression.design.terms)
        free, line = spec.layout.affine(spec.fitted_forms[slots.scale].take(examples)), on_line[slots.scale]
        gap, gradient = (
            (free(fit.x[None]) - line(fit.x[None]))[0],
            free.dense(fit.x.size) - line.dense(fit.x.size),
        )
        statistic = (
            gap @ np.linalg.pinv(gradient @ fit.covariance @ gradient.T, rcond=1e-10, hermitian=True) @ gap
        )
        if freedom <= 0:
            continue
        p_value = chdtrc(freedom, statistic)
        if clusters is not None:
            # A level's robust variance is itself estimated, from that level's clusters.
            each = clusters.copies.sum() / len(regression.terms)
            p_value = fdtrc(freedom, max(each - 1, 1), statistic / freedom)
        if p_value < _FALSE_ALARMS / len(spec.causes):
            yield Note(
                f"The levels of cause {cause!r} do not lie on the line from which this two-stage fit "
                f"predicts (p = {p_value:.1g}): it is off by a factor of up to "
                f"{np.exp(np.abs(gap).max()):.3g} at the tested levels. The log-likelihood and AIC are "
                "those of the levels, and do not show this. Try another law.",
                IdentifiabilityWarning,
            )


def cluster_notes(clusters: Clusters, fit: Maximum) -> Iterator[Note]:
    """Tell of too few clusters for a sandwich."""
    if (count := clusters.copies.sum()) < max(FEWEST_CLUSTERS, fit.x.size + 1):
        yield Note(
            f"Robust errors from {count:.0f} clusters, for {fit.x.size} parameters, are too small. They need "
            "some dozens of clusters. With so few, give the cluster as a column of X instead.",
            IdentifiabilityWarning,
        )


@quiet
def notes(
    spec: Specification, likelihood: Likelihood, fit: Maximum, found: SearchResult, flat: Array, alpha: float
) -> list[Note]:
    """List the warnings that a successful fit needs."""
    found_notes = list(_dependence_notes(spec, fit, alpha))
    if fit.irregular.any():
        found_notes += _unobserved_notes(likelihood)
        found_notes += _margin_notes(spec, fit, flat & ~likelihood.unobserved_rates)
    elif not found_notes:
        found_notes += _rival_notes(likelihood, fit, alpha)
    found_notes += [
        *_knot_notes(spec),
        *_interval_notes(likelihood, fit),
        *_floor_notes(spec, likelihood, fit),
    ]
    found_notes += _grid_notes(likelihood, fit, spec.settings.robust)
    distant = filter(None, (_far_baseline(spec, k) for k in spec.model.causes))
    found_notes += [Note(text, IdentifiabilityWarning) for text in distant]
    if found.highest_failure > found.best.value[0] + _HIGHER:
        text = (
            "The estimate is the best local maximum, but the likelihood rises higher in a direction in "
            "which it does not settle. Try a simpler model."
        )
        found_notes.append(Note(text, ConvergenceWarning))
    if not np.isfinite(spec.layout.natural(fit.x[None])[0, spec.layout.free][~fit.irregular]).all():
        text = (
            "Some parameters overflow, as they describe life at covariates of 0, far from the data. "
            "Predictions are not affected. Centre the covariates to report them."
        )
        found_notes.append(Note(text, ConvergenceWarning))
    return found_notes
