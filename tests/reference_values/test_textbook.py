"""Fits that Meeker and Escobar publish, in Statistical Methods for Reliability Data."""

import pytest
from numpy.testing import assert_allclose

from cr_estimators import Arrhenius
from cr_estimators import CopulaCompetingRiskFitter as Fitter

BOUNDED = ["estimate", "lower", "upper"]


def test_device_a(shared):
    data = shared("data/device_a")
    model = Fitter("lognormal", acceleration=Arrhenius("celsius"))
    model.fit(data["time"], data["cause"], data[["temp_c"]], weights=data["count"])
    assert_allclose(model.params_.iloc[1:], [0.6279, 0.9778], atol=5e-5)
    assert_allclose(model.estimate("life", [10], 0.1)[BOUNDED].iloc[0], [60_536, 25_583, 143_242], rtol=1e-3)


def test_mylar(shared):
    data = shared("data/mylar").query("kv_per_mm < 300")  # as in the book
    model = Fitter("lognormal", acceleration="power").fit(data["time"], data["cause"], data[["kv_per_mm"]])
    assert_allclose(model.params_, [27.492, -4.2891, 1.0498], rtol=1e-4)


def test_integrated_circuits_at_inspections(shared):
    data = shared("data/ic_device_interval")
    model = Fitter("lognormal", acceleration=Arrhenius("celsius"))
    model.fit(data["time"], data["cause"], data[["temp_c"]], weights=data["count"], upper=data["upper"])
    life = model.estimate("life", [100], 0.01)[BOUNDED].iloc[0]
    assert_allclose(life, [1_673_958, 420_903, 6_657_436], rtol=1e-3)


@pytest.mark.parametrize(("mode", "b10"), [("mode1", 16_048.1), ("mode2", 18_410.4)])
def test_shock_absorbers(shared, mode, b10):
    data = shared("data/shock_absorber")
    model = Fitter().fit(data["time"], data["cause"])
    assert model.predict_percentile(p=0.9, cause=mode).iloc[0] == pytest.approx(b10, rel=1e-5)
