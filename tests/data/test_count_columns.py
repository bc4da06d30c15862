"""A table's column of counts is not passed over in silence."""

import pandas as pd
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import DataWarning

TABLE = pd.DataFrame({"hours": [12, 31, 47, 75, 90, 100], "failed": [1, 1, 0, 1, 1, 0]})
COUNTS = [1, 2, 3, 1, 4, 20]


@pytest.mark.parametrize("formula", [None, "1"])
@pytest.mark.parametrize("name", ["count", "Qty", "Number in State"])
def test_unused_counts_are_warned_of_and_the_remedy_works(name, formula):
    table, model = TABLE.assign(**{name: COUNTS}), Fitter("exponential", formula=formula)
    with pytest.warns(DataWarning, match=f"weights_col='{name}'"):
        model.fit(table, "hours", "failed")
    model.fit(table, "hours", "failed", weights_col=name)
    assert model.params_.iloc[0] == pytest.approx(TABLE["hours"] @ COUNTS / 8)


@pytest.mark.parametrize(("name", "formula"), [("count", "count"), ("weight", None), ("frequency", None)])
def test_a_covariate_draws_no_warning(name, formula):
    model = Fitter("exponential", formula=formula).fit(TABLE.assign(**{name: COUNTS}), "hours", "failed")
    assert (1, "scale", name) in model.params_


@pytest.mark.parametrize("formula", [None, "1"])
@pytest.mark.parametrize("name", ["removals", "Withdrawn", "n_removed"])
def test_unused_removals_are_warned_of_and_the_remedy_works(name, formula):
    table, model = TABLE.assign(**{name: [2, 0, 1, 0, 5, 0]}), Fitter("exponential", formula=formula)
    with pytest.warns(DataWarning, match=f"removals_col='{name}'"):
        model.fit(table, "hours", "failed")
    model.fit(table, "hours", "failed", removals_col=name)
    assert model.params_.iloc[0] == pytest.approx(TABLE["hours"] @ (1 + table[name]) / 4)


def test_a_column_without_any_removals_draws_no_warning():
    model = Fitter("exponential", formula="1").fit(TABLE.assign(removals=0), "hours", "failed")
    assert model.params_.iloc[0] == pytest.approx(TABLE["hours"].sum() / 4)
