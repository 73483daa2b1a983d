"""The baselines, `compare`, the paper's claims, and long runs."""

import os
import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import psutil
import pytest
import statsmodels.api as sm
from conftest import needed
from support import M5C, free_port, is_gone, kill_tree, table, wait_for

import m5c
from m5c.cli import main
from m5c.report.runs.runner import Runner
from m5c.report.runs.store import Task
from m5c.report.runs.worker import NotInstalled
from m5c.studies import baselines, scores
from m5c.studies.compare import draw_treated

PACKAGES = {"bart": "stochtree", "causal_forest": "econml", "r_learner": "econml", "flame": "dame_flame"}


def confounded(n=3000):
    """An effect of 1, under a raw difference near 2."""
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random(n), rng.integers(0, 4, n), rng.binomial(1, 0.5, n)])
    treated = rng.random(n) < 1 / (1 + np.exp(3.5 - 1.5 * x[:, 0] - 0.5 * x[:, 1] - 0.5 * x[:, 2]))
    return x, treated, x @ [2, 1.2, 1] + treated + rng.normal(0, 0.3, n)


@pytest.mark.parametrize("name", [name for name in baselines.names() if name != "whole_leaf"])
def test_each_method_recovers_a_known_effect(name):
    needed(find_spec(PACKAGES.get(name, "m5c")), f"the extra baselines for {name}")
    x, treated, y = confounded()
    assert y[treated].mean() - y[~treated].mean() > 1.9
    before = np.geterr()
    assert baselines.load(name).estimate(x, treated, y, 0) == pytest.approx(1, abs=0.15)
    assert np.geterr() == before, "a method must leave its process fit for the next run"


def test_a_whole_leaf_that_is_the_whole_table_gives_the_raw_difference():
    x, treated, y = confounded()
    assert baselines.load("whole_leaf").estimate(x, treated, y, 0) == pytest.approx(
        y[treated].mean() - y[~treated].mean()
    )


def test_iptw_equals_statsmodels():
    x, treated, y = confounded()
    odds = np.exp(sm.Logit(treated * 1.0, sm.add_constant(x)).fit(disp=0).fittedvalues)
    expected = sm.WLS(y, sm.add_constant(treated * 1.0), weights=np.where(treated, 1, odds)).fit().params[1]
    assert baselines.load("iptw").estimate(x, treated, y, 0) == pytest.approx(expected, abs=1e-5)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "m5c.studies.baselines.bart", raising=False)
    monkeypatch.setitem(sys.modules, "stochtree", None)
    with pytest.raises(NotInstalled, match="pip install stochtree"):
        baselines.load("bart")


def test_compare_agrees_with_match_whatever_the_workers():
    one, two = (m5c.compare("tutoring", ["m5c_mf", "psm"], 3, seed=5, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), two.drop(columns="seconds"), check_exact=True)
    data = m5c.datasets.load("tutoring", 7)
    assert one.at[2, "att"] == pytest.approx(m5c.match(data.frame, **data.arguments).att)
    assert (one["true_att"] == 5).all() and (one["seconds"] > 0).all()


def test_draws_share_one_fit_and_equal_fits_from_scratch():
    frame = table(n=4000).drop(columns="city")
    runs = m5c.compare(m5c.datasets.Dataset(frame, "t", "y", ["age", "income", "smoker"]), ["m5c_refined"], 3)
    for rows, att in zip(draw_treated(frame["t"].to_numpy(), 3, 0), runs["att"], strict=True):
        drawn = frame[(frame["t"] == 0) | frame.index.isin(rows)]
        # The draw's own range of incomes may be narrower, which shifts its scaling a little.
        assert len(rows) == 500 and att == pytest.approx(m5c.match(drawn, "t", "y", method="refined").att, abs=0.01)
    assert runs["seconds"].notna().tolist() == [True, False, False] and runs["att"].nunique() == 3


def test_methods_that_fail_crash_or_overrun_keep_their_rows():
    def fails(*_):
        raise ValueError("singular")

    def crashes(*_):
        os._exit(3)

    def raw(x, treated, y, seed):
        return y[treated].mean() - y[~treated].mean()

    runs = m5c.compare("tutoring", [fails, crashes, raw], 2).set_index("method")
    assert runs["status"].tolist() == ["failed"] * 4 + ["ok"] * 2 and runs["att"].notna().sum() == 2
    assert "singular" in runs.at["fails", "note"].iloc[0] and "died" in runs.at["crashes", "note"].iloc[0]
    assert (
        m5c.compare("tutoring", [lambda *_: time.sleep(600)], 3, time_limit=1)["status"].tolist() == ["timed out"] * 3
    )
    assert m5c.compare("tutoring", [raw], 3, budget=0)["status"].tolist() == ["ok", "timed out", "timed out"]


