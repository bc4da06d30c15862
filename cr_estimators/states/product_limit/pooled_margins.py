"""The margins of a nonparametric reliability estimate: pooled step functions, or a parametric fit's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...copulas import Copula
from ...data.covariates import Covariates
from ...data.regressors.design import Design, assign_laws
from ...data.sample import Sample
from ...exceptions import DataWarning, IdentifiabilityWarning, Note, warn
from ...model.lives import Lives
from ...model.parameter_map import Key
from ...nonparametric.acceleration import (
    Exits,
    disagreement,
    level_curve,
    log_quantiles,
    regress,
    shared_floor,
)
from ...nonparametric.product_limit import StepFunction
from ...numerics import Array, group_rows
from ...specification.segments import changing_columns
from ...stress import Levels
from ..parametric_state import ParametricState

#: Each cause's curve for one row, and the times at which any of them changes.
RowMargins = tuple[list[Callable[[Array], Array]], Array]


def _own(samples: Sequence[Sample], k: int) -> tuple[Sample, int]:
    """Return the sample that holds cause k, and the cause's position in it."""
    return (samples[0], k) if len(samples) == 1 else (samples[k], 0)


def pooled_exits(samples: Sequence[Sample], k: int, factors: Array, per_failure: bool) -> Exits:
    """Return cause k's rows on the clock of the first level, given each cause's factor for each row."""
    exits = Exits.of(_own(samples, k)[0])
    if per_failure and len(samples) == 1:
        return exits.moved(
            factors[np.where(exits.codes > 0, exits.codes - 1, k), np.arange(exits.codes.size)]
        )
    return exits.moved(factors[k])


def _enough_rows(sample: Sample, most: int = 50_000) -> Array:
    """Return rows that are enough for a check: all, unless they are very many and none stands for many."""
    if len(sample) <= most or sample.units.max() > 100:
        return np.arange(len(sample))
    # Multiples of an irrational number follow no period that the rows may have.
    return np.unique((np.arange(most) * np.sqrt(2) % 1 * len(sample)).astype(int))


def _log_scale(design: Design, coefficients: Array, rows: Covariates, check: bool = False) -> Array:
    matrix, offset = design.matrix(rows, check)
    return np.broadcast_to(matrix @ coefficients + offset, rows.n_rows)


def require_constant(rows: Covariates) -> None:
    """Refuse stress histories."""
    if names := changing_columns(rows):
        raise ValueError(
            f"X: {names} hold stress histories, and pooled curves need constant stresses. Give parametric "
            "margins, or use CopulaCompetingRiskFitter."
        )


def learn_design(acceleration: Any, covariates: Covariates) -> Design:
    """Read the stress columns; at a single level there is no law to estimate."""
    require_constant(covariates)
    cells, examples = covariates.cells()
    if examples.size == 1:
        return Design.learn(covariates, dict.fromkeys(covariates.columns, Levels()))
    if examples.size > cells.size / 2 and examples.size > 20:
        raise ValueError(
            f"X: {examples.size} distinct rows among {cells.size}. This estimator needs a few levels, each "
            "with many units; for continuous covariates use CopulaCompetingRiskFitter."
        )
    design = Design.learn(covariates, assign_laws(acceleration, covariates))
    design.matrix(covariates)
    return design


@dataclass(frozen=True)
class PooledMargins:
    """Each cause's curve on the clock of the first level, and the law that moves it to any other."""

    design: Design
    coefficients: list[Array]
    #: Each cause's log scale at the first level.
    origins: list[float]
    curves: list[StepFunction]
    #: For each cause and level, the factor that moves its times to the first level.
    moves: Array

    @classmethod
    def estimate(
        cls,
        samples: Sequence[Sample],
        causes: Sequence[Any],
        design: Design,
        quantile: float | None,
        copula: Copula | None,
        per_failure: bool,
    ) -> tuple[PooledMargins, Array]:
        """Estimate the margins. Also returns each row's survival just before and at its exit, by cause."""
        covariates = samples[0].covariates
        cells, examples = covariates.cells()
        members = group_rows(cells)
        levels = covariates.take(examples)
        matrix, offset = design.matrix(levels, check=False)
        rows, failures, coefficients, logs = [], np.zeros((len(causes), cells.size)), [], []
        for k, cause in enumerate(causes):
            sample, position = _own(samples, k)
            rows.append(Exits.of(sample))
            curves = []
            for level in members:
                curve, failures[k, level] = level_curve(
                    rows[k].take(level), position, len(sample.causes), copula
                )
                curves.append(curve)
            coefficients.append(np.zeros(matrix.shape[1]))
            if len(members) > 1:
                values = log_quantiles(curves, quantile, shared_floor(rows[k], position, cells)) - offset
                coefficients[k] = _acceleration(values, matrix, cause, levels, quantile)
            logs.append(_log_scale(design, coefficients[k], levels))
        moves, curves, survival = np.exp(np.array(logs)[:, :1] - logs), [], []
        for k in range(len(causes)):
            exits = pooled_exits(samples, k, moves[:, cells], per_failure)
            table = exits.table(failures[k, :, None])
            # Only the jumps are kept, and the end of the observations.
            kept = np.append(table.failures[0, :-1] > 0, True)
            curves.append(StepFunction(table.times[kept], table.product_limit().values[kept]))
            survival.append([curves[k].before(exits.durations), curves[k](exits.durations)])
        return cls(design, coefficients, [log[0] for log in logs], curves, moves), np.array(survival)

    def factors(self, rows: Covariates) -> Array:
        """Return how much longer each cause's life is at these rows than at the first level."""
        require_constant(rows)
        logs = np.array(
            [
                _log_scale(self.design, c, rows, k == 0) - origin
                for k, (c, origin) in enumerate(zip(self.coefficients, self.origins))
            ]
        )
        # Slightly short, so that rounding never moves a jump past the time at which it was seen.
        return np.exp(logs) * (1 - 1e-13 * (logs != 0))

    def at(self, rows: Covariates) -> list[RowMargins]:
        """Return the margins at each row."""
        moved = [
            [StepFunction(c.times * f, c.values) for c, f in zip(self.curves, row)]
            for row in self.factors(rows).T
        ]
        return [([*row], np.unique(np.concatenate([curve.times for curve in row]))) for row in moved]

    def notes(self, samples: Sequence[Sample], causes: Sequence[Any]) -> list[Note]:
        """Tell of causes for which the pooled curve contradicts a level's own."""
        covariates = samples[0].covariates
        cells, examples = covariates.cells()
        if examples.size == 1:
            return []
        levels, found = covariates.take(examples), []
        logs = [_log_scale(self.design, c, levels) for c in self.coefficients]
        for k, cause in enumerate(causes):
            sample, position = _own(samples, k)
            rows = _enough_rows(sample)
            exits = Exits.of(sample).take(rows).moved(np.exp(logs[k][0] - logs[k])[cells[rows]])
            clusters = None if sample.cluster is None else sample.cluster[rows]
            p_values = disagreement(exits, position, cells[rows], clusters)
            if p_values.min() < 0.005 / len(causes) / (examples.size if examples.size > 2 else 1):
                level = levels.describe(int(p_values.argmin()))
                text = (
                    f"X: the pooled curve of cause {cause!r} contradicts that of the units at {level} (p = "
                    f"{p_values.min():.1g}), so rescaling time by this law does not describe these data. "
                    "Try another law, or estimate each group by itself with CopulaGraphicFitter."
                )
                found.append(Note(text, IdentifiabilityWarning))
        return found

    def parameters(self, causes: Sequence[Any]) -> dict[Key, float]:
        """Return the slopes of the acceleration law."""
        terms = self.design.terms[self.design.n_base :]
        return {
            (cause, "scale", t): b
            for cause, c in zip(causes, self.coefficients)
            for t, b in zip(terms, c[self.design.n_base :])
        }


