"""Every public method of every fitter, at a usual size and at ten times that, under a cap of 6 GB.

Usage: python benchmarks/growth.py [part of a case's or a call's name ...]

Prints how many times more time and peak memory the larger size takes, and marks those over 15 and 12. Both
come from one call with tracemalloc on, or the best of three where that is over. Predictions are for all the
rows, at five times. A call that raises an error fails, unless it is a listed refusal. The exit status is 1 if
any call fails or is marked.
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

WARM_UP, USUAL, FACTOR, CAP = 400, 2_000, 10, 6 * 2**30
MOST_TIME, MOST_MEMORY = 15, 12
# Below these, at the larger size, a ratio is noise.
LEAST_SECONDS, LEAST_BYTES = 0.05, 2e6
# A call that is over a limit is measured again, as one pause to collect garbage can double its time.
REPEATS = 2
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


def pairs(n):
    return cr.copulas.Gumbel(tau=0.5).sample(n, random_state=0), None


CASES = {
    "Weibull": (lambda: cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.3), regression),
    "Weibull, histories": (lambda: cr.CopulaCompetingRiskFitter(effects="hazard"), two_rows_each),
    "step stress": (lambda: cr.StepStressFitter(change_times=[0.4], stresses=[0, 1]), plain),
    "mixture": (lambda: cr.StepStressMixtureFitter(0.4), plain),
    "Cox": (cr.CopulaCoxFitter, regression),
    "Cox, Clayton": (lambda: cr.CopulaCoxFitter("clayton", tau=0.3), regression),
    "Cox, histories": (cr.CopulaCoxFitter, two_rows_each),
    "Cox, matched sets": (lambda: cr.CopulaCoxFitter(strata="set", ties="efron"), matched_sets),
    "copula-graphic": (lambda: cr.CopulaGraphicFitter(tau=0.3, by="group"), groups),
    "copula-graphic, clusters": (lambda: cr.CopulaGraphicFitter(tau=0, by="group"), clusters),
    "Turnbull": (lambda: cr.CopulaGraphicFitter(tau=0), half_exact),
    "reliability": (cr.NonparametricCopulaReliability, plain),
    "kernel copula": (cr.ProbitKernelCopula, pairs),
}
WITHOUT_COLUMNS = ("step stress", "mixture", "Turnbull", "reliability")
# The calls that a case must refuse, with words of the message.
REFUSALS = {
    **{f"{case}: contrast": "depends on no column" for case in WITHOUT_COLUMNS if case != "step stress"},
    **{f"{case}: plot_partial_effects_on_outcome": "not among the model's" for case in WITHOUT_COLUMNS},
    "Cox, Clayton: proportional_hazards_test": "defined for independent causes",
    "Cox, histories: sensitivity": "hold histories",
    "Turnbull: sensitivity": "There is one cause",
    "Turnbull: concordance_index_": "needs exact times",
    "Turnbull: predict_incidence_variance": "needs exact times",
    "Turnbull: residuals": "are an interval",
}


class Study:
    def __init__(self, build, make, n):
        self.fitter, self.n = build(), n
        self.X, self.y = make(n)
        self.row = self.other = None
        if isinstance(self.X, pd.DataFrame):
            self.row, self.other = self.X[:1], self.X.assign(group=1 - self.X["group"])

    @cached_property
    def model(self):
        return clone(self.fitter).fit(self.X, y=self.y)

    def save(self):
        with tempfile.TemporaryDirectory() as folder:
            self.model.save(Path(folder, "model.json"))
            cr.load(Path(folder, "model.json"))

    def gray_test(self):
        X, outcomes = cohort(self.n)
        cr.gray_test(**outcomes, groups=X["group"])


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
    "forecast": called("forecast", [0.1, 0.2], n_resamples=100, random_state=0),
    "forecast of a cause": called("forecast", [0.1, 0.2], n_resamples=100, cause=1, random_state=0),
    "gray_test": Study.gray_test,
    "cdf": lambda s: s.model.cdf(s.X),
    "pdf": lambda s: s.model.pdf(s.X),
    "score": lambda s: s.model.score(s.X, s.y),
    "concordance_index_": lambda s: s.model.concordance_index_,
    "compare": lambda s: cr.compare([s.fitter], s.X, y=s.y, criterion="brier", cv=2),
    "save": Study.save,
    "from_parameters": lambda s: clone(s.model).from_parameters(s.model.params_),
    "simulate": lambda s: s.model.simulate(cr.TypeI(s.n, 1.0), X=s.row, random_state=0),
    "predict_incidence_variance": lambda s: s.model.predict_incidence_variance(TIMES, X=s.row),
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


def applies(name, case, fitter):
    if name == "gray_test":
        return case == "copula-graphic"
    return hasattr(type(fitter), "predict" if name == "compare" else name.split()[0])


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


def grows_too_fast(first, second):
    return bool(((second / first > [MOST_TIME, MOST_MEMORY]) & (second > [LEAST_SECONDS, LEAST_BYTES])).any())


def measure(call, studies, refusal):
    """Return the line to print, and whether the call fails or grows too fast.

    The first study only imports what the call needs, so that both sizes meet the same caches.
    """
    try:
        _, first, second = (cost(call, study) for study in studies)
        for _ in range(REPEATS):
            if grows_too_fast(first, second):
                first, second = np.minimum([first, second], [cost(call, study) for study in studies[1:]])
    except Exception as error:
        listed = refusal is not None and isinstance(error, ValueError) and refusal in str(error)
        return (f"refused: {refusal}" if listed else f"FAILED: {error!r:.200}"), not listed
    if refusal is not None:
        return "FAILED: it was not refused", True
    ratios, over = second / first, grows_too_fast(first, second)
    return f"{second[0]:8.2f} s {ratios[0]:6.1f} {second[1] / 1e6:8.0f} MB {ratios[1]:6.1f}", over


def main(wanted):
    print(f"{hardware()}\n{'':42}at {FACTOR * USUAL:,} rows, and as multiples of {USUAL:,} rows")
    marked = []
    for case, (build, make) in CASES.items():
        studies = [Study(build, make, n) for n in (WARM_UP, USUAL, FACTOR * USUAL)]
        for name, call in CALLS.items():
            title = f"{case}: {name}"
            if applies(name, case, studies[0].fitter) and any(part in title for part in wanted or [""]):
                for study in studies:
                    study.model  # noqa: B018  the fits are not part of the call
                line, over = measure(call, studies, REFUSALS.get(title))
                marked += [title] * over
                print(f"{title:62}{line}{'  <--' * over}", flush=True)
    print(f"Failed, or over {MOST_TIME} times the time or {MOST_MEMORY} times the memory: {marked or 'none'}")
    print(f"Public methods without a call here: {sorted(without_a_call()) or 'none'}")
    return bool(marked or without_a_call())


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (CAP, resource.getrlimit(resource.RLIMIT_AS)[1]))
    warnings.simplefilter("ignore")
    plt.switch_backend("Agg")
    sys.exit(main(sys.argv[1:]))
