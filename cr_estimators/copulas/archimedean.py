"""The built-in copulas, each a short chain of the special functions."""

from __future__ import annotations

from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy.special import digamma, logsumexp, polygamma, spence

from ..numerics import Array, Number
from ..numerics.jet import is_traced, raw
from ..numerics.ranges import LINE, Range
from ..numerics.special import Pair, complement, hazard_to_odds, log_cdf, odds_to_hazard, softplus
from . import frank_closed_form
from .base import ArchimedeanCopula

# Added to a theta of 0 so that its log is finite; the copula is then independence to rounding error.
_FLOOR = 1e-30


def _log_gamma(rng: np.random.Generator, shape: Array, size: tuple[int, ...]) -> Array:
    """Draw logs of gamma variables, which would underflow for a small shape."""
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def _log_geometric(rng: np.random.Generator, log_rate: Array, size: tuple[int, ...]) -> Array:
    """Draw logs of geometric variables on 1, 2, ..., as exponential ones rounded up."""
    log_wait = np.log(rng.standard_exponential(size)) - log_rate
    return np.where(log_wait > 40, log_wait, np.log1p(np.floor(np.exp(np.minimum(log_wait, 40)))))


def _log_polynomial(coefficients: Array, log_x: Array) -> Array:
    return logsumexp(np.multiply.outer(log_x, np.arange(coefficients.size)), b=coefficients, axis=-1)


def _odds_polynomial(order: int, power: float = 0.0) -> Array:
    """Return the coefficients of a derivative of (1 - z)^power x, with x = z / (1 - z) and z = c exp(-s).

    The derivative in -s is (1 - z)^power times this polynomial in x, none of whose terms is negative.
    """
    k = np.arange(order + 2)
    coefficients = (k == 1).astype(float)
    for _ in range(order):
        coefficients = k * coefficients + np.roll((k - power) * coefficients, 1)
    return coefficients


class Independence(ArchimedeanCopula):
    """Independent causes. The generator is phi(u) = -log u; there is no parameter, and tau is 0.

    See Also
    --------
    Clayton, Frank, Gumbel : Dependent causes.

    Examples
    --------
    >>> round(float(Independence().cdf([0.5, 0.4])), 3)
    0.2
    """

    def __init__(self, theta: float | None = None, *, tau: float | None = None) -> None:
        if theta is not None or tau:
            raise ValueError(
                "tau and theta need a copula with dependence: give copula='clayton' or another family."
            )
        self.theta, self.tau = None, 0.0

    def fixed_strength(self, n_causes: int) -> float:
        return 0.0

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        return log_hazard, 0.0

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        return joined, 0.0

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        return np.zeros(size)

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        return -np.exp(joined)


class Clayton(ArchimedeanCopula):
    """Clayton's copula, under which long lives go together, as under a shared gamma frailty.

    The generator is phi(u) = (u^-theta - 1) / theta with theta >= 0, and tau = theta / (theta + 2).

    Parameters
    ----------
    theta, tau : float, optional
        The copula's own parameter, or Kendall's tau. With neither, a fitter estimates the dependence.

    See Also
    --------
    Gumbel : Early failures go together instead.

    Examples
    --------
    >>> round(Clayton(tau=0.25).theta, 3)
    0.667
    """

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        return 2.0 * anp.expm1(strength)

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        return np.log1p(theta / 2)

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        return -np.expm1(-strength)

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        log_theta = anp.log(Clayton.theta_at(strength) + _FLOOR)
        value, log_slope = hazard_to_odds(log_hazard + log_theta)
        return value - log_theta, log_slope

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        log_theta = anp.log(Clayton.theta_at(strength) + _FLOOR)
        value, log_slope = odds_to_hazard(joined + log_theta)
        return value - log_theta, log_slope

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        theta = Clayton.theta_at(strength) + _FLOOR
        return _log_gamma(rng, 1 / theta, size) + np.log(theta)

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        theta = Clayton.theta_at(strength) + _FLOOR
        return np.log1p(theta * np.arange(order)).sum() - (1 / theta + order) * softplus(
            joined + np.log(theta)
        )


class Pareto(Clayton):
    """The Pareto copula, which is Clayton's with 1 / theta as its parameter.

    Independence is an infinite theta, and tau = 1 / (2 theta + 1).

    Parameters
    ----------
    theta, tau : float, optional
        The copula's own parameter, or Kendall's tau. With neither, a fitter estimates the dependence.

    See Also
    --------
    Clayton : The usual form.

    Examples
    --------
    >>> round(Pareto(tau=0.25).theta, 3)
    1.5
    """

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        return anp.exp(-anp.log(Clayton.theta_at(strength)))

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        return np.log1p(0.5 / theta)


