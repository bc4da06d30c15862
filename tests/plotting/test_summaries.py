"""The printed summary."""

import awkward
import numpy as np
import pandas as pd
import pytest
from helpers import fit, weibull_test

import cr_estimators as cr
from cr_estimators import families


def printed(model, capsys):
    model.print_summary()
    return capsys.readouterr().out


def test_a_summary_shows_no_rounding_error_and_follows_the_declared_order(capsys):
    text = printed(awkward.chamber_model(), capsys)
    assert "104.85, 24, 60" in text and "104.8500" not in text and "log h" in text
    assert max(map(len, text.splitlines())) < 140
    for part in text.split("\n\n")[:3]:
        part = part[part.find("number of units") + 1 :]
        assert 0 <= part.index(awkward.CAUSES[0]) < part.index(awkward.CAUSES[1])


def test_a_summary_tells_histories_apart_and_writes_categories_plainly(capsys):
    text = printed(awkward.history_model(), capsys)
    assert "(no. 1)" in text and "(no. 2)" in text and "Steps(" not in text
    text = printed(fit(weibull_test(), formula="C(x)"), capsys)
    assert "x=0.5" in text and "[T." not in text


def test_a_regression_on_the_cured_fraction_has_an_odds_ratio(capsys):
    # Every failure comes long before the end, so the survivors are the cured: 20 and 50 of 100.
    life, place = np.random.default_rng(0).weibull(3.0, 200), np.arange(200)
    x, cured = place // 100, place % 100 < np.where(place < 100, 20, 50)
    data = pd.DataFrame({"time": np.where(cured, 50.0, life), "cause": 1 - cured, "x": x})
    model = fit(data, families.Cure("weibull"), ancillary={(1, "cured"): "x"})
    ratio = model.ratios_.loc[(1, "cured", "x")]
    error = np.sqrt(1 / 20 + 1 / 80 + 1 / 50 + 1 / 50)  # Woolf's
    np.testing.assert_allclose(ratio.iloc[:3], 4 * np.exp(1.959964 * error * np.array([0, -1, 1])), rtol=1e-3)
    text = printed(model, capsys)
    assert "Odds ratios of being cured" in text and "not cured" in text and "Note" not in text
    with pytest.warns(cr.exceptions.IdentifiabilityWarning, match="also move the cured fraction"):
        assert len(
            fit(data, families.Cure("weibull"), ancillary={(1, "cured"): "x"}, effects="hazard").ratios_
        )


def test_a_shape_is_tested_by_what_it_is_and_not_by_its_name(capsys):
    class Named(families.Family):
        parameters = (families.Parameter("scale"), families.Parameter("sigma"))

        def cumulative_hazard(self, t, scale, sigma):
            return (t / scale) ** sigma

    data = weibull_test().drop(columns="x")
    assert "cmp to" in printed(fit(data, Named()), capsys)
    assert "cmp to" not in printed(fit(data, "lognormal"), capsys)


def test_complete_one_hot_coding_is_named_in_the_summary(capsys):
    data = pd.get_dummies(weibull_test(), columns=["x"], dtype=float)
    assert "reference" in printed(fit(data), capsys)
