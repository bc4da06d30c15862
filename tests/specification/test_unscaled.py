"""A pipeline's last step, used without its scaler."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning


@pytest.mark.parametrize("fitter", [cr.CopulaCoxFitter, cr.CopulaCompetingRiskFitter])
def test_raw_values_are_warned_of_and_the_remedy_gives_the_unscaled_fit(fitter, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(60, 10, (80, 1))
    y = cr.make_target(rng.exponential(np.exp(3 - X[:, 0] / 20)), rng.random(80) < 0.8)
    pipeline = make_pipeline(StandardScaler(), fitter(penalizer=0.1)).fit(X, y)
    pipeline[-1].save(tmp_path / "model.json", data=False)
    model = cr.load(tmp_path / "model.json")
    with pytest.warns(DataWarning, match="after a scaler"):
        model.predict_survival_function(X[:2], [1.0])
    found = model.predict_survival_function(pipeline[:-1].transform(X), [1.0])
    right = fitter(penalizer=0.1).fit(X, y).predict_survival_function(X, [1.0])
    np.testing.assert_allclose(found, right, atol=1e-5)


@pytest.mark.parametrize("formula", ["year", "bs(year, df=4)"])
def test_cox_warns_of_a_year_that_is_coded_otherwise_than_in_the_fit(formula):
    rng = np.random.default_rng(0)
    years = {"year": rng.integers(78, 87, 80)}
    model = cr.CopulaCoxFitter(formula=formula).fit(rng.exponential(size=80), rng.random(80) < 0.8, years)
    model.predict_survival_function({"year": [88]}, [1.0])
    with pytest.warns(DataWarning, match="unit and coding"):
        model.predict_survival_function({"year": [1982]}, [1.0])
