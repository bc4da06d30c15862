"""How numbers and labels are written in plots, printed tables and messages.

Returned tables hold the numbers and the terms as they are. Only text for people passes through here.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np

Rounding = Literal["nearest", "down", "up"]

#: Significant digits of a value from the data: enough for any setting, too few to show rounding error.
DATA_DIGITS = 6
# Numbers outside this range are written with an exponent.
_SMALLEST, _LARGEST = 1e-4, 1e12
# A number that is cut to a few digits takes one sooner, as the rest would be zeros.
_LARGEST_ROUNDED = 1e9
# Thousands are separated from here on, so that a year or a temperature has no comma.
_GROUPED = 10_000
_MODES = {"nearest": ROUND_HALF_EVEN, "down": ROUND_FLOOR, "up": ROUND_CEILING}
_SURNAMES = "arrhenius|birnbaum|clayton|eyring|frank|gompertz|gumbel|joe|lomax|pareto|saunders|weibull"
_CATEGORY = re.compile(r"(?P<column>.+?)\[T\.(?P<level>.*)\]|(?P<coded>C\(.+\))\[(?P<own>(?![A-Z]\.).*)\]")


def _rounded(value: float, digits: int | None, rounding: Rounding) -> Decimal:
    # Fourteen digits drop the error of binary arithmetic, which must not decide a directed rounding.
    exact = Decimal(f"{value:.14g}")
    if digits is None:
        digits = max(DATA_DIGITS, exact.adjusted() + 1) if abs(value) < _LARGEST else DATA_DIGITS
    return Context(prec=max(digits, 1), rounding=_MODES[rounding]).normalize(exact)


def _with_exponent(value: Decimal) -> str:
    return f"{value:e}".replace("e+", "e") if value else "0"


def number(value: Any, digits: int | None = None, rounding: Rounding = "nearest") -> str:
    """Write a number, with an exponent only if it is very large or very small.

    Parameters
    ----------
    value : float
    digits : int, optional
        Significant digits. By default six, or as many as the whole part has.
    rounding : {"nearest", "down", "up"}, default "nearest"
        Round a lower bound down and an upper bound up, so that the text claims no more than the number.

    Examples
    --------
    >>> number(104.85000000000002), number(1363028.4), number(1363028.4, 3), number(2.5e-7)
    ('104.85', '1,363,028', '1,360,000', '2.5e-7')
    """
    value = float(value)
    if not math.isfinite(value) or not value:
        return str(value) if value else "0"
    rounded = _rounded(value, digits, rounding)
    size = abs(float(rounded))
    if not _SMALLEST <= size < (_LARGEST if digits is None else _LARGEST_ROUNDED):
        return _with_exponent(rounded)
    return f"{rounded:,f}" if size >= _GROUPED else f"{rounded:f}"


def numbers(values: Iterable[float], digits: int = 10) -> list[str]:
    """Write the finite numbers along one axis, all in the same notation.

    Examples
    --------
    >>> numbers([5000, 20000]), numbers([1e3, 1e8, 1e10])
    (['5,000', '20,000'], ['1e3', '1e8', '1e10'])
    """
    rounded = [_rounded(float(value) + 0.0, digits, "nearest") for value in values]
    sizes = [abs(float(value)) for value in rounded if value] or [1.0]
    # Ticks stand side by side, so they take an exponent sooner than a number in a sentence.
    if max(sizes) >= 1e8 or min(sizes) < _SMALLEST:
        return [_with_exponent(value) for value in rounded]
    return [f"{value:,f}" if max(sizes) >= _GROUPED else f"{value:f}" for value in rounded]


def percent(fraction: float, digits: int | None = None, rounding: Rounding = "nearest") -> str:
    """Write a fraction as a percentage. One that is below 1 never becomes 100%.

    Examples
    --------
    >>> percent(0.95), percent(0.12345, 3), percent(0.99996, 3)
    ('95%', '12.3%', '99.996%')
    """
    if 0.99 < fraction < 1:
        # Two digits of the distance from 1 are kept.
        digits = min(max(digits or DATA_DIGITS, 1 - math.floor(math.log10(1 - fraction))), 14)
    return f"{number(100 * fraction, digits, rounding)}%"


def p_value(p: float) -> str:
    """Write a p-value as journals do.

    Examples
    --------
    >>> p_value(0.04321), p_value(3e-43)
    ('0.0432', '<0.0001')
    """
    return "<0.0001" if p < _SMALLEST else number(p, 3)


def interval(lower: float, upper: float, digits: int = 3) -> str:
    """Write two bounds, each rounded outwards.

    Examples
    --------
    >>> interval(1238.0, 45612.0)
    '1230 to 45,700'
    """
    texts = [number(lower, digits, "down"), number(upper, digits, "up")]
    if any("e" in text for text in texts) and math.isfinite(lower) and math.isfinite(upper):
        texts = [_with_exponent(Decimal(text.replace(",", "")).normalize()) for text in texts]
    return " to ".join(texts)


def b_life(fraction: float) -> str:
    """Name the life by which a fraction has failed, as in B10."""
    return f"B{number(100 * fraction)}"


def label(value: Any, digits: int | None = None) -> str:
    """Write a cell or a label from the data: a number as `number` does, and anything else as it is."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    # A whole number may be a code, such as that of a lot.
    whole = float(value).is_integer() and abs(float(value)) < _LARGEST
    return str(int(float(value))) if whole else number(value, digits).replace(",", "")


