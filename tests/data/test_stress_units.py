"""Slips of unit or sign in a stress, or in its law's coefficient, draw a warning."""

import warnings

import numpy as np
import pytest
from scipy import stats

import cr_estimators as cr
from cr_estimators.exceptions import BoundaryWarning, DataWarning, IdentifiabilityWarning

LAWS = {"temp": cr.Arrhenius("C"), "rh": "power"}
USE = {"temp": 40, "rh": 50}
FACTOR = np.exp(0.7 / 8.617333262e-5 * (1 / 313.15 - 1 / 358.15)) * (85 / 50) ** 3


def lot(energy=0.7, exponent=-3, events=(1, 0), key=(1, "scale"), rh=85, **arguments):
    fixed = {(*key, "temp"): energy, (*key, "rh"): exponent}
    model = cr.CopulaCompetingRiskFitter("exponential", acceleration=LAWS, fixed=fixed, **arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundaryWarning)
        return model.fit([620, 1000], list(events), {"temp": [85, 85], "rh": [rh, rh]}, weights=[1, 76])


def rate(model, use=USE):
    return model.estimate("hazard", use, at=1, method="chi-square", side="upper", alpha=0.4)["upper"][0]


def classical(failures):
    return stats.chi2.ppf(0.6, 2 * failures + 2) / (2 * 76620 * FACTOR)


def test_a_lot_that_is_stated_rightly_has_the_classical_rate_and_no_warning():
    assert rate(lot()) == pytest.approx(classical(1))
    assert rate(lot(rh=0.85), USE | {"rh": 0.5}) == pytest.approx(classical(1))
    assert rate(lot(-0.7, 3, key=(1, "hazard"), effects="hazard")) == pytest.approx(classical(1))
    assert rate(lot(energy=-0.15)) > classical(1)


@pytest.mark.parametrize("events", [(1, 0), (0, 0)])
@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"energy": -0.7}, "longer at higher temperatures"),
        ({"energy": 8123}, "activation energy in eV"),
        ({"energy": 67.5}, "activation energy in eV"),
        ({"exponent": 3}, "longer at higher stress"),
        ({"exponent": 3, "key": (1, "hazard"), "effects": "hazard"}, "longer at higher temperatures"),
    ],
)
def test_a_fixed_coefficient_in_another_convention(slip, message, events):
    with pytest.warns(DataWarning, match=message):
        lot(events=events, **slip)


@pytest.mark.parametrize(
    ("tested", "use", "message"),
    [
        (85, {"temp": 313.15}, "in kelvin, give 40 instead"),
        (85, {"rh": 0.5}, "percentage"),
        (0.85, {"rh": 50}, "percentage"),
    ],
)
def test_a_use_stress_in_another_unit(tested, use, message):
    model = lot(rh=tested)
    with pytest.warns(DataWarning, match=message):
        rate(model, {"temp": 40, "rh": tested} | use)


def test_a_step_test_given_as_the_stress_at_failure_has_a_negative_energy():
    hours = np.linspace(100, 1000, 30)
    reached = np.select([hours <= 400, hours <= 700], [110, 130], 150)
    model = cr.CopulaCompetingRiskFitter(acceleration=cr.Arrhenius("C"))
    with pytest.warns(IdentifiabilityWarning, match="Steps or a Ramp"):
        model.fit(hours, hours < 1000, {"temp": reached})


@pytest.mark.parametrize(("events", "failures"), [(("Fail", "Pass"), 1), (("Pass", "Pass"), 0)])
def test_a_coefficient_is_fixed_whatever_the_cause_is_called(events, failures, tmp_path):
    lot(events=events, key=("scale",)).save(tmp_path / "lot.json")
    assert rate(cr.load(tmp_path / "lot.json")) == pytest.approx(classical(failures))


def test_a_coefficient_is_fixed_for_every_cause():
    model = lot(events=("bond", "oxide"), key=("scale",), censored_label="censored")
    assert model.params_.xs("temp", level="term").tolist() == pytest.approx([0.7, 0.7])
