"""The Wald bounds of the product-limit curves, against R, numerical derivatives and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed, weibull_test
from numpy.testing import assert_allclose

from cr_estimators import CopulaGraphicFitter as Graphic
from cr_estimators import NonparametricCopulaReliability as Reliability
from cr_estimators.exceptions import DataWarning, IdentifiabilityWarning
from cr_estimators.results.questions import ask
from cr_estimators.states.answers import values

ROW = np.arange(1, 91)
TIME, CAUSE = np.ceil((ROW * 37 % 41 + 1) / 2), (ROW * ROW + ROW // 4) % 3
WEIGHT, CLUSTER, ENTRY = 1 + ROW % 5 / 2, ROW % 30, np.where(ROW % 4 == 0, TIME / 2, 0)
QUESTIONS = [
    ("survival", {"at": [15, 6, 6]}),
    ("survival", {"at": [3, 9], "cause": 1, "conditional_after": 4}),
    ("cumulative_hazard", {"at": [6, 15], "cause": 2}),
    ("incidence", {"at": [6, 15], "cause": 1}),
    ("restricted_mean", {"at": [6.5, 15], "cause": 1}),
    ("restricted_mean", {"at": [2.5, 9], "conditional_after": 4.5}),
    ("time_lost", {"at": [2.5, 9], "cause": 2, "conditional_after": 4}),
    ("hazard", {"at": [9]}),
]


def with_error(model, quantity, **options):
    return (
        model.estimate(quantity, details=True, **options)[["estimate", "standard_error"]].to_numpy().T.ravel()
    )


def two_modes(n, seed=0):
    rng = np.random.default_rng(seed)
    lives = np.log1p(rng.exponential(size=(n, 2)) / rng.gamma(0.5, size=(n, 1))) / 2
    return np.minimum(lives, 2.0), lives < 2.0


def jackknife_errors(answers, clusters):
    """Differentiate the estimates numerically in each cluster's weight."""
    centre = answers(WEIGHT)
    slopes = [(answers(WEIGHT * (1 + 1e-6 * (clusters == c))) - centre) / 1e-6 for c in np.unique(clusters)]
    return np.linalg.norm(slopes, axis=0)


