"""Cohorts, no outcome, the ATE and the ATC, ratios, arms, sampling weights and calipers in SDs."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support import matched, pair_set, table, tied_table

import m5c
from m5c.cli import main

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])


def varying(seed, n=3000):
    """The effect is 1 + 2x, and the treated have a higher x."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    t = rng.random(n) < 1 / (1 + np.exp(0.5 - 0.8 * x))
    return pd.DataFrame({"x": x, "z": z, "t": t, "y": x + z**2 + t * (1 + 2 * x) + rng.normal(size=n)})


def weighted_difference(result, column="y"):
    data = result.matched_data()
    means = [np.average(rows[column], weights=rows["weight"]) for _, rows in data.groupby("t")]
    return means[1] - means[0]


def distances(frame):
    ones, zeros = (frame.loc[frame["t"] == arm, ["a", "b"]] for arm in (1, 0))
    sd = np.sqrt((ones.var() + zeros.var()) / 2)
    return cdist(ones / sd, zeros / sd)


@pytest.mark.parametrize(("seed", "ones", "ratio"), [(0, 4, 1), (1, 2, 2), (2, 3, 2), (3, 2, 3)])
def test_a_small_cohort_equals_brute_force(seed, ones, ratio):
    frame = pd.DataFrame(np.random.default_rng(seed).random((ones + 7, 2)), columns=["a", "b"])
    frame["t"] = (frame.index < ones).astype(int)
    costs = np.repeat(distances(frame), ratio, axis=0)
    best = min(costs[range(len(costs)), order].sum() for order in permutations(range(7), len(costs)))
    assert m5c.match(frame, "t", None, ratio=ratio).pairs["distance"].sum() == pytest.approx(best)


@pytest.mark.parametrize(("seed", "ratio", "digits"), [(0, 1, 9), (1, 2, 9), (2, 1, 0), (3, 3, 1)])
def test_a_crowded_cohort_equals_the_dense_assignment(seed, ratio, digits):
    frame = pd.DataFrame(np.random.default_rng(seed).normal(size=(900, 2)), columns=["a", "b"])
    frame["t"] = (frame.index < 200).astype(int)
    frame = frame.assign(a=frame["a"] + 1.5 * frame["t"]).round(digits)
    costs, pairs = np.repeat(distances(frame), ratio, axis=0), m5c.match(frame, "t", None, ratio=ratio).pairs
    assert pairs["distance"].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-6)
    assert pairs["control"].is_unique and (pairs.groupby("treated").size() == ratio).all() and len(pairs) == 200 * ratio


@both_methods
def test_a_cohort_keeps_its_constraints_and_gives_all_or_none(method):
    frame = table(n=500).assign(site=lambda f: f.index % 9)
    result = matched(frame, ratio=2, exact="city", caliper={"age": 1}, cluster="site", method=method)
    assert set(result.units["n_matched"]) == {0, 2} and result.pairs["control"].is_unique
    assert "Too few controls are left" in result.unmatched["reason"].iloc[0]
    sets = result.matched_data().groupby("set")
    assert (sets["t"].sum() == 1).all() and (sets.size() == 3).all() and (sets["city"].nunique() == 1).all()


@both_methods
def test_a_cohort_picks_among_twins_by_neither_outcome_nor_position(method):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.integers(0, 4, 4000), "t": rng.random(4000) < 0.1, "y": rng.normal(size=4000)})
    first, second = (matched(f, ratio=1, method=method) for f in (frame, frame.sort_values("y")))
    assert pair_set(first) == pair_set(second) and abs(first.effect) < 3 * first.se < 0.3


@both_methods
@pytest.mark.parametrize("ratio", [None, 1])
def test_matches_made_blind_serve_a_later_outcome(method, ratio):
    frame = varying(0)
    blind = m5c.match(frame, "t", None, ["x", "z"], method=method, ratio=ratio)
    assert np.isnan(blind.effect) and blind.tree.n_leaves == 1 and blind.to_dict()["effect"] is None and str(blind)
    found = blind.effect_on("y")
    assert found.effect == pytest.approx(weighted_difference(blind))
    assert found.ci[0] < 1 + 2 * frame.query("t")["x"].mean() < found.ci[1]
    for refused, cause in ((blind.placebo, "needs an outcome"), (lambda: blind.effect_on("x"), "used in the matching")):
        with pytest.raises(m5c.InputError, match=cause):
            refused()


def test_a_further_outcome_needs_values_in_the_matched_rows_only():
    frame = varying(0).assign(name=lambda f: f.index)
    used = m5c.match(frame, "t", "y", ["x", "z"], ratio=1).matched_data().index
    frame["later"], frame["holed"] = (
        (3 * frame["y"]).where(frame.index.isin(used)),
        frame["y"].mask(frame.index == used[0]),
    )
    result = m5c.match(frame, "t", "y", ["x", "z"], ratio=1)
    assert (
        result.effect_on("later").effect == pytest.approx(3 * result.effect) and result.effect_on("y").se == result.se
    )
    with pytest.raises(m5c.InputError, match="blank in 1 matched"):
        result.effect_on("holed")


