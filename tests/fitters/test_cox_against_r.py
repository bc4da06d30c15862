"""Efron's ties, strata, residuals and the test of proportional hazards, against R's survival 3.5."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cr_estimators as cr
from cr_estimators import CopulaCoxFitter as Cox
from cr_estimators.exceptions import DataWarning

VALUES = Path(__file__).with_name("cox_against_r.json")
NEW = pd.DataFrame({"x": [0.5], "z": -0.4, "grade": "b", "site": "south"})


def cohort(n=150):
    """Two causes on a grid of times. The legacy generator's stream is the same in every version of NumPy."""
    rng = np.random.RandomState(4)
    data = pd.DataFrame({"x": rng.randint(0, 2, n), "z": rng.normal(size=n).round(3)})
    data["grade"], data["site"] = rng.choice(list("abc"), n), rng.choice(["north", "south", "west"], n)
    rates = np.exp([0.6 * data.x - 0.3 * data.z + 0.5 * (data.site == "west"), -0.5 + 0.3 * data.z])
    ends = np.vstack([rng.uniform(20, 120, n), 70 * rng.exponential(size=(2, n)) / rates])
    data["time"], data["cause"] = (
        4 * np.ceil(ends.min(axis=0) / 4),
        np.array(["censored", "a", "b"])[ends.argmin(0)],
    )
    data["entry"] = np.floor(data.time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.4))
    return data.assign(litter=np.arange(n) // 3, w=rng.uniform(0.5, 3, n).round(2))


DATA = cohort()
FITS = {
    "breslow": ({"ties": "breslow"}, {}),
    "efron": ({}, {}),
    "strata": ({"strata": "site"}, {}),
    "entry": ({"strata": ["site"]}, {"entry_col": "entry"}),
    "clusters": ({"strata": "site"}, {"entry_col": "entry", "cluster_col": "litter"}),
    "weights": ({"robust": True}, {"weights_col": "w"}),
}


@pytest.mark.parametrize("name", FITS)
def test_a_cause_has_the_fit_residuals_curves_and_tests_of_r(name):
    (settings, roles), r = FITS[name], json.loads(VALUES.read_text())[name]
    fitter = Cox(**{"formula": "x + z + grade", "ties": "efron"} | settings)
    alone = fitter.fit(DATA.assign(cause=DATA.cause == "a"), duration_col="time", event_col="cause", **roles)
    assert_allclose(alone.log_likelihood_, r["log_likelihood"], atol=1e-4)
    model = fitter.fit(DATA, duration_col="time", event_col="cause", **roles)
    assert_allclose(model.params_["a"], r["effects"], atol=1e-5)
    assert_allclose(model.standard_errors_["a"], r["errors"], rtol=1e-5)
    assert_allclose(model.residuals()["a"][:12], r["martingale"], atol=1e-5)
    residuals = model.residuals("schoenfeld")
    assert residuals.index.equals(DATA[DATA.cause != "censored"].sort_values("time", kind="stable").index)
    assert_allclose((residuals**2).sum()["a"], r["schoenfeld squares"], rtol=1e-5)
    if "survival" not in r:
        return
    curve = model.estimate("survival", NEW, [24, 48], "a")
    assert_allclose(curve[["estimate", "lower", "upper"]].T.to_numpy().ravel(), r["survival"], atol=1e-5)
    assert_allclose((model.state_.schoenfeld(0).scaled ** 2).sum(axis=0), r["scaled squares"], rtol=1e-4)
    for transform in ("km", "rank", "identity", "log"):
        table = model.proportional_hazards_test(transform).loc["a"]
        assert table.df.to_dict() == {"x": 1, "z": 1, "grade": 2, "global": 4}
        assert_allclose(table.statistic, r[transform], atol=1e-4, err_msg=transform)


def test_histories_are_the_start_stop_rows_that_r_takes():
    """R's fit to late entries stands for (start, stop] rows; histories must agree with those."""
    rows = DATA[["time", "cause", "x", "z", "site"]].reset_index(names="id").assign(start=0.0, on=0.0)
    change = 3.0 + rows.id % 40
    early = rows.assign(
        time=np.minimum(rows.time, change), cause=rows.cause.where(rows.time <= change, "censored")
    )
    rows = pd.concat([early, rows.assign(start=change, on=1.0)[rows.time > change]], ignore_index=True)
    settings = {"ties": "efron", "strata": "site", "robust": True}
    joined = Cox(**settings).fit(*cr.histories(rows, "id", "start", "time", "cause"))
    stacked = Cox(**settings).fit(
        rows, duration_col="time", event_col="cause", entry_col="start", cluster_col="id"
    )
    assert_allclose(joined.summary, stacked.summary, atol=1e-6)
    assert_allclose(joined.residuals(), stacked.residuals().groupby(rows.id).sum(), atol=1e-6)
    assert_allclose(*(each.proportional_hazards_test() for each in (joined, stacked)), atol=1e-6)


def test_months_with_heavy_ties(shared):
    data = shared("hard/heavy_ties")
    with pytest.warns(DataWarning, match="Set ties='efron'"):
        Cox().fit(data.month, data.left, data[["promo"]])
    model = Cox(ties="efron").fit(data.month, data.left, data[["promo"]])
    assert_allclose([*model.params_, *model.standard_errors_], [0.884068, 0.049081], atol=2e-6)
    assert model.estimate("survival", {"promo": [1]}, 1).estimate[0] == pytest.approx(0.41651, abs=1e-5)


def test_recurrence_of_colon_cancer(shared):
    data = shared("data/cohorts/colon")
    X, recurred = (
        data[["node4", "obstruct"]].assign(trt=1 * (data.rx == "Lev+5FU")),
        data.cause == "recurrence",
    )
    model = Cox(ties="efron", strata="obstruct").fit(data.time, recurred, X)
    assert_allclose(model.summary.iloc[:, :2], [[0.882959, 0.098854], [-0.494551, 0.109018]], atol=2e-6)
    assert model.log_likelihood_ == pytest.approx(-2600.5784, abs=1e-4)
    table = Cox().fit(data.time, data.cause, X).proportional_hazards_test().loc["recurrence"]
    assert_allclose(table.statistic, [10.07937, 4.35045, 0.37906, 15.52956], atol=1e-4)


if __name__ == "__main__":
    script = ["Rscript", str(VALUES.with_suffix(".R"))]
    VALUES.write_text(
        subprocess.run(script, input=DATA.to_csv(), capture_output=True, text=True, check=True).stdout
    )
