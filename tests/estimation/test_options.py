"""Options that choose the rows and the matches reach the estimate, and senseless ones are refused."""

import json

import numpy as np
import pytest
from support import matched, pair_set, table

import m5c
from m5c.cli import main


def test_a_named_control_sets_the_other_arms_aside():
    frame = table()
    frame["t"] = np.where(frame["t"], "drug", np.where(frame.index % 3, "usual care", "other"))
    is_other = frame["t"] == "other"
    frame.loc[is_other, "age"] = np.nan
    result = matched(frame, treated="drug", control="Usual care")
    assert result.att == matched(frame[~is_other], treated="drug").att
    assert f"Set aside {is_other.sum()} of 240 rows" in " ".join(result.notices)


def test_a_caliper_can_be_given_in_standard_deviations(tmp_path, capsys):
    frame = table()
    expected = matched(frame, caliper={"age": 0.1 * frame["age"].std()})
    assert pair_set(matched(frame, caliper={"age": "0.1 SD"})) == pair_set(expected)

    frame.to_csv(tmp_path / "t.csv", index=False)
    status = main(["match", str(tmp_path / "t.csv"), "--treatment=t", "--outcome=y", "--caliper=age=0.1sd", "--json"])
    assert status == 0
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
        ({"weights": "incomplete"}, "'incomplete'"),
        ({"weights": "city"}, "must be numbers"),
        ({"weights": [1, 2]}, "name of one column"),
        ({"control": 1, "treated": 1}, "both name"),
        ({"control": "none"}, "No controls"),
        ({"caliper": {"age": "2 miles"}}, "0.2 sd"),
    ],
)
def test_what_makes_no_sense_is_refused(options, cause):
    frame = table()
    frame["debt"] = frame["age"] - 30
    frame["incomplete"] = frame["age"].mask(frame["age"] > 60)
    with pytest.raises(m5c.InputError, match=cause):
        m5c.match(frame, "t", "y", ["age", "income"], **options)
