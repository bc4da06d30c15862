"""Users' and lifelines' margins: right in the tails, on a boundary and in any time unit."""

import autograd.numpy as anp
import lifelines
import numpy as np
import pytest
from autograd_gamma import gammainccln
from lifelines.fitters import ParametricUnivariateFitter
from scipy import stats

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import load
from cr_estimators.exceptions import BoundaryWarning
from cr_estimators.families import Family, Parameter, Weibull, as_family

T = 50 + 40 * np.random.default_rng(3).weibull(2, 120)


def own(formula, *parameters, base=Family):
    members = {"parameters": parameters, "cumulative_hazard": lambda self, t, *values: formula(t, *values)}
    return type("Own", (base,), members)()


def threshold(loc):
    return own(lambda t, scale, shape, loc: ((t - loc) / scale) ** shape, *Weibull.parameters, loc)


@pytest.mark.parametrize("unit", [1.0, 1e7])
@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, np.inf), (0, 80)])
def test_a_scale_that_does_not_divide_time(bounds, unit, tmp_path):
    shape, loc, scale = stats.weibull_min.fit(T, 2, loc=45, scale=40)
    family = threshold(Parameter("loc", *(unit * end for end in bounds)))
    model = Fitter(family).fit(unit * T)
    np.testing.assert_allclose(model.params_, [unit * scale, shape, unit * loc], rtol=1e-3)
    model.save(tmp_path / "m.json")
    for twin in (load(tmp_path / "m.json", [family]), model.from_parameters(model.params_)):
        np.testing.assert_allclose(
            twin.predict_survival_function(times=[10 * unit, 80 * unit]).iloc[:, 0],
            stats.weibull_min.sf([10, 80], shape, loc, scale),
            rtol=1e-3,
        )


def test_alloy_threshold(shared):
    data = shared("data/alloy_t7987")
    model = Fitter(threshold(Parameter("loc"))).fit(data.time, data.cause, weights=data["count"])
    np.testing.assert_allclose(model.params_, [93.2642, 1.32015, 92.9928], rtol=1e-4)


@pytest.mark.parametrize("parameter", [Parameter("scale"), Parameter("rate", time_power=1)])
def test_a_rate_that_is_declared_as_a_time(parameter):
    model = Fitter(own(lambda t, rate: rate * t, parameter)).fit(T)
    assert model.params_.iloc[0] == pytest.approx(1 / T.mean())


def test_a_scale_that_does_not_divide_time_under_stress():
    x = np.resize([0.0, 1.0], 120)
    family = own(lambda t, scale, shape: scale * t**shape, *Weibull.parameters)
    ours, theirs = (Fitter(margin).fit(T * (1 + x), X=x) for margin in (family, "weibull"))
    np.testing.assert_allclose(ours.predict_median([0, 2]), theirs.predict_median([0, 2]), rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "base", "message"),
    [
        (lambda t, scale: anp.exp(-t / scale), Family, "falls with time"),
        (lambda t, scale: t / scale if t < 1 else t, Family, "anp.where"),
        (lambda t, scale: np.asarray(t, dtype=float) / scale, Family, "autograd"),
        (lambda t, scale: t / scale / anp.mean(t), Family, "elementwise"),
        (lambda t, scale: (t / scale) ** 2, type(as_family("exponential")), "base class"),
    ],
)
def test_formulas_that_cannot_serve(formula, base, message):
    with pytest.raises(ValueError, match=message):
        Fitter(own(formula, Parameter("scale"), base=base)).fit(T)


@pytest.mark.parametrize("q", [1.3, 0.2, 0.0, -0.4])
def test_the_generalized_gamma_against_scipy(q):
    sigma, times = 0.5, np.array([0.5, 5, 20, 60, 300])
    peer = (
        stats.gengamma(q**-2, q / sigma, scale=np.exp(3) * (q * q) ** (sigma / q))
        if q
        else stats.lognorm(sigma, scale=np.exp(3))
    )
    values = {(1, "mu_"): 3, (1, "ln_sigma_"): np.log(sigma), (1, "lambda_"): q}
    model = Fitter(lifelines.GeneralizedGammaFitter()).from_parameters(values)
    assert model.predict_expectation().iloc[0] == pytest.approx(peer.mean(), rel=1e-6)
    np.testing.assert_allclose(
        model.predict_cumulative_hazard(times=times).iloc[:, 0], -peer.logsf(times), 1e-6
    )
    hazard = np.exp(peer.logpdf(times) - peer.logsf(times))
    np.testing.assert_allclose(model.predict_hazard(times=times).iloc[:, 0], hazard, 1e-6)


