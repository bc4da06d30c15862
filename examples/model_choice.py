"""From candidates to a chosen model on the electrodes, then B10 life as a function of tau."""

from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter, compare, datasets

data = datasets.load_electrodes()
margins = ["exponential", "weibull", "lognormal", "loglogistic", "gie"]
candidates = [CopulaCompetingRiskFitter(m, "clayton", tau=tau) for m in margins for tau in (0, 0.3, 0.6)]
table = compare(candidates, data["time"], data["cause"])
print(table[["AIC", "BIC", "delta", "tied"]].head(6).round(2), end="\n\n")

# The margins are settled, but tau is not. Does the leader fit, and predict as well as no model at all?
chosen = table["fitter"].iloc[0]
print(chosen.goodness_of_fit(random_state=0).round(3), end="\n\n")
rivals = {"chosen": chosen, "no distribution": CopulaGraphicFitter(tau=0)}
print(compare(rivals, data["time"], data["cause"])[["brier", "tied"]], end="\n\n")

print("B10 life in hours, with the early defect designed out")
print(chosen.sensitivity("life", at=0.1, cause="D").round(2).to_string(index=False))
