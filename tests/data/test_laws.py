"""A law is a class with ``transform``, and is then right wherever a stress acts.

Each check sets a law on the stress against the linear law on the transformed stress.
"""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed
from scipy import optimize, stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import stress


@dataclass(frozen=True)
class SquareRoot(stress.Law):
    def transform(self, stress):
        return np.sqrt(stress)


LAWS = {"reciprocal": ("reciprocal", lambda x: 1 / np.asarray(x)), "own": (SquareRoot(), np.sqrt)}
RNG = np.random.default_rng(4)
HUMIDITY = np.resize([50.0, 70.0, 95.0], 150)
LIVES = np.exp(1 + 150 / HUMIDITY) * RNG.weibull(2, (2, 150))
T, E = np.minimum(LIVES.min(axis=0), 45), np.where(LIVES.min(axis=0) < 45, 1 + LIVES.argmin(axis=0), 0)


def rh(values):
    return {"rh": list(values)}


def in_steps(f):
    return rh(cr.Steps([8], f([50.0, h])) for h in HUMIDITY)


FITS = {
    "joint": lambda law, f: Fitter("weibull", "clayton", tau=0.3, acceleration=law).fit(
        T, E, rh(f(HUMIDITY))
    ),
    "two-stage": lambda law, f: Fitter(acceleration=law, estimation="two-stage").fit(T, E, rh(f(HUMIDITY))),
    "hazard and shape": lambda law, f: Fitter(acceleration=law, effects="hazard", ancillary=True).fit(
        T, E, rh(f(HUMIDITY))
    ),
    "histories": lambda law, f: Fitter(acceleration=law).fit(T, E, in_steps(f)),
    "step stress": lambda law, f: cr.StepStressFitter("weibull", [10], rh(f([50.0, 95.0])), law).fit(T, E),
    "pooled curves": lambda law, f: cr.NonparametricCopulaReliability("independence", acceleration=law).fit(
        T, E, rh(f(HUMIDITY))
    ),
}


def life(model, f):
    return model.estimate("life", rh(f([40.0, 60.0])), 0.1).iloc[:, -3:].to_numpy()


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("kind", FITS)
def test_every_fitter_and_its_saved_forms(kind, law, tmp_path):
    law, transform = LAWS[law]
    with our_warnings_allowed():
        models, expected = [FITS[kind](law, np.asarray)], life(FITS[kind]("linear", transform), transform)
        for data in (True, False):
            models[0].save(tmp_path / "m.json", data)
            models.append(cr.load(tmp_path / "m.json", [SquareRoot()]))
        for model in (*models, pickle.loads(pickle.dumps(models[0]))):
            np.testing.assert_allclose(life(model, np.asarray), expected, rtol=1e-4)


@pytest.mark.parametrize("law", LAWS)
def test_planning(law):
    law, transform = LAWS[law]
    plans = []
    for each, f in ((law, np.asarray), ("linear", transform)):
        truth = Fitter(acceleration=each).fit(T, E > 0, rh(f(HUMIDITY)))
        with our_warnings_allowed():
            plans.append(
                cr.planning.constant_stress(
                    truth, 100, 12, {"rh": tuple(sorted(f([50.0, 95.0])))}, X=rh(f([40.0]))
                )
            )
    assert plans[0].standard_error == pytest.approx(plans[1].standard_error, rel=2e-3)
    np.testing.assert_allclose(sorted(transform(list(plans[0].plan))), sorted(plans[1].plan), rtol=1e-2)


def test_temperature_with_humidity_against_a_direct_search():
    kelvin = np.resize([333.15, 358.15], 150)
    lives = np.exp(-15 + 0.5 / (8.617333262e-5 * kelvin) + 100 / HUMIDITY) * RNG.weibull(2, 150)
    design = np.column_stack([np.ones(150), 1 / (8.617333262e-5 * kelvin), 1 / HUMIDITY])
    centre, spread = np.append(0, design.mean(axis=0)[1:]), np.append(1, design.std(axis=0)[1:])

    def loss(x):
        scale = np.exp((design - centre) / spread @ x[:3])
        return -stats.weibull_min.logpdf(lives, np.exp(x[3]), scale=scale).sum()

    best = optimize.minimize(loss, [4, 0.5, 0.5, 0.5]).x
    X = pd.DataFrame({"temp": kelvin - 273.15, "rh": HUMIDITY})
    model = Fitter(acceleration={"temp": cr.Arrhenius("C"), "rh": "reciprocal"}).fit(lives, X=X)
    np.testing.assert_allclose(model.params_.iloc[1:], [*best[1:3] / spread[1:], np.exp(best[3])], rtol=1e-4)
    with pytest.raises(ValueError, match="Reciprocal law needs a stress above 0"):
        model.predict_median({"temp": 40, "rh": 0})


def test_a_class_in_the_module_needs_no_further_entry():
    assert {law.__name__ for law in stress.BUILT_IN.values()} == set(stress.__all__) - {"Law"}
