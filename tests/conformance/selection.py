"""The cells of the cross, and those of them that run by default."""

import hashlib
import os
from functools import cache

from .invariances import INVARIANCES
from .registry import CASES, OPERATIONS, RANDOM, collect

MODULES = collect()
FULL = os.environ.get("CR_CONFORMANCE") == "full"
#: Every case, operation and invariance runs at least this often.
AT_LEAST = 2
#: The share of the pairs of a case and an invariance that are fitted, and what then scales an operation's.
PAIRS, THINNING = 0.03, 0.2
#: What scales every operation's share of the cases.
SAMPLED = 0.25
#: Operations with at most this share refit many times. On cases that are slow to fit, they are rarer still.
REFITTING, ON_SLOW_CASES = 0.1, 0.1
#: The cases whose posteriors are sampled by default.
QUICK_POSTERIORS = ("one cause", "weights and a covariate")
NEVER = 1e-12
#: Comparisons of different draws are slow, so these few stand for them by default.
REDRAWN = {
    ("weights and a covariate", "one row a unit", "bootstrap.estimate survival"),
    ("graphic", "row order", "bootstrap.estimate incidence"),
}
KINDS = list(dict.fromkeys(case.kind for case in CASES.values()))


@cache
def chance(*names):
    """Return a number in [0, 1) that depends on these names alone."""
    return int.from_bytes(hashlib.sha256(repr(names).encode()).digest()[:6]) / 2**48


@cache
def owner(operation):
    """Return "bootstrap" for "bootstrap.estimate", so that cells with the same slow work go together."""
    return operation.member.split(".")[0] if "." in operation.member else operation.name


def is_question(case, operation):
    member = operation.member.split(".")[0]
    lacking = any(hasattr(kind, member) for kind in KINDS) and not hasattr(case.kind, member)
    return operation.applies(case.all_tags) and not lacking


@cache
def is_slow(case):
    words = ("mixture", "own family", "lifelines", "estimated tau", "Clayton, Efron")
    return any(word in case.name for word in words) or bool({"histories", "intervals"} & case.all_tags)


@cache
def share(case, operation):
    """Return an operation's chance to meet a case: infinite in its focus, and tiny where it is left out."""
    if operation.is_among(case.by_default_without):
        return NEVER
    if operation.is_among(case.focus):
        return float("inf")
    if owner(operation) == "sample_posterior":
        return 0.5 if case.name in QUICK_POSTERIORS else NEVER
    return operation.share * (ON_SLOW_CASES if operation.share <= REFITTING and is_slow(case) else 1.0)


def cell_rank(case, operation):
    return chance(case.name, owner(operation)) / share(case, operation) / SAMPLED


def triple_rank(case, invariance, operation):
    if share(case, operation) == float("inf") or (case.name, invariance.name, operation.name) in REDRAWN:
        return 0.0
    asked = chance(case.name, invariance.name, owner(operation)) / share(case, operation) / THINNING
    rank = max(chance(case.name, invariance.name) / PAIRS, asked)
    # Comparing other draws takes many of them.
    return rank * (2 if invariance.redraws and RANDOM in operation.traits else 1)


def select(cells, rank, at_least):
    """Keep the cells that rank below 1, and the first few that each case, operation and invariance has."""
    ranks, seen, kept = {cell: rank(*cell) for cell in cells}, {}, set()
    for cell in sorted(cells, key=ranks.get):
        if FULL or ranks[cell] < 1 or any(seen.get(part, 0) < at_least for part in cell):
            kept.add(cell)
            seen.update({part: seen.get(part, 0) + 1 for part in cell})
    return [cell for cell in cells if cell in kept]


EVERY_CELL = [(c, o) for c in CASES.values() for o in OPERATIONS.values() if is_question(c, o)]
ANSWERED = [(case, operation) for case, operation in EVERY_CELL if not operation.refusal(case)]
EVERY_TRIPLE = sorted(
    ((c, i, o) for i in INVARIANCES for c, o in ANSWERED if i.holds_for(c, o)), key=lambda cell: cell[0].name
)
CELLS = select(EVERY_CELL, cell_rank, AT_LEAST)
TRIPLES = select(EVERY_TRIPLE, triple_rank, 1)
