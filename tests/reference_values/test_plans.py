"""Published test plans: Meeker and Escobar's, ReliaSoft's, Seo and Pan's, and Miller and Nelson's."""

import numpy as np
import pytest

from cr_estimators import Arrhenius, TypeI, planning
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.stress import BOLTZMANN

#: The sources write 11605 / K for 1 / (k_B K).
EV = 11605 * BOLTZMANN


def adhesive_bond():
    log_scale = np.log(183) - np.log(-np.log1p(-0.001)) / 1.667
    return Fitter(acceleration=Arrhenius("celsius")).from_parameters(
        {
            (1, "scale", "Intercept"): log_scale - 0.726 * 11605 / 323.15,
            (1, "scale", "celsius"): 0.726 * EV,
            (1, "shape"): 1.667,
        }
    )


@pytest.mark.parametrize(("at", "expected"), [(0.1, 0.4748), (0.3, 0.4420), (0.5, 0.6021)])
def test_one_sample(at, expected):
    early, late = -np.log1p(-np.array([0.12, 0.2]))
    shape = np.log(late / early) / np.log(2)
    truth = Fitter().from_parameters({(1, "scale"): 1000 / late ** (1 / shape), (1, "shape"): shape})
    assert planning.evaluate(truth, TypeI(50, 1000), at=at).standard_error == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(
    ("middle_share", "levels", "units", "error"),
    [(0, [94.65, 120], [212, 88], 0.37968), (0.2, [91.39, 105.15, 120], [159, 60, 81], 0.39565)],
)
def test_adhesive_bond(middle_share, levels, units, error):
    found = planning.constant_stress(
        adhesive_bond(), 300, 183, {"celsius": (50, 120)}, X=[50], middle_share=middle_share
    )
    assert found.levels["units"].tolist() == units
    assert found.levels["celsius"].tolist() == pytest.approx(levels, abs=0.03)
    assert found.standard_error == pytest.approx(error, abs=1e-4)


def test_two_stresses():
    truth = Fitter(acceleration={"volts": "power", "celsius": Arrhenius("celsius")}).from_parameters(
        {
            (1, "scale", "Intercept"): 58.173,
            (1, "scale", "volts"): -12.28,
            (1, "scale", "celsius"): 0.3878 * EV,
            (1, "shape"): 1.485,
        }
    )
    use = {"volts": [80], "celsius": [120]}
    published = {(129.1, 260): TypeI(71, 1000), (164.9, 120): TypeI(43, 1000), (200, 260): TypeI(56, 1000)}
    assert planning.evaluate(truth, published, X=use).standard_error == pytest.approx(0.26221, abs=1e-4)
    found = planning.constant_stress(truth, 170, 1000, {"volts": (80, 200), "celsius": (120, 260)}, X=use)
    assert found.standard_error < 0.26221 + 2e-5
    assert len(found.plan) == 3  # two levels estimate the goal as well, but not the model


def test_determinant_with_an_interaction():
    terms = {"Intercept": 0.0, "a": 4.086, "b": 1.476, "a:b": -0.01}
    truth = Fitter("exponential", formula="a * b").from_parameters(
        {(1, "scale", term): value for term, value in terms.items()}
    )
    found = planning.constant_stress(truth, 100, 30, {"a": (0, 1), "b": (0, 1)}, criterion="determinant")
    assert found.levels["units"].tolist() == [25] * 4
    np.testing.assert_allclose(list(found.plan), [(0, 0), (0, 1), (0.6390, 1), (0.8353, 0)], atol=1e-3)
    assert np.linalg.det(found.information_matrix) == pytest.approx(27752.5, rel=1e-5)


@pytest.mark.parametrize("c", [0.5, 1.0, 3.0])
def test_one_step_without_censoring(c):
    truth = Fitter("exponential").from_parameters({(1, "scale", "Intercept"): 6.0, (1, "scale", "x"): -1.3})
    found = planning.step_stress(truth, 100, np.inf, [0.0, 1.0], quantity="mean", X=[-c])
    (steps,) = found.plan
    assert steps.change_times[0] / np.exp(6.0) == pytest.approx(np.log((1 + 2 * c) / c), rel=1e-3)
    assert 100 * found.standard_error**2 == pytest.approx((1 + 2 * c) ** 2, rel=1e-5)
