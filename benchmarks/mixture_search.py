"""How often the mixture fit reaches the best of 50 random starts, on Alharthi's design (n = 70).

Usage: python benchmarks/mixture_search.py [samples] [workers]

The rival is SciPy's L-BFGS-B on a likelihood written here, which shares no code with the package.
"""

import sys
import warnings

import numpy as np
from designs import DESIGNS, fit
from joblib import Parallel, delayed
from scipy.optimize import minimize
from sklearn.base import clone

CHANGE, WEIGHTS = 0.5, np.array([0.4, 0.6])[:, None]


def loss(logs, time, cause, units):
    """Minus the log-likelihood and its gradient, in the logs of four rates and the factor."""
    rates, after = np.exp(logs[:4]).reshape(2, 2, 1), np.exp(logs[4]) * np.maximum(time - CHANGE, 0)
    age, failed = np.minimum(time, CHANGE) + after, np.stack([cause == 1, cause == 2])
    slowest = rates.min(axis=1, keepdims=True)
    alive = WEIGHTS * np.exp(-(rates - slowest) * age)
    survival, density = alive.sum(axis=1), (rates * alive).sum(axis=1)
    late = ((cause > 0) & (time > CHANGE)).sum()
    value = (
        failed * np.log(density) + (units - failed) * np.log(survival) - units * slowest[:, 0] * age
    ).sum()
    blamed = failed[:, None] * rates * alive / density[:, None]
    exposed = rates * (blamed + (units - failed)[:, None] * alive / survival[:, None])
    gradient = np.append((blamed - exposed * age).sum(axis=2), late - (exposed * after).sum())
    return -value - late * logs[4], -gradient


def shortfall(seed, starts=50):
    truth, plan, _ = DESIGNS["alharthi"]
    data, rng = truth.simulate(plan, random_state=seed), np.random.default_rng(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours = fit(clone(truth), data).log_likelihood_
    columns = data["duration"].to_numpy(), data["event"].to_numpy(), 1 + data["removals"].to_numpy()
    rivals = [
        minimize(loss, x, columns, "L-BFGS-B", True, bounds=[(-15, 15)] * 5).fun
        for x in rng.normal(0, 2, (starts, 5))
    ]
    return -min(rivals) - ours, bool(caught)


if __name__ == "__main__":
    count, workers = (int(value) for value in [*sys.argv[1:], *[200, -1][len(sys.argv) - 1 :]])
    gaps, warned = np.array(Parallel(n_jobs=workers)(delayed(shortfall)(seed) for seed in range(count))).T
    print(f"within 1e-3 of the best in {(gaps < 1e-3).sum()} of {count}; largest shortfall {gaps.max():.1e}")
    print(
        f"the two agree to 1e-3 in {(np.abs(gaps) < 1e-3).sum()}; the fit warned of a boundary in "
        f"{warned.sum():.0f}"
    )
