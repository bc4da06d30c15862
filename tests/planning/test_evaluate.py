"""Expected information, failures and duration, against closed forms and against simulated tests."""

import numpy as np
import pandas as pd
import pytest
from helpers import COPULAS, fit, our_warnings_allowed, renamed, weibull_test
from hypothesis import given
from hypothesis import strategies as st
from planning_truths import USE, motors, pair, single, sloped
from scipy import integrate, stats
from sklearn.base import clone

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import TypeI, TypeII, families
from cr_estimators.exceptions import BoundaryWarning, DataWarning, FewFailuresWarning, IdentifiabilityWarning
from cr_estimators.planning import evaluate
from cr_estimators.results.experiments import design

REMOVALS = [3, 0, 0, 4, 0, 1, 0, 4]
PLANS = [
    TypeI(20, 3.0),
    TypeI(6, 14.0),
    TypeII(20, 8),
    cr.ProgressiveTypeII(REMOVALS),
    cr.ProgressiveHybrid(REMOVALS, 4.0),
    cr.ProgressiveHybrid(REMOVALS, 5.0, "II"),
    cr.AdaptiveProgressive(REMOVALS, 2.0),
]


def simulated(truth, plan, count):
    """Return many simulated tests, and the mean of their observed information at the truth."""
    fitted = truth.state_
    spec, x = fitted.specification, fitted.fit.x[None]
    experiment, rows = design(fitted, plan, None)
    data = experiment.draw(x, count, np.random.default_rng(0))
    model, forms = spec.locals_of(rows, under_test=True, check=False)
    hessians = spec.likelihood_of(data, forms, model).derivatives(np.repeat(x, count, axis=0))[2]
    return data, spec.layout.natural_information(x[0], -hessians.mean(axis=0))


def assert_close(information, expected, tolerance):
    sizes = np.sqrt(np.diag(expected))
    assert (np.abs(np.asarray(information) - expected) <= tolerance * np.outer(sizes, sizes)).all()


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: repr(plan)[:24] + getattr(plan, "kind", ""))
def test_every_censoring_plan_gives_what_its_simulation_does(plan):
    with our_warnings_allowed():
        planned = evaluate(pair(), plan)
    data, information = simulated(pair(), plan, 12_000)
    assert_close(planned.information_matrix, information, 0.03)
    for code, cause in enumerate("ab", start=1):
        counts = ((data.codes == code) * data.weights).sum(axis=1)
        assert planned.levels[f"failures {cause}"][1] == pytest.approx(counts.mean(), abs=0.06)
        assert planned.levels[f"P(no {cause})"][1] == pytest.approx((counts == 0).mean(), abs=0.017)
    assert planned.expected_duration == pytest.approx(data.durations.max(axis=1).mean(), rel=0.01)


def beside_weibull(family, **values):
    values = {("a", name): value for name, value in values.items()} | {("b", "scale"): 9, ("b", "shape"): 2}
    return Fitter({"a": family, "b": "weibull"}, "gumbel", tau=0.3).from_parameters(values)


def refitted(**options):
    return fit(weibull_test(300), "weibull", "clayton", **({"tau": 0.5} | options))


def stepped():
    values = {("a", "scale"): 9.0, ("a", "shape"): 1.5, ("a", "factor"): 3.0}
    return cr.StepStressFitter(change_times=4).from_parameters(values)


