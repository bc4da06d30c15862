"""Refusing, before any arithmetic, data from which a given model cannot be learnt."""

from __future__ import annotations

import numpy as np

from ..data.columns import refuse
from ..data.design import check_rank, moments
from ..data.sample import Sample
from ..exceptions import ConvergenceError
from .binding import Specification
from .coefficients import factor_keys, scale_key


def check_zero_times(specification: Specification, sample: Sample) -> None:
    """Refuse exact failures at time 0 from a cause whose density there is 0 or infinite."""
    if sample.durations.all():
        return
    instant = (sample.durations == 0) & (True if sample.upper is None else np.isnan(sample.upper))
    for k, family in enumerate(specification.model.families):
        if not family.allows_time_zero:
            refuse(
                "durations",
                instant & sample.events.patterns[sample.events.codes, k],
                f"a failure at time 0, where the {family.name} density is zero or infinite",
                "Give the time of the first inspection as upper, or drop units that were dead on arrival.",
            )


def check_designs(specification: Specification, sample: Sample) -> None:
    """Refuse constant and collinear columns, and free levels at which a cause never occurs."""
    settings = specification.settings
    free = {c.key for c in specification.layout.moving}
    for k, (cause, clock) in enumerate(zip(specification.causes, specification.clocks)):
        estimated = np.array([scale_key(settings, cause, clock, term) in free for term in clock.terms])
        if clock.line is not None:
            check_rank(clock.design.terms, *moments(clock.line[0], np.ones(len(clock.terms))), 1, False)
        elif estimated[0] or not specification.model.families[k].has_scale:
            kept = np.flatnonzero(estimated | (np.arange(estimated.size) < clock.n_base))
            terms, covariance = [clock.terms[j] for j in kept], clock.covariance[np.ix_(kept, kept)]
            check_rank(terms, clock.mean[kept], covariance, clock.n_base, settings.penalizer > 0)
        if clock.n_base > 1:
            failures = sample.events.patterns[sample.events.codes, k] @ clock.rows[0][:, : clock.n_base]
            estimated[0] |= not specification.model.families[k].has_scale
            for level in np.flatnonzero((failures == 0) & estimated[: clock.n_base]):
                raise ConvergenceError(
                    f"X: cause {cause!r} has no failures at the level {clock.level_name(int(level))}, so its "
                    "scale there has no estimate. Use an acceleration law with estimation='joint', or drop "
                    "the level."
                )


def check_steps(specification: Specification, sample: Sample) -> None:
    """Refuse steps that the test never reached, or whose free factor no failure supports."""
    settings = specification.settings
    changes = settings.profile.change_times
    if not changes:
        return
    free = {c.key: c for c in specification.layout.moving}
    ends = sample.ends
    for step, (start, stop) in enumerate(zip(changes, [*changes[1:], np.inf])):
        keys = [keys[step] for cause in specification.causes if (keys := factor_keys(settings, cause))]
        factors = [free[key] for key in dict.fromkeys(keys) if key in free]
        if ends.max() <= start and (factors or not keys):
            raise ValueError(
                f"change_times: the test ended at {ends.max():g}, before the step at {start:g}, so that "
                "step's factor has no estimate. Drop the step, or check that both are in the same unit."
            )
        seen = sample.events.patterns[sample.events.codes[(ends > start) & (sample.durations <= stop)]]
        for c in factors:
            if not seen[:, list(c.causes)].any():
                alone = len(c.causes) < len(specification.causes)
                raise ConvergenceError(
                    f"change_times: there are no failures{f' of cause {c.key[0]!r}' * alone} in the step "
                    f"that starts at {start:g}, so its factor has no estimate. "
                    f"{'Use a common factor, tie' if alone else 'Tie'} the steps to a law with stresses=, "
                    "or fix the factor."
                )
