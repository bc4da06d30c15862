"""Tests against a known truth: studies as they are really run, crossed with every fitter and two copulas.

`simulator` draws latent lives and knows their true curves. It imports nothing from the package. A *study*
says what is recorded of those lives, a *fitter* how they are analysed, and a *trial* is one of each under
independence or Clayton's copula. A *cell* judges a trial in one of four ways (see `judges`):

- on a large sample, each estimate is within four standard errors of the truth, and over many samples the
  interval is as wide as the spread of the estimates;
- on small samples, bounds hold their level;
- the true model is not beaten on any score;
- a test rejects a true hypothesis at its stated rate.

A cell ends *right*; or *warned*, if each wrong answer came with a warning that the study lists for that
answer; or *refused*, if the study lists the error and its remedy works. Anything else fails.

To add a feature, add a file to ``cells/``, which is collected automatically. ``cells/options.py`` is a short
example. By default a seeded part runs. ``CR_TRUTH=full`` runs every cell but the slowest comparisons with
the bootstrap, and ``CR_TRUTH=long`` runs those too.
"""
