"""Cox margins."""

from cr_estimators import CopulaCoxFitter

from ..registry import Refusal, case
from ..tables import entered, inspected, lives, masked, rounded, weighted, withdrawn


def cox(*args, **kwargs):
    return lambda terms: CopulaCoxFitter(*args, **kwargs)


JOINED = {
    "proportional_hazards_test*": Refusal("it is a test of cause-specific hazards", "independent causes")
}

case("Cox", cox(), lives(120, z=float, maker=["north", "east"]))
case(
    "Cox, Efron and strata",
    cox(ties="efron", strata="maker"),
    weighted(entered(rounded(lives(160, z=float, maker=["north", "east"])))),
    focus=("proportional_hazards_test*",),
)
case(
    "Cox, Clayton, Efron and strata",
    cox("clayton", tau=0.3, ties="efron", strata=["maker"]),
    withdrawn(rounded(lives(160, theta=1.0, z=float, maker=["north", "east"]))),
    refusals=JOINED,
)
case(
    "Cox, Clayton",
    cox("clayton", tau=0.3),
    lives(120, theta=1.0, z=float),
    refusals=JOINED,
    focus=("estimate incidence",),
)
case(
    "Cox, ties and entry",
    cox("gumbel", tau=0.3),
    weighted(withdrawn(entered(rounded(lives(120, z=[0.0, 1.0]))))),
    refusals=JOINED,
)
case(
    "Cox, three causes",
    cox("frank", tau=0.3, formula="z * w", penalizer=0.02),
    lives(150, (1, 2, 3), z=float, w=float),
    refusals=JOINED,
)
case(
    "Cox, one cause and no X",
    cox(),
    lives(80, shapes=[1.5]),
    refusals={"proportional_hazards_test": Refusal("there is no hazard ratio", "no estimated effects")},
)
for name, table, match in (
    ("masks", masked(lives()), "masked"),
    ("intervals", inspected(lives()), "interval"),
):
    refusal = Refusal("a baseline jumps at exact times of known causes", match)
    case(f"Cox, {name}", cox(), table, refusals={"*": refusal}, tags=("unfittable",))
