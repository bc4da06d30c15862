"""Cox margins: speed under a copula, growth, coverage, tied times, and the test of proportional hazards.

Usage: python benchmarks/cox.py [speed] [size] [growth] [coverage] [ties] [level] [alarms]
"""

from timing import best_times, hardware  # isort: skip

import resource
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter

import cr_estimators as cr

EFFECTS = np.array([[0.5, -0.7, 0.0], [-0.3, 0.4, 0.2]])
SHAPES, THETA, COLUMNS = np.array([1.5, 0.9]), 2.0, ["treated", "u", "v"]


def cohort(n, seed=0, dependent=True, visits=None):
    """Two causes with Kendall's tau 0.5 or 0, three covariates, no ties, and about a quarter censored."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(0, 2, n), rng.normal(size=(n, 2))])
    hazards = rng.exponential(size=(n, 2))
    if dependent:
        hazards = np.log1p(hazards / rng.gamma(1 / THETA, size=(n, 1))) / THETA
    lives = np.column_stack([rng.uniform(0, 2.2, n), (hazards * np.exp(-X @ EFFECTS.T)) ** (1 / SHAPES)])
    if visits:  # a unit that drops out is last seen at a visit
        lives[:, 0] = np.ceil(lives[:, 0] * visits) / visits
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


def independent(data, **options):
    roles = {f"{name}_col": name for name in ("cluster", "weights", "entry") if name in data}
    return cr.CopulaCoxFitter(**options).fit(data, duration_col="time", event_col="cause", **roles)


def on_a_grid(data, step=0.125, last=1.0):
    """Round the times up, and stop the study at the last of them."""
    return stopped(data, last).assign(time=lambda d: np.ceil(d.time / step) * step)


def stopped(data, last=1.0):
    return data.assign(time=data.time.clip(upper=last), cause=data.cause * (data.time <= last))


def jobs(n):
    data = cohort(n)
    changing = data.assign(u=[cr.Steps([t], [0, 1]) for t in np.random.default_rng(0).uniform(0, 1, n)])
    sets = data.assign(set=np.arange(n) // 4)
    plain, joined, varying, matched = (
        independent(data),
        fit(data),
        independent(changing),
        independent(sets, strata="set"),
    )
    return {
        "histories: survival": lambda: varying.predict_survival_function(changing, [0.5]),
        "histories: mean incidence with bounds": lambda: varying.estimate(
            "incidence", changing, 0.5, 1, average=True
        ),
        "histories: residuals": varying.residuals,
        "incidence": lambda: plain.predict_cumulative_incidence(data, [0.2, 0.5, 1.0]),
        "Clayton: incidence": lambda: joined.predict_cumulative_incidence(data, [0.2, 0.5, 1.0]),
        "Clayton: residuals": joined.residuals,
        "Clayton: Efron's fit on eight times": lambda: fit(on_a_grid(data), ties="efron"),
        "strata of four: fit": lambda: independent(sets, strata="set").summary,
        "strata of four: residuals": matched.residuals,
        "proportional hazards": plain.proportional_hazards_test,
        "compare": lambda: cr.compare(
            {"Cox": cr.CopulaCoxFitter()}, data[COLUMNS], cr.make_target(data.time, data.cause)
        ),
    }


def cost(job):
    started = time.process_time()
    job()
    seconds = time.process_time() - started
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


def growth(small=2500):
    print(f"CPU seconds and peak MB at {10 * small:,} rows, and their ratios to those at {small:,}")
    for (name, few), many in zip(jobs(small).items(), jobs(10 * small).values()):
        before, after = cost(few), cost(many)
        print(f"  {name}: {after[0]:.2f} s, {after[1]:.0f} MB; ratios {(after / before).round(1)}")


def ties(n=20_000):
    exact, row, at = (
        stopped(cohort(n, visits=8)),
        pd.DataFrame([[1.0, 0.5, 0.0]], columns=COLUMNS),
        np.arange(1, 9) / 8,
    )
    fits = {"exact": fit(exact)} | {name: fit(on_a_grid(exact), ties=name) for name in ("breslow", "efron")}
    answers = {
        name: {
            "net survival": [model.estimate("survival", row, at, k).estimate for k in (1, 2)],
            "incidence": [model.estimate("incidence", row, at, k).estimate for k in (1, 2)],
            "effects": model.params_,
            "incidence at each tau": model.sensitivity(
                "incidence", row, 0.5, 1, [0, 0.25, 0.5, 0.75]
            ).estimate,
        }
        for name, model in fits.items()
    }
    print(f"Largest differences from the exact times' answers, on a grid of eight times and {n:,} rows")
    for name in ("breslow", "efron"):
        gaps = {
            what: np.abs(np.subtract(own, answers["exact"][what])).max()
            for what, own in answers[name].items()
        }
        print(f"  {name}: " + ", ".join(f"{what} {gap:.4f}" for what, gap in gaps.items()))


def level(runs=1000, n=300):
    litters = np.arange(n) // 3
    designs = {
        "exact times": independent,
        "eight times, Efron": lambda d: independent(on_a_grid(d), ties="efron"),
        "ten strata": lambda d: independent(d.assign(site=d.index % 10), strata="site"),
        "sampling weights": lambda d: independent(d.assign(weights=1 + 2.0 * (d.index % 2)), robust=True),
        "clusters of copies": lambda d: independent(d.iloc[litters].assign(cluster=litters), ties="efron"),
    }
    print(
        f"Percent of tests of proportional hazards that reject a true model at 5%; {runs} samples of {n} rows"
    )
    for name, fitted in designs.items():
        tables = [
            fitted(cohort(n, seed, dependent=False)).proportional_hazards_test() for seed in range(runs)
        ]
        rejected = pd.concat(tables)["p_value"] < 0.05
        whole = rejected.index.get_level_values("term") == "global"
        print(
            f"  {name}: terms {100 * rejected[~whole].mean():.1f}, global {100 * rejected[whole].mean():.1f}"
        )


def alarms(runs=200):
    def staggered(data):
        entry = np.random.default_rng(len(data)).uniform(0, 0.4, len(data)) * (data.index % 2)
        return data.assign(entry=entry).query("entry < time")

    print(f"Samples of {runs} that draw any warning")
    for n in (60, 1000):
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            for seed in range(runs):
                daily = cohort(n, seed).assign(time=lambda d: np.ceil(365 * d.time) / 365)
                independent(daily)
                independent(staggered(daily), copula="clayton", theta=THETA)
        print(
            f"  {n} rows in whole days, independent and under Clayton with half entering late: {len(given)}"
        )


if __name__ == "__main__":
    print(hardware())
    warnings.simplefilter("ignore")
    for part in (speed, size, growth, coverage, ties, level, alarms):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
