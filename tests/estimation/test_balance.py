"""The balance measures equal MatchIt's and their known values, for our weights and for anyone else's."""

import io

import numpy as np
import pandas as pd
import pytest
from causaldata import nsw_mixtape
from scipy import stats
from support import matched, table

import m5c

# R's MatchIt 4.5.1 on the NSW experiment, with the pooled SD. After: 1 for the treated, age mod 4 for controls.
MATCHIT = """covariate,smd_before,vr_before,ks_before,smd_after,vr_after,ks_after
age,0.1072771215,1.0277552846,0.0651767152,0.1148540984,0.9302684011,0.1329030523
educ,0.1412198208,1.5512840619,0.1265072765,0.1160637186,1.5768380305,0.1326879118
black,0.0439877989,NA,0.0163201663,-0.0202229295,NA,0.0075030254
hisp,-0.1749481642,NA,0.0482328482,-0.0911057047,NA,0.0251176550
marr,0.0938610741,NA,0.0353430353,0.1126635047,NA,0.0424230200
nodegree,-0.3047158333,NA,0.1265072765,-0.3196030199,NA,0.1326879118
re74,-0.0021599490,0.7380952889,0.0470893971,0.0475963562,0.8619121435,0.0696382950
re75,0.0838632407,1.0763440359,0.1074844075,0.1383381441,1.3083045316,0.1295280355
"""


def test_balance_equals_matchit():
    expected = pd.read_csv(io.StringIO(MATCHIT), index_col=0)
    frame = nsw_mixtape.load_pandas().data
    weights = np.where(frame["treat"], 1, frame["age"] % 4)
    found = m5c.balance_table(frame, "treat", list(expected.index), weights)
    np.testing.assert_allclose(found[expected.columns].where(expected.notna()), expected, rtol=1e-7, atol=1e-9)


def test_overlap_and_the_ks_distance_have_their_known_values():
    rng = np.random.default_rng(0)
    n = 40_000
    frame = pd.DataFrame({"t": np.arange(n) % 2})
    frame["shifted"] = rng.normal(frame["t"])
    frame["coin"] = rng.binomial(1, 0.2 + 0.3 * frame["t"])
    frame["same"] = np.arange(n) // 2 / 3
    found = m5c.balance_table(frame, "t")
    assert found["ovl_before"].tolist() == pytest.approx([2 * stats.norm.cdf(-0.5), 0.7, 1], abs=0.012)
    ks_test = stats.ks_2samp(frame.query("t == 1")["shifted"], frame.query("t == 0")["shifted"])
    assert found.at["shifted", "ks_after"] == pytest.approx(ks_test.statistic)


def test_a_results_balance_is_that_of_its_weights():
    frame = table()
    result = matched(frame)
    weights = result.matched_data()["weight"].reindex(frame.index, fill_value=0)
    # The weights are reversed to show that a Series is aligned by its index.
    found = m5c.balance_table(frame.drop(columns="y"), "t", weights=weights[::-1])
    pd.testing.assert_frame_equal(found, result.balance)
    control_weights = weights[frame["t"] == 0]
    assert result.effective_controls == pytest.approx(control_weights.sum() ** 2 / (control_weights**2).sum())


@pytest.mark.parametrize("weights", [[1, 2], [-1] * 240, [0] * 240, "city", pd.Series([1.0])])
def test_bad_weights_are_refused(weights):
    with pytest.raises(m5c.InputError, match="weights"):
        m5c.balance_table(table(), "t", weights=weights)
