"""The parametric bootstrap, beside a loop of autograd and scipy.optimize.minimize.

Usage: python benchmarks/bootstrap_speed.py

Ours is 2,000 resamples of 150 units, simulation and standard errors included. The loop fits 30 such samples,
which are simulated beforehand and not timed: BFGS with autograd's gradient from the original estimates,
then autograd's Hessian and its inverse. Its likelihood is written directly, with no safeguards.

Where the likelihood has several maxima ours climbs from each of them, so the loop is timed both ways.
"""

from timing import best_times, hardware  # isort: skip

import warnings
from functools import partial

import autograd.numpy as anp
import numpy as np
from autograd import hessian, value_and_grad
from designs import fit, lines
from scipy.optimize import minimize
from sklearn.base import clone

import cr_estimators as cr

THETA, CHANGE = 2.0, 0.5


def weibull(age, shape):
    return age**shape, anp.log(shape) + (shape - 1) * anp.log(age)


def ghl(age, shape):
    return shape * (anp.logaddexp(0.0, age) - np.log(2)), anp.log(shape) - anp.logaddexp(0.0, -age)


def gie(age, shape):
    return -shape * anp.log(-anp.expm1(-1 / age)), anp.log(shape) - 2 * anp.log(age) - anp.log(
        anp.expm1(1 / age)
    )


def stressed(margin):
    def curve(p, t, x):
        log_scale = p[0] + p[1] * x
        cumulative, log_hazard = margin(t * anp.exp(-log_scale), anp.exp(p[2]))
        return cumulative, log_hazard - log_scale

    return curve


def stepped(p, t, x):
    age = np.minimum(t, CHANGE) + anp.exp(p[2]) * np.maximum(t - CHANGE, 0)
    cumulative, log_hazard = weibull(age * anp.exp(-p[0]), anp.exp(p[1]))
    return cumulative, log_hazard - p[0] + p[2] * (t > CHANGE)


def loop_fit(curve, start, t, e, x, units, counts):
    def loss(p):
        (first, rate_1), (second, rate_2) = curve(p[:3], t, x), curve(p[3:], t, x)
        system = anp.log(anp.exp(THETA * first) + anp.exp(THETA * second) - 1) / THETA
        seen = (e == 1) * (rate_1 + THETA * (first - system)) + (e == 2) * (
            rate_2 + THETA * (second - system)
        )
        return anp.sum(units * system - counts * seen)

    result = minimize(value_and_grad(loss), start, jac=True, method="BFGS")
    return -result.fun, np.linalg.inv(hessian(loss)(result.x))


def cases():
    levels = dict.fromkeys([0.0, 0.5, 1.0], cr.TypeII(50, 45))
    for name, margin, shapes in [
        ("weibull", weibull, (1.5, 2.5)),
        ("ghl", ghl, (0.2, 0.5)),
        ("gie", gie, (0.6, 0.8)),
    ]:
        fitter = cr.CopulaCompetingRiskFitter(name, "clayton", theta=THETA)
        values = lines("x", (0.0, -1.0), (0.6 if name == "ghl" else 0.0, -0.6))
        yield (
            name,
            fitter,
            values | {(1, "shape"): shapes[0], (2, "shape"): shapes[1]},
            levels,
            stressed(margin),
        )
    values = {
        (1, "scale"): 1,
        (1, "shape"): 1.5,
        (1, "factor"): 3,
        (2, "scale"): 0.9,
        (2, "shape"): 2,
        (2, "factor"): 2.5,
    }
    yield (
        "step stress",
        cr.StepStressFitter("weibull", CHANGE, copula="clayton", theta=THETA),
        values,
        cr.TypeII(150, 135),
        stepped,
    )


def measure(name, fitter, values, plan, curve):
    model = fit(fitter, fitter.from_parameters(values).simulate(plan, random_state=1))
    state = model.state_
    natural = state.specification.layout.natural(np.vstack([state.fit.x, state.fit.modes[:3]]))
    starts = np.where([term != "" for _, _, term in model.params_.index], natural, np.log(np.abs(natural)))
    samples = [model.simulate(plan, random_state=seed) for seed in range(30)]
    columns = [
        (d["duration"], d["event"], d.get("x", 0), d["weights"] * (1 + d["removals"]), d["weights"])
        for d in samples
    ]
    arrays = [[np.asarray(column, dtype=float) for column in sample] for sample in columns]

    def loop(count):
        return np.array(
            [np.nanmax([loop_fit(curve, start, *sample)[0] for start in starts[:count]]) for sample in arrays]
        )

    counts = sorted({1, len(starts)})
    (own, result), *peers = best_times(
        partial(model.bootstrap, 2000, plan, random_state=0, progress=False),
        *(partial(loop, count) for count in counts),
    )
    best = np.array([fit(clone(fitter), sample).log_likelihood_ for sample in samples])
    print(f"{name}: ours {own / 2:.3f} ms a resample, {result.n_failed} failed")
    for count, (peer, reached) in zip(counts, peers):
        missed = (~(best - reached < 1e-3)).sum()
        print(
            f"  loop from {count} start(s): {peer / 30 * 1e3:.1f} ms, ratio {peer / 30 / own * 2000:.0f}; "
            f"it misses the maximum in {missed} of 30"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(hardware())
    for case in cases():
        measure(*case)
