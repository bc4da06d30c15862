"""Whether the tests notice a wrong variance, bound or score: each mutation changes one line of a copy.

A mutation meets the files of tests on its subject, the likeliest tests first, until one fails. The tests
that failed are then run on the unchanged copy, where they must pass. With ``--all``, a mutation that
survives its own files meets the whole suite too.

Usage: python benchmarks/mutations.py [--all] [numbers of mutations]
"""

import multiprocessing
import os
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pytest
from joblib.externals.loky import get_reusable_executor

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = ["pytest", "pandas", "scipy.stats", "sklearn.model_selection", "matplotlib.pyplot", "formulaic"]


class Mutation(NamedTuple):
    name: str
    #: Text that occurs once in the package, and its replacement.
    text: str
    mutated: str
    #: The files of tests to run, without "test_" and ".py".
    files: str
    #: Tests with one of these words in their name run first, in this order.
    words: str


def mutation(name, text, old, new, files, words):
    assert text.count(old) == 1, name
    return Mutation(name, text, text.replace(old, new), files, words)


# fmt: off
MUTATIONS = [mutation(*row) for row in [
    # Parametric fitters
    ("Wald bounds are one-sided", "half = -ndtri(alpha / 2) * errors", "alpha / 2", "alpha",
     "textbook predictions intervals", "wald bound interval"),
    ("the delta method drops covariances", "((gradient @ covariance) * gradient).sum(axis=-1)",
     "gradient @ covariance", "gradient * np.diagonal(covariance, 0, -2, -1)",
     "textbook predictions intervals", "wald delta bound"),
    ("a contrast's p-value is one-sided", "2 * ndtr(-np.abs(working) * scale.slope(working) / errors)",
     "2 * ", "", "quantities populations curve_bounds", "p_value details"),
    ("the parameters' covariance is transposed", "np.nan, jacobian @ covariance @ jacobian.T)",
     "jacobian @ covariance @ jacobian.T", "jacobian.T @ covariance @ jacobian",
     "against_others regression_values fitting", "lifelines error"),
    ("the sandwich counts withdrawn units as one", "np.where(copies > 0, copies**-0.5, 0.0)", "-0.5", "0.0",
     "regression regression_values cohort_habits", "robust cluster sandwich"),
    ("the profile's level is one-sided", "    z = -ndtri(alpha / 2)\n", "alpha / 2", "alpha",
     "intervals textbook", "profile"),
    ("bounds at a corner are one-sided", "fit, box, -ndtri(alpha / 2))", "alpha / 2", "alpha",
     "inversion", "wald"),
    ("a standard error stays on the working scale",
     "errors = estimand.slope(working) * delta_errors(gradients, self.fit.covariance)",
     "estimand.slope(working) * ", "", "quantities populations", "details error"),
    ("calibrated bounds put alpha in each tail", "2.0 * side - 1, alpha / 2).run()", "alpha / 2", "alpha",
     "calibrated_bounds read_out_bounds", "exact clopper"),
    ("chi-square bounds lack two degrees of freedom", "gammaincinv(failures + (not ended_at_failure), 1",
     " + (not ended_at_failure)", "", "chi_square_bounds", ""),
    ("the bound without failures has the wrong level",
     "self.specification.likelihood(self.data), -np.log(alpha / 2))", "alpha / 2", "alpha",
     "calibrated_bounds chi_square_bounds intervals", "no_fail without"),
    ("bootstrap-t does not reflect its pivots", "centre - quantiles(pivots, levels)[::-1] *",
     "- quantiles(pivots, levels)[::-1]", "+ quantiles(pivots, levels)", "intervals",
     "_t_ student bootstrap"),
    ("BCa's acceleration has the wrong sign", "(scores**2).mean(axis=0) ** 1.5 / 6", "/ 6", "/ -6",
     "intervals", "bca bootstrap"),
    ("credible intervals are too narrow", "np.quantile(ordered, [alpha / 2, 1 - alpha / 2], axis=0)",
     "alpha / 2, 1 - alpha / 2", "alpha, 1 - alpha", "posterior", "interval exact conjugate"),
    ("a forecast's upper bound is too low", "counts, np.array([alpha / 2, 1 - alpha / 2]))", "1 - alpha / 2",
     "1 - alpha", "against_others forecast", "binomial bound"),
    ("the test of fit does not count the data", "(1 + (simulated >= observed).sum(axis=0)) / (1 + len(",
     "(1 + (simulated", "(0 + (simulated", "goodness", "p_value reject wrong"),
    ("the likelihood ratio has a degree too many", "p_value = chdtrc(df, statistic)", "(df,", "(df + 1,",
     "comparison", "ratio"),
    ("a plan's precision is one-sided", "self._factor(-ndtri(self.alpha / 2) * error)", "self.alpha / 2",
     "self.alpha", "plans evaluate", "precision"),
    # Cox margins
    ("Cox's curves ignore the effects' error",
     "of_baselines + (effects @ self.of_effects * effects).sum(axis=1)", "+ (effects", "+ 0 * (effects",
     "cox_against_r cox cohorts", "curve bound survival"),
    ("Cox's robust curves ignore the effects", "return of_baselines + self._effect_influences @ effects.T",
     " + self._effect_influences @ effects.T", "", "cox_against_r cox", "robust cluster"),
    ("Cox's effects ignore the clusters",
     "self.joint_covariance.of_effects if self.is_robust else self.best.covariance", "self.is_robust",
     "False", "cox_against_r cox", "robust cluster"),
    ("Cox's Wald bounds are one-sided", "moves = ndtri([[alpha / 2], [1 - alpha / 2]])", "1 - alpha / 2",
     "1 - alpha", "against_others cox_against_r cox cohorts", "cox_wald interval bound"),
    ("Cox's profile lacks its factor of two", "np.sqrt(2 * max(best.value - solved[distance].value, 0.0))",
     "2 * ", "", "cox", "profile"),
    ("the test of proportionality takes effects as known", "score @ explained, own - cross @ explained",
     "own - cross @ explained", "own", "cox_against_r", "proportional zph"),
    # Copula-graphic and pooled curves
    ("Greenwood's variance lacks its binomial factor", "table.hazards * (1 - table.hazards) / table.at_risk",
     " * (1 - table.hazards)", "", "curve_bounds nonparametric", "greenwood"),
    ("an incidence's variance ignores the causes' shares", "shares * (1 - shares) / failed", "shares * (",
     "0 * (", "curve_bounds nonparametric", "incidence aalen"),
    ("Aalen's variance has a wrong cross term", "- 2 * incidence * np.cumsum(weight * level * inverse)",
     "2 * ", "", "against_others nonparametric", "aalen variance"),
    ("the second mode's variance is dropped",
     "sum(binomial_variance(own, self._variances(curve, table)) for table, own in parts)", "in parts",
     "in parts[:1]", "curve_bounds nonparametric", "mode"),
    ("the second mode's robust variance is dropped", "sum(robust_variance(each) for each in sets)",
     "each) for", "each[:1]) for", "curve_bounds nonparametric", "mode robust cluster"),
    ("sampling weights enter as their roots", "rows.counts / np.sqrt(clusters.copies[clusters.of_row])",
     "rows.counts", "np.sqrt(rows.counts)", "curve_bounds nonparametric", "weight robust"),
    ("a ratio's gradient has the wrong sign", "else (1 / second, -found / second)", "-found", "found",
     "populations cox cox_against_r curve_bounds", "ratio contrast"),
    ("bounds on a life are too narrow", "np.exp(z * errors * np.array([[-1.0], [1.0]]))", "z * ", "z / 2 * ",
     "cox curve_bounds populations", "life median"),
    ("a group without events gets too low a bound", "-np.expm1(np.log(self._alpha / 2) / at_risk)",
     "self._alpha / 2", "self._alpha * 2", "open_bounds", "without event"),
    ("resampled curves' bounds are too narrow", "np.tile([[alpha / 2], [1 - alpha / 2]], resampled.shape[1])",
     "[[alpha / 2], [1 - alpha / 2]]", "[[alpha], [1 - alpha]]", "curve_bounds nonparametric cox",
     "bootstrap"),
    ("Gray's variance ignores the other causes", "+ other_variance * spared**2", "+ other", "+ 0 * other",
     "groups_and_intervals comparing", "gray"),
    # Scores
    ("tied risks count as concordant", "np.array([below.mean(axis=0), np.append", "below.mean", "below.max",
     "scores", "concordance"),
    ("Uno's weights are not squared", "_pairs(side(own, -ranks, weights * inverse), lasted_longer)",
     "weights * inverse", "weights", "scores sklearn", "uno concordance"),
    ("the Brier score ignores censoring", "losses = weights.inverse * (failed", "weights.inverse",
     "(weights.inverse > 0)", "scores", "brier"),
    ("the likelihood is scored by row, not by unit", "rows) / float(sample.units.sum())",
     "float(sample.units.sum())", "len(sample)", "against_others sklearn scores", "a_unit score"),
    ("candidates tie at twenty standard errors", "mean <= 2 * np.sqrt(((excess", "2 * ", "20 * ",
     "comparison candidates", "tie brier"),
]]
# fmt: on


