"""What each analysis costs, as a ratio to a simpler one in the same run.

Usage: python benchmarks/relative_costs.py [goodness] [posterior] [masks] [steps] [contrast] [simulation]

The contrast reads data/cohorts/rotterdam.csv in the folder CR_REFERENCE_DIR, and is skipped without it.
"""

from timing import best_times, hardware  # isort: skip

import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from designs import fit, lines
from fit_speed import make_data, ours

import cr_estimators as cr
from cr_estimators.copulas import Clayton

PLAN = dict.fromkeys([0.0, 0.5, 1.0], cr.TypeII(50, 45))
COPULAS = {"independent": {}, "Clayton": {"copula": "clayton", "tau": 0.5}}
QUIET = {"random_state": 0, "progress": False}


def compare(label, call, reference, target=""):
    """Print how many times as long the call takes as the reference, and return both results."""
    (own, result), (other, other_result) = best_times(call, reference, budget=1.0)
    aim = f" (target: {target})" if target else ""
    print(f"  {label}: {own:.4f} s over {other:.4f} s is {own / other:.2f}{aim}")
    return result, other_result


def life_test(**copula):
    """Return a fitter, a true model, and a test of 150 units at three stresses."""
    fitter = cr.CopulaCompetingRiskFitter("weibull", **copula)
    values = lines("x", (4.6, -1.0), (4.6, -0.6)) | {(1, "shape"): 1.5, (2, "shape"): 2.5}
    truth = fitter.from_parameters(values)
    return fitter, truth, truth.simulate(PLAN, random_state=1)


def goodness():
    print("goodness_of_fit over a bootstrap, 150 units under a plan")
    for name, copula in COPULAS.items():
        fitter, _, data = life_test(**copula)
        rounded = data.assign(duration=5 * np.ceil(data["duration"] / 5))
        for times, table, count, target in (("exact", data, 500, "at most 5"), ("rounded", rounded, 100, "")):
            model = fit(fitter, table)
            calls = (partial(call, count, PLAN, **QUIET) for call in (model.goodness_of_fit, model.bootstrap))
            compare(f"{name}, {times} times, {count} resamples", *calls, target)


def posterior():
    print("sample_posterior, GLFR over Weibull, 150 units with a stress")
    data = life_test()[2]
    glfr, weibull = (fit(cr.CopulaCompetingRiskFitter(name), data) for name in ("glfr", "weibull"))
    calls = (partial(model.sample_posterior, random_state=0) for model in (glfr, weibull))
    for name, draws in zip(("GLFR", "Weibull"), compare("time", *calls, "at most 3")):
        table = draws.summary
        print(f"  {name}: R-hat at most {table['r_hat'].max():.3f}, bulk ESS {table['ess_bulk'].min():.0f}")


def with_masks(causes, copula):
    """Return 2,000 rows as they are, and with the causes of a fifth of the failures hidden."""
    t, e, X = make_data(2000, copula, causes=causes)
    hidden = (e > 0) & (np.random.default_rng(1).random(e.size) < 0.2)
    return (t, e, X), (t, np.where(hidden, -1, e), X)


def masks():
    print("a fit with a fifth of the failures masked over one with none, 2,000 rows, Clayton")
    copula = Clayton(tau=0.3)
    for causes in (3, 5, 10):
        known, masked = with_masks(causes, copula)
        calls = partial(ours, *masked, copula, masked_label=-1), partial(ours, *known, copula)
        compare(f"{causes} causes", *calls, "at most 3")
    masked, started = with_masks(50, copula)[1], time.perf_counter()
    ours(*masked, copula, masked_label=-1)
    print(f"  50 causes: {time.perf_counter() - started:.1f} s (target: under 60 s)")


