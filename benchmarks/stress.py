"""Many small, awkward fits: each must reach the maximum, or say why not.

Usage: python benchmarks/stress.py [cases] [workers] [first seed]

Seeds from 1,000,000 on draw the flexible families; lower seeds draw the others.

The rival is SciPy's L-BFGS-B, started from the truth and from three random points. It climbs the package's
own likelihood, whose values the tests hold to mpmath, so what is measured here is the search.
The search was tuned on the first 100,000 seeds of each kind; after tuning on others, take new ones.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import minimize

import cr_estimators as cr
from cr_estimators import exceptions
from cr_estimators.data.fit_arguments import Reading, read_sample
from cr_estimators.families import Cure, PiecewiseExponential, Spline, Threshold, as_family
from cr_estimators.model.solver.global_search import at_threshold
from cr_estimators.specification.parametric_model import Specification

FAMILIES = [
    "exponential",
    "weibull",
    "lognormal",
    "loglogistic",
    "lomax",
    "ghl",
    "gie",
    "glfr",
    "exponential-mixture",
]
#: Each makes a family from the time unit. The spline's knots are the truth's; the fit places its own.
FLEXIBLE = [
    lambda unit: "gamma",
    lambda unit: "generalized-gamma",
    lambda unit: "gompertz",
    lambda unit: "birnbaum-saunders",
    lambda unit: Spline(knots=unit * np.array([0.05, 0.4, 0.8, 2.0])),
    lambda unit: Spline(knots=unit * np.array([0.05, 0.6, 2.0]), link="odds"),
    lambda unit: PiecewiseExponential(unit * np.array([0.05, 0.2])),
    lambda unit: Cure("weibull"),
    lambda unit: Cure("lognormal"),
    lambda unit: Threshold("weibull"),
    lambda unit: Threshold("lognormal"),
]
FIRST_FLEXIBLE = 1_000_000
COPULAS = ["independence", "clayton", "pareto", "gumbel", "frank", "amh", "joe"]
OURS = tuple(getattr(exceptions, name) for name in exceptions.__all__)
FAULTS = ("beaten", "wrongly refused", "leaked warning", "other exception", "NaN without a warning")


def margin(family, rng, unit):
    if isinstance(family, Cure):
        return margin(family.family, rng, unit) | {"cured": rng.choice([0, 0.2, 0.6])}
    if isinstance(family, Threshold):
        return margin(family.family, rng, unit) | {"threshold": unit * rng.choice([0, 0.2, 0.4])}
    scale, shape = unit * np.exp(rng.normal(0, 0.3)), np.exp(rng.uniform(-0.7, 1.6))
    if isinstance(family, Spline):
        slopes = {p.name: shape * np.exp(rng.normal(0, 0.4)) for p in family.parameters[1:]}
        return {"level": shape * np.log(family.knots[0] / scale)} | slopes
    if isinstance(family, PiecewiseExponential):
        return {p.name: np.exp(rng.normal(0, 0.7)) / scale for p in family.parameters}
    if family == "generalized-gamma":
        return {"scale": scale, "sigma": 1 / shape, "q": rng.choice([-1, 0, 0.5, 1, 2])}
    if family == "gompertz":
        return {"rate": 1 / shape / scale, "shape": (shape - 1) / scale}
    if family == "birnbaum-saunders":
        return {"scale": scale, "shape": 1 / shape}
    if family == "gamma":
        return {"scale": scale / shape**2, "shape": shape**2}
    if family == "glfr":
        return {
            "alpha": rng.choice([0, 0.5, 1]) / scale,
            "beta": rng.uniform(0.2, 2) / scale**2,
            "theta": shape,
        }
    if family == "exponential-mixture":
        return {"rate_1": rng.uniform(3, 20) / scale, "rate_2": 1 / scale, "weight": rng.uniform(0.2, 0.8)}
    return {"scale": scale} | {"exponential": {}, "lognormal": {"sigma": 1 / shape}}.get(
        family, {"shape": shape}
    )


def draw_plan(rng, n, lives):
    m = max(2, round(n * (1 - rng.choice([0, 0.2, 0.4, 0.6, 0.8, 0.95], p=[0.2, 0.2, 0.2, 0.2, 0.12, 0.08]))))
    limit = float(np.quantile(lives, m / n * 0.999))
    removals = rng.multinomial(n - m, np.full(m, 1 / m))
    plans = [
        cr.TypeI(n, limit),
        cr.TypeII(n, m),
        cr.ProgressiveTypeII(removals),
        cr.ProgressiveHybrid(removals, 2 * limit),
        cr.ProgressiveHybrid(removals, limit, kind="II"),
        cr.AdaptiveProgressive(removals, limit),
    ]
    return plans[rng.integers(6)]


def draw_timed_plan(rng, n, lives):
    """Where some units never fail, only a test that stops at a set time is sure to end."""
    limit = float(np.quantile(lives, rng.choice([0.3, 0.7, 0.9, 0.999])))
    return cr.TypeI(n, limit) if rng.random() < 0.6 else cr.ProgressiveHybrid([1] * (n // 2), limit)


def make_case(seed):
    """Return a fitter, the true model and the arguments of fit."""
    rng = np.random.default_rng([2026, seed])
    family, copula = FAMILIES[seed % 9], COPULAS[seed // 9 % 7]
    causes, unit = range(1, rng.choice([1, 2, 3], p=[0.15, 0.7, 0.15]) + 1), 10.0 ** rng.uniform(-9, 12)
    if seed >= FIRST_FLEXIBLE:
        family, copula = FLEXIBLE[seed % len(FLEXIBLE)](unit), COPULAS[seed // len(FLEXIBLE) % 7]
    resolved = as_family(family)
    low, high = {"independence": (0, 0), "amh": (-0.15, 0.3), "frank": (-0.6, 0.8)}.get(copula, (0.02, 0.8))
    tau = rng.uniform(low if len(causes) == 2 else abs(low) / 10, high)
    copula, tau = (copula, tau) if len(causes) > 1 else ("independence", 0.0)
    values = {(k, name): value for k in causes for name, value in margin(family, rng, unit).items()}
    stressed = rng.random() < 0.4
    if stressed:
        intercepts = {
            (k, "scale", "Intercept"): np.log(values.pop((k, "scale"))) for k in causes if resolved.has_scale
        }
        values = {(*key, ""): value for key, value in values.items()}
        acted_on, sign = ("scale", 1) if resolved.default_effects == "time" else ("hazard", -1)
        values |= intercepts | {(k, acted_on, "x"): sign * rng.uniform(-1, 0) for k in causes}
    truth = cr.CopulaCompetingRiskFitter(family, copula, tau=tau).from_parameters(values)
    n = int(rng.integers(15, 60) if stressed else rng.integers(25, 150))
    X = [0.0] if stressed else None
    if resolved.may_never_end:
        pilot = truth.simulate(cr.TypeI(300, 20 * unit), X, rng)
        plan = draw_timed_plan(rng, n, pilot["duration"][pilot["event"] != 0])
    else:
        plan = draw_plan(rng, n, truth.simulate(cr.TypeII(300, 300), X, rng)["duration"])
    data = truth.simulate(dict.fromkeys([-1.0, 0.0, 1.0], plan) if stressed else plan, random_state=rng)
    events = data["event"].astype(object)
    if len(causes) > 1 and rng.random() < 0.2:
        events[(events != 0) & (rng.random(len(data)) < 0.2)] = "*"
    arguments = {
        "durations": data["duration"],
        "events": events,
        "removals": data["removals"],
        "weights": data["weights"],
    }
    estimated = copula != "independence" and len(causes) > 1 and rng.random() < 0.15
    if isinstance(family, Spline):
        family = Spline(family.n_knots, link=family.link)
    fitter = cr.CopulaCompetingRiskFitter(family, copula, tau=None if estimated else tau, censored_label=0)
    return fitter, truth, arguments | ({"X": data[["x"]]} if stressed else {})


def is_local_maximum(likelihood, x):
    gradient = likelihood.derivatives(x[None])[1][0]
    held = (x <= likelihood.layout.box[0]) & (gradient < 0) & likelihood.layout.closed
    return np.abs(gradient[~held]).max() < 0.05 and not at_threshold(likelihood, x[None]).any()


def rival(fitter, truth, arguments, seed, count):
    """Return SciPy's best value, and whether its point is a proper maximum."""
    sample = read_sample(arguments, Reading())
    spec = Specification.for_sample(fitter.model_settings(), sample)
    likelihood, layout, rng = spec.likelihood(sample), spec.layout, np.random.default_rng(seed)
    true = dict(truth.params_.items()) | {("copula", "theta", ""): truth.theta_}
    first = layout.point(np.array([[true[c.key] for c in layout.moving]]))[0]

    def objective(x):
        value, gradient, _ = likelihood.derivatives(x[None])
        return (
            (-value[0], -gradient[0]) if np.isfinite(value[0] + gradient.sum()) else (1e100, np.zeros(x.size))
        )

    starts = np.clip([first, *(first + rng.normal(0, 1, (count, first.size)))], *layout.box)
    results = [
        minimize(objective, x, jac=True, method="L-BFGS-B", bounds=layout.box.T, options={"maxfun": 150})
        for x in starts
    ]
    if spec.model.families[0].threshold_parameter:
        # The likelihood is unbounded at the first failure, so only local maxima compete.
        results = [r for r in results if is_local_maximum(likelihood, r.x)]
        if not results:
            return -np.inf, False
    best = min(results, key=lambda result: result.fun)
    _, gradient, hessian = (part[0] for part in likelihood.derivatives(best.x[None]))
    proper = (
        np.isfinite(hessian).all()
        and np.abs(gradient).max() < 1e-3
        and np.linalg.eigvalsh(-hessian)[0] > 1e-2
    )
    return -best.fun, proper