class _Power(ArchimedeanCopula):
    """A family whose theta is 1 at independence."""

    theta_range = Range(1.0)

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        return anp.exp(strength)

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        return np.log(theta)

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        return self.log_generator(joined, -strength)


class Gumbel(_Power):
    """Gumbel's copula, under which early failures go together.

    The generator is phi(u) = (-log u)^theta with theta >= 1, and tau = 1 - 1 / theta.

    Parameters
    ----------
    theta, tau : float, optional
        The copula's own parameter, or Kendall's tau. With neither, a fitter estimates the dependence.

    See Also
    --------
    Clayton : Long lives go together instead.

    Examples
    --------
    >>> round(Gumbel(tau=0.25).theta, 3)
    1.333
    """

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        return -np.expm1(-strength)

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        return anp.exp(strength) * log_hazard, strength

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        # Kanter's representation of the positive stable law.
        index = np.minimum(np.exp(-strength), 1 - 1e-15)
        angle = np.pi * (1 - rng.random(size))
        tilt = np.log(np.sin((1 - index) * angle) / rng.standard_exponential(size))
        return np.log(np.sin(index * angle)) + ((1 - index) * tilt - np.log(np.sin(angle))) / index

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        index, k = np.exp(-strength), np.arange(order + 1)
        coefficients = (k == 0).astype(float)
        for n in range(order):
            coefficients = (n - index * k) * coefficients + index * np.roll(coefficients, 1)
        return _log_polynomial(coefficients, index * joined) - np.exp(index * joined) - order * joined


class Joe(_Power):
    """Joe's copula, under which early failures go together more strongly than under Gumbel's.

    The generator is phi(u) = -log(1 - (1 - u)^theta) with theta >= 1.

    Parameters
    ----------
    theta, tau : float, optional
        The copula's own parameter, or Kendall's tau. With neither, a fitter estimates the dependence.

    See Also
    --------
    Gumbel : A milder form.

    Examples
    --------
    >>> round(Joe(tau=0.25).theta, 3)
    1.596
    """

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        gap = 2 * np.exp(-strength) - 1
        near = np.abs(gap) < 1e-4
        quotient = (digamma(2 + gap) - digamma(2)) / np.where(near, 1.0, gap)
        tau = 1 - (1 + gap) * np.where(near, polygamma(1, 2 + gap / 2), quotient)
        return np.where(strength == 0, 0.0, tau)

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        flipped, inner = complement(log_hazard)
        value, outer = complement(flipped + strength)
        return value, outer + inner

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        # Sibuya's law is geometric with a beta-distributed chance of success.
        index = np.minimum(np.exp(-strength), 1 - 1e-15)
        log_odds = _log_gamma(rng, index, size) - _log_gamma(rng, 1 - index, size)
        return _log_geometric(rng, odds_to_hazard(log_odds)[0], size)

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        index = np.exp(-strength)
        polynomial = _log_polynomial(_odds_polynomial(order - 1, index), -hazard_to_odds(joined)[0])
        return index * log_cdf(joined) + polynomial - strength


class AMH(ArchimedeanCopula):
    """The Ali-Mikhail-Haq copula, for weak dependence: tau lies between -0.18 and 1/3.

    The generator is phi(u) = log((1 - theta (1 - u)) / u) with -1 <= theta < 1.

    Parameters
    ----------
    theta, tau : float, optional
        The copula's own parameter, or Kendall's tau. With neither, a fitter estimates the dependence.

    See Also
    --------
    Frank : Covers every tau.

    Examples
    --------
    >>> round(AMH(tau=0.25).theta, 3)
    0.838
    """

    theta_range = Range(-1.0, 1.0)
    strength_range = (-float(np.log(2)), 30.0)

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        return -anp.expm1(-strength)

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        return -np.log1p(-theta)

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        theta = cls.theta_at(strength)
        series = sum(4 * theta**j / (3 * j * (j + 1) * (j + 2)) for j in range(1, 12))
        direct = 1 - 2 * (theta - (1 - theta) ** 2 * strength) / (3 * theta**2)
        return np.where(np.abs(theta) < 0.05, series, direct)

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        # phi = log(1 + (1 - theta) expm1(H))
        log_odds, inner = hazard_to_odds(log_hazard)
        value, outer = odds_to_hazard(log_odds - strength)
        return value, outer + inner

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        return self.log_generator(joined, -strength)

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        return _log_geometric(rng, complement(np.log(strength))[0], size)

    def draw_log_hazards(
        self, rng: np.random.Generator, strength: Array, size: tuple[int, ...], causes: int
    ) -> Array:
        if causes != 2:
            return super().draw_log_hazards(rng, strength, size, causes)
        # Negative dependence has no frailty, but the conditional distribution inverts as a quadratic.
        theta = self.theta_at(strength)
        first, level = rng.random((2, *size))
        linear = 1 + theta - 2 * level * theta * first
        square = theta - level * (theta * first) ** 2
        second = 2 * (1 - level) / (linear + np.sqrt(linear**2 - 4 * square * (1 - level)))
        return np.log(-np.log1p(-np.stack([first, second])))

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        log_rest = -np.logaddexp(hazard_to_odds(joined)[0], -strength)
        odds = self.theta_at(strength) * np.exp(log_rest)
        return (
            np.log(np.polynomial.polynomial.polyval(odds, _odds_polynomial(order)[1:])) + log_rest - strength
        )


