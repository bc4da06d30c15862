"""What a parametric fitter holds after ``fit`` or ``from_parameters``."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import exceptions
from ..data.sample import Sample
from ..inference.estimands import Parameters
from ..inference.fit import Fit, maximum_likelihood
from ..inference.profile import ProfiledParameters, profile_bounds
from ..inference.wald import wald_bounds
from ..model.likelihood import Likelihood
from ..model.lives import Lives
from ..numerics import Array
from ..specification import checks
from ..specification.binding import Specification
from ..specification.settings import Settings
from . import diagnosis


@dataclass(frozen=True)
class Fitted:
    """A specification, a point in it, and the data if there are any."""

    specification: Specification
    fit: Fit
    sample: Sample | None = None
    notes: tuple[diagnosis.Note, ...] = ()
    _boundary_bounds: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def estimate(cls, settings: Settings, sample: Sample, alpha: float) -> Fitted:
        """Check the data against the model, maximise the likelihood and judge the result."""
        specification = Specification.for_sample(settings, sample, check=True)
        checks.check_zero_times(specification, sample)
        if sample.upper is not None:
            # Inspection data repeat a few rows many times, and each row costs an integral.
            sample = sample.merged()
            specification = Specification.for_sample(settings, sample)
        checks.check_designs(specification, sample)
        checks.check_steps(specification, sample)
        likelihood = specification.likelihood(sample)
        fit, found, flat = maximum_likelihood(likelihood)
        diagnosis.require_maximum(likelihood, fit, found, flat)
        notes = diagnosis.notes(specification, likelihood, fit, found, flat, alpha)
        return cls(specification, fit, sample, tuple(notes))

    @classmethod
    def known(cls, specification: Specification, x: Array) -> Fitted:
        """Wrap parameters that are given, and so have no uncertainty."""
        none = np.zeros((x.size, x.size))
        return cls(
            specification, Fit(x, none, none, np.zeros(x.size, dtype=bool), np.nan, none[:0], none[:0])
        )

    @property
    def data(self) -> Sample:
        """The sample, which a model made from parameters lacks."""
        if self.sample is None:
            raise exceptions.no_data()
        return self.sample

    @property
    def causes(self) -> tuple[Any, ...]:
        """The causes, sorted."""
        return self.specification.causes

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that X had."""
        return self.specification.inputs

    @property
    def named(self) -> bool:
        """Whether those columns came with names."""
        return self.specification.covariates.named

    @property
    def needs_rows(self) -> bool:
        """Whether a prediction needs X."""
        return bool(self.specification.used)

    @cached_property
    def horizon(self) -> float:
        """The last time in the data; without data, the time by which 99% fail."""
        if self.sample is not None:
            return float(self.sample.ends.max())
        if self.needs_rows:
            raise ValueError(
                "times: a model made from parameters has no data to take them from, so give them."
            )
        ends = np.exp(self.lives(None, False).log_life(np.log([[-np.log(0.01), 0.1]])))[0]
        return float(ends[0] if np.isfinite(ends[0]) else 50 * ends[1])

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood that was maximised."""
        return self.specification.likelihood(self.data, self.fit.density)

    @cached_property
    def values(self) -> Array:
        """The reported parameters."""
        layout = self.specification.layout
        return layout.natural(self.fit.x[None])[0, layout.shown]

    def lives(self, X: Any, under_test: bool) -> Lives:
        """Return the life distributions of the rows of X."""
        spec = self.specification
        covariates = spec.read(X, under_test)
        return Lives.at(
            spec.model_for(under_test),
            spec.affines(covariates, under_test),
            self.fit.x[None],
            covariates.n_rows,
        )

    def profile_intervals(self, chosen: Array, alpha: float, announce: bool) -> Array:
        """Return the profile bounds of the chosen reported parameters, shape (2, chosen)."""
        layout = self.specification.layout
        bounds = np.tile(self.values[chosen], (2, 1))
        moves = layout.estimated[chosen]
        if moves.any():
            target = ProfiledParameters(layout, layout.shown[chosen][moves], self.fit.x)
            profile = profile_bounds(self.likelihood, self.fit, target, int(moves.sum()), alpha)
            bounds[:, moves] = profile.bounds
            names = [str(self.specification.keys[j]) for j in chosen[moves]]
            report_profile(profile.open & announce, profile.doubtful, names)
        return bounds

    def wald_intervals(self, ranged: bool, alpha: float) -> Array:
        """Return Wald bounds, with profile bounds for the parameters that have no standard error."""
        estimand = Parameters(self.specification.layout, ranged)
        bounds, lost = (
            wald_bounds(estimand, self.fit, alpha)[1:],
            np.flatnonzero(estimand.lost(self.fit.irregular)),
        )
        if lost.size:
            if alpha not in self._boundary_bounds:
                self._boundary_bounds[alpha] = self.profile_intervals(lost, alpha, announce=False)
            bounds[:, lost] = self._boundary_bounds[alpha]
        return bounds

    def dump(self) -> dict[str, Any]:
        """Return the state as plain values. `values` lets a reader check that it rebuilt the same model."""
        notes = [[message, category.__name__] for message, category in self.notes]
        state = {"fit": asdict(self.fit), "values": self.values, "sample": self.sample, "notes": notes}
        if self.sample is None:
            spec = self.specification
            state["template"] = {"causes": spec.causes, "covariates": spec.covariates, "inputs": spec.inputs}
            state["two_stage"] = spec.settings.two_stage
        return state

    @classmethod
    def restore(cls, settings: Settings, state: dict[str, Any]) -> Fitted:
        """Invert `dump`."""
        if state["sample"] is None:
            units = np.ones(state["template"]["covariates"].n_rows)
            settings = replace(settings, two_stage=state["two_stage"])
            specification = Specification(settings, **state["template"], units=units, typical=None)
        else:
            specification = Specification.for_sample(settings, state["sample"])
        categories = {name: getattr(exceptions, name) for name in exceptions.__all__}
        notes = tuple((message, categories[name]) for message, name in state["notes"])
        fitted = cls(specification, Fit(**state["fit"]), state["sample"], notes)
        if not np.allclose(fitted.values, state["values"], rtol=1e-6, atol=1e-9, equal_nan=True):
            raise ValueError("its parameters do not match its data and settings")
        return fitted


def report_profile(is_open: Array, doubtful: Array, names: list[str]) -> None:
    """Warn of profile intervals that have an open end, or an end that could not be trusted."""
    for marks, text, category in (
        (
            is_open,
            "is open: the data do not bound it, so the end of its range is given",
            exceptions.IdentifiabilityWarning,
        ),
        (doubtful, "is approximate: a constrained fit did not converge", exceptions.ConvergenceWarning),
    ):
        ends = [f"the {('lower', 'upper')[side]} end for {names[j]}" for side, j in zip(*np.nonzero(marks))]
        if ends:
            exceptions.warn(
                f"Profile likelihood: {', '.join(ends[:6])}{', ...' * (len(ends) > 6)} {text}.", category
            )
