"""How long each analysis takes at its defaults, on 1,000 rows with two causes and two columns.

Usage: python benchmarks/defaults.py

Each is timed once. The first table is in seconds, and the second in multiples of its first row.
"""

from timing import hardware  # isort: skip

import time
import warnings

import pandas as pd
from growth import regression, two_rows_each

from cr_estimators import CopulaCompetingRiskFitter as Fitter

ROWS = 1_000
ROW = pd.DataFrame({"group": [1], "z": [0.0]})
COPULAS = {"": {}, ", Clayton": {"copula": "clayton", "tau": 0.3}}
ANALYSES = {
    "bootstrap": lambda model: model.bootstrap(random_state=0, progress=False),
    "calibrated": lambda model: model.estimate("life", ROW, 0.1, method="calibrated", random_state=0),
    "forecast": lambda model: model.forecast([0.1, 0.2], cause=1, random_state=0),
    "posterior": lambda model: model.sample_posterior(random_state=0),
    "test of fit": lambda model: model.goodness_of_fit(random_state=0, progress=False),
}


def models():
    X, y = regression(ROWS)
    for family in ("weibull", "lognormal", "spline"):
        for name, copula in COPULAS.items():
            yield family + name, Fitter(family, **copula).fit(X, y=y)
    X, y = two_rows_each(ROWS)
    yield "weibull, histories", Fitter(effects="hazard").fit(X, y=y)


def seconds(analysis, model):
    started = time.perf_counter()
    analysis(model)
    return time.perf_counter() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fitted = dict(models())
    for analysis in ANALYSES.values():
        analysis(fitted["weibull"])  # imports are not timed
    rows = {name: [seconds(each, model) for each in ANALYSES.values()] for name, model in fitted.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=list(ANALYSES))
    print(hardware(), table.round(1), (table / table.iloc[0]).round(1), sep="\n\n")
