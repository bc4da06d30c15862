"""Laws, two-stage estimation, fixed values, boundaries, and fits that must fail."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed, weibull_test
from lifelines import WeibullAFTFitter, WeibullFitter
from scipy import optimize
from sklearn.exceptions import NotFittedError

from cr_estimators import Arrhenius, CopulaCompetingRiskFitter, Eyring, Law, TypeII
from cr_estimators.copulas import Clayton
from cr_estimators.exceptions import BoundaryWarning, ConvergenceError, DataWarning, IdentifiabilityWarning

K_B = 8.617333262e-5


def test_independent_causes_are_lifelines_fits():
    data = weibull_test().assign(z=np.random.default_rng(1).normal(size=120))
    model, total = fit(data), 0.0
    for cause in "ab":
        peer = WeibullAFTFitter().fit(data.assign(cause=data.cause == cause), "time", "cause")
        for ours, theirs in ((model.params_, peer.params_), (model.standard_errors_, peer.standard_errors_)):
            pd.testing.assert_series_equal(
                ours[cause, "scale"], theirs["lambda_"][["Intercept", "x", "z"]], check_names=False, atol=2e-4
            )
        assert model.summary.loc[(cause, "shape", ""), "z"] == pytest.approx(
            peer.summary["z"].iloc[-1], rel=1e-3
        )
        total += peer.log_likelihood_
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-5)
    assert set(model.summary) <= set(peer.summary)
    assert list(model.confidence_intervals_) == list(peer.confidence_intervals_)


def test_intervals_and_delayed_entry_are_lifelines_fits():
    time = weibull_test(limit=np.inf).time
    lower, upper = 10 * np.floor(time / 10), 10 * np.ceil(time / 10)
    model, peer = (
        CopulaCompetingRiskFitter().fit(lower, upper=upper),
        WeibullFitter().fit_interval_censoring(lower + 1e-12, upper),
    )
    np.testing.assert_allclose(
        model.summary[["coef", "se(coef)"]], peer.summary[["coef", "se(coef)"]], rtol=1e-3
    )
    model, peer = (
        CopulaCompetingRiskFitter().fit(time, entry=time / 2),
        WeibullFitter().fit(time, entry=time / 2),
    )
    np.testing.assert_allclose(
        model.summary[["coef", "se(coef)"]], peer.summary[["coef", "se(coef)"]], rtol=1e-3
    )
    pd.testing.assert_frame_equal(model.event_table, peer.event_table, check_dtype=False)


def test_inspections_with_dependent_and_masked_causes_recover_the_truth():
    data = weibull_test(20_000)
    failed = data.cause != "censored"
    data["upper"] = (15 * np.ceil(data.time / 15)).where(failed)
    data["time"] = (data.upper - 15).fillna(data.time)
    data.loc[failed & (data.index % 4 == 0), "cause"] = "*"
    model = fit(data, "weibull", "clayton", theta=2)
    assert (
        np.abs(model.params_ - [np.log(100), -1, 1.5, np.log(90), -0.5, 2.5]) < 3 * model.standard_errors_
    ).all()
    profile, wald = model.confidence_intervals("profile"), model.confidence_intervals()
    np.testing.assert_allclose(profile, wald, rtol=2e-3)
    np.testing.assert_allclose(
        model.bootstrap(200, random_state=0).params.std(), model.standard_errors_, rtol=0.2
    )


class Root(Law):
    def transform(self, stress):
        return np.sqrt(stress)


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        ("power", np.log),
        ("arrhenius", lambda s: 1 / (K_B * s)),
        (Arrhenius(unit="celsius"), lambda s: 1 / (K_B * (s + 273.15))),
        (Arrhenius(unit="fahrenheit"), lambda s: 1 / (K_B * ((s - 32) / 1.8 + 273.15))),
        (Root(), np.sqrt),
    ],
)
@pytest.mark.parametrize("family", ["weibull", "glfr"])
def test_a_law_is_linear_in_the_transformed_stress(law, transform, family):
    data = weibull_test().assign(x=lambda d: 300 + 100 * d.x, z=np.resize([1.0, 2.0], 120))
    with our_warnings_allowed():
        model, plain = (
            fit(data, family, acceleration={"x": law}),
            fit(data.assign(x=transform(data.x)), family),
        )
    np.testing.assert_allclose(model.params_, plain.params_, rtol=1e-6)
    assert model.predict_median([280, 1]).iloc[0] == pytest.approx(
        plain.predict_median([transform(280), 1]).iloc[0]
    )


def test_eyring_is_arrhenius_on_time_times_temperature():
    data = weibull_test().assign(x=lambda d: 300 + 100 * d.x)
    model, plain = (
        fit(data, acceleration=Eyring()),
        fit(data.assign(time=data.time * data.x), acceleration="arrhenius"),
    )
    np.testing.assert_allclose(model.params_, plain.params_, rtol=1e-6)
    assert model.predict_median([280]).iloc[0] == pytest.approx(plain.predict_median([280]).iloc[0] / 280)


def test_a_family_without_a_scale_takes_the_factor_on_its_time_axis():
    data = weibull_test().assign(x=lambda d: d.x + 2)
    model = fit(data, "glfr", fixed={"beta": 0, "theta": 1})
    peer = fit(data, "exponential")
    assert model.params_["a"].index.tolist() == [("scale", "x"), ("alpha", ""), ("beta", ""), ("theta", "")]
    alpha = np.exp(-peer.params_["a", "scale", "Intercept"])
    assert model.params_["a"].iloc[:2].tolist() == pytest.approx(
        [peer.params_["a", "scale", "x"], alpha], rel=1e-6
    )
    assert model.standard_errors_["a", "alpha", ""] == pytest.approx(
        alpha * peer.standard_errors_.iloc[0], rel=1e-6
    )
    ours, theirs = (
        model.confidence_intervals("profile").loc["a"].iloc[1],
        peer.confidence_intervals("profile").iloc[0],
    )
    np.testing.assert_allclose(ours, np.exp(-theirs)[::-1], rtol=1e-4)


def test_two_stage_is_least_squares_on_the_levels():
    data = weibull_test().assign(x=lambda d: 300 + 100 * d.x)
    model, levels = fit(data, acceleration="power", estimation="two-stage"), fit(data, acceleration="levels")
    keys, design = (
        [("a", "scale", level) for level in (300, 350, 400)],
        np.vander(np.log([300, 350, 400]), 2, increasing=True),
    )
    scales, line = levels.params_[keys].to_numpy(), [("a", "scale", "Intercept"), ("a", "scale", "x")]
    jacobian = np.linalg.pinv(design) / scales
    covariance = jacobian @ levels.variance_matrix_.loc[keys, keys].to_numpy() @ jacobian.T
    np.testing.assert_allclose(model.params_[keys], scales)
    np.testing.assert_allclose(model.params_[line], np.linalg.pinv(design) @ np.log(scales))
    np.testing.assert_allclose(model.variance_matrix_.loc[line, line], covariance)
    assert pytest.approx(levels.AIC_) == model.AIC_
    rebuilt = CopulaCompetingRiskFitter(**model.get_params()).from_parameters(model.params_)
    assert rebuilt.predict_median([250]).iloc[0] == pytest.approx(model.predict_median([250]).iloc[0])
    use = np.array([1, np.log(250)])
    expected = np.exp(
        use @ model.params_[line] + np.array([0, -1, 1]) * 1.959964 * np.sqrt(use @ covariance @ use)
    )
    np.testing.assert_allclose(
        model.estimate("life", [250], 1 - np.exp(-1), cause="a").iloc[0, -3:], expected, rtol=1e-6
    )


def test_fixed_parameters():
    data = weibull_test()
    model, peer = fit(data, fixed={("a", "shape"): 1, ("b", "shape"): 1}), fit(data, "exponential")
    np.testing.assert_allclose(model.summary.loc[peer.params_.index], peer.summary, rtol=1e-6)
    assert pytest.approx(peer.AIC_) == model.AIC_
    assert model.summary.loc[("a", "shape", "")].iloc[:4].tolist() == [1, 0, 1, 1]
    free = fit(data)
    for key, value in free.params_.items():
        np.testing.assert_allclose(fit(data, fixed={key: value}).params_, free.params_, rtol=1e-6)
    assert fit(data, fixed=free.params_.to_dict()).log_likelihood_ == pytest.approx(free.log_likelihood_)


def test_the_penalizer_is_a_ridge_on_standardised_effects():
    data = weibull_test().assign(cause=lambda d: d.cause != "censored")

    def loss(p):
        log_scale = p[0] + p[1] * data.x
        return (data.cause * log_scale + data.time * np.exp(-log_scale)).mean() + 0.3 * (
            p[1] * data.x.std(ddof=0)
        ) ** 2 / 2

    expected = optimize.minimize(
        loss, [4, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14}
    ).x
    model = fit(data, "exponential", penalizer=0.3)
    np.testing.assert_allclose(model.params_, expected, rtol=1e-5)
    assert model.log_likelihood_ == pytest.approx(120 * model.score(data))


def test_formulas_and_categories_keep_their_coding():
    data = weibull_test().assign(batch=np.resize(["old", "new"], 120), note=None)
    coded = data[["time", "cause", "x"]].assign(old=data.batch == "old", square=data.x**2)
    model, peer = fit(data, formula="x + I(x**2) + batch"), fit(coded)
    row = pd.DataFrame({"batch": ["old"], "x": [0.3]}, index=["unit"])
    assert model.predict_median(row)["unit"] == pytest.approx(peer.predict_median([0.3, 1, 0.09]).iloc[0])
    automatic = fit(data.drop(columns="note"))
    assert ("a", "scale", "batch[T.old]") in automatic.params_.index
    assert automatic.predict_median(row).iloc[0] == pytest.approx(
        fit(coded.drop(columns="square")).predict_median([0.3, 1]).iloc[0]
    )
    for fitter in (model, automatic):
        with pytest.raises(ValueError, match="unseen level, such as 'other'"):
            fitter.predict_median(row.assign(batch="other"))
    apart = fit(data, formula={"a": "center(x)", "b": "1"})
    assert apart.params_["b"].tolist() == pytest.approx(fit(data[["time", "cause"]]).params_["b"].tolist())
    assert apart.predict_median(row, "a").iloc[0] == pytest.approx(
        fit(coded.iloc[:, :3]).predict_median(row, "a").iloc[0]
    )


@pytest.mark.parametrize("copula", ["clayton", "pareto"])
def test_theta_is_recovered_when_the_data_can_tell(copula):
    data = weibull_test(6000, limit=np.inf)
    model = fit(data, "weibull", copula)
    truth, error = 2 if copula == "clayton" else 0.5, model.standard_errors_["copula", "theta", ""]
    assert abs(model.theta_ - truth) < 2.5 * error
    # The standard error is the curvature of the profile, which separate fits with theta fixed trace out.
    drops = [
        model.log_likelihood_
        - fit(data, "weibull", copula, theta=model.theta_ + s * error / 10).log_likelihood_
        for s in (-1, 1)
    ]
    assert sum(drops) == pytest.approx(0.01, rel=0.01)
    assert pytest.approx(2) == model.AIC_ - fit(data, "weibull", Clayton(tau=model.tau_)).AIC_


def test_an_exactly_flat_profile_warns(electrodes):
    with pytest.warns(IdentifiabilityWarning, match="flat.*Fix tau"):
        model = fit(electrodes, "exponential", "gumbel")
    assert model.tau_ == 0
    assert model.log_likelihood_ == pytest.approx(fit(electrodes, "exponential").log_likelihood_)
    assert model.confidence_intervals().loc["copula"].iloc[0].tolist() == [1, np.inf]


def test_a_maximum_at_independence_warns():
    truth = CopulaCompetingRiskFitter("weibull", "frank", tau=-0.7).from_parameters(
        fit(weibull_test()).params_
    )
    data = truth.simulate(TypeII(2000, 2000), [0, 1], random_state=0)
    with pytest.warns(IdentifiabilityWarning, match="edge"):
        model = CopulaCompetingRiskFitter("weibull", "clayton").fit(data.duration, data.event, X=data.x)
    assert model.theta_ == 0
    assert CopulaCompetingRiskFitter("weibull", "frank").fit(data.duration, data.event, X=data.x).tau_ < -0.5


def test_lomax_runs_to_its_exponential_limit(electrodes):
    with pytest.warns(BoundaryWarning, match="cause 'D'.*exponential"):
        model = fit(electrodes, "lomax", "clayton", tau=0.3)
    limit = fit(electrodes, {"D": "exponential", "E": "lomax"}, "clayton", tau=0.3)
    assert model.standard_errors_["D"].isna().all()
    np.testing.assert_allclose(model.standard_errors_["E"], limit.standard_errors_["E"], rtol=1e-4)
    np.testing.assert_allclose(
        model.estimate("survival", at=200), limit.estimate("survival", at=200), rtol=1e-4
    )
    assert (model.confidence_intervals().loc["D", "upper"] == np.inf).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([5, 7, 9], [0, 0, 1]), {}, "no finite maximum.*Fix the shape"),
        (([4, 4, 4, 4],), {"marginals": "lognormal"}, "no finite maximum.*sigma"),
        (
            ([3, 4, 5, 9, 9], [1, 1, 1, 0, 0], [2, 2, 2, 1, 1]),
            {"acceleration": "power"},
            "no finite maximum.*two stress levels",
        ),
        (
            ([3, 4, 5, 9, 9], [1, 1, 1, 0, 0], [2, 2, 2, 1, 1]),
            {"acceleration": "levels"},
            "no failures at the level x0=1",
        ),
    ],
)
def test_a_failed_fit_raises_and_leaves_nothing_behind(arguments, options, message):
    model = CopulaCompetingRiskFitter(**options).fit([1, 2, 3, 5], X=[1, 2, 1, 2])
    with pytest.raises(ConvergenceError, match=message):
        model.fit(*arguments)
    assert vars(model) == model.get_params()
    assert not any(hasattr(model, name) for name in ("params_", "log_likelihood_", "causes_", "converged_"))
    with pytest.raises(NotFittedError):
        model.predict_median()


def test_the_suggested_remedies_work():
    model = CopulaCompetingRiskFitter(fixed={(1, "shape"): 2}).fit([5, 7, 9], [0, 0, 1])
    assert model.params_.iloc[0] == pytest.approx(np.sqrt(25 + 49 + 81))
    assert (
        CopulaCompetingRiskFitter(penalizer=0.1)
        .fit([3, 4, 5, 9, 9], [1, 1, 1, 0, 0], [2, 2, 2, 1, 1])
        .params_.iloc[1]
        < 0
    )


def test_a_level_without_failures_is_fine_in_a_joint_fit():
    data = pd.concat(
        [weibull_test(), pd.DataFrame({"time": [20.0] * 9, "cause": "censored", "x": -1.0})],
        ignore_index=True,
    )
    peer = WeibullAFTFitter().fit(data.assign(cause=data.cause == "a"), "time", "cause")
    assert fit(data).params_["a", "scale", "x"] == pytest.approx(peer.params_["lambda_", "x"], abs=1e-3)


def test_celsius_taken_for_kelvin_warns_unless_the_unit_is_stated():
    data = weibull_test().assign(x=lambda d: 120 + 60 * d.x)
    with pytest.warns(DataWarning, match="looks like °C"):
        doubted = fit(data, acceleration="arrhenius")
    assert doubted.log_likelihood_ == fit(data, acceleration=Arrhenius(unit="kelvin")).log_likelihood_
    with pytest.warns(DataWarning, match="25 looks like °C"):
        fit(data.assign(x=data.x + 273.15), acceleration="arrhenius").predict_median([25])


def test_failures_at_time_zero_do_not_pull_the_fit_to_a_spike():
    times = np.floor(np.random.default_rng(0).exponential(20, 300))
    data = pd.DataFrame({"time": times, "cause": np.resize([1, 2], 300)})
    with our_warnings_allowed():
        model = fit(data, "lomax", "frank", theta=2)
    assert (times == 0).sum() > 10
    assert 0 <= model.log_likelihood_ - fit(data, "exponential", "frank", theta=2).log_likelihood_ + 1e-6 < 3
