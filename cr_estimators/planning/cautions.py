"""What is wrong with a plan, in words."""

from __future__ import annotations

from collections.abc import Iterator

from ..exceptions import FewFailuresWarning, IdentifiabilityWarning, Note
from .expected.expectations import Expectations
from .expected.unseen_causes import StressCells, chance_of_too_few

#: A chance of learning nothing that is worth a warning.
_LIKELY = 0.05
#: With fewer expected failures of a cause, large-sample precision is optimistic.
_FEW = 20


def _unidentified(expected: Expectations) -> Iterator[Note]:
    truth, basis = expected.truth, expected.basis
    if names := basis.unidentified(truth):
        text = f"The plan cannot identify {names}."
        if truth.goal is not None and not basis.identifies(truth.goal.gradient):
            text += " The goal depends on them, so its standard error is infinite."
        yield Note(f"{text} Test at more stresses or for longer, or fix parameters.", IdentifiabilityWarning)


def _unseen(expected: Expectations, causes: list[int]) -> Iterator[Note]:
    cells = StressCells.of(expected)
    for k in causes:
        name, none = expected.truth.fitted.causes[k], expected.chances_of_none[:, k]
        if none.prod() > _LIKELY:
            yield Note(
                f"The test sees no failure of cause {name!r} with a chance of {none.prod():.0%}, and that "
                "cause then has no estimate. Use more units, more time or more stress.",
                IdentifiabilityWarning,
            )
        elif cells is not None and (chance := chance_of_too_few(expected, cells, k)) > _LIKELY:
            remedy = "Put more units where it is rare, as min_failures does in constant_stress."
            if cells.level.size > len(expected.levels):
                remedy = "Give more time to the steps in which it is rare, and check that plan with evaluate."
            yield Note(
                f"With a chance of {chance:.0%}, cause {name!r} is seen at too few stresses to tell their "
                f"effects on it, and the fit may then fail. {remedy}",
                IdentifiabilityWarning,
            )


def _few(expected: Expectations, causes: list[int]) -> Iterator[Note]:
    totals, names = expected.failures.sum(axis=0), expected.truth.fitted.causes
    if few := [f"cause {names[k]!r} expects {totals[k]:.3g}" for k in causes if totals[k] < _FEW]:
        yield Note(
            f"Large-sample precision needs {_FEW} failures or more of each cause, and {', '.join(few[:3])}. "
            "It is likely to be optimistic. Check the plan with monte_carlo.",
            FewFailuresWarning,
        )


def cautions(expected: Expectations) -> list[Note]:
    """Say what a plan cannot identify, which causes it may not see, and whether its failures are few."""
    spec = expected.truth.fitted.specification
    causes = [k for k in spec.model.causes if any(k in c.causes for c in spec.layout.moving)]
    notes = [*_unidentified(expected), *_unseen(expected, causes), *_few(expected, causes)]
    return [Note(expected.truth.prefix + note.message, note.category) for note in notes]
