"""What studies, fitters, trials and cells are, and where they are kept."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from typing import NamedTuple

import numpy as np

import cr_estimators as cr

from .simulator import NEVER, Population

RIGHT, WARNED, REFUSED = "right", "warned", "refused"
#: Kendall's tau, by the copula's name in a cell.
COPULAS = {"independence": 0.0, "Clayton": 0.5}
#: The columns of a study's table that ``fit`` takes by keyword.
ROLES = ("weights", "entry", "upper", "cluster", "removals")
STUDIES, FITTERS, CELLS = {}, {}, {}


def is_among(name, patterns):
    return any(fnmatchcase(name, pattern) for pattern in patterns)


class Excuse(NamedTuple):
    """A warning that names a broken assumption, and the only answers that it excuses."""

    match: str
    #: Patterns of the names of questions, scores or tests.
    about: tuple = ("*",)
    applies: Callable = lambda trial: True
    #: Whether it is about the bounds alone, so that the estimate must still be right.
    bounds_only: bool = False


class Refusal(NamedTuple):
    """An error that the input may get, and the trial that follows its advice."""

    match: str
    remedy: Callable
    applies: Callable = lambda trial: True


class Question(NamedTuple):
    #: From a fitted model, or its bootstrap, and the trial to a table of estimate, lower and upper.
    ask: Callable
    #: From the `Population` to the true values.
    truth: Callable


@dataclass(frozen=True)
class Study:
    name: str
    #: From a population, a generator and a number of units to a table of time, cause, `ROLES` and X. A column
    #: "switch" holds when the covariate w went from 0 to 1, and "time_b" and "cause_b" a second mode.
    observe: Callable
    #: `Question` by name.
    questions: dict
    columns: tuple = ("x",)
    #: What the study changes in the fitter's population.
    population: Callable = lambda population: population
    #: From the trial to the arguments that an analyst would give the fitter, if it has them.
    options: Callable = lambda trial: {}
    excuses: tuple = ()
    refusals: tuple = ()
    #: The reason, by the name of each fitter whose model cannot hold this population.
    without: dict = field(default_factory=dict)
    #: Whether the data break no assumption, so that any warning is a false alarm.
    clean: bool = False


@dataclass(frozen=True)
class Fitter:
    name: str
    #: From a trial to an unfitted fitter.
    build: Callable
    #: One that its model holds.
    population: Population = field(default_factory=Population)
    parametric: bool = False
    excuses: tuple = ()
    refusals: tuple = ()


@dataclass(frozen=True)
class Trial:
    study: Study
    fitter: Fitter
    tau: float = 0.0
    #: Arguments of the fitter, over the study's.
    options: dict = field(default_factory=dict)
    #: From the fitted model to what is asked, such as its bootstrap.
    source: Callable = lambda model: model

    @property
    def name(self):
        return f"{self.study.name} / {self.fitter.name} / {'Clayton' if self.tau else 'independence'}"

    @property
    def population(self):
        return self.study.population(replace(self.fitter.population, tau=self.tau))

    @property
    def excuses(self):
        return [each for each in (*self.study.excuses, *self.fitter.excuses) if each.applies(self)]

    @property
    def refusals(self):
        return [each for each in (*self.study.refusals, *self.fitter.refusals) if each.applies(self)]

    def using(self, fitter=None, **options):
        """Return this trial with another fitter, by name, or with further arguments."""
        return replace(
            self, fitter=FITTERS[fitter] if fitter else self.fitter, options=self.options | options
        )

    def with_study(self, **changes):
        return replace(self, study=replace(self.study, **changes))

    def draw(self, n, seed=0, population=None):
        rng = np.random.default_rng([zlib.crc32(self.study.name.encode()), n, seed])
        return self.study.observe(population or self.population, rng, n)

    def unfitted(self):
        fitter = self.fitter.build(self)
        offered = fitter.get_params(deep=False)
        usual = {name: value for name, value in self.study.options(self).items() if name in offered}
        return fitter.set_params(**usual | self.options)

    def features(self, table):
        X = table[[name for name in self.study.columns if name != "w"]]
        if "w" in self.study.columns:
            # A switch that came after the unit left the study was never recorded.
            X = X.assign(w=[history(switch) for switch in table["switch"]])
        return X

    def outcomes(self, table):
        given = {"durations": table["time"], "events": table["cause"]}
        if "time_b" in table:
            given["durations"] = table[["time", "time_b"]].set_axis(["a", "b"], axis=1)
            given["events"] = (table[["cause", "cause_b"]] != "censored").set_axis(["a", "b"], axis=1) * 1
        return given | {name: table[name] for name in ROLES if name in table}

    def fit(self, table):
        X = self.features(table) if self.study.columns else None
        return self.unfitted().fit(X=X, **self.outcomes(table))

    def unit(self, x=1.0, switch=NEVER, z=0.0):
        """Return the X of one unit to ask about."""
        values = {"x": x, "z": z, "w": history(switch)}
        return {name: [values[name]] for name in self.study.columns} or None


@cache
def history(switch):
    return cr.Steps([switch], [0.0, 1.0]) if switch < NEVER else 0.0


class Cell(NamedTuple):
    #: Returns RIGHT, WARNED or REFUSED, or fails.
    run: Callable
    #: The chance that it is among those run by default: 1 for always.
    share: float


def study(name, observe, questions, **details):
    assert name not in STUDIES, name
    STUDIES[name] = Study(name, observe, questions, **details)
    return STUDIES[name]


def fitter(name, build, **details):
    assert name not in FITTERS, name
    FITTERS[name] = Fitter(name, build, **details)


def trial(study, fitter, copula="independence", **options):
    """Return a trial, by the names of its parts."""
    return Trial(STUDIES[study], FITTERS[fitter], COPULAS[copula], options)


def trials(studies=("*",), fitters=("*",), copulas=("*",)):
    """Return the trials whose parts' names fit these patterns."""
    return [
        Trial(study, fitter, tau)
        for study in STUDIES.values()
        for fitter in FITTERS.values()
        for copula, tau in COPULAS.items()
        if is_among(study.name, studies) and is_among(fitter.name, fitters) and is_among(copula, copulas)
        if fitter.name not in study.without
    ]


def cell(name, share=1.0):
    """Register a function of no arguments that returns a verdict."""

    def register(run):
        assert name not in CELLS, name
        CELLS[name] = Cell(run, share)
        return run

    return register
