"""Life-stress laws: how a stress moves the log of a cause's time scale."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .exceptions import DataWarning, warn
from .numerics import Array

__all__ = ["Arrhenius", "Eyring", "Law", "Levels", "Linear", "Power", "Reciprocal"]

#: Boltzmann's constant in eV/K.
BOLTZMANN = 8.617333262e-5
_TO_KELVIN = {"kelvin": (1.0, 0.0), "celsius": (1.0, 273.15), "fahrenheit": (5 / 9, 459.67 * 5 / 9)}
# No test runs colder than this in kelvin, and most run below it in °C, so a lower value draws a warning.
_COLDEST_USUAL_KELVIN = 250.0
_UNIT_IN_HEADING = re.compile(
    r"(?:(?<![a-z])|(?<=temp))(kelvin|celsius|centigrade|fahrenheit)"
    r"|(?:[°º(\[]|(?<![a-z])deg(?:rees?)?|temp(?:erature)?(?:[\s_.,-]*deg)?|^t(?=[_ .]))"
    r"[\s_.,-]*([kcf])[)\]\s]*$"
)


def _unit_named(text: str) -> str | None:
    """Return the unit that "C", "°F", "degC" or "Kelvin" stands for."""
    word = re.sub(r"^(°|º|deg(rees?)?)[ _]?", "", text.strip().casefold().replace("℃", "c").replace("℉", "f"))
    word = "celsius" if word == "centigrade" else word
    return next((unit for unit in _TO_KELVIN if word in (unit, unit[0])), None)


def _unit_in_heading(heading: Any) -> str | None:
    """Return the unit that a heading such as "fahrenheit", "temp_C" or "Oven (°F)" states."""
    found = _UNIT_IN_HEADING.search(str(heading).casefold().replace("℃", "°c").replace("℉", "°f"))
    return _unit_named(found[1] or found[2]) if found else None


@dataclass(frozen=True)
class Law:
    """A law of the form log scale = a + b transform(x) + offset(x).

    To write your own, subclass this and define `transform`. It then works wherever a built-in law does.

    See Also
    --------
    Arrhenius, Eyring, Power, Reciprocal, Linear, Levels : The built-in laws.

    Examples
    --------
    >>> class SquareRoot(Law):
    ...     def transform(self, stress):
    ...         return np.sqrt(stress)
    >>> SquareRoot().transform(np.array([4.0, 9.0])).tolist()
    [2.0, 3.0]
    """

    def transform(self, stress: Array) -> Array:
        """Return the regressor.

        Parameters
        ----------
        stress : ndarray

        Returns
        -------
        ndarray
            Not finite where the stress is outside the law's domain.
        """
        raise NotImplementedError(f"{type(self).__name__} must define transform(stress).")

    def offset(self, stress: Array) -> Array | float:
        """Return the part of the log scale that has no coefficient. Arguments are as in `transform`."""
        return 0.0

    @property
    def domain_in_words(self) -> str:
        """The stresses that the law takes, as an error names them."""
        return "inside its domain"

    def warn_of_odd_values(self, stress: Array, column: Any) -> None:
        """Warn of stresses that are valid but probably not what was meant."""


@dataclass(frozen=True)
class Linear(Law):
    """The log-linear law, log scale = a + b x. It is the default, ``acceleration="linear"``.

    See Also
    --------
    Power : Linear in the log of the stress.

    Examples
    --------
    >>> Linear().transform(np.array([2.0])).tolist()
    [2.0]
    """

    def transform(self, stress: Array) -> Array:
        """Return the stress as it is."""
        return stress


@dataclass(frozen=True)
class Power(Law):
    """The inverse power law, log scale = a + b log x, which is usual for voltage and load.

    See Also
    --------
    Arrhenius : For temperature.

    Examples
    --------
    >>> Power().transform(np.array([1.0])).tolist()
    [0.0]
    """

    def transform(self, stress: Array) -> Array:
        """Return the log of the stress."""
        return np.log(stress)

    @property
    def domain_in_words(self) -> str:
        """The stresses that the law takes, as an error names them."""
        return "above 0"


@dataclass(frozen=True)
class Reciprocal(Law):
    """The law log scale = a + b / x, which is usual for relative humidity.

    With ``acceleration={"temperature": "arrhenius", "humidity": "reciprocal"}`` it gives the
    temperature-humidity model. Percentages and fractions give the same lives, and only change b.

    See Also
    --------
    Power : With Arrhenius, it gives Peck's model of humidity instead.

    Examples
    --------
    >>> Reciprocal().transform(np.array([50.0, 80.0])).tolist()
    [0.02, 0.0125]
    """

    def transform(self, stress: Array) -> Array:
        """Return 1 / stress."""
        return 1 / np.where(stress > 0, stress, np.nan)

    @property
    def domain_in_words(self) -> str:
        """The stresses that the law takes, as an error names them."""
        return "above 0"


@dataclass(frozen=True)
class Levels(Law):
    """A free scale at each tested level. It assumes no law, so it predicts at those levels only.

    See Also
    --------
    cr_estimators.likelihood_ratio_test : Tests a law against free levels.

    Examples
    --------
    >>> as_law("levels")
    Levels()
    """


@dataclass(frozen=True)
class Arrhenius(Law):
    """The Arrhenius law for temperature, log scale = a + b / (k_B T); b is the activation energy in eV.

    Parameters
    ----------
    unit : {"kelvin", "celsius", "fahrenheit"}, optional
        The unit of the temperatures; "K", "C" and "F" also do. Left out, it is kelvin, and a temperature
        below 250 draws a warning. So does a column whose heading names another unit.

    See Also
    --------
    Eyring : The same law with a factor 1 / T.

    Examples
    --------
    >>> Arrhenius("C")
    Arrhenius(unit='celsius')
    """

    unit: str | None = None

    def __post_init__(self) -> None:
        if self.unit is None:
            return
        if (unit := _unit_named(str(self.unit))) is None:
            raise ValueError(f"unit: {self.unit!r} is not one of {', '.join(_TO_KELVIN)} (or K, C, F).")
        object.__setattr__(self, "unit", unit)

    def _kelvin(self, stress: Array) -> Array:
        factor, shift = _TO_KELVIN[self.unit or "kelvin"]
        kelvin = factor * stress + shift
        return np.where(kelvin > 0, kelvin, np.nan)

    def transform(self, stress: Array) -> Array:
        """Return 1 / (k_B T)."""
        return 1 / (BOLTZMANN * self._kelvin(stress))

    @property
    def domain_in_words(self) -> str:
        """The stresses that the law takes, as an error names them."""
        advice = "" if self.unit else f"; for °C give {type(self).__name__}(unit='celsius')"
        return "above absolute zero" + advice

    def warn_of_odd_values(self, stress: Array, column: Any) -> None:
        """Warn of a heading that names another unit, or of kelvin that look like degrees Celsius."""
        law, named = type(self).__name__, _unit_in_heading(column)
        if named is not None and named != (self.unit or "kelvin"):
            warn(
                f"X: column {column!r} is read as {self.unit or 'kelvin'}, but its name says "
                f"{named.capitalize()}. Give acceleration={law}(unit={named!r}), or rename the column if "
                "the name is wrong.",
                DataWarning,
            )
        elif self.unit is None and stress.size and stress.min() < _COLDEST_USUAL_KELVIN:
            warn(
                f"X: column {column!r} is read as kelvin, but {stress.min():g} looks like °C (Celsius). "
                f"State the unit: acceleration={law}(unit='celsius') or {law}(unit='kelvin').",
                DataWarning,
            )


@dataclass(frozen=True)
class Eyring(Arrhenius):
    """The Eyring law for temperature, log scale = a - log T + b / (k_B T).

    Parameters
    ----------
    unit : {"kelvin", "celsius", "fahrenheit"}, optional
        As in `Arrhenius`.

    See Also
    --------
    Arrhenius : The same law without the term in log T.

    Examples
    --------
    >>> Eyring("celsius").offset(np.array([26.85])).round(3).tolist()
    [-5.704]
    """

    def offset(self, stress: Array) -> Array:
        """Return -log T."""
        return -np.log(self._kelvin(stress))


#: Every law in this file, under the name that ``acceleration`` takes and that saved files hold.
BUILT_IN: dict[str, type[Law]] = {
    name.lower(): law
    for name, law in list(globals().items())
    if isinstance(law, type) and issubclass(law, Law) and law is not Law
}


def as_law(law: Any) -> Law:
    """Resolve a name or a law."""
    if isinstance(law, Law):
        return law
    if isinstance(law, type) and issubclass(law, Law):
        return law()
    if isinstance(law, str) and law.lower() in BUILT_IN:
        return BUILT_IN[law.lower()]()
    raise ValueError(
        f"acceleration: {law!r} is not a law. Give one of {', '.join(BUILT_IN)}, or a Law object."
    )
