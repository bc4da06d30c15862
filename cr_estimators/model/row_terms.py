"""What each row adds to the log-likelihood, as a function of its locals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np

from ..numerics import Array, Number
from ..numerics.exponentials import log_mean_exp
from ..numerics.jet import log_sum_exp, log_sum_exp_leading, raw, total
from ..numerics.special import Pair, log_cdf
from .derivatives.chain_rule import Outcomes, RowDerivatives, as_jet, dependent_causes, independent_causes
from .structure import Hazards, Model

# The log of a ratio that vanishes beside 1.
_LOG_NOTHING = -50.0
# Two values of log H that are closer than this leave their difference with under four digits.
_LEVEL = 1e-11


def _members(array: Array, members: Array) -> Array:
    """Select members along the last axis but one, unless all share the same values."""
    return array if array.shape[-2] == 1 else array[..., members, :]


@dataclass(frozen=True)
class PointRows(Outcomes):
    """Rows that end at a known time. Each adds -H, and a failure the log of its allowed causes' hazards."""

    #: How many evaluations of the model a row costs.
    cost = 1

    def select(self, members: Array) -> PointRows:
        """Keep some members of the batch."""
        arrays = (self.log_time, self.alive, self.failures, self.allowed)
        mask = None if self.log_mask is None else _members(self.log_mask, members)
        log_time, alive, failures, allowed = (_members(array, members) for array in arrays)
        return PointRows(log_time, alive, failures, allowed, mask)

    def only_member(self) -> PointRows:
        """Drop the axis of members, where there is one member."""
        arrays = (self.log_time, self.alive, self.failures, self.allowed)
        mask = None if self.log_mask is None else self.log_mask[:, 0]
        log_time, alive, failures, allowed = (array[..., 0, :] for array in arrays)
        return PointRows(log_time, alive, failures, allowed, mask)

    def separate(self, model: Model) -> bool:
        """Tell whether each cause adds a term of its own."""
        return model.independent and self.log_mask is None

    def terms(self, model: Model, local: Sequence[Number]) -> Number:
        """Return each row's log-likelihood. This is the definition; `derivatives` is a faster route."""
        if self.separate(model):
            margins = [model.margin(k, local, self.log_time) for k in model.causes]
            parts = [(v + s) * w - anp.exp(v) * self.alive for (v, s), w in zip(margins, self.allowed)]
            return total(parts) - self.failures * self.log_time
        log_hazard, rates, common = model.hazards(local, self.log_time)
        if self.log_mask is None:
            seen = total([rate * weight for rate, weight in zip(rates, self.allowed)])
        else:
            seen = log_sum_exp([rate + mask for rate, mask in zip(rates, self.log_mask)]) * self.failures
        return seen + (common - self.log_time) * self.failures - anp.exp(log_hazard) * self.alive

    def derivatives(
        self, model: Model, local: Sequence[Number], margins: Sequence[Pair] | None = None
    ) -> RowDerivatives:
        """Differentiate `terms`, given jets for locals, and the margins if their jets are at hand."""
        if not model.archimedean:
            return RowDerivatives(self.terms(model, local))
        margins = margins or [model.margin(k, local, self.log_time) for k in model.causes]
        jets = [(as_jet(curve), as_jet(slope)) for curve, slope in margins]
        if model.independent:
            return independent_causes(self, jets)
        return dependent_causes(self, jets, model.copula, local[-1], len(local) - 1)


@dataclass(frozen=True)
class IntervalRows:
    """Failures known to lie between two times. Arrays broadcast to (members, rows)."""

    log_lower: Array
    log_upper: Array
    #: 0 where the interval starts at time 0, else 1.
    started: Array
    weights: Array
    log_mask: Array
    #: A quadrature rule in log time for each row, shape (nodes, 1, rows); None if no row excludes a cause.
    rule: tuple[Array, Array] | None

    @property
    def cost(self) -> int:
        """How many evaluations of the model a row costs."""
        return 2 if self.rule is None else len(self.rule[0])

    def select(self, members: Array) -> IntervalRows:
        """Keep some members of the batch."""
        arrays = (self.log_lower, self.log_upper, self.started, self.weights, self.log_mask)
        lower, upper, started, weights, mask = (_members(array, members) for array in arrays)
        rule = (
            None if self.rule is None else (_members(self.rule[0], members), _members(self.rule[1], members))
        )
        return IntervalRows(lower, upper, started, weights, mask, rule)

    def separate(self, model: Model) -> bool:
        """Tell whether each cause adds a term of its own."""
        return False

    def terms(self, model: Model, local: Sequence[Number]) -> Number:
        """Return each row's log-likelihood: log S(lower) + log(1 - exp(-gained)) + log share.

        ``gained`` is H(upper) - H(lower). The ``share`` of the allowed causes is the integral of their
        hazards times S over the interval, divided by that of all the causes.
        """
        lower, upper = (model.hazards(local, end) for end in (self.log_lower, self.log_upper))
        before, after = lower.log_cumulative, upper.log_cumulative
        log_ratio = (before - after) * self.started + _LOG_NOTHING * (1 - self.started)
        level = raw(log_ratio) > -_LEVEL
        if not level.any():
            log_gained = after + anp.log(-anp.expm1(log_ratio))
        else:
            apart, level = 1.0 * ~level, 1.0 * level
            log_gained = (after + anp.log(-anp.expm1(log_ratio * apart - level))) * apart
            log_gained = log_gained + self._log_gained_by_hazards(lower, upper) * level
        result = log_cdf(log_gained) - anp.exp(before) * self.started
        if self.rule is not None:
            # Dividing by the same rule's total cancels most of its error, and makes the shares sum to 1.
            log_hazard, rates, common = model.averaged.hazards(local, self.rule[0])
            log_weights = common + self.rule[1] - anp.exp(log_hazard)
            allowed = log_sum_exp([rate + mask for rate, mask in zip(rates, self.log_mask)])
            every = log_sum_exp(rates)
            result = (
                result + log_sum_exp_leading(allowed + log_weights) - log_sum_exp_leading(every + log_weights)
            )
        return result * self.weights

    def _log_gained_by_hazards(self, lower: Hazards, upper: Hazards) -> Number:
        """Integrate the hazard as the power of time that has its values at both ends.

        This serves where the difference of H has lost its digits: in a very short interval, or far out on
        the plateau of a cure.
        """
        first, last = (log_sum_exp(end.own) + end.common for end in (lower, upper))
        width = np.maximum(self.log_upper - self.log_lower, np.finfo(float).eps)
        return first + np.log(width) + log_mean_exp(last - first)

    def derivatives(self, model: Model, local: Sequence[Number]) -> RowDerivatives:
        """Differentiate `terms`, given jets for locals."""
        return RowDerivatives(self.terms(model, local))
