"""Test planning: predicted standard errors against simulated ones, and the speed of the search.

Usage: python benchmarks/planning.py [errors [runs] | speed]

The speed is set beside SurPyval's (pip install ".[bench]"), and beside one small fit of our own.
"""

import sys
import warnings

from timing import best_times, hardware  # isort: skip

import numpy as np

import cr_estimators as cr
from cr_estimators import planning
from cr_estimators.stress import BOLTZMANN

GOALS = {
    "system": {"quantity": "life", "X": [130], "at": 0.1},
    "wear": {"quantity": "life", "X": [130], "at": 0.1, "cause": "wear"},
}


def motors():
    fitter = cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.4, acceleration=cr.Arrhenius("celsius"))
    return fitter.from_parameters(
        {
            ("wear", "scale", "Intercept"): -6.5,
            ("wear", "scale", "celsius"): 0.5,
            ("wear", "shape"): 3.0,
            ("short", "scale", "Intercept"): -14.2,
            ("short", "scale", "celsius"): 0.8,
            ("short", "shape"): 1.5,
        }
    )


def two_levels(rule):
    """Run a rule at two temperatures, with times by which about half the units have failed."""
    return lambda n: {150: rule(2 * n // 3, 1150.0), 190: rule(n // 3, 250.0)}


def removals(n):
    """Withdraw one unit at each of the first n / 5 failures, and stop at failure n / 2."""
    return [1] * (n // 5) + [0] * (n // 2 - n // 5 - 1) + [n - n // 2 - n // 5]


PLANS = {
    "Type-I": two_levels(cr.TypeI),
    "Type-II": two_levels(lambda n, time: cr.TypeII(n, n // 2)),
    "progressive": two_levels(lambda n, time: cr.ProgressiveTypeII(removals(n))),
    "hybrid, kind I": two_levels(lambda n, time: cr.ProgressiveHybrid(removals(n), time)),
    "hybrid, kind II": two_levels(lambda n, time: cr.ProgressiveHybrid(removals(n), 1.2 * time, "II")),
    "adaptive": two_levels(lambda n, time: cr.AdaptiveProgressive(removals(n), time / 2)),
    "steps": lambda n: {cr.Steps([870], [150, 200]): cr.TypeI(n, 1000)},
    "ramp": lambda n: {cr.Ramp([0, 1000], [130, 190]): cr.TypeI(n, 1000), 140: cr.TypeI(n, 1000)},
}


def sized(truth, plan, failures):
    """Return the plan in which the rarer cause expects about so many failures."""
    expected = planning.evaluate(truth, plan(600), **GOALS["system"]).levels.filter(like="failures").sum()
    return plan(int(np.ceil(600 * failures / expected.min())))


def errors(runs=4000):
    """Print the predicted standard error of log B10, and over it the simulated relative root MSE of B10."""
    truth = motors()
    print(f"{runs} runs each\n\n| plan | units | failures | B10 | ratio | B10 of wear | ratio | runs lost |")
    print("|---" * 8 + "|")
    for name, failures in [*((name, 100) for name in PLANS), ("Type-I", 20), ("Type-I", 10)]:
        plan, cells = sized(truth, PLANS[name], failures), []
        study = cr.monte_carlo(
            truth, plan, n_runs=int(runs), quantities=GOALS, random_state=0, progress=False
        )
        for key, goal in GOALS.items():
            planned, row = planning.evaluate(truth, plan, **goal), study.loc["quantity", key, ""]
            ratio = np.sqrt(row["mse"]) / row["truth"] / planned.standard_error
            cells += [
                f"{planned.standard_error:.4f}",
                f"{ratio:.3f} ± {ratio * row['mse_se'] / row['mse'] / 2:.3f}",
            ]
        fewest = planned.levels.filter(like="failures").sum().min()
        print(
            "|",
            " | ".join([name, str(planned.n), f"{fewest:.0f}", *cells, f"{row['n_failed']}"]),
            "|",
            flush=True,
        )


def speed():
    """Time the search for Meeker and Escobar's adhesive bond."""
    from surpyval import Weibull, life_models
    from surpyval.test_planning import accelerated_test_plan

    slope = 0.726 * 11605
    intercept = np.log(183) - np.log(-np.log1p(-0.001)) / 1.667 - slope / 323.15
    fitter = cr.CopulaCompetingRiskFitter(acceleration=cr.Arrhenius("kelvin"))
    terms = {(1, "scale", "Intercept"): intercept, (1, "scale", "kelvin"): slope * BOLTZMANN}
    truth = fitter.from_parameters(terms | {(1, "shape"): 1.667})
    data = truth.simulate(cr.TypeI(50, 183), X=[368.0, 380.0, 393.0], random_state=0)
    print(hardware())
    for name, share in (("optimum", 0), ("compromise", 0.2)):
        (ours, found), (theirs, peer), (one_fit, _) = best_times(
            lambda share=share: planning.constant_stress(
                truth, 300, 183, {"kelvin": (323.15, 393.15)}, X=[323.15], middle_share=share
            ),
            lambda share=share: accelerated_test_plan(
                Weibull,
                life_models.Exponential,
                {"a": slope, "b": np.exp(intercept)},
                1.667,
                use_stress=323.15,
                high_stress=393.15,
                n=300,
                censor_time=183,
                levels=3 if share else 2,
            ),
            lambda: fitter.fit(data["duration"], data["event"], data["kelvin"], weights=data["weights"]),
            budget=3.0,
        )
        print(
            f"{name}: {1e3 * ours:.0f} ms, which is {ours / theirs:.2f} of SurPyval's time and that of "
            f"{ours / one_fit:.1f} fits of 150 units. Units {found.levels['units'].tolist()} and "
            f"{list(peer.units)}; precision factors {found.precision_factor:.4f} and {peer.precision:.4f}."
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.exceptions.IdentifiabilityWarning)
    for part in sys.argv[1:2] or ["errors", "speed"]:
        {"errors": errors, "speed": speed}[part](*sys.argv[2:])
