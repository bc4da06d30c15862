"""How often the package warns of data that break no assumption. Each warning should come in under 1%.

The stress run's samples are read in several forms. Then studies from the truth suite's simulator are fitted,
asked about times within their follow-up, and scored. Last come analyses that each come near a few checks.

Usage: python benchmarks/false_alarms.py [samples to read] [fits of each study] [runs of each analysis]
"""

import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from stress import make_case

import cr_estimators as cr
from cr_estimators.data.fit_arguments import Reading, read_sample, sort_arguments
from cr_estimators.exceptions import Note, collecting_notes
from cr_estimators.results.diagnostics.risk_groups import risk_groups
from cr_estimators.results.experiments import masking

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from truth import fitters, studies  # noqa: F401
from truth.registry import trials
from truth.simulator import Population

LETTERS = {1: "A", 2: "B", 3: "C"}
SIZES = (100, 200, 500)
#: Warnings that state a fact about the sample or the method, and make no guess about an assumption.
FACTS = (
    "no unit is censored|bounds need|rests on only|infinite|no variance formula|of the acceleration"
    "|survival is estimated as 0"
)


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
                try:
                    analyse(trial, trial.draw(SIZES[seed % len(SIZES)], offset * samples + seed))
                except ValueError as error:
                    notes.append(Note(f"refused: {error}", UserWarning))
            yield trial.fitter.name, trial.study.name, notes


FITTERS = (cr.CopulaCoxFitter, cr.CopulaCompetingRiskFitter)


def population(rng):
    return Population(tau=rng.choice([0.0, 0.5]))


def staggered_entry(rng, n):
    """Entries start at birth, so the first ages have few at risk. Dates are exact, or by the month."""
    entry = rng.uniform(0, 1, 2 * n) if rng.random() < 0.5 else rng.exponential(0.3, 2 * n)
    if rng.random() < 0.5:
        entry = np.floor(entry * 12) / 12
    table = studies.follow(Population(), rng, studies.groups(2 * n), entry + 0.5).assign(entry=entry)
    table = table[table["time"] > entry]
    for model in (cr.CopulaCoxFitter("clayton", tau=0.2), cr.CopulaGraphicFitter(tau=0, by="x")):
        model.fit(table, "time", "cause", entry_col="entry").estimate("survival", {"x": [1.0]}, 0.75)


def entry_in_old_age(rng, n):
    """No one is seen young, and the question starts from an age at which many are."""
    table = studies.late(Population(), rng, n)
    model = cr.CopulaCoxFitter().fit(table, "time", "cause", entry_col="entry")
    model.estimate("survival", {"x": [1.0]}, 0.3, conditional_after=0.9)
    model.predict_survival_function({"x": [1.0]}, [0.3], conditional_after=0.9)


def within_the_follow_up(rng, n):
    """Curves are read at their default times, and at two thirds of the follow-up."""
    table = studies.plain(population(rng), rng, n)
    for model in (cr.CopulaCoxFitter(), cr.CopulaGraphicFitter(tau=0, by="x")):
        model.fit(table, "time", "cause")
        for times in (None, [0.5, 1.0]):
            model.predict_survival_function(table[:2], times)
            model.predict_cumulative_incidence(table[:2], times)
        model.predict_survival_function(table[:2], [0.5], conditional_after=0.5)
        model.estimate("survival", table, 1.0, average=True, alpha=0.5)


def weighted_averages(rng, n):
    """An average is given its weights, or needs none: they are all equal, or so are the rows."""
    table = studies.case_cohort(Population(), rng, n)
    X, weights = table[["x"]], table["weights"]
    model = rng.choice(FITTERS)(robust=True).fit(table["time"], table["cause"], X, weights=weights)
    model.estimate("survival", X, 0.5, average=True, weights=weights)
    model.estimate("survival", X.assign(x=1.0), 0.5, average=True)
    model.fit(table["time"], table["cause"], X, weights=0 * weights + 2).estimate(
        "survival", X, 0.5, average=True
    )


def randomised_clinics(rng, n):
    """Each of 30 to 60 clinics of unequal size draws its arm, and each patient has one of three grades."""
    clinics = rng.integers(30, 61)
    cluster = rng.choice(clinics, 2 * n, p=rng.dirichlet(np.full(clinics, 3.0)))
    table = studies.follow(Population(), rng, 1.0 * rng.integers(0, 2, clinics)[cluster], cluster=cluster)
    table = table.assign(clinic=cluster, grade=rng.choice(list("ABC"), 2 * n, p=[0.5, 0.35, 0.15]))
    rng.choice(FITTERS)().fit(table, "time", "cause", cluster_col="clinic")


def scaled_table(rng, n):
    """A skewed column is standardised, codes are text, and the formula has a power and a comparison."""
    table, dose = studies.plain(Population(), rng, n), rng.lognormal(0, 0.75, n + 1)
    dose = (dose - dose[:n].mean()) / dose[:n].std()
    table = table.assign(
        dose=dose[:n], lot=rng.choice(["1.1", "1.2", "2", "2.0"], n), weight=rng.poisson(70, n)
    )
    model = rng.choice(FITTERS)(formula="(x + dose)**2 + I(weight**2) + I(site == 'north') + lot")
    table = table.assign(site=rng.choice(["north", "south"], n))
    model.fit(table, "time", "cause").estimate("survival", table[:1].assign(dose=dose[n]), 0.5)


