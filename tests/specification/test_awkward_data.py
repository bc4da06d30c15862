"""Data that a plain likelihood cannot take as they are: times of 0, empty categories, spare columns."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed, weibull_test
from scipy import optimize, stats

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators.exceptions import BoundaryWarning, ConvergenceError, DataWarning, IdentifiabilityWarning


def with_zeros():
    data = weibull_test(150, theta=0)
    return data.assign(time=np.floor(data.time / 8) * 8)


@pytest.mark.filterwarnings("ignore:durations. the failure times lie on a grid")
def test_failures_at_time_zero_lie_before_the_first_positive_time():
    data = with_zeros()
    times, failed = data.time.to_numpy(), (data.cause != "censored").to_numpy()
    with pytest.warns(DataWarning, match=rf"{(times == 0).sum()} failures are at time 0.*between 0 and 8"):
        model = Fitter().fit(times, failed)

    def minus_log_likelihood(logs):
        law = stats.weibull_min(np.exp(logs[1]), scale=np.exp(logs[0]))
        return -np.where(
            times == 0, law.logcdf(8), np.where(failed, law.logpdf(times), law.logsf(times))
        ).sum()

    best = optimize.minimize(minus_log_likelihood, [4.0, 0.5])
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    assert model.event_table.loc[0, "observed"] == (times == 0).sum()
    # Data that are scored later get the fit's first time, and not their own.
    alone = model.score([0.0], [True])
    assert alone == pytest.approx(np.log(1 - model.predict_survival_function(times=8).iloc[0, 0]))


def test_byar_with_its_deaths_at_time_zero(shared):
    data = shared("data/cohorts/byar")
    with pytest.warns(DataWarning, match="time 0"):
        assert Fitter().fit(data.time, data.cause).log_likelihood_ == pytest.approx(-2125.26543, abs=1e-4)


def test_likelihoods_that_read_time_zero_differently_are_not_compared_in_silence():
    data = with_zeros()[["time", "cause"]]
    with our_warnings_allowed():
        small, large = fit(data, "exponential"), fit(data, "weibull")
        with pytest.raises(ValueError, match="time 0 as intervals"):
            cr.likelihood_ratio_test(small, large)
        with pytest.warns(IdentifiabilityWarning, match="cannot be compared"):
            cr.compare([small, large], data.time, data.cause)


def with_empty_category(reference_is_empty=False):
    data = weibull_test(200, theta=0)
    rare = (data.cause != "b") & (np.arange(200) % 7 == 0)
    return data.assign(group=np.where(rare, "a" if reference_is_empty else "z", "m")), rare


@pytest.mark.parametrize("reference_is_empty", [False, True])
@pytest.mark.parametrize("effects", ["time", "hazard"])
def test_a_category_without_failures_of_a_cause_gives_the_limit(reference_is_empty, effects):
    data, rare = with_empty_category(reference_is_empty)
    with pytest.warns(BoundaryWarning, match="infinite.*group"):
        model = fit(data, effects=effects)
    # In the limit, cause b is fitted to the other units alone.
    rest = fit(data[~rare].assign(cause=lambda d: d.cause == "b").drop(columns="group"), effects=effects)
    parameter = "scale" if effects == "time" else "hazard"
    for name, term in ((parameter, "x"), ("shape", "")):
        assert model.params_["b", name, term] == pytest.approx(rest.params_[1, name, term], rel=1e-4)
        assert model.standard_errors_["b", name, term] == pytest.approx(
            rest.standard_errors_[1, name, term], rel=1e-3
        )
    term = "group[T.m]" if reference_is_empty else "group[T.z]"
    assert np.isfinite(model.confidence_intervals().loc["b", parameter, term]).sum() == 1
    assert np.isnan(model.standard_errors_["b", parameter, term])

    empty, full = ({"x": [0.5], "group": [group]} for group in (data.group[rare].iloc[0], "m"))
    assert model.estimate("incidence", full, 50, "b").iloc[0, -2:].between(0.1, 0.9).all()
    with pytest.warns(IdentifiabilityWarning, match="whole range"):
        assert model.estimate("incidence", empty, 50, "b").iloc[0, -3:].astype(float).round(6).tolist() == [
            0,
            0,
            1,
        ]
    with our_warnings_allowed():
        assert 0.02 < model.estimate("incidence", empty, 50, "b", "profile")["upper"][0] < 0.3


def test_under_a_physical_law_it_stays_an_error():
    data, rare = with_empty_category()
    with pytest.raises(ConvergenceError, match="two stress levels"):
        fit(data[["time", "cause"]].assign(volts=np.where(rare, 1.0, 2.0)), acceleration="power")
    with pytest.raises(ValueError, match="'volts' is constant"):
        fit(data[["time", "cause"]].assign(volts=2.0), acceleration="power")
    with pytest.raises(ValueError, match="collinear"):
        fit(data[["time", "cause"]].assign(v=1 + data.x, w=(1 + data.x) ** 2), acceleration="power")


def test_constant_and_collinear_columns_get_no_effect():
    data = weibull_test()
    plain = fit(data)
    with pytest.warns(IdentifiabilityWarning, match=r"\['site', 'one', 'twice'\] are constant, or follow"):
        model = fit(data.assign(one=0.1, twice=1 - 2 * data.x, site="here"))
    assert (model.AIC_, model.params_["a", "scale", "twice"]) == (pytest.approx(plain.AIC_), 0)
    pd.testing.assert_frame_equal(model.summary.loc[plain.params_.index], plain.summary, rtol=1e-6)
    assert np.isnan(model.standard_errors_["b", "scale", "one"])
    assert model.confidence_intervals().loc["b", "scale", "one"].tolist() == [-np.inf, np.inf]

    row = {"x": [0.3], "one": [0.1], "twice": [0.4], "site": ["here"]}
    assert model.predict_median(row)[0] == pytest.approx(plain.predict_median([0.3])[0])
    for other in ({"one": [0.2]}, {"twice": [0.5]}):
        with pytest.warns(IdentifiabilityWarning, match=f"need the effect of.*{next(iter(other))}"):
            model.predict_median(row | other)
    assert fit(data.assign(one=0.1, twice=1 - 2 * data.x), penalizer=0.01).params_["a", "scale", "twice"] > 0


def test_a_law_needs_no_failure_in_its_last_step():
    rng = np.random.default_rng(0)
    times = rng.weibull(2, 60) * 10
    times = np.where(times > 5, 5 + (times - 5) / 4, times)
    reached = cr.StepStressFitter("weibull", [5], [1, 2], "power").fit(times)
    further = cr.StepStressFitter("weibull", [5, 99], [1, 2, 3], "power").fit(times)
    pd.testing.assert_frame_equal(further.summary, reached.summary, rtol=1e-5)
    with pytest.raises(ValueError, match="before the step at 50"):
        cr.StepStressFitter("weibull", [50, 99], [1, 2, 3], "power").fit(times)


def test_a_bad_step_is_counted_once_and_not_for_every_unit():
    with pytest.raises(ValueError, match=r"stresses\['stress'\]: 1 value is out of range \(row 1\)"):
        cr.StepStressFitter("weibull", [5], [1, -2], "power").fit(np.arange(1.0, 30))


def test_a_message_counts_distinct_times_only_where_they_are_few(shared):
    with pytest.raises(ConvergenceError, match="only 1 distinct failure time for 2 parameters"):
        Fitter().fit([4, 4, 4])
    data = shared("hard/late_entry_message")
    with pytest.raises(ConvergenceError, match="Fix the shape") as error:
        Fitter().fit(data["exit"], data["status"], entry=data["entry"])
    assert "distinct" not in str(error.value)
    Fitter(fixed={(1, "shape"): 1.5}).fit(data["exit"], data["status"], entry=data["entry"])


def test_the_penalizer_spares_the_shape_which_lifelines_does_not():
    data = weibull_test().assign(cause=lambda d: d.cause != "censored")
    ours, plain = fit(data, penalizer=1e4), fit(data[["time", "cause"]])
    assert ours.params_[1, "shape", ""] == pytest.approx(plain.params_[1, "shape", ""], rel=1e-3)
    theirs = lifelines.WeibullAFTFitter(penalizer=10).fit(data, "time", "cause")
    assert np.exp(theirs.params_["rho_", "Intercept"]) < 0.9 * plain.params_[1, "shape", ""]
