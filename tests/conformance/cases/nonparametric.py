"""The fitters that assume no distribution."""

from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter, NonparametricCopulaReliability

from ..registry import Refusal, case
from ..tables import all_modes, entered, inspected, lives, masked, rounded, weighted, withdrawn
from .regression import SAMPLING_WEIGHTS

VOLTS = [10.0, 20.0, 30.0]


def graphic(terms):
    return CopulaGraphicFitter("clayton", tau=0.3)


def joined(**kwargs):
    return lambda terms: NonparametricCopulaReliability("clayton", "copula-graphic", tau=0.3, **kwargs)


case("graphic", graphic, lives(theta=1.0), focus=("estimate cumulative_hazard",))
case("graphic, ties and entry", graphic, weighted(withdrawn(entered(rounded(lives())))))
for name, table, refusal in (
    ("masks", masked(lives()), Refusal("a product-limit curve needs each failure's cause", "masked")),
    ("intervals and entry", entered(inspected(lives())), Refusal("the estimator has no truncation", "entry")),
):
    case(f"graphic, {name}", graphic, table, refusals={"*": refusal}, tags=("unfittable",))
case(
    "graphic, intervals",
    graphic,
    withdrawn(inspected(lives(), 0.11)),
    refusals={"predict_incidence_variance": Refusal("Aalen's formula is for exact times", "exact times")},
    focus=("gaps_",),
)
case(
    "graphic by groups",
    lambda terms: CopulaGraphicFitter("clayton", tau=0.3, by=["maker", "z"]),
    lives(480, maker=["north", "east"], z=[0.0, 1.0]),
    refusals={"predict_incidence_variance": Refusal("it is asked of one group", "X")},
    focus=("estimate incidence",),
)

case("kernel", lambda terms: NonparametricCopulaReliability(), lives(volts=VOLTS))
case("graphic margins", joined(), withdrawn(lives(volts=VOLTS)))
case("graphic margins, levels", joined(acceleration="levels"), lives(volts=VOLTS))
case(
    "graphic margins, use stress",
    lambda terms: joined(use_stress={"volts": 15.0})(terms),
    lives(volts=VOLTS),
    rows={},
    focus=("predict_median",),
)
case(
    "semiparametric",
    lambda terms: NonparametricCopulaReliability(margins=CopulaCompetingRiskFitter(acceleration="power")),
    lives(volts=VOLTS),
)
case("all modes, kernel", lambda terms: NonparametricCopulaReliability(), all_modes(volts=VOLTS))
case("all modes, estimated tau", lambda terms: NonparametricCopulaReliability("clayton"), all_modes())
case(
    "graphic, sampling weights",
    lambda terms: CopulaGraphicFitter("clayton", tau=0.3, robust=True),
    weighted(lives()),
    tags=("robust",),
    exempt=SAMPLING_WEIGHTS,
)
case(
    "graphic, clusters",
    graphic,
    lives().assign(cluster=lambda table: table.index // 4),
    tags=("robust",),
    exempt=SAMPLING_WEIGHTS,
)
