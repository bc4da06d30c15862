"""Every cell answers or refuses as listed, and no invariance changes the answer."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import pytest

from cr_estimators import exceptions

from .registry import CHECK, RANDOM
from .selection import CELLS, TRIPLES
from .subject import Subject

#: The package's own warnings may explain an answer. Any other warning fails the test.
OWN = [getattr(exceptions, name) for name in exceptions.__all__ if name.endswith("Warning")]
pytestmark = [pytest.mark.filterwarnings(f"ignore::cr_estimators.exceptions.{c.__name__}") for c in OWN]

plain = cache(Subject)


@lru_cache(maxsize=2)
def changed(case, invariance):
    return Subject(case, **invariance.changes)


@cache
def answer(case, operation):
    """Return the plain answer, and the warnings that came with it."""
    subject = plain(case)
    subject.model  # noqa: B018
    with warnings.catch_warnings(record=True) as given:
        for category in OWN:
            warnings.simplefilter("always", category)
        found = operation.ask(subject)
    return None if CHECK in operation.traits else subject.in_plain_terms(found), given


def has_bounds(found):
    return isinstance(found, pd.DataFrame) and {"lower", "upper"} <= set(found)


def names(cells):
    return [" / ".join(part.name for part in cell) for cell in cells]


@pytest.mark.parametrize(("case", "operation"), CELLS, ids=names(CELLS))
def test_cell(case, operation):
    if refusal := operation.refusal(case):
        with pytest.raises(refusal.error, match=refusal.match):
            operation.ask(plain(case))
        return
    found, warned = answer(case, operation)
    if CHECK in operation.traits:
        return
    if has_bounds(found):
        assert not (found["lower"] > found["upper"]).any(), found
        if "estimate" in found and RANDOM not in operation.traits:
            slack = 1e-9 * found["estimate"].abs()
            assert not (found["lower"] > found["estimate"] + slack).any(), found
            assert not (found["upper"] < found["estimate"] - slack).any(), found
        # A bound that the data leave open comes with a warning.
        found = found.drop(columns=["lower", "upper"]) if warned else found
    values = np.asarray(found)
    assert (np.isfinite(values) | (np.isposinf(values) & operation.is_among(case.infinite))).all(), found


def assert_same(found, expected, noise):
    if isinstance(expected, pd.DataFrame):
        assert (list(found.index), list(found)) == (list(expected.index), list(expected))
    assert found.shape == expected.shape
    if noise and has_bounds(expected):
        width = np.maximum(*((table["upper"] - table["lower"]).to_numpy() for table in (found, expected)))
        gap = (found - expected).abs().to_numpy()
        assert not (gap > noise * width[:, None] + 1e-6).any(), f"{found}\n{expected}"
    else:
        np.testing.assert_allclose(found, expected, rtol=noise or 1e-3, atol=1e-5)


@pytest.mark.parametrize(("case", "invariance", "operation"), TRIPLES, ids=names(TRIPLES))
def test_invariance(case, invariance, operation):
    expected, subject = answer(case, operation)[0], changed(case, invariance)
    filters = list(warnings.filters)
    if invariance.threads > 1:
        with ThreadPoolExecutor(invariance.threads) as pool:
            answers = list(pool.map(operation.ask, [subject] * invariance.threads))
        assert warnings.filters == filters
    else:
        answers = [operation.ask(subject)]
    for found in answers:
        assert_same(subject.in_plain_terms(found), expected, invariance.redraws and operation.noise)
