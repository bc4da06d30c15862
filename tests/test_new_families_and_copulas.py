"""The recipes of docs/architecture.md for a new family and a new copula.

Each is added in the one place named. It is a built-in model under other parameters, so every answer is known.
"""

import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import weibull_test

import cr_estimators as cr
from cr_estimators import copulas, families, planning
from cr_estimators.families.builtin import ClosedForm
from cr_estimators.numerics.special import hazard_to_odds, odds_to_hazard

DATA = weibull_test(90)
T, E, X = DATA["time"], DATA["cause"], DATA[["x"]]


class Fisk(ClosedForm):
    """The log-logistic family, with the inverse of its shape."""

    parameters = (families.Parameter("scale"), families.Parameter("width"))

    def log_curve(self, age, log_width):
        log_hazard, log_slope = odds_to_hazard(age * anp.exp(-log_width))
        return log_hazard, log_slope - log_width

    def propose_shapes(self, steepness, typical):
        return [(-np.log(steepness),)]


class Oakes(copulas.ArchimedeanCopula):
    """Clayton's copula, with the cross ratio 1 + theta as its parameter."""

    theta_at = classmethod(lambda cls, strength: 2 * anp.exp(strength) - 1)
    strength_from_theta = classmethod(lambda cls, theta: np.log((theta + 1) / 2))
    tau_at = classmethod(lambda cls, strength: -np.expm1(-strength))

    def _rescaled(self, function, value, strength):
        log_theta = anp.log(2 * anp.expm1(strength) + 1e-30)
        value, log_slope = function(value + log_theta)
        return value - log_theta, log_slope

    def log_generator(self, log_hazard, strength):
        return self._rescaled(hazard_to_odds, log_hazard, strength)

    def log_inverse(self, joined, strength):
        return self._rescaled(odds_to_hazard, joined, strength)


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(families.BUILT_IN, "fisk", Fisk)
    monkeypatch.setitem(copulas.BUILT_IN, "oakes", Oakes)


#: The new name's arguments, and those of the built-in model that it equals.
TWINS = {
    "family": ({"marginals": "fisk"}, {"marginals": "loglogistic"}),
    "copula": ({"copula": "oakes", "tau": 0.4}, {"copula": "clayton", "tau": 0.4}),
}
HISTORIES = {"x": [cr.Steps([20], [0, x]) for x in X["x"]]}
FITS = {
    "constant stress": lambda **own: cr.CopulaCompetingRiskFitter(**own).fit(T, E, X),
    "hazard effects": lambda **own: cr.CopulaCompetingRiskFitter(effects="hazard", **own).fit(
        T, E, HISTORIES
    ),
    "step stress": lambda **own: cr.StepStressFitter(change_times=40, **own).fit(T, E, X),
    "Cox": lambda **own: cr.CopulaCoxFitter(**own).fit(T, E, X),
    "copula-graphic": lambda **own: cr.CopulaGraphicFitter(**own).fit(T, E),
    "reliability": lambda **own: cr.NonparametricCopulaReliability(margins="copula-graphic", **own).fit(T, E),
}
PARAMETRIC = list(FITS)[:3]


def same(new, old):
    np.testing.assert_allclose(np.asarray(new, dtype=float), np.asarray(old, dtype=float), rtol=1e-4)


@pytest.mark.parametrize(
    ("recipe", "fitter"), [("family", name) for name in PARAMETRIC] + [("copula", name) for name in FITS]
)
def test_every_fitter_gives_the_answers_of_the_built_in_twin(recipe, fitter, tmp_path):
    new, old = (FITS[fitter](**arguments) for arguments in TWINS[recipe])
    new.save(tmp_path / "model.json")
    rows = {"x": [0.5]} if fitter in (*PARAMETRIC, "Cox") else None
    for model in (new, cr.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(new))):
        if fitter == "reliability":
            same(*(m.predict_survival_function(times=[20, 40]) for m in (model, old)))
            continue
        for quantity, at in (("survival", 30), ("life", 0.2), ("incidence", 30)):
            same(*(m.estimate(quantity, rows, at=at, cause="a").iloc[:, -3:] for m in (model, old)))


@pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.IdentifiabilityWarning")
def test_the_mixture_fitter_takes_a_new_copula():
    data = cr.datasets.load_solar_lighting()
    new, old = (
        cr.StepStressMixtureFitter(5, 0.4, **own).fit(data["time"], data["cause"]) for own in TWINS["copula"]
    )
    same(new.log_likelihood_, old.log_likelihood_)


@pytest.mark.parametrize("recipe", TWINS)
def test_profiles_plans_and_simulated_tests_are_those_of_the_twin(recipe):
    new, old = (FITS["constant stress"](**arguments) for arguments in TWINS[recipe])
    same(*(m.estimate("life", [0.5], at=0.1, method="profile").iloc[:, -3:] for m in (new, old)))
    plan = dict.fromkeys([0.5, 1.0], cr.TypeI(50, 80))
    same(*(planning.evaluate(m, plan, X=[0.0]).standard_error for m in (new, old)))
    test = new.simulate({0.5: cr.TypeI(6000, 40)}, random_state=0)
    expected = old.estimate("incidence", [0.5], at=40, cause="a")["estimate"].item()
    assert test["weights"][test["event"] == "a"].sum() / 6000 == pytest.approx(expected, abs=0.02)


@pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.IdentifiabilityWarning")
def test_the_dependence_of_a_new_copula_is_estimated():
    new, old = (FITS["constant stress"](copula=name) for name in ("oakes", "clayton"))
    same([new.tau_, new.theta_ - 1], [old.tau_, old.theta_])
