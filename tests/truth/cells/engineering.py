"""Demonstrations, chi-square bounds and warranty forecasts, on lives that are drawn here."""

import numpy as np
from scipy import stats

import cr_estimators as cr

from ..judges import ERRORS, listen
from ..registry import RIGHT, WARNED, cell


@cell("level / a demonstration / planning", share=1.0)
def demonstrations():
    rng = np.random.default_rng(0)
    for shape, allowed, given in ((0.7, 0, {"time": 30}), (2.0, 2, {"n": 15}), (3.0, 1, {})):
        test = cr.planning.demonstration(
            0.9, 100, shape=shape, failures=allowed, acceleration_factor=2, **given
        )
        lives = 100 / 2 * (rng.exponential(size=(20_000, test.n)) / -np.log(0.9)) ** (1 / shape)
        passed = ((lives <= test.time).sum(axis=1) <= allowed).mean()
        assert passed <= 0.1 + ERRORS * np.sqrt(0.09 / 20_000)
    return RIGHT


@cell("level / one read-out / chi-square", share=0.5)
def chi_square_bounds():
    n, bounds = 15, []
    for failed in range(n):
        events = np.arange(n) < failed
        model = cr.CopulaCompetingRiskFitter(fixed={"shape": 2.0})
        listen(model.fit, np.where(events, 0.0, 1.0), events, upper=np.where(events, 1.0, np.inf))
        bounds.append(model.estimate("survival", at=1, method="chi-square", side="lower")["lower"][0])
    assert (np.diff(bounds) < 0).all()
    # A truth just below the bound for r failures is missed by every test with r or fewer.
    assert (stats.binom.cdf(np.arange(n), n, 1 - np.array(bounds)) <= 0.05 + 1e-9).all()
    return RIGHT


@cell("level / later shipments under a warranty / forecast", share=0.3)
def forecasts(runs=40):
    rng, age, held = np.random.default_rng(0), np.repeat(np.arange(1.0, 7), 150), []
    for _ in range(runs):
        life = 30 * rng.weibull(1.5, age.size)
        model = cr.CopulaCompetingRiskFitter().fit(np.minimum(life, age), life < age)
        ages = np.append(age[life >= age], np.repeat([0.0, -2.0], 150))
        found = model.forecast(8, ages, warranty=10, n_resamples=100, random_state=rng).iloc[0]
        starts = np.maximum(ages, 0)
        lives = 30 * ((starts / 30) ** 1.5 + rng.exponential(size=(100, ages.size))) ** (1 / 1.5)
        claims = (lives <= np.minimum(ages + 8, 10)).sum(axis=1)
        held.append(np.mean((found["lower"] <= claims) & (claims <= found["upper"])))
    assert np.mean(held) >= 0.95 - ERRORS * min(stats.sem(held), 0.025)
    return RIGHT


@cell("level / B1 just past a threshold / Wald", share=0.2)
def early_lives(runs=40):
    rng, truth, missed = np.random.default_rng(0), 55 + 90 * (-np.log(0.99)) ** (1 / 2.5), 0
    for _ in range(runs):
        model = cr.CopulaCompetingRiskFitter(cr.families.Threshold("weibull"))
        listen(model.fit, 55 + 90 * rng.weibull(2.5, 60))
        table, messages = listen(model.estimate, "life", at=0.01, side="lower")
        missed += table["lower"][0] > truth and not any("estimated threshold" in m for m in messages)
    assert missed <= stats.binom.ppf(0.99, runs, 0.05)
    return WARNED
