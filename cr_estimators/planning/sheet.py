"""A plan as a table of its levels, and as a sheet for the laboratory."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..censoring import Plan
from ..data.time_varying.histories import History, Steps
from ..numerics import formatting
from ..results.confidence_levels import level_name
from ..specification.step_test import STEP
from ..states.interface import Fact
from .expected.expectations import Expectations
from .expected.unseen_causes import StressCells
from .truths import Goal

_WIDTH = 88


def levels_table(expected: Expectations) -> pd.DataFrame:
    """Return a row for each level."""
    columns: dict[str, object] = {"units": [level.plan.n for level in expected.levels]}
    for k, cause in enumerate(expected.truth.fitted.causes):
        columns[f"failures {cause}"] = expected.failures[:, k]
        columns[f"P(no {cause})"] = expected.chances_of_none[:, k]
    stresses = expected.rows.frame().rename(columns={name: f"X_{name}" for name in columns})
    return stresses.assign(**columns).set_axis(pd.RangeIndex(1, len(stresses) + 1, name="level"))


def _number(value: float, digits: int = 4) -> str:
    return formatting.number(value, digits)


def _time(value: float, unit: str) -> str:
    return _number(value, 8) + unit if unit else f"time {_number(value, 8)}"


def _stress(value: object) -> str:
    return formatting.label(value, 6)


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
    """Say when units are withdrawn, and when the test stops."""
    earliest, latest = _time(plan.earliest_end, unit), _time(plan.latest_end, unit)
    has_earliest, has_latest = plan.earliest_end > 0, plan.latest_end < np.inf
    if plan.is_timed and not has_earliest:
        return f"Stop at {latest}." if has_latest else "Run until all have failed."
    text = _withdrawals(list(plan.scheme))
    if text and plan.withdraws_until < np.inf:
        text += f"Withdraw none after {_time(plan.withdraws_until, unit)}. "
    text += f"Stop at failure {plan.m}"
    if has_earliest and has_latest:
        return f"{text}, but not before {earliest} and not after {latest}."
    if has_earliest or has_latest:
        time, which = (earliest, "last") if has_earliest else (latest, "first")
        return f"{text} or at {time}, whichever comes {which}."
    return f"{text}."


def _schedule(name: str, history: History, unit: str) -> str:
    if not isinstance(history, Steps) or len(history.values) > 12:
        return f"Let {name} follow {history!r}."
    later = zip(history.change_times, history.values[1:], history.values)
    parts = [f"to {_stress(new)} at {_time(time, unit)}" for time, new, old in later if new != old]
    cycle = "" if history.period is None else f" Start again every {_number(history.period, 6)}{unit}."
    return f"Start with {name} at {_stress(history.values[0])}; change it {', then '.join(parts)}.{cycle}"


def _instructions(expected: Expectations, unit: str) -> Iterator[str]:
    steps = expected.truth.fitted.specification.settings.steps
    texts = []
    for row, level in enumerate(expected.levels):
        cells = {name: column[row] for name, column in steps.in_test(expected.rows).columns.items()}
        histories = {
            "the step number" if n == STEP else n: c for n, c in cells.items() if isinstance(c, History)
        }
        schedules = [_schedule(name, history, unit) for name, history in histories.items()]
        texts.append(" ".join([*schedules, _rule(level.plan, unit)]))
    if len(set(texts)) == 1:
        yield texts[0]
    else:
        yield from (f"Level {row}: {text}" for row, text in enumerate(texts, start=1))


def _by_step(expected: Expectations) -> Iterator[str]:
    if (cells := StressCells.of(expected)) is None:
        return
    for row in range(len(expected.levels)):
        failures = cells.failures[cells.level == row]
        if 1 < len(failures) <= 12:
            pairs = zip(expected.truth.fitted.causes, failures.T)
            parts = [f"{', '.join(f'{c:.1f}' for c in counts)} of cause {cause}" for cause, counts in pairs]
            where = f" of level {row + 1}" * (len(expected.levels) > 1)
            yield f"Expected failures in each step{where}: {'; '.join(parts)}."


def _goal_in_words(goal: Goal, causes: Sequence[object]) -> str:
    question, at = goal.question, goal.question.at[0]
    text = question.quantity.replace("_", " ")
    if question.definition.argument == "fraction":
        text = f"{formatting.b_life(at)} life"
    elif question.definition.argument == "time":
        text += f" at time {_number(at, 6)}"
    if len(question.causes) < len(causes):
        text += f" of cause {', '.join(str(causes[k]) for k in question.causes)}"
    stresses = [f"{'step' if n == STEP else n} = {_stress(c[0])}" for n, c in question.rows.columns.items()]
    text += f" at {', '.join(stresses)}" if stresses else ""
    text += " under the test's steps" if question.under_test else ""
    return text if question.ages is None else f"{text}, from age {_number(question.ages[0], 6)}"


def _facts(expected: Expectations, unit: str) -> Iterator[Fact]:
    fitted, goal = expected.truth.fitted, expected.truth.goal
    yield from fitted.facts()[: 1 + (len(fitted.causes) > 1)]
    if goal is not None:
        error = expected.basis.error(goal.gradient)
        value = _number(goal.value) + unit * goal.is_logged
        yield "goal", f"{_goal_in_words(goal, fitted.causes)}, taken to be {value}"
        yield "standard error", _number(goal.standard_error(error)) + ", of its log" * goal.is_logged
        meaning = f"the upper end of the {level_name(goal.alpha)} interval over the estimate"
        meaning += ", for the chance of failure" * goal.is_near_one
        yield "precision factor", f"{_number(goal.precision_factor(error))}, {meaning}"
    endless = "infinite, as the longest lives have a heavy tail"
    yield "expected duration", _number(expected.duration) + unit if expected.duration < np.inf else endless


def _levels(expected: Expectations) -> str:
    def text(name: str, value: object) -> str:
        if name.startswith("failures "):
            return f"{value:.1f}"
        if name.startswith("P(no "):
            return f"{value:.1%}"
        return type(value).__name__.lower() if isinstance(value, History) else _stress(value)

    table = levels_table(expected).reset_index()
    texts = {name: [text(name, value) for value in table[name]] for name in table}
    return pd.DataFrame(texts).to_string(index=False, col_space={name: len(name) + 1 for name in table})


def written(expected: Expectations, truths: pd.DataFrame, notes: Sequence[str]) -> str:
    """Return the test sheet: what to do, what to expect, and what to beware of."""
    time_unit, count = expected.truth.fitted.time_unit, len(expected.levels)
    unit, units = f" {time_unit}" if time_unit else "", sum(level.plan.n for level in expected.levels)
    title = f"Test plan: {units} units" + f" at {count} levels" * (count > 1)

    def wrapped(lines: Iterator[str]) -> str:
        return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines)

    blocks = [title + "; expectations under truth 0" * (len(truths) > 1), _levels(expected)]
    blocks.append(wrapped(itertools.chain(_instructions(expected, unit), _by_step(expected))))
    blocks.append("\n".join(f"{name:<19}{text}" for name, text in _facts(expected, unit)))
    if len(truths) > 1:
        blocks.append(truths.reset_index().to_string(index=False, float_format=_number))
    if notes:
        blocks.append(wrapped(f"Note: {note}" for note in notes))
    return "\n\n".join(blocks)
