"""Intervals of the parameters, bootstraps, posteriors, sensitivity and fit tests."""

import numpy as np

from ..registry import IN_CAUSE_ORDER, IN_TIME_UNIT, RANDOM, Refusal, operation

ONE_CAUSE = {"one cause": Refusal("one cause has no dependence", "cause")}
BOOTSTRAP, POSTERIOR = {"share": 0.1}, {"share": 0.03}


def parametric(tags):
    return "parametric" in tags


for method, share in (("log-wald", 0.5), ("wald", 0.5), ("profile", 0.05)):
    operation(f"confidence_intervals {method}", IN_TIME_UNIT, share=share)(
        lambda s, method=method: s.model.confidence_intervals(method)
    )

for method in ("percentile", "t", "bca"):
    operation(
        f"bootstrap.confidence_intervals {method}",
        RANDOM,
        IN_TIME_UNIT,
        applies=lambda tags, method=method: method == "percentile" or parametric(tags),
        noise=True if method == "percentile" else None,
        **BOOTSTRAP,
    )(lambda s, method=method: s.bootstrap.confidence_intervals(method))
for name in ("params", "n_resamples", "n_failed"):
    operation(f"bootstrap.{name}", RANDOM, **BOOTSTRAP)(lambda s, name=name: getattr(s.bootstrap, name))
for name in ("n_missing_cause", "n_boundary", "n_inner_failed"):
    operation(f"bootstrap.{name}", RANDOM, applies=parametric, **BOOTSTRAP)(
        lambda s, name=name: getattr(s.bootstrap, name)
    )

for method in ("equal-tail", "hdi"):
    operation(f"sample_posterior.confidence_intervals {method}", RANDOM, IN_TIME_UNIT, **POSTERIOR)(
        lambda s, method=method: s.posterior.confidence_intervals(method)
    )
for name in ("draws", "chains", "tau", "summary"):
    operation(f"sample_posterior.{name}", RANDOM, **POSTERIOR)(
        lambda s, name=name: getattr(s.posterior, name)
    )
operation("sample_posterior.point_estimate", RANDOM, **POSTERIOR)(lambda s: s.posterior.point_estimate())


@operation("sample_posterior.to_arviz", RANDOM, **POSTERIOR)
def to_arviz(s):
    chains = s.posterior.to_arviz().posterior
    return np.array([chains[name].mean() for name in chains])


@operation("sensitivity", refusals=ONE_CAUSE, share=0.1)
def sensitivity(s):
    table = s.model.sensitivity("survival", s.X, s.times[1], s.cause, taus=[0.0, 0.3])
    return table[["tau", "estimate", "lower", "upper"]]


@operation("sensitivity of a parameter", IN_TIME_UNIT, applies=parametric, refusals=ONE_CAUSE, share=0.1)
def parameter_sensitivity(s):
    key = next(key for key in s.model.params_.index if key[0] == s.cause)
    return s.model.sensitivity(key, taus=[0.0, 0.3])[["tau", "estimate", "lower", "upper"]]


@operation("sensitivity on one side", refusals=ONE_CAUSE, share=0.05)
def one_sided_sensitivity(s):
    table = s.model.sensitivity("survival", s.X, s.times[1], s.cause, taus=[0.3], alpha=0.1, side="lower")
    assert (table["upper"] == 1).all()
    return table[["estimate", "lower", "upper"]]


@operation("goodness_of_fit", RANDOM, IN_CAUSE_ORDER, share=0.1)
def goodness_of_fit(s):
    return s.model.goodness_of_fit(9, random_state=0)


@operation("goodness_of_fit statistics", share=0.1)
def goodness_statistics(s):
    return s.model.goodness_of_fit(5, random_state=0)["statistic"]
