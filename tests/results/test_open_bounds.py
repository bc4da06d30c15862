"""Bounds where the data say little: no event in a group, a time past follow-up, a threshold."""

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed
from numpy.testing import assert_allclose
from scipy import stats

import cr_estimators as cr
from cr_estimators.exceptions import IdentifiabilityWarning
from cr_estimators.families import Threshold

SMALL, LARGE = {"small": [1]}, {"small": [0]}


def spared_group():
    """400 units, of which 20 form a group that happens to have no failure from cause 2."""
    rng = np.random.default_rng(3)
    small, lives = (np.arange(400) < 20) * 1, rng.exponential([[20.0], [150.0]], (2, 400))
    lives[1, :20] = np.inf
    time = np.minimum(lives.min(axis=0), 10.0)
    return time, (1 + lives.argmin(axis=0)) * (time < 10), pd.DataFrame({"small": small})


@pytest.mark.parametrize(
    "fitter",
    [
        cr.CopulaCompetingRiskFitter(),
        cr.CopulaCompetingRiskFitter("spline"),
        cr.CopulaCoxFitter(),
        cr.CopulaGraphicFitter(tau=0, by="small"),
    ],
    ids=["Weibull", "spline", "Cox", "curves"],
)
def test_a_group_without_events_has_a_wide_interval_and_no_significant_contrast(fitter):
    with our_warnings_allowed():
        model = fitter.fit(*spared_group())
        asked = [(model, quantity) for quantity in ("incidence", "time_lost", "survival", "restricted_mean")]
        if getattr(fitter, "marginals", None) != "spline":
            asked.append((model.bootstrap(10, random_state=0), "incidence"))
        for source, quantity in asked:
            own = source.estimate(quantity, SMALL, 9.0, 2).iloc[0]
            assert own["upper"] - own["lower"] > 0.1
            for kind, null in (("difference", 0), ("ratio", 1)):
                row = source.contrast(quantity, SMALL, LARGE, 9.0, 2, kind, details=True).iloc[0]
                assert row["lower"] < null < row["upper"] and row["p_value"] > 0.05


def test_a_curve_without_events_has_the_exact_binomial_bound():
    time, X = np.append(np.full(27, 10.0), np.arange(1, 11)), pd.DataFrame({"small": [1] * 27 + [0] * 10})
    model = cr.CopulaGraphicFitter(by="small").fit(time, np.arange(37) >= 27, X)
    exact = stats.binomtest(27, 27).proportion_ci().low
    assert_allclose(model.estimate("survival", SMALL, [0, 5])[["lower", "upper"]], [[1, 1], [exact, 1]])
    assert model.estimate("cumulative_hazard", SMALL, 5)["upper"][0] == pytest.approx(-np.log(exact))
    with pytest.warns(IdentifiabilityWarning, match="infinite"):
        # 27 survivors show that the median lies past the test, and say nothing of B1.
        assert list(model.estimate("life", SMALL, [0.01, 0.5])["lower"]) == [0, 10]


@pytest.mark.parametrize(
    "fitter", [cr.CopulaGraphicFitter(by="small"), cr.CopulaCoxFitter(strata="small")], ids=["curves", "Cox"]
)
def test_past_its_last_observation_a_curve_is_bounded_on_one_side_only(fitter):
    rng, small = np.random.default_rng(0), np.arange(300) % 2
    life, end = rng.exponential(40.0, 300), np.where(small, 12.0, 60.0)
    model = fitter.fit(np.minimum(life, end), life < end, pd.DataFrame({"small": small}))
    with pytest.warns(IdentifiabilityWarning, match="1 of the 2 curves are read past their last observation"):
        model.predict_survival_function({"small": [0, 1]}, [48])
    for source in (model, model.bootstrap(39, random_state=0)):
        seen = source.estimate("survival", SMALL, 12).iloc[0]
        with pytest.warns(IdentifiabilityWarning, match="past a curve's last observation, at 12"):
            later = source.estimate("survival", SMALL, 48).iloc[0]
        assert (later["lower"], later["upper"]) == (0, seen["upper"]) and seen["lower"] > 0.6
        with pytest.warns(IdentifiabilityWarning, match="1 of the 2 answers reach past"):
            gaps = source.contrast("survival", SMALL, LARGE, [10, 48])
        assert gaps["upper"][0] < 0.25 and list(gaps.iloc[1][["lower", "upper"]]) == [-1, 1]


@pytest.mark.parametrize(("family", "shape"), [("weibull", 2), ("weibull", 4), ("lognormal", 2)])
def test_a_threshold_is_bounded_below_the_first_failure(family, shape):
    time = 5 + 10 * np.random.default_rng(1).weibull(shape, 40)
    model = cr.CopulaCompetingRiskFitter(Threshold(family)).fit(time)
    with our_warnings_allowed():
        tables = [model.confidence_intervals(method) for method in ("log-wald", "wald")]
        tables.append(model.bootstrap(39, random_state=0).confidence_intervals())
    for table in tables:
        assert 0 <= table["lower"].iloc[-1] < 5 < table["upper"].iloc[-1] <= time.min()


