"""The flexible families' curves, against mpmath, SciPy and autograd."""

import autograd.numpy as anp
import mpmath as mp
import numpy as np
import pytest
from autograd import hessian
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import CubicSpline

from cr_estimators import families
from cr_estimators.families import Cure, PiecewiseExponential, Spline, Threshold
from cr_estimators.numerics.jet import Jet


def from_tails(failed, alive):
    return -mp.log1p(-failed) if failed < 0.5 else -mp.log(alive)


def gamma_tails(a, x):
    """Return the lower and upper regularized incomplete gamma functions."""
    if x > 3 * a + 60:
        upper = mp.gammainc(a, x, mp.inf, regularized=True)
        return 1 - upper, upper
    with mp.extradps(40):
        lower = mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * mp.hyp1f1(1, a + 1, x, maxterms=10**6)
        return lower, 1 - lower


def generalized_gamma(t, log_sigma, q):
    tails = gamma_tails(q**-2, t ** (q / mp.exp(log_sigma)) / q**2)
    return from_tails(*(tails if q > 0 else tails[::-1]))


def birnbaum_saunders(t, log_shape):
    z = (mp.sqrt(t) - 1 / mp.sqrt(t)) / mp.exp(log_shape)
    return from_tails(mp.ncdf(z), mp.ncdf(-z))


def gompertz(t, log_rate, shape):
    return mp.exp(log_rate) * (mp.expm1(shape * t) / shape if shape else t)


def cure(t, log_shape, cured):
    return -mp.log(cured + (1 - cured) * mp.exp(-(t ** mp.exp(log_shape))))


def threshold(t, log_scale, log_shape, start):
    return ((t - start) / mp.exp(log_scale)) ** mp.exp(log_shape)


def pieces(t, *log_rates):
    return mp.fdot(map(mp.exp, log_rates), [min(t, 0.5), max(min(t, 2) - 0.5, 0), max(t - 2, 0)])


WIDE, DEFECTIVE = [1e-12, 1e-3, 0.4, 1.5, 40.0, 1e4], [1e-12, 1e-3, 0.4, 0.9]
#: A family, its H in mpmath, its shapes on the solver's scale, and the values of H at which they are
#: compared.
CURVES = [
    ("gamma", lambda t, k: from_tails(*gamma_tails(mp.exp(k), t)), (-2.0,), WIDE),
    ("gamma", lambda t, k: from_tails(*gamma_tails(mp.exp(k), t)), (3.5,), WIDE),
    *(("generalized-gamma", generalized_gamma, (-0.5, q), WIDE[:5]) for q in (-6.0, -0.7, 0.02, 0.26, 3.0)),
    ("birnbaum-saunders", birnbaum_saunders, (-0.6,), WIDE),
    ("gompertz", gompertz, (-3.0, 1.5), WIDE),
    ("gompertz", gompertz, (0.3, 0.0), WIDE[:5]),
    ("gompertz", gompertz, (0.0, -1.0), DEFECTIVE),
    (Cure("weibull"), cure, (0.5, 0.4), DEFECTIVE),
    (Cure("weibull"), cure, (0.5, 0.0), WIDE[:4]),
    (Threshold("weibull"), threshold, (0.2, 1.0, 0.7), WIDE),
    (PiecewiseExponential([0.5, 2.0]), pieces, (-1.0, 0.3, 1.0), WIDE),
]


def jets(family, ages, shapes):
    variables = [Jet.variable(v + 0 * ages, i) for i, v in enumerate((ages, *shapes))]
    return [part + 0.0 * variables[0] for part in family.log_curve(*variables)]


