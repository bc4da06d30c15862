"""The parameters: what users see, what the solver moves, and how each unit's locals follow.

Three scales meet here. The solver's point x is free of the time unit and has standardised covariate
effects. The coefficients y = A x + b are in the user's units, on the log scale where positive. The
natural values are the links of y.

A family without a scale is centred too: its clock is moved by a ``shift``, linear in x, which its rates
absorb according to their powers of time. So are effects on Weibull's hazard, whose shift its scale absorbs
through a `HazardCentring`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ..numerics import Array, Number, quiet
from ..numerics.jet import Jet
from ..numerics.ranges import LINE, Range

Key = tuple[Any, str, Any]
Role = Literal["base", "slope", "shape", "factor", "dependence", "derived"]
# Two components of a mixture are one if their log rates are this close: no sample could tell them apart.
_MERGED = 2e-3


@dataclass(frozen=True)
class Coefficient:
    """One reported parameter."""

    key: Key
    role: Role
    #: The causes on which it acts.
    causes: tuple[int, ...]
    range: Range = LINE
    #: From y to the natural value, and back.
    link: Callable[[Number], Number] = LINE.from_line
    unlink: Callable[[Any], Any] = LINE.to_line
    #: The bounds on x. They can be reached if ``closed``; otherwise they only stop a runaway.
    box: tuple[float, float] = (-np.inf, np.inf)
    closed: bool = False
    time_power: float = 0.0
    #: The natural value, if it is not estimated.
    fixed: float | None = None
    #: Whether it is a constant of the model, and so not listed.
    hidden: bool = False
    #: Whether it is listed under no cause of its own, as all the causes share it.
    common: bool = False
    #: Whether it is held at 0 because its column is constant, or follows from earlier ones.
    aliased: bool = False
    #: Whether an infinite value is a limit to report, as for a category without failures, and not an error.
    may_diverge: bool = False
    #: Whether it sets the general level of life, and so follows an effect that diverges.
    sets_level: bool = False
    #: The most that a unit step in x moves any row's local.
    reach: float = 1.0

    @property
    def is_plain_rate(self) -> bool:
        """Whether it has a dimension of time, yet is not moved on the log scale."""
        return bool(self.time_power) and (self.closed or self.range == LINE)

    @property
    def free(self) -> bool:
        """Whether the solver moves it."""
        return self.fixed is None and self.role != "derived"


@dataclass(frozen=True)
class Affine:
    """A local as a function of x: ``x[columns] @ matrix.T + offset``, with one row if constant."""

    columns: Array
    matrix: Array
    offset: Array

    def __call__(self, x: Array) -> Array:
        """Evaluate at points of shape (batch, P); the result broadcasts to (batch, rows)."""
        if not self.columns.size:
            return self.offset[None, :]
        return x.take(self.columns, axis=1).dot(self.matrix.T) + self.offset

    def take(self, rows: Any) -> Affine:
        """Select rows."""
        matrix = self.matrix if len(self.matrix) == 1 else self.matrix[rows]
        return Affine(self.columns, matrix, self.offset if self.offset.size == 1 else self.offset[rows])

    def dense(self, size: int) -> Array:
        """Return the gradient in x of each row."""
        gradient = np.zeros((len(self.matrix), size))
        gradient[:, self.columns] = self.matrix
        return gradient


@dataclass(frozen=True)
class Form:
    """A local as a function of the coefficients: ``matrix @ y[index] + offset``, plus a cause's shift."""

    index: Array
    matrix: Array
    offset: Array | float = 0.0
    shift: int | None = None

    @property
    def varies(self) -> bool:
        """Whether it differs between rows."""
        return len(self.matrix) > 1 or np.size(self.offset) > 1

    def take(self, rows: Any) -> Form:
        """Select rows."""
        offset = np.asarray(self.offset)[rows] if np.size(self.offset) > 1 else self.offset
        return Form(
            self.index, self.matrix if len(self.matrix) == 1 else self.matrix[rows], offset, self.shift
        )


class HazardCentring(NamedTuple):
    """Weibull's log scale absorbs a shift of log H: y[scale] gains -shift / shape."""

    scale: int
    shape: int
    shift: int


