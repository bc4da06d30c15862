"""Codes that look like numbers, and other values that are not read as they were typed."""

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning

GROUP = np.arange(90) % 3
TIMES = np.random.default_rng(0).exponential(size=90) * (1 + GROUP)
EVENTS = (np.arange(90) % 5 > 0).astype(int)
# The exponential estimate of each group's mean life is its time on test over its failures.
MEANS = np.bincount(GROUP, TIMES) / np.bincount(GROUP, EVENTS)


def means(values, formula=None):
    X = pd.DataFrame({"lot": values})
    model = cr.CopulaCompetingRiskFitter("exponential", formula=formula).fit(TIMES, EVENTS, X)
    return model.predict_expectation(X[:3]).to_numpy()


@pytest.mark.parametrize("kind", [object, "string", "category"])
@pytest.mark.parametrize(
    "codes", [["1.1", "1.10", "1.2"], ["01", "1", "2"], [str(10**19), str(10**19 + 1), "5"]]
)
def test_codes_that_spell_one_number_warn_and_the_remedy_works(codes, kind):
    lots = pd.Series(np.array(codes)[GROUP]).astype(kind)
    with pytest.warns(DataWarning, match="read as one number"):
        means(lots, "C(lot)")
    with pytest.warns(DataWarning, match="read as one number"):
        assert cr.gray_test(TIMES, EVENTS, lots)["df"].item() == 1
    np.testing.assert_allclose(means("v" + lots.astype(str)), MEANS, rtol=1e-5)


def test_integers_too_long_for_a_float_warn():
    with pytest.warns(DataWarning, match="read as one number"):
        cr.CopulaGraphicFitter(tau=0, by="lot").fit(TIMES, EVENTS, pd.DataFrame({"lot": 2**60 + GROUP}))


def test_the_usual_spellings_of_a_number_do_not_warn():
    lots = [[f"{g}", f"{g}.0", f" {g} ", int(g), float(g)][row % 5] for row, g in enumerate(GROUP)]
    np.testing.assert_allclose(means(lots, "C(lot)"), MEANS, rtol=1e-5)


@pytest.mark.parametrize(
    ("codes", "typed", "read"), [(["1", "2", "3"], "'2'", "2"), (["a", "b/c", "d"], "'B/C'", "'b/c'")]
)
def test_text_in_a_formula_that_is_spelled_otherwise_than_the_value(codes, typed, read):
    lots = np.array(codes)[GROUP]
    either = f"I((lot == {{}}) | (lot == {codes[0] if codes[0].isdigit() else repr(codes[0])}))"
    with pytest.warns(DataWarning, match=f"Write {read} in its place"):
        means(lots, either.format(typed))
    pooled = TIMES[GROUP < 2].sum() / EVENTS[GROUP < 2].sum()
    np.testing.assert_allclose(means(lots, either.format(read)), [pooled, pooled, MEANS[2]], rtol=1e-5)
    with pytest.raises(ValueError, match=f"Write {read} in its place"):
        means(lots, f"C(lot, Treatment({typed}))")
    np.testing.assert_allclose(means(lots, f"C(lot, Treatment({read}))"), MEANS, rtol=1e-5)


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_headings_that_are_alike_as_text_are_refused(table):
    with pytest.raises(ValueError, match="occur twice"):
        cr.CopulaCoxFitter().fit(TIMES, EVENTS, table({1: GROUP, "1": GROUP**2}))


def test_the_refusal_of_dates_says_how_to_group_by_them():
    dates = pd.Series(pd.date_range("2020-01-01", periods=3)[GROUP])
    with pytest.raises(ValueError, match=r"astype\('category'\)"):
        means(dates)
    np.testing.assert_allclose(means(dates.astype("category")), MEANS, rtol=1e-5)


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_categories_that_differ_only_in_case_warn_and_the_remedy_works(kind):
    genotypes = pd.Series(np.array(["AA", "Aa", "b"])[GROUP]).astype(kind)
    X = pd.DataFrame({"gene": genotypes, "x": np.arange(90) % 7})
    for fitter in cr.CopulaCoxFitter(strata="gene"), cr.CopulaGraphicFitter(tau=0, by="gene"):
        with pytest.warns(DataWarning, match="differ only in case"):
            fitter.fit(TIMES, EVENTS, X)
    with pytest.warns(DataWarning, match="differ only in case"):
        means(genotypes)
    np.testing.assert_allclose(means(genotypes.astype(str).replace("Aa", "mixed")), MEANS, rtol=1e-5)
