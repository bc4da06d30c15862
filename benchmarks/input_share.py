"""The share of a fit's time that goes into reading its input and coding its columns.

Run ``python benchmarks/input_share.py``. Times are CPU seconds, the least of several runs.
"""

import time

import numpy as np
import pandas as pd

import cr_estimators as cr
from cr_estimators.data.fit_arguments import Reading, read_sample, sort_arguments
from cr_estimators.specification.regressions import Regression


def table(n_rows, n_columns, text):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_columns)), columns=[f"x{j}" for j in range(n_columns)])
    lives = rng.weibull(1.5, (3, n_rows)) * np.exp(0.3 * X["x0"].to_numpy() * [[0], [1], [-1]])
    labels = np.array(["censored", "seal", "bearing"] if text else [0, 1, 2])
    return X.assign(time=lives.min(axis=0), cause=labels[lives.argmin(axis=0)])


def read(data):
    given, roles = sort_arguments({"durations": data, "duration_col": "time", "event_col": "cause"})
    sample = read_sample(given, Reading(), roles)
    sample.check_fittable(censoring_stated=False)
    return sample


def code(sample):
    return Regression.learn(None, "linear", sample.covariates, sample.units, check=True)


def seconds(function, *arguments, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    print(f"{'model':8}{'rows':>8}{'labels':>8}{'fit, ms':>10}{'reading':>9}{'coding':>8}")
    for name, fitter, n_columns in (
        ("Weibull", cr.CopulaCompetingRiskFitter(), 1),
        ("Cox", cr.CopulaCoxFitter(), 10),
    ):
        for n_rows, repeats in ((150, 20), (200_000, 2)):
            for text in (False, True):
                data = table(n_rows, n_columns, text)
                whole = seconds(fitter.fit, data, "time", "cause", repeats=repeats)
                reading = seconds(read, data, repeats=repeats) / whole
                coding = seconds(code, read(data), repeats=repeats) / whole
                labels = "text" if text else "codes"
                print(f"{name:8}{n_rows:8}{labels:>8}{1e3 * whole:10.1f}{reading:9.0%}{coding:8.0%}")
