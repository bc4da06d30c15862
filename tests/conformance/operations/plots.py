"""Every plot. Its answer is the points that it draws."""

import numpy as np
from matplotlib.figure import Figure

from cr_estimators import plotting

from ..registry import BY_ROW, IN_CAUSE_ORDER, IN_TIME_UNIT, NO_FLEET, RANDOM, SERIAL, Refusal, operation

NONPARAMETRIC = {"nonparametric": Refusal("it checks a parametric fit", "parametric")}
EXACT = NONPARAMETRIC | {"intervals": Refusal("it marks each failure's time", "exact")}
PAPER = NONPARAMETRIC | {"intervals and entry": Refusal("Turnbull's estimator has no truncation", "entry")}
ONE_CAUSE = {"one cause": Refusal("one cause has no dependence", "cause")}


def plot(name, draw, *traits, share=0.08, **details):
    @operation(name, SERIAL, IN_TIME_UNIT, IN_CAUSE_ORDER, *traits, share=share, **details)
    def points(s):
        # With an engine, the layout waits for a drawing that never comes.
        ax = Figure(layout="constrained").subplots()
        assert draw(s, ax) is ax
        paths = [path.vertices for each in ax.collections for path in each.get_paths()]
        drawn = np.concatenate([line.get_xydata() for line in ax.lines] or paths)
        assert np.isfinite(drawn).all(axis=1).mean() > 0.9
        return drawn[np.isfinite(drawn).all(axis=1)]


for method in ("plot", "plot_survival_function", "plot_hazard", "plot_cumulative_hazard"):
    plot(method, lambda s, ax, method=method: getattr(s.model, method)(s.X, ax=ax))
plot("plot_cumulative_incidence", lambda s, ax: s.model.plot_cumulative_incidence(s.rows(slice(1)), ax=ax))
plot("plot_overlay", lambda s, ax: plotting.plot_overlay([s.model, s.model], s.rows(slice(1)), ax=ax))
plot("plot_pp", lambda s, ax: plotting.plot_pp(s.model, ax=ax), BY_ROW, refusals=EXACT)
plot("plot_qq", lambda s, ax: plotting.plot_qq(s.model, s.cause, ax=ax), BY_ROW, refusals=EXACT)
plot(
    "plot_probability",
    lambda s, ax: plotting.plot_probability(s.model, ax=ax),
    BY_ROW,
    refusals=PAPER | {"continuous X": Refusal("it draws a line for each level", "too many")},
)
plot(
    "plot_probability at a use stress",
    lambda s, ax: plotting.plot_probability(s.model, use_stress=dict(s.named_X.iloc[0]), ax=ax),
    BY_ROW,
    applies=lambda tags: "needs X" in tags,
    refusals=PAPER,
)
plot(
    "plot_probability with a bound",
    lambda s, ax: plotting.plot_probability(
        s.model, bound=s.model.estimate("life", s.rows(slice(1)), 0.1, side="lower"), ax=ax
    ),
    BY_ROW,
    applies=lambda tags: "parametric" in tags,
    refusals=PAPER,
    share=0.04,
)
plot(
    "proportional_hazards_test drawn",
    lambda s, ax: plotting.plot_schoenfeld(s.model, s.model.proportional_hazards_test().index[0][1], ax=ax),
    BY_ROW,
    applies=lambda tags: "needs X" in tags,
    share=0.3,
)
plot(
    "plot_histories",
    lambda s, ax: plotting.plot_histories(s.model, ax=ax),
    BY_ROW,
    applies=lambda tags: bool({"histories", "steps"} & tags),
    share=0.3,
)
plot(
    "plot_calibration",
    lambda s, ax: plotting.plot_calibration(s.model, *s.features_and_target(), s.times[1], s.cause, ax=ax),
    BY_ROW,
    applies=lambda tags: "all modes" not in tags,
    refusals={"intervals": EXACT["intervals"]},
)
plot(
    "plot_partial_effects_on_outcome",
    lambda s, ax: s.model.plot_partial_effects_on_outcome(
        list(s.named_X), s.named_X.to_numpy(), times=s.times, ax=ax
    ),
    applies=lambda tags: {"needs X", "covariates"} <= tags,
)
plot(
    "forecast plotted",
    lambda s, ax: plotting.plot_forecast(s.model.forecast(s.times, method="plug-in"), ax=ax),
    refusals=NO_FLEET,
)
plot(
    "plot_life_stress",
    lambda s, ax: plotting.plot_life_stress(s.model, ax=ax),
    BY_ROW,
    applies=lambda tags: bool({"covariates", "stresses"} & tags),
    refusals=NONPARAMETRIC | {"no single law": Refusal("its axis is one stress", "one numeric stress")},
)
plot(
    "plot_profile",
    lambda s, ax: plotting.plot_profile(s.model, [0.0, 0.3], ax=ax),
    applies=lambda tags: "parametric" in tags,
    refusals=ONE_CAUSE,
    share=0.04,
)
plot(
    "sensitivity plotted",
    lambda s, ax: plotting.plot_sensitivity(
        s.model.sensitivity("life", s.rows(slice(1)), 0.1, s.cause, [0.0, 0.3]), ax=ax
    ),
    refusals=ONE_CAUSE,
    share=0.04,
)
plot("copula_ plotted", lambda s, ax: plotting.plot_copula_density(s.model.copula_, ax=ax), share=0.04)
plot(
    "bootstrap.estimate as a band",
    lambda s, ax: s.model.plot(s.X, s.times, ax=ax, bounds=s.bootstrap),
    RANDOM,
    share=0.1,
)


@operation("sample_posterior.draws as traces", SERIAL, RANDOM, share=0.03)
def traces(s):
    axes = Figure().subplots(len(s.posterior.summary), squeeze=False)[:, 0]
    plotting.plot_traces(s.posterior, ax=axes)
    return [ax.lines[0].get_ydata() for ax in axes]
