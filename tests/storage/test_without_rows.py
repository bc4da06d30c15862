"""A model that is saved with data=False predicts as before, holds no row, and refuses what needs one."""

import copy
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import PlainWeibull, our_warnings_allowed, weibull_test

import cr_estimators as cr
from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import CopulaGraphicFitter as Graphic
from cr_estimators import NonparametricCopulaReliability as Reliability
from cr_estimators.exceptions import DataWarning, FewFailuresWarning, collecting_notes

RNG = np.random.default_rng(8)
DATA = weibull_test(150).assign(
    x=lambda d: d.x + 1, z=RNG.normal(size=150), g=RNG.choice(["u", "v", "w"], 150), w=RNG.uniform(1, 2, 150)
)
DATA = DATA.set_axis([f"patient-{i}" for i in range(150)])
DATA["cause"] = DATA["cause"].where(RNG.random(150) > 0.2, "censored")
T, E, X = DATA.time, DATA.cause, DATA[["x", "z", "g"]]
NEW = pd.DataFrame({"x": [1.0, 2.0], "z": [0.3, -1.0], "g": ["w", "u"]})
STEPS = X[["z"]].assign(x=[cr.Steps([20], [1, 2]) if z > 0 else 1.5 for z in DATA.z])
NO_B_IN_W = E.where((E != "b") | (DATA.g != "w"), "censored")
SOLAR = cr.datasets.load_solar_lighting()
LITTERS = {"cluster": np.arange(150) // 2, "weights": DATA.w}
MODES = pd.DataFrame(np.minimum(50 * RNG.weibull(2, (150, 2)), 60), columns=["a", "b"])

CASES = {
    "plain": lambda: Fitter().fit(T, E),
    "copula and categories": lambda: Fitter("lognormal", "clayton", tau=0.3).fit(T, E, X),
    "formula": lambda: Fitter(formula="center(x) + bs(z, df=4) + C(g, Sum)", ancillary="C(x)").fit(T, E, X),
    "more formulas": lambda: Fitter(formula={"a": "poly(z, 2) + x * g", "b": "cr(z, df=3)"}).fit(T, E, X),
    "spline, clusters": lambda: Fitter("spline").fit(T, E, X, cluster=np.arange(150) // 2, weights=DATA.w),
    "two-stage": lambda: Fitter(acceleration="power", estimation="two-stage").fit(T, E, X[["x"]]),
    "levels": lambda: Fitter(acceleration="levels").fit(T, E, X[["x"]]),
    "histories": lambda: Fitter(acceleration={"x": "power"}, ancillary=True).fit(T, E, STEPS),
    "infinite effect": lambda: Fitter().fit(T, NO_B_IN_W, X),
    "own family": lambda: Fitter(PlainWeibull()).fit(T, E, X[["z"]]),
    "steps": lambda: cr.StepStressFitter("weibull", [30]).fit(T, E, X[["z"]]),
    "steps under a law": lambda: cr.StepStressFitter("weibull", [30], [1, 2], "power", use_stress=0.5).fit(
        T, E
    ),
    "mixture": lambda: cr.StepStressMixtureFitter(5).fit(SOLAR.time, SOLAR.cause),
    "no failures": lambda: Fitter("lognormal", fixed={"sigma": 0.7}).fit(T, 0 * T),
    "from parameters": lambda: Fitter(formula="scale(z) + g").fit(T, E, X).from_parameters({}),
    "Cox": lambda: cr.CopulaCoxFitter("clayton", tau=0.3, formula="center(z) + g").fit(T, E, X),
    "Cox, strata and clusters": lambda: cr.CopulaCoxFitter(strata="g", ties="efron").fit(
        np.ceil(T), E, X, **LITTERS
    ),
    "Cox, infinite effect": lambda: cr.CopulaCoxFitter().fit(T, NO_B_IN_W, X),
    "curves": lambda: Graphic("clayton", 0.3, by="g").fit(T, E, X, entry=T * (DATA.z > 1) / 2),
    "robust curves": lambda: Graphic("gumbel", 0.3, by="g").fit(
        T, E, X, entry=T * (DATA.z > 1) / 2, **LITTERS
    ),
    "curves from intervals": lambda: Graphic(tau=0).fit(
        T // 9 * 9, E, upper=(T // 9 * 9 + 9).where(E != "censored")
    ),
    "pooled": lambda: Reliability().fit(T, E, X[["x"]]),
    "pooled, robust": lambda: Reliability("independence").fit(T, E, **LITTERS),
    "pooled copula-graphic": lambda: Reliability("clayton", tau=0.3, margins="copula-graphic").fit(T, E),
    "a column for each mode": lambda: Reliability().fit(MODES, MODES < 60),
    "parametric margins": lambda: Reliability(margins=Fitter().fit(T, E, X)).fit(T, E, X[["z"]]),
    "parametric modes": lambda: Reliability("frank", margins=Fitter(fixed={("a", "shape"): 2})).fit(
        MODES, MODES < 60
    ),
}


def reloaded(model, folder):
    model.save(folder / "m.json", data=False)
    return cr.load(folder / "m.json", [PlainWeibull()])


def answers(model):
    """Return estimates with their bounds, and the warnings that came with them."""
    rows = NEW[list(model.feature_names_in_)] if model.n_features_in_ else None
    with collecting_notes() as notes:
        tables = [
            model.estimate("survival", rows, [1e-3, 15, 45, 500]),
            model.estimate("hazard", rows, 30),
            model.estimate("life", rows, 0.2),
        ]
        tables += [model.estimate("incidence", rows, 40, model.causes_[0])]
        tables += [model.estimate("restricted_mean", rows, 40, conditional_after=10)]
        if rows is not None:
            tables += [model.contrast("survival", rows[:1], rows[1:], at=30)]
        found = [table.iloc[:, -3:].to_numpy(float).ravel() for table in tables]
        found += [model.predict(rows), model.params_]
        if hasattr(model, "summary"):
            found += [model.summary.to_numpy().ravel()]
    return np.concatenate(found), {note.message for note in notes}


def numbers_in(path):
    return set(map(float, re.findall(r"-?\d+\.\d+(?:e-?\d+)?", path.read_text())))


@pytest.mark.parametrize("name", CASES)
def test_it_predicts_as_before_and_holds_no_row(name, tmp_path, capsys):
    with our_warnings_allowed():
        model = CASES[name]()
    loaded, (expected, notes) = reloaded(model, tmp_path), answers(model)
    found, found_notes = answers(copy.deepcopy(loaded))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)
    assert found_notes == notes
    numbers, stepwise = numbers_in(tmp_path / "m.json"), model.state_.is_stepwise
    # A median, and the knots of a spline, may be values of the data.
    for column in (DATA.z, DATA.w[E == "censored"], T[E == "censored"] if stepwise else T):
        assert len(numbers & set(column)) <= 8
    assert "patient" not in (tmp_path / "m.json").read_text()
    loaded.print_summary()
    assert "not saved with this model" in capsys.readouterr().out
    for needs_rows in (loaded.residuals, lambda: loaded.event_table, lambda: loaded.bootstrap(20)):
        with pytest.raises(ValueError, match=r"saved with data=False|no failures"):
            needs_rows()


@pytest.fixture(scope="module")
def model():
    return Fitter(formula="center(z) + g").fit(DATA, "time", "cause")


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.estimate("life", NEW, 0.1, method="profile"),
        lambda m: m.estimate("life", NEW, 0.1, method="calibrated"),
        lambda m: m.confidence_intervals("profile"),
        lambda m: m.goodness_of_fit(),
        lambda m: m.sample_posterior(),
        lambda m: m.sensitivity("life", NEW, 0.1, copula="clayton"),
        lambda m: m.concordance_index_,
        lambda m: m.forecast(10),
        lambda m: cr.plotting.plot_probability(m),
        lambda m: cr.likelihood_ratio_test(m, m),
    ],
)
def test_what_needs_rows_is_refused_by_name(model, call, tmp_path):
    with pytest.raises(ValueError, match="data=False"):
        call(reloaded(model, tmp_path))


