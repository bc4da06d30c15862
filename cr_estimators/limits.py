"""The sizes beyond which a request is refused at once, as it would exhaust memory or not end."""

from __future__ import annotations

#: Causes of failure.
CAUSES = 50
#: Categories or levels of one column.
CATEGORIES = 200
#: Columns of one design matrix.
TERMS = 2_000
#: Resamples, simulation runs or posterior draws.
RESAMPLES = 1_000_000
#: Units that are simulated one by one, in one test.
UNITS = 10_000_000
#: Units simulated one by one, times the number of tests.
SIMULATED_UNITS = 2_000_000_000
#: Steps of the stress histories, over all the rows that differ.
SEGMENTS = 30_000_000
#: Numbers in one result.
OUTPUT = 200_000_000


def enforce(count: float, limit: int, name: str, what: str, remedy: str) -> None:
    """Refuse a count of ``what`` above its limit, in the name of the argument that asked for it."""
    if count > limit:
        raise ValueError(f"{name}: {count:,.0f} {what} are more than the limit of {limit:,}. {remedy}")
