"""How a plan's precision changes with its size, and with its mildest stress."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.covariates import Covariates
from ..numerics import Array
from ..stress import Levels
from .expected.basis import InformationBasis
from .expected.expectations import Expectations, LevelExpectations
from .truths import Goal


def _labelled(factors: Sequence[Sequence[float]], places: Array, name: str, planned: float) -> pd.DataFrame:
    table = pd.DataFrame(np.transpose(factors), index=pd.Index(places, name=name))
    table.columns.name, table.attrs["planned"] = "truth", planned
    return table


def against_units(errors: Sequence[tuple[Goal, float]], n: int) -> pd.DataFrame:
    """Scale a plan of ``n`` units from a quarter of them to four times as many."""
    units = np.unique(np.append(np.ceil(np.geomspace(n / 4, 4 * n, 60)), n)).astype(int)
    factors = [[goal.precision_factor(error * np.sqrt(n / u)) for u in units] for goal, error in errors]
    return _labelled(factors, units, "units", n)


def _is_numeric(rows: Covariates, name: str) -> bool:
    return name in rows.columns and rows.columns[name].dtype == float


def _column(expected: Expectations, against: str) -> str:
    names, laws = expected.truth.columns, expected.truth.fitted.specification.laws
    movable = [n for n in names if _is_numeric(expected.rows, n) and not isinstance(laws[n], Levels)]
    if not movable or len(expected.levels) < 2:
        raise ValueError("against: only a plan with several constant levels of a stress has one to move.")
    varied = [name for name in movable if np.ptp(expected.rows.columns[name])] or movable
    if against == "stress" and len(varied) == 1:
        return varied[0]
    if against not in movable:
        raise ValueError(f"against: give 'units' or one of the stresses {movable}, not {against!r}.")
    return against


def _moved(expected: Expectations, level: int, name: str, value: float) -> float:
    """Return the precision factor with one level at another stress."""
    truth, row = expected.truth, expected.rows.take(np.array([level]))
    assert truth.goal is not None
    row = replace(row, columns=row.columns | {name: np.array([value])})
    roots = [each.root for each in expected.levels]
    roots[level] = LevelExpectations(truth, row, expected.levels[level].plan).root
    return truth.goal.precision_factor(
        InformationBasis.of(np.vstack(roots), truth.on_boundary).error(truth.goal.gradient)
    )


def against_stress(
    by_truth: Sequence[Expectations], against: str, ranges: Mapping[str, tuple[float, float]]
) -> pd.DataFrame:
    """Move the level with the longest life over the range that was searched, tested or asked about."""
    first = by_truth[0]
    name, goal = _column(first, against), first.truth.goal
    assert goal is not None
    lives = first.truth.fitted.specification.population(first.rows, under_test=True, check=False)
    mildest = int(np.argmax(lives.at(first.truth.fitted.fit.x[None]).log_life(np.array([[-4.0]]))))
    tested, asked = first.rows.columns[name], goal.question.rows
    span = [*ranges.get(name, asked.columns[name] if _is_numeric(asked, name) else ()), *tested]
    low, high = min(span), max(span)
    if len(first.rows.columns) == 1:
        # Beyond the next level it would no longer be the mildest.
        low, high = (
            tested[tested < tested[mildest]].max(initial=low),
            tested[tested > tested[mildest]].min(initial=high),
        )
    values = np.unique(np.append(np.linspace(low, high, 61), tested[mildest]))
    factors = [[_moved(expected, mildest, name, value) for value in values] for expected in by_truth]
    return _labelled(factors, values, name, float(tested[mildest]))
