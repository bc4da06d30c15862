"""Tables that are not data frames, and columns of time spans."""

import datetime

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr

X = pd.DataFrame({"lot": np.arange(60) % 2, "load": np.arange(60) % 5})
TIMES = pd.Series(np.random.default_rng(0).exponential(size=60) * (1 + X["lot"]))
EVENTS = (np.arange(60) % 7 > 0).astype(int)


def fit(table, times=TIMES):
    return cr.CopulaCompetingRiskFitter("exponential").fit(times, EVENTS, table)


def test_series_in_a_dict_are_refused_in_another_order():
    shuffled = {"lot": X["lot"].sort_values(), "load": X["load"]}
    with pytest.raises(ValueError, match="index differs"):
        fit({"lot": shuffled["lot"]})
    with pytest.raises(ValueError, match="index differs"):
        fit(X).predict(shuffled)


def test_series_in_a_dict_with_unrelated_indexes_are_paired_by_position():
    table = {"lot": X["lot"].set_axis(X.index + 100), "load": X["load"]}
    np.testing.assert_allclose(fit(table).params_, fit(X).params_)


def test_a_list_of_records_is_matched_by_name():
    model, records = fit(X), X[["load", "lot"]].to_dict("records")
    np.testing.assert_allclose(model.predict(records[:2]), model.predict(X[:2]))
    np.testing.assert_allclose(fit(X.to_dict("records")).params_, model.params_)


def test_a_lazy_table_is_refused_by_name():
    lazy = pytest.importorskip("polars").DataFrame(X.to_dict("list")).lazy()
    with pytest.raises(ValueError, match="collect"):
        fit(lazy)
    np.testing.assert_allclose(fit(lazy.collect()).params_, fit(X).params_)


def test_the_remedy_for_a_covariate_of_time_spans_works():
    spans = X.assign(load=pd.to_timedelta(X["load"], unit="D"))
    with pytest.raises(ValueError, match=r"Divide them by a unit"):
        fit(spans, pd.to_timedelta(TIMES, unit="D"))
    divided = spans.assign(load=spans["load"] / datetime.timedelta(days=1))
    np.testing.assert_allclose(fit(divided).params_, fit(X).params_)


@pytest.mark.parametrize("unit", ["h", "ns"])
def test_a_demonstration_refuses_a_time_span(unit):
    with pytest.raises(ValueError, match="at: give a positive number"):
        cr.planning.demonstration(0.95, np.timedelta64(1000, unit))
