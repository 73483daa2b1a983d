"""Text becomes numbers and dates only where its spelling is certain, and codes keep theirs."""

import doctest

import numpy as np
import pandas as pd
import pytest
from file_support import CLEAN, as_csv, assert_same_table, notices, read

import m5c
from m5c.data.files import read as read_module
from m5c.data.record import is_verbatim, record_of

ROOMS = CLEAN.assign(room=np.resize(["1.1", "1.10", "1.2", "1.20"], len(CLEAN)))
# An outcome with three decimals throughout, which could also be read as thousands.
THREE_DECIMALS = pd.DataFrame({"t": CLEAN["t"], "y": CLEAN["age"] + 0.125})


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def with_column(values, name="x"):
    return CLEAN.assign(**{name: np.resize(values, len(CLEAN))})


LARGE_AGES = CLEAN.assign(age=CLEAN["age"] * 101)
FORMATTED = {
    "decimal commas": as_csv(LARGE_AGES, sep=";", decimal=","),
    "quoted decimal commas": as_csv(LARGE_AGES, decimal=","),
    "grouped": as_csv(LARGE_AGES.assign(income=CLEAN["income"].map("${:,.2f}".format))),
    "grouped whole": as_csv(LARGE_AGES.assign(age=LARGE_AGES["age"].map("{:,}".format))),
    "european": as_csv(LARGE_AGES.assign(income=CLEAN["income"].map(european)), sep=";", decimal=","),
    "european whole": as_csv(LARGE_AGES.assign(age=LARGE_AGES["age"].map(european).str[:-3]), sep=";", decimal=","),
}


@pytest.mark.parametrize("form", FORMATTED)
def test_formatted_numbers_are_read_with_a_notice(tmp_path, form):
    frame = read(tmp_path, FORMATTED[form])
    assert_same_table(frame, LARGE_AGES)
    assert "verbatim" in notices(frame)


@pytest.mark.parametrize("mark", [",", "."])
def test_a_column_that_reads_two_ways_needs_the_decimal_mark(tmp_path, mark):
    content = as_csv(THREE_DECIMALS.assign(age=CLEAN["age"] % 7), sep=";", decimal=mark)
    with pytest.raises(m5c.InputError, match="'y' reads two ways"):
        m5c.match(read(tmp_path, content), "t", "y")
    assert read(tmp_path, content, decimal=mark)["y"].equals(THREE_DECIMALS["y"])


@pytest.mark.parametrize(
    ("separator", "answers"),
    [(",", ["1", "1,2", "3"]), (",", ["2,1", "10,12", "0,5"]), ("\t", ["1", "1,2", "2,3"]), ("|", ["1,3", "2"])],
)
def test_the_commas_of_one_column_do_not_rescale_another(tmp_path, separator, answers):
    frame = THREE_DECIMALS.assign(answer=np.resize(answers, len(CLEAN)))
    assert read(tmp_path, as_csv(frame, sep=separator))["y"].equals(THREE_DECIMALS["y"])


def test_a_list_of_choices_does_not_settle_the_mark_of_a_semicolon_file(tmp_path):
    frame = THREE_DECIMALS.assign(answer=np.resize(["1", "1,2", "3"], len(CLEAN)))
    assert read(tmp_path, as_csv(frame, sep=";"))["y"].iloc[0] == f"{THREE_DECIMALS['y'].iloc[0]}"


def test_a_mark_that_other_columns_settle_is_noted(tmp_path):
    assert "'age' could be read in two ways" in notices(read(tmp_path, FORMATTED["european whole"]))


@pytest.mark.parametrize(
    "codes",
    [
        ["007", "120"],
        ["12345678901234567891", "12345678901234567892"],
        ["2009-10", "2010-11", "2011-12"],
        ["1", "2", "2-"],
        ["25-", "30-", "35-"],
        ["1", "1,2", "2,3"],
        ["AA", "Aa", "aa"],
        ["EU", "NA"],
    ],
)
def test_values_that_may_be_codes_stay_as_they_are_written(tmp_path, codes):
    frame = with_column(codes)
    assert_same_table(read(tmp_path, as_csv(frame)), frame)


def test_numbers_that_look_like_dates_stay_numbers(tmp_path):
    frame = with_column([20230730, 20230801, 20231224])
    assert_same_table(read(tmp_path, as_csv(frame)), frame)


