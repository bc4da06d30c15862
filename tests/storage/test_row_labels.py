"""Residuals keep the table's own index through a file or a pickle."""

import datetime
import decimal
import fractions
import pickle
import uuid

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr
from cr_estimators.exceptions import DataWarning

DAYS = pd.date_range("2024-03-28", periods=6, name="day")
INDEXES = {
    "dates": DAYS,
    "zoned dates": DAYS.tz_localize("Europe/Paris"),
    "dates with an offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "dates with a gap": DAYS.as_unit("s").where(np.arange(6) > 0),
    "periods": DAYS.to_period("M"),
    "spans": DAYS - DAYS[0],
    "levels": pd.MultiIndex.from_arrays([list("aabbcc"), DAYS, range(6)], names=["site", None, 3]),
    "objects": pd.Index([1, "1", (2, "b"), DAYS[0].date(), uuid.UUID(int=7), decimal.Decimal("1.5")]),
    "whole numbers as objects": pd.Index(range(6), dtype=object),
    "named range": pd.RangeIndex(6, name="id"),
    "text": pd.Index(list("uvwxyz"), name="patient"),
    "nullable": pd.Index([1, 2, None, 4, 5, 6], dtype="Int64"),
    "booleans": pd.Index([True, False] * 3),
    "categories": pd.CategoricalIndex(list("abcabc"), list("cbad"), ordered=True),
    "intervals": pd.interval_range(0, 6),
}


def fitted(index):
    return cr.CopulaGraphicFitter().fit(pd.Series(np.arange(1.0, 7), index=index))


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_the_index_comes_back(index, tmp_path):
    model = fitted(index)
    model.save(tmp_path / "m.json")
    for copy in (cr.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_index_equal(copy.residuals().index, index)


def test_labels_of_an_unknown_type(tmp_path):
    model = fitted(index := pd.Index([fractions.Fraction(1, n) for n in range(2, 8)]))
    assert pickle.loads(pickle.dumps(model)).residuals().index.equals(index)
    with pytest.warns(DataWarning, match="Fraction are saved as text"):
        model.save(tmp_path / "m.json")
