"""Every plot on awkward data keeps its text inside the figure and off other text."""

import re

import awkward
import matplotlib.pyplot as plt
import pytest
from awkward import CAUSES, HOURS, PLOTS, TEMP, layout_faults

from cr_estimators import plotting

pytestmark = pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.FewFailuresWarning")
RAW = re.compile(r"\d\.\d{9}|\[T\.|Steps\(|Ramp\(|\.\.\.|\de\+\d|\x00|\(°C\) \(°C")


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_lays_out_its_own_figure(name):
    ax = PLOTS[name](None)
    drawn = awkward.drawn_texts(ax.figure)
    assert not layout_faults(ax.figure, drawn)
    assert not [text.get_text() for text in drawn if RAW.search(text.get_text())]
    for axis in (ax.xaxis, ax.yaxis):
        labels = [text.get_text() for text in axis.get_majorticklabels() if text.get_text() != "0"]
        assert len(labels) > 1 and len({"e" in label for label in labels}) == 1


@pytest.mark.parametrize("name", ["probability, twelve levels", "survival, at risk"])
def test_a_plot_fits_into_axes_that_it_is_given(name):
    figure, ax = plt.subplots()
    PLOTS[name](ax)
    assert not layout_faults(figure)
    assert figure.get_size_inches().tolist() == plt.rcParams["figure.figsize"]


def test_the_check_finds_each_kind_of_fault():
    figure, ax = plt.subplots(figsize=(3, 2))
    ax.set_position((0.1, 0.2, 0.3, 0.6))
    for x in (0.5, 0.52, 0.98):
        figure.text(x, 0.5, "some text")
    assert {fault.split(":")[0] for fault in layout_faults(figure)} == {"outside", "overlap", "narrow"}


def test_curves_share_a_figure_and_another_kind_of_plot_gets_its_own():
    model, row = awkward.wide_model(), [100.0]
    ax = model.plot(row, ci_show=False)
    assert model.plot(row, cause=CAUSES[0], ci_show=False) is ax
    assert plotting.plot_pp(model).figure is not ax.figure
    plt.tight_layout()


def test_matplotlibs_own_controls_of_ticks_still_work():
    ax = awkward.wide_model().plot([1.0], ci_show=False)
    ax.ticklabel_format(axis="x", style="plain")
    ax.locator_params(axis="y", nbins=2)
    assert "200000000000" in [text.get_text() for text in ax.get_xticklabels()]
    assert len(ax.get_yticks()) <= 3


def test_the_time_axis_has_the_heading_and_the_causes_their_declared_order():
    ax = awkward.grouped().plot_cumulative_incidence(awkward.levels()[:1], ci_show=False)
    assert ax.get_xlabel() == HOURS
    assert ax.get_legend_handles_labels()[1] == CAUSES != awkward.grouped().causes_
    times, lowest = ax.lines[0].get_data()
    own = awkward.grouped().estimate("incidence", awkward.levels()[:1], times, CAUSES[0])
    assert lowest == pytest.approx(own["estimate"].to_numpy())
    assert TEMP in ax.get_legend().get_title().get_text()
