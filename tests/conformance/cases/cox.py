"""Cox margins."""

from cr_estimators import CopulaCoxFitter

from ..registry import Refusal, case
from ..tables import entered, inspected, lives, masked, rounded, weighted, withdrawn


def cox(*args, **kwargs):
    return lambda terms: CopulaCoxFitter(*args, **kwargs)


case("Cox", cox(), lives(120, z=float, maker=["north", "east"]))
case("Cox, Clayton", cox("clayton", tau=0.3), lives(120, theta=1.0, z=float), focus=("estimate incidence",))
case(
    "Cox, ties and entry",
    cox("gumbel", tau=0.3),
    weighted(withdrawn(entered(rounded(lives(120, z=[0.0, 1.0]))))),
)
case(
    "Cox, three causes",
    cox("frank", tau=0.3, formula="z * w", penalizer=0.02),
    lives(150, (1, 2, 3), z=float, w=float),
)
case("Cox, one cause and no X", cox(), lives(80, shapes=[1.5]))
for name, table, match in (
    ("masks", masked(lives()), "masked"),
    ("intervals", inspected(lives()), "interval"),
):
    refusal = Refusal("a baseline jumps at exact times of known causes", match)
    case(f"Cox, {name}", cox(), table, refusals={"*": refusal}, tags=("unfittable",))
