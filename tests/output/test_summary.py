"""The text summary, the notebook's card and `to_dict` say the same true things."""

import html
import json

import pytest
from output.designs import DESIGNS, every_design, result_of

from m5c._utils.words import effect_format, p_value_clause, significant_text, split_unit, with_unit
from m5c.output.card import in_words


def one_line(text):
    return " ".join(text.split())


@every_design
def test_the_summary_and_the_card_share_their_sentences_and_give_no_all_clear(design):
    result = result_of(design)
    for text in (one_line(result.summary()), one_line(html.unescape(result._repr_html_()))):
        assert in_words(result.fit) in text
        assert "matched on" in text and "No check can detect an unmeasured confounder" in text
        assert "raises a doubt" not in text and " nan" not in text


@pytest.mark.parametrize("design", ["atc", "clusters", "survival"])
def test_a_risk_difference_is_given_in_percentage_points_with_its_direction(design):
    result = result_of(design)
    direction = "higher" if result.effect > 0 else "lower"
    assert f"{100 * abs(result.effect):.1f} percentage points {direction}" in in_words(result.fit)
    assert f"risk ratio is {result.contrasts.at['risk_ratio', 'estimate']:.2f} (95% CI" in in_words(result.fit)


def test_the_summary_says_how_the_dropped_units_differ_and_whether_the_subgroups_do():
    assert "without a match differed from those that were kept" in one_line(result_of("constraints").summary())
    by_sex = result_of("subgroups")
    assert one_line(str(by_sex.subgroup_test)) in one_line(by_sex.summary())
    assert "female" in by_sex.summary() and "Largest |SMD|" in by_sex.summary()


def test_every_design_has_the_same_keys_and_is_strict_json():
    summaries = {design: json.loads(json.dumps(result_of(design).to_dict(), allow_nan=False)) for design in DESIGNS}
    assert len({tuple(summary) for summary in summaries.values()}) == 1
    assert summaries["plain"]["bias"] == result_of("plain").bias
    assert summaries["survival"]["horizon"] == result_of("survival").horizon
    assert summaries["balanced"]["selection"]["kept"] == result_of("balanced").n_treated
    assert summaries["imputed"]["imputation"]["n_imputations"] == 3
    assert summaries["no outcome"]["effect"] is None


def test_numbers_are_written_as_a_journal_prints_them():
    assert [effect_format(3.2417, 0.6)(value) for value in (3.2417, -0.001, 1234.5)] == ["3.24", "0.00", "1,234.50"]
    assert [p_value_clause(p) for p in (0.0004, 0.0496, 0.4, 0.999)] == [
        "p < 0.001",
        "p = 0.050",
        "p = 0.40",
        "p > 0.99",
    ]
    assert [significant_text(value) for value in (1.79999995231628, -123456.7, 2e-7)] == [
        "1.8",
        "−123,457",
        "0.0000002",
    ]
    assert [with_unit("−150", unit) for unit in ("$", "kg", "")] == ["−$150", "−150 kg", "−150"]
    assert [split_unit(label).unit for label in ("Gain (kg)", "Sex (1 = male)", "Pay (1978)")] == ["kg", "", ""]
