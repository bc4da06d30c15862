"""Messy data give the result of their clean form, or an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import fit, weibull_test

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import CopulaGraphicFitter, StepStressFitter, TypeII, make_target
from cr_estimators.exceptions import DataWarning
from cr_estimators.families import Family, Parameter

DATA = weibull_test(60).assign(
    time=lambda d: np.ceil(d.time), cause=lambda d: d.cause.map({"censored": 0, "a": 1, "b": 2})
)
CLEAN = fit(DATA)
T, E, X = DATA.time, DATA.cause, DATA.x


def frozen(series):
    array = series.to_numpy(copy=True)
    array.flags.writeable = False
    return array


FORMS = {
    "list": list,
    "tuple": tuple,
    "read-only": frozen,
    "column": lambda s: s.to_numpy()[:, None],
    "one-column frame": lambda s: s.to_frame(),
    "other index": lambda s: s.set_axis([f"unit {i % 7}" for i in range(60)]),
    "float32": lambda s: s.astype("float32"),
    "nullable": lambda s: s.astype("Float64"),
    "arrow": lambda s: s.astype("double[pyarrow]"),
    "arrow array": lambda s: pa.array(s),
    "object": lambda s: s.astype(object),
    "text": lambda s: s.map(" {:.1f} ".format),
    "string dtype": lambda s: s.astype("string[pyarrow]"),
    "polars": lambda s: pl.Series(s.to_numpy()),
    "masked array": lambda s: np.ma.masked_invalid(s.to_numpy()),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_container_gives_the_clean_result(form):
    model = Fitter().fit(
        form(T), form(E), X=form(X), weights=form(T * 0 + 1), entry=form(T * 0), upper=form(T)
    )
    assert model.causes_ == [1, 2]
    np.testing.assert_allclose(model.params_, CLEAN.params_)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.fit(DATA[["x"]], make_target(T, E)),
        lambda m: m.fit(X=DATA[["x"]], y=make_target(T, E)),
        lambda m: m.fit(DATA[["x"]].to_numpy(), pd.DataFrame({"event": E, "duration": T})),
        lambda m: m.fit(DATA, "time", "cause"),
        lambda m: m.fit(pl.from_pandas(DATA), duration_col="time", event_col="cause"),
        lambda m: m.fit(pa.Table.from_pandas(DATA), duration_col="time", event_col="cause"),
        lambda m: m.fit(DATA.convert_dtypes(), duration_col="time", event_col="cause"),
        lambda m: m.fit(T.astype("category"), E.astype("category"), X),
        lambda m: m.fit(
            T, pl.Series(E.astype(str).tolist(), dtype=pl.Categorical), pl.DataFrame({"x": X.to_numpy()})
        ),
        lambda m: m.fit(T, [{e} if e else "Censored" for e in E], X),
        lambda m: m.set_params(censored_label=-1).fit(T, E.replace(0, -1), X),
    ],
)
def test_every_form_of_fit(call):
    np.testing.assert_allclose(call(Fitter()).params_, CLEAN.params_)


def test_the_callers_data_are_neither_changed_nor_kept():
    time, x = T.to_numpy(copy=True), X.to_numpy(copy=True)
    model = Fitter().fit(time, E, X=x)
    assert (time == T).all() and time.flags.writeable and x.flags.writeable
    time[:], x[:] = 1, 0
    pd.testing.assert_frame_equal(model.event_table, CLEAN.event_table)
    np.testing.assert_allclose(model.confidence_intervals("profile"), CLEAN.confidence_intervals("profile"))
    params = model.params_
    params.iloc[0] = 0
    assert model.params_.iloc[0] == pytest.approx(CLEAN.params_.iloc[0])


def test_spellings_of_a_label_are_one_label():
    spellings = {
        0: ["Censored", "0", " censored", False],
        1: ["Turn", "Turn", "turn ", "TURN"],
        2: ["wire"] * 3 + ["Wire\xa0"],
    }
    model = Fitter().fit(T, [spellings[e][i % 4] for i, e in enumerate(E)], X)
    assert model.causes_ == ["Turn", "wire"]
    np.testing.assert_allclose(model.params_, CLEAN.params_)
    assert model.predict_median([0], "turn").iloc[0] == pytest.approx(CLEAN.predict_median([0], 1.0).iloc[0])
    batch = np.resize(["Old", "new", "old ", "new", "Old"], 60)
    with pytest.warns(DataWarning, match="differ only in case"):
        assert fit(DATA.assign(batch=batch)).params_[1].index[2] == ("scale", "batch[T.new]")


def test_masks_in_every_spelling():
    models = [
        Fitter().fit(T, [mask if i < 9 else e for i, e in enumerate(E)])
        for mask in ("*", "1|2", "2 | 1.0", {1, 2}, (2, 1))
    ]
    assert len({round(model.log_likelihood_, 9) for model in models}) == 1
    assert models[0].label_counts_["1|2"] == 9


def test_a_cause_that_may_mean_censored_is_evident(capsys):
    with pytest.raises(ValueError, match="censored_label=1"), pytest.warns(DataWarning, match="no unit is"):
        Fitter().fit(T, 1 + (E > 0))
    with pytest.warns(DataWarning, match="'withdrawn'.*censored_label"):
        Fitter().fit(T, E.map({0: "dead", 1: "withdrawn", 2: "dead"})).print_summary()
    Fitter(censored_label=0).fit(T, 1 + (E != 1)).print_summary()
    printed, censored = capsys.readouterr().out, (E == 1).sum()
    for line in (
        f"cause 'withdrawn' = {censored}",
        f"cause 1 = {censored}",
        f"cause 2 = {60 - censored}",
        "censored or withdrawn = 0",
    ):
        assert line in printed
    CLEAN.print_summary(style="html")
    assert "<table" in capsys.readouterr().out


def test_timedeltas_are_counted_in_a_stated_unit(capsys):
    spans = pd.to_timedelta(T, unit="h")
    for form in (
        spans,
        spans.to_numpy(),
        list(spans),
        [s.to_pytimedelta() for s in spans],
        pl.Series(spans),
        spans.astype("duration[s][pyarrow]"),
    ):
        np.testing.assert_allclose(Fitter(time_unit="hours").fit(form, E, X).params_, CLEAN.params_)
    model = Fitter().fit(DATA[["x"]], make_target(spans, E))
    model.print_summary()
    assert "time unit = days" in capsys.readouterr().out
    assert model.predict_survival_function([0], pd.Timedelta(days=1)).iloc[0, 0] == pytest.approx(
        CLEAN.predict_survival_function([0], 24).iloc[0, 0]
    )
    steps = [
        StepStressFitter(change_times=c, time_unit=u).fit(t, E).params_
        for c, u, t in ((pd.Timedelta(hours=30), "h", spans), (30, None, T))
    ]
    np.testing.assert_allclose(*steps)
    with pytest.raises(ValueError, match="plain numbers of unknown unit"):
        CLEAN.predict_survival_function([0], spans)


def test_columns_are_matched_by_name_at_prediction():
    model = fit(DATA.assign(z=np.arange(60.0)))
    expected = model.predict_median([[0.5, 7]]).iloc[0]
    for rows in (
        pd.DataFrame({"other": [1], "z": [7], "x": [0.5]}),
        {"z": 7, "x": 0.5},
        pd.Series({"z": 7, "other": "text", "x": 0.5}),
        pl.DataFrame({"z": [7], "x": [0.5]}),
    ):
        assert model.predict_median(rows).iloc[0] == expected
    with pytest.raises(ValueError, match=r"columns \['z'\] are missing"):
        model.predict_median(pd.DataFrame({"x": [0.5], "w": [7]}))
    with pytest.raises(ValueError, match="X has 3 features"):
        model.predict_median([[0.5, 7, 1]])


def test_a_categorical_stress_follows_its_law():
    data = DATA.assign(x=X + 1)
    np.testing.assert_allclose(
        *(fit(d, acceleration="power").params_ for d in (data, data.astype({"x": "category"})))
    )


def test_zero_times_where_the_density_allows_them():
    assert Fitter("exponential").fit([0, 1, 2, 5]).params_.iloc[0] == pytest.approx(2)
    assert Fitter().fit([0, 1, 2, 5], [0, 1, 1, 1]).log_likelihood_ == pytest.approx(
        Fitter().fit([1, 2, 5]).log_likelihood_
    )


def changed(series, rows, value):
    series = series.astype(object)
    series.iloc[rows] = value
    return series


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"durations": changed(T, [4, 17, 52], -1)},
            r"durations: 3 values are negative \(rows 4, 17, 52\)\. Durations are",
        ),
        ({"durations": changed(T, [3], None)}, r"durations: 1 value is missing.*row 3"),
        ({"durations": changed(T, [3], pd.NA).astype("Float64")}, "durations: 1 value is missing"),
        ({"durations": np.ma.masked_greater(T.to_numpy(), 80)}, "missing"),
        ({"durations": changed(T, [3], np.inf)}, "durations: 1 value is infinite"),
        ({"durations": changed(T, [3], "1,5")}, "not numeric.*'1,5'"),
        ({"durations": pd.Series(pd.date_range("2020", periods=60))}, "dates"),
        ({"durations": E > 0, "events": T}, "booleans"),
        ({"durations": E, "events": T + np.arange(60) * 100}, "60 distinct causes.*swapped"),
        ({"durations": E, "events": E + 0.5}, "not a whole number.*swapped"),
        ({"durations": [], "events": [], "X": None}, "no rows"),
        ({"events": E[:-1]}, "events: 59 values, but durations has 60"),
        ({"events": changed(E, [5], np.nan)}, r"events: 1 value is missing \(row 5\).*censored.*masked"),
        ({"events": changed(E, [5], " ")}, "events: 1 value is missing"),
        ({"events": E * 0}, "no failures"),
        ({"events": changed(E, [5], "1|3")}, "cause 3, which is seen only inside masks"),
        ({"events": changed(E, [5], "1|0")}, "not a set of causes"),
        ({"events": ["*"] * 60}, "every failure is masked"),
        ({"events": E.sample(frac=1, random_state=0)}, "events: its index differs"),
        ({"X": X.set_axis(range(1, 61))}, "X: its index differs"),
        ({"X": X.to_numpy()[:-1]}, "X: 59 rows"),
        ({"X": changed(X, [2], np.nan)}, r"X\['x'\]: 1 value is missing"),
        ({"X": changed(X, [2], "hot")}, "not numeric.*'hot'"),
        ({"X": X.astype(str).str.replace(".", ",")}, "not numeric"),
        ({"weights": changed(T, [0], -1)}, "weights: 1 value is negative"),
        ({"removals": T / 7}, "removals: .* not a whole number"),
        ({"entry": T + 1}, "entry: 60 values are later"),
        ({"entry": T}, "equal to a failure time"),
        ({"upper": T - 0.5}, "upper: 60 values are below"),
        ({"upper": T + 1}, "finite on a censored row"),
        ({"upper": T + np.inf}, "infinite on a row with a cause"),
    ],
)
def test_bad_data_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Fitter().fit(**{"durations": T, "events": E, "X": X} | arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marginals": "gauss"}, "marginals: 'gauss' is not a family"),
        ({"marginals": {1: "weibull"}}, r"nothing is given for the causes \[2\]"),
        ({"copula": "gauss"}, "copula: 'gauss'"),
        ({"copula": "clayton", "tau": 0.2, "theta": 1}, "not both"),
        ({"tau": 0.2}, "need a copula"),
        ({"copula": "clayton", "tau": [0.2, 0.4]}, "tau: give one number"),
        ({"copula": "clayton", "theta": "2"}, "theta: give one number"),
        ({"acceleration": "power"}, "out of range.*above 0"),
        ({"acceleration": {"volts": "power"}}, "volts"),
        ({"estimation": "both"}, "estimation"),
        ({"formula": "volts"}, "formula: 'volts' fails"),
        ({"fixed": {(1, "sigma"): 1}}, "not a parameter"),
        ({"fixed": {(1, "scale"): 1}}, "several terms"),
        ({"fixed": {(1, "shape"): 0}}, "must lie between"),
        ({"penalizer": -1}, "penalizer"),
        ({"alpha": 95}, "alpha"),
        ({"time_unit": "eons"}, "time_unit"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(DATA, **options)


def test_a_wrong_events_column_is_refused_by_every_fitter():
    values = np.random.default_rng(0).random(200_000)
    for fitter in (Fitter(), CopulaGraphicFitter(), StepStressFitter(change_times=1)):
        with pytest.raises(ValueError, match="200000 distinct values"):
            fitter.fit(values, values)


def test_a_cause_may_be_called_common():
    named = DATA.assign(cause=E.map({0: "censored", 1: "common", 2: "wear"}))
    model = fit(named, fixed={("wear", "shape"): 2.0})
    np.testing.assert_allclose(model.params_, fit(DATA, fixed={(2, "shape"): 2.0}).params_)
    rebuilt = Fitter().from_parameters(model.params_)
    assert rebuilt.causes_ == ["common", "wear"]
    np.testing.assert_allclose(rebuilt.predict_median([0.5]), model.predict_median([0.5]))


def test_a_covariate_named_as_a_result_does_not_clash_with_it():
    table = Fitter().fit(T, E, X=X.rename("tau")).sensitivity("life", [0.5], 0.1, taus=[0.2])
    assert table.loc[0, ["tau", "X_tau", "at"]].tolist() == [0.2, 0.5, 0.1]
    with pytest.raises(ValueError, match="its own column 'duration'"):
        Fitter().fit(T, E, X=X.rename("duration")).simulate(TypeII(5, 3), [0.5])


def test_names_that_would_give_two_parameters_one_key_are_refused():
    class Scaled(Family):
        parameters = (Parameter("factor", time_power=-1),)

        def cumulative_hazard(self, t, factor):
            return factor * t

    with pytest.raises(ValueError, match="events: 'copula' labels"):
        Fitter().fit(T, E.replace({1: "copula"}))
    with pytest.raises(ValueError, match="events: 'common' labels"):
        StepStressFitter(change_times=30, factor="common").fit(T, E.replace({1: "common"}))
    with pytest.raises(ValueError, match="marginals: 'factor' names"):
        StepStressFitter(Scaled(), change_times=30).fit(T, E)
    np.testing.assert_allclose(Fitter().fit(T, E, X=X.rename("Intercept")).params_, CLEAN.params_)
