"""Saying, after a search, what the data could not answer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..copulas.base import TAU_LIMIT
from ..exceptions import BoundaryWarning, ConvergenceError, ConvergenceWarning, IdentifiabilityWarning
from ..inference.fit import Fit, on_bound, unbounded
from ..model.likelihood import Likelihood
from ..model.search import Found, ran_away
from ..numerics import Array, quiet
from ..specification.binding import Specification

Note = tuple[str, type[Warning]]
_ASSUME_TAU = (
    "Fix tau at a value you can defend, and use sensitivity() to see how the answer changes with it."
)


def _name(key: Any) -> str:
    return str(key if key[2] != "" else key[:2])


def require_maximum(likelihood: Likelihood, fit: Fit, found: Found, flat: Array) -> None:
    """Raise unless the search ended at a maximum, or in the limit of a simpler family."""
    moving = likelihood.layout.moving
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
    lost = [c for c, culprit in zip(moving, culprits) if culprit]
    roles = {c.role for c in lost}
    cause, data = lost[0].causes[0], likelihood.data
    times = data.durations[data.codes == cause + 1]
    if times.size > 1 and times.min() == data.durations.max() and len(likelihood.model.families) > 1:
        advice = (
            f"Every failure of cause {lost[0].key[0]!r} is at the end of the test. If that label marks the "
            f"survivors, give censored_label={lost[0].key[0]!r}."
        )
    elif likelihood.fails_at_zero and likelihood.model.families[cause].limiting_family:
        advice = (
            "Failures at time 0 reward a spike there. Give the time of the first inspection as their upper."
        )
    elif "factor" in roles:
        advice = (
            "A step's factor needs failures on both sides of it: use a common factor or a law, or fix it."
        )
    elif "slope" in roles:
        advice = (
            "A cause needs failures at two stress levels or more: fix the coefficient, or set a penalizer."
        )
    else:
        shape = next((c for c in (*lost, *moving) if c.role == "shape"), lost[0])
        advice = (
            f"There are too few distinct failure times for this model. Fix the shape, as in "
            f"fixed={{{_name(shape.key)}: 1.5}}, or use a simpler family such as 'exponential'."
        )
    raise ConvergenceError(
        f"The likelihood has no finite maximum, or no single one: it does not settle in "
        f"{', '.join(_name(c.key) for c in lost)}. {advice}"
    )


def _margin_notes(specification: Specification, fit: Fit, flat: Array) -> Iterator[Note]:
    layout = specification.layout
    values = layout.natural(fit.x[None])[0, layout.free]
    bound, joined = on_bound(layout, fit.x), layout.merged(fit.x[None])[0]
    for c, value in zip(np.array(layout.moving)[bound], values[bound]):
        if c.role != "dependence":
            yield (
                f"The maximum is on the boundary, at {_name(c.key)} = {value:g}. That parameter has no "
                "standard error, and its interval is a one-sided profile interval. For predictions prefer "
                "method='profile'.",
                BoundaryWarning,
            )
    for k, (cause, family) in enumerate(zip(specification.causes, specification.model.families)):
        own = np.array([k in c.causes and c.role != "dependence" for c in layout.moving], dtype=bool)
        if (joined & own).any():
            yield (
                f"The two components of cause {cause!r} merge: their rates are equal, and have no standard "
                "errors. The simpler model with an exponential margin fits as well.",
                BoundaryWarning,
            )
        elif (flat & own).any():
            ends = [f"{c.key[1]} = {v:.3g}" for c, v, lost in zip(layout.moving, values, flat & own) if lost]
            yield (
                f"The {family.name} margin of cause {cause!r} runs to a limit, at 0 or infinity; the search "
                f"stopped at {', '.join(ends)}. Those values have no standard errors, but the predictions "
                f"are the limit's. The simpler {family.limiting_family} margin may fit as well.",
                BoundaryWarning,
            )


def _dependence_notes(specification: Specification, fit: Fit, alpha: float) -> Iterator[Note]:
    copula = specification.settings.copula
    if len(specification.causes) == 1 and copula.theta is None and copula.tau is None:
        yield (
            "There is one cause, so there is no dependence to estimate; the copula is ignored.",
            IdentifiabilityWarning,
        )
    if not specification.layout.estimates_dependence:
        return
    taus, values = fit.profile[:, 0], fit.profile[:, 1]
    tau = float(copula.tau_at(fit.x[-1]))
    plausible = taus[values > np.nanmax(values, initial=-np.inf) - ndtri(alpha / 2) ** 2 / 2]
    if plausible.size and np.ptp(plausible) >= min(0.5, 0.75 * np.ptp(taus)):
        yield (
            f"The profile likelihood of the dependence is flat: tau = {plausible[0]:.2f} and "
            f"{plausible[-1]:.2f} fit about as well as the estimate, {tau:.2f}. First failures say little "
            f"of dependence. {_ASSUME_TAU}",
            IdentifiabilityWarning,
        )
    elif fit.irregular[-1] or abs(tau) > 0.95 or np.abs(plausible).max(initial=0.0) >= TAU_LIMIT:
        held = " Theta has no standard error, and Wald bounds take it as known." * bool(fit.irregular[-1])
        yield (
            f"The likelihood is highest at or near the edge of the range of dependence, at tau = {tau:.2f}; "
            f"the margins' form decides this more than the data do.{held} {_ASSUME_TAU}",
            IdentifiabilityWarning,
        )


def _rival_notes(likelihood: Likelihood, fit: Fit, alpha: float) -> Iterator[Note]:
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
        yield (
            f"Another maximum fits about as well (log-likelihood {values[0] - values[1 + mode]:.2g} lower), "
            f"with {_name(layout.moving[j].key)} = {there:.3g} and not {here:.3g}. Standard errors and Wald "
            "bounds describe this maximum only, and are too narrow. Use profile intervals, which span both.",
            IdentifiabilityWarning,
        )


@quiet
def notes(
    specification: Specification, likelihood: Likelihood, fit: Fit, found: Found, flat: Array, alpha: float
) -> list[Note]:
    """List the warnings that a successful fit needs."""
    found_notes = list(_dependence_notes(specification, fit, alpha))
    if fit.irregular.any():
        found_notes += _margin_notes(specification, fit, flat)
    elif not found_notes:
        found_notes += _rival_notes(likelihood, fit, alpha)
    if found.highest_failure > found.best.value[0] + 1e-3:
        found_notes.append(
            (
                "The estimate is the best local maximum, but the likelihood rises higher in a direction in "
                "which it does not settle. There are too few failures for this model; try a simpler one.",
                ConvergenceWarning,
            )
        )
    if not np.isfinite(
        specification.layout.natural(fit.x[None])[0, specification.layout.free][~fit.irregular]
    ).all():
        found_notes.append(
            (
                "Some parameters overflow, as they describe life at covariates of 0, far from the data. "
                "Predictions are not affected. Centre the covariates to report them.",
                ConvergenceWarning,
            )
        )
    return found_notes
