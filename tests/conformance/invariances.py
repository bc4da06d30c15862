"""Changes to a case that change no answer."""

import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import cr_estimators as cr

from . import tables
from .registry import BY_ROW, CHECK, IN_CAUSE_ORDER, IN_TIME_UNIT, POINT, RANDOM, SERIAL, Terms
from .subject import ROLES


@dataclass(eq=False)
class Invariance:
    name: str
    #: Arguments of `Subject`.
    changes: dict = field(default_factory=dict)
    #: Which cases it has a meaning for, by their tags.
    applies: Callable = lambda tags: True
    #: The traits of the operations that it does change, and those that an operation must have.
    alters: tuple = ()
    needs: tuple = ()
    #: Whether the same seed now draws other resamples.
    redraws: bool = False
    #: How many threads ask at once.
    threads: int = 1

    def holds_for(self, case, operation):
        return self.applies(case.all_tags) and self.name not in case.exempt and self.keeps(operation)

    @cache  # noqa: B019  Invariances live as long as the suite.
    def keeps(self, operation):
        traits = set(operation.traits)
        return (
            not traits & {CHECK, *self.alters}
            and traits >= set(self.needs)
            and not (self.redraws and RANDOM in traits and operation.noise is None)
        )


def fitted(subject):
    return subject.fit(subject.unfitted())


def from_target(subject):
    return subject.unfitted().fit(*subject.features_and_target())


def from_frame(subject):
    roles = {f"{name}_col": name for name in ROLES if name in subject.table}
    return subject.unfitted().fit(subject.table, duration_col="time", event_col="cause", **roles)


def own_parts(value):
    """Return the user's own families and laws among a fitter's arguments, which `load` must be given."""
    if isinstance(value, dict):
        return [part for each in value.values() for part in own_parts(each)]
    return [value] if type(value).__module__.startswith(__package__) else []


def reloaded(subject):
    model = fitted(subject)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.json"))
        return cr.load(Path(folder, "model.json"), custom=own_parts(model.get_params()))


def spoil(value):
    """Overwrite, in place, whatever can be."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            spoil(value[key])
            if isinstance(value[key], str):
                value[key] = "lognormal" if value[key] == "weibull" else "linear"
            elif isinstance(value[key], int | float):
                value[key] *= 1.3
    elif isinstance(value, pd.Series | pd.DataFrame):
        value.iloc[:] = value.iloc[::-1].to_numpy()
    elif isinstance(value, np.ndarray):
        value *= 2


def reset(model):
    changes = {"copula": "frank", "tau": 0.6, "theta": None, "marginals": "loglogistic", "formula": "1"}
    return model.set_params(**{name: changes[name] for name in changes.keys() & model.get_params().keys()})


def edited(subject):
    model, arguments = subject.unfitted(), subject.arguments()
    model.fit(**arguments)
    for value in (*arguments.values(), *model.get_params().values()):
        spoil(value)
    return model


def from_own_parameters(model):
    return model.from_parameters(model.params_)


def from_bare_parameters(subject):
    return subject.unfitted().from_parameters(fitted(subject).params_)


def in_a_thread(subject):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(fitted, [subject, subject]))[1]


def by_position(X):
    return X.to_numpy()


def first_failures(tags):
    return "all modes" not in tags


def other_rows(name, restate, applies=lambda tags: True):
    return Invariance(name, {"restate": restate}, applies, (BY_ROW,), redraws=True)


def rebuilt(name, applies=lambda tags: True, **changes):
    return Invariance(name, changes, lambda tags: "parametric" in tags and applies(tags), needs=(POINT,))


INVARIANCES = [
    other_rows("one row a unit", tables.one_row_a_unit),
    other_rows("weights", tables.as_weights),
    other_rows("removals", tables.as_removals, first_failures),
    other_rows("row order", lambda table: table.iloc[::-1]),
    Invariance("time unit", {"terms": Terms(unit=3600.0)}, alters=(IN_TIME_UNIT,), redraws=True),
    Invariance(
        "names", {"terms": Terms(1.0, "wear", "crack", "arc")}, alters=(IN_CAUSE_ORDER,), redraws=True
    ),
    Invariance("by position", {"present": by_position}, lambda tags: "needs X" in tags),
    Invariance("column order", {"present": lambda X: X.iloc[:, ::-1]}, lambda tags: "needs X" in tags),
    Invariance("fit to a target", {"obtain": from_target}, first_failures),
    Invariance("fit to a frame", {"obtain": from_frame}, first_failures),
    Invariance("save and load", {"obtain": reloaded}),
    Invariance("pickle", {"obtain": lambda subject: pickle.loads(pickle.dumps(fitted(subject)))}),
    Invariance("edited arguments", {"obtain": edited}),
    Invariance("set_params", {"obtain": lambda subject: reset(fitted(subject))}),
    Invariance("threads", {"obtain": in_a_thread}, alters=(SERIAL,), threads=2),
    rebuilt("from_parameters", obtain=lambda subject: from_own_parameters(fitted(subject))),
    rebuilt(
        "from_parameters after edits", obtain=lambda subject: from_own_parameters(reset(edited(subject)))
    ),
    rebuilt("from_parameters unfitted", obtain=from_bare_parameters),
    rebuilt(
        "from_parameters by position",
        lambda tags: "needs X" in tags,
        obtain=from_bare_parameters,
        present=by_position,
    ),
]
