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

from ...data.columns import one_of
from ...data.sample import Sample
from ...exceptions import IdentifiabilityWarning, warn
from ...model.parameter_map import Key
from ...numerics import Array, formatting, quiet
from ...specification.predictors import CauseDesign, Predictor
from ...states.interface import Fact, State
from ...states.parametric_state import ParametricState
from ..cautions import warn_of_shrinkage
from ..confidence_levels import level_name
from . import wording

# The width of printed text, and by how much a table may exceed it.
_LINE, _OVERRUN = 100, 25


def wald_table(
    index: pd.Index, values: Array, errors: Array, bounds: Array, null: Array | float, z: Array, alpha: float
) -> pd.DataFrame:
    """Tabulate estimates and their tests against ``null``, under lifelines' column names."""
    log_p, level = np.log(2) + log_ndtr(-np.abs(z)), level_name(alpha)
    columns: dict[str, Array | float] = {"coef": values, "se(coef)": errors}
    columns |= {f"coef lower {level}": bounds[0], f"coef upper {level}": bounds[1]}
    columns |= {"cmp to": null, "z": z, "p": np.exp(log_p), "-log2(p)": -log_p / np.log(2)}
    return pd.DataFrame(columns, index=index.copy())


@quiet
def parameter_table(fitted: ParametricState, alpha: float) -> pd.DataFrame:
    """Tabulate the parameters under lifelines' column names.

    A positive parameter is compared with 1, on the log scale; theta with its value at independence.
    """
    warn_of_shrinkage(fitted)
    spec, values = fitted.specification, fitted.values
    shown, errors = spec.layout.reported, np.sqrt(np.abs(np.diag(fitted.covariance)))
    on_log = np.array([c.range.lower == 0 and np.isinf(c.range.upper) and not c.closed for c in shown])
    null = np.array([float(c.link(np.float64(0.0))) for c in shown])
    z = np.where(on_log, np.log(values) * values, values - null) / errors
    z = np.where((errors > 0) & np.isfinite(null), z, np.nan)
    return wald_table(spec.index, values, errors, fitted.parameter_bounds(alpha), null, z, alpha)


def _cure_predictor(design: CauseDesign) -> Predictor | None:
    """Return the logistic regression of the cured fraction, if the cause has one."""
    found = [p for p in design.shapes if p.parameter == design.family.cure_parameter]
    return found[0] if found and found[0].regression.design.laws else None


