"""Every plot on awkward data, and the faults of layout that a reader would see."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import cr_estimators as cr
from cr_estimators import planning, plotting

HOURS = "Time on test until the first failure (h)"
TEMP = "Chamber temperature at the sensor (°C)"
VOLTS = "Applied voltage across the terminals [V]"
HUMID = "Relative humidity in the chamber, % RH"
CAUSES = ["wear-out of the main bearing", "electrical short in the winding"]
CELSIUS = cr.Arrhenius("celsius")
USE = {TEMP: 40.0, VOLTS: 12.0, HUMID: 50.0}


def ended(lives, limit, **columns):
    """Return a table of first failures, with the causes declared against the alphabet."""
    first = lives.min(axis=0)
    cause = np.where(first < limit, np.array(CAUSES)[lives.argmin(axis=0)], "censored")
    status = pd.Categorical(cause, [*CAUSES, "censored"])
    return pd.DataFrame({HOURS: np.minimum(first, limit), "status": status} | columns)


def fitted(fitter, data):
    return fitter.fit(data, duration_col=HOURS, event_col="status")


@cache
def chambers():
    """Twelve levels of three stresses, with temperatures that came from kelvin."""
    levels = list(itertools.product(np.array([378.0, 398.0, 423.0]) - 273.15, [24.0, 36.0], [60.0, 85.0]))
    temp, volts, humid = np.repeat(levels, 15, axis=0).T
    scale = np.exp(-6 + 0.6 * CELSIUS.transform(temp)) / volts * 60 / humid
    lives = scale * np.random.default_rng(0).weibull([[3.0], [1.5]], (2, temp.size))
    return ended(lives, 9000.0, **{TEMP: temp, VOLTS: volts, HUMID: humid})


@cache
def chamber_model():
    laws = {TEMP: CELSIUS, VOLTS: "power", HUMID: "power"}
    return fitted(cr.CopulaCompetingRiskFitter("weibull", "clayton", tau=0.3, acceleration=laws), chambers())


def levels():
    return chambers()[[TEMP, VOLTS, HUMID]].drop_duplicates()


@cache
def wide_model():
    """Lives over more than ten decades."""
    volts = np.repeat([1.0, 10.0, 100.0], 40)
    lives = 1e12 / volts**4 * np.random.default_rng(1).weibull(0.9, (2, volts.size))
    return fitted(cr.CopulaCompetingRiskFitter(acceleration="power"), ended(lives, 1e12, **{VOLTS: volts}))


def profiles():
    return [cr.Steps(np.arange(1, 10) * 100.0, [1, 2, 3, 4, middle, 6, 7, 8, 9, 10]) for middle in (4.5, 5.5)]


@cache
def history_model():
    cells = [*profiles(), cr.Ramp([0, 1000], [1, 9]), cr.Steps([16], [2, 6], period=24), 1.0] * 16
    lives = np.resize([600, 600, 650, 700, 1500], len(cells)) * np.random.default_rng(2).weibull(
        3.0, (2, len(cells))
    )
    fitter = cr.CopulaCompetingRiskFitter(acceleration="linear")
    return fitted(fitter, ended(lives, 950.0, **{VOLTS: cells}))


@cache
def grouped():
    return fitted(cr.CopulaGraphicFitter(tau=0, by=[TEMP, VOLTS, HUMID]), chambers())


@cache
def cox():
    return fitted(cr.CopulaCoxFitter(tau=0), chambers())


@cache
def signed():
    X = pd.DataFrame([USE])
    return chamber_model().estimate("life", X, 0.01, method="profile", side="lower")


@cache
def plan():
    stresses = {VOLTS: (1.0, 100.0)}
    return planning.constant_stress(wide_model(), 40000, 1e9, stresses, quantity="life", X=[1.0], at=0.1)


@cache
def tau_table():
    return chamber_model().sensitivity("life", levels(), 0.1, CAUSES[0], [0, 0.3, 0.6])


def calibration(ax):
    y = cr.make_target(chambers()[HOURS], chambers()["status"])
    X = chambers()[list(USE)]
    return plotting.plot_calibration(chamber_model(), X, y, 2500.0, CAUSES[0], ax=ax)


def inspections(ax):
    data = chambers()
    failed, lower = data.status != "censored", 500 * np.floor(data[HOURS] / 500)
    data = data.assign(**{HOURS: lower}, upper=(lower + 500).where(failed, np.inf)).drop(
        columns=[VOLTS, HUMID]
    )
    model = cr.CopulaCompetingRiskFitter(acceleration=CELSIUS)
    model.fit(data, duration_col=HOURS, event_col="status", upper_col="upper")
    return plotting.plot_life_stress(model, 40, ax=ax)


def overlay(ax):
    fits = {"Weibull margins under three laws": chamber_model(), "Kaplan-Meier, by chamber": grouped()}
    return plotting.plot_overlay(fits, levels().iloc[[0, 11]], ax=ax)


PLOTS = {
    "probability, twelve levels": lambda ax: plotting.plot_probability(chamber_model(), ax=ax),
    "probability, signed": lambda ax: plotting.plot_probability(
        chamber_model(), system=True, bound=signed(), ax=ax
    ),
    "probability, ten decades": lambda ax: plotting.plot_probability(wide_model(), use_stress=0.5, ax=ax),
    "probability, histories": lambda ax: plotting.plot_probability(history_model(), ax=ax),
    "life-stress, three stresses": lambda ax: plotting.plot_life_stress(chamber_model(), USE, ax=ax),
    "life-stress, ten decades": lambda ax: plotting.plot_life_stress(
        wide_model(), 0.5, cause=CAUSES[0], ax=ax
    ),
    "life-stress, inspections": inspections,
    "histories": lambda ax: plotting.plot_histories(history_model(), ax=ax),
    "survival, twelve levels": lambda ax: chamber_model().plot_survival_function(
        levels(), cause=CAUSES[0], ax=ax
    ),
    "survival, at risk": lambda ax: grouped().plot(levels(), at_risk_counts=True, show_censors=True, ax=ax),
    "survival, histories": lambda ax: history_model().plot({VOLTS: profiles()}, ax=ax),
    "hazard": lambda ax: wide_model().plot_hazard([1.0, 2.0], ax=ax),
    "cumulative hazard": lambda ax: cox().plot_cumulative_hazard(levels().iloc[:3], ax=ax),
    "incidence": lambda ax: grouped().plot_cumulative_incidence(
        levels().iloc[[0]], at_risk_counts=True, ax=ax
    ),
    "partial effects": lambda ax: cox().plot_partial_effects_on_outcome(TEMP, levels()[TEMP].unique(), ax=ax),
    "Schoenfeld": lambda ax: plotting.plot_schoenfeld(cox(), TEMP, ax=ax),
    "overlay": overlay,
    "P-P": lambda ax: plotting.plot_pp(chamber_model(), CAUSES, ax=ax),
    "Q-Q": lambda ax: plotting.plot_qq(wide_model(), ax=ax),
    "profile": lambda ax: plotting.plot_profile(chamber_model(), [0, 0.3, 0.6], ax=ax),
    "sensitivity": lambda ax: plotting.plot_sensitivity(tau_table(), ax=ax),
    "copula density": lambda ax: plotting.plot_copula_density(chamber_model(), ax=ax),
    "calibration": calibration,
    "forecast": lambda ax: plotting.plot_forecast(
        wide_model().forecast([1e10, 5e10, 1e11], 0.0, [1.0], 2_000_000, method="plug-in"), ax=ax
    ),
    "precision": lambda ax: plotting.plot_precision(plan(), "stress", ax=ax),
}


def drawn_texts(figure):
    """Draw the figure, and return each text that was really drawn, with its extent."""
    found, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = Text.get_window_extent(text, renderer)

    Text.draw = recording
    try:
        figure.canvas.draw()
    finally:
        Text.draw = draw
    return found


def layout_faults(figure, texts=None):
    """List the text outside the figure or on other text, and the axes under half the figure's width."""
    texts, page = texts or drawn_texts(figure), figure.bbox.padded(0.5)
    faults = [
        f"outside: {t.get_text()!r}"
        for t, box in texts.items()
        if (Bbox.union([box, page]).size > page.size + 1e-6).any()
    ]
    for (first, a), (second, b) in itertools.combinations(texts.items(), 2):
        if a.padded(-0.5).overlaps(b.padded(-0.5)):
            faults.append(f"overlap: {first.get_text()!r} and {second.get_text()!r}")
    return faults + [f"narrow: {ax.bbox.width:.0f}" for ax in figure.axes if ax.bbox.width < page.width / 2]
