"""Looking, before any arithmetic, at what a given model can and cannot learn from the data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..data.columns import refuse
from ..data.sample import Sample
from ..data.time_varying.histories import History
from ..exceptions import ConvergenceError, DataWarning, IdentifiabilityWarning, Note
from ..inference.sandwich import FEWEST_CLUSTERS
from ..numerics import Array, group_rows
from ..stress import Levels, Power
from .parametric_model import Specification
from .segments import changing_columns

STACKED_HISTORIES = Note(
    "entry: many rows start where another was censored, so they look like (start, stop] pieces of the same "
    "units. Each is fitted as a unit that has had its covariates since time 0, which biases effects on time "
    "and any fit under a copula. Join each unit's rows with X, y = histories(table, ...), and fit those.",
    DataWarning,
)

# A level's effect has too small a robust error if it has this many rows, in fewer than this many clusters.
_ROWS_TO_JUDGE, _FEWEST_CLUSTERS_A_LEVEL = 20, 5
# Two clusters decide a robust error if they hold this share of the rows, or of a column's sum of squares.
_MOST_ROWS, _MOST_SPREAD = 0.6, 0.8


def _check_levels(spec: Specification, sample: Sample) -> None:
    """Refuse free levels at which a cause never occurs."""
    free = {c.key: c for c in spec.layout.moving}
    for k, (cause, design) in enumerate(zip(spec.causes, spec.designs)):
        predictor, regression = design.effects, design.effects.regression
        if regression.n_base == 1:
            continue
        keys = [None] * predictor.first + list(predictor.keys)
        for level, key in enumerate(keys[: regression.n_base]):
            if key is not None and key not in free:
                continue
            causes = [k] if key is None else list(free[key].causes)
            failed = np.take(sample.events.patterns[:, causes].any(axis=1), sample.events.codes)
            if not failed @ regression.rows.matrix[:, level]:
                raise ConvergenceError(
                    f"X: cause {cause!r} has no failures at the level {regression.level_name(level)}, so its "
                    f"{predictor.parameter} there has no estimate. Use an acceleration law with "
                    "estimation='joint', or drop the level."
                )


def _check_steps(spec: Specification, sample: Sample) -> None:
    """Refuse steps whose free factor no failure supports, and a law that saw one step only."""
    steps, ends = spec.settings.steps, sample.ends
    changes, free = steps.change_times, {c.key: c for c in spec.layout.moving}
    for step, (start, stop) in enumerate(zip(changes, [*changes[1:], np.inf])):
        keys = [design.factor.keys[step] for design in spec.designs if design.factor]
        factors = [free[key] for key in dict.fromkeys(keys) if key in free]
        slopes = [
            k
            for d in spec.designs
            for k in d.effects.keys
            if k in free and k[2] in d.effects.regression.changing
        ]
        if ends.max() <= start and (factors or (step == 0 and slopes and steps.columns)):
            raise ValueError(
                f"change_times: the test ended at {ends.max():g}, before the step at {start:g}, so that "
                "step's factor has no estimate. Drop the step, or check that both are in the same unit."
            )
        seen = sample.events.patterns[sample.events.codes[(ends > start) & (sample.durations <= stop)]]
        for c in factors:
            if not seen[:, list(c.causes)].any():
                alone = len(c.causes) < len(spec.causes)
                raise ConvergenceError(
                    f"change_times: there are no failures{f' of cause {c.key[0]!r}' * alone} in the step "
                    f"that starts at {start:g}, so its factor has no estimate. "
                    f"{'Use a common factor, tie' if alone else 'Tie'} the steps to a law with stresses=, "
                    "or fix the factor."
                )


def _check_stress_at_failure(spec: Specification, sample: Sample) -> None:
    """Refuse failures at a moment when the power law says that the unit does not age."""
    for name in changing_columns(sample.covariates, spec.used):
        if not isinstance(spec.laws[name], Power):
            continue
        column, off = sample.covariates.columns[name], np.zeros(len(sample), dtype=bool)
        for rows in group_rows(sample.covariates.cells([name])[0]):
            if isinstance(history := column[rows[0]], History) and 0 in history.values:
                off[rows] = history(sample.durations[rows]) == 0
        failed = (sample.events.codes > 0) & (sample.durations == sample.ends) & (sample.durations > 0)
        remedy = (
            "Under the power law nothing fails then. Check the times, give them an upper end, or use "
            "another law."
        )
        refuse("durations", off & failed, f"a failure while {name!r} is 0", remedy)


def check_data(spec: Specification, sample: Sample) -> None:
    """Refuse data from which the model cannot be learnt."""
    _check_levels(spec, sample)
    if spec.settings.steps.change_times:
        _check_steps(spec, sample)
    _check_stress_at_failure(spec, sample)


def without_effect(spec: Specification) -> list[str]:
    """Name the columns that have no effect, for the summary."""
    terms = [
        predictor.regression.terms[alias.position] for predictor, alias in spec.aliases if alias.is_reference
    ]
    return [*_inestimable(spec), *(f"{term} (the reference of its set)" for term in dict.fromkeys(terms))]


def _inestimable(spec: Specification) -> list[str]:
    """Name the columns that are constant or follow from others, unless that is how they were coded."""
    aliased = [p.regression.terms[alias.position] for p, alias in spec.aliases if not alias.is_reference]
    designs = [predictor.regression.design for design in spec.designs for predictor in design.regressions]
    single = [
        n
        for d in designs
        for n, c in d.categories.items()
        if len(c) == 1 and not isinstance(d.laws[n], Levels)
    ]
    return list(dict.fromkeys([*single, *aliased]))


def _share_of_two_clusters(values: Array, cluster: Array) -> float:
    """Return the largest share of a column's sum of squares that the means of two clusters explain."""
    centred, sizes = values - values.mean(), np.bincount(cluster)
    squares = np.bincount(cluster, centred) ** 2 / sizes
    largest = np.argsort(squares)[-2:]
    return (
        float(squares[largest].sum() / (centred @ centred)) if sizes[largest].sum() >= _ROWS_TO_JUDGE else 0.0
    )


