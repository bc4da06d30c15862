"""Sampling weights with ``robust=True``, and no clusters, give right curves."""

from functools import partial

from .. import judges
from ..registry import cell, trial

with_clusters = trial("propensity weights", "copula-graphic", "Clayton", robust=True)


def observe(population, rng, n):
    return with_clusters.study.observe(population, rng, n).drop(columns="cluster")


weighted = with_clusters.with_study(observe=observe, excuses=())
cell(f"estimates / {with_clusters.name} / robust", share=0.5)(partial(judges.estimates, weighted))
