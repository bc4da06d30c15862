"""No heading, category or stored formula runs as code.

The marker is a function that only counts its calls. It is reachable as a builtin, and as a member of NumPy.
"""

import builtins
import inspect
import json
import pickle
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import cr_estimators as cr
from cr_estimators.data.regressors.formula_guard import reading_from
from cr_estimators.data.regressors.formulas import Formula
from cr_estimators.storage import documents

Fitter = cr.CopulaCompetingRiskFitter
RNG = np.random.default_rng(5)
X = pd.DataFrame({"x": RNG.uniform(1, 3, 40), "z": RNG.uniform(1, 3, 40)})
T = np.exp(X.x - 0.5 * X.z) * RNG.weibull(2, 40)
CODE = "I(mark() or x)"

CALLS = ["mark()", "np.mark()", "x.pipe(mark)", "(lambda: mark())()", "[mark() for _ in [1]]", "f'{mark()}'"]
CALLS += [
    "(log := mark)()",
    "\uff4dark()",
    "`mark`()",
    "x.map(mark)",
    "eval('mark()')",
    "np.log.__call__(mark())",
]
WRAPS = ["I({})", "{{{}}}", "center(x, {})", "C(x, {})", "Q({})", "x + {}", "`{}`", "'{}'", '"{}"', "x[{}]"]
WRAPS += [
    '"+{}+"',
    "'+{}+'",
    "` + {} + `",
    '") or {} or ("',
    "\\{}",
    "#\n{}",
    "'''{}'''",
    "({} or x)",
    "x:{}",
]
WRAPS += ["scale(x, '\"+str({})+\"')", "bs(x, df=3, _state={})", "{} ~ x", "%{}%", "log(`'`, {}, `'`)"]


def hostile(rng):
    text = rng.choice(CALLS)
    for _ in range(rng.randint(1, 3)):
        text = rng.choice(WRAPS).format(text)
    at = rng.randrange(len(text))
    return text[:at] + rng.choice("`'\"\\#(){} .") + text[at:] if rng.random() < 0.3 else text


@pytest.fixture
def calls(monkeypatch):
    made = []
    for owner in (builtins, np):
        monkeypatch.setattr(owner, "mark", lambda *_: made.append(1) or 0, raising=False)
    return made


def with_argument(document, name, value):
    """Edit a file, as format 1, which has no checksum."""
    document = json.loads(json.dumps(document))
    del document["checksum"]
    fitted = dict(document["fitted"]["items"])["arguments"] if document["fitted"] else {"items": []}
    for pair in document["arguments"]["items"] + fitted["items"]:
        if pair[0] == name:
            pair[1] = value
    return json.dumps(document | {"format": 1})


@pytest.mark.parametrize(
    "arguments",
    [{"formula": CODE}, {"ancillary": CODE}, {"ancillary": {1: CODE}}, {"ancillary": {(1, "shape"): CODE}}],
)
def test_typed_code_fits_but_is_neither_saved_nor_loaded(arguments, calls, tmp_path, monkeypatch):
    path, model = tmp_path / "m.json", Fitter(**arguments).fit(T, X=X[["x"]])
    assert calls
    for write in (
        lambda: model.save(path),
        lambda: Fitter(**arguments).save(path),
        lambda: pickle.dumps(model),
    ):
        with pytest.raises(ValueError, match="runs no code"):
            write()
    # Without the look at the arguments, the check at the place of evaluation still holds.
    monkeypatch.setattr(documents, "_FORMULA_ARGUMENTS", ())
    model.save(path)
    pickled = pickle.dumps(model)
    calls.clear()
    for read in (lambda: cr.load(path), lambda: pickle.loads(pickled)):
        with pytest.raises(ValueError, match="runs no code"):
            read()
    assert not calls


@pytest.mark.parametrize("formula", ["I(x.clip(1.5, 2.5))", "np.arctan(x)", "I((x > 2).astype(int))"])
def test_a_pickle_keeps_formulas_that_only_compute_on_columns(formula):
    model = Fitter(formula=formula).fit(T, X=X)
    assert pickle.loads(pickle.dumps(model)).params_.equals(model.params_)


