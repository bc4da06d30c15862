"""The four meanings of "right", and the rules by which a warning or a refusal ends a cell."""

import re
import warnings
from functools import wraps
from typing import NamedTuple

import numpy as np
from scipy import stats

import cr_estimators as cr

from .registry import REFUSED, RIGHT, WARNED, is_among

#: How many standard errors an answer may be from the truth. A right one is further once in 16,000 times.
ERRORS = 4.0
TAIL = stats.norm.sf(ERRORS)
Z_95 = stats.norm.isf(0.025)
#: Units in a large sample, and in each of the samples over which a spread is taken.
LARGE, MODERATE = 8000, 500
#: All quantities are of the order of 1, so on a large sample a wider interval than this is an open one.
WIDEST = 0.6
#: What rounding may do to an answer that is exact, such as survival before a threshold.
ROUNDING = 1e-9
#: Each fit brings censoring weights from its own sample, whose noise can move a score by this much.
WEIGHTS_NOISE = 0.002
OWN = [getattr(cr.exceptions, name) for name in cr.exceptions.__all__ if name.endswith("Warning")]


class Heard(NamedTuple):
    value: object
    warnings: list


def listen(function, *args, **kwargs):
    """Call a function, and keep the class and text of the package's warnings. Any other is an error."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DeprecationWarning)
        for category in OWN:
            warnings.simplefilter("always", category)
        value = function(*args, **kwargs)
    return Heard(value, [f"{each.category.__name__}: {each.message}" for each in given])


def excuses_given(trial, name, messages):
    """Return the trial's excuses that are about this answer, and were among the warnings."""
    about = [each for each in trial.excuses if is_among(name, each.about)]
    return [each for each in about if any(re.search(each.match, text, re.IGNORECASE) for text in messages)]


def verdict(trial, faults):
    """End a cell, given the name, the description and the warnings of each wrong answer."""
    silent = [fault for fault in faults if not excuses_given(trial, fault[0], fault[2])]
    assert not silent, "\n".join(
        f"{name}: {what}; warnings: {sorted(set(said))}" for name, what, said in silent
    )
    return WARNED if faults else RIGHT


def or_refused(judge):
    """Let a judge end in a refusal that the trial lists, provided that the remedy then passes."""

    @wraps(judge)
    def judged(trial, *args, tried=(), **kwargs):
        try:
            return judge(trial, *args, **kwargs)
        except ValueError as error:
            listed = [each for each in trial.refusals if each not in tried]
            refusal = next((each for each in listed if re.search(each.match, str(error), re.I | re.S)), None)
            if refusal is None:
                raise
        judged(refusal.remedy(trial), *args, tried=(*tried, refusal), **kwargs)
        return REFUSED

    return judged


def answers(trial, table, questions):
    """Fit, and return each question's estimates, lower and upper bounds, with the warnings behind them."""
    source, at_fit = listen(lambda: trial.source(trial.fit(table)))
    found = {}
    for name, question in questions.items():
        answer, said = listen(question.ask, source, trial)
        numbers = np.array([answer[part] for part in ("estimate", "lower", "upper")], dtype=float)
        if np.isnan(numbers[1:]).all() and (
            advice := [text for text in said if "no variance formula" in text]
        ):
            raise ValueError(advice[0])  # To decline to give bounds is a refusal, so its remedy must work.
        found[name] = Heard(numbers, at_fit + said)
    return found


def repeated(trial, questions, n, samples):
    found = [answers(trial, trial.draw(n, seed), questions) for seed in range(1, samples + 1)]
    return {name: [each[name] for each in found] for name in questions}


@or_refused
def estimates(trial, n=LARGE):
    """On a large sample, each estimate is within four of its own standard errors of the truth."""
    faults, questions = [], trial.study.questions
    for name, ((estimate, lower, upper), said) in answers(trial, trial.draw(n), questions).items():
        assert not (trial.study.clean and said), f"{name}: false alarm: {said}"
        truth = np.ravel(questions[name].truth(trial.population))
        error = np.where(truth > estimate, upper - estimate, estimate - lower) / Z_95
        is_close = np.abs(estimate - truth) <= ERRORS * error + ROUNDING
        if (is_close & (upper - lower < WIDEST * np.maximum(np.abs(truth), 1))).all():
            continue
        what = f"{estimate.round(4)} ({lower.round(4)} to {upper.round(4)}) for a true {truth.round(4)}"
        given = excuses_given(trial, name, said)
        if given and all(each.bounds_only for each in given):
            others = repeated(trial, {name: questions[name]}, n, 8)[name]
            spread = np.std([each.value[0] for each in others], axis=0, ddof=1)
            assert (np.abs(estimate - truth) <= ERRORS * spread).all(), f"{name}: {what}, spread {spread}"
        faults.append((name, what, said))
    return verdict(trial, faults)


