"""Tables, the invariant checker and process helpers that the tests share."""

import socket
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import pytest

import m5c

M5C = [sys.executable, "-m", "m5c"]
# A gap that equals a caliper's width can exceed it by a rounding error.
CALIPER_ROUNDING = 1e-9

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])
every_estimand = pytest.mark.parametrize("estimand", ["att", "atc", "ate"])


def table(seed=0, n=240):
    """Return a table of whole numbers, decimals, a 0/1 column and text. The outcome has a bend, and the effect is 2."""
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
    """Return a table with few distinct values, so that exact ties and equal distances are common."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.integers(0, 8, n), "b": rng.binomial(1, 0.3, n), "c": rng.integers(0, 4, n)})
    frame["d"] = rng.choice(list("uvw"), n, p=[0.6, 0.28, 0.12])
    frame["t"] = rng.binomial(1, 0.25, n)
    frame["y"] = (frame["a"] - 3) ** 2 + frame["b"] * frame["c"] + frame["t"] + rng.integers(0, 3, n)
    return frame


def matched(frame, treatment="t", outcome="y", **arguments):
    """Call `m5c.match`, and check that the table is unchanged and that the result keeps every invariant."""
    before = frame.copy()
    result = m5c.match(frame, treatment, outcome, **arguments)
    pd.testing.assert_frame_equal(frame, before)
    check_invariants(result)
    return result


class Links(NamedTuple):
    """A result's pairs. Each array has one entry for each pair, and holds positions in the table or the weight."""

    focal: np.ndarray
    match: np.ndarray
    weight: np.ndarray


def check_invariants(result):
    """Check what must hold for every design: each estimand, sampling weights, clusters, 1:k matching and subgroups.

    Everything is recomputed from the public table of pairs, and compared with the result's other tables.
    """
    fit = result.fit
    if fit.pooling is not None:
        for one_imputation in result.imputed:
            check_invariants(one_imputation)
        return
    links = _links(fit)
    _check_matched_sets(fit, links)
    _check_constraints(fit, links)
    _check_weights(fit, links)
    if fit.design.has_outcome and fit.design.followup is None:
        _check_effect(fit, links)
    _check_export(result)


def _links(fit):
    pairs = fit.pairs
    labels = fit.design.labels.to_flat_index()
    treated = labels.get_indexer(pairs["treated"])
    control = labels.get_indexer(pairs["control"])
    assert treated.min() >= 0 and control.min() >= 0
    assert fit.design.is_treated[treated].all()
    assert not fit.design.is_treated[control].any()
    treated_is_focal = pairs["matched_for"] == "treated" if fit.estimand == "ate" else fit.estimand == "att"
    return Links(
        focal=np.where(treated_is_focal, treated, control),
        match=np.where(treated_is_focal, control, treated),
        weight=pairs["weight"].to_numpy(),
    )


def _is_focal(fit):
    is_treated = fit.design.is_treated
    return {"att": is_treated, "atc": ~is_treated, "ate": np.ones_like(is_treated)}[fit.estimand]


def _sampling_weights(fit):
    return np.ones(len(fit.design.labels)) if fit.design.weights is None else fit.design.weights


def _check_matched_sets(fit, links):
    """Every focal unit is listed, and either has a set whose weights sum to 1 or is reported as unmatched."""
    units = fit.units
    is_focal = _is_focal(fit)
    assert list(units.index) == list(fit.design.labels.to_flat_index()[is_focal])
    assert len(set(zip(links.focal, links.match, strict=True))) == len(links.focal)
    assert (links.weight > 0).all()

    set_sizes = np.bincount(links.focal, minlength=len(is_focal))[is_focal]
    set_weights = np.bincount(links.focal, links.weight, minlength=len(is_focal))[is_focal]
    np.testing.assert_array_equal(units["n_matched"], set_sizes)
    np.testing.assert_allclose(set_weights, np.where(set_sizes > 0, 1.0, 0.0))
    assert list(fit.unmatched.index) == list(units.index[set_sizes == 0])
    assert fit.unmatched["reason"].map(bool).all()
    assert fit.n_unmatched == (set_sizes == 0).sum()

    ratio = fit.settings.ratio
    if ratio is not None:
        assert len(set(links.match)) == len(links.match)
        assert set_sizes[set_sizes > 0].min() >= (fit.settings.min_ratio or ratio)
        assert set_sizes.max() <= ratio


