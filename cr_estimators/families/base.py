"""What a family of lifetime distributions must provide, and what follows from that."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ..numerics import Array, Number, quiet
from ..numerics.autograd_lock import elementwise_grad
from ..numerics.differences import through_differences
from ..numerics.jet import Jet, raw
from ..numerics.ranges import LINE, Range
from ..numerics.roots import LOG_LIMIT, solve_rising
from ..numerics.special import Pair

#: Added to a direct formula's H and hazard, so that their logs keep finite derivatives where they underflow.
HAZARD_FLOOR = 1e-150
_HAZARD_CEILING = 1e300


@quiet
def _as_typed(t: Number) -> Number:
    """Give back the last digits of a short decimal that went through a log, so that t <= 100 holds at 100."""
    value = raw(t)
    digits = np.clip(8 - np.floor(np.log10(value)), -22, 22)
    up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
    error = np.round(value * up / down) * down / up - value
    return t + np.where(np.abs(error) < 1e-14 * value, error, 0.0)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family.

    Parameters
    ----------
    name : str
        Its label. Stress acts on a parameter called ``"scale"``, if that divides time.
    lower, upper : float, default 0 and inf
        Its range.
    closed : bool, default False
        Whether the parameter may equal ``lower``.
    time_power : float, default 0
        Its dimension in a family without a scale: -1 for a rate. With these the fit can work in a
        time unit of its own.
    is_spread : bool, default False
        Whether it is a spread of log life. No value of one is special, so summaries print no test of it.

    See Also
    --------
    Family : Lists its parameters with these.

    Examples
    --------
    >>> Parameter("rate", closed=True, time_power=-1).upper
    inf
    """

    name: str
    lower: float = 0.0
    upper: float = np.inf
    closed: bool = False
    time_power: float = 0.0
    is_spread: bool = field(default=False, kw_only=True, repr=False)

    @property
    def solver_scale(self) -> Range:
        """The scale on which the solver moves; a bound that can be reached stays at a finite place."""
        return LINE if self.closed else Range(self.lower, self.upper)

    def _allows(self, value: Any) -> bool:
        above = (value >= self.lower) if self.closed else (value > self.lower)
        return bool(np.all(above & (value < self.upper)))