@or_refused
def widths(trial, samples=60, n=MODERATE, only=("*",)):
    """The intervals are as wide as the spread of the estimates, within four errors of that spread."""
    questions = {name: each for name, each in trial.study.questions.items() if is_among(name, only)}
    least, most = np.sqrt(stats.chi2.ppf([TAIL, 1 - TAIL], samples - 1) / (samples - 1))
    faults = []
    for name, heard in repeated(trial, questions, n, samples).items():
        alarms = [each.warnings for each in heard if each.warnings]
        assert not (trial.study.clean and len(alarms) > 0.01 * samples), f"{name}: false alarms: {alarms}"
        # A warning excuses the spread only if it comes with nearly every sample.
        excused = [each.warnings for each in heard if excuses_given(trial, name, each.warnings)]
        estimate, lower, upper = np.stack([each.value for each in heard], axis=1)
        spread, stated = estimate.std(axis=0, ddof=1), np.median(upper - lower, axis=0) / (2 * Z_95)
        if not (((least * stated <= spread) & (spread <= most * stated)) | (spread < ROUNDING)).all():
            what = f"standard error {stated.round(4)} for a spread of {spread.round(4)}"
            faults.append((name, what, excused[0] if len(excused) >= 0.9 * samples else []))
    return verdict(trial, faults)


def level(trial, name, outcomes, truths, alpha, slack=0.0):
    """Bounds miss no more often than ``alpha + slack``, by enumeration.

    ``outcomes`` holds, for each outcome, its chance as a function of the truth, and what was `Heard`: the
    lower and the upper bound. The chance of the outcomes that are left out counts as missing.
    """
    worst = {}
    for counted in ("all", "silent"):
        held = np.zeros(len(truths))
        for chance, ((lower, upper), said) in outcomes:
            is_excused = counted == "silent" and bool(excuses_given(trial, name, said))
            held += chance(truths) * (((lower <= truths) & (truths <= upper)) | is_excused)
        worst[counted] = 1 - held.min(), truths[held.argmin()]
    bounds = [np.round(heard.value, 4).tolist() for _, heard in outcomes]
    missed, truth = worst["silent"]
    assert missed <= alpha + slack, f"{name}: misses {truth:.4f} in {missed:.1%} of tests, with {bounds}"
    return RIGHT if worst["all"][0] <= alpha + slack else WARNED


@or_refused
def scores(trial, scorers, rivals, n=4000, batches=6):
    """A fit to the true population is not beaten on new data by a fit to a rival population.

    Higher scores are better. A rival that leads must do so by under four standard errors of the difference.
    """
    true, at_fit = listen(trial.fit, trial.draw(n))
    wrong = {
        name: listen(trial.fit, trial.draw(n, population=change(trial.population))).value
        for name, change in rivals.items()
    }

    def score(scorer, model, table):
        return listen(scorer, model, trial.features(table), cr.make_target(**trial.outcomes(table)))

    faults, new = [], trial.draw(n, seed=1)
    for name, scorer in scorers.items():
        own, said = score(scorer, true, new)
        assert np.isfinite(own), name
        for rival, model in wrong.items():
            lead = score(scorer, model, new).value - own
            if lead <= WEIGHTS_NOISE:
                continue
            parts = [new.sample(frac=1, random_state=0)[start::batches] for start in range(batches)]
            leads = [score(scorer, model, part).value - score(scorer, true, part).value for part in parts]
            if not lead <= ERRORS * stats.sem(leads):
                faults.append((name, f"{rival} leads {own:.4f} by {lead:.4f}", at_fit + said))
    return verdict(trial, faults)


@or_refused
def size(trial, p_values, samples=100, n=300, levels=(0.05, 0.5)):
    """Each test rejects a true hypothesis at its stated rate, within four binomial errors.

    ``p_values`` is a function of the trial and a table, which returns a p-value by the name of each test.
    """
    heard = [listen(p_values, trial, trial.draw(n, seed)) for seed in range(samples)]
    faults = []
    for name in heard[0].value:
        found = np.array([each.value[name] for each in heard], dtype=float)
        assert ((found >= 0) & (found <= 1)).all(), f"{name}: {found}"
        excused = [each.warnings for each in heard if excuses_given(trial, name, each.warnings)]
        for rate in levels:
            least, most = stats.binom.ppf([TAIL, 1 - TAIL], samples, rate)
            if not least <= (rejected := (found <= rate).sum()) <= most:
                what = f"rejects {rejected} of {samples} at the level {rate}"
                faults.append((name, what, excused[0] if len(excused) >= 0.9 * samples else []))
    return verdict(trial, faults)
