"""The cases of ``make bench``, timed in this checkout and in another, taking turns.

Usage: python benchmarks/against_release.py OTHER_CHECKOUT [fits] [scale] [bootstrap] [nonparametric]

Each checkout runs in a process of its own, on the cases as they are written here. Times are the processor's,
and each one's best counts. The bootstraps have 500 resamples, and the fit of ten million rows is left out.
"""

import timing  # isort: skip

import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from bootstrap_speed import cases
from designs import DESIGNS, fit
from fit_speed import SIZES, make_data, ours

import cr_estimators as cr
from cr_estimators.copulas import Clayton, Frank, Gumbel, Independence

# Each case gets about this many seconds, and at least two rounds.
BUDGET = 1.0


def fits():
    for n in SIZES:
        for copula in (Independence(), Clayton(tau=0.5), Gumbel(tau=0.5), Frank(tau=0.5)):
            yield f"{n} rows, {copula.name}", partial(ours, *make_data(n, copula), copula)
    t, e, _ = make_data(400, Clayton(tau=0.5), covariates=0)
    yield "estimated theta", partial(cr.CopulaCompetingRiskFitter("weibull", "clayton").fit, t, e)


def scale():
    for name, options in {"50 covariates": {"covariates": 50}, "10 causes": {"causes": 10}}.items():
        data = make_data(100_000, **options)
        yield f"{name}, independence", partial(ours, *data)
        yield f"{name}, clayton", partial(ours, *data, Clayton(tau=0.3))
    t, e, X = make_data(10_000, Clayton(tau=0.5), covariates=3)
    model = cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.5).fit(t, e, X=X)
    yield "incidence", partial(model.predict_cumulative_incidence, X, np.linspace(1, 100, 100))


def bootstrap():
    for name, fitter, values, plan, _ in cases():
        model = fit(fitter, fitter.from_parameters(values).simulate(plan, random_state=1))
        yield f"bootstrap, {name}", partial(model.bootstrap, 500, plan, random_state=0, progress=False)


def nonparametric():
    plan = dict.fromkeys([240, 280, 300], cr.TypeII(333_334, 333_334))
    data = DESIGNS["zhang"].truth.simulate(plan, random_state=0)

    def reliability():
        fit(cr.NonparametricCopulaReliability(use_stress=220), data).predict_survival_function(times=[0.1, 1])

    def graphic():
        model = cr.CopulaGraphicFitter(tau=0.5).fit(data["duration"], data["event"])
        model.predict_survival_function(times=[0.1, 1], cause=1)

    yield "NonparametricCopulaReliability", reliability
    yield "CopulaGraphicFitter", graphic


PARTS = {part.__name__: part for part in (fits, scale, bootstrap, nonparametric)}


def serve(parts):
    """Answer "next" with the name of the next case, or null after the last, and "time" with its seconds."""
    warnings.simplefilter("ignore")
    remaining = (case for part in parts for case in PARTS[part]())
    for request in sys.stdin:
        if request.strip() == "next":
            answer, call = next(remaining, (None, None))
        else:
            started = time.process_time()
            call()
            answer = time.process_time() - started
        print(json.dumps(answer), flush=True)


def start(checkout, parts):
    if not (checkout / "cr_estimators").is_dir():
        sys.exit(f"{checkout} is not a checkout: it has no folder cr_estimators.")
    return subprocess.Popen(
        [sys.executable, __file__, "--serve", *parts],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(workers, request):
    """Put a request to one worker after the other."""
    answers = []
    for worker in workers:
        print(request, file=worker.stdin, flush=True)
        answers.append(json.loads(worker.stdout.readline()))
    return answers


def main(other, parts):
    print(f"{timing.hardware()}\n{'':32}{'here, s':>10}{'other, s':>10}{'ratio':>8}")
    with ExitStack() as stack:
        workers = [
            stack.enter_context(start(path, parts)) for path in (Path(__file__).resolve().parents[1], other)
        ]
        while name := ask(workers, "next")[0]:
            rounds = []
            while len(rounds) < 2 or np.sum(rounds) < BUDGET:
                rounds.append(ask(workers, "time"))
            here, there = np.min(rounds, axis=0)
            print(f"{name:32}{here:10.4f}{there:10.4f}{here / there:8.2f}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(PARTS):
        sys.exit(__doc__)
    if sys.argv[1] == "--serve":
        serve(sys.argv[2:])
    else:
        main(Path(sys.argv[1]), sys.argv[2:] or list(PARTS))
