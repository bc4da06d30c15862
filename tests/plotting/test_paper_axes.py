"""The axes of probability paper say what is drawn on them."""

import pandas as pd
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.families import Threshold
from cr_estimators.plotting import plot_forecast, plot_probability

TIMES = [12.0, 31.0, 47.0, 75.0, 90.0]


@pytest.mark.parametrize(("family", "name"), [("lognormal", "hours"), ("weibull", "cycles")])
def test_other_paper_gets_its_own_figure(family, name):
    first = plot_probability(Fitter().fit(pd.Series(TIMES, name="hours")), ci_show=False)
    assert plot_probability(Fitter(family).fit(pd.Series(TIMES, name=name)), ci_show=False) is not first
    assert first.get_xlabel() == "hours" and "Weibull" in first.get_ylabel()


def test_the_end_of_an_interval_does_not_name_the_time():
    table = pd.DataFrame({"lower": [0, 10, 20, 30], "upper": [10, 20, 30, 40], "failed": 1})
    model = Fitter().fit(table, "lower", "failed", upper_col="upper")
    assert plot_probability(model, ci_show=False).get_xlabel() == "time"


def test_a_threshold_is_drawn_on_the_paper_of_its_family():
    model = Fitter(Threshold("lognormal"), fixed={"threshold": 5}).fit(TIMES)
    assert "lognormal scale" in plot_probability(model, ci_show=False).get_ylabel()


def test_a_forecast_of_one_cause_names_it():
    model = Fitter("exponential").fit(TIMES, ["seal", "gear", "seal", "gear", "censored"])
    assert "seal" in plot_forecast(model.forecast([10, 20], cause="seal", method="plug-in")).get_ylabel()
