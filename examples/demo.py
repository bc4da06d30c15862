"""The main job on real data: B10 life with and without dependence, and a published fit reproduced."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter, datasets, plotting

# Electrodes fail from an early defect (E) or from degradation (D). How long would they last without E?
electrodes = datasets.load_electrodes().rename(columns={"time": "hours"})
columns = {"duration_col": "hours", "event_col": "cause"}
independent = CopulaCompetingRiskFitter("weibull").fit(electrodes, **columns)
dependent = CopulaCompetingRiskFitter("weibull", "clayton", tau=0.5).fit(electrodes, **columns)
lives = {
    (design, assumption): model.estimate("life", at=0.1, cause=cause, method="profile").iloc[0, 1:]
    for design, cause in {"as built": None, "without the defect": "D"}.items()
    for assumption, model in {"independent": independent, "tau = 0.5": dependent}.items()
}
print("Electrodes: B10 life in hours, with 95% profile likelihood bounds")
print(pd.DataFrame(lives).T.round(1), end="\n\n")

mice = datasets.load_mice_progressive()
model = CopulaCompetingRiskFitter("gie", "pareto", theta=2, acceleration="levels")
model.fit(mice, duration_col="time", event_col="cause", removals_col="removals", weights_col="count")
published = [4.1772, 4.65926, 8.485, 5.00501, 6.98344, 26.8558]
print("Mice: the estimates beside those in Table 3 of Soliman et al. (2021)")
print(model.summary[["coef", "se(coef)"]].assign(published=published).round(3))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
curves = {
    "Weibull, tau = 0.5": dependent,
    "nonparametric, tau = 0.5": CopulaGraphicFitter("clayton", tau=0.5).fit(electrodes, **columns),
    "Weibull, independent": independent,
}
plotting.plot_overlay(curves, cause="D", ax=left).set_title("Electrodes without the early defect")
by_tau = dependent.sensitivity("life", at=0.1, cause="D", taus=[tau / 10 for tau in range(9)])
plotting.plot_sensitivity(by_tau, ax=right).set_title("The answer depends on the dependence")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/demo.png", dpi=110)
print("\nThe plot is in output/demo.png")
