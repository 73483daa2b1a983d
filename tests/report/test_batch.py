import pytest
from support import matched, table

from m5c.cli import main
from m5c.report.batch.plan import read_plan
from m5c.report.runs.runner import Runner

START = "version: 1\ndefaults: {data: t.csv, treatment: t, outcome: y, covariates: [age, income], psi: 4}\n"


@pytest.fixture
def plan(tmp_path):
    table().assign(holed=lambda f: f["y"].mask(f.index == 0), no=lambda f: f["smoker"]).to_csv(
        tmp_path / "t.csv", index=False
    )
    return tmp_path / "plan.yml"


def test_a_version_1_plan_expands(plan):
    plan.write_text(
        START
        + """
reports:
  - {name: tuning, grid: {lambda: [0, 0.5], psi: [5, 10]}, caliper: {age: 2.5}}
  - {name: groups, subgroup: no, rows: false}
  - {name: student, example: tutoring, treatment: tutored, outcome: exam_score, covariates: null, grid: {seed: [1, 2]}}
"""
    )
    entries = read_plan(plan)[1]
    assert [e.name for e in entries[3:]] == [
        "tuning, lambda = 0.5, psi = 10",
        "groups, no = 0",
        "groups, no = 1",
        "student, seed = 1",
        "student, seed = 2",
    ]
    assert entries[3].arguments == {
        "treatment": "t",
        "outcome": "y",
        "covariates": ["age", "income"],
        "lambda_": 0.5,
        "psi": 10,
        "caliper": {"age": 2.5},
    }
    assert len(entries[5].source.frame) == table()["smoker"].sum() and entries[5].page_options == {"rows": False}
    assert entries[6].source.checksum != entries[7].source.checksum


def test_one_failure_does_not_stop_the_others_and_a_rerun_resumes(plan, page, capsys):
    plan.write_text(START + "reports:\n- {name: '<i>a</i> #1', subgroup: smoker}\n- {name: index, outcome: holed}\n")
    words = ["batch", str(plan), "-o", str(out := plan.parent / "out {x}")]
    assert main(words) == 1 and "Failed: index" in capsys.readouterr().err
    page.goto((out / "index.html").as_uri())
    expected = f"{matched(table().query('smoker == 1'), covariates=['age', 'income'], psi=4).att:.2f}"
    assert "'holed' (1)" in page.inner_text(".warn") and expected in page.inner_text("table")
    page.get_by_role("link", name="<i>a</i> #1, smoker = 1").click()
    assert expected in page.inner_text(".tiles") and not page.errors

    saved = {path: path.stat().st_mtime_ns for path in (out / ".runs").iterdir()}
    plan.write_text(plan.read_text().replace("outcome: holed", "outcome: holed, missing: drop"))
    assert main(words) == 0 and len(list(out.glob("*.html"))) == 4
    assert len(saved) == 2 and all(path.stat().st_mtime_ns == stamp for path, stamp in saved.items())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "block of"),
        ("reports: [{}]", "version: 1"),
        ("version: 2", "got '2'"),
        ("version: 1\nreports: [", "line 2"),
        (START + "reports: [{}, {lamda: 1}]", "Did you mean 'lambda'"),
        (START + "reports: [{psi: 3, psi: 4}]", "'psi' is given twice"),
        (START + "grid: {psi: [5, 0]}", "got 0"),
        (START + "grid: {psi: 5}", "must be a list"),
        (START + "reports: [{psi: [5, 6]}]", "use grid"),
        (START + "grid: {outcome: [y, why]}", "no column 'why'"),
        (START + "reports: [{}, {data: gone.csv}]", "no such file"),
        (START + f"grid: {{psi: {list(range(1, 99))}, theta: {list(range(99))}}}", "Too many reports"),
    ],
)
def test_a_plan_is_checked_whole_before_anything_runs(plan, capsys, monkeypatch, text, words):
    monkeypatch.setattr(Runner, "run", lambda *_: pytest.fail("something ran"))
    plan.write_text(text)
    assert main(["batch", str(plan), "-o", str(plan.parent / "out")]) == 2
    assert words in capsys.readouterr().err and not (plan.parent / "out").exists()
