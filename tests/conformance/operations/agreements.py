"""Answers that must agree with each other."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose
from scipy.integrate import simpson

from ..registry import CHECK, operation


def smooth(tags):
    return "parametric" in tags


def survival(s, times, cause=None):
    return s.model.predict_survival_function(s.rows(slice(1)), times, cause).to_numpy()[:, 0]


@operation("estimate against predictions", CHECK)
def estimate_and_predict(s):
    model, X, times = s.model, s.X, s.times
    for quantity, at, cause, predicted in (
        ("survival", times, s.cause, model.predict_survival_function(X, times, s.cause).T),
        ("hazard", times, None, model.predict_hazard(X, times).T),
        ("cumulative_hazard", times, None, model.predict_cumulative_hazard(X, times).T),
        ("incidence", times, s.cause, model.predict_cumulative_incidence(X, times)[:, 1 + s.order[0]]),
        ("life", 0.2, None, model.predict_percentile(X, 0.8)),
        ("mean", None, None, model.predict_expectation(X)),
    ):
        estimated = model.estimate(quantity, X, at, cause)["estimate"]
        assert_allclose(estimated, np.ravel(predicted), rtol=1e-6, err_msg=quantity)


@operation("predict_cumulative_incidence against survival", CHECK)
def incidences_add_up(s):
    parts = s.model.predict_cumulative_incidence(s.X, s.times)
    assert_allclose(parts.sum(axis=1), 1, atol=1e-8)
    assert_allclose(parts[:, 0].T, s.model.predict_survival_function(s.X, s.times), atol=1e-8)
    assert_allclose(parts[:, 0].T, np.exp(-s.model.predict_cumulative_hazard(s.X, s.times)), atol=1e-8)
    assert (parts >= 0).all() and (np.diff(parts[:, 1:]) >= -1e-12).all()


@operation("predict_hazard against survival", CHECK, applies=smooth)
def hazard_integrates(s):
    grid = np.linspace(s.times[0], s.times[-1], 201)
    hazard, ends = s.model.predict_hazard(s.rows(slice(1)), grid).to_numpy()[:, 0], survival(s, grid[[0, -1]])
    # Under a history the hazard jumps, which Simpson's rule does not know.
    jumps = s.X is not None and any(map(callable, s.X.iloc[0]))
    assert_allclose(simpson(hazard, x=grid), np.log(ends[0] / ends[1]), rtol=1e-2 if jumps else 1e-5)


@operation("predict_survival_function against its conditional", CHECK)
def conditional_is_a_ratio(s):
    later = s.model.predict_survival_function(s.rows(slice(1)), s.times - s.times[0], None, s.times[0])
    assert_allclose(later.to_numpy()[:, 0], survival(s, s.times) / survival(s, s.times[:1]), rtol=1e-8)


@operation("predict_percentile against the curve", CHECK)
def life_is_on_the_curve(s):
    # Parametric margins under an estimated copula give lives on a dense grid.
    gap = 3e-3 if hasattr(getattr(s.model, "margins", None), "fit") else 1e-6
    for cause in (None, s.cause):
        life = s.model.predict_percentile(s.rows(slice(1)), 0.8, cause).iloc[0]
        before, at = survival(s, [life * (1 - gap), life], cause)
        assert before >= 0.8 - 1e-9 and at <= 0.8 + 1e-9


@operation("estimate restricted_mean against the curve", CHECK)
def mean_is_an_area(s):
    grid = np.linspace(0, s.times[-1], 2001)
    area = s.model.estimate("restricted_mean", s.rows(slice(1)), grid[-1])["estimate"]
    assert_allclose(area, np.trapezoid(survival(s, grid), grid), rtol=1e-3)


@operation(
    "score against the log-likelihood",
    CHECK,
    applies=lambda tags: "parametric" in tags and "two-stage" not in tags,
)
def score_is_the_likelihood(s):
    total = s.model.score(*s.features_and_target()) * s.model.label_counts_.sum()
    assert_allclose(total, s.model.log_likelihood_, rtol=1e-6)


@operation("bootstrap.estimate against profile widths", CHECK, applies=smooth, share=0.1)
def widths_agree(s):
    """With a hundred resamples a width is good to a tenth or so."""
    question = ("survival", s.rows(slice(1)), s.times[1], None)
    tables = s.bootstrap.estimate(*question, "percentile"), s.model.estimate(*question, "profile")
    resampled, profiled = ((table["upper"] - table["lower"]).iloc[0] for table in tables)
    assert 0.6 < resampled / profiled < 1.6


@operation("estimate of a life against that of survival", CHECK, applies=smooth, share=0.08)
def bounds_are_each_others(s):
    """The lower bound on B20 is the time at which the lower bound on survival is 0.8."""
    row, options = s.rows(slice(1)), {"method": "profile", "side": "lower"}
    life = s.model.estimate("life", row, 0.2, **options).iloc[0]
    assert_allclose(s.model.estimate("survival", row, life["lower"], **options)["lower"], 0.8, atol=2e-3)
    wald = s.model.estimate("life", row, 0.2, side="lower")["lower"].iloc[0]
    assert 0.5 < np.log(wald / life["estimate"]) / np.log(life["lower"] / life["estimate"]) < 1.5


def with_a_gap(table):
    """Put off the middle half of the failures, until they come all but at once."""
    failed = table["cause"] != "censored"
    first, last = table["time"][failed].quantile([0.25, 0.75])
    moved = failed & table["time"].between(first, last)
    return table.assign(time=table["time"].mask(moved, last - (last - table["time"]) / 50))


@operation(
    "goodness_of_fit against a gap in the failures",
    CHECK,
    applies=lambda tags: smooth(tags) and not {"intervals", "histories", "unfittable"} & tags,
    share=0.08,
)
def gap_is_noticed(s):
    p_values = replace(s, restate=with_a_gap).model.goodness_of_fit(9, random_state=0, resolution=None)[
        "p_value"
    ]
    assert p_values.min() < 0.15
