"""Data with a known truth, made without the package's simulator, and short forms of common calls."""

import contextlib
import warnings

import autograd.numpy as anp
import numpy as np
import pandas as pd

from cr_estimators import CopulaCompetingRiskFitter, exceptions, families

#: Natural parameters for each family: a gentle case and a harsh one.
PARAMETERS = {
    "exponential": [(2.0,), (1e-3,)],
    "weibull": [(2.0, 1.7), (30.0, 0.4)],
    "lognormal": [(2.0, 0.6), (0.1, 2.5)],
    "loglogistic": [(2.0, 3.0), (5.0, 40.0)],
    "lomax": [(2.0, 3.0), (40.0, 90.0)],
    "ghl": [(2.0, 0.7), (0.1, 6.0)],
    "gie": [(2.0, 1.8), (9.0, 60.0)],
    "glfr": [(0.4, 0.3, 1.6), (0.0, 2.0, 0.4)],
    "exponential-mixture": [(2.0, 0.3, 0.4), (0.01, 5.0, 0.9)],
}
COPULAS = ["clayton", "pareto", "gumbel", "frank", "amh", "joe"]


class PlainWeibull(families.Family):
    parameters = (families.Parameter("scale"), families.Parameter("shape"))

    def cumulative_hazard(self, t, scale, shape):
        return anp.exp(shape * anp.log(t / scale))


def weibull_test(n=120, seed=0, theta=2.0, limit=90.0):
    """Two Weibull causes, joined by Clayton's copula, at three stress levels."""
    rng = np.random.default_rng(seed)
    x = np.resize([0.0, 0.5, 1.0], n)
    hazards = rng.exponential(size=(2, n))
    if theta:
        hazards = np.log1p(hazards / rng.gamma(1 / theta, size=n)) / theta
    lives = np.stack(
        [100 * np.exp(-x) * hazards[0] ** (1 / 1.5), 90 * np.exp(-0.5 * x) * hazards[1] ** (1 / 2.5)]
    )
    first = lives.min(axis=0)
    cause = np.where(first < limit, np.array(["a", "b"])[lives.argmin(axis=0)], "censored")
    return pd.DataFrame({"time": np.minimum(first, limit), "cause": cause, "x": x})


def fit(data, *args, **options):
    """Fit the main fitter to a table whose other columns are covariates."""
    return fit_with(CopulaCompetingRiskFitter(*args, **options), data)


def fit_with(fitter, data):
    roles = {"removals": "removals_col", "count": "weights_col", "entry": "entry_col", "upper": "upper_col"}
    return fitter.fit(
        data, duration_col="time", event_col="cause", **{roles[c]: c for c in roles if c in data}
    )


def renamed(simulated):
    return simulated.rename(columns={"duration": "time", "event": "cause", "weights": "count"})


@contextlib.contextmanager
def our_warnings_allowed():
    """Let the package's own warnings pass; any other still fails the test."""
    with warnings.catch_warnings():
        for name in exceptions.__all__:
            if name.endswith("Warning"):
                warnings.simplefilter("ignore", getattr(exceptions, name))
        yield


class ScaleAsRate(families.Family):
    """Its "scale" multiplies time, which format 1 did not notice."""

    parameters = (families.Parameter("scale"), families.Parameter("shape"))

    def cumulative_hazard(self, t, scale, shape):
        return scale * t**shape
