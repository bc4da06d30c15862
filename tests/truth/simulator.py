"""Latent lives and their true curves, made without the package. Lives are of the order of 1."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr


@dataclass(frozen=True)
class Weibull:
    scale: float
    shape: float
    threshold: float = 0.0

    def cumulative_hazard(self, age):
        return (np.maximum(age - self.threshold, 0) / self.scale) ** self.shape

    def age_at(self, cumulative_hazard):
        return self.threshold + self.scale * cumulative_hazard ** (1 / self.shape)


@dataclass(frozen=True)
class ExponentialMixture:
    fast: float
    slow: float
    weight: float

    def cumulative_hazard(self, age):
        return -np.logaddexp(np.log(self.weight) - self.fast * age, np.log1p(-self.weight) - self.slow * age)

    def age_at(self, cumulative_hazard):
        ages = np.append(0, np.geomspace(1e-6, 50 / self.slow, 5000))
        return np.interp(cumulative_hazard, self.cumulative_hazard(ages), ages)


def bend(value, corner, slope):
    """Return a line that has slope 1 up to the corner, and the given slope after it."""
    return value + (slope - 1) * np.maximum(value - corner, 0)


#: A time that no unit reaches.
NEVER = 1e6


@dataclass(frozen=True)
class Population:
    """Two causes, "a" and "b", joined by Clayton's survival copula.

    A unit has a covariate x, and perhaps a second that switches from 0 to 1 during its life.
    """

    margins: dict = field(default_factory=lambda: {"a": Weibull(1.5, 1.5), "b": Weibull(1.6, 2.0)})
    tau: float = 0.0
    #: By cause, the log of how much faster a unit with x = 1 ages.
    effects: dict = field(default_factory=lambda: {"a": 0.4, "b": -0.15})
    #: The log of what the switch multiplies every cause's hazard by.
    switch_effect: float = 0.0
    #: In a step-stress test, when the stress rises and how much faster all units then age.
    step: tuple = (NEVER, 1.0)

    @property
    def theta(self):
        return 2 * self.tau / (1 - self.tau)

    def in_use(self):
        """Return the population outside any step-stress test."""
        return replace(self, step=(NEVER, 1.0))

    def cumulative_hazard(self, cause, time, x=0.0, switch=NEVER):
        def unswitched(time):
            age = bend(np.asarray(time, dtype=float), *self.step) * np.exp(self.effects[cause] * x)
            return self.margins[cause].cumulative_hazard(age)

        return bend(unswitched(time), unswitched(switch), np.exp(self.switch_effect))

    def draw(self, rng, x, switch=NEVER, cluster=None):
        """Return each unit's life under each cause. Units of one cluster are alike, in the same margins."""
        x = np.asarray(x, dtype=float)
        normal = rng.normal(size=(2, len(x)))
        if cluster is not None:
            normal = 0.6 * normal + 0.8 * rng.normal(size=(2, np.max(cluster) + 1))[:, cluster]
        u, v = ndtr(normal)
        if self.tau:  # Invert the distribution of v given u.
            v = (1 + u**-self.theta * (v ** (-self.theta / (1 + self.theta)) - 1)) ** (-1 / self.theta)
        lives = {}
        for cause, hazard in zip("ab", -np.log([u, v])):
            hazard = bend(
                hazard, self.cumulative_hazard(cause, switch, x, switch), np.exp(-self.switch_effect)
            )
            age = self.margins[cause].age_at(hazard) * np.exp(-self.effects[cause] * x)
            lives[cause] = bend(age, self.step[0], 1 / self.step[1])
        return pd.DataFrame(lives)

    def survival(self, time, cause=None, **unit):
        """Return the system's survival, or the net survival of one cause."""
        if cause is not None:
            return np.exp(-self.cumulative_hazard(cause, time, **unit))
        a, b = (self.survival(time, each, **unit) for each in "ab")
        return (a**-self.theta + b**-self.theta - 1) ** (-1 / self.theta) if self.tau else a * b

    def incidence(self, time, cause, **unit):
        """Integrate the copula's slope in this cause over the fall of its net survival."""
        grid = np.linspace(0, time, 4001)
        net, system = self.survival(grid, cause, **unit), self.survival(grid, **unit)
        return -np.trapezoid((system / net) ** (1 + self.theta), net)

    def restricted_mean(self, time, cause=None, **unit):
        grid = np.linspace(0, time, 4001)
        return np.trapezoid(self.survival(grid, cause, **unit), grid)

    def life(self, fraction, cause=None, **unit):
        return brentq(lambda time: self.survival(time, cause, **unit) - (1 - fraction), 0, 10)


def first_failures(lives, end):
    """Return what is seen of units that are followed until their first failure, or until ``end``."""
    time = lives.to_numpy().min(axis=1)
    cause = lives.columns.to_numpy()[lives.to_numpy().argmin(axis=1)]
    return pd.DataFrame({"time": np.minimum(time, end), "cause": np.where(time <= end, cause, "censored")})
