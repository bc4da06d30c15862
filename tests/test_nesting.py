"""The likelihood-ratio test of models that are not nested."""

import numpy as np
import pytest

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import likelihood_ratio_test
from cr_estimators.exceptions import DataWarning

RNG = np.random.default_rng(0)
LIVES, NOISE = RNG.weibull([1, 4], (400, 2)), {"z": RNG.normal(size=400)}
DATA = np.minimum(LIVES.min(axis=1), 1.2), (1 + LIVES.argmin(axis=1)) * (LIVES.min(axis=1) < 1.2)


@pytest.mark.parametrize("other", [{"marginals": "lognormal"}, {"copula": "gumbel", "tau": 0.9}])
def test_another_margin_or_tau_does_not_silently_make_noise_significant(other):
    full = Fitter().fit(*DATA, NOISE)
    with pytest.warns(DataWarning, match="no special case"):
        likelihood_ratio_test(Fitter(**other).fit(*DATA), full)
    assert likelihood_ratio_test(Fitter().fit(*DATA), full)["p_value"] > 0.05


@pytest.mark.parametrize(
    "small, large",
    [
        (Fitter(), Fitter("generalized-gamma")),
        (Fitter(fixed={"shape": 1}), Fitter("gamma")),
        (Fitter("exponential", "clayton", tau=0.5), Fitter("weibull", "pareto", tau=0.5)),
        (Fitter(copula="clayton", tau=0), Fitter("generalized-gamma")),
    ],
)
def test_nested_models_draw_no_warning(small, large):
    assert likelihood_ratio_test(small.fit(*DATA), large.fit(*DATA))["df"] == 2
