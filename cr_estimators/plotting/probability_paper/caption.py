"""The caption of a probability plot: the model, the counts and the parameters."""

from __future__ import annotations

from itertools import groupby

from ...data.regressors.formula_text import INTERCEPT
from ...numerics import formatting
from ...results.reports import printed_tables, wording
from ...states.parametric_state import ParametricState

_DIGITS = 4
# A parameter with more terms than this is left to the summary.
_MOST_TERMS = 8
_REGRESSIONS = {"scale": "log scale", "hazard": "log hazard ratio"}


def _model(fitted: ParametricState) -> str:
    spec = fitted.specification
    families = [formatting.proper(spec.model.families[k].name) for k in wording.cause_order(fitted)]
    names = families[0] if len(set(families)) == 1 else formatting.listing(families)
    if len(families) == 1:
        return f"Model: {names}."
    if spec.model.independent:
        return f"Model: {names}, with independent causes."
    how = "estimated" if spec.layout.estimates_dependence else "assumed"
    copula = formatting.proper(spec.copula.name)
    return f"Model: {names}, with a {copula} copula and tau = {formatting.number(fitted.tau, 3)} ({how})."


def _counts(fitted: ParametricState) -> str:
    totals, count = fitted.data.totals(), len(fitted.causes)
    parts = [(totals[k + 1], wording.cause_names(fitted, [k])) for k in wording.cause_order(fitted)]
    masked = totals[count + 1 :].sum()
    parts += [(masked, "masked")] * bool(masked)
    units, failed, survived = (
        formatting.number(round(n, 1)) for n in (totals.sum(), totals[1:].sum(), totals[0])
    )
    split = ", ".join(f"{name}: {formatting.number(round(n, 1))}" for n, name in parts)
    return f"{units} units: {failed} failed{f' ({split})' * (count > 1)}, {survived} censored."


def _parameters(fitted: ParametricState) -> list[str]:
    spec, lines = fitted.specification, dict[object, list[str]]()
    entries = [
        (
            c,
            formatting.number(value, _DIGITS)
            + f" {unit}" * (unit == "eV")
            + " (fixed)" * (c.fixed is not None),
        )
        for c, value, unit in zip(spec.layout.reported, fitted.values, printed_tables.units(fitted))
        if c.role != "dependence"
    ]
    for (cause, parameter), group in groupby(entries, lambda entry: entry[0].key[:2]):
        terms = [(c.key[2], c.role, text) for c, text in group]
        if terms[0][0] == "" and len(terms) == 1:
            text = f"{parameter} = {terms[0][2]}"
        elif len(terms) > _MOST_TERMS:
            text = f"{parameter}: {len(terms)} terms, listed in the summary"
        else:
            regression = terms[0][0] == INTERCEPT or terms[0][1] == "slope"
            title = _REGRESSIONS.get(parameter, f"effects on {parameter}") if regression else parameter
            listed = ", ".join(f"{formatting.term(t, spec.inputs)}: {value}" for t, _, value in terms)
            text = f"{title} ({listed})"
        # Plain parameters, such as a shape, come before the long regressions.
        own = lines.setdefault(cause, [])
        own.insert(sum(" = " in each for each in own) if terms[0][0] == "" else len(own), text)
    order = [fitted.causes[k] for k in wording.cause_order(fitted)]
    return [
        f"{formatting.cause(cause) if len(order) > 1 else 'Parameters'}: {'; '.join(lines[cause])}"
        for cause in dict.fromkeys([*order, *lines])
        if cause in lines
    ]


def describe_fit(fitted: ParametricState) -> list[str]:
    """Return the paragraphs of the caption."""
    return [_model(fitted), _counts(fitted), *_parameters(fitted)]
