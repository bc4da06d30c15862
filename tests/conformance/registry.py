"""What cases and operations are, and where they are kept."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

import pandas as pd

CASES, OPERATIONS = {}, {}
OUTCOMES = ("time", "cause", "removals", "weights", "entry", "upper", "cluster", "time_2", "cause_2")

# An operation's traits, which say under which invariances its answer can be compared.
POINT = "needs only the parameters, and not the data"
RANDOM = "draws rows, so that other rows give the same answer only within Monte Carlo error"
IN_TIME_UNIT = "is in the time unit"
IN_CAUSE_ORDER = "follows the causes' order or names"
BY_ROW = "has a part for each row of the data"
SERIAL = "uses matplotlib or the standard output, which threads cannot share"
CHECK = "asserts an agreement, and has no answer"


class Refusal(NamedTuple):
    reason: str
    match: str
    error: type = ValueError


@dataclass(frozen=True)
class Terms:
    """The time unit and the causes' names in which a case is stated. Tables use 1, and "a", "b" and "c"."""

    unit: float = 1.0
    a: str = "a"
    b: str = "b"
    c: str = "c"


@dataclass(eq=False)
class Case:
    name: str
    #: From `Terms` to a new, unfitted fitter.
    build: Callable
    #: The columns of `OUTCOMES` that apply, and X.
    table: pd.DataFrame
    #: The X to predict at: by default three rows of the table's, and with ``{}`` none.
    rows: dict | None = None
    #: Added to those that `all_tags` reads from the table and the fitter.
    tags: tuple = ()
    #: By a pattern of operations' names.
    refusals: dict = field(default_factory=dict)
    #: The reason, by the name of each invariance that is not meant to hold.
    exempt: dict = field(default_factory=dict)
    #: Patterns of the operations whose right answer is infinite, such as a mean under a heavy tail.
    infinite: tuple = ()
    #: Patterns of the operations that this feature bears on most. They always run, under every invariance.
    focus: tuple = ()
    #: Patterns of the operations that are so slow on it that only the full cross runs them.
    by_default_without: tuple = ()

    @cached_property
    def kind(self):
        return type(self.build(Terms()))

    @cached_property
    def columns(self):
        return [name for name in self.table if name not in OUTCOMES]

    @cached_property
    def all_tags(self):
        causes, fitter = set(self.table["cause"]) - {"censored"}, self.build(Terms())
        found = {
            "parametric" if hasattr(self.kind, "from_parameters") else "nonparametric": True,
            "covariates" if self.columns else "no covariates": True,
            "needs X": self.columns and self.rows != {},
            "continuous X": any(self.table[name].nunique() > 12 for name in self.columns),
            "histories": any(callable(cell) for name in self.columns for cell in self.table[name]),
            "intervals": "upper" in self.table,
            "entry": "entry" in self.table,
            "intervals and entry": {"upper", "entry"} <= set(self.table),
            "all modes": "time_2" in self.table,
            "masks": causes - set("abc"),
            "one cause": len(causes) == 1 and "time_2" not in self.table,
            "steps": hasattr(self.kind, "acceleration_factor_"),
            "two-stage": getattr(fitter, "estimation", None) == "two-stage",
            "penalised": getattr(fitter, "penalizer", 0),
            "no survivors": "censored" not in set(self.table["cause"]) and "removals" not in self.table,
        }
        return {*self.tags, *(tag for tag, present in found.items() if present)}


@dataclass(eq=False)
class Operation:
    #: Starts with what it covers, such as "predict", "bootstrap.estimate" or "compare".
    name: str
    ask: Callable
    traits: tuple = ()
    #: By the tag of the cases that are refused; the first that fits counts.
    refusals: dict = field(default_factory=dict)
    #: Which cases it is a question for, by their tags. A fitter without the member is never asked.
    applies: Callable = lambda tags: True
    #: The share of the cases that it meets by default; lower for slow ones.
    share: float = 0.5
    #: The relative Monte Carlo error that a RANDOM answer may have; None if it is all noise. An answer with
    #: bounds gives True, and is held to `comparisons.BOUNDS_NOISE` of its interval.
    noise: float | None = None

    @property
    def member(self):
        return self.name.split()[0]

    def is_among(self, patterns):
        return any(fnmatchcase(self.name, pattern) for pattern in patterns)

    def refusal(self, case):
        own = (refusal for pattern, refusal in case.refusals.items() if fnmatchcase(self.name, pattern))
        by_tag = (refusal for tag, refusal in self.refusals.items() if tag in case.all_tags)
        return next(own, None) or next(by_tag, None)


NO_FLEET = {
    "no survivors": Refusal("the default fleet is the survivors", "every unit in the data has failed")
}


def case(name, build, table, **details):
    assert name not in CASES, name
    CASES[name] = Case(name, build, table, **details)


def operation(name, *traits, **details):
    def register(ask):
        assert name not in OPERATIONS, name
        OPERATIONS[name] = Operation(name, ask, traits, **details)
        return ask

    return register


def collect():
    """Import both folders, and return their modules."""
    folders = [importlib.import_module(f"{__package__}.{name}") for name in ("cases", "operations")]
    found = [each.name for f in folders for each in pkgutil.iter_modules(f.__path__, f"{f.__name__}.")]
    return [importlib.import_module(name) for name in found]
