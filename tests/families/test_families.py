import autograd.numpy as anp
import mpmath as mp
import numpy as np
import pytest
from helpers import PARAMETERS, PlainWeibull, fit
from hypothesis import given
from hypothesis import strategies as st
from reference import CUMULATIVE_HAZARD
from scipy import stats

from cr_estimators import CopulaCompetingRiskFitter, families
from cr_estimators.numerics.jet import Jet

CASES = [(name, values) for name, cases in PARAMETERS.items() for values in cases]
# On a bound, the derivative in the vanished rate is as large as 1 / t or t, and magnifies any rounding.
ON_A_BOUND = [("glfr", (0.0, 1.0, 0.25)), ("glfr", (0.0, 0.5, 3.0)), ("glfr", (0.7, 0.0, 0.4))]


@pytest.mark.parametrize(("name", "values"), CASES + ON_A_BOUND)
def test_value_and_derivatives_match_mpmath_in_both_tails(name, values):
    family = families.as_family(name)
    log_scale, shapes = family._bind(values, {})
    with np.errstate(all="ignore"):
        ages = family.log_age(np.log(np.geomspace(1e-12, 1e4, 9)), *shapes)
    # A power tail reaches H = 1e4 only at times that no float can hold.
    ages = ages[np.abs(ages) < 600]
    assert ages.size >= 7

    def exact(age, *links):
        free = iter(links)
        natural = [1 if p.name == "scale" else next(free) for p in family.parameters]
        natural = [
            v if p.closed or p.name == "scale" else 1 / (1 + mp.exp(-v)) if p.upper == 1 else mp.exp(v)
            for p, v in zip(family.parameters, natural)
        ]
        return mp.log(CUMULATIVE_HAZARD[name](mp.exp(age), *natural))

    variables = [Jet.variable(ages, 0), *(Jet.variable(s + 0 * ages, i + 1) for i, s in enumerate(shapes))]
    curve, slope = (part + 0.0 * variables[0] for part in family.log_curve(*variables))
    size = len(variables)
    with mp.workdps(60):
        for row, age in enumerate(ages):
            point = [mp.mpf(float(v)) for v in (age, *shapes)]

            def check(ours, orders, function=exact, row=row, point=point):
                expected = float(mp.re(mp.diff(function, point, [orders.count(i) for i in range(size)])))
                assert (ours + 0 * ages)[row] == pytest.approx(expected, rel=1e-6, abs=1e-7)

            def log_slope(a, *links):
                return mp.log(mp.diff(lambda s: exact(s, *links), a))

            assert curve.value[row] == pytest.approx(float(exact(*point)), abs=1e-11)
            for jet, function in ((curve, exact), (slope, log_slope)):
                check(jet.value, [], function)
                for i in range(size):
                    check(jet.gradient.get(i, 0.0), [i], function)
                    for j in range(i, size):
                        check(jet.hessian.get((i, j), 0.0), [i, j], function)
    t = np.exp(ages + log_scale)
    np.testing.assert_allclose(family.cumulative_hazard(t, *values), np.exp(curve.value), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "values", "peer"),
    [
        ("exponential", (2.0,), stats.expon(scale=2)),
        ("weibull", (2.0, 1.7), stats.weibull_min(1.7, scale=2)),
        ("lognormal", (2.0, 0.6), stats.lognorm(0.6, scale=2)),
        ("loglogistic", (2.0, 3.0), stats.fisk(3, scale=2)),
        ("lomax", (2.0, 3.0), stats.lomax(3, scale=2)),
        ("ghl", (2.0, 1.0), stats.halflogistic(scale=2)),
        ("gie", (2.0, 1.0), stats.invweibull(1, scale=2)),
        ("glfr", (0.0, 0.25, 1.0), stats.rayleigh(scale=2)),
    ],
)
def test_usable_alone_like_scipy(name, values, peer):
    family, t, q = families.as_family(name), np.array([0.0, 0.3, 2.0, 7.0]), np.array([0, 0.01, 0.5, 0.99, 1])
    np.testing.assert_allclose(family.survival(t, *values), peer.sf(t), rtol=1e-10)
    np.testing.assert_allclose(family.hazard(t[1:], *values), peer.pdf(t[1:]) / peer.sf(t[1:]), rtol=1e-9)
    np.testing.assert_allclose(family.quantile(q, *values), peer.ppf(q), rtol=1e-10)


@given(st.sampled_from(CASES), st.floats(1e-9, 1 - 1e-9))
def test_quantile_inverts_survival(case, q):
    family = families.as_family(case[0])
    assert family.cumulative_hazard(family.quantile(q, *case[1]), *case[1]) == pytest.approx(
        -np.log1p(-q), rel=1e-8
    )


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="shape: must lie between"):
        families.Weibull().survival(1.0, scale=1, shape=-2)
    with pytest.raises(ValueError, match="takes the parameters scale, shape"):
        families.Weibull().survival(1.0, scale=1)


def test_a_family_with_only_a_cumulative_hazard_gives_the_built_in_fit(mice):
    own, built_in = (fit(mice, family, "gumbel", tau=0.3) for family in (PlainWeibull(), "weibull"))
    np.testing.assert_allclose(own.summary, built_in.summary, rtol=1e-5)
    np.testing.assert_allclose(*(m.estimate("life", [1], 0.1) for m in (own, built_in)), rtol=1e-5)


def test_a_family_of_ones_own_is_not_taken_for_a_mixture_by_its_names():
    def with_names(*names):
        class Makeham(families.Family):
            parameters = (
                families.Parameter(names[0], time_power=-1),
                families.Parameter(names[1], time_power=-1),
                families.Parameter(names[2], upper=1.0),
            )

            def cumulative_hazard(self, t, constant, growth, level):
                return constant * t + level * anp.expm1(growth * t)

        return Makeham()

    times = with_names("a", "b", "c").quantile(np.random.default_rng(0).random(2000), 0.3, 2.0, 0.1)
    plain, alike = (
        CopulaCompetingRiskFitter(with_names(*names)).fit(times)
        for names in (("a", "b", "c"), ("rate_1", "rate_2", "weight"))
    )
    np.testing.assert_allclose(plain.params_, [0.3, 2.0, 0.1], rtol=0.4)
    np.testing.assert_allclose(alike.params_, plain.params_, rtol=1e-6)
