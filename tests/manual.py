"""Runs the examples of the manual's pages, and writes what each prints in a text block below it.

python tests/manual.py docs/cox.md README.md
"""

import contextlib
import io
import math
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WIDTH = 88
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<output>.*?)```\n)?", re.DOTALL)
NUMBER = re.compile(r"(-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)")


def examples(page):
    return list(EXAMPLE.finditer(page.read_text(encoding="utf-8")))


def run(page):
    """Return what each example prints, with the package's warnings. Any other warning is an error."""
    import lifelines.exceptions

    from cr_estimators import exceptions

    def show(message, category, *_):
        print(textwrap.fill(f"{category.__name__}: {message}", WIDTH, subsequent_indent="  "))

    codes, names, outputs = [each["code"] for each in examples(page)], {"__name__": "__main__"}, []
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        pd.option_context("display.width", WIDTH, "display.max_columns", 20),
    ):
        for code in codes:
            with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
                warnings.showwarning = show
                warnings.simplefilter("ignore", lifelines.exceptions.ApproximationWarning)
                for name in exceptions.__all__:
                    if name.endswith("Warning"):
                        warnings.simplefilter("default", getattr(exceptions, name))
                exec(compile(code, page.name, "exec"), names)
            outputs.append("".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()))
    plt.close("all")
    return outputs


def agree(shown, printed):
    """Tell whether two outputs have the same words, and numbers that differ by rounding at most."""
    first, second = (NUMBER.split(text) for text in (shown, printed))
    if ["".join(text.split()) for text in first[::2]] != ["".join(text.split()) for text in second[::2]]:
        return False
    for a, b in zip(first[1::2], second[1::2]):
        last_digit = 10.0 ** -len(a.partition(".")[2]) if "." in a and "e" not in a else 0.0
        values = (float(text.replace(",", "")) for text in (a, b))
        if not math.isclose(*values, rel_tol=2e-3, abs_tol=1.01 * last_digit):
            return False
    return True


def refresh(page):
    outputs = iter(run(page))

    def with_output(example):
        output = next(outputs)
        return f"```python\n{example['code']}```\n" + (f"\n```text\n{output}```\n" if output else "")

    page.write_text(EXAMPLE.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(each)
