"""The coverage of every interval method, at one design from each source paper.

Usage: python benchmarks/interval_coverage.py [workers] [design ...]

1,000 runs for the Wald and profile intervals, and 300 runs of 499 parametric resamples for the bootstrap.
"""

import sys
import warnings

import pandas as pd
from designs import DESIGNS

from cr_estimators import StepStressFitter, monte_carlo

STUDIES = [(1000, ("wald", "log-wald", "profile")), (300, ("percentile", "t", "bca"))]


def study(name, workers):
    truth, plan, reliability = DESIGNS[name]
    options = {
        "random_state": 2026,
        "n_jobs": workers,
        "quantities": {"reliability": reliability},
        "n_resamples": 499,
    }
    tables = [
        monte_carlo(truth, plan, n_runs=runs, intervals=methods, **options) for runs, methods in STUDIES
    ]
    print(
        f"\n{name}: failed and warned runs", [(int(t.n_failed.max()), int(t.n_warned.max())) for t in tables]
    )
    table = pd.concat([t.reset_index() for t in tables])
    table["row"] = table[["cause", "parameter", "term"]].astype(str).agg(" ".join, axis=1)
    for measure, factor in (("coverage", 100), ("coverage_se", 100), ("length", 1)):
        wide = factor * table.pivot_table(measure, "row", "method", sort=False)
        print(measure, wide.to_string(float_format="{:.3g}".format), sep="\n")
    print(table.query("method == 'wald'").set_index("row")[["truth", "bias", "mse"]].to_string(), flush=True)


def without_the_mixture(workers):
    """Alharthi's design analysed with plain exponential margins, to show what the mixture costs."""
    truth, plan, _ = DESIGNS["alharthi"]
    simpler = StepStressFitter("exponential", truth.change_time, factor="common")
    table = monte_carlo(truth, plan, simpler, n_runs=1000, random_state=2026, n_jobs=workers)
    print(table.loc["common", ["bias", "mse", "coverage", "coverage_se"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = int(sys.argv[1]) if sys.argv[1:] else -1
    for chosen in sys.argv[2:] or DESIGNS:
        study(chosen, jobs)
        if chosen == "alharthi":
            without_the_mixture(jobs)
