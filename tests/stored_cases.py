"""The fitters whose files are kept in tests/stored, and what is read from each.

The files of a released format are never written again. For a new format, add its files beside them with
``python tests/stored_cases.py``.
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import fit_with, our_warnings_allowed

import cr_estimators as cr
from cr_estimators.states.no_failures import NoFailures
from cr_estimators.storage.documents import FORMAT

FOLDER = Path(__file__).parent / "stored"
#: The X and the time at which each stored bootstrap or posterior is asked for survival.
QUESTIONS = [(None, 3), ([1], 1), (None, 300), ([1], 400)]


def build():
    mice, electrodes, solar = (
        cr.datasets.load_mice_progressive(),
        cr.datasets.load_electrodes(),
        cr.datasets.load_solar_lighting(),
    )
    main = cr.CopulaCompetingRiskFitter
    messy = mice.assign(
        batch=np.resize(["old", "new"], len(mice)),
        entry=mice.time / 5,
        upper=(1.1 * mice.time).where(mice.cause == 2),
    )
    messy["cause"] = messy["cause"].where(messy.index % 9 > 0, "*")
    with our_warnings_allowed():
        return {
            "competing_risks": fit_with(
                main("gie", "pareto", theta=2, acceleration="power", estimation="two-stage"), mice
            ),
            "formula": fit_with(
                main(
                    {1: "weibull", 2: cr.families.LogNormal()},
                    cr.copulas.Frank(2),
                    formula="np.log(stress) + batch",
                    fixed={(1, "shape"): 4},
                ),
                messy,
            ),
            "boundary": fit_with(main("glfr", "clayton"), electrodes),
            "known": main("weibull", "joe", tau=0.2).from_parameters(
                {(k, p): k + 1.0 for k in (1, 2) for p in ("scale", "shape")}
            ),
            "step_stress": fit_with(
                cr.StepStressFitter("weibull", [5], [20, 80], cr.Arrhenius("celsius"), use_stress=10), solar
            ),
            "step_stress_mixture": fit_with(cr.StepStressMixtureFitter(5), solar),
            "copula_graphic": fit_with(cr.CopulaGraphicFitter("gumbel", 0.4), electrodes),
            "reliability": fit_with(cr.NonparametricCopulaReliability(use_stress=1), mice),
            "semiparametric": fit_with(
                cr.NonparametricCopulaReliability(margins=main("lognormal")), electrodes
            ),
            "kernel_copula": cr.ProbitKernelCopula().fit(cr.copulas.Clayton(2).sample(200, random_state=0)),
        }


def build_since_format_2():
    mice, main = cr.datasets.load_mice(), cr.CopulaCompetingRiskFitter
    data = mice["time"], mice["cause"], mice[["stress"]]
    histories = [cr.Steps([300], [1, 2]), cr.Ramp([0, 600], [1, 2]), cr.Steps([50], [2, 1], period=120), 1.5]
    changing = {"stress": [histories[row % 4] for row in range(len(mice))]}
    with our_warnings_allowed():
        return {
            "cox": cr.CopulaCoxFitter("clayton", tau=0.3).fit(*data),
            "groups": cr.CopulaGraphicFitter(tau=0, by="stress").fit(*data),
            "histories": main("weibull", "clayton", tau=0.3, acceleration="power").fit(*data[:2], changing),
            "spline": main("spline", effects="hazard").fit(*data, cluster=mice.index // 2),
            "wrapped": main({1: cr.families.Cure("weibull"), 2: "gamma"}).fit(*data),
            "varying_shape": main(ancillary="stress").fit(*data),
            "shared_shape": main(shared=["shape"]).fit(*data),
            "no_failures": main(fixed={"shape": 2}).fit([500] * 8, [0] * 8),
        }


def without_rows(model):
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.json"), data=False)
        return cr.load(Path(folder, "model.json"))


def build_since_format_3():
    mice, main = cr.datasets.load_mice()[::2], cr.CopulaCompetingRiskFitter
    mice = mice.assign(batch=np.resize(["old", "new"], len(mice)), months=np.ceil(mice["time"] / 60))
    mice.index = pd.MultiIndex.from_arrays([mice["batch"], pd.date_range("2020", periods=len(mice))])
    data, X = (mice["time"], mice["cause"]), mice[["stress", "batch"]]
    litters = {"cluster": np.arange(len(mice)) // 2, "weights": np.resize([1.0, 1.5, 2.5], len(mice))}
    with our_warnings_allowed():
        models = {
            "efron": cr.CopulaCoxFitter("clayton", tau=0.3, ties="efron").fit(
                mice["months"], mice["cause"], X
            ),
            "strata": cr.CopulaCoxFitter(strata="batch").fit(*data, X, **litters),
            "reciprocal": main(acceleration={"stress": "reciprocal"}, formula="center(stress) + batch").fit(
                *data, X
            ),
            "robust_curves": cr.CopulaGraphicFitter(tau=0, by="stress").fit(*data, X[["stress"]], **litters),
        }
        others = {
            "spline": main("spline").fit(*data, X),
            "no_failures": main(fixed={"shape": 2}).fit([500] * 8, [0] * 8),
            "reliability": cr.NonparametricCopulaReliability("independence", use_stress=1).fit(
                *data, X[["stress"]]
            ),
        }
        return models | {f"{name}_without_rows": without_rows(m) for name, m in (models | others).items()}


def readings(model):
    if isinstance(model, cr.ProbitKernelCopula):
        return [model.tau_, float(model.cdf([0.3, 0.6]))]
    if isinstance(model.state_, NoFailures):
        return model.estimate("life", at=0.1, side="lower")["lower"].tolist()
    names, stress = getattr(model, "feature_names_in_", []), 2 if getattr(model, "by", None) else 1.5
    X = {name: {"stress": stress, "batch": "old"}[name] for name in names} or None
    values = [model.tau_, *model.params_, *model.predict_percentile(X, 0.8, model.causes_[0])]
    values += model.predict_cumulative_incidence(X, model.predict_median(X)).ravel().tolist()
    if hasattr(model, "AIC_"):
        values += [model.AIC_, *model.estimate("life", X, 0.1).iloc[0, -2:], *model.label_counts_]
    elif model.state_.sample is None and model.state_.outline is not None:
        with our_warnings_allowed():
            values += model.estimate("survival", X, model.predict_median(X)).iloc[0, -2:].tolist()
    return [float(value) for value in values]


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT}"
    folder.mkdir(parents=True)
    models = build() | build_since_format_2() | build_since_format_3()
    for name, model in models.items():
        model.save(folder / f"{name}.json")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=5))
    results = [
        models["step_stress"].bootstrap(20, cr.TypeI(35, 6), 3),
        models["competing_risks"].sample_posterior(n_draws=40, random_state=0),
        models["copula_graphic"].bootstrap(20, random_state=0),
        models["cox"].bootstrap(20, random_state=0),
    ]
    (folder / "results.pickle").write_bytes(pickle.dumps(results, protocol=5))
    expected = {name: readings(model) for name, model in models.items()}
    expected["results"] = [
        r.estimate("survival", x, t).iloc[0, -3:].tolist() for r, (x, t) in zip(results, QUESTIONS)
    ]
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