def rare_level_notes(sample: Sample, columns: Iterable[str]) -> Iterator[Note]:
    """Tell of a category, a column's spread or most of the rows that only a few of the clusters have."""
    if sample.cluster is None:
        return
    _, cluster, sizes = np.unique(sample.cluster, return_inverse=True, return_counts=True)
    if sizes.size < FEWEST_CLUSTERS:  # The fit has a warning about that.
        return
    if (share := np.sort(sizes)[-2:].sum() / sizes.sum()) > _MOST_ROWS:
        yield Note(
            f"cluster: only 2 of the clusters hold {share:.0%} of the rows, so robust errors and p-values "
            "are too small. Do not rely on them; see whether the answer holds without those two.",
            IdentifiabilityWarning,
        )
    changing = changing_columns(sample.covariates, names := list(columns))
    for name in (name for name in names if name not in changing):
        levels, examples = sample.covariates.cells([name])
        values = np.asarray(sample.covariates.columns[name])
        if examples.size > 2 and values.dtype.kind in "fiu":
            if (share := _share_of_two_clusters(values, cluster)) > _MOST_SPREAD:
                yield Note(
                    f"cluster: only 2 of the clusters hold {share:.0%} of the variance of {name}, so the "
                    "robust error and the p-value of that effect are too small. Do not rely on its bounds.",
                    IdentifiabilityWarning,
                )
            continue
        counts = np.bincount(np.unique([levels, sample.cluster], axis=1)[0])
        rare = np.flatnonzero((counts < _FEWEST_CLUSTERS_A_LEVEL) & (np.bincount(levels) >= _ROWS_TO_JUDGE))
        if rare.size:
            yield Note(
                f"cluster: only {counts[rare[0]]} of the clusters have {name}={values[examples[rare[0]]]}, "
                "so the robust error and the p-value of that effect are too small. Merge that level with "
                "another, or do not rely on its bounds.",
                IdentifiabilityWarning,
            )


def aliased_note(names: list[str], where: str) -> Note:
    """Tell of terms that get no effect."""
    crossed = all(":" in str(name) and "cr(" in str(name) for name in names)
    remedy = "Write cr(x, df=3, constraints='center') in interactions" if crossed else "Drop them"
    return Note(
        f"X: {names[:8]}{' and more' * (len(names) > 8)} are constant, or follow from earlier columns, "
        f"{where}. They get no effect and no standard error. {remedy} to avoid this warning.",
        IdentifiabilityWarning,
    )


def _second_stage_notes(spec: Specification) -> Iterator[Note]:
    """Tell of arguments that do not reach the least-squares line of a two-stage fit."""
    settings, scales = spec.settings, [design.scale for design in spec.designs if design.scale.line_keys]
    apart = len({scale.keys for scale in scales}) > 1
    shared = apart and any(settings.shares(*key[1:]) for scale in scales for key in scale.line_keys)
    for name, ignored in (("shared", shared), ("penalizer", scales and settings.penalizer)):
        if ignored:
            yield Note(
                f"{name}: a two-stage fit draws each cause's line by least squares, so this is not applied "
                "to the line's coefficients. Use estimation='joint'.",
                DataWarning,
            )


def reading_notes(spec: Specification, sample: Sample) -> Iterator[Note]:
    """Say where the model takes the data otherwise than they were given."""
    instant = spec.instant_failures(sample)
    if instant.any():
        first = spec.as_modelled(sample).ends[instant][0]
        yield Note(
            f"durations: {sample.counts[instant].sum():g} failures are at time 0, where these margins have a "
            f"density of 0 or infinity. They are taken to lie between 0 and {first:g}, the first positive "
            "time. To choose another end, give it as upper.",
            DataWarning,
        )
    if (names := _inestimable(spec)) and not spec.settings.penalizer:
        yield aliased_note(names, "in these data")
    on_time = any(d.scale.regression.design.laws and d.family.name != "exponential" for d in spec.designs)
    if (on_time or not spec.model.independent) and sample.has_stacked_histories(spec.used):
        yield STACKED_HISTORIES
    yield from rare_level_notes(sample, spec.used)
    yield from _second_stage_notes(spec)
    as_counts = not spec.settings.robust and sample.cluster is None
    if (
        as_counts
        and sample.weights is not None
        and (np.abs(sample.weights - np.round(sample.weights)) > 1e-9).any()
    ):
        yield Note(
            "weights: some are not whole numbers, yet the errors take each as a count of units. For "
            "sampling or propensity weights set robust=True.",
            DataWarning,
        )
