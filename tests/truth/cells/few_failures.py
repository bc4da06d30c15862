"""Studies with no, one or two failures. Their outcomes are discrete, so bounds are judged by enumeration."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binom

import cr_estimators as cr

from .. import judges
from ..judges import Heard, listen, or_refused
from ..questions import difference, quantity, survival
from ..registry import RIGHT, Excuse, Refusal, cell, trial, trials
from ..simulator import Weibull
from ..studies import follow

# A demonstration: units of a known shape are read out, and a 90% lower bound on survival is signed.

UNITS, ALPHA, RESAMPLES = 22, 0.1, 2000
#: Three standard errors of the level that a calibrated bound finds by simulation.
SIMULATION_ERROR = 3 * np.sqrt(ALPHA * (1 - ALPHA) / RESAMPLES)


def signed_bound(readings, failures):
    """Return the bounds on survival to the last read-out, given the failures found at each."""
    counts = np.array([*failures, UNITS - sum(failures)])
    lower, upper = np.array([0, *readings])[counts > 0], np.array([*readings, np.inf])[counts > 0]
    model = cr.CopulaCompetingRiskFitter(fixed={"shape": 1.5})
    model.fit(lower, np.isfinite(upper) * 1, upper=upper, weights=counts[counts > 0])
    options = {"method": "calibrated", "n_resamples": RESAMPLES, "random_state": 0} if sum(failures) else {}
    table = model.estimate("survival", at=readings[-1], alpha=ALPHA, side="lower", **options)
    return table[["lower", "upper"]].to_numpy()[0]


@cell("level / a demonstration with one read-out / calibrated")
def one_read_out():
    outcomes = [
        (lambda truth, k=k: binom.pmf(k, UNITS, 1 - truth), listen(signed_bound, [1.0], [k]))
        for k in range(3)
    ]
    # More failures give no higher a bound, so the bound of three stands for them all.
    outcomes.append((lambda truth: binom.sf(2, UNITS, 1 - truth), listen(signed_bound, [1.0], [3])))
    truths = np.linspace(outcomes[-1][1].value[0], 0.999, 1000)
    unexcused = trial("random dropout", "parametric")
    return judges.level(unexcused, "survival", outcomes, truths, ALPHA, SIMULATION_ERROR)


@cell("level / a demonstration with three read-outs / a worse result gets no better a bound")
def three_read_outs():
    results = [(0, 0, 0), (0, 0, 1), (1, 0, 0), (1, 0, 1)]
    bounds = [listen(signed_bound, [0.168, 0.5, 1.0], failures).value[0] for failures in results]
    assert (np.diff(bounds) <= 0.005).all(), bounds
    assert bounds[1] < bounds[0] - 0.005, f"a failure costs nothing: {bounds}"
    return RIGHT


# A small study that ends early, with each fitter's default bounds.

END = 0.75
FEW = Excuse("FewFailuresWarning")
#: What a large-sample bound, at a nominal 5%, may miss beyond that on a discrete outcome without a warning.
DISCRETENESS = 0.05


def small_study(units, failures):
    """Return a table in which these few units fail from "a" at even steps, and the others survive."""
    times = np.append(END * np.arange(1, failures + 1) / (failures + 1), np.full(units - failures, END))
    return pd.DataFrame({"time": times, "cause": np.where(times < END, "a", "censored")})


@or_refused
def default_bounds(trial, units=25, most=8):
    questions, outcomes = {"survival": survival([END])}, []
    for k in range(most + 1):
        numbers, said = judges.answers(trial, small_study(units, k), questions)["survival"]
        outcomes.append((lambda truth, k=k: binom.pmf(k, units, 1 - truth), Heard(numbers[1:, 0], said)))
    return judges.level(trial, "survival", outcomes, np.linspace(0.88, 0.999, 300), 0.05, DISCRETENESS)


def with_a_known_shape(trial):
    return trial.using("parametric", fixed={"shape": 1.0})


for each in trials(
    ["random dropout"], ["parametric", "Cox", "copula-graphic", "reliability"], ["independence"]
):
    early = each.with_study(
        name="no, one or two failures",
        columns=(),
        excuses=(FEW,),
        refusals=(Refusal("no (unit )?fail.*(fixed|shape)", with_a_known_shape),),
    )
    cell(f"level / {early.name}")(partial(default_bounds, early))

# A group without events: 27 units beside 900 of the same kind, of which 3% fail from the cause.

SMALL_GROUP = 27


def rare(population):
    return replace(
        population, margins=population.margins | {"a": Weibull(7.0, 1.5)}, effects={"a": 0, "b": 0}
    )


def beside_a_small_group(trial, events):
    table = follow(trial.population, np.random.default_rng(0), np.zeros(900), END)
    failed = table["cause"] == "a"
    small = [table[failed][:events], table[~failed][: SMALL_GROUP - events]]
    return pd.concat([table, pd.concat(small).assign(x=1.0)], ignore_index=True)


@or_refused
def equal_groups(trial, most=5):
    """The interval of the difference holds 0, and the small group's own interval holds its incidence."""
    questions = {
        "difference": difference("incidence", END, "a"),
        "incidence": quantity("incidence", END, "a"),
    }
    found = [judges.answers(trial, beside_a_small_group(trial, k), questions) for k in range(most + 1)]
    chances = binom.pmf(range(most + 1), SMALL_GROUP, trial.population.incidence(END, "a"))
    verdicts = set()
    for name, question in questions.items():
        outcomes = [
            (lambda truth, chance=chance: chance, Heard(each[name].value[1:, 0], each[name].warnings))
            for chance, each in zip(chances, found)
        ]
        truth = np.array([question.truth(trial.population)])
        verdicts.add(judges.level(trial, name, outcomes, truth, 0.05, DISCRETENESS))
    return max(verdicts)


for each in trials(["random dropout"], ["parametric", "step stress", "Cox", "copula-graphic", "reliability"]):
    small = each.with_study(
        name="a group without events",
        population=rare,
        refusals=(Refusal("Fit a parametric model", lambda trial: trial.using("parametric")),),
    )
    cell(f"level / {small.name}", share=0.6)(partial(equal_groups, small))
