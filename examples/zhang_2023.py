"""Zhang et al. (2023): parametric, semiparametric and nonparametric reliability at the use stress."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from cr_estimators import (
    CopulaCompetingRiskFitter,
    NonparametricCopulaReliability,
    ProgressiveTypeII,
    plotting,
)

parametric = CopulaCompetingRiskFitter("exponential", "clayton", tau=0.5, acceleration="power")
lines = {(1, "scale", "Intercept"): 22.8518, (1, "scale", "stress"): -4.1717}
lines |= {(2, "scale", "Intercept"): 8.9373, (2, "scale", "stress"): -1.7551}
truth = parametric.from_parameters(lines)
data = truth.simulate(ProgressiveTypeII([2] * 100 + [0] * 100), X=[240, 280, 300], random_state=0)

fits = {
    "parametric": parametric,
    "semiparametric": NonparametricCopulaReliability(margins=parametric),
    "nonparametric": NonparametricCopulaReliability(),
    "the paper's recipe": NonparametricCopulaReliability(
        pseudo_observations="diagonal", pooling="per-failure"
    ),
}
for name, fitter in fits.items():
    fitter.fit(data["duration"], data["event"], X=data["stress"], removals=data["removals"])
    print(
        f"{name:20} reliability at stress 220, time 0.5: "
        f"{fitter.predict_survival_function([220], 0.5).iloc[0, 0]:.3f}"
    )
print(
    f"{'truth':20} reliability at stress 220, time 0.5: "
    f"{truth.predict_survival_function([220], 0.5).iloc[0, 0]:.3f}"
)

times = np.linspace(0, 1.5, 300)
ax = plotting.plot_overlay(fits, [220], times)
truth.plot_survival_function([220], times, ax=ax, label="truth", color="black", linewidth=0.8, ci_show=False)
Path("output").mkdir(exist_ok=True)
plt.savefig("output/zhang_2023.png")
