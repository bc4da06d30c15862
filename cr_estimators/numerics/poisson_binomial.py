"""The distribution of the number of failures among units with unequal chances: the Poisson-binomial.

SciPy's ``poisson_binom`` takes one chance for each unit, and its time grows with their square. A forecast
needs it for thousands of resamples of up to millions of units, so the characteristic function is inverted
here, on a window around the mean.
"""

from __future__ import annotations

import numpy as np

from . import Array, group_rows, quiet

# More kinds of unit than this are pooled with those of nearly the same chance: for one scenario, and for a
# mixture of several, which is far wider. The latter adds under 0.2% to each scenario's variance.
_KINDS, _KINDS_IN_MIXTURE = 128, 24
# A sum of probabilities that falls this short of a level, through rounding, has reached it.
_ROUNDING = 1e-10
# On a window of some sixteen standard deviations, higher frequencies than this have died away.
_FREQUENCIES = 64


def _pooled(chances: Array, counts: Array) -> tuple[Array, Array]:
    """Pool the kinds of unit by their chance. Each mean stays, and each variance grows slightly."""
    most = _KINDS if len(chances) == 1 else _KINDS_IN_MIXTURE
    if counts.size <= most:
        return chances, counts
    angles = np.arcsin(np.sqrt(chances.mean(axis=0)))
    pools = np.unique(
        np.round((angles - angles.min()) / (np.ptp(angles) or 1.0) * most), return_inverse=True
    )[1]
    members = group_rows(pools)
    means = [np.average(chances[:, kinds], axis=1, weights=counts[kinds]) for kinds in members]
    return np.stack(means, axis=1), np.bincount(pools, counts)


@quiet
def _masses(chances: Array, counts: Array, first: Array, width: int) -> Array:
    """Return the probabilities of ``width`` counts from ``first`` on, from the characteristic function."""
    angles = -2 * np.pi * np.arange(min(width // 2, _FREQUENCIES) + 1) / width
    logs = -1j * angles * first[:, None]
    for chance, count in zip(chances.T, counts):
        factor = 1 + chance[:, None] * np.expm1(1j * angles)
        logs = logs + count * np.log(np.maximum(np.abs(factor), 1e-300)) + 1j * count * np.angle(factor)
    return np.maximum(np.fft.irfft(np.exp(logs), width), 0.0)


def count_quantiles(chances: Array, counts: Array, levels: Array) -> Array:
    """Return quantiles of the number of failures, averaging its distribution over some scenarios.

    ``chances`` has shape (scenarios, kinds of unit), and ``counts`` has the number of units of each kind.
    """
    chances, counts = _pooled(np.clip(chances, 0.0, 1.0), counts)
    mean, deviation = chances @ counts, np.sqrt((chances * (1 - chances)) @ counts)
    powers = np.ceil(np.log2(16 * deviation + 24)).astype(int)
    first = np.maximum(np.round(mean) - 2 ** (powers - 1), 0).astype(np.int64)
    total = np.zeros(np.max(first + 2**powers) - first.min())
    for power in np.unique(powers):
        alike = np.flatnonzero(powers == power)
        for part in np.array_split(alike, 1 + (alike.size << power) // 2**21):
            for start, masses in zip(
                first[part] - first.min(), _masses(chances[part], counts, first[part], 2**power)
            ):
                total[start : start + masses.size] += masses
    found = first.min() + np.searchsorted(np.cumsum(total) / total.sum(), levels - _ROUNDING)
    return np.minimum(found, counts.sum()).astype(np.int64)
