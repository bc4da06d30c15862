"""An estimator whose fit is one state: set at once, forgotten at once, and saved in a versioned form."""

from __future__ import annotations

import os
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ..storage import documents, files


def _kept(argument: Any) -> Any:
    """Copy an argument that its owner could change after the fit."""
    if isinstance(argument, Stored):
        return argument._snapshot()
    return argument.copy() if hasattr(argument, "copy") else argument


class Stored(BaseEstimator):
    """Holds the state. Every fitted attribute is read from it, so none can outlive a failed fit."""

    def _forget(self) -> None:
        self.__dict__.pop("_state", None)
        self.__dict__.pop("_arguments", None)

    def _settle(self, state: Any) -> None:
        """Keep a state, with the arguments under which it was made."""
        arguments = {name: getattr(self, name) for name in self._argument_names()}
        self._arguments = {name: _kept(value) for name, value in arguments.items()}
        self._state = state

    @classmethod
    def _argument_names(cls) -> list[str]:
        code = cls.__init__.__code__
        return list(code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount])

    @property
    def _current(self) -> Any:
        if "_state" not in self.__dict__:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._state

    def _snapshot(self) -> Self:
        """Return a copy that a later ``fit`` or ``set_params`` leaves alone."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in self.__dict__

    def _dump(self) -> dict[str, Any]:
        return self._current.dump()

    def _restore(self, stored: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _document(self, portable: bool) -> dict[str, Any]:
        fitted = {"arguments": self._arguments, "state": self._dump()} if "_state" in self.__dict__ else None
        return documents.write(type(self).__name__, self.get_params(deep=False), fitted, portable)

    def _absorb(self, arguments: dict[str, Any], fitted: dict[str, Any] | None) -> Self:
        """Become the fitter that a document describes."""
        if fitted is not None:
            type(self).__init__(self, **fitted["arguments"])
            self._settle(self._restore(fitted["state"]))
        type(self).__init__(self, **arguments)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimator, with its data, as versioned JSON that `cr_estimators.load` reads.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced only once the new one is complete.
        """
        files.write(path, self._document(portable=True))

    def __getstate__(self) -> dict[str, Any]:
        known = {"_state", "_arguments", *self._argument_names()}
        return self._document(portable=False) | {
            "attributes": {n: v for n, v in self.__dict__.items() if n not in known}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._absorb(*documents.read(state))
        self.__dict__.update(state["attributes"])
