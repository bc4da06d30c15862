"""Which labels mean censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cr_estimators import CauseStratifiedKFold, make_target
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.data.fit_arguments import Reading, read_sample
from cr_estimators.exceptions import DataWarning

LIVES = 100 * np.random.default_rng(0).weibull(2, 80)
T, FAILED = np.minimum(LIVES, 90), LIVES < 90
SHAPE, _, SCALE = stats.weibull_min.fit(stats.CensoredData.right_censored(T, ~FAILED), floc=0)


def read(events, causes=None, **given):
    given = {"durations": np.arange(1.0, len(events) + 1), "events": events} | given
    return read_sample(given, Reading(causes=causes))


@pytest.mark.parametrize(
    "pair",
    [
        *["F/S", "F/C", "yes/no", "Y/N", "fail/pass", "Failure/Runout", "broke/OK", "Failed/Right"],
        *["Failed/Not failed", "1:DECEASED/0:LIVING", "dead/alive"],
    ],
)
def test_words_and_pairs_are_censoring(pair):
    failed, survived = pair.split("/")
    events = np.where(FAILED, failed, survived)
    model = Fitter().fit(T, events)
    assert model.causes_ == [failed]
    np.testing.assert_allclose(model.params_, [SCALE, SHAPE], rtol=1e-4)
    assert read(events).censored_labels == (survived,)
    assert not read(events[~FAILED], causes=[failed]).events.codes.any()


@pytest.mark.parametrize(
    "names",
    ["A B C", "B C", "F S X", "F S 0", "Left Right 0", "interval screen 0", "Left Stayed", "N S", "Y N M"],
)
def test_other_labels_stay_causes(names):
    sample = read(names.split() * 3)
    assert set(sample.causes) == set(names.split()) - {"0"}
    assert sample.censored_labels == ()


def test_a_fitted_models_causes_and_a_stated_label_decide():
    assert read(["F", "S", "S"], causes=["F", "S"]).events.codes.tolist() == [1, 2, 2]
    assert read(["alive", "dead"], causes=["alive", "dead"]).events.codes.tolist() == [1, 2]
    assert Fitter(censored_label="censored").fit(LIVES, np.resize(["F", "S"], 80)).causes_ == ["F", "S"]
    for events, causes in ((["A", "C"], ["A", "B"]), (["F", "S", 0], ["F"])):
        with pytest.raises(ValueError, match="not one of the causes"):
            read(events, causes)


def test_a_fold_that_would_read_the_labels_differently_is_refused():
    y = make_target(np.arange(1.0, 22), ["F", "S"] * 10 + ["censored"])
    with pytest.raises(ValueError, match="state censored_label"):
        list(CauseStratifiedKFold(3).split(y, y))


@pytest.mark.parametrize("names", ["A D", "Stayed Churned", "1 2", "S", "heil Ausfall"])
def test_labels_without_any_censoring_draw_one_warning(names):
    events = np.resize(names.split(), 80)
    with pytest.warns(
        DataWarning, match=f"no unit is censored.*{names.split()[0]}.*censored_label"
    ) as caught:
        Fitter().fit(LIVES, events)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_no_warning_about_labels_where_they_are_clear():
    pair = np.where(FAILED, "D", "A")
    np.testing.assert_allclose(Fitter(censored_label="A").fit(T, pair).params_, [SCALE, SHAPE], rtol=1e-4)
    Fitter(censored_label="censored").fit(LIVES, pair)
    Fitter().fit(LIVES, pair, removals=np.arange(80) == 3)
    for events in (None, np.ones(80), np.ones(80, dtype=bool)):
        Fitter().fit(LIVES, events)


@pytest.mark.parametrize("stated", ["auto", "Right"])
@pytest.mark.parametrize(
    "words", ["Left Interval Right Failed", "left-censored interval_censored Right broke"]
)
def test_kinds_of_censoring(words, stated):
    kind = np.select([LIVES < 30, LIVES < 60, LIVES > 90], [0, 1, 2], 3)
    lower, upper = np.choose(kind, [30, 30, 90, LIVES]), np.choose(kind, [30, 60, 90, LIVES])
    truth = stats.CensoredData(
        LIVES[kind == 3],
        left=lower[kind == 0],
        right=lower[kind == 2],
        interval=np.c_[lower, upper][kind == 1],
    )
    shape, _, scale = stats.weibull_min.fit(truth, floc=0)
    events = np.array(words.split())[kind]
    model = Fitter(censored_label=stated).fit(lower, events, upper=upper)
    np.testing.assert_allclose(model.params_, [scale, shape], rtol=1e-4)
    parts = [
        model.score(None, make_target(lower[kind == k], events[kind == k], upper=upper[kind == k]))
        for k in range(4)
    ]
    assert np.bincount(kind) @ parts == pytest.approx(model.log_likelihood_)
    with pytest.raises(ValueError, match="'interval' without an upper end"):
        Fitter().fit(lower, events)


def test_left_and_right_alone_may_be_either():
    seen = np.resize([40.0, 80, 120, 60], 80)
    events = np.where(seen > LIVES, "Left", "Right")
    truth = stats.CensoredData(left=seen[seen > LIVES], right=seen[seen <= LIVES])
    shape, _, scale = stats.weibull_min.fit(truth, 2, scale=100, floc=0)
    with pytest.warns(DataWarning, match="kinds of censoring"):
        model = Fitter().fit(seen, events)
    for each in (model, Fitter(censored_label="right").fit(seen, events)):
        np.testing.assert_allclose(each.params_, [scale, shape], rtol=1e-4)
    assert Fitter(censored_label="censored").fit(LIVES, events).causes_ == ["Left", "Right"]


def test_published_kinds_of_censoring(shared):
    tubes, motors = shared("data/heat_exchanger"), shared("data/rocket_motor")
    model = Fitter().fit(tubes.lower, tubes.event, upper=tubes.upper, weights=tubes["count"])
    assert model.predict_percentile(p=0.9).iloc[0] == pytest.approx(4.44, abs=0.005)
    model = Fitter(censored_label="Right").fit(motors.years, motors.event, weights=motors["count"])
    assert model.predict_percentile(p=0.9).iloc[0] == pytest.approx(16.09, abs=0.005)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, table: model.fit(table["t"], table["Censor"]),
        lambda model, table: model.fit(table, "t", "Censor"),
        lambda model, table: model.fit(table.to_dict("list"), duration_col="t", event_col="Censor"),
        lambda model, table: model.fit(y=make_target(table["t"], table["Censor"])[::-1]),
    ],
)
def test_a_heading_that_contradicts_the_reading(call):
    table = pd.DataFrame({"t": np.where(FAILED, T, T - np.arange(80)), "Censor": 1 - FAILED})
    with pytest.warns(DataWarning, match="named 'Censor'.*censored_label=1"):
        call(Fitter(), table)
    np.testing.assert_allclose(
        call(Fitter(censored_label=1), table).params_, Fitter().fit(table.t, FAILED).params_
    )
    call(Fitter(censored_label=0), table)


def test_a_column_for_each_mode_is_refused_by_name():
    times = np.c_[LIVES, LIVES[::-1]]
    for arguments in ([times], [times, times < 90], [pd.DataFrame(times, columns=["a", "b"])] * 2):
        with pytest.raises(ValueError, match=r"first failure.*NonparametricCopulaReliability"):
            Fitter().fit(*arguments)


def test_bearing_cage(shared):
    data = shared("data/bearing_cage")
    failed = data.cause == "failure"
    model = Fitter().fit(data.time, np.where(failed, "F", "S"), weights=data["count"])
    assert model.predict_percentile(p=0.9).iloc[0] == pytest.approx(3903, abs=1)
    sample = read(np.where(failed, "panne", "suspendu"), durations=data.time, weights=data["count"])
    with pytest.warns(DataWarning, match="'suspendu'.*censored_label"):
        sample.check_fittable(censoring_stated=False)


def test_blank_ends_of_intervals():
    lower, upper = pd.Series([np.nan, 1, 2, 2, 3, 4]), pd.Series([1, 2, 3, np.nan, 4, np.nan])
    with pytest.warns(DataWarning, match="exact.*survivors.*inf"):
        exact = Fitter().fit(lower, upper=upper)
    with pytest.warns(DataWarning, match="survivors"):
        make_target(lower, upper=upper)
    for model, ends in ((exact, upper.fillna(lower)), (None, upper.fillna(np.inf))):
        shape, _, scale = stats.weibull_min.fit(
            stats.CensoredData.interval_censored(lower.fillna(0), ends), floc=0
        )
        model = model or Fitter().fit(lower, upper=ends)
        np.testing.assert_allclose(model.params_, [scale, shape], rtol=1e-3)


def test_blank_upper(shared):
    data = shared("hard/blank_upper")
    with pytest.warns(DataWarning, match="survivors"):
        Fitter().fit(data.t1, upper=data.t2, weights=data.f)
    model = Fitter().fit(data.t1.replace(0, np.nan), upper=data.t2.fillna(np.inf), weights=data.f)
    assert model.predict_survival_function(times=1000).iloc[0, 0] == pytest.approx(0.983, abs=1e-3)
