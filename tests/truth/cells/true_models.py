"""No score prefers a wrong model to the true one."""

from dataclasses import replace
from functools import partial

import numpy as np

from cr_estimators import make_target, metrics

from .. import judges
from ..registry import RIGHT, WARNED, Excuse, cell, trial, trials


def effects_times(factor):
    def change(population):
        effects = {cause: factor * effect for cause, effect in population.effects.items()}
        return replace(population, effects=effects, switch_effect=factor * population.switch_effect)

    return change


def strong_effects(study):
    """Let x shorten both lives, by enough for a score to tell the models apart."""
    return lambda population: replace(study.population(population), effects={"a": 0.7, "b": 0.5})


RIVALS = {
    "no effects": effects_times(0.0),
    "effects 40% too steep": effects_times(1.4),
    "a switch that protects": lambda population: replace(population, switch_effect=-0.7),
}
#: Stated, since each fit would otherwise be scored at times from its own sample.
TIMES = [0.3, 0.55, 0.9, 1.2]
SCORERS = {
    "score": lambda model, X, y: model.score(X, y),
    # Uno's weights would differ between the fits, which have samples of their own. It has its cell below.
    "concordance": metrics.concordance_scorer(weighted=False),
    "Brier": metrics.integrated_brier_scorer(times=TIMES),
    "Brier of a cause": metrics.integrated_brier_scorer("a", TIMES),
}
#: A prediction from the start cannot use a covariate's later path, so the Brier score does not judge it.
FROM_THE_START = Excuse("time 0|follows? the path", ("Brier*",))
STUDIES = [
    "random dropout",
    "covariates recorded while the unit lives",
    "everyone enters late",
    "unequal follow-up",
    "censoring that depends on X",
    "case-cohort weights",
]


def judged(trial):
    rivals = {
        name: change for name, change in RIVALS.items() if "switch" not in name or "w" in trial.study.columns
    }
    scorers = {
        name: each for name, each in SCORERS.items() if name != "score" or hasattr(trial.unfitted(), name)
    }
    return judges.scores(trial, scorers, rivals, n=2000)


for each in [
    *trials(STUDIES, ["parametric"], ["Clayton"]),
    *trials(STUDIES, ["Cox"], ["independence"]),
    *trials(["unequal follow-up"], ["step stress", "copula-graphic", "reliability"], ["Clayton"]),
]:
    scored = each.with_study(
        population=strong_effects(each.study), excuses=(*each.study.excuses, FROM_THE_START)
    )
    cell(f"scores / {each.name}", share=0.2)(partial(judged, scored))


def uno(trial, horizon=1.2):
    """Censoring does not move the weighted concordance from its value on complete lives."""
    table = trial.draw(20_000)
    scorer, target = metrics.concordance_scorer(horizon=horizon), make_target(**trial.outcomes(table))
    found, said = judges.listen(scorer, trial.fit(table), trial.features(table), target)
    times = np.linspace(0, horizon, 2001)
    low, high = (trial.population.survival(times, x=x) for x in (0.0, 1.0))
    # In half the pairs both units have one x, and tie.
    right, pairs = np.trapezoid(low, -high), (1 - ((low[-1] + high[-1]) / 2) ** 2) / 2
    truth = (right + (2 - low[-1] ** 2 - high[-1] ** 2) / 4) / 4 / pairs
    if abs(found - truth) < 0.007:  # Four standard errors.
        return RIGHT
    assert any("censoring" in text for text in said), f"{found:.4f} for a true {truth:.4f}"
    return WARNED


for name in ("random dropout", "censoring that depends on X"):
    each = trial(name, "parametric")
    each = each.with_study(population=strong_effects(each.study))
    cell(f"Uno's concordance / {each.name}")(partial(uno, each))
