import awkward
import numpy as np
import pytest
from helpers import fit, fit_with, weibull_test
from scipy import stats

import cr_estimators as cr
from cr_estimators import plotting

DATA = weibull_test(240).assign(x=lambda d: d.x + 1)


@pytest.fixture(scope="module")
def model():
    return fit(DATA, "weibull", "clayton", theta=2)


def band(ax, position=0):
    return ax.collections[position].get_paths()[0].vertices[:, 1]


@pytest.mark.parametrize("quantity", ["survival_function", "hazard", "cumulative_hazard"])
def test_curves_show_the_predictions_and_their_bounds(model, ax, quantity):
    assert getattr(model, f"plot_{quantity}")([1, 2], cause="a", ax=ax) is ax
    times, values = ax.lines[1].get_data()
    table = model.estimate(quantity.removesuffix("_function"), [2], times, "a")
    np.testing.assert_allclose(values, table.estimate)
    assert [band(ax, 1).min(), band(ax, 1).max()] == pytest.approx([table.lower.min(), table.upper.max()])
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a alone, x=1", "a alone, x=2"]


@pytest.mark.parametrize(
    "fitter",
    [cr.CopulaCompetingRiskFitter(), cr.CopulaGraphicFitter(tau=0), cr.NonparametricCopulaReliability()],
    ids=repr,
)
def test_incidences_stack_to_the_chance_of_failure(electrodes, ax, fitter):
    assert fit_with(fitter, electrodes).plot_cumulative_incidence(ax=ax) is ax
    times, top = ax.lines[-1].get_data()
    np.testing.assert_allclose(top, 1 - fitter.predict_survival_function(times=times)[0], atol=1e-12)


def test_overlay_and_a_bootstrap_band(model, ax):
    free = fit_with(cr.NonparametricCopulaReliability(acceleration="linear"), DATA)
    resamples = free.bootstrap(40, random_state=0)
    assert plotting.plot_overlay({"none": free, "Weibull": model}, [1.5], ax=ax, bounds=resamples) is ax
    assert [line.get_drawstyle() for line in ax.lines] == ["steps-post", "default"]
    assert band(ax).min() == pytest.approx(
        resamples.estimate("survival", [1.5], ax.lines[0].get_xdata()).lower.min()
    )


def test_probability_paper_straightens_the_fitted_margins(model, ax):
    assert plotting.plot_probability(model, ax=ax) is ax
    assert len(ax.lines) == 12
    for points, line in zip(ax.lines[::2], ax.lines[1::2]):
        x, y = ax.transScale.transform(line.get_xydata()[line.get_ydata() < 0.999]).T
        assert stats.pearsonr(x, y)[0] > 1 - 1e-9
        assert np.abs(np.interp(points.get_xdata(), *line.get_data()) - points.get_ydata()).mean() < 0.1


def test_life_against_stress_reaches_the_use_level(model, ax):
    assert plotting.plot_life_stress(model, 0.2, ax=ax) is ax
    assert ax.lines[0].get_xydata()[0] == pytest.approx([0.2, model.predict_percentile([0.2], 0.9).iloc[0]])
    assert ax.lines[-1].get_label() == "use stress"


def test_overlaid_curves_share_their_times_and_an_average_is_the_mean_of_the_rows(model, ax):
    pooled = fit_with(cr.CopulaGraphicFitter(tau=0), DATA.drop(columns="x"))
    plotting.plot_overlay([pooled, model], DATA[["x"]], cause="a", quantity="incidence", average=True, ax=ax)
    (own, _), (times, mean) = (line.get_data() for line in ax.lines)
    assert own[[0, -1]].tolist() == times[[0, -1]].tolist()
    np.testing.assert_allclose(
        mean, model.predict_cumulative_incidence(DATA[["x"]], times)[:, 1].mean(axis=0)
    )


def test_incidence_by_group_has_each_groups_own_units_at_risk_and_censored(ax):
    groups = fit_with(cr.CopulaGraphicFitter(tau=0, by="x"), DATA)
    groups.plot_cumulative_incidence([1, 2], cause="b", ax=ax, at_risk_counts=True, show_censors=True)
    ticks = [tick for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= ax.get_xlim()[1]]
    expected = [[f"x={x}", *(str((DATA.time[DATA.x == x] >= tick).sum()) for tick in ticks)] for x in (1, 2)]
    assert [text.get_text() for text in ax.texts] == ["at risk", *expected[0], *expected[1]]
    assert ax.lines[1].get_xdata().tolist() == [90.0]


