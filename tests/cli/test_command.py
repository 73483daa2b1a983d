"""`m5c match`, the plots, and what importing costs."""

import json
import subprocess
import sys

import matplotlib
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from support import matched, run, table

import m5c
from m5c.cli import main


def test_json_goes_to_standard_output_and_the_export_reproduces_it(tmp_path):
    table().assign(wave=1).to_csv(tmp_path / "data.csv", index=False)
    words = [
        "--treatment",
        "t",
        "--outcome",
        "Y",
        "--lambda",
        "0",
        "--exact",
        "city",
        "--caliper",
        "age=9",
        "--by",
        "smoker",
    ]
    done = run("match", "data.csv", *words, "--json", "--export", "out", cwd=tmp_path)
    found, expected = json.loads(done.stdout), matched(table(), lambda_=0, exact=["city"], caliper={"age": 9})
    assert (found["att"], found["se"], found["n_leaves"]) == (expected.att, expected.se, expected.tree.n_leaves)
    assert found["n_treated"] + found["n_control"] == 240 and "Left out 'wave'" in done.stderr
    assert found["effects_by"]["smoker"]["1"]["att"] == pytest.approx(expected.effects_by("smoker").at["1", "att"])
    data = pd.read_csv(tmp_path / "out" / "matched_data.csv")
    assert smf.wls("y ~ t", data, weights=data["weight"]).fit().params["t"] == pytest.approx(found["att"], rel=1e-12)


def test_an_export_never_overwrites_its_input(tmp_path, capsys):
    table().to_csv(path := tmp_path / "units.csv", index=False)
    assert main(["match", str(path), "--treatment", "t", "--outcome", "y", "--export", str(tmp_path)]) == 2
    assert "would overwrite" in capsys.readouterr().err and len(pd.read_csv(path)) == 240


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import m5c.cli; m5c.cli.build_parser()", "pandas numba"),
        (
            "import m5c; d = m5c.datasets.load('tutoring'); print(m5c.match(d.frame, **d.arguments))",
            "matplotlib ipywidgets papermill",
        ),
    ],
)
def test_only_what_is_needed_is_imported(code, heavy):
    check = f"{code}; import sys; assert not set({heavy.split()}) & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True).returncode == 0


@pytest.mark.parametrize("name", m5c.plots.__all__)
def test_plots_draw_any_name_and_change_no_style(name):
    frame = table().rename(columns={"age": "$\\bad{$", "y": "_$^$"})
    options = {}
    if name == "survival":
        frame["_$^$"] = frame["_$^$"] > frame["_$^$"].median()
        frame["$\\worse{$"] = 1 + frame.index % 30
        options = {"followup": "$\\worse{$"}
    result = matched(frame, outcome="_$^$", method="refined", **options)
    before, (figure, ax) = dict(matplotlib.rcParams), pyplot.subplots()
    assert getattr(m5c.plots, name)(result, ax=ax) is ax and ax.has_data()
    figure.canvas.draw()
    getattr(m5c.plots, name)(result).figure.canvas.draw()
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def test_the_love_plot_shows_the_tables_numbers():
    result = matched(table())
    ax = m5c.plots.love(result)
    pyplot.close("all")
    names = [label.get_text() for label in ax.get_yticklabels()]
    lines = {line.get_label(): line for line in ax.lines}
    for stage in ("before", "after"):
        drawn = dict(zip(names, lines[f"{stage} matching"].get_xdata(), strict=True))
        assert drawn == result.balance[f"smd_{stage}"].abs().to_dict()
