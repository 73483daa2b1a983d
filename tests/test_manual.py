"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import needed

import m5c
from m5c.cli import build_parser, main
from m5c.settings import STUDIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            Path("plan.yml").write_text(code)
        elif language == "r":
            needed(shutil.which("Rscript"), "R")
            printed = subprocess.run(["Rscript", "-e", code.replace("\n", ";")], capture_output=True, text=True).stdout
            assert float(printed.split()[-1]) == pytest.approx(names["result"].estimates.at["m5c_mf", "att"])
        for line in re.findall(r"^(?:m5c|python3 quickstart\.py)( (?:report|match|batch|lab)\b.*)", code, re.MULTILINE):
            words = shlex.split(line, comments=True)
            build_parser().parse_args(words)
            # The experiments and the server have tests of their own.
            if not set(words) & set(STUDIES) and words != ["lab"]:
                assert main(words) == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (page, anchor)


@pytest.mark.parametrize(
    "thing", [m5c.match, m5c.CausalM5Tree, m5c.select_controls, m5c.balance_table, m5c.datasets.load]
)
def test_docstring_examples_run(thing):
    outcome = doctest.testmod(sys.modules[thing.__module__], optionflags=doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted and not outcome.failed
