"""Reports as a user gets them: through a real kernel, in a real browser, and as a Word file."""

import base64
import errno
import json
import re
import shlex
import signal
import subprocess
import sys
import zipfile
from html import unescape
from pathlib import Path

import docx
import nbformat
import numpy as np
import pandas as pd
import psutil
import pytest
from support import M5C, is_gone, kill_tree, run, table, wait_for

import m5c
from m5c._utils.assets import NOTEBOOKS
from m5c.cli import main
from m5c.report import kernel

MARKUP = "<script>window.broken=1</script> $a^$ {{ 7*7 }} \"'"
COLUMNS = ["--treatment", "t", "--outcome", "y"]


def notebook_with(folder, *cells):
    notebook = nbformat.read(NOTEBOOKS / "report.ipynb", 4)
    notebook.cells += cells
    nbformat.write(notebook, folder / "own.ipynb")
    return folder / "own.ipynb"


@pytest.fixture(scope="module")
def nhefs_report(tmp_path_factory):
    return m5c.write_report(
        example="nhefs", output=tmp_path_factory.mktemp("report") / "new {folder} é" / "r.html", by="sex"
    )


@pytest.fixture(scope="module")
def nhefs_result(nhefs):
    return m5c.match(nhefs.frame, **nhefs.arguments).labelled(nhefs.labels)


def test_the_first_screen_has_the_result_the_covariates_and_the_refined_estimate(
    page, nhefs_report, nhefs_result, nhefs
):
    page.goto(nhefs_report.as_uri())
    first_screen = page.inner_text("#section-1")
    refined = m5c.match(nhefs.frame, **nhefs.arguments, method="refined")
    assert f"{nhefs_result.effect:.2f} kg higher" in first_screen
    assert all(nhefs.labels[name] in first_screen for name in nhefs.covariates)
    assert "leaves the groups unbalanced" in first_screen
    assert f"gives a difference of {refined.effect:.2f} kg" in first_screen
    assert "wt82_71" not in first_screen and "method=" not in first_screen


def test_the_page_works_offline_and_the_rules_are_one_click_from_the_top(page, nhefs_report, nhefs_result):
    page.goto(nhefs_report.as_uri())
    assert page.locator("h2").all_inner_texts()[:3] == ["Summary", "Methods", "Results"]
    assert nhefs_result.tree.rules()[-1] in page.inner_text(page.get_attribute("nav a:has-text('rules')", "href"))
    assert page.is_visible(page.get_attribute("nav a:has-text('Matched sets')", "href") + " .viewer")
    assert re.search(r"(\d+) of \1 agree", page.inner_text("main"))
    assert "Effects by Sex" in page.inner_text("main")
    assert page.evaluate("[...document.images].every((image) => image.alt)")

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert [url for url in page.requested if not url.startswith("data:")] == [nhefs_report.as_uri()]
    assert not page.errors


def test_the_viewer_shows_the_results_own_matched_sets(page, nhefs_report, nhefs_result):
    result = nhefs_result
    page.goto(nhefs_report.as_uri())
    unit = result.units["n_matched"].idxmax()
    page.fill(".viewer input", str(unit))
    controls = {f"Control {label}" for label in result.pairs.query("treated == @unit")["control"]}
    assert set(page.locator(".viewer thead th").all_inner_texts()) == controls | {"", f"Treated {unit}"}

    page.fill(".viewer input", "")
    page.click(".viewer .next")
    assert page.inner_text(".viewer .set b") == f"Unit {result.units.index[12]}"

    def shown_distance():
        return float(re.search(r"([\d.]+) SD away", page.inner_text(".viewer .set p"))[1])

    page.select_option(".viewer .order", "worst")
    worst = shown_distance()
    page.click(".viewer .next")
    assert shown_distance() < worst

    page.select_option(".viewer .leaf", "1")
    assert page.inner_text(".viewer .status").endswith(f"of {result.leaves.at[1, 'n_treated']}")

    page.select_option(".viewer .leaf", "")
    page.click(".viewer .reused summary")
    page.click(".viewer .reused button")
    weights = result.pairs.groupby("control")["weight"]
    assert page.inner_text(".viewer .status").endswith(f"of {weights.size()[weights.sum().idxmax()]}")
    assert not page.errors


def test_users_text_stays_text(page, tmp_path):
    outcome = f"{MARKUP}\x1b 年"
    frame = table().rename(columns={"age": f"_{MARKUP}", "y": outcome, "smoker": 7})
    frame["city"] = frame["city"].replace("Lyon", "</script><img src=x onerror=window.broken=1>")
    frame.index = frame.index.map("</script><b id=planted>{}".format)
    path = m5c.write_report(frame, tmp_path / "r.html", "t", outcome, by=["city"], psi=5, keep_notebook=True)
    page.goto(path.as_uri())
    assert MARKUP in page.inner_text("h1")
    assert "onerror" in page.inner_text("main")
    assert page.evaluate("window.broken") is None
    assert not page.locator("#planted").count() and not page.errors
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    for cell in nbformat.read(tmp_path / "r.ipynb", 4).cells:
        for output in cell.get("outputs", []):
            assert "<script>window" not in output.get("data", {}).get("text/html", "")


