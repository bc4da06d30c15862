"""Every public method of every fitter, at a usual size and at ten times that, under a cap of 6 GB.

Usage: python benchmarks/growth.py [part of a case's or a call's name ...]

Prints how many times more time and peak memory the larger size takes, and marks those over 15 and 12. Both
come from one call with tracemalloc on. Predictions are for all the rows, at five times.
"""

from timing import hardware  # isort: skip

import contextlib
import inspect
import io
import resource
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

import cr_estimators as cr

USUAL, FACTOR, CAP = 2_000, 10, 6 * 2**30
MOST_TIME, MOST_MEMORY = 15, 12
# Below these, at the larger size, a ratio is noise.
LEAST_SECONDS, LEAST_BYTES = 0.05, 2e6
TIMES = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
INTERNAL = {"to_document", "restore_document", "read_outcomes", "model_settings"}


def cohort(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"group": rng.integers(0, 2, n), "z": rng.normal(size=n)})
    lives = rng.weibull([1.5, 2.5], (n, 2)) * np.exp(-X.to_numpy() @ [[0.4, 0.2], [0.2, -0.1]])
    lives = np.column_stack([rng.uniform(0.2, 2.0, n), lives])
    return X, {"durations": lives.min(axis=1), "events": lives.argmin(axis=1)}


def regression(n):
    X, outcomes = cohort(n)
    return X, cr.make_target(**outcomes)


def groups(n):
    X, y = regression(n)
    return X[["group"]], y


def plain(n):
    return None, regression(n)[1]


