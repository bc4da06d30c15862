"""lifelines' parametric univariate fitters as margins."""

from __future__ import annotations

import contextlib
import copy
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics import Number, group_rows, quiet
from ..numerics.autograd_lock import elementwise_grad
from ..numerics.special import Pair
from .base import Family, Parameter
from .lifelines_formulas import formula_of, own_name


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
        self.allows_time_zero = type(fitter).__name__ in ("ExponentialFitter", "PiecewiseExponentialFitter")
        self._formula = formula_of(self.fitter)
        self._elementwise = own_name(getattr(fitter, "_base_fitter", fitter)) == "GeneralizedGammaFitter"
        if own_name(fitter) == "MixtureCureFitter":
            self.limiting_family = type(fitter._base_fitter).__name__
        if own_name(fitter) == "SplineFitter":
            self.shape_reach = 1e5  # the intercept grows with the log of the time unit
        self.is_traceable = not self._elementwise and self._takes_parameters_by_row()
        self.parameters = tuple(
            replace(p, time_power=power) for p, power in zip(self.parameters, self._time_powers())
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"fitter": self.fitter}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LifelinesFamily.__init__(self, state["fitter"])

    @property
    def name(self) -> str:
        """The label in summaries."""
        return type(self.fitter).__name__

    def _direct(self, t: Number, values: Any) -> Pair:
        return self._formula(values, t)

    def _hazards(self, t: Number, values: list[Number]) -> Pair:
        return (
            self._direct(t, values) if self.is_traceable or self._elementwise else self._one_by_one(t, values)
        )

    def _one_by_one(self, t: Number, values: list[Number]) -> Pair:
        """Call the fitter as lifelines does, with one parameter vector at a time."""
        columns = np.broadcast_arrays(*values)
        vectors, owner = np.unique(np.stack([c.ravel() for c in columns], 1), axis=0, return_inverse=True)
        t, owner = np.broadcast_arrays(t, owner.reshape(columns[0].shape))
        times, result = t.ravel(), np.empty((2, t.size))
        for vector, rows in zip(vectors, group_rows(owner.ravel())):
            result[:, rows] = self._direct(times[rows], vector)
        return result[0].reshape(t.shape), result[1].reshape(t.shape)

    @quiet
    def _takes_parameters_by_row(self) -> bool:
        """Try arrays in place of the parameters: a formula that branches or sums over them fails here."""
        t = np.array([[0.5, 1.0, 2.0], [0.7, 1.5, 3.0]])
        values = [
            p.solver_scale.from_line(np.array([[0.1], [0.4]]) + i / 7) for i, p in enumerate(self.parameters)
        ]

        def hazard(move: Number) -> Number:
            # The cube keeps autograd from warning of a derivative that is constant.
            return self._direct(t, [value + move for value in values])[1] + move**3

        with contextlib.suppress(Exception):
            elementwise_grad(elementwise_grad(hazard))(0 * t)
            return bool(np.allclose(self._direct(t, values), self._one_by_one(t, values), equal_nan=True))
        return False

    @quiet
    def _time_powers(self) -> tuple[float, ...]:
        """Find, by trial, how each parameter changes with the time unit; all 0 if no powers do it."""
        t, count = np.geomspace(1e-12, 1e15, 28), len(self.parameters)
        values = np.array([p.solver_scale.from_line(0.1 + i / 7) for i, p in enumerate(self.parameters)])
        options = [
            (0.0, 1.0, -1.0, -2.0) if (p.lower, p.upper) == (0, np.inf) else (0.0,) for p in self.parameters
        ]
        with contextlib.suppress(Exception):
            expected = self.fitter._cumulative_hazard(values, t)
            for powers in itertools.islice(itertools.product(*options), 256):
                moved = self.fitter._cumulative_hazard(values * 7.0 ** np.array(powers), 7 * t)
                if np.allclose(moved, expected, rtol=1e-9, atol=1e-12):
                    return powers
        return (0.0,) * count

    def propose_shapes(self, steepness: float, typical: float) -> list[tuple[float, ...]]:
        name = own_name(self.fitter)
        centre = typical + np.euler_gamma / steepness
        if name == "SplineFitter":
            # A straight line, which is the Weibull curve; a bent one may fall somewhere.
            return [(-steepness * centre, steepness, *[0.0] * (len(self.parameters) - 2))]
        if name == "GeneralizedGammaFitter":
            return [
                (centre - (1 - q) * np.euler_gamma / steepness, -np.log(steepness), q) for q in (1, 0.3, -0.5)
            ]
        return super().propose_shapes(steepness, typical)
