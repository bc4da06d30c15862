"""Simulation studies that are fitted as batches."""

import pandas as pd
import pytest

import cr_estimators as cr
from cr_estimators.studies.runs import Study

LINES = {(k, "scale", term): value for k in (1, 2) for term, value in (("Intercept", 0.2 * k), ("x", -0.7))}


@pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("family", "shapes", "plan"),
    [
        ("weibull", {(1, "shape"): 1.5, (2, "shape"): 2.5}, cr.ProgressiveTypeII([1, 0] * 10)),
        ("lognormal", {(1, "sigma"): 0.8, (2, "sigma"): 0.5}, cr.TypeI(12, 0.7)),
    ],
)
def test_a_batch_gives_what_each_runs_own_fit_does(family, shapes, plan, monkeypatch):
    truth = cr.CopulaCompetingRiskFitter(family, "clayton", tau=0.3).from_parameters(LINES | shapes)
    options = {"n_runs": 20, "intervals": ["wald", "log-wald"], "random_state": 0}
    options["quantities"] = {"B10": {"quantity": "life", "X": {"x": [-1.0, 0.0]}, "at": 0.1}}
    alone, fit_alone = [], Study._alone
    monkeypatch.setattr(Study, "_alone", lambda *args: alone.append(1) or fit_alone(*args))
    batched = cr.monte_carlo(truth, dict.fromkeys([0.0, 1.0], plan), **options)
    assert len(alone) < 15
    monkeypatch.setattr(Study, "_batch", lambda *args: {})
    pd.testing.assert_frame_equal(
        batched, cr.monte_carlo(truth, dict.fromkeys([0.0, 1.0], plan), **options), rtol=2e-3
    )