def matched_sets(n):
    X, y = regression(n)
    return X.assign(set=np.arange(n) // 8), y


def clusters(n):
    X, outcomes = cohort(n)
    return X[["group"]], cr.make_target(**outcomes, cluster=np.arange(n) // 4)


def half_exact(n):
    outcomes = cohort(n)[1]
    t, failed = outcomes["durations"], outcomes["events"] > 0
    inspected = failed & (np.arange(n) % 2 == 0)
    upper = np.where(inspected, t + 0.1, np.nan)
    return None, cr.make_target(np.where(inspected, 0.8 * t, t), 1 * failed, upper=upper)


def two_rows_each(n):
    X, outcomes = cohort(n)
    change = outcomes["durations"] * np.random.default_rng(1).uniform(0.2, 0.8, n)
    first = X.assign(id=X.index, start=0.0, stop=change, event=0)
    second = first.assign(start=change, stop=outcomes["durations"], event=outcomes["events"], z=X["z"] + 0.3)
    return cr.histories(pd.concat([first, second]), "id", "start", "stop", "event")


CASES = {
    "Weibull": (lambda: cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.3), regression),
    "Weibull, histories": (lambda: cr.CopulaCompetingRiskFitter(effects="hazard"), two_rows_each),
    "step stress": (lambda: cr.StepStressFitter(change_times=[0.4], stresses=[0, 1]), plain),
    "mixture": (lambda: cr.StepStressMixtureFitter(0.4), plain),
    "Cox": (cr.CopulaCoxFitter, regression),
    "Cox, Clayton": (lambda: cr.CopulaCoxFitter("clayton", tau=0.3), regression),
    "Cox, histories": (cr.CopulaCoxFitter, two_rows_each),
    "Cox, matched sets": (lambda: cr.CopulaCoxFitter(strata="set", ties="efron"), matched_sets),
    "copula-graphic": (lambda: cr.CopulaGraphicFitter(tau=0.3), groups),
    "copula-graphic, clusters": (lambda: cr.CopulaGraphicFitter(tau=0), clusters),
    "Turnbull": (lambda: cr.CopulaGraphicFitter(tau=0), half_exact),
    "reliability": (cr.NonparametricCopulaReliability, plain),
}


class Study:
    def __init__(self, build, make, n):
        self.fitter, self.n = build(), n
        self.X, self.y = make(n)
        self.row = None if self.X is None else self.X[:1]
        self.other = None if self.X is None else self.X.assign(group=1 - self.X["group"])

    @cached_property
    def model(self):
        return clone(self.fitter).fit(self.X, y=self.y)

    def save(self):
        with tempfile.TemporaryDirectory() as folder:
            self.model.save(Path(folder, "model.json"))
            cr.load(Path(folder, "model.json"))


def called(name, *arguments, **options):
    return lambda s: getattr(s.model, name)(*arguments, **options)


CALLS = {
    "fit": lambda s: clone(s.fitter).fit(s.X, y=s.y),
    "estimate": lambda s: s.model.estimate("survival", s.row, TIMES),
    "estimate of an average": lambda s: s.model.estimate("incidence", s.X, 0.5, 1, average=True),
    "estimate of a restricted mean": lambda s: s.model.estimate("restricted_mean", s.row, 0.5),
    "contrast": lambda s: s.model.contrast("survival", s.X, s.other, 0.5, average=True),
    "sensitivity": lambda s: s.model.sensitivity("survival", s.row, 0.5, 1, taus=[0, 0.5]),
    "bootstrap": called("bootstrap", 10, random_state=0),
    "sample_posterior": called("sample_posterior", n_draws=100, random_state=0),
    "goodness_of_fit": called("goodness_of_fit", 5, random_state=0),
    "forecast": called("forecast", [0.1, 0.2], random_state=0),
    "score": lambda s: s.model.score(s.X, s.y),
    "concordance_index_": lambda s: s.model.concordance_index_,
    "compare": lambda s: cr.compare([s.fitter], s.X, y=s.y, criterion="brier", cv=2),
    "save": Study.save,
    "from_parameters": lambda s: clone(s.model).from_parameters(s.model.params_),
    "simulate": lambda s: s.model.simulate(cr.TypeI(s.n, 1.0), X=s.row, random_state=0),
    "predict_incidence_variance": called("predict_incidence_variance", TIMES),
    "plot_survival_function of an average": lambda s: s.model.plot_survival_function(s.X, average=True),
    "plot_partial_effects_on_outcome": called("plot_partial_effects_on_outcome", "group", [0, 1]),
}
for _name in ("residuals", "print_summary", "confidence_intervals", "proportional_hazards_test"):
    CALLS[_name] = called(_name)
for _name in ("predict", "predict_median", "predict_percentile", "predict_expectation"):
    CALLS[_name] = lambda s, name=_name: getattr(s.model, name)(s.X)
for _name in ("survival_function", "hazard", "cumulative_hazard", "cumulative_incidence"):
    CALLS[f"predict_{_name}"] = lambda s, name=_name: getattr(s.model, f"predict_{name}")(s.X, TIMES)
    CALLS[f"plot_{_name}"] = lambda s, name=_name: getattr(s.model, f"plot_{name}")(s.row)
CALLS["plot"] = lambda s: s.model.plot(s.row)


def without_a_call():
    """Return the public methods that this benchmark does not reach."""
    methods = {
        name
        for build, _ in CASES.values()
        for name, _ in inspect.getmembers(type(build()), inspect.isfunction)
        if not name.startswith(("_", "set_")) and not hasattr(BaseEstimator, name)
    }
    return methods - INTERNAL - set(CALLS)


def cost(call, study):
    """Return the processor's seconds and the peak of newly allocated bytes."""
    tracemalloc.start()
    try:
        started = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            call(study)
        return np.array([time.process_time() - started, tracemalloc.get_traced_memory()[1]])
    finally:
        tracemalloc.stop()
        plt.close("all")


def measure(call, small, large):
    """Return the line to print, and whether the call grows too fast."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            call(small)  # imports what it needs
    except (ValueError, AttributeError) as refusal:
        return f"refused: {str(refusal)[:60]}", False
    try:
        first, second = cost(call, small), cost(call, large)
    except MemoryError:
        return "out of memory", True
    ratios = second / first
    over = ((ratios > [MOST_TIME, MOST_MEMORY]) & (second > [LEAST_SECONDS, LEAST_BYTES])).any()
    return f"{second[0]:8.2f} s {ratios[0]:6.1f} {second[1] / 1e6:8.0f} MB {ratios[1]:6.1f}", bool(over)


def main(wanted):
    print(f"{hardware()}\n{'':42}at {FACTOR * USUAL:,} rows, and as multiples of {USUAL:,} rows")
    too_fast = []
    for case, (build, make) in CASES.items():
        small, large = (Study(build, make, n) for n in (USUAL, FACTOR * USUAL))
        for name, call in CALLS.items():
            applies = name == "compare" or hasattr(type(small.fitter), name.split()[0])
            if applies and (not wanted or any(part in f"{case}: {name}" for part in wanted)):
                small.model, large.model  # noqa: B018  the fits are not part of the call
                line, over = measure(call, small, large)
                too_fast += [f"{case}: {name}"] * over
                print(f"{case + ': ' + name:62}{line}{'  <--' * over}", flush=True)
    print(f"Over {MOST_TIME} times the time or {MOST_MEMORY} times the memory: {too_fast or 'none'}")
    print(f"Public methods without a call here: {sorted(without_a_call()) or 'none'}")


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (CAP, resource.getrlimit(resource.RLIMIT_AS)[1]))
    warnings.simplefilter("ignore")
    plt.switch_backend("Agg")
    main(sys.argv[1:])
