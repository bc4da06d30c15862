"""The site: the manual, with the figures that its examples draw, and a reference from the docstrings."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from sphinx.application import Sphinx

import cr_estimators

project, release = "cr_estimators", cr_estimators.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True

EXAMPLE = re.compile(r"```python\n(.*?)```\n", re.DOTALL)


def draw_figures(app: Sphinx, page: str, source: list[str]) -> None:
    """Run the examples of a page that plots, and put each figure under the example that drew it."""
    if not any("plot" in code for code in EXAMPLE.findall(source[0])):
        return
    folder, names = Path(app.srcdir, "figures"), {"__name__": "__main__"}
    folder.mkdir(exist_ok=True)

    def run(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[1], names)
        shown = [f"\n```text\n{printed.getvalue()}```\n"] if printed.getvalue() else []
        for number in plt.get_fignums():
            name = f"{page}-{example.start()}-{number}.png"
            plt.figure(number).savefig(folder / name, dpi=100, bbox_inches="tight")
            shown.append(f"\n![What the example above draws](figures/{name})\n")
        plt.close("all")
        return example[0] + "".join(shown)

    plt.switch_backend("Agg")
    # The tests judge the examples' warnings; here only Sphinx's own count.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source[0] = EXAMPLE.sub(run, source[0])


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("source-read", draw_figures)
