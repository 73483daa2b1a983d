"""What goes to a reviewer: Table 1, the cross-check, the methods paragraph, Word and LaTeX, on any table."""

import base64
import re
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import table

import m5c
from m5c.cli import main
from m5c.estimation.diagnostics.cross_check import CrossCheck
from m5c.output.plots.style import distinct
from m5c.output.table_one import flow

PREFIX = "baseline_questionnaire_section_b_self_reported_frequency_of_item_no"


def test_table_one_equals_pandas():
    frame = table()
    result = m5c.match(frame, "t", "y", method="refined")
    found, controls, used = result.table_one(), frame.query("t == 0"), result.matched_data().query("t == 0")
    assert found.at["age", "control_before"] == f"{controls['age'].mean():.1f} ({controls['age'].std():.1f})"
    assert found.at["smoker", "control_before"] == f"{controls['smoker'].sum()} ({controls['smoker'].mean():.1%})"
    assert found.at["age", "control_after"].startswith(f"{np.average(used['age'], weights=used['weight']):.1f} (")
    assert found["smd_after"].equals(result.balance["smd_after"])


def test_the_flow_accounts_for_every_row():
    frame = table().assign(t=lambda f: f["t"].mask(f.index < 20, 2), age=lambda f: f["age"].mask(f.index % 30 == 29))
    result = m5c.match(frame, "t", "y", treated=1, control=0, missing="drop", caliper={"income": 300})
    found = flow(result)
    assert found.loc["Read"].tolist() == [*frame["t"].value_counts()[[1, 0, 2]], 240]
    assert (found.drop(["Read", "Analysed"]).sum() == found.loc["Read"]).all()
    assert found.at["Found no match", "Treated"] == result.n_unmatched > 0
    assert found.at["In the matched data", "All"] == len(result.matched_data())


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_the_cross_check_equals_statsmodels(estimand):
    frame = table(n=900).drop(columns="city")
    found, x, t = (
        m5c.match(frame, "t", "y", estimand=estimand).cross_check(),
        sm.add_constant(frame.iloc[:, :3]),
        frame["t"] == 1,
    )
    target = {"att": t, "atc": ~t, "ate": t | ~t}[estimand]
    one, zero = (sm.OLS(frame["y"][arm], x[arm]).fit().predict(x) for arm in (t, ~t))
    assert found.at["regression", "effect"] == pytest.approx((one - zero)[target].mean())
    logit = sm.Logit(t, x).fit(disp=0)
    chance = logit.predict(x)
    weights = {"att": chance, "atc": 1 - chance, "ate": 1}[estimand] / chance.where(t, 1 - chance)
    assert found.at["iptw", "effect"] == pytest.approx(
        sm.WLS(frame["y"], sm.add_constant(t * 1), weights).fit().params["t"], rel=1e-4
    )
    smd = m5c.balance_table(frame.drop(columns="y"), "t", weights=weights)["smd_after"].abs().max()
    assert found.at["iptw", "worst_smd"] == pytest.approx(smd, abs=1e-4)
    odds = logit.fittedvalues
    gaps = [
        (frame["y"][i] - frame["y"][(odds[t != t[i]] - odds[i]).abs().idxmin()]) * (1 if t[i] else -1)
        for i in frame.index[target]
    ]
    assert found.at["psm", "effect"] == pytest.approx(np.mean(gaps), abs=0.02)
    assert found.at["refined", "effect"] == m5c.match(frame, "t", "y", estimand=estimand, method="refined").effect


def test_the_cross_checks_intervals_are_as_wide_as_its_estimates_vary():
    runs = pd.concat(m5c.match(table(seed, 500), "t", "y", psi=4).cross_check() for seed in range(60))
    ratio = ((runs["ci_high"] - runs["ci_low"]) / 3.92).groupby(level=0).mean() / runs["effect"].groupby(level=0).std()
    assert ratio[["regression", "iptw", "psm"]].between(0.8, 1.3).all()


def test_methods_that_disagree_are_a_reason_for_doubt(nhefs):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 12))
    frame = pd.DataFrame(x).assign(t=rng.random(4000) < 1 / (1 + np.exp(3 - x.sum(axis=1) / 2)), y=x.sum(axis=1))
    assert "refined method gives" in next(CrossCheck.of(m5c.match(frame, "t", "y").fit).find_warnings())
    assert not list(CrossCheck.of(m5c.match(nhefs.frame, **nhefs.arguments).fit).find_warnings())