def _acceleration(
    values: Array, matrix: Array, cause: Any, levels: Covariates, quantile: float | None
) -> Array:
    """Regress one cause's log quantiles on the stress, naming the levels that have none."""
    unusable = "; ".join(levels.describe(row) for row in np.flatnonzero(np.isnan(values)).tolist())
    fault = f"cause {cause!r} reaches no usable quantile at {unusable}"
    coefficients = regress(matrix, values)
    if coefficients is None:
        if not unusable:
            raise ValueError("X: its columns are constant or collinear across the levels. Drop one of them.")
        remedy = "Fit a parametric model" if quantile is None else "Lower quantile"
        raise ValueError(
            f"X: {fault}, which leaves too few levels for the acceleration law. {remedy}, or drop the cause."
        )
    if unusable:
        warn(
            f"X: {fault}. Its acceleration is estimated from the other levels; these units still count in "
            "its curve.",
            DataWarning,
        )
    return coefficients


@dataclass(frozen=True)
class ParametricMargins:
    """The margins of one parametric fit, or of one for each mode that was followed separately."""

    fits: list[ParametricState]

    @classmethod
    def estimate(
        cls, samples: Sequence[Sample], fits: list[ParametricState]
    ) -> tuple[ParametricMargins, Array]:
        """Wrap the fits. Also returns each row's survival just before and at its exit, by cause."""
        margins, survival = cls(fits), []
        for k in range(margins.n_causes):
            sample = _own(samples, k)[0]
            lives, position = margins._lives(k, sample.covariates)
            survival.append(
                [np.exp(-np.exp(lives.log_cumulative_hazard(sample.durations[:, None], [position])))[:, 0]]
                * 2
            )
        return margins, np.array(survival)

    @property
    def n_causes(self) -> int:
        """The number of causes."""
        return sum(len(fit.causes) for fit in self.fits)

    def _lives(self, k: int, rows: Covariates) -> tuple[Lives, int]:
        fitted, position = (self.fits[0], k) if len(self.fits) == 1 else (self.fits[k], 0)
        return fitted.specification.population(rows, True, check=False).at(fitted.fit.x[None]), position

    def notes(self, samples: Sequence[Sample], causes: Sequence[Any]) -> list[Note]:
        """Return the warnings of the fits."""
        return [note for fit in self.fits for note in fit.notes]

    def at(self, rows: Covariates) -> list[RowMargins]:
        """Return the margins at each row, with knots so dense that they stand for a smooth curve."""
        levels = np.log(
            np.concatenate(
                [
                    np.geomspace(1e-9, 1e-3, 50),
                    -np.log(np.linspace(0.999, 0.001, 3000)),
                    np.geomspace(7, 30, 200),
                ]
            )
        )
        result = []
        for row in range(rows.n_rows):
            parts = [self._lives(k, rows.take(np.array([row]))) for k in range(self.n_causes)]
            knots = np.unique(
                [np.exp(np.minimum(lives.log_life(levels[None], [j]), 700.0)) for lives, j in parts]
            )
            result.append(([_Smooth(*part) for part in parts], knots))
        return result  # type: ignore[return-value]

    def parameters(self, causes: Sequence[Any]) -> dict[Key, float]:
        """Return the parametric estimates."""
        return {key: value for fit in self.fits for key, value in zip(fit.specification.keys, fit.values)}


@dataclass(frozen=True)
class _Smooth:
    lives: Lives
    position: int

    def __call__(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(self.lives.log_cumulative_hazard(times[None], [self.position])[0]))
