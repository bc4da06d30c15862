"""What must hold for any data."""

import numpy as np
import pandas as pd
import pytest
from helpers import COPULAS, PARAMETERS, fit, our_warnings_allowed, weibull_test
from hypothesis import given
from hypothesis import strategies as st

from cr_estimators import CopulaCompetingRiskFitter, families

seeds = st.integers(0, 10_000)
models = st.tuples(
    st.sampled_from(["exponential", "weibull", "lognormal", "loglogistic", "gie", "glfr"]),
    st.sampled_from(COPULAS),
)


def fitted(data, model, **options):
    with our_warnings_allowed():
        return fit(data, *model, tau=0.25, **options)


def assert_same_fit(first, second):
    np.testing.assert_allclose(first.params_, second.params_, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(first.standard_errors_, second.standard_errors_, rtol=1e-5)
    assert [first.log_likelihood_, first.BIC_] == pytest.approx(
        [second.log_likelihood_, second.BIC_], abs=1e-6
    )


@given(
    st.lists(st.sampled_from(list(PARAMETERS)), min_size=1, max_size=4),
    st.sampled_from(COPULAS),
    st.floats(0, 0.99),
    seeds,
)
def test_incidences_and_survival_sum_to_one_and_only_rise(names, copula, tau, seed):
    values = {
        (k + 1, p.name): value
        for k, name in enumerate(names)
        for p, value in zip(families.as_family(name).parameters, PARAMETERS[name][(seed >> k) % 2])
    }
    tau = 0.0 if len(names) == 1 else tau / 3 if copula == "amh" else tau
    fitter = CopulaCompetingRiskFitter(dict(enumerate(names, 1)), copula, tau=tau)
    model, times = fitter.from_parameters(values), np.array([0, *np.geomspace(1e-6, 1e6, 25), np.inf])
    states = model.predict_cumulative_incidence(times=times)[0]
    np.testing.assert_allclose(states.sum(axis=0), 1, atol=1e-12)
    assert (np.diff(states[1:]) >= 0).all()
    np.testing.assert_allclose(states[0], model.predict_survival_function(times=times)[0])
    np.testing.assert_allclose(
        model.predict_cumulative_incidence(times=times[14])[0, :, 0], states[:, 14], atol=1e-8
    )


@given(models, seeds)
def test_row_order_does_not_matter(model, seed):
    data = weibull_test(seed=seed)
    assert_same_fit(fitted(data, model), fitted(data.sample(frac=1, random_state=seed), model))


@given(models, seeds)
def test_relabelling_causes_only_reorders(model, seed):
    data = weibull_test(seed=seed)
    first, second = (
        fitted(data, model),
        fitted(data.assign(cause=data.cause.map({"a": 7, "b": 3, "censored": 0})), model),
    )
    np.testing.assert_allclose(first.params_["a"], second.params_[7], rtol=1e-5, atol=1e-7)
    swapped = second.predict_cumulative_incidence([0.2], [30])[:, [0, 2, 1]]
    np.testing.assert_allclose(first.predict_cumulative_incidence([0.2], [30]), swapped, rtol=1e-5)


@given(models, seeds, st.sampled_from([1e-9, 1e-3, 3600.0, 1e12]))
def test_the_time_unit_does_not_matter(model, seed, unit):
    data = weibull_test(seed=seed)
    first, second = fitted(data, model), fitted(data.assign(time=data.time * unit), model)
    shift = (data.cause != "censored").sum() * np.log(unit)
    assert second.log_likelihood_ + shift == pytest.approx(first.log_likelihood_, abs=1e-6)
    lives = [m.estimate("life", [-0.5], 0.1).iloc[0, -3:] for m in (first, second)]
    np.testing.assert_allclose(lives[1], lives[0] * unit, rtol=1e-5)


@given(models, seeds, st.sampled_from([(1e-12, 0), (1e15, 0), (1, 1e6), (1e-3, -1e4)]))
def test_the_size_and_origin_of_a_covariate_do_not_matter(model, seed, change):
    data = weibull_test(seed=seed)
    first, second = fitted(data, model), fitted(data.assign(x=data.x * change[0] + change[1]), model)
    assert second.log_likelihood_ == pytest.approx(first.log_likelihood_, abs=1e-5)
    lives = first.estimate("life", [2.0], 0.1), second.estimate("life", [2 * change[0] + change[1]], 0.1)
    np.testing.assert_allclose(lives[1].iloc[0, -3:], lives[0].iloc[0, -3:], rtol=1e-4)


@given(models, seeds, st.sampled_from([0.0, 0.05]))
def test_a_weight_equals_repeated_rows(model, seed, penalizer):
    data = weibull_test(seed=seed).assign(count=np.random.default_rng(seed).choice([0, 1, 3], 120))
    repeated = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    assert_same_fit(*(fitted(rows, model, penalizer=penalizer) for rows in (data, repeated)))


@given(models, seeds)
def test_a_removal_equals_a_censored_row(model, seed):
    rng = np.random.default_rng(seed)
    data = weibull_test(seed=seed).assign(removals=rng.integers(0, 3, 120), count=rng.integers(1, 3, 120))
    data["entry"] = data.time * rng.choice([0, 0.3], 120)
    withdrawn = data.loc[data.index.repeat(data.removals)].assign(cause="censored")
    first, second = fitted(data, model), fitted(pd.concat([data, withdrawn]).drop(columns="removals"), model)
    assert_same_fit(first, second)
    pd.testing.assert_frame_equal(first.event_table, second.event_table)
