import autograd.numpy as anp
import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import fit, fit_with, weibull_test
from lifelines.exceptions import ApproximationWarning
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.plotting import add_at_risk_counts
from lifelines.utils import k_fold_cross_validation, restricted_mean_survival_time
from sklearn.base import clone

from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter, TypeI
from cr_estimators.exceptions import DataWarning


class OwnLomax(ParametricUnivariateFitter):
    _fitted_parameter_names = ("lambda_", "rho_")

    def _cumulative_hazard(self, params, times):
        scale, shape = params
        return anp.log1p((times / scale) ** shape)


@pytest.mark.parametrize("method", ["log_likelihood", "concordance_index"])
def test_k_fold_cross_validation_gives_lifelines_own_scores(method):
    data = weibull_test().assign(cause=lambda d: (d.cause != "censored") * 1)
    ours, theirs = k_fold_cross_validation(
        [CopulaCompetingRiskFitter(), lifelines.WeibullAFTFitter()], data, "time", "cause", 3, method, seed=0
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)


def test_at_risk_counts_and_restricted_mean(electrodes):
    peer, labels = lifelines.KaplanMeierFitter().fit(electrodes.time, electrodes.cause != "censored"), []
    for model in (fit(electrodes), fit_with(CopulaGraphicFitter(tau=0), electrodes), peer):
        figure, ax = plt.subplots()
        model.plot_survival_function(ax=ax)
        add_at_risk_counts(model, ax=ax, labels=["electrodes"], xticks=[100, 300])
        labels.append([label.get_text() for label in figure.axes[1].get_xticklabels()])
        plt.close(figure)
    assert labels[0] == labels[1] == labels[2]
    model = fit(electrodes)
    with pytest.warns(ApproximationWarning):
        area = restricted_mean_survival_time(model.survival_function_, 446)
    assert area == pytest.approx(model.estimate("restricted_mean", at=446).estimate[0], rel=1e-4)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (lifelines.WeibullFitter(), "weibull"),
        (lifelines.ExponentialFitter(), "exponential"),
        (lifelines.LogNormalFitter(), "lognormal"),
        (lifelines.LogLogisticFitter(), "loglogistic"),
        (OwnLomax(), "loglogistic"),
    ],
)
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_lifelines_fitters_serve_as_margins_with_stress_and_bootstrap(theirs, ours, unit):
    data = weibull_test().assign(x=lambda d: 300 + 60 * d.x, time=lambda d: unit * d.time)
    models = [fit(data, margin, "clayton", tau=0.4, acceleration="arrhenius") for margin in (theirs, ours)]
    assert models[0].log_likelihood_ == pytest.approx(models[1].log_likelihood_, abs=1e-6)
    np.testing.assert_allclose(*(m.estimate("life", [280], 0.1, method="profile") for m in models), rtol=1e-3)
    np.testing.assert_allclose(*(m.estimate("incidence", [320], 40 * unit, "a") for m in models), rtol=1e-4)
    np.testing.assert_allclose(
        *(m.bootstrap(40, TypeI(40, 90 * unit), 0).estimate("life", [280], 0.1) for m in models), rtol=1e-3
    )
    assert not hasattr(theirs, "_fitted_parameters_")
    assert clone(models[0]).fit(data, "time", "cause").log_likelihood_ == models[0].log_likelihood_


@pytest.mark.parametrize(
    "make",
    [
        lifelines.GeneralizedGammaFitter,
        lambda: lifelines.PiecewiseExponentialFitter([30, 60]),
        lambda: lifelines.SplineFitter([2, 40, 90]),
        lambda: lifelines.MixtureCureFitter(lifelines.WeibullFitter()),
    ],
)
@pytest.mark.filterwarnings(
    "ignore::RuntimeWarning:autograd", "ignore::lifelines.exceptions.StatisticalWarning"
)
def test_lifelines_other_fitters_reach_their_own_estimates(make):
    data = weibull_test(300)
    data.loc[::4, ["time", "cause"]] = 200.0, "censored"
    model, peer = (
        CopulaCompetingRiskFitter(make()).fit(data.time, data.cause != "censored"),
        make().fit(data.time, data.cause != "censored"),
    )
    assert model.log_likelihood_ == pytest.approx(peer.log_likelihood_, abs=1e-3)
    np.testing.assert_allclose(
        model.summary[["coef", "se(coef)"]], peer.summary[["coef", "se(coef)"]], rtol=0.03
    )
    assert model.predict_median().iloc[0] == pytest.approx(peer.median_survival_time_, rel=0.01)
    with pytest.warns(DataWarning, match="leave early"):
        assert model.bootstrap(10, TypeI(300, 200), 0).n_failed == 0
