"""Warnings of a parametric fit: each is true, and its remedy works."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_dd

from cr_estimators import Arrhenius
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import BoundaryWarning, DataWarning
from cr_estimators.families import PiecewiseExponential, Spline


def two_causes(n, seed=0):
    lives = np.random.default_rng(seed).weibull([1.2, 2.0], (n, 2)) * [10, 12]
    return lives.min(axis=1), 1 + lives.argmin(axis=1)


def test_times_that_were_rounded_up_warn_and_their_intervals_give_the_truth():
    lives, causes = two_causes(1500)
    times = 2 * np.ceil(lives / 2)
    with pytest.warns(DataWarning, match="grid of 2.*t - 2") as caught:
        exact = Fitter().fit(times, causes)
    model = Fitter().fit(times - 2, causes, upper=times)
    assert (np.abs(model.params_ - [10, 1.2, 12, 2.0]) < 3 * model.standard_errors_).all()
    gap = (model.params_ - exact.params_).to_numpy()
    stated = float(str(caught[-1].message).split("about ")[1].split()[0])
    assert stated == pytest.approx(np.sqrt(gap @ exact.information_matrix_.to_numpy() @ gap), rel=0.3)


def test_counts_at_irregular_inspections_warn():
    with pytest.warns(DataWarning, match="as if found at inspections"):
        Fitter().fit([168, 500, 1000, 1000], [1, 1, 1, 0], weights=[20, 25, 20, 60])


def test_a_spline_on_whole_years_warns_and_its_remedy_meets_kaplan_meier():
    data = load_dd()
    years, ended = data["duration"], data["observed"]
    with pytest.warns((DataWarning, BoundaryWarning)) as caught:
        Fitter("spline").fit(years, ended)
    assert any("grid of 1," in str(warning.message) for warning in caught)
    model = Fitter("spline").fit(years - ended, ended, upper=years.where(ended == 1))
    expected = KaplanMeierFitter().fit(years, ended).predict(1)
    assert model.predict_survival_function(times=1).iloc[0, 0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("n", [30, 3000])
def test_a_fine_grid_does_not_warn(n):
    lives, causes = two_causes(n)
    assert not Fitter().fit(np.ceil(lives * 50) / 50, causes).state_.notes


def test_sampling_weights_make_no_ties():
    lives, causes = two_causes(18)
    assert not Fitter(robust=True).fit(lives, causes, weights=np.full(18, 500)).state_.notes


@pytest.mark.parametrize("margin", [Spline(), Spline(link="odds"), PiecewiseExponential([5.0])], ids=repr)
@pytest.mark.parametrize("spared", [0, 1])
def test_an_infinite_effect_is_not_also_called_a_limit_of_the_margin(margin, spared):
    lives, _ = two_causes(200)
    X = pd.DataFrame({"group": (np.arange(200) % 4 == 0) * 1.0})
    with pytest.warns(BoundaryWarning) as caught:
        Fitter(margin).fit(lives, X["group"] != spared, X)
    messages = [str(warning.message) for warning in caught]
    assert any("infinite" in text for text in messages) and not any("runs to a limit" in t for t in messages)


def test_a_summary_names_the_laws_that_are_not_linear():
    lives, causes = two_causes(60)
    X = pd.DataFrame(np.random.default_rng(0).uniform(50, 90, (60, 3)), columns=["oven", "volts", "age"])
    model = Fitter(acceleration={"oven": Arrhenius("C"), "volts": "power"}).fit(lives, causes, X)
    assert dict(model.state_.facts())["acceleration"] == "oven: Arrhenius in celsius, volts: power"
