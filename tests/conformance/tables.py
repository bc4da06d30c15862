"""Life data, made without the package. Lives are of the order of 1."""

import numpy as np
import pandas as pd


def columns(n=240, seed=0, **kinds):
    """Return X. A list gives the levels of a balanced column, and ``float`` a continuous one."""
    rng = np.random.default_rng([1, seed])
    made = {
        name: rng.normal(size=n) if kind is float else rng.permutation(np.resize(kind, n))
        for name, kind in kinds.items()
    }
    return pd.DataFrame(made, index=range(n))


def latent(X, shapes, theta, seed):
    """Return Weibull lives under Clayton's copula, by its gamma frailty. Every column shortens them."""
    rng = np.random.default_rng([2, seed])
    hazards = rng.exponential(size=(len(X), len(shapes)))
    if theta:
        hazards = np.log1p(hazards / rng.gamma(1 / theta, size=(len(X), 1))) / theta
    effect = np.zeros((len(X), 1))
    for position, name in enumerate(X):
        values = X[name] if pd.api.types.is_numeric_dtype(X[name]) else X[name].rank(method="dense")
        effect[:, 0] += 0.3 / (1 + position) * (values - values.mean()) / values.std()
    return hazards ** (1 / np.array(shapes)) * np.exp(-effect)


def stopped(X, times, causes, end):
    outcomes = {"time": np.minimum(times, end), "cause": np.where(times <= end, causes, "censored")}
    return pd.DataFrame(outcomes).join(X)


def lives(n=240, shapes=(1.5, 2.5), theta=0.0, end=1.1, steps=(), seed=0, **kinds):
    """Return first failures in a test that stops at ``end``. Ageing doubles at each of ``steps``."""
    X = columns(n, seed, **kinds)
    drawn = latent(X, shapes, theta, seed)
    times = drawn.min(axis=1)
    for change in steps:
        times = np.where(times > change, change + (times - change) / 2, times)
    return stopped(X, times, np.array(list("abc"))[drawn.argmin(axis=1)], end)


def mixed_lives(n=400, seed=0):
    """Return two causes, each a mixture of exponentials with weight 0.4, with ageing doubled at 0.5."""
    rng = np.random.default_rng([3, seed])
    drawn = rng.exponential(size=(n, 2)) / np.where(rng.random((n, 2)) < 0.4, [12.0, 6.0], [0.4, 0.3])
    times = np.minimum(drawn.min(axis=1), 0.25 + drawn.min(axis=1) / 2)
    return stopped(columns(n), times, np.array(["a", "b"])[drawn.argmin(axis=1)], 2.0)


def all_modes(n=150, seed=0, **kinds):
    """Return a test that follows both modes of each unit."""
    X = columns(n, seed, **kinds)
    first, second = latent(X, (1.5, 2.5), 2.0, seed).T
    return stopped(X, first, "a", 1.8).join(stopped(X[[]], second, "b", 1.8).add_suffix("_2"))


def masked(table, label="*"):
    hidden = (np.arange(len(table)) % 5 == 0) & table["cause"].isin(["a", "b"])
    return table.assign(cause=table["cause"].mask(hidden, label))


def inspected(table, gap=0.22):
    """Keep only the inspections between which each unit failed."""
    failed, passed = table["cause"] != "censored", np.floor(table["time"] / gap)
    return table.assign(
        time=table["time"].mask(failed, gap * passed), upper=(gap * (passed + 1)).where(failed, np.inf)
    )


def rounded(table, grid=0.1):
    return table.assign(time=np.round(table["time"] / grid) * grid)


def entered(table):
    """Let two units in three come late, and lose those that had failed by then."""
    entry = np.resize([0.0, 0.22, 0.0, 0.44, 0.22, 0.22], len(table))
    return table.assign(entry=entry)[table["time"] > entry].reset_index(drop=True)


def withdrawn(table):
    """Withdraw a further unit at every third failure."""
    return table.assign(removals=((np.arange(len(table)) % 3 == 0) & (table["cause"] != "censored")) * 1)


def weighted(table, low=1, high=3):
    return table.assign(weights=np.random.default_rng(4).integers(low, high + 1, len(table)))


def one_row_a_unit(table):
    rows = table.loc[table.index.repeat(table.get("weights", 1))].reset_index(drop=True)
    others = rows.loc[rows.index.repeat(rows.get("removals", 0))].assign(cause="censored")
    if "upper" in others:
        others["upper"] = np.inf
    both = pd.concat([rows, others], ignore_index=True)
    return both.drop(columns=["weights", "removals"], errors="ignore")


def as_weights(table):
    """Merge equal units into one weighted row."""
    units = one_row_a_unit(table)
    return units.groupby(list(units), sort=False, observed=True).size().rename("weights").reset_index()


def as_removals(table):
    """Write censored units as the removals of another unit with the same time and X."""
    units = one_row_a_unit(table)
    units = units.iloc[np.argsort(units["cause"] == "censored", kind="stable")]
    alike = [units[name] for name in units if name != "cause"]
    censored = (units["cause"] == "censored").groupby(alike, observed=True)
    first, own = censored.cumcount() == 0, units["cause"] == "censored"
    return units.assign(removals=(censored.transform("sum") - own) * first)[first | ~own]
