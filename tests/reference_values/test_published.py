"""Values from the source papers, and from a separate, plain likelihood in SciPy, on the data that ship."""

import numpy as np
import pytest
from helpers import fit

from cr_estimators import CopulaCompetingRiskFitter, datasets
from cr_estimators.exceptions import BoundaryWarning, IdentifiabilityWarning

ORDER = [(1, "shape", ""), (2, "shape", "")]


def in_papers_order(values, levels):
    return values[ORDER + [(cause, "scale", level) for level in levels for cause in (1, 2)]]


@pytest.mark.parametrize(
    ("load", "family", "theta", "expected", "log_likelihood"),
    [
        (
            datasets.load_mice_progressive,
            "gie",
            2,
            [8.43803, 26.7719, 4.17721, 5.00709, 4.66405, 6.99531],
            -107.32089,
        ),
        (
            datasets.load_gie_example,
            "gie",
            2,
            [0.300971, 0.502498, 1.46198, 2.39023, 0.694029, 1.13232],
            -289.13818,
        ),
        (
            datasets.load_ghl_example,
            "ghl",
            3,
            [0.10932, 0.38706, 0.945214, 2.82339, 0.410579, 4.49742],
            -181.00652,
        ),
    ],
)
def test_the_papers_examples(load, family, theta, expected, log_likelihood):
    data = load()
    model = fit(data, family, "pareto", theta=theta, acceleration="levels")
    np.testing.assert_allclose(in_papers_order(model.params_, data.stress.unique()), expected, rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)


def test_mice_against_solimans_table(mice):
    model = fit(mice, "gie", "pareto", theta=2, acceleration="levels")
    printed = [8.485, 26.8558, 4.1772, 5.00501, 4.65926, 6.98344]
    np.testing.assert_allclose(in_papers_order(model.params_, [1, 2]), printed, rtol=6e-3)
    errors = [3.760, 13.30, 0.6175, 0.6744, 0.6878, 0.9015]
    np.testing.assert_allclose(in_papers_order(model.standard_errors_, [1, 2]), errors, rtol=5e-4)
    np.testing.assert_allclose(model.information_matrix_ @ model.variance_matrix_, np.eye(6), atol=1e-9)


def test_mice_profile_over_tau(mice):
    taus, expected = (
        [0.001, 0.1, 0.3, 0.5, 0.7, 0.9],
        [-106.25999, -106.88201, -107.39473, -105.96738, -103.29099, -100.61207],
    )
    fits = [fit(mice, "gie", "clayton", tau=tau, acceleration="levels") for tau in taus]
    np.testing.assert_allclose([model.log_likelihood_ for model in fits], expected, atol=1e-5)
    table = fits[0].sensitivity("life", [1], 0.1, cause=1, taus=taus)
    np.testing.assert_allclose(table["log_likelihood"], expected, atol=1e-5)
    np.testing.assert_allclose(table["AIC"], [model.AIC_ for model in fits])
    one_by_one = [model.estimate("life", [1], 0.1, cause=1).iloc[0, -3:] for model in fits]
    np.testing.assert_allclose(table[["estimate", "lower", "upper"]], one_by_one, rtol=1e-5)


def test_mice_dependence_passes_the_local_maximum_at_zero_and_warns(mice):
    with pytest.warns(IdentifiabilityWarning, match="edge.*sensitivity"):
        model = fit(mice, "gie", "clayton", acceleration="levels")
    assert model.tau_ > 0.95
    assert model.log_likelihood_ > -100.61207


def test_al_essa_table_7_follows_from_table_6():
    scales = {(1, 303): 0.6328, (2, 303): 2.8562, (1, 333): 0.2959, (2, 333): 4.8317}
    values = {(cause, "scale", level): v for (cause, level), v in scales.items()} | {
        (1, "shape"): 0.0792,
        (2, "shape"): 0.4475,
    }
    fitter = CopulaCompetingRiskFitter(
        "ghl", "pareto", theta=3, acceleration="arrhenius", estimation="two-stage"
    )
    survival = fitter.from_parameters(values).predict_survival_function([278], [0.5, 1, 3, 5])
    np.testing.assert_allclose(survival[0], [0.916947, 0.831423, 0.515836, 0.298688], atol=2e-5)


