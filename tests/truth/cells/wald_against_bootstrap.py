"""On a large sample, each Wald interval is as wide as the bootstrap's, for every quantity and contrast."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

from cr_estimators.inference.quantities import QUANTITIES

from ..registry import RIGHT, cell, trials

# Independence is Clayton's limit, so most fitters are tried under the copula alone.
TRIALS = {
    each.name: each
    for fitters, copula in (
        (["parametric", "step stress", "Cox", "copula-graphic", "reliability"], "Clayton"),
        (["parametric", "mixture"], "independence"),
    )
    for each in trials(["random dropout"], fitters, [copula])
}
# Pooled curves have Wald bounds that allow for everything only where there is no acceleration to estimate.
for name in [name for name in TRIALS if "reliability" in name]:
    TRIALS[name] = TRIALS[name].using(acceleration=None).with_study(columns=())
#: A percentile interval's width from this many resamples has a standard error of about 3%.
UNITS, RESAMPLES, TOLERANCE = 2000, 999, 0.15
BY_DEFAULT = {"random dropout / parametric / independence": tuple(QUANTITIES)}


@cache
def sources(name):
    # A mixture's two rates are hard to tell apart, so it needs more units before its estimates are normal.
    table = TRIALS[name].draw(UNITS * (3 if "mixture" in name else 1))
    model = TRIALS[name].fit(table)
    return model, model.bootstrap(RESAMPLES, random_state=0), table["time"].median()


def widths(source, quantity, trial, time, method):
    first, second = trial.unit(1.0), trial.unit(0.0)
    cause, definition = source._source.causes_[0], QUANTITIES[quantity]
    if quantity == "acceleration_factor":
        tables = [source.estimate(quantity, first, second, cause, method)]
    else:
        at, both = {"time": time, "fraction": 0.25, None: None}[definition.argument], {"x": [0.0, 1.0]}
        tables = [
            source.estimate(quantity, first, at, cause, method),
            source.estimate(quantity, first, at, None, method, conditional_after=time / 4),
        ]
        if first is not None:
            tables += [
                source.estimate(quantity, both, at, cause, method, average=True, weights=[1, 2]),
                source.contrast(quantity, first, second, at, cause, method=method),
                source.contrast(quantity, first, second, at, None, "ratio", method=method),
            ]
    table = pd.concat(tables)
    return (table["upper"] - table["lower"]).to_numpy()


def agree(name, quantity):
    model, resamples, time = sources(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the mean is restricted")
        wald = widths(model, quantity, TRIALS[name], time, "wald")
        ratios = wald / widths(resamples, quantity, TRIALS[name], time, "percentile")
    assert (np.abs(ratios - 1) <= TOLERANCE).all(), ratios
    return RIGHT


for name in TRIALS:
    for quantity in QUANTITIES:
        if quantity == "acceleration_factor" and not TRIALS[name].study.columns:
            continue
        share = float(quantity in BY_DEFAULT.get(name, ()))
        cell(f"Wald against the bootstrap / {name} / {quantity}", share)(partial(agree, name, quantity))
