"""How often 95% forecast bounds hold the count, with later shipments and a warranty of 18 months.

Usage: python benchmarks/warranty_coverage.py [runs] [resamples]

Twelve monthly shipments are in service, with their returns known to the month, and six more follow. The
forecast is for the next twelve months. Each run's bounds are compared with 500 futures drawn from the truth.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import cr_estimators as cr

SHAPE, SCALE, WARRANTY, HORIZON = 1.5, 100.0, 18, 12


def run(shipped, resamples, rng):
    age = np.repeat(np.arange(1.0, 13), shipped)
    life = SCALE * rng.weibull(SHAPE, age.size)
    failed = life < age
    start, end = np.where(failed, np.floor(life), age), np.where(failed, np.ceil(life), np.inf)
    model = cr.CopulaCompetingRiskFitter().fit(start, failed.astype(int), upper=end)
    ages, counts = np.unique(np.append(age[~failed], np.repeat(-np.arange(6.0), shipped)), return_counts=True)
    spans = np.clip([ages, ages + HORIZON], 0, WARRANTY)
    chances = -np.expm1(-np.diff((spans / SCALE) ** SHAPE, axis=0)[0])
    futures = rng.binomial(counts, chances, (500, ages.size)).sum(axis=1)
    row = {"failures so far": failed.sum()}
    for method, options in (("bootstrap", {"n_resamples": resamples, "random_state": rng}), ("plug-in", {})):
        found = model.forecast(HORIZON, ages, counts=counts, warranty=WARRANTY, method=method, **options)
        row[method] = 100 * np.mean((futures >= found["lower"][0]) & (futures <= found["upper"][0]))
    return row


def main(runs=400, resamples=300):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    for shipped in (70, 400):
        table = pd.DataFrame([run(shipped, resamples, rng) for _ in range(runs)])
        print(f"{shipped} units a month", table.agg(["mean", "sem"]).round(1), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
