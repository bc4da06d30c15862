import numpy as np
import pandas as pd
import pytest
from helpers import fit, fit_with, weibull_test

import cr_estimators as cr
from cr_estimators import plotting


def test_the_smooth_follows_a_hazard_ratio_that_changes(ax):
    # The hazards are 1 and 1.4 t^0.4, so the log hazard ratio is log(1.4) + 0.4 log t.
    x, hazards = np.arange(3000) % 2, np.random.default_rng(0).exponential(size=3000)
    data = pd.DataFrame({"time": hazards ** (1 / (1 + 0.4 * x)), "cause": 1, "x": x})
    cox = fit_with(cr.CopulaCoxFitter(), data)
    assert plotting.plot_schoenfeld(cox, "x", ax=ax) is ax
    points, (times, smooth) = ax.lines[0], ax.lines[1].get_data()
    assert points.get_ydata().mean() == pytest.approx(cox.params_.iloc[0], abs=1e-6)
    middle = (times > 0.15) & (times < 2)
    np.testing.assert_allclose(smooth[middle], np.log(1.4) + 0.4 * np.log(times[middle]), atol=0.15)
    assert points.get_label() == "p <0.0001"
    # The axis spreads the failures evenly.
    places = ax.xaxis.get_transform().transform(np.quantile(data.time, [0.25, 0.5, 0.75]))
    np.testing.assert_allclose(places, [0.25, 0.5, 0.75], atol=0.01)


def test_a_term_has_a_curve_for_each_of_its_coefficients(ax):
    cox = fit_with(cr.CopulaCoxFitter(formula="C(x)"), weibull_test())
    plotting.plot_schoenfeld(cox, "x", "b", transform="log", ax=ax)
    p = cox.proportional_hazards_test("log").loc[("b", "C(x)"), "p_value"]
    assert ax.get_legend_handles_labels()[1][:2] == [f"cause b, x={x}, p = {p:.3g}" for x in (0.5, 1)]


def test_refusals():
    data = weibull_test()
    for model, term, match in (
        (fit(data), "x", "CopulaCoxFitter"),
        (fit_with(cr.CopulaCoxFitter(), data), "age", r"term: 'age'.*\['x'\]"),
        (fit_with(cr.CopulaCoxFitter("clayton", tau=0.3), data), "x", "independen"),
    ):
        with pytest.raises(ValueError, match=match):
            plotting.plot_schoenfeld(model, term)
