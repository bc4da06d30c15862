"""Ahmad et al. (2024): GLFR margins, masked causes, adaptive censoring and Bayes estimates."""

import pandas as pd
from scipy import stats

from cr_estimators import AdaptiveProgressive, CopulaCompetingRiskFitter, datasets

# Rerun the 45 failed electrodes under an adaptive plan, and lose the cause of every tenth failure.
failed = datasets.load_electrodes().query("cause != 'censored'")
test = AdaptiveProgressive([1] * 5 + [0] * 35, time=0.02).apply(
    failed["time"] / 1000, failed["cause"], random_state=0
)
test.loc[5::10, "event"] = "*"

# The maximum is on a boundary, as is usual for GLFR, and a BoundaryWarning says so.
model = CopulaCompetingRiskFitter("glfr").fit(test["duration"], test["event"], removals=test["removals"])
model.print_summary()

posterior = model.sample_posterior(stats.expon(scale=5), random_state=0)
estimates = {
    "squared": posterior.point_estimate(),
    "entropy, q = 0.5": posterior.point_estimate("entropy", q=0.5),
}
print(
    "\nBayes estimates",
    pd.DataFrame(estimates).join(posterior.confidence_intervals("hdi")).round(3),
    sep="\n",
)
print("\nReliability at 100 hours", posterior.estimate("survival", at=0.1).round(3), sep="\n")
