"""How often the calibrated lower 90% bound on survival misses when failures are found at read-outs.

Usage: python benchmarks/read_out_coverage.py [most failures at one read-out] [most at three]

The shape is known. Every outcome with up to so many failures is fitted, and the chance of a miss is summed
exactly. It is greatest when the truth lies just below some outcome's bound, so those truths are examined. The
last column counts the pairs in which one more failure, or an earlier one, raised the bound by over a
millionth, which is the solver's precision.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import cr_estimators as cr

ALPHA = 0.1


def lower_bound(n, failures, times, shape):
    rows = [(a, b, 1, count) for a, b, count in zip((0, *times), times, failures) if count]
    start, end, event, weights = np.array([*rows, (times[-1], np.nan, 0, n - sum(failures))]).T
    model = cr.CopulaCompetingRiskFitter(fixed={"shape": shape})
    model.fit(start, event.astype(int), upper=end, weights=weights)
    options = {"method": "calibrated", "side": "lower", "alpha": ALPHA, "random_state": 0}
    return model.estimate("survival", at=times[-1], **options)["lower"][0]


def worse(outcome):
    """Yield the outcomes with one more failure, and those with one failure a read-out earlier."""
    one = np.eye(len(outcome), dtype=int)
    for change in (*one, *(one[:-1] - one[1:])):
        yield tuple(outcome + change)


def study(n, times, shape, most):
    most = min(most, n - 1)
    outcomes = [each for each in itertools.product(range(most + 1), repeat=len(times)) if sum(each) <= most]
    bounds = {each: lower_bound(n, each, times, shape) for each in outcomes}
    counts, values = np.array([(*each, n - sum(each)) for each in outcomes]), np.array([*bounds.values()])
    misses = []
    # Below the best bound with the most failures, outcomes that were not listed could miss too.
    for truth in values[values >= values[counts[:, -1] == n - most].max()] * (1 - 1e-9):
        survival = truth ** ((np.array([0, *times]) / times[-1]) ** shape)
        misses.append(stats.multinomial.pmf(counts[values > truth], n, [*-np.diff(survival), truth]).sum())
    raised = sum(bounds.get(other, 0) > bounds[each] + 1e-6 for each in outcomes for other in worse(each))
    row = {"units": n, "read-outs": len(times), "shape": shape, "outcomes": len(outcomes)}
    return row | {"worst miss, %": round(100 * max(misses), 3), "raised": raised}


def main(at_one=25, at_three=5):
    warnings.simplefilter("ignore", cr.exceptions.BoundaryWarning)
    rows = [study(n, (1000,), 2.0, at_one) for n in (10, 22, 59, 150, 300)]
    for n, shape in ((10, 2.0), (22, 0.7), (77, 1.0), (300, 2.0)):
        rows.append(study(n, (168, 500, 1000), shape, at_three))
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