def setting(values: Mapping[Any, Any], digits: int | None = None) -> str:
    """Write the values of some columns.

    Examples
    --------
    >>> setting({"Temp (°C)": 104.85000000000002, "lot": "A"})
    'Temp (°C)=104.85, lot=A'
    """
    return ", ".join(f"{name}={label(value, digits)}" for name, value in values.items())


def _outside_brackets(text: str, separator: str) -> list[str]:
    """Split at a separator, but not inside brackets or backticks."""
    parts, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == separator and not depth and not quoted:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _tidied(text: str) -> str:
    """Rewrite the numbers that follow an equals sign, if they show rounding error or a needless .0."""
    pattern = r"(?<==)-?\d+\.(?:0|\d{10,})(?=$|,)"
    return re.sub(pattern, lambda found: label(float(found.group())), text)


def _factor(text: str) -> str:
    if found := _CATEGORY.fullmatch(text):
        column, level = found["column"] or found["coded"], found["level"] or found["own"] or ""
        if column.startswith("C(") and column.endswith(")"):
            column = _outside_brackets(column[2:-1], ",")[0].strip()
        text = f"{column}={level}"
    return _tidied(text).replace("`", "")


def term(name: Any, columns: Collection[str] = ()) -> str:
    """Write a regression term without the notation of formulas. A heading in ``columns`` stays as it is.

    Examples
    --------
    >>> term("C(stage)[T.2.0]"), term("arm[T.treated]:age")
    ('stage=2', 'arm=treated * age')
    """
    if not isinstance(name, str) or name in columns:
        return label(name)
    if any(":" in column and column in name for column in columns):
        return _factor(name)
    return " * ".join(_factor(part) for part in _outside_brackets(name, ":"))


def cause(name: Any) -> str:
    """Name a cause. A word speaks for itself, and a number or a letter needs "cause" before it."""
    return name if isinstance(name, str) and len(name) > 2 else f"cause {name}"


def proper(name: str) -> str:
    """Write the name of a family, a copula or a law with the capitals that it has in a text.

    Examples
    --------
    >>> proper("cure(weibull)"), proper("gie")
    ('cure(Weibull)', 'GIE')
    """
    name = re.sub(r"\b(amh|ghl|gie|glfr)\b", lambda found: found.group().upper(), name)
    return re.sub(rf"\b({_SURNAMES})\b", lambda found: found.group().capitalize(), name)


def with_unit(name: str, unit: str | None) -> str:
    """Add a unit to a heading, unless the heading already names it.

    Examples
    --------
    >>> with_unit("Temp", "°C"), with_unit("Temp (°C)", "°C"), with_unit("celsius", "°C")
    ('Temp (°C)', 'Temp (°C)', 'celsius')
    """
    if not unit:
        return name
    spellings = {"°C": {"c", "degc", "celsius"}, "°F": {"f", "degf", "fahrenheit"}, "K": {"k", "kelvin"}}
    words = set(re.findall(r"[^\W\d_]+", name.casefold()))
    return name if words & spellings.get(unit, {unit.casefold()}) else f"{name} ({unit})"


def listing(items: Iterable[Any], last: str = "and") -> str:
    """Join some labels as a sentence does.

    Examples
    --------
    >>> listing([1.0, 2.5, "x"])
    '1, 2.5 and x'
    """
    texts = [label(item) for item in items]
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
