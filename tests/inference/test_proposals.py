"""The learnt proposals: their density is that of their draws, and jumps from them leave the target alone."""

import emcee
import numpy as np
from scipy import stats

from cr_estimators.inference.bayes.moves import FromLaw
from cr_estimators.inference.bayes.proposals import Proposal, StudentMixture


def banana(rng, count):
    first = rng.normal(size=count)
    return np.column_stack([first, first**2 + 0.3 * rng.normal(size=count), rng.normal(size=count)])


def log_banana(points):
    first, second, third = points.T
    return -0.5 * (first**2 + ((second - first**2) / 0.3) ** 2 + third**2)


def test_the_density_is_that_of_scipys_t_laws():
    rng = np.random.default_rng(0)
    draws = banana(rng, 500)
    law = StudentMixture.fitted(draws, rng)
    parts = [stats.multivariate_t(c, r @ r.T, df=7).pdf(draws) for c, r in zip(law.centres, law.roots)]
    assert len(parts) > 1
    assert np.ptp(law.log_density(draws) - np.log(law.weights @ parts)) < 1e-9


def test_jumps_from_a_wrong_law_keep_the_target():
    rng = np.random.default_rng(1)
    law = Proposal.fitted(1.2 * banana(rng, 2000) + 0.3, [np.array([0, 1]), np.array([2])], rng)
    engine = emcee.EnsembleSampler(4000, 3, log_banana, moves=FromLaw(law), vectorize=True)
    state = emcee.State(banana(rng, 4000), random_state=np.random.RandomState(2).get_state())
    first, second, third = engine.run_mcmc(state, 20).coords.T
    assert engine.acceptance_fraction.mean() > 0.25
    for scores in (first, (second - first**2) / 0.3, third):
        assert stats.kstest(scores, "norm").pvalue > 0.01
