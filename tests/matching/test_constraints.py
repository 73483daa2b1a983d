"""`exact`, calipers on columns, and the caliper on the propensity score."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from statsmodels.discrete.discrete_model import Logit
from support import matched, table

import m5c
from m5c.data.sample import Sample
from m5c.matching.constraints import Constraints

both_methods = pytest.mark.parametrize("method", ["paper", "refined"])


def logit_scores(frame):
    x = frame[["age", "income"]].assign(constant=1.0)
    return x @ Logit(frame["t"], x).fit(disp=False).params


def pair_gaps(result, values):
    pairs = result.pairs
    return np.abs(values.loc[pairs["treated"]].to_numpy() - values.loc[pairs["control"]].to_numpy())


@both_methods
@pytest.mark.parametrize("seed", range(3))
def test_exact_and_caliper_hold_and_lose_only_whom_they_must(seed, method):
    frame = table(seed)
    frame["site"] = frame.index % 3
    result = matched(frame, covariates=["age", "income"], exact=["city", "site"], caliper={"age": 2}, method=method)
    frame["leaf"] = result.tree.apply(frame) if method == "paper" else 0
    all_pairs = frame.query("t == 1").reset_index().merge(frame.query("t == 0"), on=["city", "site", "leaf"])
    assert set(result.pairs["treated"]) == set(all_pairs.query("abs(age_x - age_y) <= 2")["index"])
    assert pair_gaps(result, frame["age"]).max() <= 2
    assert pair_gaps(result, frame["site"]).max() == 0


def test_an_unmatched_unit_is_listed_with_its_reason():
    frame = table()
    lonely = frame.index[frame["t"] == 1][0]
    frame.loc[lonely, "city"] = "Oslo"
    result = matched(frame, exact="city", caliper={"age": 50})
    assert result.unmatched.at[lonely, "reason"] == "No control in its leaf has the same 'city'."


@pytest.mark.parametrize("design", [{}, {"ratio": 1}, {"ratio": 2, "min_ratio": 1}, {"ratio": 1, "max_smd": 0.1}])
def test_a_caliper_that_no_pair_meets_is_refused(design):
    with pytest.raises(m5c.InputError, match="No treated unit has a control .* 'income' within 0"):
        m5c.match(table(), "t", "y", caliper={"income": 0}, **design)


def test_a_caliper_allows_its_own_width():
    frame = pd.DataFrame({"x": [0.4, 0.1, 0.9, 1.0, 1.1], "t": [1, 0, 0, 0, 0], "y": [5, 1, 2, 4, 3]})
    assert matched(frame, caliper={"x": 0.3}).att == 4


@both_methods
@pytest.mark.parametrize(("estimand", "ratio"), [("att", None), ("atc", None), ("ate", None), ("att", 2), ("atc", 1)])
def test_a_propensity_caliper_holds_and_its_width_is_stated(method, estimand, ratio):
    frame = table()
    scores = logit_scores(frame)
    width = 0.05 * scores.std()
    result = matched(frame, covariates=["age", "income"], caliper=0.05, method=method, estimand=estimand, ratio=ratio)
    assert 0.8 * width < pair_gaps(result, scores).max() <= width * (1 + 1e-4)
    stated = [notice for notice in result.notices if "propensity" in notice]
    assert len(stated) == 1
    assert f"caliper of {width:.3g} " in stated[0]


def test_a_propensity_caliper_keeps_as_many_pairs_as_any_matching_could():
    frame = table(n=400)
    frame["age"] += 15 * frame["t"]
    scores = logit_scores(frame)
    gaps = np.subtract.outer(scores[frame["t"] == 1].to_numpy(), scores[frame["t"] == 0].to_numpy())
    partners = maximum_bipartite_matching(sparse.csr_array(np.abs(gaps) <= 0.2 * scores.std()))
    result = matched(frame, covariates=["age", "income"], caliper=0.2, ratio=1, method="refined")
    assert len(result.pairs) == (partners >= 0).sum() < result.n_treated
    assert "logit propensity score within 0.2 SD" in result.unmatched["reason"].iloc[0]


def test_each_subgroup_has_its_own_propensity_score():
    frame = table(n=500)
    result = matched(frame, covariates=["age", "income"], caliper=0.2, subgroups="smoker")
    for level, rows in frame.groupby("smoker"):
        expected = f"'smoker' is '{level}': Matches lie within a caliper of {0.2 * logit_scores(rows).std():.3g} "
        assert any(expected in notice for notice in result.notices)


def test_a_placebo_sample_faces_the_caliper_of_the_real_treatment():
    frame = table()
    design = m5c.match(frame, "t", "y", ["age", "income"], caliper=0.2).fit.design
    held_out, others = np.split(np.flatnonzero(frame["t"] == 0), [30])
    constraints = Constraints.of(Sample.of(design, (held_out, others)))
    scores = logit_scores(frame)
    assert constraints.caliper_width == pytest.approx(0.2 * scores.std(), rel=1e-4)
    np.testing.assert_allclose(constraints.conditions[0].values, scores, atol=1e-4)
