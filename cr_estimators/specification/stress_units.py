"""Stresses and coefficients of laws that seem to be in another unit, or to have the wrong sign."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..exceptions import DataWarning, IdentifiabilityWarning, Note, warn
from ..inference.maximum import Maximum
from ..model.parameter_map import ParameterMap
from ..numerics import Array, formatting, quiet
from ..stress import BOLTZMANN, Arrhenius, Law, Power, Reciprocal
from .predictors import CauseDesign
from .regressions import Regression

_ZERO_CELSIUS = 273.15
# Degrees Celsius may be kelvin from this value up, if they are also this far above the hottest test.
_COLDEST_KELVIN, _BEYOND_THE_TEST = 220.0, 50.0
_HUMIDITY = re.compile(r"humid|(?<![a-z])rh(?![a-z])", re.IGNORECASE)
# The plausible activation energies, in eV. Hot-carrier damage has a slightly negative one.
_LOWEST_ENERGY, _HIGHEST_ENERGY = -0.25, 10.0
# An estimate draws a warning only if it is this many standard errors from 0.
_STANDARD_ERRORS = 2.6


def _plain_terms(regression: Regression) -> Iterator[tuple[int, str, Law]]:
    """List the position, column and law of each term that is a column after its law, and no more."""
    for name, law in regression.design.laws.items():
        if isinstance(law, Arrhenius | Power | Reciprocal) and name in regression.terms:
            yield regression.terms.index(name), name, law


@quiet
def warn_of_other_unit(regression: Regression, matrix: Array) -> None:
    """Warn of kelvin after a fit in degrees Celsius, and of humidity as a fraction after percentages."""
    for j, name, law in _plain_terms(regression):
        new, mean = matrix[:, j], regression.mean[j]
        if isinstance(law, Arrhenius) and law.unit == "celsius":
            given = 1 / (BOLTZMANN * new) - _ZERO_CELSIUS
            hottest = 1 / (BOLTZMANN * (mean - regression.farthest[j])) - _ZERO_CELSIUS
            lowest = max(_COLDEST_KELVIN, hottest + _BEYOND_THE_TEST)
            for value in given[(given > lowest) & (given - _ZERO_CELSIUS <= hottest + 1e-6)][:1]:
                warn(
                    f"X: column {name!r} is read as °C, and {value:g} is far hotter than the test. If it is "
                    f"in kelvin, give {value - _ZERO_CELSIUS:g} instead.",
                    DataWarning,
                )
        elif isinstance(law, Power | Reciprocal) and _HUMIDITY.search(name):
            one = law.transform(np.ones(1))[0]
            if ((new - one) * (mean - one) < 0).any():
                warn(
                    f"X: column {name!r} seems to be a percentage in the fit and a fraction here, or the "
                    "reverse. Give it in the unit of the fit.",
                    DataWarning,
                )


def _doubt(law: Law, slope: float, fixed: bool) -> str:
    """Say what is odd about a law's effect on the log of life, if anything."""
    if isinstance(law, Arrhenius) and fixed and abs(slope) > _HIGHEST_ENERGY:
        return "is too large for an activation energy in eV. Divide Ea/k by 11604.5, or kJ/mol by 96.485."
    if isinstance(law, Arrhenius) and slope < _LOWEST_ENERGY:
        return "makes life longer at higher temperatures. " + (
            "If heat shortens life, change its sign."
            if fixed
            else "If heat shortens life, do not extrapolate this fit: fix the activation energy with fixed=. "
            "A stress that changed during the test must be given as Steps or a Ramp."
        )
    if isinstance(law, Power) and fixed and slope > 0:
        return "makes life longer at higher stress. If the stress shortens life, change its sign."
    return ""


@quiet
def coefficient_notes(designs: Sequence[CauseDesign], layout: ParameterMap, fit: Maximum) -> list[Note]:
    """Tell of an activation energy, or a fixed exponent, that is implausible."""
    laws, notes = {}, []
    for design in designs:
        regression, keys = design.effects.regression, {key[2]: key for key in design.effects.keys}
        for _, name, law in _plain_terms(regression):
            # Beside an interaction or a square, a column's own coefficient is not its whole effect.
            if name in keys and sum(name in regression.columns_of(term) for term in regression.terms) == 1:
                laws[keys[name]] = law
    if not laws:
        return []
    for j, (c, value) in enumerate(zip(layout.reported, layout.natural(fit.x[None])[0, layout.shown])):
        if c.key not in laws:
            continue
        if not (doubt := _doubt(laws[c.key], -value if c.key[1] == "hazard" else value, not c.free)):
            continue
        stated = f"{c.key} = {formatting.number(value)} {doubt}"
        if not c.free:
            notes.append(Note(f"fixed: {stated}", DataWarning))
            continue
        variance = layout.natural_covariance(fit.x, fit.covariance, fit.irregular)[j, j]
        if value**2 > _STANDARD_ERRORS**2 * variance:
            notes.append(Note(f"The estimate {stated}", IdentifiabilityWarning))
    return notes
