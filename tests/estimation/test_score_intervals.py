"""With few events, estimates get a score interval, and the user is told wherever that happens."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import confint_proportions_2indep
from statsmodels.stats.rates import confint_poisson
from support import both_methods, matched

from m5c.estimation.intervals import Z95
from m5c.estimation.score_intervals import Rate


def trial(treated_events, control_events, n_treated=50, n_control=100):
    """Return two identical strata, each with this many events among its treated and among its controls."""
    events = np.concatenate([np.arange(n_treated) < treated_events, np.arange(n_control) < control_events])
    stratum = pd.DataFrame({"t": np.repeat([1, 0], [n_treated, n_control]), "y": events.astype(int)})
    return pd.concat([stratum.assign(x=0), stratum.assign(x=1)], ignore_index=True)


def test_the_score_interval_equals_statsmodels_and_is_announced():
    result = matched(trial(4, 1))
    assert result.ci == pytest.approx(confint_proportions_2indep(8, 100, 2, 200, method="newcomb"))
    assert "is a score interval" in " ".join(result.notices)
    assert "score interval" not in " ".join(matched(trial(20, 20)).notices)


def test_the_p_value_agrees_with_the_interval():
    for treated_events in range(6):
        fit = matched(trial(treated_events, 1)).fit
        assert (fit.p_value < 0.05) == (fit.ci[0] > 0)


@pytest.mark.parametrize("events", [0, 1, 7])
def test_a_rates_limits_equal_statsmodels(events):
    assert Rate(events / 40, 40).limits(Z95) == pytest.approx(confint_poisson(events, 40, method="score"))


@both_methods
def test_no_event_among_the_treated_is_no_proof_of_protection(method):
    result = matched(trial(0, 1), method=method)
    assert result.ci[0] < 0 < result.ci[1]
    ratio = result.contrasts.loc["risk_ratio"]
    assert ratio["estimate"] == ratio["ci_low"] == 0
    assert 1 < ratio["ci_high"] < np.inf


def test_a_subgroup_with_few_events_is_marked_and_announced():
    frame = pd.concat([trial(20, 30).assign(site="busy"), trial(2, 3).assign(site="quiet")], ignore_index=True)
    result = matched(frame, covariates=["x"], subgroups="site")
    by_site = result.effects_by("site")
    assert by_site["interval"].to_dict() == {"busy": "t", "quiet": "score"}
    assert by_site.at["busy", "sandwich_se"] == by_site.at["busy", "se"]
    assert by_site.at["quiet", "sandwich_se"] < by_site.at["quiet", "se"]
    (notice,) = [sentence for sentence in result.notices if "score interval" in sentence]
    assert "'quiet'" in notice and "'busy'" not in notice
    assert "score" in set(result.leaves["interval"])