def test_dates_are_converted_with_a_notice(tmp_path):
    frame = read(tmp_path, as_csv(with_column(["30JUL2023", "01AUG2023"])))
    assert frame["x"].iloc[1] == pd.Timestamp("2023-08-01")
    assert "verbatim" in notices(frame)


def test_spellings_that_become_one_number_are_noted(tmp_path):
    frame = read(tmp_path, as_csv(ROOMS))
    assert sorted(set(frame["room"])) == [1.1, 1.2]
    assert "'1.1' and '1.10'" in record_of(frame).merged_spellings["room"]
    assert "verbatim" in notices(frame)


def test_a_signed_zero_is_not_another_spelling(tmp_path):
    assert notices(read(tmp_path, as_csv(with_column(["-0.0", "0.0", "0.5"])))) == ""


def test_a_column_named_as_codes_keeps_its_spellings_apart_in_exact_matches(tmp_path):
    frame = read(tmp_path, as_csv(ROOMS), code_columns=["Room", "no such column"])
    pairs = m5c.match(frame, "t", "y", ["age"], exact=["room"]).pairs
    assert ROOMS["room"][pairs["treated"]].tolist() == ROOMS["room"][pairs["control"]].tolist()


def test_naming_plain_numbers_as_codes_changes_nothing(tmp_path):
    assert_same_table(read(tmp_path, as_csv(), code_columns=["age", "t", "city"]))


def test_a_column_named_as_codes_has_the_decimal_mark_of_the_file(tmp_path):
    frame = read(tmp_path, "dose;y\n1.234;0,5\n950;2,5\n", code_columns=["dose"])
    assert frame["dose"].tolist() == [1234, 950]


def test_a_missing_value_among_codes_stays_missing(tmp_path):
    frame = read(tmp_path, as_csv(with_column(["1.1", "1.10", "NA"])), code_columns=["x"])
    assert frame["x"].isna().sum() == len(CLEAN) / 3


def test_row_labels_keep_their_spellings_apart(tmp_path):
    labels = [f"1.{number}" for number in range(len(CLEAN))]
    assert read(tmp_path, as_csv(CLEAN.set_axis(labels), index=True)).index.tolist() == labels


def test_a_verbatim_column_has_one_level_for_each_spelling_even_after_a_merge(tmp_path):
    spellings = ["AA", "Aa", "aa", "aa ", "NA", "1.10", "2009-10", "#REF!", "2-", ""]
    frame = read(tmp_path, as_csv(with_column(spellings)), verbatim="X")
    assert frame["x"].iloc[:9].tolist() == spellings[:9]
    assert frame["x"].isna().sum() == len(CLEAN) / 10
    merged = frame.merge(pd.DataFrame({"t": [0, 1], "arm": ["control", "treated"]}))
    assert is_verbatim(merged["x"])
    assert not is_verbatim(merged["city"])


def test_a_verbatim_column_of_a_sheet_shows_its_numbers_as_the_sheet_does(tmp_path):
    with_column(np.array([1, 2.5, "1.10"], dtype=object)).to_excel(tmp_path / "book.xlsx", index=False)
    assert m5c.read_table(tmp_path / "book.xlsx", verbatim=["x"])["x"].iloc[:3].tolist() == ["1", "2.5", "1.10"]


def test_an_unknown_verbatim_column_is_an_error(tmp_path):
    with pytest.raises(m5c.InputError, match="no column 'cty'.*verbatim.*'city'"):
        read(tmp_path, as_csv(), verbatim=["cty"])


def test_the_example_in_the_docstring_runs():
    outcome = doctest.testmod(read_module)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_padding_is_removed_with_a_notice(tmp_path):
    frame = read(tmp_path, as_csv(with_column([" a", "b "])))
    assert set(frame["x"]) == {"a", "b"}
    assert "spaces around the values" in notices(frame)


def test_a_dot_among_numbers_is_missing_with_a_notice(tmp_path):
    frame = read(tmp_path, as_csv(with_column(["1", "."])))
    assert frame["x"].isna().sum() == len(CLEAN) / 2
    assert "'.' counts as a missing value" in notices(frame)


def test_declared_codes_become_missing_values_in_any_spelling(tmp_path):
    content = as_csv(with_column(["-99", "-99.0", "3", "4"]))
    assert read(tmp_path, content, na_values={"x": -99})["x"].dropna().unique().tolist() == [3, 4]
    assert read(tmp_path, content, na_values=-99, verbatim="x")["x"].dropna().unique().tolist() == ["-99.0", "3", "4"]
