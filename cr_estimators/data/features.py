"""Columns of any kind as plain numbers, for finding which of them censoring depends on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..numerics import Array
from .time_varying.histories import History

# A column with more categories than this holds names, and not levels.
_MOST_CATEGORIES = 30


def as_features(columns: Iterable[Any]) -> list[Array]:
    """Turn columns of any kind into numbers on which units can be split. Missing values come lowest."""
    features = []
    for values in columns:
        column = pd.Series(values)
        if column.dtype == object and not any(isinstance(cell, History) for cell in column):
            column = column.infer_objects()
        if pd.api.types.is_numeric_dtype(column):
            features.append(column.to_numpy(dtype=float, na_value=-np.inf))
        elif (codes := pd.factorize(column)[0]).max() < _MOST_CATEGORIES:
            features += [1.0 * (codes == code) for code in range(codes.max() + 1)]
    return features
