"""Planning the next test from a fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cr_estimators as cr
from cr_estimators import planning, plotting

from ..registry import CASES, POINT, SERIAL, Refusal, operation
from .across_fitters import plans

FITTERS = {
    "nonparametric": Refusal("expected information needs a likelihood", "parametric fitter"),
    "two-stage": Refusal("its parameters are those of the levels it was tested at", "two-stage"),
}
OWN_STEPS = FITTERS | {"steps": Refusal("its steps are part of the model", "step-stress fitter")}
CASES["Threshold"].refusals |= dict.fromkeys(
    ("evaluate", "constant_stress", "step_stress", "progressive", "plot_precision"),
    Refusal("its shape is below 2, where a threshold's information is infinite", "power of"),
)


def planner(name, *traits, applies=lambda tags: True, refusals=FITTERS, share=0.03):
    """A fit that estimates tau plans to do so again, which its parameters alone do not say."""
    details = {"refusals": refusals, "share": share}
    return operation(name, POINT, *traits, applies=lambda t: applies(t) and "free tau" not in t, **details)


def has_stresses(tags):
    return "covariates" in tags


def levels(s):
    """Return some of the tested stresses, whatever the order of the rows."""
    table = s.case.table[s.case.columns].drop_duplicates()
    return table.iloc[np.unique(np.linspace(0, len(table) - 1, 6).astype(int))]


def goal(s):
    return {"X": s.rows(slice(1)), "at": 0.2}


def end(s):
    return s.case.table["time"].max() * s.unit


def answer(s, planned):
    assert isinstance(planned, planning.PlannedTest)
    assert planned.units_for(planned.precision_factor) == planned.n
    assert f"{planned.n} units" in str(planned)
    assert planned.information_matrix.index.equals(s.model.params_.index)
    seen = planned.levels[f"failures {s.cause}"].sum()
    return [planned.standard_error, planned.precision_factor, s.unit / planned.expected_duration, seen]


def at_each_level(s, plan):
    keys = [row if len(row) > 1 else row[0] for row in levels(s).itertuples(index=False, name=None)]
    return dict.fromkeys(keys, plan)


def evaluated(s, plan):
    return planning.evaluate(s.model, at_each_level(s, plan) if s.case.columns else plan, **goal(s))


@operation("evaluate with tau estimated", applies=lambda tags: "free tau" in tags, share=0.03)
@planner("evaluate")
def evaluate(s):
    return [answer(s, evaluated(s, plan)) for plan in (cr.TypeI(60, end(s)), *plans(s)[1:])]


@planner("constant_stress", applies=has_stresses, refusals=OWN_STEPS)
def constant_stress(s):
    found = planning.constant_stress(s.model, 200, end(s), levels(s), **goal(s))
    assert found.efficiency.tolist() == [1.0]
    return found.standard_error


@planner(
    "step_stress",
    applies=lambda tags: has_stresses(tags) and not {"no single law", "histories"} & tags,
    refusals=OWN_STEPS,
)
def step_stress(s):
    return planning.step_stress(s.model, 200, end(s), levels(s).iloc[[0, -1]], **goal(s)).standard_error


@planner("progressive")
def progressive(s):
    stresses = levels(s) if s.case.columns else None
    return planning.progressive(s.model, 12, 9, stresses=stresses, **goal(s)).standard_error


@planner("demonstration", refusals={}, share=0.05)
def demonstration(s):
    """The requirement is the model's own reliability, which it therefore only just meets."""
    row, at = s.rows(slice(1)), s.times[1]
    reliability = s.model.estimate("survival", row, at)["estimate"].iloc[0]
    test = planning.demonstration(reliability, at, failures=1)
    assert isinstance(test, planning.Demonstration)
    assert (test.plan, test.failures, test.time) == (cr.TypeI(test.n, at), 1, at)
    assert test.chance_of_passing(reliability) <= 0.1
    return [reliability, test.chance_of_passing(reliability**0.2)]


@planner("plot_precision", SERIAL, share=0.02)
def plot_precision(s):
    ax = Figure().subplots()
    assert plotting.plot_precision(evaluated(s, cr.TypeI(60, end(s))), ax=ax) is ax
    return pd.DataFrame(ax.lines[0].get_xydata())
