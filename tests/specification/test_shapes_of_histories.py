"""A shape's regression on a column that changes takes nothing from a unit's future."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import Ramp, Steps, load
from cr_estimators.exceptions import DataWarning


def visits(n=300, seed=0):
    """A marker without effect, measured at each whole time for as long as the unit lives."""
    rng = np.random.default_rng(seed)
    lives = 4 * rng.weibull(1.5, n)
    marker = [Steps(np.arange(1, life), rng.normal(size=int(np.ceil(life)))) for life in lives]
    return lives, pd.DataFrame({"marker": marker})


def test_a_marker_without_effect_has_none_on_the_shape():
    lives, X = visits()
    with pytest.warns(DataWarning, match="values at time 0"):
        model = Fitter(ancillary=True).fit(lives, X=X)
        median = model.predict_median({"marker": [Steps([1], [0.5, 3])]})[0]
    assert model.summary.loc[(1, "shape", "marker"), "p"] > 0.05
    X["first"] = [history.values[0] for history in X["marker"]]
    stated = Fitter(formula="marker", ancillary="first").fit(lives, X=X)
    np.testing.assert_allclose(model.params_, stated.params_, rtol=1e-6)
    assert median == pytest.approx(
        stated.predict_median({"marker": [Steps([1], [0.5, 3])], "first": [0.5]})[0]
    )


def test_under_the_power_law_a_ramp_from_zero_gives_the_shape_its_first_other_value():
    values = {(1, "scale", "Intercept"): 1.0, (1, "scale", "v"): 0.0}
    values |= {(1, "shape", "Intercept"): 0.0, (1, "shape", "v"): 1.0}
    model = Fitter(acceleration="power", ancillary=True).from_parameters(values)
    with pytest.warns(DataWarning, match="one shape for life"):
        found = model.predict_cumulative_hazard({"v": [Ramp([0, 1, 2], [0, 2, 5])]}, 3.0).iloc[0, 0]
    assert found == pytest.approx((3 / np.e) ** 2)


def test_a_model_saved_with_the_highest_value_keeps_its_answers_and_says_so():
    with pytest.warns(DataWarning, match="takes the highest value"):
        model = load(Path(__file__).with_name("shape_at_highest_format_2.json"))
    assert model.predict_median({"m": [Steps([1], [0.0, 2.0])]})[0] == pytest.approx(4.650238)
