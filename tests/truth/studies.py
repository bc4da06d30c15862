"""Studies as they are really run: what is seen, who is seen, and what the model meets."""

from dataclasses import replace

import numpy as np

import cr_estimators as cr

from . import questions as ask
from .registry import Excuse, Question, Refusal, study
from .simulator import NEVER, Weibull, first_failures

END = 1.5


def groups(n):
    return np.arange(n) % 2 * 1.0


def follow(population, rng, x, end=END, **unit):
    return first_failures(population.draw(rng, x, **unit), end).assign(x=x)


def plain(population, rng, n):
    """Half the units drop out at random before the study ends."""
    return follow(population, rng, groups(n), np.minimum(rng.uniform(0, 2 * END, n), END))


def under_a_copula(trial):
    return trial.tau > 0


def nonparametric(trial):
    return not trial.fitter.parametric


def by_parametric_margins(match, applies=nonparametric):
    return Refusal(match, lambda trial: trial.using("parametric"), applies)


PLAIN = study("random dropout", plain, ask.USUAL, clean=True)

# What is seen


def on_a_grid(population, rng, n, step=0.25):
    """Units are seen at regular visits, and a failure gets the date of the next one."""
    table = follow(population, rng, groups(n), step * rng.integers(1, 2 * END / step, n).clip(0, END / step))
    return table.assign(time=np.ceil(table["time"] / step - 1e-9) * step)


def by_subtraction(population, rng, n):
    """Durations are the differences of two dates, so equal ones differ in their last digits."""
    table, start = on_a_grid(population, rng, n, 0.15), rng.integers(0, 300, n) / 10
    return table.assign(time=(start + table["time"]) - start)


def not_a_product_limit(trial):
    return trial.fitter.name != "copula-graphic"


#: Kaplan-Meier and Aalen-Johansen are right at the visits, so nothing excuses those answers.
COARSE = "tied|ties|grid|rounded|coarse"
TIES = (Excuse(COARSE, applies=not_a_product_limit), Excuse(COARSE, ("net survival", "hazard ratio")))
study("a coarse grid", on_a_grid, ask.curves() | ask.effects(), excuses=TIES)
study("times found by subtraction", by_subtraction, ask.curves() | ask.effects(), excuses=TIES)


def read_at(*readings):
    def observe(population, rng, n):
        table, edges = follow(population, rng, groups(n), readings[-1]), np.array([0, *readings])
        failed, passed = table["cause"] != "censored", np.searchsorted(readings, table["time"])
        table = table.assign(
            time=np.where(failed, edges[passed], readings[-1]),
            upper=np.where(failed, edges[passed + 1], np.inf),
        )
        return table.groupby(list(table)).size().rename("weights").reset_index()

    return observe


def known_shapes(trial):
    """One read-out tells one number for each cause and group, so all but the scale must be known."""
    margins, factor = trial.population.margins, trial.population.step[1]
    if trial.fitter.name == "mixture":
        rates = {(cause, "rate_1"): margin.fast for cause, margin in margins.items()}
        return {"fixed": rates | {("common", "factor"): factor}}
    fixed = {(cause, "shape"): margin.shape for cause, margin in margins.items()}
    return {"fixed": fixed | ({(cause, "factor"): factor for cause in margins} if factor != 1 else {})}


INTERVALS = {
    "excuses": (Excuse("order", ("net survival", "hazard ratio"), nonparametric),),
    "refusals": (by_parametric_margins("interval.*CopulaCompetingRiskFitter"),),
}
study("one read-out", read_at(0.75), ask.curves() | ask.effects(), options=known_shapes, **INTERVALS)
study(
    "three read-outs",
    read_at(0.25, 0.75, 1.25),
    ask.curves() | ask.effects(),
    without={"mixture": "three read-outs cannot tell two rates, a factor and an effect apart"},
    **INTERVALS,
)


def switching(population, rng, n):
    """A treatment starts at a random visit, which is on record only if the unit was still there."""
    planned = rng.integers(1, 16, n) / 10
    table = follow(population, rng, groups(n), switch=planned)
    return table.assign(switch=np.where(planned < table["time"], planned, NEVER))


def on_the_hazard(trial):
    return {"effects": "hazard"}


CHANGING = {
    "columns": ("x", "w"),
    "refusals": (
        by_parametric_margins("(histor|chang).*CopulaCompetingRiskFitter"),
        Refusal("histor.*CopulaCoxFitter", lambda trial: trial.using("Cox")),
        Refusal("Give stresses=", lambda trial: trial.using(stresses=[0.0, 1.0])),
    ),
    "without": {"mixture": "its x acts on time, and the switch on the hazard"},
}
study(
    "covariates recorded while the unit lives",
    switching,
    ask.curves(switch=0.4) | {"hazard ratio": ask.hazard_ratio(0.75)},
    population=lambda population: replace(population, switch_effect=0.7),
    options=on_the_hazard,
    **CHANGING,
)


def both_modes(population, rng, n, death_ends_follow_up=False):
    x = groups(n)
    lives = population.draw(rng, x)
    first = first_failures(lives[["a"]], np.minimum(lives["b"], END) if death_ends_follow_up else END)
    return first.join(first_failures(lives[["b"]], END).add_suffix("_b")).assign(x=x)


def as_first_failures(trial):
    return trial.with_study(observe=lambda population, rng, n: follow(population, rng, groups(n)))


def own_margins(trial):
    """Where each mode has its own column, each has its own Kaplan-Meier curve."""
    return {"margins": "product-limit"}


