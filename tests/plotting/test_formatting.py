"""Numbers and labels as people read them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cr_estimators as cr
from cr_estimators.data.covariates import read_covariates
from cr_estimators.data.descriptions import describe_rows
from cr_estimators.numerics import formatting


def read(text):
    return float(text.replace(",", ""))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.integers(1, 10))
def test_a_number_reads_back_and_a_bound_is_never_rounded_inwards(value, digits):
    assert read(formatting.number(value, digits)) == pytest.approx(value, rel=0.51 * 10.0 ** (1 - digits))
    lower, upper = map(read, formatting.interval(value, value, digits).split(" to "))
    slack = 1e-13 * abs(value)
    assert lower - slack <= value <= upper + slack


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.1 + 0.2, "0.3"), (-0.0, "0"), (1e10, "10,000,000,000"), (1708, "1708"), (-np.inf, "-inf")],
)
def test_numbers(value, text):
    assert formatting.number(value) == text


def test_rounding_error_does_not_move_a_bound():
    assert formatting.interval(0.7 - 0.4, 0.1 + 0.2) == "0.3 to 0.3"


def test_an_axis_has_one_notation():
    for first in range(-8, 12):
        texts = formatting.numbers(10.0 ** np.arange(first, first + 4))
        assert len({"e" in text for text in texts}) == 1
        np.testing.assert_allclose([read(text) for text in texts], 10.0 ** np.arange(first, first + 4))


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("C(grade, contr.treatment(base=3))[T.1.0]", "grade=1"),
        ("C(`Stroke (mm)`)[T.104.85000000000002]", "Stroke (mm)=104.85"),
        ("C(site)[north]:C(dose)[T.2.5]", "site=north * dose=2.5"),
        ("shift[T.8:30]", "shift=8:30"),
        ("bs(age, df=3)[1]", "bs(age, df=3)[1]"),
        ("Load [kN]", "Load [kN]"),
        ("temp=104.85000000000002, volts=3", "temp=104.85, volts=3"),
        (104.85000000000002, "104.85"),
        ("air:fuel", "air:fuel"),
    ],
)
def test_terms(term, text):
    assert formatting.term(term, ["air:fuel"]) == text


def test_different_rows_never_read_alike():
    long = [cr.Steps(np.arange(1, 10), [1, 2, 3, 4, middle, 6, 7, 8, 9, 10]) for middle in (5, 5.5)]
    rows = read_covariates(pd.DataFrame({"volts": [*long, long[0], 1.0000001, 1.0000002]}), 5)
    texts = describe_rows(rows)
    assert len(set(texts)) == 4 and texts[0] == texts[2] == "volts=10 steps between 1 and 10 (no. 1)"
