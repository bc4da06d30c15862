"""Cross-validation folds that keep each cause in every fold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.model_selection import BaseCrossValidator

from .data.columns import as_numbers, as_vector, whole_number
from .data.events import Events, read_events
from .data.fit_arguments import read_cluster, target_fields
from .exceptions import DataWarning, warn
from .numerics import Array, Seed, generator


def deal(events: Events, n_splits: int, order: Array) -> Array:
    """Deal the rows to the folds in turn, one kind of ending after another, and return each row's fold."""
    if n_splits > order.size:
        raise ValueError(f"n_splits: {n_splits} folds cannot be made from {order.size} rows.")
    folds = np.empty(order.size, dtype=int)
    folds[order[np.argsort(events.codes[order], kind="stable")]] = np.arange(order.size) % n_splits
    return folds


def deal_clusters(events: Events, cluster: Array, n_splits: int, order: Array) -> Array:
    """Deal whole clusters, largest first, each to the fold that most lacks its kinds of ending."""
    _, first_seen, cluster = np.unique(cluster[order], return_index=True, return_inverse=True)
    if n_splits > first_seen.size:
        raise ValueError(f"n_splits: {n_splits} folds cannot be made from {first_seen.size} clusters.")
    kinds = np.unique(events.codes[order], return_inverse=True)[1]
    shares = np.zeros((first_seen.size, kinds.max() + 1))
    np.add.at(shares, (cluster, kinds), 1.0)
    shares /= shares.sum(axis=0)
    held, home = np.zeros((n_splits, shares.shape[1])), np.empty(first_seen.size, dtype=int)
    for member in np.lexsort([first_seen, -shares.max(axis=1)]):
        home[member] = np.lexsort([held.sum(axis=1), held @ shares[member]])[0]
        held[home[member]] += shares[member]
    folds = np.empty(order.size, dtype=int)
    folds[order] = home[cluster]
    return folds


def _joined(labelings: list[Array]) -> Array:
    """Label the rows so that any two which share a label in either labeling stay together."""
    first, second = labelings[0], labelings[-1] + labelings[0].max() + 1
    links = coo_array((np.ones(first.size), (first, second)), shape=(second.max() + 1,) * 2)
    return connected_components(links, directed=False)[1][first]


def _warn_of_heavy_rows(fields: dict[str, Any], events: Events, n_splits: int) -> None:
    """Warn of a row that holds a quarter of a fold, or more than a fold's share of the survivors."""
    ones = np.ones(events.codes.size)
    weights = as_numbers(fields.get("weights", ones), "weights")
    removed = weights * as_numbers(fields.get("removals", 0 * ones), "removals")
    if not np.array_equal(weights, np.round(weights)):
        return
    units, survivors = weights + removed, removed + weights * (events.codes == 0)
    heavy = (units >= 3) & ((4 * n_splits * units > units.sum()) | (n_splits * survivors > survivors.sum()))
    if heavy.any():
        row = int(np.argmax(units * heavy))
        warn(
            f"y: row {row} stands for {units[row]:g} of the {units.sum():g} units, and goes whole to one "
            "fold, so the folds are unlike and scores are biased. Use X, y = expand_units(X, y) first.",
            DataWarning,
        )


class CauseStratifiedKFold(BaseCrossValidator):
    """K folds, among which each cause, each mask and the censored rows are spread evenly.

    Each of the ``groups`` given to ``split``, and each cluster in ``y``, stays in one fold. A row is never
    divided, so apply `expand_units` first to data with weights or removals.

    Parameters
    ----------
    n_splits : int, default 5
    shuffle : bool, default False
        Without it, rows are dealt to the folds in turn, so sorted data still give folds that are alike.
    random_state : int, Generator or None
    censored_label, masked_label
        As in `CopulaCompetingRiskFitter`.

    See Also
    --------
    sklearn.model_selection.StratifiedGroupKFold : The same idea for classes.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> y = cr.make_target([1, 2, 3, 4, 5, 6], ["wear", "wear", "crack", "crack", 0, 0])
    >>> [test.tolist() for _, test in cr.CauseStratifiedKFold(2).split(y, y)]
    [[0, 2, 4], [1, 3, 5]]
    """

    # With metadata routing on, scikit-learn then passes ``groups`` to ``split``.
    __metadata_request__split: ClassVar = {"groups": True}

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
        endings = as_vector(fields.get("events", y), "y")
        events = read_events(endings, self.censored_label, self.masked_label)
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
        given = {"y": fields.get("cluster"), "groups": groups}
        if together := [read_cluster(as_vector(v, name)) for name, v in given.items() if v is not None]:
            folds = deal_clusters(events, _joined(together), self.n_splits, order)
        else:
            _warn_of_heavy_rows(fields, events, self.n_splits)
            folds = deal(events, self.n_splits, order)
        for fold in range(self.n_splits):
            seen = read_events(endings[folds != fold], self.censored_label, self.masked_label).causes
            if len(seen) != len(events.causes):
                raise ValueError(
                    f"y: a training fold would be read as having the causes {list(seen)}, and not "
                    f"{list(events.causes)}. Merge a cause that only one cluster has, or state "
                    "censored_label."
                )
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds == fold)
