"""What must hold of a whole match, whatever the table: its invariances, its exact ties and its edge cases."""

import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import matched, pair_set, table, tied_table

import m5c

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])
DESIGNS = [{}, {"ratio": 1}, {"ratio": 3, "min_ratio": 1}, {"ratio": 1, "max_smd": 0.05}, {"caliper": 0.2}]


@both_methods
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_row_order_changes_no_digit(method, design):
    frame = tied_table(seed=1)
    frame["y"] /= 7
    first = m5c.match(frame, "t", "y", method=method, **design)
    second = m5c.match(frame.sample(frac=1, random_state=0), "t", "y", method=method, **design)
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    pd.testing.assert_frame_equal(first.balance, second.balance, check_exact=True)
    if "ratio" not in design:  # 1:k matching may exchange two rows that are identical in every column.
        assert pair_set(first) == pair_set(second)


@pytest.mark.parametrize("design", [{"method": "paper"}, {"method": "refined"}, {"ratio": 1, "max_smd": 0.05}], ids=str)
def test_the_number_of_threads_changes_no_digit(monkeypatch, design):
    example = m5c.datasets.load("nsw_cps")
    estimates = []
    for threads in ("1", "3"):
        monkeypatch.setenv("M5C_THREADS", threads)
        estimates.append(m5c.match(example.frame, **example.arguments, **design).estimates)
    pd.testing.assert_frame_equal(*estimates, check_exact=True)


@both_methods
@pytest.mark.parametrize("seed", range(5))
def test_names_labels_and_units_of_covariates_do_not_matter(seed, method):
    frame = tied_table(seed)
    rescaled = frame.assign(a=frame["a"] * 0.3048 + 32, c=frame["c"] * 1e-7)
    renamed = rescaled.rename(columns={"a": "zz", "b": 7, "c": "A {{x}}"})
    renamed.index = [f"unit {number}" for number in np.random.default_rng(seed).permutation(len(frame))]
    expected = m5c.match(frame, "t", "y", method=method).att
    assert m5c.match(renamed, "t", "y", method=method).att == pytest.approx(expected, rel=1e-9)


@both_methods
@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9), (-1, 0)])
@pytest.mark.parametrize("make_table", [table, tied_table])
def test_the_estimate_scales_with_the_outcome(make_table, factor, shift, method):
    frame = make_table()
    original = m5c.match(frame, "t", "y", method=method)
    scaled = m5c.match(frame.assign(y=frame["y"] * factor + shift), "t", "y", method=method)
    weights = [result.pairs.set_index(["treated", "control"])["weight"].sort_index() for result in (original, scaled)]
    # An outcome near 10⁹ keeps only seven decimals.
    pd.testing.assert_series_equal(*weights, atol=1e-5 if shift else 1e-9)
    assert scaled.att == pytest.approx(original.att * factor, rel=1e-6)
    assert scaled.se == pytest.approx(original.se * abs(factor), rel=1e-6)


@both_methods
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_treated_outcomes_never_influence_the_matches(method, design):
    frame = table()
    noise = np.random.default_rng(0).normal(0, 99, len(frame))
    scrambled = frame.assign(y=np.where(frame["t"] == 1, noise, frame["y"]))
    first = m5c.match(frame, "t", "y", method=method, **design)
    second = m5c.match(scrambled, "t", "y", method=method, **design)
    assert pair_set(first) == pair_set(second)


def test_exact_ties_share_their_weight_and_are_listed_only_on_request():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.binomial(1, 0.5, (40_000, 3)), columns=["a", "b", "t"])
    frame["y"] = frame["a"] + frame["b"] + rng.normal(size=len(frame))
    result = m5c.match(frame, "t", "y")
    control_means = frame["y"].where(frame["t"] == 0).groupby([frame["a"], frame["b"]]).transform("mean")
    assert result.att == pytest.approx((frame["y"] - control_means)[frame["t"] == 1].mean())
    assert len(result.matched_data()) == len(frame)
    with pytest.raises(m5c.InputError, match="Too many pairs"):
        _ = result.pairs


def test_subgroups_that_select_in_opposite_directions_each_get_their_true_effect():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["a", "b", "c"])
    risk = frame @ [0.7, 0.5, 0.3]
    frame["region"] = rng.choice(["north", "south"], len(frame))
    frame["t"] = rng.binomial(1, expit(np.where(frame["region"] == "north", risk, -risk) - 1.2))
    frame["y"] = 2 * frame["t"] + 2 * risk + rng.normal(size=len(frame))
    arguments = {"covariates": ["a", "b", "c"], "method": "refined"}

    def effects_in_matched_data(**design):
        data = m5c.match(frame, "t", "y", **arguments, **design).matched_data()
        groups = [data["region"], data["t"]]
        means = (data["y"] * data["weight"]).groupby(groups).sum() / data["weight"].groupby(groups).sum()
        return means.xs(1, level="t") - means.xs(0, level="t")

    assert (effects_in_matched_data() - 2).abs().min() > 1
    # The standard error of each region's effect is about 0.1.
    assert (effects_in_matched_data(subgroups="region") - 2).abs().max() < 0.3
    assert (effects_in_matched_data(subgroups="region", ratio=1, max_smd=0.02) - 2).abs().max() < 0.3


def test_small_and_lopsided_tables_can_be_matched():
    frame = table()
    treated = frame[frame["t"] == 1]
    controls = frame[frame["t"] == 0]
    assert np.isnan(matched(pd.concat([treated.head(1), controls])).se)
    assert matched(frame.assign(t=1 - frame["t"]), psi=24).n_control == len(treated)
    assert matched(pd.concat([treated, controls.head(8)])).n_control == 8
    assert matched(frame.assign(y=3.0)).att == 0


@both_methods
def test_a_dropped_result_frees_its_arrays_at_once(method):
    m5c.match(table(), "t", "y", method=method)  # Loading the compiled code creates cycles of its own.
    gc.disable()
    try:
        result = m5c.match(table(), "t", "y", method=method)
        covariates = weakref.ref(result.fit.sample.comparison.x)
        treatment = weakref.ref(result.fit.design.is_treated)
        del result
        assert covariates() is None
        assert treatment() is None
    finally:
        gc.enable()


def test_a_result_never_changes():
    frame = table()
    result = m5c.match(frame, "t", "y")
    att = result.att
    matched_data = result.matched_data()
    tables = {name: getattr(result, name) for name in ("balance", "leaves", "units", "estimates")}

    frame.loc[:, "y"] = 0.0
    for name in tables:
        handed_out = getattr(result, name)
        handed_out.iloc[:, 1] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.att = 0

    for copy in (result, pickle.loads(pickle.dumps(result))):
        assert copy.att == att
        assert copy.matched_data().equals(matched_data)
        for name, original in tables.items():
            assert getattr(copy, name).equals(original)
