import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import matched, pair_set, table, tied_table

import m5c
from m5c.matching import candidates

SEEDS, METHODS = st.integers(0, 10**6), st.sampled_from(["paper", "refined"])


def test_the_error_with_twins_equals_the_formula_on_expanded_pairs():
    result = matched(tied_table())
    pairs, effects, leaf = result.pairs, result.units["effect"], result.matched_data()["leaf"]
    shares = pairs.groupby("control")["weight"]
    noise = leaf.map(lambda at: result.tree.leaves_[at].ols.scale)
    reuse = ((shares.sum() ** 2 - shares.apply(lambda s: (s**2).sum())) * noise).sum()
    assert result.se == pytest.approx(np.sqrt(((effects - effects.mean()) ** 2).sum() + reuse) / len(effects))


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0, 2, 5]), st.integers(1, 30), st.booleans())
def test_candidates_equal_a_full_sort(seed, grid, psi, constrained):
    rng = np.random.default_rng(seed)
    points = np.unique(rng.integers(0, grid + 1, (900, 6)) / grid if grid else rng.random((900, 6)), axis=0)
    points, targets = points[8:], points[:8]
    reach, counts = np.full(int(constrained), 0.3), rng.integers(1, 4, len(points))
    p = 6 - len(reach)
    weights = np.append(1, rng.choice([0, 0.25, 1], p - 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_BRANCH", 200)
        index = candidates.LeafIndex(points, counts, np.arange(len(points)), rng.random(p), reach)
    for target, found in zip(targets, index.nearest(targets, weights, psi), strict=True):
        squares = (points - target)[:, :p] ** 2
        order = np.lexsort((squares.sum(axis=1).round(11), (squares @ weights).round(11)))
        order = order[(np.abs(points - target)[order, p:] <= reach).all(axis=1)]
        assert found[found >= 0].tolist() == np.repeat(order, counts[order])[:psi].tolist()


@settings(max_examples=40)
@given(SEEDS, st.sampled_from([1, 3, 13, 40]), st.sampled_from([1, 20, 100]), st.sampled_from([1, 8]))
def test_candidates_are_exact_where_a_byte_cannot_tell_points_apart(seed, p, psi, skew):
    rng = np.random.default_rng(seed)
    centres = rng.random((6, p)) ** skew
    points = centres[rng.integers(0, 6, 2000)] + rng.random((2000, p)) * 10.0 ** rng.integers(-6, 0, (2000, 1))
    points, targets, weights = points[8:] / 2, points[:8] / 2, rng.random(p) ** skew
    index = candidates.LeafIndex(points, np.ones(1992, int), np.arange(1992), weights, np.empty(0))
    for target, found in zip(targets, index.nearest(targets, weights, psi), strict=True):
        distances = (points - target) ** 2 @ weights / weights.max()
        np.testing.assert_allclose(distances[found], np.sort(distances)[:psi], rtol=1e-8, atol=1e-22)


@settings(max_examples=25)
@given(SEEDS, METHODS)
def test_row_order_changes_nothing_at_all(seed, method):
    frame = tied_table(seed).assign(y=lambda f: f["y"] / 7)
    first, second = (matched(f, method=method) for f in (frame, frame.sample(frac=1, random_state=seed)))
    assert pair_set(first) == pair_set(second)
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    assert first.placebo() == second.placebo()


@settings(max_examples=25)
@given(SEEDS, METHODS)
def test_names_labels_and_units_do_not_matter(seed, method):
    frame = tied_table(seed)
    other = frame.assign(a=frame["a"] * 0.3048 + 32, c=frame["c"] * 1e-7).rename(
        columns={"a": "zz", "b": 7, "c": "A {{x}}"}
    )
    other.index = pd.Index([f"unit {n}" for n in np.random.default_rng(seed).permutation(len(frame))])
    assert matched(other, method=method).att == pytest.approx(matched(frame, method=method).att, rel=1e-9)


@pytest.mark.parametrize("method", ["paper", "refined"])
@pytest.mark.parametrize(("times", "plus"), [(1e9, 0), (1e-9, 0), (1, 1e9), (-1, 0)])
@pytest.mark.parametrize("make", [table, tied_table])
def test_the_estimate_scales_with_the_outcome(make, times, plus, method):
    frame = make()
    first, second = (matched(frame, method=method), matched(frame.assign(y=frame["y"] * times + plus), method=method))
    # Beside 10⁹, an outcome keeps seven decimals.
    shares = [r.pairs.set_index(["treated", "control"])["weight"].sort_index() for r in (first, second)]
    pd.testing.assert_series_equal(*shares, atol=1e-5 if plus else 1e-9)
    assert (second.att, second.se) == pytest.approx((first.att * times, first.se * abs(times)), rel=1e-6)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_treated_outcomes_never_touch_the_matching(method):
    frame = tied_table()
    scrambled = frame.assign(y=np.where(frame["t"], np.random.default_rng(0).normal(0, 99, len(frame)), frame["y"]))
    first, second = matched(frame, method=method), matched(scrambled, method=method)
    assert pair_set(first) == pair_set(second) and first.placebo() == second.placebo()


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_the_number_of_threads_changes_nothing(monkeypatch, method):
    data, found = m5c.datasets.load("hyb20var"), []
    for threads in "13":
        monkeypatch.setenv("M5C_THREADS", threads)
        found.append(m5c.match(data.frame, **data.arguments, method=method).estimates)
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_twins_share_evenly_and_are_expanded_only_on_request():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.binomial(1, 0.5, (200_000, 3)), columns=["a", "b", "t"])
    frame["y"] = frame["a"] + frame["b"] + rng.normal(size=len(frame))
    result = m5c.match(frame, "t", "y")
    cell_means = frame["y"].where(frame["t"] == 0).groupby([frame["a"], frame["b"]]).transform("mean")
    assert result.att == pytest.approx((frame["y"] - cell_means)[frame["t"] == 1].mean())
    assert len(result.matched_data()) == len(frame)
    with pytest.raises(m5c.InputError, match="Too many pairs"):
        _ = result.pairs


@settings(max_examples=20)
@given(SEEDS, METHODS)
def test_exact_and_caliper_hold_and_lose_only_whom_they_must(seed, method):
    frame = table(seed).assign(site=lambda f: np.arange(len(f)) % 3)
    result = matched(frame, covariates=["age", "income"], exact=["city", "site"], caliper={"age": 2}, method=method)
    frame["leaf"] = result.tree.apply(frame) if method == "paper" else 0
    possible = frame.query("t == 1").reset_index().merge(frame.query("t == 0"), on=["city", "site", "leaf"])
    assert set(result.pairs["treated"]) == set(possible.query("abs(age_x - age_y) <= 2")["index"])
    ones, zeros = (frame.loc[result.pairs[side]].reset_index() for side in ("treated", "control"))
    assert (ones["city"] == zeros["city"]).all() and (ones["age"] - zeros["age"]).abs().max() <= 2


def test_an_unmatched_unit_is_listed_with_its_reason():
    frame = table()
    lonely = frame.index[frame["t"] == 1][0]
    frame.loc[lonely, "city"] = "Oslo"
    result = matched(frame, exact="city", caliper={"age": 50})
    assert result.unmatched.at[lonely, "reason"] == "No control in its leaf has the same 'city'."
    assert "matched units only" in " ".join(result.summary().split())
    with pytest.raises(m5c.InputError, match="No treated unit has a control"):
        m5c.match(frame, "t", "y", caliper={"income": 0})


def test_a_caliper_allows_its_own_width():
    frame = pd.DataFrame({"x": [0.4, 0.1, 0.9, 1.0, 1.1], "t": [1, 0, 0, 0, 0], "y": [5, 1, 2, 4, 3]})
    assert matched(frame, caliper={"x": 0.3}).att == 4


def test_small_and_lopsided_tables_run():
    frame = table()
    single = matched(frame.drop(frame.index[frame["t"] == 1][1:]))
    assert np.isnan(single.se) and single.to_dict()["se"] is None and "no standard error" in single.summary()
    assert matched(frame.assign(t=1 - frame["t"]), psi=30).n_control < 60
    assert matched(frame.query("t == 0").head(8).pipe(lambda f: pd.concat([f, frame.query("t == 1")]))).n_control == 8
    assert matched(frame.assign(y=3.0)).att == 0


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_a_dropped_result_frees_its_arrays_at_once(method):
    matched(table(), method=method)
    gc.disable()
    try:
        result = m5c.match(table(), "t", "y", method=method)
        arrays = [weakref.ref(array) for array in (result.sample.comparison.x, result.design.is_treated)]
        del result
        assert [array() for array in arrays] == [None, None]
    finally:
        gc.enable()


def test_a_result_never_changes():
    frame = table()
    result = matched(frame)
    before = (result.att, result.matched_data(), result.balance, result.leaves)
    frame.loc[:, "y"] = 0.0
    for name in ("balance", "leaves", "units", "estimates"):
        handed_out = getattr(result, name)
        handed_out.iloc[:, 1] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.att = 0
    for copy in (result, pickle.loads(pickle.dumps(result))):
        assert copy.att == before[0] and copy.matched_data().equals(before[1])
        assert copy.balance.equals(before[2]) and copy.leaves.equals(before[3])