def test_partial_effects_hold_the_other_covariates_at_their_centre(ax):
    data = DATA.assign(site=np.resize(["north", "south", "south", "east", "south"], len(DATA)))
    model = fit(data)
    model.plot_partial_effects_on_outcome("x", [1, 3], ax=ax)
    assert [line.get_label() for line in ax.lines] == ["x=1", "x=3", "baseline"]
    for line, x in zip(ax.lines, [1, 3, 1.5]):
        own = model.predict_survival_function({"x": [x], "site": ["south"]}, line.get_xdata())
        np.testing.assert_allclose(line.get_ydata(), own[0])


def test_calibration_sets_each_groups_mean_risk_against_its_share_of_failures(model, ax):
    y = cr.make_target(DATA.time, DATA.cause)
    plotting.plot_calibration(model, DATA[["x"]], y, 40.0, "a", n_groups=3, ax=ax)
    predicted, seen = ax.containers[0].lines[0].get_data()
    np.testing.assert_allclose(predicted, model.predict_cumulative_incidence([1, 1.5, 2], [40.0])[:, 1, 0])
    np.testing.assert_allclose(seen, ((DATA.time <= 40) & (DATA.cause == "a")).groupby(DATA.x).mean())


def test_a_forecast_is_drawn_with_its_bounds(model, ax):
    table = model.forecast([10, 20], 5.0, [1.0], 100, method="plug-in")
    assert plotting.plot_forecast(table, ax=ax) is ax
    assert ax.lines[0].get_ydata().tolist() == table.expected.tolist()
    assert [band(ax).min(), band(ax).max()] == [table.lower.min(), table.upper.max()]


@pytest.mark.parametrize("plot", [plotting.plot_pp, plotting.plot_qq])
def test_residual_plots_of_a_true_model_follow_the_diagonal(model, ax, plot):
    assert plot(model, ["a", "b"], ax=ax) is ax
    assert all(np.median(np.abs(np.subtract(*line.get_data()))) < 0.04 for line in ax.lines[:2])


def test_profile_over_tau(model, ax):
    assert plotting.plot_profile(model, [0, 0.5], ax=ax) is ax
    assert ax.lines[0].get_ydata() == pytest.approx([fit(DATA).log_likelihood_, model.log_likelihood_])


def test_sensitivity_has_a_line_for_each_question(model, ax):
    table = model.sensitivity("life", [1, 2], 0.1, "a")
    assert plotting.plot_sensitivity(table, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_ydata(), table.query("x == 2").estimate)


def test_copula_density(model, ax):
    assert plotting.plot_copula_density(model, ax=ax) is ax
    assert ax.collections[0].zmax == pytest.approx(model.copula_.pdf([0.01, 0.01]))


def test_traces():
    data = awkward.chambers()[[awkward.HOURS, "status"]]
    posterior = awkward.fitted(cr.CopulaCompetingRiskFitter("exponential"), data).sample_posterior(
        random_state=0
    )
    panels = plotting.plot_traces(posterior)
    names = [f"{cause} scale" for cause in sorted(awkward.CAUSES)]
    assert [" ".join(panel.get_ylabel().split()) for panel in panels] == names
    assert np.isin(panels[1].lines[0].get_ydata(), posterior.draws.iloc[:, 1]).all()
    assert not awkward.layout_faults(panels[0].figure)


def test_weights_reach_a_mean_curve_and_its_band(model, ax):
    X, weights, times = [[1.0], [2.0]], [3, 1], [10.0, 30.0]
    resamples = model.bootstrap(40, random_state=0)
    model.plot(X, times, average=True, weights=weights, bounds=resamples, ax=ax)
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), model.predict_survival_function(X, times) @ [0.75, 0.25]
    )
    repeated = resamples.estimate("survival", [1, 1, 1, 2], times, average=True)
    assert band(ax).min() == pytest.approx(repeated.lower.min())
    model.plot_cumulative_incidence(X, times, average=True, weights=weights, ci_show=False, ax=ax)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), 1 - ax.lines[0].get_ydata())
