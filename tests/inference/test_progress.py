"""The progress bar of long computations."""

import time

import pytest

import cr_estimators as cr
from cr_estimators.numerics import progress as bars
from cr_estimators.numerics.progress import progress_bar


def nested_work(progress):
    with progress_bar(2, "bound", progress), progress_bar(5, "resample") as advance:
        time.sleep(0.11)
        advance(1)


@pytest.mark.parametrize(
    ("interactive", "delay", "progress", "shown"),
    [
        (True, 0.05, "auto", True),
        (False, 0.05, "auto", False),
        (True, 60, "auto", False),
        (True, 0, False, False),
    ],
)
def test_only_the_outer_bar_of_a_long_interactive_run_appears(
    monkeypatch, capsys, interactive, delay, progress, shown
):
    monkeypatch.setattr(bars, "_is_interactive", lambda: interactive)
    monkeypatch.setattr(bars, "_DELAY", delay)
    nested_work(progress)
    printed = capsys.readouterr().err
    assert ("bound" in printed) == shown and "resample" not in printed


def test_an_error_closes_the_bar(capsys):
    with pytest.raises(KeyError), progress_bar(1, "first", False):
        raise KeyError
    with progress_bar(1, "second", True):
        assert "second" in capsys.readouterr().err


def test_calibrated_bounds_forecasts_and_searches_each_show_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(bars, "_is_interactive", lambda: True)
    monkeypatch.setattr(bars, "_DELAY", 0)
    model = cr.CopulaCompetingRiskFitter("exponential").fit([1, 2, 3, 4, 5], [1, 1, 1, 1, 0])
    for unit, call in {
        "bound": lambda: model.estimate("mean", method="calibrated", n_resamples=50, random_state=0),
        "horizon": lambda: model.forecast(1, method="plug-in"),
        "plans": lambda: cr.planning.progressive(model, 23, 22),
    }.items():
        call()
        assert unit in capsys.readouterr().err


def test_work_without_a_bar_shows_a_timer_that_keeps_running(monkeypatch, capsys):
    mice = cr.datasets.load_mice()
    data, X = (mice["time"], mice["cause"]), mice[["stress"]]
    model = cr.CopulaCompetingRiskFitter(censored_label=0).fit(*data, X)
    cox = cr.CopulaCoxFitter(censored_label=0, ties="efron").fit(*data, X)
    assert not capsys.readouterr().err
    updates = []
    monkeypatch.setattr(bars, "_is_interactive", lambda: True)
    monkeypatch.setattr(bars, "_DELAY", 0)
    monkeypatch.setattr("tqdm.tqdm.update", lambda _, count: updates.append(count))
    for call in (
        lambda: model.fit(*data, X),
        lambda: model.predict_expectation(X),
        lambda: cox.estimate("incidence", X, 300, 1, average=True),
    ):
        updates.clear()
        call()
        assert updates and capsys.readouterr().err.count("computing") == 1
    model.bootstrap(40, random_state=0, progress=False)
    assert not capsys.readouterr().err
