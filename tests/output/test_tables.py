"""Table 1, the flow of rows and the table of estimates agree with pandas and statsmodels."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from output.designs import every_design, result_of, study_table
from support import table

import m5c
from m5c.output.estimate_tables import estimates_table, follow_up_sentence, subgroup_table
from m5c.output.flow import follow_rows
from m5c.output.printed import INDENT
from m5c.output.table_one import dropped_table, missing_table, printed_table_one


def numbers_in(cell):
    return [float(text.replace(",", "").replace("−", "-")) for text in re.findall(r"−?\d[\d,]*\.?\d*", cell)]


def test_table_one_equals_pandas():
    result = result_of("refined")
    controls = study_table().query("t == 0")
    matches = result.matched_data().query("t == 0")
    found = result.table_one()
    assert found.at["age", "control_before"] == f"{controls['age'].mean():.1f} ({controls['age'].std():.1f})"
    assert found.at["smoker", "control_before"] == f"{controls['smoker'].sum()} ({controls['smoker'].mean():.1%})"
    assert found.at["age", "control_after"].startswith(f"{np.average(matches['age'], weights=matches['weight']):.1f} (")
    assert found["smd_after"].equals(result.balance["smd_after"])


@every_design
def test_every_percentage_in_table_one_is_of_a_denominator_that_it_shows(design):
    cells = printed_table_one(result_of(design).fit).cells.drop(columns="SMD", level=1)
    total = "Weighted total (denominator)" if "Weighted total (denominator)" in cells.index else "Units, n"
    assert len(cells.columns) == 4
    for _, column in cells.items():
        (denominator,) = numbers_in(column[total])
        for cell in column[column.str.contains("%)", regex=False)]:
            count, percentage = numbers_in(cell)
            assert 100 * count / denominator == pytest.approx(percentage, abs=0.05 + 10 / denominator)


def test_table_one_names_the_groups_and_gathers_a_categorys_levels():
    frame = table().assign(t=lambda frame: frame["t"].map({1: "surgery", 0: "drug"}))
    printed = printed_table_one(m5c.match(frame, "t", "y", ["age", "city"], treated="surgery").fit)
    headings = [" ".join(heading.split()) for heading in printed.cells["After matching"]]
    assert headings == ["Treated (t = surgery)", "Controls (t = drug)", "SMD"]
    assert list(printed.cells.index[-4:]) == ["city, n (%)", f"{INDENT}Lyon", f"{INDENT}São Paulo", f"{INDENT}Zürich"]


def test_the_flow_accounts_for_every_row():
    frame = table()
    frame.loc[:19, "t"] = 2
    frame.loc[29::30, "age"] = np.nan
    result = m5c.match(frame, "t", "y", ["age"], treated=1, control=0, missing="drop", caliper={"income": 300})
    flow = follow_rows(result.fit)
    eligible = frame.dropna().query("t < 2")
    assert flow.n_read == 240
    assert [sum(counts) for counts in flow.excluded.values()] == [20, 8]
    assert [flow.controls.analysed, flow.treated.analysed] == np.bincount(eligible["t"]).tolist()
    assert [flow.controls.matched, flow.treated.matched] == np.bincount(result.matched_data()["t"]).tolist()
    assert flow.treated.unmatched == len(result.unmatched) > 0
    assert flow.controls.unused == flow.controls.analysed - result.pairs["control"].nunique()


def test_the_unadjusted_estimates_are_those_of_a_two_by_two_table():
    frame = study_table()
    counts = frame.groupby("t")["ill"].value_counts().unstack().to_numpy()[::-1, ::-1]
    expected = sm.stats.Table2x2(counts)
    printed = estimates_table(result_of("atc").fit).cells["Unadjusted", "Estimate (95% CI)"]
    assert numbers_in(printed["Risk ratio"]) == pytest.approx(
        [expected.riskratio, *expected.riskratio_confint()], abs=0.02
    )
    assert numbers_in(printed["Odds ratio"]) == pytest.approx(
        [expected.oddsratio, *expected.oddsratio_confint()], abs=0.04
    )
    assert numbers_in(printed.iloc[1]) == [counts[0, 0], counts[0].sum()]


def test_rates_are_printed_in_the_unit_that_their_row_names():
    frame = study_table().query("t == 0")
    printed = estimates_table(result_of("count").fit).cells["Unadjusted", "Estimate (95% CI)"]
    heading = list(printed.index).index("Rate, per 1,000 person-days")
    expected = 1000 * frame["visits"].sum() / frame["days"].sum()
    assert float(printed.iloc[heading + 2]) == pytest.approx(expected, abs=0.01)


def test_the_missing_values_are_counted_in_each_group():
    is_missing = study_table().set_index("t")["bmi"].isna()
    _, treated, controls = missing_table(result_of("complete cases").fit).cells.loc["bmi"]
    assert numbers_in(treated)[:2] == [is_missing[1].sum(), len(is_missing[1])]
    assert numbers_in(controls)[:2] == [is_missing[0].sum(), len(is_missing[0])]
    assert missing_table(result_of("plain").fit) is None


def test_the_units_without_a_match_are_described_unless_they_are_very_few():
    result = result_of("constraints")
    ages = study_table().loc[result.unmatched.index, "age"]
    assert dropped_table(result.fit).cells.at["age", f"Not matched (n = {len(ages)})"] == f"{ages.mean():.1f}"

    frame = table()
    frame.loc[frame["t"].idxmax(), "income"] = 987_654
    lone = m5c.match(frame, "t", "y", ["age", "income"], caliper={"income": 50_000})
    assert lone.n_unmatched == 1
    assert dropped_table(lone.fit) is None
    assert "987" not in lone.summary()


def test_an_unbalanced_subgroup_is_marked():
    result = result_of("plain")
    printed = subgroup_table(result.fit, "city")
    is_poor = result.effects_by("city")["worst_smd"] > 0.1
    assert is_poor.any()
    assert printed.flags["Largest |SMD|"].tolist() == is_poor.tolist()


def test_table_one_shows_the_column_of_the_subgroups_and_a_surveys_weighted_percentages():
    frame = study_table()
    controls = frame.query("t == 0")
    by_sex = printed_table_one(result_of("subgroups").fit).cells["Before matching"]
    assert numbers_in(by_sex.loc["sex = male, n (%)"].iloc[1])[0] == (controls["sex"] == "male").sum()
    survey = printed_table_one(result_of("ate").fit).cells["Before matching"]
    assert survey.loc["smoker, %"].iloc[1] == f"{np.average(controls['smoker'], weights=controls['w']):.1%}"


def test_the_events_and_the_censored_are_counted_up_to_the_horizon():
    result = result_of("survival")
    data = result.matched_data()
    events = data[(data["ill"] == 1) & (data["days"] <= result.horizon)]["t"].value_counts()
    censored = data[(data["ill"] == 0) & (data["days"] < result.horizon)]["t"].value_counts()
    expected = f"{events[1]} and {events[0]} had had the event, and {censored[1]} and {censored[0]} were censored."
    assert follow_up_sentence(result.fit).endswith(expected)
