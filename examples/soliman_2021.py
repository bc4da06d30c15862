"""Soliman et al. (2021): GIE margins and the Pareto copula, under Type-I progressive hybrid censoring."""

import pandas as pd

from cr_estimators import CopulaCompetingRiskFitter, ProgressiveHybrid, datasets

data = datasets.load_gie_example()
model = CopulaCompetingRiskFitter("gie", "pareto", theta=2, acceleration="arrhenius", estimation="two-stage")
model.fit(data, duration_col="time", event_col="cause", removals_col="removals", weights_col="count")
model.print_summary()

# 50 units at each level; one is withdrawn at each of the first ten failures, and the test ends by time 130.
resamples = model.bootstrap(2000, ProgressiveHybrid([1] * 10 + [0] * 30, time=130), random_state=0)
bounds = {method: model.estimate("survival", [278], 2, method=method) for method in ("wald", "profile")}
bounds |= {method: resamples.estimate("survival", [278], 2, method=method) for method in ("percentile", "t")}
print("\nReliability at 278 K", pd.concat(bounds).droplevel(1).round(4), sep="\n")
