import mpmath as mp
import numpy as np
import pytest
from helpers import COPULAS
from hypothesis import given
from hypothesis import strategies as st
from reference import GENERATOR, joined
from scipy import stats

from cr_estimators.copulas import AMH, BUILT_IN, Clayton, Frank, Gumbel, Independence, Pareto
from cr_estimators.numerics.jet import Jet, log_sum_exp

TAUS = {"amh": [-0.18, 1e-6, 0.2, 0.333], "frank": [-0.99, -0.5, 1e-6, 0.3, 0.9, 0.99]}
CASES = [(name, tau) for name in COPULAS for tau in TAUS.get(name, [1e-6, 0.3, 0.9, 0.99])]
HAZARDS = [
    (1e-12, 3e-12),
    (1e-12, 2.0),
    (0.01, 0.011),
    (0.7, 1.1),
    (30.0, 0.2),
    (60.0, 61.0),
    (1e4, 9e3),
    (1e-12, 1e4),
]


@pytest.mark.parametrize(("name", "tau"), CASES)
@pytest.mark.parametrize("theta_moves", [False, True])
def test_system_hazard_and_derivatives_match_mpmath_in_both_tails(name, tau, theta_moves):
    copula = BUILT_IN[name](tau=tau)
    logs, strength = np.log(HAZARDS).T, np.full(len(HAZARDS), copula.fixed_strength(2))
    strength = Jet.variable(strength, 2) if theta_moves else strength
    pairs = [copula.log_generator(Jet.variable(part, i), strength) for i, part in enumerate(logs)]
    total = log_sum_exp([value for value, _ in pairs])
    system, log_slope = copula.log_inverse(total, strength)
    first = log_slope + pairs[0][1] + pairs[0][0] - total  # log of d system / d logs[0], from the log slopes
    for jet in (system, first):
        assert all(np.isfinite(entry).all() for entry in (*jet.gradient.values(), *jet.hessian.values()))

    def exact(a, b):
        return mp.log(joined(name, copula.theta, [mp.exp(a), mp.exp(b)]))

    with mp.workdps(260 if name == "frank" else 50):
        for row, point in enumerate(logs.T.tolist()):
            assert system.value[row] == pytest.approx(float(exact(*point)), abs=1e-10)
            slope = float(mp.diff(exact, point, (1, 0)))
            assert [system.gradient[0][row], np.exp(first.value[row])] == pytest.approx(
                [slope] * 2, rel=1e-7, abs=1e-12
            )
            for pair, orders in (((0, 0), (2, 0)), ((0, 1), (1, 1))):
                assert system.hessian[pair][row] == pytest.approx(
                    float(mp.diff(exact, point, orders)), rel=1e-6, abs=1e-7
                )


@pytest.mark.parametrize("name", COPULAS)
def test_tau_zero_is_independence(name):
    copula, u = BUILT_IN[name](tau=0), np.random.default_rng(0).random((20, 3))
    np.testing.assert_allclose(copula.cdf(u), u.prod(axis=1), rtol=1e-12)
    np.testing.assert_allclose(copula.pdf(u), 1, rtol=1e-9)
    assert abs(stats.kendalltau(*copula.sample(3000, random_state=0).T)[0]) < 0.04
    assert BUILT_IN[name](copula.theta).tau == 0


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        *((n, 2.5) for n in COPULAS if n != "amh"),
        ("amh", 0.7),
        ("amh", -1),
        ("amh", 0.01),
        ("frank", -3),
        ("frank", 0.1),
        ("joe", 2),
    ],
)
def test_tau_is_the_integral_of_the_generator(name, theta):
    def ratio(h):
        return GENERATOR[name][0](h, mp.mpf(theta)) / mp.diff(
            lambda s: GENERATOR[name][0](s, mp.mpf(theta)), h
        )

    with mp.workdps(30):
        expected = 1 - 4 * mp.quad(lambda h: ratio(h) * mp.exp(-2 * h), [1e-9, 0.1, 1, 5, 25], maxdegree=5)
    assert BUILT_IN[name].tau_from_theta(theta) == pytest.approx(float(expected), abs=1e-9)


@given(st.sampled_from(COPULAS), st.floats(1e-6, 0.99))
def test_tau_and_theta_convert_both_ways(name, tau):
    tau = tau / 3 if name == "amh" else tau
    assert BUILT_IN[name].tau_from_theta(BUILT_IN[name].theta_from_tau(tau)) == pytest.approx(tau, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "tau", "size"),
    [*((n, 0.3, d) for n in COPULAS for d in (2, 3)), ("frank", -0.4, 2), ("amh", -0.15, 2)],
)
def test_density_and_draws_agree_with_the_cdf(name, tau, size):
    copula, point = BUILT_IN[name](tau=tau), [0.3, 0.55, 0.8][:size]

    def cdf(*u):
        return mp.exp(-joined(name, copula.theta, [-mp.log(v) for v in u]))

    with mp.workdps(30):
        assert copula.cdf(point) == pytest.approx(float(cdf(*point)), rel=1e-12)
        assert copula.pdf(point) == pytest.approx(float(mp.diff(cdf, point, [1] * size)), rel=1e-9)
    draws, grid = copula.sample(40_000, size, random_state=1), np.random.default_rng(0).random((30, size))
    np.testing.assert_allclose(
        (draws[:, None] <= grid).all(axis=2).mean(axis=0), copula.cdf(grid), atol=0.009
    )


@pytest.mark.parametrize(("name", "tau"), CASES)
def test_draws_have_their_tau_and_uniform_margins(name, tau):
    draws = BUILT_IN[name](tau=tau).sample(10_000, random_state=2)
    assert stats.kendalltau(*draws.T)[0] == pytest.approx(tau, abs=0.025 * (1.05 - abs(tau)))
    assert min(stats.kstest(column, "uniform").pvalue for column in draws.T) > 1e-3


@pytest.mark.parametrize("copula", [Independence(), *(BUILT_IN[name](tau=0.3) for name in COPULAS)], ids=repr)
def test_edges_of_the_square(copula):
    np.testing.assert_allclose(
        copula.cdf([[0, 0.4], [1, 0.4], [0.4, 1], [1, 1], [0, 0]]), [0, 0.4, 0.4, 1, 0], atol=1e-14
    )


def test_pareto_is_clayton_with_the_inverse_theta():
    assert Pareto(2).tau == pytest.approx(0.2)
    assert Pareto(2).cdf([0.3, 0.6]) == pytest.approx(Clayton(0.5).cdf([0.3, 0.6]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Clayton(2, tau=0.5), "not both"),
        (lambda: Gumbel(0.5), "theta: 0.5 is outside"),
        (lambda: Clayton(float("nan")), "theta: nan is outside"),
        (lambda: Clayton(tau=-0.2), "tau: -0.2 is outside"),
        (lambda: Clayton(tau=1), "tau: 1 is outside"),
        (lambda: AMH(tau=0.5), "0.3333"),
        (lambda: Frank(-2).sample(5, 3), "two causes only"),
        (lambda: Frank().cdf([0.2, 0.3]), "no dependence yet"),
        (lambda: Independence(tau=0.3), "need a copula"),
    ],
)
def test_impossible_dependence_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
