"""Units that come in lots, and ages at which no unit was seen."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from cr_estimators.families import PiecewiseExponential

from .. import judges
from .. import questions as ask
from ..judges import listen
from ..registry import Excuse, cell, trial, trials
from ..simulator import Weibull
from ..studies import follow
from .sparse_designs import two_treated_clinics

for each in trials(["clusters"], ["Cox"]):
    small = each.using(strata="x").with_study(
        name="a stratum of two clusters",
        observe=two_treated_clinics,
        questions={"incidence": ask.quantity("incidence", 0.75, "a")},
        excuses=(Excuse("the stratum with x=1.* has only 2"),),
        clean=False,
    )
    cell(f"widths / {small.name}", float(not each.tau))(partial(judges.widths, small, 30, 600))


def in_lots(population, rng, n, size=40):
    cluster = np.arange(n) // size
    return follow(population, rng, np.zeros(n), cluster=cluster).assign(cluster=cluster)


def forecast_of_new_lots(trial, fleets=100, n=200, horizon=0.75):
    """The number that fail in a new fleet lies within the forecast's bounds 95% of the time."""
    model = listen(trial.fit, trial.draw(8000)).value
    table, said = listen(model.forecast, horizon, 0, counts=n, n_resamples=100, random_state=0)
    failed = np.array([(trial.draw(n, seed)["time"] <= horizon).sum() for seed in range(fleets)])
    missed = ((failed < table["lower"].item()) | (failed > table["upper"].item())).sum()
    is_wrong = missed > stats.binom.isf(judges.TAIL, fleets, 0.05)
    return judges.verdict(trial, [("forecast", f"{missed} of {fleets} miss", said)] * int(is_wrong))


lots = trial("clusters", "parametric").with_study(
    name="a fleet of five lots",
    observe=in_lots,
    columns=(),
    excuses=(Excuse("fleet's units as independent"),),
)
cell(f"level / {lots.name}")(partial(forecast_of_new_lots, lots))


def entering(population, rng, n, first, last, follow_up):
    entry = rng.uniform(first, last, n)
    table = follow(population, rng, np.zeros(n), entry + follow_up).assign(entry=entry)
    return table[table["time"] > table["entry"]]


pieces = trial("random dropout", "parametric", marginals=PiecewiseExponential([0.25, 1.0])).with_study(
    name="a piece before every entry",
    observe=partial(entering, first=0.3, last=0.6, follow_up=1.0),
    population=lambda population: replace(population, margins={"a": Weibull(1, 1), "b": Weibull(2, 1)}),
    questions={"from birth": ask.survival([0.75], x=0.0), "later": ask.survival([0.5], after=0.4, x=0.0)},
    columns=(),
    excuses=(Excuse("no unit is at risk in the piece", ("from birth",)),),
    clean=False,
)
cell(f"estimates / {pieces.name}")(partial(judges.estimates, pieces))


def posterior_mean(trial, n=800, time=0.6):
    """The posterior mean of survival is within four binomial errors of the truth."""
    model = listen(trial.fit, trial.draw(n)).value
    posterior, said = listen(model.sample_posterior, random_state=0)
    found = listen(posterior.estimate, "survival", at=time).value["estimate"].item()
    truth = trial.population.survival(time)
    is_wrong = abs(found - truth) > judges.ERRORS * np.sqrt(truth * (1 - truth) / n)
    return judges.verdict(trial, [("survival", f"{found:.3f} for {truth:.3f}", said)] * int(is_wrong))


late = trial("random dropout", "parametric", marginals="spline").with_study(
    name="a spline under late entry",
    observe=partial(entering, first=0.0, last=0.45, follow_up=0.4),
    columns=(),
    excuses=(Excuse("rest on the priors"),),
)
cell(f"posterior / {late.name}", 0.0)(partial(posterior_mean, late))