def test_forty_long_names_fit_a_phone_and_a_desk(page, tmp_path):
    rng = np.random.default_rng(0)
    names = [f"baseline_questionnaire_section_b_self_reported_frequency_of_item_no_{n:02}" for n in range(40)]
    frame = pd.DataFrame(rng.normal(size=(900, 40)), columns=names)
    frame["t"] = frame.index % 5 == 0
    frame["y"] = 9 * (frame[names[0]] > 0) * frame[names[1]] + rng.normal(size=len(frame))
    page.goto(m5c.write_report(frame, tmp_path / "r.html", "t", "y", method="refined", psi=5).as_uri())
    page.evaluate("document.querySelectorAll('details').forEach((fold) => { fold.open = true; })")
    boxes = "html, .viewer, .viewer :is(th, td), .slopes li, .slopes span, p, h1, th"
    spilled = f"[...document.querySelectorAll('{boxes}')].filter((box) => box.scrollWidth > box.clientWidth + 1).length"
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_timeout(200)
        assert page.evaluate(spilled) == 0
    love_plot = base64.b64decode(page.get_attribute("img[alt^='Love plot']", "src").split(",")[1]).decode()
    assert len(set(re.findall(r">([^<]*no_\d\d)</text>", love_plot))) == 40


def test_a_word_file_has_real_tables_that_mark_poor_balance_and_do_not_break(tmp_path):
    name = r"<w:p>&\input{x} 50% $a_b$ #1"
    table().rename(columns={"age": name}, index="patient-{}".format).to_csv(tmp_path / "t.csv")
    (tmp_path / "labels.yml").write_text("y: Score (points)")
    options = ["--no-rows", "--caliper=income=9000", "--psi=1", "--labels", str(tmp_path / "labels.yml")]
    assert main(["report", str(tmp_path / "t.csv"), *COLUMNS, *options, "-o", str(tmp_path / "r.docx")]) == 0

    document = docx.Document(tmp_path / "r.docx")
    text = "\n".join(paragraph.text for paragraph in document.paragraphs)
    assert "Table 1. Characteristics" in text and "(Figure 1)" in text and "points higher" in text
    (supplement,) = [paragraph for paragraph in document.paragraphs if paragraph.text == "Supplement"]
    assert supplement.paragraph_format.page_break_before
    assert len(document.inline_shapes) > 5
    assert "patient-" not in zipfile.ZipFile(tmp_path / "r.docx").read("word/document.xml").decode()

    rows = document.tables[1].rows
    assert f"{name}, mean (SD)" in [row.cells[0].text for row in rows]
    assert all(row.cells[0].paragraphs[0].paragraph_format.keep_with_next for row in rows)
    smds = [row.cells[-1] for row in rows[2:] if row.cells[-1].text]
    is_bold = [bool(cell.paragraphs[0].runs[0].bold) for cell in smds]
    assert is_bold == [float(cell.text.lstrip("−")) > 0.1 for cell in smds]
    assert any(is_bold)


def test_the_printed_command_reproduces_the_result(tmp_path):
    frame = table().rename(columns={"age": "age, in years", "y": "-y $HOME"})
    frame["t"] += 1
    frame.to_csv(tmp_path / "my data.csv", index=False)
    arguments = {
        "treated": 2,
        "covariates": ["age, in years", "city"],
        "caliper": {"age, in years": 1, "income": 3000},
        "psi": 6,
    }
    reading = {"verbatim": ["city"], "clean": False}
    path = m5c.write_report(tmp_path / "my data.csv", tmp_path / "r.html", "t", "-y $HOME", **arguments, **reading)
    html = path.read_text("utf-8")
    expected = m5c.match(frame, "t", "-y $HOME", **arguments)
    command = shlex.split(unescape(re.search(r"<pre>(m5c report .*)</pre>", html)[1]))
    assert "--no-clean" in command and "--verbatim" in command
    assert json.loads(run("match", *command[2:], "--json", cwd=tmp_path).stdout)["att"] == expected.att
    assert expected.n_unmatched and "No control in its leaf" in html


def test_no_rows_leaves_out_every_row(tmp_path):
    frame = table().rename(index="patient-{}".format)
    frame["income"] = frame["income"].map("${:,.2f}".format)
    m5c.write_report(
        frame, tmp_path / "r.html", "t", "y", rows=False, caliper={"income": 200}, psi=5, keep_notebook=True
    )
    for name in ("r.html", "r.ipynb"):
        text = (tmp_path / name).read_text("utf-8")
        assert "patient-" not in text
        assert not any(value in text for value in frame["income"])
        assert "without a match" in text and "is read as numbers" in text


