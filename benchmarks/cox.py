"""Cox margins under Clayton's copula: speed against lifelines, growth and memory, and coverage.

Usage: python benchmarks/cox.py [speed] [size] [coverage]
"""

from timing import best_times, hardware  # isort: skip

import resource
import sys
from functools import partial

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter

import cr_estimators as cr

EFFECTS = np.array([[0.5, -0.7, 0.0], [-0.3, 0.4, 0.2]])
SHAPES, THETA, COLUMNS = np.array([1.5, 0.9]), 2.0, ["treated", "u", "v"]


def cohort(n, seed=0):
    """Two causes with Kendall's tau 0.5, three covariates, no ties, and about a quarter censored."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(0, 2, n), rng.normal(size=(n, 2))])
    hazards = np.log1p(rng.exponential(size=(n, 2)) / rng.gamma(1 / THETA, size=(n, 1))) / THETA
    lives = np.column_stack([rng.uniform(0, 2.2, n), (hazards * np.exp(-X @ EFFECTS.T)) ** (1 / SHAPES)])
    return pd.DataFrame(X, columns=COLUMNS).assign(time=lives.min(axis=1), cause=lives.argmin(axis=1))


def fit(data, **options):
    return cr.CopulaCoxFitter("clayton", theta=THETA, **options).fit(
        data, duration_col="time", event_col="cause"
    )


def ours(data):
    return fit(data).standard_errors_


def lifelines(data):
    return [
        CoxPHFitter().fit(data.assign(cause=data.cause == k), "time", "cause").standard_errors_
        for k in (1, 2)
    ]


def speed(sizes=(1_000, 10_000, 100_000)):
    for data in map(cohort, sizes):
        (own, _), (peer, _) = best_times(partial(ours, data), partial(lifelines, data))
        print(f"{len(data):,} rows: {own:.3f} s; lifelines' two fits take {peer / own:.1f} times as long")


def size(small=100_000):
    (first, _), (second, _) = best_times(*(partial(ours, cohort(n)) for n in (small, 10 * small)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"{10 * small:,} rows: {second:.1f} s, {second / first:.1f} times {small:,}; peak {peak:.2f} GB")


def coverage(runs=2000, n=1000):
    row, at = pd.DataFrame([[1.0, 0.5, 0.0]], columns=COLUMNS), 0.5
    known = {(k + 1, "shape"): shape for k, shape in enumerate(SHAPES)}
    for k, shape in enumerate(SHAPES):
        known[k + 1, "scale"] = float(np.exp(-row.to_numpy()[0] @ EFFECTS[k] / shape))
    model = cr.CopulaCompetingRiskFitter("weibull", "clayton", theta=THETA).from_parameters(known)
    questions = [("incidence", at, 1), ("survival", at, None), ("survival", at, 2), ("life", 0.3, 1)]
    truth = np.append(EFFECTS, [model.estimate(q, None, t, c)["estimate"][0] for q, t, c in questions])
    covered = np.zeros(truth.size)
    for seed in range(runs):
        fitted = fit(cohort(n, seed))
        tables = [fitted.confidence_intervals(), *(fitted.estimate(q, row, t, c) for q, t, c in questions)]
        lower, upper = np.vstack([table[["lower", "upper"]] for table in tables]).T
        covered += (lower <= truth) & (truth <= upper)
    error = 100 * (0.95 * 0.05 / runs) ** 0.5
    print(f"Coverage of 95% bounds at n = {n}, in {runs} runs (error {error:.1f} points)")
    for name, count in zip([*fitted.params_.index, *questions], covered):
        print(f"  {name}: {100 * count / runs:.1f}%")


if __name__ == "__main__":
    print(hardware())
    for part in (speed, size, coverage):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