def run_case(seed, random_starts=3):
    fitter, truth, arguments = make_case(seed)
    row, started = {"seed": seed, "family": as_family(fitter.marginals).name, "gap": 0.0}, time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitter.fit(**arguments)
            row["seconds"] = time.process_time() - started
            life = fitter.estimate("life", [0.0] if "X" in arguments else None, 0.1)
            numbers = np.concatenate([fitter.params_, fitter.standard_errors_, life.iloc[0, -3:]])
        except exceptions.ConvergenceError:
            row["seconds"] = time.process_time() - started
            return row | {
                "outcome": "wrongly refused"
                if rival(fitter, truth, arguments, seed, random_starts)[1]
                else "ConvergenceError"
            }
        except Exception as error:
            named = type(error) is ValueError and str(error).startswith(("events:", "X:", "marginals:"))
            return row | {
                "outcome": "named ValueError" if named else "other exception",
                "detail": repr(error),
            }
    # That Wald bounds rest on few failures says nothing of the fit, and excuses nothing.
    kinds = {w.category for w in caught} - {exceptions.FewFailuresWarning}
    row["gap"] = rival(fitter, truth, arguments, seed, random_starts)[0] - fitter.log_likelihood_
    if kinds - set(OURS):
        return row | {"outcome": "leaked warning", "detail": str([w.message for w in caught])}
    if not kinds and not np.isfinite(numbers).all():
        return row | {"outcome": "NaN without a warning"}
    # Only a ConvergenceWarning excuses a lower maximum: the others claim to describe the highest one.
    if exceptions.ConvergenceWarning in kinds:
        return row | {"outcome": "ConvergenceWarning"}
    if row["gap"] > 1e-3:
        return row | {"outcome": "beaten", "detail": str(sorted(kind.__name__ for kind in kinds))}
    return row | {"outcome": min((kind.__name__ for kind in kinds), default="clean")}


def main(cases=5000, workers=-1, first=100_000):
    table = pd.DataFrame(
        Parallel(n_jobs=workers, batch_size=10)(
            delayed(run_case)(seed) for seed in range(first, first + cases)
        )
    )
    print(
        (100 * pd.crosstab(table["family"], table["outcome"], normalize="index", margins=True))
        .round(1)
        .to_string()
    )
    print(f"seconds a fit: median {table['seconds'].median():.3f}, longest {table['seconds'].max():.1f}")
    faults = table[table["outcome"].isin(FAULTS)]
    print(f"{len(faults)} faults in {cases} cases", faults.to_string() if len(faults) else "", sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