@both_methods
def test_each_estimand_finds_its_own_effect(method):
    frame = varying(1)
    found = {name: m5c.match(frame, "t", "y", estimand=name, method=method) for name in ("att", "atc", "ate")}
    for result, rows in zip(found.values(), (frame.query("t"), frame.query("~t"), frame), strict=True):
        assert abs(result.effect - 1 - 2 * rows["x"].mean()) < 3 * result.se < 0.45
        assert result.effect == pytest.approx(weighted_difference(result)) == result.units["effect"].mean()
        assert list(result.units.index) == list(rows.index) and result.att == found["att"].effect
        assert result.pairs["weight"].sum() == pytest.approx(len(rows)) and frame["t"][result.pairs["treated"]].all()
        assert ("att" in result.estimates) == (result is found["att"]) and result.placebo().passed
        assert result.effects_by("z").iloc[:, 0].sum() == len(rows) and result.estimand.upper() in str(result)
    assert found["atc"].effect == pytest.approx(-m5c.match(frame.assign(t=~frame["t"]), "t", "y", method=method).att)
    share = frame["t"].mean()
    assert found["ate"].effect == pytest.approx(share * found["att"].effect + (1 - share) * found["atc"].effect)


def test_ratios_equal_statsmodels_where_matching_has_nothing_to_do():
    cell = pd.DataFrame({"t": [1] * 200 + [0] * 200, "y": [1] * 80 + [0] * 120 + [1] * 30 + [0] * 170})
    found = matched(pd.concat([cell.assign(x=0), cell.assign(x=1)], ignore_index=True)).contrasts
    counts = sm.stats.Table2x2(np.array([[160, 240], [60, 340]]))
    assert found.loc["risk_ratio"].tolist() == pytest.approx([counts.riskratio, *counts.riskratio_confint()], rel=0.01)
    assert found.loc["odds_ratio"].tolist() == pytest.approx([counts.oddsratio, *counts.oddsratio_confint()], rel=0.01)
    assert found.at["risk_difference", "estimate"] == pytest.approx(0.25)
    none = matched(pd.concat([cell.assign(x=0), cell.assign(x=1)], ignore_index=True).eval("y = y * (1 - t)")).contrasts
    assert (
        none.loc["risk_ratio", ["estimate", "ci_low"]].tolist() == [0, 0] and 0 < none.at["risk_ratio", "ci_high"] < 1
    )


def test_a_named_control_sets_the_other_arms_aside():
    frame = table().assign(t=lambda f: np.where(f["t"], "drug", np.where(f.index % 3, "usual care", "other")))
    frame.loc[frame["t"] == "other", "age"] = np.nan
    result, others = matched(frame, treated="drug", control="Usual care"), (frame["t"] == "other").sum()
    assert result.att == matched(frame.query("t != 'other'"), treated="drug").att
    assert f"Set aside {others} of 240 rows" in " ".join(result.notices)


@both_methods
def test_sampling_weights_act_as_repeated_units_do(method):
    frame = varying(2).assign(w=lambda f: np.where(f["x"] > 0, 1, 4))
    result, ones = m5c.match(frame, "t", "y", weights="w", method=method), frame.query("t")
    assert abs(result.effect - 1 - 2 * np.average(ones["x"], weights=ones["w"])) < 3 * result.se < 0.5
    assert result.effect == pytest.approx(weighted_difference(result)) and "w" not in result.balance.index
    assert result.effect == pytest.approx(np.average(result.units["effect"], weights=ones["w"]))
    scaled = m5c.match(frame.eval("w = w * 1000").sample(frac=1, random_state=0), "t", "y", weights="w", method=method)
    assert (scaled.effect, scaled.se) == pytest.approx((result.effect, result.se))
    assert result.worst_smd < (0.02 if method == "refined" else 0.1)


def test_row_order_changes_no_digit_of_a_weighted_clustered_ate():
    frame = tied_table(n=600).assign(site=lambda f: f.index % 40, w=lambda f: 1 + f.index % 7 / 3)
    options = {"estimand": "ate", "weights": "w", "cluster": "site", "method": "refined"}
    first, second = (m5c.match(f, "t", "y", **options) for f in (frame, frame.sample(frac=1, random_state=0)))
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)


def test_a_caliper_in_standard_deviations(tmp_path, capsys):
    frame = table()
    expected = matched(frame, caliper={"age": 0.1 * frame["age"].std()}, estimand="att")
    assert pair_set(matched(frame, caliper={"age": "0.1 SD"})) == pair_set(expected)
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert (
        main(["match", str(tmp_path / "t.csv"), "--treatment=t", "--outcome=y", "--caliper=age=0.1sd", "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["effect"] == expected.att


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ratio": 9}, "needs .* controls for the"),
        ({"ratio": 1, "estimand": "atc"}, "estimand='att'"),
        ({"ratio": 1, "estimand": "ate"}, "used twice"),
        ({"ratio": 0}, "ratio must be"),
        ({"estimand": "late"}, "estimand must be"),
        ({"weights": "y"}, "both the outcome and the weights"),
        ({"weights": "debt"}, "negative in"),
        ({"weights": "holed"}, "blanks: 'holed'"),
        ({"weights": "city"}, "must be numbers"),
        ({"weights": [1, 2]}, "name of one column"),
        ({"control": 1, "treated": 1}, "both name"),
        ({"control": "none"}, "No controls"),
        ({"caliper": {"age": "2 miles"}}, "0.2 sd"),
    ],
)
def test_what_makes_no_sense_is_refused(options, cause):
    frame = table().assign(debt=lambda f: f["age"] - 30, holed=lambda f: f["age"].mask(f["age"] > 60))
    with pytest.raises(m5c.InputError, match=cause):
        m5c.match(frame, "t", "y", ["age", "income"], **options)
