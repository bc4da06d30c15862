"""Setting what the runs found against the truth."""

from __future__ import annotations

import numpy as np

from ..model.parameter_map import Key
from ..numerics import Array, quiet
from ..specification.parametric_model import Specification
from ..stress import Linear


def meanings(spec: Specification) -> dict[Key, object]:
    """Describe what each parameter measures. A slope under another law is another thing, whatever its key."""
    found: dict[Key, object] = {}
    for design in spec.designs:
        # The exponential is Weibull's family with a shape of 1.
        family = (
            design.family.name.replace("weibull", "exponential")
            if design.family.has_scale
            else repr(design.family)
        )
        for predictor in filter(None, (design.scale, *design.shapes, design.hazard, design.factor)):
            regression = predictor.regression
            kinds = {name: type(law) for name, law in regression.design.laws.items()}
            for key in (*predictor.keys, *predictor.line_keys):
                if predictor is design.factor:
                    found[key] = spec.settings.steps.change_times
                elif key[2] in regression.terms[regression.n_base :] or key in predictor.line_keys[1:]:
                    found[key] = (
                        predictor in design.shapes and family,
                        [kinds[n] for n in regression.columns_of(key[2])],
                    )
                else:
                    laws = [
                        kind
                        for kind in design.effects.regression.design.laws.values()
                        if type(kind) is not Linear
                    ]
                    sets_level = predictor is design.scale or not design.family.has_scale
                    found[key] = (
                        family,
                        sets_level and (design.hazard is None, [type(law) for law in laws]),
                    )
    return found


@quiet
def measures(runs: Array, truth: float, alpha: float) -> dict[str, float]:
    """Average each measure over the runs, with its Monte Carlo error."""
    estimate, lower, upper = runs.T
    error = estimate - truth
    each = {
        "mean": estimate,
        "bias": error,
        "mse": error**2,
        "absolute_error": np.abs(error),
        "relative_error": np.abs(error / truth),
        "coverage": np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper)),
        "length": upper - lower,
        "interval_score": upper
        - lower
        + 2 / alpha * (np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)),
    }
    found = {"truth": truth}
    for name, values in each.items():
        spread = np.sqrt(((values - values.mean()) ** 2).sum() / np.float64(values.size - 1))
        found |= {
            name: values.mean(),
            f"{name}_se": np.inf if np.isinf(values).any() else spread / np.sqrt(values.size),
        }
    return found