def _check_constraints(fit, links):
    """Every pair respects exact, subgroups, the calipers and the clusters, and in the paper's method the leaves."""
    design = fit.design
    for column in design.exact:
        assert (column.codes[links.focal] == column.codes[links.match]).all()
    if design.subgroups is not None:
        assert (design.subgroups.codes[links.focal] == design.subgroups.codes[links.match]).all()
    for column, width in design.calipers:
        gaps = np.abs(column.values()[links.focal] - column.values()[links.match])
        assert (gaps <= width + CALIPER_ROUNDING).all()
    if design.cluster is not None and design.roles.cluster not in (*(design.roles.exact or ()), design.roles.subgroups):
        assert (design.cluster.codes[links.focal] != design.cluster.codes[links.match]).all()

    # The leaves in the matched data are those of the first direction of matching.
    leaf = np.full(len(design.labels), -1)
    leaf[fit.matched_rows] = fit.matched_data().iloc[:, -1]
    in_first_direction = design.is_treated[links.focal] == (fit.estimand != "atc")
    focal = links.focal[in_first_direction]
    leaf_of_unit = np.full(len(design.labels), -1)
    leaf_of_unit[_is_focal(fit)] = fit.units["leaf"]
    assert (leaf[focal] == leaf_of_unit[focal]).all()
    if fit.settings.method == "paper" and fit.settings.max_smd is None:
        assert (leaf[focal] == leaf[links.match[in_first_direction]]).all()


def _check_weights(fit, links):
    """A row's weight in the matched data is its own as a focal unit, plus what it takes on as a match."""
    n_rows = len(fit.design.labels)
    pair_weights = links.weight * _sampling_weights(fit)[links.focal]
    expected = np.bincount(links.focal, pair_weights, n_rows) + np.bincount(links.match, pair_weights, n_rows)
    np.testing.assert_array_equal(fit.matched_rows, np.flatnonzero(expected))
    np.testing.assert_allclose(fit.matched_data().iloc[:, -2], expected[fit.matched_rows], rtol=1e-7)


def _check_effect(fit, links):
    """The pairs, the units, the leaves and the matched data all give the same effect."""
    design = fit.design
    outcome = design.outcome.values()
    same_effect = pytest.approx(fit.effect, rel=1e-9, abs=1e-13 * np.abs(outcome).max())
    sampling_weights = _sampling_weights(fit)

    signed_outcome = np.where(design.is_treated, outcome, -outcome)
    pair_differences = signed_outcome[links.focal] + signed_outcome[links.match]
    assert np.average(pair_differences, weights=links.weight * sampling_weights[links.focal]) == same_effect

    units = fit.units.assign(weight=sampling_weights[_is_focal(fit)]).query("n_matched > 0")
    assert np.average(units["effect"], weights=units["weight"]) == same_effect

    leaf_weights = units.groupby("leaf")["weight"].sum()
    leaf_effects = fit.leaves.rename(columns={"att": "effect"}).loc[leaf_weights.index, "effect"]
    assert np.average(leaf_effects, weights=leaf_weights) == same_effect

    weights = fit.matched_data().iloc[:, -2].to_numpy()
    is_treated = design.is_treated[fit.matched_rows]
    matched_outcome = outcome[fit.matched_rows]
    treated_mean = np.average(matched_outcome[is_treated], weights=weights[is_treated])
    control_mean = np.average(matched_outcome[~is_treated], weights=weights[~is_treated])
    assert treated_mean - control_mean == same_effect


def _check_export(result):
    """The exported files hold the result's numbers to the last digit."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [path for path in result.export(folder, manuscript=False) if path.suffix == ".csv"]
        saved = {path.stem: pd.read_csv(path, engine="pyarrow") for path in paths}
    effect_column = "att" if result.fit.estimand == "att" else "effect"
    np.testing.assert_array_equal(saved["pairs"]["weight"], result.pairs["weight"])
    np.testing.assert_array_equal(saved["units"]["effect"].astype(float), result.units["effect"])
    np.testing.assert_array_equal(saved["leaves"][effect_column].astype(float), result.leaves[effect_column])
    np.testing.assert_array_equal(saved["balance"]["smd_after"], result.balance["smd_after"])
    np.testing.assert_array_equal(saved["matched_data"].iloc[:, -2], result.matched_data().iloc[:, -2])


def pair_set(result):
    """Return a result's pairs and their weights in a form that ignores their order."""
    pairs = result.pairs
    return set(zip(pairs["treated"], pairs["control"], pairs["weight"].round(9), strict=True))


def run(*words, **options):
    """Run the m5c command in a process of its own, and capture what it prints."""
    return subprocess.run([*M5C, *map(str, words)], capture_output=True, text=True, timeout=600, **options)


def wait_for(condition, seconds=180):
    """Call `condition` until it returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while True:
        found = condition()
        if found:
            return found
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_gone(process):
    """Return whether a psutil process has ended."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_tree(process):
    """End a subprocess that a test started, together with its children."""
    if process.poll() is None:
        for child in psutil.Process(process.pid).children(recursive=True):
            if not is_gone(child):
                child.kill()
        process.kill()
    process.wait()


def free_port():
    """Return a port on this computer that nothing is listening on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
