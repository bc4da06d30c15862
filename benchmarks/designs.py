"""One design from each source paper, with the true joint model behind it."""

from typing import Any, NamedTuple

import cr_estimators as cr


class Design(NamedTuple):
    truth: Any
    plan: Any
    #: The arguments of estimate for reliability at the use stress, at about the true B10 life.
    reliability: dict


def lines(name, first, second):
    return {
        (k, "scale", term): v
        for k, line in ((1, first), (2, second))
        for term, v in zip(("Intercept", name), line)
    }


def design(fitter, values, plan, use=None):
    truth = fitter.from_parameters(values)
    return Design(
        truth, plan, {"quantity": "survival", "X": use, "at": truth.predict_percentile(use, 0.9).iloc[0]}
    )


# The papers write the Arrhenius slope in kelvin; times Boltzmann's constant it is in eV.
ARRHENIUS = lines("kelvin", (-5, 1600 * 8.617333262e-5), (-8, 2700 * 8.617333262e-5))
GLFR = {"alpha": (0.4, 0.08), "beta": (2, 3), "theta": (1.6, 0.7)}

DESIGNS = {
    "zhang": design(
        cr.CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5, acceleration="power"),
        lines("stress", (22.8518, -4.1717), (8.9373, -1.7551)),
        {stress: cr.ProgressiveTypeII([2] * r + [0] * r) for stress, r in ((240, 15), (280, 15), (300, 20))},
        [220],
    ),
    "soliman": design(
        cr.CopulaCompetingRiskFitter("gie", "pareto", theta=1, acceleration="arrhenius"),
        ARRHENIUS | {(1, "shape"): 0.6, (2, "shape"): 0.8},
        dict.fromkeys([303, 333], cr.ProgressiveHybrid([1] * 10 + [0] * 30, 10.0)),
        [278],
    ),
    "al-essa": design(
        cr.CopulaCompetingRiskFitter("ghl", "pareto", theta=1, acceleration="arrhenius"),
        ARRHENIUS | {(1, "shape"): 0.2, (2, "shape"): 0.5},
        {303: cr.TypeII(50, 20), 333: cr.TypeII(50, 35)},
        [278],
    ),
    "ahmad": design(
        cr.CopulaCompetingRiskFitter("glfr"),
        {(k + 1, name): values[k] for name, values in GLFR.items() for k in (0, 1)},
        cr.AdaptiveProgressive([30] + [0] * 19, 0.5),
    ),
    "alharthi": design(
        cr.StepStressMixtureFitter(0.5, weight=0.4),
        {
            (1, "rate_1"): 1.5,
            (1, "rate_2"): 0.8,
            (2, "rate_1"): 1.2,
            (2, "rate_2"): 0.6,
            ("common", "factor"): 2.0,
        },
        cr.TypeII(70, 60),
    ),
}


def fit(fitter, data):
    """Fit to a simulated table."""
    return fitter.fit(
        data, duration_col="duration", event_col="event", removals_col="removals", weights_col="weights"
    )
