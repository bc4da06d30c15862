"""Input that is ambiguous or wrong gets a message whose remedy works."""

import numpy as np
import pandas as pd
import pytest
from helpers import weibull_test
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import DataWarning, IdentifiabilityWarning

DATA = weibull_test(90).assign(z=np.random.default_rng(1).normal(size=90))
T, E = DATA.time, DATA.cause


def pieces(n=150):
    """Two rows for each unit that outlives its change of dose."""
    rng = np.random.default_rng(2)
    change, exposure = rng.uniform(0.2, 1, n), rng.weibull(2, n)
    end = np.where(exposure < change, exposure, change + (exposure - change) / 2)
    first = pd.DataFrame({"id": range(n), "a": 0.0, "b": np.minimum(end, change), "e": end < change, "x": 0})
    second = first.assign(a=change, b=end, e=True, x=1)[end > change]
    return pd.concat([first, second]).sort_values(["id", "a"])


STACKED = {"duration_col": "b", "event_col": "e", "entry_col": "a"}


@pytest.mark.parametrize("cluster", ["id", None])
def test_stacked_rows_under_effects_on_time(cluster):
    rows = pieces() if cluster is None else pieces().sample(frac=1, random_state=0)
    with pytest.warns(DataWarning, match=r"pieces of the same units.*histories\("):
        Fitter(formula="x").fit(rows, **STACKED, cluster_col=cluster)
    Fitter(formula="x", effects="hazard").fit(rows, **STACKED, cluster_col=cluster)
    Fitter(formula="id").fit(rows, **STACKED, cluster_col=cluster)
    joined = Fitter().fit(*cr.histories(rows, "id", "a", "b", "e"))
    assert joined.params_[1, "scale", "x"] == pytest.approx(-np.log(2), abs=0.25)


def test_clusters_that_enter_late_on_a_grid_are_not_taken_for_pieces():
    rng = np.random.default_rng(0)
    for _ in range(300):
        entry = rng.integers(0, 4, 40).astype(float)
        given = {
            "durations": entry + rng.integers(1, 4, 40),
            "events": rng.integers(0, 2, 40),
            "entry": entry,
        }
        given |= {"X": rng.normal(size=40)} | ({"cluster": np.arange(40) // 2} if rng.random() < 0.5 else {})
        assert not cr.data.fit_arguments.read_sample(
            given, cr.data.fit_arguments.Reading()
        ).has_stacked_histories(["x0"])


def test_changing_weights_name_the_stacked_form():
    rows = pieces().assign(w=lambda d: 1.0 + d.x / 2)
    with pytest.raises(ValueError, match=r"'w' changes over time.*entry_col.*cluster_col.*effects='hazard'"):
        cr.histories(rows, "id", "a", "b", "e", weights_col="w")
    Fitter(effects="hazard").fit(rows, **STACKED, weights_col="w", cluster_col="id")


def test_a_scaler_on_histories_says_what_to_do():
    with pytest.raises(TypeError, match=r"changes over time.*scaler.*leave the step out"):
        make_pipeline(StandardScaler(), Fitter()).fit(*cr.histories(pieces(), "id", "a", "b", "e"))


def test_a_single_value_in_a_dict_stands_for_every_row():
    model = Fitter().fit(T, E, DATA[["x", "z"]].assign(g=np.resize(["u", "v"], 90)))
    X = {"x": 0.5, "z": [1, 5], "g": "v"}
    pd.testing.assert_series_equal(model.predict_median(X), model.predict_median(pd.DataFrame(X)))
    with pytest.raises(ValueError, match="different lengths"):
        model.predict_median(X | {"x": [0, 1, 2]})


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        *[(text, "had not failed.*mark the row censored") for text in ("500+", "> 500", "500 S", "500*")],
        ("<500", "already failed.*duration of 0"),
        ("100-200", "an interval"),
        ("*", "missing time.*write 0.*write inf"),
        ("500 h", "plain number"),
    ],
)
def test_a_sign_in_a_time_keeps_its_meaning(text, advice):
    for given in ({"durations": [1, 2, text]}, {"durations": [1, 2, 3], "upper": [2, 3, text]}):
        with pytest.raises(ValueError, match=advice):
            Fitter().fit(**given)


