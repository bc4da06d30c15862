"""An estimator whose fit is one state: set at once, forgotten at once, and saved in a versioned form."""

from __future__ import annotations

import copy
import os
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from ..data.columns import as_times
from ..data.regressors.formula_guard import reading_from
from ..exceptions import NotAvailableError
from ..storage import documents, files


class Dumpable(Protocol):
    """Something that can be saved."""

    def dump(self) -> dict[str, Any]:
        """Return it as plain values."""


S = TypeVar("S", bound=Dumpable)
_FITTED = ("_state", "_arguments", "_display")


class Display(NamedTuple):
    """How results are labelled: by the ``label`` and ``timeline`` given to ``fit``, and the data's index."""

    label: str | None = None
    timeline: tuple[float, ...] | None = None
    #: None for the usual 0, 1, 2, ...
    index: pd.Index | None = None  # type: ignore[assignment]

    @classmethod
    def read(cls, label: Any, timeline: Any, index: Any = None, time_unit: str | None = None) -> Display:
        """Check the arguments."""
        times = (
            None if timeline is None else tuple(sorted(as_times(timeline, "timeline", time_unit).tolist()))
        )
        if times == ():
            raise ValueError("timeline: it is empty.")
        rows = None if index is None else index.copy() if isinstance(index, pd.Index) else pd.Index(index)
        usual = rows is None or (
            rows.dtype.kind == "i" and rows.name is None and rows.equals(pd.RangeIndex(len(rows)))
        )
        return cls(None if label is None else str(label), times, None if usual else rows)

    def dump(self) -> list[Any]:
        """Return the arguments of `read`."""
        return [self.label, self.timeline, self.index]


_PLAIN = Display()


def _own_copy(argument: Any) -> Any:
    """Copy an argument, so that its owner cannot change it after the fit."""
    if argument is None or isinstance(argument, str | int | float):
        return argument
    return argument._detached() if isinstance(argument, StoredEstimator) else copy.deepcopy(argument)


def _unfitted(arguments: dict[str, Any]) -> dict[str, Any]:
    """Replace the arguments that are fitters, which may hold data of their own, by unfitted copies."""
    return {
        name: clone(value) if isinstance(value, StoredEstimator) else value
        for name, value in arguments.items()
    }


class StoredEstimator(BaseEstimator, Generic[S]):
    """Holds the state. Every fitted attribute is read from it, so none can outlive a failed fit."""

    _display = _PLAIN

    @property
    def state_(self) -> S:
        """What the fit learnt. Results, plots and scorers work from it; it is internal to the package."""
        if "_state" not in self.__dict__:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._state

    @classmethod
    def _argument_names(cls) -> list[str]:
        code = cls.__init__.__code__
        return list(code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount])

    def _forget(self) -> None:
        for name in _FITTED:
            self.__dict__.pop(name, None)

    def _settle(self, state: S, maker: Self | None = None, display: Display = _PLAIN) -> None:
        """Keep a state, with the arguments of the detached copy that made it."""
        maker = self._detached() if maker is None else maker
        self._arguments = {name: getattr(maker, name) for name in self._argument_names()}
        self._state, self._display = state, display

    def _snapshot(self) -> Self:
        """Return a copy that a later ``fit`` or ``set_params`` leaves alone."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _detached(self) -> Self:
        """Return a snapshot that also has its own copy of every argument."""
        twin = self._snapshot()
        twin.__dict__.update({name: _own_copy(getattr(self, name)) for name in self._argument_names()})
        return twin

    def _as_fitted(self) -> Self:
        """Return a detached copy with the arguments of the fit, if there was one, and today's ``alpha``."""
        twin = self._snapshot()
        twin.__dict__.update({n: v for n, v in self.__dict__.get("_arguments", {}).items() if n != "alpha"})
        return twin._detached()

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in self.__dict__

    def _restore(self, stored: dict[str, Any]) -> S:
        """Rebuild the state from what its ``dump`` returned."""
        raise NotImplementedError

    def _verify(self) -> None:
        """Raise if a state that came from a file contradicts itself."""

    def _dump_without_rows(self) -> dict[str, Any]:
        """Return plain values that `_restore` takes, among which is no row of the data."""
        if getattr(self.state_, "sample", None) is None:
            return self.state_.dump()
        raise NotAvailableError(f"data: a {type(self).__name__} can only be saved with its data.")

    def to_document(self, portable: bool, data: bool = True) -> dict[str, Any]:
        """Return the arguments and the state as plain values; internal to ``save`` and pickle."""
        arguments, fitted = self.get_params(deep=False), None
        if self.__sklearn_is_fitted__():
            fitted = {
                "arguments": self._arguments if data else _unfitted(self._arguments),
                "state": self.state_.dump() if data else self._dump_without_rows(),
                "display": (self._display if data else self._display._replace(index=None)).dump(),
            }
        return documents.write(
            type(self).__name__, arguments if data else _unfitted(arguments), fitted, portable
        )

    def restore_document(self, arguments: dict[str, Any], fitted: dict[str, Any] | None) -> Self:
        """Become the fitter that a file describes, and check it; internal to ``load``."""
        with reading_from("json"):
            self._become(arguments, fitted)
            if fitted is not None:
                self._verify()
        return self

    def _become(self, arguments: dict[str, Any], fitted: dict[str, Any] | None) -> None:
        if fitted is not None:
            type(self).__init__(self, **fitted["arguments"])
            maker = self._detached()
            self._settle(maker._restore(fitted["state"]), maker, Display.read(*fitted.get("display", _PLAIN)))
        type(self).__init__(self, **arguments)

    def save(self, path: str | os.PathLike[str], data: bool = True) -> None:
        """Write the estimator to a JSON file, which this and every later release can open.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced only once the new one is complete.
        data : bool, default True
            Whether the file holds the fitted rows and their labels. Without them the loaded model still
            predicts, with Wald bounds, but refuses whatever needs the rows: residuals, profile bounds,
            the bootstrap. The file is not anonymous: a step curve, for one, shows the failure times.

        Raises
        ------
        ValueError
            If a formula uses more than arithmetic and the usual transforms, as loading runs no code.

        See Also
        --------
        cr_estimators.load : Opens the file.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from cr_estimators import CopulaCompetingRiskFitter, load
        >>> model = CopulaCompetingRiskFitter("exponential").fit([10, 20, 60])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(pathlib.Path(folder, "model.json"), data=False)
        ...     loaded = load(pathlib.Path(folder, "model.json"))
        >>> loaded.predict_expectation().round().tolist()
        [30.0]
        """
        if not isinstance(data, bool | np.bool_):
            raise ValueError(f"data: give True or False, not {data!r}.")
        files.write(path, self.to_document(portable=True, data=bool(data)))

    def __getstate__(self) -> dict[str, Any]:
        known = {*_FITTED, *self._argument_names()}
        attributes = {name: value for name, value in self.__dict__.items() if name not in known}
        return self.to_document(portable=False) | {"attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with reading_from("pickle"):
            self._become(*documents.read(state))
        self.__dict__.update(state["attributes"])
