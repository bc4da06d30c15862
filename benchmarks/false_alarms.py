"""How often the package warns of data that break no assumption. Each warning should come in under 1%.

The stress run's samples are read in several forms. Then studies from the truth suite's simulator are fitted,
asked about times within their follow-up, and scored.

Usage: python benchmarks/false_alarms.py [samples to read] [samples of each study to fit]
"""

import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from stress import make_case

import cr_estimators as cr
from cr_estimators.data.fit_arguments import Reading, read_sample, sort_arguments
from cr_estimators.exceptions import Note, collecting_notes

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from truth import fitters, studies  # noqa: F401
from truth.registry import trials

LETTERS = {1: "A", 2: "B", 3: "C"}
SIZES = (100, 200, 500)
#: Warnings that state a fact about the sample or the method, and make no guess about an assumption.
FACTS = "no unit is censored|bounds need|rests on only|infinite|no variance formula|of the acceleration"


def readings(arguments):
    """Yield the data as simulated, and in the clean forms that come nearest to setting off a check."""
    yield "as simulated", arguments
    durations, failed = arguments["durations"], arguments["events"] != 0
    yield "durations as a table", arguments | {"durations": durations.to_frame(), "X": None}
    yield "causes as letters", arguments | {"events": arguments["events"].map(lambda e: LETTERS.get(e, e))}
    alone = {name: values[failed] for name, values in arguments.items() if name != "removals"}
    yield "failures alone", alone
    grid = durations[failed].median() / 5
    yield "failures alone, rounded", alone | {"durations": np.ceil(alone["durations"] / grid)}


def read(samples):
    for seed in range(100_000, 100_000 + samples):
        with collecting_notes():  # Those of the model that simulates are not about the data.
            simulated = make_case(seed)[2]
        for form, arguments in readings(simulated):
            with collecting_notes() as notes:
                try:
                    given, roles = sort_arguments(arguments)
                    read_sample(given, Reading(), roles).check_fittable(censoring_stated=False)
                except ValueError as error:
                    notes.append(Note(f"refused: {error}", UserWarning))
            yield "reading", form, notes


def finely_rounded(population, rng, n):
    table = studies.plain(population, rng, n)
    return table.assign(time=np.maximum(np.round(table["time"], 3), 0.001))


def partly_late(population, rng, n):
    entry = rng.uniform(0, 0.6, n) * (rng.random(n) < 0.5)
    table = studies.follow(population, rng, studies.groups(n)).assign(entry=entry)
    return table[table["time"] > entry]


def planned_profiles(population, rng, n):
    """Every unit's stress profile is set in advance, so it says nothing of how long the unit lived."""
    switch = rng.choice([0.2, 0.5, 0.8], n)
    return studies.follow(population, rng, studies.groups(n), switch=switch).assign(switch=switch)


def clean_trials():
    every = ["parametric", "step stress", "Cox", "copula-graphic", "reliability"]
    yield from trials(["random dropout", "censoring that depends on X", "clusters"], every)
    for each in trials(["random dropout"], every):
        yield each.with_study(name="times to three decimals", observe=finely_rounded)
        yield each.with_study(name="some enter late", observe=partly_late)
    for each in trials(["random dropout"], ["parametric", "Cox"], ["independence"]):
        yield each.with_study(name="planned profiles", observe=planned_profiles, columns=("x", "w"))
    for each in trials(["one event ends the follow-up of another"], ["reliability"]):
        yield each.with_study(name="both modes followed", observe=studies.both_modes)


def analyse(trial, table):
    model, time = trial.fit(table), 0.5
    X, y = trial.features(table), None if "time_b" in table else cr.make_target(**trial.outcomes(table))
    model.estimate("survival", trial.unit(), time, "a")
    model.estimate("survival", X[:4], time, average=True)
    model.contrast("incidence", trial.unit(1.0), trial.unit(0.0), time, "a")
    model.predict_survival_function(trial.unit(), [time])
    if y is not None:
        cr.metrics.integrated_brier_scorer(times=[0.25, time])(model, X, y)
        # Uno's weights assume that all units are seen from age 0, and censored alike.
        weighted = "entry" not in table and trial.study.observe is not studies.censored_by_x
        cr.metrics.concordance_scorer(horizon=time, weighted=weighted)(model, X, y)


def fit(samples):
    for offset, trial in enumerate(clean_trials()):
        for seed in range(samples):
            with collecting_notes() as notes:
                analyse(trial, trial.draw(SIZES[seed % len(SIZES)], offset * samples + seed))
            yield trial.fitter.name, trial.study.name, notes


def stem(note):
    """Return the start of a warning, without what differs between samples."""
    text = re.sub(r"\d[\d.,e-]*|'[^']*'", "_", note.message)[:70]
    return f"(a fact) {text}" if re.search(FACTS, note.message) else text


def report(outcomes):
    totals, alarms, where = Counter(), Counter(), {}
    for route, design, notes in outcomes:
        totals[route] += 1
        for text in set(map(stem, notes)):
            alarms[route, text] += 1
            where.setdefault((route, text), Counter())[design] += 1
    for route, total in totals.items():
        print(f"{route}: {total} samples")
        for (_, text), count in (each for each in alarms.most_common() if each[0][0] == route):
            print(f"  {count / total:6.2%}  {text}... {dict(where[route, text])}")


def main(to_read=1000, to_fit=100):
    report(read(to_read))
    report(fit(to_fit))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
