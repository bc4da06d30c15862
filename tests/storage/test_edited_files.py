"""An edited file gives a ValueError, or the answers of the original."""

import json

import numpy as np
import pytest
from helpers import weibull_test
from hypothesis import given, settings
from hypothesis import strategies as st
from stored_cases import FOLDER

import cr_estimators as cr
from cr_estimators.storage import documents

ODD = [None, True, -5, 0, 70000, 1.5, 1e308, 10**400, "", "nan", "U500000000", [], {}, [[1]], {"type": "x"}]


def places(node):
    """Yield every container of a document with one of its keys, but few of a long list's."""
    for key in node if isinstance(node, dict) else range(min(len(node), 4 if len(node) > 20 else 20)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def find(document, key):
    return next(node[k] for node, k in places(document) if k == key)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    data, path = weibull_test(), tmp_path_factory.mktemp("saved") / "m.json"
    events = data.cause.replace("censored", "Runout")
    model = cr.CopulaCompetingRiskFitter().fit(data.time, events, data.x, cluster=np.arange(len(data)) // 3)
    model.save(path)
    return model, path, path.read_text()


def test_a_new_file_keeps_clusters_and_marks_and_may_be_reformatted(saved):
    model, path, text = saved
    assert json.loads(text)["format"] == documents.FORMAT
    path.write_text(json.dumps(json.loads(text), indent=2, sort_keys=True), encoding="utf-16")
    twin = cr.load(path)
    assert twin.summary.equals(model.summary) and twin.state_.sample.censored_labels == ("Runout",)
    np.testing.assert_array_equal(twin.state_.sample.cluster, model.state_.sample.cluster)


@settings(max_examples=200)
@given(st.randoms(use_true_random=True), st.sampled_from(["replace", "delete", "character"]))
def test_random_edits_of_a_new_file(saved, random, kind):
    model, path, text = saved
    document = json.loads(text)
    node, key = random.choice(list(places(document)))
    if kind == "delete":
        del node[key]
    else:
        node[key] = random.choice(ODD)
    at = random.randrange(len(text))
    path.write_text(
        text[:at] + random.choice('019-e.," ') + text[at + 1 :]
        if kind == "character"
        else json.dumps(document)
    )
    try:
        twin = cr.load(path)
    except ValueError as error:
        assert str(error).startswith("Cannot load")
    else:
        assert twin.summary.equals(model.summary) and twin.event_table.equals(model.event_table)


@settings(max_examples=100)
@given(st.randoms(use_true_random=True), st.sampled_from(["competing_risks", "copula_graphic", "known"]))
@pytest.mark.filterwarnings("ignore")
def test_an_edited_file_of_format_1_raises_nothing_but_value_errors(saved, random, name):
    document = json.loads((FOLDER / f"format_1/{name}.json").read_text())
    node, key = random.choice(list(places(document)))
    node[key] = random.choice(ODD)
    saved[1].write_text(json.dumps(document))
    try:
        assert type(cr.load(saved[1])).__name__ == document["class"]
    except ValueError as error:
        assert str(error).startswith("Cannot load")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: find(d, "durations")["items"].__setitem__(0, -5), "1 value is negative"),
        (lambda d: find(d, "durations").update(dtype="U500000000"), "dtype"),
        (lambda d: find(d, "durations").update(shape=[10**12]), "shape"),
        (lambda d: find(d, "codes")["items"].__setitem__(0, 70000), "does not fit"),
        (lambda d: find(d, "codes")["items"].__setitem__(0, -1), "no cause"),
        (lambda d: find(d, "codes")["items"].__setitem__(0, 1.5), "something else"),
        (lambda d: find(d, "patterns")["items"].__setitem__(0, True), "patterns"),
        (lambda d: find(d, "covariates")["fields"].update(n_rows=10**7), "length|lacks a value"),
        (lambda d: d.update(arguments=json.loads("[" * 600 + "]" * 600)), "nested"),
        (lambda d: d.update(format=2), "checksum"),
    ],
)
def test_format_1_is_checked_as_at_the_door(tmp_path, edit, message):
    document = json.loads((FOLDER / "format_1/competing_risks.json").read_text())
    edit(document)
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        cr.load(tmp_path / "m.json")


def test_one_line_makes_a_class_savable(tmp_path, monkeypatch):
    class Pieces(cr.families.Exponential):
        def __init__(self, edges):
            self.edges, self.count = edges, len(edges) + 1

    monkeypatch.setitem(documents.VALUES, "pieces", documents.Value(Pieces))
    cr.CopulaCompetingRiskFitter(Pieces((1.0, 2.5))).save(tmp_path / "m.json")
    assert vars(cr.load(tmp_path / "m.json").marginals) == {"edges": (1.0, 2.5), "count": 3}
