"""The likelihood-ratio test of models that are not nested."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import CopulaCoxFitter, likelihood_ratio_test
from cr_estimators.exceptions import DataWarning
from cr_estimators.families import Spline

RNG = np.random.default_rng(0)
LIVES, NOISE = RNG.weibull([1, 4], (400, 2)), {"z": RNG.normal(size=400)}
DATA = np.minimum(LIVES.min(axis=1), 1.2), (1 + LIVES.argmin(axis=1)) * (LIVES.min(axis=1) < 1.2)


@pytest.mark.parametrize("other", [{"marginals": "lognormal"}, {"copula": "gumbel", "tau": 0.9}])
def test_another_margin_or_tau_does_not_silently_make_noise_significant(other):
    full = Fitter().fit(*DATA, NOISE)
    with pytest.warns(DataWarning, match="no special case"):
        likelihood_ratio_test(Fitter(**other).fit(*DATA), full)
    assert likelihood_ratio_test(Fitter().fit(*DATA), full)["p_value"] > 0.05


@pytest.mark.parametrize(
    "small, large",
    [
        (Fitter(), Fitter("generalized-gamma")),
        (Fitter(fixed={"shape": 1}), Fitter("gamma")),
        (Fitter("exponential", "clayton", tau=0.5), Fitter("weibull", "pareto", tau=0.5)),
        (Fitter(copula="clayton", tau=0), Fitter("generalized-gamma")),
    ],
)
def test_nested_models_draw_no_warning(small, large):
    assert likelihood_ratio_test(small.fit(*DATA), large.fit(*DATA))["df"] == 2


AGE = RNG.uniform(20, 70, 400)
TABLE = {"age": AGE, "decades": AGE / 10 - 4, "x": LIVES.min(axis=1) + RNG.normal(size=400)} | NOISE


@pytest.mark.parametrize("kind", [Fitter, CopulaCoxFitter])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_terms_must_follow_from_those_of_the_larger_model(kind, order):
    reordered = [column[order] for column in DATA], {name: column[order] for name, column in TABLE.items()}
    full = kind(formula="x + cr(age, df=3)").fit(*reordered[0], reordered[1])
    assert likelihood_ratio_test(kind(formula="decades").fit(*DATA, TABLE), full)["df"] == 4
    with pytest.warns(DataWarning, match=r"terms \['z'\] do not follow"):
        likelihood_ratio_test(kind(formula="age + z").fit(*DATA, TABLE), full)


def test_a_spline_must_keep_the_knots_of_the_smaller_one():
    one_cause = DATA[0], DATA[1] > 0
    small = Fitter(Spline(1)).fit(*one_cause)
    assert likelihood_ratio_test(small, Fitter(Spline(3)).fit(*one_cause))["df"] == 2
    with pytest.warns(DataWarning, match="knots or breakpoints"):
        likelihood_ratio_test(small, Fitter(Spline(4)).fit(*one_cause))


@pytest.mark.parametrize(
    "small, large, why",
    [
        (Fitter(formula="z"), Fitter(Spline(3, link="odds"), formula="z + x"), "no special case"),
        (
            Fitter("lognormal", formula="z"),
            Fitter("lognormal", effects="hazard", formula="z + x"),
            "on the time",
        ),
        (
            Fitter(fixed={(1, "shape"): 4, (2, "shape"): 1}, formula="z"),
            Fitter(shared=["shape"], formula="z + x"),
            "is shared",
        ),
        (
            Fitter(fixed={"shape": 3}, formula="z"),
            Fitter(fixed={(1, "shape"): 1}, formula="z"),
            "fixes its shape at 1",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.BoundaryWarning")
def test_links_effects_and_held_shapes_must_be_nested(small, large, why):
    small, large = small.fit(*DATA, TABLE), large.fit(*DATA, TABLE)
    with pytest.warns(DataWarning, match=why):
        likelihood_ratio_test(small, large)


def test_equal_fixed_shapes_are_nested_in_a_shared_one():
    fits = Fitter(fixed={"shape": 1}).fit(*DATA), Fitter(shared=["shape"]).fit(*DATA)
    assert likelihood_ratio_test(*fits)["df"] == 1