def test_a_heading_with_brackets_in_a_formula():
    X = DATA[["x"]].set_axis(["Stroke (mm)"], axis=1)
    for formula in ("Stroke (mm)", "np.log(Stroke (mm) + 1)"):
        with pytest.raises(ValueError, match="backticks") as caught:
            Fitter(formula=formula).fit(T, E, X)
        assert "\x1b" not in str(caught.value)
    assert Fitter(formula="`Stroke (mm)`").fit(T, E, X).params_.equals(Fitter().fit(T, E, X).params_)


@pytest.mark.parametrize(
    "slip",
    [
        "recurrence.",
        "re-currence",
        "recurrance",
        "recurence",
        "recurrnece",
        "censord",
        "<b>recurrence</b>",
        "\uff52ecurrence",
    ],
)
def test_a_slip_in_a_label_is_named(slip):
    events = E.replace({"a": "recurrence"}).where(np.arange(90) > 0, slip)
    with pytest.warns(DataWarning, match=f"{slip!r}.* look like one label"):
        cr.CopulaGraphicFitter(tau=0).fit(T, events)


@pytest.mark.parametrize("names", ["A+,A-", "mode 1.1,mode 11", "bearing A,bearing B", "bearingA,bearingB"])
def test_labels_that_differ_on_purpose(names):
    common, rare = names.split(",")
    assert len(Fitter().fit(T, E.replace({"a": common}).where(np.arange(90) > 2, rare)).causes_) == 3


def test_a_slip_in_a_category_is_named():
    with pytest.warns(DataWarning, match="'site a' and 'site_a' differ only in punctuation"):
        Fitter().fit(T, E, np.resize(["site a", "site_a"], 90))


@pytest.mark.parametrize("scaled", [False, True])
def test_complete_one_hot_coding_is_only_mentioned_in_the_summary(scaled, capsys):
    X = pd.DataFrame({"x": DATA.x.astype(str), "g": np.resize(["u", "v"], 90)})
    steps = [OneHotEncoder(sparse_output=False), *[StandardScaler()] * scaled, Fitter()]
    pipeline = make_pipeline(*steps).fit(X, cr.make_target(T, E))
    expected = Fitter().fit(T, E, X.astype("category")).predict(X.astype("category"))
    np.testing.assert_allclose(pipeline.predict(X), expected, rtol=1e-6)
    pipeline[-1].print_summary()
    assert "x2 (the reference" in capsys.readouterr().out
    with pytest.warns(IdentifiabilityWarning, match="need the effect"):
        pipeline[-1].predict(np.zeros((1, 5)) + 3)


@pytest.mark.parametrize("law", ["linear", "power"])
def test_a_natural_spline_draws_no_warning(law):
    X = np.exp(DATA[["z"]])
    plain = Fitter(formula="cr(z, df=3)", acceleration=law).fit(T, E, X)
    centred = Fitter(formula="cr(z, df=2, constraints='center')", acceleration=law).fit(T, E, X)
    np.testing.assert_allclose(plain.predict(X), centred.predict(X), rtol=1e-6)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("fahrenheit", "F"), ("Temp (°F)", "°F"), ("temp_C", "degC"), ("TempC", "Celsius"), ("Oven [C]", "c")],
)
def test_a_heading_that_names_another_unit(heading, unit):
    X, law = pd.DataFrame({heading: 400 + 100 * DATA.x}), cr.Arrhenius(unit)
    with pytest.warns(DataWarning, match=rf"read as kelvin.*Arrhenius\(unit='{law.unit}'\)"):
        Fitter(acceleration="arrhenius").fit(T, E, X)
    kelvin = X[heading] + 273.15 if law.unit == "celsius" else (X[heading] + 459.67) / 1.8
    expected = Fitter(acceleration="arrhenius").fit(T, E, kelvin.rename("T (K)")).params_
    np.testing.assert_allclose(Fitter(acceleration=law).fit(T, E, X).params_, expected, rtol=1e-6)


@pytest.mark.parametrize("heading", ["temp", "chamber_c", "T", "stress", "temp_ref", "tc"])
def test_other_headings_name_no_unit(heading):
    cr.Arrhenius().warn_of_odd_values(np.array([400.0]), heading)
    with pytest.raises(ValueError, match="not one of kelvin"):
        cr.Arrhenius(heading)
