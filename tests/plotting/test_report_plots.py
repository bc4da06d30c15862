"""The plots and the summary that go into a reliability report."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import fit, weibull_test
from scipy import stats

import cr_estimators as cr
from cr_estimators import plotting

CELSIUS = cr.Arrhenius("celsius")


def oven_test(n=90, seed=0):
    temp = np.resize([80.0, 120.0, 160.0], n)
    life = np.exp(-10 + 0.6 * CELSIUS.transform(temp)) * np.random.default_rng(seed).weibull(2.0, n)
    return pd.DataFrame(
        {"time": np.minimum(life, 9000), "cause": np.where(life < 9000, "failure", "censored"), "temp": temp}
    )


def inspected(data, gap=500.0):
    lower, failed = gap * np.floor(data.time / gap), data.cause != "censored"
    return data.assign(time=lower.where(failed, data.time), upper=(lower + gap).where(failed, np.inf))


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


def assert_legible(ax):
    ax.figure.canvas.draw()
    for axis in (ax.xaxis, ax.yaxis):
        labels = axis.get_ticklabels()
        assert len(labels) > 1 and all(
            text.get_text().replace(",", "").replace(".", "").lstrip("-").isdigit() for text in labels
        )
        assert not any(
            a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.pairwise(labels)
        )
    legend, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert ax.bbox.x1 <= legend.x0 and legend.x1 <= page.x1 and ax.yaxis.get_tightbbox().x0 >= 0
    assert not any("cause failure" in text.get_text() for text in ax.get_legend().get_texts())


def test_the_use_line_and_its_band_reach_the_life_of_interest(ax):
    model = fit(oven_test(), acceleration=CELSIUS)
    plotting.plot_probability(model, use_stress=25, at=0.001, ax=ax)
    life = model.estimate("life", [25], 0.001).iloc[0]
    np.testing.assert_allclose(
        line(ax, "B0.1").get_xdata(), life[["lower", "estimate", "upper"]].astype(float)
    )
    assert ax.get_ylim()[0] < 0.001 and ax.get_xlim()[1] > life["upper"]
    times, fractions = line(ax, "use").get_data()
    np.testing.assert_allclose(model.predict_survival_function([25], times)[0], 1 - fractions)
    assert_legible(ax)


def test_each_levels_own_line_is_its_own_fit(ax):
    data = oven_test()
    plotting.plot_probability(fit(data, acceleration=CELSIUS), separate=True, ax=ax)
    shape, _, scale = stats.weibull_min.fit(data.time[data.temp == 160], floc=0)
    times, fractions = [each for each in ax.lines if each.get_linestyle() == ":"][-2].get_data()
    np.testing.assert_allclose(fractions, stats.weibull_min.cdf(times, shape, scale=scale), rtol=1e-3)


def test_the_systems_points_are_the_classical_plotting_positions(ax):
    data = weibull_test(40, limit=np.inf).drop(columns="x")
    plotting.plot_probability(fit(data, copula="clayton", tau=0.5), ax=ax)
    np.testing.assert_allclose(
        line(ax, "system").get_data(), [np.sort(data.time), (np.arange(40) + 0.5) / 40]
    )


def test_inspections_have_a_point_each_and_are_drawn_as_counted_intervals(ax):
    data = inspected(oven_test())
    model, hottest = fit(data, acceleration=CELSIUS), data[data.temp == 160].groupby("upper").size()
    plotting.plot_probability(model, ax=ax)
    times, failed = line(ax, "temp=160").get_data()
    np.testing.assert_allclose(
        [times[:-1], failed[:-1]], [hottest.index[:-1], hottest.cumsum().iloc[:-1] / 30]
    )
    ax.clear()
    plotting.plot_life_stress(model, 25, ax=ax)
    spans = {(x, top) for (x, _), (_, top) in ax.collections[1].get_segments()}
    assert spans == set(zip(*data[data.cause == "failure"][["temp", "upper"]].to_numpy().T))
    assert sum(int(text.get_text()) for text in ax.texts) == len(data)


def test_the_law_is_straight_on_the_life_stress_axes(ax):
    data = oven_test()
    plotting.plot_life_stress(fit(data, acceleration=CELSIUS), -20, ax=ax)
    x, y = ax.transScale.transform(ax.lines[0].get_xydata()).T
    assert stats.pearsonr(x, y)[0] < -1 + 1e-9
    assert line(ax, "survivors").get_xydata().tolist() == [[80, 9000]]
    assert_legible(ax)


def test_a_second_stress_is_held_and_the_units_are_moved_to_it(ax):
    data = oven_test().assign(volts=np.resize([1.0, 2.0], 90))
    model = fit(
        data, acceleration={"temp": CELSIUS, "volts": "power"}, fixed={("failure", "scale", "volts"): -1}
    )
    with pytest.raises(ValueError, match="hold="):
        plotting.plot_life_stress(model, ax=ax)
    plotting.plot_life_stress(model, stress="temp", hold={"volts": 1}, ax=ax)
    failed = data[data.cause == "failure"]
    np.testing.assert_allclose(np.sort(line(ax, "failures").get_ydata()), np.sort(failed.time * failed.volts))


def test_histories_are_drawn_and_units_have_their_equivalent_ages(ax):
    ramp, rng = cr.Ramp([0, 100], [0, 10]), np.random.default_rng(0)
    # Under the first power of the stress, the ramp gives the age t^2 / 20 at a stress of 1.
    ages = 50 * rng.weibull(2.0, 60)
    times = np.where(np.arange(60) < 30, np.sqrt(20 * ages), ages / 2)
    data = pd.DataFrame({"time": times, "cause": "wear", "volts": [ramp] * 30 + [2.0] * 30})
    model = fit(data, acceleration="power", fixed={("wear", "scale", "volts"): -1})
    plotting.plot_probability(model, use_stress=1, ax=ax)
    np.testing.assert_allclose(line(ax, "failures").get_data(), [np.sort(ages), (np.arange(60) + 0.5) / 60])
    ax.clear()
    ax.set(xscale="linear", yscale="linear")
    plotting.plot_histories(model, ax=ax)
    np.testing.assert_allclose(line(ax, "failures").get_data(), [times, [*times[:30] / 10, *[2.0] * 30]])


def test_a_cause_keeps_its_colour(ax):
    model, colours = fit(weibull_test()), []
    for draw in (
        lambda: plotting.plot_probability(model, "b", ax=ax),
        lambda: plotting.plot_life_stress(model, cause="b", ax=ax),
        lambda: plotting.plot_pp(model, "b", ax=ax),
        lambda: model.plot([0.0], cause="b", ax=ax),
    ):
        ax.clear()
        colours.append(draw().lines[0].get_color())
    assert len(set(colours)) == 1 and colours[0] not in plotting.figure.style.GROUPS


def test_the_printed_summary_names_units_and_counts_and_tests_no_scale(capsys):
    data = oven_test()
    fit(data, acceleration=CELSIUS).print_summary()
    lines = capsys.readouterr().out.splitlines()
    assert next(each for each in lines if " temp " in each and "acceleration" not in each).endswith("eV")
    assert len(next(each for each in lines if "Intercept" in each).split()) == 3 + 4 + 2
    counts = data[data.temp == 80].cause.value_counts()
    assert ["80", str(counts["failure"]), str(counts["censored"])] in [each.split() for each in lines]
    model = fit(data[data.temp == 160].drop(columns="temp"))
    model.print_summary(6)
    b10 = next(each for each in capsys.readouterr().out.splitlines() if each.startswith("B10"))
    np.testing.assert_allclose(
        np.float64(b10.split()[1:]), model.estimate("life", at=0.1).iloc[0, 1:], rtol=1e-5
    )
    fit(weibull_test(), effects="hazard").print_summary(style="html")
    assert "Ratios of hazard" in capsys.readouterr().out


def test_one_causes_life_stress_plot_shows_the_units_that_another_ended(ax):
    data = weibull_test()
    model = fit(data)
    plotting.plot_life_stress(model, cause="a", ax=ax)
    assert sorted(line(ax, "ended by another cause").get_ydata()) == sorted(data.time[data.cause == "b"])
    with pytest.raises(ValueError, match="a history has no place"):
        plotting.plot_life_stress(model, use_stress=cr.Steps([1], [0, 1]), ax=ax)


def test_a_life_printed_from_few_failures_warns(ax):
    model = cr.CopulaCompetingRiskFitter().fit([3, 5, 8, 9, 9, 9], [1, 1, 1, 0, 0, 0])
    with pytest.warns(cr.exceptions.FewFailuresWarning):
        plotting.plot_probability(model, at=0.1, ax=ax)


def test_a_probability_plot_carries_the_counts_the_parameters_and_a_band(ax):
    data = oven_test()
    model, failed = fit(data, acceleration=CELSIUS), data.cause == "failure"
    plotting.plot_probability(model, ax=ax)
    caption, values = " ".join(ax.texts[0].get_text().split()), model.params_["failure"]
    assert f"90 units: {failed.sum()} failed, {90 - failed.sum()} censored" in caption
    assert f"shape = {values['shape'].item():.4g}" in caption
    assert f"temp: {values['scale', 'temp']:.4g} eV" in caption
    assert line(ax, "temp=80").get_label() == f"temp=80 ({failed[data.temp == 80].sum()} of 30 failed)"
    times, edge = ax.collections[2].get_paths()[0].vertices[1:20].T
    np.testing.assert_allclose(1 - edge, model.estimate("survival", [160], times)["lower"])


def test_a_stated_bound_is_drawn_as_it_is_and_never_rounded_up(ax):
    model = fit(oven_test(), acceleration=CELSIUS)
    life = model.estimate("life", [25], 0.01, side="lower", alpha=0.1).assign(lower=12349.0)
    plotting.plot_probability(model, bound=life, ax=ax)
    assert line(ax, "B1 ≥ 12,340\n(90% Wald lower bound").get_xydata().tolist() == [
        [12349, 0.01],
        [life["estimate"][0], 0.01],
    ]
    assert line(ax, "use: temp=25")
    survival = model.estimate("survival", [25], 20000, side="lower").assign(lower=0.99996)
    survival.attrs.clear()
    plotting.plot_probability(model, bound=survival, caption=False, ax=ax)
    assert line(ax, "reliability at 20,000 ≥ 99.996%").get_xydata()[0] == pytest.approx([20000, 4e-5])
    assert ax.get_ylim()[0] < 4e-5


def test_a_table_that_probability_paper_cannot_show_is_refused():
    model = fit(oven_test(), acceleration=CELSIUS)
    for table, match in (
        (5.0, "give the table"),
        (model.estimate("hazard", [25], 100), "holds 'hazard'"),
        (model.estimate("life", [25], 0.1).drop(columns="temp"), "lacks"),
        (model.estimate("life", [25], 0.1, conditional_after=5), "remaining life"),
        (model.contrast("life", [25], [80], 0.1), "contrast"),
    ):
        with pytest.raises(ValueError, match=match):
            plotting.plot_probability(model, bound=table)
