"""Estimands that are built from others: a population's quantity, and the contrast of two."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.derived_lives import Mixed
from ..numerics import Array, quiet
from .estimands import Derived, Target, mean_steepness
from .quantities import QUANTITIES, Quantity, reading_of

# Values of single rows that an average holds at a time, which bounds memory however many rows there are.
_BLOCK = 100_000


def row_blocks(n_rows: int, n_times: int) -> list[Array]:
    """Split the rows of an average."""
    return np.array_split(np.arange(n_rows), min(n_rows, 1 + n_rows * n_times // _BLOCK))


@quiet
def mean_of_blocks(
    quantity: Quantity, blocks: Iterable[tuple[float, Mixed]], at: Array, causes: Sequence[int]
) -> Array:
    """Return a quantity, other than a life, of a population that is given as parts and their shares."""
    reading, total, weight = reading_of(quantity), np.zeros(1), np.zeros(1)
    for share, lives in blocks:
        own = np.full(1, share)
        if quantity.curve == "hazard":
            own = own * np.exp(-np.exp(lives.log_cumulative_hazard(at[None], causes)))
        values = reading.natural(reading.working(lives, at[None], causes), at)
        total, weight = total + np.where(own > 0, own * values, 0.0), weight + own
    return quantity.of_reading(total / weight)


class _Composite:
    """What follows from `linearise`. Profiles need no more than the gradient to find the same maxima."""

    size: int

    def linearise(self, x: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def expand(self, x: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Return one output at each point, with its gradient, and no curvature."""
        values, gradients = (part[np.arange(len(x)), outputs] for part in self.linearise(x))
        return values, gradients, np.zeros((*x.shape, x.shape[1]))

    def lost(self, irregular: Array) -> Array:
        """Mark none, as in `Derived`."""
        return np.zeros((*irregular.shape[:-1], self.size), dtype=bool)

    def limits(self, outputs: Array) -> Array:
        """Return the lowest and highest working value of each output."""
        return np.tile([[-np.inf], [np.inf]], outputs.size)


