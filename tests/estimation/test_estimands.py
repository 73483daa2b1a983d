"""The ATT, the ATC and the ATE, sampling weights, and matches that are applied to another outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import both_methods, matched, table

import m5c


def varying_effect(seed, n=1500):
    """Return a table in which the effect is 1 + 2x, and the treated have a higher x."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    z = rng.normal(size=n)
    t = rng.random(n) < expit(0.8 * x - 0.5)
    return pd.DataFrame({"x": x, "z": z, "t": t, "y": x + z**2 + t * (1 + 2 * x) + rng.normal(size=n)})


@both_methods
def test_each_estimand_finds_its_own_effect(method):
    frame = varying_effect(1)
    populations = {"att": frame.query("t"), "atc": frame.query("~t"), "ate": frame}
    results = {estimand: matched(frame, estimand=estimand, method=method) for estimand in populations}
    for estimand, result in results.items():
        true_effect = 1 + 2 * populations[estimand]["x"].mean()
        assert abs(result.effect - true_effect) < min(3 * result.se, 0.6)
        assert result.att == results["att"].effect
        assert ("att" in result.estimates) == (estimand == "att")
        assert result.effects_by("z").iloc[:, 0].sum() == len(populations[estimand])
    share_treated = frame["t"].mean()
    average = share_treated * results["att"].effect + (1 - share_treated) * results["atc"].effect
    assert results["ate"].effect == pytest.approx(average)


@both_methods
def test_sampling_weights_change_the_population_but_their_scale_does_not_matter(method):
    frame = varying_effect(2)
    frame["w"] = np.where(frame["x"] > 0, 1, 4)
    result = matched(frame, weights="w", method=method)
    treated = frame.query("t")
    assert abs(result.effect - 1 - 2 * np.average(treated["x"], weights=treated["w"])) < 3 * result.se < 0.6
    assert "w" not in result.balance.index
    scaled = m5c.match(frame.eval("w = w * 1000"), "t", "y", weights="w", method=method)
    assert (scaled.effect, scaled.se) == pytest.approx((result.effect, result.se))


@both_methods
@pytest.mark.parametrize(
    "options",
    [
        {"estimand": "ate", "weights": "w", "cluster": "site"},
        {"estimand": "atc", "exact": "city", "caliper": {"age": 2}},
        {"ratio": 2, "subgroups": "smoker", "weights": "w"},
        {"estimand": "ate", "subgroups": "smoker", "caliper": {"age": 1}},
    ],
)
def test_combined_options_keep_every_invariant(method, options):
    frame = table(n=400).assign(site=np.arange(400) % 30, w=1 + np.arange(400) % 3)
    result = matched(frame, covariates=["age", "income", "city"], method=method, **options)
    assert abs(result.effect - 2) < 3 * result.se


@both_methods
@pytest.mark.parametrize("options", [{}, {"ratio": 1}, {"estimand": "ate", "subgroups": "half"}])
def test_matches_made_without_an_outcome_serve_a_later_one(method, options):
    frame = varying_effect(0).assign(half=np.arange(1500) % 2)
    blind = matched(frame, outcome=None, covariates=["x", "z"], method=method, **options)
    assert np.isnan([blind.effect, blind.se, blind.raw_difference]).all()

    found = blind.effect_on("y")
    data = blind.matched_data()
    means = (data["y"] * data["weight"]).groupby(data["t"]).sum() / data.groupby("t")["weight"].sum()
    assert found.effect == pytest.approx(means[True] - means[False])
    assert found.ci[0] < 1 + 2 * frame.loc[blind.units.index, "x"].mean() < found.ci[1]
    with pytest.raises(m5c.InputError, match="used in the matching"):
        blind.effect_on("x")


def test_a_further_outcome_needs_values_in_the_matched_rows_only():
    frame = varying_effect(0)
    used = m5c.match(frame, "t", "y", ["x", "z"], ratio=1).matched_data().index
    frame["later"] = (3 * frame["y"]).where(frame.index.isin(used))
    frame["incomplete"] = frame["y"].mask(frame.index == used[0])
    result = m5c.match(frame, "t", "y", ["x", "z"], ratio=1)
    assert result.effect_on("later").effect == pytest.approx(3 * result.effect)
    assert result.effect_on("y").se == result.se
    with pytest.raises(m5c.InputError, match="in 1 matched"):
        result.effect_on("incomplete")
