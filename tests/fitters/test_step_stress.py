import numpy as np
import pandas as pd
import pytest
from helpers import fit, fit_with, our_warnings_allowed, renamed

from cr_estimators import ProgressiveTypeII, StepStressFitter, StepStressMixtureFitter, TypeI, TypeII
from cr_estimators.exceptions import BoundaryWarning, ConvergenceError, IdentifiabilityWarning

MIXTURE = {
    (1, "rate_1"): 4.0,
    (1, "rate_2"): 0.2,
    (2, "rate_1"): 2.0,
    (2, "rate_2"): 0.1,
    ("common", "factor"): 3.0,
}


@pytest.mark.parametrize(
    ("options", "expected", "log_likelihood"),
    [
        ({"marginals": "exponential", "factor": "common"}, [20.1922, 14.5832, 15.4972], -77.19663),
        ({}, [90.588, 0.76924, 111.39, 7.6982, 1.5320, 3.4134], -71.87362),
        ({"copula": "clayton", "theta": 1}, [76.497, 0.77177, 164.82, 7.4600, 1.5583, 4.8049], -71.87734),
    ],
)
def test_solar_lighting(solar, options, expected, log_likelihood):
    model = fit_with(StepStressFitter(change_times=5, **options), solar)
    np.testing.assert_allclose(model.params_, expected, rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    if "factor" in options:
        assert type(model.acceleration_factor_) is float and model.acceleration_factor_ == pytest.approx(
            expected[-1], rel=1e-4
        )
    else:
        assert model.acceleration_factor_.to_dict() == pytest.approx(
            {1: expected[2], 2: expected[5]}, rel=1e-4
        )


def test_solar_lighting_mixture(solar):
    with our_warnings_allowed():
        known, mirrored, free = (fit_with(StepStressMixtureFitter(5, w), solar) for w in (0.4, 0.6, None))
    assert known.log_likelihood_ >= -74.58370 - 1e-5
    assert (len(known.params_), len(free.params_), known.weight_) == (5, 6, 0.4)
    assert free.log_likelihood_ >= known.log_likelihood_
    assert mirrored.log_likelihood_ == pytest.approx(known.log_likelihood_)


def test_a_second_maximum_that_wald_intervals_hide_is_announced(solar):
    with pytest.warns(IdentifiabilityWarning, match=r"Another maximum .* \(2, 'rate_1'\) = 0.00622"):
        model = fit_with(StepStressMixtureFitter(5, 0.4), solar)
    with our_warnings_allowed():
        other = fit_with(StepStressMixtureFitter(5, 0.4, fixed={(2, "rate_1"): 0.00622}), solar)
        wald, profile = (
            model.confidence_intervals(m).lower[2, "rate_1", ""] for m in ("log-wald", "profile")
        )
    assert 0 < model.log_likelihood_ - other.log_likelihood_ < 1.92
    assert profile < 0.00622 < wald


def test_exponential_margins_have_closed_form_estimates(solar):
    edges = np.array([0, 2.5, 5, np.inf])
    model = fit_with(StepStressFitter("exponential", edges[1:3]), solar)
    exposure = np.clip(solar.time.to_numpy()[:, None] - edges[:-1], 0, np.diff(edges)).sum(axis=0)
    for cause in (1, 2):
        counts = np.histogram(solar.time[solar.cause == cause], edges)[0]
        rates = counts / exposure
        np.testing.assert_allclose(model.params_[cause], [1 / rates[0], *(rates[1:] / rates[0])], rtol=1e-7)
        table = model.estimate("acceleration_factor", cause=cause)
        np.testing.assert_allclose(
            table.upper,
            rates[1:] / rates[0] * np.exp(1.959964 * np.sqrt(1 / counts[0] + 1 / counts[1:])),
            rtol=1e-6,
        )
        np.testing.assert_allclose(
            model.predict_hazard(times=[1, 2.5, 3, 9], cause=cause, under_test=True)[0], rates[[0, 0, 1, 2]]
        )
        np.testing.assert_allclose(model.predict_hazard(times=[1, 9], cause=cause)[0], rates[0])


@pytest.mark.parametrize("factor", ["common", "per-cause"])
def test_a_factor_of_one_gives_the_constant_stress_fit(solar, factor):
    fixed = {(1, "factor"): 1, (2, "factor"): 1}
    model = fit_with(
        StepStressFitter("weibull", 5, factor=factor, copula="gumbel", tau=0.3, fixed=fixed), solar
    )
    plain = fit(solar, "weibull", "gumbel", tau=0.3)
    np.testing.assert_allclose(model.summary.loc[plain.params_.index], plain.summary, rtol=1e-6)


def test_with_two_steps_a_law_is_the_free_factor_in_other_words(solar):
    free = fit_with(StepStressFitter("weibull", 5), solar)
    tied = fit_with(StepStressFitter("weibull", 5, [293, 353], "arrhenius"), solar)
    pd.testing.assert_series_equal(tied.acceleration_factor_, free.acceleration_factor_, rtol=1e-6)
    np.testing.assert_allclose(
        tied.estimate("life", at=0.1).iloc[:, -3:], free.estimate("life", at=0.1).iloc[:, -3:], rtol=1e-5
    )
    energy = tied.params_[2, "scale", "stress"]
    ratio = np.exp(energy / 8.617333262e-5 * (1 / 273 - 1 / 293))
    cooler = fit_with(StepStressFitter("weibull", 5, [293, 353], "arrhenius", use_stress=273), solar)
    assert cooler.predict_median(cause=2).iloc[0] == pytest.approx(
        ratio * free.predict_median(cause=2).iloc[0]
    )
    assert tied.predict_median([273], cause=2).iloc[0] == pytest.approx(
        cooler.predict_median(cause=2).iloc[0]
    )
    assert cooler.acceleration_factor_[2] == pytest.approx(ratio * free.acceleration_factor_[2])
    np.testing.assert_allclose(
        *(m.predict_cumulative_incidence(times=[3, 5.5], under_test=True) for m in (cooler, free)), rtol=1e-6
    )


TRUTHS = {
    "law": (
        StepStressFitter("weibull", [1, 2], [1, 2, 4], "power", copula="clayton", tau=0.4),
        {(k, "scale", "Intercept"): 1.5 for k in (1, 2)}
        | {(1, "scale", "stress"): -1, (2, "scale", "stress"): -0.5, (1, "shape"): 1.2, (2, "shape"): 2},
    ),
    "common law": (
        StepStressFitter("lognormal", [1, 2], [1, 2, 4], "power", "common"),
        {
            (1, "scale", "Intercept"): 1,
            (2, "scale", "Intercept"): 1.3,
            ("common", "scale", "stress"): -1,
            (1, "sigma"): 1,
            (2, "sigma"): 0.7,
        },
    ),
    "known weight": (StepStressMixtureFitter(1.0, 0.3, "gumbel", tau=0.2), MIXTURE),
    "free weight": (StepStressMixtureFitter(1.0), MIXTURE | {("common", "weight"): 0.3}),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_large_samples_recover_their_parameters(name):
    fitter, values = TRUTHS[name]
    truth = fitter.from_parameters(values)
    data = renamed(truth.simulate(ProgressiveTypeII([1] * 2000 + [0] * 10_000), random_state=0))
    failed = ((data.time <= 1.5) & (data.cause == 1)).sum()
    data.loc[data.index % 7 == 0, "cause"] = -1
    model = fit_with(type(fitter)(**fitter.get_params() | {"masked_label": -1}), data)
    assert failed > 500
    assert (np.abs(model.params_ - truth.params_) < 3.3 * model.standard_errors_).all()
    assert (model.standard_errors_ < 0.15 * model.params_.abs()).all()


def test_simulation_follows_the_tests_profile():
    truth = TRUTHS["law"][0].from_parameters(TRUTHS["law"][1])
    data, times = truth.simulate(TypeI(40_000, 3), random_state=0), [0.9, 1.5, 2.9]
    seen = [((data.event == 1) & (data.duration <= t)).sum() / 40_000 for t in times]
    np.testing.assert_allclose(
        seen, truth.predict_cumulative_incidence(times=times, under_test=True)[0, 1], atol=0.007
    )


def test_every_kind_of_uncertainty_works_under_steps():
    fitter, plan = (
        StepStressFitter("weibull", [1, 2], [1, 2, 4], "power", copula="clayton", tau=0.4),
        TypeII(600, 550),
    )
    model = fit_with(fitter, renamed(fitter.from_parameters(TRUTHS["law"][1]).simulate(plan, random_state=1)))
    for options in ({"X": [0.8]}, {"under_test": True}):
        wald = model.estimate("life", at=0.3, **options).iloc[0, -2:]
        others = [model.estimate("life", at=0.3, method="profile", **options)]
        others += [
            model.bootstrap(1500, p, random_state=0).estimate("life", at=0.3, **options) for p in (plan, None)
        ]
        np.testing.assert_allclose([table.iloc[0, -2:] for table in others], [wald] * 3, rtol=0.04)
    assert model.sensitivity("life", at=0.1, taus=[0.4]).log_likelihood[0] == pytest.approx(
        model.log_likelihood_
    )
    assert model.goodness_of_fit(49, plan, random_state=0).p_value.min() > 0.02


def test_labels_stay_consistent_across_resamples():
    fitter, plan = StepStressMixtureFitter(1.0), TypeII(400, 400)
    model = fit_with(
        fitter, renamed(fitter.from_parameters(TRUTHS["free weight"][1]).simulate(plan, random_state=0))
    )
    params = model.bootstrap(40, plan, random_state=0).params
    assert (params[1, "rate_1", ""] > params[1, "rate_2", ""]).all()
    assert params["common", "weight", ""].std() < 0.1


def test_merged_components_and_vanishing_rates_are_reported():
    times = np.random.default_rng(0).weibull(3, 80)
    with pytest.warns(BoundaryWarning, match="merge.*exponential"):
        model = StepStressMixtureFitter(0.9, 0.4).fit(times)
    simpler = StepStressFitter("exponential", 0.9).fit(times)
    assert model.log_likelihood_ == pytest.approx(simpler.log_likelihood_)
    assert model.standard_errors_.isna().tolist() == [True, True, False]
    with pytest.warns(BoundaryWarning, match="runs to a limit.*rate_2"):
        StepStressMixtureFitter(0.9, 0.4).fit(np.append(times, 50), [1] * 80 + [0], weights=[1] * 80 + [130])


@pytest.mark.parametrize(
    ("fitter", "message"),
    [
        (StepStressFitter(change_times=7), "the test ended at 6, before the step at 7"),
        (StepStressMixtureFitter(6), "the test ended at 6"),
        (StepStressFitter(change_times=[5, 3]), "out of order"),
        (StepStressFitter(change_times=0), "not a positive time"),
        (StepStressFitter(), "say when the stress changed"),
        (
            StepStressFitter(change_times=5.6),
            "no failures of cause 1 in the step that starts at 5.6.*common factor",
        ),
        (StepStressFitter(change_times=5, stresses=[293]), "2 steps, but it has 1"),
        (StepStressFitter(change_times=5, stresses=[293, 293]), "one stress level"),
        (StepStressMixtureFitter(5, weight=1), "weight: must lie between"),
    ],
)
def test_steps_that_cannot_be_estimated(solar, fitter, message):
    with pytest.raises(ValueError, match=message):
        fit_with(fitter, solar)


def test_no_failure_before_the_step_is_named(solar):
    with our_warnings_allowed(), pytest.raises(ConvergenceError, match="factor needs failures on both sides"):
        fit_with(StepStressFitter("exponential", 0.1), solar)
