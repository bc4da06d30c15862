"""Averages, contrasts, units that are still working, one-sided and calibrated bounds, and forecasts."""

import numpy as np
from numpy.testing import assert_allclose

from ..registry import BY_ROW, CHECK, IN_TIME_UNIT, NO_FLEET, POINT, RANDOM, Refusal, operation

BOUNDED = ["estimate", "lower", "upper"]
SOURCES = (
    ("", "model", (), {"share": 0.3}),
    ("bootstrap.", "bootstrap", (RANDOM,), {"share": 0.1, "noise": True}),
    ("sample_posterior.", "posterior", (RANDOM,), {"share": 0.03, "noise": True}),
)


def needs_x(tags):
    return "needs X" in tags


def parametric(tags):
    return "parametric" in tags


def difference(s, source):
    table = getattr(s, source).contrast("incidence", s.X, s.rows(slice(1)), s.times[1], s.cause, average=True)
    return table[BOUNDED]


def ratio(s, source):
    return getattr(s, source).contrast("life", s.rows(slice(1, None)), s.rows(slice(1)), 0.2, kind="ratio")[
        BOUNDED
    ]


def weighted(s, source):
    weights = np.arange(1.0, 1 + len(s.model.predict(s.X)))
    options = {"average": True, "weights": weights, "details": True}
    table = getattr(s, source).contrast("time_lost", s.X, s.rows(slice(1)), s.times[1], s.cause, **options)
    assert list(table)[-2:] == ["standard_error", "p_value"]
    return table[BOUNDED] / s.unit


def remaining(s, source):
    table = getattr(s, source).estimate("life", s.X, 0.1, conditional_after=s.times[0] / 2, side="lower")
    assert np.isposinf(table["upper"]).all()
    return table[["estimate", "lower"]].assign(upper=2 * table["estimate"] - table["lower"]) / s.unit


for prefix, source, traits, details in SOURCES:
    for name, ask, applies in (
        ("contrast of averages", difference, needs_x),
        ("contrast of weighted averages", weighted, needs_x),
        ("contrast as a ratio", ratio, needs_x),
        ("estimate one side after an age", remaining, lambda tags: True),
    ):
        operation(prefix + name, *traits, applies=applies, **details)(
            lambda s, ask=ask, source=source: ask(s, source)
        )


@operation("estimate average against the rows", CHECK, applies=needs_x, share=0.3)
def average_is_the_mean_curve(s):
    curves = s.model.predict_survival_function(s.X, s.times)
    average = s.model.estimate("survival", s.X, s.times, average=True)["estimate"]
    assert_allclose(average, curves.mean(axis=1), rtol=1e-6)
    gap = s.model.contrast("survival", s.X, s.rows(slice(1)), s.times, average=True)["estimate"]
    assert_allclose(gap, average - curves.to_numpy()[:, 0], atol=1e-8)


@operation("estimate one side against two", CHECK, share=0.2)
def one_side_is_half_of_two(s):
    question = ("survival", s.X, s.times[1])
    both, upper = s.model.estimate(*question, alpha=0.2), s.model.estimate(*question, alpha=0.1, side="upper")
    assert_allclose(upper["upper"], both["upper"], rtol=1e-9)
    assert (upper["lower"] == 0).all()


@operation("predict_cumulative_incidence after an age", CHECK, share=0.3)
def conditional_incidence(s):
    whole = s.model.predict_cumulative_incidence(s.X, s.times)
    later = s.model.predict_cumulative_incidence(s.X, s.times - s.times[0], conditional_after=s.times[0])
    assert_allclose(later[:, 1:], (whole - whole[..., :1])[:, 1:] / whole[:, :1, :1], atol=1e-6)


@operation("estimate calibrated against the profile", CHECK, applies=parametric, share=0.03)
def calibrated_is_near_the_profile(s):
    """With so many failures the signed root is nearly normal."""
    question, level = ("life", s.rows(slice(1)), 0.2), {"alpha": 0.1, "side": "lower"}
    profile = s.model.estimate(*question, method="profile", **level).iloc[0]
    found = s.model.estimate(*question, method="calibrated", n_resamples=60, random_state=0, **level).iloc[0]
    assert 0.4 < (found["estimate"] - found["lower"]) / (profile["estimate"] - profile["lower"]) < 2


@operation("forecast plug-in", POINT, share=0.2)
def plug_in(s):
    row, age = s.rows(slice(1)), s.times[0]
    table = s.model.forecast(s.times - age, [age], row, [1000], s.cause, method="plug-in")
    chances = s.model.predict_cumulative_incidence(row, s.times - age, conditional_after=age)
    assert_allclose(table["expected"], 1000 * chances[0, 1 + s.order[0]], atol=1e-3)
    return table["expected"].to_numpy()


@operation("forecast of the survivors", RANDOM, refusals=NO_FLEET, share=0.06, noise=True)
def survivors(s):
    return s.model.forecast(s.times[1:], n_resamples=s.resamples(60), random_state=0)[
        ["expected", "lower", "upper"]
    ]


operation("predict a cause", share=0.2)(lambda s: s.model.predict(s.X, s.cause))
operation("ratios_", share=0.3)(
    lambda s: s.model.ratios_[["ratio", "lower", "upper"]].rename(columns={"ratio": "estimate"})
)

EXACT = {"intervals": Refusal("they need exact times", "exact times")}
operation("concordance_index_", refusals=EXACT, share=0.1)(lambda s: s.model.concordance_index_)


@operation("residuals", BY_ROW, refusals=EXACT, share=0.2)
def residuals(s):
    kinds = [
        s.model.residuals(kind).to_numpy()[:, s.order] for kind in ("martingale", "cox-snell", "deviance")
    ]
    failed = (s.table.filter(like="cause") != "censored").any(axis=1)
    assert_allclose((kinds[0] + kinds[1]).sum(axis=1), failed, atol=1e-9)
    return np.hstack(kinds)


@operation("residuals as scores", BY_ROW, IN_TIME_UNIT, applies=parametric, refusals=EXACT, share=0.1)
def scores(s):
    return s.model.residuals("score")
