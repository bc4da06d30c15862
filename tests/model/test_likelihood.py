import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import reference
from helpers import COPULAS, PARAMETERS, fit, weibull_test

from cr_estimators import CopulaCompetingRiskFitter, StepStressFitter, families, make_target
from cr_estimators.data.fit_arguments import Reading, read_sample
from cr_estimators.exceptions import DataWarning
from cr_estimators.model.solver.newton import maximise
from cr_estimators.specification.parametric_model import Specification

NAMES = list(PARAMETERS)
#: time, causes allowed, removals, weight, entry, upper
ROWS = [
    (0.7, [0], 0, 1, 0, None),
    (1.9, [1], 2, 3, 0.4, None),
    (1.2, [0, 1], 0, 1, 0, None),
    (2.5, [], 0, 2, 1.0, None),
    (0.6, [1], 1, 1, 0.2, 1.7),
    (0.0, [0], 0, 2, 0, 0.9),
    (1.0, [0, 1], 0, 1, 0, 3.0),
]


def target(rows):
    time, allowed, removals, weights, entry, upper = zip(*rows)
    events = [{k + 1 for k in causes} or 0 for causes in allowed]
    return make_target(time, events, removals=removals, weights=weights, entry=entry, upper=upper)


def values_of(names):
    return {
        (k + 1, p.name): value
        for k, name in enumerate(names)
        for p, value in zip(families.as_family(name).parameters, PARAMETERS[name][0])
    }


def check_rows(model, system, rows, cuts=()):
    with mp.workdps(20):
        for row in rows:
            time, allowed, removals, _, entry, upper = row
            expected = system.row(mp.mpf(time), allowed, removals, entry, upper, cuts) / (1 + removals)
            assert model.score(None, target([row])) == pytest.approx(float(expected), abs=2e-7), row


@pytest.mark.parametrize("position", range(9))
def test_every_kind_of_row_matches_mpmath(position):
    names, copula = [NAMES[position], NAMES[position - 4]], ["independence", *COPULAS][position % 7]
    tau = 0.0 if copula == "independence" else 0.3
    model = CopulaCompetingRiskFitter(dict(zip([1, 2], names)), copula, tau=tau).from_parameters(
        values_of(names)
    )
    check_rows(
        model,
        reference.System([reference.margin(n, *PARAMETERS[n][0]) for n in names], copula, model.theta_),
        ROWS,
    )


def test_three_causes_with_a_partial_mask_match_mpmath():
    names = ["weibull", "gie", "lomax"]
    model = CopulaCompetingRiskFitter(dict(zip([1, 2, 3], names)), "joe", theta=2).from_parameters(
        values_of(names)
    )
    system = reference.System([reference.margin(n, *PARAMETERS[n][0]) for n in names], "joe", 2)
    check_rows(model, system, [(1.1, [0, 2], 1, 1, 0, None), (0.5, [1, 2], 0, 1, 0, 1.5)])


def test_steps_match_mpmath():
    names, factors = ["weibull", "lognormal"], [(2.0, 5.0), (1.5, 0.7)]
    values = values_of(names) | {
        (k + 1, "factor", j + 2): f for k in (0, 1) for j, f in enumerate(factors[k])
    }
    model = StepStressFitter(dict(zip([1, 2], names)), [0.8, 1.5], copula="frank", theta=3).from_parameters(
        values
    )

    def clock(second, third):
        return lambda t: min(t, 0.8) + second * min(max(t - 0.8, 0), 0.7) + third * max(t - 1.5, 0)

    margins = [reference.margin(n, *PARAMETERS[n][0], clock=clock(*f)) for n, f in zip(names, factors)]
    check_rows(model, reference.System(margins, "frank", 3), ROWS, cuts=(0.8, 1.5))


