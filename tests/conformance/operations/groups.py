"""Gray's test, and the gaps of curves from intervals."""

import cr_estimators as cr

from ..registry import operation


@operation(
    "gray_test",
    applies=lambda tags: (
        "covariates" in tags
        and not {"masks", "all modes", "entry", "intervals", "continuous X", "unfittable"} & tags
    ),
    share=0.1,
)
def gray_test(s):
    given = s.arguments()
    groups = given.pop("X").iloc[:, 0].astype(str)
    return cr.gray_test(groups=groups, **given)


@operation("gaps_")
def gaps(s):
    table = s.model.gaps_.assign(
        cause=lambda t: [s.order.index(s.model.causes_.index(c)) for c in t["cause"]]
    )
    return table.sort_values(["cause", "start"])[["start", "stop", "probability"]].to_numpy() / [
        s.unit,
        s.unit,
        1,
    ]
