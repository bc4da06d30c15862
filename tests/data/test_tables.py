"""Forms of fit, spreadsheets, categories, clusters and units."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.data.fit_arguments import Reading, read_sample, sort_arguments
from cr_estimators.exceptions import DataWarning, collecting_notes

RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"time": np.ceil(15 * RNG.weibull(2, 60)), "cause": np.resize([1, 2, 0], 60)})
DATA["x"] = RNG.uniform(1, 2, 60)
T, E, X = DATA.time, DATA.cause, DATA[["x"]]
CLEAN = Fitter().fit(T, E, X)


def read(**arguments):
    arguments, roles = sort_arguments(arguments)
    return read_sample(arguments, Reading(), roles)


def test_one_column_and_plain_times():
    expected = Fitter().fit(T, X=X).params_
    with pytest.warns(DataWarning, match=r"X and the times.*y=\.\.\."):
        np.testing.assert_allclose(Fitter().fit(X, T.astype(int)).params_, expected)
    np.testing.assert_allclose(Fitter().fit(X, y=T).params_, expected)
    assert Fitter().fit(X - 1.5, T).causes_ == Fitter().fit(X, T / 7).causes_ == [1]
    assert Fitter().fit(T.to_frame(), E).causes_ == [1, 2]


def test_targets_of_scikit_survival_with_several_causes():
    from sksurv.datasets import load_bmt

    rows, y = load_bmt()
    sample = read(durations=rows, events=y)
    np.testing.assert_array_equal(sample.durations, y["ftime"])
    np.testing.assert_array_equal(sample.events.codes, y["status"])


def test_sample_weight_repeats_rows_and_multiplies_weights():
    weights = np.resize([1, 2, 3, 1], 60)
    expected = Fitter().fit(DATA.loc[DATA.index.repeat(2 * weights)], "time", "cause").log_likelihood_
    for y, extra in ((cr.make_target(T, E), 2 * weights), (cr.make_target(T, E, weights=weights), [2] * 60)):
        assert Fitter().fit(X, y, sample_weight=extra).log_likelihood_ == pytest.approx(expected)


def test_a_position_names_a_column_that_we_named():
    model = Fitter(acceleration={0: "power"}).fit(T, E, X.set_axis(["x0"], axis=1))
    np.testing.assert_allclose(model.params_, Fitter().fit(T, E, np.log(X)).params_)


GRADES = np.resize(["3", "1", "2", "2", "1"], 60).tolist()
DECLARED = pd.Categorical(GRADES, ["2", "9", "1", "3"])


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"g": DECLARED}),
        pl.DataFrame({"g": pl.Series(GRADES, dtype=pl.Enum(["2", "9", "1", "3"]))}),
        pa.table({"g": pa.array(DECLARED)}),
        pa.table({"g": pa.array(DECLARED)}).to_pandas(types_mapper=pd.ArrowDtype),
    ],
    ids=["pandas", "polars", "arrow", "arrow in pandas"],
)
def test_declared_categories_keep_their_order_and_a_lacking_one_gets_the_reference(table, tmp_path):
    model = Fitter().fit(T, E, table)
    dummies = pd.get_dummies(DECLARED, dtype=float)[["1", "3"]]
    np.testing.assert_allclose(model.params_, Fitter().fit(T, E, dummies).params_)
    model.save(tmp_path / "m.json")
    for twin in (model, cr.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        with pytest.warns(DataWarning, match=r"categories \[9\].*reference level, 2"):
            assert twin.predict_median({"g": ["9", "2"]}).nunique() == 1
    with pytest.raises(ValueError, match="unseen level") as error:
        model.predict_median({"g": ["7"]})
    assert "acceleration" not in str(error.value)


def test_polars_categoricals_of_digits_are_categories():
    model = Fitter().fit(T, E, pl.DataFrame({"g": pl.Series(GRADES, dtype=pl.Categorical)}))
    pd.testing.assert_series_equal(model.params_, Fitter().fit(T, E, {"g": pd.Categorical(GRADES)}).params_)


@pytest.mark.parametrize("formula", [None, "x + site", "x + C(site)"])
def test_a_single_category_has_no_term(formula):
    with collecting_notes():
        np.testing.assert_allclose(
            Fitter(formula=formula).fit(T, E, X.assign(site="a")).params_, CLEAN.params_
        )
    with pytest.raises(ValueError, match="'site' is constant"):
        Fitter(acceleration="power", formula=formula).fit(T, E, X.assign(site="a"))


def test_empty_rows_and_columns_and_loose_names():
    lines = DATA.rename(columns={"time": " Time", "x": "X "}).to_csv(index=False).splitlines()
    lines = [line + "," for line in [*lines[:3], ",,", *lines[3:], ",,"]]
    table = pd.read_csv(io.StringIO("\n".join(lines)))
    for formula in (None, "x", "."):
        model = Fitter(formula=formula).fit(table, "time", "CAUSE")
        np.testing.assert_allclose(model.params_, CLEAN.params_)
        assert model.score(table) == pytest.approx(CLEAN.score(X, cr.make_target(T, E)))
        np.testing.assert_allclose(model.predict_median(X), CLEAN.predict_median(X))
    with pytest.warns(DataWarning, match=r"\['notes'\] are wholly empty"):
        np.testing.assert_allclose(Fitter().fit(T, E, X.assign(notes=None)).params_, CLEAN.params_)
    table.iloc[10, 0] = -1
    with pytest.raises(ValueError, match=r"1 value is negative \(row 10\)"):
        Fitter().fit(table, "time", "cause")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATA.to_csv(index=False, sep=";"), "not split.*sep=';'"),
        (DATA.to_csv(index=False, sep="\t"), "not split"),
        ("Test 7,,\n" + DATA.to_csv(index=False), "title row"),
        ("Test 7\n" + DATA.to_csv(index=False), "title row"),
        ("Time,TIME,cause\n1,1,1\n", "Several differ"),
    ],
    ids=range(5),
)
def test_a_misread_header_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        Fitter().fit(pd.read_csv(io.StringIO(text)), "time", "cause")


@pytest.mark.parametrize("formula", [None, "x"])
def test_an_unsplit_header_of_X_is_named(formula):
    with pytest.raises(ValueError, match="not split"):
        Fitter(formula=formula).fit(T, E, pd.read_csv(io.StringIO(DATA.to_csv(index=False, sep=";"))))


def test_clusters_come_through_every_form_and_operation():
    names, codes = np.resize(["b", "a", "c", "d"], 60), np.resize([1, 0, 2, 3], 60)
    for sample in (
        read(durations=DATA.assign(site=names), duration_col="time", event_col="cause", cluster_col="site"),
        read(durations=X, events=cr.make_target(T, E, cluster=names)),
        read(durations=T, events=E, X=X, cluster=names),
    ):
        np.testing.assert_array_equal(sample.cluster, codes)
        assert not sample.optional() and sample.inputs == ("x",)
    sample = read(durations=[1, 1, 1, 2], cluster=[7, 9, 7, 9], removals=[0, 0, 0, 2])
    assert sample.unpacked().cluster.tolist() == [0, 1, 0, 1, 1]
    assert sample.reweighted(np.array([0.0, 2, 1, 0])).cluster.tolist() == [1, 0]
    assert (sample.merged().cluster.tolist(), sample.merged().weights.tolist()) == ([0, 1, 1], [2, 1, 1])
    with pytest.raises(ValueError, match=r"cluster: 1 value is missing \(row 1\)"):
        read(durations=[1, 2], cluster=["a", None])


def test_folds_keep_clusters_whole():
    cluster = np.arange(60) // 4
    tests = [test for _, test in cr.CauseStratifiedKFold(5).split(X, cr.make_target(T, E, cluster=cluster))]
    assert sorted(np.concatenate([np.unique(cluster[test]) for test in tests])) == list(range(15))
    assert [len(test) for test in tests] == [12] * 5


@given(st.integers(0, 1000), st.sampled_from([(0, 1, 2), ("S", "F", "F"), ("censored", "a", "b")]))
def test_expanded_units_have_the_same_likelihood(seed, names):
    rng = np.random.default_rng(seed)
    weights, removals = rng.integers(1, 4, 60), rng.integers(0, 3, 60)
    y = cr.make_target(T, np.array(names)[E], weights=weights, removals=removals)
    rows, units = cr.expand_units(X, y)
    assert len(rows) == len(units) == weights @ (1 + removals) and units.dtype.names == ("event", "duration")
    assert Fitter().fit(rows, units).log_likelihood_ == pytest.approx(Fitter().fit(X, y).log_likelihood_)


def test_the_splitter_warns_of_a_row_that_holds_the_survivors():
    y = cr.make_target(np.arange(1.0, 51), removals=[0] * 49 + [100])
    with pytest.warns(DataWarning, match="row 49 stands for 101 of the 150.*expand_units"):
        list(cr.CauseStratifiedKFold().split(y, y))
    _, units = cr.expand_units(None, y)
    assert [units["event"][test].sum() for _, test in cr.CauseStratifiedKFold().split(units, units)] == [
        10
    ] * 5
    for weights, message in (([1.5, 1], "not a count of units"), ([1e9, 1], "limit")):
        with pytest.raises(ValueError, match=message):
            cr.expand_units(None, cr.make_target([1, 2], weights=weights))