ONE, TWO = TypeI(100, 9.0), {0.0: TypeI(50, 80.0), 1.0: TypeII(50, 40)}
HISTORIES = {
    cr.Steps([5], [0, 1]): TypeI(40, 9.0),
    cr.Ramp([0, 8], [0, 1.5]): TypeII(40, 30),
    cr.Steps([0.01], [0, 1], period=0.03): TypeI(40, 12.0),
}
MODELS = {
    **{name: (lambda name=name: pair(name, 0.3), ONE) for name in COPULAS},
    "strong dependence": (lambda: pair("clayton", 0.9), ONE),
    "cure": (lambda: beside_weibull(families.Cure("weibull"), scale=3, shape=2, cured=0.4), ONE),
    "threshold": (lambda: beside_weibull(families.Threshold("weibull"), scale=6, shape=6, threshold=1), ONE),
    "gamma": (lambda: beside_weibull("gamma", scale=3, shape=2), ONE),
    "glfr": (lambda: beside_weibull("glfr", alpha=0.1, beta=0.02, theta=1.3), ONE),
    "spline": (lambda: fit(weibull_test(300), families.Spline()), TWO),
    "pieces": (lambda: fit(weibull_test(300), families.PiecewiseExponential([30, 50])), TWO),
    "estimated tau": (lambda: fit(weibull_test(1500), "weibull", "clayton"), TWO),
    "on the hazard": (lambda: refitted(effects="hazard"), TWO),
    "ancillary": (lambda: refitted(ancillary=True), TWO),
    "shared": (lambda: refitted(shared="shape"), TWO),
    "fixed": (lambda: refitted(fixed={("a", "shape"): 1.5}), TWO),
    "histories": (sloped, HISTORIES),
    "histories on the hazard": (
        lambda: Fitter(effects="hazard").from_parameters(
            {("a", "scale"): 15.0, ("a", "shape"): 2.0, ("a", "hazard", "x"): 2.0}
        ),
        HISTORIES,
    ),
    "step-stress fitter": (stepped, TypeII(100, 70)),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_information_of_every_kind_of_model_is_the_mean_of_the_observed(name):
    with our_warnings_allowed():
        truth, plan = MODELS[name][0](), MODELS[name][1]
    truth = truth.from_parameters({}) if name == "spline" else truth
    planned = evaluate(truth, plan, X=[0.0] if isinstance(plan, dict) else None)
    assert_close(planned.information_matrix, simulated(truth, plan, 600)[1], 0.05)


def test_the_standard_error_is_that_of_a_large_fit():
    plan = {160: TypeI(20_000, 1000), 200: TypeI(10_000, 300)}
    model = clone(motors()).fit(
        renamed(motors().simulate(plan, random_state=0)),
        duration_col="time",
        event_col="cause",
        removals_col="removals",
        weights_col="count",
    )
    for goal in (
        {"quantity": "life", "at": 0.1, "cause": "short"},
        {"quantity": "survival", "at": 1500},
        {"quantity": "incidence", "at": 1500, "cause": "wear"},
        {"quantity": "hazard", "at": 1500},
        {"quantity": "mean"},
        {"quantity": "restricted_mean", "at": 2500},
        {"quantity": "acceleration_factor", "at": [150]},
    ):
        planned, row = evaluate(model, plan, **goal, **USE), model.estimate(**goal, **USE).iloc[0]
        ends = row[["lower", "upper"]].to_numpy(float)
        width = np.ptp(np.log(ends) if goal["quantity"] in ("life", "mean", "restricted_mean") else ends)
        assert planned.standard_error == pytest.approx(width / 2 / 1.96, rel=0.02), goal
        factor = row["upper"] / row["estimate"]
        if goal["quantity"] == "survival":
            factor = (1 - row["lower"]) / (1 - row["estimate"])
        assert planned.precision_factor - 1 == pytest.approx(factor - 1, rel=0.02)


@given(st.lists(st.integers(0, 400), min_size=1, max_size=150), st.floats(-8, 8))
def test_any_progressive_exponential_test_has_the_known_precision_and_duration(removals, log_scale):
    plan, scale = cr.ProgressiveTypeII(removals), np.exp(log_scale)
    planned = evaluate(single("exponential", scale=scale), plan, quantity="mean")
    at_risk = plan.n - np.cumsum([0, *np.add(removals, 1)[:-1]])
    assert planned.standard_error == pytest.approx(plan.m**-0.5, rel=1e-6)
    assert planned.expected_duration == pytest.approx(scale * (1 / at_risk).sum(), rel=1e-6)


@given(st.floats(0.2, 25), st.floats(-12, 12))
def test_a_complete_weibull_sample_has_the_known_information(shape, log_scale):
    scale, gamma = np.exp(log_scale), 1 - np.euler_gamma
    planned = evaluate(single(scale=scale, shape=shape), TypeI(1, np.inf))
    expected = [
        [(shape / scale) ** 2, -gamma / scale],
        [-gamma / scale, (gamma**2 + np.pi**2 / 6) / shape**2],
    ]
    np.testing.assert_allclose(planned.information_matrix, expected, rtol=1e-5)


def test_levels_run_side_by_side_and_a_heavy_tail_may_have_no_mean():
    plan = {0.0: TypeII(5, 2), 0.5: TypeII(4, 4)}
    curves = sloped().predict_survival_function

    def running(t):
        failed = 1 - curves([0.0, 0.5], times=[t]).to_numpy()[0]
        return 1 - stats.binom.sf([1, 3], [5, 4], failed).prod()

    expected = integrate.fixed_quad(np.vectorize(running), 0, 50, n=40)[0]
    with our_warnings_allowed():
        assert evaluate(sloped(), plan, X=[0]).expected_duration == pytest.approx(expected, rel=1e-5)
    for shape, mean in ((1.25, 4.0), (0.9, np.inf)):
        planned = evaluate(single("lomax", scale=1.0, shape=shape), TypeII(1, 1))
        assert planned.expected_duration == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("goal", [{}, {"quantity": "survival", "at": 5.0}])
def test_units_for_gives_the_fewest_that_reach_a_factor(goal):
    units = evaluate(pair(), TypeI(50, 9.0), **goal).units_for(1.1)
    factors = [evaluate(pair(), TypeI(n, 9.0), **goal).precision_factor for n in (units, units - 1)]
    assert factors[0] <= 1.1 < factors[1]


def test_a_plan_that_cannot_identify_the_model_names_the_parameters():
    with pytest.warns(IdentifiabilityWarning, match=r"cannot identify .*Intercept.*x.* is infinite"):
        planned = evaluate(sloped(), {1.0: TypeI(100, 5.0)}, X=[0.0])
    assert planned.standard_error == np.inf
    assert "shape" not in planned.notes[0]
    with pytest.raises(ValueError, match="any number of units"):
        planned.units_for(2)
    with pytest.warns(IdentifiabilityWarning, match="cannot identify"):
        there = evaluate(sloped(), {1.0: TypeI(100, 5.0)}, X=[1.0])
    alone = evaluate(single(scale=np.e, shape=2.0), TypeI(100, 5.0))
    assert there.standard_error == pytest.approx(alone.standard_error)


def test_stresses_far_from_one_lose_no_digits():
    small = sloped(-2000.0), {0.0005: TypeI(50, 9.0), 0.001: TypeI(50, 9.0)}
    plain = sloped(-2.0), {0.5: TypeI(50, 9.0), 1.0: TypeI(50, 9.0)}
    assert evaluate(*small, X=[0]).standard_error == pytest.approx(evaluate(*plain, X=[0]).standard_error)


def test_rare_causes_and_few_failures_are_named():
    with pytest.warns(IdentifiabilityWarning, match="no failure of cause 'b' with a chance of"):
        evaluate(pair(), TypeI(30, 1.0))
    with pytest.warns(IdentifiabilityWarning, match="is seen at too few stresses"):
        evaluate(motors(), {130: TypeI(100, 400), 200: TypeI(100, 400)}, **USE)
    with pytest.warns(FewFailuresWarning, match="cause 'b' expects .* optimistic"):
        evaluate(pair(), TypeI(20, 9.0))
    assert not evaluate(pair(), TypeI(100, 9.0)).notes


def test_what_the_information_leaves_out_is_said():
    with pytest.warns(BoundaryWarning, match="cured"):
        planned = evaluate(single(families.Cure("weibull"), scale=5, shape=2, cured=0.0), ONE)
    assert planned.standard_error == pytest.approx(evaluate(single(scale=5, shape=2), ONE).standard_error)
    with our_warnings_allowed():
        flat = fit(weibull_test()[["time", "cause"]], "exponential", "gumbel")
    with pytest.warns(BoundaryWarning, match="theta.*list of truths"):
        evaluate(flat, TypeI(200, 60))
    with pytest.warns(DataWarning, match="penalizer"):
        evaluate(sloped(penalizer=0.1), {0: ONE, 1: ONE}, X=[0])


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: evaluate(cr.CopulaGraphicFitter(), ONE), "truth: give a parametric"),
        (lambda: evaluate(Fitter(), ONE), "not fitted"),
        (lambda: evaluate([], ONE), "truth: the list is empty"),
        (lambda: evaluate([sloped(), motors()], TWO, X=[1]), "same stresses"),
        (lambda: evaluate(refitted(estimation="two-stage"), TWO, X=[0]), "two-stage"),
        (lambda: evaluate(pair(), 50), "plan: give a plan"),
        (lambda: evaluate(pair(), TWO), "plan: the model has no stress"),
        (lambda: evaluate(sloped(), ONE, X=[0]), r"plan: the model depends on \['x'\]"),
        (lambda: evaluate(motors(), {-300: ONE}, **USE), r"plan\['celsius'\]"),
        (lambda: evaluate(sloped(), TWO), "X: the model depends"),
        (lambda: evaluate(sloped(), TWO, X=[0, 1]), "2 answers"),
        (lambda: evaluate(pair(), ONE, quantity="survival"), "at: 'survival' needs"),
        (lambda: evaluate(single("lomax", scale=1, shape=0.5), ONE, quantity="mean"), "this mean is inf"),
        (
            lambda: evaluate(single(families.Cure("weibull"), scale=5, shape=2, cured=0.4), TypeII(20, 15)),
            "not end",
        ),
        (
            lambda: evaluate(single(families.Threshold("weibull"), scale=5, shape=2, threshold=1), ONE),
            "power of 2",
        ),
        (lambda: evaluate(sloped(), {cr.Steps([1e-5], [0, 1], 2e-5): ONE}, X=[0]), "changes of stress"),
        (lambda: evaluate(pair(), ONE).units_for(1), "precision_factor"),
        (lambda: evaluate(pair(), ONE).efficiency, "Only a search"),
    ],
)
def test_refusals(call, match):
    with pytest.raises(ValueError, match=match):
        call()