class Frank(ArchimedeanCopula):
    """Frank's copula, which favours neither early nor late failures and covers every tau.

    The generator is phi(u) = -log(expm1(-theta u) / expm1(-theta)) with any theta. Negative dependence is
    possible between two causes only.

    Parameters
    ----------
    theta, tau : float, optional
        The copula's own parameter, or Kendall's tau. With neither, a fitter estimates the dependence.

    See Also
    --------
    Clayton, Gumbel : Dependence that is strongest in one tail.

    Examples
    --------
    >>> round(Frank(tau=0.25).theta, 3)
    2.372
    """

    theta_range = LINE
    strength_range = (-30.0, 30.0)

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        return 4.0 * anp.sinh(strength)

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        return np.arcsinh(theta / 4)

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        size = np.abs(cls.theta_at(strength))
        rest = -np.expm1(-size)
        debye = (np.pi**2 / 6 + size * np.log(rest) - spence(rest)) / size
        series = size / 9 - size**3 / 900 + size**5 / 52920 - size**7 / 2721600
        return np.sign(strength) * np.where(size < 0.2, series, 1 + 4 * (debye - 1) / size)

    def _plain_theta(self, strength: Number) -> Array | None:
        """Return theta if the closed forms can take it."""
        if is_traced(strength):
            return None
        theta = np.asarray(self.theta_at(strength) + _FLOOR)
        return theta if np.abs(theta).max(initial=0.0) <= frank_closed_form.LARGEST_THETA else None

    def _parts(self, strength: Number) -> tuple[Array, Number, Number]:
        """Return theta's sign, log |theta| and log expm1 |theta|; a change of sign swaps u and 1 - u."""
        sign = np.where(raw(strength) < 0, -1.0, 1.0)
        log_size = anp.log(self.theta_at(strength) * sign + _FLOOR)
        return sign, log_size, hazard_to_odds(log_size)[0]

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        if (theta := self._plain_theta(strength)) is not None:
            return frank_closed_form.generator(log_hazard, theta)
        # With v = 1 - u, expm1(phi) = (1 - exp(-theta v)) / expm1(theta u), where nothing cancels.
        sign, log_size, whole = self._parts(strength)
        log_odds, inner = hazard_to_odds(log_hazard)
        log_odds = log_odds * sign
        log_u, log_v = log_size - softplus(log_odds), log_size - softplus(-log_odds)
        part_u, part_v = hazard_to_odds(log_u)[0], log_cdf(log_v)
        middle = (whole - log_size) - (part_u - log_u) - (part_v + anp.exp(log_v) - log_v)
        value, outer = odds_to_hazard((part_v - part_u) * sign)
        return value, outer + middle + inner

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        if (theta := self._plain_theta(strength)) is not None:
            return frank_closed_form.inverse(joined, theta)
        sign, log_size, whole = self._parts(strength)
        log_odds, inner = hazard_to_odds(joined)
        log_odds = log_odds * sign
        part_u, part_v = whole - softplus(log_odds + anp.exp(log_size)), whole - softplus(-log_odds)
        log_u, log_v = odds_to_hazard(part_u)[0], odds_to_hazard(part_v)[0]
        middle = (part_u - log_u) + (part_v - log_v) - (whole - log_size)
        value, outer = odds_to_hazard((log_v - log_u) * sign)
        return value, outer + middle + inner

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        # Kemp's representation of the logarithmic law as a mixture of geometric ones.
        return _log_geometric(rng, complement(self._parts(strength)[1] + np.log(rng.random(size)))[0], size)

    def draw_log_hazards(
        self, rng: np.random.Generator, strength: Array, size: tuple[int, ...], causes: int
    ) -> Array:
        draws = super().draw_log_hazards(rng, np.abs(strength), size, causes)
        if np.any(strength < 0):
            draws[-1] = np.where(strength < 0, complement(draws[-1])[0], draws[-1])
        return draws

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        sign, log_size, whole = self._parts(strength)
        if sign > 0:
            log_odds = whole - softplus(hazard_to_odds(joined)[0] + np.exp(log_size))
            return _log_polynomial(_odds_polynomial(order - 1), log_odds) - log_size
        tilt = whole - np.exp(joined)
        return tilt - order * softplus(tilt) - log_size
