"""What a fit reports without being given a question."""

import contextlib
import io

import numpy as np
import pandas as pd

from cr_estimators import ProbitKernelCopula, copulas

from ..registry import IN_CAUSE_ORDER, IN_TIME_UNIT, POINT, SERIAL, Refusal, operation

NEEDS_X = {"needs X": Refusal("there is a curve for each X", "X", AttributeError)}


def attribute(name, *traits, read=lambda value: value, **details):
    operation(name, *traits, **details)(lambda s: read(getattr(s.model, name)))


def regular(table):
    """Leave out what a parameter on a boundary lacks."""
    return table.dropna(how="all").dropna(axis=1, how="all") if table.ndim == 2 else table.dropna()


# A model made from parameters assumes its theta, which is then in `theta_` alone.
attribute(
    "params_",
    POINT,
    IN_TIME_UNIT,
    read=lambda values: values[[key[0] != "copula" for key in values.index]],
    share=2.0,
)
for name in ("standard_errors_", "variance_matrix_", "information_matrix_"):
    attribute(name, IN_TIME_UNIT, read=regular)
attribute("summary", IN_TIME_UNIT, read=lambda table: table[["coef", "se(coef)"]].dropna())
attribute("confidence_intervals_", IN_TIME_UNIT)
for name in ("log_likelihood_", "AIC_", "BIC_"):
    attribute(name, IN_TIME_UNIT)
for name in ("converged_", "n_features_in_", "label_counts_"):
    attribute(name)
attribute("tau_", POINT)
attribute("theta_", POINT, read=lambda theta: theta or 0.0)
attribute("weight_", POINT, IN_CAUSE_ORDER)
attribute("acceleration_factor_", POINT)
attribute("event_table", read=lambda table: table.to_numpy())
attribute("time_unit_", read=lambda unit: unit is None)
attribute("survival_function_", read=pd.DataFrame.to_numpy, refusals=NEEDS_X)
attribute("cumulative_hazard_", read=lambda table: np.exp(-table.to_numpy()), refusals=NEEDS_X)
attribute("cumulative_incidence_", read=lambda table: table.reset_index(drop=True), refusals=NEEDS_X)
operation("hazard_", refusals=NEEDS_X)(lambda s: s.model.hazard_.to_numpy() * s.unit)
operation("median_survival_time_", refusals=NEEDS_X)(lambda s: s.model.median_survival_time_ / s.unit)
operation("timeline")(lambda s: s.model.timeline / s.unit)


@operation("causes_", POINT)
def causes(s):
    assert s.model.causes_ == sorted(s.model.causes_)
    assert sorted(s.order) == list(range(len(s.model.causes_)))
    return len(s.order)


@operation(
    "feature_names_in_", refusals={"no covariates": Refusal("there was no X", "names", AttributeError)}
)
def feature_names(s):
    assert list(s.model.feature_names_in_) == s.case.columns
    return s.model.n_features_in_


@operation("copula_", POINT)
def copula(s):
    assert issubclass(copulas.ArchimedeanCopula, copulas.Copula)
    assert isinstance(s.model.copula_, copulas.ArchimedeanCopula | ProbitKernelCopula)
    return s.model.copula_.cdf([[0.4, 0.4], [0.7, 0.7]])


@operation("print_summary", SERIAL)
def print_summary(s):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        s.model.print_summary()
    assert all(cause in printed.getvalue() for cause in s.model.causes_)
    return type(s.model).__name__ in printed.getvalue()
