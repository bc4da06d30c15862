"""The model from its textbook formulas, in mpmath. It shares no code with the package."""

import mpmath as mp


def _minus_log1m(log_p):
    """-log(1 - exp(log_p))"""
    return -mp.log1p(-mp.exp(log_p)) if log_p < -1 else -mp.log(-mp.expm1(log_p))


CUMULATIVE_HAZARD = {
    "exponential": lambda t, scale: t / scale,
    "weibull": lambda t, scale, shape: (t / scale) ** shape,
    "lognormal": lambda t, scale, sigma: -mp.log(mp.ncdf(-mp.log(t / scale) / sigma)),
    "loglogistic": lambda t, scale, shape: mp.log1p((t / scale) ** shape),
    "lomax": lambda t, scale, shape: shape * mp.log1p(t / scale),
    "ghl": lambda t, scale, shape: shape * mp.log((1 + mp.exp(t / scale)) / 2),
    "gie": lambda t, scale, shape: shape * _minus_log1m(-scale / t),
    "glfr": lambda t, alpha, beta, theta: _minus_log1m(-theta * _minus_log1m(-alpha * t - beta * t**2 / 2)),
    "exponential-mixture": lambda t, a, b, w: -mp.log(w * mp.exp(-a * t) + (1 - w) * mp.exp(-b * t)),
}

# Each generator as a function of H = -log u, and its inverse.
GENERATOR = {
    "independence": (lambda h, th: h, lambda s, th: s),
    "clayton": (lambda h, th: mp.expm1(th * h) / th, lambda s, th: mp.log1p(th * s) / th),
    "pareto": (lambda h, th: mp.expm1(h / th), lambda s, th: th * mp.log1p(s)),
    "gumbel": (lambda h, th: h**th, lambda s, th: s ** (1 / th)),
    "frank": (
        lambda h, th: -mp.log(mp.expm1(-th * mp.exp(-h)) / mp.expm1(-th)),
        lambda s, th: -mp.log(-mp.log1p(mp.exp(-s) * mp.expm1(-th)) / th),
    ),
    "amh": (
        lambda h, th: mp.log(1 - th * (1 - mp.exp(-h))) + h,
        lambda s, th: mp.log((mp.exp(s) - th) / (1 - th)),
    ),
    "joe": (
        lambda h, th: _minus_log1m(-th * _minus_log1m(-h)),
        lambda s, th: _minus_log1m(-_minus_log1m(-s) / th),
    ),
}


def joined(copula, theta, hazards):
    forward, back = GENERATOR[copula]
    theta = None if theta is None else mp.mpf(theta)
    return back(mp.fsum(forward(mp.mpf(h), theta) for h in hazards), theta)


class System:
    """``margins`` are each cause's cumulative hazard as a function of time."""

    def __init__(self, margins, copula, theta):
        self.margins, self.copula, self.theta = margins, copula, theta

    def survival(self, times):
        hazards = [margin(mp.mpf(t)) for margin, t in zip(self.margins, times)]
        return mp.exp(-joined(self.copula, self.theta, hazards))

    def alive(self, t):
        return self.survival([t] * len(self.margins)) if t else mp.mpf(1)

    def density(self, t, k):
        """Minus the derivative of the joint survival function in cause k's time."""
        return (
            -mp.diff(
                lambda s: self.survival([t * mp.exp(s) if j == k else t for j in range(len(self.margins))]), 0
            )
            / t
        )

    def row(self, t, allowed, removals=0, entry=0, upper=None, cuts=()):
        if not allowed:
            chance = self.alive(t)
        elif upper is None:
            chance = mp.fsum(self.density(t, k) for k in allowed)
        else:
            points = [t, *(c for c in cuts if t < c < upper), upper]
            chance = mp.fsum(mp.quad(lambda s, k=k: self.density(s, k), points, maxdegree=4) for k in allowed)
        return mp.log(chance) + removals * mp.log(self.alive(t)) - (1 + removals) * mp.log(self.alive(entry))


def margin(family, *values, clock=lambda t: t):
    return lambda t: CUMULATIVE_HAZARD[family](clock(t), *map(mp.mpf, values))
