"""Size and power of the goodness-of-fit tests at the 5% level, under progressive censoring.

Usage: python benchmarks/goodness_power.py [runs] [workers]

Weibull margins and Clayton's copula (tau = 0.3) are fitted to two stress levels of 60 units, of which 20
are withdrawn. Each test has 99 resamples. The true model has all the runs, and the wrong ones a fifth.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from designs import fit, lines
from joblib import Parallel, delayed

import cr_estimators as cr

PLAN = dict.fromkeys([0, 1], cr.ProgressiveTypeII([1, 0] * 20))
SCALES = lines("x", (0, -1), (0, -0.7))
TRUTHS = {
    "weibull": {(1, "shape"): 1.5, (2, "shape"): 2.5},
    "lognormal": {(1, "sigma"): 0.9, (2, "sigma"): 0.6},
    "gie": {(1, "shape"): 0.6, (2, "shape"): 0.8},
}


def p_values(family, plan, seed):
    truth = cr.CopulaCompetingRiskFitter(family, "clayton", tau=0.3).from_parameters(SCALES | TRUTHS[family])
    rng = np.random.default_rng([11, seed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = fit(
            cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.3),
            truth.simulate(PLAN, random_state=rng),
        )
        return model.goodness_of_fit(99, plan, rng, progress=False)["p_value"]


def report(name, family, plan, count, workers):
    tests = Parallel(n_jobs=workers)(delayed(p_values)(family, plan, seed) for seed in range(count))
    rejected = 100 * (pd.concat(tests, axis=1) <= 0.05).mean(axis=1)
    print(f"{name}, percent rejected of {count}", rejected.unstack().round(1), sep="\n", flush=True)


def main(runs=1000, workers=-1):
    cases = {
        "true model, plan given": ("weibull", PLAN, runs),
        "true model, no plan": ("weibull", None, runs),
    }
    cases |= {f"{family} truth": (family, PLAN, runs // 5) for family in ("lognormal", "gie")}
    for name, case in cases.items():
        report(name, *case, workers)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
