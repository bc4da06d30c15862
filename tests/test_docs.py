"""Every example in the README, the docs and examples/ runs, also from an installed package."""

import os
import re
import runpy
import shutil
import site
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from helpers import our_warnings_allowed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL))


@pytest.mark.parametrize(
    "path", [*filter(code_of, PAGES), *sorted((ROOT / "examples").glob("*.py"))], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ApproximationWarning")
def test_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "example.py"
    script.write_text(
        code_of(path) if path.suffix == ".md" else path.read_text(encoding="utf-8"), encoding="utf-8"
    )
    with our_warnings_allowed():
        runpy.run_path(str(script), run_name="__main__")
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), flags=re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_installed_package_runs_the_readme_outside_the_checkout(kind, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT / "cr_estimators", source / "cr_estimators", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if kind == "git":
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        for step in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
            run("git", *step.split(), cwd=source)
        target = f"git+{source.as_uri()}"
    else:
        run(
            sys.executable,
            "-m",
            "build",
            f"--{kind}",
            "--no-isolation",
            "--outdir",
            tmp_path / "dist",
            source,
        )
        (target,) = (tmp_path / "dist").iterdir()
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        target,
    )
    # -S leaves out the editable install; the dependencies are borrowed from this environment.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), *site.getsitepackages()]),
        "MPLBACKEND": "Agg",
    }
    check = "\nd = cr.datasets\nprint([len(getattr(d, name)()) for name in d.__all__], d.__file__)"
    printed = run(
        sys.executable, "-S", "-c", code_of(ROOT / "README.md") + check, cwd=tmp_path, env=environment
    )
    assert f"[58, 60, 79, 128, 74, 35] {tmp_path / 'site'}" in printed
    assert (tmp_path / "site/cr_estimators/py.typed").exists()