@dataclass(frozen=True)
class Averaged(_Composite):
    """A quantity of the mean curve of some rows, at each value of ``at``. The rows are taken as fixed."""

    rows: Derived
    shares: Array

    @property
    def size(self) -> int:  # type: ignore[override]
        """The number of outputs."""
        return self.rows.at.size

    def _mixed(self, x: Array) -> Mixed:
        return Mixed(self.rows.lives(x), self.shares)

    def _blocks(self, n_times: int) -> Iterator[tuple[Derived, Array]]:
        """Yield some rows at a time, with their shares."""
        blocks = row_blocks(self.shares.size, n_times)
        for block in blocks:
            yield self.rows if len(blocks) == 1 else self.rows.take(block), self.shares[block]

    def _working(self, x: Array) -> Array:
        quantity, at, causes = self.rows.quantity, self.rows.at, self.rows.causes
        if quantity.fraction is not None or len(row_blocks(self.shares.size, at.size)) == 1:
            return quantity.working(self._mixed(x), at[None], causes)
        blocks = ((own.sum(), Mixed(rows.lives(x), own / own.sum())) for rows, own in self._blocks(at.size))
        return quantity.to_working(mean_of_blocks(quantity, blocks, at, causes), at)

    @quiet
    def working(self, x: Array) -> Array:
        """Return the values."""
        return np.concatenate([self._working(part) for part in self.rows.in_chunks(x)])

    @quiet
    def natural(self, working: Array) -> Array:
        """Leave the working scale."""
        return self.rows.quantity.natural(working, self.rows.at)

    def slope(self, working: Array) -> Array:
        """Return the derivative of `natural`."""
        return self.rows.quantity.slope(working, self.rows.at)

    def each(self, x: Array, outputs: Array) -> Array:
        """Return one output at each point."""
        return self.working(x)[np.arange(len(x)), outputs]

    @staticmethod
    def _by_row(rows: Derived, quantity: Quantity, x: Array, at: Array) -> tuple[Array, Array]:
        """Return the rows' natural values at one point, shape (rows, at), and their gradients."""
        rows = replace(rows, quantity=quantity, at=at, rough=True)
        working, gradient = (part[0] for part in rows.linearise(x[None]))
        gradient = np.nan_to_num(rows.slope(working)[:, None] * gradient, copy=False)
        return rows.natural(working).reshape(-1, at.size), gradient.reshape(-1, at.size, x.size)

    def _mean(self, quantity: Quantity, x: Array, at: Array) -> tuple[Array, Array]:
        """Return the mean of the rows' values, and its gradient."""
        mean, slope = np.zeros(at.size), np.zeros((at.size, x.size))
        for rows, shares in self._blocks(at.size):
            values, gradient = self._by_row(rows, quantity, x, at)
            mean, slope = mean + shares @ values, slope + np.tensordot(shares, gradient, 1)
        return mean, slope

    def _hazard_gradient(self, x: Array, at: Array) -> Array:
        """Differentiate the mean density over the mean survival."""
        survival, hazard = QUANTITIES["survival"], QUANTITIES["hazard"]
        density, slope = np.zeros(at.size), np.zeros((at.size, x.size))
        for rows, shares in self._blocks(at.size):
            (alive, by_alive), (rate, by_rate) = (self._by_row(rows, q, x, at) for q in (survival, hazard))
            density += shares @ (alive * rate)
            slope += np.tensordot(shares, alive[..., None] * by_rate + rate[..., None] * by_alive, 1)
        alive, by_alive = self._mean(survival, x, at)
        return (slope - (density / alive)[:, None] * by_alive) / alive[:, None]

    def _gradient(self, x: Array, working: Array) -> Array:
        """Return the gradient of the natural values at one point, from those of the rows."""
        quantity, at, survival = self.rows.quantity, self.rows.at, QUANTITIES["survival"]
        if quantity.fraction is not None:
            # The time moves so that the mean survival stays the same.
            times = np.exp(np.minimum(working, 700.0))
            alive, slope = self._mean(survival, x, times)
            mixed, causes = self._mixed(x[None]), self.rows.causes
            hazard = np.exp(mixed.log_hazard(times[None], causes)[0])
            if self.rows.terms[0][1].cornered.any():
                failed = quantity.fraction(at)
                even = -np.log1p(-failed) * mean_steepness(mixed, failed[None], causes)[0] / times
                hazard = np.where(even > 0, even, hazard)
            return slope / (alive * hazard)[:, None]
        by_reading = quantity.by_reading(self.natural(working))[:, None]
        if quantity.curve == "hazard":
            return by_reading * self._hazard_gradient(x, at)
        return by_reading * self._mean(reading_of(quantity), x, at)[1]

    @quiet
    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the values and their gradients."""
        values = self.working(x)
        gradients = np.array([self._gradient(point, working) for point, working in zip(x, values)])
        return values, np.where(
            np.isfinite(values)[..., None], gradients / self.slope(values)[..., None], 0.0
        )


@dataclass(frozen=True)
class Contrast(_Composite):
    """One estimand less another or, on the log scale, over it. The reference may have one row for all."""

    first: Target
    reference: Target
    ratio: bool

    @property
    def size(self) -> int:  # type: ignore[override]
        """The number of outputs."""
        return self.first.size

    def _spread(self, values: Array) -> Array:
        return np.concatenate([values] * (self.size // values.shape[1]), axis=1)

    @quiet
    def working(self, x: Array) -> Array:
        """Return the values."""
        first, second = (self._spread(part.natural(part.working(x))) for part in (self.first, self.reference))
        return np.log(first / second) if self.ratio else first - second

    @quiet
    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the values and their gradients."""
        values, gradients = [], []
        for part in (self.first, self.reference):
            working, gradient = part.linearise(x)
            natural, slope = part.natural(working), part.slope(working)
            values.append(self._spread(np.log(natural) if self.ratio else natural))
            gradients.append(self._spread(gradient * (slope / natural if self.ratio else slope)[..., None]))
        return values[0] - values[1], gradients[0] - gradients[1]

    @quiet
    def natural(self, working: Array) -> Array:
        """Leave the working scale."""
        return np.exp(working) if self.ratio else working

    def slope(self, working: Array) -> Array:
        """Return the derivative of `natural`."""
        return self.natural(working) if self.ratio else np.ones(working.shape)