def test_it_is_saved_again_scored_on_new_data_and_varied(model, tmp_path):
    loaded = reloaded(model, tmp_path)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "m.json").read_text()
    assert pickle.loads(pickle.dumps(loaded)).score(X, cr.make_target(T, E)) == pytest.approx(
        model.score(DATA)
    )
    varied = [copy.copy(each).from_parameters({("a", "shape"): 3}).predict(NEW) for each in (loaded, model)]
    np.testing.assert_allclose(*varied)


def test_the_warnings_that_rest_on_the_rows_are_kept(tmp_path):
    few = Fitter().fit(T[:6], X=DATA[["z"]][:6], weights=np.resize([1, 2], 6))
    with pytest.warns(FewFailuresWarning), pytest.warns(DataWarning, match="the fit was weighted"):
        reloaded(few, tmp_path).estimate("survival", NEW[["z"]], 10, average=True)


def test_the_file_does_not_grow_with_the_rows_and_is_checked(tmp_path):
    sizes = []
    for n in (100, 5000):
        data = weibull_test(n)
        Fitter().fit(data, "time", "cause").save(tmp_path / "m.json", data=False)
        sizes.append((tmp_path / "m.json").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0]
    document = json.loads((tmp_path / "m.json").read_text())
    (tmp_path / "m.json").write_text(json.dumps(document).replace('"weibull"', '"loglogistic"'))
    with pytest.raises(ValueError, match="checksum"):
        cr.load(tmp_path / "m.json")


def test_robust_bounds_of_many_failures_are_kept_in_blocks(tmp_path):
    data, litter = weibull_test(1500, seed=1), np.arange(1500) // 3
    times = data.time * np.exp(RNG.normal(size=500))[litter]
    model = Graphic("clayton", 0.3).fit(times, data.cause, cluster=litter, weights=RNG.uniform(1, 3, 1500))
    loaded, at = reloaded(model, tmp_path), np.quantile(times, [0.01, 0.1, 0.5, 0.9, 0.99])
    for quantity, age in (
        ("survival", None),
        ("incidence", None),
        ("restricted_mean", None),
        ("survival", 30),
    ):
        tables = [
            m.estimate(quantity, None, at, "a", conditional_after=age, details=True) for m in (loaded, model)
        ]
        np.testing.assert_allclose(*(table["standard_error"] for table in tables), rtol=0.01)


def test_a_group_without_events_keeps_a_bound_that_is_no_narrower(tmp_path):
    model = Graphic(tau=0, by="g").fit(T, E.where(DATA.g != "w", "censored"), X)
    with our_warnings_allowed():
        stored, exact = (
            m.estimate("survival", NEW[:1], [5, 20, 40]).lower for m in (reloaded(model, tmp_path), model)
        )
    assert (stored <= exact).all() and (stored > exact - 0.02).all()
