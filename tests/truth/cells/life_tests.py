"""Life tests with removals at read-outs, and with masking that varies with stress."""

from functools import partial

import numpy as np
import pandas as pd

import cr_estimators as cr

from .. import judges
from .. import questions as ask
from ..judges import listen
from ..registry import Excuse, cell, trial
from ..studies import END, follow, groups

READINGS = np.array([0.0, 0.3, 0.6, 0.9, 1.2])


def withdrawn_at_read_outs(population, rng, n):
    """Each read-out takes out 40% of the survivors, and the last takes all. They have rows of their own."""
    table = follow(population, rng, groups(n), READINGS[rng.geometric(0.4, n).clip(max=len(READINGS) - 1)])
    failed, read = table["cause"] != "censored", np.searchsorted(READINGS, table["time"])
    table = table.assign(time=READINGS[read - failed], upper=np.where(failed, READINGS[read], np.inf))
    return table.groupby(list(table)).size().rename("weights").reset_index()


def removals_beside_failures(population, rng, n):
    """The same test as it is tabulated: the units withdrawn at a read-out stand beside those found failed."""
    table = withdrawn_at_read_outs(population, rng, n)
    left = table[table["cause"] == "censored"].set_index(["time", "x"])["weights"]
    table = table[table["cause"] != "censored"]
    removed = left.reindex(pd.MultiIndex.from_frame(table[["upper", "x"]])).to_numpy()
    # A weight multiplies a row's removals, so they stand on a row for one of the failures.
    is_a = table["cause"] == "a"
    first = table.assign(weights=1, removals=removed)[is_a]
    return pd.concat([first, table.assign(weights=table["weights"] - is_a, removals=0)], ignore_index=True)


for copula, share in (("independence", 1.0), ("Clayton", 0.0)):
    own_rows = trial("random dropout", "parametric", copula).with_study(
        name="withdrawals at read-outs", observe=withdrawn_at_read_outs, questions=ask.curves()
    )
    beside = own_rows.with_study(
        name="removals at read-outs",
        observe=removals_beside_failures,
        excuses=(Excuse("withdrawn at its start"),),
        clean=False,
    )
    for each in (own_rows, beside):
        cell(f"estimates / {each.name}", share)(partial(judges.estimates, each))


def masked_at_high_stress(population, rng, n):
    """At x = 1 most failures are too burnt to show their cause."""
    table = follow(population, rng, groups(n))
    masked = (table["cause"] != "censored") & (rng.random(n) < 0.9 * table["x"])
    return table.assign(cause=table["cause"].mask(masked, "*"))


def simulated_tests(trial, n=600, resamples=150):
    """Simulated tests give the standard errors of Wald's method, which the other cells hold to the truth."""
    model = trial.fit(trial.draw(n))
    plans = {x: cr.TypeI(n // 2, END) for x in (0.0, 1.0)}
    simulated, said = listen(model.bootstrap, resamples, plan=plans, random_state=0)
    ratios = simulated.params.std() / model.standard_errors_
    off = ratios[np.abs(np.log(ratios)) > judges.ERRORS / np.sqrt(2 * resamples)]
    return judges.verdict(trial, [(str(key), f"{ratio:.2f} of Wald's", said) for key, ratio in off.items()])


masked = trial("random dropout", "parametric").with_study(
    name="masking that varies with stress", observe=masked_at_high_stress
)
cell(f"estimates / {masked.name}")(partial(judges.estimates, masked))
cell(f"widths / {masked.name}", share=0.0)(partial(judges.widths, masked))
planned = masked.with_study(excuses=(Excuse("masked varies with stress"),))
cell(f"simulated tests / {masked.name}")(partial(simulated_tests, planned))
