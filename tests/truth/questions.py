"""What is asked of a fit, and the true answers. After a step-stress test they concern life in use."""

import numpy as np

from .registry import Question
from .simulator import NEVER


def survival(times, cause=None, after=None, x=1.0, switch=NEVER):
    def truth(population):
        def curve(time):
            return population.in_use().survival(time, cause, x=x, switch=switch)

        return curve(np.add(times, after or 0)) / curve(after or 0)

    return Question(
        lambda model, trial: model.estimate(
            "survival", trial.unit(x, switch), times, cause, conditional_after=after
        ),
        truth,
    )


def quantity(name, at, cause=None, x=1.0, switch=NEVER):
    """Ask for an incidence, a life or a restricted mean."""
    return Question(
        lambda model, trial: model.estimate(name, trial.unit(x, switch), at, cause),
        lambda population: getattr(population.in_use(), name)(at, cause, x=x, switch=switch),
    )


def difference(name, time, cause=None):
    """Ask how much higher survival or an incidence is with x = 1 than with x = 0."""

    def truth(population):
        curve = getattr(population.in_use(), name)
        return curve(time, cause, x=1.0) - curve(time, cause, x=0.0)

    return Question(
        lambda model, trial: model.contrast(name, trial.unit(1.0), trial.unit(0.0), time, cause), truth
    )


def hazard_ratio(time, cause="a", after=None):
    """Ask for the ratio of a cause's net cumulative hazards at x = 1 and x = 0."""

    def ask(model, trial):
        units = trial.unit(1.0), trial.unit(0.0)
        return model.contrast("cumulative_hazard", *units, time, cause, "ratio", conditional_after=after)

    def truth(population):
        ends = np.add([0, time], after or 0)
        return np.divide(
            *(np.diff(population.in_use().cumulative_hazard(cause, ends, x)) for x in (1.0, 0.0))
        )

    return Question(ask, truth)


def curves(time=0.75, **unit):
    """Return the questions that any study can answer at a time when its units were seen."""
    return {
        "system survival": survival([time], **unit),
        "net survival": survival([time], "a", **unit),
        "incidence": quantity("incidence", time, "a", **unit),
    }


def effects(time=0.75):
    return {"difference in incidence": difference("incidence", time, "a"), "hazard ratio": hazard_ratio(time)}


USUAL = {
    **curves(),
    **effects(),
    "life": quantity("life", 0.3),
    "restricted mean": quantity("restricted_mean", 0.75),
}
