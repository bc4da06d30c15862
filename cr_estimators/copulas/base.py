"""What the likelihood needs of any copula, and how an Archimedean copula provides it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..exceptions import NotAvailableError
from ..numerics import Array, Number, Seed, generator, quiet
from ..numerics.jet import log_sum_exp, raw
from ..numerics.ranges import Range
from ..numerics.special import Pair

#: The strongest dependence that a search considers.
TAU_LIMIT = 0.99
# A drawn log H lies in this range but for a chance of 1e-17, and so many halvings find it to 1e-12.
_DRAWN_RANGE, _BISECTIONS = (-40.0, 4.0), 45
_NEEDS_GENERATOR = (
    "Cox margins and the copula-graphic estimator need. Use an Archimedean copula such as 'clayton', or "
    "parametric margins"
)


class Joined(NamedTuple):
    """The system's cumulative hazard H, given each cause's H_k."""

    #: log H.
    log_hazard: Number
    #: The log of the derivative of H in log H_k is ``own[k] + common``.
    own: list[Number]
    common: Number = 0.0


class Copula:
    """The base of all copulas. A copula joins the net survival functions of the causes.

    A subclass converts between theta, tau and the *strength* (`theta_at`, `strength_from_theta` and
    `tau_at`), and defines `join`. To simulate more than two causes it also needs `draw_log_hazards`. The
    strength is any smooth function of theta that is 0 at independence and rises with tau, and on which a
    step of 0.1 is modest everywhere.

    Parameters
    ----------
    theta, tau : float, optional
        Give one: the family's parameter, or Kendall's tau. With neither, the object stands for the
        family, and a fitter estimates the dependence.

    Attributes
    ----------
    theta, tau : float or None
        Both forms of the dependence.

    See Also
    --------
    ArchimedeanCopula : The base of the built-in copulas, which every fitter takes.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> cr.copulas.Clayton(tau=0.5)
    Clayton(theta=2)
    """

    theta_range = Range(0.0)
    strength_range = (0.0, 30.0)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A subclass that defines a generator is Archimedean, whichever base it names.
        if cls.log_generator is not Copula.log_generator and cls.join is Copula.join:
            cls.__bases__ = (*(base for base in cls.__bases__ if base is not Copula), ArchimedeanCopula)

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

        See Also
        --------
        theta_from_tau : The inverse.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> round(cr.copulas.Gumbel.tau_from_theta(4.0), 3)
        0.75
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

        See Also
        --------
        tau_from_theta : The inverse.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> round(cr.copulas.Frank.theta_from_tau(0.5), 3)
        5.736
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

        See Also
        --------
        pdf : Its density.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> cr.copulas.Clayton(tau=0.5).cdf([[0.5, 0.5], [0.5, 1.0]]).round(3).tolist()
        [0.378, 0.5]
        """
        value = np.exp(-np.exp(self.join(*self._read(u)).log_hazard))
        return np.where(np.min(u, axis=-1) == 0, 0.0, value)

    @quiet
    def pdf(self, u: ArrayLike) -> Array:
        """Evaluate the copula's density.

        Parameters
        ----------
        u : array-like of shape (..., n_causes)
            Points of the unit cube.

        Returns
        -------
        ndarray of shape (...)

        See Also
        --------
        cdf : The copula itself.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> round(float(cr.copulas.Clayton(tau=0.5).pdf([0.5, 0.5])), 3)
        1.481
        """
        return np.exp(self._log_density(*self._read(u)))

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

        See Also
        --------
        cdf : The distribution of the points.

        Examples
        --------
        >>> import cr_estimators as cr
        >>> cr.copulas.Gumbel(tau=0.5).sample(100, n_causes=3, random_state=0).shape
        (100, 3)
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
    def _lacks(cls, method: str, purpose: str) -> NotAvailableError:
        return NotAvailableError(f"copula: {cls.__name__} does not define {method}, which {purpose}.")

    @classmethod
    def theta_at(cls, strength: Number) -> Number:
        """Convert a strength to the family's parameter."""
        raise cls._lacks("theta_at", "every copula needs")

    @classmethod
    def strength_from_theta(cls, theta: Any) -> Any:
        """Invert `theta_at`."""
        raise cls._lacks("strength_from_theta", "every copula needs")

    @classmethod
    def tau_at(cls, strength: Any) -> Any:
        """Convert a strength to Kendall's tau."""
        raise cls._lacks("tau_at", "every copula needs")

    def join(self, log_hazards: Sequence[Number], strength: Number) -> Joined:
        """Join the causes' log cumulative hazards. This is all that the likelihood asks of a copula.

        The arguments carry derivatives, so use only ``+``, ``-``, ``*``, and ``exp``, ``expm1`` and ``log``
        from ``autograd.numpy``.
        """
        raise self._lacks("join", "the likelihood needs")

    def draw_log_hazards(
        self, rng: np.random.Generator, strength: Array, size: tuple[int, ...], causes: int
    ) -> Array:
        """Draw the log cumulative hazards at which the causes strike, shape ``(causes, *size)``."""
        if causes != 2:
            raise self._lacks("draw_log_hazards", "simulation needs for any number of causes but two")
        # The first is drawn alone. Given it, the survival of the second is the derivative of C in u_1.
        first, level = np.log(rng.standard_exponential((2, *size)))
        low, high = (np.full(size, end) for end in _DRAWN_RANGE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            log_hazard, own, common = self.join([first, middle], strength)
            log_survival = own[0] + common - first + np.exp(first) - np.exp(log_hazard)
            alive = log_survival > -np.exp(level)
            low, high = np.where(alive, middle, low), np.where(alive, high, middle)
        return np.stack([first, (low + high) / 2])

    def _log_density(self, log_hazards: Sequence[Array], strength: float) -> Array:
        raise self._lacks("pdf", "is its density")

    def log_generator(self, log_hazard: Number, strength: Number) -> Pair:
        """Map log H to log phi(exp(-H)), with the log of the slope. Only Archimedean copulas have a phi."""
        raise self._lacks("log_generator", _NEEDS_GENERATOR)

    def log_inverse(self, joined: Number, strength: Number) -> Pair:
        """Invert `log_generator`, with the log of the slope."""
        raise self._lacks("log_inverse", _NEEDS_GENERATOR)


class ArchimedeanCopula(Copula):
    """A copula of the form C(u) = psi(phi(u_1) + ... + phi(u_K)), where psi inverts the generator phi.

    A subclass defines `log_generator` and `log_inverse`, and the three conversions of `Copula`.

    Parameters
    ----------
    theta, tau : float, optional
        As in `Copula`.

    See Also
    --------
    Copula : The base of all copulas.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> isinstance(cr.copulas.Frank(tau=0.3), cr.copulas.ArchimedeanCopula)
    True
    """

    def join(self, log_hazards: Sequence[Number], strength: Number) -> Joined:
        generated = [self.log_generator(part, strength) for part in log_hazards]
        joined = log_sum_exp([value for value, _ in generated])
        log_hazard, log_slope = self.log_inverse(joined, strength)
        # The largest part of each term is taken out as a plain number, which keeps the digits of the rest.
        level = raw(joined)
        own = [(value - level) + slope for value, slope in generated]
        return Joined(log_hazard, own, log_hazard + log_slope - (joined - level))

    def draw_log_hazards(
        self, rng: np.random.Generator, strength: Array, size: tuple[int, ...], causes: int
    ) -> Array:
        if type(self)._log_frailty is ArchimedeanCopula._log_frailty:
            return super().draw_log_hazards(rng, strength, size, causes)
        # Marshall and Olkin (1988), "Families of multivariate distributions".
        log_frailty = self._log_frailty(rng, strength, size)
        draws = [np.log(rng.standard_exponential(size)) - log_frailty for _ in range(causes)]
        return np.stack([self.log_inverse(draw, strength)[0] for draw in draws])

    def _log_density(self, log_hazards: Sequence[Array], strength: float) -> Array:
        pairs = [self.log_generator(part, strength) for part in log_hazards]
        joined = log_sum_exp([value for value, _ in pairs])
        # The density is |psi^(K)(s)| times the product of |phi'(u_k)|.
        slopes = sum(value + slope - part + np.exp(part) for (value, slope), part in zip(pairs, log_hazards))
        return slopes + self._log_derivative(joined, strength, len(pairs))

    def _log_frailty(self, rng: np.random.Generator, strength: Array, size: tuple[int, ...]) -> Array:
        """Draw the log of the variable whose Laplace transform is psi."""
        raise self._lacks("_log_frailty", "simulates any number of causes")

    def _log_derivative(self, joined: Array, strength: float, order: int) -> Array:
        """Return log |psi^(order)(s)| at s = exp(joined)."""
        raise self._lacks("pdf", "is its density")