class Likeliest:
    """A plugin of pytest that sorts the tests, and keeps the first that fails."""

    def __init__(self, words):
        self.words, self.failed = words.split(), None

    def pytest_collection_modifyitems(self, items):
        def rank(item):
            return next(
                (i for i, word in enumerate(self.words) if word in item.name.lower()), len(self.words)
            )

        items.sort(key=rank)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed = self.failed or report.nodeid


def first_failure(copy, targets, words):
    """Run tests on the copy, in a process that has not imported the package."""
    os.chdir(copy)
    sys.path.insert(0, str(copy))
    sys.dont_write_bytecode = True
    os.environ.pop("CR_REFERENCE_DIR", None)  # Only the tests that anyone can run count.
    import cr_estimators

    assert copy in Path(cr_estimators.__file__).parents
    plugin = Likeliest(words)
    status = pytest.main(["-x", "-p", "no:terminal", "-p", "no:cacheprovider", *targets], [plugin])
    get_reusable_executor().shutdown()  # Idle workers would keep this process alive for five minutes.
    assert status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED), (status, targets)
    return plugin.failed


def locate(copy, each):
    sources = {path: path.read_text(encoding="utf-8") for path in (copy / "cr_estimators").rglob("*.py")}
    places = [path for path, source in sources.items() for _ in range(source.count(each.text))]
    if len(places) != 1:
        raise LookupError(f"{each.name}: its line occurs {len(places)} times in the package")
    return places[0], sources[places[0]]


