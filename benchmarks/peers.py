"""One fit of two independent causes, with standard errors, beside every peer.

Usage: python benchmarks/peers.py [weibull] [cox]

A peer fits each cause in turn. The survival package is timed twice: through ``survreg`` and ``coxph``, and
through the compiled functions under them, which take bare arrays. R is timed inside its own process, where
Rscript is installed. The last line of each case checks that all reach the same maximum.
"""

from timing import best_times, hardware  # isort: skip

import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from fit_speed import make_data
from fit_speed import ours as our_weibull

import cr_estimators as cr

SIZES, CAUSES = (150, 10_000, 200_000), (1, 2)
# lifelines and comprisk are left out of Cox fits above this size, where they take minutes.
LARGEST_FOR_SLOW_PEERS = 10_000
R_SCRIPT = """
library(survival)
size <- as.integer(commandArgs(TRUE))
m <- matrix(readBin("data", "double", prod(size)), nrow = size[1])
t <- m[, 1]; e <- m[, 2]; x <- m[, -(1:2)]
fit <- function() sum(sapply(1:2, function(k) { f <- MODEL; vcov(f); f$loglik[2] }))
times <- replicate(if (size[1] > 1e5) 2 else 10, {
  a <- Sys.time(); value <<- fit(); as.numeric(Sys.time() - a, units = "secs")
})
cat(sprintf("%.9f %.9f", min(times), value))
"""


def in_r(model, t, e, X):
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([t, e, X.T]).tofile(Path(folder, "data"))
        Path(folder, "fit.R").write_text(R_SCRIPT.replace("MODEL", model))
        command = ["Rscript", "fit.R", str(t.size), str(2 + X.shape[1])]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return tuple(map(float, run.stdout.split()))


def with_survival(name, t, e, X, **options):
    import survival

    columns = {f"x{j}": column for j, column in enumerate(X.T)}
    formula, fit = "Surv(t, e) ~ " + " + ".join(columns), getattr(survival, name)
    fits = [fit(formula, columns | {"t": t, "e": (e == k).astype(int)}, **options) for k in CAUSES]
    assert all(np.isfinite(survival.vcov(each)).all() for each in fits)
    return sum(survival.loglik(each) for each in fits)


def survival_kernel_weibull(t, e, X):
    from survival.regression import SurvregData, SurvregDistribution, survreg_fit

    design, weibull = np.column_stack([np.ones(t.size), X]), SurvregDistribution("weibull")
    fits = [survreg_fit(SurvregData(t, (e == k).astype(np.int32), design), weibull) for k in CAUSES]
    assert all(np.isfinite(fit.variance_matrix).all() for fit in fits)
    return sum(fit.log_likelihood for fit in fits)


def surpyval_weibull(t, e, X):
    from surpyval import WeibullAFT

    fits = [WeibullAFT.fit(t, X, c=(e != k).astype(int)) for k in CAUSES]
    assert all(np.isfinite(fit.standard_errors()).all() for fit in fits)
    return -sum(fit.neg_ll() for fit in fits)


def with_lifelines(name, t, e, X):
    import lifelines

    frames = (pd.DataFrame(X).add_prefix("x").assign(t=t, e=e == k) for k in CAUSES)
    return sum(getattr(lifelines, name)().fit(frame, "t", "e").log_likelihood_ for frame in frames)


def our_cox(t, e, X):
    model = cr.CopulaCoxFitter().fit(t, e, X=X)
    assert np.isfinite(model.standard_errors_).all()
    return model.log_likelihood_


def survival_kernel_cox(t, e, X):
    from survival.regression import coxph_fit

    fits = [coxph_fit(t, (e == k).astype(np.int32), X, method="breslow") for k in CAUSES]
    assert all(np.isfinite(fit.var).all() for fit in fits)
    return sum(fit.loglik[-1] for fit in fits)


def comprisk_cox(t, e, X):
    from comprisk import CauseSpecificCox

    return sum(CauseSpecificCox(cause=k).fit(X, time=t, event=e).log_likelihood_ for k in CAUSES)


def report(title, data, ours, peers, r_model):
    (own, value), *others = best_times(*(partial(fit, *data) for fit in (ours, *peers.values())))
    results = dict(zip(peers, others))
    if shutil.which("Rscript"):
        results["R's survival"] = in_r(r_model, *data)
    print(f"{title}, {data[0].size:,} rows: ours {own:.4f} s")
    for name, (seconds, _) in results.items():
        print(f"  {name:17} takes {seconds / own:6.2f} times as long")
    gap = max(abs(value - reached) for _, reached in results.values())
    print(f"  the log-likelihoods differ by at most {gap:.0e}", flush=True)


def weibull():
    peers = {"survival": partial(with_survival, "survreg"), "survival's kernel": survival_kernel_weibull}
    peers["SurPyval"] = surpyval_weibull
    peers["lifelines"] = partial(with_lifelines, "WeibullAFTFitter")
    for n in SIZES:
        report("Weibull", make_data(n), our_weibull, peers, "survreg(Surv(t, e == k) ~ x)")


def cox():
    slow = {"comprisk": comprisk_cox, "lifelines": partial(with_lifelines, "CoxPHFitter")}
    for n in SIZES:
        peers = {"survival": partial(with_survival, "coxph", ties="breslow")}
        peers |= {"survival's kernel": survival_kernel_cox} | (slow if n <= LARGEST_FOR_SLOW_PEERS else {})
        model = 'coxph(Surv(t, e == k) ~ x, ties = "breslow")'
        report("Cox on ten columns", make_data(n, covariates=10), our_cox, peers, model)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(hardware())
    for part in sys.argv[1:] or ("weibull", "cox"):
        {"weibull": weibull, "cox": cox}[part]()