def _also_in(design: CauseDesign, others: Iterable[Predictor]) -> set[Key]:
    """Return the effects of the columns that other predictors use too."""

    def mentions(term: object, columns: Iterable[str]) -> bool:
        return any(re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", str(term)) for name in columns)

    own = set(design.effects.regression.design.laws)
    shared = own & {name for other in others for name in other.regression.design.laws}
    keys = design.effects.line_keys or design.effects.keys
    # The terms of free levels are named by their values alone.
    return {key for key in keys if shared and (mentions(key[2], shared) or not mentions(key[2], own))}


def _warn_of_changing_ratios(designs: Sequence[CauseDesign], effects: set[Key]) -> None:
    """Warn of effects whose ratio is not the same at all times.

    A regression on the cured fraction leaves a ratio of time as it is, for the units that can fail.
    """
    changing: dict[str, set[Key]] = {"a shape": set(), "the cured fraction": set()}
    for design in designs:
        cure = _cure_predictor(design)
        changing["a shape"] |= _also_in(design, (p for p in design.shapes if p is not cure))
        if cure is not None and design.hazard is not None:
            changing["the cured fraction"] |= _also_in(design, [cure])
    for what, keys in changing.items():
        if terms := sorted({formatting.term(key[2]) for key in keys & effects}):
            warn(
                f"{terms} also move {what}, so their true ratios change over time, and the table gives only "
                "their effect on the scale or on the level of the hazard. Use contrast(..., kind='ratio') at "
                "the times or lives of interest.",
                IdentifiabilityWarning,
            )


@quiet
def ratio_table(fitted: ParametricState, alpha: float) -> pd.DataFrame:
    """Tabulate ratios of time, of hazard and of the odds of being cured, for one unit of each term."""
    spec, table = fitted.specification, parameter_table(fitted, alpha)
    intercepts = {p.keys[0] for d in spec.designs for p in (d.scale,) if p.keys and not p.first}
    intercepts |= {d.scale.line_keys[0] for d in spec.designs if d.scale.line_keys}
    effects = {key for d in spec.designs for key in d.effects.line_keys or d.effects.keys} - intercepts
    _warn_of_changing_ratios(spec.designs, effects)
    effects |= {key for p in map(_cure_predictor, spec.designs) if p for key in p.keys[p.regression.n_base :]}
    chosen = np.array([c.key in effects and c.role != "base" for c in spec.layout.reported], dtype=bool)
    on_log = np.array([c.range.lower < 0 for c in spec.layout.reported])[chosen, None]
    values = table.iloc[chosen, [0, 2, 3]].to_numpy()
    ratios = pd.DataFrame(
        np.where(on_log, np.exp(values), values), table.index[chosen], ["ratio", "lower", "upper"]
    )
    return ratios.assign(p=table["p"].to_numpy()[chosen])


def label_order(sample: Sample) -> list[int]:
    """Return the codes of the ways to end, for display: the causes, the masks, and last censoring."""
    masks = range(len(sample.causes) + 1, len(sample.events.patterns))
    return [*(k + 1 for k in wording.declared_order(sample)), *masks, 0]


def sample_facts(sample: Sample) -> list[Fact]:
    """Describe the data, with the count under every label so that a misread one stands out."""
    totals = sample.totals()

    def written(count: float) -> str:
        return formatting.number(round(count, 1))

    facts: list[Fact] = [("number of units", written(totals.sum()))]
    if (totals % 1).any():
        facts = [("number of rows", len(sample)), ("sum of the weights", written(totals.sum()))]
    for code in label_order(sample)[:-1]:
        kind = "cause" if code <= len(sample.causes) else "masked cause"
        if totals[code]:
            facts.append((f"failures of {kind} {sample.events.label(code)!r}", written(totals[code])))
    facts.append(("censored or withdrawn", written(totals[0])))
    if sample.censored_labels:
        facts.append(("read as censored", ", ".join(map(repr, sample.censored_labels))))
    return facts + ([("time unit", sample.time_unit)] if sample.time_unit else [])


def _written(table: pd.DataFrame, digits: int, state: State | None) -> pd.DataFrame:
    """Write a table for reading: rounded numbers, plain terms, and the causes in their declared order."""

    def text(value: object, column: object) -> object:
        if not isinstance(value, float):
            return value
        if column in ("p", "p_value"):
            return formatting.p_value(value)
        return formatting.number(value, digits)

    if state is not None and "cause" in table.index.names:
        rank = {state.causes[k]: j for j, k in enumerate(wording.cause_order(state))}
        ranks = [rank.get(cause, len(rank)) for cause in table.index.get_level_values("cause")]
        table = table.iloc[np.argsort(ranks, kind="stable")]
    index = table.index
    if "term" in index.names:
        keys = index.to_frame(index=False)
        keys["term"] = [formatting.term(term, state.inputs if state else ()) for term in keys["term"]]
        index = pd.MultiIndex.from_frame(keys)
    cells = [[text(*pair) for pair in zip(row, table.columns)] for row in table.astype(object).to_numpy()]
    # lifelines' names for the error and the bounds are needlessly wide beside "coef".
    headings = [
        re.sub(r"^coef (?=(lower|upper) \S+%$)|(?<=^se)\(coef\)$", "", formatting.label(c)) for c in table
    ]
    return pd.DataFrame(cells, index, headings)


def _as_text(table: pd.DataFrame) -> str:
    """Print a written table. If long names make it too wide, they get lines of their own."""
    text = table.to_string()
    if max(map(len, text.splitlines())) <= _LINE + _OVERRUN:
        return text
    if table.index.nlevels == 1:
        return f"{textwrap.fill(str(table.index.name or ''), _LINE)}\n{table.rename_axis(None).to_string()}"
    blocks = table.groupby(level=0, sort=False)
    return "\n".join(f"[{name}]\n{block.droplevel(0).to_string()}" for name, block in blocks)


def show(
    title: str,
    facts: Sequence[Fact],
    table: pd.DataFrame | None,
    notes: Sequence[str],
    decimals: int,
    style: str | None,
    further: Mapping[str, pd.DataFrame] | None = None,
    *,
    state: State | None = None,
) -> None:
    """Print a summary, with ``further`` tables by title: as HTML in a notebook, and as text elsewhere.

    The ``state`` gives the order of the causes, and the headings that must stay as they are.
    """
    notebook = "ipykernel" in sys.modules
    style = one_of(style or ("html" if notebook else "ascii"), "style", ("ascii", "html"))
    facts = [
        (name, formatting.number(v) if isinstance(v, int | float) and not isinstance(v, bool) else v)
        for name, v in facts
    ]
    tables = list((further or {}).items())
    if style == "html":
        parts = [pd.DataFrame(facts).to_html(header=False, index=False)]
        parts += [] if table is None else [_written(table, decimals, state).to_html()]
        parts += [f"<p>{html.escape(name)}</p>{_written(t, decimals, state).to_html()}" for name, t in tables]
        parts += [pd.DataFrame({"notes": notes}).to_html(index=False)] if notes else []
        if notebook:
            from IPython.display import HTML, display

            display(HTML("".join(parts)))
        else:
            print("\n".join(parts))
        return
    width = max(len(name) for name, _ in facts)
    indent = " " * (width + 3)
    lines = [title]
    for name, value in facts:
        lines += textwrap.wrap(f"{name:>{width}} = {value}", max(_LINE, width + 40), subsequent_indent=indent)
    lines += [] if table is None else ["", _as_text(_written(table, decimals, state))]
    lines += [f"\n{name}\n{_as_text(_written(t, decimals, state))}" for name, t in tables]
    lines += ["\n" + textwrap.fill(f"Note: {note}", _LINE) for note in notes]
    print(re.sub(r" +$", "", "\n".join(lines), flags=re.MULTILINE))
