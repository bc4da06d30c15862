"""What the speed benchmarks share. Import this first: it confines the numerical libraries to one core."""

import os
import platform
import time

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"


def best_times(*calls, budget=6.0, most=60):
    """Return each call's shortest time and its result.

    The calls take turns for about ``budget`` seconds, and at least three rounds, so that a change in the
    machine's load falls on all alike.
    """
    rounds, results = [], []
    while len(rounds) < 3 or (len(rounds) < most and sum(map(sum, rounds)) < budget):
        rounds.append([])
        results.clear()
        for call in calls:
            started = time.perf_counter()
            results.append(call())
            rounds[-1].append(time.perf_counter() - started)
    return list(zip(map(min, zip(*rounds)), results))


def hardware():
    from importlib.metadata import version

    return f"{platform.machine()}, Python {platform.python_version()}, NumPy {version('numpy')}, one core"
