"""lifelines' parametric univariate fitters as margins."""

from __future__ import annotations

import contextlib
import copy
import warnings
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import elementwise_grad

from ..numerics import Number, quiet
from ..numerics.special import Pair
from .base import Family, Parameter


class LifelinesFamily(Family):
    """A family read from a lifelines fitter's ``_cumulative_hazard``; its parameters keep their names."""

    def __init__(self, fitter: Any) -> None:
        self.fitter = copy.deepcopy(fitter)
        # lifelines has moved each bound inwards by 1e-9, which would distort a very small time unit.
        self.parameters = tuple(
            Parameter(
                "scale_" if name == "scale" else name,
                -np.inf if lower is None else round(lower, 7),
                np.inf if upper is None else round(upper, 7),
            )
            for name, (lower, upper) in zip(fitter._fitted_parameter_names, fitter._bounds)
        )
        self._starts_at_zero = type(fitter).__name__ in ("ExponentialFitter", "PiecewiseExponentialFitter")
        self._traceable = self._takes_parameters_by_row()

    @property
    def name(self) -> str:
        """The label in summaries."""
        return type(self.fitter).__name__

    def cumulative_hazard(self, t: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the cumulative hazard at times ``t``, given the parameters in order."""
        return self._hazards(t, list(args))[0]

    def _direct(self, t: Number, values: Any) -> Pair:
        return self.fitter._cumulative_hazard(values, t), anp.exp(self.fitter._log_hazard(values, t))

    def _hazards(self, t: Number, values: list[Number]) -> Pair:
        return self._direct(t, values) if self._traceable else self._one_by_one(t, values)

    def _one_by_one(self, t: Number, values: list[Number]) -> Pair:
        """Call the fitter as lifelines does, with one parameter vector at a time."""
        columns = np.broadcast_arrays(*values)
        vectors, owner = np.unique(np.stack([c.ravel() for c in columns], 1), axis=0, return_inverse=True)
        t, owner = np.broadcast_arrays(t, owner.reshape(columns[0].shape))
        order = np.argsort(owner, axis=None, kind="stable")
        times, result = t.ravel(), np.empty((2, t.size))
        for vector, rows in zip(vectors, np.split(order, np.cumsum(np.bincount(owner.ravel()))[:-1])):
            result[:, rows] = self._direct(times[rows], vector)
        return result[0].reshape(t.shape), result[1].reshape(t.shape)

    @quiet
    def _takes_parameters_by_row(self) -> bool:
        """Try arrays in place of the parameters: a formula that branches or sums over them fails here."""
        t = np.array([[0.5, 1.0, 2.0], [0.7, 1.5, 3.0]])
        values = [p._link.from_line(np.array([[0.1], [0.4]]) + i / 7) for i, p in enumerate(self.parameters)]
        with warnings.catch_warnings(), contextlib.suppress(Exception):
            warnings.simplefilter("ignore")
            elementwise_grad(elementwise_grad(lambda s: self._direct(t, [v + s for v in values])[1]))(0 * t)
            return bool(np.allclose(self._direct(t, values), self._one_by_one(t, values), equal_nan=True))
        return False

    def _starts(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        from lifelines.utils import CensoringType

        starts = super()._starts(steepness, typical)
        # The fitter's own guess, for lives of the right size and spread.
        times = np.exp(typical + np.linspace(-1.5, 1.5, 9) / steepness)
        with contextlib.suppress(Exception):
            fitter = copy.copy(self.fitter)
            CensoringType.set_censoring_type(fitter, CensoringType.RIGHT)
            own = fitter._create_initial_point((times, None), np.ones(9, bool), np.zeros(9), np.ones(9))
            starts.append(tuple(float(p._link.to_line(value)) for p, value in zip(self.parameters, own)))
        return starts
