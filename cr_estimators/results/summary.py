"""The summary of a fit, as a table and as text."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ..data.columns import one_of
from ..data.sample import Sample
from ..numerics import Array, quiet
from ..states.parametric import Fitted


@quiet
def parameter_table(fitted: Fitted, errors: Array, alpha: float) -> pd.DataFrame:
    """Tabulate the parameters under lifelines' column names.

    A positive parameter is compared with 1, on the log scale; theta with its value at independence.
    """
    spec, values = fitted.specification, fitted.values
    shown = spec.layout.reported
    on_log = np.array([c.range.lower == 0 and np.isinf(c.range.upper) and not c.closed for c in shown])
    null = np.array([float(c.link(np.float64(0.0))) for c in shown])
    z = np.where(on_log, np.log(values) * values, values - null) / errors
    z = np.where((errors > 0) & np.isfinite(null), z, np.nan)
    log_p = np.log(2) + log_ndtr(-np.abs(z))
    lower, upper = fitted.wald_intervals(True, alpha)
    level = f"{100 * (1 - alpha):g}%"
    columns = {"coef": values, "se(coef)": errors, f"coef lower {level}": lower, f"coef upper {level}": upper}
    columns |= {"cmp to": null, "z": z, "p": np.exp(log_p), "-log2(p)": -log_p / np.log(2)}
    return pd.DataFrame(columns, index=spec.index.copy())


def sample_facts(sample: Sample) -> list[tuple[str, Any]]:
    """Describe the data, with the count under every label so that a misread one stands out."""
    counts = sample.label_counts()
    facts: list[tuple[str, Any]] = [("number of units", f"{counts.sum():.10g}")]
    for label, count in counts.iloc[:-1].items():
        facts.append(
            (
                f"failures of {'cause' if label in sample.causes else 'masked cause'} {label!r}",
                f"{count:.10g}",
            )
        )
    facts.append(("censored or withdrawn", f"{counts.iloc[-1]:.10g}"))
    return facts + ([("time unit", sample.time_unit)] if sample.time_unit else [])


def model_facts(fitted: Fitted, tau: float) -> list[tuple[str, Any]]:
    """Describe the model."""
    spec = fitted.specification
    margins = [family.name for family in spec.model.families]
    by_cause = ", ".join(f"{cause}: {name}" for cause, name in zip(spec.causes, margins))
    how = "estimated" if spec.layout.estimates_dependence else "assumed"
    facts: list[tuple[str, Any]] = [
        ("margins", margins[0] if len(set(margins)) == 1 else by_cause),
        ("copula", spec.model.copula.name + ("" if spec.model.independent else f", tau = {tau:.3g} ({how})")),
    ]
    laws = {name: law for clock in spec.clocks for name, law in clock.design.laws.items()}
    if laws:
        stage = " (two-stage)" if spec.settings.two_stage else ""
        facts.append(("acceleration", ", ".join(f"{name}: {law!r}" for name, law in laws.items()) + stage))
    if spec.model.change_times:
        facts.append(("change times", ", ".join(f"{time:g}" for time in spec.model.change_times)))
    fixed = [c for c in spec.layout.coefficients if c.fixed is not None]
    return facts + (
        [("fixed", ", ".join(f"{c.key[: 2 + (c.key[2] != '')]} = {c.fixed:g}" for c in fixed))]
        if fixed
        else []
    )


def show(
    title: str,
    facts: Sequence[tuple[str, Any]],
    table: pd.DataFrame | None,
    notes: Sequence[str],
    decimals: int,
    style: str | None,
) -> None:
    """Print a summary: as HTML in a notebook, and as text elsewhere."""
    notebook = "ipykernel" in sys.modules
    style = one_of(style or ("html" if notebook else "ascii"), "style", ("ascii", "html"))
    number = f"{{:.{decimals}g}}".format
    if style == "html":
        parts = [pd.DataFrame(facts).to_html(header=False, index=False)]
        parts += [] if table is None else [table.to_html(float_format=number)]
        parts += [pd.DataFrame({"notes": notes}).to_html(index=False)] if notes else []
        if notebook:
            from IPython.display import HTML, display

            display(HTML("".join(parts)))
        else:
            print("\n".join(parts))
        return
    width = max(len(name) for name, _ in facts)
    lines = [title, *(f"{name:>{width}} = {value}" for name, value in facts)]
    lines += [] if table is None else ["", table.to_string(float_format=number)]
    print("\n".join(lines + ["\n" + textwrap.fill(f"Note: {note}", 100) for note in notes]))