class Gamma(ParametricUnivariateFitter):
    _fitted_parameter_names = ("shape_", "rate_")

    def _cumulative_hazard(self, params, times):
        return -gammainccln(params[0], params[1] * times)


def test_a_subclass_with_floored_survival_has_a_finite_mean():
    model = Fitter(Gamma()).from_parameters({(1, "shape_"): 3.0, (1, "rate_"): 0.1})
    assert model.predict_expectation().iloc[0] == pytest.approx(30, rel=1e-5)


ROUNDED = np.round(T, -1)
MARGINS = {
    "lognormal": lambda unit: lifelines.LogNormalFitter(),
    "generalized gamma": lambda unit: lifelines.GeneralizedGammaFitter(),
    "spline": lambda unit: lifelines.SplineFitter(unit * np.quantile(ROUNDED, [0, 0.5, 1])),
    "pieces": lambda unit: lifelines.PiecewiseExponentialFitter([70 * unit, 100 * unit]),
    "own": lambda unit: own(lambda t, a, b: a * t**b, Parameter("a"), Parameter("b")),
    "own pieces": lambda unit: own(
        lambda t, a, b: anp.where(t <= 70 * unit, a * t, (a - b) * 70 * unit + b * t),
        Parameter("a"),
        Parameter("b"),
    ),
}


@pytest.mark.filterwarnings("ignore:durations. the failure times lie on a grid")
@pytest.mark.parametrize("margin", MARGINS.values(), ids=MARGINS)
def test_no_answer_changes_with_the_time_unit(margin):
    answers = []
    for unit in (1.0, 1e-3, 24.0, 1e9):
        model = Fitter(margin(unit)).fit(unit * ROUNDED)
        lives = model.predict_expectation().iloc[0], model.predict_percentile(p=0.9).iloc[0]
        answers.append([model.log_likelihood_ + T.size * np.log(unit), *np.divide(lives, unit)])
    np.testing.assert_allclose(answers[1:], [answers[0]] * 3, rtol=1e-5)


def spline(times):
    return lifelines.SplineFitter(np.quantile(times, [0, 0.5, 1]))


def test_the_spline_has_lifelines_own_likelihood_and_improves_on_the_weibull():
    peer = spline(T)
    model = Fitter(peer).fit(T)
    values = model.params_.to_numpy()
    expected = np.sum(peer._log_hazard(values, T) - peer._cumulative_hazard(values, T))
    assert model.log_likelihood_ == pytest.approx(expected)
    assert model.log_likelihood_ > Fitter().fit(T).log_likelihood_


def test_splines_on_days_and_on_follic(shared):
    days, follic = shared("hard/spline_days"), shared("data/follic")
    model = Fitter(spline(days.t[days.e == 1])).fit(days.t, days.e)
    assert model.log_likelihood_ == pytest.approx(-1153.597, abs=1e-3)
    margins = {cause: spline(rows.time) for cause, rows in follic.groupby("cause")}
    ours, weibull = (Fitter(m).fit(follic.time, follic.cause).log_likelihood_ for m in (margins, "weibull"))
    assert ours > weibull


def test_a_cure_model_in_which_nobody_is_cured():
    with pytest.warns(BoundaryWarning, match="cured_fraction_"):
        model = Fitter(lifelines.MixtureCureFitter(lifelines.WeibullFitter())).fit(T)
    shape, _, scale = stats.weibull_min.fit(T, floc=0)
    np.testing.assert_allclose(model.params_, [0, scale, shape], rtol=1e-4, atol=1e-8)
    assert model.predict_expectation().iloc[0] == pytest.approx(
        stats.weibull_min.mean(shape, 0, scale), rel=1e-4
    )


def test_cure_boundary(shared):
    data = shared("hard/cure_boundary")
    with pytest.warns(BoundaryWarning):
        model = Fitter(lifelines.MixtureCureFitter(lifelines.WeibullFitter())).fit(
            data["T"], data.E, weights=data.n
        )
    np.testing.assert_allclose(model.params_, [0, 55.73, 3.451], rtol=2e-4, atol=1e-8)
