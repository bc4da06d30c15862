"""What is wrong with a plan, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..data.histories import changes_over_time
from ..exceptions import FewFailuresWarning, IdentifiabilityWarning, Note
from .outlook import Outlook

#: A chance of learning nothing that is worth a warning.
_LIKELY = 0.05
#: With fewer expected failures of a cause, large-sample precision is optimistic.
_FEW = 20


def _unidentified(outlook: Outlook) -> Iterator[Note]:
    truth, basis = outlook.truth, outlook.basis
    if names := basis.unidentified(truth):
        text = f"The plan cannot identify {names}."
        if truth.goal is not None and not basis.identifies(truth.goal.gradient):
            text += " The goal depends on them, so its standard error is infinite."
        yield Note(f"{text} Test at more stresses or for longer, or fix parameters.", IdentifiabilityWarning)


def _needs_two_levels(outlook: Outlook, k: int) -> bool:
    """Tell whether a cause has an effect of its own that only a comparison of levels can show."""
    constant = not any(map(changes_over_time, outlook.rows.columns.values()))
    moving = outlook.truth.fitted.specification.layout.moving
    sloped = any(c.role == "slope" and c.causes == (k,) for c in moving)
    return constant and sloped and len(outlook.levels) > 1 and not outlook.truth.has_own_steps


def _unseen(outlook: Outlook, causes: list[int]) -> Iterator[Note]:
    for k in causes:
        name, none = outlook.truth.fitted.causes[k], outlook.chances_of_none[:, k]
        at_one = sum((1 - none[j]) * np.delete(none, j).prod() for j in range(none.size))
        if none.prod() > _LIKELY:
            yield Note(
                f"The test sees no failure of cause {name!r} with a chance of {none.prod():.0%}, and that "
                "cause then has no estimate. Use more units, more time or more stress.",
                IdentifiabilityWarning,
            )
        elif none.prod() + at_one > _LIKELY and _needs_two_levels(outlook, k):
            yield Note(
                f"Cause {name!r} is seen at fewer than two levels with a chance of "
                f"{none.prod() + at_one:.0%}, and the effect of stress on it then has no estimate. Put more "
                "units where it is rare, as min_failures does in constant_stress.",
                IdentifiabilityWarning,
            )


def _few(outlook: Outlook, causes: list[int]) -> Iterator[Note]:
    totals, names = outlook.failures.sum(axis=0), outlook.truth.fitted.causes
    if few := [f"cause {names[k]!r} expects {totals[k]:.3g}" for k in causes if totals[k] < _FEW]:
        yield Note(
            f"Large-sample precision needs {_FEW} failures or more of each cause, and {', '.join(few[:3])}. "
            "It is likely to be optimistic. Check the plan with monte_carlo.",
            FewFailuresWarning,
        )


def cautions(outlook: Outlook) -> list[Note]:
    """Say what a plan cannot identify, which causes it may not see, and whether its failures are few."""
    spec = outlook.truth.fitted.specification
    causes = [k for k in spec.model.causes if any(k in c.causes for c in spec.layout.moving)]
    notes = [*_unidentified(outlook), *_unseen(outlook, causes), *_few(outlook, causes)]
    return [Note(outlook.truth.prefix + note.message, note.category) for note in notes]
