"""The Wald bounds of the nonparametric curves: their width beside the bootstrap's, and their cost.

Usage: python benchmarks/curve_bounds.py [widths | growth]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import cr_estimators as cr

QUESTIONS = {
    "survival": {"at": 0.7},
    "cumulative_hazard": {"at": 0.7, "cause": 1},
    "hazard": {"at": 0.5},
    "life": {"at": 0.3, "cause": 2},
    "incidence": {"at": 0.7, "cause": 1},
    "restricted_mean": {"at": 0.7, "cause": 1, "conditional_after": 0.2},
    "time_lost": {"at": 1.0, "cause": 2},
}


def fits(n):
    """Return a function that makes each kind of fit, to n units in pairs that share a frailty."""
    rng = np.random.default_rng(0)
    lives = -np.log(cr.copulas.Clayton(tau=0.4).sample(n, random_state=rng))
    lives *= rng.lognormal(0, 0.5, n // 2).repeat(2)[:, None]
    stop, X = rng.uniform(0.5, 3, (n, 1)), pd.DataFrame({"group": rng.integers(0, 2, n)})
    times = np.minimum(lives, stop).min(axis=1)
    first = times, (1 + lives.argmin(axis=1)) * (times < stop[:, 0])
    modes = np.minimum(lives, stop), lives < stop
    design = {"weights": rng.uniform(1, 4, n), "cluster": np.arange(n) // 2}
    graphic, joined = cr.CopulaGraphicFitter, cr.NonparametricCopulaReliability
    return {
        "groups": lambda: graphic(tau=0.4, by="group").fit(*first, X),
        "groups, weights and clusters": lambda: graphic(tau=0.4, by="group").fit(*first, X, **design),
        "kernel copula, first failures": lambda: joined().fit(*first),
        "given copula, all modes": lambda: joined("clayton", tau=0.4).fit(*modes),
        "kernel copula, all modes": lambda: joined().fit(*modes),
    }


def answers(source, grouped):
    X = {"group": 1} if grouped else None
    found = {name: source.estimate(name, X, **options) for name, options in QUESTIONS.items()}
    if grouped:
        found |= {
            f"{name} contrast": source.contrast(name, X, {"group": 0}, **q) for name, q in QUESTIONS.items()
        }
    return pd.concat(found).droplevel(1)


def widths():
    """Print the Wald interval's width over the bootstrap's."""
    ratios = {}
    for name, fit in fits(2000).items():
        model = fit()
        sources = model, model.bootstrap(300, random_state=0, progress=False)
        wald, resampled = (answers(source, "groups" in name) for source in sources)
        ratios[name] = (wald.upper - wald.lower) / (resampled.upper - resampled.lower)
    print(pd.DataFrame(ratios).round(2).to_string())


def timed(call, *arguments):
    start = time.process_time()
    call(*arguments)
    return time.process_time() - start


def seconds(n):
    found = {}
    for name, fit in fits(n).items():
        X, model = {"group": 1} if "groups" in name else None, fit()
        found[name, "fit"] = timed(fit)
        found[name, "answers"] = timed(answers, model, X is not None)
        found[name, "band"] = timed(model.estimate, "time_lost", X, np.linspace(0, 2, n), 1)
        found[name, "residuals"] = timed(model.residuals)
        found[name, "score"] = timed(getattr, model, "concordance_index_")
    return pd.Series(found)


def growth():
    """Print CPU seconds at two sizes, and their ratio."""
    small, large = seconds(5000), seconds(50_000)
    print(pd.DataFrame({"5,000 rows": small, "50,000": large, "ratio": large / small}).round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["widths", "growth"]:
        {"widths": widths, "growth": growth}[part]()