def test_an_instructors_cell_and_template_are_used(tmp_path, monkeypatch):
    own = notebook_with(
        tmp_path,
        nbformat.v4.new_markdown_cell("## For the class\n\nA <b>note</b>."),
        nbformat.v4.new_code_cell(
            "import sys\nprint('ψ is', result.settings.psi, sys.prefix)\nm5c.plots.estimates(result);"
        ),
    )
    (tmp_path / "own.j2").write_text('{% extends "report.html.j2" %}{% block footer %}Course 101{% endblock %}')
    # Another environment's kernel, registered under the usual name, must not be used.
    other_kernel = tmp_path / "kernels" / "python3"
    other_kernel.mkdir(parents=True)
    (other_kernel / "kernel.json").write_text('{"argv": ["false"], "language": "python", "display_name": "Other"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    own_files = ["--notebook", own, "--template", "own.j2"]
    done = run("report", "--example", "tutoring", "--psi", 7, *own_files, "--export", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    html = (tmp_path / "report.html").read_text("utf-8")
    for words in ("For the class", "&lt;b&gt;note", f"ψ is 7 {sys.prefix}", "Course 101", "data:image/png"):
        assert words in html
    assert (tmp_path / "out" / "pairs.csv").exists()


def test_the_whole_cdc_table_fits_in_one_page(cdc, tmp_path):
    assert main(["report", "--example", "cdc", "-o", str(tmp_path / "r.html")]) == 0
    html = (tmp_path / "r.html").read_text("utf-8")
    viewer = json.loads(re.search(r'<script type="application/json">(.*)</script>', html)[1])
    assert viewer["total"] == 12_081 and "241,599" in html and "not medical evidence" in html
    assert (tmp_path / "r.html").stat().st_size < 8_000_000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["data.csv", "--treatment", "t", "--outcome", "why"], "no column 'why'"),
        (["data.csv", "--treatment", "city", "--outcome", "y"], "Treatment 'city'"),
        (["data.csv", "--outcome", "y"], "--treatment"),
        (["data.csv", *COLUMNS, "--psi", "0"], "psi"),
        (["data.csv", *COLUMNS, "--by", "town"], "'town'"),
        (["data.csv", *COLUMNS, "-o", "./data.csv"], "would overwrite"),
        (["data.csv", *COLUMNS, "-o", "data.csv/r.html"], "not a folder"),
        (["data.csv", *COLUMNS, "--template", "none.j2"], "none.j2"),
        (["data.csv", *COLUMNS, "--notebook", "data.csv"], "not a Jupyter notebook"),
        (["data.csv", *COLUMNS, "--full"], "--full"),
        (["absent.csv", *COLUMNS], "no such file"),
        (["simulation", "--psi", "5"], "--psi"),
        (["simulation", "--methods", "bort"], "'bart'"),
        (["cdc-case-study"], "cdc_diabetes.csv"),
        ([], "Give one table"),
    ],
)
def test_bad_input_is_named_before_any_kernel_starts(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(kernel, "own_kernel", lambda *_: pytest.fail("a kernel was started"))
    table().to_csv("data.csv", index=False)
    assert main(["report", *words]) == 2
    assert cause in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["data.csv"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("mishap", ["interrupt", "terminate", "kill", "kill the kernel", "time out"])
def test_a_stopped_report_leaves_the_earlier_one_and_no_process(tmp_path, mishap):
    notebook = nbformat.read(NOTEBOOKS / "report.ipynb", 4)
    notebook.cells[2:] = [nbformat.v4.new_code_cell("import time\nopen('started', 'w').close()\ntime.sleep(600)")]
    nbformat.write(notebook, tmp_path / "slow.ipynb")
    (tmp_path / "report.html").write_text("earlier")
    words = [
        "report",
        "--example",
        "tutoring",
        "--notebook",
        "slow.ipynb",
        "--timeout",
        "5" if mishap == "time out" else "900",
    ]
    process = subprocess.Popen([*M5C, *words], cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    try:
        wait_for((tmp_path / "started").exists)
        children = psutil.Process(process.pid).children(recursive=True)
        if mishap == "kill the kernel":
            children[0].kill()
        elif mishap != "time out":
            process.send_signal(
                {"interrupt": signal.SIGINT, "terminate": signal.SIGTERM, "kill": signal.SIGKILL}[mishap]
            )
        errors = process.communicate(timeout=120)[1]
    finally:
        kill_tree(process)
    wait_for(lambda: all(map(is_gone, children)), 30)
    assert process.returncode != 0 and len(errors.splitlines()) == (0 if mishap == "kill" else 1), errors
    assert (tmp_path / "report.html").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "slow.ipynb", "started"}


def test_a_failing_cell_or_a_full_disk_leaves_the_earlier_report(tmp_path, monkeypatch):
    own = notebook_with(tmp_path, nbformat.v4.new_code_cell("1 / 0"))
    (output := tmp_path / "r.html").write_text("earlier")
    with pytest.raises(m5c.InputError, match="ZeroDivisionError"):
        m5c.write_report(table(), output, "t", "y", psi=3, notebook=own)

    def fill_the_disk(path, text, **_):
        path.write_bytes(text[:99].encode())
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(m5c.InputError, match="No space left"):
        m5c.write_report(table(), output, "t", "y", psi=3)
    assert output.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2
