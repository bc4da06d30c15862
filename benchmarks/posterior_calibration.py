"""Simulation-based calibration of the posterior, and the hardest real posterior.

Usage: python benchmarks/posterior_calibration.py [runs] [workers]

Parameters and tau are drawn from the prior, data from them, and the truth is ranked among 99 posterior
draws. If the sampler is right, the ranks are uniform (Talts et al. 2018).
"""

import sys
import time
import warnings

import numpy as np
from designs import fit
from joblib import Parallel, delayed
from scipy import stats

import cr_estimators as cr

PRIORS = {(k, "scale"): stats.lognorm(0.25) for k in (1, 2)} | {
    (k, "shape"): stats.gamma(8, scale=0.25) for k in (1, 2)
}
PRIORS["copula", "tau"] = stats.beta(3, 5)


def ranks(seed):
    rng = np.random.default_rng([7, seed])
    truth = {key: prior.rvs(random_state=rng) for key, prior in PRIORS.items()}
    fitter = cr.CopulaCompetingRiskFitter("weibull", "clayton")
    data = fitter.from_parameters(truth).simulate(cr.ProgressiveTypeII([1] * 20 + [0] * 30), random_state=rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            posterior = fit(fitter, data).sample_posterior(PRIORS, 1000, random_state=rng)
            draws = np.column_stack([posterior.draws.iloc[:, :4], posterior.tau])[5::10][:99]
        except ValueError:
            return None
    return (draws < [*(truth[key[:2]] for key in posterior.draws.columns[:4]), truth["copula", "tau"]]).sum(
        axis=0
    )


def electrodes():
    data = cr.datasets.load_electrodes()
    warnings.simplefilter("ignore", cr.exceptions.BoundaryWarning)
    model = cr.CopulaCompetingRiskFitter("glfr").fit(data["time"] / 1000, data["cause"])
    for mean in (1, 10, 100):
        started = time.perf_counter()
        summary = model.sample_posterior(stats.expon(scale=mean), random_state=0).summary
        effective = summary[["ess_bulk", "ess_tail"]].min(axis=None)
        print(
            f"GLFR, prior mean {mean}: R-hat {summary.r_hat.max():.4f}, {effective:.0f} effective draws, "
            f"{time.perf_counter() - started:.1f} s"
        )


def main(runs=200, workers=-1):
    electrodes()
    if runs:
        table = np.array(
            [
                r
                for r in Parallel(n_jobs=workers)(delayed(ranks)(seed) for seed in range(runs))
                if r is not None
            ]
        )
        print(f"{len(table)} of {runs} runs could be fitted")
        for name, column in zip(["scale 1", "shape 1", "scale 2", "shape 2", "tau"], table.T):
            counts = np.bincount(column // 10, minlength=10)
            print(f"{name:8} ranks by tenth {counts}, chi-square p = {stats.chisquare(counts).pvalue:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