def make_copy(copy):
    for name in ("cr_estimators", "tests", "benchmarks", "docs", "examples"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("pyproject.toml", "conftest.py", "README.md", "CHANGELOG.md"):
        shutil.copy(ROOT / name, copy)


def main(arguments):
    numbers = [int(each) for each in arguments if each.isdigit()] or range(1, len(MUTATIONS) + 1)
    chosen, catchers = {number: MUTATIONS[number - 1] for number in numbers}, []
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    # Unlike a `multiprocessing.Pool`, this lets a test start workers of its own.
    pool = ProcessPoolExecutor(1, context, max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        copy = Path(folder).resolve()
        make_copy(copy)
        places = {number: locate(copy, each) for number, each in chosen.items()}
        for number, each in chosen.items():
            path, source = places[number]
            files = [
                str(file) for name in each.files.split() for file in copy.glob(f"tests/**/test_{name}.py")
            ]
            path.write_text(source.replace(each.text, each.mutated), encoding="utf-8")
            failed = pool.submit(first_failure, copy, files, each.words).result()
            if failed is None and "--all" in arguments:
                everything = ["tests", "--ignore=tests/test_docs.py"]
                failed = pool.submit(first_failure, copy, everything, each.words).result()
            path.write_text(source, encoding="utf-8")
            catchers += [failed] if failed else []
            print(f"{number:2} {each.name}: {failed or 'SURVIVED'}", flush=True)
        if catchers and (broken := pool.submit(first_failure, copy, sorted(set(catchers)), "").result()):
            sys.exit(f"{broken} fails without a mutation, so the count means nothing.")
    print(f"{len(catchers)} of {len(chosen)} mutations were caught.")


if __name__ == "__main__":
    main(sys.argv[1:])
