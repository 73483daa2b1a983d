"""The refined method, and the checks that help a reader judge an answer."""

import numpy as np
import pandas as pd
import pytest
from support import matched, table

import m5c
from m5c.checks.sensitivity import e_values


@pytest.mark.parametrize("name", ["nhefs", "nsw_cps"])
def test_it_balances_real_tables_where_the_paper_does_not(name):
    data = m5c.datasets.load(name)
    paper, refined = (matched(data.frame, **data.arguments, method=method) for method in ("paper", "refined"))
    assert refined.worst_smd <= 0.1 < paper.worst_smd
    assert '"refined"' in paper.summary() and refined.att == refined.estimates.at["m5c_bc", "att"]
    assert refined.units["n_matched"].min() >= 4


def test_it_balances_cdc_and_lalonde(cdc, shared):
    assert m5c.match(cdc.frame, **cdc.arguments, method="refined").worst_smd <= 0.1
    assert matched(m5c.read_table(shared / "lalonde.tab"), "treat", "re78", method="refined").worst_smd <= 0.1


@pytest.mark.parametrize("name", ["hyb20var", "hyb20var_confounded"])
def test_it_errs_less_on_each_treated_unit(name):
    # Every unit's true effect is 2, so 200 units measure the error far more steadily than one ATT.
    data = m5c.datasets.load(name)
    paper, refined = (matched(data.frame, **data.arguments, method=m).units["effect"] for m in ("paper", "refined"))
    assert (refined - 2).abs().mean() < 0.8 * (paper - 2).abs().mean()


def test_a_table_that_cannot_be_balanced_says_where_and_why():
    frame = table()
    frame["age"] += 45 * frame["t"]
    warnings = " ".join(matched(frame, method="refined").warnings)
    assert "Poor balance" in warnings and "On age" in warnings and "beyond every control" in warnings
    assert "Poor overlap" in warnings and "A few controls carry the weight" in warnings


def test_the_placebo_finds_nothing_on_a_good_table_and_bias_on_a_bad_one():
    results = [m5c.match(table(seed, 900), "t", "y", method="refined") for seed in range(20)]
    assert sum(result.placebo().passed for result in results) >= 17
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 12))
    frame = pd.DataFrame(x).assign(t=rng.random(4000) < 1 / (1 + np.exp(4 - x.sum(axis=1) / 2)), y=x.sum(axis=1))
    assert not m5c.match(frame, "t", "y").placebo().passed


def test_the_placebo_admits_when_controls_are_too_few():
    frame = pd.DataFrame({"x": [1, 2, 3, 5, 2.5], "t": [0, 0, 0, 0, 1], "y": [1, 3, 2, 5, 9]})
    assert "too few controls" in str(matched(frame).placebo())


def test_e_values_equal_the_published_example():
    # VanderWeele and Ding (2017), on breastfeeding: a risk ratio of 3.9 (1.8 to 8.7).
    assert e_values(3.9, 1.8, 8.7) == pytest.approx((7.26, 3.0), abs=0.005)
    assert e_values(1 / 3.9, 1 / 8.7, 1 / 1.8) == pytest.approx((7.26, 3.0), abs=0.005)
    assert e_values(1.2, 0.9, 1.6)[1] == 1


def test_a_binary_outcomes_e_value_uses_its_risk_ratio():
    cell = pd.DataFrame({"t": [1] * 100 + [0] * 100, "y": [1] * 39 + [0] * 61 + [1] * 10 + [0] * 90})
    found = matched(pd.concat([cell.assign(x=0), cell.assign(x=1)], ignore_index=True)).sensitivity
    assert (found.risk_ratio, found.e_value) == pytest.approx((3.9, 7.26), abs=0.005) and "7.26" in str(found)


def test_effects_by_group_recover_known_effects():
    frame = table(n=3000).assign(everyone="all")
    frame["y"] += 3 * frame["t"] * frame["smoker"]
    result = matched(frame, method="refined")
    by_smoker = result.effects_by("smoker")
    assert by_smoker["att"].tolist() == pytest.approx([2, 5], abs=3 * by_smoker["se"].max())
    assert result.effects_by("everyone").loc["all", ["att", "se"]].tolist() == pytest.approx([result.att, result.se])
    by_age = result.effects_by("age")
    assert len(by_age) == 4 and by_age["n_treated"].sum() == result.n_treated
    with pytest.raises(m5c.InputError, match="outcome"):
        result.effects_by("y")
