"""The printed sheet and the plot."""

import numpy as np
import pytest
from helpers import our_warnings_allowed
from matplotlib.figure import Figure
from planning_truths import USE, motors, pair

import cr_estimators as cr
from cr_estimators import TypeI
from cr_estimators.planning import evaluate
from cr_estimators.plotting import plot_precision

PLAN = {200: TypeI(50, 1000), 160: TypeI(150, 1000)}


def test_the_sheet_says_what_to_do_and_what_to_expect():
    plan = {
        160: cr.ProgressiveHybrid([2, 2, 0, 5, 9], 800),
        180: cr.AdaptiveProgressive([3, 1], 100),
        cr.Steps([300, 500], [150, 180, 210]): TypeI(30, 700),
    }
    with our_warnings_allowed():
        planned = evaluate(motors(time_unit="hours"), plan, cause="wear", **USE)
    text = " ".join(str(planned).split())
    for phrase in (
        "59 units at 3 levels",
        "2 at each of failures 1 to 2, 5 at failure 4.",
        "Stop at failure 5 or at 800 hours, whichever comes first.",
        "Withdraw none after 100 hours. Stop at failure 2.",
        "Start with celsius at 150; change it to 180 at 300 hours, then to 210 at 500 hours.",
        "Stop at 700 hours.",
        "B10 life of cause wear at celsius = 130",
        f"precision factor {planned.precision_factor:.4g}",
        "likely to be optimistic",
    ):
        assert phrase in text


def test_the_curves_are_those_of_the_changed_plans():
    truths = [motors(), motors(0.7)]
    planned, (left, right) = evaluate(truths, PLAN, **USE), Figure().subplots(1, 2)
    plot_precision(planned, "stress", ax=left, label=["weak", "strong"])
    plot_precision(planned, ax=right)
    assert [text.get_text() for text in left.get_legend().get_texts()] == ["weak", "strong"]
    assert left.lines[1].get_xydata().tolist() == [[160, planned.precision_factor]]
    stress, factor = left.lines[2].get_xydata()[20]
    assert factor == pytest.approx(
        evaluate(truths[1], {stress: PLAN[160], 200: PLAN[200]}, **USE).precision_factor
    )
    larger = evaluate(truths[0], {200: TypeI(200, 1000), 160: TypeI(600, 1000)}, **USE)
    np.testing.assert_allclose(right.lines[0].get_xydata()[-1], [800, larger.precision_factor])


def test_the_plot_refuses_what_it_cannot_draw():
    planned, ax = evaluate(motors(), PLAN, **USE), Figure().subplots()
    for arguments, options, match in (
        ((PLAN,), {}, "planned"),
        ((planned, "volts"), {}, "against"),
        ((planned,), {"label": ["a", "b"]}, "label"),
        ((evaluate(pair(), TypeI(99, 9)), "stress"), {}, "several constant levels"),
    ):
        with pytest.raises(ValueError, match=match):
            plot_precision(*arguments, ax=ax, **options)
