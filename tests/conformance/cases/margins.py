"""Every family, the user's own and lifelines', and the data that ship."""

import autograd.numpy as anp
from lifelines import LogNormalFitter

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import StepStressFitter, datasets, families

from ..registry import case
from ..tables import lives, mixed_lives


class Gompertz(families.Family):
    parameters = (families.Parameter("scale"), families.Parameter("shape"))

    def cumulative_hazard(self, t, scale, shape):
        return shape * anp.expm1(t / scale)


def beside_weibull(make, *args, **kwargs):
    return lambda terms: Fitter({terms.a: make(), terms.b: families.Weibull()}, *args, **kwargs)


def shipped(table, **columns):
    """Put a data set into the suite's terms."""
    causes = sorted(set(table["cause"]) - {0, "censored"})
    table = table.assign(cause=table["cause"].map(dict(zip(causes, "abc"))).fillna("censored"))
    return table.rename(columns=columns).astype({"time": float})


for family in (families.Exponential, families.LogNormal, families.LogLogistic):
    case(family.__name__, beside_weibull(family, "clayton", tau=0.3), lives(z=[0.0, 1.0]))
case("Lomax", beside_weibull(families.Lomax), lives(shapes=(0.7, 2.5)))
case("GLFR", beside_weibull(families.GLFR), lives())
case("ExponentialMixture", beside_weibull(families.ExponentialMixture), mixed_lives())
case("own family", beside_weibull(Gompertz, "clayton", tau=0.3), lives(shapes=(2.0, 2.5), z=[0.0, 1.0]))
case("lifelines margin", beside_weibull(LogNormalFitter), lives(z=[0.0, 1.0]))

case("electrodes", lambda terms: Fitter(), shipped(datasets.load_electrodes()))
case(
    "mice",
    lambda terms: Fitter("lognormal", acceleration="levels"),
    shipped(datasets.load_mice()),
    tags=("no single law",),
)
case(
    "solar lighting",
    lambda terms: StepStressFitter(change_times=5 * terms.unit),
    shipped(datasets.load_solar_lighting()[["time", "cause"]]),
)
for name, family, table in (
    ("mice, progressive", families.GIE, datasets.load_mice_progressive()),
    ("GIE", families.GIE, datasets.load_gie_example()),
    ("GHL", families.GHL, datasets.load_ghl_example()),
):
    case(
        name,
        lambda terms, family=family: Fitter(family(), "pareto", theta=2, acceleration="levels"),
        shipped(table, count="weights"),
        tags=("no single law",),
        infinite=("predict_expectation", "*estimate mean*") if name == "GIE" else (),
    )
