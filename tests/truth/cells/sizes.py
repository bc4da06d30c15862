"""Each test rejects a true hypothesis at its stated rate."""

from dataclasses import replace
from functools import partial

import cr_estimators as cr

from .. import judges
from ..registry import cell, trial, trials


def without_effects(trial):
    own = trial.study.population
    return trial.with_study(population=lambda population: replace(own(population), effects={"a": 0, "b": 0}))


def gray(trial, table):
    return cr.gray_test(table["time"], table["cause"], table["x"])["p_value"].to_dict()


def wald(trial, table):
    summary = trial.fit(table).summary
    return {" ".join(key): p for key, p in summary["p"].items() if key[-1] == "x"}


def likelihood_ratio(trial, table):
    restricted = trial.using(formula="1") if trial.fitter.name == "Cox" else trial.with_study(columns=())
    return {"no effects": cr.likelihood_ratio_test(restricted.fit(table), trial.fit(table))["p_value"]}


def goodness_of_fit(trial, table):
    """With 19 resamples, a p-value is at most 0.05 or 0.5 with exactly that chance."""
    tests = trial.fit(table).goodness_of_fit(19, random_state=len(table) + int(1e6 * table["time"].sum()))
    return {" ".join(key): p for key, p in tests["p_value"].items()}


UNEQUAL = ["unequal follow-up", "censoring that depends on X"]
for test, samples, chosen in (
    (gray, 200, trials(["a coarse grid", *UNEQUAL], ["copula-graphic"], ["Clayton"])),
    (wald, 100, trials(["clusters", "case-cohort weights"], ["parametric", "Cox"], ["independence"])),
    (wald, 100, trials(["censoring that depends on X"], ["Cox"], ["Clayton"])),
    (likelihood_ratio, 100, trials(["unequal follow-up"], ["parametric", "Cox"], ["Clayton"])),
    (likelihood_ratio, 100, [trial("everyone enters late", "parametric")]),
    (goodness_of_fit, 60, trials(["censoring that depends on X"], ["parametric"], ["Clayton"])),
):
    for each in chosen:
        name = f"size of {test.__name__} / {each.name}"
        cell(name, share=0.2)(partial(judges.size, without_effects(each), test, samples))
