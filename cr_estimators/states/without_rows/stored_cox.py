"""Cox margins without their rows: the baselines, the effects and their covariance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...copulas import Copula
from ...data.covariates import Covariates
from ...data.sample import Outline
from ...exceptions import Note, no_data
from ...inference.cox_covariance import CoxCovariance, RobustCoxCovariance
from ...nonparametric.cox.failure_times import Grid, Point
from ...nonparametric.cox.likelihood_interface import BaselineCovariance, factor_positive
from ...nonparametric.cox.newton_search import Maximum
from ...numerics import Array, quiet
from ...specification.aliasing import Alias
from ...specification.cox.model import CoxModel
from ...specification.cox.row_curves import RiskTotals
from ...specification.cox.strata import Strata
from ...specification.cox.terms import Effects
from ...specification.regressions import Regression
from ..cox_margins.cox_state import CoxState
from ..interface import Fact
from .shared import describe, restore_notes, stored_facts
from .stored_sandwich import StoredSandwich

# The sums over the units at risk are kept at so many even times in all, and at the failure times.
_EVEN_TIMES = 100
# The influences that are held at a time, and those that are computed at a time.
_HELD, _COMPUTED = 30_000_000, 2_000_000


def _fields(instance: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance)}


def _dump_effects(effects: Effects) -> dict[str, Any]:
    aliases = [tuple(alias) for alias in effects.aliases]
    return _fields(effects) | {"regression": effects.regression.dump(), "aliases": aliases}


def _restore_effects(stored: dict[str, Any], row: Covariates) -> Effects:
    aliases = [Alias(*alias) for alias in stored["aliases"]]
    return Effects(
        Regression.restore(stored["regression"], row), stored["centres"], aliases, stored["whitening"]
    )


def _dump_sparse(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Array, ...]:
    entries = matrix.tocoo()
    return entries.data, entries.row.astype(int), entries.col.astype(int)


def _restore_sparse(stored: tuple[Array, ...], size: int) -> sparse.coo_array:
    return sparse.coo_array((stored[0], tuple(stored[1:])), shape=(size, size))


def _without_censoring_times(risk: RiskTotals, failures: Grid) -> RiskTotals:
    """Keep the totals at the failure times and at even times. Others read the next, which widens a bound."""
    ends = failures.last_times
    even = np.linspace(0, 1, max(_EVEN_TIMES // ends.size, 1) + 1)[1:] * ends[:, None]
    codes = np.append(failures.strata, np.repeat(np.arange(ends.size), even.shape[1]))
    codes, times = np.unique([codes, np.append(failures.times, even)], axis=1)
    codes = codes.astype(int)
    grid = Grid(times, np.zeros((0, times.size)), np.searchsorted(codes, np.arange(ends.size + 1)), ends)
    return RiskTotals(grid, risk.at(times[:, None], codes)[..., 0])


def _sandwich(state: CoxState, covariance: RobustCoxCovariance) -> StoredSandwich:
    """Return the robust covariance of the log jumps at fixed effects, and of the effects."""
    likelihood, grid, (log_jumps, effects) = state.likelihood, state.grid, state.best.point
    terms, n_strata = likelihood.terms, grid.last_times.size
    weights = state.data.unpacked().counts[terms.rows]
    squares = np.concatenate(
        [likelihood.sum_by_level(k, own * weights) for k, own in enumerate(terms.failures)]
    )
    causes, times = np.nonzero(grid.jumps)
    curves = np.append(
        causes * n_strata + grid.strata[times], len(grid.jumps) * n_strata + np.arange(effects.size)
    )

    def influences(basis: sparse.csr_array) -> Iterator[Array]:
        size, gradients = basis.shape[1], basis.T.tocsr()
        held, computed = max(_HELD // size, 1), max(_COMPUTED // terms.rows.size, 1)
        for first in range(0, covariance.n_clusters, held):
            parts = (gradients[j : j + computed].toarray() for j in range(0, size, computed))
            split = (np.split(part, [log_jumps.size], axis=1) for part in parts)
            yield np.hstack([covariance.influences(*part)[first : first + held].copy() for part in split])

    ones = np.ones(effects.size)
    variances = np.append(squares / likelihood.deaths**2, ones)
    return StoredSandwich.of(curves, np.append(np.exp(log_jumps), ones), variances, influences)


class _StoredRobustCovariance(CoxCovariance):
    """Robust errors from a stored covariance, in place of the rows."""

    def __init__(self, plain: CoxCovariance, sandwich: StoredSandwich) -> None:
        super().__init__(plain.best, plain.baseline, plain.of_effects)
        self._sandwich = sandwich

    def errors(self, gradients: Array) -> Array:
        return np.linalg.norm(self._sandwich.whitened(np.hstack(self._split(gradients))), axis=1)


@dataclass(frozen=True)
class CoxWithoutRows(CoxState):
    """A `CoxState` that was saved without its sample."""

    stored: dict[str, Any] = field(kw_only=True)

    @property
    def outline(self) -> Outline:
        return self.stored["outline"]

    @property
    def notes(self) -> list[Note]:
        return list(restore_notes(self.stored["notes"]))

    @property
    def log_likelihood(self) -> float:
        return float(self.stored["log_likelihood"])

    @cached_property
    def first_entries(self) -> Array:
        return self.stored["first_entries"]

    @cached_property
    def risk_totals(self) -> RiskTotals:
        grid, totals = self.stored["risk_totals"]
        return RiskTotals(Grid(**grid), totals)

    @cached_property
    def joint_covariance(self) -> CoxCovariance:
        stored, size = self.stored, self.best.point.log_jumps.size
        to_jumps, information = (_restore_sparse(stored[name], size) for name in ("to_jumps", "information"))
        if factor_positive(information.tocsc()) is None:
            raise ValueError("its baselines have no covariance")
        baseline = BaselineCovariance(stored["response"], to_jumps.tocsr(), information.tocsc())
        plain = CoxCovariance(self.best, baseline, stored["of_effects"])
        if stored["sandwich"] is None:
            return plain
        return _StoredRobustCovariance(plain, StoredSandwich(*stored["sandwich"]))

    def parameter_bounds(self, alpha: float) -> Array:
        if alpha == self.stored["alpha"]:
            return self.stored["parameter_bounds"].copy()
        if self.infinite.any():  # its profile bounds were kept at one level only
            raise no_data()
        return super().parameter_bounds(alpha)

    def facts(self) -> list[Fact]:
        return stored_facts(self.stored)

    def dump(self) -> dict[str, Any]:
        return self.stored


@quiet
def dump(state: CoxState, alpha: float) -> dict[str, Any]:
    """Return Cox margins as plain values, among which is no row."""
    if isinstance(state, CoxWithoutRows):
        return state.stored
    model, covariance = state.model, state.joint_covariance
    risk = _without_censoring_times(state.risk_totals, state.grid)
    robust = isinstance(covariance, RobustCoxCovariance) and tuple(_sandwich(state, covariance))
    return describe(state, state.is_robust) | {
        "effects": [_dump_effects(each) for each in model.effects],
        "strata": (model.strata.columns, list(model.strata.values)),
        "joined": model.copula is not None,
        "robust": state.is_robust,
        "grid": _fields(state.grid),
        "maximum": _fields(state.best) | {"point": tuple(state.best.point)},
        "log_likelihood": state.log_likelihood,
        "response": covariance.baseline.response,
        "to_jumps": _dump_sparse(covariance.baseline.to_jumps),
        "information": _dump_sparse(covariance.baseline.information),
        "of_effects": covariance.of_effects,
        "sandwich": robust or None,
        "risk_totals": (_fields(risk.grid), risk.totals),
        "first_entries": state.first_entries,
        "alpha": alpha,
        "parameter_bounds": state.parameter_bounds(alpha),
    }


def restore(stored: dict[str, Any], copula: Copula, penalizer: float, ties: str) -> CoxState:
    """Invert `dump`, and check that the parts fit together."""
    outline, grid, best = stored["outline"], Grid(**stored["grid"]), Maximum(**stored["maximum"])
    effects = [_restore_effects(each, outline.covariates) for each in stored["effects"]]
    strata = Strata(tuple(stored["strata"][0]), stored["strata"][1])
    model = CoxModel(outline.causes, effects, copula if stored["joined"] else None, penalizer, ties, strata)
    best = replace(best, point=Point(*best.point))
    state = CoxWithoutRows(None, model, copula, bool(stored["robust"]), grid, best, stored=stored)
    shape = (grid.jumps.sum(), model.whitening.shape[1])
    found = state.joint_covariance.baseline.response.shape, tuple(part.size for part in best.point)
    if found != (shape, shape) or grid.last_times.size != len(strata) or len(effects) != len(outline.causes):
        raise ValueError("its baselines do not match its effects and strata")
    return state
