"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021).

The tests hold these to ArviZ's. ArviZ itself is imported only on request, because importing it takes
over a second, loads pyplot, changes matplotlib's registries and writes to the user's cache folder.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import ndtri

from ...numerics import Array, quiet

#: Chains count as mixed below this R-hat and above this effective sample size.
R_HAT, EFFECTIVE = 1.01, 400


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Array) -> Array:
    _, slots, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[slots].reshape(chains.shape)
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: Array) -> tuple[float, float]:
    """Return the variance within chains, and the estimate that adds the variance between them."""
    return chains.var(axis=1, ddof=1).mean(), chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)


def _effective_size(chains: Array) -> float:
    length, (within, pooled) = chains.shape[1], _variances(chains)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    correlation = 1 - (within - fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length) / pooled
    correlation[0] = 1.0
    # Geyer: sums of neighbouring lags are positive and fall, so the series is cut where they stop being so.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0)).sum() - 1
    return float(chains.size / np.maximum(time, 1 / np.log10(chains.size)))


@quiet
def diagnose(chains: Array) -> Array:
    """Return R-hat and the bulk and tail effective sample sizes of (chains, draws, parameters)."""
    rows = []
    for column in np.moveaxis(chains, -1, 0):
        split = _halves(column)
        bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
        r_hat = np.max([np.sqrt(pooled / within) for within, pooled in map(_variances, (bulk, folded))])
        tails = [_effective_size((split <= end).astype(float)) for end in np.quantile(column, [0.05, 0.95])]
        rows.append([r_hat, _effective_size(bulk), np.min(tails)])
    return np.array(rows).T