def heat_and_humidity(rng, n):
    """Heat speeds one cause, and does nothing to the other."""
    X = pd.DataFrame({"celsius": rng.choice([85, 105, 125], n), "humidity": rng.choice([60, 85], n)})
    heat = 0.5 * 11604.5 * (1 / 378.15 - 1 / (X["celsius"] + 273.15))
    table = studies.follow(Population(effects={"a": 1.0, "b": 0.0}), rng, heat + np.log(X["humidity"] / 70))
    model = cr.CopulaCompetingRiskFitter(
        acceleration={"celsius": cr.stress.Arrhenius("celsius"), "humidity": "power"}
    )
    model.fit(table["time"], table["cause"], X)
    model.estimate("life", {"celsius": [25, 55, 150], "humidity": [30, 50, 95]}, 0.1)


def evenly_masked(rng, n):
    """Causes are masked at one rate, and two nested models are compared."""
    table = studies.follow(Population(), rng, studies.groups(n))
    masked = (table["cause"] != "censored") & (rng.random(n) < rng.uniform(0.1, 0.5))
    table = table.assign(cause=table["cause"].mask(masked, "*"))
    full = cr.CopulaCompetingRiskFitter().fit(table, "time", "cause")
    masking(full.state_)  # What every simulated test starts with.
    cr.likelihood_ratio_test(cr.CopulaCompetingRiskFitter("exponential").fit(table, "time", "cause"), full)


def removals_after_read_outs(rng, n):
    """The survivors of the last read-out are removals on one censored row."""
    table = studies.read_at(0.25, 0.75, 1.25)(Population(), rng, n)
    removals = (table["weights"] - 1) * (table["cause"] == "censored")
    table = table.assign(removals=removals, weights=table["weights"] - removals)
    roles = {f"{name}_col": name for name in ("removals", "weights", "upper")}
    cr.CopulaCompetingRiskFitter().fit(table, "time", "cause", **roles)


def held_out(rng, n):
    """Other units of the same study are scored at the default times, and grouped for a calibration plot."""
    training, new = (studies.plain(Population(), rng, n) for _ in range(2))
    model = rng.choice(FITTERS)().fit(training, "time", "cause")
    X, y = new[["x"]], cr.make_target(new["time"], new["cause"])
    cr.metrics.integrated_brier_scorer("a")(model, X, y)
    risk_groups(model, X, y, 0.5, "a", None)


def stratified_and_penalised(rng, n):
    """A Cox model with three centres and a slight penalizer is averaged over its rows."""
    table = studies.plain(Population(), rng, n).assign(centre=rng.choice(["north", "south", "east"], n))
    model = cr.CopulaCoxFitter(strata="centre", penalizer=1e-3).fit(table, "time", "cause")
    model.estimate("survival", table, 0.5, average=True)
    model.confidence_intervals()


def lots_at_three_stresses(rng, n):
    """Sixty lots, from two plants, are spread over three stresses."""
    cluster = np.arange(3 * n) % 60
    table = studies.follow(Population(), rng, cluster % 3 / 2, cluster=cluster)
    data, X = (table["time"], table["cause"]), table[["x"]].assign(size=rng.normal(size=60)[cluster])
    cr.CopulaCoxFitter(strata="plant").fit(*data, X.assign(plant=cluster % 2), cluster=cluster)
    cr.CopulaCompetingRiskFitter(estimation="two-stage").fit(*data, X[["x"]], cluster=cluster)


def flexible_margins(rng, n):
    """Pieces are fitted under late entry, and splines, fixed values and varying shapes are tested."""
    table, fitter = partly_late(Population(), rng, 2 * n), cr.CopulaCompetingRiskFitter

    def fitted(*margins, **options):
        return fitter(*margins, **options).fit(table, "time", "cause", entry_col="entry")

    fitted(cr.families.PiecewiseExponential([0.5, 1.0]))
    cr.likelihood_ratio_test(fitted(), fitted(cr.families.Spline(1)))
    cr.likelihood_ratio_test(fitted(fixed={("a", "shape"): 1.5}), fitted(effects="hazard", ancillary=True))


def late_posterior(rng, n):
    """Half the units enter late, and the shapes have a prior that suits them."""
    model = cr.CopulaCompetingRiskFitter().fit(
        partly_late(Population(), rng, n), "time", "cause", entry_col="entry"
    )
    model.sample_posterior({"shape": stats.lognorm(0.5, scale=2)}, random_state=rng)


ANALYSES = (
    staggered_entry,
    entry_in_old_age,
    within_the_follow_up,
    weighted_averages,
    randomised_clinics,
    scaled_table,
    heat_and_humidity,
    evenly_masked,
    removals_after_read_outs,
    held_out,
    stratified_and_penalised,
    lots_at_three_stresses,
    flexible_margins,
    late_posterior,
)


def run(samples, analyses=ANALYSES):
    for analysis in analyses:
        for seed in range(samples):
            n = SIZES[seed % len(SIZES)]
            with collecting_notes() as notes:
                analysis(np.random.default_rng([ANALYSES.index(analysis), seed]), n)
            yield analysis.__name__.replace("_", " "), f"{n} units", notes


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


def main(to_read=1000, to_fit=100, to_run=600):
    report(read(to_read))
    report(fit(to_fit))
    report(run(to_run))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
