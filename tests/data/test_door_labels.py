"""Which labels mean censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cr_estimators import CauseStratifiedKFold, make_target
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.data.forms import Reading, read_sample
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


@pytest.mark.parametrize("names", ["A B C", "B C", "F S X", "F S 0", "Left Right", "N S", "Y N M"])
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


def test_survivors_under_any_name_draw_a_warning():
    stress = np.resize([1.0, 2.0, 3.0], 80)
    events = np.where(FAILED, "Ausfall", "heil")
    for given in ({"durations": T}, {"durations": T * stress, "X": stress}):
        with pytest.warns(DataWarning, match="pile up.*censored_label='heil'"):
            read(events, **given).check_fittable(censoring_stated=False)
        read(events, **given).check_fittable(censoring_stated=True)
    read(np.resize(["a", "b"], 80), durations=np.ceil(LIVES / 10)).check_fittable(censoring_stated=False)


def test_bearing_cage(shared):
    data = shared("data/bearing_cage")
    failed = data.cause == "failure"
    model = Fitter().fit(data.time, np.where(failed, "F", "S"), weights=data["count"])
    assert model.predict_percentile(p=0.9).iloc[0] == pytest.approx(3903, abs=1)
    sample = read(np.where(failed, "panne", "suspendu"), durations=data.time, weights=data["count"])
    with pytest.warns(DataWarning, match="censored_label='suspendu'"):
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