class Family:
    """A family of lifetime distributions.

    To write your own, subclass this, list the ``parameters`` and define `cumulative_hazard`
    elementwise in ``autograd.numpy``. Everything else is derived from it.

    Attributes
    ----------
    name : str
        The label in summaries.
    parameters : tuple of Parameter
        In the order in which `cumulative_hazard` takes them.

    See Also
    --------
    Parameter : Describes one parameter.
    lifelines.fitters.ParametricUnivariateFitter : Its subclasses can be margins too.

    Examples
    --------
    >>> import autograd.numpy as anp
    >>> class Gompertz(Family):
    ...     parameters = (Parameter("scale"), Parameter("shape"))
    ...     def cumulative_hazard(self, t, scale, shape):
    ...         return shape * anp.expm1(t / scale)
    >>> round(float(Gompertz().quantile(0.5, scale=10, shape=0.1)), 3)
    20.708
    """

    parameters: tuple[Parameter, ...] = ()

    # Whether `log_curve` has closed-form derivatives, and whether autograd can follow it row by row.
    has_closed_form = False
    is_traceable = True
    #: Whether the density at time 0 is finite and positive for every parameter value.
    allows_time_zero = False
    #: The simpler model that a maximum at infinity stands for, if the family has one.
    limiting_family: str | None = None
    #: How far from 0 a shape may go, on the solver's scale, before it counts as running away.
    shape_reach = 200.0
    #: How many of the first proposed shapes lead to maxima that commonly compete, and so are tried in every
    #: resample and at every end of a profile.
    n_rival_starts = 0
    #: For a mixture of two components that differ in one parameter: its two names, and the first's weight.
    mixture_components: tuple[str, str, str] | None = None
    #: What X acts on unless the fitter says otherwise, and whether it can act on time at all.
    default_effects = "time"
    allows_effects_on_time = True
    #: Parameters that multiply the hazard: adding c times its sign to each, on the solver's scale, adds c to
    #: log H, or c times the `hazard_exponent` if that names a parameter. They let effects on the hazard be
    #: centred.
    hazard_multipliers: Mapping[str, float] = MappingProxyType({})
    hazard_exponent: str | None = None
    #: Where no parameter moves the curve along time: those that raise log H together, to start the search.
    level_parameters: tuple[str, ...] = ()
    #: A shape of either sign, towards whose ends the likelihood may rise again after a maximum.
    scanned_parameter: str | None = None
    #: The times at which the hazard is not smooth.
    breaks: tuple[float, ...] = ()
    #: Whether it jumps there.
    hazard_jumps = False
    #: Whether H can level off, so that some units never fail.
    may_never_end = False
    #: The parameters, if any, that are a fraction that never fails, and a time before which none does.
    cure_parameter: str | None = None
    threshold_parameter: str | None = None

    @property
    def name(self) -> str:
        """The label in summaries."""
        return type(self).__name__.lower()

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def fixed_shapes(self, on_hazard: bool) -> Collection[str]:
        """Return the shapes that cannot have a regression, as X's main effects already do their work."""
        return self.hazard_multipliers if on_hazard else ()

    def rise_to_middle(self) -> Mapping[str, float]:
        """Return what a unit of each shape adds to the level parameter, up to the middle of the data."""
        return {}

    def for_failures(self, times: Array, weights: Array) -> Family:
        """Return the family to fit to one cause: itself, or a new one with, say, knots placed by the data.

        Parameters
        ----------
        times, weights : ndarray
            The cause's positive failure times (midpoints for intervals), and the units at each.

        Returns
        -------
        Family
            The same for the same data, as it is asked again when a saved model is opened.
        """
        return self

    def cumulative_hazard(self, t: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the cumulative hazard H(t), which is minus the log of survival.

        Parameters
        ----------
        t : array-like
            Times.
        *args, **kwargs
            The family's parameters, in order or by name.

        Returns
        -------
        ndarray

        See Also
        --------
        hazard : Its derivative.

        Examples
        --------
        >>> from cr_estimators.families import Weibull
        >>> Weibull().cumulative_hazard([50, 100], scale=100, shape=2).round(3).tolist()
        [0.25, 1.0]
        """
        raise NotImplementedError(f"{type(self).__name__} must define cumulative_hazard(t, ...).")

    @quiet
    def survival(self, t: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """Return the probability of outliving ``t``.

        Parameters
        ----------
        t : array-like
            Times.
        *args, **kwargs
            The family's parameters, in order or by name.

        Returns
        -------
        ndarray

        See Also
        --------
        quantile : The time by which a fraction has failed.

        Examples
        --------
        >>> from cr_estimators.families import Weibull
        >>> Weibull().survival([50, 100], scale=100, shape=2).round(3).tolist()
        [0.779, 0.368]
        """
        return np.exp(-self.cumulative_hazard(np.asarray(t, dtype=float), *args, **kwargs))

    @quiet
    def hazard(self, t: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """Return the hazard: the rate of failure among the units that are still alive.

        Parameters
        ----------
        t : array-like
            Times.
        *args, **kwargs
            The family's parameters, in order or by name.

        Returns
        -------
        ndarray

        See Also
        --------
        cumulative_hazard : Its integral.

        Examples
        --------
        >>> from cr_estimators.families import Weibull
        >>> Weibull().hazard([50, 100], scale=100, shape=2).round(3).tolist()
        [0.01, 0.02]
        """
        log_scale, shapes = self._bind(args, kwargs)
        log_t = np.clip(np.log(np.asarray(t, dtype=float)), log_scale - 600, LOG_LIMIT)
        log_hazard, log_slope = self.log_curve(log_t - log_scale, *shapes)
        return np.exp(log_hazard + log_slope - log_t)

    @quiet
    def quantile(self, q: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """Return the time by which the fraction ``q`` has failed.

        Parameters
        ----------
        q : array-like
            Fractions between 0 and 1; 0.1 gives the B10 life.
        *args, **kwargs
            The family's parameters, in order or by name.

        Returns
        -------
        ndarray

        See Also
        --------
        survival : The fraction alive at a time.

        Examples
        --------
        >>> from cr_estimators.families import Weibull
        >>> Weibull().quantile([0.1, 0.5], scale=100, shape=2).round(3).tolist()
        [32.459, 83.255]
        """
        q = np.asarray(q, dtype=float)
        if not np.all((q >= 0) & (q <= 1)):
            raise ValueError("q: fractions failed lie between 0 and 1.")
        log_scale, shapes = self._bind(args, kwargs)
        inner = np.where((q > 0) & (q < 1), q, 0.5)
        times = np.exp(self.log_age(np.log(-np.log1p(-inner)), *shapes) + log_scale)
        return np.where(q == 0, 0.0, np.where(q == 1, np.inf, times))

    @property
    def has_scale(self) -> bool:
        """Whether a parameter divides time."""
        return any(parameter.name == "scale" for parameter in self.parameters)

    @property
    def is_unit_bound(self) -> bool:
        """Whether it is unknown how the parameters change with the time unit."""
        return not self.has_scale and not any(parameter.time_power for parameter in self.parameters)

    @property
    def shape_parameters(self) -> tuple[Parameter, ...]:
        """The parameters other than the scale."""
        return tuple(
            parameter for parameter in self.parameters if not (self.has_scale and parameter.name == "scale")
        )

    def _bind(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, list[Array]]:
        """Check natural parameters, and return the log scale and the shapes on the solver's scale."""
        names = [parameter.name for parameter in self.parameters]
        given = dict(zip(names, args)) | kwargs
        if set(given) != set(names) or len(args) + len(kwargs) != len(names):
            raise ValueError(f"The {self.name} family takes the parameters {', '.join(names)}.")
        for p in self.parameters:
            if not p._allows(np.asarray(given[p.name])):
                raise ValueError(f"{p.name}: must lie between {p.lower} and {p.upper}, not {given[p.name]}.")
        return np.log(given["scale"] if self.has_scale else 1.0), [
            p.solver_scale.to_line(given[p.name]) for p in self.shape_parameters
        ]

    def _hazards(self, t: Number, values: list[Number]) -> Pair:
        """Return the cumulative hazard and the hazard, given natural parameters."""
        return self.cumulative_hazard(t, *values), elementwise_grad(self.cumulative_hazard)(t, *values)

    def log_curve(self, age: Number, *shapes: Number) -> Pair:
        """Return log H and the log of its slope in ``age``, the log of time over scale.

        Shapes come on the solver's scale. This is all that the likelihood asks of a family.
        """
        if any(isinstance(argument, Jet) for argument in (age, *shapes)):
            return (
                through_differences(lambda point: self.log_curve(*point)[0], (age, *shapes)),
                through_differences(lambda point: self.log_curve(*point)[1], (age, *shapes)),
            )
        natural = {p.name: p.solver_scale.from_line(shape) for p, shape in zip(self.shape_parameters, shapes)}
        full = np.broadcast_shapes(*(np.shape(raw(argument)) for argument in (age, *shapes)))
        age = age + (np.clip(raw(age), -LOG_LIMIT, LOG_LIMIT) - raw(age) + np.zeros(full))
        t = _as_typed(anp.exp(age)) if self.is_unit_bound else anp.exp(age)
        cumulative, hazard = self._hazards(t, [natural.get(p.name, 1.0) for p in self.parameters])
        log_cumulative = anp.log(anp.minimum(cumulative + HAZARD_FLOOR, _HAZARD_CEILING))
        log_hazard = anp.log(anp.minimum(hazard + HAZARD_FLOOR, _HAZARD_CEILING))
        return log_cumulative, log_hazard + age - log_cumulative

    def log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        """Invert `log_curve`."""
        target, *columns = np.broadcast_arrays(log_hazard, *shapes)
        flat, columns = target.ravel(), [column.ravel() for column in columns]

        def equation(age: Array, members: Array) -> tuple[Array, Array]:
            value, log_slope = self.log_curve(age, *(column[members] for column in columns))
            return value - flat[members], np.exp(log_slope)

        return solve_rising(equation, self._rough_log_age(flat, *columns)).reshape(target.shape)

    def _rough_log_age(self, log_hazard: Array, *shapes: Array) -> Array:
        """Return the start from which `log_age` is sought."""
        return np.zeros(log_hazard.size)

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        """Propose shapes on the solver's scale; the scale is matched to the data afterwards.

        ``steepness`` is roughly the Weibull shape of the data, and ``typical`` the log of a usual time.
        """
        choices = []
        for p in self.shape_parameters:
            # Where the parameters' dimensions are not known, any of them may be a time or a rate.
            guesses = (
                [0.0]
                if p.time_power
                else [0.0, typical, -typical]
                if self.is_unit_bound
                else [0.0, -1.5, 1.5]
            )
            choices.append(
                [p.lower + min(np.exp(g), (p.upper - p.lower) / 2) if p.closed else g for g in guesses]
            )
        grid = list(itertools.islice(itertools.product(*choices), 243))
        return grid + self._matched_shapes(grid, steepness, typical) if self.is_unit_bound else grid

    @quiet
    def _matched_shapes(
        self, guesses: list[tuple[float, ...]], steepness: float, typical: float
    ) -> list[tuple[float, ...]]:
        """Move the best guesses until log H and its slope are near those of a Weibull curve like the data.

        This puts the starts at the same place among the data in every time unit.
        """
        log_hazard = np.linspace(-3.0, 0.5, 8)
        age = typical + (log_hazard + np.euler_gamma) / steepness

        def misfit(points: Array) -> Array:
            value, log_slope = self.log_curve(age, *points.T[:, :, None])
            gaps = np.hstack([value - log_hazard, 0.3 * (log_slope - np.log(steepness))])
            return np.asarray(np.clip(np.nan_to_num(gaps, nan=1e3), -1e3, 1e3))

        def jacobian(point: Array) -> Array:
            gaps = misfit(np.vstack([point, point + 1e-6 * np.eye(point.size)]))
            return np.asarray((gaps[1:] - gaps[0]).T / 1e-6)

        points = np.array(guesses, dtype=float)
        best = points[np.argsort(np.sum(misfit(points) ** 2, axis=1), kind="stable")[:3]]
        reach = max(self.shape_reach, np.abs(best).max()) + 1.0
        bounds = np.array([(p.lower, p.upper) if p.closed else (-reach, reach) for p in self.parameters]).T
        found = (
            least_squares(lambda x: misfit(x[None])[0], start, jacobian, bounds, max_nfev=60)
            for start in best
        )
        return [tuple(result.x) for result in found]
