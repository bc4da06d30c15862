"""The searches, against the equivalence theorem and against trying every plan."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import our_warnings_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from planning_truths import RANGE, USE, motors, pair, single, sloped

import cr_estimators as cr
from cr_estimators import TypeI, families
from cr_estimators.exceptions import DataWarning
from cr_estimators.planning import constant_stress, evaluate, progressive, removals, step_stress
from cr_estimators.planning.searches import level_search


def information(truth, plan, X):
    with our_warnings_allowed():
        return evaluate(truth, plan, X=X).information_matrix.to_numpy()


def log_life_gradient(truth, X):
    def log_life(change):
        return np.log(truth.from_parameters(truth.params_ + change).predict_percentile(X, p=0.9).iloc[0])

    return np.array([log_life(step) - log_life(-step) for step in 1e-6 * np.eye(len(truth.params_))]) / 2e-6


def highest_gain(truth, found, stresses, time, X, criterion="variance"):
    """Return the most that a unit anywhere lowers the criterion, over what the plan's own units do."""
    inverse = np.linalg.inv(found.information_matrix.to_numpy() / found.n)
    units = [information(truth, {stress: TypeI(1, time)}, X) for stress in stresses]
    if criterion == "determinant":
        return max(np.trace(inverse @ unit) for unit in units) / len(inverse)
    gradient = log_life_gradient(truth, X)
    solved = inverse @ gradient
    return max(solved @ unit @ solved for unit in units) / (gradient @ solved)


@pytest.mark.parametrize("criterion", ["variance", "determinant"])
def test_the_optimum_for_dependent_causes_passes_the_equivalence_theorem(criterion):
    found = constant_stress(motors(), 100_000, 1000, RANGE, criterion=criterion, **USE)
    assert 0.995 < highest_gain(motors(), found, np.linspace(130, 220, 38), 1000, [130], criterion) < 1.004
    assert found.levels["units"].sum() == 100_000


@settings(max_examples=6)
@given(st.floats(-6, -2), st.floats(0.6, 4), st.floats(0.3, 5))
def test_any_optimum_passes_the_equivalence_theorem(slope, shape, time):
    truth = sloped(slope, shape)
    with our_warnings_allowed():
        found = constant_stress(truth, 100_000, time, {"x": (0.2, 1)}, X=[0])
    assert highest_gain(truth, found, np.linspace(0.2, 1, 12), time, [0]) < 1.004


@pytest.mark.parametrize("min_failures", [0, 2.5])
def test_whole_units_on_a_table_match_every_allocation(min_failures):
    levels, n, truth = [0.3, 0.45, 0.7, 1.0], 14, sloped()
    units = np.array([information(truth, {x: TypeI(1, 5.0)}, [0]) for x in levels])
    chances = 1 - truth.predict_survival_function(levels, times=[5.0]).to_numpy()[0]
    every = np.array([c for c in itertools.product(range(n), repeat=4) if sum(c) == n])
    every = every[((every == 0) | (every * chances >= min_failures)).all(axis=1)]
    gradient = log_life_gradient(truth, [0])
    best = np.sqrt((np.linalg.inv(np.tensordot(every, units, 1)) @ gradient @ gradient).min())
    with our_warnings_allowed():
        found = constant_stress(truth, n, 5.0, pd.DataFrame({"x": levels}), X=[0], min_failures=min_failures)
    assert found.standard_error == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("middle_share", [0, 0.25])
def test_the_floor_on_failures_is_met_and_costs_no_more_than_on_a_fine_table(middle_share):
    options = {"min_failures": 14, "middle_share": middle_share, **USE}
    found, free = (
        constant_stress(motors(), 200, 1000, RANGE, **options),
        constant_stress(motors(), 200, 1000, RANGE, **USE),
    )
    assert (
        free.levels.filter(like="failures").min().min()
        < 14
        <= found.levels.filter(like="failures").min().min()
    )
    table = constant_stress(motors(), 200, 1000, np.arange(130, 221, 2.0), **options)
    assert table.levels.filter(like="failures").min().min() >= 14
    assert (
        free.standard_error < found.standard_error < (1.02 if middle_share else 1.001) * table.standard_error
    )


def test_a_compromise_on_a_table_uses_the_candidate_nearest_the_middle():
    found = constant_stress(sloped(), 200, 5.0, [0.45, 0.5, 0.7, 0.95, 1.0], X=[0], middle_share=0.3)
    assert found.plan[0.7].n == 60


def test_the_model_stays_identified_when_the_goal_needs_one_level_only():
    values = {"Intercept": 1.0, "x": -2.0, "z": -1.0}
    truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters(
        {(1, "scale", k): v for k, v in values.items()}
    )
    with our_warnings_allowed():
        found = constant_stress(truth, 20, 50.0, {"x": (0, 1), "z": (0, 1)}, X=[[0, 0]])
        three = constant_stress(sloped(), 100, 50.0, (0, 1), X=[0], middle_share=0.2)
    assert found.levels["units"].tolist() == [18, 1, 1]
    assert np.diff(list(three.plan)).min() > 0.2


