"""Testing whether groups differ in a cause's cumulative incidence."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .. import limits
from ..data.columns import as_vector, check_indexes, is_missing, refuse
from ..data.covariates import read_covariates
from ..data.fit_arguments import Reading, read_sample
from ..data.sample import Sample
from ..exceptions import DataWarning, IdentifiabilityWarning, warn
from ..nonparametric.gray import gray_score
from ..numerics import Array, group_rows


def _codes(values: Any, name: str, n_rows: int) -> Array:
    """Return a code for each label, reading them as a column of X is read."""
    vector = as_vector(values, name)
    if vector.size != n_rows:
        raise ValueError(f"{name}: it has {vector.size} values, but durations has {n_rows}.")
    codes, distinct = pd.factorize(vector)
    missing = np.array([is_missing(value) for value in distinct] + [True])[codes]
    refuse(name, missing, "missing", "Drop those rows, or give them a label.")
    return read_covariates({name: pd.Categorical(vector)}, n_rows).cells()[0]


def _statistic(rows: Sample, k: int, groups: Array, strata: Array) -> tuple[float, int]:
    """Return the statistic of cause k, summed over the strata, and its degrees of freedom."""
    size, codes = groups.max() + 1, rows.events.codes
    kinds = rows.counts * np.stack([codes >= 0, codes == k + 1, (codes > 0) & (codes != k + 1)])
    score, covariance = np.zeros(size), np.zeros((size, size))
    for members in group_rows(strata):
        times, slots = np.unique(rows.durations[members], return_inverse=True)
        cells = slots * size + groups[members]
        part = gray_score(
            *(np.bincount(cells, w, times.size * size).reshape(-1, size) for w in kinds[:, members])
        )
        score, covariance = score + part[0], covariance + part[1]
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * max(values[-1], kinds[1].sum() * 1e-3)
    return float(((score @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())


def gray_test(
    durations: Any,
    events: Any,
    groups: Any,
    strata: Any = None,
    *,
    weights: Any = None,
    removals: Any = None,
    censored_label: Any = "auto",
) -> pd.DataFrame:
    """Test, for each cause, whether the groups have the same cumulative incidence (Gray 1988).

    It assumes nothing about the dependence between the causes. With one cause it is close to the log-rank
    test.

    Parameters
    ----------
    durations, events : array-like of shape (n,)
        As in the fitters' ``fit``. Masked causes are refused.
    groups : array-like of shape (n,)
        Each row's group.
    strata : array-like of shape (n,), optional
        Groups are then compared within each stratum.
    weights, removals : array-like of shape (n,), optional
        Counts of units, as in ``fit``.
    censored_label : label or list of labels, default "auto"

    Returns
    -------
    DataFrame
        ``statistic``, ``df`` and ``p_value``, indexed by cause.

    See Also
    --------
    CopulaGraphicFitter : Each group's incidence, and contrasts between them.
    lifelines.statistics.logrank_test : Compares hazards, and not incidences.

    Examples
    --------
    >>> from cr_estimators.datasets import load_mice
    >>> mice = load_mice()
    >>> gray_test(mice["time"], mice["cause"], mice["stress"])["df"].tolist()
    [1, 1]
    """
    given = {"durations": durations, "events": events, "weights": weights, "removals": removals}
    check_indexes(given | {"groups": groups, "strata": strata})
    reading = Reading(censored_label, "*", None, None)
    sample = read_sample({name: value for name, value in given.items() if value is not None}, reading)
    remedy = "Gray's test needs each failure's cause."
    refuse("events", sample.events.codes > len(sample.causes), "masked", remedy)
    layers = np.zeros(len(sample), dtype=int) if strata is None else _codes(strata, "strata", len(sample))
    labels = np.stack([_codes(groups, "groups", len(sample)), layers])[:, sample.counts > 0]
    sample = sample.without_empty_rows()
    sample.check_fittable(censoring_stated=not (isinstance(censored_label, str) and censored_label == "auto"))
    member, layer = (np.unique(each[sample.unpacked_rows()], return_inverse=True)[1] for each in labels)
    if not member.any():
        raise ValueError("groups: every row is in one group, so there is nothing to compare.")
    limits.enforce(member.max() + 1, limits.CATEGORIES, "groups", "groups", "Cut a number into a few ranges.")
    if (sample.counts % 1).any():
        warn(
            "weights: some are not whole numbers, yet the test takes each as a count of units. For sampling "
            "or propensity weights, fit CopulaGraphicFitter with by= and robust=True, and use its contrast.",
            DataWarning,
        )
    found = [_statistic(sample.unpacked(), k, member, layer) for k in range(len(sample.causes))]
    table = pd.DataFrame(found, pd.Index(sample.causes, name="cause"), ["statistic", "df"])
    if (short := table.index[table["df"] < member.max()]).size:
        warn(
            f"groups: for the causes {list(short)}, some groups are never at risk beside another when one "
            "occurs, so df is lower. With a df of 0 there is no test, and the p-value is NaN.",
            IdentifiabilityWarning,
        )
    return table.assign(p_value=chdtrc(table["df"].where(table["df"] > 0), table["statistic"]))
