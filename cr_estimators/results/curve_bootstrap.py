"""The result of bootstrapping a nonparametric fit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..inference.bootstrap import quantiles
from ..inference.parallel import run_in_chunks
from ..numerics import Array
from .bootstrap import report_failures, report_too_few
from .curve_estimates import natural, working_values

if TYPE_CHECKING:
    from ..fitters.nonparametric import EmpiricalFitter


@dataclass(frozen=True)
class _Task:
    state: Any

    def __call__(self, count: int, seed: np.random.SeedSequence) -> list[Any]:
        rng, states = np.random.default_rng(seed), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _ in range(count):
                try:
                    states.append(self.state.resampled(rng))
                except ValueError:
                    states.append(None)
        return states


class CurveBootstrap:
    """Nonparametric estimates from resampled units. Made by a nonparametric fitter's ``bootstrap``.

    Attributes
    ----------
    params : DataFrame
        A row for each resample that could be used, with the columns of ``params_``.
    n_resamples, n_failed : int
        The numbers drawn, and left out because too few levels had a usable quantile.
    """

    def __init__(
        self,
        fitter: EmpiricalFitter,
        n_resamples: int,
        seed: int,
        n_jobs: int | None = None,
        progress: bool | str = False,
    ) -> None:
        self._fitter, self._seed, self.n_resamples = fitter, seed, n_resamples
        chunks = run_in_chunks(_Task(fitter.state_), n_resamples, 50, seed, n_jobs, progress, "resample")
        self._states = [state for chunk in chunks for state in chunk if state is not None]
        self.n_failed = n_resamples - len(self._states)
        report_failures(self.n_failed, n_resamples, "a cause has too few failures")

    def __repr__(self) -> str:
        return f"<CurveBootstrap: {self.n_resamples} resamples, {self.n_failed} failed>"

    def __reduce__(self) -> tuple[Any, ...]:
        # The curves are large and internal, so a pickle holds the recipe.
        return type(self), (self._fitter, self.n_resamples, self._seed)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates from each resample."""
        return pd.DataFrame(
            [state.parameters().to_numpy() for state in self._states], columns=self._fitter.params_.index
        )

    def _bounds(self, values: Array, method: str) -> Array:
        one_of(method, "method", ("percentile",))
        alpha = self._fitter._level()
        report_too_few(len(values), alpha)
        return quantiles(values, np.tile([[alpha / 2], [1 - alpha / 2]], values.shape[1]))

    def confidence_intervals(self, method: str = "percentile") -> pd.DataFrame:
        """Return percentile intervals for ``params_``, as ``lower`` and ``upper``."""
        lower, upper = self._bounds(self.params.to_numpy(dtype=float), method)
        return pd.DataFrame({"lower": lower, "upper": upper}, index=self._fitter.params_.index)

    def estimate(
        self, quantity: str, X: Any = None, at: Any = None, cause: Any = None, method: str = "percentile"
    ) -> pd.DataFrame:
        """Estimate a quantity, with pointwise percentile bounds.

        Arguments are as in the fitter's ``estimate``.
        """
        question, reference = self._fitter._ask(quantity, X, at, cause)
        values = natural(
            question,
            np.array([working_values(s, question, reference) for s in (self._fitter.state_, *self._states)]),
        )
        return question.answer(np.vstack([values[0], self._bounds(values[1:], method)]))
