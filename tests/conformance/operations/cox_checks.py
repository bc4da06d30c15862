"""The checks of proportional hazards."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import chi2

from ..registry import CHECK, IN_CAUSE_ORDER, operation


@operation("proportional_hazards_test", IN_CAUSE_ORDER, share=1.0)
def proportional_hazards(s):
    table = s.model.proportional_hazards_test()
    assert_allclose(table["p_value"], chi2.sf(table["statistic"], table["df"]))
    for _, own in table.groupby("cause"):
        assert own["df"].iloc[-1] == own["df"].iloc[:-1].sum()
        assert own["statistic"].iloc[-1] >= own["statistic"].max() - 1e-9
    return np.sort(table["statistic"].to_numpy())


@operation("proportional_hazards_test and its Schoenfeld residuals", CHECK, share=1.0)
def schoenfeld_residuals(s):
    table, failures = s.model.residuals("schoenfeld"), s.table[s.table["cause"] != "censored"]
    assert len(table) == len(failures) and table.columns.equals(s.model.params_.index)
    weights = np.broadcast_to(s.table.get("weights", 1.0), len(s.table))[table.index]
    assert_allclose(weights @ table, 0, atol=1e-3)
