"""Al-Essa et al. (2023): GHL margins and the Pareto copula, under progressive Type-II censoring."""

from cr_estimators import CopulaCompetingRiskFitter, ProgressiveTypeII, datasets

fitter = CopulaCompetingRiskFitter("ghl", "pareto", theta=3, acceleration="arrhenius", estimation="two-stage")

table_6 = {(1, "shape"): 0.0792, (1, "scale", 303): 0.6328, (1, "scale", 333): 0.2959}
table_6 |= {(2, "shape"): 0.4475, (2, "scale", 303): 2.8562, (2, "scale", 333): 4.8317}
survival = fitter.from_parameters(table_6).predict_survival_function([278], [0.5, 1, 3, 5])
print("Reliability at 278 K, from the paper's Table 6 and in its Table 7")
print(survival.set_axis(["computed"], axis=1).assign(printed=[0.916947, 0.831423, 0.515836, 0.298688]))

data = datasets.load_ghl_example()
model = fitter.fit(data, duration_col="time", event_col="cause", removals_col="removals", weights_col="count")
print("\nThe paper's sample, with reconstructed removals", model.summary.iloc[:, :4].round(3), sep="\n")

plans = {stress: ProgressiveTypeII(level["removals"]) for stress, level in data.groupby("stress")}
print("\nGoodness of fit", model.goodness_of_fit(199, plans, random_state=0).loc["system"], sep="\n")
print("\nIts reliability at 278 K", model.estimate("survival", [278], [0.5, 1], method="profile"), sep="\n")