@pytest.mark.parametrize(("family", "exact", "shapes", "hazards"), CURVES)
@np.errstate(all="ignore")
def test_value_and_derivatives_match_mpmath_in_both_tails(family, exact, shapes, hazards):
    family = families.as_family(family)
    ages = family.log_age(np.log(hazards), *map(np.array, shapes))
    found, size = jets(family, ages, shapes), 1 + len(shapes)
    np.testing.assert_allclose(
        family.log_curve(ages, *shapes), [jet.value for jet in found], rtol=1e-9, atol=1e-9
    )
    # Along one direction, the derivatives of order 1 and 2 involve every entry of the gradient and Hessian.
    direction, step = [1.0, -0.6, 0.35, 0.8][:size], mp.mpf(10) ** -13
    with mp.workdps(80):
        for row, age in enumerate(ages):

            def curve(along, later=0, age=age):
                point = [mp.mpf(v) + along * step * d for v, d in zip((age, *shapes), direction)]
                return mp.log(exact(mp.exp(point[0] + later * step), *point[1:]))

            values = [curve(along) for along in (-1, 0, 1)]
            slopes = [mp.log((curve(along, 1) - curve(along, -1)) / (2 * step)) for along in (-1, 0, 1)]
            assert float(values[1]) == pytest.approx(np.log(hazards[row]), abs=1e-9)
            for jet, (below, middle, above) in zip(found, (values, slopes)):
                first = sum(direction[i] * entry for i, entry in jet.gradient.items())
                second = sum(
                    (1 + (i != j)) * direction[i] * direction[j] * h for (i, j), h in jet.hessian.items()
                )
                expected = [middle, (above - below) / (2 * step), (above - 2 * middle + below) / step**2]
                ours = [(part + 0 * ages)[row] for part in (jet.value, first, second)]
                assert ours == pytest.approx(list(map(float, expected)), rel=1e-7, abs=1e-7)


KNOTS = np.array([0.2, 0.7, 1.5, 4.0])
SPLINES = [(Spline(knots=KNOTS, link=link), (-3.0, 0.4, 0.8, -0.3)) for link in ("hazard", "odds")]
EVERY = [(families.as_family(case[0]), case[2]) for case in CURVES] + SPLINES
EVERY += [(families.GeneralizedGamma(), (0.1, 0.0)), (Threshold(Cure("gamma")), (0.1, 0.5, 0.3, 0.4))]


@pytest.mark.parametrize(("family", "shapes"), EVERY, ids=str)
@np.errstate(all="ignore")
def test_autograd_agrees_with_the_closed_forms(family, shapes):
    ages = np.array([-1.3, 0.1, 0.9])
    found, point = jets(family, ages, shapes), np.array([0.0, *shapes])
    expected = hessian(lambda x: anp.sum(sum(family.log_curve(ages + x[0], *(v + 0 * ages for v in x[1:])))))(
        point
    )
    total = found[0] + found[1]
    for i, j in zip(*np.triu_indices(point.size)):
        assert np.sum(total.hessian.get((i, j), 0.0) + 0 * ages) == pytest.approx(
            expected[i, j], rel=1e-8, abs=1e-9
        )


@np.errstate(all="ignore")
def test_the_generalized_gamma_is_smooth_through_the_lognormal():
    family, ages = families.GeneralizedGamma(), np.linspace(-8, 8, 17)
    at_zero = jets(family, ages, (0.0, 0.0))
    np.testing.assert_allclose(
        [jet.value for jet in at_zero], families.LogNormal().log_curve(ages, 0.0), atol=1e-11
    )
    for q in (-1e-5, -1e-9, 1e-12, 1e-5):
        for near, jet in zip(family.log_curve(ages, 0.0, q), at_zero):
            taylor = jet.value + q * jet.gradient[2] + q**2 / 2 * jet.hessian[2, 2]
            np.testing.assert_allclose(near, taylor, atol=1e-10)


