"""Every example in the README, the docs and examples/ runs, also from an installed package."""

import os
import re
import runpy
import shutil
import site
import subprocess
import sys

import manual
import pytest
from helpers import our_warnings_allowed
from manual import PAGES, ROOT


def code_of(page):
    return "\n".join(example["code"] for example in manual.examples(page))


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda p: p.name)
def test_a_page_shows_what_its_examples_print(page):
    for example, printed in zip(manual.examples(page), manual.run(page)):
        shown = example["output"] or ""
        assert manual.agree(shown, printed), f"Run: python tests/manual.py {page}\n{shown}\n{printed}"


def test_outputs_agree_only_up_to_rounding():
    assert manual.agree("B10: 230.4 h", "B10:  230.5 h")
    assert not manual.agree("B10: 230 h", "B10: 206 h") and not manual.agree("B10: 230 h", "B10: 230 days")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_examples_fit_the_page_and_hold_no_assertions(page):
    for example in manual.examples(page):
        assert not re.search(r"^\s*assert\b", example["code"], flags=re.MULTILINE)
        assert not [line for line in example[0].splitlines() if len(line) > manual.WIDTH]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with our_warnings_allowed():
        runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_files_that_a_page_names_exist(page):
    for name in re.findall(r"`([\w/]+(?:\.py|/))[` ]", page.read_text(encoding="utf-8")):
        assert any((ROOT / folder / name).exists() for folder in ("", "cr_estimators", "benchmarks")), name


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
