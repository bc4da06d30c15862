"""A grid search over margins and tau, through a scikit-learn pipeline, on the mice."""

from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from cr_estimators import CauseStratifiedKFold, CopulaCompetingRiskFitter, datasets, make_target, metrics

mice = datasets.load_mice()
X, y = mice[["stress"]], make_target(mice["time"], mice["cause"])
pipeline = Pipeline(
    [
        ("columns", ColumnTransformer([("laboratory", OneHotEncoder(drop="first"), ["stress"])])),
        ("life", CopulaCompetingRiskFitter(copula="clayton")),
    ]
)
search = GridSearchCV(
    pipeline,
    {"life__marginals": ["weibull", "lognormal", "loglogistic"], "life__tau": [0, 0.3, 0.6]},
    scoring={
        "log-likelihood": metrics.log_likelihood_scorer(),
        "Brier": metrics.integrated_brier_scorer(cause=1),
    },
    refit="log-likelihood",
    cv=CauseStratifiedKFold(5, shuffle=True, random_state=0),
).fit(X, y)
print(search.best_params_, f"mean held-out log-likelihood {search.best_score_:.3f}")

best = search.best_estimator_
print("Chance of death from lymphoma by day 600, conventional and germ-free")
print(
    best[-1]
    .predict_cumulative_incidence(best[:-1].transform(X.drop_duplicates()), times=600)[:, 1, 0]
    .round(3)
)