def test_a_stress_can_be_held():
    values = {"Intercept": 3.0, "x": -2.0, "z": -1.0}
    truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters(
        {(1, "scale", k): v for k, v in values.items()}
    )
    with pytest.warns(cr.exceptions.IdentifiabilityWarning, match="cannot identify"):
        found = constant_stress(truth, 100, 5.0, {"z": 0.0, "x": (0.2, 1)}, X=[[0, 0]])
    alone = constant_stress(sloped(shape=1.0, fixed={("a", "shape"): 1.0}), 100, 5.0, (0.2, 1), X=[0])
    assert found.standard_error == pytest.approx(alone.standard_error, rel=1e-4)
    with pytest.raises(ValueError, match=r"No such plan can identify .*z"):
        constant_stress(truth, 100, 5.0, {"z": 1.0, "x": (0.2, 1)}, X=[[0, 0]])


@pytest.mark.parametrize(
    ("search", "truths", "goal"),
    [
        (
            lambda t, **g: constant_stress(t, 300, 2.0, {"x": (0, 1)}, **g),
            [sloped(-3), sloped(-5)],
            {"X": [0]},
        ),
        (lambda t, **g: step_stress(t, 300, 6.0, [0.5, 1], **g), [sloped(-2), sloped(-4)], {"X": [0]}),
        (
            lambda t, **g: progressive(t, 14, 5, **g),
            [single(scale=1, shape=2), single("lognormal", scale=1, sigma=1)],
            {"at": 0.3},
        ),
    ],
)
def test_several_truths_give_a_better_worst_efficiency_than_any_one_of_them(search, truths, goal):
    with our_warnings_allowed():
        found, own = search(truths, **goal), [search(truth, **goal) for truth in truths]
        best = np.array([each.standard_error for each in own])
        efficiencies = [
            (best / evaluate(truths, p.plan, **goal).truths["standard_error"]) ** 2 for p in (found, *own)
        ]
    np.testing.assert_allclose(found.efficiency, efficiencies[0], rtol=1e-4)
    rival = max(each.min() for each in efficiencies[1:])
    assert found.efficiency.min() >= rival - 1e-6
    if isinstance(found.plan, dict):
        assert found.efficiency.min() > rival + 0.03
        assert np.ptp(found.efficiency) < 0.02  # else the better could give way to the worse


def test_no_change_times_on_a_grid_beat_the_steps_that_are_found():
    with our_warnings_allowed():
        found = step_stress(motors(), 300, 1000, [150, 175, 220], **USE)
    grid = [(a, b) for a in (500, 700, 800, 900) for b in (750, 850, 920, 970) if a < b]
    with our_warnings_allowed():
        errors = [
            evaluate(motors(), {cr.Steps(t, [150, 175, 220]): TypeI(300, 1000)}, **USE).standard_error
            for t in grid
        ]
    assert 0.9 * min(errors) < found.standard_error < min(errors)


def test_a_step_that_adds_nothing_is_left_out():
    truth = sloped(shape=1.0, fixed={("a", "shape"): 1.0})
    with pytest.warns(DataWarning, match=r"no time at x=0\.5"):
        found = step_stress(truth, 100, np.inf, [0.0, 0.5, 1.0], X=[-1])
    assert next(iter(found.plan)).values == (0.0, 1.0)
    assert found.standard_error == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("goal", [{"at": 0.1}, {"at": 0.5, "cause": "a"}, {"at": 0.3, "cause": "b"}])
def test_progressive_matches_exhaustive_search(goal, monkeypatch):
    schemes = [s for s in itertools.product(range(6), repeat=3) if sum(s) == 5]
    with our_warnings_allowed():
        errors = [evaluate(pair(), cr.ProgressiveTypeII(s), **goal).standard_error for s in schemes]
        assert progressive(pair(), 8, 3, **goal).plan.removals == schemes[np.argmin(errors)]
        every = progressive(pair(), 18, 5, **goal)
        monkeypatch.setattr(removals, "EXHAUSTIVE", 0)
        assert progressive(pair(), 18, 5, **goal).plan == every.plan


def test_progressive_runs_one_scheme_at_each_stress_and_avoids_one_that_may_not_end():
    found = progressive(sloped(), 30, 12, stresses=[0.5, 1.0], X=[0])
    assert found.plan[0.5] == found.plan[1.0]
    assert len(sloped().simulate(found.plan, random_state=0)) == 24
    cure = single(families.Cure("weibull"), scale=5, shape=2, cured=0.2)
    assert progressive(cure, 60, 15, at=0.5).expected_duration < 10


STEP_FITTER = cr.StepStressFitter("exponential", 4).from_parameters({(1, "scale"): 9.0, (1, "factor"): 3.0})


