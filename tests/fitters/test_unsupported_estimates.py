"""Estimates that the data or the method cannot support are not given silently."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import CopulaCoxFitter, NonparametricCopulaReliability
from cr_estimators.exceptions import BoundaryWarning, DataWarning, IdentifiabilityWarning
from cr_estimators.families import PiecewiseExponential

LIVES = np.random.default_rng(0).exponential(2, (400, 2))
TIMES, CAUSES = np.minimum(LIVES.min(axis=1), 2), (1 + LIVES.argmin(axis=1)) * (LIVES.min(axis=1) < 2)
LEVELS = {"x": np.arange(400) % 3}


@pytest.mark.parametrize("argument", [{"shared": [("scale", "x")]}, {"penalizer": 0.01}])
def test_what_the_second_stage_leaves_out_is_warned_of(argument):
    with pytest.warns(DataWarning, match="not applied to the line"):
        Fitter(estimation="two-stage", **argument).fit(TIMES, CAUSES, LEVELS)


def test_causes_that_share_their_levels_share_their_line():
    slopes = Fitter(estimation="two-stage", shared=["scale"]).fit(TIMES, CAUSES, LEVELS).params_
    assert slopes[1, "scale", "x"] == pytest.approx(slopes[2, "scale", "x"])


@pytest.mark.parametrize("kind", [Fitter, CopulaCoxFitter])
def test_two_clusters_that_decide_a_robust_error_are_warned_of(kind):
    clinic = np.arange(400) // 20
    kind().fit(TIMES, CAUSES, {"dose": clinic % 3}, cluster=clinic)
    with pytest.warns(IdentifiabilityWarning, match="of the variance of dose"):
        kind().fit(TIMES, CAUSES, {"dose": np.maximum(2 - clinic, 0)}, cluster=clinic)
    with pytest.warns(IdentifiabilityWarning, match="hold 90% of the rows"):
        kind().fit(TIMES, CAUSES, LEVELS, cluster=np.r_[np.arange(360) % 2, 2 + np.arange(40)])


def test_a_piece_before_any_entry_is_warned_of_with_remedies_that_work():
    seen = TIMES > 0.3
    data, entry = (TIMES[seen], CAUSES[seen]), np.full(seen.sum(), 0.3)
    with pytest.warns(IdentifiabilityWarning, match="no unit is at risk in the piece of .*rate_1"):
        model = Fitter(PiecewiseExponential([0.2, 1])).fit(*data, entry=entry)
    rate = (seen & (TIMES <= 1) & (CAUSES > 0)).sum() / (np.minimum(TIMES[seen], 1) - 0.3).sum()
    later = model.estimate("survival", at=0.5, conditional_after=0.3)
    assert later["estimate"].item() == pytest.approx(np.exp(-0.5 * rate))
    found = Fitter(PiecewiseExponential([1])).fit(*data, entry=entry).estimate("survival", at=0.5).iloc[0]
    assert found["lower"] < np.exp(-0.5) < found["upper"]


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_default_prior_of_an_empty_piece_does_not_follow_its_fit_to_zero(unit):
    times = unit * (TIMES + 0.05)
    with pytest.warns(BoundaryWarning, match="prefer method='profile'"):
        model = Fitter(PiecewiseExponential([0.05 * unit])).fit(times, CAUSES > 0)
    # By quadrature: log(rate t0) is normal with sd 5, and no unit fails in the piece's exposure.
    logs = np.linspace(-30, 10, 4001)
    rates = np.exp(logs - np.log(times[CAUSES > 0]).mean())
    mass = np.cumsum(np.exp(-(logs**2) / 50 - rates * 400 * 0.05 * unit))
    upper = model.sample_posterior(random_state=0).confidence_intervals()["upper"].iloc[0]
    assert upper == pytest.approx(np.interp(0.975, mass / mass[-1], rates), rel=0.3)


def test_a_stratum_with_few_clusters_is_warned_of():
    clinic = np.arange(400) // 10
    CopulaCoxFitter(strata="land").fit(TIMES, CAUSES, LEVELS | {"land": clinic % 2}, cluster=clinic)
    with pytest.warns(IdentifiabilityWarning, match="land=1 has only 3 of the clusters"):
        CopulaCoxFitter(strata="land").fit(TIMES, CAUSES, LEVELS | {"land": 1 * (clinic < 3)}, cluster=clinic)


def test_a_forecast_for_new_units_warns_after_a_fit_with_clusters():
    fleet = {"horizon": 1, "ages": 0, "counts": 100, "method": "plug-in"}
    Fitter().fit(TIMES, CAUSES, cluster=np.arange(400)).forecast(**fleet)
    with pytest.warns(IdentifiabilityWarning, match="takes the fleet's units as independent"):
        Fitter().fit(TIMES, CAUSES, cluster=np.arange(400) // 10).forecast(**fleet)


def test_copies_of_a_unit_in_one_cluster_are_no_evidence_against_the_line():
    copies = np.repeat(np.arange(400), 30)
    data = TIMES[copies], CAUSES[copies], {"x": LEVELS["x"][copies]}
    with pytest.warns(IdentifiabilityWarning, match="do not lie on the line"):
        Fitter(estimation="two-stage").fit(*data)
    Fitter(estimation="two-stage").fit(*data, cluster=copies)


def test_a_varying_weibull_shape_warns_where_the_origin_of_a_column_matters():
    z, group = np.random.default_rng(1).normal(size=400), np.arange(400) % 2

    def fitted(shift, **options):
        return Fitter(effects="hazard", **options).fit(
            TIMES * np.exp(z / 3), CAUSES, {"z": z + shift, "g": group}
        )

    with pytest.warns(IdentifiabilityWarning, match=r"a shape that varies.*center\(z\)"):
        fitted(6, ancillary=True)
    for options in ({"ancillary": True, "formula": "center(z) + g"}, {"ancillary": "g"}):
        assert fitted(6, **options).log_likelihood_ == pytest.approx(fitted(0, **options).log_likelihood_)


def test_a_posterior_that_late_entry_leaves_free_at_early_ages_is_warned_of():
    rng = np.random.default_rng(0)
    lives, entry = rng.weibull(1.0, 400), rng.uniform(1.0, 2.0, 400)
    seen = lives > entry
    Fitter("exponential").fit(lives[seen], entry=entry[seen]).sample_posterior(random_state=0)
    with pytest.warns(IdentifiabilityWarning, match="rest on the priors"):
        Fitter().fit(1 + rng.weibull(1.2, 30), entry=np.ones(30)).sample_posterior(random_state=0)


def test_copies_of_a_unit_in_one_cluster_are_no_evidence_against_pooling():
    copies, fitter = np.repeat(np.arange(400), 30), NonparametricCopulaReliability(acceleration="linear")
    data = TIMES[copies], CAUSES[copies], {"x": LEVELS["x"][copies]}
    with pytest.warns(IdentifiabilityWarning, match="contradicts"):
        fitter.fit(*data)
    fitter.fit(*data, cluster=copies)
    with pytest.warns(IdentifiabilityWarning, match="contradicts"):
        fitter.fit(data[0] * np.where(data[2]["x"] == 1, 3, 1), *data[1:], cluster=copies)
