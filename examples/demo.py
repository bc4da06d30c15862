"""The main job on real data: a published fit, then B10 life with and without dependence."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter, datasets, plotting

mice = datasets.load_mice_progressive()
model = CopulaCompetingRiskFitter("gie", "pareto", theta=2, acceleration="levels")
model.fit(mice, duration_col="time", event_col="cause", removals_col="removals", weights_col="count")
table = model.summary[["coef", "se(coef)"]].assign(
    published=[4.1772, 4.65926, 8.485, 5.00501, 6.98344, 26.8558]
)
print("Mice, beside Table 3 of Soliman et al. (2021)", table.round(3), sep="\n", end="\n\n")

electrodes = datasets.load_electrodes()
fits = {
    "independent": CopulaCompetingRiskFitter("weibull"),
    "Clayton, tau = 0.5": CopulaCompetingRiskFitter("weibull", "clayton", tau=0.5),
}
lives = {}
for name, fitter in fits.items():
    fitter.fit(electrodes["time"], electrodes["cause"])
    for question, cause in {"as built": None, "defect E designed out": "D"}.items():
        lives[question, name] = fitter.estimate("life", at=0.1, cause=cause, method="profile").iloc[0, 1:]
print(
    "Electrodes: B10 life in hours, with 95% profile bounds",
    pd.DataFrame(lives).T.sort_index().round(1),
    sep="\n",
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
dependent = fits["Clayton, tau = 0.5"]
free = CopulaGraphicFitter("clayton", tau=0.5).fit(electrodes["time"], electrodes["cause"])
curves = {
    "Weibull, tau = 0.5": dependent,
    "no distribution, tau = 0.5": free,
    "Weibull, independent": fits["independent"],
}
plotting.plot_overlay(curves, cause="D", ax=left).set(
    title="Electrodes, with the defect designed out", xlabel="hours"
)
table = dependent.sensitivity("life", at=0.1, cause="D", taus=[tau / 10 for tau in range(9)])
plotting.plot_sensitivity(table.drop(columns="at"), ax=right, ylabel="B10 life (hours)").set(
    title="The answer depends on the dependence"
)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/demo.png", dpi=110)
print("\nThe plot is in output/demo.png")
