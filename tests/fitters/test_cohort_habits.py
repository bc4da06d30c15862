"""What analysts do around a fit: weights, residuals put back in the table, nested tests and cohort plots."""

import numpy as np
import pytest
from helpers import weibull_test
from lifelines import CoxPHFitter
from lifelines.datasets import load_rossi
from lifelines.utils import k_fold_cross_validation
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import CopulaCoxFitter as Cox
from cr_estimators import CopulaGraphicFitter as Graphic
from cr_estimators.exceptions import DataWarning, IdentifiabilityWarning

DATA = weibull_test(150).assign(z=np.resize([0.0, 1.0], 150))
T, E, X = DATA.time, DATA.cause, DATA[["x", "z"]]
UNTIED = load_rossi().assign(week=lambda table: table.week + np.arange(len(table)) / 1000)


@pytest.mark.parametrize("fitter", [Graphic(tau=0), cr.NonparametricCopulaReliability()])
def test_fractional_weights_warn_with_nonparametric_bounds_and_the_remedy_works(fitter):
    weights = np.resize([10.5, 20.5], 150)
    fitter.fit(T, E, weights=weights)
    for source in (fitter, fitter.bootstrap(40, random_state=0)):
        with pytest.warns(DataWarning, match="robust=True"):
            source.estimate("survival", at=30)
    by_rows = clone(fitter).set_params(robust=True).fit(T, E, weights=weights).bootstrap(100, random_state=0)
    found, plain = (source.estimate("survival", at=30).iloc[0] for source in (by_rows, fitter.fit(T, E)))
    assert found.upper - found.lower == pytest.approx(plain.upper - plain.lower, rel=0.3)


@pytest.mark.parametrize("effects", ["time", "hazard"])
def test_a_column_that_moves_a_shape_has_no_single_ratio(effects):
    with pytest.warns(IdentifiabilityWarning, match=r"^\['z'\] also move a shape"):
        assert len(Fitter(effects=effects, ancillary={"a": "z"}).fit(T, E, X).ratios_) == 4
    apart = Fitter(effects=effects, formula="x", ancillary="z").fit(T, E, X)
    assert len(apart.ratios_) == 2


@pytest.mark.parametrize("kind", [Fitter, Cox])
@pytest.mark.parametrize("labels", [np.arange(150)[::-1] * 3, [f"p{i}" for i in range(150)]])
def test_residuals_keep_the_index_when_rows_are_dropped_and_after_saving(kind, labels, tmp_path):
    table = DATA[["time", "cause", "x"]].assign(w=np.resize([1.0, 1, 1, 0], 150)).set_axis(labels)
    table.iloc[4] = np.nan
    kept = table[table.w > 0].drop(columns="w")
    kind().fit(table, "time", "cause", weights_col="w").save(tmp_path / "model.json")
    found = cr.load(tmp_path / "model.json").residuals()
    assert list(found.index) == list(kept.index)
    assert_allclose(found, kind().fit(kept.reset_index(drop=True), "time", "cause").residuals(), atol=1e-6)


def test_nested_cox_fits_and_concordance_are_lifelines():
    formulas = "age", "age + prio + fin"
    ours = [Cox(formula=formula).fit(UNTIED, "week", "arrest") for formula in formulas]
    small, large = (CoxPHFitter().fit(UNTIED, "week", "arrest", formula=formula) for formula in formulas)
    test = cr.likelihood_ratio_test(*ours)
    assert_allclose(test[["statistic", "df"]], [2 * (large.log_likelihood_ - small.log_likelihood_), 2], 1e-6)
    assert ours[1].concordance_index_ == pytest.approx(large.concordance_index_)
    options = {"k": 3, "scoring_method": "concordance_index", "seed": 0}
    assert_allclose(
        *(k_fold_cross_validation(m, UNTIED, "week", "arrest", **options) for m in (Cox(), CoxPHFitter())),
        1e-3,
    )
    with pytest.raises(ValueError, match="different copulas"):
        cr.likelihood_ratio_test(Cox(formula="x").fit(T, E, X), Cox("clayton", tau=0.3).fit(T, E, X))


def test_a_mean_cox_curve_is_drawn_without_lag():
    model = Cox().fit(T, E, X)
    (line,) = model.plot(X, average=True, ci_show=False, ax=Figure().subplots()).lines
    times = np.quantile(T, np.linspace(0.05, 0.8, 20))
    assert line.get_drawstyle() == "default"
    assert_allclose(
        np.interp(times, *line.get_data()), model.predict_survival_function(X, times).mean(axis=1), atol=0.02
    )


def test_lifelines_plot_options():
    ax = (
        Fitter()
        .fit(T, E, X)
        .plot_partial_effects_on_outcome("x", [0, 1], cmap="coolwarm", ax=Figure().subplots())
    )
    assert [line.get_color() for line in ax.lines[:2]] == [colormaps["coolwarm"](end) for end in (0.0, 1.0)]
    ax = Figure().subplots()
    for name, group in DATA.groupby("z"):
        Graphic(tau=0).fit(group.time, group.cause, label=f"z is {name:g}").plot(
            ax=ax, at_risk_counts=True, loc=slice(0, 30)
        )
    assert [text.get_text() for text in ax.texts if text.get_gid()] == ["z is 0", "z is 1"]
    assert 25 < max(line.get_xdata().max() for line in ax.lines) <= 30


def test_harrells_index_under_delayed_entry_compares_a_failure_with_the_units_then_at_risk():
    rng = np.random.default_rng(5)
    x, weights = rng.integers(0, 4, 150).astype(float), rng.integers(1, 4, 150)
    entry = rng.integers(0, 6, 150).astype(float)
    times, events = entry + np.ceil(rng.exponential(8 * np.exp(-0.4 * x))), rng.integers(0, 3, 150)
    model = cr.CopulaCoxFitter().fit(times, events, x[:, None], entry=entry, weights=weights)
    risk, failed_at = model.predict(x[:, None]), times[:, None]
    at_risk = (entry < failed_at) & ((times > failed_at) | ((times == failed_at) & (events == 0)))
    pairs = at_risk * np.outer(weights * (events > 0), weights)
    expected = (pairs * (1 + np.sign((risk[:, None] - risk).round(9))) / 2).sum() / pairs.sum()
    assert model.concordance_index_ == pytest.approx(expected)
    assert model.score(
        x[:, None], cr.make_target(times, events, entry=entry, weights=weights)
    ) == pytest.approx(expected)


def test_martingale_residuals_sum_to_zero_with_failures_at_time_zero():
    data = weibull_test(90)
    model = cr.CopulaCoxFitter(ties="efron").fit(np.floor(data.time / 15), data.cause, data[["x"]])
    np.testing.assert_allclose(model.residuals().sum(), 0, atol=1e-8)


@pytest.mark.parametrize("other", [{"ties": "efron"}, {"strata": "g"}])
def test_cox_fits_with_other_ties_or_strata_are_not_nested(other):
    data = weibull_test(90).assign(g=np.arange(90) % 2)
    small = cr.CopulaCoxFitter(formula="x").fit(data, "time", "cause")
    large = cr.CopulaCoxFitter(formula="x + I(x**2)", **other).fit(data, "time", "cause")
    with pytest.raises(ValueError, match=f"different {next(iter(other))} are not nested"):
        cr.likelihood_ratio_test(small, large)
