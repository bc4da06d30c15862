"""One look for all plots. A cause has its colour everywhere, and nothing else has that colour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...data.covariates import Covariates
from ...data.descriptions import describe_rows, heading
from ...results.reports import wording
from ...states.interface import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The causes: Okabe and Ito's palette, which colour-blind readers can tell apart.
CAUSES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
#: Stress levels, rows of X and models: from Tol's muted palette.
GROUPS = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733", "#CC6677", "#777777", "#663300")
#: The system beside its causes.
SYSTEM = "#000000"
#: A bound that the caller states.
BOUND = "#B2001D"
LINES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "<", "h", ">", "X", "p", "*", "d")
HATCHES = ("", "//", "..", "\\\\", "xx")
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 1.0, "linestyle": ":"}
BAND: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}
# If describing a row takes more characters than this, the headings move to the legend's title.
_LONGEST_ENTRY = 30


def pick(choices: Sequence[str], position: int) -> str:
    """Cycle through a palette."""
    return choices[position % len(choices)]


def cause_colour(state: State, k: int) -> str:
    """Return the colour of the k-th cause."""
    return pick(CAUSES, wording.cause_order(state).index(k))


def band(colour: Any, count: int = 1) -> dict[str, Any]:
    """Return the style of one of ``count`` bands. The more there are, the fainter each is."""
    return BAND | {"color": colour, "alpha": BAND["alpha"] * min(1.0, (3 / count) ** 0.5)}


def next_line(ax: Axes, options: dict[str, Any], colour: str | None = None) -> dict[str, Any]:
    """Return the style of the next curve on these axes, under the caller's own options."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    position = sum(line.get_linestyle() != "None" for line in ax.get_lines())
    usual = {"color": colour or pick(GROUPS, position), "linestyle": pick(LINES, position)}
    return usual | normalize_kwargs(options, Line2D)


def literal(name: object) -> str:
    """Keep a name from the data as text: matplotlib reads $...$ as mathematics, and hides a leading _."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def joined(*parts: str | None) -> str:
    """Join the parts of a label that are not empty."""
    return ", ".join(filter(None, parts))


def cause_name(state: State, *causes: int) -> str:
    """Name one cause or several; the only cause of a fit has no name."""
    return literal(wording.cause_names(state, causes))


def time_label(state: State, name: str | None = None) -> str:
    """Label a time axis."""
    return literal(wording.time_label(state, name))


class RowNames(NamedTuple):
    """A legend's entry for each row, and the title that explains the entries, if they need one."""

    entries: list[str]
    title: str = ""


def row_names(rows: Covariates) -> RowNames:
    """Name rows for a legend. Long names are cut to the values that differ, under a title of the rest."""
    full = describe_rows(rows)
    varying = [name for name in rows.columns if rows.cells([name])[1].size > 1]
    if not varying or max(map(len, full)) <= _LONGEST_ENTRY:
        return RowNames([literal(text) for text in full])
    fixed = replace(rows, columns={n: column for n, column in rows.columns.items() if n not in varying})
    title = ", ".join(map(heading, varying)) + f"\nat {describe_rows(fixed, [0])[0]}" * bool(fixed.columns)
    entries = describe_rows(rows, columns=varying, named=False)
    return RowNames([literal(text) for text in entries], literal(title))


def row_name(rows: Covariates) -> str:
    """Name the first of some rows in full."""
    return literal(describe_rows(rows.take(np.zeros(1, dtype=int)))[0])
