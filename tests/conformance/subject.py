"""A case in one of its equivalent statements: the fitted model, and the arguments to ask it with."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import clone

import cr_estimators as cr

from .registry import Case, Terms

#: The columns that ``fit`` takes by keyword.
ROLES = ("removals", "weights", "entry", "upper", "cluster")


def stretched(X, unit):
    """Restate the histories among some columns in another time unit."""

    def restate(cell):
        if not callable(cell):
            return cell
        times, values, period = cell.arguments().values()
        return type(cell)(np.multiply(times, unit), values, period and period * unit)

    return X.assign(**{name: X[name].map(restate) for name in X if X[name].dtype == object})


@dataclass(eq=False)
class Subject:
    case: Case
    terms: Terms = field(default_factory=Terms)
    #: An invariance's changes: to the table, to the way to a fitted model, and to the X that is asked about.
    restate: object = lambda table: table
    obtain: object = lambda subject: subject.fit(subject.unfitted())
    present: object = lambda X: X
    #: Whether to draw enough for random answers to be compared with those from other draws.
    precise: bool = False

    def unfitted(self):
        # An invariance edits arguments in place, which must not reach the case's own.
        return clone(self.case.build(self.terms))

    @cached_property
    def table(self):
        table = self.restate(self.case.table.copy()).reset_index(drop=True)
        for name in {"time", "time_2", "entry", "upper"} & set(table):
            table[name] = table[name] * self.unit
        names = vars(self.terms)
        table["cause"] = ["|".join(names.get(c, c) for c in label.split("|")) for label in table["cause"]]
        return stretched(table, self.unit)

    def arguments(self):
        """Return new copies of the arguments of ``fit``."""
        table = self.table.copy()
        given = {name: table[name] for name in ROLES if name in table}
        given |= {"durations": table["time"], "events": table["cause"]}
        if "time_2" in table:
            modes = [self.terms.a, self.terms.b]
            given["durations"] = table[["time", "time_2"]].set_axis(modes, axis=1)
            given["events"] = (table[["cause", "cause_2"]] != "censored").set_axis(modes, axis=1).astype(int)
        return given | {"X": table[self.case.columns] if self.case.columns else None}

    def fit(self, fitter):
        return fitter.fit(**self.arguments())

    def features_and_target(self):
        """Return the data as scikit-learn takes them."""
        given = self.arguments()
        X = given.pop("X")
        return self.table[[]] if X is None else X, cr.make_target(**given)

    @cached_property
    def model(self):
        return self.obtain(self)

    def resamples(self, usual):
        return 1000 if self.precise else usual

    @cached_property
    def bootstrap(self):
        return self.model.bootstrap(self.resamples(120), random_state=0)

    @cached_property
    def posterior(self):
        return self.model.sample_posterior(n_draws=4000 if self.precise else 400, random_state=0)

    @property
    def unit(self):
        return self.terms.unit

    @property
    def cause(self):
        return self.terms.a

    @property
    def order(self):
        """The positions in ``causes_`` of the causes "a", "b" and "c"."""
        causes = self.model.causes_
        return [causes.index(name) for name in (self.terms.a, self.terms.b, self.terms.c) if name in causes]

    @property
    def times(self):
        """Three times within the data, at none of which a curve steps."""
        ends = self.case.table["time"]
        return np.quantile(ends[ends > 0], [0.25, 0.4, 0.55]) * 1.0001 * self.unit

    def rows(self, chosen=slice(None)):
        """Return rows of the X to ask about, or None where the case needs none."""
        case = self.case
        own = case.table[case.columns].drop_duplicates()[:3]
        rows = stretched(own if case.rows is None else pd.DataFrame(case.rows), self.unit)
        return self.present(rows.reset_index(drop=True).iloc[chosen]) if rows.size else None

    @property
    def X(self):
        return self.rows()

    @property
    def named_X(self):
        """X as a table, for the arguments that take a column's name."""
        X = self.X
        return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X, columns=self.case.columns)

    def in_plain_terms(self, answer):
        """Label an answer with the table's own names of the causes, and sort it by its labels."""
        if not isinstance(answer, pd.Series | pd.DataFrame):
            return np.asarray(answer, dtype=float)
        names = {name: plain for plain, name in vars(self.terms).items() if plain != "unit"}

        def plain(label):
            if isinstance(label, tuple):
                return " ".join(map(plain, label))
            return "|".join(sorted(names.get(part, part) for part in str(label).split("|")))

        table = pd.DataFrame(answer).astype(float)
        table = table.set_axis([plain(label) for label in table.index], axis=0)
        table = table.set_axis([plain(label) for label in table.columns], axis=1)
        return table.sort_index(axis=0).sort_index(axis=1)
