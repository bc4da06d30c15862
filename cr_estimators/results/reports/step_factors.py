"""The acceleration factors of a step-stress test."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...exceptions import NotAvailableError
from ...states.parametric_state import ParametricState

# Log factors that differ by less than this differ only by rounding.
_SAME_LOG = 1e-9


def step_factors(fitted: ParametricState) -> float | pd.Series:
    """Return how much faster than at the use condition each cause ages in each later step."""
    spec, x = fitted.specification, fitted.fit.x[None]
    steps, remedy = spec.settings.steps, "Use estimate('acceleration_factor', X, at=...)."
    if steps.columns and any(design.hazard for design in spec.designs):
        raise NotAvailableError(
            f"Effects on the hazard do not rescale time, so a step has no single factor. {remedy}"
        )
    units = spec.covariates.take(spec.covariates.cells(spec.used)[1])

    def log_scales(step: int | None) -> np.ndarray:
        stress = {} if step is None else steps.table.take(np.full(units.n_rows, step)).columns
        population = spec.population(replace(units, columns=stress | units.columns), False, check=False)
        scales = [population.affines[slots.scale](x)[0] for slots in population.model.slots]
        return np.array(np.broadcast_arrays(*scales))

    later = pd.RangeIndex(2, steps.table.n_rows + 1, name="step")
    use = log_scales(None)
    logs = np.stack(np.broadcast_arrays(*(use - log_scales(step - 1) for step in later)), axis=1)
    names = {n for d in spec.designs for n in d.scale.regression.columns_with(steps.columns)} & set(spec.used)
    # A model saved without its data has one row left, on which no interaction can show.
    unseen = names and fitted.sample is None and fitted.outline is not None
    if unseen or np.ptp(logs, axis=2).max() > _SAME_LOG:
        raise NotAvailableError(
            f"The formula lets a step's factor depend on {sorted(names)}, so it has no single value. {remedy}"
        )
    values = np.exp(logs[:, :, 0])
    if steps.common and np.ptp(logs, axis=0).max() <= _SAME_LOG:
        return float(values[0, 0]) if later.size == 1 else pd.Series(values[0], index=later, name="factor")
    causes = pd.Index(spec.causes, name="cause")
    index = causes if later.size == 1 else pd.MultiIndex.from_product([causes, later])
    return pd.Series(values.ravel(), index=index, name="factor")
