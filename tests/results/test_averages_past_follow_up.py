"""An average in which only some rows outlast their curves is unknown only by those rows' survivors."""

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import IdentifiabilityWarning


@pytest.fixture(scope="module")
def curves():
    """Nobody is censored before a site closes: at 10, or at 2 for the short one, with 80% alive."""
    time = np.tile(np.arange(1, 101) / 10, 3) * np.repeat([1, 1, 0.6], 100)
    site = np.repeat(["short", "long", "frail"], 100)
    end = np.where(site == "short", 2.0, 10.0)
    y = cr.make_target(np.minimum(time, end), time <= end)
    return cr.CopulaGraphicFitter(tau=0, by="site").fit(pd.DataFrame({"site": site}), y)


MIXED = {"site": ["short"] + ["long"] * 19}


@pytest.mark.parametrize(
    ("quantity", "side", "unknown"),
    [("survival", "lower", -0.04), ("incidence", "upper", 0.04), ("restricted_mean", "lower", -0.12)],
)
def test_one_bound_moves_by_the_survivors_of_the_short_curve(curves, quantity, side, unknown):
    with pytest.warns(IdentifiabilityWarning, match="reach past"):
        found = curves.estimate(quantity, MIXED, 5, 1, average=True, details=True).iloc[0]
    wald = np.sign(unknown) * 1.96 * found["standard_error"]
    assert found[side] - found["estimate"] - wald == pytest.approx(unknown, rel=0.25)


def test_a_clear_difference_stays_clear(curves):
    with pytest.warns(IdentifiabilityWarning, match="reach past"):
        found = curves.contrast("survival", MIXED, {"site": ["frail"]}, 5, average=True, details=True).iloc[0]
    half = 1.959964 * found["standard_error"]
    assert found["lower"] == pytest.approx(found["estimate"] - half - 0.8 / 20)
    assert found["upper"] == pytest.approx(found["estimate"] + half)
    assert found["p_value"] < 0.01
