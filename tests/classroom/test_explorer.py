"""The explorer agrees with `match`, says what each move changed, and draws every design."""

import asyncio
import inspect
import re
from datetime import datetime
from html import unescape

import ipywidgets
import numpy as np
import pytest
from lxml import html as markup
from support import table

import m5c
from m5c.classroom.explorer.sketches import tree
from m5c.settings import OPTIONS

COVARIATES = ["age", "income", "smoker"]


def text_of(widget, panel):
    return " ".join(markup.fromstring(widget.panels[panel].value).text_content().split())


def test_explore_declares_every_argument_of_match_with_its_default():
    declared = inspect.signature(m5c.explore).parameters
    assert {name: declared[name].default for name in OPTIONS} == {name: OPTIONS[name].default for name in OPTIONS}
    with pytest.raises(m5c.InputError, match="lambda_"):
        m5c.explore(example="clinic", lamda=0.5)


def test_each_slider_matters_on_the_first_example_and_agrees_with_match(nhefs):
    widget = m5c.explore()
    first = widget.result.effect
    for name, value in {"lambda_": 0.5, "theta": 100, "psi": 5, "method": "refined"}.items():
        usual = getattr(widget, name)
        setattr(widget, name, value)
        assert widget.result.effect != first
        assert widget.result.effect == m5c.match(nhefs.frame, **nhefs.arguments, **{name: value}).effect
        assert widget.controls[name].value == value
        setattr(widget, name, usual)
    assert len(widget.tried) == 5
    assert "Outcome: Weight gain (kg)" in text_of(widget, "study")
    with pytest.raises(m5c.InputError, match="psi"):
        widget.psi = 0


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_on_the_clinic_every_slider_matters_and_says_why(method):
    widget = m5c.explore(example="clinic", method=method)
    for name, value in {"lambda_": 0.9, "theta": 200, "psi": 1}.items():
        before = widget.result.effect
        setattr(widget, name, value)
        assert widget.result.effect != before
        assert f"→ {value}. " in text_of(widget, "status")
        assert (tree.HIGHLIGHT in widget.panels["tree"].value) == (name != "psi")
    assert "☑ Use λ and θ" in text_of(widget, "tasks")
    distance_and_size = widget.trade([1, 20]).iloc[:, :2]
    assert (distance_and_size.loc[20] > distance_and_size.loc[1]).all()
    assert widget.panels["trade"].value.count("<svg") == 3


def test_a_matched_set_keeps_its_axes_while_the_sliders_move():
    widget = m5c.explore(example="clinic")

    def labels_and_their_places():
        labels = markup.fromstring(widget.panels["set"].value).findall(".//text")
        return [(label.text, label.get("x"), label.get("y")) for label in labels]

    first = labels_and_their_places()
    pictures = {widget.panels["set"].value}
    for name, value in {"psi": 3, "lambda_": 0.9, "theta": 200, "method": "refined"}.items():
        setattr(widget, name, value)
        assert labels_and_their_places() == first
        pictures.add(widget.panels["set"].value)
    assert len(pictures) > 2


def test_each_control_is_drawn_in_the_colour_of_its_leaf():
    widget = m5c.explore(example="clinic")
    clouds = markup.fromstring(widget.panels["leaves"].value).findall(".//path")
    assert [cloud.get("d").count("M") for cloud in clouds] == widget.result.leaves["n_control"].tolist()
    assert all(cloud.get("stroke") in widget.panels["tree"].value for cloud in clouds)


def test_a_large_tree_is_drawn_with_every_leaf_under_exactly_one_tip():
    x = np.linspace(0, 1, 2000)
    fitted = m5c.CausalM5Tree(method="refined").fit(x[:, None], np.sin(40 * x))
    tips = tree.visible_tips(fitted)
    assert len(tips) < fitted.n_leaves
    assert [leaf for tip in tips for leaf in tip.leaves] == list(range(fitted.n_leaves))


DESIGNS = [
    {"estimand": "atc"},
    {"estimand": "ate", "subgroups": "city"},
    {"ratio": 2, "min_ratio": 1, "caliper": 0.2},
    {"ratio": 1, "max_smd": 0.05, "method": "refined"},
    {"exact": ["city"], "caliper": {"age": 0}},
    {"cluster": "ward", "weights": "weight"},
    {"outcome": None},
    {"outcome": "status", "event": "dead"},
    {"outcome": "status", "event": "dead", "followup": "days", "horizon": 50},
    {"covariates": ["age", "gappy"], "missing": "impute", "imputations": 2},
    {"covariates": ["smoker"]},
]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: "-".join(design))
def test_every_design_is_drawn_and_agrees_with_match(design):
    rng = np.random.default_rng(0)
    frame = table(n=300)
    frame["ward"] = rng.integers(0, 60, len(frame))
    frame["weight"] = rng.uniform(1, 3, len(frame))
    frame["status"] = rng.choice(["alive", "dead"], len(frame))
    frame["days"] = rng.integers(1, 100, len(frame))
    frame["gappy"] = frame["income"].mask(rng.random(len(frame)) < 0.1)
    arguments = {"treatment": "t", "outcome": "y", "covariates": COVARIATES} | design

    widget = m5c.explore(frame, **arguments, blind=True)
    widget.part.value = len(widget.part.options) - 1
    widget.unit.value = len(widget.unit.options) - 1
    for name, value in {"lambda_": 0.0, "blind": False, "psi": 4}.items():
        setattr(widget, name, value)
        assert "results shown have not changed" not in text_of(widget, "status")
    expected = m5c.match(frame, **arguments, lambda_=0, psi=4)
    np.testing.assert_equal([widget.result.effect, widget.result.se], [expected.effect, expected.se])
    assert len(widget.trade([2])) == len(widget.sweep([0], [30], [2, 4])) == 2
    for name in ("tree", "love", "leaves", "set"):
        assert "<svg" in widget.panels[name].value
        assert "nan" not in widget.panels[name].value


