"""One fit with standard errors: the cost of a copula, of estimating theta, and of scale.

Usage: python benchmarks/fit_speed.py [copulas] [theta] [scale]
"""

from timing import best_times, hardware  # isort: skip

import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np

from cr_estimators import CopulaCompetingRiskFitter
from cr_estimators.copulas import Clayton, Frank, Gumbel, Independence

SIZES = (150, 10_000, 1_000_000)


def make_data(n, copula=None, causes=2, covariates=1, seed=0):
    """Weibull causes under three stress levels, with about a fifth censored."""
    rng = np.random.default_rng(seed)
    X = (
        rng.integers(0, 3, (n, 1)) / 2
        if covariates == 1
        else rng.normal(0, covariates**-0.5 if covariates else 1, (n, covariates))
    )
    hazards = -np.log((copula or Independence()).sample(n, causes, rng))
    lives = hazards ** (1 / np.linspace(1.5, 2.5, causes)) * np.exp(
        4.6 - X.sum(axis=1, keepdims=True) * np.linspace(1, 0.6, causes)
    )
    limit = np.quantile(lives.min(axis=1), 0.8)
    return (
        np.minimum(lives.min(axis=1), limit),
        (lives.argmin(axis=1) + 1) * (lives.min(axis=1) < limit),
        X if covariates else None,
    )


def ours(t, e, X, copula="independence", **options):
    model = CopulaCompetingRiskFitter("weibull", copula, **options).fit(t, e, X=X)
    assert np.isfinite(model.standard_errors_).all()
    return model.log_likelihood_


def copulas():
    families = [Independence(), Clayton(tau=0.5), Gumbel(tau=0.5), Frank(tau=0.5)]
    for n in SIZES:
        own, *others = (
            seconds for seconds, _ in best_times(*(partial(ours, *make_data(n, c), c) for c in families))
        )
        ratios = ", ".join(f"{c.name} {seconds / own:.2f}" for c, seconds in zip(families[1:], others))
        print(f"n = {n}: cost at tau = 0.5 over independence ({own:.4f} s): {ratios}")


def theta():
    from surpyval import Weibull
    from surpyval.multivariate import Clayton as PeerClayton

    for seed in range(3):
        t, e, _ = make_data(400, Clayton(tau=0.5), covariates=0, seed=seed)
        pairs, censored = np.column_stack([t, t]), np.column_stack([e != 1, e != 2]).astype(int)
        (own, model), (peer, other) = best_times(
            partial(CopulaCompetingRiskFitter("weibull", "clayton").fit, t, e),
            partial(PeerClayton.fit, pairs, c=censored, margins=[Weibull, Weibull], how="MLE", rotation=180),
        )
        gain = model.log_likelihood_ + other.neg_ll()
        print(
            f"estimated theta: ours {own:.4f} s, SurPyval {peer:.4f} s, {peer / own:.2f} times; logL lower "
            f"by {gain:.0e}"
        )


def scale():
    large = make_data(10_000_000)
    (million, _), (ten, _) = best_times(partial(ours, *make_data(1_000_000)), partial(ours, *large))
    tracemalloc.start()
    ours(*large)
    peak = tracemalloc.get_traced_memory()[1] / sum(array.nbytes for array in large)
    tracemalloc.stop()
    print(
        f"ten million rows: {ten:.2f} s, {ten / million:.1f} times a million; peak memory {peak:.2f} times "
        "the input"
    )
    for name, options in {"50 covariates": {"covariates": 50}, "10 causes": {"causes": 10}}.items():
        data = make_data(100_000, **options)
        (plain, _), (joined, _) = best_times(partial(ours, *data), partial(ours, *data, Clayton(tau=0.3)))
        print(f"{name}, 100,000 rows: {plain:.2f} s independent, {joined:.2f} s Clayton")
    t, e, X = make_data(10_000, Clayton(tau=0.5), covariates=3)
    model = CopulaCompetingRiskFitter("weibull", "clayton", tau=0.5).fit(t, e, X=X)
    ((seconds, _),) = best_times(partial(model.predict_cumulative_incidence, X, np.linspace(1, 100, 100)))
    print(f"incidence of 10,000 rows at 100 times: {seconds:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(hardware())
    for part in sys.argv[1:] or ("copulas", "theta", "scale"):
        {"copulas": copulas, "theta": theta, "scale": scale}[part]()
