"""An option that no plot knows is refused by name."""

import pytest

import cr_estimators as cr


@pytest.mark.parametrize("plot", ["plot", "plot_cumulative_incidence"])
@pytest.mark.parametrize("option", ["logx", "iloc", "figsize"])
def test_an_unknown_option_is_named(plot, option):
    model = cr.CopulaGraphicFitter(tau=0).fit([1, 2, 3, 4], [1, 0, 2, 1])
    with pytest.raises(ValueError, match=f"^{option}: not an option"):
        getattr(model, plot)(**{option: True}, lw=2)