def search(stresses=RANGE, n=200, time=1000, **options):
    return lambda: constant_stress(motors(), n, time, stresses, **USE, **options)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (search(criterion="D"), "criterion"),
        (search(n=2.5), "n: give a whole"),
        (search(n=1), "n: no plan"),
        (search(time=0), "time"),
        (search(middle_share=1), "middle_share"),
        (search(middle_share=0.001), "middle_share: it puts 0"),
        (search([160, 200], middle_share=0.2), "no candidate lies between"),
        (search(min_failures=-1), "min_failures"),
        (search(min_failures=80), "min_failures: no plan"),
        (search({"celsius": (220, 130)}), r"give \(low, high\)"),
        (search({"celsius": [130, 170, 220]}), "DataFrame"),
        (search({"celsius": (130, 220), "volts": (1, 2)}), r"not on \['volts'\]"),
        (search({"celsius": (-300, 220)}), r"stresses\['celsius'\]"),
        (search([]), "empty"),
        (search([180]), "No such plan can identify .*celsius"),
        (lambda: constant_stress(pair(), 50, 5, RANGE), "depends on none"),
        (lambda: constant_stress(STEP_FITTER, 50, 5, RANGE), "step-stress fitter"),
        (
            lambda: constant_stress(sloped(), 99, 9, (0, 1), criterion="determinant").standard_error,
            "without a goal",
        ),
        (lambda: step_stress(STEP_FITTER, 50, 5, [1, 2]), "step-stress fitter"),
        (lambda: step_stress(sloped(), 50, 5, [1], X=[0]), "two steps"),
        (lambda: step_stress(sloped(), 50, 5, [1, 1, 2], X=[0]), "differs"),
        (lambda: progressive(pair(), 5, 6), "m: 6 failures"),
        (lambda: progressive(sloped(), 20, 6, X=[0]), "stresses: the model depends"),
        (lambda: progressive(sloped(), 20, 6, X=[0], stresses=[1, 1]), "twice"),
    ],
)
def test_refusals(call, match):
    with pytest.raises(ValueError, match=match):
        call()


def test_a_first_step_is_skipped_where_that_is_best():
    goal = {"X": [110], "cause": "wear"}
    with our_warnings_allowed():
        four, three = (step_stress(motors(), 100, 1000, s, **goal) for s in ([140, 200] * 2, [200, 140, 200]))
    assert four.standard_error == pytest.approx(three.standard_error, rel=1e-3)


def test_a_compromise_plan_can_check_a_law_that_is_fixed():
    truth = sloped(fixed={("a", "scale", "x"): -2.0})
    with our_warnings_allowed():
        levels = constant_stress(truth, 100, 5.0, {"x": (0, 1)}, X=[0], middle_share=0.2).levels
    assert levels["units"].iloc[1] == 20 and levels["units"].min() >= 8
    assert levels["x"].iloc[1] == pytest.approx(levels["x"].iloc[[0, 2]].mean(), abs=1e-3)


@pytest.mark.parametrize(
    "values", [(3.3, -2.8, -2.7, 2.8, 3.3, -1.5, -2.5, 1.4), (3.7, -1.6, -1.4, 2.3, 3.6, -2.9, -1.3, 2.0)]
)
def test_levels_that_a_laboratory_could_not_tell_apart_are_merged_at_little_cost(monkeypatch, values):
    """In the second case the model needs both near levels, so a distant one takes the place of one."""
    terms = [("scale", "Intercept"), ("scale", "a"), ("scale", "b"), ("shape",)]
    keys = [(cause, *term) for cause in (1, 2) for term in terms]
    truth = cr.CopulaCompetingRiskFitter(copula="clayton", tau=0.4).from_parameters(dict(zip(keys, values)))

    def search():
        with our_warnings_allowed():
            found = constant_stress(truth, 200, 1, {"a": (0, 1), "b": (0, 1)}, X={"a": [-0.3], "b": [-0.3]})
        return found, min(np.abs(np.subtract(*pair)).max() for pair in itertools.combinations(found.plan, 2))

    merged, nearest = search()
    monkeypatch.setattr(level_search, "_ALIKE", 0.0)
    optimal, nearest_before = search()
    assert nearest_before < 0.1 < nearest and merged.n == 200
    assert merged.standard_error < 1.01 * optimal.standard_error
    assert not any("cannot identify" in note for note in merged.notes)


def test_planning_for_the_wrong_dependence_costs_units():
    values = {("wear", "scale", "Intercept"): -6.5, ("wear", "scale", "celsius"): 0.5, ("wear", "shape"): 3.0}
    values |= {
        ("short", "scale", "Intercept"): -14.2,
        ("short", "scale", "celsius"): 0.8,
        ("short", "shape"): 1.5,
    }
    model = cr.CopulaCompetingRiskFitter(copula="clayton", acceleration=cr.Arrhenius("celsius"))
    truth, wrong = (model.set_params(tau=tau).from_parameters(values) for tau in (0.7, 0.0))
    goal = {"X": [110], "cause": "wear"}
    plans = [constant_stress(each, 200, 1000, (130, 200), **goal).plan for each in (truth, wrong)]
    assert [evaluate(truth, plan, **goal).units_for(1.25) for plan in plans] == [222, 309]
