"""Turning plans and stresses into something that can be simulated or resampled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .. import limits
from ..censoring import Plan, SimulatedRows, as_table
from ..data import labels
from ..data.columns import whole_number
from ..data.covariates import Covariates
from ..data.sample import Sample
from ..exceptions import DataWarning, warn
from ..inference.simulated_tests.resampling import (
    ClusterResampling,
    NestedScheme,
    UnitResampling,
    stress_levels,
)
from ..model.likelihood import Likelihood
from ..model.simulation import Experiment, masking_chances
from ..numerics import Array, Seed, generator, group_rows
from ..specification.parametric_model import Specification
from ..states.parametric_state import ParametricState

Groups = list[tuple[Plan, Array]]

# Masking is uneven if its share differs among groups at this level, and with this standard deviation.
_UNEVEN_P, _UNEVEN_SPREAD = 0.002, 0.1


def read_plans(plan: Any) -> list[Plan]:
    """Check one plan, or ``{stress: plan}``, and list the plans."""
    if hasattr(plan, "plan"):
        raise ValueError(f"plan: give the .plan of this {type(plan).__name__}, not the whole result.")
    plans = list(plan.values()) if isinstance(plan, Mapping) else [plan]
    if not plans or not all(isinstance(each, Plan) for each in plans):
        raise ValueError(f"plan: give a plan such as TypeII(n, m), or {{stress: plan}}, not {plan!r}.")
    for each in plans:
        each.check()
    return plans


def _check(plan: Any) -> None:
    limits.enforce(
        sum(each.n for each in read_plans(plan)), limits.UNITS, "plan", "units", "Simulate a smaller test."
    )


def _levels(spec: Specification, plans: Mapping[Any, Plan]) -> Covariates:
    """Read the keys of {stress: plan}; with several columns a key is a tuple."""
    if not spec.used:
        raise ValueError("plan: the model has no stress, so give one plan and not a dict.")
    return spec.read([list(key) if isinstance(key, tuple) else [key] for key in plans], under_test=True)


def _one_test(plan: Plan, rows: Array, cells: Array) -> Groups:
    return [(plan, rows if np.ptp(cells[rows]) else rows[:1])]


def design(fitted: ParametricState, plan: Any, X: Any) -> tuple[Experiment, Covariates]:
    """Return the experiment that a plan and X describe, and the covariates of the rows of its samples."""
    spec = fitted.specification
    _check(plan)
    if isinstance(plan, Mapping) and X is not None:
        raise ValueError("X: the keys of plan already give the stresses, so leave out X.")
    rows = _levels(spec, plan) if isinstance(plan, Mapping) else spec.read(X, under_test=True)
    if isinstance(plan, Mapping):
        groups = [(each, np.array([row])) for row, each in enumerate(plan.values())]
    elif rows.n_rows == plan.n:
        groups = _one_test(plan, np.arange(plan.n), rows.cells()[0])
    elif rows.cells()[1].size == rows.n_rows:
        groups = [(plan, np.array([row])) for row in range(rows.n_rows)]
    else:
        raise ValueError(
            f"X: {rows.n_rows} rows, but the plan has {plan.n} units. Give a row for each unit, or one for "
            "each stress level at which the plan is run."
        )
    patterns = np.vstack([np.zeros(len(spec.causes)), np.eye(len(spec.causes))]).astype(bool)
    units = spec.population(rows, under_test=True)
    experiment = Experiment(units.model, units.affines, groups, patterns, np.zeros(0))
    limits.enforce(experiment.cost, limits.UNITS, "plan", "units", "Simulate a smaller test.")
    return experiment, rows.take(experiment.rows)


def simulate(
    fitted: ParametricState, plan: Any, X: Any, random_state: Seed, censored_label: Any
) -> pd.DataFrame:
    """Simulate one experiment as a table."""
    experiment, rows = design(fitted, plan, X)
    return as_data(
        experiment.run(fitted.fit.x[None], 1, generator(random_state)), rows, fitted.causes, censored_label
    )


def as_data(
    drawn: SimulatedRows, rows: Covariates, causes: Sequence[Any], censored_label: Any = "auto"
) -> pd.DataFrame:
    """Label one simulated test, with its stresses."""
    if not np.isfinite(drawn.durations[drawn.weights > 0]).all():
        raise ValueError(
            "plan: some units never fail under this model, so the test does not end. Use a time limit."
        )
    stresses = rows.take(np.flatnonzero(drawn.weights[0])).frame()
    outcomes = as_table(drawn, causes, censored_label)
    if clash := [name for name in stresses if name in outcomes]:
        raise ValueError(f"X: the simulated table has its own column {clash[0]!r}. Rename that covariate.")
    return pd.concat([outcomes, stresses], axis=1)


def on_rows(likelihood: Likelihood, rows: Array) -> Likelihood:
    """Return the likelihood with its rows rearranged, ready for other data."""
    return replace(likelihood, forms=[form.take(rows) for form in likelihood.forms])


def each_unit(counts: Array, why: str) -> Array:
    """Return the row of each single unit."""
    if (counts % 1 != 0).any():
        raise ValueError(f"weights: {why} simulates unit by unit, so the weights must be whole numbers.")
    limits.enforce(
        counts.sum(),
        limits.UNITS,
        "weights",
        f"units, which {why} simulates one by one,",
        "Use a sample of them.",
    )
    return np.repeat(np.arange(counts.size), counts.astype(int))


def _warn_if_not_the_test(plan: Plan, sample: Sample, where: str) -> bool:
    """Warn, and tell, if the plan cannot have given these data."""
    reason = plan.contradiction(sample.durations, sample.counts * (sample.events.codes > 0), sample.units)
    if reason:
        warn(
            f"plan: it cannot have given the data{where}: {reason}. The resamples are of the planned test, "
            "so the bounds do not give the precision of these data. Correct the plan, or leave it out.",
            DataWarning,
        )
    return bool(reason)


def _planned_groups(fitted: ParametricState, plan: Any) -> Groups:
    """Match plans with the tested levels."""
    spec, sample = fitted.specification, fitted.data
    cells, examples = sample.covariates.cells(spec.used)
    sizes = np.bincount(cells, sample.units)

    def level(covariates: Covariates, row: int) -> tuple[Any, ...]:
        return tuple(labels.key(covariates.columns[name][row]) for name in spec.used)

    plans: Sequence[Plan]
    if isinstance(plan, Mapping):
        asked = _levels(spec, plan)
        given = {level(asked, row): each for row, each in enumerate(plan.values())}
        tested = [level(sample.covariates, row) for row in examples]
        if set(given) != set(tested):
            raise ValueError(
                f"plan: its stresses are {list(plan)}, but the data's are "
                f"{[t[0] if len(t) == 1 else t for t in tested[:10]]}. To try another test, use monte_carlo."
            )
        plans = [given[each] for each in tested]
    elif examples.size > 1 and plan.n == sizes.sum():
        _warn_if_not_the_test(plan, sample, "")
        return _one_test(plan, each_unit(sample.units, "one plan across stresses"), cells)
    elif examples.size > 1 and not (sizes == plan.n).all():
        raise ValueError(
            f"plan: it has {plan.n} units, but the data have {sizes.sum():g}, in levels of "
            f"{sizes[:10].tolist()}. Give {{stress: plan}}, with a plan for each level."
        )
    else:
        plans = [plan] * examples.size
    if any(each.n != size for each, size in zip(plans, sizes)):
        warn(
            f"plan: it has {[each.n for each in plans]} units, but the data have {sizes.tolist()}. The "
            "resamples are of the planned test, so the bounds do not give the precision of these data. Check "
            "that the fit had the weights and removals. For another test's precision, use planning.evaluate.",
            DataWarning,
        )
    else:
        for each, rows, example in zip(plans, group_rows(cells), examples):
            used = replace(
                sample.covariates, columns={name: sample.covariates.columns[name] for name in spec.used}
            )
            if _warn_if_not_the_test(
                each, sample.take(rows), f" at {used.describe(example)}" * bool(spec.used)
            ):
                break
    return [(each, np.array([row])) for each, row in zip(plans, examples)]


def ended_at_failure(fitted: ParametricState, plan: Any) -> bool:
    """Tell whether every part of the test ended at a failure. Without a plan, only if all units failed."""
    sample = fitted.data
    failures = sample.counts * (sample.events.codes > 0)
    if plan is None:
        return sample.upper is None and bool(failures.sum() == sample.units.sum())
    read_plans(plan)
    groups, cells = _planned_groups(fitted, plan), sample.covariates.cells(fitted.specification.used)[0]
    parts = [np.isin(cells, cells[rows]) for _, rows in groups]
    return sample.upper is None and all(
        each.ended_at_failure(sample.durations[own], failures[own]) for (each, _), own in zip(groups, parts)
    )


def _is_uneven(masked: Array, groups: Array, counts: Array) -> bool:
    """Tell whether the masked share differs among the groups, by Pearson's chi-square test and in size."""
    groups = np.unique(groups, return_inverse=True)[1]
    sizes, share = np.bincount(groups, counts), np.average(masked, weights=counts)
    squares = sizes @ (np.bincount(groups, counts * masked) / sizes - share) ** 2
    if squares <= _UNEVEN_SPREAD**2 * sizes.sum():
        return False
    return bool(chdtrc(sizes.size - 1, squares / (share * (1 - share))) < _UNEVEN_P)


