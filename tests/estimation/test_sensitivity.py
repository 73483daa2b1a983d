"""The E-value comes from the ratio that suits the outcome."""

import numpy as np
import pandas as pd
import pytest
from support import matched, table

from m5c.estimation.diagnostics.sensitivity import e_values


def test_e_values_equal_the_published_example():
    # VanderWeele and Ding (2017), on breastfeeding: a risk ratio of 3.9, with limits of 1.8 and 8.7.
    assert e_values(3.9, 1.8, 8.7) == pytest.approx((7.26, 3.0), abs=0.005)
    assert e_values(1 / 3.9, 1 / 8.7, 1 / 1.8) == pytest.approx((7.26, 3.0), abs=0.005)
    assert e_values(1.2, 0.9, 1.6).interval == 1


@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2), (0, 100)])
def test_an_outcome_with_two_values_uses_its_risk_ratio(low, high):
    stratum = pd.DataFrame({"t": [1] * 100 + [0] * 100, "y": [high] * 39 + [low] * 61 + [high] * 10 + [low] * 90})
    found = matched(pd.concat([stratum.assign(x=0), stratum.assign(x=1)], ignore_index=True)).sensitivity
    assert (found.risk_ratio, found.e_value) == pytest.approx((3.9, 7.26), abs=0.005)
    assert not found.approximate
    assert "7.26" in str(found)


def test_a_continuous_outcome_uses_its_standardized_difference():
    frame = table()
    result = matched(frame)
    pooled_sd = np.sqrt(frame.groupby("t")["y"].var(ddof=0).mean())
    assert result.sensitivity.risk_ratio == pytest.approx(np.exp(0.91 * result.effect / pooled_sd))
    assert result.sensitivity.approximate