def test_the_methods_paragraph_follows_the_settings():
    frame = table().assign(site=lambda f: f.index % 30)
    plain = m5c.match(frame, "t", "y", ["age", "city"], psi=7).methods()
    assert all(words in plain for words in ("(ATT)", "“age” and “city”", "7 nearest", "Econometrica", m5c.__version__))
    other = m5c.match(frame, "t", "y", ["age"], ratio=2, cluster="site", caliper={"age": 9}).methods()
    assert all(
        words in other for words in ("2 controls without replacement", "30 clusters", "at most 9", "Rosenbaum PR")
    )
    assert "without replacement" not in plain and "cluster" not in plain and "integer program" not in other


def test_word_and_latex_keep_users_text_as_text_and_no_rows(tmp_path):
    name = r"<w:p>&\input{x} 50% $a_b$ #1"
    table().rename(columns={"age": name}, index="patient-{}".format).to_csv(tmp_path / "t.csv")
    (tmp_path / "labels.yml").write_text("y: Score (points)")
    words = [
        "report",
        tmp_path / "t.csv",
        "--treatment=t",
        "--outcome=y",
        "--no-rows",
        "--caliper=income=300",
        "--psi=4",
    ]
    words += ["--labels", tmp_path / "labels.yml", "-o", tmp_path / "r.docx", "--export", tmp_path / "out"]
    assert main(list(map(str, words))) == 0
    document = docx.Document(tmp_path / "r.docx")
    text = "\n".join(paragraph.text for paragraph in document.paragraphs)
    assert name in [row.cells[0].text for row in document.tables[1].rows] and len(document.inline_shapes) > 5
    assert "Table 1. The groups" in text and "Figure 1. " in text and "points higher" in text
    assert "patient-" not in zipfile.ZipFile(tmp_path / "r.docx").read("word/document.xml").decode()
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert {"estimates.tex", "love.svg", "love.png", "cross_check.png"} <= files.keys()
    assert not any(b"patient-" in content for content in files.values())
    assert rb"\textless{}w:p\textgreater{}\&\textbackslash{}input\{x\} 50\% \$a\_" in files["table_one.tex"]


def test_forty_long_names_fit_a_phone_and_a_desk(page, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1500, 40)), columns=[f"{PREFIX}_{n:02}" for n in range(40)])
    frame = frame.assign(
        t=frame.index % 5 == 0, y=9 * (frame.iloc[:, 0] > 0) * frame.iloc[:, 1] + rng.normal(size=1500)
    )
    page.goto(m5c.write_report(frame, tmp_path / "r.html", "t", "y", method="refined").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach((fold) => { fold.open = true; })")
    boxes = "html, .viewer, .viewer :is(th, td), .slopes li, .slopes span, p, h1, th"
    spilled = f"[...document.querySelectorAll('{boxes}')].filter((box) => box.scrollWidth > box.clientWidth + 1).length"
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_timeout(200)
        assert page.evaluate(spilled) == 0
    love = base64.b64decode(page.get_attribute("img[alt^='Love plot']", "src").split(",")[1]).decode()
    assert len(set(re.findall(r">([^<]*no_\d\d)</text>", love))) == 40 and not page.errors


@pytest.mark.parametrize(
    "names", [[f"{'a' * 40}{n}{'b' * 40}" for n in range(12)], [f"{n}{'a' * 70}" for n in range(12)]]
)
def test_shortened_names_stay_distinct(names):
    assert len(set(distinct(names, 20))) == 12 and max(map(len, distinct(names, 20))) <= 20


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"estimand": "ate", "weights": "w", "method": "refined"},
            ["Effect on everyone", "(ATE)", "The tree of the treated units", "Sampling weights (“w”)"],
        ),
        (
            {"estimand": "atc", "outcome": "smoker"},
            ["Effect on the controls", "been treated", "risk ratio of", "Each control is compared"],
        ),
        ({"outcome": None, "ratio": 2}, ["1:2 without replacement", "no effect is estimated", "no integer programs"]),
    ],
)
def test_the_report_and_the_explorer_name_the_design(tmp_path, options, words):
    frame = table().assign(w=lambda f: 1 + f.index % 3)
    arguments = {"treatment": "t", "outcome": "y", "covariates": ["age", "income"], "psi": 5} | options
    text = m5c.write_report(frame, tmp_path / "r.html", **arguments).read_text("utf-8")
    assert [phrase for phrase in words if phrase not in text] == [] and "Effect on the treated" not in text
    widget = m5c.explore(frame, **arguments)
    widget.psi = 6
    assert widget.result.worst_smd == m5c.match(frame, **arguments | {"psi": 6}).worst_smd
    assert (
        "Effect on the treated" not in widget.panels["estimate"].value and "warn" not in widget.panels["status"].value
    )