@dataclass(frozen=True)
class ParameterMap:
    """The coefficients, and the maps from x to them and to each cause's shift."""

    coefficients: tuple[Coefficient, ...]
    matrix: Array
    offset: Array
    shift_matrix: Array
    shift_offset: Array
    #: Swaps of mixture components that leave the likelihood alone: the coordinates of the first rates,
    #: of the second rates, and of the weight that changes sign.
    symmetries: tuple[tuple[list[int], list[int], list[int]], ...] = ()
    #: The coordinates of the two rates of each mixture in which both are free.
    components: tuple[tuple[int, int], ...] = ()
    hazard_centrings: tuple[HazardCentring, ...] = ()

    @cached_property
    def free(self) -> Array:
        """The coefficient that each coordinate of x stands for."""
        return np.array([j for j, c in enumerate(self.coefficients) if c.free], dtype=int)

    @cached_property
    def shown(self) -> Array:
        """The coefficients that are reported."""
        return np.array([j for j, c in enumerate(self.coefficients) if not c.hidden], dtype=int)

    @cached_property
    def reported(self) -> tuple[Coefficient, ...]:
        """The coefficients at the positions `shown`."""
        return tuple(self.coefficients[j] for j in self.shown)

    @cached_property
    def estimated(self) -> Array:
        """Which of the reported coefficients depend on x."""
        return np.asarray(self.matrix[self.shown].any(axis=1))

    @cached_property
    def moving(self) -> tuple[Coefficient, ...]:
        """The free coefficients, in the order of x."""
        return tuple(self.coefficients[j] for j in self.free)

    @cached_property
    def size(self) -> int:
        """The length of x."""
        return self.free.size

    @cached_property
    def box(self) -> Array:
        """The lower and upper bounds of x."""
        return np.array([c.box for c in self.moving]).reshape(-1, 2).T

    @cached_property
    def closed(self) -> Array:
        """Which coordinates may rest on a bound."""
        return np.array([c.closed for c in self.moving], dtype=bool)

    @cached_property
    def unit_map(self) -> tuple[Array, Array]:
        """The map from x to the log of the factor that restores each coefficient's time unit."""
        power = np.array([c.time_power for c in self.coefficients])
        owner = [c.causes[0] for c in self.coefficients]
        return power[:, None] * self.shift_matrix[owner], power * self.shift_offset[owner]

    def having(self, role: Role, cause: int | None = None) -> Array:
        """Mark the coordinates of x with this role, for one cause or for any."""
        marks = [c.role == role and (cause is None or cause in c.causes) for c in self.moving]
        return np.array(marks, dtype=bool)

    @property
    def estimates_dependence(self) -> bool:
        """Whether the last coordinate of x is the copula's strength."""
        return bool(self.size) and self.moving[-1].role == "dependence"

    def depending_on(self, coordinates: Array) -> Array:
        """Mark the reported coefficients that depend on any of the marked coordinates of x."""
        involved = self.matrix != 0
        for centring in self.hazard_centrings:
            involved[centring.scale] |= involved[centring.shape] | (self.shift_matrix[centring.shift] != 0)
        return coordinates @ involved[self.shown].T

    def affine(self, form: Form) -> Affine:
        """Express a local in x."""
        weights = self.matrix.take(form.index, axis=0)
        offset = form.matrix.dot(self.offset[form.index]) + form.offset
        involved = np.asarray(weights.any(axis=0))
        if form.shift is not None:
            involved |= self.shift_matrix[form.shift] != 0
        columns = involved.nonzero()[0]
        # Transposed, so that each column is contiguous.
        transposed = weights.take(columns, axis=1).T @ form.matrix.T
        if form.shift is not None:
            transposed += self.shift_matrix[form.shift].take(columns)[:, None]
            offset += self.shift_offset[form.shift]
        return Affine(columns, transposed.T, offset)

    def affines(self, forms: Sequence[Form]) -> list[Affine]:
        """Express every local in x."""
        return [self.affine(form) for form in forms]

    def relabel(self, x: Array, hessian: Array | None = None) -> None:
        """Put the faster mixture component first, in place, wherever the two can be swapped."""
        for first, second, weight in self.symmetries:
            order, sign = np.arange(self.size), np.ones(self.size)
            order[first], order[second], sign[weight] = second, first, -1
            wrong = x[:, first[0]] < x[:, second[0]]
            x[wrong] = x[wrong][:, order] * sign
            if hessian is not None:
                hessian[wrong] = hessian[wrong][:, order][:, :, order] * np.outer(sign, sign)

    def merged(self, x: Array) -> Array:
        """Mark the rates of mixtures whose two components have become one."""
        marks = np.zeros(x.shape, dtype=bool)
        for i, j in self.components:
            marks[:, i] = marks[:, j] = np.abs(x[:, i] - x[:, j]) < _MERGED
        return marks

    def log_units(self, x: Array) -> Array:
        """Return the log of the factor that restores each coefficient's time unit."""
        return x @ self.unit_map[0].T + self.unit_map[1]

    def scale_correction(self, centring: HazardCentring, x: Array) -> tuple[Array, Array, Array]:
        """Return what a `HazardCentring` adds to y, with its gradient and Hessian in x."""
        maps = self.shift_matrix[[centring.shift]], self.matrix[[centring.shape]]
        shift = Jet.variable(x @ maps[0][0] + self.shift_offset[centring.shift], 0)
        log_shape = Jet.variable(x @ maps[1][0] + self.offset[centring.shape], 1)
        jet = -shift * np.exp(-log_shape)
        return jet.value, *jet.through(maps)

    def _y(self, x: Array) -> Array:
        y = x @ self.matrix.T + self.offset
        for centring in self.hazard_centrings:
            y[:, centring.scale] += self.scale_correction(centring, x)[0]
        return y

    @quiet
    def natural(self, x: Array) -> Array:
        """Return every coefficient's natural value, shape (batch, coefficients)."""
        y, units = self._y(x), np.exp(self.log_units(x))
        for j, c in enumerate(self.coefficients):
            y[:, j] = c.link(y[:, j]) * units[:, j] if c.fixed is None else c.fixed
        return y

    @quiet
    def link_slopes(self, x: Array) -> Array:
        """Return the derivative of every natural value in its own y."""
        y = self._y(x)
        for j, c in enumerate(self.coefficients):
            y[:, j] = c.link(Jet.variable(y[:, j].copy())).gradient[0] if c.fixed is None else 0.0
        return y * np.exp(self.log_units(x))

    @quiet
    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of the natural values in x, shape (batch, coefficients, P)."""
        slopes = self.link_slopes(x)
        jacobian = np.where(self.matrix != 0, slopes[:, :, None] * self.matrix, 0.0)
        for centring in self.hazard_centrings:
            jacobian[:, centring.scale] += (
                slopes[:, centring.scale, None] * self.scale_correction(centring, x)[1]
            )
        if self.unit_map[0].any():
            jacobian += np.where(self.unit_map[0] != 0, self.natural(x)[:, :, None] * self.unit_map[0], 0.0)
        return jacobian

    @quiet
    def natural_covariance(self, x: Array, covariance: Array, irregular: Array) -> Array:
        """Carry one point's covariance to the reported parameters; NaN for those without an error."""
        lost = self.depending_on(irregular) | [c.aliased for c in self.reported]
        jacobian = np.where(lost[:, None], 0.0, self.jacobian(x[None])[0, self.shown])
        return np.where(lost[:, None] | lost, np.nan, jacobian @ covariance @ jacobian.T)

    @quiet
    def natural_information(self, x: Array, information: Array) -> Array:
        """Carry one point's information to the reported parameters; those that are not free have none."""
        slopes = self.link_slopes(x[None])[0, self.free]
        # Each row is divided by its own link's slope, which leaves a matrix that can always be inverted.
        jacobian = np.nan_to_num(self.jacobian(x[None])[0, self.free] / slopes[:, None], posinf=0, neginf=0)
        inverse = np.linalg.inv(jacobian + np.diag(np.diag(jacobian) == 0)) / slopes
        full = np.zeros((len(self.coefficients),) * 2)
        full[np.ix_(self.free, self.free)] = inverse.T @ information @ inverse
        return full[np.ix_(self.shown, self.shown)]

    @quiet
    def point(self, natural: Array) -> Array:
        """Invert `natural`, given the values of the free coefficients, shape (batch, P)."""
        x = np.zeros(natural.shape)
        # Shifts and their corrections depend on slopes and shapes alone, which the first pass settles.
        for _ in range(2):
            x = np.nan_to_num(x, posinf=0, neginf=0)
            unitless = natural * np.exp(-self.log_units(x)[:, self.free])
            y = np.array([c.unlink(unitless[:, j]) for j, c in enumerate(self.moving)]).reshape(x.shape[::-1])
            for centring in self.hazard_centrings:
                y[self.free == centring.scale] -= self.scale_correction(centring, x)[0]
            finite = np.isfinite(y)
            moved = np.where(finite, y, 0.0) - self.offset[self.free, None]
            x = np.where(finite, np.linalg.solve(self.matrix[self.free], moved), y).T
        return x
