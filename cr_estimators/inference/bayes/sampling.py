"""Markov chains on emcee: a start that suits the posterior, a tuned warm-up, and thinning until mixed."""

from __future__ import annotations

import numpy as np

from ...exceptions import ConvergenceError
from ...numerics import Array, quiet
from ...numerics.progress import shows_timer
from ..maximum import Maximum
from .chain_diagnostics import EFFECTIVE, R_HAT, diagnose
from .density import PosteriorDensity
from .proposals import Proposal

_MOST_THINNING = 256


@quiet
def _initial(density: PosteriorDensity, fit: Maximum, count: int, rng: np.random.Generator) -> Array:
    """Scatter the chains around the maxima, and into the priors' support where that lies elsewhere."""
    layout, size = density.likelihood.layout, 20 * count
    origins = np.vstack([fit.x, fit.modes])
    if len(fit.modes) and (fit.irregular & ~layout.closed).any():
        origins = origins[1:]  # a maximum at infinity is no place to start
    values, vectors = np.linalg.eigh(fit.covariance)
    noise = rng.standard_normal((size, layout.size)) * np.sqrt(np.clip(values, 0.0, 1.0)) @ vectors.T
    noise += rng.standard_normal(noise.shape) * np.where(fit.irregular, 0.05, 1e-4)
    x = origins[rng.integers(len(origins), size=size)] + noise
    if (empty := density.piece_rates & fit.irregular).any():
        # The fitted rate of a piece without failures is 0, far out in the posterior's tail.
        x[:, empty] = rng.normal(-density.likelihood.typical - 7.0, 2.0, (size, empty.sum()))
    if layout.estimates_dependence and len(fit.profile):
        x[::2] = fit.profile[rng.integers(len(fit.profile), size=size // 2), 2:] + 0.3 * noise[::2]
    low, high = layout.box
    x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
    if not np.isfinite(density(density.from_x(x))).mean() > 0.25:
        natural = layout.natural(x)[:, layout.free]
        for i, prior in density.priors.items():
            outside = ~np.isfinite(prior.logpdf(natural[:, i]))
            natural[outside, i] = prior.ppf(rng.random(outside.sum()))
        x = layout.point(natural)
        if density.tau_prior is not None:
            grid = np.linspace(low[-1], high[-1], 4001)
            x[:, -1] = np.interp(
                density.tau_prior.ppf(rng.random(size)), density.likelihood.model.copula.tau_at(grid), grid
            )
    u = density.from_x(x)
    heights = density(u)
    if np.isfinite(heights).sum() < count:
        raise ConvergenceError(
            "priors: they give no weight to any parameters under which these data are possible. Check each "
            "prior's support against params_; regression terms are on the log scale and can be negative."
        )
    return u[np.argsort(-(heights / 4 + rng.gumbel(size=size)))[:count]]


@quiet
@shows_timer
def run_chains(
    density: PosteriorDensity, fit: Maximum, n_draws: int, sampler: str, rng: np.random.Generator
) -> Array:
    """Return draws on the solver's scale, shape (chains, draws, P), with at least ``n_draws`` in all.

    The run doubles in length, and in thinning, until the diagnostics pass or a limit is reached.
    """
    import emcee

    from .moves import OneAtATime, ensemble_moves

    size = density.likelihood.layout.size
    # The likelihood of a batch costs little more than that of one point, so many chains are cheap.
    count = max(40, 8 * -(-size * 5 // 8))
    length = max(-(-n_draws // count), 8)
    moves = [(OneAtATime(size), 1.0)] if sampler == "metropolis" else ensemble_moves()
    state = emcee.State(
        _initial(density, fit, count, rng),
        random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
    )

    def advance(steps: int, thin: int = 1, tune: bool = False) -> Array:
        nonlocal state
        engine = emcee.EnsembleSampler(count, size, density, moves=moves, vectorize=True)
        state = engine.run_mcmc(state, steps, thin_by=thin, tune=tune, skip_initial_state_check=True)
        return engine.get_chain().transpose(1, 0, 2)

    def learn(chains: Array) -> None:
        """Fit the ensemble's jumps to these draws. Within a stretch of the run, the moves do not change."""
        nonlocal moves
        if sampler != "metropolis":
            moves = ensemble_moves(
                Proposal.fitted(chains.reshape(-1, size), density.independent_groups(), rng)
            )

    for stage in range(4):
        chains = advance(40 if sampler == "metropolis" else 120, tune=True)
        # A chain stranded far below the others restarts from one of them.
        stranded = state.log_prob < np.median(state.log_prob) - 12 - 2 * size
        if stage < 3 and stranded.any():
            donors = rng.choice(np.flatnonzero(~stranded), stranded.sum(), replace=False)
            state.coords[stranded], state.log_prob[stranded] = state.coords[donors], state.log_prob[donors]
        if stage > 0:
            learn(chains[~stranded])
    thin = 2 if sampler == "metropolis" else 4
    chains = advance(length, thin)
    limit = _MOST_THINNING // (4 if sampler == "metropolis" else 1)
    while thin < limit and thin * length < 30_000:
        r_hat, bulk, tail = diagnose(_labelled(density, chains))
        # With few draws R-hat is noisy, and thinning cannot cure that.
        if r_hat.max() < 1 + max(0.8 * (R_HAT - 1), 0.8 / length) and min(bulk.min(), tail.min()) > min(
            EFFECTIVE, n_draws / 2
        ):
            break
        learn(chains)
        chains = np.concatenate([chains, advance(length, thin)], axis=1)[:, 1::2]
        thin *= 2
    return _labelled(density, chains)


def _labelled(density: PosteriorDensity, chains: Array) -> Array:
    """Return points on the solver's scale; under the symmetric default priors, mixtures are put in order."""
    x = np.ascontiguousarray(density.to_x(chains))
    if len({id(prior) for prior in density.priors.values()}) <= 1 and len(density.priors) in (0, x.shape[-1]):
        density.likelihood.layout.relabel(x.reshape(-1, x.shape[-1]))
    return x
