"""The table of goodness-of-fit tests."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import whole_number
from ..inference.goodness import STATISTICS, GoodnessTask, ObservedCensoring, statistics
from ..inference.parallel import run_in_chunks
from ..inference.resampling import Scheme
from ..model.likelihood import Likelihood
from ..model.simulation import masking_chances
from ..numerics import Seed
from ..specification.binding import observations
from ..states.parametric import Fitted
from . import experiments
from .bootstrap import report_failures


def _as_observed(fitted: Fitted) -> tuple[Likelihood, Scheme]:
    """Return the scheme that simulates new lives under the censoring that the data show."""
    sample, rows = fitted.data.unpacked(), fitted.data.unpacked_rows()
    units = experiments.each_unit(sample.counts, "a test without a plan")
    chances = masking_chances(sample.events.patterns, sample.totals())
    sample = replace(sample.take(units), weights=None)
    likelihood = replace(experiments.on_rows(fitted.likelihood, rows[units]), data=observations(sample))
    return likelihood, ObservedCensoring(likelihood, experiments.strata(fitted, sample), chances)


def goodness_of_fit(
    fitted: Fitted, n_resamples: int, plan: Any, random_state: Seed, n_jobs: int | None, progress: bool | str
) -> pd.DataFrame:
    """Test the system and each cause, with p-values from refitted simulations."""
    if fitted.data.upper is not None:
        raise ValueError(
            "upper: the tests need exact failure times, and these data have intervals. Compare models by AIC."
        )
    observed = statistics(fitted.likelihood, fitted.fit.x[None])[0]
    likelihood, scheme = _as_observed(fitted) if plan is None else experiments.planned(fitted, plan)
    task, total = GoodnessTask(likelihood, fitted.fit, scheme), whole_number(n_resamples, "n_resamples")
    simulated = np.concatenate(
        run_in_chunks(task, total, task.chunk, random_state, n_jobs, progress, "sample")
    )
    failed = total - len(simulated)
    report_failures(failed, total, "a cause is lacking, or there is no maximum", "simulated samples")
    p_values = (1 + (simulated >= observed).sum(axis=0)) / (1 + len(simulated))
    causes = ["system", *fitted.specification.causes]
    codes = np.indices((len(causes), len(STATISTICS))).reshape(2, -1)
    index = pd.MultiIndex([pd.Index(causes, dtype=object), STATISTICS], codes, names=["cause", "test"])
    return pd.DataFrame(
        {"statistic": observed.ravel(), "p_value": p_values.ravel(), "n_failed": failed}, index=index
    )
