"""The fast path gives what the plain one does, and the plain one what brute force does."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
from support import matched

from m5c import plain


@pytest.mark.parametrize("seed", range(4))
def test_matches_estimates_and_errors_equal_the_plain_method(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random((200, 3)), rng.binomial(1, 0.5, 200)])
    treated = rng.random(200) < 0.05 + 0.2 * x[:, 0]
    y = 8 * x[:, 3] * x[:, 0] + 4 * (x[:, 1] > 0.6) + x[:, 2] + treated + rng.normal(0, 0.2, 200)
    slow, fast = plain.match(x, y, treated, psi=8), matched(pd.DataFrame(x).assign(t=treated, y=y), psi=8)
    assert fast.att == pytest.approx(slow.att) and fast.tree.n_leaves == len(slow.leaves) > 1
    assert fast.pairs.groupby("treated")["control"].agg(set).to_dict() == {i: set(k) for i, k in slow.controls.items()}
    for name, (att, se) in reference.estimates(x, treated, y, slow).items():
        assert fast.estimates.loc[name, ["att", "se"]].tolist() == pytest.approx([att, se])
    assert fast.ci == pytest.approx((fast.att - 1.959964 * fast.se, fast.att + 1.959964 * fast.se))


def test_they_agree_on_twins_and_dependent_columns():
    rng = np.random.default_rng(0)
    x = np.repeat(np.column_stack([rng.random((70, 2)), np.eye(3)[rng.integers(0, 3, 70)]]), 2, axis=0)
    treated, y = np.repeat(rng.random(70) < 0.15, 2), x @ [3, 1, 0, 2, 5] + rng.normal(size=140)
    assert plain.match(x, y, treated, psi=6).att == pytest.approx(
        matched(pd.DataFrame(x).assign(t=treated, y=y), psi=6).att
    )


def test_the_plain_program_equals_brute_force():
    for d in np.random.default_rng(0).normal(size=(10, 7, 3)):
        assert plain.choose(d).tolist() == np.flatnonzero(reference.best_subset(d)[3][0]).tolist()


def test_it_stays_short_and_refuses_bad_arrays():
    assert len(Path(plain.__file__).read_text("utf-8").splitlines()) <= 200
    with pytest.raises(ValueError, match="no blanks"):
        plain.match([[1], [np.nan]], [1, 2], [0, 1])
