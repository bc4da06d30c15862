"""The probit kernel copula as an estimator of its own."""

from __future__ import annotations

import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..data.columns import as_numbers, check_indexes, refuse
from ..nonparametric.kernel_copula import GridCopula, kernel_copula
from ..numerics import Array
from .estimator import StoredEstimator


def check_bandwidth(bandwidth: Any) -> float | None:
    """Check the ``bandwidth`` argument."""
    if bandwidth is not None and not (isinstance(bandwidth, numbers.Real) and 0 < float(bandwidth) <= 2):
        raise ValueError(
            f"bandwidth: give a number above 0 and at most 2, or None for n ** (-1 / 6), not {bandwidth!r}."
        )
    return None if bandwidth is None else float(bandwidth)


def _pairs(uv: ArrayLike) -> Array:
    points = np.asarray(uv, dtype=float)
    if points.ndim == 0 or points.shape[-1] != 2:
        raise ValueError(f"uv: the kernel copula takes pairs, of shape (n, 2), not {points.shape}.")
    outside = ~((points >= 0) & (points <= 1)).all(axis=-1).ravel()
    refuse("uv", outside, "missing or outside the unit square", "Give ranks divided by n + 1.")
    return points


def as_fitted_kernel(grid: GridCopula, bandwidth: float | None) -> ProbitKernelCopula:
    """Present an estimate that was made elsewhere as a fitted `ProbitKernelCopula`."""
    arguments = {"bandwidth": bandwidth}
    return ProbitKernelCopula().restore_document(arguments, {"arguments": arguments, "state": grid.dump()})


class ProbitKernelCopula(StoredEstimator[GridCopula]):
    """A bivariate copula estimated by a Gaussian kernel on the probit scale.

    Parameters
    ----------
    bandwidth : float, optional
        The factor on the Cholesky root of the probits' covariance; by default ``n ** (-1 / 6)``.

    Attributes
    ----------
    tau_ : float
        Kendall's tau of the estimate.

    See Also
    --------
    NonparametricCopulaReliability : Joins nonparametric margins by this copula.

    References
    ----------
    Geenens, Charpentier and Paindaveine (2017), "Probit transformation for nonparametric kernel
    estimation of the copula density".

    Examples
    --------
    >>> from cr_estimators.copulas import Gumbel
    >>> round(ProbitKernelCopula().fit(Gumbel(tau=0.5).sample(5000, random_state=0)).tau_, 1)
    0.5
    """

    def __init__(self, bandwidth: float | None = None) -> None:
        self.bandwidth = bandwidth

    def fit(
        self,
        uv: ArrayLike,
        y: None = None,
        *,
        censored: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Self:
        """Estimate the copula.

        Parameters
        ----------
        uv : array-like of shape (n, 2)
            Pairs on the uniform scale.
        y : None
            Ignored.
        censored : array-like of bool, shape (n, 2), optional
            True where a coordinate is only known to lie below its value, as a censored life's survival does.
        weights : array-like of shape (n,), optional
            Frequencies.

        Returns
        -------
        self

        See Also
        --------
        cdf, pdf : Evaluate the estimate.

        Examples
        --------
        >>> from cr_estimators.copulas import Gumbel
        >>> copula = ProbitKernelCopula().fit(Gumbel(tau=0.5).sample(1000, random_state=0))
        >>> round(copula.tau_, 1)
        0.5
        """
        self._forget()
        check_indexes({"uv": uv, "censored": censored, "weights": weights})
        points = _pairs(uv)
        if points.ndim != 2 or len(points) < 2:
            raise ValueError("uv: give at least two pairs, in an array of shape (n, 2).")
        hidden = np.zeros(points.shape, dtype=bool) if censored is None else np.asarray(censored, dtype=bool)
        counts = np.ones(len(points)) if weights is None else as_numbers(weights, "weights")
        if hidden.shape != points.shape or counts.size != len(points):
            raise ValueError("censored and weights need one row for each pair in uv.")
        refuse(
            "weights",
            ~(np.isfinite(counts) & (counts >= 0) & counts.any()),
            "negative, missing or all 0",
            "Give frequencies.",
        )
        self._settle(kernel_copula(points, hidden, counts, check_bandwidth(self.bandwidth)))
        return self

    def _restore(self, stored: dict[str, Any]) -> GridCopula:
        return GridCopula(stored["mass"])

    def _verify(self) -> None:
        self.state_.verify()

    @property
    def tau_(self) -> float:
        """Kendall's tau of the estimate."""
        return float(self.state_.tau)

    def cdf(self, uv: ArrayLike) -> Array:
        """Evaluate the copula.

        Parameters
        ----------
        uv : array-like of shape (..., 2)

        Returns
        -------
        ndarray of shape (...)

        See Also
        --------
        pdf : The density.

        Examples
        --------
        >>> from cr_estimators.copulas import Gumbel
        >>> copula = ProbitKernelCopula().fit(Gumbel(tau=0.5).sample(1000, random_state=0))
        >>> float(copula.cdf([0.5, 0.5]).round(2))
        0.37
        """
        return np.asarray(self.state_.cdf(*np.moveaxis(_pairs(uv), -1, 0)))

    def pdf(self, uv: ArrayLike) -> Array:
        """Evaluate the copula's density.

        Parameters
        ----------
        uv : array-like of shape (..., 2)

        Returns
        -------
        ndarray of shape (...)

        See Also
        --------
        cdf : The distribution function.

        Examples
        --------
        >>> from cr_estimators.copulas import Gumbel
        >>> copula = ProbitKernelCopula().fit(Gumbel(tau=0.5).sample(1000, random_state=0))
        >>> float(copula.pdf([0.5, 0.5]).round(1))
        1.5
        """
        return np.asarray(self.state_.pdf(*np.moveaxis(_pairs(uv), -1, 0)))
