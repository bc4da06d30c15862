"""Published and computed fits with varying and shared shapes, robust errors, and histories."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import Ramp, Steps
from cr_estimators.exceptions import DataWarning


def test_superalloy_with_a_shape_that_varies(shared):
    model = fit(
        shared("data/superalloy"),
        acceleration="power",
        formula="pstress + I(pstress ** 2)",
        ancillary="pstress",
    )
    np.testing.assert_allclose(model.params_, [243.168, -96.524, 9.6653, -4.4666, 1.17574], rtol=1e-3)
    assert model.log_likelihood_ == pytest.approx(-92.580896, abs=1e-4)


def test_a_common_shape_across_levels(shared):
    fits = [
        fit(shared("data/alta_common_shape"), acceleration="levels", ancillary=each) for each in (None, True)
    ]
    test = cr.likelihood_ratio_test(*fits)
    assert (round(test["statistic"], 3), test["df"]) == (0.481, 2)


def test_shock_absorbers_with_one_shape(shared):
    model = fit(shared("data/shock_absorber"), shared=["shape"])
    np.testing.assert_allclose(model.params_, [31980.3, 38175.2, 3.16047], rtol=1e-5)
    assert model.standard_errors_["common", "shape", ""] == pytest.approx(0.7308, abs=1e-4)
    assert model.log_likelihood_ == pytest.approx(-131.2057, abs=1e-4)


def test_rats_in_litters(shared):
    data, key = shared("data/cohorts/rats").query("sex == 'f'"), (1, "scale", "rx")
    plain, robust = (
        Fitter().fit(data.time, data.cause, data[["rx"]], cluster=c) for c in (None, data.litter)
    )
    found = robust.params_[key], plain.standard_errors_[key], robust.standard_errors_[key]
    assert found == pytest.approx((-0.238511, 0.089084, 0.081613), abs=2e-6)


def test_rotterdam_with_propensity_weights(shared):
    data, key = shared("data/cohorts/rotterdam_iptw"), (1, "scale", "hormon")
    arguments = {"durations": data.time, "events": data.cause, "X": data[["hormon"]], "weights": data.w}
    with pytest.warns(DataWarning, match="robust=True"):
        plain = Fitter().fit(**arguments)
    robust = Fitter(robust=True).fit(**arguments)
    found = robust.params_[key], plain.standard_errors_[key], robust.standard_errors_[key]
    assert found == pytest.approx((-0.069263, 0.04417, 0.13113), abs=1e-5)
    assert robust.bootstrap(600, random_state=0).params[key].std() == pytest.approx(0.133, rel=0.12)


def test_reliasofts_step_test(shared):
    data, changes, volts = shared("data/alta_step"), [250, 350, 370, 380, 390], [2, 3, 4, 5, 6, 7]
    stepped = cr.StepStressFitter("weibull", changes, {"volts": volts}, "power").fit(data.time)
    model = Fitter(acceleration="power", alpha=0.2).fit(
        data.time, X={"volts": [Steps(changes, volts)] * len(data)}
    )
    for each in (model, stepped):
        np.testing.assert_allclose(each.params_, [9.842124, -3.998468, 2.678288], rtol=1e-5)
        assert each.log_likelihood_ == pytest.approx(-48.8888, abs=1e-4)
    uses = [2, Steps([100], [2, 3]), Steps([16], [2, 3], period=24), Ramp([0, 1000], [0, 10])]
    table = model.estimate("life", {"volts": uses}, 0.1)
    np.testing.assert_allclose(table["estimate"], [507.9438, 180.6316, 215.9348, 332.5234], rtol=1e-5)
    assert table["lower"][0] == pytest.approx(300.5, abs=0.05)


def test_stanford_heart_transplants(shared):
    rows = shared("data/cohorts/heart").drop(columns="year")
    model = Fitter(effects="hazard").fit(*cr.histories(rows, "id", "start", "stop", "event"))
    np.testing.assert_allclose(model.params_[1, "hazard"], [0.034776, -0.857638, -0.091344], rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(-490.95213, abs=1e-4)
    stacked = Fitter(effects="hazard").fit(rows.drop(columns="id"), "stop", "event", entry_col="start")
    pd.testing.assert_frame_equal(model.summary, stacked.summary, rtol=1e-5)
