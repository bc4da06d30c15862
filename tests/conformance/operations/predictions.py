"""Predictions, and every quantity with every kind of bound, put back into the time unit of the table."""

from functools import partial

import numpy as np

from ..registry import POINT, RANDOM, operation

#: The power of time in each quantity.
POWERS = {
    "survival": 0,
    "hazard": -1,
    "cumulative_hazard": 0,
    "incidence": 0,
    "restricted_mean": 1,
    "time_lost": 1,
    "life": 1,
    "mean": 1,
    "acceleration_factor": 0,
}


def curve(s, method, power, **options):
    return getattr(s.model, method)(s.X, s.times, **options).to_numpy() / s.unit**power


for method, power in (
    ("predict_survival_function", 0),
    ("predict_hazard", -1),
    ("predict_cumulative_hazard", 0),
):
    ask = partial(curve, method=method, power=power)
    operation(method, POINT)(ask)
    operation(f"{method} of a cause", POINT)(lambda s, ask=ask: ask(s, cause=s.cause))
    operation(f"{method} after an age", POINT)(lambda s, ask=ask: ask(s, conditional_after=s.times[0] / 4))


@operation("predict_survival_function under test", POINT, applies=lambda tags: "steps" in tags)
def under_test(s):
    X = s.X if s.case.columns else None
    return s.model.predict_survival_function(X, 1.5 * s.times, under_test=True).to_numpy()


@operation("predict_cumulative_incidence", POINT, share=2.0)
def incidence(s):
    return s.model.predict_cumulative_incidence(s.X, s.times)[:, [0, *np.add(s.order, 1)]]


operation("predict_percentile", POINT)(
    lambda s: s.model.predict_percentile(s.X, 0.9, s.cause).values / s.unit
)
operation("predict_median", POINT, share=2.0)(lambda s: s.model.predict_median(s.X).to_numpy() / s.unit)
operation("predict_expectation", POINT)(lambda s: s.model.predict_expectation(s.X).to_numpy() / s.unit)
operation("predict", POINT)(lambda s: s.model.predict(s.X) + np.log(s.unit))


@operation("predict_incidence_variance")
def incidence_variance(s):
    return s.model.predict_incidence_variance(s.times).reset_index(drop=True)


def estimate(s, quantity, source="model", rows=slice(None), **options):
    at = {"life": 0.2, "mean": None, "acceleration_factor": s.rows(slice(1))}.get(quantity, s.times[1:])
    cause = s.cause if quantity in ("incidence", "time_lost", "life") else None
    table = getattr(s, source).estimate(quantity, s.rows(rows), at, cause, **options)
    return table[["estimate", "lower", "upper"]] / s.unit ** POWERS[quantity]


def has_meaning(tags, quantity, needed=()):
    stressed = quantity != "acceleration_factor" or bool({"needs X", "steps"} & tags)
    return stressed and tags >= set(needed)


for quantity in POWERS:
    ask, applies = partial(estimate, quantity=quantity), partial(has_meaning, quantity=quantity)
    operation(f"estimate {quantity}", applies=applies)(ask)
    operation(f"estimate {quantity} by profile", applies=partial(applies, needed=["parametric"]), share=0.04)(
        partial(ask, method="profile", rows=slice(-1, None))
    )
    for name, source, share in (("bootstrap", "bootstrap", 0.1), ("sample_posterior", "posterior", 0.03)):
        operation(f"{name}.estimate {quantity}", RANDOM, applies=applies, share=share, noise=True)(
            partial(ask, source=source)
        )
