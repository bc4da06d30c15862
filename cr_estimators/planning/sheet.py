"""A plan as a table of its levels, and as a sheet for the laboratory."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..censoring import AdaptiveProgressive, Plan, ProgressiveHybrid, ProgressiveTypeII, TypeI
from ..data.histories import History, Steps
from ..results.levels import level_name
from ..specification.step_test import STEP
from ..states.interface import Fact
from .outlook import Outlook
from .support import Cells
from .truths import Goal

_WIDTH = 100


def levels_table(outlook: Outlook) -> pd.DataFrame:
    """Return a row for each level."""
    columns: dict[str, object] = {"units": [level.plan.n for level in outlook.levels]}
    for k, cause in enumerate(outlook.truth.fitted.causes):
        columns[f"failures {cause}"] = outlook.failures[:, k]
        columns[f"P(no {cause})"] = outlook.chances_of_none[:, k]
    stresses = outlook.rows.frame().rename(columns={name: f"X_{name}" for name in columns})
    return stresses.assign(**columns).set_axis(pd.RangeIndex(1, len(stresses) + 1, name="level"))


def _number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10**digits <= value < 1e9 else f"{value:.{digits}g}"


def _time(value: float, unit: str) -> str:
    return _number(value, 8) + unit if unit else f"time {_number(value, 8)}"


def _stress(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _withdrawals(removals: Sequence[int]) -> str:
    """Spell out the withdrawals before the last failure, with equal neighbours as one."""
    parts, first = [], 1
    for count, run in itertools.groupby(removals[:-1]):
        last = first + len(list(run)) - 1
        if count:
            where = f"failure {first}" if first == last else f"each of failures {first} to {last}"
            parts.append(f"{count} at {where}")
        first = last + 1
    return f"Withdraw survivors at random: {', '.join(parts)}. " if parts else ""


def _rule(plan: Plan, unit: str) -> str:
    if isinstance(plan, TypeI):
        return f"Stop at {_time(plan.time, unit)}." if plan.time < np.inf else "Run until all have failed."
    text = _withdrawals(plan.removals) if isinstance(plan, ProgressiveTypeII) else ""
    if isinstance(plan, ProgressiveHybrid):
        which = "first" if plan.kind == "I" else "last"
        return f"{text}Stop at failure {plan.m} or at {_time(plan.time, unit)}, whichever comes {which}."
    if isinstance(plan, AdaptiveProgressive) and text:
        text += f"Withdraw none after {_time(plan.time, unit)}. "
    return f"{text}Stop at failure {plan.m}."


def _schedule(name: str, history: History, unit: str) -> str:
    if not isinstance(history, Steps) or len(history.values) > 12:
        return f"Let {name} follow {history!r}."
    later = zip(history.change_times, history.values[1:], history.values)
    parts = [f"to {_stress(new)} at {_time(time, unit)}" for time, new, old in later if new != old]
    cycle = "" if history.period is None else f" Start again every {_number(history.period, 6)}{unit}."
    return f"Start with {name} at {_stress(history.values[0])}; change it {', then '.join(parts)}.{cycle}"


def _instructions(outlook: Outlook, unit: str) -> Iterator[str]:
    steps = outlook.truth.fitted.specification.settings.steps
    texts = []
    for row, level in enumerate(outlook.levels):
        cells = {name: column[row] for name, column in steps.in_test(outlook.rows).columns.items()}
        histories = {
            "the step number" if n == STEP else n: c for n, c in cells.items() if isinstance(c, History)
        }
        schedules = [_schedule(name, history, unit) for name, history in histories.items()]
        texts.append(" ".join([*schedules, _rule(level.plan, unit)]))
    if len(set(texts)) == 1:
        yield texts[0]
    else:
        yield from (f"Level {row}: {text}" for row, text in enumerate(texts, start=1))


def _by_step(outlook: Outlook) -> Iterator[str]:
    if (cells := Cells.of(outlook)) is None:
        return
    for row in range(len(outlook.levels)):
        failures = cells.failures[cells.level == row]
        if 1 < len(failures) <= 12:
            pairs = zip(outlook.truth.fitted.causes, failures.T)
            parts = [f"{', '.join(f'{c:.1f}' for c in counts)} of cause {cause}" for cause, counts in pairs]
            where = f" of level {row + 1}" * (len(outlook.levels) > 1)
            yield f"Expected failures in each step{where}: {'; '.join(parts)}."


def _goal_in_words(goal: Goal, causes: Sequence[object]) -> str:
    question, at = goal.question, goal.question.at[0]
    text = question.quantity.replace("_", " ")
    if question.quantity == "life":
        text = f"B{100 * at:g} life"
    elif question.quantity not in ("mean", "acceleration_factor"):
        text += f" at time {at:g}"
    if len(question.causes) < len(causes):
        text += f" of cause {', '.join(str(causes[k]) for k in question.causes)}"
    stresses = [f"{'step' if n == STEP else n} = {_stress(c[0])}" for n, c in question.rows.columns.items()]
    text += f" at {', '.join(stresses)}" if stresses else ""
    text += " under the test's steps" if question.under_test else ""
    return text if question.ages is None else f"{text}, from age {question.ages[0]:g}"


def _facts(outlook: Outlook, unit: str) -> Iterator[Fact]:
    fitted, goal = outlook.truth.fitted, outlook.truth.goal
    yield from fitted.facts()[: 1 + (len(fitted.causes) > 1)]
    if goal is not None:
        error = outlook.basis.error(goal.gradient)
        value = _number(goal.value) + unit * goal.is_logged
        yield "goal", f"{_goal_in_words(goal, fitted.causes)}, taken to be {value}"
        yield "standard error", f"{goal.standard_error(error):.4g}" + ", of its log" * goal.is_logged
        meaning = f"the upper end of the {level_name(goal.alpha)} interval over the estimate"
        meaning += ", for the chance of failure" * (goal.question.quantity == "survival")
        yield "precision factor", f"{goal.precision_factor(error):.4g}, {meaning}"
    endless = "infinite, as the longest lives have a heavy tail"
    yield "expected duration", _number(outlook.duration) + unit if outlook.duration < np.inf else endless


def _levels(outlook: Outlook) -> str:
    def text(name: str, value: object) -> str:
        if name.startswith("failures "):
            return f"{value:.1f}"
        if name.startswith("P(no "):
            return f"{value:.1%}"
        return type(value).__name__.lower() if isinstance(value, History) else _stress(value)

    table = levels_table(outlook).reset_index()
    texts = {name: [text(name, value) for value in table[name]] for name in table}
    return pd.DataFrame(texts).to_string(index=False, col_space={name: len(name) + 1 for name in table})


def written(outlook: Outlook, truths: pd.DataFrame, notes: Sequence[str]) -> str:
    """Return the test sheet: what to do, what to expect, and what to beware of."""
    time_unit, count = outlook.truth.fitted.time_unit, len(outlook.levels)
    unit, units = f" {time_unit}" if time_unit else "", sum(level.plan.n for level in outlook.levels)
    title = f"Test plan: {units} units" + f" at {count} levels" * (count > 1)

    def wrapped(lines: Iterator[str]) -> str:
        return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines)

    blocks = [title + "; expectations under truth 0" * (len(truths) > 1), _levels(outlook)]
    blocks.append(wrapped(itertools.chain(_instructions(outlook, unit), _by_step(outlook))))
    blocks.append("\n".join(f"{name:<19}{text}" for name, text in _facts(outlook, unit)))
    if len(truths) > 1:
        blocks.append(truths.reset_index().to_string(index=False, float_format=_number))
    if notes:
        blocks.append(wrapped(f"Note: {note}" for note in notes))
    return "\n\n".join(blocks)