@pytest.mark.filterwarnings("ignore:.*order of the causes")
@pytest.mark.parametrize(
    "fit",
    [
        lambda **rows: Graphic("clayton", tau=0.6).fit(TIME, CAUSE, entry=ENTRY, **rows),
        lambda **rows: Reliability("frank", tau=0.4).fit(
            np.c_[TIME, TIME[::-1] + 1], np.c_[CAUSE > 0, ROW % 4 > 0], **rows
        ),
    ],
    ids=["graphic", "joined"],
)
def test_robust_errors_are_the_derivatives_in_the_clusters_weights(fit):

    clusters = ROW % 16
    model = fit(weights=WEIGHT, cluster=clusters)
    asked = [
        ask(model.state_, name, None, q["at"], q.get("cause"), False, False, q.get("conditional_after"))
        for name, q in QUESTIONS[:-1]
    ]

    def answers(weights):
        state = fit(weights=weights).state_
        return np.concatenate([values(state, question) for question in asked])

    found = [model.estimate(name, details=True, **q)["standard_error"] for name, q in QUESTIONS[:-1]]
    assert_allclose(np.concatenate(found), jackknife_errors(answers, clusters), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*order of the causes")
@pytest.mark.parametrize("robust", [False, True])
def test_contrasts_of_independent_groups_add_their_variances(robust):
    model = Graphic("gumbel", tau=0.3, by="g", robust=robust).fit(TIME, CAUSE, pd.DataFrame({"g": ROW % 2}))
    for name, options in QUESTIONS:
        each = model.estimate(name, {"g": [0, 1]}, details=True, **options)["standard_error"].to_numpy()
        both = model.contrast(name, {"g": 1}, {"g": 0}, details=True, **options)["standard_error"]
        assert_allclose(both, np.hypot(*each.reshape(2, -1)), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*order of the causes")
def test_a_cluster_that_is_in_both_groups_is_paired():
    table = pd.DataFrame({"g": np.repeat([0, 1], 90)})
    model = Graphic(tau=0.3, by="g").fit(np.tile(TIME, 2), np.tile(CAUSE, 2), table, cluster=np.tile(ROW, 2))
    for name, options in QUESTIONS[:-1]:
        alone = model.estimate(name, {"g": 0}, details=True, **options)["standard_error"]
        mean = model.estimate(name, {"g": [0, 1]}, average=True, details=True, **options)["standard_error"]
        difference = model.contrast(name, {"g": 1}, {"g": 0}, details=True, **options)["standard_error"]
        assert_allclose(mean, alone)
        assert_allclose(difference, 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*order of the causes")
def test_robust_errors_of_plain_rows_are_greenwoods_and_withdrawn_units_count_singly():
    plain, robust = (Graphic(tau=0.5, robust=r).fit(TIME, CAUSE, removals=ROW % 3) for r in (False, True))
    for name, options in QUESTIONS:
        if name != "incidence":  # which has Aalen's variance
            assert_allclose(with_error(robust, name, **options), with_error(plain, name, **options))


@pytest.mark.parametrize("tau", [0.9, 0.99])
def test_running_sums_keep_their_digits_under_a_strong_copula(tau):
    data = weibull_test(400, limit=np.inf)
    data = data.assign(cause=data.cause.mask(data.index == 0, "censored"), g=0)
    twice = pd.concat([data, data.assign(g=1)])
    model = Graphic(tau=tau, by="g").fit(twice.time, twice.cause, twice[["g"]])
    options = {"at": np.quantile(data.time, [0.05, 0.5, 0.99]), "cause": "a", "details": True}
    for name in ("survival", "restricted_mean"):
        summed = model.estimate(name, {"g": 0}, **options)["standard_error"]
        whole = model.contrast(name, {"g": 1}, {"g": 0}, **options)["standard_error"]
        assert (summed > 0).all()
        assert_allclose(summed * np.sqrt(2), whole, rtol=1e-5)


def test_both_modes_add_their_variance():
    data = weibull_test(300)
    model, at = Reliability("clayton", tau=0).fit(data.time, data.cause), {"at": [30.0]}
    (a, error_a), (b, error_b) = (with_error(model, "survival", cause=cause, **at) for cause in "ab")
    assert_allclose(with_error(model, "survival", **at), [a * b, np.hypot(b * error_a, a * error_b)])
    # Modes that always fail together have the same error, which adds in full.
    times, seen = (np.repeat(part[:, :1], 2, axis=1) for part in two_modes(300))
    model = Reliability("clayton", tau=0).fit(times, seen)
    alive = np.mean(times[:, 0] > 0.5)
    error = np.sqrt(alive * (1 - alive) / 300)
    assert_allclose(with_error(model, "survival", at=0.5), [alive**2, 2 * alive * error])


def test_an_estimated_copula_adds_its_own_variation():
    times, seen = two_modes(400)
    alive = np.mean(times.min(axis=1) > 0.5)
    error = with_error(Reliability().fit(times, seen), "survival", at=0.5)[1]
    assert error == pytest.approx(np.sqrt(alive * (1 - alive) / 400), rel=0.04)


def test_weights_that_are_no_counts_and_few_clusters_are_warned_of():
    with pytest.warns(DataWarning, match="set robust=True"):
        Graphic(tau=0).fit(TIME, CAUSE, weights=WEIGHT).estimate("survival", at=6)
    with pytest.warns(IdentifiabilityWarning, match="only 3 clusters"):
        Graphic(tau=0).fit(TIME, CAUSE, cluster=ROW % 3).estimate("survival", at=6)
    with pytest.raises(ValueError, match="robust: give True or False"):
        Graphic(tau=0, robust="yes").fit(TIME, CAUSE)


def test_a_curve_says_nothing_past_its_last_observation():
    short = ROW % 2 == 1
    times, causes = np.where(short, np.minimum(TIME, 5), TIME), CAUSE * ~(short & (TIME > 5))
    model = Graphic(tau=0, by="short").fit(times, causes, pd.DataFrame({"short": short}))
    with pytest.warns(IdentifiabilityWarning, match="last observation, at 5"):
        found = model.contrast("survival", {"short": True}, {"short": False}, at=[4, 15])
    assert found.lower[0] > -0.5 and found.loc[1, ["lower", "upper"]].tolist() == [-1, 1]


@pytest.mark.parametrize(("weight", "robust"), [(1.0, False), (40.0, True)])
def test_a_group_without_events_has_the_exact_binomial_bound(weight, robust):
    safe = ROW <= 27
    model = Graphic(tau=0, by="safe", robust=robust).fit(
        np.where(safe, 20, TIME), CAUSE * ~safe, pd.DataFrame({"safe": safe}), weights=np.full(90, weight)
    )
    found = model.estimate("incidence", {"safe": True}, at=10, cause=1).iloc[0]
    assert_allclose(found[["estimate", "lower", "upper"]].astype(float), [0, 0, 1 - 0.025 ** (1 / 27)])


def test_contrasts_between_stresses_need_the_bootstrap():
    data = weibull_test(300)
    with our_warnings_allowed():
        model = Reliability(acceleration="linear").fit(data.time, data.cause, data[["x"]])
    with pytest.warns(IdentifiabilityWarning, match="no variance formula"):
        assert model.contrast("survival", {"x": 1}, {"x": 0}, at=20).lower.isna().all()


def test_the_weighted_curve_and_the_areas_of_the_reference_data(shared):
    data = shared("hard/weighted_curve")
    model = Graphic(tau=0, robust=True).fit(data.futime, data.status, weights=data.w)
    assert_allclose(model.estimate("survival", at=40).iloc[0, 1:], [0.641317, 0.584709, 0.692300], atol=1e-6)
    colon = shared("data/cohorts/colon")
    model = Graphic(tau=0).fit(colon.time, colon.cause)
    assert_allclose(with_error(model, "restricted_mean", at=1826), [1152.2887, 24.1660], atol=1e-4)
    lost = [
        model.estimate("time_lost", at=1826, cause=cause).estimate[0] for cause in ("recurrence", "death")
    ]
    assert_allclose(lost, [641.6376, 32.0738], atol=1e-4)


def test_robust_errors_and_areas_are_survfits():
    # From R's survival 3.5: summary(survfit(...)), and its residuals of type "rmst" for the time lost.
    weighted = Graphic(tau=0, robust=True).fit(TIME, CAUSE, weights=WEIGHT)
    clustered = Graphic(tau=0).fit(TIME, CAUSE, weights=WEIGHT, entry=ENTRY, cluster=CLUSTER)
    plain, at = Graphic(tau=0).fit(TIME, CAUSE), [6, 15]
    for found, expected in [
        (with_error(weighted, "survival", at=at), [0.83270785, 0.50950035, 0.04426949, 0.06233364]),
        (with_error(clustered, "survival", at=at), [0.79273605, 0.47207608, 0.05771429, 0.08033093]),
        (with_error(weighted, "incidence", at=at, cause=1), [0.05877239, 0.18629211, 0.02606767, 0.0463311]),
        (weighted.predict_incidence_variance(at)[1] ** 0.5, [0.02606767, 0.0463311]),
        (with_error(plain, "restricted_mean", at=15), [11.65020293, 0.47529794]),
        (with_error(plain, "time_lost", at=15, cause=1), [1.35337671, 0.35440519]),
    ]:
        assert_allclose(found, expected, atol=1e-8)
