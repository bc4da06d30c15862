"""Scores on other data keep the value that they have on complete lives."""

from dataclasses import replace
from functools import partial

import numpy as np

import cr_estimators as cr

from .. import judges
from ..judges import listen
from ..registry import RIGHT, Excuse, cell, trial
from ..simulator import NEVER, first_failures
from ..studies import END, follow, groups

TIME = 0.9
SCORERS = {
    "Brier": cr.metrics.integrated_brier_scorer("a", [TIME]),
    "Uno": cr.metrics.concordance_scorer(horizon=TIME),
}
#: The units that are scored, and how far censoring may move either score by chance.
UNITS, NOISE = 6000, 0.012


def target(table):
    return cr.make_target(table["time"], table["cause"])


def against_complete_lives(trial, model, complete, ends):
    """Score the same units twice: censored at ``ends``, and not at all, which needs no weights."""
    X, time = trial.features(complete), complete["time"].to_numpy()
    seen = complete.assign(
        time=np.minimum(time, ends), cause=complete["cause"].where(time <= ends, "censored")
    )
    risk = model.predict_cumulative_incidence(X, [TIME])[:, 1 + list(model.causes_).index("a"), 0]
    harrell = cr.metrics.concordance_scorer(horizon=TIME, weighted=False)
    truths = {
        "Brier": -np.mean((((time <= TIME) & (complete["cause"] == "a")) - risk) ** 2),
        "Uno": harrell(model, X, target(complete)),
    }
    faults = []
    for name, scorer in SCORERS.items():
        found, said = listen(scorer, model, X, target(seen))
        if not abs(found - truths[name]) < NOISE:
            faults.append((name, f"{found:.4f} for a true {truths[name]:.4f}", said))
    return judges.verdict(trial, faults)


def another_cohort(trial):
    """The training cohort has no dropout, and the scored one has much."""
    rng = np.random.default_rng(0)
    model = trial.fit(follow(trial.population, rng, groups(1000)))
    complete = follow(trial.population, rng, groups(UNITS), NEVER)
    return against_complete_lives(trial, model, complete, rng.uniform(0, END, UNITS))


def censored_by_several(trial):
    """Each of four covariates shortens life and lengthens follow-up, so the hardiest units leave early."""
    rng = np.random.default_rng(0)

    def cohort(n):
        X = rng.normal(size=(n, 4))
        lives = trial.population.draw(rng, X.sum(axis=1))
        ends = rng.uniform(0, 2 * END, n) * np.exp(1.2 * X.sum(axis=1))
        return lives, ends, dict(zip(trial.study.columns, X.T))

    lives, ends, X = cohort(2000)
    model = trial.fit(first_failures(lives, ends).assign(**X))
    lives, ends, X = cohort(UNITS)
    return against_complete_lives(trial, model, first_failures(lives, NEVER).assign(**X), ends)


for name, share in (("Cox", 1.0), ("parametric", 0.0)):
    each = trial("random dropout", name).with_study(name="a cohort with other follow-up")
    cell(f"scores / {each.name}", share)(partial(another_cohort, each))
    each = each.with_study(
        name="censoring that depends on several covariates",
        columns=("x1", "x2", "x3", "x4"),
        population=lambda population: replace(population, effects={"a": 0.4, "b": 0.2}),
        excuses=(Excuse("censoring depends", ("Uno",)), Excuse("Brier score leaves those out", ("Brier",))),
    )
    cell(f"scores / {each.name}", share)(partial(censored_by_several, each))


@cell("scores / whole-number sampling weights / compare")
def sampled_units_are_held_out_whole(n=200):
    """If a unit's copies were on both sides of a fold, the model that fits noise would win."""
    table = trial("random dropout", "Cox").draw(n)
    X = table[["x"]].assign(**dict(zip("abcdefghijkl", np.random.default_rng(0).normal(size=(12, n)))))
    y = cr.make_target(table["time"], table["cause"], weights=np.where(table["cause"] == "a", 10, 20))
    models = {"true": cr.CopulaCoxFitter(formula="x", robust=True), "noise": cr.CopulaCoxFitter(robust=True)}
    scores = listen(cr.compare, models, X, y, cv=2).value["brier"]
    assert scores["true"] < scores["noise"], scores.to_dict()
    return RIGHT
