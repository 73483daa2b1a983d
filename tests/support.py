"""Tables, the invariant checker and process helpers that the tests share."""

import socket
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import m5c

M5C = [sys.executable, "-m", "m5c"]


def table(seed=0, n=240):
    """Whole numbers, decimals, a 0/1 column and text, with a bend in the outcome and an effect of 2."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(20, 70, n),
            "income": rng.uniform(500, 90_000, n).round(2),
            "smoker": rng.binomial(1, 0.3, n),
            "city": rng.choice(["Zürich", "Lyon", "São Paulo"], n, p=[0.5, 0.3, 0.2]),
        }
    )
    frame["t"] = rng.binomial(1, 0.1 + 0.003 * frame["age"])
    mean = 0.3 * (frame["age"] - 45).abs() + frame["income"] / 3e4 + 2 * (frame["city"] == "Lyon") - 4
    frame["y"] = (mean + 2 * frame["t"] + rng.normal(size=n)).round(2)
    return frame


def tied_table(seed=0, n=300):
    """Few distinct values, so that twins and equal distances abound."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.integers(0, 8, n), "b": rng.binomial(1, 0.3, n), "c": rng.integers(0, 4, n)})
    frame["d"] = rng.choice(list("uvw"), n, p=[0.6, 0.28, 0.12])
    frame["t"] = rng.binomial(1, 0.25, n)
    frame["y"] = (frame["a"] - 3) ** 2 + frame["b"] * frame["c"] + frame["t"] + rng.integers(0, 3, n)
    return frame


def matched(frame, treatment="t", outcome="y", **arguments):
    """`m5c.match`, with every invariant of the result checked."""
    before = frame.copy()
    result = m5c.match(frame, treatment, outcome, **arguments)
    pd.testing.assert_frame_equal(frame, before)
    check_invariants(result)
    return result


def check_invariants(result):
    design, pairs, units = result.design, result.pairs, result.units
    labels = design.labels.to_flat_index()
    ones, zeros = labels.get_indexer(pairs["treated"]), labels.get_indexer(pairs["control"])
    assert min(ones.min(), zeros.min()) >= 0
    assert design.is_treated[ones].all() and not design.is_treated[zeros].any()
    assert not pairs.duplicated(["treated", "control"]).any()
    assert list(units.index) == list(labels[design.is_treated])

    n, has_match = len(labels), units["n_matched"].to_numpy() > 0
    np.testing.assert_allclose(np.bincount(ones, pairs["weight"], n)[design.is_treated], has_match * 1.0)
    assert (np.bincount(ones, minlength=n)[design.is_treated] == units["n_matched"]).all()
    assert list(result.unmatched.index) == list(units.index[~has_match])

    data = result.matched_data()
    weight, leaf = data.iloc[:, -2].to_numpy(), np.full(n, -1)
    leaf[result.matched_rows] = data.iloc[:, -1]
    assert (leaf[ones] == leaf[zeros]).all() or result.settings.method == "refined"
    assert (leaf[design.is_treated] == units["leaf"])[has_match].all()
    for column in design.exact:
        assert (column.codes[ones] == column.codes[zeros]).all()
    for column, width in design.calipers:
        assert (np.abs(column.values()[ones] - column.values()[zeros]) <= width + 1e-9).all()

    if design.cluster and design.roles.cluster not in (design.roles.exact or ()):
        assert (design.cluster.codes[ones] != design.cluster.codes[zeros]).all()
    assert (pairs["weight"] > 0).all()

    y = design.outcome.values()
    close = {"rel": 1e-9, "abs": 1e-13 * np.abs(y).max()}
    paired = (pairs["weight"] * (y[ones] - y[zeros])).sum() / has_match.sum()
    assert paired == pytest.approx(result.att, **close)
    assert units["effect"].mean() == pytest.approx(result.att, **close)
    leaves = result.leaves.query("n_treated > 0")
    assert np.average(leaves["att"], weights=leaves["n_treated"]) == pytest.approx(result.att, **close)

    with tempfile.TemporaryDirectory() as folder:
        saved = {path.stem: pd.read_csv(path, engine="pyarrow") for path in result.export(folder, manuscript=False)}
    np.testing.assert_array_equal(saved["pairs"]["weight"], pairs["weight"])
    np.testing.assert_array_equal(saved["units"]["effect"], units["effect"])
    np.testing.assert_array_equal(saved["leaves"]["att"], result.leaves["att"])
    np.testing.assert_array_equal(saved["balance"]["smd_after"], result.balance["smd_after"])
    np.testing.assert_array_equal(saved["matched_data"].iloc[:, -2], weight)
    arm, outcome = design.is_treated[result.matched_rows], y[result.matched_rows]
    means = [np.average(outcome[side], weights=weight[side]) for side in (arm, ~arm)]
    assert means[0] - means[1] == pytest.approx(paired, **close)


def pair_set(result):
    pairs = result.pairs
    return set(zip(pairs["treated"], pairs["control"], pairs["weight"].round(9), strict=True))


def run(*words, **options):
    return subprocess.run([*M5C, *map(str, words)], capture_output=True, text=True, timeout=600, **options)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_tree(process):
    if process.poll() is None:
        for child in psutil.Process(process.pid).children(recursive=True):
            if not is_gone(child):
                child.kill()
        process.kill()
    process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
