"""Size and power of the goodness-of-fit tests at the 5% level.

Usage: python benchmarks/goodness_power.py [runs] [workers] [part of a case's name]

Exact times: Weibull margins and Clayton's copula (tau = 0.3) are fitted to two stress levels of 60 units, of
which 20 are withdrawn progressively. Rounded times and inspections: independent Weibull margins are fitted to
200 units with scales of 1, in a test that stops at 1.2; the grid is 0.1, and there are six inspections.
Cohorts have 600 units with a normal covariate and random censoring, and their refits are linearized.
Each test has 99 resamples. The true model has all the runs, and the wrong ones a fifth.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from designs import fit, lines
from joblib import Parallel, delayed

import cr_estimators as cr

END = 1.2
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


def rounded(times, failed, rng, how=np.round, least=0.0):
    return {"durations": np.where(failed, np.maximum(0.1 * how(times / 0.1), least), times)}


def inspected(times, failed, rng):
    lower = END / 6 * np.floor(times / (END / 6))
    return {"durations": np.where(failed, lower, times), "upper": np.where(failed, lower + END / 6, np.inf)}


def visited(times, failed, rng):
    """Each unit has five inspections of its own, and one at the end."""
    visits = np.pad(np.sort(rng.uniform(0, END, (times.size, 5))), [(0, 0), (1, 1)], constant_values=(0, END))
    after, units = (visits < times[:, None]).sum(axis=1), np.arange(times.size)
    lower, upper = visits[units, after - 1], visits[units, after]
    return {"durations": np.where(failed, lower, times), "upper": np.where(failed, upper, np.inf)}


RECORDS = {
    "rounded to the nearest": rounded,
    "rounded, but never to 0": partial(rounded, least=0.1),
    "rounded up": partial(rounded, how=np.ceil),
    "shared inspections": inspected,
    "own inspections": visited,
}


def coarse_p_values(record, family, seed):
    rng = np.random.default_rng([12, seed])
    if family == "weibull":
        lives = rng.weibull([1.5, 2.5], (200, 2))
    else:
        lives = rng.lognormal(-0.3, [0.9, 0.6], (200, 2))
    times = lives.min(axis=1)
    events = (1 + lives.argmin(axis=1)) * (times < END)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = cr.CopulaCompetingRiskFitter().fit(
            events=events, **RECORDS[record](np.minimum(times, END), events > 0, rng)
        )
        return model.goodness_of_fit(99, random_state=rng, progress=False)["p_value"]


def cohort_p_values(family, grid, second_scale, seed):
    rng = np.random.default_rng([13, seed])
    x, stop = rng.normal(size=(600, 1)), rng.uniform(0.5, 2.5, 600)
    lives = rng.weibull([1.5, 1.0], (600, 2)) * [1, second_scale] * np.exp(0.5 * x)
    times = np.minimum(lives.min(axis=1), stop)
    events = (1 + lives.argmin(axis=1)) * (times < stop)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = cr.CopulaCompetingRiskFitter(family).fit(
            grid * np.ceil(times / grid) if grid else times, events, x
        )
        return model.goodness_of_fit(99, random_state=rng, progress=False, method="linearized")["p_value"]


def estimated_tau_p_values(seed):
    rng = np.random.default_rng(seed)
    lives = (-np.log(cr.copulas.Clayton(tau=0.3).sample(300, random_state=rng))) ** [1 / 1.5, 1 / 2.5]
    stop = rng.uniform(0.5, 2, 300)
    times = np.minimum(lives.min(axis=1), stop)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = cr.CopulaCompetingRiskFitter("weibull", "clayton")
        model.fit(times, (1 + lives.argmin(axis=1)) * (times < stop))
        return model.goodness_of_fit(99, random_state=rng, progress=False, method="linearized")["p_value"]


def report(name, test, count, workers):
    tests = Parallel(n_jobs=workers)(delayed(test)(seed) for seed in range(count))
    rejected = 100 * (pd.concat(tests, axis=1) <= 0.05).mean(axis=1)
    print(f"{name}, percent rejected of {count}", rejected.unstack().round(1), sep="\n", flush=True)


def main(runs=1000, workers=-1, only=""):
    cases = {
        "exact times, plan given": (partial(p_values, "weibull", PLAN), runs),
        "exact times, no plan": (partial(p_values, "weibull", None), runs),
    }
    for family in ("lognormal", "gie"):
        cases[f"exact times, {family} truth"] = partial(p_values, family, PLAN), runs // 5
    for record in RECORDS:
        cases[f"{record}, true model"] = partial(coarse_p_values, record, "weibull"), runs
        cases[f"{record}, lognormal truth"] = partial(coarse_p_values, record, "lognormal"), runs // 5
    cases["cohort, rounded up"] = partial(cohort_p_values, "weibull", 0.1, 2), runs
    cases["cohort, a spline on about 20 failures"] = partial(cohort_p_values, "spline", None, 20), runs
    cases["300 units, linearized with an estimated tau"] = estimated_tau_p_values, runs
    for name, (test, count) in cases.items():
        if only in name:
            report(name, test, count, workers)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