def masking(fitted: ParametricState) -> Array:
    """Return each mask's one chance in simulated tests, and warn if the data show that it varies."""
    sample = fitted.data
    patterns, codes = sample.events.patterns, sample.events.codes
    for code in range(patterns.shape[1] + 1, len(patterns)):
        # Only failures whose causes all lie in the mask show its chance, whatever the mix of causes.
        rows = (codes > 0) & (patterns <= patterns[code]).all(axis=1)[codes] & (sample.counts > 0)
        if not (codes[rows] == code).any():
            continue
        ages, counts = sample.ends[rows], sample.counts[rows]
        thirds = np.searchsorted(np.quantile(ages, [1 / 3, 2 / 3]), ages)
        for name, groups in (("stress level", strata(fitted, sample)[rows]), ("age", thirds)):
            if _is_uneven(codes[rows] == code, groups, counts):
                warn(
                    f"events: the share of failures that are masked varies with {name}, but simulated tests "
                    "mask all alike, so bounds and p-values from them can be off. The estimates are not "
                    "affected. Wald and profile bounds allow for it, as does bootstrap() without a plan.",
                    DataWarning,
                )
                return masking_chances(patterns, sample.totals())
    return masking_chances(patterns, sample.totals())


def planned(fitted: ParametricState, plan: Any) -> tuple[Likelihood, NestedScheme]:
    """Return the scheme that reruns the test under its plan, masking causes as often as the data do."""
    _check(plan)
    sample, likelihood = fitted.data, fitted.likelihood
    if sample.upper is not None or sample.entry is not None:
        raise ValueError(
            "plan: a plan describes neither inspections (upper) nor delayed entry, so simulating it would "
            "overstate the precision. Leave out plan, and units are resampled."
        )
    fitted.warn_if_robust("A simulated plan", "Leave out plan.")
    patterns, affines = sample.events.patterns, likelihood.layout.affines(likelihood.forms)
    chances = masking(fitted)
    experiment = Experiment(likelihood.model, affines, _planned_groups(fitted, plan), patterns, chances)
    return on_rows(likelihood, experiment.rows), experiment