@pytest.mark.parametrize(
    ("family", "values", "peer"),
    [
        ("gamma", (2.0, 3.5), stats.gamma(3.5, scale=2)),
        ("generalized-gamma", (2.0, 0.5, 1.0), stats.weibull_min(2, scale=2)),
        ("generalized-gamma", (2.0, 0.5, -0.5), stats.gengamma(4, -1, scale=8)),
        ("gompertz", (0.1, 0.5), stats.gompertz(0.2, scale=2)),
        ("birnbaum-saunders", (2.0, 0.6), stats.fatiguelife(0.6, scale=2)),
        (Threshold("lognormal"), (2.0, 0.6, 0.5), stats.lognorm(0.6, loc=0.5, scale=2)),
        (Cure("lognormal"), (2.0, 0.6, 0.0), stats.lognorm(0.6, scale=2)),
        (Spline(knots=[2, 3, 9], link="odds"), (0.0, 3.0, 3.0), stats.fisk(3, scale=2)),
    ],
)
def test_usable_alone_like_scipy(family, values, peer):
    family, t, q = families.as_family(family), np.array([0.3, 2.0, 7.0]), np.array([0.01, 0.5, 0.99, 1])
    np.testing.assert_allclose(family.survival([0, *t, np.inf], *values), [1, *peer.sf(t), 0], rtol=1e-10)
    np.testing.assert_allclose(family.hazard(t, *values), peer.pdf(t) / peer.sf(t), rtol=1e-9)
    np.testing.assert_allclose(family.quantile(q, *values), peer.ppf(q), rtol=1e-10)
    assert family.survival(2.0, *values) == pytest.approx(peer.sf(2.0))


def test_the_spline_is_the_natural_cubic_through_its_knots():
    family, values, t = Spline(knots=KNOTS), (-3.0, 1.5, 0.3, 2.0), np.geomspace(0.2, 4, 30)
    natural = CubicSpline(np.log(KNOTS), np.log(family.cumulative_hazard(KNOTS, *values)), bc_type="natural")
    np.testing.assert_allclose(np.log(family.cumulative_hazard(t, *values)), natural(np.log(t)), atol=1e-12)
    np.testing.assert_allclose(natural(np.log([0.2, 4]), 1), [1.5, 2.0])
    assert family.cumulative_hazard(0.002, *values) == pytest.approx(np.exp(-3) * 0.01**1.5)


@given(st.lists(st.floats(0, 5), min_size=2, max_size=2), st.floats(0.05, 5), st.floats(0.05, 5))
def test_every_allowed_spline_rises(inner, first, last):
    hazards = Spline(knots=[1, 1.1, 5, 6, 40]).cumulative_hazard(
        np.geomspace(0.1, 99, 400), -2, first, *inner, last
    )
    assert (np.diff(hazards) > 0).all()


@given(st.sampled_from(EVERY), st.floats(-25, -0.2))
@np.errstate(all="ignore")
def test_log_age_inverts_the_curve(case, log_hazard):
    family, shapes = case[0], list(map(np.array, case[1]))
    age = family.log_age(np.array([log_hazard]), *shapes)
    assert family.log_curve(age, *shapes)[0] == pytest.approx(log_hazard, abs=1e-7)


def test_a_piece_includes_its_end():
    hazards = PiecewiseExponential([0.3, 7]).hazard([0.3, 0.3000001, 7, 7.000001], 1.0, 2.0, 3.0)
    np.testing.assert_allclose(hazards, [1, 2, 2, 3])


def test_survival_ends_at_the_fraction_that_never_fails():
    assert Cure("weibull").survival(np.inf, 2.0, 1.5, 0.3) == pytest.approx(0.3)
    assert families.Gompertz().survival(np.inf, 1.0, -2.0) == pytest.approx(np.exp(-0.5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spline(-1), "n_knots: give a whole number"),
        (lambda: Spline(3, knots=[1, 2, 3]), "Give only one"),
        (lambda: Spline(knots=[2, 1]), "knots: give 2 or more positive times"),
        (lambda: Spline(link="probit"), "link: give"),
        (lambda: Spline(0).survival(1.0, 0.0, 1.0), "without data has no knots"),
        (lambda: PiecewiseExponential([0, 1]), "breakpoints: give 1 or more"),
        (lambda: PiecewiseExponential("a"), "breakpoints: give 1 or more"),
        (lambda: Cure(Cure("weibull")), "already has a parameter called 'cured'"),
        (lambda: Threshold("wiebull"), "is not a family"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
