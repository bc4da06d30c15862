"""How often the door warns of clean data: the stress run's samples are read, and not fitted.

Usage: python benchmarks/false_alarms.py [cases] [first seed]
"""

import sys
from collections import Counter

import numpy as np
from stress import make_case

from cr_estimators.data.forms import Reading, read_sample, sort_arguments
from cr_estimators.exceptions import collecting_notes

LETTERS = {1: "A", 2: "B", 3: "C"}


def readings(arguments):
    """Yield the data as simulated, and in the clean forms that come nearest to setting off a check."""
    yield "as simulated", arguments
    durations, failed = arguments["durations"], arguments["events"] != 0
    yield "durations as a table", arguments | {"durations": durations.to_frame(), "X": None}
    yield "causes as letters", arguments | {"events": arguments["events"].map(lambda e: LETTERS.get(e, e))}
    alone = {name: values[failed] for name, values in arguments.items() if name != "removals"}
    yield "failures alone", alone
    grid = durations[failed].median() / 5
    yield "failures alone, rounded", alone | {"durations": np.ceil(alone["durations"] / grid)}


def main(cases=2000, first=100_000):
    read, alarms = Counter(), Counter()
    for seed in range(first, first + cases):
        for form, arguments in readings(make_case(seed)[2]):
            with collecting_notes() as notes:
                try:
                    given, roles = sort_arguments(arguments)
                    sample = read_sample(given, Reading(), roles)
                    sample.check_fittable(censoring_stated=False)
                except ValueError:
                    continue
            read[form] += 1
            alarms[form] += bool(notes or sample.censored_labels)
    for form, count in read.items():
        print(
            f"{form}: {alarms[form]} of {count} ({100 * alarms[form] / count:.2f}%), {cases - count} refused"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
