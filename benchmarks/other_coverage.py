"""Coverage of 95% bounds: robust ones, the profile's under a field cycle, and those of forecasts.

Usage: python benchmarks/other_coverage.py [runs] [workers] [part of a study's name]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from designs import fit, lines
from joblib import Parallel, delayed
from scipy.stats import binom, norm
from sklearn.base import clone

import cr_estimators as cr

Fitter = cr.CopulaCompetingRiskFitter
SHAPES = {(1, "shape"): 1.5, (2, "shape"): 2.5}
COHORT = Fitter().from_parameters(lines("x", (0, -0.5), (0.2, 0.3)) | SHAPES)
COHORT_B10 = COHORT.estimate("life", [1.0], 0.1)["estimate"][0]
OVEN = Fitter("weibull", "clayton", tau=0.4, acceleration="power").from_parameters(
    lines("volts", (8.5, -2.5), (7.5, -1.8)) | SHAPES
)
PROFILES = (cr.Steps([150, 250], [2.5, 3.5, 5]), cr.Ramp([0, 300], [1, 6]), cr.Steps([60], [4.5, 3]))
FIELD = {"volts": [cr.Steps([16], [1.5, 2.5], period=24)]}
FIELD_B10 = OVEN.estimate("life", FIELD, 0.1)["estimate"][0]
FLEET = Fitter().from_parameters({(1, "scale"): 1.0, (1, "shape"): 2.0})


def holds(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def cohort(x, hazards):
    lives = hazards ** (1 / np.array([1.5, 2.5])) * np.exp([0, 0.2] + x[:, None] * [-0.5, 0.3])
    return np.minimum(lives.min(axis=1), 1.0), (1 + lives.argmin(axis=1)) * (lives.min(axis=1) < 1), x


def judged(**fits):
    found = {}
    for name, model in fits.items():
        effects = holds(model.confidence_intervals(), COHORT.params_.to_numpy())
        found |= {(name, " ".join(map(str, key))): hit for key, hit in zip(model.params_.index, effects)}
        found[name, "B10"] = holds(model.estimate("life", [1.0], 0.1), COHORT_B10)[0]
    return found


def clusters(rng):
    """150 litters of four share their treatment, and half the variance of their normal scores."""
    scores = (rng.normal(size=(150, 1, 2)) + rng.normal(size=(150, 4, 2))).reshape(-1, 2) / np.sqrt(2)
    litter = np.arange(600) // 4
    data = cohort(litter % 2.0, -norm.logsf(scores))
    return judged(robust=Fitter().fit(*data, cluster=litter), naive=Fitter().fit(*data))


def sampling_weights(rng):
    """Of 2,000 units, the failures of cause 2 are sampled with chance 0.6, and the rest with 0.2."""
    times, causes, x = cohort(rng.integers(0, 2, 2000).astype(float), rng.exponential(size=(2000, 2)))
    chances = np.where(causes == 2, 0.6, 0.2)
    kept = rng.random(2000) < chances
    data, weights = (times[kept], causes[kept], x[kept]), 1 / chances[kept]
    return judged(
        robust=Fitter(robust=True).fit(*data, weights=weights), naive=Fitter().fit(*data, weights=weights)
    )


def standardised(model, X, weights=None):
    options = {"at": 0.8, "cause": 1, "average": True, "weights": weights}
    return {
        "mean risk": model.estimate("incidence", X, **options),
        "risk difference": model.contrast("incidence", X + 1.0, X, **options),
    }


RARE = Fitter().from_parameters(lines("x", (np.log(16) / 1.5, -0.5), (0.2 + np.log(2) / 2.5, 0.3)) | SHAPES)
EVERYONE = pd.DataFrame({"x": norm.ppf((np.arange(2000) + 0.5) / 2000)})
CASE_COHORT_TRUTH = {name: table["estimate"][0] for name, table in standardised(RARE, EVERYONE).items()}


def case_cohort(rng):
    """Of 3,000 units with a normal covariate, all that fail from cause 1 and a tenth of the rest are kept."""
    times, causes, x = cohort(rng.normal(size=3000), rng.exponential(size=(3000, 2)) * [16.0, 2.0])
    chances = np.where(causes == 1, 1.0, 0.1)
    kept = rng.random(3000) < chances
    X, weights = pd.DataFrame({"x": x[kept]}), 1 / chances[kept]
    found = {}
    for name, fitter in (("Weibull", Fitter(robust=True)), ("Cox", cr.CopulaCoxFitter(robust=True))):
        model = fitter.fit(times[kept], causes[kept], X, weights=weights)
        for asked, table in standardised(model, X, weights).items():
            found[name, asked] = holds(table, CASE_COHORT_TRUTH[asked])[0]
    curve = cr.CopulaGraphicFitter(robust=True).fit(times[kept], causes[kept], weights=weights)
    found["Aalen-Johansen", "mean risk"] = holds(
        curve.estimate("incidence", at=0.8, cause=1), CASE_COHORT_TRUTH["mean risk"]
    )[0]
    return found


def field_cycle(rng):
    """Three profiles of 50 units run to 300 hours, with two Weibull causes under Clayton's tau of 0.4."""
    model = fit(clone(OVEN), OVEN.simulate(dict.fromkeys(PROFILES, cr.TypeI(50, 300)), random_state=rng))
    bounds = {method: model.estimate("life", FIELD, 0.1, method=method) for method in ("profile", "wald")}
    return {(method, "B10"): holds(table, FIELD_B10)[0] for method, table in bounds.items()}


def forecasts(rng):
    """500 Weibull units expect 10 failures by now. Each run gives the chance that its bounds hold."""
    now = np.sqrt(-np.log1p(-10 / 500))
    data, horizons = FLEET.simulate(cr.TypeI(500, now), random_state=rng), now * np.array([0.25, 1.0])
    model, alive = fit(Fitter(), data), 500 - (data["event"] == 1).sum()
    count, found = binom(alive, -np.expm1(now**2 - (now + horizons) ** 2)), {}
    for method, options in (("bootstrap", {"n_resamples": 400, "random_state": rng}), ("plug-in", {})):
        table = model.forecast(horizons, method=method, **options)
        chances = count.cdf(table["upper"]) - count.cdf(table["lower"] - 1)
        found |= {(method, f"{share} of the age ahead"): c for share, c in zip(("a quarter", "all"), chances)}
    return found


def one_run(study, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return study(np.random.default_rng([17, seed]))
        except cr.exceptions.ConvergenceError:
            return None


def main(runs=1000, workers=-1, only=""):
    for study in (clusters, sampling_weights, case_cohort, field_cycle, forecasts):
        if only in study.__name__:
            found = Parallel(n_jobs=workers)(delayed(one_run)(study, seed) for seed in range(runs))
            table = 100 * pd.DataFrame(filter(None, found)).astype(float)
            print(f"{study.__name__}: {study.__doc__} {runs - len(table)} of {runs} runs have no maximum.")
            print(table.agg(["mean", "sem"]).T.round(1).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