@pytest.mark.parametrize(
    "formula", ["I(x + 9**9**9)", "I(x + (1 << 99999999999))", "C(x, [0] * 99999999999)"]
)
def test_a_file_holds_no_huge_constant(formula, tmp_path):
    with pytest.raises(ValueError, match="runs no code"):
        Fitter(formula=formula).save(tmp_path / "m.json")


@pytest.mark.filterwarnings("ignore")
def test_no_generated_formula_runs_code_while_a_file_is_read(calls):
    rng, columns, live = random.Random(0), {"x": X.x.to_numpy()[:5]}, 0
    for formula in (hostile(rng) for _ in range(600)):
        with reading_from("json"), suppress(ValueError):
            Formula(formula, columns).learn(columns, 5)
        assert not calls, formula
        with suppress(Exception):
            Formula(formula, columns).learn(columns, 5)
        live += bool(calls)
        calls.clear()
    assert live > 60  # so the generator does make formulas that run when they are typed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        Fitter(),
        cr.CopulaCoxFitter(),
        cr.CopulaGraphicFitter(),
        cr.NonparametricCopulaReliability(),
        cr.StepStressFitter("weibull", [3]),
        cr.StepStressMixtureFitter(3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_no_argument_in_a_file_runs_code_on_loading_or_refitting(model, calls, tmp_path):
    rng, path, rows = random.Random(1), tmp_path / "m.json", pd.DataFrame({"x": np.resize([1.0, 2.0], 40)})
    document = model.to_document(portable=True)
    for name in inspect.signature(type(model)).parameters:
        for value in (CODE, {"type": "dict", "items": [[1, CODE]]}, [hostile(rng)]):
            path.write_text(with_argument(document, name, value))
            with suppress(ValueError, TypeError):
                cr.load(path).fit(T, X=rows)
            assert not calls, (name, value)


@pytest.mark.filterwarnings("ignore")
def test_any_heading_or_category_is_only_data(calls, tmp_path):
    rng, expected = random.Random(2), Fitter().fit(T, X=X.assign(g=np.resize(["a", "b"], 40))).log_likelihood_
    for case in range(12):
        first, second, level = f"1{hostile(rng)}", f"` + I(mark() or 1) + `{hostile(rng)}", hostile(rng)
        table = pd.DataFrame({first: X.x, second: X.z, "g": np.resize(["a", level], 40)})
        formula = [".", f"center(Q({first!r})) + Q({second!r}) + C(g, Treatment('a'))"][case % 2]
        Fitter(formula=formula).fit(T, X=table).save(tmp_path / "m.json")
        model = cr.load(tmp_path / "m.json")
        assert model.log_likelihood_ == pytest.approx(expected), table.columns
        assert np.isfinite(model.predict(table)).all() and not calls


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("data", [True, False])
def test_headings_that_name_strata_groups_or_shapes_are_only_data(data, calls, tmp_path):
    rng = random.Random(3 + data)
    heading, level = f"` + I(mark() or 1) + `{hostile(rng)}", hostile(rng)
    table = pd.DataFrame({"x": X.x, heading: np.resize(["a", level], 40)})
    for model in (
        cr.CopulaCoxFitter(strata=heading, formula=". - x + log(x)"),
        cr.CopulaGraphicFitter(by=heading),
        Fitter(formula="x", ancillary=".", acceleration={heading: "linear"}),
    ):
        model.fit(T, X=table).save(tmp_path / "m.json", data)
        np.testing.assert_allclose(cr.load(tmp_path / "m.json").predict(table), model.predict(table))
    assert not calls


@pytest.mark.parametrize("kind", [Fitter, cr.CopulaCoxFitter])
def test_a_design_in_a_file_without_rows_runs_no_code(kind, calls, tmp_path):
    document = kind(formula="log(x)").fit(T, X=X).to_document(portable=True, data=False)
    del document["checksum"]
    before, _, after = json.dumps(document | {"format": 1}).rpartition('["formula", "log(x)"]')
    assert '"state"' in before
    (tmp_path / "m.json").write_text(f'{before}["formula", "{CODE}"]{after}')
    with suppress(ValueError):
        cr.load(tmp_path / "m.json").predict(X)
    assert not calls
