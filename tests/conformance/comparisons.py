"""When an answer is complete, and when two answers are the same."""

import re

import numpy as np
import pandas as pd

#: Two answers from different resamples may differ by this share of their interval. With a thousand resamples
#: the difference between two 2.5% points has a standard error of 3% of it.
BOUNDS_NOISE = 0.15
#: What a warning must say to account for a bound that is missing, and for one that is open.
MISSING = r"bounds are NaN|those are NaN|answers are NaN"
OPEN = r"\bopen\b|one-sided"


def has_bounds(found):
    return isinstance(found, pd.DataFrame) and {"lower", "upper"} <= set(found)


def is_about(warning, label):
    """Say whether a warning can concern a row: one of parameters must name its cause or the parameter."""
    return label.isdigit() or any(re.search(rf"\b{re.escape(word)}\b", warning) for word in label.split()[1:])


def explained(found, warnings, may_be_infinite=False):
    """Return a mask of the values that need not be finite, since a warning is about them."""
    values = np.asarray(found)
    mask = np.isposinf(values) & may_be_infinite
    if has_bounds(found):
        is_bound = found.columns.isin(["lower", "upper"])
        for pattern, state in ((MISSING, np.isnan), (OPEN, np.isinf)):
            said = [text for text in warnings if re.search(pattern, text)]
            rows = np.array(
                [any(is_about(text, label) for text in said) for label in found.index], dtype=bool
            )
            mask = mask | (state(values) & np.outer(rows, is_bound))
    return mask


def assert_complete(found, warnings, may_be_infinite=False):
    is_known = np.isfinite(np.asarray(found)) | explained(found, warnings, may_be_infinite)
    assert is_known.all(), f"{found}\nwarnings: {warnings}"


def assert_same(found, expected, noise=None):
    """Compare two complete answers. A value that is not finite must be so in both, in the same way."""
    if isinstance(expected, pd.DataFrame):
        assert (list(found.index), list(found)) == (list(expected.index), list(expected))
    assert found.shape == expected.shape
    ours, theirs = np.asarray(found), np.asarray(expected)
    finite = np.isfinite(theirs)
    np.testing.assert_array_equal(np.where(np.isfinite(ours), 0, ours), np.where(finite, 0, theirs))
    allowed = 1e-5 + np.abs(theirs) * (noise if noise and not has_bounds(expected) else 1e-3)
    if noise and has_bounds(expected):
        allowed = allowed + BOUNDS_NOISE * np.maximum(noise_scale(found), noise_scale(expected))
    assert (np.abs(ours[finite] - theirs[finite]) <= allowed[finite]).all(), f"{found}\n{expected}"


def noise_scale(table):
    """Return the interval's width for each value. A skewed interval's long end has twice its own arm."""
    width = table["upper"] - table["lower"]
    scale = pd.DataFrame({name: width for name in table})
    for centre in {"estimate", "expected"} & set(table):
        for end in ("lower", "upper"):
            scale[end] = np.fmax(width, 2 * (table[end] - table[centre]).abs())
    return np.nan_to_num(scale.to_numpy(), posinf=0.0)
