"""A quick slice of the searches in benchmarks/."""

import numpy as np
import pytest
from helpers import our_warnings_allowed
from mixture_search import shortfall
from stress import FAULTS, FIRST_FLEXIBLE, make_case, run_case

from cr_estimators.exceptions import ConvergenceWarning
from cr_estimators.model.solver.global_search import climb


@pytest.mark.parametrize("block", range(3))
def test_small_awkward_fits_reach_the_maximum_or_say_why_not(block):
    rows = [run_case(seed) for seed in range(21 * block, 21 * block + 21)]
    assert [row for row in rows if row["outcome"] in FAULTS] == []
    assert sum(row["outcome"] == "clean" for row in rows) > 10


@pytest.mark.parametrize("case", [77, 102_278])
def test_a_generalized_gamma_likelihood_that_rises_again_is_reported(case):
    # The first has a maximum at q = -3.4, and rises above it from q = -9 on; the second only at another tau.
    fitter, _, arguments = make_case(FIRST_FLEXIBLE + case)
    with our_warnings_allowed(), pytest.warns(ConvergenceWarning, match="rises higher"):
        fitter.fit(**arguments)


def test_the_mixture_fit_is_the_global_maximum():
    assert max(abs(shortfall(seed, starts=20)[0]) for seed in range(6)) < 1e-3


@pytest.mark.parametrize("seed", [889, 1708, 1847, 1852, 13156, 13363, 14029])
def test_second_maxima_of_glfr_and_of_masked_data_are_found(seed):
    assert run_case(seed, random_starts=6)["gap"] < 1e-3


@pytest.mark.parametrize("seed", [40778, 41048])
def test_a_small_fast_component_of_a_mixture_is_found(seed):
    fitter, _, arguments = make_case(seed)
    with our_warnings_allowed():
        likelihood = fitter.fit(**arguments).state_.likelihood
    best = climb(likelihood, np.random.default_rng(0).normal(0, 3, (300, likelihood.layout.size))).score.max()
    assert fitter.log_likelihood_ == pytest.approx(best, abs=1e-3)
