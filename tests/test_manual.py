"""The manual's examples run and print what it says they do, its links lead somewhere, and it builds into a site."""

import contextlib
import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from conftest import needed

import m5c
from m5c.cli import build_parser, main
from m5c.settings import STUDIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"^(?:m5c|python3 quickstart\.py) ((?:report|match|batch|lab|assign|mark)\b.*)", re.MULTILINE)


def code_blocks(page):
    """Return the language and the text of each fenced block on a page."""
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def run_python(code, names):
    """Run a block with the names that the page has defined so far, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def run_commands(code):
    for line in COMMAND.findall(code.replace("\\\n", " ")):
        words = shlex.split(line, comments=True)
        build_parser().parse_args(words)
        starts_a_server = words[0] == "lab" and not {"--no-launch", "--html"} & set(words)
        # The experiments and the server have tests of their own.
        if not starts_a_server and not set(words) & set(STUDIES):
            assert main(words) == 0, line


def last_number_from_r(code):
    needed(shutil.which("Rscript"), "R")
    Path("example.R").write_text(code)
    done = subprocess.run(["Rscript", "example.R"], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def without_spacing(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", [page for page in PAGES if code_blocks(page)], ids=lambda page: page.stem)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    printed = ""
    for language, code in code_blocks(page):
        if language == "python":
            printed = run_python(code, names)
        elif language == "text" and printed:
            assert without_spacing(code) in without_spacing(printed)
        elif language == "yaml":
            Path("plan.yml").write_text(code)
        elif language == "csv":
            Path("roster.csv").write_text(code)
        elif language == "sh":
            run_commands(code)
        elif language == "r" and "library(" not in code:
            # An example in base R reads the export, and must arrive at the same estimate.
            assert last_number_from_r(code) == pytest.approx(names["result"].effect)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_pages_build_into_a_site(tmp_path):
    words = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "<table" in (tmp_path / "reference.html").read_text("utf-8")


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == m5c.__version__


@pytest.mark.parametrize("name", ["match", "read_table", "explore", "CausalM5Tree", "select_controls", "balance_table"])
def test_docstring_examples_run(name):
    module = sys.modules[getattr(m5c, name).__module__]
    outcome = doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted
    assert not outcome.failed
