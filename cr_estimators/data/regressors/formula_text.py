"""The text of a formula: which columns it names, and a rewriting in which no heading or label appears.

formulaic evaluates a formula's terms as Python, and pastes names and string literals into further code as it
does so. So every heading or literal that is not a plain word is replaced by a placeholder before formulaic
sees it, and put back in the labels of the terms.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from ..spreadsheets import find_column

INTERCEPT = "Intercept"
#: A string literal that means the same wherever it is pasted.
PLAIN_TEXT = re.compile(r"[\w .+-]*")

_STRING = r"'(?:\\.|[^'\\])*'|\"(?:\\.|[^\"\\])*\""
_NAME = r"(?<![\w.])[^\W\d][\w.]*"
_DOT = r"(?<![\w.)\]`'\"])\.(?![\w.])"
_TOKEN = re.compile(rf"{_STRING}|`[^`]*`|{_NAME}|{_DOT}")
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_MODULES = ("np", "contr")


class AllColumns(str):
    """Stands for a formula's ``.`` among the names it uses: every column but those ``left_out``."""

    left_out: frozenset[str] = frozenset()


def _role(token: re.Match[str]) -> str:
    """Say whether a token is the dot, text, a keyword argument, a function or a column."""
    word, rest = token.group(), token.string[token.end() :].lstrip()
    if word == ".":
        return "dot"
    if word[0] in "'\"":
        return "text"
    if rest.startswith("=") and not rest.startswith("=="):
        return "argument"
    module, dot, _ = word.partition(".")
    if rest.startswith("(") and (not dot or module in _MODULES):
        return "function"
    return "column"


def _literal(written: str) -> str | None:
    """Return the value of a string literal; None if Python would not read it."""
    try:
        return str(ast.literal_eval(written))
    except (SyntaxError, ValueError):
        return None


def _is_summand(token: re.Match[str], signs: tuple[str, ...]) -> bool:
    """Tell whether a token is a whole term outside any brackets, after one of the signs."""
    before, after = token.string[: token.start()].rstrip(), token.string[token.end() :].lstrip()
    return before[-1:] in signs and after[:1] in ("", "+", "-") and before.count("(") == before.count(")")


def formula_columns(formula: str) -> set[str]:
    """Return the names that a formula may use as columns; an `AllColumns` stands for its dot."""
    if not isinstance(formula, str):
        raise ValueError(f"formula: give text such as 'temperature + C(batch)', not {formula!r}.")
    tokens = list(_TOKEN.finditer(formula))
    dots = [token for token in tokens if _role(token) == "dot"]
    additive = bool(dots) and all(_is_summand(dot, ("", "+")) for dot in dots)
    quoted = (_literal(text) for text in re.findall(rf"\bQ\(\s*({_STRING})", formula))
    names, subtracted = {name for name in quoted if name is not None}, set()
    for token in tokens:
        word = token.group()
        if _role(token) != "column":
            continue
        if additive and _is_summand(token, ("-",)):
            subtracted.add(word.strip("`"))
        else:
            # "x.mean" is a column with a dot in its name, or a method of the column x.
            names |= {word[1:-1]} if word[0] == "`" else {word, word.partition(".")[0]}
    if dots:
        everything = AllColumns(formula)
        everything.left_out = frozenset(subtracted - names)
        names.add(everything)
    return names


def required_columns(formula: str) -> set[str]:
    """Return the columns that a formula names, where there is no table to settle the doubtful names."""
    names = {name for name in formula_columns(formula) if not isinstance(name, AllColumns)}
    for word in _TOKEN.findall(formula):
        head, dot, _ = word.partition(".")
        if word[0] not in "`'\"" and dot:
            is_method = f"{word}(" in formula
            names -= {word, head} if head in _MODULES else {word} if is_method else {head}
    return names - {"True", "False", "None"}


def select(wanted: Collection[str], names: Collection[str]) -> list[str]:
    """Return those of the columns that are ``wanted``, by name or through a dot."""
    dots = [{find_column(n, names) for n in dot.left_out} for dot in wanted if isinstance(dot, AllColumns)]
    return [name for name in names if name in wanted or any(name not in left_out for left_out in dots)]


def term_label(column: str) -> str:
    """Name the term of a column, apart from the intercept even if that is its heading."""
    return f"`{column}`" if column == INTERCEPT else column


@dataclass(frozen=True)
class Rewritten:
    """A formula with its dot spelled out, and with placeholders for its awkward headings and literals."""

    text: str
    #: Each column's name in `text`.
    identifiers: dict[str, str]
    #: The value of each placeholder that stands for a string literal.
    literals: dict[str, str]
    #: How each placeholder was written.
    written: dict[str, str]

    @classmethod
    def of(cls, formula: str, columns: Collection[str], reserved: Collection[str]) -> Rewritten:
        """Rewrite a formula for these columns. ``reserved`` are the names of the transforms."""
        prefix = "name"
        while any(prefix in text for text in (formula, *columns)):
            prefix += "x"
        backticked = [word[1:-1] for word in _TOKEN.findall(formula) if word[0] == "`"]
        identifiers, literals, written = {}, {}, dict[str, str]()

        def placeholder(shown: str) -> str:
            new = f"{prefix}{len(written)}_"
            written[new] = shown
            return new

        for name in dict.fromkeys([*sorted(columns), *backticked]):
            taken = keyword.iskeyword(name) or name in reserved or name == INTERCEPT
            plain = _PLAIN_NAME.fullmatch(name) and not taken and name not in backticked
            identifiers[name] = name if plain else placeholder(f"`{name}`" if name in backticked else name)

        def rewrite(token: re.Match[str]) -> str:
            word, role = token.group(), _role(token)
            if role == "dot":
                return "(" + (" + ".join(identifiers[name] for name in columns) or "1") + ")"
            if role == "text":
                value = _literal(word)
                if value is None or formula[: token.start()][-1:].isalpha():
                    return word  # malformed, or with a prefix such as f: left for the guard to judge
                if PLAIN_TEXT.fullmatch(value):
                    return repr(value)
                if value not in literals:
                    literals[value] = placeholder(repr(value))
                return f" {literals[value]} "
            if word[0] == "`":
                return f" {identifiers[word[1:-1]]} " if role != "function" else identifiers[word[1:-1]]
            if role != "column":
                return word
            head, dot, method = (word, "", "") if word in columns else word.partition(".")
            return identifiers.get(head, head) + dot + method

        text = _TOKEN.sub(rewrite, formula)
        return cls(text, identifiers, {name: value for value, name in literals.items()}, written)

    def as_written(self, text: str) -> str:
        """Put the headings and literals back into an expression or a message."""
        return re.sub(r"namex*\d+_", lambda found: self.written.get(found.group(), found.group()), text)

    def labels(self, terms: Iterable[str], factors: Iterable[str]) -> list[str]:
        """Put them back into the labels of the terms. A column that stands alone needs no backticks."""
        alone = {identifier: term_label(name) for name, identifier in self.identifiers.items()}
        shown = {factor: alone.get(factor, self.as_written(factor)) for factor in factors}
        changed = sorted((f for f in shown if shown[f] != f), key=len, reverse=True)
        pattern = re.compile(rf"(?:^|(?<=:))(?:{'|'.join(map(re.escape, changed))})(?=$|[:\[])")
        return [pattern.sub(lambda found: shown[found.group()], t) if changed else t for t in terms]
