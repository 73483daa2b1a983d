"""The refined method, and the checks that help a reader judge an answer."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize
from support import matched, table

import m5c
from m5c.estimation.diagnostics.sensitivity import e_values
from m5c.matching import balancing as shares
from m5c.matching.matches import Matches


@pytest.mark.parametrize("name", ["nhefs", "nsw_cps"])
def test_it_balances_real_tables_where_the_paper_does_not(name):
    data = m5c.datasets.load(name)
    paper, refined = (matched(data.frame, **data.arguments, method=method) for method in ("paper", "refined"))
    assert refined.worst_smd <= 0.02 and paper.worst_smd > 0.1 and '"refined"' in paper.summary()
    assert refined.att == refined.estimates.at["m5c_bc", "att"] == refined.estimates.at["m5c_mf", "att"]


def test_it_balances_cdc_and_lalonde(cdc, shared):
    assert m5c.match(cdc.frame, **cdc.arguments, method="refined").worst_smd <= 0.02
    assert matched(m5c.read_table(shared / "lalonde.tab"), "treat", "re78", method="refined").worst_smd <= 0.02


@pytest.mark.parametrize("name", ["nhefs", "nsw_cps", "tutoring", "hyb20var", "hyb20var_confounded"])
def test_the_clean_examples_draw_no_warning(name):
    data = m5c.datasets.load(name)
    assert m5c.match(data.frame, **data.arguments, method="refined").warnings == ()


def test_the_shares_minimise_their_objective(monkeypatch):
    """A general solver, given the objective in docs/method.md, finds the same shares."""
    monkeypatch.setattr(shares, "_PRICING_ROUNDS", 300)
    rng = np.random.default_rng(0)
    near = np.array([rng.choice(12, 5, replace=False) for _ in range(8)])
    chosen, mass = np.tile([True, True, False, False, False], (8, 1)), rng.integers(1, 3, 8).astype(float)
    twins, ones, zeros = rng.integers(1, 3, 12), rng.normal(0.2, 1, (8, 2)), rng.normal(size=(12, 2))
    matches = Matches(np.zeros(8, int), np.ones((1, 2)), near, chosen, np.zeros(8), np.zeros(8), 12)
    found = shares.solve_balancing_weights(matches, shares.Targets(ones, zeros, np.arange(12), 2, False), mass, twins)

    def objective(flat):
        s = flat.reshape(8, 5)
        weight = np.bincount(near.ravel(), (s * mass[:, None]).ravel(), 12)
        gap = (weight @ zeros - mass @ ones) / mass.sum()
        moved = mass @ ((s - np.where(chosen, 0.5, -shares.ENTRY_COST)) ** 2).sum(axis=1)
        return moved + shares.REUSE_COST * (weight**2 / twins).sum() + mass.sum() * gap @ gap / shares.RIDGES[0]

    sums = LinearConstraint(np.kron(np.eye(8), np.ones(5)), 1, 1)
    best = minimize(
        objective, np.full(40, 0.2), bounds=[(0, 1)] * 40, constraints=sums, options={"ftol": 1e-13, "maxiter": 999}
    )
    np.testing.assert_allclose(found.ravel(), best.x, atol=1e-3)


def test_a_table_that_cannot_be_balanced_says_where_and_why():
    frame = table()
    frame["age"] += 45 * frame["t"]
    for method in ("paper", "refined"):
        warnings = " ".join(matched(frame, method=method).warnings)
        assert "Poor balance" in warnings and "On age" in warnings and "beyond every control" in warnings
        assert "Poor overlap" in warnings and "A few controls carry the weight" in warnings


def test_the_placebo_finds_nothing_on_a_good_table_and_bias_on_a_bad_one():
    results = [m5c.match(table(seed, 900), "t", "y", method="refined") for seed in range(20)]
    assert sum(result.placebo().passed for result in results) >= 19
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 12))
    frame = pd.DataFrame(x).assign(t=rng.random(4000) < 1 / (1 + np.exp(4 - x.sum(axis=1) / 2)), y=x.sum(axis=1))
    result = m5c.match(frame, "t", "y")
    assert not result.placebo().passed and "placebo check failed" in result.warnings[-1]
    assert "seed" not in result.warnings[-1] and "estimated effect" in result.warnings[-1]


def test_the_pooled_placebo_hardly_depends_on_its_seed(nhefs):
    result = m5c.match(nhefs.frame, **nhefs.arguments, method="refined")
    found = [result.placebo(seed) for seed in range(10)]
    assert all(one.passed for one in found) and np.std([one.att for one in found]) < 0.7 * result.se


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
