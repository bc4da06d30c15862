"""Goodness of fit, likelihood-ratio tests and compare."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, our_warnings_allowed, renamed, weibull_test
from lifelines import KaplanMeierFitter
from scipy import stats

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import (
    CopulaGraphicFitter,
    NonparametricCopulaReliability,
    ProgressiveTypeII,
    compare,
    likelihood_ratio_test,
    make_target,
)
from cr_estimators.exceptions import ConvergenceWarning, IdentifiabilityWarning


def test_complete_data_give_scipys_statistics_and_p_values():
    times = stats.gamma(1.5).rvs(40, random_state=1)
    table = Fitter("exponential").fit(times).goodness_of_fit(3999, random_state=0).loc["system"]
    for name, row in table.iterrows():
        peer = stats.goodness_of_fit(
            stats.expon,
            times,
            known_params={"loc": 0},
            statistic=name.lower(),
            n_mc_samples=3999,
            random_state=0,
        )
        assert row.statistic == pytest.approx(peer.statistic)
        assert row.p_value == pytest.approx(peer.pvalue, abs=0.03)


@pytest.mark.parametrize("entered", [[0], [0, 0.4], [0.1, 0.4]])
def test_censored_statistics_are_hall_and_wellners_distances_from_kaplan_meier(entered):
    rng = np.random.default_rng(0)
    data = weibull_test().assign(time=lambda d: np.ceil(d.time / 3), removals=rng.integers(0, 2, 120))
    data["entry"] = data.time * rng.choice(entered, 120)
    model = fit(data)
    units = pd.concat([data, data.query("removals > 0").assign(cause="censored")])
    exits, entries = (
        np.diag(model.predict_cumulative_hazard(units.x, units[c], "b")).round(12) for c in ("time", "entry")
    )
    edges = np.geomspace(max(entries.min(), 1e-9), exits.max(), 1_000_001)
    at = np.sqrt(edges[1:] * edges[:-1])
    curve = KaplanMeierFitter().fit(exits, units.cause == "b", entry=entries).survival_function_.iloc[:, 0]
    ratio = curve.to_numpy()[np.searchsorted(curve.index, at, side="right") - 1] * np.exp(at - edges[0])
    share = (np.searchsorted(np.sort(entries), at) - np.searchsorted(np.sort(exits), at)) / len(units)
    variance = np.cumsum(np.diff(edges) * ratio / share)
    u, gap = variance / (1 + variance), (1 - ratio) / (1 + variance)
    expected = [
        np.abs(gap).max(),
        len(units) * np.trapezoid(gap**2, u),
        len(units) * np.trapezoid(gap**2 / u / (1 - u), u),
    ]
    np.testing.assert_allclose(
        model.goodness_of_fit(19, random_state=0, resolution=None).loc["b", "statistic"], expected, rtol=2e-3
    )


def test_an_outlier_far_beyond_the_fitted_tail_keeps_the_classical_statistics():
    times = np.append(stats.expon.rvs(size=200, random_state=0), [30.0, 90.0])
    table = Fitter("exponential").fit(times).goodness_of_fit(19, random_state=0).loc["system"]
    law = stats.expon(scale=times.mean())
    expected = [stats.kstest(times, law.cdf), stats.cramervonmises(times, law.cdf)]
    np.testing.assert_allclose(table.statistic[:2], [test.statistic for test in expected])
    ordered, ranks = np.sort(times), np.arange(1, times.size + 1)
    anderson = -times.size - np.mean((2 * ranks - 1) * (law.logcdf(ordered) + law.logsf(ordered[::-1])))
    assert table.statistic["AD"] == pytest.approx(anderson)


@pytest.mark.parametrize("planned", [True, False])
def test_the_wrong_margin_is_found_and_the_right_one_is_not(planned):
    plan = dict.fromkeys([0, 1], ProgressiveTypeII([1, 0] * 80))
    data = renamed(fit(weibull_test(), "weibull", "clayton", theta=2).simulate(plan, random_state=0))
    data.loc[data.index % 10 == 0, "cause"] = "*"
    right, wrong = (
        fit(data, m, "clayton", theta=2).goodness_of_fit(99, plan if planned else None, 0)
        for m in ("weibull", {"a": "weibull", "b": "exponential"})
    )
    assert right.p_value.min() > 0.05 and right.n_failed.max() == 0
    assert (wrong.loc["b", "p_value"] == 0.01).all()


def test_a_law_against_free_levels():
    data = weibull_test().assign(cause=lambda d: d.cause != "censored")
    law, levels = fit(data, "exponential"), fit(data, "exponential", acceleration="levels")
    groups = data.groupby("x").sum()
    means = np.exp(law.params_.iloc[0] + law.params_.iloc[1] * groups.index)
    deviance = 2 * (groups.cause * np.log(groups.cause * means / groups.time)).sum()
    assert likelihood_ratio_test(law, levels).tolist() == pytest.approx(
        [deviance, 1, stats.chi2.sf(deviance, 1)]
    )
    for pair, message in [
        ((levels, law), "larger model comes second"),
        ((law, fit(data[1:])), "different data"),
        ((fit(weibull_test()), fit(weibull_test().replace({"cause": {"censored": "*"}}))), "different data"),
    ]:
        with pytest.raises(ValueError, match=message):
            likelihood_ratio_test(*pair)


def test_independence_on_the_edge_halves_the_p_value(electrodes):
    with our_warnings_allowed():
        clayton, frank = (
            likelihood_ratio_test(fit(electrodes), fit(electrodes, "weibull", c))
            for c in ("clayton", "frank")
        )
    assert clayton.p_value == pytest.approx(stats.chi2.sf(clayton.statistic, 1) / 2)
    assert frank.p_value == pytest.approx(stats.chi2.sf(frank.statistic, 1))


def test_compare_ranks_keeps_failures_and_names_ties(electrodes):
    candidates = [
        Fitter("exponential"),
        Fitter("weibull", "clayton", theta=2),
        Fitter("weibull", "amh", tau=0.9),
        Fitter(),
    ]
    with (
        pytest.warns(IdentifiabilityWarning, match="cannot tell the 2 leaders"),
        pytest.warns(ConvergenceWarning, match="1 of 4"),
    ):
        table = compare(candidates, electrodes.time, electrodes.cause)
    assert table.index[:2].tolist() == ["weibull, independence", "weibull, clayton, theta=2"]
    assert table.AIC.iloc[:2].tolist() == pytest.approx([8 + 2 * 287.06622, 8 + 2 * 287.44153])
    assert table.tied.tolist() == [True, True, False, False]
    assert "outside the AMH" in table.error.iloc[-1] and np.isnan(table.AIC.iloc[-1])
    assert table.fitter.iloc[0].params_.iloc[0] == pytest.approx(344.297, rel=1e-5)
    assert not hasattr(candidates[0], "params_")
    with pytest.raises(ValueError, match="give a list of fitters"):
        compare(candidates[0], electrodes.time, electrodes.cause)
    with pytest.raises(ValueError, match="negative"):
        compare(candidates[:2], -electrodes.time, electrodes.cause)


def test_nonparametric_fits_share_the_table_by_brier_score():
    data = weibull_test(900).assign(x=lambda d: np.exp(d.x), removals=np.resize([0, 0, 0, 1], 900))
    candidates = {
        "exponential": Fitter("exponential", acceleration="power"),
        "pooled": CopulaGraphicFitter(tau=0),
    }
    candidates |= {"weibull": Fitter(acceleration="power"), "kernel": NonparametricCopulaReliability()}
    with our_warnings_allowed():
        table = compare(candidates, data, duration_col="time", event_col="cause", removals_col="removals")
        again = compare(
            candidates, data[["x"]], make_target(data.time, data.cause, removals=data.removals), n_jobs=2
        )
    assert set(table.index[:2]) == {"weibull", "kernel"} and not table.tied["pooled"]
    assert table.AIC.isna().to_dict() == {
        "weibull": False,
        "exponential": False,
        "kernel": True,
        "pooled": True,
    }
    pd.testing.assert_series_equal(table.brier, again.brier)