def test_column_names_stay_text():
    frame = table().rename(columns={"age": "<i>a", "y": "<i>y"})
    widget = m5c.explore(frame, "t", "<i>y", covariates=["<i>a", "income"])
    shown = "".join(panel.value for panel in widget.panels.values())
    assert "&lt;i&gt;a" in shown
    assert "<i>" not in shown


def test_the_sweep_marks_poor_balance_but_not_noise():
    widget = m5c.explore(example="tutoring", method="refined")
    assert widget.sweep([0, 0.5], [30])["effect"].nunique() > 2
    assert " flag" not in widget.panels["sweep"].value
    widget = m5c.explore(example="nhefs")
    assert widget.sweep([0.1], [34], [5])["largest |SMD|"].max() > 0.1
    assert " flag" in widget.panels["sweep"].value


def test_psi_does_not_regrow_the_tree_and_the_last_change_wins():
    widget = m5c.explore(table(), "t", "y")
    first_tree = widget.result.tree
    statuses = []
    widget.panels["status"].observe(lambda change: statuses.append(change["new"]), "value")

    async def drag():
        for psi in (3, 4, 5, 6):
            widget.controls["psi"].value = psi
        await asyncio.sleep(0.2)

    asyncio.run(drag())
    assert widget.session.tried["ψ"].tolist() == [20, 6]
    assert widget.result.tree is first_tree
    assert "Working" in statuses[0]
    assert "Working" not in statuses[-1]


def test_a_slider_that_changes_nothing_says_why():
    widget = m5c.explore(example="clinic", theta=0)
    widget.lambda_ = 0.9
    assert "The tree did not change. λ applies only to a group smaller than θ = 0" in text_of(widget, "status")


def test_blind_mode_hides_every_effect_until_asked():
    frame = table()
    frame["y"] += 7770 * frame["t"]
    widget = m5c.explore(frame, "t", "y", blind=True)
    widget.psi = 3
    swept = widget.sweep([0.1], [30], [5, 20])
    assert swept["placebo error"].abs().max() < 5
    assert "effect" not in swept
    assert "effect" not in widget.tried
    widget.buttons["report"].click()
    assert "untick Blind" in text_of(widget, "status")
    assert "Placebo" in text_of(widget, "estimate")
    assert not any("7,77" in panel.value for panel in widget.panels.values())

    widget.blind = False
    assert "7,77" in text_of(widget, "estimate")
    assert "7,77" in text_of(widget, "tried")
    assert widget.sweep([0.1], [30], [5])["effect"].item() == m5c.match(frame, "t", "y", psi=5).effect


def test_an_upload_its_errors_and_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    widget = m5c.explore(example="clinic")
    chooser = widget.chooser
    content = table().to_csv(index=False, sep=";").encode()
    file = {"name": "mine.csv", "type": "", "size": len(content), "content": content, "last_modified": datetime.now()}
    chooser.upload.set_trait("value", {"mine.csv": file} if ipywidgets.__version__ < "8" else (file,))
    chooser.treatment.value = "city"
    chooser.outcome.value = "y"
    chooser.confirm.click()
    assert "'city'" in text_of(widget, "status")
    assert widget.result.n_treated == 80
    chooser.treatment.value = "t"
    chooser.confirm.click()
    widget.psi = 7
    assert widget.result.effect == m5c.match(table(), "t", "y", psi=7).effect

    (tmp_path / "m5c-report-1.html").write_text("earlier")
    (tmp_path / "mine.csv").write_bytes(content)
    widget.buttons["report"].click()
    assert "<pre>" in widget.panels["report"].value, text_of(widget, "status")
    line = unescape(re.search(r"<pre>(.*)</pre>", widget.panels["report"].value)[1])
    assert eval(line).effect == widget.result.effect
    assert 'href="m5c-report-2.html"' in widget.panels["report"].value
    assert "tried 2 settings. None was tried blind" in (tmp_path / "m5c-report-2.html").read_text("utf-8")
