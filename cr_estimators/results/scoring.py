"""Reading the data on which a fit is judged, and their likelihood."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from ..data.columns import check_indexes
from ..data.forms import Reading, read_sample, sort_arguments
from ..data.sample import Sample
from ..inference.fit import resolved
from ..numerics import quiet
from ..specification.binding import observations
from ..states.interface import HasState, State
from ..states.parametric import Fitted


class Scored(NamedTuple):
    """Validated outcomes, and their X as it came."""

    sample: Sample
    X: Any


class Scorable(HasState, Protocol):
    """A fitter, as scores and calibration see it."""

    def read_outcomes(self, X: Any, y: Any, weights: Any = None) -> Scored:
        """Validate data that the fitted model is judged on."""


def final_step(model: Any, X: Any) -> tuple[Scorable, Any]:
    """Find the fitter inside pipelines and searches, and pass X through what comes before it."""
    while not hasattr(model, "read_outcomes"):
        if hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "steps"):
            model, X = model[-1], model[:-1].transform(X) if len(model.steps) > 1 else X
        else:
            raise ValueError(
                f"model: give a fitter from cr_estimators, or a pipeline that ends in one, not {model!r}."
            )
    return model, X


def read_scored(state: State, reading: Reading, X: Any, y: Any, weights: Any = None) -> Scored:
    """Read outcomes as the fit read its own."""
    roles = {} if y is not None or state.sample is None else state.sample.roles
    given, _ = sort_arguments(
        {"durations": X, "y" if state.needs_rows else "events": y, "weights": weights} | roles
    )
    check_indexes({"X": given.get("X")} | given)
    rows = given.pop("X", None)
    return Scored(read_sample(given, reading), rows)


@quiet
def log_likelihood(fitted: Fitted, sample: Sample, X: Any) -> float:
    """Return the log-likelihood of any data under the model that predicts."""
    spec, x = fitted.specification, fitted.fit.x[None]
    rows = spec.read(X, under_test=True)
    if X is not None and rows.n_rows != len(sample):
        raise ValueError(f"X: {rows.n_rows} rows, but y has {len(sample)}.")
    model, forms = spec.locals_of(rows, under_test=True)
    likelihood = spec.likelihood_of(observations(spec.as_modelled(sample)), forms, model)
    return float(resolved(likelihood, x).value(x)[0])