def strata(fitted: ParametricState, sample: Sample) -> Array:
    """Return the stress level within which each row is resampled."""
    spec = fitted.specification
    by_level = any(design.effects.regression.n_base > 1 for design in spec.designs) and len(spec.used) == 1
    return sample.covariates.cells(spec.used)[0] if by_level else stress_levels(sample, spec.used)


def by_units(fitted: ParametricState) -> tuple[Likelihood, NestedScheme]:
    """Return the scheme that resamples units within stress levels or, for a robust fit, whole clusters."""
    likelihood = fitted.specification.unit_by_unit(fitted.data, fitted.likelihood.density)
    if fitted.clusters is not None:
        return likelihood, ClusterResampling(likelihood.data, fitted.clusters)
    return likelihood, UnitResampling(likelihood.data, strata(fitted, fitted.data.unpacked()))


class _Default(int):
    """A default value, which its type tells from the same number given by the caller."""


#: The default of ``n_resamples``, for calls in which only some methods simulate.
DEFAULT_RESAMPLES: int = _Default(2000)


def check_unused(method: str, users: str, plan: Any, n_resamples: Any) -> None:
    """Object to the arguments of a simulation that were given to a method that has none."""
    given = {"plan": plan is not None, "n_resamples": not isinstance(n_resamples, _Default)}
    if names := " and ".join(name for name in given if given[name]):
        text = f"{names}: method={method!r} simulates nothing. Leave that out, or use method={users}."
        if plan is not None or n_resamples != DEFAULT_RESAMPLES:
            raise ValueError(text)
        warn(text, DataWarning)  # programs that spell out the default must keep running


def check_resamples(n_resamples: Any, name: str = "n_resamples", least: int = 1) -> int:
    """Check a number of resamples, runs or draws."""
    count = whole_number(n_resamples, name, least)
    limits.enforce(count, limits.RESAMPLES, name, "repetitions", "A few thousand give steady bounds.")
    return count
