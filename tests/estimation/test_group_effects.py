"""Effects within groups, their balance, the test of whether they differ, and the units that were dropped."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.stats.oneway import anova_generic
from support import both_methods, every_estimand, matched, table

import m5c
from m5c.estimation.group_effects import GroupEffects, compare_effects


def opposite_regions(seed, n=1600):
    """Sicker people are treated in the north, and healthier people in the south. The effect is 2 in both."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 4))).add_prefix("x")
    severity = frame.sum(axis=1) / 2
    frame["region"] = rng.choice(["north", "south"], n)
    frame["t"] = rng.binomial(1, expit(np.where(frame["region"] == "north", severity, -severity) - 1.3))
    return frame.assign(y=2 * frame["t"] + 2 * severity + rng.normal(size=n))


def test_effects_by_group_recover_known_effects():
    frame = table(n=2000).assign(everyone="all")
    frame["y"] += 3 * frame["t"] * frame["smoker"]
    result = matched(frame, method="refined")
    by_smoker = result.effects_by("smoker")
    assert by_smoker["att"].tolist() == pytest.approx([2, 5], abs=3 * by_smoker["se"].max())
    assert result.fit.compare_effects("smoker").p_value < 1e-6
    assert "differs" in str(result.fit.compare_effects("smoker"))

    everyone = result.effects_by("everyone").loc["all"]
    assert everyone[["att", "se", "worst_smd"]].tolist() == pytest.approx([result.att, result.se, result.worst_smd])
    assert "cannot be compared" in str(result.fit.compare_effects("everyone"))
    by_age = result.effects_by("age")
    assert len(by_age) == 4
    assert by_age["n_treated"].sum() == result.n_treated
    with pytest.raises(m5c.InputError, match="outcome"):
        result.effects_by("y")


@both_methods
@every_estimand
def test_each_subgroup_gets_the_result_of_matching_it_alone(method, estimand):
    frame = opposite_regions(0, n=600)
    result = matched(frame, subgroups="region", method=method, estimand=estimand)
    by_region = result.fit.group_table("region")
    for region, rows in frame.groupby("region"):
        alone = m5c.match(rows.drop(columns="region"), "t", "y", method=method, estimand=estimand)
        # Each table scales its covariates by its own range, so the two analyses are close but not identical.
        assert by_region.at[region, "effect"] == pytest.approx(alone.effect, abs=alone.se)
        assert by_region.at[region, "se"] == pytest.approx(alone.se, rel=0.3)
    assert result.effect == pytest.approx(np.average(by_region["effect"], weights=by_region["n"]))


def test_subgroups_remove_the_imbalance_that_worst_smd_reveals():
    frame = opposite_regions(0)
    together = matched(frame, method="refined")
    apart = matched(frame, method="refined", subgroups="region")
    assert together.worst_smd < 0.02 < together.effects_by("region")["worst_smd"].min()
    assert apart.effects_by("region")["worst_smd"].max() < 0.02
    assert apart.effects_by("region")["att"].tolist() == pytest.approx([2, 2], abs=0.3)
    assert apart.fit.subgroup_test.p_value > 0.01
    assert together.fit.subgroup_test is None


@pytest.mark.parametrize("column", ["region", "x0"])
def test_worst_smd_is_measured_in_the_groups_own_pooled_sd(column):
    frame = opposite_regions(1, n=500)
    covariates = ["x0", "x1", "x2", "x3"]
    result = matched(frame, covariates=covariates)
    by_group = result.effects_by(column)
    if column == "region":
        in_first_group = frame["region"] == "north"
    else:
        in_first_group = frame["x0"] <= frame.query("t == 1")["x0"].nsmallest(by_group["n_treated"].iloc[0]).max()

    pairs = result.pairs[in_first_group[result.pairs["treated"]].to_numpy()]
    gaps = frame.loc[pairs["treated"], covariates].to_numpy() - frame.loc[pairs["control"], covariates].to_numpy()
    own_sds = np.sqrt(frame[in_first_group].groupby("t")[covariates].var().mean())
    smds = np.average(gaps, axis=0, weights=pairs["weight"]) / own_sds
    assert by_group["worst_smd"].iloc[0] == pytest.approx(smds.abs().max())


def test_independent_groups_get_welchs_test():
    effects = np.array([1.0, 2.5, 0.3])
    variances = np.array([2.0, 5.0, 1.0])
    sizes = np.array([8, 12, 20])
    found = compare_effects(GroupEffects("g", np.array(list("abc")), effects, np.diag(variances / sizes), sizes - 1))
    expected = anova_generic(effects, variances, sizes, use_var="unequal")
    assert (found.statistic, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_noise_that_groups_share_cancels_in_their_comparison():
    # Both groups are matched to the same few noisy controls, so the test must be the t test between the treated alone.
    rng = np.random.default_rng(0)
    treated = pd.DataFrame({"t": 1, "x": np.arange(400) % 2, "group": np.repeat(["a", "b"], 200)})
    treated["y"] = rng.normal(size=400) + 0.3 * (treated["group"] == "b")
    controls = pd.DataFrame({"t": 0, "x": np.arange(60) % 2, "group": "a", "y": rng.normal(0, 5, 60)})
    controls["y"] -= controls.groupby("x")["y"].transform("mean")
    fit = matched(pd.concat([treated, controls], ignore_index=True), covariates=["x"]).fit

    by_group = treated.groupby("group")["y"]
    expected = anova_generic(by_group.mean(), by_group.var(), by_group.size(), use_var="unequal")
    assert fit.compare_effects("group").statistic == pytest.approx(expected.statistic, rel=0.02)
    assert fit.effects_by("group")["se"].min() > 0.5


def test_dropped_units_are_compared_with_those_that_were_kept():
    frame = table(n=400)
    frame = frame[(frame["t"] == 1) | (frame["age"] < 55)]
    result = matched(frame, caliper={"age": 2})
    treated = frame.query("t == 1")
    dropped_age = treated.loc[result.unmatched.index, "age"].mean()
    kept_age = treated.drop(result.unmatched.index)["age"].mean()
    pooled_sd = np.sqrt(frame.groupby("t")["age"].var().mean())
    expected = [kept_age, dropped_age, (kept_age - dropped_age) / pooled_sd]
    assert result.fit.dropped_comparison.loc["age"].tolist() == pytest.approx(expected)
    assert matched(frame).fit.dropped_comparison is None