def test_an_unknown_argument_is_refused_and_the_callers_plan_is_not_kept():
    with pytest.raises(TypeError, match="causes"):
        evaluate(pair(), ONE, causes="a")
    plan = TypeI(100, 9.0)
    planned = evaluate(pair(), plan)
    plan.n = 3
    assert planned.plan == ONE
    pd.testing.assert_index_equal(planned.information_matrix.index, pair().params_.index)


def test_the_chance_of_too_few_stresses_counts_steps_and_every_effect():
    late = np.exp(-100 * (np.exp(-((10 / np.e**3) ** 2)) - np.exp(-((10 / np.e**3 + 0.01 / np.e) ** 2))))
    with pytest.warns(IdentifiabilityWarning, match=f"chance of {late:.0%}, cause 'a' is seen at too few"):
        planned = evaluate(sloped(), {cr.Steps([10], [0, 1]): TypeI(100, 10.01)}, X=[0])
    assert f"in each step: 22.0, {-np.log(late):.1f} of cause a." in str(planned)
    values = {("a", "scale", "Intercept"): 0.0, ("a", "scale", "u"): -1.0, ("a", "scale", "v"): -1.0}
    truth = cr.CopulaCompetingRiskFitter("exponential").from_parameters(values)
    plan = {(0, 0): TypeI(1, 1.0), (0, 1): TypeI(50, 1.0), (1, 0): TypeI(50, 1.0)}
    with pytest.warns(IdentifiabilityWarning, match=f"chance of {np.exp(-1):.0%}"):
        evaluate(truth, plan, X={"u": 0, "v": 0})


def test_the_precision_of_a_survival_is_that_of_its_chance_of_failure():
    planned = evaluate(single("exponential", scale=100.0), cr.TypeII(60, 25), quantity="survival", at=1)
    hazard = 0.01 * np.exp(1.959964 / 5)
    assert planned.precision_factor == pytest.approx(np.expm1(-hazard) / np.expm1(-0.01))
    assert planned.units_for(planned.precision_factor) == 60


def test_knots_that_the_pilot_placed_are_named():
    pilot = cr.CopulaCompetingRiskFitter("spline").fit(np.random.default_rng(0).weibull(2, 200))
    with pytest.warns(cr.exceptions.DataWarning, match="knots"):
        evaluate(pilot, TypeI(100, 2.0))
    assert not evaluate(pilot.from_parameters({}), TypeI(100, 2.0)).notes
