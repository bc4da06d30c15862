"""What an Archimedean copula must provide, and what follows from that."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..numerics import Array, Number, Seed, generator, quiet
from ..numerics.jet import log_sum_exp
from ..numerics.ranges import Range
from ..numerics.special import Pair

#: The strongest dependence that a search considers.
TAU_LIMIT = 0.99


class Copula:
    """An Archimedean copula, which joins the survival functions of the causes.

    Parameters
    ----------
    theta, tau : float, optional
        Give one: the family's parameter, or Kendall's tau. With neither, the object stands for the
        family, and a fitter estimates the dependence.

    Attributes
    ----------
    theta, tau : float or None
        Both forms of the dependence.
    """

    # Inside the package dependence is a "strength": a smooth function of theta that is 0 at
    # independence, rises with tau, and on which a step of 0.1 is modest everywhere.
    theta_range = Range(0.0)
    strength_range = (0.0, 30.0)

    def __init__(self, theta: float | None = None, *, tau: float | None = None) -> None:
        if theta is not None and tau is not None:
            raise ValueError("Give tau or theta, not both: each determines the other.")
        for name, value in (("theta", theta), ("tau", tau)):
            if value is not None and (np.ndim(value) or np.asarray(value).dtype.kind not in "iuf"):
                raise ValueError(f"{name}: give one number, not {value!r}. For several, use sensitivity().")
        self.theta = self.theta_from_tau(tau) if tau is not None else theta
        self.tau = self.tau_from_theta(theta) if theta is not None else tau

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.theta is None else f'theta={self.theta:.6g}'})"

    @property
    def name(self) -> str:
        """The family's name."""
        return type(self).__name__.lower()

    @classmethod
    @quiet
    def tau_from_theta(cls, theta: float) -> float:
        """Convert the family's parameter to Kendall's tau.

        Parameters
        ----------
        theta : float

        Returns
        -------
        float
        """
        strength = cls.strength_from_theta(np.float64(theta))
        if not cls.strength_range[0] - 1e-15 <= strength <= cls.strength_range[1]:
            bounds = cls.theta_range
            raise ValueError(
                f"theta: {theta} is outside the {cls.__name__} copula's range, {bounds.lower} to "
                f"{bounds.upper}. Giving tau instead means the same in every family."
            )
        return float(cls.tau_at(strength)) if strength else 0.0

    @classmethod
    @quiet
    def theta_from_tau(cls, tau: float) -> float:
        """Convert Kendall's tau to the family's parameter.

        Parameters
        ----------
        tau : float

        Returns
        -------
        float
        """
        return float(cls.theta_at(np.float64(cls.strength_from_tau(tau))))

    @quiet
    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the copula.

        Parameters
        ----------
        u : array-like of shape (..., n_causes)
            Points of the unit cube.

        Returns
        -------
        ndarray of shape (...)
        """
        log_hazards, strength = self._read(u)
        joined = log_sum_exp([self.log_generator(part, strength)[0] for part in log_hazards])
        value = np.exp(-np.exp(self.log_inverse(joined, strength)[0]))
        return np.where(np.min(u, axis=-1) == 0, 0.0, value)

    @quiet
    def pdf(self, u: ArrayLike) -> Array:
        """Evaluate the copula's density. Arguments are as in `cdf`."""
        log_hazards, strength = self._read(u)
        pairs = [self.log_generator(part, strength) for part in log_hazards]
        joined = log_sum_exp([value for value, _ in pairs])
        # The density is |psi^(d)(s)| times the product of |phi'(u)|, with psi the inverse generator.
        slopes = sum(value + slope - part + np.exp(part) for (value, slope), part in zip(pairs, log_hazards))
        return np.exp(slopes + self._log_derivative(joined, strength, len(pairs)))

    @quiet
    def sample(self, n: int, n_causes: int = 2, random_state: Seed = None) -> Array:
        """Draw from the copula.

        Parameters
        ----------
        n : int
            The number of points.
        n_causes : int, default 2
            Their dimension.
        random_state : int, Generator or None

        Returns
        -------
        ndarray of shape (n, n_causes)
        """
        strength = np.full(1, self.fixed_strength(n_causes))
        return np.exp(-np.exp(self.draw_log_hazards(generator(random_state), strength, (n,), n_causes))).T

    def _read(self, u: ArrayLike) -> tuple[list[Array], float]:
        u = np.asarray(u, dtype=float)
        if u.ndim == 0 or not np.all((u >= 0) & (u <= 1)):
            raise ValueError("u: give points of the unit cube, with one column for each cause.")
        log_hazards = np.log(np.clip(-np.log(u), 1e-300, 745.0))
        return list(np.moveaxis(log_hazards, -1, 0)), self.fixed_strength(u.shape[-1])

    @quiet
    def fixed_strength(self, n_causes: int) -> float:
        """Return the assumed strength, if it is possible among so many causes."""
        if self.theta is None:
            raise ValueError(f"This {self.name} copula has no dependence yet: give it theta or tau.")
        strength = float(self.strength_from_theta(np.float64(self.theta)))
        if strength < 0 and n_causes > 2:
            raise ValueError(
                f"theta: the {self.name} copula allows negative dependence between two causes only, and "
                f"there are {n_causes}. Give a tau of 0 or more."
            )
        return strength

    @classmethod
    @quiet
    def strength_from_tau(cls, tau: float) -> float:
        """Convert Kendall's tau to a strength."""
        if tau == 0:
            return 0.0
        low, high = (float(cls.tau_at(np.float64(end))) for end in cls.strength_range)
        if not low <= tau < high:
            raise ValueError(
                f"tau: {tau} is outside the {cls.__name__} copula's range, {low:.4g} to {high:.4g}. "
                "The Frank copula covers -1 to 1."
            )
        return float(brentq(lambda s: cls.tau_at(np.float64(s)) - tau, *cls.strength_range, xtol=1e-15))

    @classmethod
    @quiet
    def tau_range(cls, n_causes: int) -> tuple[float, float]:
        """Return the range of tau that a search covers."""
        low, high = (float(cls.tau_at(np.float64(end))) for end in cls.strength_range)
        return (max(low, -TAU_LIMIT) if n_causes == 2 else 0.0), min(high - 1e-4, TAU_LIMIT)

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        """Convert a strength to the family's parameter."""
        raise NotImplementedError

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        """Invert `theta_at`."""
        raise NotImplementedError

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        """Convert a strength to Kendall's tau."""
        raise NotImplementedError

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        """Map log H to log phi(exp(-H)), with the log of the slope."""
        raise NotImplementedError

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        """Invert `log_generator`, with the log of the slope."""
        raise NotImplementedError

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        """Draw the log of the variable whose Laplace transform is the inverse generator."""
        raise NotImplementedError

    def draw_log_hazards(
        self, rng: np.random.Generator, strength: Array, size: tuple[int, ...], causes: int
    ) -> Array:
        """Draw latent log cumulative hazards, shape ``(causes, *size)``, by Marshall and Olkin's method."""
        log_frailty = self._log_frailty(rng, strength, size)
        draws = [np.log(rng.standard_exponential(size)) - log_frailty for _ in range(causes)]
        return np.stack([self.log_inverse(draw, strength)[0] for draw in draws])

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        """Return log |psi^(order)(s)| at s = exp(joined)."""
        raise NotImplementedError
