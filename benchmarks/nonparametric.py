"""The bias of each nonparametric option on Zhang's design, and time and memory at a million rows.

Usage: python benchmarks/nonparametric.py
"""

from timing import best_times, hardware  # isort: skip

import tracemalloc
import warnings
from functools import partial

import numpy as np
from designs import DESIGNS, fit
from lifelines import KaplanMeierFitter

import cr_estimators as cr

TRUTH, LEVELS, RELIABILITY = DESIGNS["zhang"].truth, [240, 280, 300], np.array([0.8, 0.6, 0.39, 0.17])
OPTIONS = {
    "default": {},
    "quantile=0.3": {"quantile": 0.3},
    "diagonal": {"pseudo_observations": "diagonal"},
    "per-failure": {"pooling": "per-failure"},
    "diagonal, per-failure": {"pseudo_observations": "diagonal", "pooling": "per-failure"},
    "copula-graphic, true tau": {"copula": "clayton", "tau": 0.5, "margins": "copula-graphic"},
    "semiparametric, independent": {
        "margins": cr.CopulaCompetingRiskFitter("exponential", acceleration="power")
    },
    "semiparametric, true tau": {
        "margins": cr.CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5, acceleration="power")
    },
}


def every_mode(seed, units=3000):
    stress = np.repeat(LEVELS, units)
    scales = np.column_stack([1 / TRUTH.predict_hazard(stress, 1, k).iloc[0] for k in (1, 2)])
    return -np.log(TRUTH.copula_.sample(stress.size, random_state=seed)) * scales, stress


def bias(runs=100):
    plan = dict.fromkeys(LEVELS, cr.ProgressiveTypeII([2] * 750 + [0] * 750))
    samples, times = (
        [TRUTH.simulate(plan, random_state=seed) for seed in range(runs)],
        TRUTH.estimate("life", 220, 1 - RELIABILITY)["estimate"],
    )
    make = partial(cr.NonparametricCopulaReliability, use_stress=220)
    for name, options in OPTIONS.items():
        report(name, [fit(make(**options), data) for data in samples], times)
    report(
        "every mode followed",
        [make().fit(lives, np.ones(lives.shape), X=stress) for lives, stress in map(every_mode, range(runs))],
        times,
    )


def report(name, models, times):
    errors = np.array([model.predict_survival_function(times=times)[0] for model in models]) - RELIABILITY
    cells = " ".join(f"{value:+.3f}" for value in errors.mean(axis=0))
    print(
        f"{name:28} {cells}  (error at most {errors.std(axis=0).max() / len(models) ** 0.5:.4f}), tau "
        f"{np.mean([m.tau_ for m in models]):.2f}"
    )


def size():
    for units in (33_334, 333_334):
        data = TRUTH.simulate(dict.fromkeys(LEVELS, cr.TypeII(units, units)), random_state=0)
        calls = {
            "NonparametricCopulaReliability": lambda d=data: fit(
                cr.NonparametricCopulaReliability(use_stress=220), d
            ).predict_survival_function(times=[0.1, 1]),
            "CopulaGraphicFitter": lambda d=data: (
                cr.CopulaGraphicFitter(tau=0.5)
                .fit(d["duration"], d["event"])
                .predict_survival_function(times=[0.1, 1], cause=1)
            ),
        }
        *ours, (peer, _) = best_times(
            *calls.values(), partial(KaplanMeierFitter().fit, data["duration"], data["event"] == 1)
        )
        for (name, call), (seconds, _) in zip(calls.items(), ours):
            tracemalloc.start()
            call()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(
                f"{len(data)} rows, {name}: {seconds:.2f} s, {seconds / peer:.1f} times lifelines' "
                f"Kaplan-Meier, peak {peak:.0f} MB"
            )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "events: no unit is censored")
    print(hardware())
    bias()
    size()