@pytest.mark.parametrize("kind", ["plain", "masked", "intervals", "steps", "theta"])
@pytest.mark.parametrize("position", range(14))
def test_closed_form_derivatives_agree_with_autograd_and_with_differences(position, kind):
    name, copula = NAMES[position % 9], ["independence", *COPULAS][position % 7]
    data, rng = weibull_test(24, position), np.random.default_rng(position)
    given = {
        "durations": data.time,
        "events": data.cause,
        "X": data[["x"]],
        "removals": rng.integers(0, 2, 24),
    }
    if kind == "masked":
        given["events"] = data.cause.where(np.arange(24) % 5 > 0, "*")
    if kind == "intervals":
        given |= {
            "upper": (1.5 * data.time).where((data.cause != "censored") & (data.index % 2 == 0)),
            "entry": data.time / 3,
        }
    tau = None if kind == "theta" or copula == "independence" else 0.25
    fitter = (
        StepStressFitter(name, [20, 50], copula=copula, tau=tau)
        if kind == "steps"
        else CopulaCompetingRiskFitter(name, copula, tau=tau)
    )
    sample = read_sample(given, Reading())
    likelihood = Specification.for_sample(
        fitter.set_params(penalizer=0.1).model_settings(), sample
    ).likelihood(sample)
    x = rng.uniform(0.1, 0.6, (3, likelihood.layout.size))
    closed, automatic = likelihood.derivatives(x), likelihood.derivatives(x, autograd=True)
    for ours, theirs in zip(closed, automatic):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(closed[0], likelihood.value(x), rtol=1e-12)
    steps = 1e-6 * np.eye(x.shape[1])
    above, below = likelihood.derivatives(x[0] + steps), likelihood.derivatives(x[0] - steps)
    for order in (0, 1):
        np.testing.assert_allclose(
            closed[order + 1][0], (above[order] - below[order]) / 2e-6, rtol=1e-5, atol=1e-5
        )


def test_blocks_and_thinning_leave_a_large_fit_unchanged():
    data = weibull_test(70_000).assign(time=lambda d: np.ceil(d.time))
    merged = data.groupby(["time", "cause", "x"]).size().rename("count").reset_index()
    with pytest.warns(DataWarning, match="grid of 1"):
        large, small = (fit(rows, "weibull", "clayton", theta=2) for rows in (data, merged))
    np.testing.assert_allclose(large.variance_matrix_, small.variance_matrix_, rtol=1e-6)
    pd.testing.assert_series_equal(large.params_, small.params_, rtol=1e-7)


def test_members_of_a_batch_converge_or_fail_by_themselves():
    def rosenbrock(x, members):
        a, b = x.T
        gradient = np.stack([2 * (1 - a) + 400 * a * (b - a**2), -200 * (b - a**2)], axis=1)
        hessian = np.array(
            [[400 * b - 1200 * a**2 - 2, 400 * a], [400 * a, np.full(len(a), -200.0)]]
        ).transpose(2, 0, 1)
        return np.where(members == 3, np.nan, -((1 - a) ** 2) - 100 * (b - a**2) ** 2), gradient, hessian

    starts = np.random.default_rng(0).uniform(-2, 2, (40, 2))
    free = maximise(rosenbrock, starts, np.array([[-9.0, -9], [9, 9]]))
    assert free.converged.tolist() == [member != 3 for member in range(40)]
    np.testing.assert_allclose(free.x[free.converged], 1, atol=1e-5)
    bounded = maximise(rosenbrock, starts, np.array([[-9.0, -9], [0.5, 9]]))
    assert (bounded.x[bounded.converged, 0] == 0.5).all()
    np.testing.assert_allclose(bounded.x[bounded.converged, 1], 0.25, atol=1e-8)


def test_a_saddle_is_not_taken_for_a_maximum():
    def double_well(x, members):
        return -((x[:, 0] ** 2 - 1) ** 2), -4 * x * (x**2 - 1), (4 - 12 * x**2)[:, :, None]

    assert abs(maximise(double_well, np.zeros((1, 1)), np.array([[-9.0], [9]])).x[0, 0]) == pytest.approx(1)
