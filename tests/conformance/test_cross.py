"""Every cell answers or refuses as listed, and no invariance changes the answer."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache

import numpy as np
import pytest

from cr_estimators import exceptions

from .comparisons import assert_complete, assert_same, has_bounds
from .registry import CHECK, OPERATIONS, RANDOM
from .selection import CELLS, TRIPLES
from .subject import Subject

#: The package's own warnings may explain an answer. Any other warning fails the test.
OWN = [getattr(exceptions, name) for name in exceptions.__all__ if name.endswith("Warning")]
pytestmark = [pytest.mark.filterwarnings(f"ignore::cr_estimators.exceptions.{c.__name__}") for c in OWN]

plain = cache(Subject)


@lru_cache(maxsize=2)
def changed(case, invariance, precise):
    return Subject(case, precise=precise, **invariance.changes)


def listen(subject, operation, threads=1):
    """Return the answers of one or more threads, and the text of the warnings that came with them."""
    with warnings.catch_warnings(record=True) as given:
        for category in OWN:
            warnings.simplefilter("always", category)
        filters = list(warnings.filters)
        if threads == 1:
            answers = [operation.ask(subject)]
        else:
            with ThreadPoolExecutor(threads) as pool:
                answers = list(pool.map(operation.ask, [subject] * threads))
            assert warnings.filters == filters
    return answers, [str(each.message) for each in given]


@cache
def fitting_warnings(case):
    return listen(Subject(case), OPERATIONS["causes_"])[1]


def complete_answers(subject, operation, threads=1):
    """Ask, and see that each answer is finite, but for the bounds that a warning is about."""
    if threads == 1:
        subject.model  # noqa: B018  The fit's own warnings are not about this answer.
    answers, warned = listen(subject, operation, threads)
    answers = [subject.in_plain_terms(found) for found in answers]
    for found in answers:
        # The fit itself may have said that a parameter's interval is open.
        is_open = has_bounds(found) and np.isinf(found.to_numpy()).any() and not found.index[0].isdigit()
        said = warned + fitting_warnings(subject.case) if is_open else warned
        assert_complete(found, said, operation.is_among(subject.case.infinite))
    return answers


@cache
def answer(case, operation, precise=False):
    return complete_answers(plain(case, precise=precise), operation)[0]


def names(cells):
    return [" / ".join(part.name for part in cell) for cell in cells]


@pytest.mark.parametrize(("case", "operation"), CELLS, ids=names(CELLS))
def test_cell(case, operation):
    if refusal := operation.refusal(case):
        with pytest.raises(refusal.error, match=refusal.match):
            operation.ask(plain(case, precise=False))
    elif CHECK in operation.traits:
        operation.ask(plain(case, precise=False))
    elif has_bounds(found := answer(case, operation, False)):
        assert not (found["lower"] > found["upper"]).any(), found
        if "estimate" in found and RANDOM not in operation.traits:
            slack = 1e-9 * found["estimate"].abs()
            assert not (found["lower"] > found["estimate"] + slack).any(), found
            assert not (found["upper"] < found["estimate"] - slack).any(), found


@pytest.mark.parametrize(("case", "invariance", "operation"), TRIPLES, ids=names(TRIPLES))
def test_invariance(case, invariance, operation):
    redrawn = invariance.redraws and RANDOM in operation.traits
    expected = answer(case, operation, redrawn)
    for found in complete_answers(changed(case, invariance, redrawn), operation, invariance.threads):
        assert_same(found, expected, operation.noise if redrawn else None)
