"""Chi-square bounds, against published failure rates and closed forms."""

import numpy as np
import pytest
from helpers import our_warnings_allowed
from scipy import stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import DataWarning

SIXTY = {"method": "chi-square", "side": "upper", "alpha": 0.4}


@pytest.mark.parametrize(("failures", "fits"), [(0, 11_900), (1, 26_264), (2, 40_330)])
def test_a_qualification_lot_gives_its_failure_rate_on_test_and_at_the_use_stress(failures, fits):
    lot = [1000.0] * 77, [1] * failures + [0] * (77 - failures)
    hot = Fitter("exponential", acceleration=cr.Arrhenius("celsius"), fixed={(1, "scale", "celsius"): 0.7})
    with our_warnings_allowed():
        plain, hot = Fitter("exponential").fit(*lot), hot.fit(*lot, {"celsius": [125.0] * 77})
    assert 1e9 * plain.estimate("hazard", at=1, **SIXTY)["upper"][0] == pytest.approx(fits, abs=0.6)
    assert 1e9 / plain.confidence_intervals("chi-square", side="lower", alpha=0.4)["lower"].iloc[
        0
    ] == pytest.approx(fits, abs=0.6)
    factor = np.exp(0.7 / 8.617333262e-5 * (1 / 328.15 - 1 / 398.15))
    assert 1e9 * hot.estimate("hazard", [55], 1, **SIXTY)["upper"][0] == pytest.approx(fits / factor, 1e-4)


def test_the_lower_bound_loses_two_degrees_of_freedom_only_if_the_test_stopped_at_a_failure():
    times, model = np.array([30.0, 55, 80] + [80] * 7), Fitter(fixed={"shape": 2.0})
    model.fit(times, [1] * 3 + [0] * 7)
    for plan, degrees in ((None, 8), (cr.TypeI(10, 80), 8), (cr.TypeII(10, 3), 6)):
        exact = np.sqrt(2 * (times**2).sum() / stats.chi2.ppf([0.975, 0.025], [degrees, 6]))
        np.testing.assert_allclose(model.confidence_intervals("chi-square", plan=plan), [exact, [2, 2]])
        found = model.estimate("survival", at=20, method="chi-square", plan=plan)
        np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], np.exp(-((20 / exact) ** 2)))
    complete = Fitter("exponential").fit(times[:3]).confidence_intervals("chi-square").iloc[0]
    np.testing.assert_allclose(complete, 330 / stats.chi2.ppf([0.975, 0.025], 6))


def test_late_entry_takes_time_off_and_an_interval_counts_at_its_cautious_end():
    model = Fitter("exponential").fit([20, 100, 100], [1, 0, 0], upper=[50, np.nan, np.nan], entry=[0, 0, 40])
    exact = 2 * np.array([180, 210]) / stats.chi2.ppf([0.975, 0.025], [4, 2])
    np.testing.assert_allclose(model.confidence_intervals("chi-square").iloc[0], exact)


def test_any_margin_is_bounded_through_its_total_cumulative_hazard():
    times = np.array([30.0, 55, 80, 80, 80])
    model = Fitter("lognormal", fixed={"sigma": 0.7}).fit(times, [1, 1, 0, 0, 0])
    scale = model.confidence_intervals("chi-square", side="lower")["lower"].iloc[0]
    assert -2 * stats.lognorm.logsf(times, 0.7, scale=scale).sum() == pytest.approx(stats.chi2.ppf(0.95, 6))


def test_what_the_bound_cannot_use_is_refused():
    times = [30.0, 55, 70, 75, 80]
    with pytest.raises(ValueError, match=r"only estimated parameter.*fixed=.*shape"):
        Fitter().fit(times).confidence_intervals("chi-square")
    with pytest.raises(ValueError, match="needs one cause"):
        Fitter("exponential").fit(times, [1, 2, 1, 2, 0]).estimate("mean", method="chi-square")
    model = Fitter("exponential").fit(times)
    with pytest.raises(ValueError, match=r"n_resamples: .*simulates nothing"):
        model.estimate("mean", method="chi-square", n_resamples=500)
    with pytest.warns(DataWarning, match=r"n_resamples: .*simulates nothing"):
        model.estimate("mean", method="chi-square", n_resamples=2000)


def test_a_read_out_given_as_an_exact_time_is_questioned_by_the_calibrated_bound():
    model = Fitter("exponential").fit([1000.0] * 22, [1] + [0] * 21)
    options = {"method": "calibrated", "side": "lower", "n_resamples": 200, "random_state": 0}
    with pytest.warns(DataWarning, match="final read-out"):
        model.estimate("mean", **options)
    assert model.estimate("mean", plan=cr.TypeII(22, 1), **options)["lower"][0] < 22_000 / 2
