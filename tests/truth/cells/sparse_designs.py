"""Large studies in which one answer rests on few units, few clusters or few failures."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from .. import judges
from .. import questions as ask
from ..judges import listen
from ..registry import RIGHT, Excuse, cell, trial, trials
from ..simulator import Weibull
from ..studies import END, follow, groups, nonparametric

# Late entry that leaves some ages with hardly anyone at risk.

SECOND_WAVE = 0.75


def two_waves(population, rng, n, early, until):
    """A few units are followed from birth until some age, and the others are recruited later."""
    is_early = np.arange(n) < early
    table = follow(population, rng, np.zeros(n), np.where(is_early, until, END))
    if until == END:  # They outlive the wait, or the curve would fall to 0, which is plain to see.
        table.loc[is_early, ["time", "cause"]] = END, "censored"
    table = table.assign(entry=np.where(is_early, 0.0, SECOND_WAVE))
    return table[table["time"] > table["entry"]]


ACROSS_THE_GAP = {
    "survival across the gap": ask.survival([1.2], x=0.0),
    "survival after the gap": ask.survival([0.4], after=0.8, x=0.0),
}
for name, early, until in (("an empty risk set", 500, 0.25), ("a thin risk set", 2, END)):
    for each in trials(["random dropout"], ["parametric", "Cox", "copula-graphic", "reliability"]):
        gap = each.with_study(
            name=f"{name} under late entry",
            observe=partial(two_waves, early=early, until=until),
            questions=ACROSS_THE_GAP,
            columns=(),
            excuses=(Excuse("were at risk from", ("* across the gap",), nonparametric),),
            clean=each.fitter.parametric,
        )
        cell(f"estimates / {gap.name}")(partial(judges.estimates, gap, n=3000))

# A category in few clusters.


def two_treated_clinics(population, rng, n):
    cluster = np.arange(n) % 24
    return follow(population, rng, 1.0 * (cluster < 2), cluster=cluster).assign(cluster=cluster)


def effect_on_a(trial, table):
    return {"effect": trial.fit(table).summary["p"].xs("x", level=-1)["a"].item()}


for name, share in (("Cox", 1.0), ("parametric", 0.0)):
    each = trial("clusters", name).with_study(
        name="a category in two clusters",
        observe=two_treated_clinics,
        population=lambda population: replace(population, effects={"a": 0, "b": 0}),
        excuses=(Excuse("only 2 of the clusters"),),
    )
    cell(f"size / {each.name}", share)(partial(judges.size, each, effect_on_a, 50, 600, (0.05,)))


def two_dosed_clinics(population, rng, n):
    cluster = np.arange(n) % 24
    return follow(population, rng, np.maximum(1 - cluster / 2, 0), cluster=cluster).assign(cluster=cluster)


dosed = each.with_study(name="doses in two clusters", observe=two_dosed_clinics)
cell(f"size / {dosed.name}", 0.0)(partial(judges.size, dosed, effect_on_a, 50, 600, (0.05,)))

# A rare cause, most of whose failures a strongly dependent one hides.


def hidden_cause(trial, samples=40, n=100, time=1.0):
    """The bounds on its net survival hold their level. A sample without that cause has no such curve."""
    question, missed = {"net": ask.survival([time], "b", x=0.0)}, []
    truth = question["net"].truth(trial.population)
    for seed in range(samples):
        table = trial.draw(n, seed)
        table.loc[n] = 9.0, "b", 0.0  # So one fails from it, long after the time asked about.
        _, lower, upper = judges.answers(trial, table, question)["net"].value
        missed.append(not lower <= truth <= upper)
    assert sum(missed) <= stats.binom.isf(judges.TAIL, samples, 0.05), f"{sum(missed)} of {samples} miss"
    return RIGHT


for name, share in (("copula-graphic", 1.0), ("Cox", 0.0), ("reliability", 0.0)):
    each = replace(trial("random dropout", name), tau=0.8).with_study(
        name="a rare cause under strong dependence",
        observe=lambda population, rng, n: follow(population, rng, np.zeros(n), 9.0),
        population=lambda population: replace(population, margins={"a": Weibull(1, 1), "b": Weibull(4, 1)}),
        columns=(),
    )
    cell(f"level / {each.name}", share)(partial(hidden_cause, each))

# Bounds that are far too wide, which no test of their level can see.


def protected(population, rng, n):
    """No unit with x = 1 fails from "a", and most units leave shortly before the time asked about."""
    return follow(population, rng, groups(n), np.where(np.arange(n) < 0.9 * n, 0.7, END))


def clear_effect(trial, n=400, time=0.75):
    """A group without events, beside one with dozens, is told from it on every scale."""
    model, units = listen(trial.fit, trial.draw(n)).value, (trial.unit(1.0), trial.unit(0.0))
    for quantity, kind, null in (("incidence", "ratio", 1), ("time_lost", "difference", 0)):
        found = listen(model.contrast, quantity, *units, time, "a", kind).value.iloc[0]
        assert found["lower"] <= found["estimate"] <= found["upper"] < null, f"{quantity}: {found.to_dict()}"
    return RIGHT


for each in trials(["random dropout"], ["copula-graphic"]):
    spared = each.with_study(
        name="a treatment that prevents a cause",
        observe=protected,
        population=lambda population: replace(population, effects={"a": -20.0, "b": 0.0}),
    )
    cell(f"power / {spared.name}")(partial(clear_effect, spared))


def one_row_past_its_curve(trial, n=2000, time=0.75):
    """One row in 200 is of a group whose follow-up ended early. It can move the average by 1 / 200."""
    model, x = trial.fit(trial.draw(n)), 1.0 * (np.arange(200) == 0)
    found = listen(model.estimate, "survival", {"x": x}, time, average=True).value.iloc[0]
    assert found["lower"] < trial.population.survival(time, x=x).mean() < found["upper"]
    assert found["upper"] - found["lower"] < 2 * judges.Z_95 * np.sqrt(0.25 / (n / 2)) + 0.01
    return RIGHT


for each in (trial("unequal follow-up", "copula-graphic"), trial("unequal follow-up", "Cox", strata="x")):
    cell(f"width of an average / {each.name}")(partial(one_row_past_its_curve, each))
