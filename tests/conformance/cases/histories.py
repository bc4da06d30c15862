"""Steps, ramps and duty cycles, in the data and in the questions."""

import numpy as np
import pandas as pd

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import Ramp, Steps

from ..registry import Refusal, case
from ..tables import entered, inspected, latent, lives, masked, stopped, withdrawn

TESTED = [Steps([0.3], [1.0, 2.0]), Ramp([0.0, 1.0], [0.0, 3.0]), 1.0, Steps([0.1], [2.0, 1.0], period=0.25)]
FIELD = {"volts": [Steps([0.02], [0.8, 1.5], period=0.03), Ramp([0.0, 0.2], [0.5, 1.5]), 1.2]}


def exposed(profiles=TESTED, theta=0.0, n=240, **others):
    """Return a test in which every unit ages at a rate equal to its voltage."""
    volts, grid = [profiles[i % len(profiles)] for i in range(n)], np.linspace(0, 4, 4001)
    ages = {p: np.cumsum(p(grid) if callable(p) else p + 0 * grid) / 1000 for p in profiles}
    drawn = latent(pd.DataFrame(index=range(n)), (1.5, 2.5), theta, 0)
    times = np.array([np.interp(age, ages[p], grid) for age, p in zip(drawn.min(axis=1), volts)])
    X = pd.DataFrame({"volts": volts} | {name: (cells * n)[:n] for name, cells in others.items()})
    return stopped(X, times, np.array(["a", "b"])[drawn.argmin(axis=1)], 0.9)


def from_start_and_stop():
    """Return units of which two in three start a treatment at some time."""
    table = lives(150).rename(columns={"time": "stop"}).assign(id=range(150), start=0.0, treated=0.0)
    change = np.resize([0.2, 0.35, np.inf], 150)
    after = table.assign(start=change, treated=1.0)[table["stop"] > change]
    before = table.assign(stop=np.minimum(table["stop"], change))
    before.loc[after.index, "cause"] = "censored"
    X, _ = cr.histories(pd.concat([before, after]), "id", "start", "stop", "cause")
    return table[["stop", "cause"]].rename(columns={"stop": "time"}).assign(treated=X["treated"].to_numpy())


def fitter(*args, **kwargs):
    return lambda terms: Fitter(*args, **kwargs)


case(
    "histories",
    fitter("weibull", "clayton", tau=0.3, acceleration="power"),
    withdrawn(masked(exposed(theta=1.0))),
    rows=FIELD,
    focus=("predict_median",),
)
case("histories, intervals and entry", fitter(), entered(inspected(exposed(TESTED[::2]))), rows=FIELD)
case(
    "histories on the hazard",
    fitter("lognormal", "frank", tau=0.3, effects="hazard"),
    exposed(TESTED[:3]),
    by_default_without=("bootstrap.estimate *", "bootstrap.contrast *", "sample_posterior.*"),
)
case("a cycle on the hazard", fitter(effects="hazard"), exposed(TESTED[2:]))
case(
    "two histories",
    fitter(acceleration={"volts": "power", "temp": "arrhenius"}),
    exposed(temp=[330.0, Steps([0.4], [330.0, 360.0]), 360.0]),
    tags=("no single law",),
)
case(
    "a history in the field alone",
    fitter(acceleration="power"),
    lives(volts=[1.0, 1.2, 1.5]),
    rows=FIELD,
    focus=("estimate of a life against*",),
)
case("start and stop", fitter("weibull", "gumbel", tau=0.3, effects="hazard"), from_start_and_stop())
case(
    "Cox, start and stop",
    lambda terms: cr.CopulaCoxFitter(),
    from_start_and_stop(),
    refusals={"*sensitivity*": Refusal("histories need independent causes", "under independence only")},
)