def test_colon_gives_rs_areas_and_no_effect_of_perforation(shared):
    colon = shared("data/cohorts/colon")
    pooled = cr.CopulaGraphicFitter(tau=0).fit(colon["time"], colon["cause"])
    mean = pooled.estimate("restricted_mean", at=1826, details=True)[["estimate", "standard_error"]]
    assert_allclose(mean.iloc[0], [1152.2887, 24.1660], atol=1e-4)
    lost = [pooled.estimate("time_lost", at=1826, cause=k)["estimate"][0] for k in ("recurrence", "death")]
    assert_allclose(lost, [641.6376, 32.0738], atol=1e-4)
    for fitter in (
        cr.CopulaGraphicFitter(tau=0, by="perfor"),
        cr.CopulaCompetingRiskFitter(),
        cr.CopulaCompetingRiskFitter("spline"),
    ):
        with our_warnings_allowed():
            model = fitter.fit(colon["time"], colon["cause"], colon[["perfor"]])
            row = model.contrast("incidence", {"perfor": 1}, {"perfor": 0}, 1826, "death").iloc[0]
        assert row["lower"] < 0 < row["upper"]


def test_the_case_cohort_sample_gives_the_risk_of_its_cohort(shared):
    sample = shared("data/cohorts/nwtco_case_cohort")
    X = sample[["stage", "histol", "age"]]
    model = cr.CopulaCoxFitter(robust=True).fit(sample["edrel"], sample["rel"], X, weights=sample["w"])
    risk = model.estimate("incidence", X, 1826, average=True, weights=sample["w"])
    assert risk["estimate"][0] == pytest.approx(0.148, abs=1e-3)


def test_a_ratio_with_no_event_on_one_side_is_bounded_as_the_difference_is():
    time, X = np.append(np.full(160, 50.0), np.arange(1, 41)), pd.DataFrame({"small": [1] * 100 + [0] * 100})
    model = cr.CopulaGraphicFitter(by="small").fit(time, time < 50, X)
    ratio, inverse = (
        model.contrast("incidence", *sides, [2, 45], kind="ratio", details=True)
        for sides in ((SMALL, LARGE), (LARGE, SMALL))
    )
    # Of the 40 events none is in the one half, which bounds the ratio of the rates exactly.
    share = stats.binomtest(0, 40).proportion_ci().high
    assert ratio["upper"][1] == pytest.approx(share / (1 - share), rel=0.05)
    assert ratio["upper"][0] > 1 and ratio["p_value"][0] > 0.05 and ratio["p_value"][1] < 1e-6
    assert_allclose(inverse["lower"], 1 / ratio["upper"])
    assert_allclose(
        ratio["p_value"], model.contrast("incidence", SMALL, LARGE, [2, 45], details=True).p_value
    )


def test_time_lost_without_events_is_bounded_by_the_area_under_the_exact_bound():
    time = np.repeat([4.0, 9.0, 2.0], [90, 10, 10])
    model = cr.CopulaGraphicFitter(by="small").fit(time, time == 2, pd.DataFrame({"small": 1 * (time > 2)}))
    area = sum(4 * stats.binomtest(0, n).proportion_ci().high for n in (100, 10))
    assert model.estimate("time_lost", SMALL, 8)["upper"][0] == pytest.approx(area)
    assert model.estimate("restricted_mean", SMALL, 8)["lower"][0] == pytest.approx(8 - area)


@pytest.mark.parametrize("fitter", [cr.CopulaGraphicFitter, cr.CopulaCoxFitter])
def test_net_survival_without_events_carries_the_exact_bound_through_the_copula(fitter):
    time, cause = np.arange(1.0, 101), np.repeat([1, 2], [50, 50])
    with our_warnings_allowed():
        model = fitter("clayton", tau=0.5).fit(time, cause)
    alive, spared = model.estimate("survival", at=50.5)["estimate"][0], 0.025 ** (1 / 50)
    exact = (1 + (alive * spared) ** -2 - alive**-2) ** -0.5  # Clayton's theta is 2
    assert model.estimate("survival", at=50.5, cause=2)["lower"][0] == pytest.approx(exact, abs=0.01)


def test_bounds_cover_the_net_survival_of_a_cause_that_strong_dependence_hides():
    covered = 0
    for seed in range(30):
        lives = -np.log(cr.copulas.Clayton(tau=0.8).sample(100, random_state=seed)) * [1, 4]
        time, cause = np.append(lives.min(axis=1), 9), np.append(1 + lives.argmin(axis=1), 2)
        with our_warnings_allowed():
            row = (
                cr.CopulaGraphicFitter("clayton", tau=0.8)
                .fit(time, cause)
                .estimate("survival", at=1, cause=2)
            )
        covered += row["lower"][0] < np.exp(-1 / 4) < row["upper"][0]
    assert covered >= 27
