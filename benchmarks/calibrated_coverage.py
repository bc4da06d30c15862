"""How often each end of a 95% interval misses when failures are few: calibrated, beside the plain profile.

Usage: python benchmarks/calibrated_coverage.py [runs] [workers] [part of a design's name]

An end misses exactly when the test at the true value rejects, so only that test is made, with 199 simulated
tests from each run's constrained fit. It rejects if at most 4 of them have a root as far out, so a run stops
at its fifth. Runs whose root is within 0.9 of 0 count as hits untested; the smallest root that each
design rejects is printed as a check. Runs that cannot be fitted are left out, and counted.

Each design has 100 units, two causes that fail equally often, and tau known. With extrapolation, 60 and 40
units run at two stresses, and B10 is asked as far below the lower as that is below the upper.
"""

import itertools
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from designs import DESIGNS, fit
from joblib import Parallel, delayed
from scipy.optimize import brentq, least_squares
from sklearn.base import clone

import cr_estimators as cr
from cr_estimators.inference.profile import ProfiledParameters
from cr_estimators.inference.simulated_tests.calibrated_bounds import Hypothesis, signed_roots
from cr_estimators.inference.simulated_tests.resampling import refit
from cr_estimators.results.questions import ask
from cr_estimators.results.simulated_tests import reruns

SIMULATED, MOST_BEYOND, UNTESTED = 199, 4, 0.9
SHAPES = {"weibull": ("shape", (1.5, 2.5)), "lognormal": ("sigma", (1.0, 0.6))}


def design(failures, margin, censoring, tau, stressed):
    """Return the truth and a plan under which each cause expects so many failures."""
    (name, shapes), units = SHAPES[margin], {0.0: 60, 1.0: 40} if stressed else {None: 100}
    X = {"x": list(units)} if stressed else None

    def model(log_scales):
        values = {(k, name): shape for k, shape in zip((1, 2), shapes)}
        for k, log_scale in zip((1, 2), log_scales):
            line = {(k, "scale", "Intercept"): log_scale, (k, "scale", "x"): -0.3}
            values |= line if stressed else {(k, "scale"): np.exp(log_scale)}
        return cr.CopulaCompetingRiskFitter(margin, "clayton", tau=tau).from_parameters(values)

    def expected(truth):
        return truth.predict_cumulative_incidence(X, 1.0)[:, 1:, 0] * np.array([*units.values()])[:, None]

    start = brentq(lambda s: expected(model([s, s])).sum() - 2 * failures, 0, 5)
    truth = model(least_squares(lambda s: expected(model(s)).sum(axis=0) - failures, [start] * 2).x)
    plans = {
        level: cr.TypeI(n, 1.0) if censoring == "Type-I" else cr.TypeII(n, round(count))
        for (level, n), count in zip(units.items(), expected(truth).sum(axis=1))
    }
    return truth, plans if stressed else plans[None]


def pilot_of(truth, plan):
    """Return a fit to a usual sample, which sets the solver's scale, and the truth on that scale."""
    for seed in itertools.count():
        try:
            state = fit(clone(truth), truth.simulate(plan, random_state=seed)).state_
        except ValueError:
            continue
        if state.causes == truth.state_.causes and not state.notes:
            break
    layout = state.specification.layout
    found = least_squares(lambda x: layout.natural(x[None])[0, layout.shown] - truth.params_, state.fit.x)
    assert found.cost < 1e-12
    return state, found.x


def misses(tests, x, target, runs, seeds):
    """Return the percent of runs in which each end misses, by both methods."""
    value, around = target.expand(x[None], np.zeros(1, dtype=int))[0][0], replace(tests.fit, x=x)
    samples = tests.draw(x[None], runs, seeds.spawn(1)[0])
    estimates = refit(samples, around).good().x
    errors = target.expand(estimates, np.zeros(len(estimates), dtype=int))[0] - value
    hypothesis = Hypothesis(target, 0, value, 1.5 * float(np.median(np.abs(errors))))
    # A stiffer spring than usual, so that each run's constrained fit has the true value itself.
    roots, held = signed_roots(samples, around, hypothesis._replace(error=hypothesis.error / 5), x)
    beyond, done, tried = np.zeros((3, runs), dtype=int)
    while (
        going := np.flatnonzero(
            (np.abs(roots) > UNTESTED)
            & (beyond <= MOST_BEYOND)
            & (done < SIMULATED)
            & (tried < 10 * SIMULATED)
        )
    ).size:
        owners = np.repeat(going, np.minimum(SIMULATED - done[going], 10 + done[going] // 2))
        for side in (-1, 1):
            chosen = owners[np.sign(roots[owners]) == side]
            for part in np.array_split(chosen, 1 + chosen.size // 2000) if chosen.size else ():
                drawn = tests.draw(held[part], part.size, seeds.spawn(1)[0])
                again = signed_roots(drawn, around, hypothesis, held[part], side).root
                np.add.at(beyond, part, side * again >= side * roots[part])
                np.add.at(done, part, ~np.isnan(again))
                np.add.at(tried, part, 1)
    rejected, fitted = (done >= SIMULATED) & (beyond <= MOST_BEYOND), (~np.isnan(roots)).sum()
    counts = {
        "lower": rejected & (roots < 0),
        "upper": rejected & (roots > 0),
        "profile lower": roots < -1.959964,
        "profile upper": roots > 1.959964,
    }
    row = {name: round(100 * marks.sum() / fitted, 1) for name, marks in counts.items()}
    return row | {
        "not fitted": runs - fitted,
        "least rejected": np.abs(roots[rejected]).min(initial=9).round(2),
    }


def study(name, settings, runs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        truth, plan = design(*settings) if settings else DESIGNS["alharthi"][:2]
        state, x = pilot_of(truth, plan)
        layout, keys = state.specification.layout, [key[1] for key in state.specification.keys]
        parameter = SHAPES[settings[1]][0] if settings else "factor"
        targets = {parameter: ProfiledParameters(layout, layout.shown[[keys.index(parameter)]], x)}
        if settings:
            targets["B10"] = state.estimand(ask(state, "life", [-1.0] if settings[-1] else None, 0.1, None))
        tests, seeds = reruns(state, plan, SIMULATED, 0), np.random.SeedSequence(list(name.encode()))
        rows = [
            {"design": name, "of": of} | misses(tests, x, target, runs, seeds)
            for of, target in targets.items()
        ]
    print(pd.DataFrame(rows).to_string(index=False, header=False), file=sys.stderr, flush=True)
    return rows


def main(runs=2000, workers=-1, only=""):
    crossed = itertools.product((5, 10), SHAPES, ("Type-I", "Type-II"), (0, 0.3), (False, True))
    designs = {"{} failures, {}, {}, tau {}".format(*s) + ", extrapolated" * s[-1]: s for s in crossed}
    designs["the mixture"] = None
    chosen = {name: settings for name, settings in designs.items() if only in name}
    parts = Parallel(n_jobs=workers)(delayed(study)(name, s, runs) for name, s in chosen.items())
    print(pd.DataFrame(itertools.chain(*parts)).to_string(index=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
