"""Plots. Each takes ``ax=`` and returns the axes; matplotlib is imported only when one is drawn.

Without ``ax``, a plot sizes its own figure, so that a plain ``savefig`` keeps all of it.
Survival, hazard and incidence are methods of the fitters, such as ``plot_survival_function``.
"""

from .calibration import plot_calibration
from .dependence import plot_copula_density, plot_profile, plot_sensitivity, plot_traces
from .forecast_plot import plot_forecast
from .life_stress import plot_life_stress
from .precision import plot_precision
from .probability_paper.probability import plot_probability
from .residual_plots import plot_pp, plot_qq
from .schoenfeld import plot_schoenfeld
from .stress_histories import plot_histories
from .time_curves import plot_overlay

__all__ = [
    "plot_calibration",
    "plot_copula_density",
    "plot_forecast",
    "plot_histories",
    "plot_life_stress",
    "plot_overlay",
    "plot_pp",
    "plot_precision",
    "plot_probability",
    "plot_profile",
    "plot_qq",
    "plot_schoenfeld",
    "plot_sensitivity",
    "plot_traces",
]
