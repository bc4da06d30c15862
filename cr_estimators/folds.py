"""Cross-validation folds that keep each cause in every fold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .data.columns import as_vector, whole_number
from .data.events import Events, read_events
from .data.forms import target_fields
from .exceptions import DataWarning, warn
from .numerics import Array, Seed, generator


def deal(events: Events, n_splits: int, order: Array) -> Array:
    """Deal the rows to the folds in turn, one kind of ending after another, and return each row's fold."""
    if n_splits > order.size:
        raise ValueError(f"n_splits: {n_splits} folds cannot be made from {order.size} rows.")
    folds = np.empty(order.size, dtype=int)
    folds[order[np.argsort(events.codes[order], kind="stable")]] = np.arange(order.size) % n_splits
    return folds


class CauseStratifiedKFold(BaseCrossValidator):
    """K folds, among which each cause, each mask and the censored rows are spread evenly.

    Parameters
    ----------
    n_splits : int, default 5
    shuffle : bool, default False
        Without it, rows are dealt to the folds in turn, so sorted data still give folds that are alike.
    random_state : int, Generator or None
    censored_label, masked_label
        As in `CopulaCompetingRiskFitter`.
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        shuffle: bool = False,
        random_state: Seed = None,
        censored_label: Any = "auto",
        masked_label: Any = "*",
    ) -> None:
        self.n_splits = whole_number(n_splits, "n_splits", 2)
        self.shuffle = shuffle
        self.random_state = random_state
        self.censored_label = censored_label
        self.masked_label = masked_label

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds. The arguments are ignored."""
        return self.n_splits

    def _iter_test_indices(self, X: Any = None, y: Any = None, groups: Any = None) -> Iterator[Array]:
        if y is None:
            raise ValueError("y: it is needed to tell the causes apart.")
        fields = target_fields(y)
        events = read_events(as_vector(fields.get("events", y), "y"), self.censored_label, self.masked_label)
        counts = np.bincount(events.codes, minlength=len(events.patterns))
        for cause, count in zip(events.causes, counts[1:]):
            if count == 1:
                raise ValueError(
                    f"y: cause {cause!r} has one row, so one training fold would lack it. Merge it with "
                    "another."
                )
            if count < self.n_splits:
                warn(
                    f"y: cause {cause!r} has {count} rows, so some of the {self.n_splits} test folds lack "
                    "it.",
                    DataWarning,
                )
        size = events.codes.size
        order = generator(self.random_state).permutation(size) if self.shuffle else np.arange(size)
        folds = deal(events, self.n_splits, order)
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds == fold)
