"""Alharthi (2024): a step-stress test, on the solar lighting devices of Han and Kundu (2015)."""

from cr_estimators import StepStressFitter, StepStressMixtureFitter, compare, datasets

data = datasets.load_solar_lighting()
candidates = {
    "mixture, weight 0.4": StepStressMixtureFitter(5, weight=0.4),
    "exponential, common factor": StepStressFitter("exponential", 5, factor="common"),
    "exponential, a factor each": StepStressFitter("exponential", 5),
    "Weibull, a factor each": StepStressFitter("weibull", 5),
}
table = compare(candidates, data["time"], data["cause"])
print(table[["n_parameters", "log_likelihood", "AIC", "tied"]].round(2), end="\n\n")

# The mixture's rates are hardly bounded by 35 units, and a factor for each cause explains the data better.
print(table.loc["mixture, weight 0.4", "fitter"].summary.iloc[:, :4].round(4), end="\n\n")

model = StepStressFitter("exponential", 5, stresses=[293, 353], acceleration="arrhenius").fit(
    data["time"], data["cause"]
)
print("Acceleration from 293 K to 353 K", model.acceleration_factor_.round(1), sep="\n", end="\n\n")
life = model.estimate("life", [283, 293], 0.1, method="profile")
print("B10 life in hundreds of hours; 283 K was never tested", life.round(2), sep="\n")
