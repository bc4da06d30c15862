"""lifelines' distributions whose own formulas give out in a tail, written so that they do not.

Each function takes lifelines' parameters and times, and returns the cumulative hazard and the hazard.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import special

from ..numerics import Array, Number, quiet
from ..numerics.jet import raw
from ..numerics.special import Pair

Formula = Callable[[Sequence[Number], Number], Pair]
# The incomplete gamma functions that lifelines uses stop at a survival of 1e-35.
_FLOOR = -float(np.log(1e-35))
_LOG_2PI = float(np.log(2 * np.pi))


def own_name(fitter: Any) -> str | None:
    """Return the class name of a fitter that lifelines itself defines; a subclass may differ in anything."""
    return type(fitter).__name__ if type(fitter).__module__.startswith("lifelines.") else None


def formula_of(fitter: Any) -> Formula:
    """Return the most accurate formula for a fitter."""
    name = own_name(fitter)
    if name == "GeneralizedGammaFitter":
        return _generalized_gamma
    if name == "SplineFitter":
        return partial(_spline, np.log(np.asarray(fitter.knot_locations, dtype=float)))
    if name == "MixtureCureFitter":
        return partial(_cure, formula_of(fitter._base_fitter))
    return partial(_as_written, fitter)


def _as_written(fitter: Any, values: Sequence[Number], t: Number) -> Pair:
    for edge in np.ravel(getattr(fitter, "breakpoints", ())):
        # A time that has been through a log and back must not fall to either side of its breakpoint.
        t = t + np.where(np.abs(raw(t) / edge - 1) < 1e-13, edge - raw(t), 0.0)
    hazard = anp.exp(fitter._log_hazard(values, t)) + np.zeros(np.shape(raw(t)))
    cumulative = fitter._cumulative_hazard(values, t)
    # On the floor survival would never reach 0, and the mean life would be infinite.
    return cumulative + 1e100 * (np.abs(raw(cumulative) - _FLOOR) < 1e-13), hazard


def _spline(knots: Array, values: Sequence[Number], t: Number) -> Pair:
    """Sum log H as a natural cubic spline in log t; lifelines multiplies exponentials, which overflow."""
    x = anp.log(t)
    inside = anp.minimum(x, knots[-1])
    log_cumulative, slope = values[0] + values[1] * x, values[1]
    for phi, knot in zip(values[2:], knots[1:-1]):
        share = (knots[-1] - knot) / (knots[-1] - knots[0])
        after, after_first = anp.maximum(inside - knot, 0.0), anp.maximum(inside - knots[0], 0.0)
        basis_slope = 3 * (after**2 - share * after_first**2)
        # Past the last knot the spline is a straight line.
        basis = after**3 - share * after_first**3 + basis_slope * (x - inside)
        log_cumulative, slope = log_cumulative + phi * basis, slope + phi * basis_slope
    cumulative = anp.exp(anp.minimum(log_cumulative, 690.0))
    return cumulative, cumulative * anp.maximum(slope, 0.0) / t


def _cure(base: Formula, values: Sequence[Number], t: Number) -> Pair:
    """S = cured + (1 - cured) S0, through log1p while few have failed and through logs afterwards."""
    cured = values[0]
    inner, inner_hazard = base(values[1:], t)
    early = -anp.log1p((1 - cured) * anp.expm1(-anp.minimum(inner, 1.0)))
    log_uncured = anp.log1p(-cured) - anp.minimum(inner, 1e4)
    cumulative = anp.where(inner < 1.0, early, -anp.logaddexp(anp.log(cured), log_uncured))
    hazard = anp.minimum(inner_hazard, 1e300) * anp.exp(log_uncured + cumulative)
    # The solver only approaches a fraction of 0, and what is left of it would make the mean infinite.
    nobody = raw(cured) < 1e-10
    return anp.where(nobody, inner, cumulative), anp.where(nobody, inner_hazard, hazard)


@quiet
def _generalized_gamma(values: Sequence[Number], t: Number) -> Pair:
    """With a = 1 / q^2 and z = (log t - mu) / sigma, x = a exp(q z) has a gamma law of shape a."""
    mu, log_sigma, q, t = np.broadcast_arrays(*values, t)
    z = (np.log(t) - mu) * np.exp(-log_sigma)
    normal = np.abs(q) < 1e-6
    q = np.where(normal, 1.0, q)
    a, w = q**-2.0, np.minimum(q * z, 600.0)
    x = a * np.exp(w)
    # The log of x^a exp(-x) / Gamma(a), by Stirling's series where its terms would cancel.
    stirling = 0.5 * (np.log(a) - _LOG_2PI) - 1 / (12 * a) + 1 / (360 * a**3)
    log_kernel = np.where(a > 500, stirling, a * np.log(a) - a - special.gammaln(a)) - a * (np.expm1(w) - w)

    # Far out, each tail is the kernel over a continued fraction or a series, of which few terms matter.
    upper_ratio = x + 1 - a - (1 - a) / (x + 3 - a - 2 * (2 - a) / (x + 5 - a))
    lower_ratio = a * (1 - x / (a + 1 + x / (a + 2 - x)))
    lower = np.where(w < -600, np.exp(log_kernel) / a, special.gammainc(a, x))
    upper = np.where(w < -600, 1 - lower, special.gammaincc(a, x))
    survival, failed = np.where(q > 0, upper, lower), np.where(q > 0, lower, upper)
    ratio, far = np.where(q > 0, upper_ratio, lower_ratio), survival < 1e-280
    log_survival = np.where(failed < 0.5, np.log1p(-failed), np.log(survival))
    log_survival = np.where(far, log_kernel - np.log(ratio), log_survival)
    rate = np.abs(q) * np.where(far, ratio, np.exp(log_kernel - log_survival))

    log_survival = np.where(normal, special.log_ndtr(-z), log_survival)
    rate = np.where(normal, np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)), rate)
    return -log_survival, rate * np.exp(-log_sigma) / t
