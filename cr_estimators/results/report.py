"""The tables of a parametric fit's printed summary, which is for reading and not for programs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data import labels
from ..model.layout import Key
from ..specification.segments import changing_columns
from ..states.parametric import Fitted
from ..stress import Arrhenius, Law, Levels, Linear, Power
from . import summary
from .intervals import Simulation, quantity_bounds
from .levels import Level, level_name
from .questions import ask

_MOST_LEVELS = 16
_LIVES = {"B1": 0.01, "B10": 0.1, "median": 0.5}


def _laws(fitted: Fitted) -> dict[Key, Law]:
    """Return the law of each coefficient that is the slope of one stress under a physical law."""
    found = {}
    for design in fitted.specification.designs:
        laws = design.effects.regression.design.laws
        for key in (*design.effects.keys, *design.effects.line_keys):
            if key[2] in laws and not isinstance(laws[key[2]], Linear | Levels):
                found[key] = laws[key[2]]
    return found


def parameters(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Return ``summary`` without tests that mean nothing: of a level of life, a spread, a boundary."""
    table = summary.parameter_table(fitted, alpha).drop(columns="-log2(p)")
    reported, tests = fitted.specification.layout.reported, ["cmp to", "z", "p"]
    levels = {key for design in fitted.specification.designs for key in design.scale.line_keys[:1]}
    idle = [c.role == "base" or c.sets_level or bool(c.time_power) or c.key in levels for c in reported]
    arbitrary = [c.role == "shape" and (c.closed or c.key[1] == "sigma") for c in reported]
    idle = np.array(idle) | arbitrary | table["z"].isna().to_numpy()
    if idle.all():
        return table.drop(columns=tests)
    return table.assign(**{name: table[name].astype(object).mask(idle, "") for name in tests})


def with_units(table: pd.DataFrame, fitted: Fitted) -> pd.DataFrame:
    """Name the unit of each parameter that has one."""
    laws, time, units = _laws(fitted), fitted.time_unit or "time", []
    for c in fitted.specification.layout.reported:
        law, on_time = laws.get(c.key), c.key[1] != "hazard"
        if isinstance(law, Arrhenius | Power):
            units.append("exponent" if isinstance(law, Power) else "eV" if on_time else "eV, on log hazard")
        elif c.key[1] == "scale":
            plain = c.range.lower == 0 and c.role == "base"
            units.append(time if plain else f"log {time}" if c.key[2] == "Intercept" else "")
        else:
            units.append({0: "", 1: time, -1: f"1/{time}"}.get(int(c.time_power), f"{time}^{c.time_power:g}"))
    return table.assign(unit=units) if set(units) - {"", "time"} else table


def _counts_by_level(fitted: Fitted) -> pd.DataFrame | None:
    sample, used = fitted.data, fitted.specification.used
    steps = fitted.specification.settings.steps.change_times
    cells, examples = sample.covariates.cells(used)
    if steps:
        cells, title = np.searchsorted(steps, sample.ends), "step"
        names = [f"{i + 1}, from {start:g}" for i, start in enumerate((0.0, *steps))]
    elif 1 < examples.size <= min(_MOST_LEVELS, sample.units.sum() / 3):
        columns, title = sample.covariates.columns, ", ".join(used)
        names = [", ".join(str(labels.tidy(columns[name][row])) for name in used) for row in examples]
        if changing_columns(sample.covariates, used):
            names = [name if len(name) < 60 else f"{name[:56]}..." for name in names]
    else:
        return None
    totals = np.array([sample.take(np.flatnonzero(cells == i)).totals() for i in range(len(names))])
    codes = [*range(1, totals.shape[1]), 0]
    table = pd.DataFrame(
        totals[:, codes], pd.Index(names, name=title), [sample.events.label(c) for c in codes]
    )
    return table.astype(int) if not (totals % 1).any() else table


def further_tables(fitted: Fitted, alpha: float) -> dict[str, pd.DataFrame]:
    """Return, by title, those of the counts by level, the ratios and the lives that apply."""
    tables: dict[str, pd.DataFrame] = {}
    level = level_name(alpha)
    if fitted.sample is None:
        return tables
    if (counts := _counts_by_level(fitted)) is not None:
        tables["Units by how they ended"] = counts
    ratios, laws = summary.ratio_table(fitted, alpha), _laws(fitted)
    if len(ratios := ratios.iloc[[i for i, key in enumerate(ratios.index) if key not in laws]]):
        kinds = {"hazard" if parameter == "hazard" else "time" for _, parameter, _ in ratios.index}
        tables[f"Ratios of {' and of '.join(sorted(kinds))}, with {level} bounds"] = ratios
    if not fitted.needs_rows:
        question = ask(fitted, "life", None, list(_LIVES.values()), None)
        lives = quantity_bounds(fitted, question, "wald", Level(alpha), Simulation())
        use = (
            fitted.specification.settings.steps.in_use(question.rows).describe(0).replace("\0step=", "step ")
        )
        title = f"Life{f' at {use}' * bool(use)}, with {level} {'exact' if lives.exact else 'Wald'} bounds"
        tables[title] = pd.DataFrame(lives.values.T, list(_LIVES), ["estimate", "lower", "upper"])
    return tables