def stepped_units(units, n_steps, n_histories, seed=0):
    """Return Weibull lives under cumulative exposure, and each history's starts and stresses."""
    rng = np.random.default_rng(seed)
    widths = rng.uniform(0.5, 1.5, (n_histories, n_steps)) * 100 / n_steps
    edges = np.hstack([np.zeros((n_histories, 1)), np.cumsum(widths, axis=1)])
    stresses = rng.uniform(0, 1, widths.shape) + rng.uniform(0, 1, (n_histories, 1))
    ages = np.hstack([np.zeros((n_histories, 1)), np.cumsum(widths * np.exp(stresses - 5.2), axis=1)])
    history, lives = np.arange(units) % n_histories, rng.weibull(2.0, units)
    t = np.array([np.interp(life, ages[h], edges[h]) for life, h in zip(lives, history)])
    return t, (lives < ages[history, -1]).astype(int), edges[:, :-1], stresses


def fit_histories(t, e, starts, stresses):
    histories = [cr.Steps(times[1:], values) for times, values in zip(starts, stresses)]
    return partial(ours, t, e, pd.DataFrame({"x": histories * (t.size // len(histories))}))


def steps():
    from surpyval import WeibullAFT

    print("a fit under Steps, 1,000 units")
    few, some, many = (fit_histories(*stepped_units(1000, n_steps, 4)) for n_steps in (100, 1000, 10_000))
    compare("four histories, 1,000 steps over 100", some, few, "at most 10")
    compare("four histories, 10,000 steps over 1,000", many, some, "at most 10")

    t, e, starts, stresses = stepped_units(1000, 20, 1000)
    unit, step = np.nonzero(starts < t[:, None])
    stops = np.minimum(np.column_stack([starts[:, 1:], t]), t[:, None])[unit, step]
    censored = 1 - e[unit] * (stops == t[unit])

    def peer():
        model = WeibullAFT.fit_tvc(unit, starts[unit, step], stops, censored, stresses[unit, step, None])
        assert np.isfinite(model.standard_errors()).all()
        return -model.neg_ll()

    own = fit_histories(t, e, starts, stresses)
    reached, value = compare("20 different steps each, SurPyval over ours", peer, own, "at least 3")
    print(f"  SurPyval's logL is lower by {value - reached:.0e}")


def contrast():
    print("an averaged contrast of incidence with Wald bounds over one prediction, Rotterdam cohort")
    path = Path(os.environ.get("CR_REFERENCE_DIR", ""), "data", "cohorts", "rotterdam.csv")
    if not path.exists():
        print("  skipped: set CR_REFERENCE_DIR")
        return
    data = pd.read_csv(path)
    X = data[["age", "nodes", "grade", "hormon"]]
    treated, untreated = X.assign(hormon=1), X.assign(hormon=0)
    for name, copula in COPULAS.items():
        model = cr.CopulaCompetingRiskFitter("weibull", **copula).fit(data["time"], data["cause"], X=X)
        compare(
            name,
            partial(model.contrast, "incidence", treated, untreated, 1826, cause=1, average=True),
            partial(model.predict_cumulative_incidence, treated, [1826]),
            "at most 10",
        )


def simulation(count=500):
    for name, copula in COPULAS.items():
        fitter, truth, data = life_test(**copula)
        model = fit(fitter, data)
        print(f"{name}: a calibrated interval over a bootstrap, {count} resamples of 150 units")
        calibrated = partial(
            model.estimate, method="calibrated", plan=PLAN, n_resamples=count, random_state=0
        )
        bootstrap = partial(model.bootstrap, count, PLAN, **QUIET)
        compare("survival", partial(calibrated, "survival", [0.0], 30.0), bootstrap, "at most 20")
        compare("B10 life", partial(calibrated, "life", [0.0], 0.1), bootstrap, "at most 20")
        (study, _), (single, _) = best_times(
            partial(cr.monte_carlo, truth, PLAN, fitter, n_runs=1000, **QUIET),
            lambda fitter=fitter, data=data: fit(fitter, data).summary,
            budget=1.0,
        )
        print(
            f"  a monte_carlo run over a fit and summary: {study / 1000 / single:.3f} (target: at most 0.1)"
        )


PARTS = {part.__name__: part for part in (goodness, posterior, masks, steps, contrast, simulation)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(hardware())
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
