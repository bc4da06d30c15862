"""The tables of a parametric fit's printed summary, which is for reading and not for programs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.descriptions import describe_rows
from ...model.parameter_map import Key
from ...numerics import formatting
from ...states.parametric_state import ParametricState
from ...stress import Arrhenius, Law, Levels, Linear, Power
from ..confidence_levels import ConfidenceLevel, level_name
from ..intervals import Simulation, quantity_bounds
from ..questions import ask
from . import summary, wording

_MOST_LEVELS = 16
_LIVES = {"B1": 0.01, "B10": 0.1, "median": 0.5}


def _laws(fitted: ParametricState) -> dict[Key, Law]:
    """Return the law of each coefficient that is the slope of one stress under a physical law."""
    found = {}
    for design in fitted.specification.designs:
        laws = design.effects.regression.design.laws
        for key in (*design.effects.keys, *design.effects.line_keys):
            if key[2] in laws and not isinstance(laws[key[2]], Linear | Levels):
                found[key] = laws[key[2]]
    return found


def parameters(fitted: ParametricState, alpha: float) -> pd.DataFrame:
    """Return ``summary`` without tests that mean nothing: of a level of life, a spread, a boundary."""
    table = summary.parameter_table(fitted, alpha).drop(columns="-log2(p)")
    reported, tests = fitted.specification.layout.reported, ["cmp to", "z", "p"]
    levels = {key for design in fitted.specification.designs for key in design.scale.line_keys[:1]}
    idle = [c.role == "base" or c.sets_level or bool(c.time_power) or c.key in levels for c in reported]
    families = fitted.specification.model.families
    spreads = {(k, p.name) for k, family in enumerate(families) for p in family.parameters if p.is_spread}
    arbitrary = [c.role == "shape" and (c.closed or (c.causes[0], c.key[1]) in spreads) for c in reported]
    idle = np.array(idle) | arbitrary | table["z"].isna().to_numpy()
    if idle.all():
        return table.drop(columns=tests)
    return table.assign(**{name: table[name].astype(object).mask(idle, "") for name in tests})


def units(fitted: ParametricState) -> list[str]:
    """Name the unit of each parameter; it is empty where there is none."""
    laws, time, names = _laws(fitted), wording.time_unit(fitted) or "time", []
    for c in fitted.specification.layout.reported:
        law, on_time = laws.get(c.key), c.key[1] != "hazard"
        if isinstance(law, Arrhenius | Power):
            names.append("exponent" if isinstance(law, Power) else "eV" if on_time else "eV, on log hazard")
        elif c.key[1] == "scale" and not c.time_power:
            plain = c.range.lower == 0 and c.role == "base"
            names.append(time if plain else f"log {time}" if c.key[2] == "Intercept" else "")
        else:
            names.append({0: "", 1: time, -1: f"1/{time}"}.get(int(c.time_power), f"{time}^{c.time_power:g}"))
    return names


def with_units(table: pd.DataFrame, fitted: ParametricState) -> pd.DataFrame:
    """Add the parameters' units to their table, if any is known."""
    names = units(fitted)
    return table.assign(unit=names) if set(names) - {"", "time"} else table


def _counts_by_level(fitted: ParametricState) -> pd.DataFrame | None:
    sample, used = fitted.data, fitted.specification.used
    steps = fitted.specification.settings.steps.change_times
    cells, examples = sample.covariates.cells(used)
    if steps:
        cells, title = np.searchsorted(steps, sample.ends), "step"
        names = [f"{i + 1}, from {formatting.number(start)}" for i, start in enumerate((0.0, *steps))]
    elif 1 < examples.size <= min(_MOST_LEVELS, sample.units.sum() / 3):
        names, title = describe_rows(sample.covariates, examples, used, named=False), ", ".join(used)
    else:
        return None
    totals = np.array([sample.take(np.flatnonzero(cells == i)).totals() for i in range(len(names))])
    codes = summary.label_order(sample)
    table = pd.DataFrame(
        totals[:, codes], pd.Index(names, name=title), [sample.events.label(c) for c in codes]
    )
    return table.astype(int) if not (totals % 1).any() else table


def further_tables(fitted: ParametricState, alpha: float) -> dict[str, pd.DataFrame]:
    """Return, by title, those of the counts by level, the ratios and the lives that apply."""
    tables: dict[str, pd.DataFrame] = {}
    level = level_name(alpha)
    if fitted.sample is None:
        return tables
    if (counts := _counts_by_level(fitted)) is not None:
        tables["Units by how they ended"] = counts
    ratios, laws = summary.ratio_table(fitted, alpha), _laws(fitted)
    if len(ratios := ratios.iloc[[i for i, key in enumerate(ratios.index) if key not in laws]]):
        cures = {family.cure_parameter for family in fitted.specification.model.families}
        named = {"hazard": "Ratios of hazard"} | dict.fromkeys(cures, "Odds ratios of being cured")
        # Time is rescaled only for the units that can fail.
        on_time = "Ratios of time" + " among units that are not cured" * (cures != {None})
        kinds = np.array([named.get(parameter, on_time) for _, parameter, _ in ratios.index])
        tables |= {f"{kind}, with {level} bounds": ratios[kinds == kind] for kind in dict.fromkeys(kinds)}
    if not fitted.needs_rows:
        question = ask(fitted, "life", None, list(_LIVES.values()), None)
        lives = quantity_bounds(fitted, question, "wald", ConfidenceLevel(alpha), Simulation())
        use = describe_rows(fitted.specification.settings.steps.in_use(question.rows))[0]
        life = wording.time_label(fitted, "Life")
        title = f"{life}{f' at {use}' * bool(use)}, with {level} {'exact' if lives.exact else 'Wald'} bounds"
        tables[title] = pd.DataFrame(lives.values.T, list(_LIVES), ["estimate", "lower", "upper"])
    return tables
