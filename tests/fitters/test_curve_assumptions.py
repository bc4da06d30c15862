"""The warnings of the nonparametric curves fire where the answer is wrong, and their remedies work."""

import numpy as np
import pandas as pd
import pytest

from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter
from cr_estimators import NonparametricCopulaReliability as Reliability
from cr_estimators.exceptions import IdentifiabilityWarning

TRUTH = np.exp(-1)


def latent_lives(n, seed=0, theta=2.0):
    """Two unit exponential lives, joined by Clayton's copula."""
    rng = np.random.default_rng(seed)
    return np.log1p(rng.exponential(size=(n, 2)) / rng.gamma(1 / theta, size=(n, 1))) / theta


def first_failures(n, seed=0):
    lives = latent_lives(n, seed)
    return lives.min(axis=1), 1 + lives.argmin(axis=1)


def net(model):
    return model.predict_survival_function(times=1.0, cause=1).iloc[0, 0]


def entered(first, n=4000):
    times, causes = first_failures(n)
    entry = np.random.default_rng(1).uniform(first, first + 0.3, n)
    return {"durations": times[times > entry], "events": causes[times > entry], "entry": entry[times > entry]}


@pytest.mark.parametrize(
    "fitter", [CopulaGraphicFitter(tau=0.5), Reliability("clayton", "copula-graphic", tau=0.5)]
)
def test_a_copula_needs_the_hazard_before_the_first_entry(fitter):
    with pytest.warns(IdentifiabilityWarning, match="first entry, at 0.4.* is biased"):
        fitter.fit(**entered(0.4))
    with pytest.warns(IdentifiabilityWarning, match="conditional_after=0.4"):
        assert net(fitter) > TRUTH + 0.1
    assert net(fitter.fit(**entered(0.0))) == pytest.approx(TRUTH, abs=0.04)


def test_parametric_margins_allow_for_late_entry_and_sensitivity_warns_of_it():
    model = CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5).fit(**entered(0.4))
    assert net(model) == pytest.approx(TRUTH, abs=0.02)
    independent = CopulaGraphicFitter(tau=0).fit(**entered(0.4))
    with pytest.warns(IdentifiabilityWarning, match="no unit was observed before"):
        independent.sensitivity(at=1.0, cause=1, taus=[0, 0.5])


def test_a_mode_whose_follow_up_another_ends():
    lives = latent_lives(3000)
    ended = lives[:, 1] < lives[:, 0]
    times = pd.DataFrame({"relapse": lives.min(axis=1), "death": lives[:, 1]})
    with pytest.warns(IdentifiabilityWarning, match="'relapse' is censored at the very time when 'death'"):
        model = Reliability().fit(times, pd.DataFrame({"relapse": ~ended, "death": True}))
    assert model.estimate("survival", at=1.0, cause="relapse").lower[0] > TRUTH + 0.05
    remedy = Reliability("clayton", "copula-graphic", tau=0.5).fit(times["relapse"], 1 + ended)
    assert net(remedy) == pytest.approx(TRUTH, abs=0.025)


def test_modes_that_share_only_their_censoring_are_not_warned_of():
    lives = np.ceil(latent_lives(1000) * 10)
    stop = np.random.default_rng(1).integers(3, 30, (1000, 1))
    assert not Reliability("clayton").fit(np.minimum(lives, stop), lives <= stop).state_.notes


def test_the_order_of_causes_inside_an_interval_is_unknown():
    times, causes = first_failures(5000)
    lower, failed = np.minimum(np.floor(times), 3), times < 3
    data = {"durations": lower, "events": causes * failed, "upper": np.where(failed, lower + 1, np.inf)}
    model = CopulaGraphicFitter(tau=0.5).fit(**data)
    with pytest.warns(IdentifiabilityWarning, match="order of the causes inside an interval") as caught:
        net(model)
    low, high = (float(word.strip(",")) for word in str(caught[0].message).split("from ")[1].split()[:3:2])
    assert low < TRUTH < high
    incidence = model.predict_cumulative_incidence(times=[1.0])[0, 1, 0]
    assert incidence == pytest.approx(np.mean((times <= 1) & (causes == 1)))
    remedy = CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5).fit(**data)
    assert net(remedy) == pytest.approx(TRUTH, abs=0.015)


def test_coarse_ties_between_causes_are_warned_of_and_fine_ones_are_not():
    times, causes = first_failures(3000)
    coarse, fine = (np.ceil(times / step) * step for step in (0.5, 0.01))
    with pytest.warns(IdentifiabilityWarning, match="order of the causes at a tied time"):
        CopulaGraphicFitter(tau=0.5).fit(coarse, causes).sensitivity(at=1.0, cause=1, taus=[0, 0.5])
    with pytest.warns(IdentifiabilityWarning, match="order of the causes at a tied time"):
        Reliability("clayton", "copula-graphic", tau=0.5).fit(coarse, causes)
    assert CopulaGraphicFitter(tau=0.5).fit(fine, causes).estimate("survival", at=1.0, cause=1).estimate[
        0
    ] == pytest.approx(TRUTH, abs=0.025)


def test_ties_alone_make_no_sensitivity_to_tau():
    times = np.append(np.ceil(np.random.default_rng(0).exponential(3, 300)), 99.0)
    model = CopulaGraphicFitter(tau=0).fit(times, np.append(np.ones(300, dtype=int), 2))
    found = model.sensitivity(at=3.0, cause=1, taus=[0, 0.4, 0.8])
    np.testing.assert_allclose(found.estimate, np.mean(times > 3))


def test_a_first_entry_that_is_late_only_by_chance_is_not_warned_of():
    times, causes = first_failures(25)
    assert not CopulaGraphicFitter(tau=0.5).fit(times + 0.05, causes, entry=np.full(25, 0.05)).state_.notes
