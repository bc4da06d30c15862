import copy
import json
import os
import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import PlainWeibull, ScaleAsRate, fit, our_warnings_allowed, weibull_test
from stored_cases import FOLDER, QUESTIONS, build, build_since_format_2, build_since_format_3, readings

import cr_estimators as cr
from cr_estimators.storage.documents import FORMAT

STORED = sorted(p for p in FOLDER.glob("format_*/*") if p.stem not in ("expected", "results"))


@pytest.mark.parametrize("path", STORED, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_files_of_every_released_format_open_whole(path):
    model = cr.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    np.testing.assert_allclose(
        readings(model), json.loads((path.parent / "expected.json").read_text())[path.stem], rtol=1e-6
    )


@pytest.mark.parametrize("path", sorted(FOLDER.glob("format_*/results.pickle")))
def test_stored_bootstraps_and_posteriors_open_whole(path):
    results, expected = (
        pickle.loads(path.read_bytes()),
        json.loads((path.parent / "expected.json").read_text())["results"],
    )
    with our_warnings_allowed():
        values = [r.estimate("survival", x, t).iloc[0, -3:] for r, (x, t) in zip(results, QUESTIONS)]
    np.testing.assert_allclose(values, expected, rtol=1e-6)


def test_a_misdeclared_family_of_format_1_keeps_its_answers_and_warns(tmp_path):
    """The expected values are those that format 1's release gave."""
    with pytest.warns(cr.exceptions.DataWarning, match="Fit it again") as warned:
        cr.load(FOLDER / "own_family/format_1.json", [ScaleAsRate()]).save(tmp_path / "again.json")
        model = cr.load(tmp_path / "again.json", [ScaleAsRate()])
        resamples = pickle.loads((FOLDER / "own_family/format_1_bootstrap.pickle").read_bytes())
    assert len(warned) == 3
    np.testing.assert_allclose(
        model.estimate("life", at=0.1).iloc[0, 1:], [33.88781, 11.34728, 101.2034], 1e-5
    )
    np.testing.assert_allclose(resamples.estimate("life", at=0.1).iloc[0, 2:], [7.72598, 96.47125], 1e-5)


def test_every_fitter_survives_json_pickle_and_copying(tmp_path):
    models = build() | build_since_format_2() | build_since_format_3()
    if (newest := FOLDER / f"format_{FORMAT}").exists():
        assert set(models) <= {path.stem for path in newest.iterdir()}
    assert {path.stem for path in STORED} <= set(models)
    for model in models.values():
        expected = readings(model)
        model.save(tmp_path / "model.json")
        for twin in (
            cr.load(tmp_path / "model.json"),
            pickle.loads(pickle.dumps(model)),
            copy.deepcopy(model),
        ):
            assert repr(twin) == repr(model)
            assert readings(twin) == expected
    assert os.listdir(tmp_path) == ["model.json"]


def test_a_loaded_model_still_has_its_data_and_a_changed_argument_does_not_touch_the_fit(tmp_path):
    model = fit(
        weibull_test().assign(time=lambda d: pd.to_timedelta(d.time, "h")),
        lifelines.WeibullFitter(),
        "clayton",
        tau=0.3,
    )
    model.set_params(marginals="lognormal", tau=0.6).save(tmp_path / "m.json")
    twin = cr.load(tmp_path / "m.json")
    assert (twin.marginals, twin.tau, twin.tau_, twin.time_unit_) == ("lognormal", 0.6, 0.3, "days")
    pd.testing.assert_frame_equal(*(m.bootstrap(20, random_state=0).params for m in (twin, model)))
    cr.StepStressMixtureFitter(2, 0.4).save(tmp_path / "m.json")
    assert not hasattr(cr.load(tmp_path / "m.json"), "params_")


def test_a_users_family_is_named_in_the_file_and_passed_to_load(tmp_path):
    model = fit(weibull_test(), PlainWeibull())
    model.save(tmp_path / "m.json")
    with pytest.raises(ValueError, match=r"custom=\[PlainWeibull\(\)\]"):
        cr.load(tmp_path / "m.json")
    for twin in (cr.load(tmp_path / "m.json", custom=[PlainWeibull()]), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(twin.summary, model.summary)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: '{"name": "other"}', "not written by cr_estimators"),
        (lambda text: "[1, 2]", "not written by cr_estimators"),
        (lambda text: text.replace('"format":1', '"format":99'), "version 99, newer.*Upgrade"),
        (lambda text: text.replace('"covariance"', '"other"'), "damaged"),
        (lambda text: text.replace('"CopulaCompetingRiskFitter"', '"Popen"'), "holds a Popen"),
        (lambda text: text.replace("np.log(stress)", "np.sqrt(stress)"), "Cannot load"),
    ],
)
def test_bad_files_get_a_clear_error(tmp_path, damage, message):
    (tmp_path / "m.json").write_text(damage((FOLDER / "format_1/formula.json").read_text()))
    with pytest.raises(ValueError, match=message):
        cr.load(tmp_path / "m.json")


@pytest.mark.parametrize(
    "term",
    [
        "I(open('ran', 'w'))",
        "{open('ran', 'w')}",
        "np.save('ran', stress)",
        "I(stress.to_csv('ran'))",
        "I([open('ran', 'w') for _ in [1]])",
        "I((log := open)('ran', 'w'))",
    ],
)
def test_loading_runs_no_code_from_a_formula(tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.json").write_text(
        (FOLDER / "format_1/formula.json").read_text().replace("np.log(stress)", term)
    )
    with pytest.raises(ValueError, match="runs no code"):
        cr.load("m.json")
    assert os.listdir() == ["m.json"]


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path, model = tmp_path / "m.json", fit(weibull_test())
    model.save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="cannot be saved"):
        cr.CopulaCompetingRiskFitter(censored_label=object()).save(path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit(weibull_test(), "lognormal").save(path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["m.json"]


def test_lifelines_fitters_with_arguments_are_saved(tmp_path):
    margins = {
        "a": lifelines.PiecewiseExponentialFitter([45]),
        "b": lifelines.MixtureCureFitter(lifelines.WeibullFitter()),
        "c": lifelines.SplineFitter([2, 40, 90]),
    }
    cr.CopulaCompetingRiskFitter(margins).save(tmp_path / "m.json")
    loaded = cr.load(tmp_path / "m.json").marginals
    for cause, margin in margins.items():
        values, times = np.full(len(margin._bounds), 0.5), np.array([0.3, 60.0])
        np.testing.assert_array_equal(*(m._cumulative_hazard(values, times) for m in (loaded[cause], margin)))
