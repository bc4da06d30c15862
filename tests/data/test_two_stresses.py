"""A law of temperature is not put on a voltage in silence."""

import numpy as np
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning


def test_one_law_of_temperature_on_two_columns_is_warned_of():
    X = {"oven": np.repeat([120.0, 150.0], 20), "volts": np.resize([100.0, 200.0], 40)}
    hours, law = 1e7 / X["volts"] ** 2 * np.random.default_rng(0).weibull(8, 40), cr.Arrhenius("C")
    with pytest.warns(DataWarning, match=r"\['oven', 'volts'\] as a temperature"):
        cr.CopulaCompetingRiskFitter(acceleration=law).fit(hours, X=X)
    model = cr.CopulaCompetingRiskFitter(acceleration={"oven": law, "volts": "power"}).fit(hours, X=X)
    assert model.params_[1, "scale", "volts"] == pytest.approx(-2, abs=0.2)
    cr.CopulaCompetingRiskFitter(acceleration=law, formula="oven", ancillary="oven").fit(hours, X=X)