FIRST_FAILURES_ONLY = Refusal("first failure", as_first_failures)
study(
    "one event ends the follow-up of another",
    lambda population, rng, n: both_modes(population, rng, n, death_ends_follow_up=True),
    ask.curves(),
    options=own_margins,
    excuses=(Excuse("censor.*fail|fail.*censor|ends the follow-up", applies=under_a_copula),),
    refusals=(FIRST_FAILURES_ONLY,),
)

# Who is seen

FIRST_ENTRY = 0.75


def late(population, rng, n):
    """Age is the time scale, and nobody is recruited young."""
    entry = rng.uniform(FIRST_ENTRY, 1.0, 3 * n)
    table = follow(population, rng, groups(3 * n)).assign(entry=entry)
    return table[table["time"] > entry]


def needs_the_early_hazard(trial):
    """It cancels under independence, unless the acceleration is read from quantiles."""
    return trial.fitter.name == "reliability" or (nonparametric(trial) and under_a_copula(trial))


ENTRY = "entry: no unit|first entry|enters? late|earliest entry"
study(
    "everyone enters late",
    late,
    {
        "survival from age 0": ask.survival([1.2]),
        "system survival": ask.survival([0.4], after=0.9),
        "net survival": ask.survival([0.4], "a", after=0.9),
        "hazard ratio": ask.hazard_ratio(0.4, after=0.9),
        "other hazard ratio": ask.hazard_ratio(0.4, "b", after=0.9),
    },
    excuses=(
        Excuse(ENTRY, ("survival from age 0",), nonparametric),
        Excuse(ENTRY, applies=needs_the_early_hazard),
    ),
    # Over so short a span of ages, a few hundred units now and then show a hazard that no Weibull has.
    refusals=(Refusal("Fix the shape", lambda trial: trial.using(**known_shapes(trial))),),
    population=lambda population: replace(population, effects={"a": 0.5, "b": -0.5}),
    without={
        "step stress": "no unit is seen before the step",
        "mixture": "no unit is seen before the step",
    },
)


def unequal(population, rng, n):
    x = groups(n)
    return follow(population, rng, x, np.where(x == 1, 0.6, END))


study(
    "unequal follow-up",
    unequal,
    {
        **ask.curves(0.5),
        "survival past the follow-up": ask.survival([1.0]),
        "difference past the follow-up": ask.difference("survival", 1.0),
    },
    excuses=(Excuse("last observation|follow-up|followed", ("* past the follow-up",), nonparametric),),
)


def censored_by_x(population, rng, n):
    x = groups(n)
    return follow(population, rng, x, np.minimum(rng.exponential(np.where(x == 1, 0.8, 5.0)), END))


study("censoring that depends on X", censored_by_x, ask.USUAL)


def case_cohort(population, rng, n):
    """Every failure from "a" is kept, and one in four of the other units."""
    table = plain(population, rng, 2 * n)
    chance = np.where(table["cause"] == "a", 1.0, 0.25)
    return table.assign(weights=1 / chance, cluster=np.arange(2 * n))[rng.random(2 * n) < chance]


def propensity(population, rng, n):
    """A confounder, which is the frailer half of the units, steers them to x = 1. Weights undo that."""
    seed = rng.integers(2**32)
    lives = [population.draw(np.random.default_rng(seed), np.full(n, x)) for x in (0, 1)]
    chance = np.where(lives[0]["a"] < population.life(0.5, "a"), 0.75, 0.25)
    x = (rng.random(n) < chance) * 1.0
    table = first_failures(lives[0].where(np.column_stack([x, x]) == 0, lives[1]), END)
    return table.assign(x=x, weights=1 / np.where(x == 1, chance, 1 - chance), cluster=np.arange(n))


def clustered(population, rng, n):
    """Litters of five share their treatment and much of their fate."""
    cluster = np.arange(n) // 5
    return follow(population, rng, cluster % 2 * 1.0, cluster=cluster).assign(cluster=cluster)


study("case-cohort weights", case_cohort, ask.USUAL)
study("propensity weights", propensity, ask.USUAL)
study("clusters", clustered, ask.USUAL)

# What the model meets. Studies with hardly any failures are enumerated, in cells/small_samples.py.


def with_noise(population, rng, n):
    return plain(population, rng, n).assign(z=rng.integers(0, 2, n) * 1.0)


def no_difference(model, trial):
    return model.contrast("survival", trial.unit(z=1.0), trial.unit(z=0.0), 0.75)


study(
    "a column with no effect",
    with_noise,
    ask.curves() | {"no difference": Question(no_difference, lambda population: 0.0)},
    columns=("x", "z"),
)


def with_thresholds(population):
    return replace(population, margins={"a": Weibull(0.9, 3.0, 0.3), "b": Weibull(1.0, 3.5, 0.3)})


def threshold_margins(trial):
    return {"marginals": cr.families.Threshold("weibull")}


def early_profile(population, rng, n):
    """Half the units get a higher stress from 0.1, which is before any can fail."""
    switch = np.where(np.arange(n) % 4 < 2, 0.1, NEVER)
    end = np.minimum(rng.uniform(0, 2 * END, n), END)
    table = follow(population, rng, groups(n), end, switch=switch)
    return table.assign(switch=switch)


study(
    "a hazard of 0 early in life",
    plain,
    ask.curves() | {"early survival": ask.survival([0.05, 0.15])},
    population=with_thresholds,
    options=threshold_margins,
    without={"mixture": "a mixture of exponentials has its highest hazard at age 0"},
)
study(
    "a hazard of 0 early in life, under a stress profile",
    early_profile,
    ask.curves(switch=0.1) | {"early survival": ask.survival([0.05, 0.15], switch=0.1)},
    population=lambda population: replace(
        with_thresholds(population), effects={"a": 0.0, "b": 0.0}, switch_effect=0.7
    ),
    options=lambda trial: threshold_margins(trial) | on_the_hazard(trial),
    **CHANGING,
)
