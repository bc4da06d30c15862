"""The summary of a fit, as a table and as text."""

from __future__ import annotations

import html
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ..data.columns import one_of
from ..data.sample import Sample
from ..exceptions import IdentifiabilityWarning, warn
from ..model.layout import Key
from ..numerics import quiet
from ..specification.predictors import CauseDesign
from ..states.interface import Fact
from ..states.parametric import Fitted
from .levels import level_name


@quiet
def parameter_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Tabulate the parameters under lifelines' column names.

    A positive parameter is compared with 1, on the log scale; theta with its value at independence.
    """
    spec, values = fitted.specification, fitted.values
    shown, errors = spec.layout.reported, np.sqrt(np.abs(np.diag(fitted.covariance)))
    on_log = np.array([c.range.lower == 0 and np.isinf(c.range.upper) and not c.closed for c in shown])
    null = np.array([float(c.link(np.float64(0.0))) for c in shown])
    z = np.where(on_log, np.log(values) * values, values - null) / errors
    z = np.where((errors > 0) & np.isfinite(null), z, np.nan)
    log_p = np.log(2) + log_ndtr(-np.abs(z))
    (lower, upper), level = fitted.parameter_bounds(alpha), level_name(alpha)
    columns = {"coef": values, "se(coef)": errors, f"coef lower {level}": lower, f"coef upper {level}": upper}
    columns |= {"cmp to": null, "z": z, "p": np.exp(log_p), "-log2(p)": -log_p / np.log(2)}
    return pd.DataFrame(columns, index=spec.index.copy())


def _without_one_ratio(design: CauseDesign) -> set[Key]:
    """Return the effects of columns that also move a shape, whose ratio therefore changes over time."""

    def mentions(term: object, columns: Iterable[str]) -> bool:
        return any(re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", str(term)) for name in columns)

    own = set(design.effects.regression.design.laws)
    shaping = own & {name for shape in design.shapes for name in shape.regression.design.laws}
    keys = design.effects.line_keys or design.effects.keys
    # The terms of free levels are named by their values alone.
    return {key for key in keys if shaping and (mentions(key[2], shaping) or not mentions(key[2], own))}


@quiet
def ratio_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Tabulate the effects on time and on the hazard as ratios, for one unit of each term."""
    spec, table = fitted.specification, parameter_table(fitted, alpha)
    intercepts = {p.keys[0] for d in spec.designs for p in (d.scale,) if p.keys and not p.first}
    intercepts |= {d.scale.line_keys[0] for d in spec.designs if d.scale.line_keys}
    effects = {key for d in spec.designs for key in d.effects.line_keys or d.effects.keys} - intercepts
    if varying := effects & set[Key]().union(*map(_without_one_ratio, spec.designs)):
        warn(
            f"{sorted({str(key[2]) for key in varying})} also move a shape, so their ratios are those of the "
            "baseline's scale or level alone, and the true ones change over time. Use contrast(..., "
            "kind='ratio') at the times or lives of interest.",
            IdentifiabilityWarning,
        )
    chosen = np.array([c.key in effects and c.role != "base" for c in spec.layout.reported], dtype=bool)
    on_log = np.array([c.range.lower < 0 for c in spec.layout.reported])[chosen, None]
    values = table.iloc[chosen, [0, 2, 3]].to_numpy()
    ratios = pd.DataFrame(
        np.where(on_log, np.exp(values), values), table.index[chosen], ["ratio", "lower", "upper"]
    )
    return ratios.assign(p=table["p"].to_numpy()[chosen])


def sample_facts(sample: Sample) -> list[Fact]:
    """Describe the data, with the count under every label so that a misread one stands out."""
    counts = sample.label_counts()
    digits = ".1f" if (counts % 1).any() else ".10g"
    facts: list[Fact] = [("number of units", f"{counts.sum():{digits}}")]
    if (counts % 1).any():
        facts = [("number of rows", len(sample)), ("sum of the weights", facts[0][1])]
    for label, count in counts.iloc[:-1].items():
        facts.append(
            (
                f"failures of {'cause' if label in sample.causes else 'masked cause'} {label!r}",
                f"{count:{digits}}",
            )
        )
    facts.append(("censored or withdrawn", f"{counts.iloc[-1]:{digits}}"))
    if sample.censored_labels:
        facts.append(("read as censored", ", ".join(map(repr, sample.censored_labels))))
    return facts + ([("time unit", sample.time_unit)] if sample.time_unit else [])


def _written(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Write the numbers to so many significant digits; an ordinary large one needs no exponent."""

    def text(value: object) -> object:
        if not isinstance(value, float):
            return value
        return (
            f"{float(f'{value:.{digits}g}'):.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
        )

    return table.map(text)


def show(
    title: str,
    facts: Sequence[Fact],
    table: pd.DataFrame | None,
    notes: Sequence[str],
    decimals: int,
    style: str | None,
    further: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Print a summary, with ``further`` tables by title: as HTML in a notebook, and as text elsewhere."""
    notebook = "ipykernel" in sys.modules
    style = one_of(style or ("html" if notebook else "ascii"), "style", ("ascii", "html"))
    tables = list((further or {}).items())
    if style == "html":
        parts = [pd.DataFrame(facts).to_html(header=False, index=False)]
        parts += [] if table is None else [_written(table, decimals).to_html()]
        parts += [f"<p>{html.escape(name)}</p>{_written(t, decimals).to_html()}" for name, t in tables]
        parts += [pd.DataFrame({"notes": notes}).to_html(index=False)] if notes else []
        if notebook:
            from IPython.display import HTML, display

            display(HTML("".join(parts)))
        else:
            print("\n".join(parts))
        return
    width = max(len(name) for name, _ in facts)
    lines = [title, *(f"{name:>{width}} = {value}" for name, value in facts)]
    lines += [] if table is None else ["", _written(table, decimals).to_string()]
    lines += [f"\n{name}\n{_written(t, decimals).to_string()}" for name, t in tables]
    print("\n".join(lines + ["\n" + textwrap.fill(f"Note: {note}", 100) for note in notes]))
