"""Life-stress laws: how a stress moves the log of a cause's time scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .exceptions import DataWarning, warn
from .numerics import Array

__all__ = ["Arrhenius", "Eyring", "Law", "Levels", "Linear", "Power"]

#: Boltzmann's constant in eV/K.
BOLTZMANN = 8.617333262e-5
_TO_KELVIN = {"kelvin": (1.0, 0.0), "celsius": (1.0, 273.15), "fahrenheit": (5 / 9, 459.67 * 5 / 9)}


@dataclass(frozen=True)
class Law:
    """A law of the form log scale = a + b transform(x) + offset(x).

    To write your own, subclass this and define `transform`.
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
    """log scale = a + b x."""

    def transform(self, stress: Array) -> Array:
        """Return the stress as it is."""
        return stress


@dataclass(frozen=True)
class Power(Law):
    """The inverse power law: log scale = a + b log x."""

    def transform(self, stress: Array) -> Array:
        """Return the log of the stress."""
        return np.log(stress)

    @property
    def domain_in_words(self) -> str:
        """The stresses that the law takes, as an error names them."""
        return "above 0"


@dataclass(frozen=True)
class Levels(Law):
    """A free scale at each distinct value, which cannot be extrapolated."""


@dataclass(frozen=True)
class Arrhenius(Law):
    """log scale = a + b / (k_B T), where b is the activation energy in eV.

    Parameters
    ----------
    unit : {"kelvin", "celsius", "fahrenheit"}, optional
        Left out, temperatures are kelvin, and one below 250 draws a warning.
    """

    unit: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and self.unit not in _TO_KELVIN:
            raise ValueError(f"unit: {self.unit!r} is not one of {', '.join(_TO_KELVIN)}.")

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
        """Warn of a temperature that looks like degrees Celsius."""
        if self.unit is None and stress.size and stress.min() < 250:
            law = type(self).__name__
            warn(
                f"X: column {column!r} is read as kelvin, but {stress.min():g} looks like °C (Celsius). "
                f"State the unit: acceleration={law}(unit='celsius') or {law}(unit='kelvin').",
                DataWarning,
            )


@dataclass(frozen=True)
class Eyring(Arrhenius):
    """log scale = a - log T + b / (k_B T). Parameters as in `Arrhenius`."""

    def offset(self, stress: Array) -> Array:
        """Return -log T."""
        return -np.log(self._kelvin(stress))


BUILT_IN: dict[str, type[Law]] = {
    law.__name__.lower(): law for law in (Linear, Arrhenius, Power, Eyring, Levels)
}


def as_law(law: Any) -> Law:
    """Resolve a name or a law."""
    if isinstance(law, Law):
        return law
    if isinstance(law, str) and law.lower() in BUILT_IN:
        return BUILT_IN[law.lower()]()
    raise ValueError(
        f"acceleration: {law!r} is not a law. Give one of {', '.join(BUILT_IN)}, or a Law object."
    )