def test_a_workers_start_up_does_not_count_towards_the_time_limit(tmp_path, monkeypatch):
    (tmp_path / "slow_to_load.py").write_text("import time\ntime.sleep(3)\n")
    monkeypatch.syspath_prepend(tmp_path)
    task = Task(lambda: __import__("slow_to_load").__name__, modules=("slow_to_load",))
    assert Runner(time_limit=2).run([task]) == [{"status": "ok", "value": "slow_to_load", "note": ""}]


def test_the_verdicts_follow_the_numbers():
    noise = np.random.default_rng(0).normal(0, 0.001, 30)

    def verdict(ours, theirs):
        runs = pd.DataFrame({"m5c_mf": ours + noise, "bart": theirs - noise}).rename_axis("repeat").reset_index()
        return scores.simulation_claims(runs.melt("repeat", var_name="method", value_name="att").assign(true_att=0), "")

    assert [verdict(*pair)[0].verdict for pair in ((1, 2), (2, 1), (1, 1))] == [
        "agrees, among those run",
        "disagrees",
        "too close to call",
    ]
    assert verdict(1, 2)[1].verdict == "not tested"


def test_a_killed_study_resumes_and_leaves_no_process(tmp_path, page):
    words = [
        "report",
        "simulation",
        "--methods",
        "m5c_mf,iptw,no_tree",
        "--repeats",
        "4",
        "-o",
        str(tmp_path / "s.html"),
    ]
    process, store = subprocess.Popen([*M5C, *words]), tmp_path / "s.runs"
    try:
        wait_for(lambda: len(list(store.glob("*.json"))) >= 4)
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    finally:
        kill_tree(process)
    wait_for(lambda: all(map(is_gone, children)), 60)
    saved = {path: path.read_text() for path in store.glob("*.json")}
    assert len(saved) < 24 and main(words) == 0
    assert len(list(store.glob("*.json"))) == 24 and all(path.read_text() == text for path, text in saved.items())
    page.goto((tmp_path / "s.html").as_uri())
    text = page.inner_text("main")
    assert "Left out of this run: m5c_m" in text and "4 of 4" in text and "not tested" in text and not page.errors


def test_a_cluster_survives_a_killed_worker_and_gives_the_same_results(tmp_path):
    needed(find_spec("distributed"), "the extra cluster")
    address, dask = f"tcp://127.0.0.1:{free_port()}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    (home := tmp_path / "worker").mkdir()
    processes = [subprocess.Popen([*dask, "scheduler", "--port", address.split(":")[-1], *local], cwd=home)]
    processes += [
        subprocess.Popen([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], cwd=home)
        for _ in range(2)
    ]

    def square(n, marker=str(tmp_path / "killed"), workers=tuple(process.pid for process in processes[1:])):
        if n == 5 and not os.path.exists(marker):
            open(marker, "w").close()
            next(parent for parent in psutil.Process().parents() if parent.pid in workers).kill()
            time.sleep(60)
        return n * n

    try:
        outcomes = Runner(scheduler=address).run([Task(partial(square, n)) for n in range(12)])
        assert [outcome["value"] for outcome in outcomes] == [n * n for n in range(12)]
        assert sum(process.poll() is not None for process in processes) == 1
        there, here = (m5c.compare("tutoring", ["m5c_mf", "psm"], 2, **where) for where in ({"scheduler": address}, {}))
        assert there["att"].tolist() == here["att"].tolist()
        table().to_csv(tmp_path / "t.csv", index=False)
        (tmp_path / "p.yml").write_text("version: 1\ndefaults: {data: t.csv, treatment: t, outcome: y, psi: 4}")
        assert main(["batch", str(tmp_path / "p.yml"), "-o", str(tmp_path / "out"), "--scheduler", address]) == 0
        assert "ψ = 4" in (tmp_path / "out" / "report.html").read_text("utf-8")
    finally:
        for process in processes:
            kill_tree(process)
