"""Warnings that hold for every kind of confidence bound, whether by formula or by resampling."""

from __future__ import annotations

import numpy as np

from ..exceptions import FewFailuresWarning, IdentifiabilityWarning, warn
from ..numerics import Array, quiet
from ..states.cox_margins.cox_state import CoxState
from ..states.interface import Question, State
from ..states.parametric_state import ParametricState
from ..states.product_limit.graphic_state import GraphicState

# A bias of this many standard errors makes a 95% interval miss 8% of the time.
_SHRUNK = 0.5
# With fewer units than this in one group, a 5% test of a contrast can reject 10% of the time or more.
_SMALL_GROUP = 20


def _penalizer(state: State) -> float:
    if isinstance(state, CoxState):
        return state.model.penalizer
    if isinstance(state, ParametricState) and state.outline is not None:
        return state.specification.settings.penalizer
    return 0.0


@quiet
def _shrinkage(state: State) -> Array:
    """Return how many standard errors each estimate moves in a Newton step without the penalty."""
    if isinstance(state, CoxState):
        covariance, reported = state.best.covariance, state.model.whitening
        pull = state.model.ridge(state.data) @ state.best.point.effects
    else:
        assert isinstance(state, ParametricState)
        slopes = state.specification.layout.having("slope")
        covariance, reported = np.nan_to_num(state.fit.covariance), np.eye(slopes.size)[slopes > 0]
        if state.clusters is not None:
            covariance = np.linalg.pinv(np.nan_to_num(state.fit.information), hermitian=True)
        pull = _penalizer(state) * state.data.units.sum() * slopes * state.fit.x
    errors = np.sqrt((reported @ covariance * reported).sum(axis=1))
    return np.nan_to_num(np.abs(reported @ covariance @ pull) / errors)


def warn_of_shrinkage(state: State) -> None:
    """Warn if a penalizer biases the effects by enough to spoil their bounds."""
    if not _penalizer(state):
        return
    if state.sample is None:
        moved = "shrinks the effects, by an amount that a model without its data cannot tell"
    elif (most := _shrinkage(state).max(initial=0.0)) > _SHRUNK:
        moved = f"moves an effect by about {most:.1f} standard errors"
    else:
        return
    warn(
        f"penalizer: it {moved}. Bounds and p-values leave out that bias, so they may miss the truth, and a "
        "column without an effect may look significant. For inference, lower the penalizer or set it to 0.",
        IdentifiabilityWarning,
    )


def warn_of_small_groups(state: State, question: Question) -> None:
    """Warn of a contrast between nonparametric curves, of which one rests on few units."""
    if not isinstance(state, GraphicState) or question.contrast is None or state.sample is None:
        return
    sizes = np.array([len(rows) if state.robust else rows.units.sum() for rows in state.group_samples])
    used = [sizes[np.unique(state.owners(side.rows))] for side in question.sides]
    fewest = min(each.sum() if question.average else each.min() for each in used)
    if fewest < _SMALL_GROUP:
        warn(
            f"A contrast of nonparametric curves needs {_SMALL_GROUP} units or more in each group, and one "
            f"has only {fewest:.3g}. Its bounds may be too narrow, and its p-value too small. Fit "
            "CopulaCompetingRiskFitter, and use method='calibrated'.",
            FewFailuresWarning,
        )
