"""A power that a formula would drop draws a warning."""

import pytest
from helpers import weibull_test

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning

DATA = weibull_test(60).assign(z=lambda d: d.index % 7)


@pytest.mark.parametrize("formula", ["x + x**2", "x ^ 2", "center(x)**2"])
def test_a_power_of_one_term_warns(formula):
    with pytest.warns(DataWarning, match=r"write I\("):
        cr.CopulaCoxFitter(formula=formula).fit(DATA, "time", "cause")


@pytest.mark.parametrize(("formula", "terms"), [("x + I(x**2)", 2), ("{x**2}", 1), ("(x + z)**2", 3)])
def test_a_power_that_acts_does_not(formula, terms):
    assert len(cr.CopulaCoxFitter(formula=formula).fit(DATA, "time", "cause").params_["a"]) == terms


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("factor(z)", r"C\(x\)"),
        ("ns(x, 3)", "natural spline"),
        ("I(x^2)", "a power"),
        ("x:time", "durations"),
    ],
)
def test_a_refused_formula_gets_advice_that_suits_it(formula, advice):
    with pytest.raises(ValueError, match=advice):
        cr.CopulaCoxFitter(formula=formula).fit(DATA, "time", "cause")