def test_zhang_table_9_follows_from_table_8():
    rates = {1: [0.8796, 3.0456, 3.4257, 5.5312], 2: [1.4431, 4.9805, 5.5874, 11.1010]}
    values = {
        (cause, "scale", level): 1 / r
        for cause in rates
        for level, r in zip([453, 463, 493, 513], rates[cause])
    }
    model = CopulaCompetingRiskFitter(
        "exponential", acceleration="power", estimation="two-stage"
    ).from_parameters(values)
    assert [model.predict_hazard([423], 1, cause).iloc[0, 0] for cause in rates] == pytest.approx(
        [0.6086, 0.8814], abs=1e-4
    )


def test_ahmad_table_2():
    with pytest.warns(BoundaryWarning, match="beta"):
        model = CopulaCompetingRiskFitter("glfr").fit(
            [14.82, 3.91, 0.66, 6.21, 0.26, 1.97, 1.81, 3.55, 6.7, 1.94]
        )
    assert model.params_.tolist() == pytest.approx([0.2594, 0, 1.1363], abs=1e-4)
    assert model.log_likelihood_ == pytest.approx(-24.26632, abs=1e-5)
    statistics = model.goodness_of_fit(99, random_state=0).loc["system", "statistic"]
    assert statistics.to_dict() == pytest.approx({"KS": 0.1468, "CvM": 0.0308, "AD": 0.2043}, abs=1e-4)


def test_electrodes_glfr_is_on_two_boundaries(electrodes):
    with pytest.warns(BoundaryWarning):
        model = fit(electrodes.assign(time=electrodes.time / 1000), "glfr")
    np.testing.assert_allclose(model.params_, [0, 47.231, 6.674, 0.6075, 0, 0.5958], rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(22.16999, abs=1e-5)
    assert model.standard_errors_.isna().tolist() == [True, False, False, False, True, False]


@pytest.mark.parametrize(
    ("copula", "theta", "parameters", "log_likelihood", "survival", "incidence"),
    [
        ("independence", None, [344.297, 5.60201, 1170.18, 0.635369], -287.06622, 0.413359, 0.255024),
        ("clayton", 2, [324.866, 4.95167, 913.959, 0.690312], -287.44153, 0.431224, 0.228996),
        ("gumbel", 2, [316.265, 4.05281, 874.471, 0.693764], -287.93350, 0.391696, 0.260422),
        ("frank", 5, [322.931, 4.63946, 903.755, 0.690935], -287.66445, 0.424830, 0.233846),
        ("frank", -3, [361.614, 5.64919, 1345.85, 0.609169], -287.25619, 0.415250, 0.258715),
        ("amh", 0.7, [335.211, 5.40814, 1063.30, 0.654863], -287.07248, 0.416909, 0.247995),
        ("joe", 2, [321.890, 4.19495, 989.102, 0.667688], -287.69886, 0.390955, 0.269829),
    ],
)
def test_electrodes_under_each_copula(
    electrodes, copula, theta, parameters, log_likelihood, survival, incidence
):
    model = fit(electrodes, "weibull", copula, theta=theta)
    np.testing.assert_allclose(model.params_, parameters, rtol=1e-5)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    assert model.predict_cumulative_incidence(times=300)[0, :2, 0] == pytest.approx(
        [survival, incidence], abs=1e-6
    )


def test_the_progressive_mice_are_drawn_from_the_raw_days(mice):
    raw = datasets.load_mice()
    assert raw.groupby(["stress", "cause"]).size().tolist() == [22, 39, 29, 38]
    assert (mice["count"] * (1 + mice.removals)).groupby(mice.stress).sum().tolist() == [61, 67]
    gaps = np.abs(mice.query("cause > 0").time.to_numpy()[:, None] - np.sqrt(raw.time.to_numpy() / 200))
    assert gaps.min(axis=1).max() < 1e-3
